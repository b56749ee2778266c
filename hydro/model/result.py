"""The result that every engine returns: an xarray.Dataset that describes itself."""

from __future__ import annotations

import json
import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hydro import __version__
from hydro.errors import HydroWarning, InputError
from hydro.lattice.grid import KIND_NAMES, Grid
from hydro.model.geometry import Geometry, geometry_from_settings
from hydro.model.problem import Problem, problem_settings
from hydro.model.start import Start, start_settings

FORMAT_VERSION = 1
MAX_VALUES = 250_000_000


def check_result_size(problem: Problem, grid: Grid) -> None:
    values = 4 * len(problem.output_times) * grid.kind.size
    if values > MAX_VALUES:
        raise InputError(
            f"The result would hold {values:,} numbers, past the limit of {MAX_VALUES:,}. "
            "Ask for fewer output times or a smaller grid."
        )


def space_dims(grid: Grid) -> tuple[str, ...]:
    return ("x",) if grid.reduced else ("x", "row")


def field_variables(fields: np.ndarray, grid: Grid, suffix: str = "") -> dict[str, Any]:
    """`rho` and `C`, each with the suffix, from an array [t, 4, column, row]."""
    fields = fields[..., 0] if grid.reduced else fields
    return {
        f"rho{suffix}": (("t", *space_dims(grid)), fields[:, 0]),
        f"C{suffix}": (("t", "direction", *space_dims(grid)), fields[:, 1:]),
    }


def make_result(
    problem: Problem,
    engine: str,
    grid: Grid,
    fields: np.ndarray,
    statistics: Mapping[str, Any],
    cautions: Sequence[str] = (),
) -> xr.Dataset:
    """Wrap `fields` [t, 4, column, row], and warn of each of the `cautions`.

    With fewer times than the problem asks for, the result is marked as partial.
    """
    times = problem.output_times[: len(fields)]
    dims, squeeze = space_dims(grid), np.s_[..., 0] if grid.reduced else np.s_[...]
    variables = field_variables(fields, grid)
    flags = {"flag_values": np.arange(4, dtype=np.int8), "flag_meanings": " ".join(KIND_NAMES)}
    variables["kind"] = (dims, grid.kind[squeeze], flags)
    coords: dict[str, Any] = {
        "t": ("t", np.array(times, dtype=float), {"units": "attempts"}),
        "x": ("x", grid.x, {"units": "lattice steps"}),
        "direction": np.arange(3),
    }
    if not grid.reduced:
        coords["y"] = (dims, grid.y, {"units": "lattice steps"})
    settings = problem_settings(replace(problem, engine=engine, start=None))  # type: ignore[arg-type]
    settings["run"]["start"] = start_settings(problem.start) if problem.start.uniform else "stored"
    if not problem.start.uniform:
        start = problem.start.sample(grid, bonds=engine != "pde")
        variables["start"] = (("field", *dims), start[squeeze], {"t": problem.start.t})
    libraries = [name for name in ("numpy", "scipy", "numba", "xarray") if name in sys.modules]
    versions = {name: sys.modules[name].__version__ for name in libraries}
    for caution in cautions:
        warnings.warn(caution, HydroWarning, stacklevel=3)
    return xr.Dataset(
        variables,
        coords,
        {
            "format_version": FORMAT_VERSION,
            "engine": engine,
            "status": "complete" if len(times) == len(problem.output_times) else "partial",
            "spacing": float(grid.spacing),
            "problem": json.dumps(settings),
            "versions": json.dumps(
                {"hydrolimit": __version__, "python": sys.version.split()[0], **versions}
            ),
            "statistics": json.dumps(statistics),
            "warnings": json.dumps(list(cautions)),
        },
    )


def _stored(result: xr.Dataset) -> dict[str, dict[str, Any]]:
    try:
        return json.loads(result.attrs["problem"])
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            "This is not a hydrolimit result: it has no problem among its attributes."
        ) from None


def result_geometry(result: xr.Dataset) -> Geometry:
    return geometry_from_settings(_stored(result)["geometry"])


def result_grid(result: xr.Dataset) -> Grid:
    grid = result_geometry(result).grid(float(result.attrs["spacing"]), "row" not in result.dims)
    if (result.sizes.get("x"), result.sizes.get("row", 1)) != grid.kind.shape:
        raise InputError("The result has been cut in space. Give it whole; times may be selected.")
    return grid


def result_settings(result: xr.Dataset) -> dict[str, dict[str, Any]]:
    """The sections of the problem that gave this result, its start included."""
    settings = _stored(result)
    if settings["run"]["start"] == "stored":
        settings["run"]["start"] = Start(
            fields=result["start"].values.reshape(4, *result_grid(result).kind.shape),
            geometry=result_geometry(result),
            spacing=float(result.attrs["spacing"]),
            bonds=result.attrs["engine"] != "pde",
            t=float(result["start"].attrs["t"]),
        )
    return settings


def result_fields(result: xr.Dataset) -> np.ndarray:
    """ρ, C⁰, C¹, C² as one array [t, 4, column, row]."""
    shape = result_grid(result).kind.shape
    rho = result["rho"].values.reshape(-1, 1, *shape)
    return np.concatenate([rho, result["C"].values.reshape(-1, 3, *shape)], axis=1)
