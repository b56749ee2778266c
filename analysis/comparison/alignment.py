"""Two results, read off at the same points: those of the coarser grid."""

from __future__ import annotations

import json
from dataclasses import dataclass
from itertools import product

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from hydro.errors import InputError
from hydro.lattice.grid import FREE, SINK, SOURCE, Grid
from hydro.lattice.resampling import centre_bonds, resample
from hydro.model.geometry import Cylinder, Geometry, Radial
from hydro.model.profiles import profile_bins, profiles
from hydro.model.result import result_engine, result_fields, result_geometry, result_grid


@dataclass(frozen=True, eq=False)
class Aligned:
    """Arrays [t, field, point] at a `place`: x and, if the points are sites, y and z.

    `error` is the standard error of `difference`, or None if neither result is the automaton's.
    `seen` marks the points at which the automaton's replicas varied.
    """

    place: dict[str, np.ndarray]
    reference: np.ndarray
    difference: np.ndarray
    error: np.ndarray | None
    seen: np.ndarray


def _clearance(geometry: Geometry, grid: Grid) -> np.ndarray:
    """The distance of each free node from the nearest source or sink, in lattice steps."""
    free = grid.kind == FREE
    if isinstance(geometry, Radial):
        return np.minimum(grid.radius - geometry.r_src, geometry.r_snk - grid.radius)[free]
    fine = geometry.grid(1, True, grid.lattice)
    nodes = np.transpose(grid.positions(free))
    reservoirs = np.transpose(fine.positions(np.isin(fine.kind, (SOURCE, SINK))))
    if not len(reservoirs) or isinstance(geometry, Cylinder):
        return np.abs(nodes[:, :1] - reservoirs[:, 0]).min(axis=1, initial=np.inf)
    turns = product([0], *([-n, 0, n] if fine.periodic else [0] for n in fine.kind.shape[1:]))
    tree = KDTree(reservoirs)
    return np.min([tree.query(nodes + turn)[0] for turn in turns], axis=0)


def points(
    geometry: Geometry, grid: Grid, margin: float, sites: bool
) -> tuple[list[np.ndarray], np.ndarray]:
    """The coordinates of the grid's bins or free sites, and which lie outside the margin."""
    free = grid.kind == FREE
    near = _clearance(geometry, grid) < margin - 1e-9 if margin else np.zeros(free.sum(), bool)
    if sites:
        place = grid.positions(free)[: 1 if grid.reduced else None]
        kept = ~near
    else:
        bins, position = profile_bins(geometry, grid)
        place = [position]
        kept = np.bincount(bins[free], near) == 0
    if not kept.any():
        raise InputError(
            f"margin = {margin:g} leaves nothing to compare: every point is nearer than that to "
            "a source or a sink. Use a smaller margin" + ("." if sites else ", or compare sites.")
        )
    return place, kept


def _observations(result: xr.Dataset) -> np.ndarray:
    """How many occupations the automaton averaged for each site of its result."""
    statistics = json.loads(result.attrs["statistics"])
    grid = result_grid(result)
    width = result_geometry(result).grid(lattice=grid.lattice).kind.size // grid.kind.size
    return np.full(grid.kind.shape, float(statistics["replicas"]) * statistics["samples"] * width)


def _on_profile(result: xr.Dataset, x: np.ndarray) -> list[np.ndarray]:
    """The values at x; for the automaton, their errors and numbers of observations too."""
    table = profiles(result)
    grid = result_grid(result)
    (bins, own) = profile_bins(result_geometry(result), grid)
    names = grid.lattice.field_names
    suffixes = ["", "_err"] if "profile_err" in result else [""]
    columns = [table[[name + suffix for name in names]].to_numpy() for suffix in suffixes]
    arrays = [values.reshape(-1, len(own), len(names)).swapaxes(1, 2) for values in columns]
    if len(arrays) > 1:
        arrays.append(np.bincount(bins[bins >= 0], _observations(result)[bins >= 0]))
    if len(x) == len(own) and np.allclose(x, own, rtol=0, atol=1e-9):
        return arrays
    return [np.apply_along_axis(lambda v: np.interp(x, own, v), -1, array) for array in arrays]


def _on_sites(result: xr.Dataset, grid: Grid) -> list[np.ndarray]:
    """Like `_on_profile`, at the free sites. A centred C takes the mean of its bonds' errors."""
    own = result_grid(result)
    stacks = [result_fields(result)]
    if "rho_err" in result:
        stacks.append(result_fields(result.assign(rho=result["rho_err"], C=result["C_err"])))
    if result_engine(result).on_lattice:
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
    if sites and isinstance(geometry, Radial) and any(grid.reduced for grid in grids):
        raise InputError("A result with profiles_only has no single sites. Compare its profiles.")
    grid = max(grids, key=lambda grid: (grid.spacing, not grid.reduced))
    place, kept = points(geometry, grid, margin, sites)
    x = place[0]
    named = {name: along[kept] for name, along in zip("xyz", place, strict=False)}
    read = [_on_sites(one, grid) if sites else _on_profile(one, x) for one in (result, reference)]
    ours, theirs = ([array[..., kept] for array in arrays] for arrays in read)
    difference = ours[0] - theirs[0]
    # Where cells are rare, the replicas' own scatter says too little: none may have been seen.
    # A count that is off by k has a variance larger by k, which the second term adds.
    noise = [arrays[1:] for arrays in (ours, theirs) if len(arrays) > 1]
    variances = [error**2 + np.abs(difference) / observations for error, observations in noise]
    error = np.sqrt(np.sum(variances, axis=0)) if noise else None
    seen = np.any([error != 0 for error, _ in noise], axis=0)
    return Aligned(named, theirs[0], difference, error, seen)
