"""Linear and geometric ranges of a setting's values.

A user may give the times of a run, or the values of a parameter in a sweep, as a range. A flag on
the command line writes it as 0.5:1:11, and a file of settings as { from = 0.5, to = 1, count = 11
}. `parse_range` turns the first form into the second, and `range_values` lists the values.

A linear range is computed in exact fractions, so that 0.1 to 0.5 in steps of 0.1 holds 0.3 and not
0.30000000000000004.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from hydro.errors import InputError
from hydro.validation import Finite, checked, choice, refuse_unknown, unquoted

#: The most values in one range.
MAX_COUNT = 100_000
FORMS = "FROM:TO:COUNT or FROM:TO:COUNT:geometric"

#: What looks like a number, and then a colon: "0.5:".
_START_OF_RANGE = re.compile(r"\s*[-+.\d][-+.,\deE]*\s*:")
#: A geometric range is rounded to so many significant digits, which removes its round-off.
_GEOMETRIC_DIGITS = 12


def parse_range(text: str) -> dict[str, Any] | None:
    """A range as a flag writes it, in the form that a file has. None if the text is no range."""
    if not _START_OF_RANGE.match(text):
        return None
    parts = [parse_value(part) for part in text.split(":")]
    if len(parts) not in (3, 4):
        raise InputError(f"{text} is no range. Write {FORMS}.")
    return dict(zip(["from", "to", "count", "scale"], parts, strict=False))


def parse_value(text: str) -> Any:
    """A whole number, a real number, true, false, or else the text."""
    value = unquoted(text.strip())
    if isinstance(value, str):
        return {"true": True, "false": False}.get(value.lower(), value)
    return value


def range_values(key: str, given: Mapping[str, Any], whole: bool = False) -> list[Any]:
    """The values of `{from, to, count or step, scale}`, rounded to integers if `whole`.

    Both ends are included, unless the steps pass over `to`, in which case they stop before it. The
    values are the decimals that one would type, so that a finer range meets a coarser one's values.
    `key` names the setting in messages.
    """
    given = {str(name).lower(): value for name, value in given.items()}
    refuse_unknown(given, ["from", "to", "count", "step", "scale"], f"the range of {key}")
    has_ends = "from" in given and "to" in given
    has_one_spacing = len(given.keys() & {"count", "step"}) == 1
    if not (has_ends and has_one_spacing):
        raise InputError(
            f"The range of {key} needs from, to, and either count or step. "
            "Write it as { from = 0.5, to = 1, count = 11 }."
        )
    first = _decimal(f"{key}: from", given["from"])
    last = _decimal(f"{key}: to", given["to"])
    scale = choice(f"{key}: scale", given.get("scale", "linear"), ["linear", "geometric"])
    if "count" in given:
        count = checked(f"{key}: count", given["count"], Annotated[int, Field(ge=1)])
        if count == 1 and first != last:
            raise InputError(f"The range of {key} has two ends, so its count must be 2 or more.")
        step = (last - first) / max(1, count - 1)
    elif scale == "geometric":
        raise InputError(f"The geometric range of {key} takes a count, not a step.")
    else:
        step = _decimal(f"{key}: step", given["step"])
        if step == 0 or (last - first) / step < 0:
            raise InputError(
                f"Steps of {float(step):g} never take {key} from {float(first):g} to "
                f"{float(last):g}. Change the step."
            )
        count = (last - first) // step + 1
    if count > MAX_COUNT:
        raise InputError(f"The range of {key} is past the limit of {MAX_COUNT:,} values.")
    if scale == "linear":
        exact = [first + k * step for k in range(count)]
    else:
        exact = _geometric_values(key, first, last, count)
    return [round(value) if whole else float(value) for value in exact]


def _geometric_values(key: str, first: Fraction, last: Fraction, count: int) -> list[Fraction]:
    if first * last <= 0:
        raise InputError(
            f"The geometric range of {key} cannot reach or cross 0. Give ends of one sign."
        )
    values = np.geomspace(float(first), float(last), count)
    return [Fraction(f"{value:.{_GEOMETRIC_DIGITS}g}") for value in values]


def _decimal(name: str, value: Any) -> Fraction:
    """The number as it was typed: 0.1 gives 1/10, and not the binary fraction nearest to it."""
    number = checked(name, value, Finite)
    return Fraction(value) if isinstance(value, int) else Fraction(repr(number))
