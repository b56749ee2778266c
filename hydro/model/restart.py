"""A start that continues an earlier result, and one that was stored among a problem's settings.

A *start* is a problem's initial state. Its *fields* are the density ρ and the correlation C of
neighbours in each direction, and with several species those of each (`hydro.lattice.fields`). A
*result* is the xarray.Dataset that a solver returns. That of the automaton is a mean over random
runs, its *replicas*, and so has standard errors. A result's density may lie outside [0, 1] by
`SLACK`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hydro.errors import InputError, warn
from hydro.lattice.catalogue import TRIANGULAR, as_lattice
from hydro.lattice.fields import species_fields
from hydro.lattice.grid import ONE_SPECIES, Grid
from hydro.model.geometry import Geometry, geometry_from_settings
from hydro.model.result import (
    result_fields,
    result_geometry,
    result_grid,
    result_species_fields,
    result_start,
    standard_result,
)
from hydro.model.start import SLACK, Start
from hydro.model.start_range import ROUND_OFF_OF_SUM, check_densities, check_sum, for_species
from hydro.validation import NonNegative, checked, refuse_unknown, unquoted

#: A standard error of C, at a site, that is harmless. It takes about 150 replicas to get so low. In
#: runs that continued the automaton's result, the errors of 20 replicas drove ρ below −0.001, where
#: the solvers stop, and those of 200 to −0.0001 at most.
_HARMLESS_ERROR = 0.02


def start_from_result(result: Any, geometry: Geometry) -> Start:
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
    grid = result_grid(result)
    densities = values[: len(grid.species)]
    _check_species(densities, grid.species, grid)
    if len(grid.species) > 1:
        _compare_with_total(densities, result_fields(result)[0, 0])
    values = np.nan_to_num(values)  # one replica of the automaton gives no estimate of C
    t = float(result["t"][0])
    if not np.isfinite(t):  # a steady state
        t = 0.0
    start = result_start(result, values, t)
    return replace(start, noisy_C=_has_noisy_C(result))


def _check_species(densities: np.ndarray, species: tuple[str, ...], grid: Grid) -> None:
    """Refuse `densities` [species, *grid] that no solver could have left."""
    if len(species) == 1:
        check_densities(densities[0], SLACK, grid.place)
        return
    for name, rho in zip(species, densities, strict=True):
        with for_species(name):
            check_densities(rho, SLACK, grid.place)
    check_sum(densities, species, SLACK, grid.place)


def _compare_with_total(densities: np.ndarray, total: np.ndarray) -> None:
    """Warn if a user has changed the one without the other, say to cut a wound into `rho`."""
    if not np.allclose(densities.sum(axis=0), total, rtol=0, atol=ROUND_OFF_OF_SUM):
        warn(
            "The start is a result whose rho is not the sum of its rho_species, so one of them "
            "was changed. The start takes rho_species, and ignores rho."
        )


def _has_noisy_C(result: Any) -> bool:
    """Whether the automaton's C has errors that do harm, and zero is the better estimate of it.

    Noise in C acts on ρ as a random current, which takes cells from sites that hold none. It does
    so even within the bounds that the two densities set on a bond's C, so clipping is no cure.
    """
    name = "C_species" if "C_species" in result else "C"
    if f"{name}_err" not in result:
        return False
    errors = result[f"{name}_err"].values
    if np.isnan(errors).any():  # of one or two replicas
        return True
    # On average, the square of a measured C is that of the true C plus that of its error.
    noise = np.sum(errors**2)
    signal = np.sum(result[name].values ** 2) - noise
    return bool(errors.max() > _HARMLESS_ERROR and noise > signal)


def start_from_settings(settings: Mapping[str, Any]) -> Start:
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
            species=checked("species", settings.get("species", ONE_SPECIES), tuple[str, ...]),
        )
        fields = species_fields(start.lattice, start.species)
        grid = start.grid
        fits = grid is not None and values.shape == (len(fields), *grid.kind.shape)
    except (LookupError, TypeError, ValueError, ArithmeticError):
        grid = None
        fits = False
    if grid is None or not fits or not np.isfinite(values).all():
        raise InputError("The stored start is damaged. Give a density, an array or a result file.")
    _check_species(values[fields.densities], start.species, grid)
    return start
