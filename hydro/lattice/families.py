"""A family of clusters as arrays, for closures that keep thousands of them.

A site is coded as one integer. The code of a sum is the sum of the codes, and codes are in the
order of their sites. A set of sites is a row of codes, filled up with ABSENT.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from hydro.errors import InputError
from hydro.lattice.lattice import Lattice

ABSENT = 2**40
MAX_CLUSTERS = 200_000
#: The most sites in the box that codes cover, and the most candidates tried in one growth.
_MAX_BOX, _MAX_TRIALS = 20_000_000, 50_000_000


class Family:
    """The single site, then the clusters of k + 2 sites that are no wider than `diameters[k]`.

    `clusters` holds each once up to translation, with its sites in order and the first at the
    origin. The diameters must not grow, so that every part of a cluster is a cluster too.
    """

    def __init__(self, lattice: Lattice, diameters: tuple[int, ...]) -> None:
        self.lattice = lattice
        self.diameters = diameters
        # A jump's rate reads sites up to two steps beyond a cluster.
        reach = diameters[0] + 2
        self._side = 2 * reach * int(np.abs(lattice.contacts).max()) + 1
        self._box = self._side**lattice.dimension
        self._refuse_past(self._box, _MAX_BOX)
        self._strides = self._side ** np.arange(lattice.dimension)[::-1]
        self._steps = self._count_steps(reach)
        self.clusters, self._keys = self._grow()
        self.sizes = (self.clusters != ABSENT).sum(axis=1)

    def __len__(self) -> int:
        return len(self.clusters)

    def encode(self, sites: ArrayLike) -> np.ndarray:
        return np.asarray(sites, dtype=np.int64) @ self._strides

    def decode(self, codes: np.ndarray) -> np.ndarray:
        """The sites [..., dimension]. ABSENT gives the origin."""
        codes = np.where(codes == ABSENT, 0, codes) + self._box // 2
        return codes[..., None] // self._strides % self._side - self._side // 2

    def steps(self, codes: np.ndarray) -> np.ndarray:
        """The number of steps between contacts from the origin to each site."""
        return self._steps[codes + self._box // 2]

    def turned(self, sets: np.ndarray, operation: np.ndarray) -> np.ndarray:
        """The sets after an operation of the point group."""
        return np.where(sets == ABSENT, ABSENT, self.encode(self.decode(sets) @ operation))

    def identify(self, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cluster of which each set is a translate, or −1, and the set's first site."""
        sets = np.sort(sets, axis=1)
        first = sets[:, 0]
        found = np.where(first == ABSENT, -1, 0)
        for sites in sets.T[1:]:
            going = np.flatnonzero((sites != ABSENT) & (found >= 0))
            keys = found[going] * self._box + sites[going] - first[going]
            at = np.minimum(np.searchsorted(self._keys, keys), len(self) - 1)
            found[going] = np.where(self._keys[at] == keys, at, -1)
        return found, first

    def _count_steps(self, reach: int) -> np.ndarray:
        steps = np.full(self._box, reach + 1, dtype=np.int16)
        shell = np.array([self._box // 2])
        contacts = self.encode(self.lattice.contacts)
        steps[shell] = 0
        for count in range(1, reach + 1):
            shell = np.unique(shell[:, None] + contacts)
            shell = shell[steps[shell] > count]
            steps[shell] = count
        return steps

    def _grow(self) -> tuple[np.ndarray, np.ndarray]:
        """The clusters, and a sorted key for each: the cluster that it grew from, and by what."""
        grown = np.zeros((1, 1), np.int64)
        widths = np.zeros(1, np.int16)
        levels = [grown]
        keys = [np.zeros(1, np.int64)]
        count = 1
        for diameter in self.diameters:
            ahead = 1 + np.flatnonzero(self._steps[self._box // 2 + 1 :] <= diameter)
            narrow = np.flatnonzero(widths <= diameter)
            self._refuse_past(len(narrow) * len(ahead), _MAX_TRIALS)
            parent, site = np.nonzero(ahead > grown[narrow, -1:])
            parent = narrow[parent]
            site = ahead[site]
            widths = widths[parent]
            for sites in grown.T:
                widths = np.maximum(widths, self._steps_between(site, sites[parent]))
            fits = widths <= diameter
            parent = parent[fits]
            site = site[fits]
            widths = widths[fits]
            keys.append((count - len(grown) + parent) * self._box + site)
            grown = np.column_stack([grown[parent], site])
            levels.append(grown)
            count += len(grown)
            self._refuse_past(count, MAX_CLUSTERS)
        return stacked(levels), np.concatenate(keys)

    def _steps_between(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Like `steps` of their difference, which may lie outside the box."""
        apart = self.decode(one) - self.decode(other)
        inside = (np.abs(apart) <= self._side // 2).all(axis=1)
        return np.where(inside, self.steps((one - other) * inside), np.int16(self._side))

    def _refuse_past(self, count: int, limit: int) -> None:
        if count > limit:
            raise InputError(
                f"clusters = {list(self.diameters)} is too large a family on the {self.lattice} "
                f"lattice; the limit is {MAX_CLUSTERS:,} clusters. Give smaller diameters, or "
                '"auto".'
            )


@lru_cache(maxsize=32)
def family_of(lattice: Lattice, diameters: tuple[int, ...]) -> Family:
    return Family(lattice, diameters)


def stacked(groups: list[np.ndarray]) -> np.ndarray:
    """Arrays of sets, one below the other and filled up to one width."""
    width = max(sets.shape[1] for sets in groups)
    pads = [((0, 0), (0, width - sets.shape[1])) for sets in groups]
    return np.vstack(
        [np.pad(sets, pad, constant_values=ABSENT) for sets, pad in zip(groups, pads, strict=True)]
    )


def moved(sets: np.ndarray, step: np.ndarray | int) -> np.ndarray:
    return np.where(sets == ABSENT, ABSENT, sets + step)


def distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows in order, and which of them each row is. Far quicker than numpy's own."""
    order = np.lexsort(rows.T[::-1])
    new = np.ones(len(rows), dtype=bool)
    new[1:] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    label = np.empty(len(rows), dtype=np.int64)
    label[order] = np.cumsum(new) - 1
    return rows[order[new]], label
