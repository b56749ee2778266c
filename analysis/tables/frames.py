"""Checking a table that comes from Python rather than from a file."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hydro.errors import InputError


def numeric_columns(
    table: pd.DataFrame,
    required: Sequence[str],
    optional: Sequence[str] = (),
    infinite: Sequence[str] = (),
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
        wrong = ~(np.isfinite(values) | ((values == np.inf) & (name in infinite)))
        if wrong.any() or table[name].dtype.kind in "mM":
            row = int(wrong.argmax())
            raise InputError(
                f"Row {table.index[row]} of the table has {name} = {table[name].iloc[row]}, which "
                "is not a finite number. Put one there, or remove the row."
            )
        columns[name] = values
    return pd.DataFrame(columns)
