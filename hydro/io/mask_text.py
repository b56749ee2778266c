"""The rows of a mask from lines of text or from cells, as the characters . S K #."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable

from hydro.errors import InputError, warn
from hydro.io import numbers
from hydro.io.sheets import Formula, Row, uncomputed
from hydro.lattice.grid import check_mask_size

#: One layer of a mask, top row first.
Rows = tuple[str, ...]

SYMBOLS = ".SK#"
LEGEND = "Use . or 0 for a free site, S or 1 for a source, K or 2 for a sink, # or 3 for a wall."

_SPELLINGS = str.maketrans("0123sk", SYMBOLS + "SK")
#: What stands between separators and quotation marks, with a comma as a separator or not.
_GROUP = re.compile(r"""[^\s,;|"']+""")
_GROUP_WITH_COMMAS = re.compile(r"""[^\s;|"']+""")
#: Symbols side by side that are more likely one number, such as 10 or 0.1.
_WHOLE_NUMBER = re.compile(r"[1-9]\d{1,2}")
_FRACTION = re.compile(r"\d\.\d+(e[+-]\d+)?")


def rows_from_lines(lines: Iterable[str], name: str, titled: bool = False) -> Rows:
    """Symbols stand side by side or one to a cell. Failing that, separators are only spacing."""
    lines = list(lines)
    try:
        return rows_from_cells(enumerate(map(_cells, lines), start=1), name, titled)
    except _NoMask:
        rows = _spaced_rows(lines, name, titled)
        if rows is None:
            raise
        return rows


class _NoMask(InputError):
    """The cells are no mask, though the same text may be one if it is split otherwise."""


def rows_from_cells(lines: Iterable[Row], name: str, titled: bool) -> Rows:
    """A row is one cell of symbols, or a cell for each site. With `titled`, words may precede."""
    rows: list[str] = []
    padded = None
    first_row: Row = (0, [])
    first_column = []
    for number, cells in lines:
        cells = _trimmed(cells)
        if not cells or (titled and not rows and _is_title(cells)):
            continue
        if formula := next((cell for cell in cells if isinstance(cell, Formula)), None):
            raise uncomputed(f"{name}, line {number}: a cell", formula)
        sites = list(map(_site, cells)) if len(cells) > 1 else cells[0].translate(_SPELLINGS)
        if strangers := set(sites) - set(SYMBOLS):
            stranger = min(strangers, key=sites.index)
            what = repr(stranger[:20]) if stranger else "an empty cell"
            raise _NoMask(f"{name}, line {number}: {what} is no site. {LEGEND}")
        if rows and len(sites) != len(rows[0]):
            raise _NoMask(
                f"{name}, line {number}: {len(sites)} sites, where the first row has "
                f"{len(rows[0])}. Make all rows equally long."
            )
        if len(cells) > 1 and len(cells[0]) > 1 and cells[0].isdecimal():
            padded = cells[0]
        if not rows:
            first_row = (number, cells)
        first_column.append(cells[0])
        rows.append("".join(sites))
        check_mask_size(len(rows) * len(sites))
    if not rows:
        raise _NoMask(f"{name} holds no row of sites. {LEGEND}")
    if padded:
        warn(f"{name}: {padded[:20]} is read as one site. If it is several, remove the separators.")
    if titled and len(rows) > 1:
        _warn_of_numbering(name, first_row, first_column)
    return tuple(rows)


def _warn_of_numbering(name: str, first_row: Row, first_column: list[str]) -> None:
    """The numbers that pandas gives to up to four columns or rows are valid sites too."""
    line, cells = first_row
    if _counts_from(0, cells):
        warn(
            f"{name}, line {line}: {', '.join(cells)} is read as the top row of sites. If it "
            "numbers the columns, remove it; in pandas, save with header=False and index=False."
        )
    if len(first_column) > 2 and _counts_from(0, first_column):
        warn(
            f"{name}: {', '.join(first_column)} is read as the first column of sites. If it "
            "numbers the rows, remove it; in pandas, save with header=False and index=False."
        )


def _counts_from(start: int, cells: list[str]) -> bool:
    return cells == [str(start + k) for k in range(len(cells))]


def has_sites(lines: Iterable[Row]) -> bool:
    """Whether a sheet may be meant as a mask: it holds more than notes."""
    return any(any(cells) and not _is_title(_trimmed(cells)) for _, cells in lines)


def _cells(line: str) -> list[str]:
    """A mask may be drawn with no separator, and its # and . are no comment and no number."""
    separator = next((mark for mark in "\t;|," if mark in line.strip()), None)
    cells = line.split(separator)
    if separator == "," and '","' in line:  # quotation marks may protect a decimal comma
        cells = next(csv.reader([line.strip()])) if len(line) < csv.field_size_limit() else cells
    return [cell.strip().strip("\"'") for cell in cells]


def _trimmed(cells: list[str]) -> list[str]:
    filled = [place for place, cell in enumerate(cells) if cell]
    return cells[filled[0] : filled[-1] + 1] if filled else []


def _site(cell: str) -> str:
    """The cell's symbol, or else the cell. A number may be written 1, 1.0, 1,0 or 1.000e+00."""
    if len(cell) == 1:
        return cell.translate(_SPELLINGS)
    value = numbers.value(numbers.tidy(cell).replace(",", "."), ".")
    return SYMBOLS[int(value)] if value is not None and value in range(len(SYMBOLS)) else cell


def _is_words(text: str) -> bool:
    """Words have several different letters; a row drawn with a wrong symbol has one or two."""
    strangers = [symbol for symbol in text.translate(_SPELLINGS) if symbol not in SYMBOLS]
    return len(set(strangers)) >= 3 and len(strangers) > len(text) / 3


def _is_title(cells: list[str]) -> bool:
    sites = sum(_site(cell) in set(SYMBOLS) or isinstance(cell, Formula) for cell in cells)
    if len(cells) > 2 and 2 * sites > len(cells):
        return False
    return _is_words("".join(cell for cell in cells if not numbers.is_number(cell)))


def _spaced_rows(lines: list[str], name: str, titled: bool) -> Rows | None:
    """The rows of symbols that stand in groups, or between mixed or repeated separators.

    None if they make no mask, or if an empty cell or a number may have been meant as a site.
    """
    filled = [line for line in lines if _GROUP.search(line)]
    titles = 0
    while titled and titles < len(filled) and _is_heading(filled[titles]):
        titles += 1
    body = filled[titles:]
    if not body or _has_stray_gaps(body):
        return None
    rows: list[str] = []
    groups: set[str] = set()
    for line in body:
        own = _groups(line)
        groups.update(own)
        rows.append("".join(own).translate(_SPELLINGS))
        if set(rows[-1]) - set(SYMBOLS) or len(rows[-1]) != len(rows[0]):
            return None
        check_mask_size(len(rows) * len(rows[0]))
    width = len(rows[0])
    if _has_numbers(groups) or any(_is_faulty_row(line, width) for line in filled[:titles]):
        return None
    above = _GROUP.findall(filled[titles - 1]) if titles else []
    if _counts_columns(above) and len(above) == width - 1:  # the first column numbers the rows
        return None
    skipped = f", below the title {filled[titles - 1].strip()[:40]!r}" if titles else ""
    warn(
        f"{name} is read as {len(rows)} rows of {width} sites{skipped}. Spaces, separators and "
        "empty cells count as no sites."
    )
    return tuple(rows)


def _groups(line: str) -> list[str]:
    """The runs of symbols. A number such as 1.0 is one site, and what is in doubt is ?."""
    groups = _GROUP_WITH_COMMAS.findall(line)
    if len(groups) > 1 and all(re.fullmatch(r"\d(,\d+)?", group) for group in groups):
        with_comma = sum("," in group for group in groups)
        if 0 < with_comma < len(groups):  # 0,0 beside 1 may be one site or two
            return ["?"]
        groups = [group.replace(",", ".") for group in groups]
    else:
        groups = _GROUP.findall(line)
    if len(groups) == 1:
        return groups
    return [_whole(group) if _FRACTION.fullmatch(group) else group for group in groups]


def _whole(fraction: str) -> str:
    site = _site(fraction)
    return site if len(site) == 1 else "?"


def _is_heading(line: str) -> bool:
    groups = _GROUP.findall(line)
    text = "".join(_site(group) if _FRACTION.fullmatch(group) else group for group in groups)
    return _is_title(groups) or _is_words(text) or _counts_columns(groups)


def _counts_columns(groups: list[str]) -> bool:
    """Whether these run 0, 1, 2... as pandas writes them, or from 1, past the last kind of site."""
    return len(groups) > len(SYMBOLS) and (_counts_from(0, groups) or _counts_from(1, groups))


def _is_faulty_row(line: str, width: int) -> bool:
    """Whether a line that looks like a title is rather a row with wrong symbols."""
    for cells in (_GROUP.findall(line), _trimmed(_cells(line))):
        if len(cells) == width and not (_counts_columns(cells) or _is_title(cells)):
            return 2 * sum(cell in SYMBOLS or numbers.is_number(cell) for cell in cells) > width
    return False


def _has_stray_gaps(lines: list[str]) -> bool:
    """Whether the lines are a table whose empty cells do not simply make up empty columns."""
    gaps = {tuple(not cell for cell in _trimmed(_cells(line))) for line in lines}
    return len(gaps) > 1 and len(set(map(len, gaps))) == 1


def _has_numbers(groups: set[str]) -> bool:
    """Whether single sites stand beside groups that could all be wrong labels, such as 10."""
    longer = [group for group in groups if len(group) > 1]
    return 0 < len(longer) < len(groups) and all(map(_WHOLE_NUMBER.fullmatch, longer))
