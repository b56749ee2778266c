"""Short texts for times and other values, which never give two values the same text."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from math import isclose, isfinite
from typing import Any

#: The significant digits of the format "g", and those that tell any two floats apart.
_USUAL_DIGITS = 6
_ALL_DIGITS = 17
#: Floats count exactly up to here.
_LARGEST_WHOLE = 2**53
#: The characters that are kept of a long text, and of the ending that all such texts share.
_WIDTH = 24
_CONTEXT = 4


def value_labels(values: Iterable[Any], digits: int = _USUAL_DIGITS) -> dict[Any, str]:
    """A text for each value. Floats have so many significant `digits`, or more if they must."""
    values = set(values)
    numbers = {value for value in values if isinstance(value, float)}
    texts = _shortened({str(value) for value in values - numbers})
    labels = {value: texts[str(value)] for value in values - numbers}
    return labels | _distinct(numbers, _number_text, range(digits, _ALL_DIGITS + 1))


def time_labels(times: Iterable[float]) -> dict[float, str]:
    """A time that somebody typed keeps its digits. One from a geometric range gets four or more."""
    return _distinct(set(map(float, times)), _time_text, range(4, _ALL_DIGITS + 1))


def _distinct(values: set[Any], text: Callable[[Any, int], str], sizes: range) -> dict[Any, str]:
    """Each value's `text` at the first of the `sizes` at which no two are the same."""
    for size in sizes:
        labels = {value: text(value, size) for value in values}
        if len(set(labels.values())) == len(labels):
            break
    return labels


def _number_text(value: float, digits: int) -> str:
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.{max(digits, _USUAL_DIGITS)}g}"  # 12350, rather than 1.235e+04


def _time_text(t: float, digits: int) -> str:
    if not isfinite(t):
        return str(t)
    if t.is_integer() and abs(t) < _LARGEST_WHOLE:
        return f"{t:g}" if float(f"{t:g}") == t else f"{t:.0f}"
    typed = isclose(t, float(f"{t:.5g}"), rel_tol=1e-12)
    return _number_text(t, max(digits, 5) if typed else digits)


def _shortened(texts: set[str]) -> dict[str, str]:
    """The end of each long text or, if that is not enough, the part where they last differ."""
    long = [text for text in texts if len(text) > _WIDTH]
    ends = {text: _end(text, _WIDTH) for text in texts}
    if len(set(ends.values())) == len(texts):
        return ends
    shared = len(os.path.commonprefix([text[::-1] for text in long]))
    dropped = max(0, shared - _CONTEXT)

    def part(text: str, width: int) -> str:
        if dropped and len(text) > _WIDTH:
            return _end(text[:-dropped], width - 1) + "…"
        return _end(text, width)

    return _distinct(texts, part, range(_WIDTH, max(map(len, texts)) + 2))


def _end(text: str, width: int) -> str:
    return text if len(text) <= width else f"…{text[1 - width :]}"
