"""The sliced automaton as the ensemble uses it: made from a problem, and run in blocks of words.

A *word* is up to 256 replicas, its *lanes*, that run together (`ca_reference.sliced.sampling`).
Words are added to a `Tally` in *blocks* (`ca_reference.sliced.words`). Times come in *steps*, of
which `attempt_rate` make one unit of time.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np

from ca_reference.domain import Domain
from ca_reference.pairs import Pairs
from ca_reference.runner import run_in_order
from ca_reference.sliced.counting import Counts, make_counting
from ca_reference.sliced.jackknife import Block, FieldSummer, add_distant_pairs
from ca_reference.sliced.sampling import Sampler
from ca_reference.sliced.words import share_out
from ca_reference.steady import SAMPLES, position_weights
from ca_reference.tables import attempt_rate
from ca_reference.tally import Tally
from hydro.lattice.grid import FREE
from hydro.model.problem import Problem
from hydro.model.profiles import profile_bins

_COUNT_BYTES = 8

Output = TypeVar("Output")


class _Finished(NamedTuple):
    """What a word leaves: its counts at each output time, and the attempts of each replica."""

    counts: Counts
    attempts: int
    #: [observable]: how much a steady state drifted while it was sampled.
    change: np.ndarray | None = None


class SlicedAutomaton:
    """An `ensemble.Automaton` for any rule."""

    def __init__(self, problem: Problem, domain: Domain, pairs: Pairs | None, seed: int) -> None:
        self._problem = problem
        self._domain = domain
        self._seed = seed
        self._pairs = pairs
        self._counting = make_counting(domain, self._pairs)
        field_counts = len(self._counting.terms.bond) * domain.grid.kind.size
        pair_counts = self._counting.pairs.sizes.size
        self._counts_per_sample = field_counts + pair_counts
        times = len(problem.output_times)
        self._words = share_out(problem, times * field_counts, times * pair_counts)
        self.lanes = self._words.most_lanes
        self.group_sizes = self._words.group_sizes()

    def aligned(self, start: int, stop: int) -> range:
        words = self._words
        return range(*(words.first_replica(words.first_from(end)) for end in (start, stop)))

    def changes(
        self, numbers: range, steps: np.ndarray, threads: int, progress: Callable[[float], None]
    ) -> np.ndarray:
        sampler = self._sampler(steps)

        def change(number: int, shared: np.ndarray) -> np.ndarray:
            counts, _ = sampler.run(number, self.lanes, shared, keep=False)
            return self._change(counts, self.lanes)

        with closing(self._each(change, numbers, len(steps), threads, progress)) as changes:
            return np.array(list(changes))

    def fill(
        self,
        tally: Tally,
        replicas: range,
        steps: np.ndarray,
        threads: int,
        progress: Callable[[float], None],
    ) -> Generator[int, None, None]:
        words = self._words
        blocks = range(words.first_from(replicas.start), words.first_from(replicas.stop))
        numbers = range(words.blocks.first_item(blocks.start), words.blocks.first_item(blocks.stop))
        sampler = self._sampler(steps)
        bins = profile_bins(self._problem.geometry, self._domain.grid)[0].ravel()
        summer = FieldSummer(self._domain, bins)

        def finish(number: int, shared: np.ndarray) -> _Finished:
            lanes = words.lanes.size(number)
            keep = number < self._problem.configurations
            counts, attempts = sampler.run(number, lanes, shared, keep)
            if not self._problem.steady:
                return _Finished(counts, attempts)
            # The samples of a steady state count together, and only the last is kept whole.
            together = Counts(
                counts.fields.sum(axis=0, keepdims=True),
                counts.distant.sum(axis=0, keepdims=True),
                counts.first_replica[-1:],
            )
            return _Finished(together, attempts, self._change(counts, lanes))

        with closing(self._each(finish, numbers, len(steps), threads, progress)) as finished:
            for block in blocks:
                own = list(islice(finished, words.blocks.size(block)))
                tally.absorb(self._block_tally(tally, block, own, summer))
                yield words.first_replica(block + 1)
        progress(1.0)

    def _sampler(self, steps: np.ndarray) -> Sampler:
        model = self._problem.model
        times = steps / attempt_rate(model, self._problem.scheme)
        return Sampler(model, self._domain, self._counting, times, self.lanes, self._seed)

    def _each(
        self,
        run_word: Callable[[int, np.ndarray], Output],
        numbers: range,
        samples: int,
        threads: int,
        progress: Callable[[float], None],
    ) -> Generator[Output, None, None]:
        """What `run_word` returns for each of the words with these numbers, in order."""

        def work(first: int, count: int, shared: np.ndarray) -> list[Output]:
            return [run_word(number, shared) for number in range(first, first + count)]

        word_bytes = _COUNT_BYTES * samples * self._counts_per_sample
        with closing(run_in_order(work, numbers, word_bytes, threads, progress)) as tasks:
            for task in tasks:
                yield from task

    def _change(self, counts: Counts, lanes: int) -> np.ndarray:
        """[observable]: the later half of a word's samples less the earlier, from −1 to 1.

        The observables are each density with each of the `position_weights`, and the bonds between
        each pair of species.
        """
        grid = self._domain.grid
        terms = self._counting.terms
        free = np.flatnonzero(grid.kind == FREE)
        earlier, later = np.split(counts.fields[:, :, free], 2)
        samples = len(earlier) * lanes * self._domain.width
        change = (later.sum(axis=0) - earlier.sum(axis=0)) / samples
        weights = position_weights(free, grid.kind.shape)
        largest = np.maximum(1, np.abs(weights).sum(axis=0))
        weighted = change[terms.densities] @ weights / largest
        bonds = change[terms.correlations].reshape(-1, len(grid.lattice.bonds) * len(free))
        return np.concatenate([weighted.ravel(), bonds.mean(axis=1)])

    def _block_tally(
        self, whole: Tally, number: int, finished: Sequence[_Finished], summer: FieldSummer
    ) -> Tally:
        """The tally of the block with this number alone, from what its words have left."""
        first_word = self._words.blocks.first_item(number)
        lanes = np.array([self._words.lanes.size(first_word + k) for k in range(len(finished))])
        samples = self._domain.width * (SAMPLES if self._problem.steady else 1)
        block = Block(first_word, lanes, samples, whole.unit)

        tally = whole.emptied()
        fields = np.array([word.counts.fields for word in finished])
        summer.add(tally.sums, block, fields)
        if self._pairs and tally.pairs:
            cells = fields[:, :, 0, self._domain.grid.kind.ravel() == FREE]
            distant = np.array([word.counts.distant for word in finished])
            add_distant_pairs(tally.pairs, block, self._pairs, cells, distant)
        if self._problem.steady:
            tally.add_changes(np.array([word.change for word in finished]))
        for word_number, word in enumerate(finished, start=first_word):
            if word.counts.first_replica.size:
                tally.kept[word_number] = word.counts.first_replica
        tally.attempts = int(lanes @ [word.attempts for word in finished])
        tally.extra_lanes = int((lanes - 1).sum())
        tally.related_pairs = int((lanes * (lanes - 1)).sum())
        return tally
