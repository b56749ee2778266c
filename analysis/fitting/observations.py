"""A user's profile table, brought to lattice steps and fractions of a full lattice.

A profile table has a row for each time t and position x, with the density rho and perhaps the bond
correlations C0, C1, ..., one for each direction of bond. Measured densities are often in cells per
unit area. The *capacity* is the density of a full lattice in that unit. Dividing by it gives the
model's ρ, between 0 and 1. It also fixes the lattice step, since a site holds one cell.

`observe` does the conversion, and refuses densities that cannot be fractions of a full lattice.
Times keep the table's unit.
"""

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
from analysis.tables.species import table_species
from analysis.tables.units import area_unit
from hydro.errors import InputError, warn
from hydro.io.files import PathLike
from hydro.lattice.catalogue import TRIANGULAR, as_lattice
from hydro.lattice.lattice import Lattice
from hydro.validation import Positive, checked

#: The most rows of a table, and the most times.
MAX_ROWS = 1_000_000
MAX_TIMES = 2000
#: Two lattice steps are the same if they differ by less than this fraction, as after rounding.
SAME_STEP = 1e-3
#: A table whose densities all lie below this is probably in cells per unit area.
_DILUTE = 0.02
#: No noise takes a density to so many times that of a full lattice, or so far below zero.
_OVERFULL = 3
_MOST_NEGATIVE = -0.5
#: Noise may take a few densities above a full lattice, but not more than this share of them.
_FEW = 0.1
#: If more than those few exceed this density, there is a warning.
_ABOVE_FULL = 1.02
#: If more than those few exceed this one, the table is refused.
_FAR_ABOVE_FULL = 1.25
#: The width of an outer bin is the least of so many distances between positions at that end.
_OUTER_GAPS = 4

Profiles: TypeAlias = pd.DataFrame | xr.Dataset | PathLike


@dataclass(frozen=True, eq=False)
class Observations:
    """The rows of one experiment, and their scales.

    Attributes
    ----------
    rows
        They are sorted by t and x, and hold t, x, rho and perhaps rho_err, C and C_err. x is in
        lattice steps, and rho a fraction of a full lattice. `age` is the time since the start,
        still in the table's unit. Each row stands for the bin from `low` to `high`.
    step
        The lattice step, in the table's unit of length.
    capacity
        What the table's densities were divided by. None if they were fractions already.
    scales
        What the table states of its units, geometry and lattice; see `table_scales`.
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
        """The distinct ages of the later rows, rising."""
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
    """The number of sites in each row's bin, up to a common factor.

    The number of sites at x grows as x^`power`: 0 for a planar front, 1 for rings, 2 for shells.
    """
    width = rows["high"] - rows["low"]
    radius = rows["x"].abs() + 0.5  # a bin at the very centre has sites too
    return (width * radius**power).to_numpy()


def as_table(table: Profiles) -> pd.DataFrame:
    """A profile table, from a result or a file if it is not one already."""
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

    A table of a triangular result may name no lattice. It is then known by two signs: it has C in
    three directions, and its positions x lie a whole number of that lattice's columns of sites
    apart. For any other table that names none, the answer is None.
    """
    name = table_scales(table)["lattice"]
    if name is not None:
        return as_lattice(name)
    if _directions(table) != len(TRIANGULAR.bonds):
        return None
    positions = np.unique(checked_profiles(table)["x"])
    gaps = np.diff(positions) / column_distance(TRIANGULAR)
    whole_columns = gaps.size > 0 and np.allclose(gaps, gaps.round(), rtol=0, atol=1e-4)
    return TRIANGULAR if whole_columns else None


def _directions(table: pd.DataFrame) -> int:
    """The number of columns C0, C1, and so on."""
    return sum(bool(re.fullmatch(r"C\d", str(name))) for name in table)


def column_distance(lattice: Lattice) -> float:
    """The distance in x between neighbouring columns of sites, in lattice steps.

    x runs along a cylinder's default axis, which is perpendicular to the lattice's first bond. On
    the triangular lattice the distance is then √3/2.
    """
    return lattice.frame("perpendicular").pitch[0]


def observe(
    table: pd.DataFrame, start: str, capacity: float | None, step: float | None, lattice: Lattice
) -> Observations:
    """Check a table, and bring it to the units of this `lattice`.

    Parameters
    ----------
    start
        What the model starts from: "data" for the table's first profile, or "source" for an empty
        lattice that a source at x = 0 invades from t = 0 on.
    capacity
        The density of a full lattice, if the table's densities are not fractions of it yet.
    step
        The lattice step in the table's unit of length, if they are. At most one of `capacity` and
        `step` may be given.
    """
    scales = table_scales(table)
    rows = checked_profiles(table)
    if boundaries := table.attrs.get("boundaries"):
        raise InputError(
            f"The result has {boundaries}, and a fit knows only closed ends, a full source and an "
            "empty sink. Fit a run that has those."
        )
    if table.attrs.get("drift"):
        raise InputError(
            "The result's rates depend on the direction, and a fit knows no drift: it would take "
            "that for an interaction. Fit a run whose rates do not read ex, ey or ez."
        )
    if species := table_species(rows.columns):
        warn(
            f"The data have several species ({', '.join(species)}). The density of all cells "
            "together is fitted, as if they were one."
        )
    directions = _directions(rows)
    if directions not in (0, len(lattice.bonds)):
        warn(
            f"The table has {directions} directions of C, and the {lattice} lattice "
            f"{len(lattice.bonds)}. If the table comes from another, name that with --lattice."
        )
    rows = rows.assign(**mean_correlation(rows)).filter(["t", "x", "rho", "rho_err", "C", "C_err"])
    rows = _with_ages(rows, start)

    if capacity is not None:
        capacity = _converted_capacity(capacity, table, float(rows["rho"].max()))
    step, capacity = _step_and_capacity(scales, capacity, step, lattice)
    rows["x"] /= step
    if capacity is not None:
        rows[rows.columns.intersection(["rho", "rho_err"])] /= capacity
    _check_densities(rows, capacity)

    edges_by_time = [_bin_edges(x.to_numpy()) for _, x in rows.groupby("t")["x"]]
    rows["low"] = np.concatenate([edges[:-1] for edges in edges_by_time])
    rows["high"] = np.concatenate([edges[1:] for edges in edges_by_time])
    return Observations(rows, step, capacity, scales, lattice)


def _with_ages(rows: pd.DataFrame, start: str) -> pd.DataFrame:
    """The rows that a fit from this `start` can use, with their times since it as `age`."""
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
    start_time = rows["t"].min() if start == "data" else 0.0
    rows = rows.assign(age=rows["t"] - start_time)
    if not (rows["age"] > 0).any():
        raise InputError(
            "The table has no profile at a finite time after the start, so it shows no motion. "
            "Give two or more times, or --start source for an invasion that began at t = 0."
        )
    times = rows["t"].nunique()
    if times > MAX_TIMES:
        raise InputError(f"{times:,} times are past the limit of {MAX_TIMES:,}. Keep fewer.")
    return rows.reset_index(drop=True)


def _converted_capacity(capacity: float, table: pd.DataFrame, densest: float) -> float:
    """The capacity per square unit of x, where `densest` is the table's largest density.

    A file may have x in µm and densities in cells per mm², which the reader converts to the unit of
    x. The user may then have meant the capacity per µm² or per mm². It is left as it stands if that
    makes `densest` a likely share of a full lattice. Otherwise it is converted from the file's
    unit, with a warning, provided that this brings the share nearer to 1 on a logarithmic scale.
    """
    capacity = checked("capacity", capacity, Positive)
    file_unit = _density_unit_in_file(table)
    x_unit = table.attrs.get("x_unit")
    unit_sizes = UNITS["x"]  # the size of each unit of length, by its name
    file_size = unit_sizes.get(file_unit or "")
    x_size = unit_sizes.get(x_unit or "")
    likely_as_it_stands = _DILUTE <= densest / capacity <= _OVERFULL
    if not file_size or not x_size or likely_as_it_stands or densest <= 0:
        return capacity

    converted = capacity * (x_size / file_size) ** 2
    if abs(log(densest / converted)) >= abs(log(densest / capacity)):
        return capacity
    warn(
        f"--capacity {capacity:g} is taken to be per {file_unit}², as the file's densities are. "
        f"That is {converted:g} per {x_unit}²."
    )
    return converted


def _density_unit_in_file(table: pd.DataFrame) -> str | None:
    """Such as "mm", if the densities were read from a column in cells per mm².

    The reader leaves an account of each file in `attrs["read"]`. It lists the columns that were
    used, each with its name in the file's header and the role that it was given.
    """
    for account in table.attrs.get("read", ()):
        for column in account["columns"]:
            if column["role"] == "rho":
                return area_unit(column["name"])
    return None


def _step_and_capacity(
    scales: dict[str, Any], capacity: float | None, step: float | None, lattice: Lattice
) -> tuple[float, float | None]:
    """The lattice step, and what to divide the densities by, or None if they are fractions.

    If neither the table nor the user gives a step, the table is in lattice units. That unit is then
    entered in its `scales`.
    """
    given = lattice_step(step, capacity, lattice)  # the user's step, or the one the capacity fixes
    own = scales["lattice_step"]  # the step that the table states
    if own is not None:
        own = checked("lattice_step", own, Positive)
        if given is not None and not isclose(given, own, rel_tol=SAME_STEP):
            raise InputError(
                f"The table's densities are already fractions of a lattice of step {own:.4g}, but "
                f"--capacity or --step makes it {given:.4g}. Leave that flag out, or measure again."
            )
        return own, None
    if given is not None:
        return given, capacity
    if scales["x_unit"] not in (None, "lattice step"):
        raise InputError(
            f"The table's x is in {plural(scales['x_unit'])}, so it needs a lattice. Give "
            "--capacity, the cells per unit area (or volume) of a full lattice, or, if the "
            "densities are fractions already, --step, the distance between its cells."
        )
    scales["x_unit"] = "lattice step"
    return 1.0, None


def _check_densities(rows: pd.DataFrame, capacity: float | None) -> None:
    """Refuse densities that cannot be fractions of a full lattice, and warn of unlikely ones."""
    rho = rows["rho"]
    if capacity:
        remedy = f"Check that --capacity {capacity:g} is in the unit of the densities."
    else:
        remedy = "If the densities are cells per unit area, give --capacity, that of a full layer."
    if rho.max() <= 0:
        raise InputError("The table holds no cells: no density is above 0. Check --density.")
    far_above_full = (rho > _FAR_ABOVE_FULL).mean()
    if rho.min() < _MOST_NEGATIVE or rho.max() > _OVERFULL or far_above_full > _FEW:
        raise InputError(
            f"The densities run from {rho.min():.3g} to {rho.max():.3g} of a full lattice, and "
            f"the model's from 0 to 1. {remedy}"
        )
    above_full = (rho > _ABOVE_FULL).sum() / (rho > 0).sum()
    if rho.max() < _DILUTE:
        warn(f"No density is above {rho.max():.2g} of a full lattice. {remedy}")
    elif above_full > _FEW:
        warn(
            f"{above_full:.0%} of the densities exceed a full lattice, as the model's cannot. "
            f"{remedy}"
        )


def _bin_edges(x: np.ndarray) -> np.ndarray:
    """Halfway between the positions, and half a bin beyond the outer ones.

    An outer bin's width is taken from several gaps, since a missing row would widen one of them.
    """
    if len(x) == 1:
        return x + np.array([-0.5, 0.5])
    gaps = np.diff(x)
    first = x[0] - gaps[:_OUTER_GAPS].min() / 2
    last = x[-1] + gaps[-_OUTER_GAPS:].min() / 2
    return np.concatenate([[first], x[:-1] + gaps / 2, [last]])
