"""The work of a sweep: solving and classifying a point, or simulating part of its ensemble.

A *point* is one combination of the swept settings. To *classify* its result is to measure the
exponents with which it scales in time, and name the kind of interaction that they show. Those go
into the point's *record*, the dict that is stored beside the result. The stochastic automaton, the
one engine that is `noisy`, averages over an ensemble of independent runs, or *replicas*, which
several tasks may share.

This runs in a solver process, a subprocess of a dask worker that does nothing else
(`analysis.sweeps.solver_main`). The *reply*, a dict, goes back to the sweep.
"""

from __future__ import annotations

import json
import pickle
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

import hydro
from analysis.engines import solve
from analysis.sweeps.densities import mean_densities
from analysis.sweeps.messages import Reply
from analysis.sweeps.naming import short_hash
from hydro.derivation.scope import check_model_in_scope
from hydro.derivation.transport import closure_diffusivity
from hydro.errors import HydroWarning, InputError, SolverError
from hydro.model.closures import CLOSURES
from hydro.model.engines import ENGINES
from hydro.model.problem import Problem
from hydro.storage.result_file import netcdf_bytes

#: How often a task of the automaton announces its progress.
_SECONDS_BETWEEN_REPORTS = 2.0
#: The least diffusivity is sought among so many densities from 0 to 1, in steps of 0.0005.
_DENSITIES = 2001
#: A diffusivity below this fraction of the fastest jump's rate is round-off, and counts as 0.
_ROUND_OFF = 1e-11


@dataclass(frozen=True)
class Task:
    """A piece of work for one solver process. With only a `problem`, it is to solve that."""

    problem: Problem
    #: If given, simulate only these replicas of the automaton, and return their sums, a *tally*.
    replicas: range | None = None
    #: If given, the total of the tallies of all replicas, to be turned into the result.
    tally: Any = None
    #: Whether the point's record is to hold its mean densities.
    with_densities: bool = False


class _TimeLimitPassed(Exception):
    """Raised from a solver's progress callback, to stop it."""


def execute(task: Task, limit: float | None, announce: Callable[..., None]) -> Reply:
    """Do the task, and reply with its result, its tally or the cause of its failure.

    Only solving counts towards the `limit`, in seconds. `announce` is called with "solving" at its
    beginning and "solved" at its end. In between, the automaton calls it with "progress" and a pair
    of the seconds spent and the fraction done.
    """
    warnings.simplefilter("ignore", HydroWarning)  # a result carries its own warnings
    problem = task.problem
    _warm_up(
        problem.engine,
        problem.lattice.name,
        closure=problem.closure,
        clusters=problem.clusters,
        scheme=_scheme_to_warm_up(problem),
    )
    announce("solving")
    began = time.monotonic()
    report_due = _SECONDS_BETWEEN_REPORTS

    def on_progress(fraction: float) -> None:
        nonlocal report_due
        seconds = time.monotonic() - began
        if limit is not None and seconds > limit:
            raise _TimeLimitPassed
        # Only the automaton works at a steady pace, from which the time left can be told.
        if seconds > report_due and ENGINES[problem.engine].noisy:
            announce("progress", (seconds, float(fraction)))
            report_due = seconds + _SECONDS_BETWEEN_REPORTS

    reply: Reply
    try:
        answer = _compute(task, on_progress)
        on_progress(1.0)  # which checks the time limit once more
        seconds = time.monotonic() - began
        announce("solved")
        if task.replicas is not None:
            return {"tally": pickle.dumps(answer), "seconds": seconds}
        record = _analyse(answer)
        if task.with_densities:
            record["densities"] = mean_densities(answer)
        reply = {"record": record, "result": bytes(netcdf_bytes(answer))}
    except Exception as error:
        reply = _failure(error)
        seconds = time.monotonic() - began
        announce("solved")
    reply["seconds"] = seconds
    reply["min_diffusivity"] = _least_diffusivity(problem)
    return reply


def _compute(task: Task, progress: Callable[[float], None]) -> Any:
    """The tally of the task's replicas if it names some, and otherwise the problem's result."""
    if task.replicas is not None:
        from ca_reference.ensemble import simulate

        return simulate(task.problem, task.replicas.start, task.replicas.stop, progress=progress)
    if task.tally is not None:
        from ca_reference.tally import finish

        return finish(task.problem, task.tally)
    return solve(task.problem, progress=progress)


def _scheme_to_warm_up(problem: Problem) -> str:
    """A scheme by which a named rule runs on the same automaton as this problem."""
    if ENGINES[problem.engine].noisy:
        from ca_reference.tables import why_not_in_kernel

        if why_not_in_kernel(problem.model, problem.geometry.reservoirs):
            return "sliced"
    return str(problem.scheme)


@cache
def _warm_up(engine: str, lattice: str, **method: Any) -> None:
    """Solve a tiny problem of this kind, once in each process.

    That imports, derives and compiles what is needed, which would otherwise count towards the time
    of whichever point comes first. `method` holds the settings that say which correlations the
    equations keep, and which automaton runs. The rule, the size and the time are arbitrary, and the
    result is discarded.
    """
    rule = hydro.adhesion(0.1, lattice=lattice)
    geometry = hydro.Cylinder(8)
    with suppress(InputError, SolverError):  # the point itself will say why
        solve(Problem(rule, geometry, [50], engine=engine, replicas=4, seed=0, **method))


def _failure(error: Exception) -> Reply:
    """The reply of a task that raised this error."""
    if isinstance(error, _TimeLimitPassed):
        return {"cause": "time limit"}
    if isinstance(error, InputError):
        return {"cause": "refused", "message": str(error)}
    if isinstance(error, SolverError):
        return {"cause": "solver", "message": str(error)}
    if isinstance(error, MemoryError):
        return {"cause": "memory", "message": "Out of memory. Use fewer workers on each machine."}
    return {"cause": "error", "message": f"{type(error).__name__}: {error}"}


def _analyse(result: xr.Dataset) -> dict[str, Any]:
    """What a point's record says of its result: the warnings, the scaling and the layout."""
    from analysis.scaling.classification import classify

    messages = json.loads(result.attrs["warnings"])
    try:
        scaling = classify(result).to_dict()
    except Exception as error:  # the result is good, and worth keeping, all the same
        scaling = {"class": "undetermined", "reason": f"It could not be analysed: {error}"}
    return {
        "message": " ".join(messages),
        # The round trip through JSON turns numpy's numbers and arrays into Python's.
        "scaling": json.loads(json.dumps(scaling, default=lambda value: value.tolist())),
        "layout": _layout_hash(result),
    }


def _layout_hash(result: xr.Dataset) -> str:
    """A hash of the result's shape and coordinates.

    `open_sweep` finds the coordinates of all points by opening one result for each hash.
    """
    has_errors = "rho_err" in result
    species = result["species"].values.tolist() if "species" in result.coords else []
    header = repr([result["C"].shape, has_errors, *species]).encode()
    return short_hash(header + result["t"].values.tobytes() + result["x"].values.tobytes())


def _least_diffusivity(problem: Problem) -> float | None:
    """The least long-wave diffusivity D(ρ) for 0 ≤ ρ ≤ 1, or None where it is not computed.

    A negative one means that some uniform density is unstable, which the sweep's class map marks.
    """
    # Under the cluster closure, which has no PDEs, D would cost more than the point itself.
    if not CLOSURES[problem.closure].has_pdes:
        return None
    try:
        check_model_in_scope(problem.model)
        D = closure_diffusivity(problem.rule, np.linspace(0, 1, _DENSITIES), problem.closure)
        least = float(D[np.isfinite(D)].min())
    except ValueError:  # the rule is refused, or D is nowhere finite
        return None
    return least if abs(least) > _ROUND_OFF * problem.rule.model.fastest_jump else 0.0
