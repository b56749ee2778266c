"""The units of a table's lengths, times and densities, and labels such as "12 h"."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from analysis.tables.names import UNITS, known_unit, plural
from hydro.errors import InputError
from hydro.io.numbers import is_number, tidy
from hydro.io.sheets import Number

UNIT_FLAGS = {"x": "--length-unit", "t": "--time-unit"}

_WORD = re.compile(r"[^\W\d_]+")
_LABEL = re.compile(r"(\D*?)((?:(?<![^\W_])-)?\d+(?:[.,]\d+)*(?:e[+-]?\d+)?)(.*)", re.IGNORECASE)
_AXES = {"t": "t", "time": "t"} | dict.fromkeys(["x", "r", "position", "distance", "radius"], "x")
_NEUTRAL = {"rho", "ρ", "density", "dens", "at", "mean", "avg", "average"}
#: What may tell one replicate from another: 2, rep 2, R2, (b), well A1, Dens2.
_REPLICATE = re.compile(
    r"[\W_]*(rep(licate?)?|well|trial|run|exp|dish|sample|dens(ity)?|rho)?[\W_]*([a-z]?\d+|[a-z])\W*",
    re.IGNORECASE,
)
_PER_AREA = re.compile(r"(?:/|per[\s_]*)\s*([^\W\d_]+)\W*2|([^\W\d_]+)\W*[-−]2")


class Quantity(NamedTuple):
    """A label's `number`, still as text, its `unit` and its `axis`, "t" or "x", if it has them."""

    number: str
    unit: str | None
    axis: str | None


def axis_of(unit: str | None) -> str | None:
    return next((axis for axis, units in UNITS.items() if unit in units), None)


def is_replicate_label(text: str) -> bool:
    return _REPLICATE.fullmatch(text) is not None


def quantity(label: str) -> Quantity | None:
    """The time or position in 12, "12 h", "t=12", "Day 2" or "rho_12h_rep1", but not "Dens1"."""
    if is_number(label) and "nan" not in label.lower():
        return Quantity(label if isinstance(label, Number) else tidy(label), None, None)
    match = _LABEL.fullmatch(unicodedata.normalize("NFKC", label).strip().replace("−", "-"))
    if match is None:
        return None
    before, number, after = match.groups()
    unit = None
    if (word := _WORD.search(after)) and (unit := known_unit(word[0])):
        after = after[word.end() :]
    rest = [word for word in re.findall(r"[^\W_]+", after.lower()) if word not in _NEUTRAL]
    if rest and not (is_replicate_label(after) and (unit or re.search("(?i)r", after))):
        return None
    if before == "X":  # R puts it before a name that begins with a digit
        return Quantity(number, unit, axis_of(unit))
    axis = None
    for word in _WORD.findall(before.lower()):
        if word in _AXES and (word in ("t", "time") or unit or "=" in before):
            axis = _AXES[word]
        elif len(word) > 1 and known_unit(word):
            unit = known_unit(word)
        elif word not in _NEUTRAL:
            return None
    axis = axis or axis_of(unit)
    return Quantity(number, unit, axis) if axis or not _WORD.search(before) else None


def common_unit(units: Sequence[str | None], place: str) -> tuple[str | None, list[float]]:
    """The last unit that is stated, and the factor that brings each of the units to it."""
    stated = [unit for unit in units if unit]
    if len(set(stated)) < 2:
        return next(iter(stated), None), [1.0] * len(units)
    sizes = UNITS[axis_of(stated[-1]) or "t"]
    found = [size for unit in units if (size := sizes.get(unit or ""))]
    if len(found) < len(units):
        raise InputError(f"{place} mixes {' and '.join(sorted(set(stated)))}. Use one unit.")
    return stated[-1], [size / found[-1] for size in found]


def named_unit(axis: str, stated: str | None, given: str | None, source: str) -> str | None:
    """The unit that the file states, or else the one that the user has `given`."""
    if given is None:
        return stated
    unit = known_unit(given)
    flag = UNIT_FLAGS[axis]
    if unit not in UNITS[axis]:
        raise InputError(f"{flag} {given} is unknown. Choose from: {', '.join(UNITS[axis])}.")
    if stated not in (None, unit):
        converter = {"pixel": "--pixel-size", "frame": "--frame-interval"}.get(stated or "")
        raise InputError(
            f"{source} states that {axis} is in {plural(stated)}, not {plural(unit)}. {flag} "
            "converts nothing: it names a unit that the file leaves out. Leave the flag out."
            + (f" hydro measure converts {plural(stated)} with {converter}." if converter else "")
        )
    return unit


def area_unit(name: str) -> str | None:
    """The unit of length in a density's name, such as "cells/mm²" or "density (µm^-2)"."""
    match = _PER_AREA.search(unicodedata.normalize("NFKC", name))
    unit = known_unit(match[1] or match[2]) if match else None
    return unit if unit in UNITS["x"] else None
