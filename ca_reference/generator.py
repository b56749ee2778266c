"""The generator Q of the master equation dp/dt = Q p, built from a model's channels.

A *channel* (`hydro.model.channels`) is one event in one direction. It needs given states on a *row*
of consecutive sites, and changes some of them. Its rate is one of the model's *entries*, divided by
the number of directions. Which entry depends on the neighbouring sites, its *contacts*: each adds a
*stride* to the index, according to its state. A state is 0 for an empty site, or else a species.
The *free* sites are those that are neither reservoirs nor walls, and `domain.padded` is the grid
with a margin that holds every site an event can read.

A configuration gives a state to each free site. With S states, its number has the state of free
site k as the k-th digit in base S. For one species, that is bit k.

Q takes any channels: several species, long rows, and rates that depend on direction or place. A
reservoir's site is drawn afresh whenever it is read, so a rate is averaged over its states. A wall
reads as empty, and stops any event that would change it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ca_reference.domain import Domain
from hydro.errors import InputError
from hydro.lattice.grid import WALL
from hydro.lattice.lattice import Site
from hydro.model.channels import Channel
from hydro.model.model import Model

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def site_states(sites: int, states: int) -> np.ndarray:
    """[free site, configuration]: the digits of each configuration's number."""
    return np.indices([states] * sites, dtype=np.int8).reshape(sites, -1)[::-1]


def product_state(density: np.ndarray) -> np.ndarray:
    """The probability of each configuration, if the sites are independent.

    `density` is [free site] for one species, or [free site, species].
    """
    p = np.ones(1)
    for rho in density.reshape(len(density), -1):
        p = np.outer([1 - rho.sum(), *rho], p).ravel()
    return p


def generator(domain: Domain, model: Model) -> csr_array:
    """Q[to, from]. Each column adds up to zero."""
    from scipy import sparse

    transitions = _Transitions(domain, model)
    count = transitions.configurations
    # The rate at which each configuration's number changes by a given amount.
    by_change: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(count))
    for channel in model.channels:
        for sites, rates in _placements(domain, model, channel):
            change = transitions.change(channel, sites)
            origins, rate = transitions.rates(channel, sites, rates)
            by_change[change][origins] += rate
    by_change[0] = -sum(by_change.values(), np.zeros(count))
    rows = []
    columns = []
    values = []
    for change in sorted(by_change, reverse=True):  # so each row's columns rise, and need no sort
        rate = by_change[change]
        origins = np.flatnonzero(rate != 0).astype(np.int32)
        rows.append(origins + change)
        columns.append(origins)
        values.append(rate[origins])
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_array(entries, shape=(count, count))


def _placements(
    domain: Domain, model: Model, channel: Channel
) -> Iterator[tuple[dict[Site, int], np.ndarray]]:
    """Each place at which the channel changes a free site and no wall.

    Yields the flat index in `domain.padded` of each site that it reads, and the entries there.
    """
    grid = domain.padded
    kind = grid.kind.ravel()
    # The places at which the row can begin, so that one of the sites that it changes is free.
    behind = [grid.shifted(domain.free, -grid.offset(site)) for site in channel.changes]
    origins = np.unique(behind)
    read = [*channel.sites, *channel.strides]
    indices = grid.shifted(origins[:, None], grid.offset(read))
    is_origin = np.isin(np.arange(kind.size), origins).reshape(grid.kind.shape)
    entries = model.rates_at(grid.positions(is_origin))
    for row, rates in zip(indices.tolist(), entries, strict=True):
        sites = dict(zip(read, row, strict=True))
        if len({sites[site] for site in channel.sites}) < len(channel.sites):
            raise InputError(
                f"With a circumference of {min(domain.whole.kind.shape[1:])}, an event's row of "
                f"{len(channel.sites)} sites meets itself round the back. Use a larger one."
            )
        if all(kind[sites[site]] != WALL for site in channel.changes):
            yield sites, rates


class _Transitions:
    """What a channel does to the configurations, with its `sites` at given flat indices."""

    def __init__(self, domain: Domain, model: Model) -> None:
        base = len(model.mechanism.states)
        free = domain.free.tolist()
        self.configurations = base ** len(free)
        self._states = dict(zip(free, site_states(len(free), base), strict=True))
        self._place_value = {site: base**k for k, site in enumerate(free)}
        self._kind = domain.padded.kind.ravel()
        self._probabilities = domain.padded.reservoirs.probabilities

    def change(self, channel: Channel, sites: dict[Site, int]) -> int:
        """What it adds to a configuration's number. A reservoir does not change."""
        return sum(
            (state - channel.before[site]) * self._place_value.get(sites[site], 0)
            for site, state in channel.changes.items()
        )

    def rates(
        self, channel: Channel, sites: dict[Site, int], entries: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The configurations in which it can act, and its rate in each."""
        matches = np.ones(self.configurations, dtype=bool)
        share = 1 / channel.directions
        for site, state in channel.before.items():
            if sites[site] in self._states:
                matches &= self._states[sites[site]] == state
            else:
                share *= self._probabilities[self._kind[sites[site]], state]
        origins = np.flatnonzero(matches)

        # Free contacts move the entry by a known amount, and the others by a random one.
        known = np.zeros(len(origins), dtype=int)
        drawn = {}
        for contact, strides in channel.strides.items():
            if sites[contact] in self._states:
                known += np.take(strides, self._states[sites[contact]][origins])
            else:
                drawn[contact] = self._probabilities[self._kind[sites[contact]]]
        rate = np.zeros(len(origins))
        for entry, probability in channel.entry_probabilities(drawn).items():
            if probability:
                rate += share * probability * entries[entry + known]
        return origins, rate
