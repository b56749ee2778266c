"""Putting labelled arrays back in the order in which the engines write them.

The *engines*, which are the solvers, return a result as an xarray.Dataset. A user may transpose or
sort it, while the code that reads its bare arrays relies on their order.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeVar

import numpy as np

from hydro.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

Labelled = TypeVar("Labelled", "xr.Dataset", "xr.DataArray")

#: A grid's axes. Rows count along y, and layers along z.
SPACE_DIMS = ("x", "row", "layer")
#: Every dimension of a result, in the order in which any variable has them. A `replica` is one run
#: of the automaton, and a `group` a set of them. `field` counts ρ and then each correlation C,
#: `direction` the bonds of C, and `distance` the separations of the pair correlation. A `bin` is a
#: column or an annulus of a profile. The last two are the rows and layers of a replica that is kept
#: whole. With several kinds of cell, `species` is the one at a site and `partner` the one at its
#: neighbour. `field` then counts each species' fields too.
DIMS = (
    *("t", "replica", "group", "field", "species", "partner", "direction", "distance", "bin"),
    *SPACE_DIMS,
    *("lattice_row", "lattice_layer"),
)
#: The coordinate that tells the order along a dimension, where it has another name.
_POSITIONS = {"row": "y", "layer": "z", "bin": "bin_x"}
#: Results that were joined may repeat a time or a replica's number, but no place.
_REPEATABLE = ("t", "replica", "group")


def ordered(data: Labelled) -> Labelled:
    """With its dimensions in the order of `DIMS`, and ascending in each one's coordinate.

    A dimension without a coordinate keeps its order. Data that are in order are not copied.
    """
    for dim in DIMS:
        positions = _positions(data, dim)
        if positions is None or (np.diff(positions) > 0).all():
            continue
        if dim not in _REPEATABLE and len(np.unique(positions)) < len(positions):
            raise InputError(
                f"The data hold the same {dim} twice, so another may be missing. Give each once."
            )
        data = data.isel({dim: np.argsort(positions, kind="stable")})
    return data.transpose(*(dim for dim in DIMS if dim in data.dims), ...)


def _positions(data: Labelled, dim: str) -> np.ndarray | None:
    """A number for each index of the dimension, or None if no coordinate gives one."""
    names = [name for name in (_POSITIONS.get(dim), dim) if name in data.coords]
    along = [name for name in names if dim in data[name].dims]
    if not along:
        return None
    coordinate = data[along[0]].variable
    if coordinate.dtype.kind not in "iuf":
        return None
    values = np.moveaxis(coordinate.values.astype(float), coordinate.dims.index(dim), 0)
    if np.isnan(values).any():
        raise InputError(
            f"The coordinate {along[0]} holds NaN, so the order of {dim} is unknown. Give the "
            "data with the coordinates that the engine wrote."
        )
    # y depends on the column too, but every column has its rows in one order.
    return values.min(axis=tuple(range(1, values.ndim)), initial=np.inf)
