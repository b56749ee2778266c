"""Reading the chosen columns of a user's table as numbers and labels, with the line of each row.

The `Header` has already been found. Its `index` gives the place, from 0, of the column for each
role, such as "t" or "rho", and its `columns` say what each may hold. `body.py` gathers their cells
as text, and sets aside the rows that are no data: comments, a closing summary such as Total, and
subheaders, the rows of further names and units just below the header. `cell_values.py` makes
numbers of the cells. A column that is not numeric holds labels, such as the names of wells, which
are brought to one spelling.
"""

from __future__ import annotations

import numpy as np

from analysis.tables.body import SUMMARY, read_body
from analysis.tables.cell_values import decimal_mark, fill_numeric_columns, is_absent
from analysis.tables.header import Header
from analysis.tables.names import UNITS, known_unit, label, split_unit
from analysis.tables.table import Table
from analysis.tables.units import AXIS_OF_ROLE
from hydro.errors import InputError
from hydro.io.numbers import is_number
from hydro.io.sheets import Formula, uncomputed

#: The most lines below a header. Each of their cells is held in memory as text.
MAX_ROWS = 5_000_000


def check_length(header: Header, limit: int | None = None, values_a_row: int = 1) -> None:
    """Refuse a text that is too long before its rows are parsed.

    A table with a column of densities for each time, position or replicate has several
    `values_a_row`. Each counts as a row, since it will become one. A workbook's length is not known
    beforehand, so it passes.
    """
    limit = limit or MAX_ROWS
    rows = header.page.sheet.length - header.line
    if rows * values_a_row > limit:
        counted = "rows" if values_a_row == 1 else "values"
        raise InputError(
            f"{header.page.source} is past the limit of {limit:,} {counted}. Split it."
        )


def read_table(header: Header, decimal: str | None) -> Table:
    """The table below this header. An optional column that holds no value counts as absent."""
    check_length(header)
    body = read_body(header)
    if not body.lines:
        raise InputError(
            f"{header.page.source} has a header but no rows of data. Check that it is complete."
        )
    table = Table(
        header,
        lines=np.array(body.lines),
        columns={},
        names={role: header.name(place) for role, place in header.index.items()},
        units={
            role: _stated_unit(header, role, body.subheaders)
            for role in header.index
            if role in AXIS_OF_ROLE
        },
        unused=body.unused,
        left_out=body.left_out,
    )
    if SUMMARY in body.left_out:
        table.warn(f"the summary from line {body.left_out[SUMMARY][0]} on is left out.")
    if header.page.sheet.worksheet:
        _check_worksheet(table, body.cells)
    numeric = {}
    for role, cells in body.cells.items():
        column = header.columns[role]
        if header.named and not column.needed and all(map(is_absent, cells)):
            del table.names[role]
        # A name such as C3 may be that of a correlation, or of something else, such as a well.
        elif column.may_be_text and not all(map(is_number, cells)):
            table.ignore(role, "not all of its cells are numbers.")
        elif column.numeric:
            numeric[role] = cells
        else:
            labels = {cell: label(cell) for cell in set(cells)}
            table.columns[role] = np.array([labels[cell] for cell in cells], dtype=object)
    fill_numeric_columns(table, numeric, decimal_mark(decimal))
    return table


def _stated_unit(header: Header, role: str, subheaders: list[list[str]]) -> str | None:
    """The unit of a time or position: from the lowest subheader that has one, or from its name."""
    place = header.index[role]
    possible = UNITS[AXIS_OF_ROLE[role]]
    for cells in reversed(subheaders):
        unit = known_unit(cells[place])
        if unit in possible:
            return unit
    _, unit = split_unit(header.name(place))
    return unit if unit in possible else None


def _check_worksheet(table: Table, cells: dict[str, list[str]]) -> None:
    """Refuse a formula without a value, and warn of hidden cells that are read."""
    for role, column in cells.items():
        for row, cell in enumerate(column):
            if isinstance(cell, Formula):
                raise uncomputed(f"{table.place(row)}: the cell under {table.names[role]!r}", cell)
    header = table.header
    for warning in header.page.sheet.warnings(table.lines.tolist(), header.index.values()):
        table.warn(warning)
