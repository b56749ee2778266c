"""The warnings of the whole grid, for a solution along the radius.

The whole grid's tests are run on its ρ(r), laid on a grid that has the reservoirs' staircases.
That is the problem's own grid if it is small. A larger one would take far longer to judge than the
equations in r take to solve. It is replaced by a smaller disc, which has the true profile beside
each reservoir, and by a cylinder, which has the whole profile but flat reservoirs.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, replace
from functools import lru_cache
from math import ceil

import numpy as np
from scipy.interpolate import CubicSpline

from hydro.errors import InputError
from hydro.growth.warning import GROWTH_AGES_APART, growth_warnings, spaced_times
from hydro.integration.driver import density_range
from hydro.integration.nodes import Nodes
from hydro.lattice.fields import density_field
from hydro.lattice.grid import Grid
from hydro.lattice.lattice import Lattice
from hydro.lattice.symmetry import fold
from hydro.model.geometry import Cylinder, Radial
from hydro.model.problem import Problem
from hydro.pde.radial.accuracy import smoothstep
from hydro.pde.stability import check_short_waves
from hydro.pde.validity import AGES_APART, continuum_warning, grid_warnings

#: By dimension, in grid steps: the disc's largest source, and its most room between the reservoirs.
#: Both keep it to a few thousand nodes.
_LARGEST_SOURCE = {2: 40, 3: 12}
_WIDEST = {2: 60, 3: 24}
#: The share of that room, at each reservoir, in which a smaller disc has the true profile.
_KEPT = 0.2
#: The most nodes of the cylinder.
_LONGEST = 20_000

_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_PARTICULARS = re.compile(rf"(?:[rxyz] = {_NUMBER}, )+|roughly {_NUMBER}|0\.1 or more|{_NUMBER}")


def warning_kind(warning: str) -> str:
    """A warning without its time, place and size."""
    return _PARTICULARS.sub("", warning)


def one_of_each_kind(warnings: Iterable[str]) -> list[str]:
    """The first of those that differ only in their time, place or size."""
    first: dict[str, str] = {}
    for warning in warnings:
        first.setdefault(warning_kind(warning), warning)
    return list(first.values())


@dataclass(frozen=True, eq=False)
class _Disc(Grid):
    """A grid whose halves stand for radii that are larger by `shifts`, inner half first."""

    middle: float = 0.0
    shifts: tuple[float, float] = (0.0, 0.0)

    def place(self, site: int) -> str:
        r = self.radius.flat[site]
        return f"r = {r + self.shifts[int(r > self.middle)]:.6g}"


def ray_warnings(
    problem: Problem,
    geometry: Radial,
    result_spacing: float,
    radii: np.ndarray,
    start: np.ndarray,
    states: dict[float, np.ndarray],
) -> list[str]:
    """The warnings that ρ [radius] at the `start` and in the `states`, by time, have earned."""
    # Left to itself, the ray resolves what a coarse grid would not, so no spacing is to blame.
    spacing = 1.0 if problem.spacing == "auto" else result_spacing
    apart = GROWTH_AGES_APART if problem.rule.proliferation else AGES_APART
    times = spaced_times(list(states), problem.start.t, apart)[::-1]
    if not problem.steady:
        problem = replace(problem, times=times)
    splines = [CubicSpline(radii, states[t]) for t in times]

    def profiles_at(r: np.ndarray) -> np.ndarray:
        """[start and then each time, r]. The start is not rounded off towards the reservoirs."""
        first = np.interp(r, radii[1:-1], start[1:-1])
        within = np.clip(r, radii[0], radii[-1])
        return np.array([first, *(spline(within) for spline in splines)])

    disc = _small_disc(geometry, spacing, problem.lattice)
    nodes, r = _disc_nodes(disc, geometry, spacing, problem.lattice)
    inner = profiles_at(r + (geometry.r_src - disc.r_src))
    outer = profiles_at(r + (geometry.r_snk - disc.r_snk))
    across = (r - disc.r_src) / (disc.r_snk - disc.r_src)
    rho = inner + (outer - inner) * smoothstep((across - _KEPT) / (1 - 2 * _KEPT))
    fields = _fields(nodes, rho)
    found = grid_warnings(problem, nodes, fields[0], fields[1:])
    found += _short_waves(problem, replace(nodes.grid, spacing=result_spacing), fields[0])

    if geometry.r_snk - geometry.r_src > _WIDEST[problem.lattice.dimension] * spacing:
        nodes = _cylinder_nodes(radii, spacing, problem.lattice)
        fields = _fields(nodes, profiles_at(nodes.grid.x[nodes.own]))
        if nodes.grid.spacing == spacing:
            flat = grid_warnings(problem, nodes, fields[0], fields[1:])
        else:  # this spacing is the cylinder's own, and must not be judged
            first, *later = fields.reshape(len(fields), -1)
            by_time = dict(zip(times, later, strict=True))
            flat = list(filter(None, [continuum_warning(problem, nodes, first, by_time)]))
            flat += growth_warnings(problem, nodes, first, by_time)
        found += [warning.replace("x = ", "r = ") for warning in flat]
    return found


def _small_disc(geometry: Radial, spacing: float, lattice: Lattice) -> Radial:
    source = min(geometry.r_src, _LARGEST_SOURCE[lattice.dimension] * spacing)
    sink = geometry.r_snk - (geometry.r_src - source)
    return Radial(source, min(sink, source + _WIDEST[lattice.dimension] * spacing))


def _disc_nodes(
    disc: Radial, geometry: Radial, spacing: float, lattice: Lattice
) -> tuple[Nodes, np.ndarray]:
    """The nodes of the `disc`, which name places as the `geometry` has them, and their radii."""
    shared, r = _wedge(disc, spacing, lattice)
    nodes = copy(shared)
    shifts = (geometry.r_src - disc.r_src, geometry.r_snk - disc.r_snk)
    nodes.grid = _Disc(**vars(shared.grid), middle=(disc.r_src + disc.r_snk) / 2, shifts=shifts)
    return nodes, r


@lru_cache(maxsize=2)  # a fit or a sweep asks for the same one again and again
def _wedge(disc: Radial, spacing: float, lattice: Lattice) -> tuple[Nodes, np.ndarray]:
    grid = disc.grid(spacing, lattice=lattice)
    fields = density_field(lattice)
    folding = fold(grid, fields, tuple(range(len(lattice.point_group))), on_bonds=False)
    nodes = Nodes(grid, np.zeros((1, *grid.kind.shape)), fields, folding)
    return nodes, grid.radius.ravel()[nodes.own]


def _cylinder_nodes(radii: np.ndarray, spacing: float, lattice: Lattice) -> Nodes:
    pitch = lattice.frame("perpendicular").pitch[0]
    length = round((radii[-1] - radii[0]) / pitch)
    grid = Cylinder(length).grid(max(spacing, ceil(length / _LONGEST)), True, lattice)
    grid = replace(grid, origin=(radii[0],))
    return Nodes(grid, np.ones((1, *grid.kind.shape)), density_field(lattice))


def _fields(nodes: Nodes, rho: np.ndarray) -> np.ndarray:
    """[t, 1, *grid] from ρ [t, node]."""
    fields = np.zeros((len(rho), 1, *nodes.grid.kind.shape))
    for at_nodes, state in zip(rho, fields, strict=True):
        nodes.unpack(at_nodes, state)
    return fields


def _short_waves(problem: Problem, grid: Grid, start: np.ndarray) -> list[str]:
    """The ray does not carry the unstable waves, so what the grid refuses is a warning here."""
    try:
        return check_short_waves(problem, grid, *density_range(problem, grid, start))
    except InputError as refusal:
        return [str(refusal)]
