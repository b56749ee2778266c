"""Solving a radial problem: along one radius where that is accurate, and else on the grid."""

from __future__ import annotations

import json
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hydro.errors import SolverError, keeping_partial
from hydro.lattice.grid import Grid, TooLarge
from hydro.model.geometry import Radial
from hydro.model.problem import Problem
from hydro.model.recording import check_result_size, make_result
from hydro.model.result import result_fields
from hydro.pde.radial.accuracy import is_accurate, is_reducible, ray_cautions
from hydro.pde.radial.fields import profiles_on, spread
from hydro.pde.radial.ray import ray_start, solve_ray
from hydro.pde.radial.staircase import add_ripples
from hydro.pde.spacing import choose_spacing

Report = Callable[[float], None] | None
GridSolver = Callable[[Problem, Report], xr.Dataset]

#: The grid of the early times ends so many steps beyond the last density of this size.
_ROOM, _EMPTY = 8.0, 1e-8


class _RadialRun:
    """The solution along the radius so far, and the result that it makes."""

    def __init__(self, problem: Problem, geometry: Radial) -> None:
        self._problem, self._geometry, self._began = problem, geometry, time.perf_counter()
        self.grid, self._cautions = _result_grid(problem, geometry, choose_spacing(problem))
        #: At each output time, the harmonics [field, radius] and ∂tρ [radius].
        self._states: list[tuple[np.ndarray, np.ndarray]] = []
        self._statistics: dict[str, Any] = {}

    def solve(self, progress: Report) -> None:
        """Leaves no states if the problem cannot be solved so, or fails: the grid may do better."""
        problem, geometry = self._problem, self._geometry
        found = is_reducible(problem, geometry) and ray_start(problem, geometry, self.grid.spacing)
        if found:
            self._radii, self._start = found
            try:
                for state in solve_ray(problem, *found, self._statistics, progress):
                    self._states.append(state)
            except SolverError:
                self._states.clear()

    def early(self) -> int:
        """How many of the first output times need the grid."""
        times, count = self._problem.output_times, len(self._states)
        while count and is_accurate(
            self._problem, self._radii, self._states[count - 1][0], times[count - 1]
        ):
            count -= 1
        return count if self._states else len(times)

    def early_problem(self, early: int) -> Problem:
        """For profiles alone, its sink stands only a little beyond the cells."""
        geometry, spacing = self._geometry, self.grid.spacing
        if self.grid.reduced and self._states:
            reached = np.any(
                [np.abs(state[0]) > _EMPTY for state, _ in self._states[:early]], axis=0
            )
            sink = min(geometry.r_snk, self._radii[reached].max() + _ROOM * spacing)
            geometry = replace(geometry, r_snk=sink)
        return replace(
            self._problem, geometry=geometry, times=self._problem.times[:early], spacing=spacing
        )

    def result(self, from_grid: xr.Dataset | None) -> xr.Dataset:
        """The times of `from_grid`, and then the later ones along the radius."""
        problem, grid, cautions = self._problem, self.grid, list(self._cautions)
        early, statistics, warned = 0, dict[str, Any](), list[str]()
        count = len(self._states) or len(problem.output_times)
        fields = np.zeros((count, len(problem.lattice.field_names), *grid.kind.shape))
        if from_grid is not None:
            early = from_grid.sizes["t"]
            fields[:early] = (
                profiles_on(grid, from_grid) if grid.reduced else result_fields(from_grid)
            )
            statistics, warned = (
                json.loads(from_grid.attrs[key]) for key in ("statistics", "warnings")
            )
        if self._states[early:]:
            harmonics, rates = map(np.array, zip(*self._states[early:], strict=True))
            spread(self._radii, harmonics, grid, fields[early:])
            if grid.spacing == 1 and not grid.reduced:
                add_ripples(problem, self._geometry, grid, self._radii, rates, fields[early:])
            states = dict(zip(problem.output_times[early:], harmonics, strict=False))
            cautions += ray_cautions(problem, self._radii, self._start, states)
            statistics = self._statistics | ({"grid": statistics} if early else {})
            statistics.update(
                times_along_radius=len(states), seconds=time.perf_counter() - self._began
            )
        problem = replace(problem, geometry=replace(self._geometry, profiles_only=grid.reduced))
        result = make_result(problem, "pde", grid, fields, statistics, cautions)
        warned += json.loads(result.attrs["warnings"])
        return result.assign_attrs(warnings=json.dumps(list(dict.fromkeys(warned))))


def solve_radial(
    problem: Problem, geometry: Radial, on_grid: GridSolver, progress: Report
) -> xr.Dataset:
    """`on_grid` solves the times up to the last at which the equations in r are not accurate.

    The two solutions are independent: both begin at the start.
    """
    run = _RadialRun(problem, geometry)
    with keeping_partial(lambda: None if run.early() else run.result(None)):
        run.solve(progress)
        if not (early := run.early()):
            return run.result(None)
    if early == len(problem.output_times) and not run.grid.reduced:
        return on_grid(problem, progress)
    return run.result(on_grid(run.early_problem(early), progress))


def _result_grid(problem: Problem, geometry: Radial, spacing: float) -> tuple[Grid, list[str]]:
    cautions = []
    if not geometry.profiles_only:
        try:
            check_result_size(problem, grid := problem.grid(spacing))
            return grid, []
        except TooLarge:
            cautions.append(
                "The whole field would pass the limit on size, so the result holds its profiles "
                "along the radius alone. Ask for them with profiles_only = true (--profiles-only)."
            )
    check_result_size(problem, grid := problem.grid(spacing, reduced=True))
    return grid, cautions
