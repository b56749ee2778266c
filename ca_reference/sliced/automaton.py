"""The sliced automaton as the ensemble uses it: made from a problem, and run in blocks of words.

A *word* is up to 256 replicas, its *lanes*, that run together. Its random numbers depend only on
the seed and on its own number. Words are added to a `Tally` in *blocks*
(`ca_reference.sliced.words`). Times come in *steps*, of which `attempt_rate` make one unit of time.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from contextlib import closing
from itertools import islice

import numpy as np

from ca_reference.domain import Domain
from ca_reference.pairs import find_pairs
from ca_reference.runner import run_in_order
from ca_reference.sliced import machine_code
from ca_reference.sliced.circuit import wire_up
from ca_reference.sliced.counting import Counts, empty_counts, make_counting
from ca_reference.sliced.jackknife import Block, FieldSummer, add_distant_pairs
from ca_reference.sliced.kernel import Process, run_word
from ca_reference.sliced.memory import lay_out
from ca_reference.sliced.options import make_attempt
from ca_reference.sliced.places import find_places
from ca_reference.sliced.random_bits import new_streams
from ca_reference.sliced.window import make_window
from ca_reference.sliced.words import share_out
from ca_reference.steady import SAMPLES, position_weights
from ca_reference.tables import attempt_rate
from ca_reference.tally import Tally
from hydro.lattice.grid import FREE
from hydro.model.model import Model
from hydro.model.problem import Problem
from hydro.model.profiles import profile_bins

#: The highest probability with which a replica acts in an attempt. Replicas that often act together
#: grow alike, and those that seldom do need more attempts.
_LIKELIEST = 0.5
#: A replica that has a word to itself wastes no attempts. The probability must stay below 1.
_LIKELIEST_ALONE = 0.99
_LIMB_BITS = 64


def make_process(model: Model, domain: Domain, lanes: int) -> tuple[Process, object]:
    """The process for words of so many lanes, and what keeps its machine code alive."""
    limbs = 1
    while limbs * _LIMB_BITS < lanes:
        limbs *= 2
    attempt = make_attempt(model, _LIKELIEST if lanes > 1 else _LIKELIEST_ALONE)
    places = find_places(attempt, domain)
    wiring = wire_up(attempt, places, len(domain.grid.species))
    window, order = make_window(model, domain, places, wiring.sites)
    memory = lay_out(places, wiring, limbs, order)
    code = machine_code.compile_circuit(wiring.circuit, limbs, machine_code.processor())
    floors = np.unique([option.floor for option in attempt.options]).astype(np.int64)
    density = np.ascontiguousarray(domain.density)
    return Process(np.uint64(code.address), attempt.rate, memory, window, floors, density), code


class SlicedAutomaton:
    """An `ensemble.Automaton` for any rule."""

    def __init__(self, problem: Problem, domain: Domain, seed: int) -> None:
        self._problem = problem
        self._domain = domain
        self._seed = seed
        self._pairs = find_pairs(problem, domain) if problem.pair_distance else None
        self._counting = make_counting(domain, self._pairs)
        self._samples = SAMPLES if problem.steady else 1
        per_sample = len(self._counting.terms.bond) * domain.grid.kind.size
        per_sample += self._counting.pairs.sizes.size
        self._counts_per_sample = per_sample
        self._words = share_out(problem, per_sample * len(problem.output_times))
        self.lanes = self._words.most_lanes
        self.group_sizes = self._words.group_sizes()
        self._process, self._code = make_process(problem.model, domain, self.lanes)

    def aligned(self, start: int, stop: int) -> range:
        words = self._words
        return range(*(words.first_replica(words.first_from(end)) for end in (start, stop)))

    def changes(
        self, numbers: range, steps: np.ndarray, threads: int, progress: Callable[[float], None]
    ) -> np.ndarray:
        def change(number: int, shared: np.ndarray) -> np.ndarray:
            counts, _ = self._run_word(number, self.lanes, steps, shared, keep=False)
            return self._change(counts, self.lanes)

        with closing(self._each(change, numbers, len(steps), threads, progress)) as words:
            return np.array(list(words))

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
        bins = profile_bins(self._problem.geometry, self._domain.grid)[0].ravel()
        summer = FieldSummer(self._domain, bins)

        def sampled(number: int, shared: np.ndarray) -> tuple[Counts, int, np.ndarray]:
            lanes = words.lanes.size(number)
            keep = number < self._problem.configurations
            counts, attempts = self._run_word(number, lanes, steps, shared, keep)
            if not self._problem.steady:
                return counts, attempts * lanes, np.zeros(1)
            # The samples count together, and only the last is kept whole.
            together = Counts(
                counts.fields.sum(axis=0, keepdims=True),
                counts.distant.sum(axis=0, keepdims=True),
                counts.first_replica[-1:],
            )
            return together, attempts * lanes, self._change(counts, lanes)

        with closing(self._each(sampled, numbers, len(steps), threads, progress)) as finished:
            for block in blocks:
                own = list(islice(finished, words.blocks.size(block)))
                tally.absorb(self._block_tally(tally, block, own, summer))
                yield words.first_replica(block + 1)

    def _each(
        self,
        run_one: Callable[[int, np.ndarray], object],
        numbers: range,
        samples: int,
        threads: int,
        progress: Callable[[float], None],
    ) -> Generator:
        """What `run_one` returns for each of the words with these numbers, in order."""

        def work(first: int, count: int, shared: np.ndarray) -> list:
            return [run_one(number, shared) for number in range(first, first + count)]

        word_bytes = 8 * samples * self._counts_per_sample
        with closing(run_in_order(work, numbers, word_bytes, threads, progress)) as tasks:
            for task in tasks:
                yield from task

    def _run_word(
        self, number: int, lanes: int, steps: np.ndarray, shared: np.ndarray, keep: bool
    ) -> tuple[Counts, int]:
        """The word's counts after each of the steps, and its number of attempts."""
        seeds = np.random.SeedSequence(self._seed, spawn_key=(number,))
        generator = np.random.Generator(np.random.SFC64(seeds))
        is_used = np.arange(self._process.memory.limbs * _LIMB_BITS) < lanes
        in_use = np.packbits(is_used, bitorder="little").view("<u8")
        times = steps / attempt_rate(self._problem.model, self._problem.scheme)
        counts = empty_counts(self._counting, self._domain, len(times), keep)
        streams = new_streams(generator)
        attempts = run_word(
            self._process, self._counting, generator, streams, in_use, times, counts, shared
        )
        return counts, attempts

    def _change(self, counts: Counts, lanes: int) -> np.ndarray:
        """[observable]: the later half of a word's samples less the earlier, from −1 to 1.

        The observables are each density, with each of the `position_weights`, and each kind of
        bond.
        """
        grid = self._domain.grid
        terms = self._counting.terms
        free = np.flatnonzero(grid.kind == FREE)
        earlier, later = np.split(counts.fields[:, :, free], 2)
        samples = len(earlier) * lanes * self._domain.width
        change = (later.sum(axis=0) - earlier.sum(axis=0)) / samples
        weights = position_weights(free, grid.kind.shape)
        weighted = change[terms.densities] @ (weights / np.abs(weights).sum(axis=0).clip(1))
        bonds = change[terms.correlations].reshape(-1, len(grid.lattice.bonds) * len(free))
        return np.concatenate([weighted.ravel(), bonds.mean(axis=1)])

    def _block_tally(self, whole: Tally, number: int, finished: list, summer: FieldSummer) -> Tally:
        """The tally of one block alone, from what its words have left."""
        words = self._words
        first_word = words.blocks.first_item(number)
        lanes = np.array([words.lanes.size(first_word + k) for k in range(len(finished))])
        block = Block(first_word, lanes, self._domain.width * self._samples, whole.unit)
        counts, attempts, changes = zip(*finished, strict=True)

        tally = whole.emptied()
        fields = np.array([word.fields for word in counts])
        summer.add(tally.sums, block, fields)
        if self._pairs and tally.pairs:
            cells = fields[:, :, 0, self._domain.grid.kind.ravel() == FREE]
            distant = np.array([word.distant for word in counts])
            add_distant_pairs(tally.pairs, block, self._pairs, cells, distant)
        tally.add_changes(np.array(changes))
        for word, own in enumerate(counts, start=first_word):
            if own.first_replica.size:
                tally.kept[word] = own.first_replica
        tally.attempts = sum(attempts)
        tally.extra_lanes = int((lanes - 1).sum())
        tally.related_pairs = int((lanes * (lanes - 1)).sum())
        return tally
