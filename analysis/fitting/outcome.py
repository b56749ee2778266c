"""`Fit`, the result that `analysis.fit` returns, and its forms as text and as plain data.

A fit finds the rule, that is the cells' rates of jumping, division and death on a lattice, whose
PDE best matches measured profiles of the density. The rule itself counts lengths in lattice steps
and time in attempts to jump, while the reported values are in the units of the user's table. The
PDE starts either from the "data", between closed ends, or from a full "source" that invades an
empty lattice. The base class `Readable` prints whatever `_facts` returns.
"""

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
    # The rest is for `rank`. This is the weighted sum of squares S of the residuals.
    _squares: float
    # The dispersion c, by which S is divided in the quasi-likelihood. It is the effective variance
    # of the residuals, which allows for their not being independent.
    _dispersion: float
    # For each fitted parameter, how far S rises to the ends of its interval.
    _rises: dict[str, float] = field(default_factory=dict)

    @property
    def rms_residual(self) -> float:
        """The root mean square of the residuals, as a fraction of a full lattice."""
        return rms_residual(self.table)

    def summary(self) -> dict[str, Any]:
        """Plain data, as `hydro fit --json` prints it. An unbounded error is None."""
        summary: dict[str, Any] = {"rule": self.rule.name}
        for name, value in self.values.items():
            summary[name] = value
            summary[f"{name}_err"] = _finite_or_none(self.errors[name])
            summary[f"{name}_interval"] = [_finite_or_none(end) for end in self.intervals[name]]
        summary["attempt_rate"] = self.attempt_rate
        summary["rms_residual"] = self.rms_residual
        summary |= self.settings
        for name in ("fixed", "undetermined", "at_bound", "warnings"):
            summary[name] = list(getattr(self, name))
        return summary

    def _facts(self) -> Facts:
        """The title, and the rows (label, text), of the fit as it is printed."""
        settings = self.settings
        rows = [(name, self._estimate_text(name)) for name in self.values]
        rows.append(("lattice step", f"{settings['lattice_step']:.4g}, {settings['lattice']}"))
        rows.append(("rms residual", f"{self.rms_residual:.2g} of a full lattice"))
        experiments = settings.get("experiments", [])
        for one in experiments:
            rows.append(("", f"{one['rms_residual']:.2g} in {one['name']}: {_describe(one)}"))
        if experiments:
            data = f"{settings['points']:,} points in {len(experiments)} experiments"
        else:
            data = _describe(settings)
        return f"{self.rule.name}: {data}, {settings['closure']} closure", rows

    def _estimate_text(self, name: str) -> str:
        """Such as "0.01579 ± 0.00092 per h; 95%: 0.01405 to 0.01765"."""
        value = self.values[name]
        unit = self._unit_text(name)
        if name in self.fixed:
            return f"{value:.4g}{unit if value else ''} (fixed)"
        error = float(f"{self.errors[name]:.2g}")  # to be written as 120, and not as 1.2e+02
        low, high = self.intervals[name]
        text = f"{value:.4g} ± {error:g}{unit}; 95%: {low:.4g} to {high:.4g}"
        if name in self.at_bound:
            text += "; at a bound"
        if name in self.undetermined:
            text += "; not determined"
        return text

    def _unit_text(self, name: str) -> str:
        """The value's unit after a space, or nothing for a pure number."""
        length = self.settings["x_unit"]
        time = self.settings["t_unit"]
        if name == "diffusivity":
            return f" {length or 'length'}²/{time or 'time'}"
        if name in VITAL:
            return f" per {time or 'unit time'}"
        return ""


def rms_residual(table: pd.DataFrame) -> float:
    """The root mean square of the column `residual`, over the rows that have one."""
    return float(np.sqrt((table["residual"] ** 2).mean()))


def _finite_or_none(number: float) -> float | None:
    return number if isfinite(number) else None


def _describe(settings: dict[str, Any]) -> str:
    """One experiment in a few words."""
    if settings["sink"] is not None:
        ends = f"a sink at {settings['sink']:.4g}"
    elif settings["start"] == "data":
        ends = "closed ends"
    else:
        ends = "no sink in reach"
    points = f"{settings['points']:,} points"
    return f"{points}, {settings['geometry']}, from the {settings['start']}, {ends}"
