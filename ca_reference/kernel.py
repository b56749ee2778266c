"""The automaton's inner loop.

A replica, which is one random run, is a byte for each site, and a list of the sites that hold a
cell. Time passes in steps, in each of which a cell makes one attempt on average: it picks a
direction, and then jumps, divides, dies or does nothing. The schemes differ in how the cells take
turns.

- `order`: each cell once in a step, in a random order.
- `independent`: a random cell each time, at even intervals.
- `clock`: a random cell each time, at exponential intervals. That is the master equation.

Only cells are visited, so empty space costs nothing. One 64-bit draw gives an attempt its cell,
its direction and its outcome. An ordinary jump is made without a branch, since the processor
cannot predict it. Indices are unsigned, which spares numba's test for negative ones.

The arrays come from `ca_reference.tables`. A site's byte holds the flags CELL, RESERVOIR and WALL.
A source is a reservoir with CELL, and a sink one without. The sources that touch a free site head
the list of cells, and make attempts like any other, but never empty. A *line* of `offsets` holds,
for one direction, the steps in flat index to the jump's target, to the neighbours that it keeps,
and to those that it loses. With m and n cells on those, the jump has the rate T[m][n].

An attempt's *outcome* is a uniform whole number below CERTAIN. It means a jump if it is below the
entry of `jump` for m and n, a death from `die` up to `divide`, and a division from there on. A jump
or a division fails if its target is a wall or holds a cell.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import njit
from numpy import uint64

from ca_reference.random_stream import choose, draw, exponential, fraction, new_stream
from ca_reference.runner import DONE, STOP
from ca_reference.tables import CELL, CERTAIN, MAX_TABLE, RESERVOIR, WALL, Sizes, Tables
from hydro.cache.kernels import kernel

SCHEMES = ("order", "independent", "clock")
_ORDER, _INDEPENDENT, _CLOCK = range(3)
#: `independent` makes its attempts this much early, so that round-off moves none to the next step.
_EARLY = 1e-9
#: The step at which a replica is first tested for being frozen. The interval then doubles.
_FIRST_TEST = 4.0


@njit(inline="always")
def _line(sizes: Sizes, first_line: Any, direction: Any) -> Any:
    """Where the offsets of a site's jump in this direction begin."""
    length = uint64(1 + len(sizes.kept) + len(sizes.lost))
    return length * (uint64(first_line) + uint64(direction))


@njit(inline="always")
def _entry(sizes: Sizes, state: np.ndarray, offsets: np.ndarray, site: Any, line: Any) -> Any:
    """The flat index of T[m][n], for the jump whose offsets begin at `line`."""
    m = uint64(0)
    for k in range(len(sizes.kept)):
        m += state[site + offsets[line + uint64(1 + k)]]
    n = uint64(0)
    for k in range(len(sizes.lost)):
        n += state[site + offsets[line + uint64(1 + len(sizes.kept) + k)]]
    # m and n are sums of whole bytes. The flags of walls and reservoirs are multiples of MAX_TABLE,
    # so the remainder drops them. A lattice whose T has more entries than that is refused
    # beforehand.
    return (uint64(len(sizes.lost) + 1) * m + n) % uint64(MAX_TABLE)


@kernel
def _frozen(tables: Tables, state: np.ndarray, cells: np.ndarray, count: Any) -> bool:
    """Whether nothing can ever change again."""
    for slot in range(count):
        site = uint64(cells[slot])
        if tables.die < tables.divide and state[site] == CELL:  # it can die
            return False
        for direction in range(len(tables.sizes.directions)):
            line = _line(tables.sizes, tables.first_line[site], direction)
            there = state[site + tables.offsets[line]]
            blocked = there & (CELL | WALL)
            between_reservoirs = there & state[site] & RESERVOIR
            if blocked or between_reservoirs:
                continue
            if tables.jump[_entry(tables.sizes, state, tables.offsets, site, line)] > 0:
                return False
            if tables.divide < uint64(CERTAIN) and there == 0:  # it can divide
                return False
    return True


@njit(inline="always")
def _fill(tables: Tables, state: np.ndarray, cells: np.ndarray, stream: Any) -> Any:
    """Draw a start. Returns the number of `cells`, the sources among them, and the stream."""
    count = uint64(len(tables.sources))
    for k in range(len(tables.sources)):
        cells[k] = tables.sources[k]
    for k in range(len(tables.free)):
        filled = tables.density[k] > 0
        if filled:
            bits, stream = draw(stream)
            filled = fraction(bits) < tables.density[k]
        state[tables.free[k]] = filled
        cells[count] = tables.free[k]
        count += uint64(filled)
    return count, stream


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
    """Run the replicas from `first` on, to each of the `snapshot_steps`, which need not be whole.

    Sets one bit a free site in the zeroed `snapshots[replica, snapshot]`. That draws no random
    number, so taking snapshots does not alter the path.

    `snapshots` is [replica, snapshot, byte], and `attempts` gets each replica's number of attempts.
    Another thread may set `shared[STOP]`, and read the progress in `shared[DONE]`.
    """
    empty, first_line, offsets, free, sources, _, jump, die, divide, sizes = tables
    one = uint64(1)
    interacting = jump.min() != jump.max()
    state = empty.copy()
    cells = np.empty(len(free) + len(sources), dtype=np.uint32)
    for replica in range(len(snapshots)):
        count, stream = _fill(tables, state, cells, new_stream(seed, first + replica))

        # Under `order`, this step began with `turns` cells, and cells[:waiting] have yet to move.
        # A snapshot amid a step rounds its share of the turns at random, by the `phase`.
        bits, stream = draw(stream)
        phase = fraction(bits)
        turns = count
        waiting = count
        # Under the other schemes, the next attempt is `due` so far into this step.
        wait, stream = exponential(stream)
        due = (wait if scheme == _CLOCK else 1.0 - _EARLY) / count

        step = 0.0
        next_test = _FIRST_TEST
        frozen = False
        made = 0
        for snapshot in range(len(snapshot_steps)):
            while not frozen:
                until = min(1.0, snapshot_steps[snapshot] - step)
                left_waiting = turns - min(turns, uint64(until * turns + phase))
                while (waiting > left_waiting) if scheme == _ORDER else (due <= until):
                    # Pick a cell, which is cells[slot] from here on, and a direction.
                    bits, stream = draw(stream)
                    # `choose` also returns the bits that it has not used up, for the next choice.
                    if scheme == _ORDER:  # a Fisher-Yates shuffle, one draw at a time
                        slot, bits = choose(bits, waiting)
                        waiting -= one
                        site = uint64(cells[slot])
                        cells[slot] = cells[waiting]
                        slot = waiting
                    else:
                        slot, bits = choose(bits, count)
                        site = uint64(cells[slot])
                    direction, bits = choose(bits, uint64(len(sizes.directions)))
                    outcome = bits >> one  # below CERTAIN
                    line = _line(sizes, first_line[site], direction)
                    target = site + offsets[line]
                    here = uint64(state[site])
                    there = uint64(state[target])

                    # `moves` is 1 or 0, so that it can serve in arithmetic in place of a branch.
                    if interacting:
                        limit = jump[_entry(sizes, state, offsets, site, line)]
                    else:
                        limit = jump[0]
                    has_room = there & uint64(CELL | WALL) == 0
                    moves = uint64(outcome < limit) & uint64(has_room)
                    crosses_reservoir = moves * uint64(RESERVOIR) & (here | there)
                    if crosses_reservoir | uint64(outcome >= die):  # the count may change
                        cells[slot] = site
                        dies = die <= outcome < divide
                        if there == 0 and not dies:  # a daughter, or a cell out of a source
                            state[target] = CELL
                            cells[count] = target
                            count += one
                        elif (moves or dies) and here == CELL:  # into a sink, or dead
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
                if until < 1.0:  # the snapshot falls within this step
                    break
                step += 1.0
                due -= 1.0
                turns = count
                waiting = count
                if step >= next_test:
                    next_test = 2 * step
                    frozen = _frozen(tables, state, cells, np.int64(count))
                if shared[STOP]:
                    return
                shared[DONE] = replica + min(step / snapshot_steps[-1], 0.999)
            for k in range(len(free)):  # eight sites to a byte, the first in its lowest bit
                snapshots[replica, snapshot, k >> 3] |= state[free[k]] << (k & 7)
        attempts[replica] = made
        shared[DONE] = replica + 1
