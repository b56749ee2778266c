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
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ca_reference.domain import Domain
from hydro.errors import InputError
from hydro.lattice.grid import DENSITY_ROUND_OFF, WALL, TooLarge
from hydro.lattice.lattice import Site
from hydro.model.channels import Channel
from hydro.model.model import Model

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: Building Q takes 32 bytes for each, so 1.6 GB. A named rule has at most half as many.
MAX_TRANSITIONS = 50_000_000


class _Placement(NamedTuple):
    """A channel at one place.

    `sites` has the flat index in `domain.padded` of each site that it reads, and `entries` are the
    model's there.
    """

    channel: Channel
    sites: dict[Site, int]
    entries: np.ndarray


def site_states(sites: int, states: int) -> np.ndarray:
    """[free site, configuration]: the digits of each configuration's number."""
    return np.indices([states] * sites, dtype=np.int8).reshape(sites, -1)[::-1]


def product_state(density: np.ndarray) -> np.ndarray:
    """The probability of each configuration, if the sites are independent.

    `density` is [free site] for one species, or [free site, species].
    """
    p = np.ones(1)
    for rho in density.reshape(len(density), -1):
        # 0.7 + 0.2 + 0.1 fills a site, and must leave no chance of a hole, which could grow.
        room = 1 - rho.sum()
        p = np.outer([room if room > DENSITY_ROUND_OFF else 0.0, *rho], p).ravel()
    return p


def generator(domain: Domain, model: Model) -> csr_array:
    """Q[to, from]. Each column adds up to zero."""
    from scipy import sparse

    transitions = _Transitions(domain, model)
    count = transitions.configurations
    # All that change a configuration's number by one amount lie on one diagonal of Q.
    by_change: dict[int, list[_Placement]] = defaultdict(list)
    for channel in model.channels:
        for placement in _placements(domain, model, channel):
            by_change[transitions.change(placement)].append(placement)
    _check_size(sum(min(sum(map(transitions.matches, each)), count) for each in by_change.values()))

    diagonals = {}
    leaving = np.zeros(count)
    for change, placements in by_change.items():
        rate = np.zeros(count)
        for placement in placements:
            origins, own_rate = transitions.rates(placement)
            rate[origins] += own_rate
        diagonals[change] = _without_zeros(rate)
        leaving += rate
    diagonals[0] = _without_zeros(-leaving)

    changes = sorted(diagonals, reverse=True)  # so each row's columns rise, and need no sort
    rows = np.concatenate([diagonals[change][0] + change for change in changes])
    columns = np.concatenate([diagonals[change][0] for change in changes])
    values = np.concatenate([diagonals.pop(change)[1] for change in changes])
    return sparse.csr_array((values, (rows, columns)), shape=(count, count))


def _without_zeros(rate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The configurations that have a rate, and those rates."""
    origins = np.flatnonzero(rate != 0).astype(np.int32)
    return origins, rate[origins]


def _check_size(transitions: int) -> None:
    if transitions > MAX_TRANSITIONS:
        raise TooLarge(
            f"The master equation would have up to {transitions:,} transitions, past the exact "
            f"solver's limit of {MAX_TRANSITIONS:,}. Use fewer free sites or fewer events, or use "
            "the automaton."
        )


def _placements(domain: Domain, model: Model, channel: Channel) -> Iterator[_Placement]:
    """Each place at which the channel changes a free site and no wall."""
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
            yield _Placement(channel, sites, rates)


class _Transitions:
    """What a channel does to the configurations, at a given place."""

    def __init__(self, domain: Domain, model: Model) -> None:
        base = len(model.mechanism.states)
        free = domain.free.tolist()
        self._base = base
        self.configurations = base ** len(free)
        self._states = dict(zip(free, site_states(len(free), base), strict=True))
        self._place_value = {site: base**k for k, site in enumerate(free)}
        self._kind = domain.padded.kind.ravel()
        self._probabilities = domain.padded.reservoirs.probabilities

    def change(self, placement: _Placement) -> int:
        """What it adds to a configuration's number. A reservoir does not change."""
        channel, sites, _ = placement
        return sum(
            (state - channel.before[site]) * self._place_value.get(sites[site], 0)
            for site, state in channel.changes.items()
        )

    def matches(self, placement: _Placement) -> int:
        """The number of configurations that have the states which it needs on the free sites."""
        free = [site for site in placement.channel.sites if placement.sites[site] in self._states]
        return self.configurations // self._base ** len(free)

    def rates(self, placement: _Placement) -> tuple[np.ndarray, np.ndarray]:
        """The configurations in which it can act, and its rate in each."""
        channel, sites, entries = placement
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
