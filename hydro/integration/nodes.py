"""Which unknown holds each field of each site.

The *fields* are the densities, one for each species of cell, and then central moments such as the
correlations C. Each site of a grid has a *kind*: it is free, a wall, or a *reservoir* of fixed
density (a source or a sink). A site's *contacts* are its neighbours, to some or all of which a cell
can jump.

A *node* is a free site that carries unknowns, one for each field: field f of node n is the unknown
n · (number of fields) + f. A site that symmetry makes a copy of another carries none. A `Folding`
says, for each field at each free site, of which field at which site it is a copy. A value that is
solved for is a copy of itself.

The compiled code that evaluates the equations reads one array of values, the unknowns and then some
constants. A *slot* is an index into that array.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from hydro.lattice.fields import Fields
from hydro.lattice.grid import FREE, SINK, SOURCE, Grid
from hydro.lattice.symmetry import Folding

#: No equation reaches further beyond the grid than this many columns or rows.
_MARGIN = 6
#: A node counts as empty at the start if no field is larger than this, a hundredth of the smallest
#: atol allowed. So the far tail of a smooth start counts as lying ahead of the front.
_EMPTY = 1e-18
#: The depth of a node that walls cut off from every cell.
_UNREACHABLE = 1e12


def bond_graph(others: np.ndarray) -> sparse.csr_matrix:
    """The graph in which node i is joined to each `others[i, :]` that is not negative."""
    joined = others >= 0
    starts = np.append(0, np.cumsum(joined.sum(axis=1)))
    shape = (len(others), len(others))
    return sparse.csr_matrix((np.ones(starts[-1]), others[joined], starts), shape=shape)


def node_count(grid: Grid, folding: Folding | None) -> int:
    """The number of free sites that have a value which is no copy."""
    return int(_solved_values(np.flatnonzero(grid.kind == FREE), folding).any(axis=0).sum())


def _solved_values(free: np.ndarray, folding: Folding | None) -> np.ndarray:
    """Whether each value is no copy, as [field or 1, free site]."""
    if folding is None:
        return np.ones((1, len(free)), dtype=bool)
    own_field = np.arange(len(folding.field))[:, None]
    return (folding.site == free) & (folding.field == own_field)


class Nodes:
    """The nodes of a `grid`, numbered by their distance from where the cells are at the start.

    In that order the nodes ahead of a front come last, so a solver can leave them out. `start`
    is [field, *grid], and serves only to find those cells.

    Attributes
    ----------
    padded : Grid
        The grid with a margin of what lies beyond it.
    own, sites : [node]
        Each node's flat index in `grid`, and in `padded`.
    node : [padded site]
        The node that holds a site's density, or −1 if the site is not free.
    around, beside : [node, contact]
        Each neighbour's flat index in `padded`, and its kind.
    depth : [node]
        The distance, in steps between neighbours, from the nearest node that starts with cells or
        lies beside a reservoir that holds any.
    size : int
        The number of unknowns.
    constants : array
        The values that follow the unknowns: 0, at the slot `zero`, then the reservoirs' densities.
    slots : [field, padded site]
        Where each value is read.
    """

    def __init__(
        self, grid: Grid, start: np.ndarray, fields: Fields, folding: Folding | None = None
    ) -> None:
        self.grid = grid
        self.fields = fields
        self._folding = folding
        self.padded, inner = grid.padded(_MARGIN)
        padded_sites = np.arange(self.padded.kind.size).reshape(self.padded.kind.shape)
        #: The flat index in `padded` of each site of the grid.
        self._in_padded = padded_sites[inner].ravel()
        self._free = np.flatnonzero(grid.kind == FREE)
        self._is_node = _solved_values(self._free, folding).any(axis=0)

        # The depths are found with the nodes in the grid's order, and then give the final one.
        self._number(self._free[self._is_node])
        self.around = self.padded.neighbours(self.sites)
        self.beside = self.padded.kind.ravel()[self.around]
        depth = self._depths(start)
        order = np.argsort(depth, kind="stable")
        self._number(self.own[order])
        self.depth = depth[order]
        # This is `around[order]`, but it keeps each contact's entries side by side in memory, which
        # makes a reduction over the contacts quick.
        self.around = self.around.T.take(order, axis=1).T
        self.beside = self.beside.T.take(order, axis=1).T

        self.size = len(fields) * len(self.own)
        self.zero = self.size
        self.constants = np.array([0.0, *grid.reservoirs.source, *grid.reservoirs.sink])
        self.slots = self._make_slots()

    def _number(self, own: np.ndarray) -> None:
        """Make these sites of the grid the nodes, in this order."""
        self.own = own
        self.sites = self._in_padded[own]
        self.node = np.full(self.padded.kind.size, -1, dtype=np.int32)
        self.node[self.sites] = np.arange(len(own))
        if self._folding is not None:
            copies = self._free[~self._is_node]
            originals = self._folding.site[0, ~self._is_node]
            self.node[self._in_padded[copies]] = self.node[self._in_padded[originals]]

    def _depths(self, start: np.ndarray) -> np.ndarray:
        has_cells = (np.abs(start.reshape(len(start), -1)[:, self.own]) > _EMPTY).any(axis=0)
        seeds = has_cells | self.grid.reservoirs.holds_cells[self.beside].any(axis=1)
        if seeds.all() or not seeds.any():
            return np.zeros(len(seeds))
        # A reduced grid is a line, with one node for each column. Counting from its last seed keeps
        # the nodes in that order, and so the Jacobian banded.
        if self.grid.reduced:
            return np.maximum(np.arange(len(seeds)) - np.flatnonzero(seeds)[-1], 0.0)
        graph = bond_graph(self.node[self.around])
        depth = csgraph.dijkstra(
            graph, indices=np.flatnonzero(seeds), unweighted=True, min_only=True
        )
        return np.minimum(depth, _UNREACHABLE)

    def _make_slots(self) -> np.ndarray:
        slots = self.constant_slots.take(self.padded.kind.ravel(), axis=1)
        own_field = np.arange(len(self.fields))[:, None]
        site, field = self._folding or Folding(self._free, own_field)
        unknown = len(self.fields) * self.node[self._in_padded[site]] + field
        # A folding gives the site −1 for a moment that involves a site which is not free. Such a
        # moment is zero.
        slots[:, self._in_padded[self._free]] = np.where(site >= 0, unknown, self.zero)
        return slots

    @property
    def constant_slots(self) -> np.ndarray:
        """[field, kind]: where a site that is not free is read. Its moments are zero."""
        slots = np.full((len(self.fields), len(self.grid.reservoirs.densities)), self.zero)
        species = np.arange(self.fields.density_count)
        slots[species, SOURCE] = self.zero + 1 + species
        slots[species, SINK] = self.zero + 1 + len(species) + species
        return slots.astype(np.uint32)

    def written_slots(self) -> np.ndarray:
        """Where to add to each value's rate: like `slots`, but with `zero` for each copy.

        A copy shares its original's slot, so adding its rate there would count that rate twice.
        What is added at `zero` is dropped, since that slot lies past the unknowns.
        """
        slots = self.slots.copy()
        sites = self._in_padded[self._free]
        solved = _solved_values(self._free, self._folding)
        slots[:, sites] = np.where(solved, slots[:, sites], self.zero)
        return slots

    @property
    def jump_graph(self) -> sparse.csr_matrix:
        """Joins the nodes between which a cell can jump."""
        return bond_graph(self.node[self.around[:, self.grid.lattice.jump_directions]])

    def targets(self, kind: int) -> np.ndarray:
        """How many of each node's jumps end on a site of this kind."""
        return (self.beside[:, self.grid.lattice.jump_directions] == kind).sum(axis=1)

    def supply(self) -> np.ndarray:
        """The sum of the reservoirs' densities over each node's jumps. Positive if it is fed."""
        density = self.grid.reservoirs.total_density
        return density[self.beside[:, self.grid.lattice.jump_directions]].sum(axis=1)

    def regions(self) -> tuple[np.ndarray, np.ndarray]:
        """Each node's connected region, and whether that touches a reservoir with cells."""
        _, label = csgraph.connected_components(self.jump_graph, directed=False)
        return label, np.bincount(label, self.supply())[label] > 0

    def pack(self, fields: np.ndarray) -> np.ndarray:
        """The unknowns, from the reported fields [field, *grid]. Any others are zero.

        The reported fields are those of a start and of a result: ρ, and C of each pair in contact.
        Where symmetry makes several of them equal everywhere, a node keeps only the first.
        """
        reported = [number for number in self.fields.originals if number < len(fields)]
        y = np.zeros((len(self.own), len(self.fields)))
        y[:, : len(reported)] = fields.reshape(len(fields), -1)[reported][:, self.own].T
        return y.ravel()

    def unpack(self, y: np.ndarray, fields: np.ndarray) -> None:
        """Fill the reported fields [field, *grid] from `y`. Unknowns beyond its end count as zero.

        A field's `stand_in` is the one among a node's own fields that holds its value.
        """
        values = np.concatenate([y, np.zeros(self.size - y.size), self.constants])
        for field, stand_in in zip(fields, self.fields.stand_ins, strict=False):
            field[...] = values[self.slots[stand_in, self._in_padded]].reshape(field.shape)

    def on_grid(self, values: np.ndarray) -> np.ndarray:
        """One value for each node, laid on the grid. Reservoirs and walls get 0."""
        return np.append(values, 0.0)[self.node[self._in_padded]].reshape(self.grid.kind.shape)

    def place(self, unknown: int) -> str:
        """Where an unknown is, for a message."""
        return self.grid.place(self.own[unknown // len(self.fields)])
