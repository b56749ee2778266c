"""One attempt as a Boolean circuit, which acts on all the replicas of a word at once.

An *attempt* (`ca_reference.sliced.options`) tries each of its *options*, the events that may happen
on one row of sites. The circuit's inputs are words, with a bit for each replica:

- for each site and species, whether the site holds that species;
- for some *thresholds*, whether the replica's random number u is below that threshold.

For each option it counts the cells on the contacts, looks up the threshold at which the option's
range of u then ends, and tests the states of the row. Its outputs are the new words of the row.

A threshold's value may depend on the *case*: the row's direction, and which options a wall rules
out. The circuit holds no value, and only knows which thresholds are equal in every case. So it
stays the same for most values of a rule's parameters.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ca_reference.sliced.gates import ONE, ZERO, Gate, Gates, TooManyGates
from ca_reference.sliced.options import Attempt, Option
from ca_reference.sliced.places import Places
from hydro.errors import InputError
from hydro.lattice.lattice import Site
from hydro.model.events import EMPTY

#: The most gates in a circuit. So many take several seconds to compile.
MAX_GATES = 200_000


class Holds(NamedTuple):
    """An input: whether the site with this number holds the species with this one, from 0."""

    site: int
    species: int


class Below(NamedTuple):
    """An input: whether u is below the threshold with this number."""

    threshold: int


class Circuit(NamedTuple):
    """All that the machine code depends on."""

    #: Each wire's number and its gate, after its operands. An input is labelled Holds or Below.
    gates: tuple[tuple[int, Gate], ...]
    #: Each word that may change, and the wire of its new value.
    outputs: tuple[tuple[Holds, int], ...]
    #: How many sites it reads, and how many of those, the first ones, it may change.
    read_count: int
    written_count: int


class Wiring(NamedTuple):
    """A circuit, and what its inputs stand for."""

    circuit: Circuit
    #: [site's number]: its position, for a row along the first axis.
    sites: list[Site]
    #: [case, threshold's number]: its value.
    thresholds: np.ndarray


class _Trial(NamedTuple):
    """An option's part of the circuit, up to the look-up of its threshold."""

    option: Option
    #: The wires that say whether the row suits it, and whether u is below its range.
    matches: int
    below_floor: int
    #: The wires of its counts' binary digits, and the entry of its rates for each number they
    #: spell.
    digits: list[int]
    entries: dict[int, int]
    #: [case, entry]: where its range ends.
    ceilings: np.ndarray


def wire_up(attempt: Attempt, places: Places, species_count: int) -> Wiring:
    builder = _Builder(species_count)
    try:
        trials = []
        for option, is_possible in zip(attempt.options, places.is_possible.T, strict=True):
            # Where a wall rules the option out, or its rate is zero, no u is below its ceiling.
            acts = is_possible[:, None] & (option.rates[places.axis_of_case] > 0)
            ceilings = np.where(acts, attempt.ceilings(option)[places.axis_of_case], 0)
            trials.append(builder.trial(option, option.floor[places.axis_of_case], ceilings))
        for group in _groups(trials):
            builder.add(group)
        return builder.finish(cases=len(places.axis_of_case))
    except TooManyGates:
        raise InputError(
            "The rule's rates depend on the contacts in too many ways for the automaton: one "
            f"attempt would take more than {MAX_GATES:,} operations. Let its formulas read fewer "
            "counts, such as `lost` for the counts of several species."
        ) from None


def _groups(trials: Sequence[_Trial]) -> list[list[_Trial]]:
    """Group the options that can share one look-up, such as a jump in its two senses.

    They read counts of the same kind, and never suit the same row. So each replica can put the
    counts and the thresholds of the option that suits it into the one look-up.
    """
    groups: list[list[_Trial]] = []
    for trial in trials:
        suitable = (group for group in groups if _may_join(trial, group))
        if group := next(suitable, None):
            group.append(trial)
        else:
            groups.append([trial])
    return groups


def _may_join(trial: _Trial, group: Sequence[_Trial]) -> bool:
    if not trial.digits:
        return False  # without counts there is no look-up to share
    is_alike = trial.entries.keys() == group[0].entries.keys()
    return is_alike and not any(trial.option.may_compete_with(its.option) for its in group)


class _Builder:
    """Adds options a group at a time. Until `finish`, inputs are labelled by their meaning."""

    def __init__(self, species_count: int) -> None:
        self._gates = Gates(MAX_GATES)
        self._states = range(1, 1 + species_count)
        #: For each site and state other than empty: the replicas in which that bit flips.
        self._flips: dict[tuple[Site, int], int] = defaultdict(lambda: ZERO)

    def _holds(self, site: Site, state: int) -> int:
        return self._gates.input(("holds", site, state))

    def _below(self, by_case: np.ndarray) -> int:
        return self._gates.input(("below", *by_case.tolist())) if by_case.any() else ZERO

    def trial(self, option: Option, floor: np.ndarray, ceilings: np.ndarray) -> _Trial:
        """The option's range of u is from `floor` [case] up to `ceilings` [case, entry]."""
        digits, entries = self._counts(option.strides)
        matches = self._matches(option.before)
        return _Trial(option, matches, self._below(floor), digits, entries, ceilings)

    def add(self, group: Sequence[_Trial]) -> None:
        gates = self._gates
        suits = [trial.matches for trial in group]
        digits_by_place = zip(*(trial.digits for trial in group), strict=True)
        digits = [gates.select(suits, wires) for wires in digits_by_place]

        def below_ceiling(number: int) -> int:
            ceilings = (trial.ceilings[:, trial.entries[number]] for trial in group)
            return gates.select(suits, list(map(self._below, ceilings)))

        below = gates.look_up(digits, list(group[0].entries), below_ceiling)
        for trial in group:
            happens = gates.both(trial.matches, gates.without(below, trial.below_floor))
            for site, new_state in trial.option.changes.items():
                for state in (trial.option.before[site], new_state):
                    if state != EMPTY:
                        self._flips[site, state] = gates.either(self._flips[site, state], happens)

    def _matches(self, before: Mapping[Site, int]) -> int:
        """Whether the row is in these states."""
        gates = self._gates
        wanted = ONE
        unwanted = ZERO
        for site, state in before.items():
            if state == EMPTY:
                occupied = gates.any_of(self._holds(site, other) for other in self._states)
                unwanted = gates.either(unwanted, occupied)
            else:
                wanted = gates.both(wanted, self._holds(site, state))
        return gates.without(wanted, unwanted)

    def _counts(self, strides: Mapping[Site, tuple[int, ...]]) -> tuple[list[int], dict[int, int]]:
        """The counts that decide an option's entry of the rates, with their digits end to end.

        Returns the wires of those digits, and the entry for each number that they can spell.
        Contacts with the same `strides` are counted together, once for each value of the stride.
        """
        alike = defaultdict(list)
        for site in sorted(strides):
            alike[strides[site]].append(site)
        digits: list[int] = []
        entries = {0: 0}
        for by_state, sites in sorted(alike.items()):
            values = sorted(set(by_state) - {0})
            place_values = []
            for value in values:
                states = [state for state in self._states if by_state[state] == value]
                terms = [self._gates.any_of(self._holds(site, s) for s in states) for site in sites]
                place_values.append(2 ** len(digits))
                digits += self._gates.count(terms)
            additions = [
                (_dot(counts, place_values), _dot(counts, values))
                for counts in _possible_counts(len(values), len(sites))
            ]
            entries = {
                number + added_number: entry + added_entry
                for (number, entry), (added_number, added_entry) in product(
                    entries.items(), additions
                )
            }
        return digits, entries

    def finish(self, cases: int) -> Wiring:
        """Drop the gates that play no part, and number the sites and thresholds that are left."""
        new_words = {
            (site, state): self._gates.differ(self._holds(site, state), flips)
            for (site, state), flips in self._flips.items()
            if flips != ZERO
        }
        numbers: dict[Site, int] = {}

        def word(site: Site, state: int) -> Holds:
            return Holds(numbers.setdefault(site, len(numbers)), state - 1)

        outputs = tuple((word(*which), wire) for which, wire in new_words.items())
        written_count = len(numbers)
        thresholds: list[list[int]] = []
        gates = self._gates.needed_for(new_words.values())
        for wire, gate in gates.items():
            if gate.operation != "input":
                continue
            kind, *meaning = gate.left
            if kind == "holds":
                gates[wire] = Gate("input", word(*meaning))
            else:
                gates[wire] = Gate("input", Below(len(thresholds)))
                thresholds.append(meaning)
        circuit = Circuit(tuple(gates.items()), outputs, len(numbers), written_count)
        by_threshold = np.array(thresholds, dtype=np.int64).reshape(len(thresholds), cases)
        return Wiring(circuit, list(numbers), by_threshold.T)


def _possible_counts(kinds: int, sites: int) -> Iterator[tuple[int, ...]]:
    """The ways in which so many sites can hold cells of so many kinds, as a count of each kind."""
    if kinds == 0:
        yield ()
        return
    for first in range(sites + 1):
        for others in _possible_counts(kinds - 1, sites - first):
            yield (first, *others)


def _dot(counts: tuple[int, ...], weights: list[int]) -> int:
    return sum(count * weight for count, weight in zip(counts, weights, strict=True))
