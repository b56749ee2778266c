"""Matching column names, whatever their letter case, punctuation and unit."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

_SPELLINGS = {
    "nm": "nm nanometer nanometre",
    "µm": "μm um micron micrometer micrometre",
    "mm": "mm millimeter millimetre",
    "cm": "cm",
    "inch": "inch inches",
    "pixel": "px pix pixel",
    "lattice step": "latticestep",
    "s": "s sec second",
    "min": "min minute",
    "h": "h hr hour",
    "day": "d day",
    "frame": "frame",
    "attempt": "attempt",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_BRACKETS = re.compile(r"(.+?)\s*[(\[]([^)\]]*)[)\]]")
_LAST_WORD = re.compile(r"(.+?)(?:\s+in)?[\s_/,.]+([^\s_/,.]+)")


@dataclass(frozen=True)
class Column:
    """A column to look for: under the name that the user has `given`, or else its usual `names`.

    The first of the names that the table has is taken. `flag` is the option that renames it.
    """

    names: tuple[str, ...]
    given: str | None = None
    flag: str | None = None
    required: bool = True
    numeric: bool = True
    infinite: bool = False

    @property
    def needed(self) -> bool:
        return self.required or self.given is not None

    @property
    def title(self) -> str:
        return self.given or self.names[0]

    def matches(self, header: Sequence[str]) -> list[int]:
        """The columns of this header that fit best: one, unless it is missing or ambiguous."""
        keys = [key(cell) for cell in header]
        bare = [key(split_unit(cell)[0]) for cell in header]
        for name in self.names if self.given is None else [self.given]:
            spellings = [(header, name), (keys, key(name)), (bare, key(name))]
            for cells, wanted in spellings:
                if found := [k for k, cell in enumerate(cells) if wanted and cell == wanted]:
                    return found
        return []


def key(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def label(cell: str) -> str:
    """A text cell without what the eye does not tell apart: kinds of space, accent and case."""
    return " ".join(unicodedata.normalize("NFKC", cell).casefold().split())


def known_unit(text: str) -> str | None:
    """The standard spelling of a unit of length or time."""
    if re.search(r"[/^*]", text):
        return None
    word = key(text)
    plural = len(word) > 2 and word.endswith("s")
    return _UNITS.get(word) or (_UNITS.get(word[:-1]) if plural else None)


def split_unit(name: str) -> tuple[str, str | None]:
    """`x (µm)`, `x [px]` and `time_h` as a name and a unit. An unknown unit gives None."""
    name = unicodedata.normalize("NFKC", name).strip()
    if match := _BRACKETS.fullmatch(name):
        return match[1], known_unit(match[2])
    if (match := _LAST_WORD.fullmatch(name)) and (unit := known_unit(match[2])):
        return match[1], unit
    return name, None


def plural(unit: str | None) -> str:
    """A unit as it follows a number; nothing for an unknown one."""
    counted = unit in ("pixel", "lattice step", "day", "frame", "attempt")
    return f"{unit}s" if counted else unit or ""
