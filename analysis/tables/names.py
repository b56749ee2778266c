"""Matching column names, whatever their letter case, punctuation and unit."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

_SPELLINGS = {
    "nm": "nm nanometer nanometre",
    "µm": "μm um micron micrometer micrometre",
    "mm": "mm millimeter millimetre",
    "cm": "cm",
    "m": "m meter metre",
    "inch": "inch inches",
    "pixel": "px pix pixel",
    "lattice step": "latticestep",
    "ms": "ms msec millisecond",
    "s": "s sec second",
    "min": "min minute",
    "h": "h hr hour",
    "day": "d day",
    "week": "wk week",
    "frame": "frame",
    "attempt": "attempt",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
#: The units of each axis, in micrometres or seconds. None marks a count of something.
UNITS: dict[str, dict[str, float | None]] = {
    "x": {"nm": 1e-3, "µm": 1, "mm": 1e3, "cm": 1e4, "m": 1e6, "inch": 25400}
    | {"pixel": None, "lattice step": None},
    "t": {"ms": 1e-3, "s": 1, "min": 60, "h": 3600, "day": 86400, "week": 604800}
    | {"frame": None, "attempt": None},
}
#: A name so long is also found at the end of another, as in Nuclei_Location_Center_X.
_DISTINCTIVE = 14
#: The name of an image's file, at the start of a cell.
IMAGE_FILE = re.compile(r".{1,300}?\.(tiff?|png|jpe?g|czi|nd2|lif|lsm)\b", re.IGNORECASE)
_BRACKETS = re.compile(r"(.+?)\s*[(\[]([^)\]]*)[)\]]")
_LAST_WORD = re.compile(r"(.+?)(?:\s+in)?[\s_/,.]+([^\s_/,.]+)")


@dataclass(frozen=True)
class Column:
    """A column to look for: by the name or number that the user has `given`, or its usual `names`.

    The first of the names that the table has is taken. `flag` is the option that chooses another.
    A column with `gaps` may lack values. One that `may_be_text` is ignored if it is, and so is
    one that `may_repeat`, if several columns have its usual name.
    """

    names: tuple[str, ...]
    given: str | None = None
    flag: str | None = None
    required: bool = True
    numeric: bool = True
    infinite: bool = False
    gaps: bool = False
    may_be_text: bool = False
    may_repeat: bool = False

    @property
    def needed(self) -> bool:
        return self.required or self.given is not None

    @property
    def title(self) -> str:
        return self.given or self.names[0]

    @property
    def number(self) -> int | None:
        """The place of a column that is given by its number, counted from 0."""
        return int(self.given) - 1 if self.given and self.given.isdecimal() else None

    def places(self, header: Sequence[str]) -> list[int]:
        """Where the column is: by its name, or else by its number."""
        numbered = [k for k in range(len(header)) if k == self.number]
        return self.matches(header) or numbered

    def matches(self, header: Sequence[str], taken: Collection[int] = ()) -> list[int]:
        """The columns of this header whose names fit best: one, unless it is missing or ambiguous.

        Those that are `taken` are passed over.
        """
        header = ["" if k in taken else cell for k, cell in enumerate(header)]
        keys = [key(cell) for cell in header]
        bare = [key(split_unit(cell)[0]) for cell in header]
        for name in self.names if self.given is None else [self.given]:
            wanted = key(name)
            spellings = [(header, name), (keys, wanted), (bare, wanted)]
            if self.number is not None:  # 1 is not the name 1 h, nor is 15 the name 1.5
                del spellings[1:]
            elif self.given is None and len(wanted) >= _DISTINCTIVE:
                spellings.append(([cell[-len(wanted) :] for cell in bare], wanted))
            for cells, text in spellings:
                if found := [k for k, cell in enumerate(cells) if text and cell == text]:
                    return found
        return []


def listed(given: str | int | Sequence[str | int] | None) -> list[str]:
    """What was given for a keyword that takes one value or several."""
    if given is None:
        return []
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [str(given)]
    return [str(value) for value in given]


def key(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def label(cell: str) -> str:
    """A text cell without what the eye does not tell apart: kinds of space, accent and case.

    ImageJ's a.tif:0001-0002, which names a cell of an image, stands for that image.
    """
    text = " ".join(unicodedata.normalize("NFKC", cell).casefold().split())
    image = IMAGE_FILE.match(text)
    return image[0] if image and re.fullmatch(r":\d+(-\d+)+", text[image.end() :]) else text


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
    counted = unit in ("pixel", "lattice step", "day", "week", "frame", "attempt")
    return f"{unit}s" if counted else unit or ""
