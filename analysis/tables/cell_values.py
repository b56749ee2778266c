"""Making numbers of the cells of a table's numeric columns.

The difficulty is the decimal mark: 1,600 may be 1.6 or 1600. Unless the user names the mark, a
column has the one that its other cells prove, such as 0,25 does, or else the one that the other
columns prove. What is still open then is refused. Where no number holds a comma, a point is a
decimal point, except in a column that runs like 925, 975, 1.025.

Columns are kept by role: what they are wanted for, such as "t" or "rho". The `Table` is the one
being read. It receives the values, and supplies the file's names and lines for messages. From
`hydro.io.numbers`, `tidy` removes differences of spelling such as typographic signs, and
`marks_shown` gives the marks that some cells prove.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from analysis.tables.names import excerpt
from analysis.tables.table import Table
from analysis.tables.units import AXIS_OF_ROLE, common_unit, quantity
from hydro.errors import InputError
from hydro.io import numbers
from hydro.io.sheets import Number, uncomputed
from hydro.validation import choice

#: The ways to say that a cell has no value.
_ABSENT = {"", "nan", "na", "n/a", "#n/a"}
#: A point may group thousands only in numbers below this, as in 925, 975, 1.025. In a column such
#: as 100, 141.421, 200 it is a decimal point.
_LARGEST_DOUBTFUL = 100


def decimal_mark(decimal: str | None) -> str | None:
    """The mark, "." or ",", that the user has given as itself or by its name."""
    if decimal is None or decimal in numbers.MARKS.values():
        return decimal
    return numbers.MARKS[choice("decimal", decimal, numbers.MARKS)]


def is_absent(cell: str) -> bool:
    return cell.strip().lower() in _ABSENT


def fill_numeric_columns(table: Table, cells: dict[str, list[str]], decimal: str | None) -> None:
    """Put the values of each role's `cells` into `table.columns`. `decimal` is the user's mark."""
    # For each role: its cells as bare numbers, their factors to the column's unit, and the values
    # of the rows that need no parsing.
    texts = {}
    factors = {}
    known = {}
    for role, column in cells.items():
        texts[role], factors[role] = _without_units(table, role, column)
        known[role] = _known_values(table, role, column)
        if known[role]:  # a 0 holds their places, since it says nothing of the mark
            texts[role] = [
                "0" if row in known[role] else text for row, text in enumerate(texts[role])
            ]
    for role, values in _parse_columns(table, texts, decimal).items():
        _refuse_non_numbers(table, role, values, cells[role])
        if not decimal:
            _refuse_grouped_thousands(table, role, values, texts[role])
        values[list(known[role])] = list(known[role].values())
        table.columns[role] = values * factors[role]


def _without_units(table: Table, role: str, cells: list[str]) -> tuple[list[str], list[float]]:
    """Times or positions such as "12 h" as bare numbers, and the factors to their common unit.

    That unit becomes the column's in `table.units`. Any other cells stay, with a factor of 1.
    """
    axis = AXIS_OF_ROLE.get(role)
    if axis is None or (numbers.is_number(cells[0]) and numbers.is_number(cells[-1])):
        return cells, [1.0]
    quantities = {}
    for cell in dict.fromkeys(cells):
        found = quantity(cell)
        if found is None or found.axis not in (axis, None):
            return cells, [1.0]
        quantities[cell] = found
    units = [found.unit or table.units[role] for found in quantities.values()]
    table.units[role], factors = common_unit(units, f"{table.source}: {table.names[role]!r}")
    factor = dict(zip(quantities, factors, strict=True))
    return [quantities[cell].number for cell in cells], [factor[cell] for cell in cells]


def _known_values(table: Table, role: str, cells: list[str]) -> dict[int, float]:
    """By row, the values that no decimal mark bears on: a workbook's numbers, and allowed gaps.

    A workbook has no separator, and marks a cell that it stores as a number as a `Number`. A gap is
    a cell without a value, in a column that may have such cells. It becomes NaN.
    """
    values = {}
    if table.header.page.sheet.separator is None:
        values = {row: float(cell) for row, cell in enumerate(cells) if isinstance(cell, Number)}
    if table.header.columns[role].gaps:
        values |= {row: np.nan for row, cell in enumerate(cells) if is_absent(cell)}
    return values


def _parse_columns(
    table: Table, texts: dict[str, list[str]], decimal: str | None
) -> dict[str, np.ndarray]:
    """Each role's values. NaN stands for a cell that is no number."""
    # Most tables hold plain numbers, which `float` reads fastest. But it would read 1_2 as 12.
    has_underscore = any("_" in "".join(column) for column in texts.values())
    if decimal != "," and not has_underscore:
        with suppress(ValueError):
            return {role: np.array(list(map(float, column))) for role, column in texts.items()}
    tidied = {role: list(map(numbers.tidy, column)) for role, column in texts.items()}
    shown_by_column = {role: numbers.marks_shown(set(column)) for role, column in tidied.items()}
    shown_by_table: set[str] = set().union(*shown_by_column.values())
    values = {}
    for role, column in tidied.items():
        if decimal:
            values[role] = _parse(column, marks=[decimal])
            continue
        shown = shown_by_column[role] or shown_by_table
        if len(shown) != 1:
            _refuse_ambiguous(table, role, column, has_both_marks=len(shown) == 2)
        # The other mark is the fallback, for a cell that is a number under it alone.
        values[role] = _parse(column, marks=[",", "."] if shown == {","} else [".", ","])
    return values


def _parse(texts: list[str], marks: list[str]) -> np.ndarray:
    """Each text's value under the first of the decimal `marks` that gives it one, or else NaN."""
    values = np.full(len(texts), np.nan)
    for row, text in enumerate(texts):
        for mark in marks:
            value = numbers.value(text, mark)
            if value is not None:
                values[row] = value
                break
    return values


def _refuse_ambiguous(table: Table, role: str, texts: list[str], has_both_marks: bool) -> None:
    """In a column whose mark is open, refuse 1,600. Refuse 1.600 too, if both marks are in use."""
    for row, text in enumerate(texts):
        if (has_both_marks or "," in text) and numbers.is_ambiguous(text):
            raise _ambiguous(table, role, row, text)


def _refuse_grouped_thousands(
    table: Table, role: str, values: np.ndarray, texts: list[str]
) -> None:
    """Refuse a column such as 925, 975, 1.025, whose last value is more likely 1025."""
    has_fraction = values != np.round(values)
    if not has_fraction.any() or np.abs(values[has_fraction]).max() >= _LARGEST_DOUBTFUL:
        return
    if numbers.looks_grouped(texts):
        row = int(has_fraction.argmax())
        raise _ambiguous(table, role, row, texts[row].strip())


def _ambiguous(table: Table, role: str, row: int, text: str) -> InputError:
    return InputError(
        f"{table.place(row)}: {text} under {table.names[role]!r} is ambiguous: its mark "
        "may be a decimal mark or group thousands. Give --decimal point or --decimal comma."
    )


def _refuse_non_numbers(table: Table, role: str, values: np.ndarray, cells: list[str]) -> None:
    """Refuse the first cell whose value is not finite. A column of times may hold inf."""
    is_allowed = np.isfinite(values)
    if table.header.columns[role].infinite:
        is_allowed |= values == np.inf
    if is_allowed.all():
        return
    row = int(is_allowed.argmin())
    text = cells[row].strip()
    cell = f"{table.place(row)}: the cell under {table.names[role]!r}"
    if text.startswith("="):  # as in a text that was written for a spreadsheet to open
        raise uncomputed(cell, text)
    fault = f"holds {excerpt(text)}, which is not a finite number" if text else "is empty"
    raise InputError(f"{cell} {fault}. Put a plain number there, or remove the row.")
