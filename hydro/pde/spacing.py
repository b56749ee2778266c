"""Choosing the grid."""

from __future__ import annotations

from math import floor, log2, sqrt
from typing import NamedTuple

import numpy as np

from hydro.derivation.transport import diffusivity_table
from hydro.errors import InputError
from hydro.lattice.grid import FREE, Grid
from hydro.model.geometry import Cylinder, Mask, Radial
from hydro.model.problem import Problem
from hydro.pde.coarse_start import finest_spacing

#: Grid steps across the front √(4Dt), across the domain, across the source's radius, and across
#: the foot of a front.
_PER_FRONT, _PER_DOMAIN, _PER_RADIUS, _PER_FOOT = 24, 64, 8, 2
_PER_STEADY_CYLINDER = 4096
#: The largest second difference of the start on the grid, as a share of its largest density.
_START_CURVATURE = 0.004
#: At spacing h, a growing front of width w errs in ρ by _DRIFT·(h² − 1)/w² for each e-folding
#: of the population (measured for exclusion). It may gather _MOST_DRIFT in all.
_DRIFT, _MOST_DRIFT = 0.0075, 0.004
#: The most grid steps along a front's path that "auto" spends on its foot, on its speed, and on
#: either if the grid has more than one dimension.
_PATH_FOR_FOOT, _PATH_FOR_SPEED, _PATH_IN_SPACE = 2048, 32768, 128
#: The most grid steps along a reduced cylinder that "auto" spends on the layer of dying cells.
_LENGTH_FOR_LAYER = 2**18


class Feature(NamedTuple):
    """Something that needs this `spacing`, where "auto" goes no finer than `affordable`."""

    name: str
    spacing: float
    affordable: float


def choose_grid(problem: Problem) -> Grid:
    return problem.grid(choose_spacing(problem))


def choose_spacing(problem: Problem) -> float:
    spacing = problem.spacing
    geometry = problem.geometry
    if spacing == "auto":
        spacing = 2.0 ** floor(log2(max(1.0, _coarsest(problem))))
        while _misfits_circumference(problem, spacing):
            spacing /= 2
    elif isinstance(geometry, Cylinder) and _misfits_circumference(problem, spacing):
        raise InputError(
            f"spacing = {spacing:g} does not divide the circumference, {geometry.circumference}. "
            "In two dimensions it must: change one of them."
        )
    return spacing


def _misfits_circumference(problem: Problem, spacing: float) -> bool:
    if problem.reduced or not isinstance(problem.geometry, Cylinder):
        return False
    rows = problem.geometry.circumference / spacing
    return abs(rows - round(rows)) > 1e-9 * rows


def _coarsest(problem: Problem) -> float:
    geometry = problem.geometry
    if isinstance(geometry, Mask):  # a mask is drawn site by site
        return 1.0
    if isinstance(geometry, Radial):
        limits = [geometry.r_src / _PER_RADIUS, _extent(geometry) / _PER_DOMAIN]
    else:
        limits = [geometry.length / (_PER_STEADY_CYLINDER if problem.steady else _PER_DOMAIN)]
    limits += [sqrt(4 * _slowest(problem) * age) / _PER_FRONT for age in _sharpest_ages(problem)]
    limits += [max(feature.spacing, feature.affordable) for feature in fine_features(problem)]
    limit = min(limits)
    return limit if limit < 2 or problem.start.uniform else min(limit, _start_limit(problem, limit))


def _extent(geometry: Cylinder | Radial) -> float:
    return geometry.r_snk - geometry.r_src if isinstance(geometry, Radial) else geometry.length


def _slowest(problem: Problem) -> float:
    """A front is sharpest where D is least, but a D that vanishes sets no width of its own."""
    D = diffusivity_table(problem.rule, problem.closure)
    return max(D.min(), D.mean() / 10, 0.0)


def _sharpest_ages(problem: Problem) -> list[float]:
    """A front widens until the first output time, or until growth takes over."""
    ages = [t - problem.start.t for t in problem.times if t > problem.start.t][:1]
    return ages + ([1 / problem.rule.proliferation] if problem.rule.proliferation else [])


def fine_features(problem: Problem) -> list[Feature]:
    """What needs a finer grid than the width of a front would suggest."""
    return _front_features(problem) + _death_layer(problem)


def _death_layer(problem: Problem) -> list[Feature]:
    """Cells that leave a source travel √(D/μ) before they die, however long the run."""
    geometry = problem.geometry
    if isinstance(geometry, Mask) or not problem.rule.death:
        return []
    has_source = isinstance(geometry, Radial) or "source" in (geometry.left, geometry.right)
    lifetime = 1 / problem.rule.death
    if not has_source or problem.output_times[-1] - problem.start.t < lifetime:
        return []
    spacing = sqrt(4 * _slowest(problem) * lifetime) / _PER_FRONT
    affordable = _extent(geometry) / (_LENGTH_FOR_LAYER if problem.reduced else _PATH_IN_SPACE)
    return [Feature("the layer beside the source, in which its cells die", spacing, affordable)]


def _front_features(problem: Problem) -> list[Feature]:
    """The foot of a front on its way, and its speed if it grows."""
    geometry = problem.geometry
    growth = problem.rule.proliferation
    D = diffusivity_table(problem.rule, problem.closure)
    age = problem.output_times[-1] - problem.start.t
    no_front = problem.steady or problem.start.density > 0.1 or not age or D.mean() <= 0
    if no_front or isinstance(geometry, Mask):
        return []
    path = min(_extent(geometry), sqrt(4 * D.mean() * age * (1 + growth * age)))

    def affordable(steps: int) -> float:
        return path / (steps if problem.reduced else _PATH_IN_SPACE)

    features = []
    if problem.closure != "mean-field" and D[0] < D.mean() / 10:
        # Lone cells lead a front by D(0) over its speed, and C peaks within that foot.
        foot = max(D[0], 0.0) * sqrt(min(_sharpest_ages(problem)) / D.mean())
        name = "the narrow peak of C at the foot of the front"
        features.append(Feature(name, foot / _PER_FOOT, affordable(_PATH_FOR_FOOT)))
    if growth:
        width = sqrt(_slowest(problem) / growth)
        foldings = min(growth * age, path / (2 * width))
        spacing = sqrt(1 + _MOST_DRIFT / (_DRIFT * foldings) * width**2)
        name = "the speed of the growing front"
        features.append(Feature(name, spacing, affordable(_PATH_FOR_SPEED)))
    return features


def _start_limit(problem: Problem, limit: float) -> float:
    """The spacing that resolves the start, however faint it is."""
    fine = finest_spacing(problem)
    if fine >= limit:
        return limit
    grid = problem.grid(fine)
    rho = problem.start.sample(grid, bonds=False)[0]
    rho = np.append(np.where(grid.kind == FREE, rho, np.nan), np.nan)
    worst = 0.0
    sites = np.arange(grid.kind.size)
    for step in grid.offset(grid.lattice.bonds):
        bend = rho[grid.shifted(sites, step)] + rho[grid.shifted(sites, -step)] - 2 * rho[:-1]
        worst = max(worst, np.nanmax(np.abs(bend), initial=0.0))
    return fine * sqrt(_START_CURVATURE * np.nanmax(np.abs(rho)) / worst) if worst else limit
