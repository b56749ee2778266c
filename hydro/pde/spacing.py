"""Choosing the grid.

The grid is the cells' lattice, magnified by the spacing h. `spacing = "auto"` is the largest power
of two that resolves the domain, the front at its sharpest, the start, and three narrower features:

- the *foot* of a front, its sparse leading part, where the correlation C peaks if lone cells are
  slow;
- the speed of a front that grows by births, whose error adds up along its path;
- the *layer* beside a reservoir that holds cells, beyond which its cells have died.

Lengths are in lattice steps, and times in *attempts* to jump. An *age* is a time since the start. A
`diffusivity_table` holds D at evenly spaced densities ρ from 0 to 1. A cylinder is *reduced* if its
fields vary along the axis alone, so that its grid has one dimension.
"""

from __future__ import annotations

from math import floor, log2, sqrt
from typing import NamedTuple

import numpy as np

from hydro.derivation.transport import diffusivity_table
from hydro.errors import InputError
from hydro.lattice.grid import FREE, KIND_NAMES, Grid
from hydro.model.geometry import Cylinder, Mask, Radial
from hydro.model.problem import Problem
from hydro.pde.coarse_start import finest_spacing
from hydro.pde.resolution import (
    STEPS_PER_DOMAIN,
    first_output_age,
    front_spacing,
    last_output_age,
)

#: Grid steps along the source's radius.
_STEPS_PER_RADIUS = 8
#: Grid steps across the foot of a front.
_STEPS_PER_FOOT = 2
#: Grid steps along a steady cylinder, which has no output time to set the width of a front.
_STEPS_PER_STEADY_CYLINDER = 4096
#: The largest second difference of the start on the grid, as a share of its largest density.
_START_CURVATURE = 0.004
#: A diffusivity below its mean over this counts as one that vanishes.
_VANISHING_D = 10
#: A uniform start above this density has no empty space for a front to run into.
_DENSEST_AHEAD_OF_FRONT = 0.1

#: At spacing h, a growing front of width w errs in ρ by _DRIFT·(h² − 1)/w² for each e-folding
#: of the population (measured for exclusion).
_DRIFT = 0.0075
#: The error in ρ that it may gather in all.
_MOST_DRIFT = 0.004

# These limits on the cost of "auto" are numbers of grid steps. Where they bind, a warning says so.
#: Along a front's path on a reduced cylinder, for the sake of its foot.
_MOST_STEPS_FOR_FOOT = 2048
#: Along that path, for the sake of its speed.
_MOST_STEPS_FOR_SPEED = 32768
#: Along the whole of a reduced cylinder, for the sake of the layer of dying cells.
_MOST_STEPS_FOR_LAYER = 2**18
#: In place of each of those, if the grid has more than one dimension.
_MOST_STEPS_IN_SPACE = 128


class Feature(NamedTuple):
    """Something that needs this `spacing`, where "auto" goes no finer than `affordable`."""

    name: str
    spacing: float
    affordable: float


def choose_grid(problem: Problem) -> Grid:
    return problem.grid(choose_spacing(problem))


def choose_spacing(problem: Problem) -> float:
    """The problem's own spacing, if it fits the geometry, or the automatic one."""
    spacing = problem.spacing
    geometry = problem.geometry
    if spacing == "auto":
        spacing = 2.0 ** floor(log2(max(1.0, _coarsest_spacing(problem))))
        while _misfits_circumference(problem, spacing):
            spacing /= 2
    elif isinstance(geometry, Cylinder) and _misfits_circumference(problem, spacing):
        raise InputError(
            f"spacing = {spacing:g} does not divide the circumference, {geometry.circumference}. "
            "In two dimensions it must: change one of them."
        )
    return spacing


def _misfits_circumference(problem: Problem, spacing: float) -> bool:
    """Whether a cylinder that is not reduced would get a fraction of a row, beyond round-off."""
    if problem.reduced or not isinstance(problem.geometry, Cylinder):
        return False
    rows = problem.geometry.circumference / spacing
    return abs(rows - round(rows)) > 1e-9 * rows


def _coarsest_spacing(problem: Problem) -> float:
    """The largest spacing that meets every need."""
    geometry = problem.geometry
    if isinstance(geometry, Mask):  # a mask is drawn site by site
        return 1.0
    if isinstance(geometry, Radial):
        limits = [geometry.r_src / _STEPS_PER_RADIUS, _extent(geometry) / STEPS_PER_DOMAIN]
    elif problem.steady:
        limits = [geometry.length / _STEPS_PER_STEADY_CYLINDER]
    else:
        limits = [geometry.length / STEPS_PER_DOMAIN]
    limits.append(front_spacing(_least_diffusivity(problem), _sharpest_age(problem)))
    limits += [max(feature.spacing, feature.affordable) for feature in fine_features(problem)]
    limit = min(limits)
    # Any limit below 2 gives spacing 1, so the start need not be read.
    if limit < 2 or problem.start.uniform:
        return limit
    return _resolving_the_start(problem, limit)


def _extent(geometry: Cylinder | Radial) -> float:
    """The distance between the geometry's two ends."""
    return geometry.r_snk - geometry.r_src if isinstance(geometry, Radial) else geometry.length


def _least_diffusivity(problem: Problem) -> float:
    """The D that sets a front's width.

    A front is sharpest where D is least, but a D that vanishes sets no width of its own.
    """
    D = diffusivity_table(problem.rule, problem.closure)
    return max(D.min(), D.mean() / _VANISHING_D, 0.0)


def _sharpest_age(problem: Problem) -> float:
    """How long a front has widened: until the first output time, or until growth takes over."""
    return min(first_output_age(problem), problem.model.growth_time)


def fine_features(problem: Problem) -> list[Feature]:
    """What needs a finer grid than the width of a front would suggest."""
    return _front_features(problem) + _death_layer(problem)


def _affordable_spacing(problem: Problem, length: float, steps_if_reduced: int) -> float:
    """The spacing that spends the most steps allowed on this length."""
    return length / (steps_if_reduced if problem.reduced else _MOST_STEPS_IN_SPACE)


def _death_layer(problem: Problem) -> list[Feature]:
    """At the death rate μ, cells get √(D/μ) from a reservoir, however long the run."""
    geometry = problem.geometry
    if isinstance(geometry, Mask) or not problem.model.death_rate:
        return []
    lifetime = problem.model.lifetime
    ends = ("source", "sink") if isinstance(geometry, Radial) else (geometry.left, geometry.right)
    feeding = [end for end in ends if geometry.reservoirs.holds_cells[KIND_NAMES.index(end)]]
    if not feeding or last_output_age(problem) < lifetime:
        return []
    spacing = front_spacing(_least_diffusivity(problem), lifetime)
    affordable = _affordable_spacing(problem, _extent(geometry), _MOST_STEPS_FOR_LAYER)
    name = f"the layer beside the {feeding[0]}, in which its cells die"
    return [Feature(name, spacing, affordable)]


def _front_features(problem: Problem) -> list[Feature]:
    """The foot of a front on its way, and its speed if it grows."""
    geometry = problem.geometry
    age = last_output_age(problem)
    if isinstance(geometry, Mask) or problem.steady or age == 0:
        return []
    D = diffusivity_table(problem.rule, problem.closure)  # from ρ = 0 to 1
    if problem.start.density > _DENSEST_AHEAD_OF_FRONT or D.mean() <= 0:
        return []
    # A front goes √(4Dt) by diffusion alone, and in the end at the speed √(4Dλ) with births.
    birth_rate = problem.model.birth_rate
    path = min(_extent(geometry), sqrt(4 * D.mean() * age * (1 + birth_rate * age)))

    features = []
    if problem.closure != "mean-field" and D[0] < D.mean() / _VANISHING_D:
        # Lone cells diffuse with D(0), and so run ahead of a front by D(0) over its speed √(D/t).
        # That is the width of the foot.
        foot = max(D[0], 0.0) * sqrt(_sharpest_age(problem) / D.mean())
        name = "the narrow peak of C at the foot of the front"
        affordable = _affordable_spacing(problem, path, _MOST_STEPS_FOR_FOOT)
        features.append(Feature(name, foot / _STEPS_PER_FOOT, affordable))
    if birth_rate:
        width = sqrt(_least_diffusivity(problem) / birth_rate)
        # The front goes two widths in each e-folding, until the run or its path ends.
        e_foldings = min(birth_rate * age, path / (2 * width))
        # This is the h at which the drift of all the e-foldings adds up to _MOST_DRIFT.
        spacing = sqrt(1 + _MOST_DRIFT / (_DRIFT * e_foldings) * width**2)
        affordable = _affordable_spacing(problem, path, _MOST_STEPS_FOR_SPEED)
        features.append(Feature("the speed of the growing front", spacing, affordable))
    return features


def _resolving_the_start(problem: Problem, limit: float) -> float:
    """The largest spacing up to `limit` that resolves the start's shape, however low its density.

    The start's second differences are measured on the finest grid. They grow as the spacing
    squared.
    """
    fine = finest_spacing(problem)
    if fine >= limit:
        return limit
    grid = problem.grid(fine)
    rho = problem.start.sample(grid, bonds=False)[0]
    # NaN marks what is not to be measured: sites that are not free and, at −1, all outside.
    rho = np.where(grid.kind == FREE, rho, np.nan).ravel()
    with_outside = np.append(rho, np.nan)
    sites = np.arange(rho.size)
    curvature = 0.0
    for step in grid.offset(grid.lattice.bonds):
        ahead = with_outside[grid.shifted(sites, step)]
        behind = with_outside[grid.shifted(sites, -step)]
        curvature = max(curvature, np.nanmax(np.abs(ahead + behind - 2 * rho), initial=0.0))
    if not curvature:
        return limit
    return min(limit, fine * sqrt(_START_CURVATURE * np.nanmax(np.abs(rho)) / curvature))
