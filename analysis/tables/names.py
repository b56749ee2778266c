"""Matching column names, whatever their letter case, punctuation and unit.

A reader of users' tables describes each column that it wants as a `Column`, and files it under a
role, such as "t" or "rho", whatever the file calls it. A header is a row of cells of text, and a
place is a column's number from 0. Names are compared by their `key`, so that "Cell density" is
cell_density. This file also knows the units that a name may end with, and how messages quote cells.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

#: The ways to write each unit, as `key` gives them.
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
_UNIT_BY_SPELLING = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
#: The units of length ("x") and of time ("t"), with their sizes in micrometres or seconds. None
#: marks a unit without a fixed size. The model's own are the lattice step and the attempt, the time
#: in which a cell tries once to jump.
UNITS: dict[str, dict[str, float | None]] = {
    "x": {
        "nm": 1e-3,
        "µm": 1,
        "mm": 1e3,
        "cm": 1e4,
        "m": 1e6,
        "inch": 25400,
        "pixel": None,
        "lattice step": None,
    },
    "t": {
        "ms": 1e-3,
        "s": 1,
        "min": 60,
        "h": 3600,
        "day": 86400,
        "week": 604800,
        "frame": None,
        "attempt": None,
    },
}
#: The units that are words and not symbols, and so take an s in the plural.
_WORDS = ("pixel", "lattice step", "day", "week", "frame", "attempt")
#: A usual name whose key has at least so many characters is also found at the end of a longer one,
#: as Location_Center_X is in Nuclei_Location_Center_X.
_DISTINCTIVE = 14
#: A message quotes at most so many characters of a cell.
_LONGEST_EXCERPT = 40

#: The name of an image's file, at the start of a cell.
IMAGE_FILE = re.compile(r".{1,300}?\.(tiff?|png|jpe?g|czi|nd2|lif|lsm)\b", re.IGNORECASE)
#: What ImageJ puts after an image's name to name one cell in it: a.tif:0001-0002.
_IMAGEJ_SELECTION = re.compile(r":\d+(-\d+)+")
#: x (µm) or x [px].
_UNIT_IN_BRACKETS = re.compile(
    r"""
    (?P<name> .+? ) \s*
    [(\[] (?P<unit> [^)\]]* ) [)\]]
    """,
    re.VERBOSE,
)
#: time_h, x/mm or "time in hours".
_UNIT_AS_LAST_WORD = re.compile(
    r"""
    (?P<name> .+? ) (?: \s+ in )?
    [\s_/,.]+
    (?P<unit> [^\s_/,.]+ )
    """,
    re.VERBOSE,
)


@dataclass(frozen=True)
class Column:
    """A column to look for: by the name or number that the user has `given`, or its usual `names`.

    The first of the names that the table has is taken. `flag` is the option that chooses another.
    A column that is not `numeric` holds labels, and an `infinite` one may hold inf. A column with
    `gaps` may lack values. Two options are for a name that may well stand for something else. With
    `may_be_text`, a column that is not all numbers is ignored instead of refused. With
    `may_repeat`, so are several columns that share the usual name.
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
        """Whether the table must have it, as it must any column that the user has named."""
        return self.required or self.given is not None

    @property
    def title(self) -> str:
        """What messages call it."""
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
        cells = ["" if place in taken else cell for place, cell in enumerate(header)]
        if self.given is not None and self.number is not None:
            # A number may also be a column's name, but must then match exactly. The looser matches
            # below would take 1 for "1 h", and 15 for "1.5".
            return _places_of(self.given, cells)
        keys = [key(cell) for cell in cells]
        keys_without_units = [key(split_unit(cell)[0]) for cell in cells]
        names = self.names if self.given is None else (self.given,)
        for name in names:
            # From the closest match to the loosest.
            wanted = key(name)
            found = (
                _places_of(name, cells)
                or _places_of(wanted, keys)
                or _places_of(wanted, keys_without_units)
            )
            if not found and self.given is None and len(wanted) >= _DISTINCTIVE:
                endings = [cell[-len(wanted) :] for cell in keys_without_units]
                found = _places_of(wanted, endings)
            if found:
                return found
        return []


#: The columns to look for, by their roles, such as "t" or "rho". Where several columns play one
#: part, a word after a space tells their roles apart: "rho 0", "rho 1".
Columns = Mapping[str, Column]


def _places_of(text: str, cells: list[str]) -> list[int]:
    if not text:
        return []
    return [place for place, cell in enumerate(cells) if cell == text]


def base_role(role: str) -> str:
    """A role without what tells it from others of its kind: "rho 2" gives "rho"."""
    return role.split()[0]


def roles_of(base: str, roles: Iterable[str]) -> list[str]:
    """Those of the `roles` that have this `base_role`."""
    return [role for role in roles if base_role(role) == base]


def shortened(cell: str) -> str:
    """As much of a cell as a message shows."""
    return cell[:_LONGEST_EXCERPT]


def excerpt(cell: str) -> str:
    """The shortened cell in quotation marks."""
    return repr(shortened(cell))


def excerpts(cells: Sequence[str], most: int) -> str:
    """The first cells for a message, and how many more there are."""
    shown = ", ".join(map(excerpt, cells[:most]))
    if len(cells) > most:
        shown += f" and {len(cells) - most} more"
    return shown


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
    """A text cell in one spelling, whatever its case, its spaces and the encoding of its accents.

    ImageJ's a.tif:0001-0002, which names one object in an image, stands for that image.
    """
    text = " ".join(unicodedata.normalize("NFKC", cell).casefold().split())
    image = IMAGE_FILE.match(text)
    if image and _IMAGEJ_SELECTION.fullmatch(text[image.end() :]):
        return image[0]
    return text


def known_unit(text: str) -> str | None:
    """The standard spelling of a unit of length or time. None if the text is no such unit."""
    if re.search(r"[/^*]", text):  # a compound unit: m/s must not pass for ms
        return None
    word = key(text)
    if word not in _UNIT_BY_SPELLING and len(word) > 2:
        word = word.removesuffix("s")  # a plural, such as hours
    return _UNIT_BY_SPELLING.get(word)


def split_unit(name: str) -> tuple[str, str | None]:
    """`x (µm)`, `x [px]` and `time_h` as a name and a unit. An unknown unit gives None."""
    name = unicodedata.normalize("NFKC", name).strip()
    if match := _UNIT_IN_BRACKETS.fullmatch(name):
        return match["name"], known_unit(match["unit"])
    if match := _UNIT_AS_LAST_WORD.fullmatch(name):
        unit = known_unit(match["unit"])
        if unit:
            return match["name"], unit
    return name, None


def plural(unit: str | None) -> str:
    """A unit as it follows a number; nothing for an unknown one."""
    if unit is None:
        return ""
    return f"{unit}s" if unit in _WORDS else unit
