"""`fit`: a rule's parameters from a table of density profiles."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import count

import numpy as np
import pandas as pd

import hydro
from analysis.fitting.cautions import cautions
from analysis.fitting.covariance import estimate_noise
from analysis.fitting.domain import Domain, Solution, closed_domain, source_domains
from analysis.fitting.intervals import closure_shift, intervals
from analysis.fitting.observations import Observations, Profiles, observe
from analysis.fitting.outcome import Fit
from analysis.fitting.parameters import unknowns
from analysis.fitting.search import Model, Optimum, search
from hydro.derivation.closure import CLOSURES
from hydro.errors import HydroWarning, InputError
from hydro.validation import Positive, checked, choice

#: The fewest rows beyond one for each parameter, which the estimate of the noise needs.
_SPARE_ROWS = 5


def fit(
    table: Profiles,
    rule: str | hydro.Rule = "exclusion",
    *,
    proliferation: bool = False,
    fixed: Mapping[str, float] | None = None,
    start: str = "data",
    capacity: float | None = None,
    step: float | None = None,
    geometry: str | None = None,
    source_radius: float | None = None,
    sink: float | None = None,
    closure: str = "pair",
    spacing: float | str = "auto",
    progress: Callable[[float], None] | None = None,
) -> Fit:
    """Fit a lone cell's diffusivity, the named rule's parameters and perhaps `proliferation`.

    `table` has the columns t, x and rho, or is a result or a file. A `hydro.Rule` keeps its own
    parameters, and `fixed` holds others by name. `start` is "data" (the first profile, with closed
    ends) or "source" (an invasion from x = 0, or from `source_radius`, at t = 0, towards a `sink`).
    `capacity` is the density of a full lattice, which fixes the lattice `step`; with neither, the
    table is in lattice units. `geometry` is "planar" or "radial". C is not fitted.
    """
    start = choice("start", start, ["data", "source"])
    closure = choice("closure", closure, CLOSURES)
    data = observe(table, start, capacity, step)
    domains = _domains(data, start, geometry, source_radius, sink)
    if str(spacing).strip().lower() != "auto":
        domains = [replace(d, spacing=checked("spacing", spacing, Positive)) for d in domains]
    span, extent = float(data.rows["age"].max()), float(data.rows["high"].max() - domains[0].low)
    wanted = unknowns(rule, proliferation, fixed or {}, closure, span, data.step, extent)
    if len(data.later) < len(wanted.free) + _SPARE_ROWS:
        raise InputError(
            f"{len(data.later)} rows after the start are too few for {len(wanted.free)} "
            f"parameters and their errors. Give at least {len(wanted.free) + _SPARE_ROWS}."
        )
    solves, usual = count(1), 10 * (len(wanted.free) + 1) * len(domains)

    def tick() -> None:
        if progress:
            progress(1 - 0.3 ** (next(solves) / usual))

    found = [search(Model(data, domain, wanted, closure, tick)) for domain in domains]
    outcome = _outcome(min(found, key=lambda optimum: optimum.squares), start)
    for caution in outcome.warnings:
        warnings.warn(caution, HydroWarning, stacklevel=2)
    return outcome


def _domains(
    data: Observations, start: str, geometry: str | None, radius: float | None, sink: float | None
) -> list[Domain]:
    geometry = geometry or data.scales["geometry"] or ("planar" if radius is None else "radial")
    radial = choice("geometry", geometry, ["planar", "radial"]) == "radial"
    if radial and data.rows["x"].min() < 0:
        raise InputError("A radial table has a negative radius. Give --geometry planar, or mend x.")
    if start == "data":
        if radius is not None or sink is not None:
            raise InputError("--source-radius and --sink belong to --start source. Give that too.")
        return [closed_domain(data, radial)]
    if radial != (radius is not None):
        raise InputError(
            "A radial invasion needs --source-radius, the radius of the spheroid."
            if radial
            else "--source-radius belongs to a radial table, and this one is planar. Leave it out."
        )
    radius, sink = (
        None if length is None else checked(name, length, Positive) / data.step
        for name, length in [("source_radius", radius), ("sink", sink)]
    )
    return source_domains(data, radius, sink)


def _outcome(best: Optimum, start: str) -> Fit:
    model, data, domain = best.model, best.model.data, best.model.domain
    noise, shift = estimate_noise(best), closure_shift(best)
    found = intervals(best, noise, shift)
    solution = model.solve(best.theta, np.unique(data.rows["age"]))
    rule, rate = model.unknowns.model(best.theta)
    said = cautions(best, noise, found, solution.steep)
    if shift is None:
        said.append("The other closure cannot be solved here, so the errors omit the closure's.")
    scales = {name: data.scales[name] for name in ("x_unit", "t_unit")}
    scales |= {"lattice_step": data.step, "geometry": "radial" if domain.radial else "planar"}
    settings = {"start": start, "closure": model.closure, "spacing": float(domain.spacing)}
    sink = float(domain.high * data.step) if domain.sink_felt else None
    table = _table(data, solution)
    table.attrs.update(scales)
    return Fit(
        rule,
        model.unknowns.values(best.theta),
        found.errors,
        found.ends,
        tuple(model.unknowns.fixed),
        found.undetermined,
        found.at_bound,
        float(rate),
        settings | scales | {"capacity": data.capacity, "sink": sink, "points": len(data.later)},
        tuple(said),
        table,
        best.squares,
        noise.dispersion,
    )


def _table(data: Observations, solution: Solution) -> pd.DataFrame:
    """The first profile is not fitted, and has no residual."""
    rows = data.rows
    table = rows.drop(columns=["age", "low", "high"]).assign(x=rows["x"] * data.step)
    table["rho_model"], table["C_model"] = solution.at(rows), solution.at(rows, "C")
    return table.assign(residual=(table["rho"] - table["rho_model"]).where(rows["age"] > 0))
