"""What a fit gives."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd

import hydro


@dataclass(frozen=True, eq=False)
class Fit:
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
    table: pd.DataFrame = field(repr=False)
    _squares: float = field(repr=False)
    _dispersion: float = field(repr=False)
    _rises: dict[str, float] = field(repr=False, default_factory=dict)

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
