"""The lattice as the automaton and the exact solver see it: sites, neighbours and a start.

A *free* site is one whose occupation changes; the others are reservoirs (sources and sinks) or
walls. The *start* is the initial state. Both solvers fill the free sites independently with its
density ρ, and so cannot use its correlations C. e_l is the lattice's l-th direction between
neighbours, and a *column* is the sites at one x. On a cylinder, a result is usually averaged over
each column.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hydro.errors import InputError
from hydro.lattice.fields import species_fields
from hydro.lattice.grid import FREE, Grid
from hydro.lattice.lattice import minus
from hydro.model.channels import Mechanism
from hydro.model.problem import Problem
from hydro.model.recording import check_result_size

#: A step between neighbours spans up to two columns. So a source two columns beyond the edge can
#: feed a free site, and its own neighbours lie two columns further.
_LEAST_MARGIN = 4
#: Correlations in a start that are smaller than this are not worth a warning.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class Domain:
    """The sites of a problem. The free ones are numbered in the grid's order.

    Attributes
    ----------
    grid : Grid
        The result's, in which one site may stand for a whole column.
    whole : Grid
        Every site.
    padded : Grid
        `whole`, with as much of what lies beyond it as an event can read.
    free, place : [free site]
        Its flat index in `padded`, and in `grid`.
    density : [free site, species]
        The start's ρ.
    ahead : [free site, l]
        The number of its neighbour along e_l, or −1 if that is not free.
    warnings : tuple of str
        What the start loses on the way here.
    """

    grid: Grid
    whole: Grid
    padded: Grid
    free: np.ndarray
    place: np.ndarray
    density: np.ndarray
    ahead: np.ndarray
    warnings: tuple[str, ...]

    @property
    def width(self) -> int:
        """How many lattice sites one site of the result stands for."""
        return self.whole.kind.size // self.grid.kind.size


def make_domain(problem: Problem) -> Domain:
    whole = problem.grid(reduced=False)
    grid = problem.grid()
    check_result_size(problem, grid)
    padded, _ = whole.padded(_margin(problem.model.mechanism, whole))
    free = np.flatnonzero(padded.kind == FREE)
    _check_periods(padded, free[0], problem.model.mechanism)

    number = np.full(padded.kind.size, -1, dtype=np.int32)
    number[free] = np.arange(len(free))
    bonds = padded.offset(problem.lattice.bonds)
    ahead = np.column_stack([number[padded.shifted(free, bond)] for bond in bonds])
    place = np.flatnonzero(whole.kind == FREE) // (whole.kind.size // grid.kind.size)
    start = problem.start.sample(grid, bonds=True)
    fields = species_fields(problem.lattice, grid.species)
    density = _as_probabilities(start[fields.densities].reshape(len(grid.species), -1).T[place])
    warnings = _dropped_correlations(start[fields.moments])
    return Domain(grid, whole, padded, free, place, density, ahead, warnings)


def _as_probabilities(density: np.ndarray) -> np.ndarray:
    """[site, species] without the small excess over [0, 1] that an earlier result may have."""
    density = np.clip(density, 0.0, 1.0)
    return density / np.maximum(density.sum(axis=1, keepdims=True), 1.0)


def _margin(mechanism: Mechanism, grid: Grid) -> int:
    """How far from a site that it changes an event can read, in columns or half rows; even.

    A channel is an event in one direction. It reads its own `sites`, and those in `strides`, on
    which its rate depends. Half rows are the unit along y, since odd columns may sit half a row
    higher. An even margin keeps those columns odd.
    """
    steps = {
        minus(read, changed)
        for channel in mechanism.channels
        for changed in channel.changes
        for read in (*channel.sites, *channel.strides)
    }
    reach = int(np.abs(grid.offset(list(steps))).max())
    return max(_LEAST_MARGIN, reach + reach % 2)


def _check_periods(padded: Grid, site: int, mechanism: Mechanism) -> None:
    """Refuse a periodic lattice so small that an event's row, or a site's neighbours, overlap."""
    neighbours = set(padded.neighbours(np.array([site]))[0]) - {site}
    if len(neighbours) < len(padded.lattice.contacts):
        raise InputError(
            f"With a circumference of {padded.circumference}, the neighbours of a site "
            f"coincide. Use at least {padded.steps[:, 1].max() + 1} sites around."
        )
    for channel in mechanism.channels:
        offsets = padded.offset(channel.sites)
        if len(set(padded.shifted(np.array([site]), offsets))) == len(offsets):
            continue
        # A row that leaves its column can meet itself only by passing the periodic ends.
        if offsets[:, 0].any():
            size = f"periodic ends and length = {padded.kind.shape[0]}"
        else:
            size = f"a circumference of {padded.circumference}"
        raise InputError(
            f"With {size}, an event's row of {len(offsets)} sites meets itself round the back. "
            "Use a larger one."
        )


def _dropped_correlations(C: np.ndarray) -> tuple[str, ...]:
    largest = np.abs(np.nan_to_num(C)).max()
    if largest <= _NEGLIGIBLE:
        return ()
    return (
        f"The start's correlations (|C| up to {largest:.2g}) are dropped: each site is filled "
        "independently, with the start's density. Run from the beginning to keep them.",
    )
