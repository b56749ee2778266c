"""The one check of a profile table, wherever it comes from.

A profile table is a DataFrame with a row for each time t and position x. It holds the density rho,
and perhaps the correlation of neighbouring sites: either as one column C, or as C0, C1, ... for
each direction of a bond on the lattice. A field's standard error is in a column such as rho_err.
Replicates are repeats of the experiment, whose single densities are kept as rho_rep1, rho_rep2, ...
beside their mean. The DataFrame's `attrs` hold its scales: the units, the lattice, its step and the
geometry. With several species of cell, these fields are of all together, and each species has
columns of its own (`species`).
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from analysis.tables.replicates import average, replicate_columns
from analysis.tables.scales import table_scales
from analysis.tables.species import species_columns
from hydro.errors import InputError
from hydro.lattice.catalogue import LATTICES
from hydro.lattice.fields import reported_fields
from hydro.lattice.lattice import Lattice


def direction_names(lattice: Lattice) -> tuple[str, ...]:
    """C0, C1 and so on: the correlation along each direction of the lattice."""
    # A result's fields are rho and then the correlations, which are called its moments.
    fields = reported_fields(lattice)
    return fields.names[fields.moments]


#: The correlations by direction, on the lattice that has most.
DIRECTIONS = max(map(direction_names, LATTICES.values()), key=len)
#: C, or one Cl for each direction of the lattice.
CORRELATIONS = ("C", *DIRECTIONS)
FIELDS = ("rho", *CORRELATIONS)


def field_columns(names: Collection[Any]) -> tuple[list[str], list[str]]:
    """Those of a table's columns that are fields, and those that are their standard errors."""
    possible = [*FIELDS, *species_columns(names)]
    fields = [name for name in possible if name in names]
    errors = [f"{name}_err" for name in possible if f"{name}_err" in names]
    return fields, errors


def checked_profiles(table: pd.DataFrame, *, gaps: bool = False, row: str = "Row") -> pd.DataFrame:
    """The columns t, x and the `field_columns` of the table, as floats sorted by t and x.

    Rows that differ in a column `replicate` are averaged, and single replicates are kept.
    A time may be inf, which is a steady state. With `gaps`, no number need be finite. A message
    names a row by `row` and its label in the index, as in "Row 3" or "a.csv, line 3".
    """
    fields, errors = field_columns(table.columns)
    frame = numeric_columns(
        table,
        required=["t", "x", "rho"],
        optional=[name for name in (*fields, *errors) if name != "rho"],
        infinite=["t"],
        gaps=gaps,
    )
    _refuse_negative_errors(frame.filter(errors), table.index, row)
    frame = frame.join(numeric_columns(table, [], replicate_columns(table), gaps=True))
    if "replicate" in table:
        frame["replicate"], _ = pd.factorize(table["replicate"], use_na_sentinel=False)
    else:
        frame["replicate"] = 0
    _refuse_duplicates(frame, table.index, row)
    frame = average(frame, [name for name in fields if name in frame])
    frame = frame.sort_values(["t", "x"], ignore_index=True)
    frame.attrs = table.attrs | table_scales(table)
    _refuse_directions_off_lattice(frame)
    return frame


def _refuse_negative_errors(errors: pd.DataFrame, row_labels: pd.Index, row: str) -> None:
    for name in errors:
        negative = errors[name] < 0
        if negative.any():
            raise InputError(
                f"{row} {row_labels[negative.argmax()]} has a negative {name}. Give standard "
                "errors, 0 or more."
            )


def _refuse_duplicates(frame: pd.DataFrame, row_labels: pd.Index, row: str) -> None:
    """Refuse two rows of the same t, x and replicate. The frame's index must count its rows."""
    points = frame[["t", "x", "replicate"]].dropna()
    is_repeat = points.duplicated()
    if not is_repeat.any():
        return
    point = points[is_repeat].iloc[0]
    rows_of_point = points.index[(points == point).all(axis="columns")]
    first, second = row_labels[rows_of_point[:2]]
    noun = row.split()[-1].lower()  # "a.csv, line" gives "line"
    raise InputError(
        f"{row} {second} is a duplicate of {noun} {first}: there are two "
        f"rows for t = {point['t']:g}, x = {point['x']:g}. Give no point twice, or tell replicates "
        "apart in a column named replicate."
    )


def _refuse_directions_off_lattice(frame: pd.DataFrame) -> None:
    lattice = LATTICES.get(frame.attrs["lattice"])
    if lattice is None:
        return
    own_directions = direction_names(lattice)
    for name in frame.columns.intersection(DIRECTIONS):
        if name not in own_directions:
            raise InputError(
                f"The table has a column {name}, but its lattice, {lattice}, has only "
                f"{', '.join(own_directions)}. Correct the column `lattice`."
            )


def numeric_columns(
    table: pd.DataFrame,
    required: Sequence[str],
    optional: Sequence[str] = (),
    infinite: Sequence[str] = (),
    gaps: bool = False,
) -> pd.DataFrame:
    """These columns as floats, with rows numbered from 0. An empty optional one is left out.

    Every number must be finite, except that the columns named in `infinite` may hold inf. With
    `gaps`, any column may hold NaN or an infinity. Text is always refused.
    """
    columns = {}
    for name in [*required, *optional]:
        if name not in required and (name not in table or table[name].isna().all()):
            continue
        if name not in table:
            listed = ", ".join(map(str, table.columns))
            raise InputError(f"The table has no column {name!r}. It has {listed}. Rename one.")
        columns[name] = _floats(table, name, name in infinite, gaps)
    return pd.DataFrame(columns)


def _floats(table: pd.DataFrame, name: str, infinite: bool, gaps: bool) -> np.ndarray:
    cells = table[name]
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    holds_dates = cells.dtype.kind in "mM"  # or durations; pandas would make integers of both
    is_text = (np.isnan(values) & cells.notna()) | holds_dates
    is_allowed = gaps | np.isfinite(values)
    if infinite:
        is_allowed |= values == np.inf
    wrong = is_text | ~is_allowed
    if wrong.any():
        row = int(wrong.argmax())
        fault = "holds text" if is_text.iloc[row] else "holds no finite number"
        raise InputError(
            f"Row {table.index[row]} of the table {fault}: {name} = {cells.iloc[row]}. "
            "Put a number there, or remove the row."
        )
    return values


def mean_correlation(table: pd.DataFrame) -> dict[str, pd.Series]:
    """C and C_err, where the table has them or has the directions to average.

    The errors of the directions are combined as independent ones.
    """
    if "C" in table:
        return {name: table[name] for name in ("C", "C_err") if name in table}
    names = [name for name in DIRECTIONS if name in table]
    if not names:
        return {}
    mean = {"C": table[names].mean(axis="columns")}
    if all(f"{name}_err" in table for name in names):
        variance_of_sum = sum(table[f"{name}_err"] ** 2 for name in names)
        mean["C_err"] = variance_of_sum**0.5 / len(names)
    return mean
