"""The master equation itself, dp/dt = Q p, over every configuration of a few free sites.

Bit k of a configuration's number is the occupation of free site k.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from math import ceil, inf, log2
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ca_reference.domain import Domain, jump_table, make_domain
from ca_reference.pairs import Pairs, find_pairs
from hydro.errors import InputError, SolverError, keeping_partial
from hydro.lattice.grid import FREE, SINK, SOURCE, WALL
from hydro.model.pair_correlation import with_pair_correlation
from hydro.model.problem import Problem, require_problem
from hydro.model.recording import make_result
from hydro.model.rule import Rule
from hydro.validation import check_progress

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_FREE_SITES = 18
#: Up to this many configurations, a long interval is bridged by squaring a dense matrix.
_DENSE = 1024
#: One call of the sparse exponential covers this many mean lives of the briefest configuration.
_STRIDE = 200.0


def generator(domain: Domain, rule: Rule) -> csr_array:
    """Q[to, from]. Each column adds up to zero."""
    from scipy import sparse

    states = np.arange(2 ** len(domain.free), dtype=np.int32)
    kind = domain.padded.kind.ravel()
    bits = {site: 1 << k for k, site in enumerate(domain.free)}
    filled = {site: (states & bit > 0).view(np.int8) for site, bit in bits.items()}

    def occupation(site: int) -> np.ndarray:
        return filled[site] if site in bits else np.full(len(states), kind[site] == SOURCE, np.int8)

    # The rate at which these bits change, in each state.
    flips = {bit: rule.death * occupation(site) for site, bit in bits.items()}
    jumps = jump_table(rule.lattice)
    kept = rule.lattice.table_shape[0] - 1
    sites = np.concatenate([domain.free, domain.sources])
    for site, around in zip(sites, domain.padded.neighbours(sites), strict=True):
        for target, *others in around[jumps]:
            if kind[target] in (SOURCE, WALL) or (kind[site], kind[target]) == (SOURCE, SINK):
                continue
            possible = occupation(site) * (1 - occupation(target)) / len(jumps)
            m = sum(map(occupation, others[:kept]))
            n = sum(map(occupation, others[kept:]))
            jump = bits.get(site, 0) | bits.get(target, 0)
            flips[jump] = flips.get(jump, 0.0) + possible * rule.rates[m, n]
            if kind[target] == FREE:
                flips[bits[target]] = flips.get(bits[target], 0.0) + possible * rule.proliferation
    flips[0] = -sum(flips.values(), np.zeros(len(states)))
    origins = {flip: states[rates != 0] for flip, rates in flips.items()}
    values = np.concatenate([flips[flip][origin] for flip, origin in origins.items()])
    rows = np.concatenate([origin ^ flip for flip, origin in origins.items()])
    columns = np.concatenate(list(origins.values()))
    return sparse.csr_array((values, (rows, columns)), shape=(len(states), len(states)))


def product_state(density: np.ndarray) -> np.ndarray:
    """The probability of each configuration when the sites are independent."""
    p = np.ones(1)
    for rho in density:
        p = np.concatenate([(1 - rho) * p, rho * p])
    return p


def occupations(domain: Domain, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """⟨η⟩ of each free site, and ⟨η η′⟩ [site, l] with its free neighbour along e_l, or zero."""
    filled = [np.arange(len(p)) >> k & 1 == 1 for k in range(len(domain.free))]
    pairs = np.zeros(domain.ahead.shape)
    for k, d in np.argwhere(domain.ahead >= 0):
        pairs[k, d] = p[filled[k] & filled[domain.ahead[k, d]]].sum()
    return np.array([p[one].sum() for one in filled]), pairs


def _fields(domain: Domain, p: np.ndarray) -> np.ndarray:
    rho, pairs = occupations(domain, p)
    C = (pairs - rho[:, None] * rho[domain.ahead]) * (domain.ahead >= 0)
    kind = domain.grid.kind
    fields = np.array([np.bincount(domain.place, v, kind.size) for v in (rho, *C.T)]) / domain.width
    fields[0, kind.ravel() == SOURCE] = 1.0
    return fields.reshape(-1, *kind.shape)


def _pair_correlation(pairs: Pairs, p: np.ndarray, width: int) -> np.ndarray:
    """[distance, bin], with NaN where there is no pair."""
    filled = np.arange(len(p))[:, None] >> np.arange(len(pairs.bins)) & 1
    centred = filled - p @ filled
    covariance = centred.T * p @ centred
    total = np.zeros(pairs.sizes.shape)
    vector, one = np.nonzero(pairs.partner >= 0)
    other = pairs.partner[vector, one]
    for end in (one, other):
        np.add.at(total, (pairs.shell[vector], pairs.bins[end]), covariance[one, other])
    with np.errstate(invalid="ignore"):
        return total / (width * pairs.sizes)


def _by_squaring(Q: csr_array, p: np.ndarray, interval: float, fastest: float) -> np.ndarray:
    """exp(Q t) p. Every term is positive, so even very slow rates keep their precision."""
    squarings = ceil(log2(max(min(interval * fastest, 1e40), 1.0)))
    size = min(interval * fastest, 1e40) / 2.0**squarings
    term = identity = np.eye(len(p))
    step = identity + Q.toarray() / fastest
    total = identity
    for order in range(1, 20):
        term = term @ step * (size / order)
        total = total + term
    for _ in range(squarings):
        total /= total.sum(axis=0)
        total[total < 1e-150] = 0.0  # products must not underflow
        total, before = total @ total, total
        if np.allclose(total, before, rtol=1e-13, atol=1e-140):
            break
    return total / total.sum(axis=0) @ p


def _limit(Q: csr_array, p: np.ndarray, tick: Callable[[], None]) -> np.ndarray:
    """exp(Q t) p as t → ∞. Krylov corrections lie in Q's range, so they conserve what Q does."""
    from scipy.sparse.linalg import lgmres

    slowest = np.abs(Q.data).min()
    correction, _ = lgmres(
        Q,
        -(Q @ p),
        rtol=0.0,
        atol=1e-14 * np.abs(Q.data).max(),
        maxiter=200,
        callback=lambda _: tick(),
    )
    p = p + correction
    if not (np.abs(Q @ p).sum() < 1e-7 * slowest and p.min() > -1e-9):
        raise SolverError(
            "The master equation's steady state was not found: the rule's rates differ too "
            f"widely. Give times instead, or use at most {log2(_DENSE):.0f} free sites."
        )
    return p


def _evolve(
    Q: csr_array, p: np.ndarray, problem: Problem, progress: Callable[[float], None]
) -> Iterator[np.ndarray]:
    from scipy.sparse.linalg import expm_multiply

    now = problem.start.t
    fastest = float(-Q.diagonal().min())
    for t in problem.output_times:
        if not fastest:
            now = t
        elif len(p) <= _DENSE and (t - now) * fastest > 10 * _STRIDE:
            p = _by_squaring(Q, p, t - now, fastest)
            now = t
        elif t == inf:
            p = _limit(Q, p, lambda: progress(0.0))
            now = t
        while now < t:
            stride = min(t - now, _STRIDE / fastest)
            before = p
            p = expm_multiply(Q * stride, p)
            p = p / p.sum()
            now = t if stride == t - now else now + stride
            # exp(Q t) is a contraction, so p can never again change faster than it has just now.
            change = np.abs(p - before).sum()
            at_rest = change < 1e-14 and np.abs(Q.data).min() * stride > 1e-5
            if at_rest or change * (t - now) < 1e-13 * stride:
                now = t
            progress((now - problem.start.t) / (problem.times[-1] - problem.start.t))
        yield p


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
        wrapped = make_result(
            problem, "ca", domain.grid, np.array(fields), statistics, domain.warnings
        )
        if pairs:
            values = np.array(distant[: len(fields)])
            wrapped = with_pair_correlation(wrapped, problem, domain.grid, values)
        return wrapped.assign_attrs(engine="exact")

    Q = generator(domain, problem.rule)
    start = product_state(domain.density)
    with keeping_partial(lambda: result() if fields else None):
        for p in _evolve(Q, start, problem, progress or (lambda _: None)):
            if pairs:
                distant.append(_pair_correlation(pairs, p, domain.width))
            fields.append(_fields(domain, p))
    if progress:
        progress(1.0)
    return result()
