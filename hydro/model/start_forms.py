"""The forms in which a user may give a start, each turned into a `Start`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from hydro.errors import InputError
from hydro.io.netcdf import open_result
from hydro.lattice.catalogue import TRIANGULAR, as_lattice
from hydro.lattice.lattice import Lattice
from hydro.model.geometry import Cylinder, Geometry, Mask, geometry_from_settings
from hydro.model.result import SPACE_DIMS, result_fields, result_geometry, result_start
from hydro.model.start import SLACK, Start
from hydro.model.start_function import check_densities
from hydro.validation import Fraction, NonNegative, checked, refuse_unknown


def as_start(value: Any, geometry: Geometry, lattice: Lattice) -> Start:
    """Accept whatever a user may give as `start`."""
    if value is None or (isinstance(value, str) and value.lower() == "empty"):
        return Start()
    if isinstance(value, str | os.PathLike):
        value = open_result(value)
    if hasattr(value, "data_vars"):
        value = _from_result(value, geometry)
    elif isinstance(value, Mapping):
        value = _from_settings(value)
    elif callable(value):
        return Start(function=value)
    elif np.isscalar(value):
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
    try:
        rho = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError("The start is not an array of numbers. Give one density a site.") from None
    given, cylinder = rho.shape, isinstance(geometry, Cylinder)
    shape = geometry.grid(1.0, cylinder and rho.ndim == 1, lattice).kind.shape
    wanted = f"{shape}"
    if isinstance(geometry, Cylinder):
        wanted = f"({shape[0]},) or {(shape[0], *[geometry.circumference] * (len(shape) - 1))}"
        rho = rho.reshape(-1, *shape[1:]) if rho.ndim == 1 else rho
        if rho.ndim and len(rho) == shape[0] - 2:  # the free columns alone
            rho = np.concatenate([rho[:1], rho, rho[-1:]])
    elif isinstance(geometry, Mask):
        wanted = f"{shape[::-1]}, like the mask"
        if getattr(value, "dims", None) != SPACE_DIMS[: rho.ndim] and rho.ndim > 1:
            rho = np.flip(rho, axis=-2).T
    if rho.shape != shape:
        raise InputError(
            f"The start has the shape {given}. Give one density for each lattice site: {wanted}."
        )
    check_densities(rho, SLACK if hasattr(value, "dims") else 0.0)
    fields = np.concatenate([rho[None], np.zeros((len(lattice.bonds), *shape))])
    return Start(fields=fields, geometry=geometry, lattice=lattice)


def _from_result(result: Any, geometry: Geometry) -> Start:
    earlier = result_geometry(result)
    if type(earlier) is not type(geometry) or (
        getattr(earlier, "axis", None) != getattr(geometry, "axis", None)
    ):
        raise InputError(
            f"The start is a result on {earlier}, which does not fit {geometry}. "
            "Use the same kind of geometry, or give the density as a function."
        )
    fields, t = result_fields(result)[-1], float(np.atleast_1d(result["t"])[-1])
    check_densities(fields[0], SLACK)
    # One replica of the automaton gives no estimate of C.
    return result_start(result, np.nan_to_num(fields), t if np.isfinite(t) else 0.0)


def _from_settings(settings: Mapping[str, Any]) -> Start:
    refuse_unknown(
        settings, ["fields", "geometry", "spacing", "bonds", "t", "lattice"], "the start"
    )
    try:
        fields = np.array(settings["fields"], dtype=float)
        start = Start(
            fields=fields,
            geometry=geometry_from_settings(settings["geometry"]),
            spacing=settings["spacing"],
            bonds=bool(settings["bonds"]),
            t=checked("t", settings["t"], NonNegative),
            lattice=as_lattice(settings.get("lattice", TRIANGULAR)),
        )
        grid = start.grid
        fits = grid and fields.shape == (len(grid.lattice.field_names), *grid.kind.shape)
    except (KeyError, IndexError, TypeError, ValueError):
        fits = False
    if not fits or not np.isfinite(fields).all():
        raise InputError("The stored start is damaged. Give a density, an array or a result file.")
    check_densities(fields[0], SLACK)
    return start
