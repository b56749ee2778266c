"""Reading a result: the problem, the grid and the fields that it holds."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from hydro.errors import InputError
from hydro.lattice.catalogue import TRIANGULAR, as_lattice
from hydro.lattice.grid import Grid
from hydro.lattice.lattice import Lattice
from hydro.model.engines import ENGINES, Engine
from hydro.model.geometry import Geometry, geometry_from_settings
from hydro.model.start import Start

if TYPE_CHECKING:
    import xarray as xr

SPACE_DIMS = ("x", "row", "layer")


def _stored(result: xr.Dataset) -> dict[str, dict[str, Any]]:
    try:
        return json.loads(result.attrs["problem"])
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            "This is not a hydrolimit result: it has no problem among its attributes."
        ) from None


def result_geometry(result: xr.Dataset) -> Geometry:
    return geometry_from_settings(_stored(result)["geometry"])


def result_lattice(result: xr.Dataset) -> Lattice:
    return as_lattice(_stored(result)["rule"].get("lattice", TRIANGULAR))


def result_engine(result: xr.Dataset) -> Engine:
    return ENGINES[result.attrs["engine"]]


def result_grid(result: xr.Dataset) -> Grid:
    spacing, reduced = float(result.attrs["spacing"]), "row" not in result.dims
    grid = result_geometry(result).grid(spacing, reduced, result_lattice(result))
    if tuple(result.sizes.get(name, 1) for name in SPACE_DIMS[: grid.kind.ndim]) != grid.kind.shape:
        raise InputError("The result has been cut in space. Give it whole; times may be selected.")
    return grid


def result_start(result: xr.Dataset, fields: np.ndarray, t: float) -> Start:
    """A start at time t, from fields on this result's grid."""
    grid = result_grid(result)
    return Start(
        fields=fields.reshape(-1, *grid.kind.shape),
        geometry=result_geometry(result),
        spacing=grid.spacing,
        bonds=result_engine(result).on_lattice,
        t=t,
        lattice=grid.lattice,
    )


def result_settings(result: xr.Dataset) -> dict[str, dict[str, Any]]:
    """The sections of the problem that gave this result, its start included."""
    settings = _stored(result)
    if settings["run"]["start"] == "stored":
        start = result["start"]
        settings["run"]["start"] = result_start(result, start.values, float(start.attrs["t"]))
    return settings


def result_fields(result: xr.Dataset) -> np.ndarray:
    """ρ and each C^l as one array [t, field, *grid]."""
    shape = result_grid(result).kind.shape
    rho = result["rho"].values.reshape(-1, 1, *shape)
    return np.concatenate([rho, result["C"].values.reshape(len(rho), -1, *shape)], axis=1)
