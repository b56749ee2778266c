"""From the optimum of a fit to what is reported: intervals, warnings, settings and table."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from analysis.fitting.bias import closure_shift
from analysis.fitting.covariance import estimate_noise
from analysis.fitting.domain import Solution
from analysis.fitting.intervals import Z, intervals
from analysis.fitting.model import Experiment
from analysis.fitting.observations import Observations
from analysis.fitting.outcome import Fit
from analysis.fitting.search import Optimum
from analysis.fitting.warnings import fit_warnings


def findings(best: Optimum) -> Fit:
    model = best.model
    data = best.model.experiments[0].data
    noise = estimate_noise(best)
    shift = closure_shift(best)
    found = intervals(best, noise, shift)
    solutions = [
        model.solve(one.domain, best.theta, np.unique(one.data.rows["age"]))
        for one in model.experiments
    ]
    rule, rate = model.unknowns.model(best.theta)
    said = fit_warnings(best, noise, found, solutions)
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
    scales |= {"lattice": data.lattice.name}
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
    data = experiment.data
    domain = experiment.domain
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
    table["rho_model"] = solution.at(rows)
    table["C_model"] = solution.at(rows, "C")
    return table.assign(residual=(table["rho"] - table["rho_model"]).where(rows["age"] > 0))
