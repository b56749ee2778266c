"""Making the result that every engine returns: an xarray.Dataset that describes itself.

An *engine* is a solver, such as the PDEs or the automaton. It hands over its *fields*, which are
the density ρ and then the correlation C of neighbours in each direction, on a grid [column, row] or
[column, row, layer]. A *reduced* grid has one site in each column, and its result has the one space
dimension x. The variable `kind` says whether a site is free, a source, a sink or a wall. The whole
problem is stored too, with its initial state, the *start*, so that `hydro.model.result` can rebuild
it from the result alone.

With several species, an engine hands over the fields of each (`hydro.lattice.fields`). They are
stored as `rho_species` and `C_species`, and `rho` and `C` are their *totals* over all cells.
"""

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
from hydro.io.netcdf import MAX_VALUES
from hydro.lattice.catalogue import lattice_setting
from hydro.lattice.fields import (
    by_species,
    profile_fields,
    reported_fields,
    with_totals,
)
from hydro.lattice.grid import KIND_NAMES, Grid, TooLarge
from hydro.model.closures import CLOSURES
from hydro.model.engines import ENGINES
from hydro.model.format_version import format_version
from hydro.model.ordering import SPACE_DIMS
from hydro.model.problem import Problem, problem_settings
from hydro.model.start import Start, start_settings
from hydro.model.start_warnings import start_warnings


def check_result_size(problem: Problem, grid: Grid) -> None:
    fields = profile_fields(grid.lattice, problem.species)
    values = len(fields) * len(problem.output_times) * grid.kind.size
    if values > MAX_VALUES:
        count = len(problem.species)
        reason = f"With {count} species, a site has {len(fields)} fields. " if count > 1 else ""
        raise TooLarge(
            f"The result would hold {values:,} numbers, past the limit of {MAX_VALUES:,}. "
            f"{reason}Ask for fewer output times or a smaller grid."
        )


def space_dims(grid: Grid) -> tuple[str, ...]:
    return SPACE_DIMS[: 1 if grid.reduced else grid.kind.ndim]


def _squeezed(array: np.ndarray, grid: Grid) -> np.ndarray:
    """An array [..., *grid] with only the `space_dims` left."""
    if not grid.reduced:
        return array
    axes_across = grid.kind.ndim - 1
    return array.reshape(array.shape[:-axes_across])


def field_variables(fields: np.ndarray, grid: Grid, suffix: str = "") -> dict[str, Any]:
    """`rho`, `C` and, with several species, `rho_species` and `C_species`, each with the suffix.

    `fields` is [t, field, *grid], in the order of `profile_fields`.
    """
    space = space_dims(grid)
    totals, of_species = np.split(_squeezed(fields, grid), [len(reported_fields(grid.lattice))], 1)
    variables = {
        f"rho{suffix}": (("t", *space), totals[:, 0]),
        f"C{suffix}": (("t", "direction", *space), totals[:, 1:]),
    }
    if len(grid.species) > 1:
        rho, C = by_species(of_species, len(grid.species), axis=1)
        variables[f"rho_species{suffix}"] = (("t", "species", *space), rho)
        variables[f"C_species{suffix}"] = (("t", "species", "partner", "direction", *space), C)
    return variables


def make_result(
    problem: Problem,
    engine: str,
    grid: Grid,
    fields: np.ndarray,
    statistics: Mapping[str, Any],
    warnings: Sequence[str] = (),
) -> xr.Dataset:
    """Wrap `fields` [t, field, *grid], and warn of each of the `warnings`.

    The fields are the `species_fields`, and their totals are added here. With fewer times than the
    problem asks for, the result is marked as partial.
    """
    times = problem.output_times[: len(fields)]
    dims = space_dims(grid)
    species_count = len(grid.species)
    variables = field_variables(with_totals(fields, species_count, axis=1), grid)
    flags = {
        "flag_values": np.arange(len(KIND_NAMES), dtype=np.int8),
        "flag_meanings": " ".join(KIND_NAMES),
    }
    variables["kind"] = (dims, _squeezed(grid.kind, grid), flags)
    coords = _coordinates(times, grid)

    # A uniform start is given in numbers among the settings. Any other is stored as a variable.
    settings = problem_settings(replace(problem, engine=engine, start=None))
    first_density: Any = problem.start.density
    if problem.start.uniform:
        settings["run"]["start"] = _uniform_densities(problem.start)
    else:
        settings["run"]["start"] = "stored"
        start = problem.start.sample(grid, bonds=ENGINES[engine].on_lattice)
        start = with_totals(start, species_count)
        variables["start"] = (("field", *dims), _squeezed(start, grid), {"t": problem.start.t})
        coords["field"] = np.arange(len(start))
        first_density = start[0]

    warnings = [
        *problem.rule.warnings_along(grid.axis),
        *start_warnings(problem, grid, first_density),
        *warnings,
        *_without_distant_pairs(problem, engine),
    ]
    for warning in warnings:
        warn(warning, stacklevel=3)
    attributes = {
        "format_version": format_version(settings),
        "engine": engine,
        **lattice_setting(grid.lattice),
        "status": "complete" if len(times) == len(problem.output_times) else "partial",
        "spacing": float(grid.spacing),
        "problem": json.dumps(settings),
        **_start_formulas(problem.start),
        "versions": json.dumps(_versions()),
        "statistics": json.dumps(statistics),
        "warnings": json.dumps(warnings),
    }
    return xr.Dataset(variables, coords, attributes)


def _uniform_densities(start: Start) -> float | dict[str, float]:
    if not start.parts:
        return start.density
    return {name: part.density for name, part in start.named_parts.items() if part.density}


def _start_formulas(start: Start) -> dict[str, str]:
    """An attribute with the start as it was written, if that was in formulas and numbers alone.

    The stored problem then keeps its meaning when a user changes a parameter or the geometry.
    """
    start = start.averaged_from or start
    parts = start.parts or [start]
    is_plain = all(part.formula or part.uniform or part.is_empty for part in parts)
    if is_plain and any(part.formula for part in parts):
        return {"start_formulas": json.dumps(start_settings(start))}
    return {}


def _coordinates(times: Sequence[float], grid: Grid) -> dict[str, Any]:
    dims = space_dims(grid)
    coords: dict[str, Any] = {
        "t": ("t", np.array(times, dtype=float), {"units": "attempts"}),
        "x": ("x", grid.x, {"units": "lattice steps"}),
        "direction": np.arange(len(grid.lattice.bonds)),
    }
    if len(grid.species) > 1:
        coords["species"] = list(grid.species)
        coords["partner"] = list(grid.species)
    if "row" in dims:  # y depends on the column too, where odd ones are staggered
        y = grid.y[..., 0] if "layer" in dims else grid.y
        coords["y"] = (("x", "row"), y.copy(), {"units": "lattice steps"})
    if "layer" in dims:
        coords["z"] = ("layer", grid.coordinates[2].ravel(), {"units": "lattice steps"})
    return coords


def _without_distant_pairs(problem: Problem, engine: str) -> list[str]:
    """A warning if the pair correlation was asked of a closure that has none."""
    if not (
        problem.pair_distance and ENGINES[engine].closed and CLOSURES[problem.closure].has_pdes
    ):
        return []
    return [
        f"The {problem.closure} closure has no distant pairs, so this result holds no pair "
        'correlation. Use closure = "cluster" with engine = "ode", or engine = "ca".'
    ]


def _versions() -> dict[str, str]:
    """Ours, Python's, and those of the numerical libraries that have been loaded."""
    versions = {"hydrolimit": __version__, "python": sys.version.split()[0]}
    for name in ("numpy", "scipy", "numba", "xarray"):
        if name in sys.modules:
            versions[name] = sys.modules[name].__version__
    return versions
