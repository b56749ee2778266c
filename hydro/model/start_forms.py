"""The forms in which a user may give a start, each turned into a `Start`.

They are: nothing or "empty", a density, a function of position, an array with one density a site,
an earlier result or its file, and the settings in which a start was stored.

A *start* is a problem's initial state. Its *fields* are the density ρ and the correlation C of
neighbours in each direction, on a grid [column, row] or [column, row, layer] with one column for
each x. A *result* is the xarray.Dataset that a solver returns. That of the automaton is a mean over
random runs, its *replicas*, and so has standard errors. A result's density may lie outside [0, 1]
by `SLACK`.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from hydro.errors import InputError, warn
from hydro.io.netcdf import open_result
from hydro.lattice.catalogue import TRIANGULAR, as_lattice
from hydro.lattice.fields import species_fields
from hydro.lattice.grid import ONE_SPECIES
from hydro.lattice.lattice import Lattice
from hydro.model.geometry import Cylinder, Geometry, Mask, geometry_from_settings
from hydro.model.ordering import SPACE_DIMS, ordered
from hydro.model.result import (
    result_geometry,
    result_species,
    result_species_fields,
    result_start,
    standard_result,
)
from hydro.model.rule import Rule
from hydro.model.start import SLACK, Start
from hydro.model.start_function import check_densities
from hydro.validation import Fraction, NonNegative, checked, refuse_unknown, unquoted

#: A standard error of C, at a site, that is harmless. It takes about 150 replicas to get so low. In
#: runs that continued the automaton's result, the errors of 20 replicas drove ρ below −0.001, where
#: the solvers stop, and those of 200 to −0.0001 at most.
_HARMLESS_ERROR = 0.02
#: A DataArray may name a dimension after its coordinate.
_AXIS_NAMES = {"y": "row", "z": "layer"}


def names_a_file(text: str, folder: str | os.PathLike[str] = ".") -> bool:
    """Whether a start given as text is a file's name, and not "empty" or a quoted number."""
    if text.lower() == "empty":
        return False
    is_number = not isinstance(unquoted(text), str)
    return not is_number or os.path.isfile(os.path.join(folder, text))


def as_start(value: Any, geometry: Geometry, rule: Rule) -> Start:
    """Accept whatever a user may give as `start`."""
    if isinstance(value, Mapping) and not hasattr(value, "data_vars") and "fields" not in value:
        species = rule.model.mechanism.species
        refuse_unknown(value, species, "the start")
        parts = tuple(_one_start(value.get(name), geometry, rule.lattice) for name in species)
        if len(parts) == 1:
            return parts[0]
        return Start(sum(part.density for part in parts), species=species, parts=parts)
    return _one_start(value, geometry, rule.lattice)


def _one_start(value: Any, geometry: Geometry, lattice: Lattice) -> Start:
    if value is None or (isinstance(value, str) and value.lower() == "empty"):
        return Start()
    if isinstance(value, os.PathLike) or (isinstance(value, str) and names_a_file(value)):
        value = open_result(value)
    if hasattr(value, "data_vars"):  # an xarray.Dataset
        value = _from_result(value, geometry)
    elif isinstance(value, Mapping):
        value = _from_settings(value)
    elif callable(value):
        return Start(function=value)
    elif np.isscalar(value) or getattr(value, "shape", None) == ():
        return Start(density=checked("start", value, Fraction))
    elif not isinstance(value, Start):
        return _from_array(value, geometry, lattice)
    if value.fields is not None and value.lattice != lattice:
        raise InputError(
            f"The start lies on the {value.lattice} lattice, and the rule on the {lattice}. "
            "Use one lattice for both, or give the density as a function of position."
        )
    return value


def _from_array(value: Any, geometry: Geometry, lattice: Lattice) -> Start:
    """The start with this density at each site of the lattice, and no correlations."""
    is_data_array = hasattr(value, "coords")  # of xarray
    by_name = is_data_array and _names_the_axes(value, geometry)
    given = _as_real_array(_in_grid_order(value) if by_name else value)

    one_per_column = isinstance(geometry, Cylinder) and given.ndim == 1
    shape = geometry.grid(1.0, one_per_column, lattice).kind.shape
    rho = given
    if isinstance(geometry, Cylinder):
        rho = _with_all_columns(given, shape)
    elif isinstance(geometry, Mask) and not by_name and given.ndim > 1:
        # A picture is [row, column] with the top row first, and a grid [column, row] from below.
        rho = np.flip(given, axis=-2).T
    if rho.shape != shape:
        raise InputError(
            f"The start has the shape {given.shape}. Give one density for each lattice site: "
            f"{_accepted_shapes(geometry, shape)}."
        )
    # A DataArray may have been taken from a result.
    check_densities(rho, SLACK if is_data_array else 0.0)

    fields = species_fields(lattice, ONE_SPECIES)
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
    """A cylinder's densities with the axes of its grid, which has this `shape`, and both ends.

    A user may give the free columns alone. The two end columns, which are reservoirs or walls,
    then get copies of their neighbours.
    """
    if rho.ndim == 1:
        rho = rho.reshape(-1, *shape[1:])
    free_columns = shape[0] - 2
    if rho.ndim > 0 and len(rho) == free_columns:
        rho = np.concatenate([rho[:1], rho, rho[-1:]])
    return rho


def _accepted_shapes(geometry: Geometry, shape: tuple[int, ...]) -> str:
    """For a message: the shapes that a user's array may have, if the grid has this `shape`."""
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


def _from_result(result: Any, geometry: Geometry) -> Start:
    """The start that continues a result from its last time."""
    result = standard_result(result).isel(t=[-1])
    earlier = result_geometry(result)
    same_kind = type(earlier) is type(geometry)
    same_axis = getattr(earlier, "axis", None) == getattr(geometry, "axis", None)
    if not (same_kind and same_axis):
        raise InputError(
            f"The start is a result on {earlier}, which does not fit {geometry}. "
            "Use the same kind of geometry, or give the density as a function."
        )
    values = result_species_fields(result)[0]  # at its one time
    check_densities(values[: len(result_species(result))], SLACK)
    values = np.nan_to_num(values)  # one replica of the automaton gives no estimate of C
    t = float(result["t"][0])
    if not np.isfinite(t):  # a steady state
        t = 0.0
    start = result_start(result, values, t)
    return replace(start, noisy_C=_has_noisy_C(result))


def _has_noisy_C(result: Any) -> bool:
    """Whether the automaton's C has errors that do harm, and zero is the better estimate of it.

    Noise in C acts on ρ as a random current, which takes cells from sites that hold none. It does
    so even within the bounds that the two densities set on a bond's C, so clipping is no cure.
    """
    if "C_err" not in result:
        return False
    errors = result["C_err"].values
    if np.isnan(errors).any():  # of one or two replicas
        return True
    # On average, the square of a measured C is that of the true C plus that of its error.
    noise = np.sum(errors**2)
    signal = np.sum(result["C"].values ** 2) - noise
    return bool(errors.max() > _HARMLESS_ERROR and noise > signal)


def _from_settings(settings: Mapping[str, Any]) -> Start:
    """The inverse of `start_settings`, for a start with fields."""
    keys = ["fields", "geometry", "spacing", "bonds", "t", "lattice", "noisy_C", "species"]
    refuse_unknown(settings, keys, "the start")
    try:
        values = np.array(settings["fields"], dtype=float)
        start = Start(
            fields=values,
            geometry=geometry_from_settings(settings["geometry"]),
            spacing=unquoted(settings["spacing"]),
            bonds=bool(settings["bonds"]),
            t=checked("t", settings["t"], NonNegative),
            lattice=as_lattice(settings.get("lattice", TRIANGULAR)),
            noisy_C=bool(settings.get("noisy_C")),
            species=tuple(settings.get("species", ONE_SPECIES)),
        )
        fields = species_fields(start.lattice, start.species)
        grid = start.grid
        fits = grid is not None and values.shape == (len(fields), *grid.kind.shape)
    except (LookupError, TypeError, ValueError, ArithmeticError):
        fits = False
    if not fits or not np.isfinite(values).all():
        raise InputError("The stored start is damaged. Give a density, an array or a result file.")
    check_densities(values[fields.densities], SLACK)
    return start
