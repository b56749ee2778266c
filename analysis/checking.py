"""A result's own error, from solving its problem again more finely."""

from __future__ import annotations

import json
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from html import escape
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from analysis.comparison import Comparison
from analysis.engines import solve
from hydro.derivation.cluster_choice import larger_family
from hydro.errors import InputError, SolverError, withheld_warnings
from hydro.lattice.grid import FREE
from hydro.model.geometry import Cylinder, Mask, Radial
from hydro.model.problem import Problem, problem_from_settings
from hydro.model.result import result_engine, result_geometry, result_settings
from hydro.pde.validity import MARGIN

#: A finer problem is given up after so many seconds, or so many times the result's own.
_SECONDS, _TIMES_AS_LONG = 120.0, 20
#: The search for a steady state cannot be given up, so its lattice is limited beforehand.
_STEADY_SITES = 30_000


class Refinement(NamedTuple):
    """`finer` gives a problem with less of the error that is named, or None if it has none."""

    error: str
    engines: tuple[str, ...]
    finer: Callable[[Problem], tuple[str, Problem] | None]


def _finer_grid(problem: Problem) -> tuple[str, Problem] | None:
    if problem.spacing == 1:
        return None
    spacing = max(1.0, problem.spacing / 2)
    if isinstance(problem.geometry, Mask) and spacing % 1:
        spacing = 1.0
    return f"spacing = {spacing:g}", replace(problem, spacing=spacing)


def _whole_grid(problem: Problem) -> tuple[str, Problem] | None:
    if not isinstance(problem.geometry, Radial) or problem.geometry.full_2d:
        return None
    return "full_2d = true", replace(problem, geometry=replace(problem.geometry, full_2d=True))


def _lattice(problem: Problem) -> tuple[str, Problem]:
    if problem.steady and (problem.grid(1.0).kind == FREE).sum() > _STEADY_SITES:
        raise InputError(f"A steady state on more than {_STEADY_SITES:,} sites takes too long.")
    return 'engine = "ode"', replace(problem, engine="ode")


def _shorter_steps(problem: Problem) -> tuple[str, Problem] | None:
    if problem.steady:
        return None
    if problem.method == "RK4" and problem.step:
        return f"step = {problem.step / 2:g}", replace(problem, step=problem.step / 2)
    rtol, atol = max(problem.rtol / 100, 1e-13), max(problem.atol / 100, 1e-16)
    method = "auto" if problem.method == "RK4" else problem.method
    return f"rtol = {rtol:g}", replace(problem, rtol=rtol, atol=atol, method=method)


def _larger_closure(problem: Problem) -> tuple[str, Problem] | None:
    if problem.closure == "mean-field":
        return 'closure = "pair"', replace(problem, closure="pair")
    if problem.closure == "cluster":
        larger = larger_family(problem.clusters)
        return f"clusters = {list(larger)}", replace(problem, clusters=larger)
    return None


def _reseeded(problem: Problem, **changes: Any) -> Problem:
    return replace(problem, seed=((problem.seed or 0) + 1) % 2**63, configurations=0, **changes)


def _other_replicas(problem: Problem) -> tuple[str, Problem]:
    return "another seed", _reseeded(problem)


def _continuous_time(problem: Problem) -> tuple[str, Problem] | None:
    if problem.scheme == "clock":
        return None
    return 'scheme = "clock"', _reseeded(problem, scheme="clock")


def _wider_cylinder(problem: Problem) -> tuple[str, Problem] | None:
    if not isinstance(problem.geometry, Cylinder) or not problem.reduced:
        return None
    wider = replace(problem.geometry, circumference=2 * problem.geometry.circumference)
    return f"circumference = {wider.circumference}", _reseeded(problem, geometry=wider)


REFINEMENTS = (
    Refinement("grid", ("pde",), _finer_grid),
    Refinement("angles", ("pde",), _whole_grid),
    Refinement("continuum", ("pde",), _lattice),
    Refinement("time steps", ("pde", "ode"), _shorter_steps),
    Refinement("closure", ("pde", "ode"), _larger_closure),
    Refinement("noise", ("ca",), _other_replicas),
    Refinement("scheme", ("ca",), _continuous_time),
    Refinement("circumference", ("ca",), _wider_cylinder),
)


@dataclass(frozen=True, repr=False)
class Check:
    """What `check` found. Print it for a line on each kind of error.

    Parameters
    ----------
    differences : dict
        For each kind of error, such as "grid", a dict. `against` names the finer problem. `rho`
        and `C` are the largest differences from it at any output time, and `C_relative` is the
        largest as a share of |C| at its time. `t` (attempts), `x` and perhaps `y` (lattice
        steps) place that of ρ. If the finer problem was not solved, `skipped` says why.
    """

    differences: dict[str, dict[str, Any]]

    def __repr__(self) -> str:
        lines = ["The largest differences from finer solutions:"]
        for error, found in self.differences.items():
            if "skipped" in found:
                lines.append(f"  {error}: not checked. {found['skipped']}")
                continue
            place = ", ".join(f"{key} = {found[key]:.4g}" for key in "txyz" if key in found)
            share = (
                f" ({found['C_relative']:.1%} of the largest |C|)" if found["C_relative"] else ""
            )
            lines.append(
                f"  {error}, against {found['against']}: {found['rho']:.2g} in ρ (at {place}), "
                f"{found['C']:.2g} in C{share}"
            )
        if "noise" not in self.differences:
            lines.append("None of these is exact: `hydro compare` adds the automaton.")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        title, *lines = escape(repr(self)).splitlines()
        return f"<p><b>{title}</b><br>{'<br>'.join(lines)}</p>"


def check(
    result: xr.Dataset,
    *,
    start: Any = None,
    progress: Callable[[float], None] | None = None,
) -> Check:
    """Estimate a result's error, by solving its problem again in each way that is finer.

    A result of the PDEs is held against half the spacing, against the lattice equations and, around
    a round source, against the whole grid. One of either is held against shorter time steps and,
    in mean field, against the pair closure.
    The cluster closure is held against the next larger family of clusters.
    The automaton is held against another seed, the `clock` scheme and twice the circumference.
    The findings are also stored in `result.attrs["check"]`, as JSON.

    Parameters
    ----------
    result : xarray.Dataset
        What an engine returned, or `hydro.open_result`.
    start : optional
        The problem's start. A result holds it on its own grid only, so give it to have the
        detail that a coarse grid has lost checked too.
    progress : callable, optional
        Is called with the fraction done.

    Returns
    -------
    Check

    Raises
    ------
    InputError
        If `result` is not a result, or is exact. A finer problem that is refused, fails or
        takes too long raises nothing, and is listed as skipped.

    Examples
    --------
    >>> import analysis, hydro
    >>> result = hydro.solve(hydro.Problem(hydro.gap(0.9), hydro.Cylinder(200), 6400, spacing=2))
    >>> found = analysis.check(result).differences
    >>> found["grid"]["against"], found["continuum"]["rho"] < 0.001
    ('spacing = 1', True)
    """
    settings, engine = result_settings(result), result_engine(result).name
    refinements = [refinement for refinement in REFINEMENTS if engine in refinement.engines]
    if not refinements:
        raise InputError(f"A result of the {engine} engine has no error to check but round-off.")
    settings["run"]["spacing"] = float(result.attrs["spacing"])
    for key in {"clusters", "cumulants"}.intersection(result.attrs):  # what "auto" chose
        settings["run"][key] = json.loads(result.attrs[key])
    if start is not None:
        settings["run"]["start"] = start
    if not settings["run"]["steady"]:  # it may be partial, or a selection
        settings["run"]["times"] = np.atleast_1d(result["t"].values).tolist()
    problem, differences = problem_from_settings(settings), dict[str, dict[str, Any]]()
    allowed = max(
        _SECONDS, _TIMES_AS_LONG * json.loads(result.attrs["statistics"]).get("seconds", 0)
    )

    def report(fraction: float) -> None:
        if time.monotonic() > deadline:
            raise InputError(f"It was given up after {allowed:.0f} s.")
        if progress:
            progress((done + fraction) / len(refinements))

    for done, refinement in enumerate(refinements):  # noqa: B007 (`report` reads it)
        deadline = time.monotonic() + allowed
        try:
            if finer := refinement.finer(problem):
                with withheld_warnings():
                    reference = solve(finer[1], progress=report)
                differences[refinement.error] = {"against": finer[0]} | _largest(result, reference)
        except (InputError, SolverError) as error:
            differences[refinement.error] = {"skipped": str(error)}
    result.attrs["check"] = json.dumps(differences)
    return Check(differences)


def _largest(result: xr.Dataset, reference: xr.Dataset) -> dict[str, float]:
    """Site by site, or along the profile where there is noise."""
    engine, both = result_engine(result), {"result": result, "finer": reference}
    only_profiles = getattr(result_geometry(result), "profiles_only", False)
    settings: dict[str, Any] = {"reference": "finer", "sites": not (engine.noisy or only_profiles)}
    try:
        table = Comparison(both, margin=0 if engine.on_lattice else MARGIN, **settings).table
    except InputError:  # so small a geometry is all margin
        table = Comparison(both, **settings).table
    table["difference"] = table["difference"].abs()
    rho, C = table[table["field"] == "rho"], table[table["field"] != "rho"].fillna(0.0)
    worst = rho.loc[rho["difference"].idxmax()]
    found = {"rho": worst["difference"], "C": C["difference"].max()}
    found["C_relative"] = C["relative"].max()
    found |= {key: worst[key] for key in "txyz" if key in worst and not np.isnan(worst[key])}
    return {key: float(value) for key, value in found.items()}
