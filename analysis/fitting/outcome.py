"""What a fit gives, and the ranking of several."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd

import hydro
from hydro.errors import InputError

#: Rules whose criterion is within this of the best cannot be told from it.
DECISIVE = 6.0


@dataclass(frozen=True, eq=False)
class Fit:
    """The estimate of one rule.

    `values`, their standard `errors` and 95% `intervals` are in the table's units, under the names
    diffusivity (of a lone cell), proliferation and the rule's own parameters. `rule` is the same
    estimate in lattice units, and `attempt_rate` the attempts in the table's unit of time.
    `table` has the data beside `rho_model`, `C_model` and `residual`, with each density a
    fraction of a full lattice. `warnings` repeats what was warned of.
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

    @property
    def rms_residual(self) -> float:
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


def rank(fits: Iterable[Fit]) -> pd.DataFrame:
    """Fits to one table, best first, by the quasi-likelihood form of Akaike's criterion.

    QAIC = S/ĉ + 2k for k parameters and the sum of squares S. The dispersion ĉ, that of the
    closest fit, allows for correlated residuals and model error. `delta` is the excess over the
    best, and a fit is `plausible` if the data cannot tell it from the best. The index gives each
    fit's place in `fits`.
    """
    fits = list(fits)
    if not fits:
        raise InputError("There is no fit to rank. Give one or more.")
    first, *others = (
        fit.table.dropna(subset="residual").filter(["t", "x", "rho", "rho_err"]).to_numpy()
        for fit in fits
    )
    if not all(np.array_equal(first, other) for other in others):
        raise InputError("These fits are to different data. Rank fits to one table and start.")
    closest = min(fits, key=lambda fit: fit._squares)
    table = pd.DataFrame(
        {
            "rule": [fit.rule.name for fit in fits],
            "parameters": [len(fit.values) - len(fit.fixed) for fit in fits],
            "rms_residual": [fit.rms_residual for fit in fits],
        }
    )
    squares = np.array([fit._squares for fit in fits])
    table["qaic"] = squares / closest._dispersion + 2 * table["parameters"]
    table["delta"] = table["qaic"] - table["qaic"].min()
    table["plausible"] = table["delta"] < DECISIVE
    return table.sort_values("delta", kind="stable")
