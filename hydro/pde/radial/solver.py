"""Solving a radial problem: along one radius where that is accurate, and else on the grid.

The two solutions are independent: both begin at the start. The result is their weighted mean.
"""

from __future__ import annotations

import json
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hydro.errors import Interrupted, SolverError, keeping_partial, warn, withheld_warnings
from hydro.lattice.grid import FREE, Grid, TooLarge
from hydro.model.geometry import Radial
from hydro.model.problem import Problem
from hydro.model.recording import check_result_size, make_result
from hydro.model.result import result_fields, result_grid
from hydro.model.start_warnings import start_warnings
from hydro.pde.radial.accuracy import (
    is_too_early,
    profile_age,
    ray_weight,
    rounding_time,
    why_irreducible,
)
from hydro.pde.radial.fields import profiles_on, spread
from hydro.pde.radial.ray import ray_start, solve_ray
from hydro.pde.radial.staircase import add_ripples
from hydro.pde.radial.validity import one_of_each_kind, ray_warnings
from hydro.pde.spacing import choose_spacing

Report = Callable[[float], None] | None
GridSolver = Callable[[Problem, Report], xr.Dataset]

#: For profiles alone, the grid ends `_ROOM` steps beyond the last density above `_EMPTY`.
_ROOM = 8.0
_EMPTY = 1e-8
#: The most numbers, 800 MB, in whole fields that are only wanted for their profiles.
_VALUES_A_PASS = 100_000_000
#: The share of the progress that the ray takes, while no time is known to need the grid and after.
_RAY_ALONE = 0.9
_RAY_BEFORE_GRID = 0.1


class _State(NamedTuple):
    """The solution in r at one time: harmonics [field, radius], ∂tρ [radius] and its weight."""

    harmonics: np.ndarray
    rate: np.ndarray
    weight: float


class _RadialRun:
    """Both solutions so far, and the result that they make."""

    def __init__(self, problem: Problem, geometry: Radial, progress: Report) -> None:
        self._problem = problem
        self._geometry = geometry
        self._progress = progress or (lambda _: None)
        self._done = 0.0
        self._began = time.perf_counter()
        self.grid = choose_result_grid(problem, geometry)
        self._irreducible = why_irreducible(problem, geometry)
        #: How old the front already is at the start, in attempts.
        self._start_age = 0.0
        #: At the first output times.
        self._states: list[_State] = []
        self._statistics: dict[str, Any] = {}
        #: At the first of the `grid_times`, as [t, field, *grid].
        self._grid_fields = np.zeros((0, len(problem.lattice.field_names), *self.grid.kind.shape))
        self._grid_statistics: dict[str, Any] = {}
        self._grid_warnings: list[str] = []
        #: The radius up to which they hold.
        self._reached = np.inf

    def report(self, done: float) -> None:
        self._done = max(self._done, done)
        self._progress(self._done)

    def solve_along_radius(self) -> None:
        problem = self._problem
        # Even without weight, the ray tells how small a grid the profiles need.
        if self._irreducible or (
            is_too_early(problem, problem.output_times[-1]) and not self.grid.reduced
        ):
            return
        found = ray_start(problem, self._geometry, self.grid.spacing)
        if found is None:
            self._irreducible = (
                "the start is not known to depend on the radius alone (see hydro.by_radius)"
            )
            return
        self._radii, self._start = found
        own = problem.start.grid if isinstance(problem.start.geometry, Radial) else None
        if self.grid.reduced and own and own.reduced:
            # A run that goes on from its profiles need not wait for its front to get round again.
            self._start_age = profile_age(problem, self._radii, self._start[0])
        share = _RAY_BEFORE_GRID if is_too_early(problem, problem.output_times[0]) else _RAY_ALONE
        states = solve_ray(problem, *found, self._statistics, lambda own: self.report(share * own))
        with suppress(SolverError):  # the remaining times are left to the grid, which may do better
            for t, (harmonics, rate) in zip(problem.output_times, states, strict=False):
                weight = ray_weight(problem, self._radii, harmonics, t, self._start_age)
                self._states.append(_State(harmonics, rate, weight))
                if weight < 1:
                    share = _RAY_BEFORE_GRID

    def weights(self) -> np.ndarray:
        """Of the solution in r, at each output time."""
        weights = np.zeros(len(self._problem.output_times))
        weights[: len(self._states)] = [state.weight for state in self._states]
        return weights

    def grid_times(self) -> np.ndarray:
        """The indices of the output times that need the grid."""
        return np.flatnonzero(self.weights() < 1)

    def next_progress(self, share: float) -> Report:
        """For a task that takes this share of what is left."""
        before = self._done
        return lambda own: self.report(before + (1 - before) * share * own)

    def solve_on_grid(self, on_grid: GridSolver) -> None:
        try:
            passes = self._passes(self._grid_problem())
            for done, one in enumerate(passes):
                self._solve_pass(one, on_grid, self.next_progress(1 / (len(passes) - done)))
        except TooLarge as refusal:
            start = self._problem.start
            needed = [self._problem.output_times[k] for k in self.grid_times()]
            if needed != [start.t]:
                raise TooLarge(f"{self._why_on_grid(needed)} {refusal}") from None
            self._grid_fields = start.sample(self.grid, bonds=False)[None]

    def _grid_problem(self) -> Problem:
        """For profiles alone, its sink stands only a little beyond the cells."""
        problem = self._problem
        geometry = self._geometry
        needed = self.grid_times()
        if self.grid.reduced and needed[-1] < len(self._states):
            densities = [self._start[0], *(self._states[k].harmonics[0] for k in needed)]
            reached = self._radii[(np.abs(densities) > _EMPTY).any(axis=0)].max()
            sink = reached + _ROOM * self.grid.spacing
            if sink < geometry.r_snk:
                self._reached = (reached + sink) / 2  # clear of both the front and this sink
                geometry = replace(geometry, r_snk=sink)
        times = () if problem.steady else [problem.times[k] for k in needed]
        return replace(problem, geometry=geometry, times=times, spacing=self.grid.spacing)

    def _passes(self, problem: Problem) -> list[Problem]:
        """For profiles alone, share the times out so that few whole fields are held at once."""
        if problem.steady or not self.grid.reduced:
            return [problem]
        values = len(problem.lattice.field_names) * problem.grid(problem.spacing).kind.size
        count = max(1, _VALUES_A_PASS // values)
        firsts = range(0, len(problem.times), count)
        return [replace(problem, times=problem.times[first : first + count]) for first in firsts]

    def _solve_pass(self, problem: Problem, on_grid: GridSolver, progress: Report) -> None:
        """Nothing that speaks of this `problem` may get out: its sink is not the user's."""
        try:
            with withheld_warnings():
                result = on_grid(problem, progress)
        except (SolverError, Interrupted) as stop:
            if stop.partial is not None:
                self._keep(problem, stop.partial)
            raise
        self._keep(problem, result)

    def _keep(self, problem: Problem, result: xr.Dataset) -> None:
        fields = profiles_on(self.grid, result) if self.grid.reduced else result_fields(result)
        self._grid_statistics = json.loads(result.attrs["statistics"])
        # The start is judged anew with the result, in the user's geometry.
        of_start = start_warnings(problem, result_grid(result), problem.start.density)
        earned = [said for said in json.loads(result.attrs["warnings"]) if said not in of_start]
        # Of each kind of warning, the one about the latest time is to come first.
        self._grid_warnings = earned + self._grid_warnings
        earlier = self._grid_fields
        self._grid_fields = np.concatenate([earlier, fields]) if len(earlier) else fields

    def _why_on_grid(self, needed: list[float]) -> str:
        problem = self._problem
        if self._irreducible:
            return f"Every time needs the whole grid, because {self._irreducible}."
        when = "The steady state" if problem.steady else f"t = {needed[-1]:g}"
        round_from = problem.start.t + max(0.0, rounding_time(problem) - self._start_age)
        if needed[-1] < round_from:
            return (
                f"{when} needs the whole grid, because the front still has the shape of the "
                "reservoirs' sites. Ask for later times only: the equations in r hold from "
                f"t = {np.ceil(round_from):.15g} at the earliest."
            )
        if len(self._states) < len(problem.output_times):
            return f"{when} needs the whole grid, because the equations in r could not reach it."
        return (
            f"{when} needs the whole grid, because a front or the layer at a reservoir is then "
            "only a few sites wide."
        )

    def result(self) -> xr.Dataset | None:
        """Of the user's problem, up to the first time that lacks a solution which it needs."""
        weights = self.weights()
        on_grid = self.grid_times()
        solved = len(self._grid_fields)
        if solved < len(on_grid):
            weights = weights[: on_grid[solved]]
        if not len(weights):
            return None
        fields = self._ray_fields(weights)
        for k, state in zip(on_grid, self._grid_fields, strict=False):
            fields[k] += (1 - weights[k]) * (state - fields[k])
            if self._reached < np.inf:
                self._add_faint_tail(self._states[k].harmonics[0], fields[k, 0])

        geometry = replace(self._geometry, profiles_only=self.grid.reduced)
        problem = replace(self._problem, geometry=geometry)
        warnings = self._warnings(weights)
        with withheld_warnings() as said:  # the two solutions may have earned the same ones
            result = make_result(problem, "pde", self.grid, fields, self._work(weights), warnings)
        warnings = one_of_each_kind(said)
        for warning in warnings:
            warn(warning, stacklevel=4)
        return result.assign_attrs(warnings=json.dumps(warnings))

    def _add_faint_tail(self, on_ray: np.ndarray, rho: np.ndarray) -> None:
        """Where the grid ended, take ρ from the ray: in a restart, growth may multiply it."""
        grid = self.grid
        beyond = (grid.kind == FREE) & (grid.radius > self._reached)
        rho[beyond] = np.interp(grid.radius[beyond], self._radii, on_ray.clip(min=0))

    def _ray_fields(self, weights: np.ndarray) -> np.ndarray:
        """[t, field, *grid], which is zero at the times without weight."""
        grid = self.grid
        fields = np.zeros((len(weights), *self._grid_fields.shape[1:]))
        used = np.flatnonzero(weights)
        if used.size:
            views = [fields[k] for k in used]
            spread(self._radii, [self._states[k].harmonics for k in used], grid, views)
            if grid.spacing == 1 and not grid.reduced:
                rates = [self._states[k].rate for k in used]
                add_ripples(self._problem, self._geometry, grid, self._radii, rates, views)
        return fields

    def _warnings(self, weights: np.ndarray) -> list[str]:
        problem = self._problem
        found = []
        if self.grid.reduced and not self._geometry.profiles_only:
            found.append(
                "The whole field would pass the limit on size, so the result holds its profiles "
                "along the radius alone. Ask for them with profiles_only = true (--profiles-only)."
            )
        alone = np.flatnonzero(weights == 1)  # the grid has judged the other times
        states = {problem.output_times[k]: self._states[k].harmonics[0] for k in alone}
        if states:
            found += ray_warnings(
                problem, self._geometry, self.grid.spacing, self._radii, self._start[0], states
            )
        return found + self._grid_warnings

    def _work(self, weights: np.ndarray) -> dict[str, Any]:
        """The result's statistics."""
        if not weights.any():
            return self._grid_statistics
        statistics = dict(self._statistics)
        if self._grid_statistics:
            statistics["grid"] = self._grid_statistics
            statistics["times_blended"] = int(np.count_nonzero((weights > 0) & (weights < 1)))
        statistics["times_along_radius"] = int(np.count_nonzero(weights == 1))
        statistics["seconds"] = time.perf_counter() - self._began
        return statistics


def solve_radial(
    problem: Problem, geometry: Radial, on_grid: GridSolver, progress: Report
) -> xr.Dataset:
    """`on_grid` solves the times at which the equations in r are not accurate."""
    run = _RadialRun(problem, geometry, progress)
    with keeping_partial(run.result):
        run.solve_along_radius()
        if run.weights().any() or run.grid.reduced:
            if run.grid_times().size:
                run.solve_on_grid(on_grid)
            result = run.result()
            assert result is not None  # every time has been solved
            run.report(1.0)
            return result
    return on_grid(problem, run.next_progress(1.0))


def choose_result_grid(problem: Problem, geometry: Radial) -> Grid:
    """The whole field's or, if that is not asked for or would be too large, one radius."""
    spacing = choose_spacing(problem)
    if not geometry.profiles_only:
        with suppress(TooLarge):
            grid = problem.grid(spacing)
            check_result_size(problem, grid)
            return grid
    grid = problem.grid(spacing, reduced=True)
    check_result_size(problem, grid)
    return grid
