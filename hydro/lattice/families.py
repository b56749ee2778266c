"""A family of clusters as arrays, for closures that keep thousands of them.

A *cluster* is a set of sites, up to translation, whose joint central moment a closure keeps. Its
*family* is all the clusters that it keeps. The derivation of the moment equations meets many sets
of sites, and asks `Family.identify` which cluster, if any, each of them is.

A site is coded as one integer: its flat index in a box around the origin, counted from the origin.
So the code of a sum is the sum of the codes, the origin's code is 0, and codes are in the order of
their sites. A set of sites is a row of codes, filled up with ABSENT.

Distances are counted in steps between contacts, which are neighbouring sites. A set's *diameter*,
or width, is the largest distance between two of its sites.
"""

from __future__ import annotations

from functools import lru_cache
from math import prod

import numpy as np
from numpy.typing import ArrayLike

from hydro.errors import InputError
from hydro.lattice.lattice import Lattice

#: Stands for no site. It is larger than any code, so sorting a set puts it last.
ABSENT = 2**40
#: The number of the cluster that is one site.
SINGLE_SITE = 0
MAX_CLUSTERS = 200_000
#: The most sites in the box that codes cover.
_MAX_BOX = 20_000_000
#: The most candidates that are tried for the clusters of one size.
_MAX_TRIALS = 50_000_000
#: A jump's rate reads sites up to so many steps beyond a cluster: one along the bond, and one more
#: to a contact.
JUMP_REACH = 2


class Family:
    """The single site, then the clusters of k + 2 sites that are no wider than `diameters[k]`.

    The diameters must not grow, so that every part of a cluster is a cluster too.

    Attributes
    ----------
    clusters : [cluster, site]
        Each once up to translation, with its sites in order and the first at the origin.
    sizes : [cluster]
        The number of sites.
    lowest_code, code_count : int
        The range of the codes.
    """

    def __init__(self, lattice: Lattice, diameters: tuple[int, ...]) -> None:
        self.lattice = lattice
        self.diameters = diameters
        reach = diameters[0] + JUMP_REACH
        self._half_side = reach * int(np.abs(lattice.contacts).max())
        self._side = 2 * self._half_side + 1
        self.code_count = self._side**lattice.dimension
        self._refuse_past(self.code_count, _MAX_BOX)
        self.lowest_code = -(self.code_count // 2)
        self._strides = self._side ** np.arange(lattice.dimension)[::-1]
        self._steps = self._count_steps(reach)
        self.clusters, self._keys = self._grow()
        self.sizes = (self.clusters != ABSENT).sum(axis=1)

    def __len__(self) -> int:
        return len(self.clusters)

    def encode(self, sites: ArrayLike) -> np.ndarray:
        """The codes of sites [..., dimension]."""
        return np.asarray(sites, dtype=np.int64) @ self._strides

    def decode(self, codes: np.ndarray) -> np.ndarray:
        """The sites [..., dimension]. ABSENT gives the origin."""
        in_box = np.where(codes == ABSENT, 0, codes) - self.lowest_code
        return in_box[..., None] // self._strides % self._side - self._half_side

    def steps(self, codes: np.ndarray) -> np.ndarray:
        """The distance from the origin to each site."""
        return self._steps[codes - self.lowest_code]

    def turned(self, sets: np.ndarray, operation: np.ndarray) -> np.ndarray:
        """The sets after an operation of the point group."""
        return np.where(sets == ABSENT, ABSENT, self.encode(self.decode(sets) @ operation))

    def identify(self, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cluster of which each set [set, site] is a translate, or −1, and its first site.

        This retraces the growth of the clusters: it starts from the single site, and looks up what
        each further site of the set makes of the cluster so far.
        """
        sets = np.sort(sets, axis=1)
        first = sets[:, 0]
        found = np.where(first == ABSENT, -1, SINGLE_SITE)
        for sites in sets.T[1:]:
            growing = np.flatnonzero((sites != ABSENT) & (found >= 0))
            keys = self._key(found[growing], sites[growing] - first[growing])
            nearest = np.minimum(np.searchsorted(self._keys, keys), len(self) - 1)
            found[growing] = np.where(self._keys[nearest] == keys, nearest, -1)
        return found, first

    def _key(self, parent: np.ndarray, site: np.ndarray) -> np.ndarray:
        """One number for a cluster, from the `parent` that it grew from and its last `site`.

        The parent is given by its number in `clusters`, and the site by its code. That code lies
        between 0 and `code_count`, so different clusters have different keys.
        """
        return parent * self.code_count + site

    def _count_steps(self, reach: int) -> np.ndarray:
        """The distance of each site of the box, found shell by shell. Past `reach`, one more."""
        steps = np.full(self.code_count, reach + 1, dtype=np.int16)
        contacts = self.encode(self.lattice.contacts)
        shell = np.array([-self.lowest_code])
        steps[shell] = 0
        for count in range(1, reach + 1):
            shell = np.unique(shell[:, None] + contacts)
            shell = shell[steps[shell] > count]
            steps[shell] = count
        return steps

    def _grow(self) -> tuple[np.ndarray, np.ndarray]:
        """The clusters and their keys, which come out in rising order.

        Each cluster grows from one with a site fewer, by a site that comes after all of that one's.
        """
        newest = np.zeros((1, 1), np.int64)  # the clusters of the last size: the single site
        widths = np.zeros(1, np.int16)
        by_size = [newest]
        keys = [np.zeros(1, np.int64)]
        count = 1
        for diameter in self.diameters:
            parent, site, widths = self._extensions(newest, widths, diameter)
            first_of_newest = count - len(newest)
            keys.append(self._key(first_of_newest + parent, site))
            newest = np.column_stack([newest[parent], site])
            by_size.append(newest)
            count += len(newest)
            self._refuse_past(count, MAX_CLUSTERS)
        return _stacked(by_size), np.concatenate(keys)

    def _extensions(
        self, clusters: np.ndarray, widths: np.ndarray, diameter: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The ways to add a later site to clusters with these `widths`, within the `diameter`.

        Returns the number of the cluster, the site and the new width for each.
        """
        # A cluster begins at the origin, so its later sites have positive codes.
        steps_to_positive_codes = self._steps[1 - self.lowest_code :]
        near_sites = 1 + np.flatnonzero(steps_to_positive_codes <= diameter)
        narrow = np.flatnonzero(widths <= diameter)
        self._refuse_past(len(narrow) * len(near_sites), _MAX_TRIALS)
        which_cluster, which_site = np.nonzero(near_sites > clusters[narrow, -1:])
        parent = narrow[which_cluster]
        site = near_sites[which_site]
        widths = widths[parent]
        for member in clusters.T:
            widths = np.maximum(widths, self._steps_between(site, member[parent]))
        fits = widths <= diameter
        return parent[fits], site[fits], widths[fits]

    def _steps_between(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Like `steps` of their difference. If that lies outside the box, more than any reach.

        Only inside the box is the difference of two codes the code of the difference.
        """
        apart = self.decode(one) - self.decode(other)
        inside = (np.abs(apart) <= self._half_side).all(axis=1)
        steps = self.steps(np.where(inside, one - other, 0))
        return np.where(inside, steps, np.int16(self._side))

    def _refuse_past(self, count: int, limit: int) -> None:
        if count > limit:
            raise InputError(
                f"clusters = {list(self.diameters)} is too large a family on the {self.lattice} "
                f"lattice; the limit is {MAX_CLUSTERS:,} clusters. Give smaller diameters, or "
                '"auto".'
            )


@lru_cache(maxsize=32)
def family_of(lattice: Lattice, diameters: tuple[int, ...]) -> Family:
    """The `Family`, built once."""
    return Family(lattice, diameters)


def _stacked(groups: list[np.ndarray]) -> np.ndarray:
    """Arrays of sets, one below the other and filled up to one width."""
    width = max(sets.shape[1] for sets in groups)
    filled = []
    for sets in groups:
        filling = np.full((len(sets), width - sets.shape[1]), ABSENT)
        filled.append(np.hstack([sets, filling]))
    return np.vstack(filled)


def moved(sets: np.ndarray, step: np.ndarray | int) -> np.ndarray:
    """The sets, translated by the step with this code."""
    return np.where(sets == ABSENT, ABSENT, sets + step)


def distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows in order, and which of them each row is. There must be a row.

    This is `np.unique(rows, axis=0, return_inverse=True)` for whole numbers, and far quicker.
    """
    lows = [int(column.min()) for column in rows.T]
    spans = [int(column.max()) - low + 1 for column, low in zip(rows.T, lows, strict=True)]
    is_new = np.ones(len(rows), dtype=bool)
    if prod(spans) <= np.iinfo(np.int64).max:
        # Read each row as the digits of one number, since one column is much the quickest to sort.
        keys = np.zeros(len(rows), np.int64)
        for column, low, span in zip(rows.T, lows, spans, strict=True):
            keys *= span
            keys += column - low
        order = np.argsort(keys)
        is_new[1:] = np.diff(keys[order]) != 0
    else:
        order = np.lexsort(rows.T[::-1])
        is_new[1:] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    label = np.empty(len(rows), dtype=np.int64)
    label[order] = np.cumsum(is_new) - 1
    return rows[order[is_new]], label
