"""Reading an event such as "cell empty -> empty cell": a row of sites, before and after.

Each word is a site's *state*: `empty`, or the name of a species. States are numbered with 0 for
empty, and from 1 in the order of the species.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from hydro.errors import InputError
from hydro.model.events import MAX_ROW, Event
from hydro.model.language.words import EMPTY_WORD
from hydro.validation import quoted, suggestion

#: The most characters in an event. Eight of the longest names need 270.
MAX_EVENT_LENGTH = 1000

_ARROW = re.compile(r"[-−–—=]{1,3}>|[→⟶⇒⟹↦➔➜➝➞⇾]")
_BACKWARD_ARROW = re.compile(r"<[-−–—=]|[←⟵⇐↔⟷⇔⇌⇋⇄⇆]")
_EXAMPLE = '"cell empty -> empty cell"'


def sides(text: str) -> list[list[str]]:
    """The words on each side of the arrows, which tell whether two texts are one event."""
    split = [side.replace("+", " ").split() for side in _ARROW.split(text)]
    return [[EMPTY_WORD if w.lower() == EMPTY_WORD else w for w in words] for words in split]


def plain_event(text: str) -> str:
    """One spelling for all the texts of an event."""
    return " -> ".join(" ".join(words) for words in sides(text))


def parse_row(text: Any, species: Sequence[str]) -> Event:
    """The event, as yet without the counts that its rate reads."""
    if not isinstance(text, str):
        raise InputError(f"{quoted(text)} is no event. Write text such as {_EXAMPLE}.")
    if len(text) > MAX_EVENT_LENGTH:
        raise InputError(
            f"An event of {len(text):,} characters is past the limit of {MAX_EVENT_LENGTH:,}."
        )
    if reason := _why_no_row(text, species):
        raise InputError(f"The event {quoted(text)} is refused: {reason}")
    states = [EMPTY_WORD, *species]
    before, after = (tuple(map(states.index, words)) for words in sides(text))
    return Event(before, after)


def _why_no_row(text: str, species: Sequence[str]) -> str | None:
    if _BACKWARD_ARROW.search(text):
        return "its arrow must point to the right. Write each way as an event with its own rate."
    if len(sides(text)) != 2:
        return f"it needs one arrow between the sites before and after, as in {_EXAMPLE}."
    before, after = sides(text)
    for word in before + after:
        if word != EMPTY_WORD and word not in species:
            return _unknown_state(word, species)
    if len(before) != len(after) or not before:
        return (
            f"its sides have {len(before)} and {len(after)} sites. Name the same sites on both, "
            'with empty for one without a cell: "cell empty -> cell cell" is a division, and '
            '"cell -> empty" a death.'
        )
    if len(before) > MAX_ROW:
        return f"its row of {len(before)} sites is past the limit of {MAX_ROW}."
    if before == after:
        return "it changes nothing. Change a site on its right side, or remove it."
    return None


def _unknown_state(word: str, species: Sequence[str]) -> str:
    if word in ("0", "∅", "Ø", "_"):
        return f"{word!r} is no species. Write empty for a site without a cell."
    if word[0].isdigit() or "," in word:
        return f"{word!r} is no species. Write one word for each site, with spaces or + between."
    choices = suggestion(word, [*species, EMPTY_WORD])
    return f"{word!r} is no species. {choices} A new one must be listed in species."
