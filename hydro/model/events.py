"""Events: what can happen to a short row of sites, and which contacts its rate depends on.

A *row* is a few consecutive sites on a straight line, and a site's *contacts* are its neighbours. A
jump, for example, takes a row of two from (CELL, EMPTY) to (EMPTY, CELL).

A site's *state* is EMPTY, or the number of the species that it holds, counted from 1. An event
holds no rates. Those belong to a `hydro.model.model.Model`, so that one derivation serves all the
values of a rule's parameters.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

from hydro.errors import InputError

EMPTY = 0
#: The state of a site that holds a cell of the first, or only, species.
CELL = 1
#: The most sites in an event's row.
MAX_ROW = 4

#: The lengths of row in which each set of contacts has a meaning.
ROW_LENGTHS = {"neighbours": (1, 2), "kept": (2,), "lost": (2,), "gained": (2,)}


class Count(NamedTuple):
    """A number of occupied contacts, on which a rate may depend.

    `neighbours` are all the contacts of the row's first site. In a row of two, the other contacts
    are `kept` if they touch both sites, `lost` if the first alone and `gained` if the second alone.
    `species` is the state that is counted. Without one, every cell counts.
    """

    contacts: Literal["neighbours", "kept", "lost", "gained"]
    species: int | None = None

    def includes(self, state: int) -> bool:
        """Whether a contact in this state is counted."""
        return state != EMPTY and self.species in (None, state)


@dataclass(frozen=True)
class Event:
    """A row of neighbouring sites along a jump's direction, with their states before and after.

    A site that does not change is a condition. The rate depends on the `counts`, and if the event
    is `directed` on the direction of the row too.
    """

    before: tuple[int, ...]
    after: tuple[int, ...]
    counts: tuple[Count, ...] = ()
    directed: bool = False

    def __post_init__(self) -> None:
        length = len(self.before)
        if not 1 <= length <= MAX_ROW or len(self.after) != length:
            raise InputError(f"An event needs 1 to {MAX_ROW} sites, and as many on either side.")
        if self.before == self.after:
            raise InputError("An event must change a site.")
        if self.directed and length == 1:
            raise InputError("An event at one site has no direction that its rate could read.")
        for count in self.counts:
            if length not in ROW_LENGTHS[count.contacts]:
                raise InputError(f"{count.contacts} has no meaning in a row of {length} sites.")

    @property
    def cells_gained(self) -> int:
        """The change in the number of cells of all species together."""
        return self.before.count(EMPTY) - self.after.count(EMPTY)

    @property
    def is_movement(self) -> bool:
        """Whether it only rearranges cells, as a jump or a swap does."""
        return sorted(self.before) == sorted(self.after)
