"""Folding a grid by rotations and reflections, so that equal values are solved for only once.

A *field* is the density ρ, or the central moment of a *cluster* of sites, such as the correlation
C^l of two neighbours along the direction e_l. Only the *free* sites, which are neither reservoirs
nor walls, have values to solve for. A *reduced* grid has one site for each column, that is for each
x. `hydro.model.folding` decides which symmetries a problem has.

A *symmetry* is the number of an operation in the lattice's `point_group`, which acts about the
grid's middle site. It takes each value, a field at a site, to another. Of the values that the
symmetries make equal, one is solved, and the others are copies of it.

In the PDEs every field is centred on its site. On the lattice, a moment belongs to the cluster that
begins at its site: C^l to the bond from it along e_l. That is what `on_bonds` says. An operation
may reverse such a bond, which is then stored at its other end.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hydro.lattice.clusters import anchored
from hydro.lattice.fields import Fields, reported_fields
from hydro.lattice.grid import FREE, Grid
from hydro.lattice.lattice import Lattice, Site

#: The symmetries of a problem that has none but the identity.
NO_SYMMETRY = (0,)
#: Two values of a start are equal if they differ by round-off: by this share of themselves, or by
#: this share of the start's largest value.
_RELATIVE_ROUND_OFF = 1e-12
_ABSOLUTE_ROUND_OFF = 1e-14


class Folding(NamedTuple):
    """Field f at the k-th free site is a copy of field `field[f, k]` at the site `site[f, k]`.

    A value that is solved is a copy of itself. `site` holds flat indices of the grid, and −1 for a
    moment whose cluster leaves the free sites. It has one row only if all fields share it.
    """

    site: np.ndarray
    field: np.ndarray


class _TurnedField(NamedTuple):
    """The `number` of a field's image, and which site of its own cluster comes first in that."""

    number: int
    first_member: Site


def _turned_fields(fields: Fields, operation: np.ndarray) -> list[_TurnedField]:
    """What the operation makes of each field.

    A turned cluster is a translate of another field's cluster. On the lattice, its moment is stored
    at the first of its sites, which need not be the image of the site that came first before.
    """
    images = []
    for field in fields:
        sites = [tuple(site) for site in (np.array(field.cluster) @ operation).tolist()]
        cluster, first_site = anchored(sites)
        number = fields.of_cluster(cluster)
        assert number is not None  # a closure's family has the lattice's symmetries
        images.append(_TurnedField(number, field.cluster[sites.index(first_site)]))
    return images


class _Images:
    """Where the symmetries take the `fields` at the free sites of a grid."""

    def __init__(self, grid: Grid, fields: Fields, on_bonds: bool) -> None:
        self._grid = grid
        self._fields = fields
        self._on_bonds = on_bonds
        self.free = np.flatnonzero(grid.kind == FREE)
        #: Whether all the sites of each value's cluster are free, as [field or 1, free site].
        self.live = np.ones((len(fields) if on_bonds else 1, len(self.free)), dtype=bool)
        if on_bonds:
            members = {member for field in fields for member in field.cluster}
            self._shifted = {m: grid.shifted(self.free, grid.offset(m)) for m in members}
            # The index −1, of a site outside the grid, finds the False that is appended.
            is_free = np.append(grid.kind == FREE, False)
            for live, field in zip(self.live, fields, strict=True):
                for member in field.cluster:
                    live &= is_free[self._shifted[member]]

    def under(self, symmetries: Iterable[int]) -> Iterator[Folding]:
        """The image of every value under each symmetry. Only the `live` ones have a meaning."""
        operations = self._grid.lattice.point_group[list(symmetries)]
        for operation, sites in zip(operations, self._site_images(operations), strict=True):
            turned = _turned_fields(self._fields, operation)
            if self._on_bonds:
                image_of = np.zeros(self._grid.kind.size, dtype=int)
                image_of[self.free] = sites
                sites = np.array([image_of[self._shifted[field.first_member]] for field in turned])
            yield Folding(np.atleast_2d(sites), np.array([[field.number] for field in turned]))

    def _site_images(self, operations: np.ndarray) -> Iterator[np.ndarray]:
        """The flat index of each free site's image, under each operation."""
        grid = self._grid
        if grid.reduced:  # its symmetries keep every column
            yield from (self.free for _ in operations)
            return
        middle = np.array(grid.kind.shape)[:, None] // 2
        # Offsets from the middle, in columns, half rows and layers. Floats multiply sooner than
        # integers, and these hold any grid's indices exactly.
        offset = (np.unravel_index(self.free, grid.kind.shape) - middle).astype(np.float32)
        offset[1] = 2 * offset[1] + offset[0] % 2 * grid.frame.stagger
        to_offsets = grid.frame.offsets
        for operation in operations:
            # The same operation, as a matrix that acts on those offsets.
            on_offsets = np.linalg.solve(to_offsets, operation @ to_offsets).astype(np.float32)
            index = np.rint(on_offsets.T @ offset).astype(np.int32)
            index[1] //= 2  # from half rows to rows
            yield np.ravel_multi_index(tuple(index + middle), grid.kind.shape)


def column_symmetries(grid: Grid) -> tuple[int, ...]:
    """The operations that leave each site in its column."""
    columns = grid.frame.offsets[:, 0]
    keeps_columns = (grid.lattice.point_group @ columns == columns).all(axis=1)
    return tuple(np.flatnonzero(keeps_columns).tolist())


def symmetries_of_start(
    grid: Grid, start: np.ndarray, candidates: tuple[int, ...], on_bonds: bool
) -> tuple[int, ...]:
    """Those of the grid's symmetries, the `candidates`, that leave a start [field, *grid] alone."""
    fields = reported_fields(grid.lattice)
    start = start.reshape(len(fields), -1)
    own = start[:, grid.kind.ravel() == FREE]
    if not (np.ptp(own[fields.densities], axis=1).any() or own[fields.moments].any()):
        return candidates  # a uniform start has every symmetry
    images = _Images(grid, fields, on_bonds)
    tolerance = _RELATIVE_ROUND_OFF * np.abs(own) + _ABSOLUTE_ROUND_OFF * np.abs(own).max()
    kept = []
    for symmetry, image in zip(candidates, images.under(candidates), strict=True):
        differs = np.abs(start[image.field, image.site] - own) > tolerance
        if not (differs & images.live).any():
            kept.append(symmetry)
    return tuple(kept)


@lru_cache(maxsize=32)
def fold_fields(lattice: Lattice, fields: Fields, symmetries: tuple[int, ...]) -> Fields:
    """Merge the site-centred fields that are equal under symmetries which move no node."""
    images = [_turned_fields(fields, lattice.point_group[symmetry]) for symmetry in symmetries]
    return fields.merged([min(image[f].number for image in images) for f in range(len(fields))])


def fold(grid: Grid, fields: Fields, symmetries: tuple[int, ...], on_bonds: bool) -> Folding:
    """Of each set of equal values, solve the one at the first site of the grid.

    If `on_bonds`, the sites whose own ρ is solved come before all others, and at one site the
    fields count in their order. `symmetries` must begin with the identity.
    """
    images = _Images(grid, fields, on_bonds)
    identity = next(images.under(NO_SYMMETRY))
    site = identity.site.copy()
    field = identity.field.astype(np.int8).repeat(len(images.free), axis=1)
    if on_bonds:
        # Prefer a site whose ρ is solved, so that few other sites need unknowns.
        rho_is_copy = np.ones(grid.kind.size, dtype=bool)
        rho_is_copy[np.min([image.site[0] for image in images.under(symmetries)], axis=0)] = False

    def rank(values: Folding) -> np.ndarray:
        if not on_bonds:  # a node of the PDEs solves all of its fields, or none
            return values.site
        keys = rho_is_copy[values.site], values.site, values.field
        return np.ravel_multi_index(keys, (2, grid.kind.size, len(fields)))

    for image in images.under(symmetries[1:]):
        earlier = rank(image) < rank(Folding(site, field))
        np.copyto(site, image.site, where=earlier)
        np.copyto(field, image.field, where=earlier, casting="unsafe")
    site[~images.live] = -1
    return Folding(site, field)
