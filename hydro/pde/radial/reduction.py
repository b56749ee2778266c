"""Whether a round problem can be reduced to equations in the radius r alone.

A round problem has two *reservoirs* of fixed density: a source within the radius `r_src`, and a
sink beyond `r_snk`. Averaged over the angles, its PDEs become equations in r for the *harmonics*:
the density ρ, and the angular harmonics of the bond correlations C. They need a rule and a start
that are alike in all directions, and fields that are smooth on the scale of the lattice. Otherwise
`hydro.pde.radial.solver` uses the whole grid. A result's grid is `reduced` if it holds only the
profiles along the radius.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydro.derivation.transport import instability
from hydro.lattice.grid import Grid
from hydro.model.geometry import Radial
from hydro.model.problem import Problem
from hydro.pde.damping import damping
from hydro.pde.effective_radius import effective_radii
from hydro.pde.radial.accuracy import is_too_early, mean_diffusivity
from hydro.pde.radial.ray import choose_radii
from hydro.pde.radial.start import start_harmonics

# Like those in `accuracy`, these limits are checked by `python -m benchmarks.radial_accuracy`.
#: The fewest lattice steps between the reservoirs.
_NARROWEST_GAP = 12
#: By dimension, the radius of the smallest source that is round.
_SMALLEST_SOURCE = {2: 3.0, 3: 4.0}


@dataclass(frozen=True)
class Reduction:
    """A problem with its round `geometry`, and the `grid` of its result, as seen along one radius.

    Reading the start may need the whole lattice. So it is done only when asked for, and only once.
    """

    problem: Problem
    geometry: Radial
    grid: Grid

    @cached_property
    def radii(self) -> np.ndarray | None:
        """From the source's effective radius to the sink's; None if they would be too many.

        That is the radius of the true circle that acts as the reservoir's stepped outline does.
        """
        ends = effective_radii(self.geometry, self.problem.lattice)
        return choose_radii(self.problem, ends, self.grid.spacing)

    @cached_property
    def start(self) -> np.ndarray | None:
        """The start's harmonics [field, radius]; None unless it is known to depend on r only."""
        if self.radii is None:
            return None
        return start_harmonics(self.problem, self.radii, self.grid.spacing)


def why_not_reduced(reduction: Reduction) -> str | None:
    """Why every output time needs the whole grid; None if the equations in r are to be solved.

    They take any densities of the reservoirs. Each of their states later gets a weight, by how
    smooth it is, with which it counts against the grid's solution (`accuracy.ray_weight`).
    """
    problem = reduction.problem
    geometry = reduction.geometry
    model = problem.model

    if geometry.full_2d:
        return "full_2d is set"
    smallest = _SMALLEST_SOURCE[model.lattice.dimension]
    if geometry.r_src < smallest:
        return f"a source of radius below {smallest:g} is not round"
    if geometry.r_snk - geometry.r_src < _NARROWEST_GAP:
        return f"the sink is within {_NARROWEST_GAP} steps of the source"

    if len(model.mechanism.species) > 1:
        return "the rule has several species"
    if model.varies_in_space:
        return "the rule's rates vary in space"
    if not model.is_isotropic:
        return "the rule lacks some of the lattice's symmetries"
    # The grid's scheme has a damping term only if lone cells hardly move, so it serves as the sign.
    is_damped = problem.closure != "mean-field" and damping(model) > 0
    if is_damped or mean_diffusivity(problem) <= 0:
        # C then has a peak one site wide, whose shape only the grid gives.
        return "lone cells hardly move"
    if instability(problem.rule, problem.closure):
        return "the PDEs of this rule are unstable at some densities"

    # For profiles alone, even a solution without weight is of use. It tells how far the cells get,
    # and the whole grid need reach no further.
    if is_too_early(problem, problem.output_times[-1]) and not reduction.grid.reduced:
        return "the front has the shape of the reservoirs' sites until the end"
    if reduction.radii is None:
        return "the equations in r would need too many radii"
    if reduction.start is None:
        return "the start is not known to depend on the radius alone (see hydro.by_radius)"
    return None
