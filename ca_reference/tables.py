"""A problem as the arrays that the automaton's kernel reads, and which problems it can take.

The *kernel* is the compiled inner loop. It is written for the form of rule in Ascolani, Badoual and
Deroulers: division, death, and a jump at the rate T[m][n], where the cell keeps contact with m
neighbouring cells and loses it with n. Each reservoir must be full or empty. The kernel calls the
full ones sources and the empty ones sinks, whatever the geometry calls them. The other sites are
walls or *free*. Seeded runs of it must stay the same to the bit.

In an *attempt*, a cell picks a direction, and one random number decides what it does. So each rate
becomes a range of such numbers, whose probability is the rate over `attempt_rate`. The *scheme*
says how cells take turns; under "clock" they do so at exponential intervals.
"""

from __future__ import annotations

from math import prod
from typing import NamedTuple

import numpy as np

from ca_reference.domain import Domain
from hydro.errors import InputError
from hydro.lattice.grid import Grid, Reservoirs
from hydro.lattice.lattice import Lattice
from hydro.model.contact_rule import as_contact_rule, why_not_contact_rule
from hydro.model.model import Model

#: The flags in a site's byte. To count cells, the kernel adds up its contacts' bytes and keeps the
#: remainder by RESERVOIR, which drops the other two flags. So T may have no more entries than that.
CELL = 1
RESERVOIR = 32
WALL = 64
MAX_TABLE = RESERVOIR
#: In the order free, source, sink, wall; without the CELL of a full reservoir.
_BYTE_OF_KIND = np.array([0, RESERVOIR, RESERVOIR, WALL], dtype=np.uint8)
#: An attempt's outcome is decided by a uniform whole number below this.
CERTAIN = 2**63
#: The schemes whose attempts come at exponential intervals, as in the master equation.
CONTINUOUS_SCHEMES = ("clock", "sliced")
#: Below this rate nothing happens in any run, and the time between attempts would overflow.
_NO_RATE = 1e-100


class Sizes(NamedTuple):
    """Tuples whose lengths are the numbers named. numba then knows those, and unrolls its loops."""

    directions: tuple[int, ...]
    kept: tuple[int, ...]
    lost: tuple[int, ...]


class Tables(NamedTuple):
    """What the kernel reads. Sites are flat indices of `Domain.padded`, the grid with a margin."""

    #: [site]: its byte while no free site holds a cell.
    empty: np.ndarray
    #: [site]: its first line in `offsets`. The next lines belong to the next directions.
    first_line: np.ndarray
    #: [line, contact], flattened. A line belongs to one direction. It holds the steps, in flat
    #: index, to the jump's target, to the neighbours that it keeps and to those that it loses.
    offsets: np.ndarray
    free: np.ndarray
    #: The sources that touch a free site.
    sources: np.ndarray
    #: [free site]: the start's ρ.
    density: np.ndarray
    #: An attempt's number makes a jump if it is below `jump[m, n]`, which is flattened, a death
    #: from `die` up to `divide`, and a division from there on.
    jump: np.ndarray
    die: np.uint64
    divide: np.uint64
    sizes: Sizes


def why_not_in_kernel(model: Model, reservoirs: Reservoirs) -> str | None:
    """Why the kernel cannot simulate this; None if it can."""
    if reason := why_not_contact_rule(model):
        return f"the rule is not one of contacts kept and lost: {reason}"
    if (size := prod(model.lattice.table_shape)) > MAX_TABLE:
        return f"its table holds up to {MAX_TABLE} rates, and on this lattice a rule has {size}"
    if not np.isin(reservoirs.total_density, (0, 1)).all():
        return "a reservoir is neither full nor empty"
    return None


def attempt_rate(model: Model, scheme: str) -> float:
    """1/Δt: a cell's attempts in a unit of time. `clock` gives the same process at any rate.

    It is at least `fastest_rate`, the sum of the largest T and the rates of division and death, so
    that the probabilities of one attempt add up to no more than 1.
    """
    if scheme in CONTINUOUS_SCHEMES and model.fastest_rate > _NO_RATE:
        return model.fastest_rate
    return max(1.0, model.fastest_rate)


def make_tables(domain: Domain, model: Model, scheme: str) -> Tables:
    grid = domain.padded
    if reason := why_not_in_kernel(model, grid.reservoirs):
        raise InputError(f"The automaton cannot simulate this problem, because {reason}.")
    rates = as_contact_rule(model)
    rate = attempt_rate(model, scheme)
    divide = CERTAIN - int(rates.division / rate * CERTAIN)
    die = max(0, divide - int(rates.death / rate * CERTAIN))
    first_line, offsets = _offsets(grid)
    kept, lost = grid.lattice.kept_and_lost(grid.lattice.jumps[0])
    byte_of_kind = _BYTE_OF_KIND | (CELL * grid.reservoirs.holds_cells).astype(np.uint8)
    return Tables(
        empty=byte_of_kind[grid.kind.ravel()],
        first_line=first_line,
        offsets=offsets.ravel().view(np.uint64),  # a step back wraps round, as the sum then does
        free=domain.free.astype(np.uint32),
        sources=_touching_sources(domain).astype(np.uint32),
        density=domain.density[:, 0].copy(),
        jump=(rates.T.ravel() / rate * float(CERTAIN)).astype(np.uint64),
        die=np.uint64(die),
        divide=np.uint64(divide),
        sizes=Sizes((0,) * len(grid.lattice.jumps), (0,) * len(kept), (0,) * len(lost)),
    )


def _touching_sources(domain: Domain) -> np.ndarray:
    grid = domain.padded
    touched = np.zeros(grid.kind.size, dtype=bool)
    for step in grid.steps:
        touched[grid.shifted(domain.free, step)] = True
    return np.flatnonzero(touched & grid.reservoirs.holds_cells[grid.kind.ravel()])


def _contacts_by_jump(lattice: Lattice) -> np.ndarray:
    """For each jump, as numbers of contacts: its target, those that it keeps and those it loses."""
    rows = []
    for jump in lattice.jumps:
        kept, lost = lattice.kept_and_lost(jump)
        rows.append([lattice.contacts.index(site) for site in (jump, *kept, *lost)])
    return np.array(rows)


def _offsets(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """`Tables.first_line`, and the offsets as [sort of site, direction, contact].

    The steps to a site's neighbours depend only on its sort of column, and on whether its row, or
    layer, is the first, the last or neither. So a few sorts of site share all the lines.
    """
    column, *across = np.ix_(*map(range, grid.kind.shape))
    sort = _column_sorts(grid)[column]
    for index in across:
        edge = np.select([index == 0, index == index.max()], [1, 2]).astype(np.uint8)
        sort = 3 * sort + edge
    sort = sort.ravel()
    sorts, examples = np.unique(sort, return_index=True)
    contacts = _contacts_by_jump(grid.lattice)
    offsets = np.zeros((sorts[-1] + 1, *contacts.shape), dtype=np.int64)
    offsets[sorts] = (grid.neighbours(examples) - examples[:, None])[:, contacts]
    return len(contacts) * sort, offsets


def _column_sorts(grid: Grid) -> np.ndarray:
    """[column]: a small number, shared by the columns whose steps to their neighbours are equal.

    Staggered columns differ by their parity. A column so near an end that a step passes it is a
    sort of its own: its steps wrap round periodic ends, or else lie in the margin and are not used.
    That makes at most 6 sorts in two dimensions and 3 in three, so a site's first line fits a byte.
    """
    reach = int(grid.steps[:, 0].max())
    parities = 1 + grid.frame.stagger
    sorts = (np.arange(grid.kind.shape[0]) % parities).astype(np.uint8)
    near_ends = np.r_[:reach, -reach:0]
    sorts[near_ends] = parities + np.arange(len(near_ends))
    return sorts
