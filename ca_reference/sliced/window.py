"""Leaving out the empty space ahead of a front, where attempts could do nothing.

A site's *distance* is the number of steps between contacts from the nearest site that may hold a
cell at the start. The *front* is the largest distance at which any replica of a word has had a
cell. Attempts are made only at the places that read a site within a margin of the front, and the
front is looked for again after each interval.

That leaves the process as it is unless a cell crosses the whole margin within one interval. Each
cell descends from an earlier one by *hops*, such as jumps or divisions. If a cell makes hops at a
total rate of at most R, its expected number of lines of m hops within a time τ is (Rτ)^m / m!. For
the numbers below that is 4e-24 for each cell and interval, so it does not happen in any run.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from ca_reference.domain import Domain
from ca_reference.sliced.places import Places
from hydro.lattice.lattice import Site
from hydro.model.channels import Channel
from hydro.model.events import EMPTY
from hydro.model.model import Model

#: Rτ and m.
_HOPS_IN_INTERVAL = 2.0
_HOPS_IN_MARGIN = 30
#: A contact of one site of a pair is at most so many steps from the other.
_FARTHEST_CONTACT = 2


class Window(NamedTuple):
    #: The free sites, as flat indices of the grid, by rising distance; and those distances.
    sites: np.ndarray
    distances: np.ndarray
    #: [distance of the front]: how many of those sites, and of the places, are then in the window.
    site_counts: np.ndarray
    place_counts: np.ndarray
    #: The time τ between two searches for the front.
    interval: float


def make_window(
    model: Model, domain: Domain, places: Places, read: Sequence[Site]
) -> tuple[Window, np.ndarray]:
    """The window, and the order in which it takes in the places. An attempt reads these sites."""
    distance = _distances(model, domain)
    hop_rate, hop_length = _hops(model)
    margin = _HOPS_IN_MARGIN * hop_length
    # The index −1, of a site beyond the grid, finds the distance that is appended.
    with_outside = np.append(distance, distance.max())
    of_place = np.full(len(places.first_site), distance.max())
    for site in read:
        of_place = np.minimum(of_place, with_outside[places.indices(site)])
    order = np.argsort(of_place, kind="stable")
    sites = domain.free[np.argsort(distance[domain.free], kind="stable")]
    edges = np.arange(distance.max() + 1) + margin
    window = Window(
        sites=sites,
        distances=distance[sites],
        site_counts=np.searchsorted(distance[sites], edges, "right"),
        place_counts=np.searchsorted(of_place[order], edges, "right"),
        interval=_HOPS_IN_INTERVAL / hop_rate if hop_rate else inf,
    )
    return window, order


def _distances(model: Model, domain: Domain) -> np.ndarray:
    """[site of the padded grid]. They are all zero if cells may be anywhere from the start."""
    grid = domain.padded
    may_hold_cell = grid.reservoirs.holds_cells[grid.kind.ravel()]
    may_hold_cell[domain.free] = domain.density.any(axis=1)
    everywhere = may_hold_cell[domain.free].all() or not model.empty_stays_empty
    if everywhere or not may_hold_cell.any():
        return np.zeros(grid.kind.size, dtype=np.int64)

    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    # Walls do not lengthen a distance, since an event may reach past one.
    neighbours = grid.neighbours()
    site, contact = np.nonzero(neighbours >= 0)
    ends = (site.astype(np.int32), neighbours[site, contact].astype(np.int32))
    graph = csr_array((np.ones(len(site)), ends), shape=(grid.kind.size,) * 2)
    steps = dijkstra(graph, indices=np.flatnonzero(may_hold_cell), unweighted=True, min_only=True)
    return steps.astype(np.int64)


def _hops(model: Model) -> tuple[float, int]:
    """The most often that a cell makes a hop, and the most steps in one."""
    total_rate = 0.0
    longest = 1
    for channel in model.channels:
        rate = float(model.possible_rates(channel).max()) / channel.directions
        for length in _hop_lengths(channel):
            total_rate += rate
            longest = max(longest, length)
    return total_rate, longest


def _hop_lengths(channel: Channel) -> list[int]:
    """The hops by which the channel fills empty sites.

    Each comes from the nearest cell of the row or, if the row needs none, from any of the contacts.
    """
    before = channel.event.before
    cells = [k for k, state in enumerate(before) if state != EMPTY]
    cells_after = [k for k, state in enumerate(channel.event.after) if state != EMPTY]
    filled = [k for k in cells_after if before[k] == EMPTY]
    if cells:
        return [min(abs(k - cell) for cell in cells) for k in filled]
    return [_FARTHEST_CONTACT] * (len(filled) * len(channel.strides))
