"""p(t) = exp(Q t) p, for the generator Q of a master equation, at any time up to infinity.

scipy's sparse exponential costs work in proportion to the time, so it serves short intervals, and
long ones until p has come to rest. A small system bridges a long interval by squaring a dense
matrix instead. The steady state, at t = ∞, is left to `long_time_limit`.

p holds the probability of each configuration of the lattice. `fastest` is the largest rate at which
any configuration is left, so 1/`fastest` is the *mean life* of the briefest one. A *stride* is the
interval that one call of the sparse exponential covers.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from math import ceil, inf, log2
from typing import TYPE_CHECKING

import numpy as np

from ca_reference.long_time_limit import long_time_limit

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: Up to this many configurations, a long interval is bridged by squaring a dense matrix.
_DENSE = 1024
#: One call of the sparse exponential covers this many mean lives of the briefest configuration.
_STRIDE = 200.0
#: Squaring is preferred for an interval of more than so many such calls.
_MOST_STRIDES = 10
#: The terms of the series for one short step. The next is below 1/20!, which is round-off.
_SERIES_TERMS = 20
#: Smaller probabilities are set to zero, so that the product of two does not underflow.
_NEGLIGIBLE = 1e-150
#: Changes of p that are round-off: in one stride, and in all that are left.
_ROUND_OFF_ONCE = 1e-14
_ROUND_OFF_IN_ALL = 1e-13
#: A transition that happens less often than this in a stride could hide in that round-off.
_NOTICEABLE = 1e-5


def evolve(
    Q: csr_array, p: np.ndarray, t0: float, times: Sequence[float], report: Callable[[float], None]
) -> Iterator[np.ndarray]:
    """Yield p at each of the times, from its value at t0. `report` gets the fraction done."""
    fastest = float(-Q.diagonal().min())
    now = t0

    def reached(t: float) -> None:
        report((t - t0) / (times[-1] - t0))

    for t in times:
        if not fastest:
            pass  # nothing can happen
        elif t == inf:
            p = long_time_limit(Q, p, lambda: report(0.0))
        elif len(p) <= _DENSE and (t - now) * fastest > _MOST_STRIDES * _STRIDE:
            p = _by_squaring(Q, p, t - now, fastest)
        else:
            p = _by_strides(Q, p, now, t, _STRIDE / fastest, reached)
        now = t
        yield p


def _by_strides(
    Q: csr_array,
    p: np.ndarray,
    now: float,
    end: float,
    longest: float,
    reached: Callable[[float], None],
) -> np.ndarray:
    """In strides no longer than `longest`, until the `end` or until p no longer changes."""
    from scipy.sparse.linalg import expm_multiply

    slowest = np.abs(Q.data).min()
    while now < end:
        stride = min(end - now, longest)
        before = p
        p = expm_multiply(Q * stride, p)
        p = p / p.sum()
        now = end if stride == end - now else now + stride
        # exp(Q t) is a contraction, so p can never again change faster than it has just now.
        change = np.abs(p - before).sum()
        at_rest = change < _ROUND_OFF_ONCE and slowest * stride > _NOTICEABLE
        if at_rest or change * (end - now) < _ROUND_OFF_IN_ALL * stride:
            now = end
        reached(now)
    return p


def _by_squaring(Q: csr_array, p: np.ndarray, interval: float, fastest: float) -> np.ndarray:
    """Uniformisation over a short step, whose matrix is then squared up to the whole interval.

    With P = I + Q/fastest, exp(Q t) is proportional to exp(P·fastest·t). No entry of P is negative,
    so nothing cancels, and even very slow rates keep their precision. The factor is restored by
    making each column add up to one.
    """
    lives = interval * fastest
    squarings = ceil(log2(max(lives, 1.0)))
    short_step = lives / 2.0**squarings
    identity = np.eye(len(p))
    P = identity + Q.toarray() / fastest
    term = identity
    total = identity
    for order in range(1, _SERIES_TERMS):
        term = term @ P * (short_step / order)
        total = total + term
    for _ in range(squarings):
        total /= total.sum(axis=0)
        total[total < _NEGLIGIBLE] = 0.0
        before = total
        total = total @ total
        # Stop once doubling the time changes nothing. Entries near the cut-off are not compared.
        if np.allclose(total, before, rtol=_ROUND_OFF_IN_ALL, atol=1e10 * _NEGLIGIBLE):
            break
    return total / total.sum(axis=0) @ p
