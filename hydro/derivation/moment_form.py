"""What the cluster closure takes from a model: the channels that act, and the contacts that matter.

A *channel* is one of a model's events in one direction, and acts on a *row* of sites. Its rate may
depend on which *contacts*, or neighbouring sites, hold a cell. All the rates are *entries* of the
vector `model.rates`, and each occupied contact moves the channel's index into it on by that
contact's *stride*. The closure's equations are built as tables from the `Form` that is made here.

The closure has terms for three changes of one species:

    a jump along a bond, at a rate that may read any contacts   (`moment_terms`),
    a division along a bond, at a constant rate                 (`moment_equations`),
    death, at a constant rate, which only makes moments decay   (`ode_lattice.clusters.system`).

`why_not_clustered` declines whatever else a model has, so that nothing is left out in silence. To
take a further kind of event, give it a field of `Form` and its terms, and strike it from there.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hydro.errors import InputError
from hydro.lattice.lattice import Lattice, Site, minus
from hydro.model.channels import Channel
from hydro.model.events import CELL, EMPTY, Event
from hydro.model.model import Model, why_not_one_uniform_species
from hydro.model.rule import Rule


def why_not_clustered(model: Model) -> str | None:
    """What the model has that the cluster closure cannot take; None if nothing."""
    if reason := why_not_one_uniform_species(model):
        return reason
    for channel in model.channels:
        event = channel.event
        kind = _kind_of(event)
        if len(event.before) > 2:
            return f"an event has a row of {len(event.before)} sites"
        if kind is None:
            return "it has an event that is no jump, division or death of one cell"
        if event.directed:
            return f"the rate of {kind} depends on the direction"
        if kind != "a jump" and _contacts_that_matter(model, channel):
            return f"the rate of {kind} depends on the contacts"
    return None


def require_clustered(model: Model) -> None:
    """Refuse a model that the cluster closure cannot take."""
    if reason := why_not_clustered(model):
        raise InputError(
            f"The cluster closure cannot take this rule: {reason}. Use another closure or engine."
        )


def _kind_of(event: Event) -> str | None:
    """Which of the three changes an event of one species makes, with the cell at either end."""
    if sorted(event.before) == [EMPTY, CELL]:
        if event.is_movement:
            return "a jump"
        if event.after == (CELL, CELL):
            return "division"
    if event.before == (CELL,):
        return "death"
    return None


class Contact(NamedTuple):
    """A site on which a rate depends. A cell there moves the rate's entry on by `stride`."""

    site: Site
    stride: int


class BondChannel(NamedTuple):
    """A channel in which a cell at the origin jumps or divides into the empty site at `step`.

    Its rate is the model's entry `first_entry` + Σ strides of the occupied `contacts`, divided by
    the number of `directions`.
    """

    step: Site
    first_entry: int
    directions: int
    contacts: tuple[Contact, ...]


class Form(NamedTuple):
    """All that the tables need to know of a model, and whether they take products of cumulants.

    It holds the numbers of entries, and none of their values. So rules that differ only in their
    parameters, such as gap p = 0.8 and 0.9, have one form and share their tables. With `cumulants`,
    a moment of four sites that is not kept becomes products of pair correlations, instead of zero.
    """

    jumps: tuple[BondChannel, ...]
    divisions: tuple[BondChannel, ...]
    cumulants: bool

    @classmethod
    def of(cls, rule: Rule, cumulants: bool = False) -> Form:
        """The form of the rule's model. This refuses one that the closure cannot take."""
        return _form_of(rule.model)._replace(cumulants=cumulants)

    def has_symmetric_jumps(self, lattice: Lattice) -> bool:
        """Whether every contact that matters to a jump touches both ends of its bond.

        A jump then has the same rate as the jump back.
        """
        return all(
            contact.site in lattice.contacts and minus(contact.site, jump.step) in lattice.contacts
            for jump in self.jumps
            for contact in jump.contacts
        )


@lru_cache(maxsize=64)
def _form_of(model: Model) -> Form:
    require_clustered(model)

    def channels_of(kind: str) -> tuple[BondChannel, ...]:
        chosen = [channel for channel in model.channels if _kind_of(channel.event) == kind]
        return tuple(_seen_from_the_cell(model, channel) for channel in chosen)

    return Form(channels_of("a jump"), channels_of("division"), cumulants=False)


def _seen_from_the_cell(model: Model, channel: Channel) -> BondChannel:
    """The channel, moved so that its cell is at the origin."""
    site_in_state = {state: site for site, state in channel.before.items()}
    cell = site_in_state[CELL]
    contacts = [
        Contact(minus(site, cell), stride) for site, stride in _contacts_that_matter(model, channel)
    ]
    # The two senses of a jump list the contacts that they share in one order, so that they can
    # share the instructions for them.
    contacts.sort(key=lambda contact: (-contact.stride, contact.site))
    step = minus(site_in_state[EMPTY], cell)
    return BondChannel(step, channel.first_entry, channel.directions, tuple(contacts))


def _contacts_that_matter(model: Model, channel: Channel) -> list[Contact]:
    """Those at which a cell changes the rate, for some states of the other contacts.

    A channel may list more. Every named rule counts the contacts that a jump loses, but the rates
    of the gap rule do not depend on them.
    """
    contacts = [Contact(site, strides[CELL]) for site, strides in channel.strides.items()]

    def changes_the_rate(stride: int) -> bool:
        other_strides = [contact.stride for contact in contacts]
        other_strides.remove(stride)
        entries = {channel.first_entry}
        for other in other_strides:
            entries |= {entry + other for entry in entries}
        if_empty = np.array(list(entries))
        return bool((model.rates[if_empty + stride] != model.rates[if_empty]).any())

    # Contacts with equal strides are interchangeable, so one of each is tried.
    mattering = set(filter(changes_the_rate, {contact.stride for contact in contacts}))
    return [contact for contact in contacts if contact.stride in mattering]
