"""Solving the paper's problems, and giving any statistic of their profiles an uncertainty.

The problems are those of the paper that this package recomputes. Each is solved either by the
*automaton*, a stochastic simulation that is averaged over replicas, or by equations for the means.
A *run* is the result with its table of profiles, which has a row for each time and position.

Each run comes with *variants* of its profiles, and a statistic's uncertainty is how much it changes
over them. For the automaton this is the jackknife: of n groups of replicas, each variant leaves one
out, and the variance is n − 1 times the mean square change. An equation has a single variant, from
a less accurate solution, and the uncertainty is the change itself.

The cluster closure keeps the correlations of a chosen set of clusters of sites, and its uncertainty
is taken from that choice. Its runs come without a variant. Whoever calls `estimate` must first add
one: the table of another run, which keeps fewer clusters.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from math import sqrt
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import hydro
from analysis.engines import solve
from ca_reference.sliced.words import word_count
from hydro.errors import InputError, SolverError, withheld_warnings
from hydro.lattice.fields import reported_fields
from hydro.model.engines import ENGINES
from hydro.model.problem import Problem
from hydro.model.result import result_lattice

#: An equation is solved a second time with tolerances this many times wider.
_LOOSER = 10

# The rest are for `_cost`, which counts work in the automaton's attempts to move a cell. No result
# depends on them.
#: The attempts that the automaton makes in the time of a typical solve of the equations.
_ATTEMPTS_A_SOLVE = 1e8
#: The cluster closure takes about this many times as long.
_CLUSTER_COST = 10
#: An invasion makes about this many times t^(3/2) attempts for each site along its source: the
#: number of cells grows as √t, and each makes one attempt in a unit of time.
_ATTEMPTS_PREFACTOR = 0.4
#: The scheme "sliced" runs up to 256 replicas as one *word*, in the time of so many single ones.
_WORD_COST = 5
#: A round source counts as having this many sites along it.
_ROUND_SOURCE_SITES = 32
#: Cells diffuse along a cylinder of length L in a time of order L². Its steady state counts as an
#: invasion that lasts this many times L², and as this share of that invasion's attempts.
_STEADY_DURATION = 6
_STEADY_SHARE = 0.5


class Uncertain(NamedTuple):
    """A value and its uncertainty."""

    value: float
    error: float


@dataclass(frozen=True, eq=False)
class Run:
    """A result and its profile `table`, with `variants` of that table that show its uncertainty.

    The automaton's variants each leave out one group of replicas. An equation has a single one,
    from a solve at wider tolerances. The cluster closure has none until the caller adds one.
    """

    result: xr.Dataset
    table: pd.DataFrame
    variants: list[pd.DataFrame]


Runs = Mapping[str, Run]


def estimate(statistic: Callable[..., float], *runs: Run) -> Uncertain:
    """The value of `statistic(table, ...)`, with one table from each run, and its uncertainty.

    The runs are independent, so each is varied in turn and their variances add. Each needs at least
    one variant.
    """
    tables = [run.table for run in runs]
    value = float(statistic(*tables))
    variance = 0.0
    for k, run in enumerate(runs):
        changes = []
        for variant in run.variants:
            varied_tables = tables.copy()
            varied_tables[k] = variant
            changes.append(statistic(*varied_tables) - value)
        jackknife_factor = max(len(changes) - 1, 1)  # n − 1, or 1 for a single variant
        variance += np.mean(np.square(changes)) * jackknife_factor
    return Uncertain(value, sqrt(variance))


def automaton_run(result: xr.Dataset) -> Run:
    """The automaton's result, with a variant for each group of replicas that is left out."""
    table = hydro.profiles(result)
    names = reported_fields(result_lattice(result)).names
    # The mean profiles of each group of replicas. A field is ρ or one direction of the correlation
    # C, and a bin is one position of the profile.
    groups = result["profile_groups"].transpose("group", "field", "t", "bin").values
    mean = groups.mean(axis=0)
    variants = []
    for group in groups:
        shift = (mean - group) / (len(groups) - 1)  # of the mean, when this group is left out
        variant = table.copy()
        for field, name in enumerate(names):
            variant[name] = table[name] + shift[field].ravel()  # rows run over t, then over bins
        variants.append(variant)
    return Run(result, table, variants)


def _equation_run(problem: Problem) -> Run:
    """A solution of the equations, with one at wider tolerances as its variant."""
    result = solve(problem)
    looser = solve(replace(problem, rtol=_LOOSER * problem.rtol, atol=_LOOSER * problem.atol))
    return Run(result, hydro.profiles(result), [hydro.profiles(looser)])


def _saved_result(path: Path, problem: Problem) -> xr.Dataset | None:
    """The file's result, if this version of the program made it from this very problem."""
    try:
        result = hydro.open_result(path)
        stored = hydro.load(path)
    except InputError:
        return None
    same_version = json.loads(result.attrs["versions"])["hydrolimit"] == hydro.__version__
    complete = result.attrs["status"] == "complete"
    return result if complete and same_version and stored == problem else None


def _cost(problem: Problem) -> float:
    """The work, roughly and in attempts. It only orders the runs, and weighs their progress."""
    if not ENGINES[problem.engine].noisy:
        return _ATTEMPTS_A_SOLVE * (_CLUSTER_COST if problem.closure == "cluster" else 1)
    source_sites = getattr(problem.geometry, "circumference", _ROUND_SOURCE_SITES)
    if problem.steady:
        duration = _STEADY_DURATION * getattr(problem.geometry, "length", 0) ** 2
        share = _STEADY_SHARE
    else:
        duration = problem.times[-1]
        share = 1.0
    replicas = problem.replicas
    if problem.scheme == "sliced":
        replicas = _WORD_COST * word_count(replicas)
    return replicas * _ATTEMPTS_PREFACTOR * source_sites * duration**1.5 * share


def _run(problem: Problem, path: Path, resume: bool, progress: Callable[[float], None]) -> Run:
    """Solve one problem. With `resume`, a slow one is read from `path` if it is there."""
    noisy = ENGINES[problem.engine].noisy  # true of the automaton alone
    if not noisy and problem.closure != "cluster":
        return _equation_run(problem)
    result = _saved_result(path, problem) if resume else None
    if result is None:
        result = solve(problem, progress=progress)
    if noisy:
        return automaton_run(result)
    return Run(result, hydro.profiles(result), variants=[])


def solve_all(
    plan: Mapping[str, Problem], folder: Path, resume: bool, progress: Callable[[float], None]
) -> dict[str, Run]:
    """Solve each problem of the `plan`, and save it as `folder`/name.nc as soon as it is done.

    The equations come before the automaton, and within each the cheapest come first. With `resume`,
    a result of the automaton or of the cluster closure that is already there is read. Warnings are
    not shown, but stay in the results.
    """
    costs = {name: _cost(problem) for name, problem in plan.items()}
    runs: dict[str, Run] = {}

    def report(name: str, fraction: float) -> None:
        finished = sum(costs[done] for done in runs)
        progress((finished + fraction * costs[name]) / sum(costs.values()))

    def equations_first(name: str) -> tuple[bool, float]:
        return ENGINES[plan[name].engine].noisy, costs[name]

    for name in sorted(plan, key=equations_first):
        path = folder / f"{name}.nc"
        try:
            with withheld_warnings():
                run = _run(plan[name], path, resume, partial(report, name))
        except SolverError as error:
            raise SolverError(f"{name}: {error}") from None
        hydro.save(run.result, path)
        report(name, 1.0)
        runs[name] = run
    return runs
