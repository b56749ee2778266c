"""The unknowns of the cluster closure, to and from the fields of a result.

The closure has a moment for each of its clusters, wherever that lies on *free* sites (no walls or
reservoirs). For a single site that is the density ρ. A result holds only ρ and the correlation C^l
across each bond l.

The `Layout` gives each moment an *address* in the kernels' array, and an integer *key*. Moments
that symmetry makes equal have one key, and each distinct key is an unknown. Keys rise with *depth*,
the distance from the first cells. So the unknowns ahead of a front come last, and a `y` may hold
just the *first unknowns*, with the others taken to be zero.
"""

from __future__ import annotations

import numpy as np

from hydro.lattice.families import ABSENT
from hydro.lattice.lattice import Site
from ode_lattice.clusters.layout import NO_KEY, Layout


class Unknowns:
    """One for each cluster of free sites, up to symmetry, sorted by `depth`.

    Attributes
    ----------
    size : int
        Their number.
    addresses, owners : [entry]
        The unknown `owners[k]` is copied to `addresses[k]` of the layout. The owners are in order.
    copies : [unknown]
        The number of equal moments that each stands for.
    sizes, depth : [unknown]
        The number of sites in its cluster, and about the depth of the deepest.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._sites = layout.sites
        self.grid = layout.sites.grid

        addresses, keys, copies = layout.entries()
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        is_first_of_key = np.diff(keys, prepend=NO_KEY) > 0
        self.addresses = addresses[order]
        self.owners = np.cumsum(is_first_of_key, dtype=np.uint32) - np.uint32(1)
        self._keys = keys[is_first_of_key]
        self.copies = copies[order[is_first_of_key]]
        self.size = len(self._keys)

        parts = layout.unpacked(self._keys)
        self.depth = parts.depth.astype(float)
        self.sizes = layout.family.sizes[parts.cluster].astype(np.uint8)
        self._densities = np.flatnonzero(self.sizes == 1)

        lattice = self.grid.lattice
        #: [field, free site]: the unknowns of ρ and of each C^l.
        self._reported = np.array([self.of_pairs(s) for s in (lattice.origin, *lattice.bonds)])
        region, is_fed = self._sites.nodes.regions()
        self._region = self._sites.in_order(region)
        self._is_fed = self._sites.in_order(is_fed)

    def of_pairs(self, step: Site) -> np.ndarray:
        """The unknown of each free site together with the one at `step`; of its ρ for no step.

        `size` stands for none, where the other site is not free.
        """
        family = self._layout.family
        # A set is a row of sites, each coded as an integer: 0 is the origin, and ABSENT is none.
        other = family.encode(step) if any(step) else ABSENT
        cluster, first_site = family.identify(np.array([[0, other]]))
        (keys,), _ = self._layout.keys(cluster, family.decode(first_site), self._sites.points)
        return np.where(keys == NO_KEY, self.size, np.searchsorted(self._keys, keys))

    def densities(self, size: int) -> np.ndarray:
        """Which of the first `size` unknowns are a ρ."""
        return self._densities[: np.searchsorted(self._densities, size)]

    def levels(self, y: np.ndarray) -> np.ndarray:
        """The scale of ρ in each connected region, from the first unknowns.

        That is its mean density or, if a reservoir feeds it, that of the fullest reservoir.
        """
        of_rho = self._reported[0]
        rho = np.where(of_rho < y.size, y.take(of_rho, mode="clip"), 0.0)
        rho[self._is_fed] = self.grid.reservoirs.densities.max()
        return np.bincount(self._region, rho) / np.bincount(self._region)

    def pack(self, fields: np.ndarray) -> np.ndarray:
        """The unknowns, from ρ and each C^l as [field, *grid]. All other moments are zero."""
        y = np.zeros(self.size + 1)  # the last takes the pairs that have no unknown
        y[self._reported] = fields.reshape(len(fields), -1)[:, self._sites.free]
        return y[:-1]

    def padded(self, y: np.ndarray) -> np.ndarray:
        """The first unknowns, then zero for the others and for none."""
        return np.append(y, np.zeros(self.size + 1 - y.size))

    def unpack(self, y: np.ndarray, fields: np.ndarray) -> None:
        """Fill ρ and each C^l [field, *grid] from the first unknowns."""
        fields[0] = self.grid.fixed_densities[0]
        fields.reshape(len(fields), -1)[:, self._sites.free] = self.padded(y)[self._reported]

    def place(self, unknown: int) -> str:
        """Where the first site of an unknown's cluster is, for a message."""
        site = self._layout.unpacked(self._keys[unknown]).site
        return self.grid.place(self._sites.free[site])
