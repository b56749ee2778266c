"""Reading a table of rates T[m][n] from a text file or a workbook."""

from __future__ import annotations

import re
from itertools import takewhile

from hydro.errors import InputError
from hydro.io import numbers
from hydro.io.files import PathLike
from hydro.io.sheets import Row, Sheet, sheets

#: A label such as m2, n=3 or "m = 0", and the name above a column of labels, such as m or m\n.
_LABEL = re.compile(r"([mn])[\s=_:]*(\d+):?", re.IGNORECASE)
_CORNER = re.compile(r"([mn])(\s*[\\/|]\s*[mn])?", re.IGNORECASE)
_MAX_BYTES = 2**20


class _Misfit(Exception):
    """Why a sheet is no table of rates, and on which line if that is known."""


def read_rates(path: PathLike, shape: tuple[int, int]) -> list[list[float]]:
    """The rates as rows m of columns n, for a table of this `shape`.

    Labels of the rows and columns are followed, in any order and with m and n either way round.
    Titles, notes, comments and blank rows are passed over.
    """
    tables, misfits = [], []
    for sheet in sheets(path, limit=_MAX_BYTES):
        try:
            tables.append(_table(_rows(sheet), shape))
        except _Misfit as misfit:
            misfits.append(misfit)
    if len(tables) > 1:
        raise InputError(f"{path} has rates on {len(tables)} sheets. Keep one of them.")
    if not tables:
        m, n = shape
        rows = f"{m} rows (m = 0..{m - 1})" if m > 1 else "one row"
        raise InputError(f"{path}{misfits[0]}. It needs {rows} of {n} rates (n = 0..{n - 1}).")
    return tables[0]


def _rows(sheet: Sheet) -> list[Row]:
    """The rows that hold anything, without comments and without empty columns at either side."""
    rows = []
    for line, cells in sheet.rows():
        cells = [cell.strip() for cell in takewhile(lambda cell: not _is_comment(cell), cells)]
        cells = [re.sub(r"\s+#.*", "", cell) for cell in cells]
        if filled := [place for place, cell in enumerate(cells) if cell]:
            rows.append((line, cells[filled[0] : filled[-1] + 1]))
    return rows


def _is_comment(cell: str) -> bool:
    """A spreadsheet's error, such as #DIV/0! or #N/A, is no comment."""
    return cell.lstrip().startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]|#N/A", cell.strip())


def _table(rows: list[Row], shape: tuple[int, int]) -> list[list[float]]:
    numeric = [place for place, (_, cells) in enumerate(rows) if _mostly_numbers(cells)]
    if not numeric:
        raise _Misfit(" holds no row of rates")
    first, body = numeric[0], rows[numeric[0] : numeric[-1] + 1]
    if len(body) > 1 and _numbers_the_columns(body, shape):
        header = body.pop(0)[1]
    else:
        header = rows[first - 1][1] if first else []
    transposed = _is_transposed(header, [cells[0] for _, cells in body], shape)
    down, across = "nm" if transposed else "mn"
    height, width = shape[::-1] if transposed else shape
    columns = _column_order(header, across, width)
    labelled = _is_labelled(body, width)
    if not labelled and header and _CORNER.fullmatch(header[0]) and _counts(body):
        raise _Misfit(f" has only {width - 1} rates after the column of {down}")
    table = [_rates(line, cells[labelled:], width) for line, cells in body]
    _refuse_thousands(body)
    if len(table) != height:
        raise _Misfit(f" holds {len(table)} rows of rates")
    order = list(range(height))
    if labelled:
        order = _order([cells[0] for _, cells in body], down, height, "rows")
    table = [[table[row][column] for column in columns] for row in order]
    return [list(column) for column in zip(*table, strict=True)] if transposed else table


def _mostly_numbers(cells: list[str]) -> bool:
    count = sum(_rate(cell) is not None for cell in cells)
    return count > 0 and 2 * (count + bool(_LABEL.fullmatch(cells[0]))) > len(cells) > 1


def _numbers_the_columns(body: list[Row], shape: tuple[int, int]) -> bool:
    """Whether the first row is a header such as 0 1 2 3, which is also a possible row of rates."""
    cells = body[0][1]
    corner = _rate(cells[0]) is None and _index(cells[0]) is None
    values = [_index(cell) for cell in cells[corner:]]
    if _CORNER.fullmatch(cells[0]) or len(body[1][1]) > len(cells):
        return set(values) == set(range(len(values)))
    return len(body) > shape[0] and values == list(range(len(values)))


def _is_transposed(header: list[str], first_column: list[str], shape: tuple[int, int]) -> bool:
    """Whether the labels put n down the side and m along the top."""
    top = {match[1].lower() for match in map(_LABEL.fullmatch, header) if match}
    side = {match[1].lower() for match in map(_LABEL.fullmatch, first_column) if match}
    corner = _CORNER.fullmatch(header[0]) if header else None
    if top or side or not corner:
        return top == {"m"} or side == {"n"}
    return corner[1].lower() == "n" and len(header) - 1 != shape[1]


def _is_labelled(body: list[Row], width: int) -> bool:
    first_column = [cells[0] for _, cells in body]
    return all(len(cells) > width for _, cells in body) or all(map(_LABEL.fullmatch, first_column))


def _counts(body: list[Row]) -> bool:
    return [_rate(cells[0]) for _, cells in body] == list(range(len(body)))


def _column_order(header: list[str], letter: str, width: int) -> list[int]:
    labels = header[1:] if header and _index(header[0]) is None else header
    if len(labels) < 2 or any(_index(label) is None for label in labels):
        return list(range(width))
    return _order(labels, letter, width, "columns")


def _order(labels: list[str], letter: str, count: int, what: str) -> list[int]:
    """Where each of 0, 1, 2... stands. Labels that are words leave the order as it is."""
    indices = [_index(label) for label in labels]
    if all(_index(label) is None and _rate(label) is None for label in labels):
        return list(range(count))
    letters = {match[1].lower() for match in map(_LABEL.fullmatch, labels) if match}
    if len(indices) != count or set(indices) != set(range(count)) or letters - {letter}:
        raise _Misfit(f": its {what} are labelled {', '.join(labels)}")
    return [indices.index(index) for index in range(count)]


def _index(label: str) -> int | None:
    if match := _LABEL.fullmatch(label):
        return int(match[2])
    number = _rate(label)
    return int(number) if number is not None and number.is_integer() else None


def _rates(line: int, cells: list[str], width: int) -> list[float]:
    rates = []
    for cell in cells:
        if (rate := _rate(cell)) is None:
            raise _Misfit(
                f", line {line}: {repr(cell[:40]) if cell else 'an empty cell'} is no number"
            )
        rates.append(rate)
    if len(rates) != width:
        raise _Misfit(f", line {line}: this row has {len(rates)} rates")
    return rates


def _refuse_thousands(body: list[Row]) -> None:
    """Rates are of order 1, so 1,500 is 1.5 unless other rates have a decimal point."""
    if "." in numbers.marks_shown(cell for _, cells in body for cell in cells):
        for line, cells in body:
            for cell in cells:
                if "," in cell and numbers.is_ambiguous(cell):
                    raise _Misfit(f", line {line}: the comma in {cell} may group thousands")


def _rate(cell: str) -> float | None:
    """A number with either decimal mark, or a fraction such as 1/2."""
    top, slash, bottom = cell.partition("/")
    if slash:
        numerator, denominator = _rate(top), None if "/" in bottom else _rate(bottom)
        return numerator / denominator if numerator is not None and denominator else None
    cell = numbers.tidy(cell)
    return numbers.value(cell, "," if cell.rfind(",") > cell.rfind(".") else ".")
