"""The automaton's inner loop.

Only cells are visited, so empty space costs nothing. One 64-bit draw gives an attempt its cell,
its direction and its acceptance. An ordinary jump is made without a branch, since the processor
cannot predict it. Indices are unsigned, which spares numba's test for negative ones.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy import uint64

from ca_reference.domain import Domain, jump_table
from ca_reference.random_stream import choose, draw, exponential, fraction, new_stream
from hydro.cache.kernels import kernel
from hydro.model.rule import Rule, event_rate

SCHEMES = ("order", "independent", "clock")
_ORDER, _INDEPENDENT, _CLOCK = range(3)
#: A site's byte. The flags are multiples of 32, so they drop out of an index into T.
_CELL, _RESERVOIR, _WALL = 1, 32, 64
_BYTE_OF_KIND = np.array([0, _RESERVOIR | _CELL, _RESERVOIR, _WALL], dtype=np.uint8)
#: What a running kernel shares with its caller: an order to stop, and the replicas done so far.
STOP, DONE = range(2)


class Tables(NamedTuple):
    """What the kernel reads.

    Sites of one `shape` have their neighbours at the same `offsets[shape + direction, contact]`, in
    the order of `jump_table`. A uniform 63-bit number below `jump[m, n]` is a jump, one from `die`
    up to `divide` is a death, and a larger one is a division. `sizes` holds three tuples, as long
    as there are directions, contacts kept and contacts lost: the compiler knows their lengths.
    """

    empty: np.ndarray
    shape: np.ndarray
    offsets: np.ndarray
    free: np.ndarray
    sources: np.ndarray
    density: np.ndarray
    jump: np.ndarray
    die: np.uint64
    divide: np.uint64
    sizes: tuple[tuple[int, ...], ...]


def attempt_rate(rule: Rule, scheme: str) -> float:
    """1/Δt: a cell's attempts in a unit of time. `clock` gives the same process at any rate."""
    fastest = event_rate(rule)
    return fastest if scheme == "clock" and fastest > 1e-100 else max(1.0, fastest)


def make_tables(domain: Domain, rule: Rule, scheme: str) -> Tables:
    padded = domain.padded
    rate = attempt_rate(rule, scheme)
    jumps = jump_table(rule.lattice)
    (m, n) = rule.lattice.table_shape
    # Offsets depend on whether the column is odd, and on whether a row or layer wraps round.
    column, *across = np.ix_(*map(range, padded.kind.shape))
    shape = (column % 2).astype(np.uint8)
    for index in across:
        shape = 3 * shape + (index == 0) + np.uint8(2) * (index == index.max())
    shape = shape.ravel()
    examples = np.arange(2 * padded.kind[0].size, 4 * padded.kind[0].size)
    offsets = np.zeros((shape.max() + 1, *jumps.shape), dtype=np.int64)
    offsets[shape[examples]] = (padded.neighbours(examples) - examples[:, None])[:, jumps]
    divide = 2**63 - int(rule.proliferation / rate * 2.0**63)
    die = max(0, divide - int(rule.death / rate * 2.0**63))
    return Tables(
        _BYTE_OF_KIND[padded.kind.ravel()],
        len(jumps) * shape,
        offsets.ravel().view(np.uint64),
        domain.free.astype(np.uint32),
        domain.sources.astype(np.uint32),
        domain.density,
        (rule.rates.ravel() / rate * 2.0**63).astype(np.uint64),
        np.uint64(die),
        np.uint64(divide),
        tuple((0,) * count for count in (len(jumps), m - 1, n - 1)),
    )


@njit(inline="always")
def _row(sizes: Any, shape: Any, direction: Any) -> Any:
    """Where the offsets of this jump begin."""
    return uint64(1 + len(sizes[1]) + len(sizes[2])) * (uint64(shape) + uint64(direction))


@njit(inline="always")
def _contacts(sizes: Any, state: np.ndarray, offsets: np.ndarray, site: Any, at: Any) -> Any:
    """The flat index of T[m][n], for the jump whose offsets begin at `at`."""
    m = n = uint64(0)
    for k in range(len(sizes[1])):
        m += state[site + offsets[at + uint64(1 + k)]]
    for k in range(len(sizes[2])):
        n += state[site + offsets[at + uint64(1 + len(sizes[1]) + k)]]
    return (uint64(len(sizes[2]) + 1) * m + n) & uint64(_RESERVOIR - 1)


@kernel
def _frozen(tables: Tables, state: np.ndarray, cells: np.ndarray, count: Any) -> bool:
    """Whether nothing can ever change again."""
    for slot in range(count):
        site = uint64(cells[slot])
        if tables.die < tables.divide and state[site] == _CELL:
            return False
        for direction in range(len(tables.sizes[0])):
            at = _row(tables.sizes, tables.shape[site], direction)
            there = state[site + tables.offsets[at]]
            if there & (_CELL | _WALL) or there & state[site] & _RESERVOIR:
                continue
            if tables.jump[_contacts(tables.sizes, state, tables.offsets, site, at)] > 0:
                return False
            if tables.divide < uint64(2**63) and there == 0:
                return False
    return True


@kernel
def run_replicas(
    tables: Tables,
    scheme: int,
    seed: int,
    first: int,
    snapshot_steps: np.ndarray,
    snapshots: np.ndarray,
    attempts: np.ndarray,
    shared: np.ndarray,
) -> None:
    """Run the replicas from `first` on, to each of the `snapshot_steps`.

    Sets one bit a free site in the zeroed `snapshots[replica, snapshot]`. That draws no random
    number, so taking snapshots does not alter the path.
    """
    empty, shape, offsets, free, sources, density, jump, die, divide, sizes = tables
    one = uint64(1)
    interacting = jump.min() != jump.max()
    state = empty.copy()
    cells = np.empty(len(free) + len(sources), dtype=np.uint32)
    for replica in range(len(snapshots)):
        stream = new_stream(seed, first + replica)
        count = uint64(len(sources))
        for k in range(len(sources)):
            cells[k] = sources[k]
        for k in range(len(free)):
            filled = density[k] > 0
            if filled:
                bits, stream = draw(stream)
                filled = fraction(bits) < density[k]
            state[free[k]] = filled
            cells[count] = free[k]
            count += uint64(filled)
        # `order`: cells[:waiting] have yet to take their turn in this step, which began with
        # `turns` cells. The other schemes: the next attempt is `due` so far into this step.
        bits, stream = draw(stream)
        phase = fraction(bits)
        turns = count
        waiting = count
        wait, stream = exponential(stream)
        due = (wait if scheme == _CLOCK else 1.0 - 1e-9) / count
        step = 0.0
        next_check = 4.0
        frozen = False
        made = 0
        for snapshot in range(len(snapshot_steps)):
            while not frozen:
                until = min(1.0, snapshot_steps[snapshot] - step)
                rest = turns - min(turns, uint64(until * turns + phase))
                while waiting > rest if scheme == _ORDER else due <= until:
                    bits, stream = draw(stream)
                    if scheme == _ORDER:  # a Fisher-Yates shuffle, one draw at a time
                        slot, bits = choose(bits, waiting)
                        waiting -= one
                        site = uint64(cells[slot])
                        cells[slot] = cells[waiting]
                        slot = waiting
                    else:
                        slot, bits = choose(bits, count)
                        site = uint64(cells[slot])
                    direction, bits = choose(bits, uint64(len(sizes[0])))
                    bits >>= one
                    at = _row(sizes, shape[site], direction)
                    target = site + offsets[at]
                    here = uint64(state[site])
                    there = uint64(state[target])
                    limit = (
                        jump[_contacts(sizes, state, offsets, site, at)] if interacting else jump[0]
                    )
                    moves = uint64(bits < limit) & uint64(there & uint64(_CELL | _WALL) == 0)
                    if (moves * uint64(_RESERVOIR) & (here | there)) | uint64(bits >= die):
                        cells[slot] = site
                        dies = die <= bits < divide
                        if there == 0 and not dies:  # a daughter, or a cell out of a source
                            state[target] = _CELL
                            cells[count] = target
                            count += one
                        elif (moves or dies) and here == _CELL:  # into a sink, or dead
                            count -= one
                            state[site] = 0
                            cells[slot] = cells[count]
                    else:
                        state[site] = here ^ moves
                        state[target] = there ^ moves
                        cells[slot] = site + moves * (target - site)
                    made += 1
                    if scheme == _CLOCK:
                        wait, stream = exponential(stream)
                        due += wait / np.int64(count)
                    elif scheme == _INDEPENDENT:
                        due += 1.0 / np.int64(count)
                if until < 1.0:
                    break
                step = step + 1.0
                due = due - 1.0
                turns = count
                waiting = count
                if step >= next_check:
                    next_check = 2 * step
                    frozen = _frozen(tables, state, cells, np.int64(count))
                if shared[STOP]:
                    return
                shared[DONE] = replica + min(step / snapshot_steps[-1], 0.999)
            for k in range(len(free)):
                snapshots[replica, snapshot, k >> 3] |= state[free[k]] << (k & 7)
        attempts[replica] = made
        shared[DONE] = replica + 1
