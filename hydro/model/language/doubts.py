"""Doubts about a rule that is valid, but is probably not what its author meant.

They become warnings once, where the rule is written: in `hydro.events`, or in a problem file. Only
`impossible_events` depends on the geometry, and is a warning of each result.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from itertools import combinations

import numpy as np

from hydro.errors import InputError
from hydro.lattice.lattice import Lattice, minus
from hydro.model.language.lowering import WrittenEvent, lower


def doubts(
    written: Sequence[WrittenEvent],
    parameters: Mapping[str, float],
    species: tuple[str, ...],
    lattice: Lattice,
    read_elsewhere: Container[str] = (),
) -> Iterator[str]:
    """The message of each doubt. The start may have read some parameters elsewhere."""
    read = {name for each in written for name in each.rate.names}
    if unused := [name for name in parameters if name not in read and name not in read_elsewhere]:
        subject = "parameter {} is" if len(unused) == 1 else "parameters {} are"
        yield (
            f"The {subject.format(', '.join(unused))} unused by the rule's events. Check the "
            "spelling in their rates."
        )
    yield from _repeated_events(written, partial(_moves, parameters, species, lattice))
    kept, _ = lattice.kept_and_lost(lattice.jumps[0])
    for each in written:
        if not kept and _singles_out_kept(each, parameters):
            yield (
                f"The rate of {each.text!r} reads kept, which is always 0 on the {lattice} "
                "lattice: no site touches both ends of a jump. Use square-moore or triangular, or "
                "read lost."
            )


def impossible_events(
    written: Sequence[WrittenEvent],
    parameters: Mapping[str, float],
    species: tuple[str, ...],
    lattice: Lattice,
    axis: str,
) -> Iterator[str]:
    """Warn of each event whose condition on the contacts or the direction can never hold."""
    for each in written:
        has_condition = each.event.counts or each.event.directed
        # A parameter of 0 or 1, as in r * ... or (1 − q) * ..., turns an event off on purpose.
        may_be_off = any(parameters.get(name) in (0, 1) for name in each.rate.names)
        if not has_condition or may_be_off:
            continue
        if not lower([each], parameters, species, lattice, axis).channels:
            advice = " On this lattice ex and ey are seldom 1: for a sense along x, write ex > 0."
            is_oblique = each.event.directed and lattice.frame(axis).stagger
            yield (
                f"{each.text!r} never happens: on the {lattice} lattice its rate, "
                f"{each.rate.text!r}, is 0 in every case." + (advice if is_oblique else "")
            )


def _moves(
    parameters: Mapping[str, float], species: tuple[str, ...], lattice: Lattice, each: WrittenEvent
) -> set[tuple]:
    """The changes that the event can make, each with its direction and in one of its two senses."""
    moves = set()
    for axis, _ in lattice.axes:
        with suppress(InputError):  # its rates may be valid along one axis only
            for channel in lower([each], parameters, species, lattice, axis).channels:
                event = channel.event
                backward = minus(lattice.origin, channel.direction)
                as_written = (event.before, event.after, channel.direction)
                moves.add(
                    (axis, min(as_written, (event.before[::-1], event.after[::-1], backward)))
                )
    return moves


def _repeated_events(
    written: Sequence[WrittenEvent], moves: Callable[[WrittenEvent], set[tuple]]
) -> Iterator[str]:
    """Events that make one change, unless each is limited to directions of its own."""
    moves_by_text = cache(lambda text: moves(next(each for each in written if each.text == text)))
    for first, second in combinations(written, 2):
        one = (first.event.before, first.event.after)
        other = (second.event.before, second.event.after)
        if one not in (other, (other[0][::-1], other[1][::-1])):
            continue
        is_directed = first.event.directed or second.event.directed
        if is_directed and moves_by_text(first.text).isdisjoint(moves_by_text(second.text)):
            continue
        if one == other:
            yield (
                f"{first.text!r} and {second.text!r} are the same event, so their rates add. "
                "Keep one, with the rate that you mean."
            )
        else:
            yield (
                f"{first.text!r} and {second.text!r} are mirror images. Each is tried in every "
                "direction, so their rates add. Keep one, and let its rate read ex for a drift."
            )
        return  # one warning makes the point, and 200 spellings of an event would give 19,900


def _singles_out_kept(written: WrittenEvent, parameters: Mapping[str, float]) -> bool:
    """Whether the rate tells a kept contact from a lost or gained one, and also from none.

    `kept + lost` does not, and so means the same on every lattice.
    """

    def rates(*with_one_more: str) -> np.ndarray:
        # A few values of the counts stand for all, and any one direction does.
        values = dict.fromkeys(written.rate.names, np.ones(3))
        for word, count in written.counts.items():
            numbers = np.zeros(3) if count.contacts == "kept" else np.arange(3.0)
            values[word] = numbers + (count.contacts in with_one_more)
        return written.rate.evaluate({**values, **parameters})

    kept = rates("kept")
    others = (rates(), rates("lost", "gained"))
    return not any(np.allclose(kept, other, atol=0, equal_nan=True) for other in others)
