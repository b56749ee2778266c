"""The exact solver: ρ and C from the probability p of every configuration of a few free sites.

A *free* site is neither a reservoir nor a wall, and η is its occupation, 0 or 1. ρ is ⟨η⟩, and C^l
is the covariance of η with that of the neighbour along the lattice's direction e_l. A `Domain`
numbers the free sites. Its `ahead` [site, l] is that neighbour's number, or −1, and its `place` is
each site's index on the result's grid. One site of that grid stands for `width` sites, such as a
ring of a cylinder. With several species each has its own η, and the pair correlation is that of all
cells together.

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
from hydro.lattice.grid import FREE
from hydro.model.events import EMPTY
from hydro.model.pair_correlation import with_pair_correlation
from hydro.model.problem import Problem, require_problem
from hydro.model.recording import make_result
from hydro.validation import check_progress

#: 18 free sites with one species, which take seconds to minutes, and up to 1 GB.
MAX_CONFIGURATIONS = 2**18


def _marginal(domain: Domain, p: np.ndarray, *sites: int) -> np.ndarray:
    """The joint probability of the states of these distinct free sites, with an axis for each."""
    count = len(domain.free)
    states = len(domain.grid.species) + 1
    # Site k is the k-th digit of a configuration's number, and so the k-th axis from the end.
    axes = [count - 1 - site for site in sites]
    in_front = np.moveaxis(p.reshape([states] * count), axes, range(len(sites)))
    return in_front.reshape(*[states] * len(sites), -1).sum(axis=-1)


def occupations(domain: Domain, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """⟨η_a⟩ [site, a], and ⟨η_a η′_b⟩ [site, a, b, l] with the free neighbour along e_l, or 0."""
    count, bonds = domain.ahead.shape
    species = len(domain.grid.species)
    rho = np.array([_marginal(domain, p, site)[1:] for site in range(count)])
    pairs = np.zeros((count, species, species, bonds))
    for site, d in np.argwhere(domain.ahead >= 0):
        pairs[site, :, :, d] = _marginal(domain, p, site, domain.ahead[site, d])[1:, 1:]
    return rho, pairs


def _fields(domain: Domain, p: np.ndarray) -> np.ndarray:
    """The `species_fields` [field, *grid], each a mean over the sites that a node stands for."""
    grid = domain.grid
    rho, pairs = occupations(domain, p)
    independent = np.einsum("sa,slb->sabl", rho, rho[domain.ahead])
    has_partner = (domain.ahead >= 0)[:, None, None, :]
    C = ((pairs - independent) * has_partner).reshape(len(rho), -1)
    sums = [np.bincount(domain.place, values, grid.kind.size) for values in (*rho.T, *C.T)]
    fields = np.reshape(sums, (-1, *grid.kind.shape)) / domain.width
    fields[: len(grid.species)] += grid.fixed_densities
    return fields


def _pair_correlation(domain: Domain, pairs: Pairs, p: np.ndarray) -> np.ndarray:
    """[distance, bin], with NaN where there is no pair.

    It is the mean covariance of the pairs at one distance, in a bin, which is a column or an
    annulus. `pairs.partner` [vector, site] is the other end of each pair, and `pairs.shell` numbers
    each vector's distance. A pair counts in the bins of both its ends. A bin then has
    `domain.width` times `pairs.sizes` of them.
    """
    eta = site_states(len(domain.free), len(domain.grid.species) + 1) != EMPTY
    phi = eta - (eta @ p)[:, None]
    covariance = (phi * p) @ phi.T
    vector, one = np.nonzero(pairs.partner >= 0)
    other = pairs.partner[vector, one]
    total = np.zeros(pairs.sizes.shape)
    for end in (one, other):
        np.add.at(total, (pairs.shell[vector], pairs.bins[end]), covariance[one, other])
    with np.errstate(invalid="ignore"):
        return total / (domain.width * pairs.sizes)


def most_free_sites(states: int) -> int:
    """How many free sites the solver takes, if each has so many `states`."""
    sites = 0
    while states ** (sites + 1) <= MAX_CONFIGURATIONS:
        sites += 1
    return sites


def _check_size(sites: int, states: int) -> None:
    """Refuse too many free `sites`, each of which has so many `states`."""
    most_sites = most_free_sites(states)
    if sites > most_sites:
        with_species = f" with {states - 1} species" if states > 2 else ""
        raise InputError(
            f"The exact solver is limited to {most_sites} free sites{with_species} "
            f"({MAX_CONFIGURATIONS:,} configurations), and this geometry has {sites:,}. Make it "
            "smaller (on a cylinder, set the circumference too), or use the automaton."
        )


def solve_exact(problem: Problem, *, progress: Callable[[float], None] | None = None) -> xr.Dataset:
    """ρ and C from the master equation, with no closure and no noise.

    This is the process that the automaton's `clock` scheme samples.

    Parameters
    ----------
    problem : hydro.Problem
        With at most 18 free sites for one species, 11 for two, 9 for three and 7 for four.
        A steady state is the limit that the start tends to.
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
    states = len(problem.species) + 1
    is_free = problem.grid(reduced=False).kind == FREE
    _check_size(int(is_free.sum()), states)
    domain = make_domain(problem)
    pairs = find_pairs(problem, domain) if problem.pair_distance else None
    fields: list[np.ndarray] = []
    distant: list[np.ndarray] = []

    def result() -> xr.Dataset:
        statistics = {"states": states ** len(domain.free), "seconds": time.perf_counter() - began}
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
                distant.append(_pair_correlation(domain, pairs, p))
            fields.append(_fields(domain, p))
    report(1.0)
    return result()
