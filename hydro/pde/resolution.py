"""How many steps resolve a front and a domain, on the grid and along a radius alike.

The PDEs are solved on a grid (`hydro.pde.spacing`) or, for a round problem, on a list of radii
(`hydro.pde.radial.ray`). Lengths are in lattice steps, and times in *attempts* to jump. An *age* is
a time since the start, and D is the diffusivity.
"""

from __future__ import annotations

from math import inf, sqrt

from hydro.model.problem import Problem

#: Steps across the width √(4Dt) of a front.
STEPS_PER_FRONT = 24
#: Steps from one end of the domain to the other.
STEPS_PER_DOMAIN = 64


def front_spacing(D: float, age: float) -> float:
    """The step that resolves a front which has diffused for so many attempts.

    An infinite age sets no limit, even where D is zero.
    """
    if age == inf:
        return inf
    return sqrt(4 * D * age) / STEPS_PER_FRONT


def first_output_age(problem: Problem) -> float:
    """The time from the start to the first output after it, when a front is sharpest.

    It is infinite if there is none, as for a steady state.
    """
    return min((t - problem.start.t for t in problem.times if t > problem.start.t), default=inf)


def last_output_age(problem: Problem) -> float:
    """The length of the whole run, in attempts. It is infinite for a steady state."""
    return problem.output_times[-1] - problem.start.t
