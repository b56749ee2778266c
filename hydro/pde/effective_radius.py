"""The radius of the true circle, or sphere, that acts as a round reservoir's staircase does.

Far from the staircase, a steady density of plain exclusion is linear in G(r), the potential of a
point: ln r, or −1/r in three dimensions. The effective radius is where that line meets the
reservoir's own density.
"""

from __future__ import annotations

from functools import lru_cache
from math import pi

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from hydro.integration.nodes import bond_graph
from hydro.lattice.grid import FREE
from hydro.lattice.lattice import Lattice
from hydro.model.geometry import Radial

#: The staircase's roughness has faded so many steps away from it.
_BAND = 7.0
#: By dimension: the largest radius that is solved for, and the largest whose sites are counted.
_SOLVED, _COUNTED = {2: 150.0, 3: 20.0}, {2: 1e5, 3: 300.0}
_UNIT_BALL = {2: pi, 3: 4 * pi / 3}


def potential(r: np.ndarray, dimension: int) -> np.ndarray:
    """G(r), whose slope is r^(1 − dimension)."""
    return np.log(r) if dimension == 2 else -1 / r


def ball_radius(sites: np.ndarray | float, lattice: Lattice) -> np.ndarray:
    """The radius of the ball that has the volume of so many sites."""
    volume = np.asarray(sites) * lattice.site_volume
    return (volume / _UNIT_BALL[lattice.dimension]) ** (1 / lattice.dimension)


def effective_radii(geometry: Radial, lattice: Lattice) -> tuple[float, float]:
    """Of the source and of the sink, in lattice steps."""
    return _effective(geometry.r_src, lattice, True), _effective(geometry.r_snk, lattice, False)


@lru_cache(maxsize=256)
def _effective(radius: float, lattice: Lattice, source: bool) -> float:
    """A large staircase lies as far from the ball of its volume as the largest solved one does.

    The mean over its two sides cancels that one's curvature.
    """
    largest = _SOLVED[lattice.dimension]
    if radius <= largest:
        return _solve(radius, lattice, source)
    shift = (_effective(largest, lattice, False) - _effective(largest, lattice, True)) / 2
    return _by_volume(radius, lattice) + (-shift if source else shift)


def _by_volume(radius: float, lattice: Lattice) -> float:
    """Count the sites within the radius, one line along y at a time."""
    if radius > _COUNTED[lattice.dimension]:
        return radius
    (dx, dy, *dz), stagger, _ = lattice.frame("perpendicular")
    reach = int(radius / dx)
    column, *layer = np.indices([2 * reach + 1] * (1 + len(dz)), sparse=True)
    left = radius**2 + 1e-9 - ((column - reach) * dx) ** 2
    left = left - sum(((k - reach) * pitch) ** 2 for k, pitch in zip(layer, dz, strict=True))
    half = np.sqrt(np.maximum(left, 0)) / dy
    lift = (column - reach) % 2 * stagger / 2
    sites = np.floor(half - lift) + np.floor(half + lift) + 1
    return float(ball_radius(sites[left >= 0].sum(), lattice))


def _solve(radius: float, lattice: Lattice, source: bool) -> float:
    """Solve Laplace's equation in a band beside the reservoir, with u = G(r) − G₀ beyond it.

    G₀, the potential at the effective radius, is the value with which G's own flux arrives.
    """
    d = lattice.dimension
    jumps = lattice.jump_directions
    inner, outer = (radius, radius + _BAND) if source else (radius - min(_BAND, radius / 2), radius)
    grid = Radial(inner, max(outer, inner + 1)).grid(lattice=lattice)
    free = np.flatnonzero(grid.kind == FREE)
    number = np.full(grid.kind.size, -1)
    around = grid.neighbours(free)[:, jumps]
    number[free] = np.arange(len(free))
    laplacian = len(jumps) * sparse.identity(len(free)) - bond_graph(number[around])
    r = grid.radius.ravel()[around]
    within = (number[around] < 0) & (r < inner + 1e-9)
    beyond = (number[around] < 0) & ~within
    reservoir, open_end = (within, beyond) if source else (beyond, within)
    # The flux into the reservoir is linear in the values at the open end, with these weights.
    weights = cg(laplacian, reservoir.sum(axis=1, dtype=float), rtol=1e-8)[0][:, None] * open_end
    flux = len(jumps) / 2 * _UNIT_BALL[d] / lattice.site_volume * (1 if source else -1)
    G = ((weights * potential(np.maximum(r, 0.5), d)).sum() - flux) / weights.sum()
    return float(np.exp(G) if d == 2 else -1 / G)
