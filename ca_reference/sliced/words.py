"""How an ensemble's replicas are shared among words, and the words among blocks.

A *replica* is one random run. The replicas of one *word*, its *lanes*, make their attempts at the
same places and are slightly correlated. Different words are independent, so all errors come from
the scatter between words, and there must be enough of them. Words are summed in *blocks*, which
are finished or lost as wholes. Word k also belongs to the *group* k modulo GROUPS.

All of this depends on the problem alone. So the sums are the same on any processor, and however the
work was shared among threads or machines.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil

import numpy as np

from ca_reference.blocks import BLOCK, GROUPS, Shares
from hydro.errors import InputError
from hydro.io.netcdf import MAX_VALUES
from hydro.model.problem import Problem

#: The most lanes. That is one of the processor's vectors on most machines.
MAX_LANES = 256
#: In blocks of 10, these give an error 54 degrees of freedom. Then ±1.96 errors cover 94.5%.
_FEWEST_WORDS = 60
#: A block has so many words, or more if it would then have fewer than BLOCK replicas. Its own mean
#: costs one degree of freedom, and serves to estimate C, so it must not be small.
_BLOCK_WORDS = 10
#: If a block may have 5 words, an even sharing leaves each the 3 or more that the jackknife needs.
_SMALLEST_BLOCK = 5
#: The words' sizes are listed so many at a time, since there may be a billion.
_WORDS_AT_ONCE = 2**16


@dataclass(frozen=True)
class Words:
    #: The replicas shared among the words, and the words among the blocks.
    lanes: Shares
    blocks: Shares

    @property
    def most_lanes(self) -> int:
        return ceil(self.lanes.items / self.lanes.count)

    def first_replica(self, block: int) -> int:
        return self.lanes.first_item(self.blocks.first_item(block))

    def first_from(self, replica: int) -> int:
        """The first block that begins with this replica or a later one."""
        return self.blocks.first_from(self.lanes.first_from(replica))

    def group_sizes(self) -> np.ndarray:
        """The number of replicas in each group."""
        sizes = np.zeros(GROUPS)
        for first in range(0, self.lanes.count, _WORDS_AT_ONCE):
            words = np.arange(first, min(first + _WORDS_AT_ONCE, self.lanes.count))
            sizes += np.bincount(words % GROUPS, self.lanes.size(words), GROUPS)
        return sizes


def word_count(replicas: int, configurations: int = 0) -> int:
    """The words of the scheme "sliced" for so many replicas, of which some are kept whole."""
    wanted = max(_FEWEST_WORDS, ceil(replicas / MAX_LANES), configurations)
    return min(replicas, GROUPS * ceil(wanted / GROUPS))  # so that the groups are alike


def in_full_words(replicas: float) -> int:
    """The fewest replicas, and at least these, that use every lane. They cost little more."""
    return MAX_LANES * word_count(max(_FEWEST_WORDS, ceil(replicas)))


def share_out(problem: Problem, field_counts: int, pair_counts: int) -> Words:
    """The problem's words, if each leaves so many counts, which a block must hold all at once.

    With the scheme "clock" each replica has a word to itself. Each replica that is kept whole is
    the first lane of a different word, which makes those independent.
    """
    replicas = problem.replicas
    words = replicas
    if problem.scheme == "sliced":
        words = word_count(replicas, problem.configurations)
    # The counts of distant pairs play no part here, so that asking for them changes no error.
    fitting = max(MAX_VALUES // field_counts, _SMALLEST_BLOCK)
    block_words = min(words, fitting, max(_BLOCK_WORDS, BLOCK * words // replicas))
    held = block_words * max(field_counts, pair_counts)
    if held > MAX_VALUES:
        raise InputError(
            f"The automaton would hold {held:,} counts at once, past the limit of {MAX_VALUES:,}. "
            "Ask for fewer output times, a smaller lattice or a shorter pair_distance."
        )
    return Words(Shares(replicas, words), Shares(words, ceil(words / block_words)))
