"""Replicas kept whole: as a variable of the result, and as a table of positions."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from ca_reference.board import Board
from hydro.errors import InputError
from hydro.lattice.grid import FREE, SOURCE, Grid
from hydro.model.result import result_geometry

DIMS = ("t", "replica", "x", "lattice_row")


def configuration_variable(board: Board, kept: Mapping[int, np.ndarray]) -> xr.DataArray:
    """1 where a site holds a cell, from each replica's snapshots [t, byte]."""
    numbers, kind = sorted(kept), board.lattice.kind
    packed = np.stack([kept[number] for number in numbers], axis=1)
    filled = np.empty((*packed.shape[:2], *kind.shape), dtype=np.int8)
    filled[:] = kind == SOURCE
    filled[..., kind == FREE] = np.unpackbits(packed, -1, len(board.free), bitorder="little")
    return xr.DataArray(filled, {"replica": numbers}, DIMS)


def kept_configurations(result: xr.Dataset) -> tuple[xr.DataArray, Grid]:
    """The result's configurations, with all of `DIMS`, and the lattice that they lie on."""
    lattice = result_geometry(result).grid()
    if "configuration" not in result:
        raise InputError(
            "This result keeps no configuration. Run the automaton with configurations = 1 or "
            "more (--engine ca --configurations 1), and save the result as .nc."
        )
    kept = result["configuration"]
    if tuple(kept.sizes.get(name) for name in DIMS[2:]) != lattice.kind.shape:
        raise InputError("The result has been cut in space. Give it whole; times may be selected.")
    return kept.expand_dims([d for d in DIMS if d not in kept.dims]).transpose(*DIMS), lattice


def positions(result: xr.Dataset) -> pd.DataFrame:
    """The table t, replica, x, y of the cells in the kept configurations, in lattice steps.

    Cells of the source are left out.
    """
    kept, lattice = kept_configurations(result)
    t, replica, column, row = np.nonzero((kept.values == 1) & (lattice.kind == FREE))
    return pd.DataFrame(
        {
            "t": kept["t"].values[t],
            "replica": kept["replica"].values[replica],
            "x": lattice.x[column],
            "y": lattice.y[column, row],
        }
    )
