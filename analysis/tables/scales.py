"""What ties a table to the lattice and to physical units.

A profile table is a DataFrame of densities against time t and position x, in the units of the
experiment. Five scales say how to compare it with the model: `x_unit` and `t_unit`; the name of the
`lattice`; `lattice_step`, the distance between neighbouring sites in the unit of x; and `geometry`,
which is "planar" if x runs along a straight line and "radial" if it is a distance from a centre.
"""

from __future__ import annotations

from typing import Any

import pandas as pd

from analysis.tables.names import plural
from hydro.errors import InputError
from hydro.lattice.catalogue import TRIANGULAR, as_lattice
from hydro.lattice.lattice import Lattice
from hydro.validation import Positive, checked

#: The columns, each of one value, with which a profile table describes itself.
SCALES = ("lattice_step", "x_unit", "t_unit", "geometry", "lattice")


def lattice_step(
    step: float | None, capacity: float | None, lattice: Lattice = TRIANGULAR
) -> float | None:
    """The step λ of a full lattice that has `capacity` cells per unit area, or volume.

    A triangular one has 2/(√3 λ²), a square one 1/λ² and a cubic one 1/λ³. The user may give the
    `step` itself instead. None if neither is given.
    """
    if capacity is None:
        return None if step is None else checked("step", step, Positive)
    if step is not None:
        raise InputError("--step and --capacity each fix the lattice step. Give one of the two.")
    # A full lattice has one cell on each site, and `site_volume` is a site's at a step of 1.
    volume = 1 / checked("capacity", capacity, Positive)
    return float((volume / lattice.site_volume) ** (1 / lattice.dimension))


def table_scales(table: pd.DataFrame) -> dict[str, Any]:
    """Each of `SCALES` from the table's own column or its `attrs`; None if neither has it."""
    scales = {name: table.attrs.get(name) for name in SCALES}
    for name in SCALES:
        values = table[name].dropna().unique().tolist() if name in table else []
        if len(values) > 1:
            raise InputError(f"The table mixes values of {name}. Give all rows on one scale.")
        if values:
            scales[name] = values[0]
    if scales["lattice"] is not None:
        scales["lattice"] = as_lattice(scales["lattice"]).name
    elif scales["lattice_step"] is not None:  # only the default lattice may go unnamed
        scales["lattice"] = TRIANGULAR.name
    return scales


def position_name(table: pd.DataFrame) -> str:
    """The name of a figure's axis of positions, such as "x (µm)"."""
    scales = table_scales(table)
    name = "r" if scales["geometry"] == "radial" else "x"
    return f"{name} ({plural(scales['x_unit']) or 'unit of the data'})"
