"""Reading chosen columns of a user's table, with the line of every row."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from analysis.tables.header import Header, find_header
from analysis.tables.names import Column, key, known_unit, label, split_unit
from hydro.errors import HydroWarning, InputError
from hydro.io import numbers
from hydro.io.files import PathLike
from hydro.io.sheets import Row
from hydro.validation import choice

MAX_ROWS = 5_000_000

#: TrackMate puts three rows of names and units below its header.
_SUBHEADERS = 3
_ABSENT = {"", "nan", "na", "n/a", "#n/a"}
_SUMMARIES = {"total", "totals", "grandtotal", "sum", "mean", "average", "sd", "min", "max"}
#: A comment or a code fence, but not a spreadsheet's error such as #N/A or #DIV/0!.
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]?\s*$)|%|```)")


@dataclass(frozen=True)
class Table:
    """The columns that were found, by role, with their `names` and `units` in the file."""

    source: str
    header_line: int
    lines: np.ndarray
    columns: dict[str, np.ndarray]
    names: dict[str, str]
    units: dict[str, str | None]

    def place(self, row: int) -> str:
        return f"{self.source}, line {self.lines[row]}"


def read_table(
    path: PathLike,
    columns: Mapping[str, Column],
    *,
    subject: str,
    unnamed: Mapping[int, tuple[str, ...]] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Table:
    """Read `columns` from a CSV, TSV or xlsx file. `subject` says in messages what it holds.

    A table with no header is read if `unnamed` gives the roles for its number of columns.
    An optional column that holds no value at all counts as absent.
    """
    if decimal is not None and decimal not in numbers.MARKS.values():
        decimal = numbers.MARKS[choice("decimal", decimal, numbers.MARKS)]
    header = find_header(path, columns, sheet, unnamed or {}, subject)
    numeric = [role for role in header.index if columns[role].numeric]
    names = {
        role: header.cells[k] if header.named else f"column {k + 1}"
        for role, k in header.index.items()
    }
    units = {role: split_unit(name)[1] for role, name in names.items()}
    lines, cells = _collect(header, numeric, units)
    if not lines:
        raise InputError(f"{header.source} has a header but no rows. Give a table of {subject}.")
    for role in list(cells):
        optional = header.named and not columns[role].needed
        if optional and all(cell.strip().lower() in _ABSENT for cell in cells[role]):
            del cells[role]
    table = Table(header.source, header.line, np.array(lines), {}, names, units)
    _convert(table, {role: cells[role] for role in numeric if role in cells}, columns, decimal)
    for role in cells.keys() - numeric:
        labels = {cell: label(cell) for cell in set(cells[role])}
        table.columns[role] = np.array([labels[cell] for cell in cells[role]], dtype=object)
    return table


def _body(header: Header) -> Iterator[Row]:
    """The rows below the header, without blanks, comments and repeats of the header."""
    width = len(header.cells)
    for line, cells in header.sheet.rows():
        if line <= header.line or not any(map(str.strip, cells)) or _COMMENT.match(cells[0]):
            continue
        count = len(cells)
        cells += [""] * (width - count)
        if header.named and all(cells[k].strip() == header.cells[k] for k in header.index.values()):
            continue
        separator = header.sheet.separator
        spills = separator is not None and any(map(str.strip, cells[width:]))
        if spills or (separator == " " and count < width and numbers.is_number(cells[0])):
            raise InputError(
                f"{header.source}, line {line}: this row has {count} cells where "
                f"{width} are expected. "
                + (
                    "If its commas are decimal marks, save the table with semicolons or tabs."
                    if separator == ","
                    else "Give each column one name and each row one cell for it."
                )
            )
        yield line, cells


def _collect(
    header: Header, numeric: list[str], units: dict[str, str | None]
) -> tuple[list[int], dict[str, list[str]]]:
    """The lines and cells of the data. Units in the rows just below the header go to `units`."""
    lines: list[int] = []
    kept: dict[str, list[str]] = {role: [] for role in header.index}
    subheaders, summaries = 0, []
    for line, cells in _body(header):
        if not lines and subheaders < _SUBHEADERS and not any(map(numbers.is_number, cells)):
            subheaders += 1
            for role, k in header.index.items():
                units[role] = known_unit(cells[k]) or units[role]
            continue
        if any(cell.lstrip()[:1].isalpha() and key(cell) in _SUMMARIES for cell in cells[:2]):
            summaries.append(line)
        else:
            summaries.clear()
        if len(lines) == MAX_ROWS:
            raise InputError(f"{header.source} is past the limit of {MAX_ROWS:,} rows. Split it.")
        lines.append(line)
        for role, k in header.index.items():
            kept[role].append(cells[k])
    if 0 < len(summaries) < min(len(lines), len(_SUMMARIES)):  # more are a replicate of that name
        warnings.warn(
            f"{header.source}: the summary from line {summaries[0]} on is left out.",
            HydroWarning,
            stacklevel=4,
        )
        end = -len(summaries)
        return lines[:end], {role: cells[:end] for role, cells in kept.items()}
    return lines, kept


def _convert(
    table: Table, cells: dict[str, list[str]], columns: Mapping[str, Column], decimal: str | None
) -> None:
    """A column's decimal mark is the one that it proves, or else the one that the table proves."""
    plain = {role: _plain(texts) for role, texts in cells.items()} if decimal != "," else {}
    if plain and all(values is not None for values in plain.values()):
        table.columns.update({role: v for role, v in plain.items() if v is not None})
    else:
        tidied = {role: list(map(numbers.tidy, texts)) for role, texts in cells.items()}
        shown = {role: numbers.marks_shown(set(texts)) for role, texts in tidied.items()}
        anywhere = set().union(*shown.values())
        for role, texts in tidied.items():
            marks = {decimal} if decimal else shown[role] or anywhere
            table.columns[role] = _parse(table, role, texts, marks, bool(decimal))
    for role, texts in cells.items():
        values = table.columns[role]
        wrong = ~(np.isfinite(values) | (columns[role].infinite & (values == np.inf)))
        if wrong.any():
            row = int(wrong.argmax())
            text = texts[row].strip()
            fault = f"holds {text[:40]!r}, which is not a finite number" if text else "is empty"
            raise InputError(
                f"{table.place(row)}: the cell under {table.names[role]!r} {fault}. "
                "Put a plain number there, or remove the row."
            )
        fractions = values != np.round(values)
        small = fractions.any() and np.abs(values[fractions]).max() < 100  # not 100, 141.421, 200
        if small and not decimal and numbers.looks_grouped(texts):
            row = int(fractions.argmax())
            raise _ambiguous(table, role, row, texts[row].strip())


def _plain(texts: list[str]) -> np.ndarray | None:
    try:
        return None if "_" in "".join(texts) else np.array(list(map(float, texts)))
    except ValueError:
        return None


def _parse(table: Table, role: str, texts: list[str], marks: set[str], fixed: bool) -> np.ndarray:
    """NaN stands for a cell that is no number."""
    tried = sorted(marks if fixed else ".,", key=lambda mark: (mark not in marks, mark != "."))
    values = np.empty(len(texts))
    for row, text in enumerate(texts):
        if len(marks) != 1 and ("," in text or marks) and numbers.is_ambiguous(text):
            raise _ambiguous(table, role, row, text)
        readings = (numbers.value(text, mark) for mark in tried)
        values[row] = next((value for value in readings if value is not None), np.nan)
    return values


def _ambiguous(table: Table, role: str, row: int, text: str) -> InputError:
    return InputError(
        f"{table.place(row)}: {text} under {table.names[role]!r} is ambiguous: its mark "
        "may be a decimal mark or group thousands. Give --decimal point or --decimal comma."
    )
