"""Turning events into channels, which are all that an engine sees of a rule.

An *event* (`hydro.model.events`) changes the states of a *row*, a few consecutive sites on a line.
A state is 0 for an empty site, or else the number of a species. The rate may depend on *counts* of
the cells on nearby sites, the *contacts*: all the `neighbours` of the row's first site, or those
that a jump along the row would have `kept`, `lost` or `gained` as neighbours. An *engine* is a
solver, such as the PDEs or the automaton.

A *channel* is one event in one direction. A *mechanism* is a list of events on a lattice, without
their rates, as in chemical kinetics.

Each event has a table of rates with one axis for each of its counts, and a directed event has one
such table for each direction. All tables lie end to end in one vector of *entries*. A channel
finds its entry by adding up a stride for each contact, according to that contact's state. So an
engine need not know what `kept` or `lost` means: a rate depends on some sites, each in its way.
For example, in a table T[m][n] of 3×4 rates, a cell on a kept contact adds 4 to the entry, and one
on a lost contact adds 1.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from hydro.lattice.lattice import Lattice, Site, minus, plus
from hydro.model.events import EMPTY, Count, Event


@dataclass(frozen=True, eq=False)
class Channel:
    """An event whose row begins at the origin and runs in one direction.

    Where the `sites` are in the states `event.before`, they change to `event.after` at the rate

        entries[first_entry + Σ strides[contact][the contact's state]] / directions.

    `directions` is the number in which the event is tried: that of the lattice's jumps, or 1 for a
    row of one site. No contact among the `strides` belongs to the row, and an empty one adds
    nothing.
    """

    event: Event
    sites: tuple[Site, ...]
    first_entry: int
    strides: Mapping[Site, tuple[int, ...]]
    directions: int

    @property
    def direction(self) -> Site:
        """The step from each site of the row to the next. It is zero for a row of one."""
        return self.sites[1] if len(self.sites) > 1 else self.sites[0]

    @property
    def before(self) -> dict[Site, int]:
        """The state that each site of the row must have."""
        return dict(zip(self.sites, self.event.before, strict=True))

    @property
    def changes(self) -> dict[Site, int]:
        """The new state of each site that changes."""
        after = zip(self.sites, self.event.after, strict=True)
        return {site: state for site, state in after if state != self.before[site]}

    def entry_probabilities(self, states: Mapping[Site, Sequence[Any]]) -> dict[int, Any]:
        """The probability of each entry, if some contacts are independent and the rest empty.

        `states[contact][state]` is the probability of that state: a number, or an array of them.
        """
        probabilities: dict[int, Any] = {self.first_entry: 1.0}
        for contact, chances in states.items():
            earlier = probabilities
            probabilities = {}
            for entry, probability in earlier.items():
                for stride, chance in zip(self.strides[contact], chances, strict=True):
                    so_far = probabilities.get(entry + stride, 0.0)
                    probabilities[entry + stride] = so_far + probability * chance
        return probabilities

    @cached_property
    def possible_entries(self) -> np.ndarray:
        """The entries that some states of the contacts lead to, in rising order.

        A table may have others: no more contacts of one species are lost than of all together.
        """
        entries = {self.first_entry}
        for strides in self.strides.values():
            entries = {entry + stride for entry in entries for stride in strides}
        return np.array(sorted(entries))


@dataclass(frozen=True)
class Mechanism:
    """Events on a lattice, among cells of the named `species`."""

    lattice: Lattice
    events: tuple[Event, ...]
    species: tuple[str, ...] = ("cell",)

    @property
    def states(self) -> range:
        """The states that a site can have."""
        return range(1 + len(self.species))

    def table_shape(self, event: Event) -> tuple[int, ...]:
        """The shape of the event's rates: the directions if it is directed, then each count."""
        jump = self.lattice.jumps[0]
        sizes = [1 + len(_counted_sites(self.lattice, count, jump)) for count in event.counts]
        if event.directed:
            sizes.insert(0, len(self.lattice.jumps))
        return tuple(sizes)

    @cached_property
    def _first_entries(self) -> list[int]:
        """Where each event's table begins among the entries, and then where the last one ends."""
        sizes = [prod(self.table_shape(event)) for event in self.events]
        return np.cumsum([0, *sizes]).tolist()

    @property
    def entry_count(self) -> int:
        return self._first_entries[-1]

    def entries_of(self, chosen: Callable[[Event], bool]) -> np.ndarray:
        """Whether each entry belongs to an event that is `chosen`."""
        by_event = np.array([chosen(event) for event in self.events], dtype=bool)
        return by_event.repeat(np.diff(self._first_entries))

    @cached_property
    def channels_by_event(self) -> tuple[tuple[Channel, ...], ...]:
        """Each event's channels, in the order of the lattice's jumps."""
        firsts = zip(self.events, self._first_entries, strict=False)
        return tuple(self._lower(event, first_entry) for event, first_entry in firsts)

    @cached_property
    def channels(self) -> tuple[Channel, ...]:
        return tuple(channel for channels in self.channels_by_event for channel in channels)

    def _lower(self, event: Event, first_entry: int) -> tuple[Channel, ...]:
        """The event's channel in each direction, if its table begins at `first_entry`."""
        lattice = self.lattice
        directions = lattice.jumps if len(event.before) > 1 else (lattice.origin,)
        table = first_entry + np.arange(prod(self.table_shape(event)))
        table = table.reshape(self.table_shape(event))
        channels = []
        for number, direction in enumerate(directions):
            row = [lattice.origin]
            while len(row) < len(event.before):
                row.append(plus(row[-1], direction))
            own_table = table[number] if event.directed else table
            strides = self._strides(event, direction, own_table.shape)
            # `neighbours` takes in the row's second site. Its state is known, so its stride goes
            # into the channel's first entry.
            first = int(own_table.min())
            for site, state in zip(row, event.before, strict=True):
                if site in strides:
                    first += strides.pop(site)[state]
            channels.append(Channel(event, tuple(row), first, strides, len(directions)))
        return tuple(channels)

    def _strides(
        self, event: Event, direction: Site, shape: tuple[int, ...]
    ) -> dict[Site, tuple[int, ...]]:
        """How far each state of each counted site moves the entry, in a table of this shape."""
        strides: dict[Site, list[int]] = {}
        for axis, count in enumerate(event.counts):
            stride = prod(shape[axis + 1 :])
            for site in _counted_sites(self.lattice, count, direction):
                by_state = strides.setdefault(site, [0 for _ in self.states])
                for state in self.states:
                    if count.includes(state):
                        by_state[state] += stride
        return {site: tuple(by_state) for site, by_state in strides.items()}


def _counted_sites(lattice: Lattice, count: Count, direction: Site) -> list[Site]:
    """The sites that a count looks at, for a row from the origin in this direction."""
    if count.contacts == "neighbours":
        return list(lattice.contacts)
    kept, lost = lattice.kept_and_lost(direction)
    if count.contacts == "gained":
        # They are the lost contacts, mirrored through the middle of the bond.
        return [minus(direction, site) for site in lost]
    return kept if count.contacts == "kept" else lost


def occupied_sites(channel: Channel) -> tuple[Site, ...]:
    """The sites of the row that hold a cell before the event or after it.

    A wall reads as empty and never changes, so the event cannot happen where one of them is a wall.
    """
    states = zip(channel.sites, channel.event.before, channel.event.after, strict=True)
    return tuple(site for site, before, after in states if (before, after) != (EMPTY, EMPTY))
