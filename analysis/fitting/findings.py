"""From the optimum of a fit to what is reported: intervals, warnings, settings and table.

This is the last step of `fit`. The `Optimum` holds the best vector θ of parameters, and the `model`
that gives the PDE's densities for any θ. Its experiments are the user's tables, each with the
domain (geometry and start) in which the PDE is solved for it. An `age` is a time since that start.

The intervals allow for the noise in the residuals, and for the error of the closure, the
approximation by which the PDE is derived. That error is judged by how far θ would shift under the
other of the two closures, pair and mean field.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from analysis.fitting.bias import closure_shift
from analysis.fitting.covariance import estimate_noise
from analysis.fitting.domain import Solution
from analysis.fitting.forward_model import Experiment, ForwardModel
from analysis.fitting.intervals import Z, intervals
from analysis.fitting.observations import Observations
from analysis.fitting.outcome import Fit, rms_residual
from analysis.fitting.search import Optimum
from analysis.fitting.warnings import fit_warnings

#: The settings that the fit's table carries too, in its `attrs`.
_SCALES = ("x_unit", "t_unit", "lattice_step", "geometry", "lattice")


def findings(best: Optimum) -> Fit:
    """The `Fit` for this optimum. Its warnings are collected here, but not issued."""
    model = best.model
    noise = estimate_noise(best)
    shift = closure_shift(best)
    found = intervals(best, noise, shift)

    # These solutions include the first profile, which is shown though it is not fitted.
    solutions = []
    tables = []
    for experiment in model.experiments:
        every_age = np.unique(experiment.data.rows["age"])
        solutions.append(model.solve(experiment.domain, best.theta, every_age))
        tables.append(_data_and_model(experiment.data, solutions[-1]))
    settings = _settings(model, tables)
    table = _joined(model, tables)
    table.attrs = {name: settings[name] for name in _SCALES}

    warnings = fit_warnings(best, noise, found, solutions)
    if shift is None:
        warnings.append(
            "The other closure cannot be solved here, so the errors omit the closure's."
        )

    # A parameter's rise is how far the sum of squares grows from its minimum to the ends of the 95%
    # interval. Divided by Z² = 1.96² it is the dispersion, the noise's effective variance, by which
    # `rank` scales that sum. Rules differ in their own parameters, such as p or q, so the largest
    # rise among those is taken. If none of them is fitted, it is the largest of all.
    rule, attempt_rate = model.unknowns.rule_and_rate(best.theta)
    own_rises = [found.rises[name] for name in rule.parameters if name in found.rises]
    largest_rise = max(own_rises) if own_rises else max(found.rises.values())
    return Fit(
        rule=rule,
        values=model.unknowns.values(best.theta),
        errors=found.errors,
        intervals=found.ends,
        fixed=tuple(model.unknowns.fixed),
        undetermined=found.undetermined,
        at_bound=found.at_bound,
        attempt_rate=float(attempt_rate),
        settings=settings,
        warnings=tuple(warnings),
        table=table,
        _squares=best.squares,
        _dispersion=largest_rise / Z**2,
        _rises=found.rises,
    )


def _settings(model: ForwardModel, tables: list[pd.DataFrame]) -> dict[str, Any]:
    """How the fit was set up, as `Fit.settings` reports it.

    A setting in which the experiments differ is None. Each one's own are under "experiments".
    """
    of_each = [_experiment_settings(experiment) for experiment in model.experiments]
    settings = {}
    for name, value in of_each[0].items():
        shared = all(own[name] == value for own in of_each)
        settings[name] = value if shared else None

    data = model.experiments[0].data  # all have the same units and lattice
    settings |= {
        "x_unit": data.scales["x_unit"],
        "t_unit": data.scales["t_unit"],
        "lattice_step": data.step,
        "lattice": data.lattice.name,
        "closure": model.closure,
        "points": len(model.observed),
    }
    if len(tables) > 1:
        settings["experiments"] = [
            {"name": experiment.name, **own, "rms_residual": rms_residual(table)}
            for experiment, own, table in zip(model.experiments, of_each, tables, strict=True)
        ]
    return settings


def _experiment_settings(experiment: Experiment) -> dict[str, Any]:
    data = experiment.data
    domain = experiment.domain
    return {
        "start": "data" if domain.closed else "source",
        "geometry": "radial" if domain.radial else "planar",
        "spacing": float(domain.spacing),
        "capacity": data.capacity,
        "sink": float(domain.high * data.step) if domain.sink_in_reach else None,
        "points": len(data.later),
    }


def _data_and_model(data: Observations, solution: Solution) -> pd.DataFrame:
    """One experiment's part of `Fit.table`. Only the fitted rows have a residual."""
    rows = data.rows
    table = rows.drop(columns=["age", "low", "high"])
    table["x"] = rows["x"] * data.step
    table["rho_model"] = solution.at(rows)
    table["C_model"] = solution.at(rows, "C")
    table["residual"] = (table["rho"] - table["rho_model"]).where(rows["age"] > 0)
    return table


def _joined(model: ForwardModel, tables: list[pd.DataFrame]) -> pd.DataFrame:
    """The experiments' tables in turn. If there are several, a first column names each."""
    if len(tables) == 1:
        return tables[0]
    names = [experiment.name for experiment in model.experiments]
    table = pd.concat(tables, keys=names, names=["experiment"])
    return table.reset_index("experiment").reset_index(drop=True)
