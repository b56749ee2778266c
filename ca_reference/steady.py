"""The automaton's steady state: how long to wait for it, and whether it was reached.

The first guess of the wait, the *burn-in*, is a few times the relaxation time of diffusion in the
geometry. A small *pilot* ensemble of replicas, which are independent random runs, then tests it. A
few sums over each replica's sites are compared before and after the burn-in, which is doubled while
any of them still drifts. The whole ensemble is sampled after that, and the same sums are compared
between the earlier and the later half of its samples.

Times are in attempts, the unit in which rates are given, or in the automaton's *steps*, of which
`attempt_rate` make one such unit. A *free* site is neither a reservoir nor a wall. `domain.ahead`
[free site, direction] is the number of its free neighbour, or −1. Where replicas run together in
words, a whole word stands for a replica here.
"""

from __future__ import annotations

from collections.abc import Callable
from math import ceil, log2

import numpy as np

from ca_reference.domain import Domain
from ca_reference.tables import attempt_rate
from hydro.errors import InputError
from hydro.lattice.grid import SINK, SOURCE, WALL
from hydro.model.contact_rule import why_not_contact_rule
from hydro.model.problem import Problem

#: Snapshots of each replica, evenly spread from the burn-in to one and a half times that.
SAMPLES = 16
MAX_FREE_SITES = 200_000
#: The first burn-in, in relaxation times.
_RELAXATIONS = 8
#: How often the pilot may double it.
_DOUBLINGS = 6
#: The pilot's replicas are numbered beyond those of any ensemble.
_PILOT = range(2**40, 2**40 + 32)
#: The slowest event is given this many of its mean waiting times in each direction...
_WAITS = 10
#: ...but no more than this many attempts, unless diffusion needs them.
_LONGEST_WAIT = 1e4
#: However rare the jumps of a half-full lattice, they count as this share of the slowest rate.
_LEAST_SHARE = 1e-3
#: Steps are counted in floats, which must hold them and their doublings exactly.
_MOST_STEPS = 2.0**50
#: A change of more standard errors than this is a drift: in the pilot, and in the whole ensemble.
_PILOT_DRIFT = 3.5
_FINAL_DRIFT = 4.5
#: A smaller mean change is round-off, even if every replica has it.
_NO_CHANGE = 1e-9
#: The inverse iteration's number of steps, and the shift that keeps its matrix regular.
_ITERATIONS = 20
_SHIFT = 1e-12


def window(burn_in: float) -> np.ndarray:
    """The steps at which a steady state is sampled."""
    return burn_in + ceil(burn_in / 2 / SAMPLES) * np.arange(1.0, SAMPLES + 1)


def relaxation_time(domain: Domain) -> float:
    """The time in which plain exclusion's slowest mode falls by e.

    Cells that only exclude each other have a density that obeys the diffusion equation. So this is
    the largest eigenvalue of the inverse Laplacian, found by inverse iteration. Reservoirs absorb a
    mode, and walls reflect it.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components
    from scipy.sparse.linalg import cg, splu

    sites = len(domain.free)
    jumps = domain.grid.lattice.jump_directions
    along_jump = np.isin(range(domain.ahead.shape[1]), jumps)
    one, direction = np.nonzero((domain.ahead >= 0) & along_jump)
    forward = sparse.coo_array(
        (np.ones(len(one)), (one, domain.ahead[one, direction])), (sites, sites)
    )
    links = (forward + forward.T).tocsr()
    targets = domain.padded.neighbours(domain.free)[:, jumps]
    open_jumps = (domain.padded.kind.ravel()[targets] != WALL).sum(axis=1)
    laplacian = (sparse.diags_array(open_jumps + _SHIFT) - links).tocsc() / len(jumps)
    _, region = connected_components(links)
    # A connected region of free sites is closed if no jump leads from it into a reservoir.
    is_closed = np.bincount(region, open_jumps - links.sum(axis=1)) == 0

    def iterative(b: np.ndarray) -> np.ndarray:
        return cg(laplacian, b, rtol=1e-4)[0]

    def decaying(mode: np.ndarray) -> np.ndarray:
        """Without its mean in each closed region, whose cells are conserved."""
        means = np.bincount(region, mode) / np.bincount(region)
        return mode - (is_closed * means)[region]

    # In three dimensions the factors would not fit.
    solve = splu(laplacian).solve if domain.grid.lattice.dimension < 3 else iterative
    mode = decaying(np.random.default_rng(0).random(sites))
    for _ in range(_ITERATIONS):
        if not mode.any():
            return 0.0
        mode = decaying(solve(mode / np.linalg.norm(mode)))
    return float(np.linalg.norm(mode))


def position_weights(sites: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """[site, weight] for these flat indices of a grid: 1, each coordinate, and its square.

    Sums of the cells with these weights are among the observables that are tested for drift.
    """
    weights = [np.ones(len(sites), int)]
    for index in np.unravel_index(sites, shape):
        from_middle = 2 * index - index.min() - index.max()
        weights += [from_middle, from_middle**2]
    return np.stack(weights, axis=1)


def _drifts(total: np.ndarray, squares: np.ndarray, replicas: int, errors: float) -> bool:
    """Whether a mean change exceeds so many standard errors, from its sum and that of squares."""
    variance = np.maximum(squares - total**2 / replicas, 0.0) / (replicas - 1)
    limit = errors * np.sqrt(variance * replicas) + _NO_CHANGE * replicas
    return bool((np.abs(total) > limit).any())


def _slowest_rate(problem: Problem) -> float:
    return min(1.0, problem.model.slowest_rate)


def _time_for_slowest(problem: Problem) -> float:
    """The time in which even the rule's slowest event has had its say.

    An event's rate is shared among the directions, so the wait for one of them is longer by their
    number.
    """
    return _WAITS * len(problem.lattice.jumps) / _slowest_rate(problem)


def _spreading_rate(problem: Problem) -> float:
    """A typical rate at which a cell, or a change of state, passes to a neighbouring site."""
    model = problem.model
    jump_rate = model.mean_jump_rate(density=0.5) / len(problem.species)
    rate = jump_rate + model.birth_rate
    if not rate and why_not_contact_rule(model):  # other events do the work, such as infection
        return _slowest_rate(problem)
    return max(rate, _LEAST_SHARE * _slowest_rate(problem))


def _first_burn_in(problem: Problem, domain: Domain) -> float:
    """In steps of the automaton."""
    model = problem.model
    by_diffusion = _RELAXATIONS * max(relaxation_time(domain), 1.0) / _spreading_rate(problem)
    duration = max(by_diffusion, min(_time_for_slowest(problem), _LONGEST_WAIT))
    steps = min(duration * attempt_rate(model, problem.scheme), _MOST_STEPS)
    # Rounded up to a quarter power of two, so that round-off cannot make two machines differ.
    quarter_powers = ceil(4 * log2(steps) - 1e-6)
    return float(ceil(2 ** (quarter_powers / 4)))


def find_burn_in(
    problem: Problem, domain: Domain, changes: Callable[[range, np.ndarray], np.ndarray]
) -> tuple[float, bool]:
    """The steps to wait, doubled until a pilot ensemble stops drifting; and whether it did.

    `changes` runs the replicas with some numbers, and samples them at some steps. It returns
    [replica, observable]: the later half of the samples less the earlier.
    """
    if len(domain.free) > MAX_FREE_SITES:
        raise InputError(
            f"The automaton's steady state is limited to {MAX_FREE_SITES:,} free sites, and this "
            f"geometry has {len(domain.free):,}. Make it smaller, or use the ode or pde engine."
        )
    burn_in = _first_burn_in(problem, domain)
    for _ in range(_DOUBLINGS + 1):
        early = np.floor(np.linspace(burn_in / 2, burn_in * 3 / 4, SAMPLES))
        change = changes(_PILOT, np.concatenate([early, window(burn_in)]))
        if not _drifts(change.sum(axis=0), (change**2).sum(axis=0), len(change), _PILOT_DRIFT):
            return burn_in, True
        burn_in *= 2
    return burn_in / 2, False


def extinction_warnings(problem: Problem, domain: Domain, has_cells: bool) -> list[str]:
    """Warn of a population that lives on by its own births, though it could die out for good."""
    model = problem.model
    grid = domain.whole
    is_fed = grid.reservoirs.holds_cells[grid.kind].any() or not model.empty_stays_empty
    loses_cells = model.death_rate > 0 or np.isin(grid.kind, (SOURCE, SINK)).any()
    if is_fed or not (has_cells and loses_cells and model.birth_rate > 0):
        return []
    return [
        "The state may be only quasi-stationary: cells are lost, and with no source a population "
        "that dies out never returns. That can take far longer than the automaton has waited. The "
        "exact solver's steady state is the one after it."
    ]


def steady_warnings(
    problem: Problem, waited: float, settled: bool, drift: np.ndarray, replicas: int
) -> list[str]:
    """`drift` holds the ensemble's sums of the observables' changes and of their squares."""
    remedy = "Give times instead, and follow the approach."
    total, squares = drift
    drifting = replicas >= len(_PILOT) and _drifts(total, squares, replicas, _FINAL_DRIFT)
    if drifting or not settled:
        return [
            f"The automaton was still drifting at t = {waited:g}, so it is not steady. {remedy}"
        ]
    if waited < 0.99 * _time_for_slowest(problem):  # a wait of just that long may be rounded down
        return [
            f"The rule's slowest rate, {_slowest_rate(problem):.2g}, has hardly acted by "
            f"t = {waited:g}, where the automaton was sampled, so the state may only look steady. "
            f"{remedy}"
        ]
    return []
