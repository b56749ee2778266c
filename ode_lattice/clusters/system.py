"""The moment equations as a system of ODEs, for explicit methods.

The unknowns are the cluster closure's densities and moments. Each kind of bond has a *table* of
sums, whose terms are a weight times the moment at a *place* near the bond. A *program* of
arithmetic instructions computes the weights in its *registers*. The work is counted in *products*,
or multiplications. A `Layout` keeps the moments in one flat array, in which a bond has a
*position*, and each place lies at a fixed offset from that, its *address*.

An evaluation has three passes, which are compiled in `kernels`. The first *spreads* the unknowns
over that array, the second adds up the tables' sums into an array of rates, and the third
*collects* those by unknown. This module shares each pass out among threads. Any two bonds may add
to the same moment, so each thread has rates of its own.

The unknowns are sorted by *depth*, the distance from the first cells. Only the first are *active*,
as far as the cells have come near, and the bonds beyond them are left out.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from hydro.codegen.lanes import WIDTH, aligned_zeros
from hydro.derivation.moment_equations import BondTable
from hydro.derivation.moment_weights import weight_parameters
from hydro.integration.threads import ranges, run_on_threads
from hydro.model.rule import Rule
from ode_lattice.clusters import kernels
from ode_lattice.clusters.layout import Layout
from ode_lattice.clusters.unknowns import Unknowns

#: The products that are worth a thread. With fewer, a second one made runs slower, since its data
#: must come from another core.
_PER_THREAD = 4_000_000
#: Likewise, the unknowns to copy that are worth a thread.
_COPIES_PER_THREAD = 50_000
#: 1 / n for each number n of copies that a byte can hold. Looking it up spares a division.
_RECIPROCALS = 1 / np.maximum(np.arange(256), 1)


class _Workspace(NamedTuple):
    """One thread's own arrays: the registers of the weights' program, and the rates of change."""

    weights: np.ndarray
    rates: np.ndarray


class _Bonds:
    """The bonds of one table, in blocks of WIDTH consecutive positions.

    Attributes
    ----------
    blocks, depth : [block]
        Each block's first position, and the least depth of its bonds' free ends.
    products : int
        The work of one block.
    registers : int
        How many the weights' program needs.
    """

    def __init__(
        self, layout: Layout, number: int, table: BondTable, parameters: np.ndarray
    ) -> None:
        self._table = _with_addresses(table, layout.addresses[number], parameters)
        self.products = WIDTH * table.products
        self.registers = table.program.registers

        points, shares = layout.bonds[number]
        positions = layout.position(points)
        # A share is the number of bonds that symmetry lets this one stand for. It multiplies all
        # its rates, so a position without a bond adds nothing.
        self._share = np.zeros(layout.row_length)
        self._share[positions] = shares
        self.blocks = _block_starts(positions)

        sites = layout.sites
        depth_of_site = np.append(sites.depth, np.inf)  # a site that is not free has the number −1
        first_end = depth_of_site[sites.number(points)]
        second_end = depth_of_site[sites.number(points + table.step)]
        depth = np.full(layout.row_length, np.inf)
        depth[positions] = np.minimum(first_end, second_end)
        self.depth = depth[self.blocks[:, None] + np.arange(WIDTH)].min(axis=1)

    def add_rates(self, blocks: np.ndarray, moments: np.ndarray, workspace: _Workspace) -> None:
        """Add what these blocks contribute to the workspace's rates."""
        kernels.add_sums(*self._table, blocks, self._share, moments, *workspace)


def _with_addresses(table: BondTable, addresses: np.ndarray, parameters: np.ndarray) -> tuple:
    """The table as the first arguments of `kernels.add_sums`. Its places have these `addresses`."""
    address = np.append(addresses, -1).astype(np.int32)  # NOWHERE is −1, and stays so
    program = table.program
    start_of_weight = WIDTH * program.outputs
    terms = table.terms.copy()
    terms["weight"] = start_of_weight[terms["weight"]]
    terms["place"] = address[terms["place"]]
    sums = table.sums.copy()
    for target in ("loses", "gains", "by_contrast"):
        sums[target] = address[sums[target]]
    constants = program.constants(parameters)
    contrast = int(start_of_weight[table.contrast])
    return program.code, program.operands, constants, address[table.inputs], contrast, terms, sums


def _block_starts(positions: np.ndarray) -> np.ndarray:
    """The starts of the fewest runs of WIDTH that cover the positions, without overlap."""
    starts: list[int] = []
    for position in np.sort(positions).tolist():
        if not starts or position >= starts[-1] + WIDTH:
            starts.append(position)
    return np.array(starts, dtype=np.int64)


class MomentSystem:
    """dy/dt of the `unknowns`, from the `tables` of the rule, on at most so many `threads`.

    A y shorter than `size` holds the first unknowns, and the others are zero. That is how the
    moving window leaves out the sites ahead of a front.
    """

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
        self._death = rule.model.death_rate
        parameters = weight_parameters(rule.model)
        self._bonds = [_Bonds(layout, k, table, parameters) for k, table in enumerate(tables)]
        self._moments = layout.constants()
        self._threads = threads
        #: The length of y for which the work has been shared out.
        self._active = -1
        self._workspaces: list[_Workspace] = []

    def rhs(self, t: float, y: np.ndarray) -> np.ndarray:
        """f(y) = dy/dt."""
        y = np.ascontiguousarray(y)
        out = np.empty(y.size)
        self.stage(t, (0.0, 0.0, 0.0, 0.0, 1.0), (y, y, y, y), out)
        return out

    def stage(
        self, t: float, weights: tuple[float, ...], vectors: tuple[np.ndarray, ...], out: np.ndarray
    ) -> None:
        """Set `out` to a·u + b·v + c·w + d·x + e·f(u), as a Runge–Kutta–Chebyshev stage needs.

        The `weights` are a to e, and the `vectors` are u, v, w and x.
        """
        self.evaluations += 1
        if out.size != self._active:
            self._active = out.size
            self._share_out_bonds()
            self._share_out_unknowns()
        run_on_threads(self._spread_tasks, vectors[0], self._moments)
        run_on_threads(self._sum_tasks)
        run_on_threads(self._collect_tasks, weights, vectors, out)

    def _share_out_bonds(self) -> None:
        """Give each thread a workspace, and equal work among the bonds of the active unknowns."""
        deepest = self._unknowns.depth[self._active - 1]
        blocks = [bonds.blocks[bonds.depth <= deepest] for bonds in self._bonds]
        counts = [len(own) for own in blocks]
        costs = np.repeat([bonds.products for bonds in self._bonds], counts)
        thread_count = int(np.clip(costs.sum() // _PER_THREAD, 1, self._threads))
        # Lay all the blocks' work end to end. A block goes to the part that its middle lies in.
        middles = np.cumsum(costs) - costs / 2
        thread_of_block = middles * thread_count // max(1, costs.sum())
        threads_by_table = np.split(thread_of_block, np.cumsum(counts)[:-1])

        registers = max(bonds.registers for bonds in self._bonds)
        self._workspaces = []
        self._sum_tasks = []
        for thread in range(thread_count):
            weights = aligned_zeros(registers, WIDTH).ravel()
            self._workspaces.append(_Workspace(weights, np.zeros(self._moments.size)))
            by_table = zip(blocks, threads_by_table, strict=True)
            own_blocks = [starts[threads == thread] for starts, threads in by_table]
            self._sum_tasks.append(partial(self._add_sums, thread, own_blocks))

    def _share_out_unknowns(self) -> None:
        """Give each thread a range of the active unknowns to spread and to collect."""
        unknowns = self._unknowns

        def first_entry(unknown: int) -> int:
            # With another type of number, numpy would convert the whole array.
            return int(np.searchsorted(unknowns.owners, np.uint32(unknown)))

        # `owners` names the unknown at each of the `addresses`, in rising order. Those that are not
        # active are never spread, and must read as zero.
        self._moments[unknowns.addresses[first_entry(self._active) :]] = 0.0
        self._spread_tasks = []
        self._collect_tasks = []
        for start, stop in ranges(self._active, len(self._workspaces), _COPIES_PER_THREAD):
            entries = slice(first_entry(start), first_entry(stop))
            addresses = unknowns.addresses[entries]
            owners = unknowns.owners[entries]
            self._spread_tasks.append(partial(kernels.spread, addresses, owners))
            self._collect_tasks.append(partial(self._collect, start, stop, addresses, owners))

    def _add_sums(self, thread: int, blocks_by_table: list[np.ndarray]) -> None:
        for bonds, blocks in zip(self._bonds, blocks_by_table, strict=True):
            bonds.add_rates(blocks, self._moments, self._workspaces[thread])

    def _collect(
        self,
        start: int,
        stop: int,
        addresses: np.ndarray,
        owners: np.ndarray,
        weights: tuple[float, ...],
        vectors: tuple[np.ndarray, ...],
        out: np.ndarray,
    ) -> None:
        """Finish `stage` for the unknowns from `start` to `stop`, which are at the `addresses`."""
        unknowns = self._unknowns
        weight_of_f = weights[4]
        death = weight_of_f * self._death
        kernels.combine(start, stop, weights[:4], vectors, death, unknowns.sizes, out)
        # The rates at an unknown's addresses add up to those of all its copies.
        factors = weight_of_f * _RECIPROCALS
        for workspace in self._workspaces:
            kernels.collect(addresses, owners, unknowns.copies, factors, workspace.rates, out)
