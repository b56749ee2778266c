"""Reading a table of rates T[m][n] from a text file or a workbook."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import takewhile

from hydro.errors import InputError, warn
from hydro.io import numbers
from hydro.io.files import PathLike
from hydro.io.sheets import Formula, Row, Sheet, sheets, uncomputed, visible_first, warn_of_hidden
from hydro.io.text import read_text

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
    found: list[Sheet] = []
    tables = []
    misfits = []
    every = sorted(sheets(path, limit=_MAX_BYTES), key=lambda sheet: sheet.hidden)
    for sheet in every:
        try:
            tables.append(_sheet_table(sheet, path, shape))
            found.append(sheet)
        except _Misfit as misfit:
            misfits.append(misfit)
    if all(sheet.hidden for sheet in found):  # the rates may be formulas on a visible sheet
        _refuse_formulas([sheet for sheet in every if not (found and sheet.hidden)], path)
    if not tables:
        m, n = shape
        rows = f"{m} rows (m = 0..{m - 1})" if m > 1 else "one row"
        raise InputError(f"{path}{misfits[0]}. It needs {rows} of {n} rates (n = 0..{n - 1}).")
    taken = visible_first(found, path)
    if len(taken) > 1:
        raise InputError(f"{path} has rates on {len(taken)} sheets. Keep one of them.")
    warn_of_hidden(found[taken[0]], path)
    return tables[taken[0]]


def _sheet_table(sheet: Sheet, path: PathLike, shape: tuple[int, int]) -> list[list[float]]:
    """A text that no one separator splits into rates was typed freely, and is split by line."""
    try:
        rows = _rows(sheet.rows())
        if sheet.worksheet or not _commas_lead(rows):
            return _table(rows, path, shape)
        rows = [(line, [cell.lstrip(",") for cell in cells]) for line, cells in rows]
        table = _table(rows, path, shape)
    except (_Misfit, InputError) as fault:
        if sheet.worksheet:
            raise
        try:
            rows = _rows(_typed_rows(read_text(path, _MAX_BYTES), shape[1]))
            table = _table(rows, path, shape)
        except _Misfit:
            raise fault from None
    warn(f"{path} is no table with one separator. Its rates are read as {table}. Check them.")
    return table


def _commas_lead(rows: list[Row]) -> bool:
    """Whether a comma follows every separator, and so is part of it: 1 ,2 ,3 is not 1, 0.2, 0.3."""
    commas = [
        [cell.startswith(",") for cell in cells] for _, cells in rows if _mostly_numbers(cells)
    ]
    return bool(commas) and all(not first and all(others) for first, *others in commas)


def _refuse_formulas(searched: list[Sheet], path: PathLike) -> None:
    for sheet in searched:
        for line, cells in sheet.rows() if sheet.worksheet else ():
            if formula := next((cell for cell in cells if isinstance(cell, Formula)), None):
                raise uncomputed(f"{path}, sheet {sheet.name!r}, line {line}: a cell", formula)


def _typed_rows(text: str, width: int) -> Iterator[Row]:
    """Each line split in the way that gives `width` cells, or those and a label.

    Lines of words and rules are passed over, except for those that label the columns.
    """
    for number, line in enumerate(text.split("\n"), start=1):
        line = line.partition("#")[0].strip(" \t\xa0,;|")
        line = re.sub(r"\s*=\s*", "=", line)  # n = 0 is one cell
        splits = [re.split(pattern, line) for pattern in (r"[;|\t]", r"\s+", ",")]
        if '"' in line:
            quoted = re.findall(r'"([^"]*)"|([^\s,;|"]+)', line)
            splits.insert(0, [inside or bare for inside, bare in quoted])
        fitting = (cells for cells in splits if len(cells) in (width, width + 1))
        cells = [cell.strip() for cell in next(fitting, max(splits, key=len))]
        is_header = _CORNER.fullmatch(cells[0]) or any(map(_LABEL.fullmatch, cells))
        if (is_header and len(cells) > 1) or any(
            _rate(cell.rstrip(",")) is not None for cell in cells
        ):
            yield number, cells


def _rows(lines: Iterable[Row]) -> list[Row]:
    """The rows that hold anything, without comments and without empty columns at either side."""
    rows = []
    for line, cells in lines:
        cells = [cell.strip() for cell in takewhile(lambda cell: not _is_comment(cell), cells)]
        # A comma after a rate is a separator. As a decimal mark it would make 3.000, a thousand.
        cells = [re.sub(r"\s+#.*", "", cell).rstrip(", ") for cell in cells]
        if filled := [place for place, cell in enumerate(cells) if cell]:
            rows.append((line, cells[filled[0] : filled[-1] + 1]))
    return rows


def _is_comment(cell: str) -> bool:
    """A spreadsheet's error, such as #DIV/0! or #N/A, is no comment."""
    return cell.lstrip().startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]|#N/A", cell.strip())


def _table(rows: list[Row], path: PathLike, shape: tuple[int, int]) -> list[list[float]]:
    numeric = [place for place, (_, cells) in enumerate(rows) if _mostly_numbers(cells)]
    if not numeric:
        raise _Misfit(" holds no row of rates")
    first = numeric[0]
    body = rows[numeric[0] : numeric[-1] + 1]
    if len(body) > 1 and _numbers_the_columns(body, shape):
        header = body.pop(0)[1]
    else:
        header = _split_labels(rows[first - 1][1], shape) if first else []
    transposed = _is_transposed(header, [cells[0] for _, cells in body], shape)
    down, across = "nm" if transposed else "mn"
    height, width = shape[::-1] if transposed else shape
    columns = _order(_column_labels(header), across, width, "columns")
    labelled = _is_labelled(body, width)
    if not labelled and header and _CORNER.fullmatch(header[0]) and _counts(body):
        raise _Misfit(f" has only {width - 1} rates after the column of {down}")
    table = [_rates(line, cells[labelled:], width) for line, cells in body]
    _refuse_thousands([(line, cells[labelled:]) for line, cells in body])
    if len(table) != height:
        raise _Misfit(f" holds {len(table)} rows of rates")
    row_labels = [cells[0] for _, cells in body] if labelled else []
    order = _order(row_labels, down, height, "rows")
    for labels, letter in ((row_labels, down), (_column_labels(header), across)):
        if _count_from_one(labels):
            warn(
                f"{path}: the labels {letter}1 to {letter}{len(labels)} are read as {letter} = 0 "
                f"to {len(labels) - 1}, since {letter} counts neighbours from 0. Check the rates."
            )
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


def _split_labels(header: list[str], shape: tuple[int, int]) -> list[str]:
    """The labels of the columns one to a cell, also if another separator stands between them."""
    text = " ".join(header)
    labels = list(_LABEL.finditer(text))
    corner = _LABEL.sub("", text).strip(' \t\xa0,;|"')
    letters = "".join(label[1].lower() for label in labels)
    is_complete = letters in ("m" * shape[0], "n" * shape[1])
    if is_complete and len(labels) > 1 and (not corner or _CORNER.fullmatch(corner)):
        return [corner] * bool(corner) + [label[0] for label in labels]
    return header


def _column_labels(header: list[str]) -> list[str]:
    """Without the corner, and none unless each holds a number."""
    labels = header[1:] if header and _index(header[0]) is None else header
    return [] if len(labels) < 2 or None in map(_index, labels) else labels


def _count_from_one(labels: list[str]) -> bool:
    """Whether they are such as n1 to n4, in any order. Bare numbers might be rates."""
    if not labels or not all(map(_LABEL.fullmatch, labels)):
        return False
    return set(map(_index, labels)) == set(range(1, len(labels) + 1))


def _order(labels: list[str], letter: str, count: int, what: str) -> list[int]:
    """Where each of 0, 1, 2... stands. Labels that are words leave the order as it is."""
    indices = [_index(label) for label in labels]
    if all(_index(label) is None and _rate(label) is None for label in labels):
        return list(range(count))
    letters = {match[1].lower() for match in map(_LABEL.fullmatch, labels) if match}
    first = 1 if _count_from_one(labels) else 0
    expected = range(first, first + count)
    if len(indices) != count or set(indices) != set(expected) or letters - {letter}:
        raise _Misfit(f": its {what} are labelled {', '.join(labels)}")
    return [indices.index(index) for index in expected]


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
        numerator = _rate(top)
        denominator = None if "/" in bottom else _rate(bottom)
        return numerator / denominator if numerator is not None and denominator else None
    cell = numbers.tidy(cell)
    return numbers.value(cell, "," if cell.rfind(",") > cell.rfind(".") else ".")
