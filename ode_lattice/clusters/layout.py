"""Which unknown each moment is, and where the kernels find it.

The kernels read an array with a row for each cluster, in which a step on the lattice is a fixed
number of entries. It reaches a few sites beyond the bonds, so that symmetry and periodic edges
are only a matter of which unknown is copied to each address.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hydro.codegen.lanes import WIDTH
from hydro.derivation.moment_equations import BondTable
from hydro.lattice.families import ABSENT, Family, distinct
from hydro.lattice.grid import SOURCE
from ode_lattice.clusters.sites import Sites

#: Unknowns are sorted by depth in bands so thick, which keeps neighbours close in memory.
_BAND = 8


class _Rows(NamedTuple):
    """The rows of the clusters of one size: their first row, clusters and points.

    The entry at a point holds the cluster whose first site is at that point plus `shifts`.
    """

    first: int
    clusters: np.ndarray
    shifts: np.ndarray
    points: np.ndarray


class Layout:
    """The array of moments, of which only the size is known until `entries` is called."""

    def __init__(self, sites: Sites, family: Family, tables: tuple[BondTable, ...]) -> None:
        self.sites = sites
        self.family = family
        self.bonds = [sites.bonds(table.step) for table in tables]
        images = [family.identify(family.turned(family.clusters, g)) for g in sites.operations]
        #: [operation, cluster]: the cluster that it becomes, and where the first site of that is.
        self._image = np.array([cluster for cluster, _ in images])
        self._image_first = np.array([family.decode(first) for _, first in images]) @ sites.strides

        places, place = distinct(np.vstack([table.places for table in tables]))
        row, offsets = self._arrange(places)
        points = np.vstack([rows.points for rows in self._rows])
        self._strides = sites.strides if sites.grid.reduced else _tight_strides(points)
        along = points @ self._strides
        self._low = int(along.min())
        # An odd number of cache lines, so that the rows do not compete for the same few.
        self.row_length = 8 * ((int(along.max()) - self._low + WIDTH) // 8 + 1 | 1)
        shifts = offsets @ self._strides
        self._margin = int(np.abs(shifts).max()) + WIDTH
        self.length = int(row.max() + 1) * self.row_length + 2 * self._margin
        addresses = (self._margin + row * self.row_length + shifts)[place]
        #: For each table, the addresses of its places, for the bond at position zero.
        self.addresses = np.split(addresses, np.cumsum([len(t.places) for t in tables])[:-1])
        self.entry_count = sum(len(rows.clusters) * len(rows.points) for rows in self._rows)

    def _arrange(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each place's row, and the point at which it is read. Row 0 holds ones."""
        family = self.family
        sites = self.sites
        cluster, first = places.T
        size = np.where(cluster < 0, 0, family.sizes[cluster])
        # A long pair has a row for each end, so that it is always read near the bond.
        second = np.where(size == 2, family.clusters[cluster, 1], 0)
        shift = np.where(family.steps(first + second) < family.steps(first), -second, 0)
        offsets = family.decode(first - shift)
        shifts = family.decode(shift)
        label = np.column_stack([cluster, shift])
        if sites.grid.reduced:  # mirror images share a row
            lowest = (family.decode(family.clusters) @ sites.strides).min(axis=1)[cluster]
            label = np.column_stack(
                [self._image.min(axis=0)[cluster], lowest + shifts @ sites.strides]
            )
        origins = self._different(np.vstack([points for points, _ in self.bonds]))
        row = np.zeros(len(places), np.int64)
        self._rows = []
        for count in np.unique(size[size > 0]):
            chosen = np.flatnonzero(size == count)
            which = distinct(label[chosen])[1]
            first_row = int(row.max()) + 1
            row[chosen] = first_row + which
            typical = chosen[np.unique(which, return_index=True)[1]]
            points = origins[:, None] + self._different(offsets[chosen])
            points = self._different(points.reshape(-1, origins.shape[1]))
            self._rows.append(_Rows(first_row, cluster[typical], shifts[typical], points))
        return row, offsets

    def _different(self, points: np.ndarray) -> np.ndarray:
        return points[np.unique(points @ self.sites.strides, return_index=True)[1]]

    def position(self, points: np.ndarray) -> np.ndarray:
        """Where these points lie in every row."""
        return points @ self._strides - self._low

    def constants(self) -> np.ndarray:
        """The array of moments when no free site holds a cell."""
        moments = np.zeros(self.length)
        points = self._rows[0].points
        moments[: self._margin + self.row_length] = 1.0
        sources = points[self.sites.kind(points) == SOURCE]
        moments[self._margin + self.row_length + self.position(sources)] = 1.0
        return moments

    def entries(self) -> Iterator[tuple[np.ndarray, ...]]:
        """The addresses that hold an unknown, with its `keys` and its number of copies."""
        for first, clusters, shifts, points in self._rows:
            chunk = max(1, 500_000 // len(points))
            for start in range(0, len(clusters), chunk):
                part = slice(start, start + chunk)
                keys, copies = self.keys(clusters[part], shifts[part], points)
                row, point = np.nonzero(keys >= 0)
                addresses = self._margin + (first + start + row) * self.row_length
                addresses += self.position(points)[point]
                yield addresses.astype(np.uint32), keys[row, point], copies[row, point]

    def keys(
        self, clusters: np.ndarray, shifts: np.ndarray, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A key for each cluster [cluster, point] whose first site is at the point plus its shift.

        Moments that symmetry makes equal have one key, and their number is given too. A cluster
        that touches a reservoir or a wall has the key −1. `unpacked` takes a key apart.
        """
        sites = self.sites
        family = self.family
        members = family.clusters[clusters]
        members = family.decode(members[:, (members != ABSENT).any(axis=0)]) + shifts[:, None]
        along = points @ sites.strides
        depths = np.append(np.ceil(sites.depth / _BAND), np.inf)
        band = np.zeros((len(clusters), len(points)))
        for member in (members @ sites.strides).T:
            band = np.maximum(band, depths[sites.number_at(member[:, None] + along)])
        least = np.full(band.shape, np.iinfo(np.int64).max)
        fixed = np.zeros(band.shape, np.uint8)
        for k, operation in enumerate(sites.operations):
            strides = operation @ sites.strides
            first = shifts @ strides + self._image_first[k, clusters]
            key = self._image[k, clusters, None] * len(sites.free)
            key = key + sites.number_at(first[:, None] + points @ strides)
            fixed = np.where(key < least, np.uint8(1), fixed + (key == least))
            least = np.minimum(least, key)
        free = band < np.inf
        least += np.where(free, band, 0).astype(np.int64) * (len(family) * len(sites.free))
        return np.where(free, least, -1), np.uint8(len(sites.operations)) // fixed

    def unpacked(self, keys: np.ndarray) -> tuple[np.ndarray, ...]:
        """The depth of the cluster's deepest site, rounded up, the cluster and its first site."""
        rest, site = np.divmod(keys, len(self.sites.free))
        band, cluster = np.divmod(rest, len(self.family))
        return _BAND * band, cluster, site


def _tight_strides(points: np.ndarray) -> np.ndarray:
    """The shortest strides that keep the points apart, and in the order of their coordinates."""
    strides = np.zeros(points.shape[1], np.int64)
    strides[-1] = 1
    for axis in range(points.shape[1] - 2, -1, -1):
        inner = points @ strides
        lines, line = np.unique(points[:, axis], return_inverse=True)
        low = np.full(len(lines), np.inf)
        high = np.full(len(lines), -np.inf)
        np.minimum.at(low, line, inner.astype(float))
        np.maximum.at(high, line, inner.astype(float))
        strides[axis] = np.ceil((high[:-1] - low[1:] + 1) / np.diff(lines)).max(initial=1)
    return strides
