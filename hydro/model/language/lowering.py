"""From events as text to a `Model`: each formula becomes a table of rates.

An event changes a *row* of neighbouring sites. Its table has an axis for each *count* of nearby
cells that its formula reads, such as `lost`, after one for the row's direction if it reads that.
Not every entry can occur: no more red cells are lost than cells. The formula is evaluated at those
that can, and the rest are zero. Rates are per attempt, the unit of time.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import NamedTuple

import numpy as np

from hydro.errors import InputError
from hydro.lattice.lattice import Lattice
from hydro.model.channels import Mechanism
from hydro.model.contact_rule import in_contact_form
from hydro.model.events import Count, Event
from hydro.model.language.formula import Formula, parse_formula
from hydro.model.language.rows import parse_row
from hydro.model.language.words import (
    COUNTS,
    DIRECTIONS,
    counts_by_word,
    direction_words,
    why_not_readable,
)
from hydro.model.model import Model
from hydro.model.rule import MAX_RATE
from hydro.validation import quoted

#: The most entries in one event's table, and in all tables together. The counts of five species
#: among six neighbours need 16,807.
MAX_TABLE = 20_000
MAX_ENTRIES = 100_000
#: A negative rate is round-off if it is less than this share of the largest in its table.
_ROUND_OFF = 1e-14


class WrittenEvent(NamedTuple):
    """An event as the user wrote it and as the model lists it, with the formula of its rate.

    `counts` gives the meaning of each word in the formula that is a count.
    """

    text: str
    event: Event
    rate: Formula
    counts: Mapping[str, Count]


def read_event(
    text: str, rate: str, parameters: Collection[str], species: Sequence[str], lattice: Lattice
) -> WrittenEvent:
    """The event, if every word of it and of its rate has a meaning."""
    row = parse_row(text, species)
    length = len(row.before)
    counts = counts_by_word(length, species)
    formula = parse_formula(
        rate,
        [*parameters, *counts, *direction_words(length, lattice)],
        f"The rate of {quoted(text)}",
        lambda name: why_not_readable(name, length, species, lattice),
    )
    read = {name: counts[name] for name in formula.names if name in counts}
    # In a fixed order, so that formulas which read the same counts share their derivation.
    axes = sorted(set(read.values()), key=lambda c: ([*COUNTS].index(c.contacts), c.species or 0))
    directed = any(name in DIRECTIONS for name in formula.names)
    return WrittenEvent(text, replace(row, counts=tuple(axes), directed=directed), formula, read)


def lower(
    written: Sequence[WrittenEvent],
    values: Mapping[str, float],
    species: tuple[str, ...],
    lattice: Lattice,
    axis: str,
) -> Model:
    """The model at these `values` of the parameters, in a geometry whose x runs along `axis`."""
    # The order in which the events were written must not change a seeded run.
    written = sorted(written, key=lambda each: (each.event.before, each.event.after, each.text))
    mechanism = Mechanism(lattice, tuple(each.event for each in written), species)
    _check_sizes(mechanism, written)
    directions = _unit_vectors(lattice, axis)
    entries = np.zeros(mechanism.entry_count)
    first_entry = 0
    for each, channels in zip(written, mechanism.channels_by_event, strict=True):
        shape = mechanism.table_shape(each.event)
        different = channels if each.event.directed else channels[:1]
        possible = np.concatenate([channel.possible_entries for channel in different])
        situations = _situations(each, possible - first_entry, shape, directions)
        entries[possible] = _rates(each, situations, values)
        first_entry += prod(shape)
    return in_contact_form(Model(mechanism, tuple(entries.tolist())))


def _check_sizes(mechanism: Mechanism, written: Sequence[WrittenEvent]) -> None:
    sizes = [prod(mechanism.table_shape(each.event)) for each in written]
    for each, size in zip(written, sizes, strict=True):
        if size > MAX_TABLE:
            raise InputError(
                f"The rate of {quoted(each.text)} reads {len(each.event.counts)} counts, so its "
                f"table has {size:,} entries, past the limit of {MAX_TABLE:,}. Let it read fewer."
            )
    if sum(sizes) > MAX_ENTRIES:
        raise InputError(
            f"The events' tables of rates have {sum(sizes):,} entries together, past the limit of "
            f"{MAX_ENTRIES:,}. Let the rates read fewer counts."
        )


def _unit_vectors(lattice: Lattice, axis: str) -> np.ndarray:
    """[jump, component] in the geometry's axes. Components of 0, ±1/2 and ±1 are exact."""
    vectors = lattice.position(lattice.jumps)[:, list(dict(lattice.axes)[axis])]
    halves = np.rint(2 * vectors) / 2
    return np.where(np.isclose(vectors, halves), halves, vectors) + 0.0  # and no −0


def _situations(
    written: WrittenEvent, entries: np.ndarray, shape: tuple[int, ...], directions: np.ndarray
) -> dict[str, np.ndarray]:
    """The counts and the direction at these entries of the event's table, by their words."""
    if not shape:
        return {}
    indices = list(np.unravel_index(entries, shape))
    components = {}
    if written.event.directed:
        components = dict(zip(DIRECTIONS, directions[indices.pop(0)].T, strict=False))
    by_count = dict(zip(written.event.counts, indices, strict=True))
    return {word: by_count[count] for word, count in written.counts.items()} | components


def _rates(
    written: WrittenEvent, situations: Mapping[str, np.ndarray], values: Mapping[str, float]
) -> np.ndarray:
    """The formula in each situation, if all its values are rates."""
    parameters = {name: values[name] for name in written.rate.names if name in values}
    rates = np.atleast_1d(written.rate.evaluate({**parameters, **situations}))
    largest = rates.max(where=rates <= MAX_RATE, initial=0.0)
    rates[(rates < 0) & (rates > -_ROUND_OFF * largest)] = 0.0
    wrong = np.flatnonzero(~((rates >= 0) & (rates <= MAX_RATE)))
    if wrong.size:
        situation = {word: numbers[wrong[0]] for word, numbers in situations.items()}
        where = f" where {_listed(situation)}" if situation else ""
        given = f", with {_listed(parameters)}" if parameters else ""
        raise InputError(
            f"The rate of {quoted(written.text)} is {_fault(rates[wrong[0]])}{where}{given}. "
            f"Change its formula, {quoted(written.rate.text)}, so that it is a number from 0 to "
            f"{MAX_RATE:g} wherever the event can happen."
        )
    return rates


def _listed(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in values.items())


def _fault(rate: float) -> str:
    if np.isnan(rate):
        return "undefined"
    if np.isinf(rate):
        return "infinite"
    return f"negative ({rate:g})" if rate < 0 else f"too large ({rate:g})"
