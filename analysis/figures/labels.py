"""Short texts for times and other values, which never give two values the same text.

Figures and messages label a whole set of values at once. Numbers get as many digits, and long names
as many characters, as it takes to tell the members of that set apart.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from math import isclose, isfinite
from typing import Any

#: The significant digits of the format "g", and those that tell any two floats apart.
_USUAL_DIGITS = 6
_ALL_DIGITS = 17
#: A time that is exact in so many significant digits is taken to be typed, and keeps them.
_TYPED_DIGITS = 5
#: The fewest digits of any other time.
_TIME_DIGITS = 4
#: Floats count exactly up to here.
_LARGEST_WHOLE = 2**53
#: The characters that are kept of a long text, and of the ending that all such texts share.
_WIDTH = 24
_CONTEXT = 4


def value_labels(values: Iterable[Any], digits: int = _USUAL_DIGITS) -> dict[Any, str]:
    """A text for each value. Floats have so many significant `digits`, or more if they must."""
    values = set(values)
    floats = {value for value in values if isinstance(value, float)}
    others = values - floats
    short_texts = _shortened({str(value) for value in others})
    labels = {value: short_texts[str(value)] for value in others}
    return labels | _distinct_texts(floats, _number_text, range(digits, _ALL_DIGITS + 1))


def time_labels(times: Iterable[float]) -> dict[float, str]:
    """A text for each time.

    A time with few digits, as somebody would type it, keeps them all. Any other, such as one from
    a geometric range, is rounded to four significant digits, or more if they are needed.
    """
    distinct = {float(t) for t in times}
    return _distinct_texts(distinct, _time_text, range(_TIME_DIGITS, _ALL_DIGITS + 1))


def _distinct_texts(
    values: set[Any], text: Callable[[Any, int], str], sizes: range
) -> dict[Any, str]:
    """`text(value, size)` for each value, at the first of the `sizes` that makes all differ."""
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
    if t.is_integer() and abs(t) < _LARGEST_WHOLE:  # a whole number is never rounded
        short = f"{t:g}"
        return short if float(short) == t else f"{t:.0f}"
    if isclose(t, float(f"{t:.{_TYPED_DIGITS}g}"), rel_tol=1e-12):
        digits = max(digits, _TYPED_DIGITS)
    return _number_text(t, digits)


def _shortened(texts: set[str]) -> dict[str, str]:
    """A short form of each text, such as a file's path.

    It is the text's end. If two ends are alike, most of the ending that all long texts share is
    dropped, and what comes before it is shown, at whatever width tells them apart.
    """
    ends = {text: _end(text, _WIDTH) for text in texts}
    if len(set(ends.values())) == len(texts):
        return ends

    reversed_long_texts = [text[::-1] for text in texts if len(text) > _WIDTH]
    shared_ending = len(os.path.commonprefix(reversed_long_texts))
    dropped = max(0, shared_ending - _CONTEXT)

    def before_shared_ending(text: str, width: int) -> str:
        if dropped and len(text) > _WIDTH:
            return _end(text[:-dropped], width - 1) + "…"
        return _end(text, width)

    longest = max(len(text) for text in texts)
    return _distinct_texts(texts, before_shared_ending, range(_WIDTH, longest + 2))


def _end(text: str, width: int) -> str:
    """The text, or an ellipsis and its last characters, in at most this `width`."""
    if len(text) <= width:
        return text
    return "…" + text[-(width - 1) :]
