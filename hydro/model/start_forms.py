"""The forms in which a user may give a start, each turned into a `Start`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hydro.errors import InputError, warn
from hydro.io.netcdf import open_result
from hydro.lattice.catalogue import TRIANGULAR, as_lattice
from hydro.lattice.lattice import Lattice
from hydro.model.geometry import Cylinder, Geometry, Mask, geometry_from_settings
from hydro.model.ordering import SPACE_DIMS, ordered
from hydro.model.result import result_fields, result_geometry, result_start, standard_result
from hydro.model.start import SLACK, Start
from hydro.model.start_function import check_densities
from hydro.validation import Fraction, NonNegative, checked, refuse_unknown, unquoted

#: A standard error of C, at a site, that is harmless. It takes about 150 replicas. The errors of 20
#: replicas drove ρ below −0.001, where the solvers stop, and those of 200 to −0.0001 at most.
_HARMLESS_ERROR = 0.02
#: A DataArray may name a dimension after its coordinate.
_AXIS_NAMES = {"y": "row", "z": "layer"}


def names_a_file(text: str, folder: str | os.PathLike[str] = ".") -> bool:
    """Whether a start given as text is a file's name, and not "empty" or a quoted number."""
    if text.lower() == "empty":
        return False
    return isinstance(unquoted(text), str) or os.path.isfile(os.path.join(folder, text))


def as_start(value: Any, geometry: Geometry, lattice: Lattice) -> Start:
    """Accept whatever a user may give as `start`."""
    if value is None or (isinstance(value, str) and value.lower() == "empty"):
        return Start()
    if isinstance(value, os.PathLike) or (isinstance(value, str) and names_a_file(value)):
        value = open_result(value)
    if hasattr(value, "data_vars"):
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
    labelled = hasattr(value, "coords")  # an xarray.DataArray
    by_name = labelled and _names_the_axes(value, geometry)
    if by_name:
        value = _in_grid_order(value)
    try:
        rho = None if np.iscomplexobj(value) else np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        rho = None
    if rho is None:
        raise InputError(
            "The start is not an array of numbers. Give a density, one density a site, a function "
            "of position or a result."
        )
    given = rho.shape
    cylinder = isinstance(geometry, Cylinder)
    shape = geometry.grid(1.0, cylinder and rho.ndim == 1, lattice).kind.shape
    wanted = f"{shape}"
    if isinstance(geometry, Cylinder):
        wanted = f"({shape[0]},) or {(shape[0], *[geometry.circumference] * (len(shape) - 1))}"
        rho = rho.reshape(-1, *shape[1:]) if rho.ndim == 1 else rho
        if rho.ndim and len(rho) == shape[0] - 2:  # the free columns alone
            rho = np.concatenate([rho[:1], rho, rho[-1:]])
    elif isinstance(geometry, Mask):
        wanted = f"{shape[::-1]}, like the mask"
        if not by_name and rho.ndim > 1:
            rho = np.flip(rho, axis=-2).T
    if rho.shape != shape:
        raise InputError(
            f"The start has the shape {given}. Give one density for each lattice site: {wanted}."
        )
    check_densities(rho, SLACK if labelled else 0.0)
    fields = np.concatenate([rho[None], np.zeros((len(lattice.bonds), *shape))])
    return Start(fields=fields, geometry=geometry, lattice=lattice)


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
    renamed = {dim: _AXIS_NAMES[dim] for dim in array.dims if dim in _AXIS_NAMES}
    return ordered(array.rename(renamed))


def _from_result(result: Any, geometry: Geometry) -> Start:
    result = standard_result(result).isel(t=[-1])
    earlier = result_geometry(result)
    if type(earlier) is not type(geometry) or (
        getattr(earlier, "axis", None) != getattr(geometry, "axis", None)
    ):
        raise InputError(
            f"The start is a result on {earlier}, which does not fit {geometry}. "
            "Use the same kind of geometry, or give the density as a function."
        )
    fields = result_fields(result)[0]
    t = float(result["t"][0])
    check_densities(fields[0], SLACK)
    # One replica of the automaton gives no estimate of C.
    start = result_start(result, np.nan_to_num(fields), t if np.isfinite(t) else 0.0)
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
    noise = np.sum(errors**2)
    signal = np.sum(result["C"].values ** 2) - noise
    return bool(errors.max() > _HARMLESS_ERROR and noise > signal)


def _from_settings(settings: Mapping[str, Any]) -> Start:
    keys = ["fields", "geometry", "spacing", "bonds", "t", "lattice", "noisy_C"]
    refuse_unknown(settings, keys, "the start")
    try:
        fields = np.array(settings["fields"], dtype=float)
        start = Start(
            fields=fields,
            geometry=geometry_from_settings(settings["geometry"]),
            spacing=unquoted(settings["spacing"]),
            bonds=bool(settings["bonds"]),
            t=checked("t", settings["t"], NonNegative),
            lattice=as_lattice(settings.get("lattice", TRIANGULAR)),
            noisy_C=bool(settings.get("noisy_C")),
        )
        grid = start.grid
        fits = grid and fields.shape == (len(grid.lattice.field_names), *grid.kind.shape)
    except (LookupError, TypeError, ValueError, ArithmeticError):
        fits = False
    if not fits or not np.isfinite(fields).all():
        raise InputError("The stored start is damaged. Give a density, an array or a result file.")
    check_densities(fields[0], SLACK)
    return start
