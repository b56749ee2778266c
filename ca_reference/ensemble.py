"""From a problem to an ensemble of replicas, whole or in parts.

A *replica* is one random run of the cellular automaton. Its random numbers depend only on the seed
and on its own number. It advances in *steps*, in each of which a cell makes one attempt on average,
and leaves *snapshots* [snapshot, byte] with one bit for each free site, which is neither a
reservoir nor a wall.

Replicas are added in *blocks* of up to 64 to a `Tally` of integer sums, from which `finish` makes
the means and their errors. Integers add up alike in any order, so parts of an ensemble can run in
different processes and be merged. For a steady state, a small *pilot* ensemble first finds the
*burn-in*, the steps to wait, and each replica is sampled several times after that.
"""

from __future__ import annotations

import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from ca_reference.blocks import Blocks
from ca_reference.domain import Domain, make_domain
from ca_reference.moments import add_blocks
from ca_reference.pairs import Pairs, add_pairs, find_pairs
from ca_reference.runner import run_in_order
from ca_reference.steady import SAMPLES, changes, find_burn_in, window
from ca_reference.tables import attempt_rate, make_tables
from ca_reference.tally import Tally, empty_tally, finish
from hydro.errors import InputError, keeping_partial, warn
from hydro.io.netcdf import MAX_VALUES
from hydro.machine import thread_count
from hydro.model.problem import Problem, require_problem
from hydro.model.profiles import profile_bins
from hydro.validation import check_progress, checked

MAX_THREADS = 4096
#: A run that looks set to outlast this many seconds says so...
_LONG = 3600.0
#: ...once it has gone on for this many, and its pace is known.
_PATIENCE = 15.0
#: JSON readers hold whole numbers of so many bits exactly.
_SEED_BITS = 53
#: The relative round-off of a time that has been turned into steps.
_ROUND_OFF = 1e-13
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
    with keeping_partial(lambda: finish(problem, tally) if tally.finished else None):
        _fill(tally, problem, domain, range(problem.replicas), threads, progress)
        return finish(problem, tally)


def seeded(problem: Problem) -> Problem:
    """The problem with a seed: its own, or a new one."""
    return (
        problem if problem.seed is not None else replace(problem, seed=secrets.randbits(_SEED_BITS))
    )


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
    replicas = Blocks(problem.replicas).aligned(start, stop)
    _fill(tally, problem, domain, replicas, threads, progress)
    return tally


def _prepare(problem: Problem) -> tuple[Domain, Tally]:
    """Refuse a problem that is past a limit, and give its sites and an empty tally."""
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
    samples = domain.width * (SAMPLES if problem.steady else 1)
    # The largest sum is that of the product of the cells counted at the two ends of a pair, over
    # the replicas and a bin's pairs. Each count reaches `samples` if every site is full.
    largest_sum = samples**2 * problem.replicas * pairs
    if largest_sum > np.iinfo(np.int64).max:
        raise InputError(
            f"{problem.replicas:,} replicas of {domain.width:,} sites around are past the limit of "
            "the automaton's sums. Use fewer replicas or a smaller circumference."
        )
    return domain, empty_tally(problem, domain, problem.seed)


def _snapshot_steps(problem: Problem) -> np.ndarray:
    """The output times in steps. One that is a whole step but for rounding is made so."""
    ages = np.array(problem.times) - problem.start.t
    steps = ages * attempt_rate(problem.model, problem.scheme)
    whole = np.round(steps)
    return np.where(np.abs(steps - whole) <= _ROUND_OFF * steps, whole, steps)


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
        threads = thread_count()
    threads = checked("threads", threads, Annotated[int, Field(ge=1, le=MAX_THREADS)])
    began = time.perf_counter()
    tables = make_tables(domain, problem.model, problem.scheme)
    if problem.steady:
        # The pilot's length is not known in advance, so it counts for nothing of the whole.
        waiting = _watch(lambda _: progress(0.0) if progress else None)
        found = find_burn_in(problem, domain, tables, tally.seed, threads, waiting)
        tally.burn_in, tally.settled = found
    snapshot_steps = window(tally.burn_in) if problem.steady else _snapshot_steps(problem)
    # Each site's bin of the profile, which is its column or its annulus.
    bins = profile_bins(problem.geometry, domain.grid)[0].ravel()
    pairs = find_pairs(problem, domain) if tally.pairs else None
    run = run_in_order(
        tables, problem.scheme, tally.seed, replicas, snapshot_steps, threads, _watch(progress)
    )

    def batches() -> Iterator[np.ndarray]:
        for snapshots, attempts in run:
            tally.attempts += attempts
            yield snapshots

    with closing(run):
        for edges, snapshots in Blocks(problem.replicas).gathered(replicas.start, batches()):
            _add(tally, problem, domain, bins, pairs, edges, snapshots)
            tally.ranges = [range(replicas.start, int(edges[-1]))]
            tally.seconds = time.perf_counter() - began


def _add(
    tally: Tally,
    problem: Problem,
    domain: Domain,
    bins: np.ndarray,
    pairs: Pairs | None,
    edges: np.ndarray,
    snapshots: np.ndarray,
) -> None:
    """Add the blocks between the replica numbers `edges`; `snapshots` begins with the first."""
    for number in range(edges[0], min(edges[-1], problem.configurations)):
        # Of a steady state's many snapshots, only the last is kept.
        tally.kept[number] = snapshots[number - edges[0], -len(problem.output_times) :].copy()
    if problem.steady:
        # How much a few observables of each replica drift while it is sampled. Their sums and
        # squares, as whole multiples of `tally.unit`, tell later whether the state was steady.
        change = changes(domain, snapshots)
        in_fixed_point = np.rint(np.stack([change, change**2]) / tally.unit).astype(np.int64)
        tally.drift += in_fixed_point.sum(axis=1)
    if pairs:
        add_pairs(tally.pairs, snapshots, edges, pairs, tally.unit)
    bin_sizes = np.bincount(bins[bins >= 0])
    sites = domain.width, domain.place, domain.ahead
    add_blocks(tally.sums, snapshots, edges, *sites, bins, bin_sizes, tally.unit)
