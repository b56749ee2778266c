"""Doubts about a rule that is valid, but is probably not what its author meant.

They become warnings once, where the rule is written: in `hydro.events`, or in a problem file.
"""

from __future__ import annotations

from collections.abc import Container, Iterator, Mapping, Sequence

import numpy as np

from hydro.lattice.lattice import Lattice
from hydro.model.language.lowering import WrittenEvent


def doubts(
    written: Sequence[WrittenEvent],
    parameters: Mapping[str, float],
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
    yield from _repeated_events(written)
    kept, _ = lattice.kept_and_lost(lattice.jumps[0])
    for each in written:
        if not kept and _singles_out_kept(each, parameters):
            yield (
                f"The rate of {each.text!r} reads kept, which is always 0 on the {lattice} "
                "lattice: no site touches both ends of a jump. Use square-moore or triangular, or "
                "read lost."
            )


def _repeated_events(written: Sequence[WrittenEvent]) -> Iterator[str]:
    """Events that make one change. One that reads its direction is taken to be meant so."""
    first_texts: dict[tuple[tuple[int, ...], ...], str] = {}
    for text, event, _, _ in written:
        if event.directed:
            continue
        change = (event.before, event.after)
        mirrored = (event.before[::-1], event.after[::-1])
        if change in first_texts:
            yield (
                f"{first_texts[change]!r} and {text!r} are the same event, so their rates add. "
                "Keep one, with the rate that you mean."
            )
        elif mirrored in first_texts:
            yield (
                f"{first_texts[mirrored]!r} and {text!r} are mirror images. Each is tried in every "
                "direction, so their rates add. Keep one, and let its rate read ex for a drift."
            )
        first_texts.setdefault(change, text)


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
