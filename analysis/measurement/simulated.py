"""Cell positions from the configurations that a run of the automaton has kept.

The automaton (`ca_reference`) is the stochastic simulation of cells on a lattice. It runs many
independent replicas, and can keep their configurations: which sites are occupied at each output
time. Here those become a table of positions like one from a microscope, with each replica as a
replicate, so that `measure` can treat both alike. Lengths are in lattice steps, and times in
attempts to jump.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import hydro
from analysis.measurement.joining import check_cell_count, join_positions
from analysis.tables.sources import check_times
from hydro.errors import InputError, warn
from hydro.io.files import PathLike
from hydro.lattice.catalogue import TRIANGULAR
from hydro.lattice.grid import FREE
from hydro.model.result import result_geometry, result_lattice
from hydro.validation import Finite, checked


def automaton_positions(result: xr.Dataset) -> pd.DataFrame:
    """A table t, replicate, x, y with a row for each cell of each kept configuration.

    With several species, it has the column `species` too.

    `attrs["layout"]` holds the arguments of `measure` that the run's geometry settles. `field` is
    the rectangle (x0, x1, y0, y1) around the sites on which cells move. A radial run adds its
    `centre` and the `radii` of its source and sink, and a cylinder its circumference, the `period`.

    The covariance C of neighbouring sites subtracts a mean. The entry `by_site` says whether the
    automaton took that mean site by site, as it does when it reports maps and not only profiles.
    """
    import ca_reference

    lattice = result_lattice(result)
    if lattice != TRIANGULAR:
        raise InputError(
            f"This result is on the {lattice} lattice, and positions are measured on the "
            "triangular one. Its own profiles need no measuring: give the result itself to hydro "
            "plot or, unless it is on the chain, to hydro fit."
        )
    table = ca_reference.positions(result).rename(columns={"replica": "replicate"})

    geometry = result_geometry(result)
    grid = geometry.grid(lattice=TRIANGULAR)
    if grid.periodic_ends:
        warn(
            "The run has periodic ends, which a measurement does not join. So C in the first and "
            "the last column lacks the bonds between the two. The result's own profiles have them."
        )
    column, row = np.nonzero(grid.kind == FREE)
    x = grid.x[column]
    y = grid.y[column, row]
    layout: dict[str, Any] = {
        "field": (x.min(), x.max(), y.min(), y.max()),
        "by_site": "row" in result["rho"].dims,
    }
    if isinstance(geometry, hydro.Radial):
        layout["centre"] = (0.0, 0.0)
        layout["radii"] = (geometry.r_src, geometry.r_snk)
    elif grid.periodic:
        rows = grid.kind.shape[1]
        layout["period"] = rows * grid.pitch[1]
    table.attrs.update(x_unit="lattice step", t_unit="attempt", layout=layout)
    return table


def read_automaton_positions(paths: list[PathLike], times: Sequence[float] | None) -> pd.DataFrame:
    """The positions in several saved results. With `times`, each file's one time is replaced."""
    check_times(times, len(paths))
    parts = []
    cells = 0
    for number, path in enumerate(paths):
        part = automaton_positions(hydro.open_result(path))
        cells += len(part)
        check_cell_count(cells)
        if times is not None:
            if part["t"].nunique() > 1:
                raise InputError(f"{path} holds several times of its own. Leave out --times.")
            part["t"] = checked("times", times[number], Finite)
            part.attrs["t_unit"] = None
        parts.append(part)
    return join_positions(parts, [str(path) for path in paths])
