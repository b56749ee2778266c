"""Replicates of a profile: their mean and its standard error, beside the single ones.

A profile table is a DataFrame of fields, the density rho and perhaps correlations, at points (t, x)
of time and position. Replicates are repeats of the experiment, so several rows may have the same
point, and differ in the column `replicate`.
"""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy

from analysis.tables.species import species_columns
from hydro.errors import InputError

#: The most points × replicates that are kept.
MAX_VALUES = 20_000_000


def replicate_columns(table: pd.DataFrame) -> list[str]:
    """The names rho_rep1, rho_rep2, ... of a profile table's single replicates, if it has any."""
    names = [name for name in table if re.fullmatch(r"rho_rep\d+", str(name))]
    of_species = species_columns(table.columns)  # which may be called rep1 and rep2
    return [name for name in names if name not in of_species]


def average(rows: pd.DataFrame, fields: list[str]) -> pd.DataFrame:
    """One row for each t and x, from rows that have a `replicate` too.

    Each of the `fields` is the mean of its replicates, with its standard error in a column such as
    rho_err. The single replicates of rho stay, as rho_rep1, rho_rep2 and so on.
    """
    if not rows.duplicated(["t", "x"]).any():
        return rows.drop(columns="replicate")
    points = rows.groupby(["t", "x"], sort=False, dropna=False)
    replicate, labels = pd.factorize(rows["replicate"])
    if points.ngroups * len(labels) > MAX_VALUES:
        raise InputError(
            f"{len(labels):,} replicates of {points.ngroups:,} points are past the limit of "
            f"{MAX_VALUES:,} values. Check the column of replicates."
        )
    places = points.head(1)[["t", "x"]]
    means = {}
    for name in fields:
        means[name] = points[name].mean().to_numpy()
        error = _standard_error(rows, points, name)
        if error is not None:
            means[f"{name}_err"] = error
    # The single densities as [point, replicate], with NaN where a replicate lacks the point.
    singles = np.full((points.ngroups, len(labels)), np.nan)
    singles[points.ngroup().to_numpy(), replicate] = rows["rho"]
    names = [f"rho_rep{k + 1}" for k in range(len(labels))]
    parts = [places, pd.DataFrame(means, places.index), pd.DataFrame(singles, places.index, names)]
    return pd.concat(parts, axis="columns")


def _standard_error(rows: pd.DataFrame, points: DataFrameGroupBy, name: str) -> np.ndarray | None:
    """The standard error of a field's mean at each of the `points`, or None if nothing gives it.

    For n replicates it is s/√n from their standard deviation s, or √(Σσ²)/n from their own errors
    σ if that is larger. A point with one replicate has no s of its own, and gets the
    root-mean-square s of the points that have several.
    """
    n = points[name].count().to_numpy().clip(min=1)
    estimates = []
    if n.max() > 1:
        variance = points[name].var().to_numpy()
        variance = np.where(n > 1, variance, np.nanmean(variance))
        estimates.append(np.sqrt(variance / n))
    if f"{name}_err" in rows:
        own_variances = rows[f"{name}_err"].fillna(0) ** 2
        variance_of_sum = np.bincount(points.ngroup().to_numpy(), weights=own_variances)
        estimates.append(variance_of_sum**0.5 / n)
    return np.max(estimates, axis=0) if estimates else None
