"""Profile tables, from a user's file or a saved result."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

import hydro
from analysis.tables.names import Column, key, known_unit
from analysis.tables.reader import Table, read_table
from hydro.model.errors import InputError
from hydro.model.files import PathLike

CORRELATIONS = ("C", "C0", "C1", "C2")
FIELDS = ("rho", *CORRELATIONS)
LATTICE_UNITS = {"x_unit": "lattice step", "t_unit": "attempt", "lattice_step": 1.0}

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

    `attrs` holds `x_unit`, `t_unit` and `lattice_step`, each None unless the file states it.
    """
    if _is_result(path):
        frame = hydro.profiles(hydro.open_result(path))
        frame.attrs.update(LATTICE_UNITS)
        return frame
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
    }
    for name in CORRELATIONS[1:] if correlation is None else ():
        columns[name] = Column((name,), required=False)
        columns[f"{name}_err"] = _error_column((name,), None, None, None)
    table = read_table(path, columns, subject="profiles", sheet=sheet, decimal=decimal)
    fields = [name for name in FIELDS if name in table.columns]
    errors = [f"{name}_err" for name in fields if f"{name}_err" in table.columns]
    if need_correlation and fields == ["rho"]:
        raise InputError(
            f"{table.source}, line {table.header_line}: the table has no column of correlations, "
            "'C' or 'C0', 'C1', 'C2'. If it has one under another name, give --correlation."
        )
    _refuse_negative(table, errors)
    order = _order(table)
    frame = pd.DataFrame({n: table.columns[n][order] for n in ["t", "x", *fields, *errors]})
    frame.attrs.update(_scales(table))
    return frame


def _is_result(path: PathLike) -> bool:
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


def _refuse_negative(table: Table, errors: list[str]) -> None:
    for role in errors:
        if (negative := table.columns[role] < 0).any():
            row = int(negative.argmax())
            raise InputError(
                f"{table.place(row)}: the error {table.columns[role][row]:g} under "
                f"{table.names[role]!r} is negative. Give standard errors, 0 or more."
            )


def _order(table: Table) -> np.ndarray:
    t, x = table.columns["t"], table.columns["x"]
    order = np.lexsort((x, t))
    earlier, later = order[:-1], order[1:]
    repeated = np.flatnonzero((t[earlier] == t[later]) & (x[earlier] == x[later]))
    if repeated.size:
        k = repeated[later[repeated].argmin()]
        raise InputError(
            f"{table.place(later[k])}: a duplicate of t = {t[later[k]]:g}, x = {x[later[k]]:g} on "
            f"line {table.lines[earlier[k]]}. Keep one row for each time and position, and "
            "average replicates first."
        )
    return order


def _scales(table: Table) -> dict[str, str | float | None]:
    """The units in the header, or those in the columns that `hydro measure` adds."""
    scales = {"x_unit": table.units["x"], "t_unit": table.units["t"], "lattice_step": None}
    for role in scales.keys() & table.columns.keys():
        values = table.columns[role]
        if (other := values != values[0]).any():
            raise InputError(
                f"{table.place(int(other.argmax()))}: {table.names[role]!r} differs from that on "
                f"line {table.lines[0]}. Give all rows on the same scale."
            )
        scales[role] = values[0].item() if role == "lattice_step" else known_unit(values[0])
    return {**scales}
