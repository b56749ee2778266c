"""An ensemble's replicas in blocks of nearly equal size, which are summed as wholes.

A *replica* is one random run of the automaton, and its *snapshots* are the occupations of its sites
at the times that are sampled. An *edge* is the number of a replica with which a block begins, or
the number of replicas, where the last one ends.

The blocks depend only on the number of replicas. So the sums are the same however the work was
shared among threads or machines.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

#: The most replicas in a block. The sums hold a site's occupation in all of them as the bits of one
#: 64-bit integer.
BLOCK = 64


def _divide_up(numerator: int, denominator: int) -> int:
    return (numerator + denominator - 1) // denominator


@dataclass(frozen=True)
class Blocks:
    """Of n blocks, number k begins with the replica k·replicas // n."""

    replicas: int

    @property
    def count(self) -> int:
        return _divide_up(self.replicas, BLOCK)

    def first_replica(self, block: int) -> int:
        return block * self.replicas // self.count

    def first_from(self, replica: int) -> int:
        """The first block that begins with this replica or a later one."""
        return _divide_up(replica * self.count, self.replicas)

    def aligned(self, start: int, stop: int) -> range:
        """These replicas, with both ends moved up to the next edge of a block."""
        return range(*(self.first_replica(self.first_from(end)) for end in (start, stop)))

    def gathered(
        self, start: int, batches: Iterable[np.ndarray]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Regroup the snapshots of consecutive replicas from `start`, an edge, into whole blocks.

        Yields the replica numbers at the edges of one or more blocks, and their snapshots.
        """
        block = self.first_from(start)
        reached = start
        held = []
        for snapshots in batches:
            held.append(snapshots)
            reached += len(snapshots)
            # The block of the next replica to come. All before it are complete.
            unfinished = self.first_from(reached + 1) - 1
            if unfinished == block:
                continue
            edges = np.array([self.first_replica(k) for k in range(block, unfinished + 1)])
            ready, rest = np.split(np.concatenate(held), [edges[-1] - edges[0]])
            held = [rest.copy()]
            block = unfinished
            yield edges, ready
