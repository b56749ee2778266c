"""Sharing an ensemble's replicas among parts of nearly equal size.

A *replica* is one random run of the automaton. Replicas are summed in *blocks*, which are finished
or lost as wholes. The blocks depend only on the problem. So the sums are the same however the work
was shared among threads or machines.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

#: The most independent replicas in a block. The sums hold a site's occupation in all of them as the
#: bits of one 64-bit integer.
BLOCK = 64
#: The replicas are also averaged in so many groups, from which a fit estimates its covariance.
GROUPS = 20

#: A whole number, or an array of them.
Number = TypeVar("Number", int, np.ndarray)


def divide_up(numerator: int, denominator: int) -> int:
    return (numerator + denominator - 1) // denominator


@dataclass(frozen=True)
class Shares:
    """So many numbered `items` in `count` consecutive shares, whose sizes differ by one at most."""

    items: int
    count: int

    def first_item(self, share: Number) -> Number:
        """The item with which a share begins. The share after the last begins at `items`."""
        return share * self.items // self.count

    def size(self, share: Number) -> Number:
        return self.first_item(share + 1) - self.first_item(share)

    def first_from(self, item: int) -> int:
        """The first share that begins with this item or a later one."""
        return divide_up(item * self.count, self.items)
