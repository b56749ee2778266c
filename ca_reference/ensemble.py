"""From a problem to an ensemble of replicas, whole or in parts.

A *replica* is one random run of the cellular automaton. There are two automata. One follows each
cell of a replica, for the paper's form of rule. The *sliced* one takes any rule, and runs many
replicas together as the bits, or *lanes*, of a *word*. Time is counted in *steps*, of which
`attempt_rate` make one unit. The random numbers depend only on the seed and on the number of the
replica or the word.

Replicas are added in *blocks* to a `Tally` of integer sums, from which `finish` makes the means and
their errors. Integers add up alike in any order, so parts of an ensemble can run in different
processes and be merged. For a steady state, a small *pilot* ensemble first finds the *burn-in*, the
steps to wait, and each replica is sampled several times after that.
"""

from __future__ import annotations

import secrets
import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Annotated, Protocol

import numpy as np
import xarray as xr
from pydantic import Field

from ca_reference.cell_automaton import CellAutomaton
from ca_reference.domain import Domain, make_domain
from ca_reference.pairs import Pairs, find_pairs
from ca_reference.steady import SAMPLES, find_burn_in, window
from ca_reference.tables import attempt_rate, why_not_in_kernel
from ca_reference.tally import Tally, empty_tally, finish
from hydro.errors import InputError, keeping_partial, warn
from hydro.io.netcdf import MAX_VALUES
from hydro.machine import thread_count
from hydro.model.problem import Problem, require_problem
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


class Automaton(Protocol):
    """What runs a problem's replicas. `progress` gets the fraction of them that is done."""

    #: The most replicas in a word, and the number in each of the ensemble's groups.
    lanes: int
    group_sizes: np.ndarray

    def aligned(self, start: int, stop: int) -> range:
        """These replicas, with both ends moved up to the next edge of a block."""

    def changes(
        self, numbers: range, steps: np.ndarray, threads: int, progress: Callable[[float], None]
    ) -> np.ndarray:
        """Run the replicas or words with these numbers, and sample them at these steps.

        Returns [number, observable]: the later half of the samples less the earlier.
        """

    def fill(
        self,
        tally: Tally,
        replicas: range,
        steps: np.ndarray,
        threads: int,
        progress: Callable[[float], None],
    ) -> Generator[int, None, None]:
        """Add whole blocks to the tally as they finish, and yield the replica that comes next."""


def solve(
    problem: Problem, *, progress: Callable[[float], None] | None = None, threads: int | None = None
) -> xr.Dataset:
    """Simulate `problem.replicas` replicas, and average them.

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
        `C_err`; with several species, also `rho_species`, `C_species` and their errors; with a
        `pair_distance`, also `pair_correlation` and `pair_correlation_err`. The attribute
        `warnings` lists what should not be trusted.

    Raises
    ------
    InputError
        Before any work, if the problem is past a limit of the automaton, or its scheme cannot take
        the rule.
    Interrupted
        After Ctrl-C. Its `partial` averages the blocks of replicas that were finished.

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
    domain, automaton, tally = _prepare(problem)
    with keeping_partial(lambda: finish(problem, tally) if tally.finished else None):
        _fill(tally, problem, domain, automaton, range(problem.replicas), threads, progress)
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

    Both ends move up to the next edge of a block. So any ranges that tile the ensemble merge into
    exactly what `solve` gives, though a short range may be left empty.
    """
    if not 0 <= start <= stop <= problem.replicas:
        raise ValueError(f"Replicas {start} to {stop} are not among the {problem.replicas}.")
    domain, automaton, tally = _prepare(problem)
    replicas = automaton.aligned(start, stop)
    _fill(tally, problem, domain, automaton, replicas, threads, progress)
    return tally


def _prepare(problem: Problem) -> tuple[Domain, Automaton, Tally]:
    """Refuse a problem that is past a limit, or give its sites, automaton and empty tally."""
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
    pairs = find_pairs(problem, domain) if problem.pair_distance else None
    automaton = _choose_automaton(problem, domain, pairs, problem.seed)
    pairs_in_bin = int(pairs.sizes.max()) if pairs else 1
    samples = domain.width * (SAMPLES if problem.steady else 1)
    # The largest sum is that of the product of the cells counted at the two ends of a pair, over
    # the words and a bin's pairs. Each count reaches `samples` in each lane if every site is full.
    largest_sum = samples**2 * automaton.lanes * problem.replicas * pairs_in_bin
    if largest_sum > np.iinfo(np.int64).max:
        raise InputError(
            f"{problem.replicas:,} replicas of {domain.width:,} sites around are past the limit of "
            "the automaton's sums. Use fewer replicas or a smaller circumference."
        )
    tally = empty_tally(
        problem, domain, pairs, problem.seed, automaton.group_sizes, automaton.lanes
    )
    return domain, automaton, tally


def _choose_automaton(
    problem: Problem, domain: Domain, pairs: Pairs | None, seed: int
) -> Automaton:
    """The one that follows cells, wherever it can: its seeded runs must stay as they are."""
    if problem.scheme != "sliced":
        reason = why_not_in_kernel(problem.model, domain.padded.reservoirs)
        if reason is None:
            return CellAutomaton(problem, domain, pairs, seed)
        if problem.scheme != "clock":
            raise InputError(
                f'scheme = "{problem.scheme}" cannot simulate this problem, because {reason}. Use '
                'scheme = "sliced" (--scheme sliced), or "clock".'
            )
    from ca_reference.sliced.automaton import SlicedAutomaton

    return SlicedAutomaton(problem, domain, pairs, seed)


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
                "Its cost grows with the replicas, the lattice and the time. Ctrl-C keeps the "
                "finished blocks of replicas.",
                stacklevel=2,
            )
        if progress:
            progress(fraction)

    return report


def _fill(
    tally: Tally,
    problem: Problem,
    domain: Domain,
    automaton: Automaton,
    replicas: range,
    threads: int | None,
    progress: Callable[[float], None] | None,
) -> None:
    """Add whole blocks of replicas to the tally as they finish."""
    if threads is None:
        threads = thread_count()
    threads = checked("threads", threads, Annotated[int, Field(ge=1, le=MAX_THREADS)])
    began = time.perf_counter()
    if problem.steady:
        # The pilot's length is not known in advance, so it counts for nothing of the whole.
        waiting = _watch(lambda _: progress(0.0) if progress else None)
        pilot = partial(automaton.changes, threads=threads, progress=waiting)
        tally.burn_in, tally.settled = find_burn_in(problem, domain, pilot)
    steps = window(tally.burn_in) if problem.steady else _snapshot_steps(problem)
    with closing(automaton.fill(tally, replicas, steps, threads, _watch(progress))) as blocks:
        for following in blocks:
            tally.ranges = [range(replicas.start, following)]
            tally.seconds = time.perf_counter() - began
