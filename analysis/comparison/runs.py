"""Running one problem on several engines, and asserting that they agree."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from importlib import import_module
from typing import Any

import xarray as xr

from analysis.comparison.alignment import points
from analysis.comparison.differences import RANKING, Comparison, Limits, listed
from hydro.errors import InputError, SolverError
from hydro.model.problem import Problem
from hydro.model.profiles import FIELDS
from hydro.validation import NonNegative, checked, choice

DEFAULT_ENGINES = ("pde", "ode", "ca")
_CLOSURES = ("pair", "mean-field")
#: In the order of running: the cheap first, so that a refusal does not wait for the automaton.
_SOLVERS = {
    "exact": ("ca_reference", "solve_exact"),
    "pde": ("hydro", "solve"),
    "ode": ("ode_lattice", "solve"),
    "ca": ("ca_reference", "solve"),
}


def chosen_engines(engines: str | Iterable[str]) -> list[str]:
    chosen = {choice("engines", engine, _SOLVERS) for engine in listed(engines)}
    return [engine for engine in _SOLVERS if engine in chosen]


def _plan(
    problem: Problem, engines: str | Iterable[str], closures: str | Iterable[str] | None
) -> dict[str, tuple[str, Problem]]:
    """Each run's engine and problem, by name."""
    wanted = [problem.closure] if closures is None else listed(closures)
    chosen = {choice("closures", closure, _CLOSURES) for closure in wanted}
    runs = {}
    for engine in chosen_engines(engines):
        if engine in ("ca", "exact"):
            runs[engine] = (engine, problem)
            continue
        for closure in sorted(chosen, key=_CLOSURES.index):
            name = engine if closure == "pair" else f"{engine}-{closure}"
            runs[name] = (engine, replace(problem, closure=closure))  # type: ignore[arg-type]
    if len(runs) < 2:
        raise InputError(
            "A comparison needs two runs. Choose more engines (pde, ode, ca, exact), or both "
            "closures (pair, mean-field)."
        )
    if "ca" in runs and problem.replicas < 3:
        raise InputError(
            f"replicas = {problem.replicas} gives the automaton no standard errors. Use 3 or more; "
            "hundreds are usual."
        )
    return runs


def compare(
    problem: Problem,
    engines: str | Iterable[str] = DEFAULT_ENGINES,
    *,
    closures: str | Iterable[str] | None = None,
    reference: str | None = None,
    margin: float = 0.0,
    sites: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Comparison:
    """Solve the problem with each of the `engines` (pde, ode, ca, exact) and `closures`.

    A run is named after its engine, with "-mean-field" added for that closure. The other
    arguments are `Comparison`'s. `progress` is called with the fraction done.
    """
    if not isinstance(problem, Problem):
        raise InputError("compare takes a hydro.Problem. For finished results, use Comparison.")
    runs, margin = _plan(problem, engines, closures), checked("margin", margin, NonNegative)
    if reference is None:
        reference = min(runs, key=lambda name: RANKING.index(runs[name][0]))
    reference = choice("reference", reference, runs)
    if margin and runs[reference][0] != "pde":  # refuse too wide a margin before the work
        points(problem.geometry, problem.geometry.grid(reduced=problem.reduced), margin, sites)
    weights = {name: 20.0 if name == "ca" else 1.0 for name in runs}
    results: dict[str, xr.Dataset] = {}
    seconds: dict[str, float] = {}

    def report(fraction: float) -> None:
        if progress:
            progress((sum(map(weights.__getitem__, results)) + fraction * weights[name]) / total)

    total = sum(weights.values())
    for name, (engine, own) in runs.items():
        solve = getattr(import_module(_SOLVERS[engine][0]), _SOLVERS[engine][1])
        began = time.perf_counter()
        try:
            results[name] = solve(own, progress=report)
        except (InputError, SolverError) as error:
            error.args = (f"{name}: {error}",)
            raise
        seconds[name] = time.perf_counter() - began
    return Comparison(results, reference=reference, margin=margin, sites=sites, seconds=seconds)


def assert_agreement(
    subject: Problem | Comparison,
    tolerance: float | None = None,
    *,
    tolerance_c: float | None = None,
    sigmas: float | None = None,
    fields: str | Iterable[str] = FIELDS,
    **options: Any,
) -> Comparison:
    """Raise AssertionError, listing the misses, unless every run is within the limits.

    The limits are those of `Comparison.misses`. A problem is first solved by `compare`, which
    takes the other `options`. Returns the comparison.
    """
    __tracebackhide__ = True
    fields = listed(fields)
    if not isinstance(subject, Comparison):
        options["engines"] = chosen_engines(options.get("engines", DEFAULT_ENGINES))
        Limits(tolerance, tolerance_c, sigmas, fields, "ca" in options["engines"])  # refuse early
        subject = compare(subject, **options)
    elif options:
        raise InputError(
            f"{', '.join(options)} cannot change a finished comparison. Give a problem."
        )
    if misses := subject.misses(tolerance, tolerance_c=tolerance_c, sigmas=sigmas, fields=fields):
        raise AssertionError("\n".join(misses))
    return subject
