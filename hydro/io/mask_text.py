"""The rows of a mask, as the characters . S K #, from lines of text.

A mask is a user's map of the lattice. It marks each site as free (. or 0), a source (S or 1), a
sink (K or 2) or a wall (# or 3), and is returned as a string for each row. A cell here is one entry
of a table, and `mask_cells.py` makes the rows of such cells, or raises `NoMask`.

The text is first read as a table, whose lines are split into cells at their separator. If that
gives no mask, it may have been typed freely, as in "S.. ..# ..K". It is then read again with all
separators as mere spacing, and with a warning. Where that second reading could be wrong, the
error of the first stands.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable
from itertools import takewhile

from hydro.errors import warn
from hydro.io import numbers
from hydro.io.mask_cells import (
    SYMBOLS,
    NoMask,
    Rows,
    as_symbols,
    cell_symbol,
    counts_from,
    is_title,
    is_words,
    rows_from_cells,
)
from hydro.io.sheets import trimmed
from hydro.lattice.grid import check_mask_size

#: A line is split at the first of these that it has, or else at spaces.
_SEPARATORS = "\t;|,"
#: A group is a run of characters between spaces, separators and quotation marks.
_GROUP = re.compile(r"""[^\s,;|"']+""")
#: The same, where a comma may be a decimal mark and so does not end a group.
_GROUP_WITH_COMMAS = re.compile(r"""[^\s;|"']+""")
#: One site's number, perhaps with a decimal comma: 1 or 1,0.
_DIGIT_WITH_COMMA = re.compile(r"\d(,\d+)?")
#: Symbols side by side that are more likely one number: 10, or 0.1 and 1.0e+00.
_WHOLE_NUMBER = re.compile(r"[1-9]\d{1,2}")
_DECIMAL = re.compile(r"\d\.\d+(e[+-]\d+)?")
#: It stands for a group whose meaning is in doubt. It is no symbol, so its row is refused.
_IN_DOUBT = "?"
#: A message quotes at most so many characters of a title.
_QUOTED = 40


def rows_from_lines(lines: Iterable[str], name: str, titled: bool = False) -> Rows:
    """The mask in these lines. Messages call it `name`.

    With `titled`, as for a file, lines of words may stand above it.
    """
    lines = list(lines)
    try:
        return rows_from_cells(enumerate(map(_cells, lines), start=1), name, titled)
    except NoMask:
        rows = _freely_spaced_rows(lines, name, titled)
        if rows is None:
            raise
        return rows


def _cells(line: str) -> list[str]:
    """A line's cells, without quotation marks.

    The reader of other tables will not do: a mask may be drawn with no separator, and its # and .
    are no comment and no number.
    """
    separator = next((mark for mark in _SEPARATORS if mark in line.strip()), None)
    is_quoted = separator == "," and '","' in line  # quotation marks may protect a decimal comma
    if is_quoted and len(line) < csv.field_size_limit():
        [cells] = csv.reader([line.strip()])
    else:
        cells = line.split(separator)
    return [cell.strip().strip("\"'") for cell in cells]


def _freely_spaced_rows(lines: list[str], name: str, titled: bool) -> Rows | None:
    """The rows of symbols that stand in groups, or between mixed or repeated separators.

    None if they make no mask, or if an empty cell or a number may have been meant as a site.
    """
    filled = [line for line in lines if _GROUP.search(line)]
    titles = list(takewhile(_is_heading, filled)) if titled else []
    body = filled[len(titles) :]
    if not body or _has_stray_gaps(body):
        return None
    rows = _joined_groups(body)
    if rows is None:
        return None
    width = len(rows[0])
    if any(_is_faulty_row(line, width) for line in titles):
        return None
    if titles and _has_numbered_rows(titles[-1], width):
        return None
    skipped = f", below the title {titles[-1].strip()[:_QUOTED]!r}" if titles else ""
    warn(
        f"{name} is read as {len(rows)} rows of {width} sites{skipped}. Spaces, separators and "
        "empty cells count as no sites."
    )
    return rows


def _joined_groups(lines: list[str]) -> Rows | None:
    """Each line's groups joined into a row. None unless these are symbols, and equally many."""
    rows: list[str] = []
    all_groups: set[str] = set()
    for line in lines:
        groups = _groups(line)
        all_groups.update(groups)
        row = as_symbols("".join(groups))
        rows.append(row)
        if set(row) - set(SYMBOLS) or len(row) != len(rows[0]):
            return None
        check_mask_size(len(rows) * len(row))
    return None if _may_hold_wrong_labels(all_groups) else tuple(rows)


def _groups(line: str) -> list[str]:
    """The line's runs of symbols. A number such as 1.0 or 1,0 beside others is one site."""
    groups = _GROUP_WITH_COMMAS.findall(line)
    if len(groups) > 1 and all(map(_DIGIT_WITH_COMMA.fullmatch, groups)):
        with_comma = sum("," in group for group in groups)
        if 0 < with_comma < len(groups):  # 0,0 beside 1 may be one site or two
            return [_IN_DOUBT]
        groups = [group.replace(",", ".") for group in groups]
    else:
        groups = _GROUP.findall(line)
    if len(groups) == 1:
        return groups
    return [_decimal_symbol(group) if _DECIMAL.fullmatch(group) else group for group in groups]


def _decimal_symbol(decimal: str) -> str:
    """The symbol of a number such as 1.0. One such as 0.1 is in doubt: it may be three sites."""
    symbol = cell_symbol(decimal)
    return symbol if len(symbol) == 1 else _IN_DOUBT


def _is_heading(line: str) -> bool:
    """Whether a line above the mask is words, or the numbers of the columns."""
    groups = _GROUP.findall(line)
    text = "".join(cell_symbol(group) if _DECIMAL.fullmatch(group) else group for group in groups)
    return is_title(groups) or is_words(text) or _numbers_the_columns(groups)


def _numbers_the_columns(groups: list[str]) -> bool:
    """Whether these run 0, 1, 2... as pandas writes them, or 1, 2, 3...

    There must be more than four, so that the last is too large to be a kind of site.
    """
    return len(groups) > len(SYMBOLS) and (counts_from(0, groups) or counts_from(1, groups))


def _has_numbered_rows(heading: str, width: int) -> bool:
    """Whether the heading numbers all columns but one, which then holds the rows' numbers."""
    groups = _GROUP.findall(heading)
    return _numbers_the_columns(groups) and len(groups) == width - 1


def _is_faulty_row(line: str, width: int) -> bool:
    """Whether a line that looks like a title is rather a row with wrong symbols.

    It is, if it splits into as many cells as a row has sites, and most are symbols or numbers.
    """
    for cells in (_GROUP.findall(line), trimmed(_cells(line))):
        if len(cells) == width and not (_numbers_the_columns(cells) or is_title(cells)):
            site_like = sum(cell in SYMBOLS or numbers.is_number(cell) for cell in cells)
            return site_like > width / 2
    return False


def _has_stray_gaps(lines: list[str]) -> bool:
    """Whether the lines are a table whose empty cells do not simply make up empty columns.

    Such a cell may be a site that was left out. Closing the gap would shift the rest of its row.
    """
    patterns_of_gaps = {tuple(cell == "" for cell in trimmed(_cells(line))) for line in lines}
    is_table = len({len(pattern) for pattern in patterns_of_gaps}) == 1
    return is_table and len(patterns_of_gaps) > 1


def _may_hold_wrong_labels(groups: set[str]) -> bool:
    """Whether single sites stand beside longer groups that could all be numbers, such as 10.

    Each group is then likely one site, and 10 a wrong number for it, not a source and a free site.
    """
    longer = [group for group in groups if len(group) > 1]
    return 0 < len(longer) < len(groups) and all(map(_WHOLE_NUMBER.fullmatch, longer))
