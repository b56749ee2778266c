"""A claim of the paper, set beside our value for it.

The paper is the one that this package recomputes, on cells that invade a lattice. It gives no
tolerances, so each of its statements is turned into a range of `Accepted` values. A `Claim` holds
that range and what we measure, and is one row of the report.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import floor, inf, isfinite, log10

#: A verdict must hold over our value plus or minus this many uncertainties.
COVERAGE = 2.0
#: A value is shown to at most this many digits, and one that is nearly zero as if it were 0.001.
_MOST_DIGITS = 4
_NEARLY_ZERO = 1e-3


@dataclass(frozen=True)
class Accepted:
    """What the paper says, and the values from `low` to `high` that we count as saying so."""

    paper: str
    low: float = -inf
    high: float = inf

    def __str__(self) -> str:
        if not isfinite(self.low):
            return f"< {self.high:.3g}"
        if not isfinite(self.high):
            return f"> {self.low:.3g}"
        return f"{self.low:.3g} to {self.high:.3g}"


def exponent(paper: str, value: float) -> Accepted:
    """An exponent is right to within 0.05, a tenth of the gap between two classes.

    The classes of interaction have correlations that decay as t⁰, t^(−1/2) and 1/t.
    """
    return Accepted(paper, value - 0.05, value + 0.05)


def about(paper: str, value: float) -> Accepted:
    """A value that the paper calls approximate is right to within a fifth."""
    low, high = sorted((0.8 * value, 1.2 * value))  # the value may be negative
    return Accepted(paper, low, high)


@dataclass(frozen=True)
class Claim:
    """One row of the table of claims, which is grouped by `topic`.

    `quantity` says in words what we measure, `rule` names the cells' rule of motion, and `engine`
    the solver. `value` is what we find, and `error` its uncertainty.
    """

    topic: str
    rule: str
    quantity: str
    engine: str
    accepted: Accepted
    value: float
    error: float

    @property
    def verdict(self) -> str:
        """Whether our whole interval is inside the accepted one, outside it, or neither."""
        low = self.value - COVERAGE * self.error
        high = self.value + COVERAGE * self.error
        if self.accepted.low <= low and high <= self.accepted.high:
            return "agrees"
        if high < self.accepted.low or self.accepted.high < low:
            return "disagrees"
        return "undecided"  # NaN too

    @property
    def ours(self) -> str:
        """The value and its uncertainty, which is rounded up where it is past the fourth digit."""
        if not isfinite(self.value):
            return "not measurable"
        if not isfinite(self.error):
            return f"{self.value:.2g} ± unknown"
        leading_place = floor(log10(max(abs(self.value), _NEARLY_ZERO)))
        last_place = leading_place - (_MOST_DIGITS - 1)
        error = max(self.error, 10.0**last_place)
        if error > 10.0**last_place:
            # One digit of the error is shown, or two if it begins with a 1 or a 2.
            decimals = max(0, -floor(log10(error / 3)))
        else:
            decimals = max(0, -last_place)
        return f"{self.value:z.{decimals}f} ± {error:.{decimals}f}"
