"""`fit`: a rule's parameters from a table of density profiles."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

import hydro
from analysis.fitting.bias import closure_shift, division_shift
from analysis.fitting.cautions import cautions
from analysis.fitting.covariance import estimate_noise
from analysis.fitting.domain import Solution
from analysis.fitting.experiments import Tables, candidates
from analysis.fitting.intervals import Z, intervals
from analysis.fitting.model import Experiment, Model
from analysis.fitting.observations import Observations
from analysis.fitting.outcome import Fit
from analysis.fitting.parameters import unknowns
from analysis.fitting.search import Optimum, search
from hydro.derivation.closure import CLOSURES
from hydro.errors import HydroWarning, InputError
from hydro.validation import choice

#: The fewest rows beyond one for each parameter, which the estimate of the noise needs.
_SPARE_ROWS = 5


def fit(
    table: Tables,
    rule: str | hydro.Rule = "exclusion",
    *,
    proliferation: bool = False,
    fixed: Mapping[str, float] | None = None,
    start: str | Sequence[str] = "data",
    capacity: float | None = None,
    step: float | None = None,
    geometry: str | Sequence[str | None] | None = None,
    source_radius: float | Sequence[float | None] | None = None,
    sink: float | Sequence[float | None] | None = None,
    closure: str = "pair",
    spacing: float | str = "auto",
    progress: Callable[[float], None] | None = None,
) -> Fit:
    """Fit a lone cell's diffusivity and a rule's parameters to density profiles.

    The PDE's density is fitted by least squares. C is compared, but not fitted.

    Parameters
    ----------
    table : DataFrame, result or path, or a list or dict of them
        Profiles with the columns t, x, rho and perhaps rho_err. Several are experiments that
        share all parameters, and each has its own start. They must have the same units.
    rule : str or hydro.Rule
        "exclusion", "gap", "adhesion" or "linear". A `hydro.Rule` keeps its own parameters, and
        only its speed is fitted.
    proliferation : bool
        Whether to fit the rate of division too.
    fixed : mapping of str to float, optional
        Parameters to hold, under the names and in the units of `Fit.values`.
    start : {"data", "source"}
        The first profile, between closed ends; or an invasion from a full source at t = 0.
    capacity : float, optional
        The density of a full lattice, in the table's unit of density. It fixes the lattice step.
    step : float, optional
        The lattice step in the table's unit of length, if the densities are fractions already.
        With neither this nor `capacity`, a table that states no step is in lattice units.
    geometry : {"planar", "radial"}, optional
        Needed if the table does not say that it is radial.
    source_radius, sink : float, optional
        The spheroid's radius and the position of an invasion's sink, in the table's unit of
        length. Like `start` and `geometry`, each may be a list with a value for each table.
    closure : {"pair", "mean-field"}
    spacing : float or "auto"
        The step of the PDE's grid, in lattice steps.
    progress : callable, optional
        Is called with an estimate of the fraction done.

    Returns
    -------
    Fit
        Its `warnings` are also issued, as `hydro.HydroWarning`.

    Raises
    ------
    InputError
        If the tables or settings cannot be fitted. The message gives the cause and the remedy.
    SolverError
        If the PDE cannot be solved from the first profile.

    Examples
    --------
    Plain exclusion has D = 1/4 in lattice units, whatever the density that it starts from.

    >>> import analysis, hydro
    >>> dish = hydro.Cylinder(40, left="wall", right="wall")
    >>> starts = [lambda x: 0.01 * x, lambda x: 0.9 - 0.02 * x]
    >>> problems = [hydro.Problem(hydro.exclusion(), dish, [0, 200], start=s) for s in starts]
    >>> runs = [hydro.solve(problem) for problem in problems]
    >>> round(analysis.fit(runs).values["diffusivity"], 2)
    0.25
    """
    closure = choice("closure", closure, CLOSURES)
    each = {"start": start, "geometry": geometry, "source_radius": source_radius, "sink": sink}
    options = candidates(table, capacity, step, spacing, **each)
    experiments = tuple(choices[0] for choices in options)
    span = max(float(one.data.ages[-1]) for one in experiments)
    extent = max(float(one.data.rows["high"].max() - one.domain.low) for one in experiments)
    step = experiments[0].data.step
    wanted = unknowns(rule, proliferation, fixed or {}, closure, span, step, extent)
    for one in experiments:
        if (rows := len(one.data.later)) < (needed := len(wanted.free) + _SPARE_ROWS):
            raise InputError(
                one.about(
                    f"{rows} rows after the start are too few for {len(wanted.free)} parameters "
                    f"and their errors. Give at least {needed}."
                )
            )
    solves, usual = count(1), 20 * (len(wanted.free) + 1) * sum(map(len, options))

    def tick() -> None:
        if progress:
            progress(1 - 0.3 ** (next(solves) / usual))

    outcome = _outcome(_closest(Model(experiments, wanted, closure, tick), options))
    for caution in outcome.warnings:
        warnings.warn(caution, HydroWarning, stacklevel=2)
    return outcome


def _closest(model: Model, options: list[list[Experiment]]) -> Optimum:
    """A table that may or may not end in a sink is first fitted alone, both ways."""

    def alone(choices: list[Experiment]) -> Optimum:
        found = (search(replace(model, experiments=(one,))) for one in choices)
        return min(found, key=lambda optimum: optimum.squares)

    if len(options) == 1:
        return alone(options[0])
    chosen = [alone(each).model.experiments[0] if each[1:] else each[0] for each in options]
    return search(replace(model, experiments=tuple(chosen)))


def _outcome(best: Optimum) -> Fit:
    model, data = best.model, best.model.experiments[0].data
    noise, shift = estimate_noise(best), closure_shift(best)
    found = intervals(best, noise, [division_shift(best), *([] if shift is None else [shift])])
    solutions = [
        model.solve(one.domain, best.theta, np.unique(one.data.rows["age"]))
        for one in model.experiments
    ]
    rule, rate = model.unknowns.model(best.theta)
    said = cautions(best, noise, found, solutions)
    if shift is None:
        said.append("The other closure cannot be solved here, so the errors omit the closure's.")
    tables = [_table(one.data, s) for one, s in zip(model.experiments, solutions, strict=True)]
    each = [_settings(one) for one in model.experiments]
    settings = {
        key: value if all(own[key] == value for own in each) else None
        for key, value in each[0].items()
    }
    scales = {name: data.scales[name] for name in ("x_unit", "t_unit")}
    scales |= {"lattice_step": data.step, "geometry": settings["geometry"]}
    settings |= scales | {"closure": model.closure, "points": len(model.observed)}
    table = tables[0]
    if len(tables) > 1:
        names = [one.name for one in model.experiments]
        settings["experiments"] = [
            {"name": name, **own, "rms_residual": float(np.sqrt((rows["residual"] ** 2).mean()))}
            for name, own, rows in zip(names, each, tables, strict=True)
        ]
        table = pd.concat(tables, keys=names, names=["experiment"])
        table = table.reset_index("experiment").reset_index(drop=True)
    table.attrs = scales
    # Rules differ in their own parameters, so it is those whose noise matters to a ranking.
    telling = [found.rises[name] for name in rule.parameters if name in found.rises]
    return Fit(
        rule,
        model.unknowns.values(best.theta),
        found.errors,
        found.ends,
        tuple(model.unknowns.fixed),
        found.undetermined,
        found.at_bound,
        float(rate),
        settings,
        tuple(said),
        table,
        best.squares,
        max(telling or found.rises.values()) / Z**2,
        found.rises,
    )


def _settings(experiment: Experiment) -> dict[str, Any]:
    data, domain = experiment.data, experiment.domain
    return {
        "start": "source" if domain.start is None else "data",
        "geometry": "radial" if domain.radial else "planar",
        "spacing": float(domain.spacing),
        "capacity": data.capacity,
        "sink": float(domain.high * data.step) if domain.sink_felt else None,
        "points": len(data.later),
    }


def _table(data: Observations, solution: Solution) -> pd.DataFrame:
    """The first profile is not fitted, and has no residual."""
    rows = data.rows
    table = rows.drop(columns=["age", "low", "high"]).assign(x=rows["x"] * data.step)
    table["rho_model"], table["C_model"] = solution.at(rows), solution.at(rows, "C")
    return table.assign(residual=(table["rho"] - table["rho_model"]).where(rows["age"] > 0))
