"""The units of a table's lengths, times and densities, and labels such as "12 h".

A user's table may hold a time or a position inside a text: in the name of a column or a sheet, or
in a cell. Such a text is a label here, and `quantity` takes it apart. An axis is "t" for times or
"x" for lengths, and `UNITS` gives the units of each with their sizes, or None for one such as the
pixel that has no fixed size. `known_unit` turns any spelling of a unit into the standard one, and
other words into None. A replicate is a repeat of the experiment.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from analysis.tables.names import UNITS, known_unit, plural
from hydro.errors import InputError
from hydro.io.numbers import is_number, tidy
from hydro.io.sheets import Number

#: The flag that names the unit of each axis: "x" for lengths, and "t" for times.
UNIT_FLAGS = {"x": "--length-unit", "t": "--time-unit"}
#: The columns that have a unit, by what they are read as, and the axis whose units they take.
AXIS_OF_ROLE = {"t": "t", "x": "x", "y": "x"}

#: The flags with which `hydro measure` converts a unit.
_CONVERTERS = {"pixel": "--pixel-size", "frame": "--frame-interval"}
# Words in a label that say which axis it is on, and words that say nothing of that.
_TIME_WORDS = ("t", "time")
_POSITION_WORDS = ("x", "r", "position", "distance", "radius")
_NEUTRAL_WORDS = {"rho", "ρ", "density", "dens", "at", "mean", "avg", "average"}

#: A run of letters, in any script.
_WORD = re.compile(r"[^\W\d_]+")
#: A run of letters and digits.
_ALPHANUMERIC = re.compile(r"[^\W_]+")
#: A label around its first number: "rho_" "12" "h_rep1".
_LABEL = re.compile(
    r"""
    (?P<before> \D*? )
    (?P<number>
        (?: (?<! [^\W_] ) - )?    # a minus, unless it is a hyphen after a word, as in day-2
        \d+ (?: [.,] \d+ )*
        (?: e [+-]? \d+ )?
    )
    (?P<after> .* )
    """,
    re.IGNORECASE | re.VERBOSE,
)
#: What may tell one replicate from another: 2, rep 2, R2, (b), well A1, Dens2.
_REPLICATE = re.compile(
    r"""
    [\W_]*
    ( rep(licate?)? | well | trial | run | exp | dish | sample | dens(ity)? | rho )?
    [\W_]*
    ( [a-z]? \d+ | [a-z] )        # 2, A1 or b
    \W*
    """,
    re.IGNORECASE | re.VERBOSE,
)
#: The inverse square of a length. The text is normalised first, which turns ² into 2.
_PER_AREA = re.compile(
    r"""
      (?: / | per [\s_]* ) \s* (?P<divisor> [^\W\d_]+ ) \W* 2    # /mm2 or per mm^2
    | (?P<base> [^\W\d_]+ ) \W* [-−] 2                           # mm^-2
    """,
    re.VERBOSE,
)


class Quantity(NamedTuple):
    """A label's `number`, still as text, its `unit` and its `axis`, "t" or "x", if it has them."""

    number: str
    unit: str | None
    axis: str | None


def axis_of(unit: str | None) -> str | None:
    """Whether this is a unit of "x" or of "t". None if it is neither."""
    for axis, units in UNITS.items():
        if unit in units:
            return axis
    return None


def is_replicate_label(text: str) -> bool:
    return _REPLICATE.fullmatch(text) is not None


def quantity(label: str) -> Quantity | None:
    """The time or position in 12, "12 h", "t=12", "Day 2" or "rho_12h_rep1", but not "Dens1".

    Every word of the label must be accounted for: as a unit, an axis, a replicate, or a neutral
    word such as rho. Otherwise the label is taken for a name, and None is returned.
    """
    if is_number(label) and "nan" not in label.lower():
        # A workbook's `Number` keeps its class, which says that its decimal mark is in no doubt.
        return Quantity(label if isinstance(label, Number) else tidy(label), None, None)
    text = unicodedata.normalize("NFKC", label).strip().replace("−", "-")
    match = _LABEL.fullmatch(text)
    if match is None:
        return None
    unit, rest = _leading_unit(match["after"])
    if not _is_harmless_ending(rest, follows_unit=unit is not None):
        return None
    if match["before"] == "X":  # R puts it before a name that begins with a digit
        return Quantity(match["number"], unit, axis_of(unit))
    return _with_prefix(match["before"], match["number"], unit)


def _leading_unit(text: str) -> tuple[str | None, str]:
    """The unit that the text's first word is, if it is one, and what is left of the text."""
    word = _WORD.search(text)
    unit = known_unit(word[0]) if word else None
    if word is None or unit is None:
        return None, text
    return unit, text[word.end() :]


def _is_harmless_ending(text: str, follows_unit: bool) -> bool:
    """Whether what ends a label is only neutral words, or the mark of a replicate."""
    if _NEUTRAL_WORDS.issuperset(_ALPHANUMERIC.findall(text.lower())):
        return True
    # Without a unit before it, the mark needs an r, as in 12_rep1 or 12 R2. 12_1 is too vague.
    return is_replicate_label(text) and (follows_unit or "r" in text.lower())


def _with_prefix(prefix: str, number: str, unit: str | None) -> Quantity | None:
    """The quantity, given the words before its number. None if they make the label a name."""
    words = _WORD.findall(prefix.lower())
    axis = None
    for word in words:
        if word in _TIME_WORDS:
            axis = "t"
        elif word in _POSITION_WORDS and (unit or "=" in prefix):  # x1 and R2 are names
            axis = "x"
        elif len(word) > 1 and known_unit(word):  # as in Day 2; D2 is a name
            unit = known_unit(word)
        elif word not in _NEUTRAL_WORDS:
            return None
    if axis is None:
        axis = axis_of(unit)
    if words and axis is None:  # as in Dens1
        return None
    return Quantity(number, unit, axis)


def common_unit(units: Sequence[str | None], place: str) -> tuple[str | None, list[float]]:
    """The last unit that is stated, and the factor that brings each of the units to it.

    A missing unit is taken to be that of the others, if they agree. Units that cannot be converted
    are refused, and `place` says in the message where they stand.
    """
    stated = [unit for unit in units if unit]
    if not stated:
        return None, [1.0] * len(units)
    last = stated[-1]
    if len(set(stated)) == 1:
        return last, [1.0] * len(units)
    size_of = UNITS[axis_of(last) or "t"]
    sizes = []
    for unit in units:
        size = size_of.get(unit or "")
        if size is None:
            raise InputError(f"{place} mixes {' and '.join(sorted(set(stated)))}. Use one unit.")
        sizes.append(size)
    return last, [size / sizes[-1] for size in sizes]


def named_unit(axis: str, stated: str | None, given: str | None, source: str) -> str | None:
    """The unit that the file states, or else the one that the user has `given`.

    The two must not contradict each other. `source` names the file in messages.
    """
    if given is None:
        return stated
    unit = known_unit(given)
    flag = UNIT_FLAGS[axis]
    if unit not in UNITS[axis]:
        raise InputError(f"{flag} {given} is unknown. Choose from: {', '.join(UNITS[axis])}.")
    if stated in (None, unit):
        return unit
    message = (
        f"{source} states that {axis} is in {plural(stated)}, not {plural(unit)}. {flag} "
        "converts nothing: it names a unit that the file leaves out. Leave the flag out."
    )
    if stated in _CONVERTERS:
        message += f" hydro measure converts {plural(stated)} with {_CONVERTERS[stated]}."
    raise InputError(message)


def area_unit(name: str) -> str | None:
    """The unit of length in a density's name, such as "cells/mm²" or "density (µm^-2)"."""
    match = _PER_AREA.search(unicodedata.normalize("NFKC", name))
    if match is None:
        return None
    unit = known_unit(match["divisor"] or match["base"])
    return unit if unit in UNITS["x"] else None
