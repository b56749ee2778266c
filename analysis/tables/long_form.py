"""Turning a profile table with several densities in a row into one with a row for each.

A profile table gives the density rho at points (t, x) of time and position. A wide one has a column
of densities for each time or for each position. A long one has a row for each point, but may have a
column for each replicate, or repeat of the experiment.

A `Table` keeps its columns by role, which is what they are wanted for. In both cases the densities
have roles such as "rho 0" and "rho 1", and they are stacked into the one column "rho". A new
column, "replicate column", tells apart the rows of one point. A `WideHeader` says which axis, "t"
or "x", runs `across` it, and its `labels` give each of those roles a number, as text, and a unit.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from analysis.tables.cell_values import decimal_mark
from analysis.tables.frames import CORRELATIONS
from analysis.tables.names import UNITS, excerpt, known_unit, roles_of, split_unit
from analysis.tables.table import Table
from analysis.tables.units import common_unit
from analysis.tables.wide import ASK_FOR_LAYOUT, WideHeader
from hydro.errors import InputError
from hydro.io import numbers
from hydro.io.sheets import Number


def long_form(table: Table, decimal: str | None) -> Table:
    """The table with one density in each row. `decimal` is the user's decimal mark, if any."""
    if isinstance(table.header, WideHeader):
        return _from_wide(table, table.header, decimal)
    if "rho" in table.columns:
        return table
    return _from_replicate_columns(table)


def _pop_densities(table: Table) -> np.ndarray:
    """Take the columns of densities out of the table, as [row, column]. An empty cell is NaN."""
    return np.column_stack([table.columns.pop(role) for role in roles_of("rho", table.columns)])


def _from_replicate_columns(table: Table) -> Table:
    """Each filled cell of the densities becomes a row, with a copy of its row's other columns."""
    rho = _pop_densities(table)
    is_empty = np.isnan(rho).all(axis=1)
    table.leave_out(is_empty, "without a density")
    rho = rho[~is_empty]
    is_filled = ~np.isnan(rho)
    row, column = np.nonzero(is_filled)
    long = table.take(row)
    long.columns["rho"] = rho[row, column]
    long.columns["replicate column"] = column

    # A row's correlation is one measurement, so it stays with the first of its replicates alone.
    is_later_replicate = np.diff(row, prepend=-1) == 0
    for correlation in CORRELATIONS:
        for name in long.columns.keys() & {correlation, f"{correlation}_err"}:
            long.columns[name][is_later_replicate] = np.nan
    # The file's error is that of the mean of n replicates, and each of them has √n times as much.
    # Averaging them later, as √(Σσ²)/n, gives the file's error back.
    if "rho_err" in long.columns:
        n = is_filled.sum(axis=1)
        long.columns["rho_err"] *= np.sqrt(n[row])
    return long


def _from_wide(table: Table, header: WideHeader, decimal: str | None) -> Table:
    """The header's labels become a column of times or positions. Equal labels are replicates."""
    where = f"{table.source}, line {header.line}"
    labels = header.labels.values()
    unit, factors = common_unit([label.unit for label in labels], where)
    across = _label_values([label.number for label in labels], decimal_mark(decimal), where)
    across = across * factors
    # For each column, how many to its left have the same label.
    replicate = pd.Series(across).groupby(across).cumcount().to_numpy()

    rho = _pop_densities(table)
    row, column = np.nonzero(~np.isnan(rho))
    if not row.size:
        raise InputError(f"{where}: the columns of densities are empty. Fill them in.")
    _describe_wide(table, header, empty_cells=rho.size - row.size)
    long = table.take(row)
    long.columns[header.across] = across[column]
    long.columns["rho"] = rho[row, column]
    long.columns["replicate column"] = replicate[column]
    long.names = {role: name for role, name in table.names.items() if role not in header.labels}
    long.units[header.across] = unit or _unit_beside(header)
    return long


def _describe_wide(table: Table, header: WideHeader, empty_cells: int) -> None:
    """Note how the wide table is read, and warn of what is left out or guessed."""
    word = "time" if header.across == "t" else "position"
    names = [table.names[role] for role in header.labels]
    table.notes.append(
        f"A wide table: rho is in {len(names)} columns from {names[0]!r} to {names[-1]!r}, whose "
        f"names are the {word}s."
    )
    if empty_cells:
        table.notes.append(f"{empty_cells:,} of its cells are empty.")
    for place, name in enumerate(header.cells):
        if name[:1].isdigit() and place not in header.index.values():
            table.warn(f"the column {excerpt(name)} is left out, as its name is no plain {word}.")
    if header.guessed:
        table.warn(
            f"line {header.line} is taken for {word}s, though nothing names it. {ASK_FOR_LAYOUT}"
        )


def _unit_beside(header: WideHeader) -> str | None:
    """The unit of the labels, from a cell such as "Time (h)" above or below the first of them."""
    place = min(header.index[role] for role in header.labels)
    for line in (header.line - 1, header.line + 1):
        cells = header.page.cells_on(line)
        if place < len(cells):
            _, unit_in_name = split_unit(cells[place])
            unit = known_unit(cells[place]) or unit_in_name
            if unit in UNITS[header.across]:
                return unit
    return None


def _label_values(texts: list[str], decimal: str | None, where: str) -> np.ndarray:
    """The numbers of the header's labels, under the `decimal` mark or the one that they prove."""
    if all(isinstance(text, Number) for text in texts):  # a workbook stores them as numbers
        return np.array(list(map(float, texts)))
    marks = {decimal} if decimal else numbers.marks_shown(texts)
    mark = "," if marks == {","} else "."
    values = [numbers.value(text, mark) for text in texts]
    if None in values or (len(marks) != 1 and _may_group_thousands(texts)):
        raise InputError(
            f"{where}: the decimal mark of the header's numbers is ambiguous. Give --decimal point "
            "or --decimal comma."
        )
    return np.array(values)


def _may_group_thousands(texts: list[str]) -> bool:
    """Whether one of the numbers is like 1,600, or they run like 925, 975, 1.025."""
    ambiguous = [text for text in texts if numbers.is_ambiguous(text)]
    if not ambiguous:
        return False
    return any("," in text for text in ambiguous) or numbers.looks_grouped(texts)
