"""The automaton's steady state: how long to wait for it, and whether it was reached."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from math import ceil, comb, log2

import numpy as np

from ca_reference.domain import Domain
from ca_reference.kernel import Tables, attempt_rate
from ca_reference.runner import run_in_order
from hydro.errors import InputError
from hydro.lattice.grid import WALL
from hydro.model.problem import Problem

#: Snapshots of each replica, evenly spread from the burn-in to one and a half times that.
SAMPLES = 16
MAX_FREE_SITES = 200_000
#: The first burn-in, in relaxation times, and how often the pilot may double it.
_RELAXATIONS, _DOUBLINGS = 8, 6
#: The pilot's replicas are numbered beyond those of any ensemble.
_PILOT = range(2**40, 2**40 + 32)
#: The slowest event is given this many of its mean waiting times.
_WAITS = 10
#: A change of more standard errors than this is a drift.
_PILOT_DRIFT, _FINAL_DRIFT = 3.5, 4.5


def window(burn_in: float) -> np.ndarray:
    """The steps at which a steady state is sampled."""
    return burn_in + ceil(burn_in / 2 / SAMPLES) * np.arange(1.0, SAMPLES + 1)


def relaxation_time(domain: Domain) -> float:
    """The time in which plain exclusion's slowest mode falls by e, by inverse iteration."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components
    from scipy.sparse.linalg import cg, splu

    sites = len(domain.free)
    jumps = domain.grid.lattice.jump_directions
    one, direction = np.nonzero((domain.ahead >= 0) & np.isin(range(domain.ahead.shape[1]), jumps))
    half = sparse.coo_array(
        (np.ones(len(one)), (one, domain.ahead[one, direction])), (sites, sites)
    )
    links = (half + half.T).tocsr()
    exits = (
        domain.padded.kind.ravel()[domain.padded.neighbours(domain.free)[:, jumps]] != WALL
    ).sum(axis=1)
    _, region = connected_components(links)
    closed = np.bincount(region, exits - links.sum(axis=1)) == 0
    matrix = (sparse.diags_array(exits + 1e-12) - links).tocsc() / len(jumps)
    # In three dimensions the factors would not fit.
    flat = domain.grid.kind.ndim == 2
    solve = splu(matrix).solve if flat else lambda b: cg(matrix, b, rtol=1e-4)[0]

    def decaying(mode: np.ndarray) -> np.ndarray:  # a closed region keeps its mass
        return mode - (closed * np.bincount(region, mode) / np.bincount(region))[region]

    mode = decaying(np.random.default_rng(0).random(sites))
    growth = 0.0
    for _ in range(20):
        if not mode.any():
            return 0.0
        mode = decaying(solve(mode / np.linalg.norm(mode)))
        growth = float(np.linalg.norm(mode))
    return growth


def changes(domain: Domain, snapshots: np.ndarray) -> np.ndarray:
    """[replica, observable]: the later half of the snapshots less the earlier, from −1 to 1.

    The observables are the cells, the cells weighted by each coordinate and by its square, and the
    occupied bonds.
    """
    sites = len(domain.free)
    half = snapshots.shape[1] // 2
    one, direction = np.nonzero(domain.ahead >= 0)
    cells = np.zeros((len(snapshots), sites), np.int64)
    bonds = np.zeros(len(snapshots), np.int64)
    for sample in range(2 * half):
        bits = np.unpackbits(snapshots[:, sample], axis=1, count=sites, bitorder="little")
        filled = bits.view(np.int8) * np.int8(1 if sample >= half else -1)
        cells += filled
        bonds += (filled[:, one] & filled[:, domain.ahead[one, direction]]).sum(axis=1)
    index = np.unravel_index(domain.free, domain.padded.kind.shape)
    centred = [2 * k - k.min() - k.max() for k in index]
    weights = np.stack([np.ones(sites, int), *(k**power for k in centred for power in (1, 2))], 1)
    totals = np.column_stack([cells @ weights, bonds])
    return totals / (half * np.maximum(1, [*np.abs(weights).sum(axis=0), len(one)]))


def _drifts(total: np.ndarray, squares: np.ndarray, count: int, limit: float) -> bool:
    variance = np.maximum(squares - total**2 / count, 0.0) / (count - 1)
    return bool((np.abs(total) > limit * np.sqrt(variance * count) + 1e-9 * count).any())


def _slowest_rate(problem: Problem) -> float:
    rates = np.append(problem.rule.rates, [problem.rule.proliferation, problem.rule.death])
    return float(rates[rates > 0].min(initial=1.0))


def find_burn_in(
    problem: Problem,
    domain: Domain,
    tables: Tables,
    seed: int,
    threads: int,
    progress: Callable[[float], None],
) -> tuple[float, bool]:
    """The steps to wait, doubled until a pilot ensemble stops drifting; and whether it did."""
    if len(domain.free) > MAX_FREE_SITES:
        raise InputError(
            f"The automaton's steady state is limited to {MAX_FREE_SITES:,} free sites, and this "
            f"geometry has {len(domain.free):,}. Make it smaller, or use the ode or pde engine."
        )
    m, n = (np.array([comb(size - 1, k) for k in range(size)]) for size in problem.rule.rates.shape)
    half_full = float(m @ problem.rule.rates @ n) / (m.sum() * n.sum())
    typical = max(half_full + problem.rule.proliferation, 1e-3 * _slowest_rate(problem))
    duration = _RELAXATIONS * max(relaxation_time(domain), 1.0) / typical
    duration = max(
        duration,
        min(_WAITS * len(problem.lattice.jumps) / _slowest_rate(problem), max(duration, 1e4)),
    )
    steps = min(duration * attempt_rate(problem.rule, problem.scheme), 2.0**50)
    burn_in = float(ceil(2 ** (ceil(4 * log2(steps) - 1e-6) / 4)))  # alike on every machine
    for _ in range(_DOUBLINGS + 1):
        early = np.floor(np.linspace(burn_in / 2, burn_in * 3 / 4, SAMPLES))
        snapshot_steps = np.concatenate([early, window(burn_in)])
        pilot = run_in_order(
            tables, problem.scheme, seed, _PILOT, snapshot_steps, threads, progress
        )
        with closing(pilot):
            change = np.concatenate([changes(domain, snapshots) for snapshots, _ in pilot])
        if not _drifts(change.sum(axis=0), (change**2).sum(axis=0), len(change), _PILOT_DRIFT):
            return burn_in, True
        burn_in *= 2
    return burn_in / 2, False


def steady_warnings(
    problem: Problem, waited: float, settled: bool, drift: np.ndarray, replicas: int
) -> list[str]:
    """`drift` holds the ensemble's sums of `changes` and of their squares."""
    remedy = "Give times instead, and follow the approach."
    if not settled or (replicas >= len(_PILOT) and _drifts(*drift, replicas, _FINAL_DRIFT)):  # type: ignore[call-arg]
        return [
            f"The automaton was still drifting at t = {waited:g}, so it is not steady. {remedy}"
        ]
    if waited * (slowest := _slowest_rate(problem)) < 0.99 * _WAITS * len(problem.lattice.jumps):
        return [
            f"The rule's slowest rate, {slowest:.2g}, has hardly acted by t = {waited:g}, where "
            f"the automaton was sampled, so the state may only look steady. {remedy}"
        ]
    return []
