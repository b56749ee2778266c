"""Which cells of the start each place descends from, and how many of them there are."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import uniform_filter1d
from scipy.sparse import csgraph

from hydro.integration.nodes import Nodes
from hydro.integration.tolerance import FAINTEST
from hydro.lattice.grid import SINK, SOURCE
from hydro.model.geometry import Cylinder, Geometry


class Ancestry(NamedTuple):
    """For each node, the time at which it fills, and the node whose descendants fill it."""

    arrival: np.ndarray
    origin: np.ndarray


def ancestry(nodes: Nodes, fullness: np.ndarray, rate: float, speed: float) -> Ancestry:
    """A node's cells multiply at this `rate` until it is full, and then spread at this `speed`.

    `fullness` is the start's density as a share of the final one. The earliest arrival is the
    shortest path from an extra node, which is joined to each founder by its time to fill.
    """
    count = len(fullness)
    founders = np.flatnonzero(fullness > FAINTEST)
    time_to_fill = np.log(1 / fullness[founders]).clip(min=1e-9) / rate  # 0 would mean no edge
    jumps = nodes.jump_graph
    jumps.sum_duplicates()
    times = np.append(np.full(jumps.nnz, nodes.grid.spacing / speed), time_to_fill)
    targets = np.append(jumps.indices, founders)
    first_edges = np.append(jumps.indptr, len(targets))
    graph = sparse.csr_matrix((times, targets, first_edges), shape=(count + 1, count + 1))
    # Where symmetric sites share a node, an edge may be listed from one of its ends only.
    arrival, before = csgraph.dijkstra(
        graph, directed=False, indices=count, return_predecessors=True
    )
    before = before[:count]
    origin = np.where((before == count) | (before < 0), np.arange(count), before)
    while not np.array_equal(origin, origin[origin]):  # each pass halves the rest of the path
        origin = origin[origin]
    return Ancestry(arrival[:count], origin)


class Census:
    """Sums of a value at each node, such as the start's density, over the lattice's sites."""

    def __init__(self, geometry: Geometry, nodes: Nodes) -> None:
        self._nodes = nodes
        self._circumference = geometry.circumference if isinstance(geometry, Cylinder) else np.inf
        self._region, self._fed = nodes.regions()
        self._rooms: dict[float, np.ndarray] = {}

    def in_region(self, values: np.ndarray) -> np.ndarray:
        """Over each node's connected region. Infinite if the region touches a source."""
        grid = self._nodes.grid
        across = self._circumference if grid.reduced else grid.spacing
        sites_per_node = grid.spacing * across ** (grid.lattice.dimension - 1)
        totals = np.bincount(self._region, values)[self._region]
        infinite = self._fed | np.isinf(sites_per_node)
        return np.multiply(
            totals, sites_per_node, out=np.full(len(totals), np.inf), where=~infinite
        )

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
        """The number of free sites `in_range`."""
        if side not in self._rooms:
            self._rooms = {side: self.in_range(np.ones(len(self._region)), side)}
        return self._rooms[side]

    def in_range(self, values: np.ndarray, side: float) -> np.ndarray:
        """Over a square or cube with this `side` around each node, and no more than its region."""
        grid = self._nodes.grid
        mean = self._nodes.on_grid(values)
        sites = 1.0
        for axis, (size, pitch) in enumerate(zip(grid.kind.shape, grid.pitch, strict=True)):
            wanted = side / pitch
            if axis and grid.reduced:
                sites *= min(wanted * grid.spacing, self._circumference)
                continue
            # Beside a wall, cells turn back and cover as many sites as they do elsewhere.
            mode, period = ("wrap", size) if axis and grid.periodic else ("reflect", 2 * size)
            mean = uniform_filter1d(mean, max(1, round(min(wanted, period))), axis, mode=mode)
            sites *= min(wanted, size) * grid.spacing
        return np.minimum(sites * mean.ravel()[self._nodes.own], self.in_region(values))
