"""The unknowns of the cluster closure, to and from the fields of a result."""

from __future__ import annotations

import numpy as np

from hydro.lattice.families import ABSENT
from hydro.lattice.grid import SOURCE
from ode_lattice.clusters.layout import Layout


class Unknowns:
    """One for each cluster of free sites, up to symmetry, sorted by `depth` as `Nodes` are.

    Unknown `owners[k]` is copied to `addresses[k]`. It stands for `copies` equal moments, of
    clusters of `sizes` sites.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._sites = layout.sites
        self.grid = layout.sites.grid
        addresses, keys, copies = map(np.concatenate, zip(*layout.entries(), strict=True))
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        self.addresses = addresses[order]
        new = np.diff(keys, prepend=-1) > 0
        self.owners = np.cumsum(new, dtype=np.uint32) - np.uint32(1)
        self._keys = keys[new]
        self.copies = copies[order[new]]
        self.size = len(self._keys)
        depth, cluster, _ = layout.unpacked(self._keys)
        self.depth = depth.astype(float)
        self.sizes = layout.family.sizes[cluster].astype(np.uint8)
        self._densities = np.flatnonzero(self.sizes == 1)
        lattice = self.grid.lattice
        nodes = self._sites.nodes
        self._region, self._fed = (each[np.argsort(nodes.own)] for each in nodes.regions())
        self._reported = np.array(
            [self.of_pairs(step) for step in (lattice.origin, *lattice.bonds)]
        )

    def of_pairs(self, step: tuple[int, ...]) -> np.ndarray:
        """The unknown of each free site together with the one at `step`; of its ρ for no step.

        `size` stands for none, where the other site is not free.
        """
        family = self._layout.family
        cluster, first = family.identify(np.array([[0, family.encode(step) or ABSENT]]))
        keys = self._layout.keys(cluster, family.decode(first), self._sites.points)[0][0]
        return np.where(keys < 0, self.size, np.searchsorted(self._keys, keys))

    def densities(self, size: int) -> np.ndarray:
        """Which of the first unknowns are a ρ."""
        return self._densities[: np.searchsorted(self._densities, size)]

    def levels(self, y: np.ndarray) -> np.ndarray:
        """The mean density of each connected region, or 1 for one that touches a source."""
        own = self._reported[0]
        rho = np.where(self._fed, 1.0, y.take(own, mode="clip") * (own < y.size))
        return np.bincount(self._region, rho) / np.bincount(self._region)

    def pack(self, fields: np.ndarray) -> np.ndarray:
        """The unknowns, from ρ and each C^l. All other moments are zero."""
        y = np.zeros(self.size + 1)
        y[self._reported] = fields.reshape(len(fields), -1)[:, self._sites.free]
        return y[:-1]

    def padded(self, y: np.ndarray) -> np.ndarray:
        """The first unknowns, then zero for the others and for none."""
        return np.append(y, np.zeros(self.size + 1 - y.size))

    def unpack(self, y: np.ndarray, fields: np.ndarray) -> None:
        """Fill ρ and each C^l from the first unknowns."""
        fields[0] = self.grid.kind == SOURCE
        fields.reshape(len(fields), -1)[:, self._sites.free] = self.padded(y)[self._reported]

    def place(self, unknown: int) -> str:
        return self.grid.place(self._sites.free[self._layout.unpacked(self._keys[unknown])[2]])
