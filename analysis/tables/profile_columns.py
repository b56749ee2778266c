"""The columns of a profile table, and finding them on a sheet.

A profile table gives the density rho, and perhaps the correlation C of neighbouring sites, against
time t and position x. A long one has a row for each time and position. A wide one has a column of
densities for each time, or for each position.

Columns are kept by role: "t", "x", "rho" and so on. Replicates are repeats of the experiment.
Several columns of their densities have the roles "rho 0", "rho 1", ..., and the columns that name a
row's replicate "replicate 0", ... Each role has a `Column`: its usual names, the name or number
that the user has `given` instead, and the command-line flag for that. A `Page` is one sheet, or a
whole text, with its first rows as its `head`.

A table of a result with several species has further columns, such as rho_red and C0_red_green
(`species`). Each has its name as its role.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from analysis.tables.frames import DIRECTIONS, direction_names
from analysis.tables.header import Columns, Header, Page, named_header, unnamed_header
from analysis.tables.header_faults import NoTable
from analysis.tables.names import Column, key, listed, roles_of
from analysis.tables.sources import Given, sheet_time, side_by_side
from analysis.tables.species import species_columns, table_species
from analysis.tables.wide import wide_header
from hydro.errors import InputError
from hydro.lattice.catalogue import TRIANGULAR

# The usual names of the columns, in the order of preference.
_DENSITY = ("rho", "ρ", "density", "cell density")
_CORRELATION = ("C", "correlation")
_ERROR_ENDINGS = ("err", "error", "sem", "se", "stderr")
_REPLICATES = ("replicate", "replica", "rep", "well", "Metadata_Well")
#: The flags that a wide table takes too.
_WIDE_FLAGS = ("--t", "--x", "--replicate")
#: The columns of text with which a table describes itself, as `hydro measure` writes them. The last
#: names a direction in which the density varies more than along x.
_DESCRIPTIONS = ("x_unit", "t_unit", "geometry", "lattice", "varies_along")
#: So many rows of a sheet are searched for a name that has a comma in it.
_SEARCHED_ROWS = 20


def wanted_columns(
    pages: list[Page],
    t: Given,
    x: Given,
    density: Given,
    density_err: str | None,
    correlation: str | None,
    correlation_err: str | None,
    replicate: Given,
) -> list[Columns]:
    """The columns to look for, once for each of the tables that stand side by side.

    The arguments after `pages` are the user's, as in `read_profiles`.
    """
    densities = _density_names(density, pages)
    first_density = densities[0] if densities else None
    columns = {
        "t": Column(("t", "time"), flag="--t", infinite=True),
        "x": Column(("x", "r", "position", "distance", "radius"), flag="--x"),
        "rho": Column(_DENSITY, flag="--density"),
        "rho_err": _error_column(_DENSITY, first_density, density_err, "--density-err"),
        "C": Column(_CORRELATION, correlation, "--correlation", required=False),
        "C_err": _error_column(_CORRELATION, correlation, correlation_err, "--correlation-err"),
        "lattice_step": Column(("lattice_step",), required=False),
    }
    for name in _DESCRIPTIONS:
        columns[name] = Column((name,), required=False, numeric=False)
    columns |= replicate_roles(replicate)
    # A profile needs none of these, and their names may well stand for something else. So if
    # several columns share such a name, they are passed over instead of refused.
    for role in ["lattice", *roles_of("replicate", columns)]:
        columns[role] = replace(columns[role], may_repeat=True)
    if correlation is None:
        columns |= _direction_columns()

    # With several columns of x, each density belongs to one of them, in a table of its own.
    densities_are_replicates = len(densities) > 1 and len(listed(x)) <= 1
    if not densities_are_replicates:
        return side_by_side(columns, {"x": x, "t": t, "rho": densities})
    rho = columns.pop("rho")
    for number, name in enumerate(densities):
        columns[f"rho {number}"] = replace(rho, given=name, gaps=True)
    if density_err is None:  # the error of the first replicate is not that of the mean
        del columns["rho_err"]
    return side_by_side(columns, {"x": x, "t": t})


def _density_names(density: Given, pages: list[Page]) -> list[str]:
    """The columns that --density names. "a,b" names two, unless a column has that very name."""
    cells = [cell for page in pages for _, row in page.head[:_SEARCHED_ROWS] for cell in row]
    names = []
    for given in listed(density):
        if "," in given and not Column(names=(), given=given).matches(cells):
            names += given.split(",")
        else:
            names.append(given)
    return [name.strip() for name in names]


def _direction_columns() -> dict[str, Column]:
    """The correlations C0, C1 and so on, one for each direction of a bond, and their errors."""
    columns = {}
    for name in DIRECTIONS:
        # Few lattices have a direction that the triangular one lacks, and C3 also names a well.
        # So such a column is ignored if it holds text, or if several have its name.
        is_rare = name not in direction_names(TRIANGULAR)
        columns[name] = Column((name,), required=False, may_be_text=is_rare, may_repeat=is_rare)
        columns[f"{name}_err"] = Column(_error_names([name]), required=False, may_repeat=is_rare)
    return columns


def _error_column(
    usual: tuple[str, ...], renamed: str | None, given: str | None, flag: str
) -> Column:
    """The column of errors of a field that has these `usual` names, or is `renamed` by the user.

    The error of a renamed column goes by that column's name: rho_err belongs to rho alone.
    """
    if renamed is None or key(renamed) in map(key, usual):
        return Column(_error_names(usual), given, flag, required=False)
    return Column(_error_names([renamed]), given, flag, required=False)


def _error_names(stems: Sequence[str]) -> tuple[str, ...]:
    return tuple(f"{stem}_{ending}" for stem in stems for ending in _ERROR_ENDINGS)


def replicate_roles(given: Given) -> dict[str, Column]:
    """The column of replicates under its usual names, or each of those that are given."""
    usual = Column(_REPLICATES, flag="--replicate", required=False, numeric=False)
    columns = [replace(usual, given=name) for name in listed(given)] or [usual]
    return {f"replicate {number}": column for number, column in enumerate(columns)}


def locate(
    page: Page, tables: list[Columns], times_given: bool, across: str | None
) -> list[Header]:
    """The header of each of the `tables` that stand side by side on this page.

    A long table, with a row for each time and position, is preferred to a wide one. `across` is the
    axis, "t" or "x", along a wide table's header, if the user has said that it is wide.
    """
    return [_header(page, columns, times_given, across) for columns in tables]


def _header(page: Page, columns: Columns, times_given: bool, across: str | None) -> Header:
    """The header of one table: long and found by its names, or else wide, or else by numbers.

    A long table needs no column of times if the user gives them, or the sheet is named like "12 h".
    The last step, `unnamed_header`, also words the refusal of a page that has no such table.
    """
    long_columns = dict(columns)
    if times_given or sheet_time(page):
        long_columns["t"] = replace(columns["t"], required=False)
    if not across and (header := named_header(page, long_columns)):
        return _with_species(header)
    fields_are_named = any(
        column.given for column in columns.values() if column.flag not in _WIDE_FLAGS
    )
    may_be_wide = not (times_given or fields_are_named)
    if may_be_wide and (header := wide_header(page, columns, across)):
        return header
    if across:
        raise NoTable(
            f"{page.source} has no row of times or positions above its data. Leave out --wide, "
            "or else --times and the flags that choose densities and correlations."
        )
    return _with_species(unnamed_header(page, long_columns, orders={}, subject="profiles"))


def _with_species(header: Header) -> Header:
    """The header with the columns of single species too, if it has any.

    If the user has chosen one species' density, the table is of that species alone. Its
    correlations are then those of that species with itself, and not those of all cells.
    """
    cells = _as_written(header.cells)
    species = table_species(cells)
    if not species:
        return header
    densities = [cells[header.index[role]] for role in roles_of("rho", header.index)]
    of_species = {f"rho_{a}".casefold() for a in species}
    chosen = [cell for cell in densities if cell.casefold() in of_species]
    if chosen and len(densities) > 1:
        raise InputError(
            f"{header.page.source}: {chosen[0]!r} is the density of one species, and several "
            "densities would be averaged as replicates. Give one, or leave --density out for all "
            "cells together."
        )
    if chosen:
        _, _, own = chosen[0].partition("_")
        names = {name: f"{name}_{own}_{own}" for name in DIRECTIONS if name in header.columns}
    else:
        names = {name: name for name in species_columns(cells)}
    names |= {f"{role}_err": f"{name}_err" for role, name in names.items()}
    return _with_roles(header, names)


def _as_written(names: list[str]) -> list[str]:
    """The names with the underscores back that a user has made spaces, dashes or dots."""
    return [re.sub(r"[\s.-]+", "_", name) for name in names]


def _with_roles(header: Header, names: dict[str, str]) -> Header:
    """The header in which each of these roles has the column of that name, or else none.

    A role that had only guessed at such a column loses it, as rho_err does that of a species "se".
    """
    exact = {cell: place for place, cell in enumerate(_as_written(header.cells))}
    caseless = {cell.casefold(): place for cell, place in exact.items()}
    given = {header.index[role] for role in header.index if header.columns[role].given}
    places = {}
    for role, name in names.items():
        place = exact.get(name, caseless.get(name.casefold()))
        if place is not None and place not in given:
            places[role] = place
    others = {
        role: place
        for role, place in header.index.items()
        if role not in names and place not in places.values()
    }
    columns = {role: Column((name,), required=False) for role, name in names.items()}
    return replace(header, columns={**header.columns, **columns}, index=others | places)
