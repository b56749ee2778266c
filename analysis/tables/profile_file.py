"""Profile tables, from a user's file or a saved result."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import hydro
from analysis.tables.frames import CORRELATIONS, checked_profiles
from analysis.tables.names import Column, key, known_unit, split_unit
from analysis.tables.reader import Table, read_table
from analysis.tables.scales import SCALES
from hydro.errors import HydroWarning, InputError
from hydro.io.files import PathLike
from hydro.model.result import result_geometry

_DENSITY = ("rho", "ρ", "density")
_ERROR_ENDINGS = ("err", "error", "sem", "se", "stderr")
_HDF5 = b"\x89HDF"


def read_profiles(
    path: PathLike,
    *,
    t: str | None = None,
    x: str | None = None,
    density: str | None = None,
    density_err: str | None = None,
    correlation: str | None = None,
    correlation_err: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    need_correlation: bool = False,
) -> pd.DataFrame:
    """The profiles in a CSV, TSV or xlsx table, or in a saved result, sorted by t and x.

    The columns are t, x, rho and, where the file has them, C or C0, C1, C2 and the standard
    errors rho_err, C_err and so on. The keywords give the file's own names for them. t = inf is a
    steady state. `decimal` is "point" or "comma", for a file that leaves it open.

    `attrs` holds `x_unit`, `t_unit`, `lattice_step` and `geometry` ("planar" or "radial"), each
    None unless the file states it.
    """
    if is_result(path):
        return result_profiles(hydro.open_result(path))
    columns = {
        "t": Column(("t", "time"), t, "--t", infinite=True),
        "x": Column(("x", "r", "position", "distance", "radius"), x, "--x"),
        "rho": Column(_DENSITY, density, "--density"),
        "rho_err": _error_column(_DENSITY, density, density_err, "--density-err"),
        "C": Column(("C", "correlation"), correlation, "--correlation", required=False),
        "C_err": _error_column(
            ("C", "correlation"), correlation, correlation_err, "--correlation-err"
        ),
        "lattice_step": Column(("lattice_step",), required=False),
        "x_unit": Column(("x_unit",), required=False, numeric=False),
        "t_unit": Column(("t_unit",), required=False, numeric=False),
        "geometry": Column(("geometry",), required=False, numeric=False),
    }
    for name in CORRELATIONS[1:] if correlation is None else ():
        columns[name] = Column((name,), required=False)
        columns[f"{name}_err"] = _error_column((name,), None, None, None)
    table = read_table(path, columns, subject="profiles", sheet=sheet, decimal=decimal)
    if need_correlation and table.columns.keys().isdisjoint(CORRELATIONS):
        raise InputError(
            f"{table.source}, line {table.header_line}: the table has no column of correlations, "
            "'C' or 'C0', 'C1', 'C2'. If it has one under another name, give --correlation."
        )
    frame = pd.DataFrame(table.columns, table.lines).drop(columns=list(SCALES), errors="ignore")
    frame.attrs.update(_scales(table))
    return checked_profiles(frame, row=f"{table.source}, line")


def result_profiles(result: xr.Dataset) -> pd.DataFrame:
    """A result's profiles, with the same `attrs` as a table's."""
    frame = hydro.profiles(result).dropna(axis="columns", how="all")
    geometry = "radial" if isinstance(result_geometry(result), hydro.Radial) else "planar"
    frame.attrs.update(lattice_step=1.0, x_unit="lattice step", t_unit="attempt", geometry=geometry)
    return frame


def is_result(path: PathLike) -> bool:
    try:
        with open(path, "rb") as stream:
            return Path(path).suffix.lower() == ".nc" or (
                stream.seekable() and stream.read(4) == _HDF5
            )
    except OSError:
        return False


def _error_column(
    usual: tuple[str, ...], renamed: str | None, given: str | None, flag: str | None
) -> Column:
    """The error of a renamed column goes by that column's name: rho_err belongs to rho alone."""
    stems = usual if renamed is None or key(renamed) in map(key, usual) else (renamed,)
    names = tuple(f"{stem}_{ending}" for stem in stems for ending in _ERROR_ENDINGS)
    return Column(names, given, flag, required=False)


def _scales(table: Table) -> dict[str, Any]:
    """What the header says, or the columns that `hydro measure` adds."""
    stated = {}
    for role in table.columns.keys() & SCALES:
        values = table.columns[role].tolist()
        other = next((row for row, value in enumerate(values) if value != values[0]), None)
        if other is not None:
            raise InputError(
                f"{table.place(other)}: {table.names[role]!r} differs from that on line "
                f"{table.lines[0]}. Give all rows on the same scale."
            )
        stated[role] = values[0]
    geometry = key(stated.get("geometry", ""))
    if geometry not in ("planar", "radial"):
        if geometry:
            warnings.warn(
                f"{table.source}: the geometry {stated['geometry'][:40]!r} is neither planar nor "
                "radial, and is ignored. Write one of the two there.",
                HydroWarning,
                stacklevel=3,
            )
        radial = key(split_unit(table.names["x"])[0]) in ("r", "radius")
        geometry = "radial" if radial else ""
    return {
        "lattice_step": stated.get("lattice_step"),
        "x_unit": known_unit(stated.get("x_unit", "")) or table.units["x"],
        "t_unit": known_unit(stated.get("t_unit", "")) or table.units["t"],
        "geometry": geometry or None,
    }
