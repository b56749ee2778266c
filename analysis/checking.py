"""A result's own error, from solving its problem again more finely."""

from __future__ import annotations

import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import xarray as xr

from analysis.comparison import Comparison
from analysis.engines import solve
from analysis.refinements import REFINEMENTS, Finer
from hydro.errors import InputError, SolverError, withheld_warnings
from hydro.model.problem import Problem, problem_from_settings
from hydro.model.profiles import profiles
from hydro.model.result import result_engine, result_geometry, result_settings, standard_result
from hydro.pde.validity import MARGIN
from hydro.validation import check_progress

#: A finer problem is given up after so many seconds, or so many times the result's own.
_SECONDS, _TIMES_AS_LONG = 120.0, 20
#: After this share of that time, it is given up as soon as its pace predicts twice the time.
_PATIENCE = 0.1


@dataclass(frozen=True, repr=False)
class Check:
    """What `check` found. Print it for a line on each kind of error.

    Parameters
    ----------
    differences : dict
        For each kind of error, such as "grid", a dict. `against` names the finer problem. `rho`
        and `C` are the largest differences from it at any output time, and `C_relative` is the
        largest as a share of |C| at its time. `t` (attempts), `x` and perhaps `y` (lattice
        steps) place that of ρ. Against the automaton, `rho_err` and `C_err` are its largest
        standard errors. A `caveat` says why the difference may not be the whole error. If the
        finer problem was not solved, `skipped` says why.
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
            if "rho_err" in found:
                lines.append(
                    f"    The automaton's standard errors are up to {found['rho_err']:.1g} in ρ "
                    f"and {found['C_err']:.1g} in C. Noise alone gives about three times that."
                )
            if "caveat" in found:
                lines.append(f"    {found['caveat']}")
        closure = self.differences.get("closure", {})
        if "noise" not in self.differences and "rho_err" not in closure:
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
    a round source, against the whole grid. One of either is held against shorter time steps and
    the cluster closure, and that closure against the next larger family of clusters. Where more
    clusters cannot show the error, as with division, the automaton takes their place.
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
    >>> result = hydro.solve(hydro.Problem(hydro.gap(0.9), hydro.Cylinder(40), 400, spacing=2))
    >>> found = analysis.check(result).differences
    >>> found["grid"]["against"], found["continuum"]["rho"] < 0.005
    ('spacing = 1', True)
    """
    check_progress(progress)
    engine = result_engine(result).name
    refinements = [refinement for refinement in REFINEMENTS if engine in refinement.engines]
    if not refinements:
        raise InputError(f"A result of the {engine} engine has no error to check but round-off.")
    ordered = standard_result(result)
    problem = _problem_as_solved(ordered, start)
    own_seconds = json.loads(result.attrs["statistics"]).get("seconds", 0)
    allowed = max(_SECONDS, _TIMES_AS_LONG * own_seconds)
    differences: dict[str, dict[str, Any]] = {}
    for done, refinement in enumerate(refinements):
        if "against" in differences.get(refinement.error, {}):
            continue
        report = _timed(progress, done, len(refinements), allowed)
        try:
            with withheld_warnings():
                finer = refinement.finer(problem)
                if finer is None:
                    continue
                reference = solve(finer.problem, progress=report)
            found = {"against": finer.against, **_largest(ordered, reference)}
            if refinement.error == "closure":
                found |= _doubts(finer, reference)
            differences[refinement.error] = found
        except (InputError, SolverError) as error:
            differences.setdefault(refinement.error, {"skipped": str(error)})
    result.attrs["check"] = json.dumps(differences)
    return Check(differences)


def _timed(
    progress: Callable[[float], None] | None, done: int, count: int, allowed: float
) -> Callable[[float], None]:
    """The `progress` of one of `count` solutions. It raises if that needs over `allowed` seconds.

    The clock starts at the first report, since compiling comes before that and tells no pace.
    """
    began: float | None = None

    def report(fraction: float) -> None:
        nonlocal began
        began = began or time.monotonic()
        spent = time.monotonic() - began
        if spent > allowed * min(1.0, max(_PATIENCE, 2 * fraction)):
            raise InputError(f"It was given up, since it would take over {allowed:.0f} s.")
        if progress:
            progress((done + fraction) / count)

    return report


def _problem_as_solved(result: xr.Dataset, start: Any) -> Problem:
    """The result's problem, with what "auto" chose and with the times that the result holds."""
    settings = result_settings(result)
    run = settings["run"]
    run["spacing"] = float(result.attrs["spacing"])
    for key in {"clusters", "cumulants"}.intersection(result.attrs):
        run[key] = json.loads(result.attrs[key])
    if start is not None:
        run["start"] = start
    if not run["steady"]:  # it may be partial, or a selection
        run["times"] = np.atleast_1d(result["t"].values).tolist()
    return problem_from_settings(settings)


def _doubts(finer: Finer, reference: xr.Dataset) -> dict[str, Any]:
    """What limits the reference for a closure's error: its noise, and its own warnings."""
    doubts: dict[str, Any] = {}
    if result_engine(reference).noisy:
        errors = profiles(reference).filter(like="_err")
        doubts["rho_err"] = float(errors["rho_err"].max())
        doubts["C_err"] = float(errors.drop(columns="rho_err").max(axis=None))
    warned = json.loads(reference.attrs["warnings"])
    if finer.caveat:
        doubts["caveat"] = finer.caveat
    elif warned:
        doubts["caveat"] = f"The finer solution has a warning of its own. {' '.join(warned)}"
    return doubts


def _largest(result: xr.Dataset, reference: xr.Dataset) -> dict[str, float]:
    """Site by site, or along the profile where there is noise."""
    engine = result_engine(result)
    both = {"result": result, "finer": reference}
    noisy = result_engine(reference).noisy
    only_profiles = getattr(result_geometry(result), "profiles_only", False)
    settings: dict[str, Any] = {"reference": "finer", "sites": not (noisy or only_profiles)}
    try:
        table = Comparison(both, margin=0 if engine.on_lattice else MARGIN, **settings).table
    except InputError:  # so small a geometry is all margin
        table = Comparison(both, **settings).table
    table["difference"] = table["difference"].abs()
    rho = table[table["field"] == "rho"]
    C = table[table["field"] != "rho"].fillna(0.0)
    worst = rho.loc[rho["difference"].idxmax()]
    found = {"rho": worst["difference"], "C": C["difference"].max()}
    found["C_relative"] = C["relative"].max()
    found |= {key: worst[key] for key in "txyz" if key in worst and not np.isnan(worst[key])}
    return {key: float(value) for key, value in found.items()}
