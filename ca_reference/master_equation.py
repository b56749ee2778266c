"""The exact solver: ρ and C from the probability p of every configuration of a few free sites.

A *free* site is neither a reservoir nor a wall, and η is its occupation, 0 or 1. ρ is ⟨η⟩, and C^l
is the covariance of η with that of the neighbour along the lattice's direction e_l. A `Domain`
numbers the free sites. Its `ahead` [site, l] is that neighbour's number, or −1, and its `place` is
each site's index on the result's grid. One site of that grid stands for `width` sites, such as a
ring of a cylinder.

`generator` builds the master equation dp/dt = Q p, and `propagation` solves it.
"""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np
import xarray as xr

from ca_reference.domain import Domain, make_domain
from ca_reference.generator import generator, product_state, site_states
from ca_reference.pairs import Pairs, find_pairs
from ca_reference.propagation import evolve
from hydro.errors import InputError, keeping_partial
from hydro.model.events import CELL
from hydro.model.pair_correlation import with_pair_correlation
from hydro.model.problem import Problem, require_problem
from hydro.model.recording import make_result
from hydro.validation import check_progress

MAX_FREE_SITES = 18


def _occupied(sites: int) -> np.ndarray:
    """η of one species, as [free site, configuration]."""
    return site_states(sites, 2) == CELL


def occupations(domain: Domain, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """⟨η⟩ of each free site, and ⟨η η′⟩ [site, l] with its free neighbour along e_l, or zero."""
    eta = _occupied(len(domain.free))
    pairs = np.zeros(domain.ahead.shape)
    for site, d in np.argwhere(domain.ahead >= 0):
        pairs[site, d] = p[eta[site] & eta[domain.ahead[site, d]]].sum()
    return np.array([p[occupied].sum() for occupied in eta]), pairs


def _fields(domain: Domain, p: np.ndarray) -> np.ndarray:
    """ρ and each C^l as [field, *grid], averaged over the sites that one of the grid stands for."""
    grid = domain.grid
    rho, pairs = occupations(domain, p)
    C = (pairs - rho[:, None] * rho[domain.ahead]) * (domain.ahead >= 0)
    sums = [np.bincount(domain.place, values, grid.kind.size) for values in (rho, *C.T)]
    fields = np.reshape(sums, (-1, *grid.kind.shape)) / domain.width
    fields[:1] += grid.fixed_densities
    return fields


def _pair_correlation(pairs: Pairs, p: np.ndarray, width: int) -> np.ndarray:
    """[distance, bin], with NaN where there is no pair.

    It is the mean covariance of the pairs at one distance, in a bin, which is a column or an
    annulus. `pairs.partner` [vector, site] is the other end of each pair, and `pairs.shell` numbers
    each vector's distance. A pair counts in the bins of both its ends. A bin then has `width` times
    `pairs.sizes` of them.
    """
    eta = _occupied(len(pairs.bins))
    phi = eta - (eta @ p)[:, None]
    covariance = (phi * p) @ phi.T
    vector, one = np.nonzero(pairs.partner >= 0)
    other = pairs.partner[vector, one]
    total = np.zeros(pairs.sizes.shape)
    for end in (one, other):
        np.add.at(total, (pairs.shell[vector], pairs.bins[end]), covariance[one, other])
    with np.errstate(invalid="ignore"):
        return total / (width * pairs.sizes)


def solve_exact(problem: Problem, *, progress: Callable[[float], None] | None = None) -> xr.Dataset:
    """ρ and C from the master equation, with no closure and no noise.

    This is the process that the automaton's `clock` scheme samples.

    Parameters
    ----------
    problem : hydro.Problem
        With at most 18 free sites. A steady state is the limit that the start tends to.
    progress : callable, optional
        Called with the fraction done.

    Returns
    -------
    xarray.Dataset
        `rho` and `C` at each time, as from the lattice equations; with a `pair_distance`, also
        `pair_correlation`.

    Raises
    ------
    hydro.InputError
        If there are too many free sites.
    hydro.SolverError
        If the steady state is not found.
    """
    require_problem(problem)
    check_progress(progress)
    began = time.perf_counter()
    domain = make_domain(problem)
    if len(domain.free) > MAX_FREE_SITES:
        raise InputError(
            f"The exact solver is limited to {MAX_FREE_SITES} free sites, and this geometry has "
            f"{len(domain.free):,}. Make it smaller (on a cylinder, set the circumference too), "
            "or use the automaton with scheme = clock."
        )
    pairs = find_pairs(problem, domain) if problem.pair_distance else None
    fields: list[np.ndarray] = []
    distant: list[np.ndarray] = []

    def result() -> xr.Dataset:
        statistics = {"states": 2 ** len(domain.free), "seconds": time.perf_counter() - began}
        # The stored problem must name an engine that a `Problem` accepts, and "exact" is none.
        wrapped = make_result(
            problem, "ca", domain.grid, np.array(fields), statistics, domain.warnings
        )
        if pairs:
            values = np.array(distant[: len(fields)])
            wrapped = with_pair_correlation(wrapped, problem, domain.grid, values)
        return wrapped.assign_attrs(engine="exact")

    Q = generator(domain, problem.model)
    start = product_state(domain.density)
    report = progress or (lambda _: None)
    with keeping_partial(lambda: result() if fields else None):
        for p in evolve(Q, start, problem.start.t, problem.output_times, report):
            if pairs:
                distant.append(_pair_correlation(pairs, p, domain.width))
            fields.append(_fields(domain, p))
    report(1.0)
    return result()
