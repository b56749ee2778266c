"""Which unknown each moment is, and where the kernels find it.

The cluster closure has a moment for each cluster of a `Family`, laid at each site of the grid. The
family codes a site near the origin as one integer, and fills short clusters up with ABSENT. The
equations are a *table* for each kind of bond, which names the moments that it reads or changes by
their *places*: a cluster, and where its first site lies relative to the bond. Compiled kernels
evaluate a table for a *block* of WIDTH bonds at once, one in each *lane* of a vector.

The kernels read one flat array of moments. It has a *row* for each cluster, and in every row a
*point*, given by its whole lattice coordinates, has the same *position*, `point @ strides` plus a
constant. So

    address = margin + row × row_length + position,

and a step on the lattice is a fixed number of entries. Each place of a bond's table is then a fixed
offset from the bond's position, and neighbouring bonds read neighbouring entries, as vector
instructions need. Row 0 holds ones, for the moment of no sites, and row 1 holds ρ.

The array reaches a few sites beyond the bonds. Symmetry and periodic edges are therefore only a
matter of which unknown is copied to each address. A moment's *key* says which: moments that are
equal have one key, and the unknowns are the distinct keys in rising order.

A key begins with the *depth*, the distance from the first cells, so that the unknowns ahead of a
front come last and a solver can leave them out. `Sites` tells which free site a point is, through
addresses and strides of its own. On a *reduced* grid, one site stands for a whole column of a
cylinder.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hydro.codegen.lanes import WIDTH
from hydro.derivation.moment_equations import BondTable
from hydro.derivation.moment_places import NO_CLUSTER
from hydro.lattice.families import ABSENT, Family, distinct
from ode_lattice.clusters.sites import Sites

#: The key of a cluster with a site in a reservoir or a wall, and so has no unknown.
NO_KEY = -1
#: Unknowns are sorted by depth in bands so thick, which keeps neighbours close in memory.
_BAND = 8
#: The entries in one of the processor's cache lines.
_CACHE_LINE = 8
#: Keys are worked out for about so many entries at once, which bounds the temporary arrays.
_CHUNK = 500_000
_RHO_ROW = 1


class _Rows(NamedTuple):
    """The consecutive rows of the clusters of one size, from the row `first` on.

    At each of the `points`, a row holds its one of the `clusters`, with the first site at that
    point plus the row's one of the `shifts`.
    """

    first: int
    clusters: np.ndarray
    shifts: np.ndarray
    points: np.ndarray


class Entries(NamedTuple):
    """Addresses that hold an unknown, with its key and the number of moments that it stands for."""

    addresses: np.ndarray
    keys: np.ndarray
    copies: np.ndarray


class KeyParts(NamedTuple):
    """What a key is made of, the most significant first."""

    #: That of the cluster's deepest site, rounded up to a whole band.
    depth: np.ndarray
    cluster: np.ndarray
    #: The number of the cluster's first site among the free ones.
    site: np.ndarray


class Layout:
    """The array of moments. Only its size is known until `entries` is called, which takes memory.

    Attributes
    ----------
    bonds : list
        For each table, the `Sites.bonds` along its step.
    addresses : list
        For each table, the addresses of its places, for the bond at position zero.
    length, row_length : int
        The number of entries in the array, and in one row.
    entry_count : int
        The most entries that can hold an unknown.
    """

    def __init__(self, sites: Sites, family: Family, tables: tuple[BondTable, ...]) -> None:
        self.sites = sites
        self.family = family
        self.bonds = [sites.bonds(table.step) for table in tables]

        images = [family.identify(family.turned(family.clusters, g)) for g in sites.operations]
        #: [operation, cluster]: the cluster that it becomes, and where the first site of that is.
        self._image = np.array([cluster for cluster, _ in images])
        self._image_first = np.array([family.decode(first) for _, first in images]) @ sites.strides

        # The places of all the tables as (cluster, code of the first site), and then each only
        # once.
        listed = np.vstack([np.column_stack([table.clusters, table.sites]) for table in tables])
        places, place_of_listed = distinct(listed)
        row, offsets = self._arrange_rows(clusters=places[:, 0], first_sites=places[:, 1])
        self.entry_count = sum(len(rows.clusters) * len(rows.points) for rows in self._rows)

        points = np.vstack([rows.points for rows in self._rows])
        self._strides = sites.strides if sites.grid.reduced else _tight_strides(points)
        along = points @ self._strides
        self._lowest = int(along.min())
        self.row_length = _row_length(int(along.max()) - self._lowest)
        # Some lanes of a block hold no bond. The margins keep what they read inside the array.
        entries_from_bond = offsets @ self._strides
        self._margin = int(np.abs(entries_from_bond).max()) + WIDTH
        self.length = int(row.max() + 1) * self.row_length + 2 * self._margin

        addresses = self._row_start(row) + entries_from_bond
        table_ends = np.cumsum([len(table.clusters) for table in tables])
        self.addresses = np.split(addresses[place_of_listed], table_ends[:-1])

    def _arrange_rows(
        self, clusters: np.ndarray, first_sites: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Make the rows for the tables' places, which have these clusters and codes of sites.

        Returns each place's row, and the point at which it is read, relative to the bond.
        """
        family = self.family
        sizes = np.where(clusters == NO_CLUSTER, 0, family.sizes[clusters])
        # A pair is read at the end that is nearer to the bond, so a long pair has two rows. Rows
        # then need reach only a few sites beyond the bonds, however long the pairs are.
        to_second = np.where(sizes == 2, family.clusters[clusters, 1], 0)
        second_is_nearer = family.steps(first_sites + to_second) < family.steps(first_sites)
        shift_codes = np.where(second_is_nearer, -to_second, 0)
        offsets = family.decode(first_sites - shift_codes)
        shifts = family.decode(shift_codes)
        labels = self._row_labels(clusters, shift_codes)

        bond_points = self._without_repeats(np.vstack([bonds.points for bonds in self.bonds]))
        row = np.zeros(len(clusters), np.int64)
        self._rows = []
        # All the rows of one size hold the same points: those at which some bond reads one of them.
        # The single site comes first, which makes its row the one of ρ.
        for size in np.unique(sizes[sizes > 0]):
            of_size = np.flatnonzero(sizes == size)
            _, own_row = distinct(labels[of_size])
            first_row = int(row.max()) + 1
            row[of_size] = first_row + own_row
            _, first_in_each_row = np.unique(own_row, return_index=True)
            examples = of_size[first_in_each_row]
            read = bond_points[:, None] + self._without_repeats(offsets[of_size])
            points = self._without_repeats(read.reshape(-1, bond_points.shape[1]))
            self._rows.append(_Rows(first_row, clusters[examples], shifts[examples], points))
        return row, offsets

    def _row_labels(self, clusters: np.ndarray, shift_codes: np.ndarray) -> np.ndarray:
        """[place, 2]: two numbers that are equal for the places that can share a row."""
        if not self.sites.grid.reduced:
            return np.column_stack([clusters, shift_codes])
        # Mirror images are equal if they lie in the same columns, which the leftmost one tells.
        family = self.family
        columns = family.decode(family.clusters) @ self.sites.strides
        leftmost = columns.min(axis=1)[clusters] + family.decode(shift_codes) @ self.sites.strides
        first_image = self._image.min(axis=0)
        return np.column_stack([first_image[clusters], leftmost])

    def _without_repeats(self, points: np.ndarray) -> np.ndarray:
        """One of the points for each address in `Sites`. On a reduced grid, one for each column."""
        _, first = np.unique(points @ self.sites.strides, return_index=True)
        return points[first]

    def _row_start(self, row: np.ndarray | int) -> np.ndarray | int:
        return self._margin + row * self.row_length

    def position(self, points: np.ndarray) -> np.ndarray:
        """Where these points lie in every row."""
        return points @ self._strides - self._lowest

    def constants(self) -> np.ndarray:
        """The array of moments when no free site holds a cell: the ones, and the reservoirs' ρ."""
        moments = np.zeros(self.length)
        moments[: self._row_start(_RHO_ROW)] = 1.0
        points = self._rows[0].points  # those of the single site
        density_of_kind = self.sites.grid.reservoirs.densities[:, 0]
        addresses = self._row_start(_RHO_ROW) + self.position(points)
        moments[addresses] = density_of_kind[self.sites.kind(points)]
        return moments

    def entries(self) -> Entries:
        """All the addresses that hold an unknown."""
        chunks = list(self._entries_in_chunks())
        return Entries(
            np.concatenate([chunk.addresses for chunk in chunks]),
            np.concatenate([chunk.keys for chunk in chunks]),
            np.concatenate([chunk.copies for chunk in chunks]),
        )

    def _entries_in_chunks(self) -> Iterator[Entries]:
        for rows in self._rows:
            positions = self.position(rows.points)
            rows_at_once = max(1, _CHUNK // len(rows.points))
            for start in range(0, len(rows.clusters), rows_at_once):
                part = slice(start, start + rows_at_once)
                keys, copies = self.keys(rows.clusters[part], rows.shifts[part], rows.points)
                row, point = np.nonzero(keys != NO_KEY)
                addresses = self._row_start(rows.first + start + row) + positions[point]
                yield Entries(addresses.astype(np.uint32), keys[row, point], copies[row, point])

    def keys(
        self, clusters: np.ndarray, shifts: np.ndarray, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The key [cluster, point] of each cluster whose first site is at a point plus its shift.

        Also returns the number of moments that symmetry makes equal to each. A key is the flat
        index of [band, cluster, first site], and of a moment's images the least one counts.
        """
        sites = self.sites
        site_count = len(sites.free)
        least = np.full((len(clusters), len(points)), np.iinfo(np.int64).max)
        # The operations that give the least image are as many as leave the moment in its place.
        keeping_it = np.zeros(least.shape, np.uint8)
        for k, operation in enumerate(sites.operations):
            turned_strides = operation @ sites.strides
            to_first_site = shifts @ turned_strides + self._image_first[k, clusters]
            first_site = sites.number_at(to_first_site[:, None] + points @ turned_strides)
            key = self._image[k, clusters, None] * site_count + first_site
            keeping_it = np.where(key < least, np.uint8(1), keeping_it + (key == least))
            least = np.minimum(least, key)
        copies = np.uint8(len(sites.operations)) // keeping_it

        band = self._bands(clusters, shifts, points)
        is_free = band < np.inf
        least += np.where(is_free, band, 0).astype(np.int64) * (len(self.family) * site_count)
        return np.where(is_free, least, NO_KEY), copies

    def _bands(self, clusters: np.ndarray, shifts: np.ndarray, points: np.ndarray) -> np.ndarray:
        """[cluster, point]: the band of its deepest site. It is infinite if a site is not free."""
        sites = self.sites
        codes = self.family.clusters[clusters]
        codes = codes[:, (codes != ABSENT).any(axis=0)]
        members = self.family.decode(codes) + shifts[:, None]
        band_of_site = np.append(np.ceil(sites.depth / _BAND), np.inf)  # the number −1 is not free
        addresses = points @ sites.strides
        band = np.zeros((len(clusters), len(points)))
        for to_member in (members @ sites.strides).T:
            band = np.maximum(band, band_of_site[sites.number_at(to_member[:, None] + addresses)])
        return band

    def unpacked(self, keys: np.ndarray) -> KeyParts:
        """Take keys apart."""
        rest, site = np.divmod(keys, len(self.sites.free))
        band, cluster = np.divmod(rest, len(self.family))
        return KeyParts(_BAND * band, cluster, site)


def _row_length(last_position: int) -> int:
    """Room for a block that begins at the last position, in an odd number of cache lines.

    With an even number, the rows would compete for the same few sets of the processor's cache.
    """
    lines = (last_position + WIDTH) // _CACHE_LINE + 1
    if lines % 2 == 0:
        lines += 1
    return _CACHE_LINE * lines


def _tight_strides(points: np.ndarray) -> np.ndarray:
    """The shortest strides that keep the points apart, and in the order of their coordinates.

    The points may fill only a wedge of their bounding box, so these can be far shorter than the
    box's. Going outwards from the last axis, each stride is just long enough that every slice of
    the points begins after the one before it has ended.
    """
    strides = np.zeros(points.shape[1], np.int64)
    strides[-1] = 1
    for axis in reversed(range(points.shape[1] - 1)):
        within_slice = (points @ strides).astype(float)
        coordinates, slice_of_point = np.unique(points[:, axis], return_inverse=True)
        begins = np.full(len(coordinates), np.inf)
        ends = np.full(len(coordinates), -np.inf)
        np.minimum.at(begins, slice_of_point, within_slice)
        np.maximum.at(ends, slice_of_point, within_slice)
        overlaps = ends[:-1] - begins[1:] + 1
        strides[axis] = np.ceil(overlaps / np.diff(coordinates)).max(initial=1)
    return strides
