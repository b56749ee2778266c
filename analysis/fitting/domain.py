"""The geometry and start that stand for an assay, and the model's profiles in it."""

from __future__ import annotations

import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator
from scipy.optimize import isotonic_regression
from scipy.special import erfcinv

import hydro
from analysis.fitting.observations import Observations, bin_sizes
from hydro.errors import HydroWarning, InputError
from hydro.lattice.grid import FREE, PITCH, WALL
from hydro.model.geometry import Geometry
from hydro.model.profiles import profile_bins
from hydro.model.result import result_fields, result_grid

COLUMN = PITCH["perpendicular"][0]
#: The least and the greatest extent of a profile, and the greatest radius of a closed dish.
MIN_STEPS, MAX_STEPS, MAX_RADIUS = 4, 1_000_000, 800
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
    """From `low` to `high`, in the table's x. The geometry's own x is less by `offset`.

    Without a `start` profile, `low` is a source and `high` a sink. With one, both are closed.
    """

    geometry: Geometry
    low: float
    high: float
    radial: bool
    start: Callable[..., np.ndarray] | None = None
    offset: float = 0.0
    spacing: float | str = "auto"
    sink_felt: bool = False

    def solve(self, rule: hydro.Rule, rate: float, ages: np.ndarray, closure: str) -> Solution:
        """At rising `ages`, with `rate` attempts in the table's unit of time."""
        settings: dict[str, Any] = {"spacing": self.spacing, "closure": closure, "atol": 1e-8}
        problem = hydro.Problem(rule, self.geometry, rate * ages, start=self.start, **settings)
        with warnings.catch_warnings(action="ignore", category=HydroWarning):
            result = hydro.solve(problem)
        grid, fields = result_grid(result), result_fields(result)
        grid = replace(grid, origin=tuple(np.add(grid.origin, self.offset)))
        bins, x = profile_bins(hydro.Radial(0, self.high) if self.radial else self.geometry, grid)
        label, free = bins[bins >= 0], bins >= 0
        rho, C = (
            np.array([np.bincount(label, values[free]) for values in field]) / np.bincount(label)
            for field in (fields[:, 0], fields[:, 1:].mean(axis=1))
        )
        if self.start is None:
            x = np.concatenate([[self.low], x, [max(self.high, x[-1])]])
            rho = np.pad(rho, ((0, 0), (1, 1)), constant_values=((0, 0), (1, 0)))
            C = np.pad(C, ((0, 0), (1, 1)))
        said = json.loads(result.attrs["warnings"])
        # Two ages a rounding error apart may have become one time.
        index = np.unique(rate * ages, return_inverse=True)[1]
        return Solution(ages, x, rho[index], C[index], grid.spacing, said)


def closed_domain(data: Observations, radial: bool) -> Domain:
    """Walls at the outer edges of the outer bins, and the first profile between them."""
    first, low, high = data.first, data.rows["low"].min(), data.rows["high"].max()
    if len(first) < 3 or first["rho"].max() <= 0:
        raise InputError(
            f"The first profile, at t = {first['t'].iloc[0]:g}, is empty or has fewer than three "
            "positions, so nothing can start from it. For an invasion, give --start source."
        )
    _check_extent(high - low, data)
    x, rho = first["x"].to_numpy(), first["rho"].to_numpy()
    if max(x[0] - low, high - x[-1]) > 1.6 * np.diff(x).max():
        warnings.warn(
            "The first profile covers less than the later ones. It is continued with the "
            f"densities at its ends, {rho[0]:.2g} and {rho[-1]:.2g} of a full lattice.",
            HydroWarning,
            stacklevel=4,
        )
    size = bin_sizes(first, radial)
    curve = PchipInterpolator(x, 1 - _nonnegative(1 - _nonnegative(rho, size), size))

    def profile(position: np.ndarray) -> np.ndarray:
        return np.clip(curve(np.clip(position, x[0], x[-1])), 0, 1)

    if radial:
        return _dish(profile, low if low > x[1] - x[0] else 0.0, high)
    length = round((high - low) / COLUMN) + 1
    offset = (low + high - length * COLUMN) / 2
    cylinder = hydro.Cylinder(length, left="wall", right="wall")
    return Domain(cylinder, low, high, False, lambda x: profile(x + offset), offset)


def _nonnegative(values: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Make up each deficit from the nearest bins. Clipping noise instead would create cells."""
    if values.min() >= 0:
        return values
    total = np.cumsum(values * size)
    rising = np.clip(isotonic_regression(total).x, 0, max(total[-1], 0))
    return np.diff(rising, prepend=0.0) / size


def _dish(profile: Callable[[np.ndarray], np.ndarray], low: float, high: float) -> Domain:
    """A disc or a ring with closed edges, drawn as a mask."""
    if high > MAX_RADIUS:
        raise InputError(
            f"The radius, {high:.0f} lattice steps, is past the limit of {MAX_RADIUS} for closed "
            "edges. Check --capacity or --step, or measure out to a smaller radius."
        )
    spacing = ceil(min(high / 48, (high - low) / 12))
    middle = 2 * spacing * ceil(high / COLUMN / 2 / spacing + 1)
    centre = middle * COLUMN
    column, row = np.indices((2 * middle + 1, ceil(2 * centre) + 1))
    r = np.hypot(column * COLUMN - centre, row + column % 2 / 2 - centre)
    mask = hydro.Mask(np.where((r >= low) & (r <= high), FREE, WALL).T[::-1])

    def start(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return profile(np.hypot(x - centre, y - centre))

    return Domain(mask, low, high, True, start, -centre, spacing)


def source_domains(data: Observations, radius: float | None, sink: float | None) -> list[Domain]:
    """The domains to try. A front that reaches the table's end may meet a sink there, or none."""
    rows, low = data.rows, radius or 0.0
    end = rows["x"].max()
    if rows["x"].min() <= low:
        raise InputError(
            "The table has positions inside the source. Check --source-radius, or remove them."
        )
    _check_extent(end - low, data)

    def domain(high: float, felt: bool) -> Domain:
        if radius is not None:
            return Domain(hydro.Radial(low, high), low, high, True, sink_felt=felt)
        length = round(high / COLUMN)
        return Domain(hydro.Cylinder(length), 0.0, length * COLUMN, False, sink_felt=felt)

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
    return [unbounded, domain(end + (COLUMN if radius is None else 0.5), True)]


def _check_extent(extent: float, data: Observations) -> None:
    if not MIN_STEPS <= extent <= MAX_STEPS:
        raise InputError(
            f"The profiles span {extent:.3g} lattice steps of {data.step:.3g}, and a fit needs "
            f"{MIN_STEPS} to {MAX_STEPS:,}. Check that x has the same unit of length as "
            "--capacity or --step."
        )
