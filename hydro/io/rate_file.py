"""Reading a table of rates T[m][n] from a text file or a workbook.

T[m][n] is the rate of a jump on the lattice that keeps m of the jumper's contacts with its
neighbours and loses n. The lattice fixes the table's shape, which is 3 × 4 on the triangular one.

This file finds the sheet that holds the rates, and splits it into cells of text without comments. A
text file counts as one `Sheet`, which has no `worksheet`, and a `Row` is a line's number with its
cells. `rate_table.py` makes the table of those rows, or raises `NoRates`. Such small tables are
often typed by hand, so a text that no one separator splits into rates is split again line by line,
and read with a warning.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import takewhile

from hydro.errors import InputError, warn
from hydro.io.files import PathLike
from hydro.io.rate_table import CORNER, LABEL, NoRates, is_mostly_rates, parse_rate, rate_table
from hydro.io.sheets import (
    Row,
    Sheet,
    first_formula,
    sheets,
    trimmed,
    uncomputed,
    visible_first,
    warn_of_hidden_cells,
)
from hydro.io.text import read_text

#: A table has a few dozen rates, so a file larger than this cannot be the one that was meant.
_MAX_BYTES = 2**20
#: The ways to split a typed line, in the order in which they are tried.
_TYPED_SEPARATORS = (r"[;|\t]", r"\s+", ",")
#: A cell in quotation marks, or else a run of characters between any separators.
_QUOTED_OR_BARE = re.compile(r'"(?P<quoted>[^"]*)"|(?P<bare>[^\s,;|"]+)')
#: A spreadsheet's error, such as #DIV/0!, #NAME? or #N/A.
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A")
#: A comment that follows a rate within its cell.
_TRAILING_COMMENT = re.compile(r"\s+#.*")


def read_rates(path: PathLike, shape: tuple[int, int]) -> list[list[float]]:
    """The rates as rows m of columns n, for a table of this `shape`.

    Labels of the rows and columns are followed, in any order and with m and n either way round.
    Titles, notes, comments and blank rows are passed over.
    """
    # The visible sheets come first, so that a refusal names the fault of one of them.
    all_sheets = sorted(sheets(path, limit=_MAX_BYTES), key=lambda sheet: sheet.hidden)
    found: list[Sheet] = []
    tables = []
    faults = []
    for sheet in all_sheets:
        try:
            tables.append(_sheet_table(sheet, path, shape))
            found.append(sheet)
        except NoRates as fault:
            faults.append(fault)
    if not found:
        _refuse_formulas(all_sheets, path)
        m, n = shape
        rows = f"{m} rows (m = 0..{m - 1})" if m > 1 else "one row"
        raise InputError(f"{path}{faults[0]}. It needs {rows} of {n} rates (n = 0..{n - 1}).")
    if all(sheet.hidden for sheet in found):  # the rates meant may be formulas on a visible sheet
        _refuse_formulas([sheet for sheet in all_sheets if not sheet.hidden], path)
    taken = visible_first(found, path)
    if len(taken) > 1:
        raise InputError(f"{path} has rates on {len(taken)} sheets. Keep one of them.")
    [sheet] = taken
    warn_of_hidden_cells(sheet, path)
    return tables[found.index(sheet)]


def _sheet_table(sheet: Sheet, path: PathLike, shape: tuple[int, int]) -> list[list[float]]:
    """The rates on one sheet. Raises NoRates if it holds none.

    A text is tried as split at its one separator, without any comma that follows that, and then as
    typed freely. If this fails too, the fault of the first reading is the one that is reported.
    """
    if sheet.worksheet:
        return rate_table(_cleaned(sheet.rows()), path, shape)
    try:
        rows = _cleaned(sheet.rows())
        if not _commas_follow_separators(rows):
            return rate_table(rows, path, shape)
        rows = [(line, [cell.lstrip(",") for cell in cells]) for line, cells in rows]
        table = rate_table(rows, path, shape)
    except (NoRates, InputError) as first_fault:
        try:
            rows = _cleaned(_typed_rows(read_text(path, _MAX_BYTES), width=shape[1]))
            table = rate_table(rows, path, shape)
        except NoRates:
            raise first_fault from None
    warn(f"{path} is no table with one separator. Its rates are read as {table}. Check them.")
    return table


def _commas_follow_separators(rows: list[Row]) -> bool:
    """Whether a comma follows every separator, and so is part of it.

    Split at its spaces, "1 ,2 ,3" would otherwise be read with decimal commas, as 1, 0.2 and 0.3.
    """
    rows_of_rates = [cells for _, cells in rows if is_mostly_rates(cells)]
    if not rows_of_rates or any(cells[0].startswith(",") for cells in rows_of_rates):
        return False
    return all(cell.startswith(",") for cells in rows_of_rates for cell in cells[1:])


def _refuse_formulas(searched: list[Sheet], path: PathLike) -> None:
    """Refuse the first formula on these sheets that has no value."""
    for sheet in searched:
        if sheet.worksheet is None:
            continue
        for line, cells in sheet.rows():
            if formula := first_formula(cells):
                raise uncomputed(f"{path}, sheet {sheet.name!r}, line {line}: a cell", formula)


def _typed_rows(text: str, width: int) -> Iterator[Row]:
    """The rows of a text that was typed freely, for a table of `width` rates in a row.

    Lines of words and ruled lines are passed over, except for those that label the columns.
    """
    for number, line in enumerate(text.split("\n"), start=1):
        cells = _typed_cells(line, width)
        # A `LABEL` is such as n2, and a `CORNER` is the m or m\n above the labels of the rows.
        has_labels = CORNER.fullmatch(cells[0]) or any(map(LABEL.fullmatch, cells))
        is_header = has_labels and len(cells) > 1
        has_rate = any(parse_rate(cell.rstrip(",")) is not None for cell in cells)
        if is_header or has_rate:
            yield number, cells


def _typed_cells(line: str, width: int) -> list[str]:
    """The line split in the first way that gives `width` cells, or those and a label.

    If no way does, it is split in the way that gives most.
    """
    line, _, _comment = line.partition("#")
    line = line.strip(" \t\xa0,;|")
    line = re.sub(r"\s*=\s*", "=", line)  # n = 0 is one cell
    splits = []
    if '"' in line:
        splits.append([quoted or bare for quoted, bare in _QUOTED_OR_BARE.findall(line)])
    splits += [re.split(separator, line) for separator in _TYPED_SEPARATORS]
    fitting = [cells for cells in splits if len(cells) in (width, width + 1)]
    cells = fitting[0] if fitting else max(splits, key=len)
    return [cell.strip() for cell in cells]


def _cleaned(lines: Iterable[Row]) -> list[Row]:
    """The rows that hold anything, without comments and without empty cells at either side."""
    rows = []
    for line, cells in lines:
        before_comment = takewhile(lambda cell: not _is_comment(cell), cells)
        cells = [_TRAILING_COMMENT.sub("", cell.strip()) for cell in before_comment]
        # A comma after a rate is a separator. If it stayed, "3.000," would be read with a decimal
        # comma, as three thousand.
        cells = trimmed([cell.rstrip(", ") for cell in cells])
        if cells:
            rows.append((line, cells))
    return rows


def _is_comment(cell: str) -> bool:
    cell = cell.strip()
    return cell.startswith("#") and not _SPREADSHEET_ERROR.fullmatch(cell)
