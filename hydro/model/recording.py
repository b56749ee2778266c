"""Making the result that every engine returns: an xarray.Dataset that describes itself."""

from __future__ import annotations

import json
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hydro import __version__
from hydro.errors import warn
from hydro.io.netcdf import FORMAT_VERSION, MAX_VALUES
from hydro.lattice.catalogue import lattice_setting
from hydro.lattice.grid import KIND_NAMES, Grid, TooLarge
from hydro.model.closures import CLOSURES
from hydro.model.engines import ENGINES
from hydro.model.ordering import SPACE_DIMS
from hydro.model.problem import Problem, problem_settings
from hydro.model.start import start_settings
from hydro.model.start_warnings import start_warnings


def check_result_size(problem: Problem, grid: Grid) -> None:
    values = len(grid.lattice.field_names) * len(problem.output_times) * grid.kind.size
    if values > MAX_VALUES:
        raise TooLarge(
            f"The result would hold {values:,} numbers, past the limit of {MAX_VALUES:,}. "
            "Ask for fewer output times or a smaller grid."
        )


def space_dims(grid: Grid) -> tuple[str, ...]:
    return SPACE_DIMS[: 1 if grid.reduced else grid.kind.ndim]


def _squeezed(array: np.ndarray, grid: Grid) -> np.ndarray:
    """An array [..., *grid] with only the `space_dims` left."""
    return array.reshape(array.shape[: 1 - grid.kind.ndim]) if grid.reduced else array


def field_variables(fields: np.ndarray, grid: Grid, suffix: str = "") -> dict[str, Any]:
    """`rho` and `C`, each with the suffix, from an array [t, field, *grid]."""
    fields = _squeezed(fields, grid)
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
    warnings: Sequence[str] = (),
) -> xr.Dataset:
    """Wrap `fields` [t, field, *grid], and warn of each of the `warnings`.

    With fewer times than the problem asks for, the result is marked as partial.
    """
    times = problem.output_times[: len(fields)]
    dims = space_dims(grid)
    variables = field_variables(fields, grid)
    flags = {"flag_values": np.arange(4, dtype=np.int8), "flag_meanings": " ".join(KIND_NAMES)}
    variables["kind"] = (dims, _squeezed(grid.kind, grid), flags)
    coords: dict[str, Any] = {
        "t": ("t", np.array(times, dtype=float), {"units": "attempts"}),
        "x": ("x", grid.x, {"units": "lattice steps"}),
        "direction": np.arange(len(grid.lattice.bonds)),
    }
    if "row" in dims:
        y = grid.y.reshape(*grid.kind.shape[:2], -1)[..., 0].copy()
        coords["y"] = (dims[:2], y, {"units": "lattice steps"})
    if "layer" in dims:
        coords["z"] = ("layer", grid.coordinates[2].ravel(), {"units": "lattice steps"})
    settings = problem_settings(replace(problem, engine=engine, start=None))
    settings["run"]["start"] = start_settings(problem.start) if problem.start.uniform else "stored"
    rho: Any = problem.start.density
    if not problem.start.uniform:
        start = problem.start.sample(grid, bonds=ENGINES[engine].on_lattice)
        variables["start"] = (("field", *dims), _squeezed(start, grid), {"t": problem.start.t})
        coords["field"] = np.arange(len(start))
        rho = start[0]
    warnings = [*start_warnings(problem, grid, rho), *warnings]
    if problem.pair_distance and ENGINES[engine].closed and CLOSURES[problem.closure].has_pdes:
        warnings.append(
            f"The {problem.closure} closure has no distant pairs, so this result holds no pair "
            'correlation. Use closure = "cluster" with engine = "ode", or engine = "ca".'
        )
    libraries = [name for name in ("numpy", "scipy", "numba", "xarray") if name in sys.modules]
    versions = {name: sys.modules[name].__version__ for name in libraries}
    for warning in warnings:
        warn(warning, stacklevel=3)
    return xr.Dataset(
        variables,
        coords,
        {
            "format_version": FORMAT_VERSION,
            "engine": engine,
            **lattice_setting(grid.lattice),
            "status": "complete" if len(times) == len(problem.output_times) else "partial",
            "spacing": float(grid.spacing),
            "problem": json.dumps(settings),
            "versions": json.dumps(
                {"hydrolimit": __version__, "python": sys.version.split()[0], **versions}
            ),
            "statistics": json.dumps(statistics),
            "warnings": json.dumps(list(warnings)),
        },
    )
