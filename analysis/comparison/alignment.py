"""Two results, read off at the same points: those of the coarser grid."""

from __future__ import annotations

import json
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from hydro.errors import InputError
from hydro.lattice.grid import FREE, SINK, SOURCE, Grid
from hydro.lattice.resampling import centre_bonds, resample
from hydro.model.geometry import Cylinder, Geometry, Radial
from hydro.model.profiles import FIELDS, profile_bins, profiles
from hydro.model.result import result_fields, result_geometry, result_grid


@dataclass(frozen=True, eq=False)
class Aligned:
    """Arrays [t, field, point] at the positions `x`, and `y` if the points are sites.

    `error` is the standard error of `difference`, or None if neither result is the automaton's.
    `seen` marks the points at which the automaton's replicas varied.
    """

    x: np.ndarray
    y: np.ndarray | None
    reference: np.ndarray
    difference: np.ndarray
    error: np.ndarray | None
    seen: np.ndarray


def clearance(geometry: Geometry, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The distance of each point from the nearest source or sink, in lattice steps."""
    if isinstance(geometry, Radial):
        return np.minimum(np.hypot(x, y) - geometry.r_src, geometry.r_snk - np.hypot(x, y))
    lattice = geometry.grid(reduced=True)
    column, row = np.nonzero((lattice.kind == SOURCE) | (lattice.kind == SINK))
    if not len(column) or isinstance(geometry, Cylinder):
        return np.abs(x[:, None] - lattice.x[column]).min(axis=1, initial=np.inf)
    tree = KDTree(np.column_stack([lattice.x[column], lattice.y[column, row]]))
    turns = np.array([-1, 0, 1] if lattice.periodic else [0]) * lattice.kind.shape[1]
    return np.min([tree.query(np.column_stack([x, y + turn]))[0] for turn in turns], axis=0)


def points(
    geometry: Geometry, grid: Grid, margin: float, sites: bool
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """x and y of the grid's bins or free sites, and which lie wholly outside the margin."""
    free = grid.kind == FREE
    x, y = np.broadcast_to(grid.x[:, None], free.shape)[free], grid.y[free]
    near = clearance(geometry, x, y) < margin - 1e-9 if margin else np.zeros(len(x), dtype=bool)
    if sites:
        found = (x, None if grid.reduced else y, ~near)
    else:
        bins, position = profile_bins(geometry, grid)
        found = (position, None, np.bincount(bins[free], near) == 0)
    if not found[2].any():
        raise InputError(
            f"margin = {margin:g} leaves nothing to compare: every point is nearer than that to "
            "a source or a sink. Use a smaller margin" + ("." if sites else ", or compare sites.")
        )
    return found


def _observations(result: xr.Dataset) -> np.ndarray:
    """How many occupations the automaton averaged for each site of its result."""
    statistics, grid = json.loads(result.attrs["statistics"]), result_grid(result)
    width = result_geometry(result).grid().kind.size // grid.kind.size
    return np.full(grid.kind.shape, float(statistics["replicas"]) * statistics["samples"] * width)


def _on_profile(result: xr.Dataset, x: np.ndarray) -> list[np.ndarray]:
    """The values at x; for the automaton, their errors and numbers of observations too."""
    table = profiles(result)
    bins, own = profile_bins(result_geometry(result), result_grid(result))
    suffixes = ["", "_err"] if "profile_err" in result else [""]
    arrays = [
        table[[name + suffix for name in FIELDS]].to_numpy().reshape(-1, len(own), 4).swapaxes(1, 2)
        for suffix in suffixes
    ]
    if len(arrays) > 1:
        arrays.append(np.bincount(bins[bins >= 0], _observations(result)[bins >= 0]))
    if len(x) == len(own) and np.allclose(x, own, rtol=0, atol=1e-9):
        return arrays
    return [np.apply_along_axis(lambda v: np.interp(x, own, v), -1, array) for array in arrays]


def _on_sites(result: xr.Dataset, grid: Grid) -> list[np.ndarray]:
    """Like `_on_profile`, at the free sites. A centred C takes the mean of its bonds' errors."""
    own, stacks = result_grid(result), [result_fields(result)]
    if "rho_err" in result:
        stacks.append(result_fields(result.assign(rho=result["rho_err"], C=result["C_err"])))
    if result.attrs["engine"] != "pde":
        stacks = [np.array([centre_bonds(fields, own) for fields in stack]) for stack in stacks]
    if (own.spacing, own.kind.shape) != (grid.spacing, grid.kind.shape):
        stacks = [np.array([resample(fields, own, grid) for fields in stack]) for stack in stacks]
    arrays = [stack[..., grid.kind == FREE] for stack in stacks]
    if len(arrays) > 1:
        arrays.append(np.full(arrays[0].shape[-1], _observations(result).flat[0]))
    return arrays


def align(result: xr.Dataset, reference: xr.Dataset, margin: float, sites: bool) -> Aligned:
    """`result` less `reference`, along the profile or site by site."""
    geometry = result_geometry(reference)
    grids = [result_grid(reference), result_grid(result)]
    grid = max(grids, key=lambda grid: (grid.spacing, not grid.reduced))
    x, y, kept = points(geometry, grid, margin, sites)
    read = [_on_sites(one, grid) if sites else _on_profile(one, x) for one in (result, reference)]
    ours, theirs = ([array[..., kept] for array in arrays] for arrays in read)
    difference = ours[0] - theirs[0]
    # Where cells are rare, the replicas' own scatter says too little: none may have been seen.
    # A count that is off by k has a variance larger by k, which the second term adds.
    noise = [arrays[1:] for arrays in (ours, theirs) if len(arrays) > 1]
    variances = [error**2 + np.abs(difference) / observations for error, observations in noise]
    error = np.sqrt(np.sum(variances, axis=0)) if noise else None
    seen = np.any([error != 0 for error, _ in noise], axis=0)
    return Aligned(x[kept], None if y is None else y[kept], theirs[0], difference, error, seen)
