"""The work itself: solving and analysing a point, or simulating part of its ensemble."""

from __future__ import annotations

import hashlib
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
from hydro.derivation.transport import closure_diffusivity
from hydro.errors import HydroWarning, InputError, SolverError
from hydro.model.closures import CLOSURES
from hydro.model.engines import ENGINES
from hydro.model.problem import Problem
from hydro.storage.result_file import netcdf_bytes

_SECONDS_BETWEEN_REPORTS = 2.0


@dataclass(frozen=True)
class Task:
    """The whole `problem`, only some `replicas` of it, or the result of its complete `tally`."""

    problem: Problem
    replicas: range | None = None
    tally: Any = None


class _Overdue(Exception):
    pass


def execute(task: Task, limit: float | None, announce: Callable[..., None]) -> dict[str, Any]:
    """A reply with `seconds`, and a `result` and its `record`, a `tally`, or a failure's `cause`.

    Only solving counts towards the `limit`. Its beginning and its end are announced, and in
    between the automaton's progress, as the seconds spent and the fraction done.
    """
    warnings.simplefilter("ignore", HydroWarning)  # a result carries its own warnings
    problem = task.problem
    _warm_up(
        problem.engine, problem.lattice.name, closure=problem.closure, clusters=problem.clusters
    )
    announce("solving")
    began = time.monotonic()
    due = _SECONDS_BETWEEN_REPORTS

    def watch(fraction: float) -> None:
        nonlocal due
        seconds = time.monotonic() - began
        if limit is not None and seconds > limit:
            raise _Overdue
        if seconds > due and ENGINES[problem.engine].noisy:  # no other pace is steady
            announce("progress", (seconds, float(fraction)))
            due = seconds + _SECONDS_BETWEEN_REPORTS

    try:
        answer = _compute(task, watch)
        watch(1.0)
        reply: dict[str, Any] = {"seconds": time.monotonic() - began}
        announce("solved")
        if task.replicas is not None:
            return reply | {"tally": pickle.dumps(answer)}
        reply |= {"record": _record(answer), "result": bytes(netcdf_bytes(answer))}
    except Exception as error:
        reply = _failure(error) | {"seconds": time.monotonic() - began}
        announce("solved")
    return reply | {"min_diffusivity": _least_diffusivity(problem)}


def _compute(task: Task, watch: Callable[[float], None]) -> Any:
    if task.replicas is not None:
        from ca_reference.ensemble import simulate

        return simulate(task.problem, task.replicas.start, task.replicas.stop, progress=watch)
    if task.tally is not None:
        from ca_reference.tally import finish

        return finish(task.problem, task.tally)
    return solve(task.problem, progress=watch)


@cache
def _warm_up(engine: str, lattice: str, **closure: Any) -> None:
    """Import, derive and compile now, which is not the time of whichever point comes first."""
    rule = hydro.adhesion(0.1, lattice=lattice)
    geometry = hydro.Cylinder(8)
    with suppress(InputError, SolverError):  # the point itself will say why
        solve(Problem(rule, geometry, [50], engine=engine, replicas=4, seed=0, **closure))


def _failure(error: Exception) -> dict[str, Any]:
    if isinstance(error, _Overdue):
        return {"cause": "time limit"}
    if isinstance(error, InputError | SolverError):
        cause = "refused" if isinstance(error, InputError) else "solver"
        return {"cause": cause, "message": str(error)}
    if isinstance(error, MemoryError):
        return {"cause": "memory", "message": "Out of memory. Use fewer workers on each machine."}
    return {"cause": "error", "message": f"{type(error).__name__}: {error}"}


def _record(result: xr.Dataset) -> dict[str, Any]:
    from analysis.scaling.classification import classify

    messages = json.loads(result.attrs["warnings"])
    try:
        scaling = classify(result).to_dict()
    except Exception as error:  # the result is good, and worth keeping, all the same
        scaling = {"class": "undetermined", "reason": f"It could not be analysed: {error}"}
    layout = hashlib.sha256(repr([result["C"].shape, "rho_err" in result]).encode())
    layout.update(result["t"].values.tobytes() + result["x"].values.tobytes())
    return {
        "message": " ".join(messages),
        "scaling": json.loads(json.dumps(scaling, default=lambda value: value.tolist())),
        "layout": layout.hexdigest()[:20],
    }


def _least_diffusivity(problem: Problem) -> float | None:
    """The least of the rule's long-wave diffusivities from ρ = 0 to 1, with rounding noise as 0."""
    if not CLOSURES[problem.closure].has_pdes:  # it would cost more than the point itself
        return None
    with suppress(ValueError):
        D = closure_diffusivity(problem.rule, np.linspace(0, 1, 2001), problem.closure)
        least = float(D[np.isfinite(D)].min())
        return least if abs(least) > 1e-11 * problem.rule.rates.max() else 0.0
    return None
