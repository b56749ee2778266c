"""Where a Markov process ends, and where it stays, by eliminating its states half by half.

`rates` [from, to] is a dense matrix of transition rates, whose diagonal is never read. To
*eliminate* some states is to watch the process only while it is in the others. Its rates among
those are the direct ones, plus those of the detours through the eliminated states.

Nothing is ever subtracted, as in the algorithm of Grassmann, Taksar and Heyman. So every result is
accurate to round-off, even if the rates differ by many orders of magnitude.
"""

from __future__ import annotations

import numpy as np


def exit_probabilities(rates: np.ndarray) -> np.ndarray:
    """[state, exit]: the probability that the process, from each state, leaves by each exit.

    `rates` has a row for each state. Its columns are those states and then the exits.
    """
    count = len(rates)
    if count == 1:
        return rates[:, 1:] / rates[:, 1:].sum()
    half = count // 2
    from_first = exit_probabilities(rates[:half])  # to it, the second half are exits too
    from_second = exit_probabilities(rates[half:, half:] + rates[half:, :half] @ from_first)
    to_second, to_exits = np.split(from_first, [count - half], axis=1)
    return np.vstack([to_exits + to_second @ from_second, from_second])


def stationary_distribution(rates: np.ndarray) -> np.ndarray:
    """The probability of each state in the long run, if each can be reached from every other."""
    count = len(rates)
    if count == 1:
        return np.ones(1)
    half = count // 2
    halves_swapped = np.roll(rates, -half, axis=(0, 1))
    first = stationary_distribution(_without_first(halves_swapped, count - half))
    second = stationary_distribution(_without_first(rates, half))
    # Each half is weighted so that the flows between the two balance.
    out_of_first = first @ rates[:half, half:].sum(axis=1)
    out_of_second = second @ rates[half:, :half].sum(axis=1)
    weights = np.array([out_of_second, out_of_first]) / (out_of_first + out_of_second)
    return np.concatenate([weights[0] * first, weights[1] * second])


def _without_first(rates: np.ndarray, count: int) -> np.ndarray:
    """The rates among the other states, once the first `count` are eliminated."""
    return rates[count:, count:] + rates[count:, :count] @ exit_probabilities(rates[:count])
