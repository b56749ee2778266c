"""Which unknown holds each field of each site."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from hydro.lattice.grid import FREE, SOURCE, Grid
from hydro.lattice.symmetry import Symmetry

#: No equation reaches further beyond the grid than this many columns or rows.
_MARGIN = 6
#: A hundredth of the smallest atol. The tail of a smooth start below it is ahead of the front.
_EMPTY = 1e-18


def bond_graph(others: np.ndarray) -> sparse.csr_matrix:
    """The graph in which node i is joined to each `others[i, :]` that is not negative."""
    joined = others >= 0
    starts = np.append(0, np.cumsum(joined.sum(axis=1)))
    shape = (len(others), len(others))
    return sparse.csr_matrix((np.ones(starts[-1]), others[joined], starts), shape=shape)


class Nodes:
    """The free sites that carry unknowns, each with `fields` of them in a row.

    `padded` is the grid with a margin; `sites` and `slots[field, site]` refer to it. A slot past
    the unknowns is the constant 0 (`zero`) or 1 (`zero` + 1). Nodes are sorted by `depth`, their
    distance in bonds from the sources and the cells of the start, so that those ahead of the
    front come last.
    """

    def __init__(
        self, grid: Grid, start: np.ndarray, fields: int, symmetry: Symmetry | None = None
    ) -> None:
        self.grid = grid
        self.fields = fields
        self.padded, inner = grid.padded(_MARGIN)
        self._outer = (
            np.arange(self.padded.kind.size).reshape(self.padded.kind.shape)[inner].ravel()
        )
        free = np.flatnonzero(grid.kind == FREE)
        twin = free if symmetry is None else symmetry.site[free]
        self.own = free[twin == free]
        self._number(free, twin)
        self.around = self.padded.neighbours(self.sites)
        #: The kind of each node's neighbours.
        self.beside = self.padded.kind.ravel()[self.around]
        self.depth = self._depths(start)
        order = np.argsort(self.depth, kind="stable")
        self.own = self.own[order]
        self.depth = self.depth[order]
        self.around, self.beside = (a.T.take(order, 1).T for a in (self.around, self.beside))
        self._number(free, twin)
        self.zero = self.size = fields * len(self.own)
        self.slots = np.full((fields, self.padded.kind.size), self.zero, dtype=np.uint32)
        self.slots[0, self.padded.kind.ravel() == SOURCE] = self.zero + 1
        field = np.arange(fields)[:, None] if symmetry is None else symmetry.field[:fields, free]
        self.slots[:, self._outer[free]] = fields * self.node[self._outer[free]] + field

    def _number(self, free: np.ndarray, twin: np.ndarray) -> None:
        self.sites = self._outer[self.own]
        self.node = np.full(self.padded.kind.size, -1, dtype=np.int32)
        self.node[self.sites] = np.arange(len(self.sites))
        self.node[self._outer[free]] = self.node[self._outer[twin]]

    @property
    def jump_graph(self) -> sparse.csr_matrix:
        """Joins the nodes between which a cell can jump."""
        return bond_graph(self.node[self.around[:, self.grid.lattice.jump_directions]])

    def targets(self, kind: int) -> np.ndarray:
        """How many of each node's jumps end on a site of this kind."""
        return (self.beside[:, self.grid.lattice.jump_directions] == kind).sum(axis=1)

    def _depths(self, start: np.ndarray) -> np.ndarray:
        seeds = (np.abs(start.reshape(len(start), -1)[:, self.own]) > _EMPTY).any(axis=0)
        seeds |= (self.beside == SOURCE).any(axis=1)
        if seeds.all() or not seeds.any():
            return np.zeros(len(seeds))
        if self.grid.reduced:  # keep the columns in order, and the Jacobian banded
            return np.maximum(np.arange(len(seeds)) - np.flatnonzero(seeds)[-1], 0.0)
        graph = bond_graph(self.node[self.around])
        depth = csgraph.dijkstra(
            graph, indices=np.flatnonzero(seeds), unweighted=True, min_only=True
        )
        return np.minimum(depth, 1e12)  # cut off by walls

    def regions(self) -> tuple[np.ndarray, np.ndarray]:
        """Each node's connected region, and whether that touches a source."""
        _, label = csgraph.connected_components(self.jump_graph, directed=False)
        return label, np.bincount(label, self.targets(SOURCE))[label] > 0

    def pack(self, fields: np.ndarray) -> np.ndarray:
        """The unknowns, from the reported fields [field, *grid]. Any others are zero."""
        y = np.zeros((len(self.own), self.fields))
        y[:, : len(fields)] = fields.reshape(len(fields), -1)[: self.fields, self.own].T
        return y.ravel()

    def unpack(self, y: np.ndarray, fields: np.ndarray) -> None:
        """Fill the reported fields [field, *grid] from the first unknowns."""
        values = np.concatenate([y, np.zeros(self.size - y.size), [0.0, 1.0]])
        reported = self.slots[: len(fields), self._outer]
        fields[: self.fields] = values[reported].reshape(-1, *fields.shape[1:])

    def on_grid(self, values: np.ndarray) -> np.ndarray:
        """One value for each node, laid on the grid. Reservoirs and walls get 0."""
        return np.append(values, 0.0)[self.node[self._outer]].reshape(self.grid.kind.shape)

    def place(self, unknown: int) -> str:
        return self.grid.place(self.own[unknown // self.fields])
