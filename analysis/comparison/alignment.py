"""Two results, read off at the same points: those of the coarser grid.

A *result* is the Dataset that a solver returns. Its *fields* are the density ρ and the correlation
C of neighbouring sites along each bond direction, of all cells and perhaps of single species. The
stochastic automaton and the lattice equations give them on the lattice itself, and the PDEs on a
grid whose nodes may be several lattice steps apart. A grid is *reduced* if symmetry lets one row
stand for all. Its *free* sites are those that are no wall and no *reservoir*, which is a source or
a sink.

The points are either single sites, or the bins of a profile, which average over a column, an
annulus or a shell. The finer result is interpolated to them. Points within a *margin* of a source
or a sink can be left out, since the PDEs cannot hold the boundary layer of C there.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from hydro.errors import InputError
from hydro.lattice.fields import profile_fields
from hydro.lattice.grid import FREE, SINK, SOURCE, Grid
from hydro.lattice.resampling import centre_bonds, resample
from hydro.model.geometry import Cylinder, Geometry, Radial
from hydro.model.profiles import profile_bins, profiles
from hydro.model.result import (
    result_engine,
    result_fields,
    result_geometry,
    result_grid,
    result_species_fields,
    result_variable,
)

#: In lattice steps. Positions that differ by less are the same but for round-off.
_SAME_PLACE = 1e-9


@dataclass(frozen=True, eq=False)
class Aligned:
    """A result set against a reference. The arrays are [t, field, point].

    Attributes
    ----------
    place : dict
        The points' "x" and, if they are sites, "y" and "z".
    reference, difference : numpy.ndarray
        The reference's values, and the result's less those.
    error : numpy.ndarray or None
        The standard error of `difference`, or None if neither result is the automaton's.
    seen : numpy.ndarray
        Marks the points at which the automaton's replicas varied.
    """

    place: dict[str, np.ndarray]
    reference: np.ndarray
    difference: np.ndarray
    error: np.ndarray | None
    seen: np.ndarray


class Points(NamedTuple):
    """The `coordinates` (x, perhaps y and z) of all points, and a mask of those that are `kept`."""

    coordinates: list[np.ndarray]
    kept: np.ndarray


class _Noise(NamedTuple):
    """The automaton's standard errors [t, field, point], and its `_observations` [t, 1, point]."""

    errors: np.ndarray
    observations: np.ndarray


class _Reading(NamedTuple):
    """One result's `values` [t, field, point], and their noise if it is the automaton's."""

    values: np.ndarray
    noise: _Noise | None = None


def align(
    result: xr.Dataset, reference: xr.Dataset, names: Sequence[str], margin: float, sites: bool
) -> Aligned:
    """`result` less `reference` in the named fields, along the profile or site by site.

    The first of the `names` must be "rho".
    """
    geometry = result_geometry(reference)
    grids = [result_grid(reference), result_grid(result)]
    if sites and isinstance(geometry, Radial) and any(grid.reduced for grid in grids):
        raise InputError("A result with profiles_only has no single sites. Compare its profiles.")
    # The coarser grid or, at equal spacings, one that is not reduced to a single row.
    grid = max(grids, key=lambda grid: (grid.spacing, not grid.reduced))
    coordinates, kept = points(geometry, grid, margin, sites)

    def read(one: xr.Dataset) -> _Reading:
        return _on_sites(one, names, grid) if sites else _on_profile(one, names, coordinates[0])

    ours = read(result)
    theirs = read(reference)
    difference = (ours.values - theirs.values)[..., kept]

    variances = []
    seen = np.zeros(difference.shape, dtype=bool)
    for noise in (ours.noise, theirs.noise):
        if noise is not None:
            errors = noise.errors[..., kept]
            # Where cells are rare, the replicas' own scatter says too little: none may have been
            # seen. A Poisson count that is higher by k has a variance larger by k. For a mean of N
            # observations, k is N·|difference|, and the variance grows by |difference|/N.
            counting_variance = np.abs(difference) / noise.observations[..., kept]
            variances.append(errors**2 + counting_variance)
            seen |= errors != 0
    return Aligned(
        place={axis: along[kept] for axis, along in zip("xyz", coordinates, strict=False)},
        reference=theirs.values[..., kept],
        difference=difference,
        error=np.sqrt(np.sum(variances, axis=0)) if variances else None,
        seen=seen,
    )


def points(geometry: Geometry, grid: Grid, margin: float, sites: bool) -> Points:
    """The grid's free sites or its profile's bins, of which those outside the margin are kept."""
    free = grid.kind == FREE
    in_margin = np.zeros(free.sum(), dtype=bool)
    if margin:
        in_margin = _distance_to_reservoir(geometry, grid) < margin - _SAME_PLACE
    if sites:
        coordinates = grid.positions(free)
        if grid.reduced:  # its one row stands for all, so a site has an x only
            coordinates = coordinates[:1]
        kept = ~in_margin
    else:
        bin_of_site, bin_x = profile_bins(geometry, grid)
        coordinates = [bin_x]
        sites_in_margin = np.bincount(bin_of_site[free], weights=in_margin)
        kept = sites_in_margin == 0
    if not kept.any():
        remedy = "Use a smaller margin." if sites else "Use a smaller margin, or compare sites."
        raise InputError(
            f"margin = {margin:g} leaves nothing to compare: every point is nearer than that to "
            f"a source or a sink. {remedy}"
        )
    return Points(coordinates, kept)


def _distance_to_reservoir(geometry: Geometry, grid: Grid) -> np.ndarray:
    """The distance of each free node from the nearest source or sink, in lattice steps."""
    free = grid.kind == FREE
    if isinstance(geometry, Radial):
        return np.minimum(grid.radius - geometry.r_src, geometry.r_snk - grid.radius)[free]

    # Reservoirs are placed on the lattice itself, of spacing 1. Arrays are [site, coordinate].
    fine = geometry.grid(1, True, grid.lattice)
    nodes = np.transpose(grid.positions(free))
    reservoirs = np.transpose(fine.positions(np.isin(fine.kind, (SOURCE, SINK))))
    if not len(reservoirs):
        return np.full(len(nodes), np.inf)
    if isinstance(geometry, Cylinder):  # a reservoir is a whole column, so only x counts
        return np.abs(nodes[:, :1] - reservoirs[:, 0]).min(axis=1)

    # A periodic mask wraps along every axis but x, so a node's periodic images count too.
    shifts_by_axis = [[0]]
    for period in fine.kind.shape[1:]:
        shifts_by_axis.append([-period, 0, period] if fine.periodic else [0])
    tree = KDTree(reservoirs)
    distances = [tree.query(nodes + shift)[0] for shift in product(*shifts_by_axis)]
    return np.min(distances, axis=0)


def _observations(
    result: xr.Dataset, sites: np.ndarray, rho: np.ndarray, rho_err: np.ndarray
) -> np.ndarray:
    """How many independent occupations the automaton's mean is worth, as [t, 1, point].

    Each point averages so many `sites` of the result, and has the density `rho` [t, point].
    """
    statistics = json.loads(result.attrs["statistics"])
    grid = result_grid(result)
    # A cylinder's result may hold one row, which is the mean of all that were simulated.
    simulated_sites = result_geometry(result).grid(lattice=grid.lattice).kind.size
    rows_averaged = simulated_sites // grid.kind.size
    # A replica is sampled once for each output time, but many times in a steady state.
    per_replica = np.broadcast_to(sites * float(statistics["samples"] * rows_averaged), rho.shape)
    most = statistics["replicas"] * per_replica
    if "words" not in statistics:  # the replicas are independent
        return most[:, None]

    # In the sliced scheme only whole words of replicas are independent. The stored errors tell what
    # the rest is worth, since N independent occupations have a mean with the variance ρ(1 − ρ)/N.
    varied = rho_err > 0
    worth = np.divide(rho * (1 - rho), rho_err**2, out=np.zeros_like(rho), where=varied)
    share = worth / most
    # Where nothing varied, the replicas are taken to be as alike as anywhere at that time.
    least_share = share.min(axis=1, keepdims=True, where=varied, initial=1.0)
    share = np.where(varied, share, least_share)
    return np.clip(share * most, statistics["words"] * per_replica, most)[:, None]


def _on_profile(result: xr.Dataset, names: Sequence[str], x: np.ndarray) -> _Reading:
    """The result's profiles at the positions x, interpolated linearly if they are not its own."""
    table = profiles(result)
    grid = result_grid(result)
    bin_of_site, own_x = profile_bins(result_geometry(result), grid)
    same_points = len(x) == len(own_x) and np.allclose(x, own_x, rtol=0, atol=_SAME_PLACE)

    def at_x(array: np.ndarray) -> np.ndarray:
        if same_points:
            return array
        return np.apply_along_axis(lambda values: np.interp(x, own_x, values), -1, array)

    def read(columns: list[str]) -> np.ndarray:
        # The table's rows run over the times, and within each over x. This is [t, point, field].
        by_time = table[columns].to_numpy().reshape(-1, len(own_x), len(columns))
        return at_x(by_time.swapaxes(1, 2))

    values = read(list(names))
    if "profile_err" not in result:
        return _Reading(values)
    errors = read([f"{name}_err" for name in names])
    sites_in_bin = np.bincount(bin_of_site[bin_of_site >= 0])
    observations = _observations(result, at_x(sites_in_bin), values[:, 0], errors[:, 0])
    return _Reading(values, _Noise(errors, observations))


def _on_sites(result: xr.Dataset, names: Sequence[str], grid: Grid) -> _Reading:
    """The result at the free sites of `grid`.

    A lattice's C belongs to a bond, and the PDEs' to a site. So the lattice's is replaced by the
    mean of the two opposite bonds at each site, and its error by the mean of their errors.
    """
    own_grid = result_grid(result)
    same_grid = own_grid.spacing == grid.spacing and own_grid.kind.shape == grid.kind.shape
    own_names = profile_fields(own_grid.lattice, own_grid.species)
    chosen = [own_names.index(name) for name in names]

    def read(dataset: xr.Dataset) -> np.ndarray:
        by_time = result_fields(dataset)
        if len(own_grid.species) > 1:
            by_time = np.concatenate([by_time, result_species_fields(dataset)], axis=1)
        if result_engine(result).on_lattice:
            by_time = np.array([centre_bonds(fields, own_grid) for fields in by_time])
        if not same_grid:
            by_time = np.array([resample(fields, own_grid, grid) for fields in by_time])
        return by_time[:, chosen][..., grid.kind == FREE]

    values = read(result)
    if "rho_err" not in result:
        return _Reading(values)
    variables = [name for name in ("rho", "C", "rho_species", "C_species") if name in result]
    errors = read(
        result.assign({name: result_variable(result, f"{name}_err") for name in variables})
    )
    observations = _observations(result, np.ones(1), values[:, 0], errors[:, 0])
    return _Reading(values, _Noise(errors, observations))
