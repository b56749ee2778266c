r"""Making a table of rates T[m][n] of rows of cells, by following their labels.

T[m][n] is the rate of a jump on the lattice that keeps m of the jumper's contacts with its
neighbours and loses n. Both count from 0, and `shape` says how many values each takes.
`rate_file.py` supplies the rows, each as its line number and its cells of text.

The rows may be bare rates, or have labels along the top, down the side, or both:

    m\n   n0   n1   n2          the header, whose first cell is the corner
    m0    1    1/2  0.25
    m1    2    1.5  1

Labels may come in any order, and with m and n either way round. Titles and notes above and below
the rates are passed over.
"""

from __future__ import annotations

import re
from typing import NamedTuple

from hydro.errors import warn
from hydro.io import numbers
from hydro.io.files import PathLike
from hydro.io.sheets import Row

#: A label such as m2, n=3 or "m = 0".
LABEL = re.compile(r"(?P<letter>[mn])[\s=_:]*(?P<index>\d+):?", re.IGNORECASE)
#: The name above a column of labels, such as m or m\n. Its first letter is that of the rows.
CORNER = re.compile(r"(?P<letter>[mn])(\s*[\\/|]\s*[mn])?", re.IGNORECASE)

#: A message quotes at most so many characters of a cell.
_QUOTED = 40


class NoRates(Exception):
    """Why the rows are no table of rates. The text is to follow the file's name in a message."""


class _Axis(NamedTuple):
    """The rows or the columns of the file: their `letter`, m or n, and how many there must be."""

    letter: str
    length: int


def rate_table(rows: list[Row], path: PathLike, shape: tuple[int, int]) -> list[list[float]]:
    """The rates as rows m of columns n, for a table of this `shape`. No row may be empty."""
    header, body = _header_and_body(rows, shape)
    first_column = [cells[0] for _, cells in body]
    m = _Axis("m", shape[0])
    n = _Axis("n", shape[1])
    transposed = _is_transposed(header, first_column, shape)
    down = n if transposed else m
    across = m if transposed else n

    column_labels = _column_labels(header)
    column_order = _order(column_labels, across, "columns")

    row_labels = []
    if _has_row_labels(body, across.length):
        row_labels = first_column
        body = [(line, cells[1:]) for line, cells in body]
    elif header and CORNER.fullmatch(header[0]) and _are_0_1_2(first_column):
        raise NoRates(f" has only {across.length - 1} rates after the column of {down.letter}")
    rates = [_row_of_rates(line, cells, across.length) for line, cells in body]
    _refuse_thousands(body)
    if len(rates) != down.length:
        raise NoRates(f" holds {len(rates)} rows of rates")
    row_order = _order(row_labels, down, "rows")

    _warn_of_counting_from_one(row_labels, down.letter, path)
    _warn_of_counting_from_one(column_labels, across.letter, path)
    if transposed:
        return [[rates[row][column] for row in row_order] for column in column_order]
    return [[rates[row][column] for column in column_order] for row in row_order]


def parse_rate(cell: str) -> float | None:
    """A number with either decimal mark, or a fraction such as 1/2. None for any other cell."""
    if "/" not in cell:
        return _parse_number(cell)
    top, _, bottom = cell.partition("/")
    numerator = _parse_number(top)
    denominator = _parse_number(bottom)
    if numerator is None or denominator is None or denominator == 0:
        return None
    return numerator / denominator


def _parse_number(cell: str) -> float | None:
    """The cell's last point or comma is taken for its decimal mark."""
    cell = numbers.tidy(cell)
    mark = "," if cell.rfind(",") > cell.rfind(".") else "."
    return numbers.value(cell, mark)


def is_mostly_rates(cells: list[str]) -> bool:
    """Whether a row has several cells, and most are rates. A label in front counts as one."""
    count = sum(parse_rate(cell) is not None for cell in cells)
    if count == 0 or len(cells) < 2:
        return False
    if LABEL.fullmatch(cells[0]):
        count += 1
    return count > len(cells) / 2


def _header_and_body(rows: list[Row], shape: tuple[int, int]) -> tuple[list[str], list[Row]]:
    """The cells just above the rates, if there are any, and the rows of the rates."""
    numeric = [place for place, (_, cells) in enumerate(rows) if is_mostly_rates(cells)]
    if not numeric:
        raise NoRates(" holds no row of rates")
    first = numeric[0]
    last = numeric[-1]
    body = rows[first : last + 1]
    if len(body) > 1 and _begins_with_header(body, shape):
        _, header = body[0]
        return header, body[1:]
    if first == 0:
        return [], body
    _, above = rows[first - 1]
    return _split_labels(above, shape), body


def _begins_with_header(body: list[Row], shape: tuple[int, int]) -> bool:
    """Whether the first row is a header such as 0 1 2 3, which is also a possible row of rates.

    Unless a corner or the rows' labels mark it, it is one only if it counts 0, 1, 2... in order,
    and the body has more rows than there are values of m.
    """
    _, cells = body[0]
    _, next_cells = body[1]
    has_corner = parse_rate(cells[0]) is None and _index(cells[0]) is None
    labels = cells[1:] if has_corner else cells
    indices = [_index(label) for label in labels]
    expected = list(range(len(indices)))
    if CORNER.fullmatch(cells[0]) or len(next_cells) > len(cells):
        # The rows have labels, so this one is marked as a header, and any order will do.
        return set(indices) == set(expected)
    has_row_to_spare = len(body) > shape[0]
    return has_row_to_spare and indices == expected


def _split_labels(header: list[str], shape: tuple[int, int]) -> list[str]:
    """The labels of the columns one to a cell, also if another separator stands between them.

    A header "n0 n1 n2 n3" above rates with commas arrives as one cell. It is split only if it has
    a label for every n, or for every m, and nothing else but a corner.
    """
    text = " ".join(header)
    labels = list(LABEL.finditer(text))
    letters = "".join(label["letter"].lower() for label in labels)
    is_complete = letters in ("m" * shape[0], "n" * shape[1])
    if not is_complete or len(labels) < 2:
        return header
    cells = [label[0] for label in labels]
    rest = LABEL.sub("", text).strip(' \t\xa0,;|"')
    if not rest:
        return cells
    if CORNER.fullmatch(rest):
        return [rest, *cells]
    return header


def _letters(cells: list[str]) -> set[str]:
    """Which of m and n occur in the labels among these cells."""
    return {label["letter"].lower() for label in map(LABEL.fullmatch, cells) if label}


def _index(cell: str) -> int | None:
    """The number in a label such as m2, or a bare whole number. None for any other cell."""
    if label := LABEL.fullmatch(cell):
        return int(label["index"])
    number = parse_rate(cell)
    return int(number) if number is not None and number.is_integer() else None


def _is_transposed(header: list[str], first_column: list[str], shape: tuple[int, int]) -> bool:
    """Whether the labels put n down the side and m along the top."""
    top = _letters(header)
    side = _letters(first_column)
    if top or side:
        return top == {"m"} or side == {"n"}
    corner = CORNER.fullmatch(header[0]) if header else None
    if corner is None:
        return False
    # A corner n may also name the numbers to its right, if there is one for each n.
    has_column_for_each_n = len(header) - 1 == shape[1]
    return corner["letter"].lower() == "n" and not has_column_for_each_n


def _has_row_labels(body: list[Row], width: int) -> bool:
    """Whether each row begins with a label: it has more than `width` cells, or one such as m2."""
    if all(len(cells) > width for _, cells in body):
        return True
    return all(LABEL.fullmatch(cells[0]) for _, cells in body)


def _are_0_1_2(cells: list[str]) -> bool:
    """Whether the cells count up from 0."""
    return [parse_rate(cell) for cell in cells] == list(range(len(cells)))


def _column_labels(header: list[str]) -> list[str]:
    """The header without its corner, if each of its cells holds a number, and otherwise nothing."""
    has_corner = bool(header) and _index(header[0]) is None
    labels = header[1:] if has_corner else header
    if len(labels) < 2 or any(_index(label) is None for label in labels):
        return []
    return labels


def _count_from_one(labels: list[str]) -> bool:
    """Whether they are such as n1 to n4, in any order. Bare numbers might be rates."""
    if not labels or not all(map(LABEL.fullmatch, labels)):
        return False
    return set(map(_index, labels)) == set(range(1, len(labels) + 1))


def _warn_of_counting_from_one(labels: list[str], letter: str, path: PathLike) -> None:
    if _count_from_one(labels):
        warn(
            f"{path}: the labels {letter}1 to {letter}{len(labels)} are read as {letter} = 0 "
            f"to {len(labels) - 1}, since {letter} counts neighbours from 0. Check the rates."
        )


def _order(labels: list[str], axis: _Axis, what: str) -> list[int]:
    """Where each of 0, 1, 2... stands among the labels of the "rows" or "columns" (`what`).

    Without labels, or with labels that are words, the order stays as it is.
    """
    if all(_index(label) is None and parse_rate(label) is None for label in labels):
        return list(range(axis.length))
    indices = [_index(label) for label in labels]
    first = 1 if _count_from_one(labels) else 0
    expected = range(first, first + axis.length)
    has_each_once = len(indices) == axis.length and set(indices) == set(expected)
    has_other_letter = bool(_letters(labels) - {axis.letter})
    if has_other_letter or not has_each_once:
        raise NoRates(f": its {what} are labelled {', '.join(labels)}")
    return [indices.index(index) for index in expected]


def _row_of_rates(line: int, cells: list[str], width: int) -> list[float]:
    rates = []
    for cell in cells:
        rate = parse_rate(cell)
        if rate is None:
            what = repr(cell[:_QUOTED]) if cell else "an empty cell"
            raise NoRates(f", line {line}: {what} is no number")
        rates.append(rate)
    if len(rates) != width:
        raise NoRates(f", line {line}: this row has {len(rates)} rates")
    return rates


def _refuse_thousands(body: list[Row]) -> None:
    """Rates are of order 1, so 1,500 is 1.5 unless other rates have a decimal point.

    Beside those, its comma may as well group thousands, and it is refused.
    """
    if "." not in numbers.marks_shown(cell for _, cells in body for cell in cells):
        return
    for line, cells in body:
        for cell in cells:
            if "," in cell and numbers.is_ambiguous(cell):
                raise NoRates(f", line {line}: the comma in {cell} may group thousands")
