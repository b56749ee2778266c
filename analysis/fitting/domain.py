"""The geometry and start that stand for an assay, and the PDE's profiles in them.

A fit solves the PDE many times for each table of measured profiles. A `Domain` holds what is the
same every time, and `domain_choice` makes it. It is closed by walls and starts from the table's
first profile, or it is an invasion: cells enter an empty lattice from a source, which stays full,
and may leave by a sink, which stays empty. The solution is the density ρ and the correlation C of
neighbouring sites, averaged over the directions of the bonds between them.

Lengths are in lattice steps. An age is a time since the assay's start, in the table's unit.
The solver counts time in attempts to jump.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import hydro
from analysis.tables import mean_correlation
from hydro.errors import withheld_warnings
from hydro.lattice.lattice import Lattice
from hydro.model.geometry import Geometry
from hydro.model.profiles import profile_bins
from hydro.model.result import result_fields, result_grid

#: The solver's absolute tolerance in a fit.
_ATOL = 1e-8


class Solution(NamedTuple):
    """`rho` and the mean `C` of the directions, as [age, x].

    `spacing` is the step of the grid that the PDE engine used, and `warnings` are its messages.
    """

    ages: np.ndarray
    x: np.ndarray
    rho: np.ndarray
    C: np.ndarray
    spacing: float
    warnings: list[str]

    def at(self, rows: pd.DataFrame, field: str = "rho") -> np.ndarray:
        """The field "rho" or "C" at the age and x of each of the rows, which are sorted by age."""
        ages, first_rows = np.unique(rows["age"], return_index=True)
        profiles = getattr(self, field)[np.searchsorted(self.ages, ages)]
        x_by_age = np.split(rows["x"].to_numpy(), first_rows[1:])
        return np.concatenate(
            [np.interp(x, self.x, profile) for x, profile in zip(x_by_age, profiles, strict=True)]
        )


@dataclass(frozen=True)
class Domain:
    """Where an experiment is solved, and from which start.

    Attributes
    ----------
    low, high
        Its ends, in the table's x.
    radial
        Whether x is the distance from a centre.
    start
        The first profile, as `hydro.Problem` takes it. Both ends are then closed. Without one, the
        domain starts empty, with a source at `low` and a sink at `high`.
    offset
        The table's x less the geometry's own.
    spacing
        The step of the PDE's grid, or "auto" for the solver's own choice.
    sink_in_reach
        Whether the sink belongs to the assay. If not, it is placed too far away to matter.
    centre
        A round dish with walls is given as a mask, which is a picture of its sites. This is the
        point of that picture at which r = 0. It is empty for any other geometry.
    """

    lattice: Lattice
    geometry: Geometry
    low: float
    high: float
    radial: bool
    start: Callable[..., np.ndarray] | None = None
    offset: float = 0.0
    spacing: float | str = "auto"
    sink_in_reach: bool = False
    centre: tuple[float, ...] = ()

    @property
    def closed(self) -> bool:
        """Whether the ends are walls, and not a source and a sink."""
        return self.start is not None

    @property
    def power(self) -> int:
        """The number of sites at x grows as this power of x."""
        return self.lattice.dimension - 1 if self.radial else 0

    def solve(
        self, rule: hydro.Rule, attempt_rate: float, ages: np.ndarray, closure: str
    ) -> Solution:
        """The profiles at rising `ages`, with `attempt_rate` attempts in a unit of their time."""
        times = attempt_rate * ages
        problem = hydro.Problem(
            rule,
            self.geometry,
            times,
            start=self.start,
            spacing=self.spacing,
            closure=closure,
            atol=_ATOL,
        )
        with withheld_warnings() as warnings:
            result = hydro.solve(problem)
        x, rho, C = self._dish_profiles(result) if self.centre else self._profiles(result)

        if not self.closed:  # add the full source and the empty sink, for rows that lie near them
            x = np.concatenate([[self.low], x, [max(self.high, x[-1])]])
            ones = np.ones(len(rho))
            zeros = np.zeros(len(rho))
            rho = np.column_stack([ones, rho, zeros])
            C = np.column_stack([zeros, C, zeros])
        # Two ages a rounding error apart may have become one time.
        _, output = np.unique(times, return_inverse=True)
        return Solution(ages, x, rho[output], C[output], result.attrs["spacing"], warnings)

    def _profiles(self, result: xr.Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The table's x, and ρ and the mean C as [time, x]."""
        table = hydro.profiles(result)
        shape = (result.sizes["t"], -1)
        x = table["x"].to_numpy().reshape(shape)[0] + self.offset
        rho = table["rho"].to_numpy().reshape(shape)
        C = mean_correlation(table)["C"].to_numpy().reshape(shape)
        return x, rho, C

    def _dish_profiles(self, result: xr.Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The radii r of a round dish's annuli, and ρ and the mean C in them as [time, r].

        `hydro.profiles` cannot give these, since it averages a mask over its columns.
        """
        centred = replace(result_grid(result), origin=tuple(-at for at in self.centre))
        annulus, r = profile_bins(hydro.Radial(0, self.high), centred)
        inside = annulus >= 0
        fields = result_fields(result)[..., inside]  # [time, ρ and then each C, site]

        def annulus_means(values: np.ndarray) -> np.ndarray:
            sums = np.array([np.bincount(annulus[inside], at_time) for at_time in values])
            return sums / np.bincount(annulus[inside])

        return r, annulus_means(fields[:, 0]), annulus_means(fields[:, 1:].mean(axis=1))
