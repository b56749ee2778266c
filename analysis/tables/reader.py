"""Reading the chosen columns of a user's table as numbers and labels, with the line of each row."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from analysis.tables.body import SUMMARY, read_body
from analysis.tables.header import Header
from analysis.tables.names import UNITS, known_unit, label, split_unit
from analysis.tables.units import common_unit, quantity
from hydro.errors import InputError, warn
from hydro.io import numbers
from hydro.io.sheets import Formula, Number, uncomputed
from hydro.validation import choice

MAX_ROWS = 5_000_000

_ABSENT = {"", "nan", "na", "n/a", "#n/a"}
#: The roles that have a unit, and the axis whose units they take.
_AXES = {"t": "t", "x": "x", "y": "x"}


@dataclass
class Table:
    """The `columns` that were found, by role, with their `names` and `units` in the file.

    `others` and `left_out` are as in `Body`. `notes` tell the user what else was done or assumed.
    """

    header: Header
    lines: np.ndarray
    columns: dict[str, np.ndarray]
    names: dict[str, str]
    units: dict[str, str | None]
    others: dict[int, tuple[list[str], np.ndarray]]
    left_out: dict[str, list[int]]
    notes: list[str] = field(default_factory=list)

    @property
    def source(self) -> str:
        return self.header.page.source

    def place(self, row: int) -> str:
        return f"{self.source}, line {self.lines[row]}"

    def leave_out(self, rows: np.ndarray, reason: str) -> None:
        """Drop the rows that are marked True."""
        if rows.all():
            raise InputError(f"{self.source} has no row to use: all are {reason}. Check the file.")
        if rows.any():
            self.left_out.setdefault(reason, []).extend(self.lines[rows].tolist())
            self.lines = self.lines[~rows]
            self.columns = {role: values[~rows] for role, values in self.columns.items()}
            self.others = {k: (names, codes[~rows]) for k, (names, codes) in self.others.items()}

    def ignore(self, role: str, reason: str) -> None:
        """Drop a column that has a usual name, but seems to hold something else."""
        self.columns.pop(role, None)
        self.warn(f"the column {self.names.pop(role)!r} is ignored: {reason}")

    def warn(self, message: str) -> None:
        self.notes.append(message)
        warn(f"{self.source}: {message}", stacklevel=2)


def check_length(header: Header, limit: int | None = None, values_a_row: int = 1) -> None:
    """Refuse a text that is too long before its rows are parsed."""
    limit = limit or MAX_ROWS
    if (header.page.sheet.length - header.line) * values_a_row > limit:
        counted = "rows" if values_a_row == 1 else "values"
        raise InputError(
            f"{header.page.source} is past the limit of {limit:,} {counted}. Split it."
        )


def decimal_mark(decimal: str | None) -> str | None:
    if decimal is None or decimal in numbers.MARKS.values():
        return decimal
    return numbers.MARKS[choice("decimal", decimal, numbers.MARKS)]


def read_table(header: Header, decimal: str | None) -> Table:
    """The table below this header. An optional column that holds no value counts as absent."""
    check_length(header)
    body = read_body(header)
    source = header.page.source
    if not body.lines:
        raise InputError(f"{source} has a header but no rows of data. Check that it is complete.")
    names = {role: header.name(k) for role, k in header.index.items()}
    units = {}
    for role in names.keys() & _AXES.keys():
        stated = [known_unit(row[header.index[role]]) for row in body.subheaders[::-1]]
        stated.append(split_unit(names[role])[1])
        units[role] = next((unit for unit in stated if unit in UNITS[_AXES[role]]), None)
    table = Table(header, np.array(body.lines), {}, names, units, body.others, body.left_out)
    if SUMMARY in body.left_out:
        table.warn(f"the summary from line {body.left_out[SUMMARY][0]} on is left out.")
    if header.page.sheet.worksheet:
        _check_worksheet(table, body.cells)
    numeric = {}
    for role, cells in body.cells.items():
        column = header.columns[role]
        if header.named and not column.needed and all(map(_is_absent, cells)):
            del names[role]
        elif column.may_be_text and not all(map(numbers.is_number, cells)):
            table.ignore(role, "not all of its cells are numbers.")
        elif column.numeric:
            numeric[role] = cells
        else:
            labels = {cell: label(cell) for cell in set(cells)}
            table.columns[role] = np.array([labels[cell] for cell in cells], dtype=object)
    _convert(table, numeric, decimal_mark(decimal))
    return table


def _check_worksheet(table: Table, cells: dict[str, list[str]]) -> None:
    """Refuse a formula without a value, and point out the cells that are read but not shown."""
    for role, column in cells.items():
        for row, cell in enumerate(column):
            if isinstance(cell, Formula):
                raise uncomputed(f"{table.place(row)}: the cell under {table.names[role]!r}", cell)
    header = table.header
    for warning in header.page.sheet.warnings(table.lines.tolist(), header.index.values()):
        table.warn(warning)


def _is_absent(cell: str) -> bool:
    return cell.strip().lower() in _ABSENT


def _convert(table: Table, cells: dict[str, list[str]], decimal: str | None) -> None:
    """A column's decimal mark is the one that it proves, or else the one that the table proves."""
    texts = {}
    factors = {}
    settled = {}
    for role, column in cells.items():
        texts[role], factors[role] = _without_units(table, role, column)
        settled[role] = _settled(table, role, column)
        if settled[role]:
            texts[role] = ["0" if k in settled[role] else c for k, c in enumerate(texts[role])]
    parsed = _parse_all(table, texts, decimal)
    for role, values in parsed.items():
        wrong = ~(np.isfinite(values) | (table.header.columns[role].infinite & (values == np.inf)))
        if wrong.any():
            row = int(wrong.argmax())
            raise _not_a_number(table, role, row, cells[role][row].strip())
        fractions = values != np.round(values)
        small = fractions.any() and np.abs(values[fractions]).max() < 100  # not 100, 141.421, 200
        if small and not decimal and numbers.looks_grouped(texts[role]):
            row = int(fractions.argmax())
            raise _ambiguous(table, role, row, texts[role][row].strip())
        values[list(settled[role])] = list(settled[role].values())
        table.columns[role] = values * factors[role]


def _without_units(table: Table, role: str, cells: list[str]) -> tuple[list[str], list[float]]:
    """Times or positions such as "12 h" as bare numbers, and the factors to their common unit."""
    axis = _AXES.get(role)
    if axis is None or (numbers.is_number(cells[0]) and numbers.is_number(cells[-1])):
        return cells, [1.0]
    found = {cell: quantity(cell) for cell in dict.fromkeys(cells)}
    labels = {cell: q for cell, q in found.items() if q and q.axis in (axis, None)}
    if len(labels) < len(found):
        return cells, [1.0]
    units = [q.unit or table.units[role] for q in labels.values()]
    table.units[role], factors = common_unit(units, f"{table.source}: {table.names[role]!r}")
    factor = dict(zip(labels, factors, strict=True))
    return [labels[cell].number for cell in cells], [factor[cell] for cell in cells]


def _settled(table: Table, role: str, cells: list[str]) -> dict[int, float]:
    """The rows whose values no decimal mark bears on: a workbook's numbers, and allowed gaps."""
    values = {}
    if table.header.page.sheet.separator is None:
        values = {k: float(cell) for k, cell in enumerate(cells) if isinstance(cell, Number)}
    if table.header.columns[role].gaps:
        values |= {k: np.nan for k, cell in enumerate(cells) if _is_absent(cell)}
    return values


def _parse_all(
    table: Table, texts: dict[str, list[str]], decimal: str | None
) -> dict[str, np.ndarray]:
    if decimal != "," and not any("_" in "".join(column) for column in texts.values()):
        try:
            return {role: np.array(list(map(float, column))) for role, column in texts.items()}
        except ValueError:
            pass
    tidied = {role: list(map(numbers.tidy, column)) for role, column in texts.items()}
    shown = {role: numbers.marks_shown(set(column)) for role, column in tidied.items()}
    anywhere = set().union(*shown.values())
    return {
        role: _parse(
            table, role, column, {decimal} if decimal else shown[role] or anywhere, decimal
        )
        for role, column in tidied.items()
    }


def _parse(
    table: Table, role: str, texts: list[str], marks: set[str], decimal: str | None
) -> np.ndarray:
    """NaN stands for a cell that is no number."""
    tried = sorted(decimal or ".,", key=lambda mark: (mark not in marks, mark != "."))
    values = np.empty(len(texts))
    for row, text in enumerate(texts):
        if len(marks) != 1 and ("," in text or marks) and numbers.is_ambiguous(text):
            raise _ambiguous(table, role, row, text)
        readings = (numbers.value(text, mark) for mark in tried)
        values[row] = next((value for value in readings if value is not None), np.nan)
    return values


def _not_a_number(table: Table, role: str, row: int, text: str) -> InputError:
    cell = f"{table.place(row)}: the cell under {table.names[role]!r}"
    if text.startswith("="):  # as in a text that was written for a spreadsheet to open
        return uncomputed(cell, text)
    fault = f"holds {text[:40]!r}, which is not a finite number" if text else "is empty"
    return InputError(f"{cell} {fault}. Put a plain number there, or remove the row.")


def _ambiguous(table: Table, role: str, row: int, text: str) -> InputError:
    return InputError(
        f"{table.place(row)}: {text} under {table.names[role]!r} is ambiguous: its mark "
        "may be a decimal mark or group thousands. Give --decimal point or --decimal comma."
    )
