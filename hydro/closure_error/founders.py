"""Which cells of the start each place descends from, and how many of them there are.

With division, a population that grows from few cells, its *founders*, varies much by chance.
`hydro.closure_error.growth_estimate` turns the counts here into an error of the equations.

A *node* is a free point of the solver's grid that carries unknowns. The grid's step is `spacing`
lattice steps. A *reduced* cylinder varies along its axis alone, and has one node for each ring of
sites. A *reservoir* is a source or a sink, and it *feeds* its neighbours if it holds cells.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import uniform_filter1d
from scipy.sparse import csgraph

from hydro.integration.nodes import Nodes
from hydro.integration.tolerance import LOWEST_DENSITY
from hydro.lattice.grid import SINK, SOURCE
from hydro.model.geometry import Cylinder, Geometry

#: The least ln(1/fullness) of a founder. A sparse graph would take a weight of 0 for no edge.
_LEAST_E_FOLDINGS = 1e-9


class Ancestry(NamedTuple):
    """For each node, the time at which it fills, and the node whose descendants fill it.

    A node that no cell can reach has an infinite `arrival`, and is its own `origin`.
    """

    arrival: np.ndarray
    origin: np.ndarray


def ancestry(nodes: Nodes, fullness: np.ndarray, rate: float, speed: float) -> Ancestry:
    """A node's cells multiply at this `rate` until it is full, and then spread at this `speed`.

    `fullness` is the start's density as a share of the final one. The earliest arrival is found as
    a shortest path. The graph has the nodes and one more, the *root*. An edge between two nodes
    takes the time to cross it, and one from the root to a founder takes that founder's time to
    fill.
    """
    root = len(fullness)
    founders = np.flatnonzero(fullness > LOWEST_DENSITY)
    time_to_fill = np.log(1 / fullness[founders]).clip(min=_LEAST_E_FOLDINGS) / rate
    jumps = nodes.jump_graph
    jumps.sum_duplicates()
    time_to_cross = np.full(jumps.nnz, nodes.grid.spacing / speed)

    # Append the root's row to the compressed rows of the jumps.
    times = np.append(time_to_cross, time_to_fill)
    targets = np.append(jumps.indices, founders)
    row_starts = np.append(jumps.indptr, len(targets))
    graph = sparse.csr_matrix((times, targets, row_starts), shape=(root + 1, root + 1))
    # Where symmetric sites share a node, an edge may be listed from one of its ends only.
    arrival, predecessors = csgraph.dijkstra(
        graph, directed=False, indices=root, return_predecessors=True
    )
    return Ancestry(arrival[:root], _first_on_path(predecessors[:root], root))


def _first_on_path(predecessors: np.ndarray, root: int) -> np.ndarray:
    """The node at which each node's path leaves the root. A negative predecessor means no path."""
    is_first = (predecessors == root) | (predecessors < 0)
    earlier = np.where(is_first, np.arange(len(predecessors)), predecessors)
    while not np.array_equal(earlier, earlier[earlier]):  # each pass halves the rest of the path
        earlier = earlier[earlier]
    return earlier


class Census:
    """Sums of a value at each node, such as the start's density, over the lattice's sites.

    A node may stand for many sites: those of a coarse grid's cell, or of a reduced cylinder's ring.
    A *region* is a set of nodes between which cells can travel. Each method gives an array [node].
    """

    def __init__(self, geometry: Geometry, nodes: Nodes) -> None:
        self._nodes = nodes
        self._circumference = geometry.circumference if isinstance(geometry, Cylinder) else np.inf
        self._region, self._fed = nodes.regions()
        #: The latest answer of `room`, by its argument. Most output times ask for the same one.
        self._last_room: dict[float, np.ndarray] = {}

    def in_region(self, values: np.ndarray) -> np.ndarray:
        """The sum over each node's region. It is infinite if a reservoir feeds the region."""
        grid = self._nodes.grid
        across = self._circumference if grid.reduced else grid.spacing
        sites_per_node = grid.spacing * across ** (grid.lattice.dimension - 1)
        if np.isinf(sites_per_node):  # a reduced grid without a cylinder's circumference
            return np.full(len(values), np.inf)
        over_nodes = np.bincount(self._region, values)[self._region]
        return np.where(self._fed, np.inf, over_nodes * sites_per_node)

    @cached_property
    def distance_to_escape(self) -> np.ndarray:
        """Roughly how far each node's region reaches from its reservoirs; infinite without any.

        It is the region's size over its number of bonds to them.
        """
        nodes = self._nodes
        exits = np.bincount(self._region, nodes.targets(SOURCE) + nodes.targets(SINK))
        sizes = np.bincount(self._region)
        steps = np.divide(sizes, exits, out=np.full(len(sizes), np.inf), where=exits > 0)
        return nodes.grid.spacing * steps[self._region]

    def room(self, side: float) -> np.ndarray:
        """The number of free sites `in_range` of each node."""
        if side not in self._last_room:
            self._last_room = {side: self.in_range(np.ones(len(self._region)), side)}
        return self._last_room[side]

    def in_range(self, values: np.ndarray, side: float) -> np.ndarray:
        """The sum over a square or cube with this `side` around each node, at most its region's.

        It is the mean over that box times the box's number of sites, both found axis by axis. The
        `side` is in lattice steps, as is the `pitch`, the distance between nodes along an axis.
        """
        grid = self._nodes.grid
        mean = self._nodes.on_grid(values)
        sites = 1.0
        for axis, (size, pitch) in enumerate(zip(grid.kind.shape, grid.pitch, strict=True)):
            width = side / pitch  # in grid steps
            is_across = axis > 0
            if is_across and grid.reduced:
                sites *= min(width * grid.spacing, self._circumference)
                continue
            if is_across and grid.periodic:
                mode = "wrap"
                period = size
            else:  # beside a wall, cells turn back and cover as many sites as they do elsewhere
                mode = "reflect"
                period = 2 * size
            window = max(1, round(min(width, period)))
            mean = uniform_filter1d(mean, window, axis, mode=mode)
            sites *= min(width, size) * grid.spacing
        in_box = sites * mean.ravel()[self._nodes.own]
        return np.minimum(in_box, self.in_region(values))
