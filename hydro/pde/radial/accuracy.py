"""At which times the equations in r alone stand for the PDEs on the whole grid.

The *equations in r* are the PDEs between two round *reservoirs*, a source and a sink, averaged over
the angles. Their fields, the *harmonics*, are the density ρ as field 0, and then the angular
harmonics of the bond correlations C. On the lattice, a reservoir has a *staircase* for its outline.
D is the diffusivity, a prime is a derivative by r, and times are in *attempts* to jump.

The equations know nothing of the lattice's sites, so they hold where the fields are smooth on that
scale. Three measures judge a state: its age, the boundary layer at the source, and the sharpness of
its front. Within all their limits the solution in r is used alone. A little beyond them it is
blended with the grid's solution, and further beyond it is not used.
"""

from __future__ import annotations

from math import inf, log2, pi

import numpy as np

from hydro.derivation.harmonics import bond_harmonics
from hydro.derivation.transport import diffusivity_table
from hydro.model.problem import Problem
from hydro.pde.validity import MARGIN

# The limits below keep the profiles within 1e-3 in ρ and about 3% of the largest |C| of the whole
# grid's. `python -m benchmarks.radial_accuracy` measures that.

#: The least D·t, with the mean D: until then, the front has the shape of the source's staircase.
_LEAST_SPREAD = 30.0
#: The most |C| times |ρ″|. Strong adhesion has a layer at the source that follows its single sites.
_STRONGEST_LAYER = 1.2e-3
#: The most |ρ‴| of a front, or of the layer at the sink.
_SHARPEST_FRONT = 0.007
#: That is measured so many steps or more from the source.
_CLEAR_OF_SOURCE = 6.0
#: The solution in r fades out as a limit is passed by up to this factor. Its weight falls faster
#: than its error grows, so the mean of the two solutions is about as accurate as it is at a limit.
_OVERLAP = 1.5


def mean_diffusivity(problem: Problem) -> float:
    """D, averaged over the densities from 0 to 1."""
    return float(diffusivity_table(problem.rule, problem.closure).mean())


def rounding_time(problem: Problem) -> float:
    """The age at which the front has lost the shape of the source's staircase, in attempts."""
    return _LEAST_SPREAD / mean_diffusivity(problem)


def is_too_early(problem: Problem, t: float) -> bool:
    """Whether the solution in r has no weight at time t, however smooth it is."""
    return (t - problem.start.t) * _OVERLAP <= rounding_time(problem)


def profile_age(problem: Problem, radii: np.ndarray, rho: np.ndarray) -> float:
    """The age at which a front from a reservoir is no steeper than this profile, in attempts.

    It tells how old the front of a start is, if the run goes on from an earlier result.

    The slope of a flat front is at most 1/√(πDt). A round one falls faster by about (d − 1)Δρ/2r,
    which is exact for a sphere. Δρ is the density above the sink's, with which the profile ends.
    """
    slope = np.diff(rho) / np.diff(radii)
    above_sink = rho[1:] - rho[-1]
    by_curvature = (problem.lattice.dimension - 1) * above_sink / (2 * radii[1:])
    steepest = np.maximum(slope, -slope - by_curvature).max()
    if steepest <= 0:
        return inf
    return 1 / (pi * mean_diffusivity(problem) * steepest**2)


def ray_weight(
    problem: Problem, radii: np.ndarray, harmonics: np.ndarray, t: float, start_age: float = 0.0
) -> float:
    """The weight of the harmonics [field, radius] at time t, in a mean with the grid's solution.

    It is 1 where they are smooth on the scale of the lattice. It depends on this state alone, and
    continuously, so the result has no jump in time whichever times are asked for. `start_age` is
    how old the front already is at the start.
    """
    rho = harmonics[0]
    # The mean of C over the angles, as [class of equal bonds, radius].
    mean_C = harmonics[[each.mean for each in bond_harmonics(problem.lattice, problem.closure)]]
    second_derivative = np.gradient(np.gradient(rho, radii), radii)
    third_derivative = np.gradient(second_derivative, radii)
    # Within MARGIN lattice steps of a reservoir the PDEs are never right, and are not judged.
    judged = (radii > radii[0] + MARGIN - 1) & (radii < radii[-1] - MARGIN + 1)
    clear_of_source = radii > radii[0] + _CLEAR_OF_SOURCE
    layer = np.abs(second_derivative[judged]).max() * np.abs(mean_C).max(initial=0)
    sharpness = np.abs(third_derivative[judged & clear_of_source]).max()
    elapsed = t - problem.start.t
    earliness = rounding_time(problem) / (start_age + elapsed) if elapsed else inf

    # The factor by which the worst of the three measures passes its limit.
    excess = max(earliness, layer / _STRONGEST_LAYER, sharpness / _SHARPEST_FRONT)
    if excess <= 1:
        return 1.0
    if problem.steady:  # which has no other time to be continuous with
        return 0.0
    return float(1 - smoothstep(log2(excess) / log2(_OVERLAP)))


def smoothstep(s: np.ndarray | float) -> np.ndarray:
    """3s² − 2s³, which rises from 0 at s ≤ 0 to 1 at s ≥ 1 with a continuous slope."""
    within = np.clip(s, 0.0, 1.0)
    return np.asarray(within**2 * (3 - 2 * within))
