"""The geometry and start that stand for an assay, and the model's profiles in it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import PchipInterpolator
from scipy.optimize import isotonic_regression
from scipy.special import erfcinv

import hydro
from analysis.fitting.observations import Observations, bin_sizes, column_distance
from analysis.tables import mean_correlation
from hydro.errors import InputError, warn, withheld_warnings
from hydro.lattice.grid import FREE, WALL, Grid
from hydro.lattice.lattice import Lattice
from hydro.model.geometry import Geometry
from hydro.model.profiles import profile_bins
from hydro.model.result import result_fields, result_grid

#: The least and the greatest extent of a profile, in lattice steps.
MIN_STEPS, MAX_STEPS = 4, 1_000_000
#: By dimension, the greatest radius of a closed disc or sphere, and the grid steps along it.
MAX_RADIUS, _PER_RADIUS = {2: 800, 3: 60}, {2: 48, 3: 16}
#: A front has not arrived where the density is below this.
_EMPTY = 0.002


class Solution(NamedTuple):
    """`rho` and the mean `C` of the directions, as [age, x], and the PDE engine's `warnings`."""

    ages: np.ndarray
    x: np.ndarray
    rho: np.ndarray
    C: np.ndarray
    spacing: float
    warnings: list[str]

    def at(self, rows: pd.DataFrame, field: str = "rho") -> np.ndarray:
        """The values at rows that are sorted by age."""
        ages, first = np.unique(rows["age"], return_index=True)
        profiles = getattr(self, field)[np.searchsorted(self.ages, ages)]
        places = np.split(rows["x"].to_numpy(), first[1:])
        return np.concatenate(
            [np.interp(x, self.x, values) for x, values in zip(places, profiles, strict=True)]
        )


@dataclass(frozen=True)
class Domain:
    """From `low` to `high`, in the table's x. The geometry's own x is less by `offset`, and a
    mask has its `centre` at r = 0.

    Without a `start` profile, `low` is a source and `high` a sink. With one, both are closed.
    """

    lattice: Lattice
    geometry: Geometry
    low: float
    high: float
    radial: bool
    start: Callable[..., np.ndarray] | None = None
    offset: float = 0.0
    spacing: float | str = "auto"
    sink_felt: bool = False
    centre: tuple[float, ...] = ()

    @property
    def power(self) -> int:
        """The number of sites at x grows as this power of x."""
        return self.lattice.dimension - 1 if self.radial else 0

    def solve(self, rule: hydro.Rule, rate: float, ages: np.ndarray, closure: str) -> Solution:
        """At rising `ages`, with `rate` attempts in the table's unit of time."""
        settings: dict[str, Any] = {"spacing": self.spacing, "closure": closure, "atol": 1e-8}
        problem = hydro.Problem(rule, self.geometry, rate * ages, start=self.start, **settings)
        with withheld_warnings() as said:
            result = hydro.solve(problem)
        x, rho, C = self._profiles(result)
        if self.start is None:
            x = np.concatenate([[self.low], x, [max(self.high, x[-1])]])
            rho = np.pad(rho, ((0, 0), (1, 1)), constant_values=((0, 0), (1, 0)))
            C = np.pad(C, ((0, 0), (1, 1)))
        # Two ages a rounding error apart may have become one time.
        index = np.unique(rate * ages, return_inverse=True)[1]
        return Solution(ages, x, rho[index], C[index], result.attrs["spacing"], said)

    def _profiles(self, result: xr.Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """x, and ρ and the mean C as [time, x]."""
        if not self.centre:
            table = hydro.profiles(result)
            shape = (result.sizes["t"], -1)
            columns = table["x"] + self.offset, table["rho"], mean_correlation(table)["C"]
            x, rho, C = (column.to_numpy().reshape(shape) for column in columns)
            return x[0], rho, C
        # A mask's own profile is by columns, and not by the distance from a centre.
        grid = replace(result_grid(result), origin=tuple(-at for at in self.centre))
        bins, r = profile_bins(hydro.Radial(0, self.high), grid)
        fields = result_fields(result)[..., bins >= 0]
        label = bins[bins >= 0]
        rho, C = (
            np.array([np.bincount(label, values) for values in field]) / np.bincount(label)
            for field in (fields[:, 0], fields[:, 1:].mean(axis=1))
        )
        return r, rho, C


def closed_domain(data: Observations, radial: bool) -> Domain:
    """Walls at the outer edges of the outer bins, and the first profile between them."""
    first = data.first
    low = data.rows["low"].min()
    high = data.rows["high"].max()
    if len(first) < 3 or first["rho"].max() <= 0:
        raise InputError(
            f"The first profile, at t = {first['t'].iloc[0]:g}, is empty or has fewer than three "
            "positions, so nothing can start from it. For an invasion, give --start source."
        )
    _check_extent(high - low, data)
    x = first["x"].to_numpy()
    rho = first["rho"].to_numpy()
    if max(x[0] - low, high - x[-1]) > 1.6 * np.diff(x).max():
        warn(
            "The first profile covers less than the later ones. It is continued with the "
            f"densities at its ends, {rho[0]:.2g} and {rho[-1]:.2g} of a full lattice.",
        )
    size = bin_sizes(first, data.lattice.dimension - 1 if radial else 0)
    curve = PchipInterpolator(x, 1 - _nonnegative(1 - _nonnegative(rho, size), size))

    def profile(position: np.ndarray) -> np.ndarray:
        return np.clip(curve(np.clip(position, x[0], x[-1])), 0, 1)

    if radial:
        return _dish(data.lattice, profile, low if low > x[1] - x[0] else 0.0, high)
    column = column_distance(data.lattice)
    length = round((high - low) / column) + 1
    offset = (low + high - length * column) / 2
    cylinder = hydro.Cylinder(length, left="wall", right="wall")
    return Domain(data.lattice, cylinder, low, high, False, lambda x: profile(x + offset), offset)


def _nonnegative(values: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Make up each deficit from the nearest bins. Clipping noise instead would create cells."""
    if values.min() >= 0:
        return values
    total = np.cumsum(values * size)
    rising = np.clip(isotonic_regression(total).x, 0, max(total[-1], 0))
    return np.diff(rising, prepend=0.0) / size


def _dish(
    lattice: Lattice, profile: Callable[[np.ndarray], np.ndarray], low: float, high: float
) -> Domain:
    """A disc, ring, sphere or shell with closed edges, drawn as a mask."""
    if high > (limit := MAX_RADIUS[lattice.dimension]):
        raise InputError(
            f"The radius, {high:.0f} lattice steps, is past the limit of {limit} for closed "
            "edges. Check --capacity or --step, or measure out to a smaller radius."
        )
    spacing = ceil(min(high / _PER_RADIUS[lattice.dimension], (high - low) / 12))
    pitch = np.array(lattice.frame("perpendicular").pitch)
    # The centre is a node of the coarse grid, in an even column.
    middle = 2 * spacing * np.ceil((high / pitch + 1) / 2 / spacing).astype(int)
    centre = tuple((middle * pitch).tolist())
    sites = Grid(np.zeros(2 * middle + 1, np.int8), origin=tuple(-middle * pitch), lattice=lattice)
    r = sites.radius.round(9)
    mask = hydro.Mask(np.flip(np.where((r >= low) & (r <= high), FREE, WALL).T, axis=-2))
    start = hydro.by_radius(profile, centre)
    return Domain(lattice, mask, low, high, True, start, spacing=spacing, centre=centre)


def source_domains(data: Observations, radius: float | None, sink: float | None) -> list[Domain]:
    """The domains to try. A front that reaches the table's end may meet a sink there, or none."""
    rows = data.rows
    low = radius or 0.0
    column = column_distance(data.lattice)
    end = rows["x"].max()
    if rows["x"].min() <= low:
        raise InputError(
            "The table has positions inside the source. Check --source-radius, or remove them."
        )
    _check_extent(end - low, data)

    def domain(high: float, felt: bool) -> Domain:
        if radius is not None:
            spheroid = hydro.Radial(low, high, profiles_only=True)
            return Domain(data.lattice, spheroid, low, high, True, sink_felt=felt)
        length = round(high / column)
        return Domain(
            data.lattice, hydro.Cylinder(length), 0.0, length * column, False, sink_felt=felt
        )

    if sink is not None:
        if not end <= sink <= MAX_STEPS:
            raise InputError(
                f"--sink must lie beyond the last position, {end * data.step:g}, and within "
                f"{MAX_STEPS:,} lattice steps. Give it in the table's unit."
            )
        return [domain(sink, True)]
    last = rows[rows["age"] == rows["age"].max()]
    arrived = last["rho"].iloc[-max(1, len(last) // 10) :].mean()
    width = (end - low) / erfcinv(np.clip(arrived, 1e-12, 0.9))
    unbounded = domain(end + max(2 * width, 4), False)
    if arrived < _EMPTY:
        return [unbounded]
    return [unbounded, domain(end + (column if radius is None else 0.5), True)]


def _check_extent(extent: float, data: Observations) -> None:
    if not MIN_STEPS <= extent <= MAX_STEPS:
        raise InputError(
            f"The profiles span {extent:.3g} lattice steps of {data.step:.3g}, and a fit needs "
            f"{MIN_STEPS} to {MAX_STEPS:,}. Check that x has the same unit of length as "
            "--capacity or --step."
        )
