"""Choosing the radii between the two reservoirs, and solving the equations in r on them.

The *reservoirs* are a round source and the round sink around it. The *equations in r* are the PDEs
averaged over the angles, and the *ray* is the list of radii on which they are solved. Their fields,
the *harmonics*, are the density ρ and then the angular harmonics of the bond correlations. Lengths
are in lattice steps, an *age* is a time since the start, and D is the diffusivity, tabulated over ρ
from 0 to 1.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from hydro.derivation.transport import diffusivity_table
from hydro.integration.driver import solution_states
from hydro.model.problem import Problem
from hydro.pde.effective_radius import EffectiveRadii
from hydro.pde.radial.scheme import Ray, discretise_ray
from hydro.pde.resolution import (
    STEPS_PER_DOMAIN,
    STEPS_PER_FRONT,
    first_output_age,
    front_spacing,
)

#: The longest step, as a share of its distance from the nearer reservoir.
_GRADING = 0.03
#: A problem that needs more radii is left to the grid.
_MOST_RADII = 200_000
#: A growing front keeps its width, and gathers the error of its speed along the whole way. So it
#: is resolved as a front would be at only this share of the time of growth.
_SHARE_OF_GROWTH_TIME = 0.01


class RayState(NamedTuple):
    """The solution in r at one time: its `harmonics` [field, radius], and ∂tρ [radius]."""

    harmonics: np.ndarray
    density_rate: np.ndarray


def choose_radii(problem: Problem, ends: EffectiveRadii, spacing: float) -> np.ndarray | None:
    """Radii whose steps grow alike away from both `ends`; None if they would be too many.

    The `ends` are the radii at which the source and the sink act. `spacing` is that of the result's
    grid. The steps are laid out up to the middle, mirrored, and then scaled to fit exactly.
    """
    width = ends.sink - ends.source
    step_at = _step_by_distance(problem, width, spacing)
    steps = []
    distance = 0.0
    while distance < width / 2:
        steps.append(step_at(distance))
        distance += steps[-1]
        if 2 * len(steps) > _MOST_RADII:
            return None
    # The outer half mirrors the inner one. They share the last step if most of it is past halfway.
    shares_last_step = distance - steps[-1] / 2 > width / 2
    outer_half = steps[:-1] if shares_last_step else steps
    steps = steps + outer_half[::-1]
    stretch = width / sum(steps)
    return ends.source + np.append(0, np.cumsum(steps)) * stretch


def _step_by_distance(problem: Problem, width: float, spacing: float) -> Callable[[float], float]:
    """The step between two radii, as a function of their distance from the nearer reservoir."""
    model = problem.model
    D = diffusivity_table(problem.rule, problem.closure).clip(min=0)
    # A front widens until the first output, or until death or birth fixes its width.
    sharpest_age = min(
        first_output_age(problem), model.lifetime, _SHARE_OF_GROWTH_TIME * model.growth_time
    )
    for_sharpest_front = front_spacing(D.min(), sharpest_age)
    # Without growth, a front that leaves a reservoir widens in proportion to its distance from it.
    # It has gone at most √(4t·max D) when it is at least √(4t·min D) wide. A start that is not
    # uniform may have fronts anywhere.
    widening = 0.0
    if problem.start.uniform and not model.birth_rate:
        widening = sqrt(D.min() / D.max()) / STEPS_PER_FRONT
    longest = spacing
    if problem.start.uniform and problem.spacing == "auto":
        longest = width / STEPS_PER_DOMAIN
    # A second difference with the step h has an error of fourth order, in proportion to h². In the
    # lattice's own, averaged over the angles, ⟨cos⁴θ⟩/⟨cos²θ⟩ = 3/(d + 2) takes the place of h².
    # With this step, the two agree.
    shortest = sqrt(3 / (problem.lattice.dimension + 2))

    def step_at(distance: float) -> float:
        for_fronts = max(for_sharpest_front, widening * distance)
        return max(shortest, min(_GRADING * distance, for_fronts, longest))

    return step_at


def solve_ray(
    problem: Problem,
    radii: np.ndarray,
    start: np.ndarray,
    statistics: dict[str, Any],
    progress: Callable[[float], None] | None = None,
) -> Iterator[RayState]:
    """Yield the solution at each output time, from the harmonics [field, radius] of the `start`.

    The counts of the work are entered in `statistics`.
    """
    ray = Ray(problem, radii, start)
    system = discretise_ray(problem, ray)
    statistics["unknowns"] = ray.size
    for y in solution_states(problem, ray, system, ray.pack(start), statistics, progress):
        statistics["evaluations"] = system.evaluations
        harmonics = np.zeros_like(start)
        ray.unpack(y, harmonics)
        # y leaves out the nodes that the front has not reached. Their rate is zero.
        at_nodes = ray.fields.rho(system.rhs(0.0, y))
        density_rate = np.zeros(len(radii))
        density_rate[ray.own[: len(at_nodes)]] = at_nodes
        yield RayState(harmonics, density_rate)
