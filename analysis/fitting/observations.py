"""A user's profile table, brought to lattice steps and fractions of a full lattice."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from functools import cached_property
from math import isclose, log
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from analysis.tables import checked_profiles, mean_correlation, read_profiles, result_profiles
from analysis.tables.names import UNITS, plural
from analysis.tables.scales import lattice_step, table_scales
from analysis.tables.units import area_unit
from hydro.errors import InputError, warn
from hydro.io.files import PathLike
from hydro.lattice.catalogue import TRIANGULAR, as_lattice
from hydro.lattice.lattice import Lattice
from hydro.validation import Positive, checked

MAX_ROWS, MAX_TIMES = 1_000_000, 2000
#: A table whose densities all lie below this is probably in cells per unit area.
_DILUTE = 0.02
#: No noise takes a density to so many times that of a full lattice.
_OVERFULL = 3

Profiles: TypeAlias = pd.DataFrame | xr.Dataset | PathLike


@dataclass(frozen=True, eq=False)
class Observations:
    """`rows` are sorted by t and x, and hold t, x, rho and perhaps rho_err, C and C_err.

    x is in lattice steps and rho a fraction of `capacity`. `age` is the time since the start,
    still in the table's unit. Each row stands for the interval from `low` to `high`.
    """

    rows: pd.DataFrame
    step: float
    capacity: float | None
    scales: dict[str, Any]
    lattice: Lattice

    @cached_property
    def first(self) -> pd.DataFrame:
        """The profile that the model starts from; empty for an invasion from a source."""
        return self.rows[self.rows["age"] == 0]

    @cached_property
    def later(self) -> pd.DataFrame:
        """The rows that are fitted."""
        return self.rows[self.rows["age"] > 0]

    @cached_property
    def ages(self) -> np.ndarray:
        """Those of the later rows."""
        return np.unique(self.later["age"])

    @cached_property
    def usual_error(self) -> float:
        """The upper quartile of the later rows' stated errors; 0 if they state none."""
        errors = np.asarray(self.later.get("rho_err", 0.0))
        return float(np.quantile(errors[errors > 0], 0.75)) if errors.any() else 0.0

    @cached_property
    def weights(self) -> np.ndarray:
        """(usual error / σ)² of the later rows, with σ no less than the usual error.

        Stated errors are small where few cells happened to be counted, and nil ahead of a front.
        Taken as they are, they would pull the fit towards low counts.
        """
        if not self.usual_error:
            return np.ones(len(self.later))
        return np.maximum(self.later["rho_err"].to_numpy() / self.usual_error, 1.0) ** -2


def bin_sizes(rows: pd.DataFrame, power: int) -> np.ndarray:
    """The number of sites in each row's bin, up to a factor, if it grows as this power of x."""
    return ((rows["high"] - rows["low"]) * (rows["x"].abs() + 0.5) ** power).to_numpy()


def as_table(table: Profiles) -> pd.DataFrame:
    if isinstance(table, xr.Dataset):
        table = result_profiles(table)
    elif isinstance(table, str | os.PathLike):
        table = read_profiles(table, max_rows=MAX_ROWS)
    elif not isinstance(table, pd.DataFrame):
        raise InputError("Give the profiles as a pandas table, a result or a file's name.")
    if len(table) > MAX_ROWS:
        raise InputError(f"The table is past the limit of {MAX_ROWS:,} rows. Use wider bins.")
    return table


def own_lattice(table: pd.DataFrame) -> Lattice | None:
    """The lattice that a table was measured or solved on, if it shows that.

    Triangular results name none, but have their three directions of C and rows whole columns apart.
    """
    if (name := table_scales(table)["lattice"]) is not None:
        return as_lattice(name)
    if _directions(table) != len(TRIANGULAR.bonds):
        return None
    gaps = np.diff(np.unique(checked_profiles(table)["x"])) / column_distance(TRIANGULAR)
    return TRIANGULAR if gaps.size and np.allclose(gaps, gaps.round(), 0, 1e-4) else None


def _directions(table: pd.DataFrame) -> int:
    return sum(bool(re.fullmatch(r"C\d", str(name))) for name in table)


def column_distance(lattice: Lattice) -> float:
    """In lattice steps, along a cylinder."""
    return lattice.frame("perpendicular").pitch[0]


def observe(
    table: pd.DataFrame, start: str, capacity: float | None, step: float | None, lattice: Lattice
) -> Observations:
    scales = table_scales(table)
    rows = checked_profiles(table)
    if (count := _directions(rows)) not in (0, len(lattice.bonds)):
        warn(
            f"The table has {count} directions of C, and the {lattice} lattice "
            f"{len(lattice.bonds)}. If the table comes from another, name that with --lattice."
        )
    rows = rows.assign(**mean_correlation(rows)).filter(["t", "x", "rho", "rho_err", "C", "C_err"])
    rows = _timed(rows, start)
    if capacity is not None:
        capacity = _converted_capacity(capacity, table, float(rows["rho"].max()))
    step, capacity = _step(scales, capacity, step, lattice)
    rows["x"] /= step
    rows[rows.columns.intersection(["rho", "rho_err"])] /= capacity or 1.0
    _check_densities(rows, capacity)
    edges = [_edges(x.to_numpy()) for _, x in rows.groupby("t")["x"]]
    rows["low"] = np.concatenate([edge[:-1] for edge in edges])
    rows["high"] = np.concatenate([edge[1:] for edge in edges])
    return Observations(rows, step, capacity, scales, lattice)


def _timed(rows: pd.DataFrame, start: str) -> pd.DataFrame:
    steady = np.isinf(rows["t"])
    if steady.any() and not steady.all():
        warn("The steady state (t = inf) holds no time scale, and is left out of the fit.")
    rows = rows[~steady]
    if start == "source":
        if (rows[["t", "x"]] < 0).any(axis=None):
            raise InputError(
                "--start source puts the source at x = 0 and t = 0, and the table has a negative "
                "x or t. Measure both from there."
            )
        rows = rows[(rows["t"] > 0) & (rows["x"] > 0)]
    rows = rows.assign(age=rows["t"] - (rows["t"].min() if start == "data" else 0.0))
    if not (rows["age"] > 0).any():
        raise InputError(
            "The table has no profile at a finite time after the start, so it shows no motion. "
            "Give two or more times, or --start source for an invasion that began at t = 0."
        )
    if (times := rows["t"].nunique()) > MAX_TIMES:
        raise InputError(f"{times:,} times are past the limit of {MAX_TIMES:,}. Keep fewer.")
    return rows.reset_index(drop=True)


def _converted_capacity(capacity: float, table: pd.DataFrame, densest: float) -> float:
    """The reader converts cells per mm² to the unit of x. The capacity may be in either unit.

    It is taken to be in the file's unit if the `densest` row is an unlikely share of it in the
    unit of x, and nearer to a full lattice in the file's.
    """
    capacity = checked("capacity", capacity, Positive)
    columns = [column for entry in table.attrs.get("read", ()) for column in entry["columns"]]
    own = next((area_unit(column["name"]) for column in columns if column["role"] == "rho"), None)
    wanted = table.attrs.get("x_unit")
    own_size = UNITS["x"].get(own or "")
    wanted_size = UNITS["x"].get(wanted or "")
    if not (own_size and wanted_size) or _DILUTE <= densest / capacity <= _OVERFULL:
        return capacity
    converted = capacity * (wanted_size / own_size) ** 2
    if densest <= 0 or abs(log(densest / converted)) >= abs(log(densest / capacity)):
        return capacity
    warn(
        f"--capacity {capacity:g} is taken to be per {own}², as the file's densities are. That is "
        f"{converted:g} per {wanted}²."
    )
    return converted


def _step(
    scales: dict[str, Any], capacity: float | None, step: float | None, lattice: Lattice
) -> tuple[float, float | None]:
    """The lattice step, and what to divide the densities by."""
    given = lattice_step(step, capacity, lattice)
    own = scales["lattice_step"]
    if own is not None:
        own = checked("lattice_step", own, Positive)
        if given is not None and not isclose(given, own, rel_tol=1e-3):
            raise InputError(
                f"The table's densities are already fractions of a lattice of step {own:.4g}, but "
                f"--capacity or --step makes it {given:.4g}. Leave that flag out, or measure again."
            )
        return own, None
    if given is None and scales["x_unit"] not in (None, "lattice step"):
        raise InputError(
            f"The table's x is in {plural(scales['x_unit'])}, so it needs a lattice. Give "
            "--capacity, the cells per unit area (or volume) of a full lattice, or, if the "
            "densities are fractions already, --step, the distance between its cells."
        )
    if given is None:
        scales["x_unit"] = "lattice step"
    return given or 1.0, None if capacity is None else float(capacity)


def _check_densities(rows: pd.DataFrame, capacity: float | None) -> None:
    rho = rows["rho"]
    remedy = (
        f"Check that --capacity {capacity:g} is in the unit of the densities."
        if capacity
        else "If the densities are cells per unit area, give --capacity, that of a full layer."
    )
    if rho.max() <= 0:
        raise InputError("The table holds no cells: no density is above 0. Check --density.")
    if rho.min() < -0.5 or rho.max() > _OVERFULL or (rho > 1.25).mean() > 0.1:
        raise InputError(
            f"The densities run from {rho.min():.3g} to {rho.max():.3g} of a full lattice, and "
            f"the model's from 0 to 1. {remedy}"
        )
    if rho.max() < _DILUTE:
        warn(f"No density is above {rho.max():.2g} of a full lattice. {remedy}")
    elif (over := (rho > 1.02).sum() / (rho > 0).sum()) > 0.1:
        warn(f"{over:.0%} of the densities exceed a full lattice, as the model's cannot. {remedy}")


def _edges(x: np.ndarray) -> np.ndarray:
    """Halfway between the positions, and half a bin beyond the outer ones, where a row may lack."""
    if len(x) == 1:
        return x + np.array([-0.5, 0.5])
    gaps = np.diff(x)
    return np.concatenate(
        [[x[0] - gaps[:4].min() / 2], x[:-1] + gaps / 2, [x[-1] + gaps[-4:].min() / 2]]
    )
