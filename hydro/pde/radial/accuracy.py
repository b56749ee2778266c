"""Where the equations in r alone stand for the PDEs on the whole grid."""

from __future__ import annotations

from math import inf, log2, pi

import numpy as np

from hydro.derivation.transport import diffusivity_table, instability
from hydro.model.geometry import Radial
from hydro.model.problem import Problem
from hydro.pde.damping import damping
from hydro.pde.validity import MARGIN

# The limits below keep the profiles within 1e-3 in ρ and about 3% of the largest |C| of the whole
# grid's. `python -m benchmarks.radial_accuracy` measures that.

#: The fewest steps between the reservoirs and, by dimension, the smallest source that is round.
_NARROWEST = 12
_SMALLEST = {2: 3.0, 3: 4.0}
#: The least D·t, with the mean D: until then, the front has the shape of the source's staircase.
_SPREAD = 30.0
#: The most |C| times |ρ″|. Strong adhesion has a layer at the source that follows its single sites.
_LAYER = 1.2e-3
#: The most |ρ‴| of a front, or of the layer at the sink, `_CLEAR` steps or more from the source.
_SHARPNESS = 0.007
_CLEAR = 6.0
#: The solution in r fades out as a limit is passed by up to this factor. Its weight falls faster
#: than its error grows, so the mean of the two solutions is about as accurate as it is at a limit.
_OVERLAP = 1.5


def why_irreducible(problem: Problem, geometry: Radial) -> str | None:
    """Why every time needs the whole grid, whatever the start; None if not."""
    rule = problem.rule
    smallest = _SMALLEST[rule.lattice.dimension]
    if geometry.full_2d:
        return "full_2d is set"
    if geometry.r_src < smallest:
        return f"a source of radius below {smallest:g} is not round"
    if geometry.r_snk - geometry.r_src < _NARROWEST:
        return f"the sink is within {_NARROWEST} steps of the source"
    if _mean_diffusivity(problem) <= 0 or (problem.closure != "mean-field" and damping(rule)):
        # C then has a peak one site wide, whose shape only the grid gives.
        return "lone cells hardly move"
    if instability(rule, problem.closure):
        return "the PDEs of this rule are unstable at some densities"
    return None


def _mean_diffusivity(problem: Problem) -> float:
    return float(diffusivity_table(problem.rule, problem.closure).mean())


def rounding_time(problem: Problem) -> float:
    """The age at which the front has lost the shape of the source's staircase, in attempts."""
    return _SPREAD / _mean_diffusivity(problem)


def is_too_early(problem: Problem, t: float) -> bool:
    """Whether the solution in r has no weight at time t, however smooth it is."""
    return (t - problem.start.t) * _OVERLAP <= rounding_time(problem)


def profile_age(problem: Problem, radii: np.ndarray, rho: np.ndarray) -> float:
    """The age at which a front from a reservoir is no steeper than this profile, in attempts.

    The slope of a flat front is at most 1/√(πDt). A round one falls faster by about (d − 1)ρ/2r,
    which is exact for a sphere.
    """
    slope = np.diff(rho) / np.diff(radii)
    by_curvature = (problem.lattice.dimension - 1) * rho[1:] / (2 * radii[1:])
    steepest = np.maximum(slope, -slope - by_curvature).max()
    return 1 / (pi * _mean_diffusivity(problem) * steepest**2) if steepest > 0 else inf


def ray_weight(
    problem: Problem, radii: np.ndarray, harmonics: np.ndarray, t: float, start_age: float = 0.0
) -> float:
    """The weight of the harmonics [field, radius] at time t, in a mean with the grid's solution.

    It is 1 where they are smooth on the scale of the lattice. It depends on this state alone, and
    continuously, so the result has no jump in time whichever times are asked for. `start_age` is
    how old the front already is at the start.
    """
    bend = np.gradient(np.gradient(harmonics[0], radii), radii)
    inside = (radii > radii[0] + MARGIN - 1) & (radii < radii[-1] - MARGIN + 1)
    layer = np.abs(bend[inside]).max() * np.abs(harmonics[1::2]).max(initial=0)
    sharpness = np.abs(np.gradient(bend, radii)[inside & (radii > radii[0] + _CLEAR)]).max()
    elapsed = t - problem.start.t
    earliness = rounding_time(problem) / (start_age + elapsed) if elapsed else inf
    excess = max(earliness, layer / _LAYER, sharpness / _SHARPNESS)
    if excess <= 1:
        return 1.0
    if problem.steady:  # which has no other time to be continuous with
        return 0.0
    return float(1 - smoothstep(log2(excess) / log2(_OVERLAP)))


def smoothstep(s: np.ndarray | float) -> np.ndarray:
    """3s² − 2s³, which rises from 0 at s ≤ 0 to 1 at s ≥ 1 with a continuous slope."""
    within = np.clip(s, 0.0, 1.0)
    return np.asarray(within**2 * (3 - 2 * within))
