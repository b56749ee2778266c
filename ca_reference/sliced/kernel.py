"""The loop in time for the replicas of one word.

A *word* has one bit for each replica, and the *state* has one for each site and species. *Attempts*
come at random times and at random places, which are the same for all replicas. So their number in a
span of time is Poisson's, and each picks a place. They are prepared in batches, which the rule's
machine code then makes. `ca_reference.sliced.memory` describes its arrays.

Whether an attempt succeeds depends on a random number u of the replica's own, through *masks*,
whose bit j says whether u_j is below a threshold. Attempt k of a batch reads a word of each mask
from byte k on, so replica r gets u_(8k + r). A replica thus never meets the same number twice, and
it is exactly the process of the master equation. Yet an attempt takes only 8 new numbers, and not
256. Other replicas do meet that number, but in other attempts, and so at unrelated places.

For that to hold, no choice within a batch may depend on the state, which has seen numbers that some
replica has yet to meet. Each batch has new masks, so choices between batches are free.
"""

from __future__ import annotations

from math import inf
from typing import Any, NamedTuple

import numpy as np
from numba import njit, uint64

from ca_reference.random_stream import choose
from ca_reference.runner import DONE, STOP
from ca_reference.sliced.counting import Counting, Counts, cells_in, count
from ca_reference.sliced.machine_code import run
from ca_reference.sliced.memory import (
    ADDRESS_BITS,
    BATCH,
    ENTRY_BYTES,
    LIMB_BYTES,
    SUPPLY_STEP,
    Memory,
    limbs_to_draw,
)
from ca_reference.sliced.random_bits import draw_limb, fill, fill_masks
from ca_reference.sliced.window import Window
from ca_reference.terms import ALL_CELLS
from hydro.cache.kernels import kernel

#: A word is first tested for being frozen when each place has been tried so often. The time to the
#: next test then doubles.
_FIRST_TEST = 64.0


class Process(NamedTuple):
    """What is the same for every word of an ensemble."""

    #: The address of the machine code, and how often it tries each place in a unit of time.
    code: np.uint64
    rate: float
    memory: Memory
    window: Window
    #: The lowest u at which each event may happen. If none does at any of these, none ever will.
    floors: np.ndarray
    #: [free site, species]: the start's densities, as `species_thresholds`.
    start: np.ndarray


class _Work(NamedTuple):
    """One word's arrays."""

    #: [species, limb], and [mask, limb].
    state: np.ndarray
    masks: np.ndarray
    #: The attempts of a batch.
    attempts: np.ndarray
    #: The ensemble's lines, and then room for a line for each attempt of a batch.
    lines: np.ndarray
    #: The generator's streams.
    streams: np.ndarray


@kernel
def run_word(
    process: Process,
    counting: Counting,
    generator: np.random.Generator,
    streams: np.ndarray,
    in_use: np.ndarray,
    times: np.ndarray,
    counts: Counts,
    shared: np.ndarray,
) -> int:
    """Run the replicas whose bits are `in_use`, and fill in their `counts` at each of the `times`.

    Returns the number of attempts. Another thread may set `shared[STOP]`, and read in
    `shared[DONE]` how many words are done, which grows by one here.
    """
    memory = process.memory
    window = process.window
    work = _new_work(memory, process.start.shape[1], streams)
    _draw_start(process, counting.free, in_use, work, shared)
    done_before = shared[DONE]
    made = 0
    now = 0.0
    front = np.int64(0)  # a plain 0 would make numba compile `_front` twice
    frozen = len(memory.attempts) == 0
    next_test = inf if frozen else _FIRST_TEST / process.rate
    for sample in range(len(times)):
        while now < times[sample] and not frozen:
            until = min(times[sample], next_test)
            places = window.place_counts[front]
            is_growing = places < len(memory.attempts)
            if is_growing:
                until = min(until, now + window.interval)
            total = generator.poisson(process.rate * places * (until - now))
            for first in range(0, total, BATCH):
                _make_batch(process, work, places, min(BATCH, total - first))
                if shared[STOP]:
                    return made
                reached = now + (until - now) * first / total
                shared[DONE] = done_before + min(reached / times[-1], 0.999)
            made += total
            now = until
            if is_growing:
                front = _front(window, work.state, in_use, front)
            if now >= next_test:
                next_test = 2 * now
                frozen = _is_frozen(process, work, in_use)
        count(counting, work.state, in_use, counts, sample)
    shared[DONE] = done_before + 1
    return made


@njit(inline="always")
def _new_work(memory: Memory, species_count: int, streams: np.ndarray) -> _Work:
    state = np.zeros((species_count, memory.plane_limbs), np.uint64)
    for species, site in memory.fixed_cells:
        for limb in range(memory.limbs):
            state[species, site * memory.limbs + limb] = ~uint64(0)
    masks = np.zeros((len(memory.thresholds), memory.mask_limbs), np.uint64)
    room = BATCH if len(memory.supplies) else 0
    lines = np.empty((len(memory.lines) + room, memory.lines.shape[1]), np.int32)
    for line in range(len(memory.lines)):
        _copy(memory.lines[line], lines[line])
    return _Work(state, masks, np.empty(BATCH, np.uint64), lines, streams)


@njit(inline="always")
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """`target[: len(source)] = source`, which takes numba seconds to compile."""
    for k in range(len(source)):
        target[k] = source[k]


@kernel
def _draw_start(
    process: Process, free: np.ndarray, in_use: np.ndarray, work: _Work, shared: np.ndarray
) -> None:
    """Fill each free site of each replica independently."""
    state = work.state
    below = np.empty(len(state), np.uint64)
    tied = np.empty(len(state), np.uint64)
    for k in range(len(free)):
        if shared[STOP]:  # a large lattice takes seconds
            return
        if process.start[k, -1] == 0:
            continue
        for limb in range(len(in_use)):
            draw_limb(work.streams, process.start[k], below, tied)
            for species in range(len(state)):
                cells = _of_species(below, species) & in_use[limb]
                state[species, free[k] * len(in_use) + limb] = cells


@njit(inline="always")
def _of_species(below: np.ndarray, species: int) -> Any:
    """The bits whose random number is below this species' threshold, and not the one before."""
    return below[species] & ~below[species - 1] if species else below[0]


@kernel
def _make_batch(process: Process, work: _Work, places: int, size: int) -> None:
    """Make so many attempts, each at a random one of the first `places`."""
    memory = process.memory
    attempts = work.attempts
    fill(work.streams, attempts, size)
    for k in range(size):
        attempts[k] = memory.attempts[choose(attempts[k], uint64(places))[0]]
    if len(memory.supplies):
        _draw_reservoirs(memory, work, size)
    fill_masks(work.streams, memory.thresholds, work.masks, limbs_to_draw(size, memory.limbs))
    _run(process, work, size)


@njit(inline="always")
def _run(process: Process, work: _Work, size: int) -> None:
    plane = process.memory.plane_limbs * LIMB_BYTES
    cases = process.memory.cases
    run(process.code, (work.attempts, size, work.lines, cases, work.state, plane, work.masks))


@njit(inline="always")
def _addresses(attempt: Any) -> tuple[Any, Any]:
    """The addresses of an attempt's first site and of its line."""
    both = np.int64(attempt)
    return both & (2**ADDRESS_BITS - 1), both >> ADDRESS_BITS


@kernel
def _draw_reservoirs(memory: Memory, work: _Work, size: int) -> None:
    """Let each attempt that reads a reservoir of random sites find new ones in its supply."""
    lines = work.lines
    line_bytes = lines.shape[1] * ENTRY_BYTES
    used = np.zeros(len(memory.supplies), np.int64)
    own = len(memory.lines)
    for k in range(size):
        first_site, line_address = _addresses(work.attempts[k])
        if line_address < memory.first_drawing_line:
            continue
        _copy(lines[line_address // line_bytes], lines[own])
        for entry in range(memory.read_count):
            for supply in range(len(used)):
                if first_site + lines[own, entry] == memory.supplies[supply]:
                    lines[own, entry] += used[supply]
                    used[supply] += SUPPLY_STEP
        work.attempts[k] = own * line_bytes << ADDRESS_BITS | first_site
        own += 1

    for supply in range(len(used)):
        if used[supply] == 0:
            continue
        limbs = limbs_to_draw(used[supply], memory.limbs)
        below = np.zeros((len(work.state), limbs), np.uint64)
        fill_masks(work.streams, memory.supply_thresholds[supply], below, limbs)
        first = memory.supplies[supply] // LIMB_BYTES
        for species in range(len(below)):
            for limb in range(limbs):
                work.state[species, first + limb] = _of_species(below[:, limb], species)


@kernel
def _front(window: Window, state: np.ndarray, in_use: np.ndarray, front: int) -> int:
    """The largest distance at which there is a cell, if that lies beyond the earlier `front`."""
    limbs = len(in_use)
    for k in range(window.site_counts[front] - 1, -1, -1):
        if window.distances[k] <= front:
            break
        for limb in range(limbs):
            if cells_in(state, ALL_CELLS, window.sites[k] * limbs + limb) & in_use[limb]:
                return window.distances[k]
    return front


@kernel
def _is_frozen(process: Process, work: _Work, in_use: np.ndarray) -> bool:
    """Whether nothing can ever change again. Every attempt is tried, on a copy of the state."""
    memory = process.memory
    if len(memory.supplies):
        return False  # a reservoir's next draw may allow what this one does not
    masks = np.zeros(work.masks.shape, np.uint64)
    trial = _Work(work.state.copy(), masks, work.attempts, work.lines, work.streams)
    for u in process.floors:
        for mask in range(len(masks)):
            for limb in range(memory.limbs):
                masks[mask, limb] = in_use[limb] * uint64(u < memory.thresholds[mask])
        for attempt in memory.attempts:
            trial.attempts[0] = attempt
            _run(process, trial, 1)
            if _has_changed(memory, trial, work.state):
                return False
    return True


@njit(inline="always")
def _has_changed(memory: Memory, trial: _Work, state: np.ndarray) -> Any:
    """Whether the trial's first attempt has made a site that it reads differ from `state`."""
    first_site, line_address = _addresses(trial.attempts[0])
    line = trial.lines[line_address // (trial.lines.shape[1] * ENTRY_BYTES)]
    differences = uint64(0)
    for entry in range(memory.read_count):
        first_limb = (first_site + line[entry]) // LIMB_BYTES
        for species in range(len(state)):
            for limb in range(first_limb, first_limb + memory.limbs):
                differences |= state[species, limb] ^ trial.state[species, limb]
    return differences != 0
