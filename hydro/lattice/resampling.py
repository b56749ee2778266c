"""Moving fields [field, *grid] between grids, and C between bonds and sites.

Field 0 is the density ρ, and field 1 + l the correlation C^l of two neighbours along the lattice's
direction e_l. The solvers that work on the lattice store C^l *on the bond* from a site to its
neighbour along +e_l, while the PDEs hold it *centred* on the site. A start or a result that passes
from one to the other is converted here. With several species, the fields may also be those of each
species, with or without the totals before them (`hydro.lattice.fields`).

A grid may be the lattice magnified, and its sites are then called nodes. A free site is one that is
neither a reservoir nor a wall.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from hydro.lattice.fields import reported_fields, species_fields
from hydro.lattice.grid import FREE, WALL, Grid


def _beside(values: np.ndarray, grid: Grid, step: np.ndarray) -> np.ndarray:
    """Each site's neighbour's value; zero outside the array."""
    sites = grid.shifted(np.arange(grid.kind.size), step)
    return np.append(values, 0)[sites].reshape(grid.kind.shape)


def _correlations(fields: np.ndarray, grid: Grid) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each C among the fields, with the step along its bond. Their number tells which they are."""
    totals = reported_fields(grid.lattice).members
    of_species = species_fields(grid.lattice, grid.species).members
    members = of_species if len(fields) == len(of_species) else totals + of_species
    for values, field in zip(fields, members, strict=False):
        if not field.is_density:
            yield values, grid.offset(field.cluster[1])


def centre_bonds(fields: np.ndarray, grid: Grid) -> np.ndarray:
    """Replace C^l of the bond along +e_l by the mean of the two bonds along ±e_l."""
    centred = fields.copy()
    for C, step in _correlations(centred, grid):
        C[:] = (C + _beside(C, grid, -step)) / 2
    return centred


def split_bonds(fields: np.ndarray, grid: Grid) -> np.ndarray:
    """Give each bond between two free sites the mean of their C^l, and other bonds zero."""
    bonds = fields.copy()
    free = grid.kind == FREE
    for C, step in _correlations(bonds, grid):
        C[:] = (C + _beside(C, grid, step)) / 2 * free * _beside(free, grid, step)
    return bonds


def _corners(old: Grid, new: Grid) -> Iterator[tuple[list[np.ndarray], np.ndarray]]:
    """Multilinear interpolation: each corner of the cell of `old` around each site of `new`.

    Yields the corner's index in `old` along each axis, and its weight. That is zero for a wall, and
    for a corner outside the array.
    """
    for corner in product((0, 1), repeat=old.kind.ndim):
        weight = np.ones(1)
        index: list[np.ndarray] = []
        for axis, size in enumerate(old.kind.shape):
            in_pitches = (new.coordinates[axis] - old.origin[axis]) / old.pitch[axis]
            if axis == 1:  # the rows of an odd column may be staggered
                in_pitches = in_pitches - index[0] % 2 * old.frame.stagger / 2
            in_pitches = np.round(in_pitches, 9)  # a site that lies on a node gets that one alone
            node = np.floor(in_pitches).astype(int) + corner[axis]
            weight = weight * (1 - np.abs(in_pitches - node))
            if axis and old.periodic:
                node = node % size
            elif not axis and old.periodic_ends:  # the last column's neighbour is the first
                node = np.where(node == size, 0, node)
            index.append(np.clip(node, 0, size - 1))
            weight = weight * (index[axis] == node)
        yield index, weight * (old.kind[*index] != WALL)


def resample(fields: np.ndarray, old: Grid, new: Grid) -> np.ndarray:
    """Interpolate site-centred fields linearly. Walls give no weight, and beyond `old` is empty."""
    total = np.zeros((len(fields), *new.kind.shape))
    weights = np.zeros(new.kind.shape)
    for index, weight in _corners(old, new):
        total += weight * np.array([field[tuple(index)] for field in fields])
        weights += weight
    return total / np.where(weights > 0, weights, 1.0)


def average(rho: np.ndarray, fine: Grid, coarse: Grid, default: np.ndarray) -> np.ndarray:
    """Share each free site's ρ among the nodes around it, by the weights of `resample`.

    Each node gets the weighted mean of its shares. That keeps the number of cells, if a node counts
    for as many sites as its weights add up to. A node that gets no share has the `default`.
    """
    corners = list(_corners(coarse, fine))
    free = fine.kind == FREE
    total_weight = np.maximum(np.sum([weight for _, weight in corners], axis=0), 1e-300)
    cells = np.zeros(coarse.kind.size)
    room = np.zeros(coarse.kind.size)
    for index, weight in corners:
        node = np.broadcast_to(np.ravel_multi_index(index, coarse.kind.shape), free.shape)[free]
        share = (weight / total_weight)[free]
        cells += np.bincount(node, share * rho[free], len(cells))
        room += np.bincount(node, share, len(room))
    means = np.divide(cells, room, out=default.flatten(), where=room > 0)
    return means.reshape(coarse.kind.shape)
