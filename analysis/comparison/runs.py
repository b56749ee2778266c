"""Running one problem on several engines, and asserting that they agree.

An *engine* is a way to solve a problem of cells on a lattice: "pde" (continuum equations), "ode"
(equations on the lattice), "ca" (the stochastic automaton, averaged over replicas) or "exact" (the
master equation). The first two are `closed`: they need a *closure*, the choice of which
correlations to keep. All but the PDEs are `on_lattice`, only the automaton is `noisy`, and all but
the exact solver are `general`, which means that a problem may name them as its engine. A *run* is
one engine with, if it needs one, one closure.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import xarray as xr

from analysis.comparison.alignment import points
from analysis.comparison.differences import Comparison, most_microscopic
from analysis.comparison.limits import Limits, listed
from analysis.engines import solver_of, why_no_equations
from analysis.tables.species import field_keys
from hydro.errors import InputError, SolverError, warn
from hydro.lattice.grid import FREE
from hydro.model.closures import CLOSURES
from hydro.model.engines import ENGINES, Engine
from hydro.model.problem import Problem
from hydro.validation import NonNegative, check_progress, checked, choice

#: The engines that are run unless the user names some...
_USUAL_ENGINES = ("pde", "ode", "ca")
#: ...and those for a problem that has no closed equations.
_ENGINES_WITHOUT_CLOSURE = ("ca", "exact")
#: With fewer replicas, the automaton has no standard errors.
_FEWEST_REPLICAS = 3
#: In the report of progress, a run of the automaton counts as this many of the others.
_AUTOMATON_WEIGHT = 20.0


class _Run(NamedTuple):
    engine: Engine
    problem: Problem


def _chosen_engines(engines: str | Iterable[str]) -> list[Engine]:
    """The named engines, in the order of running.

    The exact solver is first, since it refuses most problems, and at once. The automaton is last.
    """
    names = {choice("engines", name, ENGINES) for name in listed(engines)}
    chosen = [engine for engine in ENGINES.values() if engine.name in names]
    return sorted(chosen, key=lambda engine: (engine.noisy, engine.general))


def checked_limits(
    problem: Problem,
    engines: str | Iterable[str] | None,
    tolerance: float | None,
    tolerance_c: float | None,
    sigmas: float | None,
    fields: str | Iterable[str],
) -> Limits:
    """The limits of a comparison, refused before any work if they could not judge it."""
    noisy = engines is None or any(engine.noisy for engine in _chosen_engines(engines))
    keys = field_keys(problem.species, len(problem.lattice.bonds))
    return Limits(tolerance, tolerance_c, sigmas, listed(fields), noisy, keys)


def _plan(
    problem: Problem, engines: str | Iterable[str], closures: str | Iterable[str] | None
) -> dict[str, _Run]:
    """The runs by name: one for each engine and, if it solves closed equations, each closure."""
    wanted = [problem.closure] if closures is None else listed(closures)
    closure_names = {choice("closures", closure, CLOSURES) for closure in wanted}
    chosen_closures = [name for name in CLOSURES if name in closure_names]
    chosen_engines = _chosen_engines(engines)

    # A closure that has no PDEs is left to the lattice equations, and the PDEs take the pair
    # closure if no other is left. Without the lattice equations, it would not be run at all.
    pde_closures = [name for name in chosen_closures if CLOSURES[name].has_pdes] or ["pair"]
    runs_pdes = any(engine.closed and not engine.on_lattice for engine in chosen_engines)
    runs_lattice_equations = any(engine.closed and engine.on_lattice for engine in chosen_engines)
    if runs_pdes and not runs_lattice_equations:
        for closure in chosen_closures:
            CLOSURES[closure].require_pdes()

    runs = {}
    for engine in chosen_engines:
        if engine.noisy and not problem.states_scheme:
            # The other engines start from the master equation, which this scheme follows.
            runs[engine.name] = _Run(engine, replace(problem, scheme="sliced"))
            continue
        if not engine.closed:
            runs[engine.name] = _Run(engine, problem)
            continue
        own_closures = chosen_closures if engine.on_lattice else pde_closures
        for closure in own_closures:
            name = engine.name if closure == "pair" else f"{engine.name}-{closure}"
            runs[name] = _Run(engine, replace(problem, closure=closure))  # type: ignore[arg-type]

    if len(runs) < 2:
        raise InputError(
            f"A comparison needs two runs. Choose more engines ({', '.join(ENGINES)}) or "
            f"closures ({', '.join(CLOSURES)})."
        )
    if any(engine.noisy for engine in chosen_engines) and problem.replicas < _FEWEST_REPLICAS:
        raise InputError(
            f"replicas = {problem.replicas} gives the automaton no standard errors. Use "
            f"{_FEWEST_REPLICAS} or more; hundreds are usual."
        )
    return runs


def _require_exact_solver(problem: Problem, no_equations: str) -> None:
    """Refuse a problem that only the automaton takes. `no_equations` says why of the others."""
    from ca_reference.master_equation import most_free_sites

    sites = int((problem.grid(reduced=False).kind == FREE).sum())
    limit = most_free_sites(states=1 + len(problem.species))
    if sites > limit:
        across = " and --circumference" if problem.lattice.dimension > 1 else ""
        raise InputError(
            f"Only the automaton takes this problem, so there is nothing to compare. "
            f"{no_equations} "
            f"The exact solver takes up to {limit} free sites with these species, and the geometry "
            f"has {sites:,}. Compare on so few (see --length{across}), or estimate the automaton's "
            "own error with `hydro run --engine ca --check`."
        )


def _solve_each(
    runs: dict[str, _Run], progress: Callable[[float], None] | None
) -> tuple[dict[str, xr.Dataset], dict[str, float]]:
    """The result of each run, and the seconds that it took."""
    weights = {name: _AUTOMATON_WEIGHT if run.engine.noisy else 1.0 for name, run in runs.items()}
    results: dict[str, xr.Dataset] = {}
    seconds: dict[str, float] = {}

    def report(name: str, fraction: float) -> None:
        if progress:
            finished = sum(weights[done] for done in results)
            progress((finished + fraction * weights[name]) / sum(weights.values()))

    for name, run in runs.items():
        solve = solver_of(run.engine.name)
        began = time.perf_counter()
        try:
            results[name] = solve(run.problem, progress=partial(report, name))
        except (InputError, SolverError) as error:
            error.args = (f"{name}: {error}",)
            raise
        seconds[name] = time.perf_counter() - began
    return results, seconds


def compare(
    problem: Problem,
    engines: str | Iterable[str] | None = None,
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
        Unless it states a `scheme`, the automaton takes "sliced", which is the master equation.
    engines : str or list of str, optional
        Any of pde, ode, ca and exact. By default the first three. If the problem has no closed
        equations, the default is ca and exact, with a warning.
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
    # A user who names closures asks for the closed engines, as does one who names those.
    no_equations = why_no_equations(problem) if engines is None and closures is None else None
    if engines is None:
        engines = _ENGINES_WITHOUT_CLOSURE if no_equations else _USUAL_ENGINES
    runs = _plan(problem, engines, closures)
    margin = checked("margin", margin, NonNegative)
    if reference is None:
        reference = most_microscopic({name: run.engine.name for name, run in runs.items()})
    reference = choice("reference", reference, runs)
    if margin and runs[reference].engine.on_lattice:
        points(problem.geometry, problem.grid(), margin, sites)  # refuses too wide a margin early
    left_out = {}
    if no_equations:
        left_out = {name: no_equations for name in _USUAL_ENGINES if name not in runs}
        _require_exact_solver(problem, no_equations)
        warn(
            f"{' and '.join(left_out)} are left out, and the automaton is compared with the exact "
            f"solver. {no_equations}",
            stacklevel=2,
        )
    results, seconds = _solve_each(runs, progress)
    return Comparison(
        results, reference=reference, margin=margin, sites=sites, seconds=seconds, left_out=left_out
    )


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
        The fields that are judged: rho, C, or single directions such as C0. Each of these
        covers all species too. rho_red, C_red_green and C0_red_green choose among them.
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
    __tracebackhide__ = True  # pytest then shows the caller's line, and not this function
    fields = listed(fields)  # both lists are read twice, which an iterator would not allow
    if isinstance(subject, Problem):
        if options.get("engines") is not None:
            options["engines"] = listed(options["engines"])
        checked_limits(subject, options.get("engines"), tolerance, tolerance_c, sigmas, fields)
        subject = compare(subject, **options)
    elif not isinstance(subject, Comparison):
        raise InputError("Give a hydro.Problem or a Comparison. For results, make a Comparison.")
    elif options:
        raise InputError(
            f"{', '.join(options)} cannot change a finished comparison. Give a problem."
        )
    misses = subject.misses(tolerance, tolerance_c=tolerance_c, sigmas=sigmas, fields=fields)
    if misses:
        raise AssertionError("\n".join(misses))
    return subject
