"""Solving the paper's problems, and giving any statistic of their profiles an uncertainty."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from math import sqrt
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import hydro
from analysis.engines import solve
from hydro.errors import InputError, SolverError, withheld_warnings
from hydro.model.engines import ENGINES
from hydro.model.problem import Problem
from hydro.model.result import result_lattice

#: An equation is solved a second time with tolerances this many times wider.
_LOOSER = 10
#: The attempts that the automaton makes in the time of a typical solve of the equations.
_ATTEMPTS_A_SOLVE = 1e8
#: The cluster closure takes about this many times as long.
_CLUSTER_COST = 10


class Uncertain(NamedTuple):
    value: float
    error: float


@dataclass(frozen=True, eq=False)
class Run:
    """A result and its profile `table`, with `variants` of that table that show its uncertainty.

    The automaton's variants each leave out one group of replicas. An equation has a single one,
    from a looser solve. The cluster closure has none: its error is that of its family.
    """

    result: xr.Dataset
    table: pd.DataFrame
    variants: list[pd.DataFrame]


Runs = Mapping[str, Run]


def estimate(statistic: Callable[..., float], *runs: Run) -> Uncertain:
    """A function of one table from each of some independent runs, with its jackknife error."""
    tables = [run.table for run in runs]
    value = float(statistic(*tables))
    variance = 0.0
    for k, run in enumerate(runs):
        varied = np.array([statistic(*tables[:k], one, *tables[k + 1 :]) for one in run.variants])
        variance += np.mean((varied - value) ** 2) * max(len(varied) - 1, 1)
    return Uncertain(value, sqrt(variance))


def automaton_run(result: xr.Dataset) -> Run:
    table = hydro.profiles(result)
    groups = result["profile_groups"].transpose("group", "field", "t", "bin").values
    shifts = (groups.mean(axis=0) - groups).reshape(*groups.shape[:2], -1) / (len(groups) - 1)
    names = result_lattice(result).field_names
    variants = [
        table.assign(**{name: table[name] + by for name, by in zip(names, shift, strict=True)})
        for shift in shifts
    ]
    return Run(result, table, variants)


def _equation_run(problem: Problem) -> Run:
    result = solve(problem)
    looser = solve(replace(problem, rtol=_LOOSER * problem.rtol, atol=_LOOSER * problem.atol))
    return Run(result, hydro.profiles(result), [hydro.profiles(looser)])


def _kept(path: Path, problem: Problem) -> xr.Dataset | None:
    """The file's result, if this version of the program made it from this very problem."""
    try:
        result = hydro.open_result(path)
        stored = hydro.load(path)
    except InputError:
        return None
    version = json.loads(result.attrs["versions"])["hydrolimit"]
    whole = result.attrs["status"] == "complete"
    return result if whole and (stored, version) == (problem, hydro.__version__) else None


def _cost(problem: Problem) -> float:
    """Roughly, in attempts. An invasion has about √t cells for each site along its source."""
    if not ENGINES[problem.engine].noisy:
        return _ATTEMPTS_A_SOLVE * (_CLUSTER_COST if problem.closure == "cluster" else 1)
    around = getattr(problem.geometry, "circumference", 32)
    t = 6 * getattr(problem.geometry, "length", 0) ** 2 if problem.steady else problem.times[-1]
    return problem.replicas * 0.4 * around * t**1.5 * (0.5 if problem.steady else 1)


def solve_all(
    plan: Mapping[str, Problem], folder: Path, resume: bool, progress: Callable[[float], None]
) -> dict[str, Run]:
    """Solve each problem, the cheapest first, and save it in the folder as soon as it is done.

    With `resume`, an ensemble or a cluster closure's result that is already there is read. Warnings
    stay in the results.
    """
    costs = {name: _cost(problem) for name, problem in plan.items()}
    runs: dict[str, Run] = {}

    def report(fraction: float) -> None:
        progress((sum(costs[done] for done in runs) + fraction * costs[name]) / sum(costs.values()))

    for name in sorted(plan, key=lambda name: (ENGINES[plan[name].engine].noisy, costs[name])):
        problem = plan[name]
        path = folder / f"{name}.nc"
        try:
            with withheld_warnings():
                noisy = ENGINES[problem.engine].noisy
                if noisy or problem.closure == "cluster":
                    kept = _kept(path, problem) if resume else None
                    one = solve(problem, progress=report) if kept is None else kept
                    run = automaton_run(one) if noisy else Run(one, hydro.profiles(one), [])
                else:
                    run = _equation_run(problem)
        except SolverError as error:
            raise SolverError(f"{name}: {error}") from None
        hydro.save(run.result, path)
        report(1.0)
        runs[name] = run
    return runs
