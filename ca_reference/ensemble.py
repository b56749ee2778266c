"""From a problem to an ensemble of replicas, whole or in parts."""

from __future__ import annotations

import secrets
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Annotated

import numba
import numpy as np
import xarray as xr
from pydantic import Field

from ca_reference.domain import Domain, make_domain
from ca_reference.kernel import attempt_rate, make_tables
from ca_reference.moments import BLOCK, add_blocks
from ca_reference.pairs import add_pairs, find_pairs
from ca_reference.runner import run_in_order
from ca_reference.steady import SAMPLES, changes, find_burn_in, window
from ca_reference.tally import Tally, empty_tally, finish
from hydro.errors import InputError, keeping_partial, warn
from hydro.io.netcdf import MAX_VALUES
from hydro.model.problem import Problem, require_problem
from hydro.model.profiles import profile_bins
from hydro.validation import check_progress, checked

MAX_THREADS = 4096
#: After this many seconds, a run that looks set to outlast `_LONG` seconds says so.
_PATIENCE, _LONG = 15.0, 3600.0
#: Reports come several times a second. A longer silence is compilation, or a computer asleep.
_LONGEST_GAP = 0.5


def solve(
    problem: Problem, *, progress: Callable[[float], None] | None = None, threads: int | None = None
) -> xr.Dataset:
    """Simulate `problem.replicas` independent replicas, and average them.

    Parameters
    ----------
    problem : hydro.Problem
        What to simulate, with lengths in lattice steps and times in attempts. Its `replicas`,
        `seed`, `scheme` and `configurations` belong to the automaton.
    progress : callable, optional
        Called with the fraction done, from 0 to 1.
    threads : int, optional
        Every core by default. It does not change the numbers.

    Returns
    -------
    xarray.Dataset
        The density `rho` and the bond correlations `C`, with their standard errors `rho_err` and
        `C_err`; with a `pair_distance`, also `pair_correlation` and `pair_correlation_err`. The
        attribute `warnings` lists what should not be trusted.

    Raises
    ------
    InputError
        Before any work, if the problem is past a limit of the automaton.
    Interrupted
        After Ctrl-C. Its `partial` averages the replicas that were finished.

    Examples
    --------
    >>> import ca_reference, hydro
    >>> problem = hydro.Problem(hydro.gap(0.9), hydro.Cylinder(20), [10, 40], replicas=50, seed=1)
    >>> result = ca_reference.solve(problem)
    >>> result["rho"].dims, bool(result["rho_err"].max() < 0.05)
    (('t', 'x'), True)
    """
    require_problem(problem)
    check_progress(progress)
    problem = seeded(problem)
    domain, tally = _prepare(problem)
    with keeping_partial(lambda: finish(problem, tally) if tally.sums.size[0] else None):
        _fill(tally, problem, domain, range(problem.replicas), threads, progress)
        return finish(problem, tally)


def seeded(problem: Problem) -> Problem:
    """The problem with a seed: its own, or a new one that JSON readers hold exactly."""
    return problem if problem.seed is not None else replace(problem, seed=secrets.randbits(53))


def simulate(
    problem: Problem,
    start: int,
    stop: int,
    *,
    progress: Callable[[float], None] | None = None,
    threads: int | None = None,
) -> Tally:
    """Tally the replicas from `start` up to `stop` of a seeded problem, for `tally.merge`.

    Both ends move up to the next edge of a block of at most 64 replicas. So any ranges that tile
    the ensemble merge into exactly what `solve` gives, though a short range may be left empty.
    """
    if not 0 <= start <= stop <= problem.replicas:
        raise ValueError(f"Replicas {start} to {stop} are not among the {problem.replicas}.")
    domain, tally = _prepare(problem)
    blocks = _blocks(problem)
    ends = (
        -(-end * blocks // problem.replicas) * problem.replicas // blocks for end in (start, stop)
    )
    _fill(tally, problem, domain, range(*ends), threads, progress)
    return tally


def _blocks(problem: Problem) -> int:
    """Block k of n begins with replica k·replicas // n, so all are about equally large."""
    return -(-problem.replicas // BLOCK)


def _prepare(problem: Problem) -> tuple[Domain, Tally]:
    if problem.seed is None:
        raise ValueError("The parts of an ensemble need one seed. Pass seeded(problem).")
    if problem.configurations > problem.replicas:
        raise InputError(
            f"configurations = {problem.configurations} is more than the {problem.replicas} "
            "replicas. Keep fewer, or run more."
        )
    domain = make_domain(problem)
    sites = len(problem.output_times) * domain.whole.kind.size * max(1, problem.configurations)
    if sites > MAX_VALUES:
        raise InputError(
            f"The automaton would hold snapshots of {sites:,} sites, past the limit of "
            f"{MAX_VALUES:,}. Ask for fewer output times or configurations, or a smaller lattice."
        )
    pairs = int(find_pairs(problem, domain).sizes.max()) if problem.pair_distance else 1
    if (domain.width * (SAMPLES if problem.steady else 1)) ** 2 * problem.replicas * pairs >= 2**63:
        raise InputError(
            f"{problem.replicas:,} replicas of {domain.width:,} sites around are past the limit of "
            "the automaton's sums. Use fewer replicas or a smaller circumference."
        )
    return domain, empty_tally(problem, domain, problem.seed)


def _snapshot_steps(problem: Problem) -> np.ndarray:
    """The output times in steps. One that is a whole step but for rounding is made so."""
    steps = (np.array(problem.times) - problem.start.t) * attempt_rate(problem.rule, problem.scheme)
    return np.where(np.abs(steps - np.round(steps)) <= 1e-13 * steps, np.round(steps), steps)


def _watch(progress: Callable[[float], None] | None) -> Callable[[float], None]:
    """Pass the fraction done on, and warn once if the run will take hours."""
    last = time.monotonic()
    elapsed = 0.0
    warned = False

    def report(fraction: float) -> None:
        nonlocal last, elapsed, warned
        now = time.monotonic()
        if fraction > 0:  # until then, the automaton is being compiled
            elapsed += min(now - last, _LONGEST_GAP)
        last = now
        if not warned and elapsed > _PATIENCE and 0 < fraction < elapsed / _LONG:
            warned = True
            warn(
                f"At its present pace the automaton needs {elapsed / fraction / 3600:,.1f} hours. "
                "Its cost is replicas × cells × time. Ctrl-C keeps the finished replicas.",
                stacklevel=2,
            )
        if progress:
            progress(fraction)

    return report


def _fill(
    tally: Tally,
    problem: Problem,
    domain: Domain,
    replicas: range,
    threads: int | None,
    progress: Callable[[float], None] | None,
) -> None:
    """Add whole blocks of replicas to the tally as they finish."""
    if threads is None:
        threads = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    threads = checked("threads", threads, Annotated[int, Field(ge=1, le=MAX_THREADS)])
    began = time.perf_counter()
    tables = make_tables(domain, problem.rule, problem.scheme)
    if problem.steady:
        # The pilot's length is not known in advance, so it counts for nothing of the whole.
        waiting = _watch(lambda _: progress(0.0) if progress else None)
        found = find_burn_in(problem, domain, tables, tally.seed, threads, waiting)
        tally.burn_in, tally.settled = found
    snapshot_steps = window(tally.burn_in) if problem.steady else _snapshot_steps(problem)
    bins = profile_bins(problem.geometry, domain.grid)[0].ravel()
    layout = (domain.width, domain.place, domain.ahead, bins, np.bincount(bins[bins >= 0]))
    pairs = find_pairs(problem, domain) if tally.pairs else None
    total = problem.replicas
    blocks = _blocks(problem)
    block = -(-replicas.start * blocks // total)
    reached = replicas.start
    held = []
    run = run_in_order(
        tables, problem.scheme, tally.seed, replicas, snapshot_steps, threads, _watch(progress)
    )
    with closing(run):
        for snapshots, attempts in run:
            held.append(snapshots)
            reached = reached + len(snapshots)
            tally.attempts = tally.attempts + attempts
            edges = np.arange(block, ((reached + 1) * blocks - 1) // total + 1) * total // blocks
            if len(edges) == 1:
                continue
            ready, rest = np.split(np.concatenate(held), [edges[-1] - edges[0]])
            block = block + len(edges) - 1
            held = [rest.copy()]
            for number in range(edges[0], min(edges[-1], problem.configurations)):
                whole = ready[number - edges[0]]
                tally.kept[number] = whole[-len(problem.output_times) :].copy()
            if problem.steady:
                change = changes(domain, ready)
                fixed = np.rint(np.stack([change, change**2]) / tally.unit).astype(np.int64)
                tally.drift += fixed.sum(axis=1)
            if pairs:
                add_pairs(tally.pairs, ready, edges, pairs, tally.unit)
            add_blocks(tally.sums, ready, edges, *layout, tally.unit)
            tally.ranges = [range(replicas.start, int(edges[-1]))]
            tally.seconds = time.perf_counter() - began
