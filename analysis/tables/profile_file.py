"""Profile tables, from a user's file or a saved result.

A profile table gives the density rho, and perhaps the correlation C of neighbouring sites, against
time t and position x. A result is a solver's own output, saved as NetCDF. Its units are the lattice
step and the attempt, the time in which a cell tries once to jump.

`read_profiles` finds the tables in a file, reads each into a `Table`, checks them, and joins them
into one DataFrame. A `Table` keeps its `columns`, and the file's `names` for them, by role: "t",
"x", "rho" and so on. Roles such as "replicate 0" are the columns that say to which repeat of the
experiment a row belongs.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from math import isclose
from typing import Any

import pandas as pd
import xarray as xr

import hydro
from analysis.tables.arguments import refuse_arrays
from analysis.tables.body import SUMMARIES, SUMMARY
from analysis.tables.frames import CORRELATIONS, checked_profiles, field_columns
from analysis.tables.header import Header
from analysis.tables.header_faults import ambiguous_columns
from analysis.tables.long_form import long_form
from analysis.tables.names import base_role, key, listed, roles_of
from analysis.tables.pooling import check_pooling, row_labels
from analysis.tables.profile_columns import locate, wanted_columns
from analysis.tables.reader import check_length, read_table
from analysis.tables.replicates import replicate_columns
from analysis.tables.report import account
from analysis.tables.sources import Given, check_times, find_tables, open_pages, set_times
from analysis.tables.species import table_species
from analysis.tables.stated import stated_scales
from analysis.tables.table import Table
from analysis.tables.units import named_unit
from analysis.tables.wide import LAYOUTS
from hydro.errors import InputError
from hydro.io.files import PathLike, require_path
from hydro.io.sheets import sheets
from hydro.lattice.grid import FULL_AND_EMPTY, KIND_NAMES, SINK, SOURCE
from hydro.model.result import result_geometry, result_lattice, result_rule
from hydro.validation import checked, choice

#: The first bytes of an HDF5 file, which a saved result is.
_HDF5 = b"\x89HDF"
#: HDF5 files of other programs, which are refused by name.
_FOREIGN = (".ims", ".h5", ".hdf5", ".h5ad", ".mat")


def read_profiles(
    path: PathLike,
    *,
    t: Given = None,
    x: Given = None,
    density: Given = None,
    density_err: str | None = None,
    correlation: str | None = None,
    correlation_err: str | None = None,
    sheet: Given = None,
    decimal: str | None = None,
    need_correlation: bool = False,
    replicate: Given = None,
    pool: Given = None,
    times: Sequence[float] | None = None,
    wide: str | None = None,
    length_unit: str | None = None,
    time_unit: str | None = None,
    encoding: str | None = None,
    max_rows: int | None = None,
) -> pd.DataFrame:
    """Read the profiles in a CSV, TSV or xlsx table, or in a saved result.

    Parameters
    ----------
    path : path
        A long table, with a row for each time and position, or a wide one, with a column for each
        time or for each position.
    t, x, density, density_err, correlation, correlation_err : str, optional
        The columns' names, or their numbers from 1, where the names are not the usual ones. A list
        of densities gives replicates. Lists of x and density give tables that stand side by side.
    sheet : str or list of str, optional
        The sheets of a workbook.
    decimal : {"point", "comma"}, optional
        The decimal mark, where the numbers leave it open.
    need_correlation : bool
        Refuse a table that has no correlations.
    replicate : str or list of str, optional
        The columns that tell replicates apart, if not "replicate" or "well".
    pool : str or list of str, optional
        Columns that seem to separate samples, but do not.
    times : list of float, optional
        One time for each sheet or table that has none of its own.
    wide : {"times", "positions"}, optional
        What the columns of a wide table are, where its header does not say.
    length_unit, time_unit : str, optional
        The units of x and t, such as "um" and "h", where the file states none.
    encoding : str, optional
        A code page that cannot be guessed, such as "cp1251".
    max_rows : int, optional
        Refuse a longer text before parsing it. The default is also the most: 5,000,000.

    Returns
    -------
    pandas.DataFrame
        One row for each t and x, sorted, in the file's units; t = inf is a steady state. The
        columns are t, x, rho and, where the file has them, C or C0 to C3 and the standard errors
        rho_err, C_err and so on. Replicates give rho as their mean and rho_err as its standard
        error, and stay as rho_rep1, rho_rep2, ... A result with several species, or its table,
        also gives their columns, such as rho_red and C0_red_green. `attrs` holds `x_unit`,
        `t_unit`, `lattice`, `lattice_step` and `geometry`, each None unless known, and `read`, the
        account of the columns and rows that were taken.

    Raises
    ------
    InputError
        If the file is ambiguous, faulty or too large. The message names the line and the remedy.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "wide.csv")
    ...     _ = path.write_text("Position,0 h,12 h\\n25,0.9,0.7\\n75,0,0.2\\n")
    ...     table = read_profiles(path)
    >>> table["rho"].tolist(), table.attrs["t_unit"]
    ([0.9, 0.0, 0.7, 0.2], 'h')
    """
    refuse_arrays(sheet=sheet, decimal=decimal, wide=wide, need_correlation=need_correlation)
    times = None if times is None else checked("times", times, list[Any])
    checked("length_unit", length_unit, str | None)
    checked("time_unit", time_unit, str | None)
    checked("density_err", density_err, str | None)
    checked("correlation", correlation, str | None)
    checked("correlation_err", correlation_err, str | None)
    checked("max_rows", max_rows, float | None)
    if is_result(path):
        if times is not None:
            raise InputError(f"{path} is a result, which has its own times. Leave out --times.")
        # These two calls only refuse a unit that contradicts the result's own.
        named_unit("x", "lattice step", length_unit, str(path))
        named_unit("t", "attempt", time_unit, str(path))
        return result_profiles(hydro.open_result(path))
    # A page is one sheet, or a whole text. It may hold several tables side by side.
    pages = open_pages(path, sheets(path, encoding), sheet)
    wanted = wanted_columns(
        pages, t, x, density, density_err, correlation, correlation_err, replicate
    )
    across = LAYOUTS[choice("wide", wide, LAYOUTS)] if wide else None
    find_headers = partial(locate, tables=wanted, times_given=times is not None, across=across)
    headers = find_tables(pages, find_headers, chosen=bool(sheet), times=len(times or []))
    check_times(times, len(headers))

    tables = [_read_long(header, decimal, max_rows, need_correlation) for header in headers]
    set_times(tables, times or [None] * len(tables), alone=False)
    scales = [stated_scales(table, length_unit, time_unit) for table in tables]
    for table, own_scales in zip(tables, scales, strict=True):
        if own_scales != scales[0]:
            raise InputError(
                f"{table.source} and {tables[0].source} differ in their units, lattice or "
                "geometry. Give tables on one scale."
            )
        # The labels of replicates are cleaned first, since `check_pooling` groups the rows by them.
        # It refuses a column that was not read, if that seems to separate further samples.
        _leave_out_averages(table)
        _ignore_sparse_labels(table)
        _ignore_repeated_names(table)
        check_pooling(table, listed(pool))

    frame = _join(tables, scales[0])
    if count := len(replicate_columns(frame)):
        note = f"rho is the mean of {count} replicates, and rho_err its standard error."
        tables[-1].notes.append(note)
    if species := table_species(frame.columns):
        note = f"rho and C are of all cells together. Read too: the species {', '.join(species)}."
        tables[-1].notes.append(note)
    frame.attrs["read"] = [account(table) for table in tables]
    return frame


def result_profiles(result: xr.Dataset) -> pd.DataFrame:
    """A result's profiles, with the same `attrs` as a table's.

    If it has `unusual_boundaries`, the attribute `boundaries` says so. If its rule prefers a
    direction, so does `drift`.
    """
    frame = hydro.profiles(result).dropna(axis="columns", how="all")
    geometry = "radial" if isinstance(result_geometry(result), hydro.Radial) else "planar"
    frame.attrs.update(lattice_step=1.0, x_unit="lattice step", t_unit="attempt", geometry=geometry)
    frame.attrs["lattice"] = result_lattice(result).name
    if boundaries := unusual_boundaries(result):
        frame.attrs["boundaries"] = boundaries
    if not result_rule(result).model.is_isotropic:
        frame.attrs["drift"] = True
    return frame


def unusual_boundaries(result: xr.Dataset) -> str | None:
    """Words for a result's boundaries, unless they are walls, full sources and empty sinks."""
    geometry = result_geometry(result)
    if isinstance(geometry, hydro.Cylinder) and geometry.periodic_ends:
        return "periodic ends"
    density = geometry.reservoirs.total_density
    unusual = [
        f"a {KIND_NAMES[kind]} at the density {density[kind]:g}"
        for kind in (SOURCE, SINK)
        if not isclose(density[kind], FULL_AND_EMPTY.total_density[kind])
    ]
    return " and ".join(unusual) or None


def is_result(path: PathLike) -> bool:
    """Whether this file is a saved result, rather than a table."""
    suffix = require_path(path).suffix.lower()
    try:
        with open(path, "rb") as stream:
            # What is read from a pipe would be lost to the reader of tables.
            is_hdf5 = stream.seekable() and stream.read(len(_HDF5)) == _HDF5
    except OSError:
        return False
    return suffix == ".nc" or (is_hdf5 and suffix not in _FOREIGN)


def _read_long(
    header: Header, decimal: str | None, max_rows: int | None, need_correlation: bool
) -> Table:
    """The table below this header, with one density in each row."""
    check_length(header, max_rows, values_a_row=len(roles_of("rho", header.index)))
    table = read_table(header, decimal)
    if need_correlation and table.columns.keys().isdisjoint(CORRELATIONS):
        raise InputError(
            f"{table.source}, line {header.line}: the table has no column of correlations, "
            "'C' or 'C0', 'C1', 'C2'. If it has one under another name, give --correlation."
        )
    return long_form(table, decimal)


def _leave_out_averages(table: Table) -> None:
    """Drop the rows of a replicate named Mean or SD, which is a summary of the others."""
    for role in roles_of("replicate", table.names):
        labels = pd.Series(table.columns[role])
        is_summary = labels.isin([name for name in labels.unique() if key(name) in SUMMARIES])
        if not is_summary.all():
            table.leave_out(is_summary.to_numpy(), SUMMARY)


def _ignore_sparse_labels(table: Table) -> None:
    """Drop a column such as Well that is filled in here and there, if no rows need it to differ."""
    for role in roles_of("replicate", table.names):
        is_chosen = bool(table.header.columns[role].given)
        has_empty_cells = (table.columns[role] == "").any()
        if has_empty_cells and not is_chosen and not _repeats_points(table):
            table.ignore(role, "some of its cells are empty, and no time and position is repeated.")


def _ignore_repeated_names(table: Table) -> None:
    """Warn of optional columns that were not read because they share a name, such as rep.

    That leaves open which is meant. It is refused only if rows need one to tell them apart.
    """
    header = table.header
    for role, column in header.columns.items():
        if not column.may_repeat or role in header.index:
            continue
        found = column.matches(header.cells, taken=header.index.values())
        if len(found) < 2:
            continue
        if base_role(role) == "replicate" and _repeats_points(table):
            where = f"{table.source}, line {header.line}"
            raise ambiguous_columns(where, found, header.cells, above=[], column=column)
        for place in found:
            table.unused.pop(place, None)
        table.warn(
            f"the {len(found)} columns named {header.name(found[0])!r} are ignored. To have one "
            "of them read, rename the others."
        )


def _repeats_points(table: Table) -> bool:
    """Whether two rows have the same time and position."""
    points = pd.DataFrame({"t": table.columns["t"], "x": table.columns["x"]})
    return bool(points.duplicated().any())


def _join(tables: list[Table], scales: dict[str, Any]) -> pd.DataFrame:
    """One checked profile table, with its replicates averaged and the `scales` as its `attrs`.

    Rows are of different replicates if their labels differ, or if they come from different tables
    that share a time.
    """
    parts = []
    for number, table in enumerate(tables):
        fields, errors = field_columns(table.columns)
        part = pd.DataFrame({name: table.columns[name] for name in ("t", "x", *fields, *errors)})
        part = part.join(row_labels(table))
        part["table"] = number
        parts.append(part.set_index(table.lines))  # so that messages give a row's line
    rows = pd.concat(parts)
    # Count the tables anew for each time, so that the first of every time is the same replicate.
    rows["table"] = rows.groupby("t")["table"].rank("dense").to_numpy()
    labels = ["table", *roles_of("replicate", rows.columns)]
    rows["replicate"] = rows.groupby(labels, sort=False, dropna=False).ngroup().to_numpy()
    rows.attrs = scales
    distinct_sources = dict.fromkeys(table.source for table in tables)
    return checked_profiles(rows, gaps=True, row=f"{' or '.join(distinct_sources)}, line")
