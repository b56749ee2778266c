"""Reading any columns of a user's table, for programs that want neither profiles nor positions.

The package's own readers take density profiles and the positions of cells. `read_table` offers the
same search for a header, and the same care with numbers, for any other table. The caller gives
`columns`, which maps each role, a key of its own choice such as "t", to a `Column`: the names that
the file may have for it, and whether it is required.

A `Page` is one sheet, or a whole text, with its first rows as its `head`. A `Header` is the line on
it that names the columns, and its `index` gives each role's place among them, from 0.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from analysis.tables import reader
from analysis.tables.arguments import refuse_arrays
from analysis.tables.header import (
    SUBHEADERS,
    Columns,
    Header,
    Page,
    count_numbers,
    named_header,
    unnamed_header,
)
from analysis.tables.names import known_unit, split_unit
from analysis.tables.sources import find_tables, open_pages
from hydro.errors import InputError
from hydro.io.files import PathLike
from hydro.io.sheets import sheets


@dataclass(frozen=True)
class Table:
    """The columns that were found, by role, with their `names` and `units` in the file.

    `lines` holds each row's line in the `source`.
    """

    source: str
    header_line: int
    lines: np.ndarray
    columns: dict[str, np.ndarray]
    names: dict[str, str]
    units: dict[str, str | None]

    def place(self, row: int) -> str:
        """Where a row stands, for a message."""
        return f"{self.source}, line {self.lines[row]}"


def read_table(
    path: PathLike,
    columns: Columns,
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

    def locate(page: Page) -> list[Header]:
        wanted = _with_one_required(columns, page)
        header = named_header(page, wanted)
        if header is None:
            header = unnamed_header(page, wanted, unnamed or {}, subject)
        return [header]

    refuse_arrays(decimal=decimal)
    pages = open_pages(path, sheets(path), sheet)
    # `times` counts the sheets to which a user has given times, and nobody does so here.
    header, *others = find_tables(pages, locate, chosen=sheet is not None, times=0)
    if others:
        raise InputError(f"{path} has {subject} on several sheets. Choose one with `sheet`.")
    table = reader.read_table(header, decimal)
    units = {role: table.units.get(role) or _stated_unit(header, role) for role in header.index}
    names = {role: header.name(place) for role, place in header.index.items()}
    return Table(table.source, header.line, table.lines, table.columns, names, units)


def _with_one_required(columns: Columns, page: Page) -> Columns:
    """The columns, with the first that is found on the page made required if none is.

    It is by a required column that the header and the rows of data are known.
    """
    if any(column.required for column in columns.values()):
        return columns
    role = _first_role_found(columns, page)
    return {**columns, role: replace(columns[role], required=True)}


def _first_role_found(columns: Columns, page: Page) -> str:
    """The first role that a row of the page names, or else the first of all."""
    for _, cells in page.head:
        for role, column in columns.items():
            if column.matches(cells):
                return role
    return next(iter(columns))


def _stated_unit(header: Header, role: str) -> str | None:
    """The unit in the column's name, or in one of the few rows of text between it and the data."""
    place = header.index[role]
    _, unit = split_unit(header.name(place))
    for cells in header.page.below(header.line)[:SUBHEADERS]:
        if count_numbers(cells):
            break
        if place < len(cells):
            unit = known_unit(cells[place]) or unit
    return unit
