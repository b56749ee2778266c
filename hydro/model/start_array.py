"""A start that is given as an array, with one density for each site of the lattice.

A *start* is a problem's initial state. Its *fields* are the density ρ and the correlation C of
neighbours in each direction, on a grid [column, row] or [column, row, layer] with one column for
each x. An array gives ρ, and C is then zero. An xarray.DataArray may have been taken from a result,
so it is read by its coordinates, and its density may lie outside [0, 1] by `SLACK`.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from hydro.errors import InputError, warn
from hydro.lattice.fields import reported_fields
from hydro.lattice.lattice import Lattice
from hydro.model.geometry import Cylinder, Geometry, Mask
from hydro.model.ordering import SPACE_DIMS, ordered
from hydro.model.start import SLACK, Start
from hydro.model.start_range import check_densities

#: A DataArray may name a dimension after its coordinate.
_AXIS_NAMES = {"y": "row", "z": "layer"}


def start_from_array(value: Any, geometry: Geometry, lattice: Lattice) -> Start:
    """The start with this density at each site of the lattice, and no correlations."""
    is_data_array = hasattr(value, "coords")  # of xarray
    by_name = is_data_array and _names_the_axes(value, geometry)
    given = _as_real_array(_in_grid_order(value) if by_name else value)

    one_per_column = isinstance(geometry, Cylinder) and given.ndim == 1
    grid = geometry.grid(1.0, one_per_column, lattice)
    shape = grid.kind.shape
    rho = given
    if given.ndim == 1 and (one_per_column or lattice.dimension == 1):
        rho = given.reshape(-1, *shape[1:])
    if isinstance(geometry, Cylinder) and not geometry.periodic_ends:
        rho = _with_all_columns(rho, shape)
    elif isinstance(geometry, Mask) and not by_name and given.ndim > 1:
        # A picture is [row, column] with the top row first, and a grid [column, row] from below.
        rho = np.flip(given, axis=-2).T
    if rho.shape != shape:
        raise InputError(
            f"The start has the shape {given.shape}. Give one density for each lattice site: "
            f"{_accepted_shapes(geometry, lattice, shape)}."
        )
    check_densities(rho, SLACK if is_data_array else 0.0, grid.place)

    fields = reported_fields(lattice)
    values = np.zeros((len(fields), *shape))
    values[fields.densities] = rho
    return Start(fields=values, geometry=geometry, lattice=lattice)


def _as_real_array(value: Any) -> np.ndarray:
    with suppress(TypeError, ValueError, OverflowError):
        if not np.iscomplexobj(value):
            return np.array(value, dtype=float)
    raise InputError(
        "The start is not an array of numbers. Give a density, one density a site, a function "
        "of position or a result."
    )


def _with_all_columns(rho: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A cylinder's densities with both ends of its grid, which has this `shape`.

    A user may give the free columns alone. The two end columns, which are reservoirs or walls,
    then get copies of their neighbours.
    """
    free_columns = shape[0] - 2
    if rho.ndim > 0 and len(rho) == free_columns:
        rho = np.concatenate([rho[:1], rho, rho[-1:]])
    return rho


def _accepted_shapes(geometry: Geometry, lattice: Lattice, shape: tuple[int, ...]) -> str:
    """For a message: the shapes that a user's array may have, if the grid has this `shape`."""
    if lattice.dimension == 1:
        return f"{shape[:1]}"
    if isinstance(geometry, Cylinder):
        columns, *around = shape
        whole = (columns, *(geometry.circumference for _ in around))
        return f"({columns},) or {whole}"
    if isinstance(geometry, Mask):
        return f"{shape[::-1]}, like the mask"
    return f"{shape}"


def _names_the_axes(array: Any, geometry: Geometry) -> bool:
    """Whether a DataArray says where its values lie. Otherwise it is read like a plain array."""
    dims = tuple(_AXIS_NAMES.get(dim, dim) for dim in array.dims)
    if set(dims) != set(SPACE_DIMS[: len(dims)]):
        return False
    if not isinstance(geometry, Mask) or dims[0] == "x":
        return True
    # With the columns last it may be a picture, whose top row comes first.
    if "y" not in array.coords:
        return False
    if array.dims[-2:] == ("y", "x") and (np.diff(array["y"].values) > 0).all():
        warn(
            "The start is read by its coordinate y, which rises from the mask's bottom row. If "
            "it is a picture with the top row first, give its .values instead."
        )
    return True


def _in_grid_order(array: Any) -> Any:
    """The DataArray with its dimensions, and the values along each, in the order of a grid's."""
    renamed = {dim: _AXIS_NAMES[dim] for dim in array.dims if dim in _AXIS_NAMES}
    return ordered(array.rename(renamed))
