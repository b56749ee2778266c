"""The paper's form of rule, as three events: a jump at the rate T[m][n], division and death.

The paper is Ascolani, Badoual and Deroulers (arXiv:1210.2492). In a jump, a cell *keeps* contact
with the m cells that neighbour both its old site and its new one, and *loses* it with the n that
neighbour only the old one. Rates are per attempt, the unit of time.

A `Model` holds a rule in a more general form (`hydro.model.channels`). Its *mechanism* lists the
events, and a *channel* is one event in one direction. All rates lie in one vector of *entries*. A
channel's rate is found from its `first_entry`, by adding a *stride* for each occupied neighbour.

Every named rule, such as `gap` or `adhesion`, has this form. They all list the same three events,
some at the rate zero, so that the equations are derived and compiled once for all of them on a
lattice.

Some fast paths and some tuned estimates hold for this form alone. They recognise it in a model's
channels with `why_not_contact_rule`, however the rule was written.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from hydro.errors import InputError
from hydro.lattice.lattice import Lattice, minus
from hydro.model.channels import Channel, Mechanism
from hydro.model.events import CELL, EMPTY, Count, Event
from hydro.model.model import Model, why_not_one_uniform_species

JUMP = Event((CELL, EMPTY), (EMPTY, CELL), counts=(Count("kept"), Count("lost")))
DIVISION = Event((CELL, EMPTY), (CELL, CELL))
DEATH = Event((CELL,), (EMPTY,))


class ContactRule(NamedTuple):
    """`T[m, n]` is the rate of a jump that keeps m contacts and loses n. All are per attempt."""

    T: np.ndarray
    division: float
    death: float


@cache
def contact_mechanism(lattice: Lattice) -> Mechanism:
    """The events of every named rule on this lattice."""
    return Mechanism(lattice, (JUMP, DIVISION, DEATH))


def contact_entries(T: Iterable[Iterable[Any]], division: Any, death: Any) -> tuple[Any, ...]:
    """The entries of `contact_mechanism`. They may be numbers or symbols."""
    return (*(rate for row in T for rate in row), division, death)


def why_not_contact_rule(model: Model) -> str | None:
    """What the model has that the paper's form of rule lacks; None if nothing."""
    if reason := why_not_one_uniform_species(model):
        return reason
    for channel in model.channels:
        event = channel.event
        if _listed_event(event) is None:
            return "it has an event that is no jump, division or death of one cell"
        if event.directed:
            return "a rate depends on the direction"
        for count in event.counts:
            if count.contacts not in _readable_counts(event):
                return f"a rate depends on `{count.contacts}`, which it may not"
    return None


@lru_cache(maxsize=64)
def as_contact_rule(model: Model) -> ContactRule:
    """The model's rates in the paper's form. It must have that form."""
    if reason := why_not_contact_rule(model):
        raise InputError(f"The rule is not one of contacts kept and lost: {reason}.")
    lattice = model.lattice
    T = np.zeros(lattice.table_shape)
    constant = {DIVISION: 0.0, DEATH: 0.0}
    for channel in model.channels:
        if channel.direction not in (lattice.jumps[0], lattice.origin):
            continue  # all directions are alike
        like = _listed_event(channel.event)
        if like in constant:
            constant[like] += float(model.rates[channel.first_entry])
        else:
            T += model.rates[_entries_by_kept_and_lost(lattice, channel)]
    T.flags.writeable = False
    return ContactRule(T, constant[DIVISION], constant[DEATH])


def in_contact_form(model: Model) -> Model:
    """The same process with the events of the named rules, if it has their form; else as it is."""
    if why_not_contact_rule(model):
        return model
    T, division, death = as_contact_rule(model)
    mechanism = contact_mechanism(model.lattice)
    if model.mechanism.species != mechanism.species:
        mechanism = replace(mechanism, species=model.mechanism.species)
    return Model(mechanism, contact_entries(T.tolist(), division, death))


def _listed_event(event: Event) -> Event | None:
    """Which of the three events makes the same change, from either end of its row."""
    changes = [(event.before, event.after), (event.before[::-1], event.after[::-1])]
    for listed in (JUMP, DIVISION, DEATH):
        if (listed.before, listed.after) in changes:
            return listed
    return None


def _readable_counts(event: Event) -> tuple[str, ...]:
    """The counts that follow from m and n, which only a jump may read."""
    if not event.is_movement:
        return ()
    if event.before == JUMP.before:
        return "kept", "lost", "neighbours"  # the last is m + n, since the second site is empty
    return "kept", "gained"  # the cell is on the second site


def _entries_by_kept_and_lost(lattice: Lattice, channel: Channel) -> np.ndarray:
    """The channel's entry at each [m, n]. A count that it does not read has no stride."""
    entries = np.full(lattice.table_shape, channel.first_entry)
    numbers = np.indices(lattice.table_shape)
    kept, lost = lattice.kept_and_lost(channel.direction)
    if channel.event.before != JUMP.before:
        lost = [minus(channel.direction, site) for site in lost]  # those of the second site
    for number, sites in zip(numbers, (kept, lost), strict=True):
        # All the kept contacts have one stride, and so have all the lost ones.
        if sites and sites[0] in channel.strides:
            entries += number * channel.strides[sites[0]][CELL]
    return entries
