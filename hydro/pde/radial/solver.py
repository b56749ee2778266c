"""Solving a radial problem: along one radius where that is accurate, and else on the grid."""

from __future__ import annotations

import json
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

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


class _Radial(NamedTuple):
    """The solution along the radius. `harmonics` is [t, field, radius] and `rates` is ∂tρ."""

    radii: np.ndarray
    start: np.ndarray
    harmonics: np.ndarray
    rates: np.ndarray
    statistics: dict[str, Any]


def solve_radial(
    problem: Problem, geometry: Radial, on_grid: GridSolver, progress: Report
) -> xr.Dataset:
    """`on_grid` solves the times up to the last at which the equations in r are not accurate.

    The two solutions are independent: both begin at the start.
    """
    began, spacing, times = time.perf_counter(), choose_spacing(problem), problem.output_times
    grid, cautions = _result_grid(problem, geometry, spacing)
    ray, early = _along_radius(problem, geometry, spacing, progress), len(times)
    while (
        ray
        and early
        and is_accurate(problem, ray.radii, ray.harmonics[early - 1], times[early - 1])
    ):
        early -= 1
    if early == len(times) and not grid.reduced:
        return on_grid(problem, progress)
    fields = np.zeros((len(times), len(problem.lattice.field_names), *grid.kind.shape))
    statistics, warned = dict[str, Any](), list[str]()
    if early:
        first = replace(problem, times=problem.times[:early], spacing=spacing)
        if grid.reduced and ray:
            reach = ray.radii[(np.abs(ray.harmonics[:early, 0]) > _EMPTY).any(axis=0)].max()
            sink = min(geometry.r_snk, reach + _ROOM * spacing)
            first = replace(first, geometry=replace(geometry, r_snk=sink))
        solved = on_grid(first, progress)
        fields[:early] = profiles_on(grid, solved) if grid.reduced else result_fields(solved)
        statistics, warned = (json.loads(solved.attrs[key]) for key in ("statistics", "warnings"))
    if ray and early < len(times):
        spread(ray.radii, ray.harmonics[early:], grid, fields[early:])
        if spacing == 1 and not grid.reduced:
            add_ripples(problem, geometry, grid, ray.radii, ray.rates[early:], fields[early:])
        states = dict(zip(times[early:], ray.harmonics[early:], strict=True))
        cautions += ray_cautions(problem, ray.radii, ray.start, states)
        statistics = ray.statistics | ({"grid": statistics} if early else {})
        statistics.update(times_along_radius=len(states), seconds=time.perf_counter() - began)
    problem = replace(problem, geometry=replace(geometry, profiles_only=grid.reduced))
    result = make_result(problem, "pde", grid, fields, statistics, cautions)
    warned += json.loads(result.attrs["warnings"])
    return result.assign_attrs(warnings=json.dumps(list(dict.fromkeys(warned))))


def _along_radius(
    problem: Problem, geometry: Radial, spacing: float, progress: Report
) -> _Radial | None:
    """None if the problem cannot be solved so, or if that fails: the grid may do better."""
    statistics: dict[str, Any] = {}
    if is_reducible(problem, geometry) and (found := ray_start(problem, geometry, spacing)):
        with suppress(SolverError), keeping_partial(lambda: None):
            harmonics, rates = zip(*solve_ray(problem, *found, statistics, progress), strict=True)
            return _Radial(*found, np.array(harmonics), np.array(rates), statistics)
    return None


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
