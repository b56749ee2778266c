"""The radius of the true circle, or sphere, that acts as a round reservoir does on the lattice.

A *reservoir* holds its sites at a fixed density: a source those within a radius, and a sink those
beyond one. These sites have a staircase for their outline. Under plain exclusion, where cells only
block each other, a steady density obeys Laplace's equation. Far from the staircase it is therefore
linear in G(r), the potential of a point: ln r, or −1/r in three dimensions. The *effective radius*
is where that line meets the reservoir's own density. The PDEs put their boundary there, on a coarse
grid and along a radius alike.
"""

from __future__ import annotations

from functools import lru_cache
from math import pi
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from hydro.integration.nodes import bond_graph
from hydro.lattice.grid import FREE
from hydro.lattice.lattice import Lattice
from hydro.model.geometry import Radial

#: The staircase's roughness has faded so many steps away from it.
_BAND = 7.0
#: By dimension, the largest radius for which Laplace's equation is solved. More would take longer.
_LARGEST_SOLVED = {2: 150.0, 3: 20.0}
#: By dimension, the largest radius within which the sites are counted.
_LARGEST_COUNTED = {2: 1e5, 3: 300.0}
#: By dimension, the area or volume of the ball of radius 1.
_UNIT_BALL = {2: pi, 3: 4 * pi / 3}
#: A site that is only this far beyond a radius lies on it.
_ROUND_OFF = 1e-9


class EffectiveRadii(NamedTuple):
    """In lattice steps."""

    source: float
    sink: float


def potential(r: np.ndarray, dimension: int) -> np.ndarray:
    """G(r), whose slope is r^(1 − dimension)."""
    return np.log(r) if dimension == 2 else -1 / r


def _radius_of_potential(G: float, dimension: int) -> float:
    """The inverse of `potential`."""
    return float(np.exp(G) if dimension == 2 else -1 / G)


def ball_radius(sites: np.ndarray | float, lattice: Lattice) -> np.ndarray:
    """The radius of the ball that has the volume of so many sites."""
    volume = np.asarray(sites) * lattice.site_volume
    return (volume / _UNIT_BALL[lattice.dimension]) ** (1 / lattice.dimension)


def effective_radii(geometry: Radial, lattice: Lattice) -> EffectiveRadii:
    """Where the source and the sink act on this lattice."""
    return EffectiveRadii(
        source=_effective_radius(geometry.r_src, lattice, is_source=True),
        sink=_effective_radius(geometry.r_snk, lattice, is_source=False),
    )


@lru_cache(maxsize=256)
def _effective_radius(radius: float, lattice: Lattice, is_source: bool) -> float:
    """The effective radius of a source within this `radius`, or of a sink beyond it.

    A reservoir that is too large to solve for acts at a fixed offset from the ball that has the
    volume of the sites within its radius: inside it for a source, and outside for a sink. The
    offset is taken from the largest solved radius, where the mean over the two cancels the effect
    of its curvature.
    """
    largest = _LARGEST_SOLVED[lattice.dimension]
    if radius <= largest:
        return _solve_in_band(radius, lattice, is_source)
    as_source = _effective_radius(largest, lattice, is_source=True)
    as_sink = _effective_radius(largest, lattice, is_source=False)
    offset = (as_sink - as_source) / 2
    by_volume = _radius_by_volume(radius, lattice)
    return by_volume - offset if is_source else by_volume + offset


def _radius_by_volume(radius: float, lattice: Lattice) -> float:
    """The radius of the ball that has the volume of the sites within this `radius`.

    They are counted one line along y at a time, so no array holds all of them.
    """
    if radius > _LARGEST_COUNTED[lattice.dimension]:
        return radius
    # The frame's `pitch` is the distance between columns (x), rows (y) and layers (z).
    frame = lattice.frame("perpendicular")
    last = int(radius / frame.pitch[0])
    numbers = np.arange(-last, last + 1)
    column = numbers[:, None]
    # What is left of the squared radius for y², on the line at each [column, layer].
    y_squared = radius**2 + _ROUND_OFF - (column * frame.pitch[0]) ** 2
    if lattice.dimension == 3:
        y_squared = y_squared - (numbers * frame.pitch[2]) ** 2
    half_chord = np.sqrt(np.maximum(y_squared, 0)) / frame.pitch[1]  # in rows
    lift = (column % 2) * frame.stagger / 2  # odd columns may sit half a row higher
    sites_on_line = np.floor(half_chord - lift) + np.floor(half_chord + lift) + 1
    return float(ball_radius(sites_on_line[y_squared >= 0].sum(), lattice))


def _solve_in_band(radius: float, lattice: Lattice, is_source: bool) -> float:
    """The effective radius, from Laplace's equation on the lattice in a band beside the reservoir.

    Let u = 0 in the reservoir, and u = G(r) − G₀ beyond the band's other, open side. The flux into
    the reservoir is then Σ w (G − G₀), summed over the bonds that cross the open side. G₀, the
    potential at the effective radius, is the value at which that equals the flux of G itself.

    By reciprocity, a bond's weight w is the solution at its site if u is 1 in the reservoir and 0
    beyond the open side. So one linear solve gives all of them.
    """
    dimension = lattice.dimension
    jump_count = len(lattice.jumps)
    # The band is a round geometry of its own, whose free sites lie between its two radii.
    if is_source:
        band = Radial(radius, radius + _BAND)
    else:
        inner = radius - min(_BAND, radius / 2)
        band = Radial(inner, max(radius, inner + 1))
    grid = band.grid(lattice=lattice)
    free = np.flatnonzero(grid.kind == FREE)
    number_among_free = np.full(grid.kind.size, -1)
    number_among_free[free] = np.arange(len(free))

    # These are [free site, jump].
    targets = grid.neighbours(free)[:, lattice.jump_directions]
    r = grid.radius.ravel()[targets]
    leaves_band = number_among_free[targets] < 0
    inwards = leaves_band & (r < band.r_src + _ROUND_OFF)
    outwards = leaves_band & ~inwards
    into_reservoir = inwards if is_source else outwards
    across_open_side = outwards if is_source else inwards

    laplacian = jump_count * sparse.identity(len(free)) - bond_graph(number_among_free[targets])
    solution, _ = cg(laplacian, into_reservoir.sum(axis=1, dtype=float), rtol=1e-8)
    weights = solution[:, None] * across_open_side
    # With z jumps in d dimensions, the lattice's Laplacian is z/2d times the true one. The flux of
    # ∇G through any sphere is d times the unit ball's volume.
    flux = jump_count / 2 * _UNIT_BALL[dimension] / lattice.site_volume
    if not is_source:
        flux = -flux
    G = potential(np.maximum(r, 0.5), dimension)  # half a step keeps it finite at the centre
    return _radius_of_potential(((weights * G).sum() - flux) / weights.sum(), dimension)
