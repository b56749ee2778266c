"""The rotations and reflections that a radial problem shares with its lattice."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hydro.lattice.grid import FREE, Grid

_EQUAL = 1e-14


class Symmetry(NamedTuple):
    """Field f at site s equals field `field[f, s]` at site `site[s]`, the one that is solved."""

    site: np.ndarray
    field: np.ndarray


def _images(grid: Grid, sites: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each operation but the identity, and where it takes the sites about the grid's middle."""
    shape = grid.kind.shape
    (_, stagger, offsets) = grid.frame
    middle = np.array(shape)[:, None] // 2
    offset = (np.unravel_index(sites, shape) - middle).astype(np.float32)
    offset[1] = 2 * offset[1] + offset[0] % 2 * stagger
    for operation in grid.lattice.point_group[1:]:
        turn = np.linalg.solve(offsets, operation @ offsets).astype(np.float32)
        index = np.rint(turn.T @ offset).astype(np.int32)
        index[1] >>= 1
        yield operation, np.ravel_multi_index(tuple(index + middle), shape)


def radial_symmetry(grid: Grid, start: np.ndarray) -> Symmetry:
    """Fold site-centred fields by the operations that leave the start unchanged."""
    free = np.flatnonzero(grid.kind == FREE)
    start = start.reshape(len(start), -1)
    own = start[:, free] if start[:, free].any() else None
    best = free.copy()
    best_field = np.tile(np.arange(len(start), dtype=np.int8)[:, None], len(free))
    for operation, image in _images(grid, free):
        field = np.array([0, *(1 + d for d in grid.lattice.turned_bonds(operation))])
        if own is None or np.abs(start[field[:, None], image] - own).max() < _EQUAL:
            better = image < best
            best[better] = image[better]
            best_field[:, better] = field[:, None]
    symmetry = Symmetry(np.arange(grid.kind.size), np.zeros(start.shape, dtype=np.int8))
    symmetry.site[free] = best
    symmetry.field[:, free] = best_field
    return symmetry


def radial_bond_symmetry(grid: Grid, start: np.ndarray) -> Symmetry:
    """The same where C^l belongs to the bond from a site, so that `site` depends on the field too.

    An operation may reverse a bond, which is then the bond from its other end. Both arrays are
    [field, free site]. The site is −1 for a bond that leaves the free sites.
    """
    lattice = grid.lattice
    fields = len(start)
    free = np.flatnonzero(grid.kind == FREE)
    start = start.reshape(fields, -1)
    ends = np.vstack([free, grid.neighbours(free).T[: fields - 1]])
    live = grid.kind.ravel()[ends] == FREE
    moved = np.zeros(grid.kind.size, dtype=int)
    images = [fields * free + np.arange(fields)[:, None]]
    for operation, image in _images(grid, free):
        moved[free] = image
        field = np.array([0, *(1 + d for d in lattice.turned_bonds(operation))])[:, None]
        forward = [True, *(tuple(bond @ operation) in lattice.bonds for bond in lattice.bonds)]
        site = np.where(np.array(forward)[:, None], moved[free], moved[ends])
        if np.abs(start[field, site] - start[:, free])[live].max() < _EQUAL:
            images.append(np.where(live, fields * site + field, images[0]))
    # Of equal bonds, prefer one from a site whose ρ is solved, so that few other sites are needed.
    keys = np.array(images)
    elsewhere = np.full(grid.kind.size, start.size)
    elsewhere[keys[:, 0].min(axis=0) // fields] = 0
    best = (keys + elsewhere[keys // fields]).min(axis=0) % start.size
    return Symmetry(np.where(live, best // fields, -1), best % fields)
