"""The lattice as the automaton and the master equation see it: sites, neighbours and a start."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain

import numpy as np

from hydro.errors import InputError
from hydro.lattice.grid import FREE, SOURCE, Grid
from hydro.lattice.lattice import Lattice
from hydro.model.problem import Problem
from hydro.model.recording import check_result_size

#: A source two columns behind the edge can feed a free site, and has neighbours of its own.
_MARGIN = 4
#: Correlations in a start that are smaller than this are not worth a warning.
_NEGLIGIBLE = 1e-6


def jump_table(lattice: Lattice) -> np.ndarray:
    """For each jump, as numbers of contacts: its target, those that it keeps and those it loses."""
    rows = [[jump, *chain(*lattice.kept_and_lost(jump))] for jump in lattice.jumps]
    return np.array([[lattice.contacts.index(site) for site in row] for row in rows])


@dataclass(frozen=True, eq=False)
class Domain:
    """`whole` holds every site and `padded` adds what lies beyond; `grid` is the result's.

    `free` and `sources` are flat indices into `padded`; only sources that touch a free site are
    listed. `density` is the start's ρ and `place` the flat index in `grid`, for each free site.
    `ahead[site, l]` is the position in `free` of the neighbour along e_l, or −1.
    """

    grid: Grid
    whole: Grid
    padded: Grid
    free: np.ndarray
    sources: np.ndarray
    density: np.ndarray
    place: np.ndarray
    ahead: np.ndarray
    warnings: tuple[str, ...]

    @property
    def width(self) -> int:
        """How many lattice sites one site of the result stands for."""
        return self.whole.kind.size // self.grid.kind.size


def make_domain(problem: Problem) -> Domain:
    whole = problem.grid(reduced=False)
    grid = problem.grid()
    bonds = len(problem.lattice.bonds)
    check_result_size(problem, grid)
    padded, _ = whole.padded(_MARGIN)
    kind = padded.kind.ravel()
    free = np.flatnonzero(kind == FREE)
    if len(set(padded.neighbours(free[:1])[0]) - {free[0]}) < 2 * bonds:
        raise InputError(
            f"With a circumference of {min(whole.kind.shape[1:])}, the neighbours of a site "
            f"coincide. Use at least {grid.steps[:, 1].max() + 1} sites around."
        )
    number = np.full(kind.size, -1, dtype=np.int32)
    number[free] = np.arange(len(free))
    ahead = np.empty((len(free), bonds), dtype=np.int32)
    touched = np.zeros(kind.size, dtype=bool)
    for d, step in enumerate(padded.steps):
        beside = padded.shifted(free, step)
        touched[beside] = True
        if d < bonds:
            ahead[:, d] = number[beside]
    place = np.flatnonzero(whole.kind == FREE) // (whole.kind.size // grid.kind.size)
    start = problem.start.sample(grid, bonds=True)
    density = np.clip(start[0].ravel()[place], 0.0, 1.0)
    warnings = []
    if (largest := np.abs(np.nan_to_num(start[1:])).max()) > _NEGLIGIBLE:
        warnings.append(
            f"The start's correlations (|C| up to {largest:.2g}) are dropped: each site is filled "
            "independently, with the start's density. Run from the beginning to keep them."
        )
    sources = np.flatnonzero(touched & (kind == SOURCE))
    return Domain(grid, whole, padded, free, sources, density, place, ahead, tuple(warnings))
