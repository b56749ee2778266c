"""Replicates of a profile: their mean and its standard error, beside the single ones."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from hydro.errors import InputError

#: The most points × replicates that are kept.
MAX_VALUES = 20_000_000


def replicate_columns(table: pd.DataFrame) -> list[str]:
    """The names rho_rep1, rho_rep2, ... of a profile table's single replicates, if it has any."""
    return [name for name in table if re.fullmatch(r"rho_rep\d+", str(name))]


def average(rows: pd.DataFrame, fields: list[str]) -> pd.DataFrame:
    """One row for each t and x, from rows that have a `replicate` too.

    A field's error is the standard error of its replicates, or what their own errors give if that
    is larger. A point with one replicate gets the root-mean-square scatter of the others.
    """
    if not rows.duplicated(["t", "x"]).any():
        return rows.drop(columns="replicate")
    groups = rows.groupby(["t", "x"], sort=False, dropna=False)
    point = groups.ngroup().to_numpy()
    replicate, labels = pd.factorize(rows["replicate"])
    if groups.ngroups * len(labels) > MAX_VALUES:
        raise InputError(
            f"{len(labels):,} replicates of {groups.ngroups:,} points are past the limit of "
            f"{MAX_VALUES:,} values. Check the column of replicates."
        )
    table = groups.head(1)[["t", "x"]].copy()
    for name in fields:
        table[name] = groups[name].mean().to_numpy()
        count = groups[name].count().to_numpy().clip(min=1)
        variance = groups[name].var().to_numpy()
        errors = []
        if count.max() > 1:
            errors.append(np.sqrt(np.where(count > 1, variance, np.nanmean(variance)) / count))
        if f"{name}_err" in rows:
            errors.append(np.bincount(point, rows[f"{name}_err"].fillna(0) ** 2) ** 0.5 / count)
        if errors:
            table[f"{name}_err"] = np.max(errors, axis=0)
    singles = np.full((groups.ngroups, len(labels)), np.nan)
    singles[point, replicate] = rows["rho"]
    names = [f"rho_rep{k + 1}" for k in range(len(labels))]
    return pd.concat([table, pd.DataFrame(singles, table.index, names)], axis="columns")
