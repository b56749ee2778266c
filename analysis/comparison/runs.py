"""Running one problem on several engines, and asserting that they agree."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from importlib import import_module
from typing import Any

import xarray as xr

from analysis.comparison.alignment import points
from analysis.comparison.differences import Comparison, Limits, listed, most_microscopic
from hydro.errors import InputError, SolverError
from hydro.model.closures import CLOSURES
from hydro.model.engines import ENGINES
from hydro.model.problem import Problem
from hydro.validation import NonNegative, check_progress, checked, choice

DEFAULT_ENGINES = ("pde", "ode", "ca")


def chosen_engines(engines: str | Iterable[str]) -> list[str]:
    """In the order of running: those that may refuse at once first, and the automaton last."""
    chosen = {choice("engines", engine, ENGINES) for engine in listed(engines)}
    ordered = sorted(ENGINES.values(), key=lambda engine: (engine.noisy, engine.general))
    return [engine.name for engine in ordered if engine.name in chosen]


def checked_limits(problem: Problem, engines: str | Iterable[str], *limits: Any) -> Limits:
    """The tolerance, tolerance_c, sigmas and fields, refused now if they could not judge."""
    noisy = any(ENGINES[engine].noisy for engine in chosen_engines(engines))
    tolerance, tolerance_c, sigmas, fields = limits
    names = problem.lattice.field_names
    return Limits(tolerance, tolerance_c, sigmas, listed(fields), noisy, names)


def _plan(
    problem: Problem, engines: str | Iterable[str], closures: str | Iterable[str] | None
) -> dict[str, tuple[str, Problem]]:
    """Each run's engine and problem, by name."""
    wanted = [problem.closure] if closures is None else listed(closures)
    chosen = {choice("closures", closure, CLOSURES) for closure in wanted}
    runs = {}
    solvers = [ENGINES[engine] for engine in chosen_engines(engines)]
    if {engine.on_lattice for engine in solvers if engine.closed} == {False}:
        for closure in chosen:
            CLOSURES[closure].require_pdes()
    with_pdes = {closure for closure in chosen if CLOSURES[closure].has_pdes} or {"pair"}
    for engine in chosen_engines(engines):
        if not ENGINES[engine].closed:
            runs[engine] = (engine, problem)
            continue
        own = chosen if ENGINES[engine].on_lattice else with_pdes
        for closure in sorted(own, key=list(CLOSURES).index):
            name = engine if closure == "pair" else f"{engine}-{closure}"
            runs[name] = (engine, replace(problem, closure=closure))  # type: ignore[arg-type]
    if len(runs) < 2:
        raise InputError(
            f"A comparison needs two runs. Choose more engines ({', '.join(ENGINES)}) or "
            f"closures ({', '.join(CLOSURES)})."
        )
    if any(ENGINES[engine].noisy for engine, _ in runs.values()) and problem.replicas < 3:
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
    """Solve one problem with several engines, and set their results against one another.

    Parameters
    ----------
    problem : hydro.Problem
    engines : str or list of str
        Any of pde, ode, ca and exact.
    closures : str or list of str, optional
        By default the problem's. A run is named after its engine, and after its closure unless that
        is pair: "ode", "ode-cluster". The PDEs have no cluster closure, and take pair instead.
    reference : str, optional
        The run that the others are measured from. By default the most microscopic.
    margin : float
        Points nearer than this many lattice steps to a source or a sink are left out.
    sites : bool
        Compare single sites instead of profiles.
    progress : callable, optional
        Called with the fraction done.

    Returns
    -------
    Comparison

    Raises
    ------
    hydro.InputError
        If there would be only one run, or an engine refuses the problem.
    hydro.SolverError
        If a run fails. The message begins with its name.

    Examples
    --------
    >>> import analysis, hydro
    >>> problem = hydro.Problem(hydro.gap(0.9), hydro.Cylinder(60), [400])
    >>> analysis.compare(problem, "pde,ode").misses(0.01)
    []
    """
    check_progress(progress)
    if not isinstance(problem, Problem):
        raise InputError("compare takes a hydro.Problem. For finished results, use Comparison.")
    runs = _plan(problem, engines, closures)
    margin = checked("margin", margin, NonNegative)
    if reference is None:
        reference = most_microscopic({name: engine for name, (engine, _) in runs.items()})
    reference = choice("reference", reference, runs)
    if (
        margin and ENGINES[runs[reference][0]].on_lattice
    ):  # refuse too wide a margin before the work
        points(problem.geometry, problem.grid(), margin, sites)
    weights = {name: 20.0 if ENGINES[runs[name][0]].noisy else 1.0 for name in runs}
    results: dict[str, xr.Dataset] = {}
    seconds: dict[str, float] = {}

    def report(fraction: float) -> None:
        if progress:
            progress((sum(map(weights.__getitem__, results)) + fraction * weights[name]) / total)

    total = sum(weights.values())
    for name, (engine, own) in runs.items():
        package, function = ENGINES[engine].solver
        solve = getattr(import_module(package), function)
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
    fields: str | Iterable[str] = ("rho", "C"),
    **options: Any,
) -> Comparison:
    """Check, as in a test, that every run is within the limits.

    Parameters
    ----------
    subject : hydro.Problem or Comparison
        A problem is first solved by `compare`.
    tolerance : float, optional
        The absolute difference allowed in every field.
    tolerance_c : float, optional
        Replaces it for C, as a fraction of the reference's largest |C|.
    sigmas : float, optional
        So many of the automaton's standard errors are allowed on top, point by point.
    fields : str or list of str
        The fields that are judged: rho, C, or single directions such as C0.
    **options
        The other arguments of `compare`.

    Returns
    -------
    Comparison

    Raises
    ------
    AssertionError
        With a line for each miss.
    hydro.InputError
        If the limits would judge nothing.
    """
    __tracebackhide__ = True
    fields = listed(fields)
    if isinstance(subject, Problem):
        options["engines"] = chosen_engines(options.get("engines", DEFAULT_ENGINES))
        checked_limits(subject, options["engines"], tolerance, tolerance_c, sigmas, fields)
        subject = compare(subject, **options)
    elif not isinstance(subject, Comparison):
        raise InputError("Give a hydro.Problem or a Comparison. For results, make a Comparison.")
    elif options:
        raise InputError(
            f"{', '.join(options)} cannot change a finished comparison. Give a problem."
        )
    if misses := subject.misses(tolerance, tolerance_c=tolerance_c, sigmas=sigmas, fields=fields):
        raise AssertionError("\n".join(misses))
    return subject
