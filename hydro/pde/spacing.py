"""Choosing the grid."""

from __future__ import annotations

from math import floor, log2, sqrt

import numpy as np

from hydro.derivation.transport import diffusivity
from hydro.errors import InputError
from hydro.lattice.grid import FREE, MAX_SITES, Grid
from hydro.model.geometry import Cylinder, Mask, Radial
from hydro.model.problem import Problem

#: Grid steps across the front √(4Dt), across the domain, and across the source's radius.
_PER_FRONT, _PER_DOMAIN, _PER_RADIUS = 24, 64, 8
_PER_STEADY_CYLINDER = 4096
#: The largest second difference of the start on the grid.
_START_CURVATURE = 0.004


def choose_grid(problem: Problem) -> Grid:
    spacing, geometry = problem.spacing, problem.geometry
    if spacing == "auto":
        spacing = 2.0 ** floor(log2(max(1.0, _coarsest(problem))))
        while _misfits_circumference(problem, spacing):
            spacing /= 2
    elif isinstance(geometry, Cylinder) and _misfits_circumference(problem, spacing):
        raise InputError(
            f"spacing = {spacing:g} does not divide the circumference, {geometry.circumference}. "
            "In two dimensions it must: change one of them."
        )
    return problem.grid(spacing)


def _misfits_circumference(problem: Problem, spacing: float) -> bool:
    if problem.reduced or not isinstance(problem.geometry, Cylinder):
        return False
    rows = problem.geometry.circumference / spacing
    return abs(rows - round(rows)) > 1e-9 * rows


def _coarsest(problem: Problem) -> float:
    geometry, rule = problem.geometry, problem.rule
    if isinstance(geometry, Mask):  # a mask is drawn site by site
        return 1.0
    if isinstance(geometry, Radial):
        limit = min(geometry.r_src / _PER_RADIUS, (geometry.r_snk - geometry.r_src) / _PER_DOMAIN)
    else:
        limit = geometry.length / (_PER_STEADY_CYLINDER if problem.steady else _PER_DOMAIN)
    # The front is sharpest where D is least, but a D that vanishes sets no length of its own.
    D = np.nan_to_num(diffusivity(rule, np.linspace(0, 1, 41), problem.closure))
    slowest = max(D.min(), D.mean() / 10, 0.0)
    ages = [t - problem.start.t for t in problem.times if t > problem.start.t][:1]
    ages += [1 / rule.proliferation] if rule.proliferation else []
    limit = min([limit, *(sqrt(4 * slowest * age) / _PER_FRONT for age in ages)])
    return limit if limit < 2 or problem.start.uniform else min(limit, _start_limit(problem, limit))


def _start_limit(problem: Problem, limit: float) -> float:
    """The spacing that resolves the start, judged on the finest grid that can be afforded."""
    geometry, fine = problem.geometry, problem.start.spacing
    if isinstance(geometry, Radial):
        fine = max(fine, geometry.r_snk * 5 / sqrt(MAX_SITES))
    elif isinstance(geometry, Cylinder):
        share = 4 * geometry.length / MAX_SITES
        fine = max(fine, share if problem.reduced else sqrt(share * geometry.circumference))
    if fine >= limit:
        return limit
    grid = problem.grid(fine)
    rho, worst = _free_only(problem.start.sample(grid, bonds=False)[0], grid), 1e-30
    sites = np.arange(grid.kind.size)
    for step in grid.offset(grid.lattice.bonds):
        bend = rho[grid.shifted(sites, step)] + rho[grid.shifted(sites, -step)] - 2 * rho[:-1]
        worst = max(worst, np.nanmax(np.abs(bend), initial=0.0))
    return fine * sqrt(_START_CURVATURE / worst)


def _free_only(rho: np.ndarray, grid: Grid) -> np.ndarray:
    return np.append(np.where(grid.kind == FREE, rho, np.nan), np.nan)
