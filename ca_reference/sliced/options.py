"""What may happen in one attempt, and for which values of its random number.

An *event* changes the states of a *row* of consecutive sites, and a *channel* is an event in one
direction (`hydro.model.channels`). A state is 0 for an empty site, or else a species.

An *attempt* is made on a row as long as the rule's longest, along one of the lattice's *axes*, the
lines that a jump can follow. Its *options* are all the events, each in both senses of that axis and
on the first sites of the row. A replica draws one whole number u below CERTAIN, 2⁶³. An option
happens if the row is in the state that it needs, and u lies in its range:

    floor ≤ u < floor + CERTAIN × (its rate at the present contacts) / (the rate of attempts).

Options that could apply to the same state get ranges that do not overlap. So at most one happens,
and if attempts come at random times, each option happens at exactly its rate. This is known as
uniformization.

The sites are given for the first axis. A symmetry of the lattice turns them into those of another.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ca_reference.tables import CERTAIN
from hydro.lattice.lattice import Site, plus
from hydro.model.channels import Channel
from hydro.model.model import Model


@dataclass(frozen=True, eq=False)
class Option:
    """One event in one sense.

    Attributes
    ----------
    before, changes : {site: state}
        The states that the row must have, and the new ones of the sites that change.
    strides : {contact: [state]}
        What each state of a contact adds to the `entry` of the rates, which begins at 0.
    rates : [axis, entry]
        Its rate on one row.
    floor : [axis]
        Where its range of u begins.
    """

    before: dict[Site, int]
    changes: dict[Site, int]
    strides: dict[Site, tuple[int, ...]]
    rates: np.ndarray
    floor: np.ndarray

    def may_compete_with(self, other: Option) -> bool:
        """Whether some state of the row suits both."""
        return all(other.before.get(site, state) == state for site, state in self.before.items())


class Attempt(NamedTuple):
    options: tuple[Option, ...]
    #: How often each row is tried in a unit of time.
    rate: float
    #: [axis, :, :]: `site @ turn` takes a site from the first axis to this one.
    turns: np.ndarray

    @property
    def row(self) -> list[Site]:
        """The sites of the longest row."""
        origin = (0,) * self.turns.shape[1]
        return sorted({origin, *(site for option in self.options for site in option.before)})

    def ceilings(self, option: Option) -> np.ndarray:
        """[axis, entry]: where the option's range of u ends."""
        return option.floor[:, None] + _width(option.rates, self.rate)


def make_attempt(model: Model, acceptance: float) -> Attempt:
    """The model's attempt, which a replica accepts with a probability of at most `acceptance`.

    That must be below 1. The lower it is, the more attempts are needed, and the less alike are the
    replicas that share them.
    """
    lattice = model.lattice
    acting = {channel.event for channel in model.channels}
    by_event = [own for own in model.mechanism.channels_by_event if own[0].event in acting]
    # The jumps are listed along each axis, and then in the opposite senses.
    has_rows = any(len(channels) > 1 for channels in by_event)
    axes = lattice.jumps[: len(lattice.jumps) // 2] if has_rows else lattice.jumps[:1]
    turns = np.array([lattice.operation_taking(axes[0], axis) for axis in axes])

    options = [option for own in by_event for option in _options(model, own, len(axes))]
    options = [option for option in options if option.rates.any()]
    if not options:
        return Attempt((), 0.0, turns)
    largest_rates = [option.rates.max(axis=1) for option in options]
    total_rate = np.max(np.add(_floors(options, largest_rates), largest_rates))
    rate = float(total_rate) / acceptance
    # The floors are added up again as whole numbers, so that a slow event keeps its digits.
    floors = _floors(options, [_width(largest, rate) for largest in largest_rates])
    placed = [replace(option, floor=floor) for option, floor in zip(options, floors, strict=True)]
    return Attempt(tuple(placed), rate, turns)


def _width(rates: np.ndarray, attempt_rate: float) -> np.ndarray:
    """How many values of u stand for these rates."""
    return np.rint(rates / attempt_rate * CERTAIN).astype(np.int64)


def _options(model: Model, channels: Sequence[Channel], axes: int) -> Iterator[Option]:
    """The options of the event that has these channels, with their floors at zero."""
    if len(channels) == 1:
        # An event at one site is tried along every axis, and shares its rate among them.
        yield _option(model, [channels[0]] * axes, first_site=channels[0].sites[0])
        return
    forward = channels[:axes]
    backward = channels[axes:]
    yield _option(model, forward, first_site=forward[0].sites[0])
    yield _option(model, backward, first_site=forward[0].sites[-1])


def _option(model: Model, by_axis: Sequence[Channel], first_site: Site) -> Option:
    """The option that is each of these channels along its axis, and begins at `first_site`."""
    channel = by_axis[0]
    tries = channel.directions if len(channel.sites) > 1 else len(by_axis)
    possible = channel.possible_entries - channel.first_entry
    rates = np.zeros((len(by_axis), possible[-1] + 1))
    for own_rates, own_channel in zip(rates, by_axis, strict=True):
        own_rates[possible] = model.possible_rates(own_channel) / tries
    return Option(
        before={plus(first_site, site): state for site, state in channel.before.items()},
        changes={plus(first_site, site): state for site, state in channel.changes.items()},
        strides={plus(first_site, site): strides for site, strides in channel.strides.items()},
        rates=rates,
        floor=np.zeros(len(by_axis), dtype=np.int64),
    )


def _floors(options: Sequence[Option], widths: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Lay each option's range, of this width [axis], above those of its earlier competitors."""
    floors: list[np.ndarray] = []
    for option, width in zip(options, widths, strict=True):
        floor = np.zeros_like(width)
        for earlier, its_floor, its_width in zip(options, floors, widths, strict=False):
            if option.may_compete_with(earlier):
                floor = np.maximum(floor, its_floor + its_width)
        floors.append(floor)
    return floors
