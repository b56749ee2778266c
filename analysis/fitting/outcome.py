"""What a fit gives."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd

import hydro
from hydro.model.display import Facts, Readable
from hydro.model.rule import VITAL


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Readable):
    """The estimate of one rule.

    Attributes
    ----------
    rule : hydro.Rule
        The estimate in lattice units, ready to be solved.
    values, errors, intervals : dict
        Estimates, standard errors and 95% intervals (low, high), by name: `diffusivity` of a lone
        cell in the table's length² per unit of its time, `proliferation` and (if asked for) `death`
        per unit of that time, and the rule's own parameters. Rely on the interval, which need not
        be symmetric.
    fixed, undetermined, at_bound : tuple of str
        The parameters that were held, that the data leave open, and that sit at a bound.
    attempt_rate : float
        The attempts in the table's unit of time.
    settings : dict
        The start, geometry, lattice, closure, grid and units. A fit to several tables has
        each one's under `experiments`, and None where they differ.
    warnings : tuple of str
        What was warned of.
    table : pandas.DataFrame
        The data beside `rho_model`, `C_model` and `residual`, with each density a fraction of a
        full lattice. Several tables are told apart by the column `experiment`.
    """

    rule: hydro.Rule
    values: dict[str, float]
    errors: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    fixed: tuple[str, ...]
    undetermined: tuple[str, ...]
    at_bound: tuple[str, ...]
    attempt_rate: float
    settings: dict[str, Any]
    warnings: tuple[str, ...]
    table: pd.DataFrame
    _squares: float
    _dispersion: float
    _rises: dict[str, float] = field(default_factory=dict)

    @property
    def rms_residual(self) -> float:
        """The root mean square of the residuals, as a fraction of a full lattice."""
        return float(np.sqrt((self.table["residual"] ** 2).mean()))

    def summary(self) -> dict[str, Any]:
        """Plain data, as `hydro fit --json` prints it. An unbounded error is None."""
        numbers: dict[str, Any] = {}
        for name, value in self.values.items():
            error = self.errors[name] if isfinite(self.errors[name]) else None
            interval = [end if isfinite(end) else None for end in self.intervals[name]]
            numbers |= {name: value, f"{name}_err": error, f"{name}_interval": interval}
        lists = ("fixed", "undetermined", "at_bound", "warnings")
        return (
            {"rule": self.rule.name, **numbers}
            | {"attempt_rate": self.attempt_rate, "rms_residual": self.rms_residual}
            | self.settings
            | {name: list(getattr(self, name)) for name in lists}
        )

    def _facts(self) -> Facts:
        facts = self.settings
        rows = []
        length = facts["x_unit"] or "length"
        time = facts["t_unit"] or "time"
        per_time = f" per {facts['t_unit'] or 'unit time'}"
        units = {"diffusivity": f" {length}²/{time}"} | dict.fromkeys(VITAL, per_time)
        notes = {"at a bound": self.at_bound, "not determined": self.undetermined}
        for name, value in self.values.items():
            if name in self.fixed:
                text = f"{value:.4g}{units.get(name, '') if value else ''} (fixed)"
            else:
                low, high = self.intervals[name]
                text = f"{value:.4g} ± {float(f'{self.errors[name]:.2g}'):g}{units.get(name, '')}"
                text += f"; 95%: {low:.4g} to {high:.4g}"
            rows.append((name, "; ".join([text, *(n for n in notes if name in notes[n])])))
        rows.append(("lattice step", f"{facts['lattice_step']:.4g}, {facts['lattice']}"))
        rows.append(("rms residual", f"{self.rms_residual:.2g} of a full lattice"))
        experiments = facts.get("experiments", [])
        for one in experiments:
            rows.append(("", f"{one['rms_residual']:.2g} in {one['name']}: {_experiment(one)}"))
        data = f"{facts['points']:,} points in {len(experiments)} experiments"
        data = data if experiments else _experiment(facts)
        return f"{self.rule.name}: {data}, {facts['closure']} closure", rows


def _experiment(facts: dict[str, Any]) -> str:
    ends = "closed ends" if facts["start"] == "data" else "no sink in reach"
    ends = ends if facts["sink"] is None else f"a sink at {facts['sink']:.4g}"
    return f"{facts['points']:,} points, {facts['geometry']}, from the {facts['start']}, {ends}"
