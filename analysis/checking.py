"""`check`: a result's own error, from solving its problem again more finely.

A *result* holds the cells' density ρ and the correlation C of neighbouring sites, as one *engine*
computed them: the PDEs, the equations on the lattice, or the stochastic automaton. It has several
kinds of error, such as those of its grid, its time steps and its *closure*, the choice of which
correlations the equations keep. For each kind, `refinements` gives a problem that has less of it.
That problem is solved, and its solution is the *reference*. The result's largest difference from
the reference is the estimate.
"""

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
from analysis.comparison.fields import shared_fields
from analysis.engines import solve
from analysis.refinements import REFINEMENTS, Finer, Refinement
from hydro.errors import InputError, SolverError, withheld_warnings
from hydro.model.problem import Problem, problem_from_settings
from hydro.model.profiles import profiles
from hydro.model.result import (
    result_engine,
    result_geometry,
    result_settings,
    result_species,
    standard_result,
)
from hydro.pde.validity import MARGIN
from hydro.validation import check_progress

#: A finer problem may take this many seconds...
_SECONDS = 120.0
#: ...or this many times as long as the result did, if that is more.
_TIMES_AS_LONG = 20
#: Its pace is judged only after this share of the time allowed.
_GRACE_PERIOD = 0.1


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
        finer problem was not solved, `skipped` says why. With several species, the fields of each
        count too: `rho_field` and `C_field` name those that differ most, and `C_relative` is that
        of the latter.
    """

    differences: dict[str, dict[str, Any]]

    def __repr__(self) -> str:
        lines = ["The largest differences from finer solutions:"]
        for error, found in self.differences.items():
            lines += _describe(error, found)
        is_of_automaton = "noise" in self.differences
        is_against_automaton = "rho_err" in self.differences.get("closure", {})
        if not is_of_automaton and not is_against_automaton:
            lines.append("None of these is exact: `hydro compare` adds the automaton.")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        title, *lines = escape(repr(self)).splitlines()
        return f"<p><b>{title}</b><br>{'<br>'.join(lines)}</p>"


def _describe(error: str, found: dict[str, Any]) -> list[str]:
    """The printed lines for one entry of `Check.differences`."""
    if "skipped" in found:
        return [f"  {error}: not checked. {found['skipped']}"]
    place = ", ".join(f"{key} = {found[key]:.4g}" for key in "txyz" if key in found)
    density = found.get("rho_field", "ρ")
    correlation = found.get("C_field", "C")
    summary = (
        f"  {error}, against {found['against']}: {found['rho']:.2g} in {density} (at {place}), "
        f"{found['C']:.2g} in {correlation}"
    )
    if found["C_relative"]:
        summary += f" ({found['C_relative']:.1%} of the largest |C|)"
    lines = [summary]
    if "rho_err" in found:
        lines.append(
            f"    The automaton's standard errors are up to {found['rho_err']:.1g} in ρ "
            f"and {found['C_err']:.1g} in C. Noise alone gives about three times that."
        )
    if "caveat" in found:
        lines.append(f"    {found['caveat']}")
    return lines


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
    The automaton is held against another seed, continuous time and twice the circumference.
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
    # The user may have selected or reordered its coordinates. This restores the engine's layout.
    ordered = standard_result(result)
    problem = _problem_as_solved(ordered, start)
    own_seconds = json.loads(result.attrs["statistics"]).get("seconds", 0)
    seconds_allowed = max(_SECONDS, _TIMES_AS_LONG * own_seconds)

    differences: dict[str, dict[str, Any]] = {}
    for done, refinement in enumerate(refinements):
        already_measured = "against" in differences.get(refinement.error, {})
        if already_measured:  # this one is only a fallback
            continue
        report = _progress_with_time_limit(progress, done, len(refinements), seconds_allowed)
        try:
            found = _measure(refinement, problem, ordered, report)
        except (InputError, SolverError) as error:
            differences.setdefault(refinement.error, {"skipped": str(error)})
            continue
        if found is not None:
            differences[refinement.error] = found
    result.attrs["check"] = json.dumps(differences)
    return Check(differences)


def _measure(
    refinement: Refinement, problem: Problem, result: xr.Dataset, progress: Callable[[float], None]
) -> dict[str, Any] | None:
    """One entry of `Check.differences`, or None if the problem does not have this kind of error."""
    with withheld_warnings():
        finer = refinement.finer(problem)
        if finer is None:
            return None
        reference = solve(finer.problem, progress=progress)
    found = {"against": finer.against, **_largest_differences(result, reference)}
    # Under another scheme, the automaton's noise is not the one that another seed shows.
    if refinement.error in ("closure", "scheme") and result_engine(reference).noisy:
        found |= _largest_errors(reference)
    if refinement.error == "closure":
        found |= _caveat(finer, reference)
    return found


def _progress_with_time_limit(
    progress: Callable[[float], None] | None, done: int, count: int, seconds_allowed: float
) -> Callable[[float], None]:
    """The callback for one of `count` solutions, of which `done` are finished.

    It gives the solution up, by raising, once its time is spent, or as soon as its pace predicts
    twice that time. The clock starts at the first report, since compiling comes before that and
    tells no pace.
    """
    began: float | None = None

    def report(fraction: float) -> None:
        nonlocal began
        if began is None:
            began = time.monotonic()
        spent = time.monotonic() - began
        out_of_time = spent > seconds_allowed
        pace_is_known = spent > _GRACE_PERIOD * seconds_allowed
        too_slow = spent > 2 * fraction * seconds_allowed
        if out_of_time or (pace_is_known and too_slow):
            raise InputError(f"It was given up, since it would take over {seconds_allowed:.0f} s.")
        if progress:
            progress((done + fraction) / count)

    return report


def _problem_as_solved(result: xr.Dataset, start: Any) -> Problem:
    """The result's problem, with what "auto" chose and with the times that the result holds."""
    settings = result_settings(result)
    run = settings["run"]
    run["spacing"] = float(result.attrs["spacing"])
    for key in ("clusters", "cumulants"):
        if key in result.attrs:
            run[key] = json.loads(result.attrs[key])
    if start is not None:
        run["start"] = start
    if not run["steady"]:  # it may be partial, or a selection
        run["times"] = np.atleast_1d(result["t"].values).tolist()
    return problem_from_settings(settings)


def _largest_errors(reference: xr.Dataset) -> dict[str, float]:
    """The automaton's largest standard errors in ρ and C. One or two replicas give none."""
    largest = profiles(reference).filter(regex=r"^(rho|C\d)_err$").max()
    if largest.isna().any():
        return {}
    return {"rho_err": float(largest["rho_err"]), "C_err": float(largest.drop("rho_err").max())}


def _caveat(finer: Finer, reference: xr.Dataset) -> dict[str, str]:
    """What else limits the reference for a closure's error, such as its own warnings."""
    warnings = json.loads(reference.attrs["warnings"])
    if finer.caveat:
        return {"caveat": finer.caveat}
    if warnings:
        return {"caveat": f"The finer solution has a warning of its own. {' '.join(warnings)}"}
    return {}


def _largest_differences(result: xr.Dataset, reference: xr.Dataset) -> dict[str, Any]:
    """The largest differences in ρ and in C, and the time and place of that in ρ.

    They are taken site by site. If the reference is noisy, or the result holds no single sites,
    they are taken along the profile, which is the mean over the sites at each x or radius.
    """
    noisy = result_engine(reference).noisy
    profiles_only = getattr(result_geometry(result), "profiles_only", False)
    sites = not noisy and not profiles_only
    # The PDEs are never right within MARGIN lattice steps of a source or a sink, so they are not
    # judged there.
    margin = 0 if result_engine(result).on_lattice else MARGIN
    both = {"result": result, "finer": reference}
    try:
        comparison = Comparison(both, reference="finer", sites=sites, margin=margin)
    except InputError:  # so small a geometry is all margin
        comparison = Comparison(both, reference="finer", sites=sites)

    table = comparison.table
    table["difference"] = table["difference"].abs()
    fields = shared_fields(both, "finer")
    is_density = table["field"].isin([name for name, key in fields.items() if key.is_density])
    rho_rows = table[is_density]
    C_rows = table[~is_density].fillna(0.0)  # where C is zero, `relative` is NaN
    worst = rho_rows.loc[rho_rows["difference"].idxmax()]
    found: dict[str, Any] = {
        "rho": float(worst["difference"]),
        "C": float(C_rows["difference"].max()),
        "C_relative": float(C_rows["relative"].max()),
    }
    if len(result_species(result)) > 1:
        # The largest share would be that of some pair of species which is hardly correlated.
        worst_C = C_rows.loc[C_rows["difference"].idxmax()]
        found["C_relative"] = float(worst_C["relative"])
        found |= {"rho_field": worst["field"], "C_field": worst_C["field"]}
    for coordinate in "txyz":
        if coordinate in worst and not np.isnan(worst[coordinate]):
            found[coordinate] = float(worst[coordinate])
    return found
