"""The one check of a profile table, wherever it comes from."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from analysis.tables.replicates import average, replicate_columns
from analysis.tables.scales import table_scales
from hydro.errors import InputError
from hydro.lattice.catalogue import LATTICES

#: C, or one Cl for each direction of the lattice.
CORRELATIONS = ("C", *max((lattice.field_names[1:] for lattice in LATTICES.values()), key=len))
FIELDS = ("rho", *CORRELATIONS)
ERRORS = tuple(f"{name}_err" for name in FIELDS)


def checked_profiles(table: pd.DataFrame, *, gaps: bool = False, row: str = "Row") -> pd.DataFrame:
    """The columns t, x, `FIELDS` and `ERRORS` that the table has, as floats sorted by t and x.

    Rows that differ in a column `replicate` are averaged, and single replicates are kept.
    With `gaps`, a number need not be finite. In a message, `row` precedes a label of the index.
    """
    frame = numeric_columns(table, ["t", "x", "rho"], [*CORRELATIONS, *ERRORS], ["t"], gaps)
    for name in frame.columns.intersection(ERRORS):
        if (negative := frame[name] < 0).any():
            raise InputError(
                f"{row} {table.index[negative.argmax()]} has a negative {name}. Give standard "
                "errors, 0 or more."
            )
    frame = frame.join(numeric_columns(table, [], replicate_columns(table), gaps=True))
    labels = table["replicate"] if "replicate" in table else pd.Series(0, table.index)
    frame["replicate"] = pd.factorize(labels, use_na_sentinel=False)[0]
    points = frame[["t", "x", "replicate"]].dropna()
    if (repeats := points.duplicated()).any():
        t, x, _ = point = points.loc[repeats.idxmax()]
        first, second = table.index[points.index[(points == point).all(axis="columns")][:2]]
        raise InputError(
            f"{row} {second} is a duplicate of {row.split()[-1].lower()} {first}: there are two "
            f"rows for t = {t:g}, x = {x:g}. Give no point twice, or tell replicates apart in a "
            "column named replicate."
        )
    frame = average(frame, [name for name in FIELDS if name in frame])
    frame = frame.sort_values(["t", "x"], ignore_index=True)
    frame.attrs = table.attrs | table_scales(table)
    lattice = LATTICES.get(frame.attrs["lattice"])
    for name in frame.columns.intersection(CORRELATIONS[1:]):
        if lattice and name not in lattice.field_names:
            raise InputError(
                f"The table has a column {name}, but its lattice, {lattice}, has only "
                f"{', '.join(lattice.field_names[1:])}. Correct the column `lattice`."
            )
    return frame


def numeric_columns(
    table: pd.DataFrame,
    required: Sequence[str],
    optional: Sequence[str] = (),
    infinite: Sequence[str] = (),
    gaps: bool = False,
) -> pd.DataFrame:
    """These columns as floats. An optional one without any value is left out."""
    columns = {}
    for name in [*required, *optional]:
        if name not in required and (name not in table or table[name].isna().all()):
            continue
        if name not in table:
            listed = ", ".join(map(str, table.columns))
            raise InputError(f"The table has no column {name!r}. It has {listed}. Rename one.")
        values = pd.to_numeric(table[name], errors="coerce").to_numpy(float, na_value=np.nan)
        text = (np.isnan(values) & table[name].notna()) | (table[name].dtype.kind in "mM")
        wrong = text | ~(gaps | np.isfinite(values) | ((values == np.inf) & (name in infinite)))
        if wrong.any():
            row = int(wrong.argmax())
            fault = "holds text" if text.iloc[row] else "holds no finite number"
            raise InputError(
                f"Row {table.index[row]} of the table {fault}: {name} = {table[name].iloc[row]}. "
                "Put a number there, or remove the row."
            )
        columns[name] = values
    return pd.DataFrame(columns)


def mean_correlation(table: pd.DataFrame) -> dict[str, pd.Series]:
    """C and C_err, where the table has them or has the directions to average."""
    if "C" in table:
        return {name: table[name] for name in ("C", "C_err") if name in table}
    names = [name for name in CORRELATIONS[1:] if name in table]
    mean = {"C": table[names].mean(axis="columns")} if names else {}
    if names and all(f"{name}_err" in table for name in names):
        mean["C_err"] = sum(table[f"{name}_err"] ** 2 for name in names) ** 0.5 / len(names)
    return mean
