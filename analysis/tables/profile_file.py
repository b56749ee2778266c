"""Profile tables, from a user's file or a saved result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import hydro
from analysis.tables import profile_columns
from analysis.tables.arguments import refuse_arrays
from analysis.tables.body import SUMMARIES, SUMMARY
from analysis.tables.frames import CORRELATIONS, ERRORS, FIELDS, checked_profiles
from analysis.tables.header import ambiguous_columns
from analysis.tables.names import key, listed
from analysis.tables.pooling import check_pooling, row_labels
from analysis.tables.reader import Table, check_length, read_table
from analysis.tables.replicates import replicate_columns
from analysis.tables.report import account
from analysis.tables.sources import Given, check_times, find_tables, open_pages, set_times
from analysis.tables.stated import stated_scales
from analysis.tables.units import named_unit
from analysis.tables.wide import LAYOUTS, WideHeader, lengthen
from hydro.errors import InputError
from hydro.io.files import PathLike, require_path
from hydro.io.sheets import sheets
from hydro.model.result import result_geometry, result_lattice
from hydro.validation import checked, choice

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
        error, and stay as rho_rep1, rho_rep2, ... `attrs` holds `x_unit`, `t_unit`, `lattice`,
        `lattice_step` and `geometry`, each None unless known, and `read`, the account of the
        columns and rows that were taken.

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
        named_unit("x", "lattice step", length_unit, str(path))
        named_unit("t", "attempt", time_unit, str(path))
        return result_profiles(hydro.open_result(path))
    pages = open_pages(path, sheets(path, encoding), sheet)
    blocks = profile_columns.wanted(
        pages, t, x, density, density_err, correlation, correlation_err, replicate
    )
    across = wide and LAYOUTS[choice("wide", wide, LAYOUTS)]
    locate = partial(profile_columns.locate, blocks=blocks, timed=times is not None, across=across)
    headers = find_tables(pages, locate, bool(sheet), 0 if times is None else len(times))
    check_times(times, len(headers))
    tables = []
    for header in headers:
        check_length(header, max_rows, sum(role.split()[0] == "rho" for role in header.index))
        table = read_table(header, decimal)
        if need_correlation and table.columns.keys().isdisjoint(CORRELATIONS):
            raise InputError(
                f"{table.source}, line {header.line}: the table has no column of correlations, "
                "'C' or 'C0', 'C1', 'C2'. If it has one under another name, give --correlation."
            )
        tables.append(_as_long(table, decimal))
    set_times(tables, [None] * len(tables) if times is None else list(times), alone=False)
    scales = [stated_scales(table, length_unit, time_unit) for table in tables]
    for table, own in zip(tables, scales, strict=True):
        if own != scales[0]:
            raise InputError(
                f"{table.source} and {tables[0].source} differ in their units, lattice or "
                "geometry. Give tables on one scale."
            )
        _leave_out_averages(table)
        _ignore_sparse_labels(table)
        _ignore_repeated_names(table)
        check_pooling(table, listed(pool))
    frame = _join(tables, scales[0])
    frame.attrs["read"] = [account(table) for table in tables]
    if count := len(replicate_columns(frame)):
        note = f"rho is the mean of {count} replicates, and rho_err its standard error."
        frame.attrs["read"][-1]["notes"].append(note)
    return frame


def result_profiles(result: xr.Dataset) -> pd.DataFrame:
    """A result's profiles, with the same `attrs` as a table's."""
    frame = hydro.profiles(result).dropna(axis="columns", how="all")
    geometry = "radial" if isinstance(result_geometry(result), hydro.Radial) else "planar"
    frame.attrs.update(lattice_step=1.0, x_unit="lattice step", t_unit="attempt", geometry=geometry)
    frame.attrs["lattice"] = result_lattice(result).name
    return frame


def is_result(path: PathLike) -> bool:
    """Whether this file is a saved result, rather than a table."""
    suffix = require_path(path).suffix.lower()
    try:
        with open(path, "rb") as stream:
            marked = stream.seekable() and stream.read(4) == _HDF5
    except OSError:
        return False
    return suffix == ".nc" or (marked and suffix not in _FOREIGN)


def _as_long(table: Table, decimal: str | None) -> Table:
    """One density in each row. What columns of replicates share stays with the first of them."""
    if isinstance(table.header, WideHeader):
        return lengthen(table, table.header, decimal)
    roles = [role for role in table.columns if role.startswith("rho ")]
    if not roles:
        return table
    rho = np.column_stack([table.columns.pop(role) for role in roles])
    count = np.count_nonzero(~np.isnan(rho), axis=1)
    table.leave_out(count == 0, "without a density")
    rho = rho[count > 0]
    count = count[count > 0]
    row, column = np.nonzero(~np.isnan(rho))
    columns = {role: values[row] for role, values in table.columns.items()}
    for name in columns.keys() & {*CORRELATIONS, *ERRORS[1:]}:
        columns[name][1:][np.diff(row) == 0] = np.nan
    if "rho_err" in columns:  # it is the error of the mean
        columns["rho_err"] *= np.sqrt(count[row])
    columns |= {"rho": rho[row, column], "replicate column": column}
    others = {k: (labels, codes[row]) for k, (labels, codes) in table.others.items()}
    return replace(table, lines=table.lines[row], columns=columns, others=others)


def _leave_out_averages(table: Table) -> None:
    """A replicate named Mean or SD is a summary of the others."""
    for role in [role for role in table.names if role.startswith("replicate")]:
        labels = pd.Series(table.columns[role])
        summary = labels.isin([name for name in labels.unique() if key(name) in SUMMARIES])
        if not summary.all():
            table.leave_out(summary.to_numpy(), SUMMARY)


def _ignore_sparse_labels(table: Table) -> None:
    """A column such as Well may be filled in here and there, if no rows need it to differ."""
    for role in [role for role in table.names if role.startswith("replicate")]:
        if table.header.columns[role].given or (table.columns[role] != "").all():
            continue
        if not _repeats_points(table):
            table.ignore(role, "some of its cells are empty, and no time and position is repeated.")


def _ignore_repeated_names(table: Table) -> None:
    """Two columns named rep leave open which is meant, but that matters only if rows need one."""
    header = table.header
    for role, column in header.columns.items():
        found = column.matches(header.cells, header.index.values())
        if not column.may_repeat or role in header.index or len(found) < 2:
            continue
        if role.startswith("replicate") and _repeats_points(table):
            place = f"{table.source}, line {header.line}"
            raise ambiguous_columns(place, found, header.cells, [], column)
        table.others = {k: other for k, other in table.others.items() if k not in found}
        table.warn(
            f"the {len(found)} columns named {header.name(found[0])!r} are ignored. To have one "
            "of them read, rename the others."
        )


def _repeats_points(table: Table) -> bool:
    return bool(pd.DataFrame({name: table.columns[name] for name in "tx"}).duplicated().any())


def _join(tables: list[Table], scales: dict[str, Any]) -> pd.DataFrame:
    """Tables that share a time are replicates, as files of positions are."""
    parts: list[pd.DataFrame] = []
    for table in tables:
        names = [name for name in ("t", "x", *FIELDS, *ERRORS) if name in table.columns]
        part = pd.DataFrame({name: table.columns[name] for name in names})
        parts.append(part.join(row_labels(table)).set_index(table.lines).assign(table=len(parts)))
    rows = pd.concat(parts)
    rows["table"] = rows.groupby("t")["table"].rank("dense").to_numpy()
    labels = ["table", *(name for name in rows if name.startswith("replicate"))]
    rows["replicate"] = rows.groupby(labels, sort=False, dropna=False).ngroup().to_numpy()
    rows.attrs = scales
    source = " or ".join(dict.fromkeys(table.source for table in tables))
    return checked_profiles(rows, gaps=True, row=f"{source}, line")
