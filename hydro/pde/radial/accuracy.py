"""Where the equations in r alone stand for the PDEs on the whole grid."""

from __future__ import annotations

from dataclasses import replace
from math import ceil

import numpy as np

from hydro.derivation.transport import instability
from hydro.integration.nodes import Nodes
from hydro.model.geometry import Cylinder, Radial
from hydro.model.problem import Problem
from hydro.pde.damping import damping
from hydro.pde.spacing import diffusivity_table
from hydro.pde.validity import MARGIN, continuum_caution

# The limits below keep the profiles within 1e-3 in ρ and 3% of the largest |C| of the whole grid's.
# `python -m benchmarks.radial_accuracy` measures that.

#: The fewest steps between the reservoirs and, by dimension, the smallest source that is round.
_NARROWEST, _SMALLEST = 12, {2: 3.0, 3: 4.0}
#: The least D·t, with the mean D: until then, the front has the shape of the source's staircase.
_SPREAD = 30.0
#: The most |C| times |ρ″|. Strong adhesion has a layer at the source that follows its single sites.
_LAYER = 1.2e-3
#: The most |ρ‴| of a front, or of the layer at the sink, so many steps or more from the source.
_SHARPNESS, _CLEAR = 0.007, 6.0
#: The most nodes on which the continuum is judged.
_MOST_JUDGED = 20_000


def is_reducible(problem: Problem, geometry: Radial) -> bool:
    """Where lone cells hardly move, C has a peak one site wide, whose shape only the grid gives."""
    rule, closure = problem.rule, problem.closure
    return (
        not geometry.full_2d
        and geometry.r_src >= _SMALLEST[rule.lattice.dimension]
        and geometry.r_snk - geometry.r_src >= _NARROWEST
        and (closure == "mean-field" or not damping(rule))
        and _has_spread(problem, problem.output_times[-1])
        and not instability(rule, closure)
    )


def _has_spread(problem: Problem, t: float) -> bool:
    D = diffusivity_table(problem.rule, problem.closure).mean()
    return bool(D > 0 and D * (t - problem.start.t) >= _SPREAD)


def is_accurate(problem: Problem, radii: np.ndarray, harmonics: np.ndarray, t: float) -> bool:
    """Whether the harmonics [field, radius] at time t are smooth on the scale of the lattice."""
    bend = np.gradient(np.gradient(harmonics[0], radii), radii)
    inside = (radii > radii[0] + MARGIN - 1) & (radii < radii[-1] - MARGIN + 1)
    layer = np.abs(bend[inside]).max() * np.abs(harmonics[1::2]).max(initial=0)
    sharpness = np.abs(np.gradient(bend, radii)[inside & (radii > radii[0] + _CLEAR)]).max()
    return _has_spread(problem, t) and layer <= _LAYER and sharpness <= _SHARPNESS


def ray_cautions(
    problem: Problem, radii: np.ndarray, start: np.ndarray, states: dict[float, np.ndarray]
) -> list[str]:
    """Judge the continuum itself as on a cylinder that has the same profiles along its axis."""
    pitch = problem.lattice.frame("perpendicular").pitch[0]
    length = round((radii[-1] - radii[0]) / pitch)
    grid = Cylinder(length).grid(ceil(length / _MOST_JUDGED), True, problem.lattice)
    grid = replace(grid, origin=(radii[0],))
    first, *later = (np.interp(grid.x, radii, state[0]) for state in (start, *states.values()))
    nodes = Nodes(grid, first[None], 1)
    caution = continuum_caution(problem, nodes, first, dict(zip(states, later, strict=True)))
    return [caution.replace("x = ", "r = ")] if caution else []
