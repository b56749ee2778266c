"""The warnings of the whole grid, for a solution along the radius (the *ray*).

Between two round *reservoirs*, a source and a sink, the PDEs can be solved on a list of radii,
without a grid. But the tests of `hydro.pde.validity`, which warn where the continuum, the spacing
or the closure may fail, read a `Solution`: the density ρ at the *nodes*, the grid points that carry
unknowns.

So those tests are run on the ray's ρ(r), laid on a grid whose round reservoirs have the lattice's
stepped outline. That is the problem's own grid if it is small. A larger one would take far longer
to judge than the equations in r take to solve, so two small grids stand in for it.

- A smaller disc has the true profile beside each reservoir, and a blend of the two between them.
- A cylinder has the whole profile, but flat reservoirs. It is *reduced* to one node a column.

Both may give the same warning, so the caller keeps `one_of_each_kind`.
"""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, replace
from functools import lru_cache
from math import ceil

import numpy as np
from scipy.interpolate import CubicSpline

from hydro.closure_error.growth_warning import GROWTH_AGES_APART
from hydro.closure_error.judge import judge_closure
from hydro.closure_error.solution import Solution, spaced_times
from hydro.closure_error.wording import warning_kind
from hydro.integration.driver import density_range
from hydro.integration.nodes import Nodes
from hydro.lattice.fields import density_field
from hydro.lattice.grid import Grid, Reservoirs
from hydro.lattice.lattice import Lattice
from hydro.lattice.symmetry import fold
from hydro.model.geometry import Cylinder, Radial
from hydro.model.problem import Problem
from hydro.pde.radial.accuracy import smoothstep
from hydro.pde.stability import check_short_waves
from hydro.pde.validity import AGES_APART, continuum_warnings, grid_warnings

# The next two are by dimension, and in grid steps. They keep the disc to a few thousand nodes.
#: The largest radius of the disc's source.
_LARGEST_SOURCE = {2: 40, 3: 12}
#: The most room between the disc's reservoirs.
_WIDEST = {2: 60, 3: 24}

#: The share of that room, at each reservoir, in which a smaller disc has the true profile.
_TRUE_SHARE = 0.2
#: The most nodes of the cylinder.
_LONGEST = 20_000


def one_of_each_kind(warnings: Iterable[str]) -> list[str]:
    """The first of those that differ only in their time, place or size."""
    first: dict[str, str] = {}
    for warning in warnings:
        first.setdefault(warning_kind(warning), warning)
    return list(first.values())


def ray_warnings(
    problem: Problem,
    geometry: Radial,
    result_spacing: float,
    radii: np.ndarray,
    start: np.ndarray,
    states: dict[float, np.ndarray],
) -> list[str]:
    """The warnings that ρ [radius] at the `start` and in the `states`, by time, have earned.

    `result_spacing` is that of the grid on which the result is reported.
    """
    # With the automatic spacing, the ray chooses its own steps, and resolves what a coarse grid
    # would not. It is then judged at spacing 1, which earns no warning of a coarse grid.
    spacing = 1.0 if problem.spacing == "auto" else result_spacing
    # Only some times are judged: the first, the last, and those whose ages differ by this factor.
    ages_apart = GROWTH_AGES_APART if problem.model.birth_rate else AGES_APART
    times = sorted(spaced_times(list(states), problem.start.t, ages_apart))
    if not problem.steady:
        problem = replace(problem, times=times)
    profiles = _Profiles(radii, start, [CubicSpline(radii, states[t]) for t in times])

    disc = _on_disc(problem, geometry, spacing, profiles)
    warnings = grid_warnings(problem, disc.nodes, disc.start, disc.states)
    result_grid = replace(disc.nodes.grid, spacing=result_spacing)
    densities = density_range(problem, result_grid, disc.start)
    warnings += check_short_waves(problem, result_grid, *densities)

    if geometry.r_snk - geometry.r_src > _WIDEST[problem.lattice.dimension] * spacing:
        flat = _on_cylinder(problem, geometry, spacing, profiles)
        if flat.nodes.grid.spacing == spacing:
            of_cylinder = grid_warnings(problem, flat.nodes, flat.start, flat.states)
        else:  # this spacing is the cylinder's own, and must not be judged
            of_cylinder = continuum_warnings(flat) + judge_closure(flat, on_bonds=False)
        warnings += [warning.replace("x = ", "r = ") for warning in of_cylinder]
    return warnings


@dataclass(frozen=True, eq=False)
class _Profiles:
    """ρ(r): its values at the ray's `radii` at the `start`, and a spline for each later time."""

    radii: np.ndarray
    start: np.ndarray
    splines: list[CubicSpline]

    def at(self, r: np.ndarray) -> np.ndarray:
        """ρ as [start and then each time, r]."""
        # The ray's two ends are the reservoirs. The start's edge at them must stay sharp.
        start = np.interp(r, self.radii[1:-1], self.start[1:-1])
        on_ray = np.clip(r, self.radii[0], self.radii[-1])
        return np.array([start, *(spline(on_ray) for spline in self.splines)])


def _solution(problem: Problem, nodes: Nodes, rho: np.ndarray) -> Solution:
    """From ρ [start and then each time, node]. It has no other field."""
    states = np.zeros((len(rho), len(nodes.fields), *nodes.grid.kind.shape))
    for at_nodes, state in zip(rho, states, strict=True):
        nodes.unpack(at_nodes, state)
    return Solution(problem, nodes, start=states[0], states=states[1:])


# The disc


@dataclass(frozen=True, eq=False)
class _DiscGrid(Grid):
    """The grid of a smaller disc, which names each place by the radius that it stands for.

    That is larger by `inner_shift` up to the radius `middle`, and by `outer_shift` beyond it.
    """

    middle: float = 0.0
    inner_shift: float = 0.0
    outer_shift: float = 0.0

    def place(self, site: int) -> str:
        r = self.radius.flat[site]
        shift = self.outer_shift if r > self.middle else self.inner_shift
        return f"r = {r + shift:.6g}"


def _on_disc(problem: Problem, geometry: Radial, spacing: float, profiles: _Profiles) -> Solution:
    """The profiles laid on the `geometry` itself or, if that is large, on a smaller disc."""
    disc = _small_disc(geometry, spacing, problem.lattice.dimension)
    inner_shift = geometry.r_src - disc.r_src
    outer_shift = geometry.r_snk - disc.r_snk
    shared_nodes, r = _folded_nodes(
        disc, spacing, problem.lattice, geometry.reservoirs, problem.model.symmetries
    )
    nodes = copy(shared_nodes)  # since the cached ones must keep their grid
    nodes.grid = _DiscGrid(
        **vars(shared_nodes.grid),
        middle=(disc.r_src + disc.r_snk) / 2,
        inner_shift=inner_shift,
        outer_shift=outer_shift,
    )

    from_source = profiles.at(r + inner_shift)
    from_sink = profiles.at(r + outer_shift)
    across = (r - disc.r_src) / (disc.r_snk - disc.r_src)  # 0 at the source, and 1 at the sink
    weight_of_sink = smoothstep((across - _TRUE_SHARE) / (1 - 2 * _TRUE_SHARE))
    return _solution(problem, nodes, from_source + (from_sink - from_source) * weight_of_sink)


def _small_disc(geometry: Radial, spacing: float, dimension: int) -> Radial:
    """The geometry with its source, and the room around that, cut down to their limits."""
    r_src = min(geometry.r_src, _LARGEST_SOURCE[dimension] * spacing)
    with_all_room = geometry.r_snk - (geometry.r_src - r_src)
    return Radial(r_src, min(with_all_room, r_src + _WIDEST[dimension] * spacing))


@lru_cache(maxsize=2)  # a fit or a sweep asks for the same one again and again
def _folded_nodes(
    disc: Radial,
    spacing: float,
    lattice: Lattice,
    reservoirs: Reservoirs,
    symmetries: tuple[int, ...],
) -> tuple[Nodes, np.ndarray]:
    """The nodes of one wedge of the disc, and their radii.

    Sites that are images of each other share a node, which is called *folding*. A profile ρ(r) has
    all the symmetries of the lattice, so the rule's `symmetries` decide how narrow the wedge is.
    """
    grid = replace(disc.grid(spacing, lattice=lattice), reservoirs=reservoirs)
    fields = density_field(lattice)
    folding = fold(grid, fields, symmetries, on_bonds=False)
    empty = np.zeros((len(fields), *grid.kind.shape))  # so the nodes are ordered from the source
    nodes = Nodes(grid, empty, fields, folding)
    return nodes, grid.radius.ravel()[nodes.own]


# The cylinder


def _on_cylinder(
    problem: Problem, geometry: Radial, spacing: float, profiles: _Profiles
) -> Solution:
    """The profiles laid on a reduced cylinder whose x is r. A long one gets a coarser spacing."""
    lattice = problem.lattice
    radii = profiles.radii
    length = round((radii[-1] - radii[0]) / lattice.frame("perpendicular").pitch[0])
    spacing = max(spacing, ceil(length / _LONGEST))
    grid = Cylinder(length).grid(spacing, reduced=True, lattice=lattice)
    grid = replace(grid, origin=(radii[0],), reservoirs=geometry.reservoirs)
    fields = density_field(lattice)
    full = np.ones((len(fields), *grid.kind.shape))  # so the nodes keep the order of the columns
    nodes = Nodes(grid, full, fields)
    return _solution(problem, nodes, profiles.at(grid.x[nodes.own]))
