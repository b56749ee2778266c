"""Linear and geometric ranges of a setting's values."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from hydro.errors import InputError
from hydro.validation import Finite, checked, choice, refuse_unknown

MAX_POINTS = 100_000

_WHOLE = (
    "geometry.length",
    "geometry.circumference",
    "run.replicas",
    "run.seed",
    "run.configurations",
)


def range_values(key: str, given: Mapping[str, Any]) -> list[Any]:
    """The values of `{from, to, count or step, scale}`, both ends included.

    They are the decimals that one would type, so that a finer range meets a coarser one's values.
    """
    given = {str(name).lower(): value for name, value in given.items()}
    refuse_unknown(given, ["from", "to", "count", "step", "scale"], f"the range of {key}")
    if not {"from", "to"} <= set(given) or ("count" in given) == ("step" in given):
        raise InputError(
            f"The range of {key} needs from, to, and either count or step. "
            "Write it as { from = 0.5, to = 1, count = 11 }."
        )
    first, last = (_decimal(f"{key}: {end}", given[end]) for end in ("from", "to"))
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
    if count > MAX_POINTS:
        raise InputError(f"The range of {key} is past the limit of {MAX_POINTS:,} points.")
    if scale == "linear":
        exact = [first + k * step for k in range(count)]
    elif first * last > 0:
        spread = np.geomspace(float(first), float(last), count)
        exact = [Fraction(f"{value:.12g}") for value in spread]
    else:
        raise InputError(
            f"The geometric range of {key} cannot reach or cross 0. Give ends of one sign."
        )
    return [round(value) if key in _WHOLE else float(value) for value in exact]


def _decimal(name: str, value: Any) -> Fraction:
    number = checked(name, value, Finite)
    return Fraction(value) if isinstance(value, int) else Fraction(repr(number))
