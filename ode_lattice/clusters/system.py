"""The moment equations as a system of ODEs, for explicit methods."""

from __future__ import annotations

from functools import partial
from itertools import pairwise

import numpy as np

from hydro.codegen.lanes import WIDTH, aligned_zeros
from hydro.derivation.moment_equations import BondTable
from hydro.derivation.moment_weights import LOAD, given_rows
from hydro.integration.threads import ranges, run_on_threads
from hydro.model.rule import Rule
from ode_lattice.clusters import kernels
from ode_lattice.clusters.layout import Layout
from ode_lattice.clusters.unknowns import Unknowns

#: Products, and unknowns to copy, that are worth a thread: its data must come from another core.
_PER_THREAD, _COPIES_PER_THREAD = 4_000_000, 50_000
_RECIPROCALS = 1 / np.maximum(np.arange(256), 1)


class _Bonds:
    """The bonds of one direction: their table with addresses, and their blocks by depth."""

    def __init__(self, layout: Layout, direction: int, table: BondTable, given: np.ndarray) -> None:
        address = np.append(layout.addresses[direction], -1).astype(np.int32)
        program = WIDTH * table.program
        sums = table.sums.copy()
        loads = table.program[:, 0] == LOAD
        program[loads, 1] = address[table.program[loads, 1]]
        sums[:, 2:] = address[sums[:, 2:]]
        terms = np.column_stack([WIDTH * table.terms[:, 0], address[table.terms[:, 1]]])
        self.table = program, WIDTH * int(table.contrast), terms, sums
        self.products = WIDTH * table.products
        self.weight_rows = len(given) + len(program)

        sites = layout.sites
        (points, shares) = layout.bonds[direction]
        self.share = np.zeros(layout.row_length)
        depth = np.full(layout.row_length, np.inf)
        at = layout.position(points)
        depths = np.append(sites.depth, np.inf)
        self.share[at] = shares
        depth[at] = np.minimum(
            depths[sites.number(points)], depths[sites.number(points + table.step)]
        )
        starts = [-WIDTH]
        for position in np.sort(at).tolist():
            if position >= starts[-1] + WIDTH:
                starts.append(position)
        self.blocks = np.array(starts[1:], dtype=np.int64)
        self.depth = depth[self.blocks[:, None] + np.arange(WIDTH)].min(axis=1)


class MomentSystem:
    """A y shorter than `size` holds the first unknowns, and the others are zero."""

    def __init__(
        self,
        rule: Rule,
        layout: Layout,
        unknowns: Unknowns,
        tables: tuple[BondTable, ...],
        threads: int,
    ) -> None:
        self.size = unknowns.size
        self.evaluations = 0
        self._unknowns = unknowns
        self._death = rule.death
        self._given = given_rows(rule)
        self._bonds = [_Bonds(layout, *each, self._given) for each in enumerate(tables)]
        self._moments = layout.constants()
        self._threads = threads
        self._active = -1
        #: Each thread's weights and rates.
        self._own: list[tuple[np.ndarray, np.ndarray]] = []

    def _limit(self, size: int) -> None:
        """Share the bonds that reach the first unknowns among the threads, and those unknowns."""
        unknowns = self._unknowns
        self._active = size
        blocks = [bonds.blocks[bonds.depth <= unknowns.depth[size - 1]] for bonds in self._bonds]
        costs = np.repeat([bonds.products for bonds in self._bonds], list(map(len, blocks)))
        count = int(np.clip(costs.sum() // _PER_THREAD, 1, self._threads))
        thread = (np.cumsum(costs) - costs / 2) * count // max(1, costs.sum())
        threads = np.split(thread, np.cumsum(list(map(len, blocks)))[:-1])
        self._own = []
        for _ in range(count):
            weights = aligned_zeros(max(bonds.weight_rows for bonds in self._bonds), WIDTH)
            weights[: len(self._given)] = self._given[:, None]
            self._own.append((weights.ravel(), np.zeros(self._moments.size)))
        self._sum_tasks = [
            partial(self._add_sums, k, [b[t == k] for b, t in zip(blocks, threads, strict=True)])
            for k in range(count)
        ]
        shares = ranges(size, count, _COPIES_PER_THREAD)
        ends = np.array([0, *(stop for _, stop in shares)], dtype=np.uint32)
        entries = np.searchsorted(unknowns.owners, ends)
        self._moments[unknowns.addresses[entries[-1] :]] = 0.0
        parts = [(unknowns.addresses[a:b], unknowns.owners[a:b]) for a, b in pairwise(entries)]
        self._spread_tasks = [partial(kernels.spread, *part) for part in parts]
        self._collect_tasks = [
            partial(self._collect, *bounds, part)
            for bounds, part in zip(shares, parts, strict=True)
        ]

    def _add_sums(self, thread: int, blocks: list[np.ndarray]) -> None:
        weights, rates = self._own[thread]
        for bonds, starts in zip(self._bonds, blocks, strict=True):
            rows = weights[: WIDTH * bonds.weight_rows]
            kernels.add_sums(*bonds.table, starts, bonds.share, self._moments, rows, rates)

    def _collect(
        self,
        start: int,
        stop: int,
        entries: tuple[np.ndarray, np.ndarray],
        weights: tuple[float, ...],
        vectors: tuple[np.ndarray, ...],
        out: np.ndarray,
    ) -> None:
        unknowns = self._unknowns
        death = weights[4] * self._death
        kernels.combine(start, stop, weights[:4], vectors, death, unknowns.sizes, out)
        factors = weights[4] * _RECIPROCALS
        for _, rates in self._own:
            kernels.collect(*entries, unknowns.copies, factors, rates, out)

    def stage(
        self, t: float, weights: tuple[float, ...], vectors: tuple[np.ndarray, ...], out: np.ndarray
    ) -> None:
        """Set `out` to the weighted sum of four vectors and, last, of f at the first of them."""
        self.evaluations += 1
        if out.size != self._active:
            self._limit(out.size)
        run_on_threads(self._spread_tasks, vectors[0], self._moments)
        run_on_threads(self._sum_tasks)
        run_on_threads(self._collect_tasks, weights, vectors, out)

    def rhs(self, t: float, y: np.ndarray) -> np.ndarray:
        y, out = np.ascontiguousarray(y), np.empty(y.size)
        self.stage(t, (0.0, 0.0, 0.0, 0.0, 1.0), (y, y, y, y), out)
        return out
