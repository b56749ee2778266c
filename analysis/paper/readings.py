"""The numbers that figures and claims read off a profile table."""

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
from hydro.model.result import result_settings

_COLUMN = TRIANGULAR.frame("perpendicular").pitch[0]


def replicas(run: Run) -> int:
    return json.loads(run.result.attrs["statistics"])["replicas"]


def rule_name(run: Run) -> str:
    """Such as "gap 0.9"."""
    name, *parameters, _ = result_settings(run.result)["rule"].values()
    return f"{name} {', '.join(f'{value:g}' for value in parameters)}".strip().replace("-", "−")


def at_time(table: pd.DataFrame, t: float) -> pd.DataFrame:
    return table[table["t"] == t]


def before_sink(table: pd.DataFrame, length: int, back: int, field: str = "rho") -> float:
    """The steady density in column L − back, or its error.

    Between the nodes of a coarse grid its square is interpolated: for gap p = 1, where D ∝ ρ,
    that is what falls linearly to the sink.
    """
    x = np.append(table["x"], length * _COLUMN)
    squares = np.append(table[field], 0.0) ** 2
    return sqrt(np.interp((length - back) * _COLUMN, x, squares))


def six_bonds(table: pd.DataFrame) -> pd.DataFrame:
    """The table with `C`, the mean over a site's six bonds."""
    return table.assign(C=table[list(TRIANGULAR.field_names[1:])].mean(axis="columns"))


def mean_C(run: Run, t: float) -> pd.DataFrame:
    """`six_bonds` at one time. The directions are not independent, so `C_err` is a jackknife's."""
    rows = at_time(six_bonds(run.table), t)
    if "rho_err" not in rows:
        return rows
    varied = np.array([at_time(six_bonds(variant), t)["C"] for variant in run.variants])
    return rows.assign(C_err=varied.std(axis=0) * sqrt(len(varied) - 1))


def density_at(table: pd.DataFrame, t: float, x: ArrayLike) -> np.ndarray:
    rows = at_time(table, t)
    return CubicSpline(rows["x"], rows["rho"])(x)


def features(table: pd.DataFrame, field: str = "C0") -> pd.DataFrame:
    """The front, the peak and the tail at each time. C0 is the paper's C∥."""
    return track(table, field=field, origin=0.0)


def upward_crossing(rows: pd.DataFrame) -> float:
    """The last x before the peak at which C∥ is zero; NaN if there is none."""
    x = rows["x"].to_numpy()
    C = rows["C0"].to_numpy()
    negative = np.flatnonzero((C < 0) & (x < features(rows)["peak_x"].iloc[0]))
    if not len(negative) or C[negative[-1] + 1] < 0:
        return np.nan
    pair = slice(negative[-1], negative[-1] + 2)
    return float(np.interp(0, C[pair], x[pair]))
