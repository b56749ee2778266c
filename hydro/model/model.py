"""A model: a mechanism with its rates, and what follows from them.

An *event* changes the states of a *row* of consecutive sites, as a jump, a division or a death
does. Its rate may depend on the cells on neighbouring sites, the *contacts*, so each event has a
table of rates. T[m][n] is that of a jump which keeps m contacts and loses n. The *mechanism* lists
the events, the *entries* are all their tables end to end, and a *channel* is one event in one
direction (`hydro.model.channels`). An *engine* is a solver, such as the PDEs or the automaton.

Whatever chooses a grid, a time step, a fast path or a warning asks the model. It never looks at
how a rule was written. All rates are per attempt, the unit of time.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hydro.errors import InputError
from hydro.lattice.lattice import Lattice
from hydro.model.channels import Channel, Mechanism
from hydro.model.events import EMPTY, Event

#: Rates that differ by a smaller share are equal: ex² + ey² is not 1 in floating point.
_ROUND_OFF = 1e-14

#: Takes x, y and perhaps z of some sites, and gives the entries at each, as [site, entry].
EntriesInSpace = Callable[[Sequence[np.ndarray]], np.ndarray]


@dataclass(frozen=True)
class Model:
    """`entries` holds the mechanism's tables end to end or, if they vary in space, gives them.

    A rate that varies in space is that at the first site of its row.
    """

    mechanism: Mechanism
    entries: tuple[float, ...] | EntriesInSpace

    @classmethod
    def of(cls, lattice: Lattice, events: Iterable[tuple[Event, ArrayLike]], **named: Any) -> Model:
        """From events, each with its table of rates. `species` may be named."""
        listed = list(events)
        mechanism = Mechanism(lattice, tuple(event for event, _ in listed), **named)
        entries: list[float] = []
        for event, table in listed:
            if np.shape(table) != mechanism.table_shape(event):
                raise InputError(
                    f"An event's rates have the shape {np.shape(table)}, and on the {lattice} "
                    f"lattice its counts need {mechanism.table_shape(event)}."
                )
            entries += np.ravel(table).astype(float).tolist()
        return cls(mechanism, tuple(entries))

    @property
    def lattice(self) -> Lattice:
        return self.mechanism.lattice

    # The rates themselves

    @property
    def varies_in_space(self) -> bool:
        return callable(self.entries)

    @cached_property
    def rates(self) -> np.ndarray:
        """The entries of a model that is the same everywhere.

        For any other this raises, so that no engine can overlook the variation.
        """
        if callable(self.entries):
            raise InputError("The rule's rates vary in space, which only the exact solver takes.")
        rates = np.array(self.entries, dtype=float)
        rates.flags.writeable = False
        return rates

    def rates_at(self, positions: Sequence[np.ndarray]) -> np.ndarray:
        """The entries [site, entry] at the sites with these x, y and perhaps z."""
        if callable(self.entries):
            return self.entries(positions)
        return np.broadcast_to(self.rates, (len(positions[0]), len(self.rates)))

    def possible_rates(self, channel: Channel) -> np.ndarray:
        """The channel's entries that can occur. The first is that with every contact empty."""
        return self.rates[channel.possible_entries]

    def mean_rate(self, channel: Channel, density: float) -> float:
        """The mean of the channel's entry, if its contacts are independent at this density.

        The cells are shared equally among the species.
        """
        species = len(self.mechanism.species)
        chances = [1 - density] + [density / species] * species
        probabilities = channel.entry_probabilities(dict.fromkeys(channel.strides, chances))
        return float(sum(self.rates[entry] * chance for entry, chance in probabilities.items()))

    @cached_property
    def channels(self) -> tuple[Channel, ...]:
        """The channels that can act: those with a rate above zero."""
        if self.varies_in_space:
            return self.mechanism.channels
        return tuple(c for c in self.mechanism.channels if self.possible_rates(c).any())

    def only(self, chosen: Callable[[Event], bool]) -> Model:
        """The same mechanism, with the rates of all but the `chosen` events set to zero."""
        rates = np.where(self.mechanism.entries_of(chosen), self.rates, 0.0)
        return replace(self, entries=tuple(rates.tolist()))

    # Scales of time

    def _total(self, chosen: Callable[[Event], bool], rate: Callable[[Channel], float]) -> float:
        """The sum over the chosen events of a `rate`, averaged over each event's directions.

        Each channel acts at its entry divided by the number of directions, so that average is the
        event's rate in all directions together.
        """
        total = 0.0
        for channels in self.mechanism.channels_by_event:
            event = channels[0].event
            if chosen(event):
                different = channels if event.directed else channels[:1]
                total += sum(map(rate, different)) / len(different)
        return total

    def _fastest(self, chosen: Callable[[Event], bool]) -> float:
        """The sum of the chosen events' largest rates, for the species that has the greatest.

        An event counts for each species in its row, and for all if the row is empty.
        """

        def largest(channel: Channel) -> float:
            return float(self.possible_rates(channel).max())

        def of_species(state: int) -> float:
            return self._total(
                lambda event: chosen(event) and (state in event.before or not any(event.before)),
                largest,
            )

        return max(map(of_species, self.mechanism.states[1:]))

    @cached_property
    def fastest_rate(self) -> float:
        """The most often that events of any kind are tried for one cell."""
        return self._fastest(lambda event: True)

    @cached_property
    def slowest_rate(self) -> float:
        """The least rate of any event that is not zero. It is infinite if nothing can happen."""
        rates = [rate for channel in self.channels for rate in self.possible_rates(channel)]
        return float(min((rate for rate in rates if rate > 0), default=inf))

    @cached_property
    def fastest_jump(self) -> float:
        """The most often that a cell tries to move: the largest T."""
        return self._fastest(lambda event: event.is_movement)

    @cached_property
    def lone_jump_rate(self) -> float:
        """How often a cell without neighbours jumps, T[0][0]; that of the slowest species.

        It is zero if a species never jumps.
        """

        def lone_rate(state: int) -> float:
            return self._total(
                lambda event: event.is_movement and _cells(event.before) == [state],
                lambda channel: float(self.rates[channel.first_entry]),
            )

        return min(map(lone_rate, self.mechanism.states[1:]))

    def mean_jump_rate(self, density: float) -> float:
        """⟨T⟩ if the contacts are occupied independently, at this density."""
        return self._total(
            lambda event: event.is_movement, lambda channel: self.mean_rate(channel, density)
        )

    @cached_property
    def birth_rate(self) -> float:
        """The most often that a cell tries to divide, or a cell otherwise appears at a site."""
        return self._fastest(lambda event: event.cells_gained > 0)

    @cached_property
    def death_rate(self) -> float:
        """The most often that a cell is lost."""
        return self._fastest(lambda event: event.cells_gained < 0)

    @property
    def growth_time(self) -> float:
        """The least time in which births multiply a sparse population by e; infinite without."""
        return 1 / self.birth_rate if self.birth_rate else inf

    @property
    def lifetime(self) -> float:
        """The shortest mean life of a cell; infinite if none dies."""
        return 1 / self.death_rate if self.death_rate else inf

    # What kind of process it is

    @cached_property
    def jump_contrast(self) -> float:
        """How much the contacts can slow a movement: 1 − the least T over the largest."""
        contrast = 0.0
        for channel in self.channels:
            if channel.event.is_movement:
                rates = self.possible_rates(channel)
                contrast = max(contrast, float(np.ptp(rates) / rates.max()))
        return contrast

    @cached_property
    def interacting(self) -> bool:
        """Whether any rate depends on the contacts."""
        return any(np.ptp(self.possible_rates(channel)) > 0 for channel in self.channels)

    @cached_property
    def conserves_cells(self) -> bool:
        """Whether the number of cells, of all species together, changes only at reservoirs."""
        return not any(channel.event.cells_gained for channel in self.channels)

    @cached_property
    def empty_stays_empty(self) -> bool:
        """Whether nothing happens where there is no cell, in the row or among its contacts."""
        return not any(
            not _cells(channel.event.before) and self.rates[channel.first_entry] > 0
            for channel in self.channels
        )

    @cached_property
    def symmetries(self) -> tuple[int, ...]:
        """The operations of `lattice.point_group` that leave every rate as it is, by number."""
        if self.varies_in_space:
            return (0,)  # the identity alone
        operations = enumerate(self.lattice.point_group)
        return tuple(number for number, operation in operations if self._is_kept_by(operation))

    @property
    def is_isotropic(self) -> bool:
        """Whether the rates prefer no direction, and no place."""
        return len(self.symmetries) == len(self.lattice.point_group)

    def _is_kept_by(self, operation: np.ndarray) -> bool:
        for channels in self.mechanism.channels_by_event:
            if not channels[0].event.directed:
                continue
            rates = {channel.direction: self.possible_rates(channel) for channel in channels}
            for direction, own in rates.items():
                turned = tuple((np.array(direction) @ operation).tolist())
                if not np.allclose(rates[turned], own, rtol=_ROUND_OFF, atol=0):
                    return False
        return True


def why_not_one_uniform_species(model: Model) -> str | None:
    """Why the model is not one of a single species, with the same rates everywhere; or None."""
    if len(model.mechanism.species) > 1:
        return "it has several species"
    if model.varies_in_space:
        return "its rates vary in space"
    return None


def _cells(states: tuple[int, ...]) -> list[int]:
    return [state for state in states if state != EMPTY]
