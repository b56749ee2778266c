"""The numbers that figures and claims read off a profile table.

The figures and claims are those of the paper that this package recomputes, on cells that invade a
triangular lattice from a source. A *profile table* has a row for each time `t` and position `x`. It
holds the density `rho` and the correlations `C0`, `C1` and `C2` of neighbouring sites along the
three bond directions. C0 is the paper's C∥, along the front. The stochastic automaton's tables also
have standard errors, such as `rho_err`.

A `Run` is a solver's `result`, its `table`, and `variants` of that table, which for the automaton
are the jackknife's samples. The *cylinder* is a strip that is periodic across, with the source in
column 0 and the sink in column L, its `length`.
"""

from __future__ import annotations

import json
from math import sqrt

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from analysis.paper.runs import Run
from analysis.scaling.features import track
from hydro.lattice.catalogue import TRIANGULAR
from hydro.lattice.fields import reported_fields
from hydro.model.result import result_rule

#: The distance between two columns of the cylinder, in lattice steps.
_COLUMN_WIDTH = TRIANGULAR.frame("perpendicular").pitch[0]


def replicas(run: Run) -> int:
    return json.loads(run.result.attrs["statistics"])["replicas"]


def rule_name(run: Run) -> str:
    """The rule's name and the values of its parameters, such as "gap 0.9"."""
    rule = result_rule(run.result)
    values = ", ".join(f"{value:g}" for value in rule.parameters.values())
    return f"{rule.name} {values}".strip().replace("-", "−")


def at_time(table: pd.DataFrame, t: float) -> pd.DataFrame:
    return table[table["t"] == t]


def before_sink(table: pd.DataFrame, length: int, back: int, field: str = "rho") -> float:
    """The steady density in column L − back, or its error.

    Between the nodes of a coarse grid its square is interpolated. Under the rule gap p = 1 the
    diffusivity is proportional to ρ at low density, so a steady flux makes ρ² fall linearly to the
    sink.
    """
    # The sink, with ρ = 0, is added as a last point.
    x = np.append(table["x"], length * _COLUMN_WIDTH)
    squares = np.append(table[field], 0.0) ** 2
    return sqrt(np.interp((length - back) * _COLUMN_WIDTH, x, squares))


def with_mean_C(table: pd.DataFrame) -> pd.DataFrame:
    """The table with a column `C`, the mean over a site's six bonds."""
    fields = reported_fields(TRIANGULAR)
    directions = list(fields.names[fields.moments])
    return table.assign(C=table[directions].mean(axis="columns"))


def mean_C_at(run: Run, t: float) -> pd.DataFrame:
    """The rows of `with_mean_C` at one time, for the automaton with a column `C_err`.

    The directions are not independent, so that error is the jackknife's.
    """
    rows = at_time(with_mean_C(run.table), t)
    if "rho_err" not in rows:
        return rows
    varied = np.array([at_time(with_mean_C(variant), t)["C"] for variant in run.variants])
    return rows.assign(C_err=varied.std(axis=0) * sqrt(len(varied) - 1))


def highest_mean_C(table: pd.DataFrame, t: float) -> float:
    """The maximum of a spline through the mean C of this time.

    The table has no errors of that mean. `features` would guess from its scatter whether to smooth
    it, and a guess that changes between the jackknife's samples would pass for noise.
    """
    rows = at_time(with_mean_C(table), t)
    spline = CubicSpline(rows["x"], rows["C"])
    turning_points = spline.derivative().roots(extrapolate=False)
    # A stretch where C is constant, as ahead of the front, gives NaN among the roots.
    return float(np.nanmax(spline(np.append(rows["x"], turning_points))))


def density_at(table: pd.DataFrame, t: float, x: ArrayLike) -> np.ndarray:
    """ρ at the positions x, on a spline through the profile of this time."""
    rows = at_time(table, t)
    return CubicSpline(rows["x"], rows["rho"])(x)


def features(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each time: where ρ = 1/2, and the maximum (peak) and minimum (tail) of C∥."""
    return track(table, field="C0", origin=0.0)


def upward_crossing(rows: pd.DataFrame) -> float:
    """The last x before the peak at which C∥ is zero; NaN if there is none."""
    x = rows["x"].to_numpy()
    C = rows["C0"].to_numpy()
    peak_x = features(rows)["peak_x"].iloc[0]
    negative = np.flatnonzero((C < 0) & (x < peak_x))
    if not len(negative):
        return np.nan
    last = negative[-1]
    if C[last + 1] < 0:
        return np.nan
    either_side = [last, last + 1]
    return float(np.interp(0, C[either_side], x[either_side]))
