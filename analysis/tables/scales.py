"""What ties a table to the lattice and to physical units."""

from __future__ import annotations

from math import sqrt
from typing import Any

import pandas as pd

from hydro.errors import InputError
from hydro.validation import Positive, checked

#: The columns, each of one value, with which a profile table describes itself.
SCALES = ("lattice_step", "x_unit", "t_unit", "geometry", "lattice")


def lattice_step(step: float | None, capacity: float | None) -> float | None:
    """A full triangular lattice of step λ has the capacity 2/(√3 λ²) cells per unit area."""
    if capacity is None:
        return None if step is None else checked("step", step, Positive)
    if step is not None:
        raise InputError("--step and --capacity each fix the lattice step. Give one of the two.")
    return sqrt(2 / sqrt(3) / checked("capacity", capacity, Positive))


def table_scales(table: pd.DataFrame) -> dict[str, Any]:
    """Each of `SCALES` from the table's own column or its `attrs`; None if neither has it."""
    scales = {name: table.attrs.get(name) for name in SCALES}
    for name in SCALES:
        if name in table and len(values := table[name].dropna().unique().tolist()):
            if len(values) > 1:
                raise InputError(f"The table mixes values of {name}. Give all rows on one scale.")
            scales[name] = values[0]
    return scales
