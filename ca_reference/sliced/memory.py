"""Where the compiled attempt finds its words. All addresses and offsets are in bytes.

A *word* has one bit for each replica, in 64-bit *limbs*. The *state* has a *plane* for each
species, which holds in turn:

- a word for each site of the grid, which says where that species is;
- an empty word that stands for all sites beyond the grid, and one to which new values of
  reservoirs are written, never to be read;
- for the sources and for the sinks, a *supply* of random bits, with the reservoir's densities.

An attempt is two numbers: the address of its first site, and that of its *line* in a table of
offsets. A line holds the offset from the first site of each site that is read, then of each that is
written, and last the address of a *case*. That lists where the mask of each threshold begins, a
mask being the random bits that say whether an event happens (`ca_reference.sliced.random_bits`).
Nearly all places share a few lines, so these stay in the processor's cache.

A reservoir that is neither full of one species nor empty is drawn afresh whenever it is read. Its
line points to the beginning of the supply. The kernel gives each attempt there a copy of that line,
which points to unused bits instead.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from numba.extending import register_jitable

from ca_reference.sliced.circuit import Wiring
from ca_reference.sliced.places import Places
from ca_reference.sliced.random_bits import STREAMS, species_thresholds
from hydro.lattice.grid import FREE, SINK, SOURCE, WALL, TooLarge

#: The most attempts that are prepared and made at once. Their masks should fit in the cache. Places
#: are drawn STREAMS at a time, and so are limbs. A batch needs 252 limbs of each mask, and gets
#: 256.
BATCH = 31 * STREAMS
LIMB_BYTES = 8
ENTRY_BYTES = 4
#: An attempt holds the address of its first site in so many low bits, and that of its line above.
ADDRESS_BITS = 32
#: The most bytes in a state, or in the lines, so that a signed entry holds any offset.
MAX_BYTES = 2_000_000_000
#: A read from a supply begins so many bytes after the last one. So replicas 32 lanes apart get the
#: same bits, in different reads. The masks step by only one byte, since every attempt reads those.
SUPPLY_STEP = 4


class Memory(NamedTuple):
    """The tables that all the runs of an ensemble share."""

    limbs: int
    #: The limbs in a plane, and in a mask.
    plane_limbs: int
    mask_limbs: int
    #: [place]: an attempt there.
    attempts: np.ndarray
    #: [line, entry], and the address from which on the lines read a supply.
    lines: np.ndarray
    first_drawing_line: int
    #: How many of a line's entries are sites that are read.
    read_count: int
    #: [case, the circuit's threshold]
    cases: np.ndarray
    #: [mask]: its threshold. They rise from 0.
    thresholds: np.ndarray
    #: [supply]: where it begins in a plane.
    supplies: np.ndarray
    #: [supply, species]: the reservoir's densities, as `species_thresholds`.
    supply_thresholds: np.ndarray
    #: [cell, 2]: the species and the site of each cell in a reservoir that is always full.
    fixed_cells: np.ndarray


def lay_out(places: Places, wiring: Wiring, limbs: int, order: np.ndarray) -> Memory:
    """The memory for words of so many limbs, with the places in this order."""
    grid = places.grid
    circuit = wiring.circuit
    word_bytes = limbs * LIMB_BYTES
    # The index −1, of a site beyond the grid, finds the wall that is appended.
    kind = np.append(grid.kind.ravel(), WALL)
    outside = grid.kind.size * word_bytes
    discarded = outside + word_bytes

    probabilities = grid.reservoirs.probabilities
    drawn = [k for k in (SOURCE, SINK) if probabilities[k].max() < 1 and (kind == k).any()]
    supply_limbs = limbs_to_draw(BATCH * circuit.read_count * SUPPLY_STEP, limbs)
    first_supply = discarded + word_bytes
    supplies = first_supply + np.arange(len(drawn)) * supply_limbs * LIMB_BYTES
    plane_limbs = first_supply // LIMB_BYTES + len(drawn) * supply_limbs
    _check_size("sites", len(grid.species) * plane_limbs * LIMB_BYTES)

    # The address at which each site is read, and at which it is written.
    read_at = np.arange(len(kind)) * word_bytes
    written_at = np.where(np.isin(kind, (FREE, WALL)), read_at, discarded)  # no wall changes
    for reservoir, supply in zip(drawn, supplies, strict=True):
        read_at[kind == reservoir] = supply

    first_site = places.first_site * word_bytes
    offsets = np.empty((circuit.read_count + circuit.written_count, len(first_site)), np.int32)
    draws = np.zeros(len(first_site), dtype=bool)
    for number, site in enumerate(wiring.sites):
        indices = places.indices(site)
        offsets[number] = read_at[indices] - first_site
        draws |= read_at[indices] >= first_supply
        if number < circuit.written_count:
            offsets[circuit.read_count + number] = written_at[indices] - first_site

    thresholds, mask_numbers = np.unique(np.append(wiring.thresholds, 0), return_inverse=True)
    mask_limbs = limbs_to_draw(BATCH, limbs)
    cases = mask_numbers[:-1].reshape(wiring.thresholds.shape) * mask_limbs * LIMB_BYTES
    case_addresses = places.case * wiring.thresholds.shape[1] * ENTRY_BYTES
    lines, line, plain_count = _distinct_lines([*offsets, case_addresses], draws)
    line_bytes = lines.shape[1] * ENTRY_BYTES
    _check_size("boundaries", lines.nbytes)
    attempts = (line * line_bytes << ADDRESS_BITS | first_site)[order]

    full = np.nonzero(probabilities[kind[:-1], 1:].T == 1)
    return Memory(
        limbs=limbs,
        plane_limbs=plane_limbs,
        mask_limbs=mask_limbs,
        attempts=attempts.astype(np.uint64),
        lines=lines,
        first_drawing_line=plain_count * line_bytes,
        read_count=circuit.read_count,
        cases=np.ascontiguousarray(cases, dtype=np.int32),
        thresholds=thresholds,
        supplies=supplies,
        supply_thresholds=species_thresholds(probabilities[drawn, 1:]),
        fixed_cells=np.column_stack(full).copy(order="C"),
    )


def _check_size(what: str, size: int) -> None:
    if size > MAX_BYTES:
        raise TooLarge(
            f"The automaton would need {size:,} bytes for the lattice's {what}, past the limit of "
            f"{MAX_BYTES:,}. Use a smaller lattice."
        )


@register_jitable
def limbs_to_draw(offset: int, limbs: int) -> int:
    """The limbs of random bits that are drawn, if a word of so many is read at up to this offset.

    They are a multiple of STREAMS. The kernel draws as many as this gives for its own offsets, so
    an array that is made for the largest offset has room.
    """
    needed = (offset + LIMB_BYTES - 1) // LIMB_BYTES + limbs
    return (needed + STREAMS - 1) // STREAMS * STREAMS


def _distinct_lines(
    entries: list[np.ndarray], draws: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """From each entry's value at each place: the distinct lines, and each place's line.

    The lines of places that `draws` marks come last. The number of the others is returned too.
    """
    line = draws.astype(np.int64)
    for values in entries:
        # Number the distinct combinations of the entries so far. Sorting would take far longer.
        line = pd.factorize(line * 2**32 + values.astype(np.uint32))[0]
    example = np.zeros(line.max(initial=-1) + 1, dtype=int)
    example[line] = np.arange(len(line))
    order = np.argsort(draws[example], kind="stable")
    lines = np.column_stack([values[example[order]] for values in entries]).astype(np.int32)
    return lines, np.argsort(order)[line], int((~draws[example]).sum())
