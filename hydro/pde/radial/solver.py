"""Solving a round problem: along one radius where that is accurate, and else on the whole grid.

A round problem has a source of cells within one radius and a sink beyond another. Its PDEs,
averaged over the angles, are *equations in r*, which are solved on a list of radii, the *ray*.
Their state is the `harmonics` [field, radius]: the density ρ as field 0, and then the angular
harmonics of the bond correlations. They are far cheaper than the whole grid, but miss the
*staircase*, the stepped outline that a source or sink has on the lattice.

1. The equations in r are solved for all output times, unless `why_not_reduced` declines.
2. Each of their states gets a weight from 0 to 1, by how smooth it is on the lattice's scale.
3. The times whose weight is below 1 are solved on the whole grid.
4. The result is the weighted mean of the two solutions.

The two are independent: both begin at the start. The result holds the whole field or, on a
*reduced* grid, only its profiles along the radius.
"""

from __future__ import annotations

import json
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hydro.errors import SolverError, keeping_partial, warn, withheld_warnings
from hydro.lattice.grid import FREE, Grid, TooLarge
from hydro.model.geometry import Radial
from hydro.model.problem import Problem
from hydro.model.recording import check_result_size, make_result
from hydro.pde.radial.accuracy import is_too_early, profile_age, ray_weight, rounding_time
from hydro.pde.radial.fields import fill_from_harmonics
from hydro.pde.radial.grid_solution import GridSolution, GridSolver, Report
from hydro.pde.radial.ray import RayState, solve_ray
from hydro.pde.radial.reduction import Reduction, why_not_reduced
from hydro.pde.radial.staircase import correct_for_staircases
from hydro.pde.radial.validity import one_of_each_kind, ray_warnings
from hydro.pde.spacing import choose_spacing

#: For profiles alone, the whole grid need only reach as far as the density is above this,
_NEGLIGIBLE_DENSITY = 1e-8
#: and so many grid steps further.
_ROOM_BEYOND_CELLS = 8.0
#: The share of the progress that the ray takes, while no time is known to need the grid,
_RAY_ALONE = 0.9
#: and once one is.
_RAY_BEFORE_GRID = 0.1


def solve_radial(
    problem: Problem, geometry: Radial, on_grid: GridSolver, progress: Report
) -> xr.Dataset:
    """Solve a round problem. `on_grid` solves the times at which the equations in r do not hold.

    If the run fails or is interrupted, the error carries the result of the times that are finished.
    """
    run = _RadialRun(problem, geometry, progress)
    with keeping_partial(run.result):
        run.solve_along_radius()
        if run.weights.any() or run.grid.reduced:
            if run.grid_times().size:
                run.solve_on_grid(on_grid)
            result = run.result()
            assert result is not None  # every time has been solved
            run.progress.report(1.0)
            return result
    # The whole field is wanted and the ray adds nothing, so the grid's own result is the answer.
    return on_grid(problem, run.progress.next_task(share=1.0))


def choose_result_grid(problem: Problem, geometry: Radial) -> Grid:
    """The whole field's grid or, if that is not asked for or would be too large, one radius."""
    spacing = choose_spacing(problem)
    if not geometry.profiles_only:
        with suppress(TooLarge):
            grid = problem.grid(spacing)
            check_result_size(problem, grid)
            return grid
    grid = problem.grid(spacing, reduced=True)
    check_result_size(problem, grid)
    return grid


class _Progress:
    """Tells the user's callback how far several tasks have got together. It never goes back."""

    def __init__(self, callback: Report) -> None:
        self._callback = callback
        self._done = 0.0

    def report(self, done: float) -> None:
        self._done = max(self._done, done)
        if self._callback:
            self._callback(self._done)

    def next_task(self, share: float) -> Report:
        """The callback for a task that takes this share of what is left."""
        before = self._done
        return lambda done: self.report(before + (1 - before) * share * done)


class _RadialRun:
    """Both solutions so far, and the result that they make.

    `grid` is the result's. `weights` are those of the solution in r at each output time, and are
    zero where it has not got to.
    """

    def __init__(self, problem: Problem, geometry: Radial, progress: Report) -> None:
        self._began = time.perf_counter()
        self._problem = problem
        self._geometry = geometry
        self.progress = _Progress(progress)
        self.grid = choose_result_grid(problem, geometry)
        self.weights = np.zeros(len(problem.output_times))
        #: Why the equations in r are not solved at all, if they are not.
        self._why_not_reduced: str | None = None
        #: How old the front already is at the start, in attempts to jump, the unit of time.
        self._start_age = 0.0
        #: The solution in r at the first output times.
        self._on_ray: list[RayState] = []
        self._ray_statistics: dict[str, Any] = {}
        #: The whole grid's solution, at the first of the `grid_times`.
        self._on_grid = GridSolution(self.grid)
        #: The radius up to which that holds. It is finite if its sink has been moved inwards.
        self._grid_holds_to = np.inf

    # The solution along the radius

    def solve_along_radius(self) -> None:
        """Solve the equations in r, if they apply, and give each of their states its weight."""
        problem = self._problem
        reduction = Reduction(problem, self._geometry, self.grid)
        self._why_not_reduced = why_not_reduced(reduction)
        if self._why_not_reduced:
            return
        assert reduction.radii is not None and reduction.start is not None
        self._radii = reduction.radii
        self._start = reduction.start
        if self._goes_on_from_profiles():  # its front need not get round again
            self._start_age = profile_age(problem, self._radii, self._start[0])

        needs_grid = is_too_early(problem, problem.output_times[0])

        def report(done: float) -> None:
            self.progress.report(done * (_RAY_BEFORE_GRID if needs_grid else _RAY_ALONE))

        states = solve_ray(problem, self._radii, self._start, self._ray_statistics, report)
        with suppress(SolverError):  # the remaining times are left to the grid, which may do better
            for k, t in enumerate(problem.output_times):
                state = next(states)
                weight = ray_weight(problem, self._radii, state.harmonics, t, self._start_age)
                self._on_ray.append(state)
                self.weights[k] = weight
                if weight < 1:
                    needs_grid = True

    def _goes_on_from_profiles(self) -> bool:
        """Whether both the start and the result are profiles of a round problem."""
        start = self._problem.start
        if not (self.grid.reduced and isinstance(start.geometry, Radial)):
            return False
        own_grid = start.grid
        return own_grid is not None and own_grid.reduced

    # The solution on the whole grid

    def grid_times(self) -> np.ndarray:
        """The indices of the output times that need the grid."""
        return np.flatnonzero(self.weights < 1)

    def solve_on_grid(self, on_grid: GridSolver) -> None:
        """Solve the `grid_times`. If the grid is too large, the refusal says why it is needed."""
        problem = self._problem
        times = [problem.output_times[k] for k in self.grid_times()]
        try:
            grid_problem = replace(
                problem,
                geometry=self._smallest_geometry(),
                times=() if problem.steady else times,
                spacing=self.grid.spacing,
            )
            # Each pass is a run from the start to some of the times, to limit the memory in use.
            passes = self._on_grid.passes(grid_problem)
            for done, one_pass in enumerate(passes):
                progress = self.progress.next_task(share=1 / (len(passes) - done))
                self._on_grid.solve_pass(one_pass, on_grid, progress)
        except TooLarge as refusal:
            if times != [problem.start.t]:
                raise TooLarge(f"{self._why_on_grid(times[-1])} {refusal}") from None
            # Only the start itself was wanted of the grid, and that needs no solving.
            self._on_grid.states = problem.start.sample(self.grid, bonds=False)[None]

    def _smallest_geometry(self) -> Radial:
        """The geometry for the whole grid. For profiles alone, it ends a little beyond the cells.

        The solution in r tells how far those get. A sink that holds cells itself stays in place.
        """
        needed = self.grid_times()
        if not self.grid.reduced or needed[-1] >= len(self._on_ray):
            return self._geometry
        rho = [self._start[0], *(self._on_ray[k].harmonics[0] for k in needed)]
        has_cells = (np.abs(rho) > _NEGLIGIBLE_DENSITY).any(axis=0)
        last_cells = self._radii[has_cells].max(initial=self._radii[0])
        sink = last_cells + _ROOM_BEYOND_CELLS * self.grid.spacing
        if sink >= self._geometry.r_snk:
            return self._geometry
        self._grid_holds_to = (last_cells + sink) / 2  # clear of both the front and this sink
        return replace(self._geometry, r_snk=sink)

    def _why_on_grid(self, t: float) -> str:
        """Why the output time t needs the whole grid, as a sentence."""
        problem = self._problem
        if self._why_not_reduced:
            return f"Every time needs the whole grid, because {self._why_not_reduced}."
        when = "The steady state" if problem.steady else f"t = {t:g}"
        round_from = problem.start.t + max(0.0, rounding_time(problem) - self._start_age)
        if t < round_from:
            return (
                f"{when} needs the whole grid, because the front still has the shape of the "
                "reservoirs' sites. Ask for later times only: the equations in r hold from "
                f"t = {np.ceil(round_from):.15g} at the earliest."
            )
        if len(self._on_ray) < len(problem.output_times):
            return f"{when} needs the whole grid, because the equations in r could not reach it."
        return (
            f"{when} needs the whole grid, because a front or the layer at a reservoir is then "
            "only a few sites wide."
        )

    # The result

    def result(self) -> xr.Dataset | None:
        """The result of the user's problem, up to the first time that lacks a solution it needs."""
        weights = self.weights
        unsolved = self.grid_times()[len(self._on_grid.states) :]
        if unsolved.size:
            weights = weights[: unsolved[0]]
        if not weights.size:
            return None
        states = self._ray_states_on_grid(weights)
        for k, on_grid in zip(self.grid_times(), self._on_grid.states, strict=False):
            states[k] += (1 - weights[k]) * (on_grid - states[k])
            if self._grid_holds_to < np.inf:
                self._fill_beyond_grid(states[k, 0], self._on_ray[k].harmonics[0])

        geometry = replace(self._geometry, profiles_only=self.grid.reduced)
        problem = replace(self._problem, geometry=geometry)
        found = self._warnings(weights)
        with withheld_warnings() as withheld:  # the two solutions may have earned the same ones
            result = make_result(
                problem, "pde", self.grid, states, self._statistics(weights), found
            )
        warnings = one_of_each_kind(withheld)
        for warning in warnings:
            warn(warning, stacklevel=4)  # the caller of `hydro.solve`
        return result.assign_attrs(warnings=json.dumps(warnings))

    def _ray_states_on_grid(self, weights: np.ndarray) -> np.ndarray:
        """The solution in r as [t, field, *grid]. It is zero at the times without weight."""
        grid = self.grid
        states = np.zeros((len(weights), *self._on_grid.states.shape[1:]))
        used = np.flatnonzero(weights)
        if not used.size:
            return states
        views = [states[k] for k in used]
        harmonics = [self._on_ray[k].harmonics for k in used]
        fill_from_harmonics(views, grid, self._problem.closure, self._radii, harmonics)
        if grid.spacing == 1 and not grid.reduced:  # only such a grid shows the staircases
            rates = [self._on_ray[k].density_rate for k in used]
            correct_for_staircases(self._problem, self._geometry, grid, self._radii, rates, views)
        return states

    def _fill_beyond_grid(self, rho: np.ndarray, rho_on_ray: np.ndarray) -> None:
        """Where the whole grid ended, take `rho` from the ray.

        It is tiny there, but growth may multiply it in a run that goes on from this result.
        """
        grid = self.grid
        beyond = (grid.kind == FREE) & (grid.radius > self._grid_holds_to)
        rho[beyond] = np.interp(grid.radius[beyond], self._radii, rho_on_ray.clip(min=0))

    def _warnings(self, weights: np.ndarray) -> list[str]:
        """The warnings of both solutions. Some may differ only in their time, place or size."""
        problem = self._problem
        found = []
        if self.grid.reduced and not self._geometry.profiles_only:
            found.append(
                "The whole field would pass the limit on size, so the result holds its profiles "
                "along the radius alone. Ask for them with profiles_only = true (--profiles-only)."
            )
        ray_alone = np.flatnonzero(weights == 1)  # the grid has judged the other times
        rho_by_time = {problem.output_times[k]: self._on_ray[k].harmonics[0] for k in ray_alone}
        if rho_by_time:
            found += ray_warnings(
                problem, self._geometry, self.grid.spacing, self._radii, self._start[0], rho_by_time
            )
        return found + self._on_grid.warnings

    def _statistics(self, weights: np.ndarray) -> dict[str, Any]:
        """The ray's, with the grid's among them; or the grid's alone if the ray had no part."""
        if not weights.any():
            return self._on_grid.statistics
        statistics = dict(self._ray_statistics)
        if self._on_grid.statistics:
            statistics["grid"] = self._on_grid.statistics
            statistics["times_blended"] = int(np.count_nonzero((weights > 0) & (weights < 1)))
        statistics["times_along_radius"] = int(np.count_nonzero(weights == 1))
        statistics["seconds"] = time.perf_counter() - self._began
        return statistics
