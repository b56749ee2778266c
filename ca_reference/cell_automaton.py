"""The automaton that follows each cell of one replica at a time, for the paper's form of rule.

A *replica* is one random run. Its random numbers depend only on the seed and on its own number. It
advances in *steps*, in each of which a cell makes one attempt on average (`ca_reference.kernel`).
It leaves *snapshots* [snapshot, byte] with one bit for each free site, which is neither a reservoir
nor a wall. Those of a *block* of up to 64 replicas are added to a `Tally` together. An *edge* is
the number of a replica with which a block begins, or the number of replicas, where the last one
ends.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing

import numpy as np

from ca_reference.blocks import BLOCK, GROUPS, Shares, divide_up
from ca_reference.domain import Domain
from ca_reference.kernel import SCHEMES, run_replicas
from ca_reference.moments import add_blocks
from ca_reference.pairs import Pairs, add_pairs
from ca_reference.runner import run_in_order
from ca_reference.steady import position_weights
from ca_reference.tables import make_tables
from ca_reference.tally import Tally
from hydro.model.problem import Problem
from hydro.model.profiles import profile_bins


class CellAutomaton:
    """An `ensemble.Automaton` whose replicas are all independent."""

    lanes = 1

    def __init__(self, problem: Problem, domain: Domain, pairs: Pairs | None, seed: int) -> None:
        self._problem = problem
        self._domain = domain
        self._seed = seed
        self._tables = make_tables(domain, problem.model, problem.scheme)
        self._blocks = Shares(problem.replicas, divide_up(problem.replicas, BLOCK))
        self._pairs = pairs
        # Each site's bin of the profile, which is its column or its annulus.
        self._bins = profile_bins(problem.geometry, domain.grid)[0].ravel()
        # Replica r belongs to the group r modulo GROUPS.
        members = [range(group, problem.replicas, GROUPS) for group in range(GROUPS)]
        self.group_sizes = np.array(list(map(len, members)))

    def aligned(self, start: int, stop: int) -> range:
        blocks = self._blocks
        return range(*(blocks.first_item(blocks.first_from(end)) for end in (start, stop)))

    def changes(
        self, numbers: range, steps: np.ndarray, threads: int, progress: Callable[[float], None]
    ) -> np.ndarray:
        with closing(self._run(numbers, steps, threads, progress)) as run:
            return np.concatenate([self._changes(snapshots) for snapshots, _ in run])

    def fill(
        self,
        tally: Tally,
        replicas: range,
        steps: np.ndarray,
        threads: int,
        progress: Callable[[float], None],
    ) -> Generator[int, None, None]:
        run = self._run(replicas, steps, threads, progress)

        def batches() -> Iterator[np.ndarray]:
            for snapshots, attempts in run:
                tally.attempts += attempts
                yield snapshots

        with closing(run):
            for edges, snapshots in self._in_blocks(replicas.start, batches()):
                self._add(tally, edges, snapshots)
                yield int(edges[-1])

    def _run(
        self, replicas: range, steps: np.ndarray, threads: int, progress: Callable[[float], None]
    ) -> Generator[tuple[np.ndarray, int], None, None]:
        """Yield snapshots [replica, snapshot, byte] of consecutive replicas, and their attempts."""
        shape = (len(steps), divide_up(len(self._domain.free), 8))
        scheme = SCHEMES.index(self._problem.scheme)

        def work(first: int, count: int, shared: np.ndarray) -> tuple[np.ndarray, int]:
            snapshots = np.zeros((count, *shape), np.uint8)
            attempts = np.zeros(count, np.int64)
            run_replicas(
                self._tables, scheme, self._seed, first, steps, snapshots, attempts, shared
            )
            return snapshots, int(attempts.sum())

        replica_bytes = shape[0] * shape[1] + 8  # with its count of attempts
        return run_in_order(work, replicas, replica_bytes, threads, progress)

    def _in_blocks(
        self, start: int, batches: Iterable[np.ndarray]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Regroup the snapshots of consecutive replicas from `start`, an edge, into whole blocks.

        Yields the replica numbers at the edges of one or more blocks, and their snapshots.
        """
        blocks = self._blocks
        block = blocks.first_from(start)
        reached = start
        held = []
        for snapshots in batches:
            held.append(snapshots)
            reached += len(snapshots)
            # The block of the next replica to come. All before it are complete.
            unfinished = blocks.first_from(reached + 1) - 1
            if unfinished == block:
                continue
            edges = np.array([blocks.first_item(k) for k in range(block, unfinished + 1)])
            ready, rest = np.split(np.concatenate(held), [edges[-1] - edges[0]])
            held = [rest.copy()]
            block = unfinished
            yield edges, ready

    def _add(self, tally: Tally, edges: np.ndarray, snapshots: np.ndarray) -> None:
        """Add the blocks between the replica numbers `edges`; `snapshots` begins with the first."""
        problem = self._problem
        domain = self._domain
        for number in range(edges[0], min(edges[-1], problem.configurations)):
            # Of a steady state's many snapshots, only the last is kept.
            tally.kept[number] = snapshots[number - edges[0], -len(problem.output_times) :].copy()
        if problem.steady:
            tally.add_changes(self._changes(snapshots))
        if self._pairs:
            add_pairs(tally.pairs, snapshots, edges, self._pairs, tally.unit)
        bin_sizes = np.bincount(self._bins[self._bins >= 0])
        sites = domain.width, domain.place, domain.ahead
        add_blocks(tally.sums, snapshots, edges, *sites, self._bins, bin_sizes, tally.unit)

    def _changes(self, snapshots: np.ndarray) -> np.ndarray:
        """[replica, observable]: the later half of the snapshots less the earlier, from −1 to 1.

        The observables are the cells, with each of the `position_weights`, and the occupied bonds.
        """
        domain = self._domain
        sites = len(domain.free)
        half = snapshots.shape[1] // 2
        one, direction = np.nonzero(domain.ahead >= 0)
        other = domain.ahead[one, direction]
        cells = np.zeros((len(snapshots), sites), np.int64)
        bonds = np.zeros(len(snapshots), np.int64)
        for sample in range(2 * half):
            eta = np.unpackbits(snapshots[:, sample], axis=1, count=sites, bitorder="little")
            sign = 1 if sample >= half else -1
            cells += sign * eta.view(np.int8)
            bonds += sign * (eta[:, one] & eta[:, other]).sum(axis=1, dtype=np.int64)

        weights = position_weights(domain.free, domain.padded.kind.shape)
        totals = np.column_stack([cells @ weights, bonds])
        largest = np.maximum(1, [*np.abs(weights).sum(axis=0), len(one)])
        return totals / (half * largest)
