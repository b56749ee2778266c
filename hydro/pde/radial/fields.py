"""Between the harmonics along a radius, [field, radius], and the fields on a grid.

Around a round source, the PDEs are solved along one radius for their *harmonics*. These are the
density ρ(r), and c₀(r) and c₂(r) for each class of bonds that symmetry makes equal. In the outward
direction n, the correlation across the bond e_l is then

    C^l = c₀ + c₂ ψ_l(n),    with    ψ_l = (n·e_l)²/|e_l|² − 1/d

in d dimensions. Each of the `bond_harmonics` lists a class's `bonds`, and the numbers of its fields
c₀ (`mean`) and c₂ (`second`).

Fields on a grid are those that a result reports, ρ and each C^l, as [field, *grid]. A *reduced*
grid has one site for each radius, which is its x. The *reservoirs*, source and sink, have fixed
densities and no C.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from hydro.derivation.harmonics import bond_harmonics, radial_fields, second_harmonic
from hydro.lattice.fields import reported_fields
from hydro.lattice.grid import FREE, SOURCE, Grid
from hydro.model.profiles import profiles
from hydro.pde.effective_radius import ball_radius

#: Two radii, or two densities, that differ by less than this are the same.
_ROUND_OFF = 1e-9


def _radii_and_directions(grid: Grid, chosen: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """r, and the components of n, at the chosen sites."""
    position = grid.positions(chosen)
    r = np.sqrt(sum(along**2 for along in position))
    return r, [along / r for along in position]


def fill_from_harmonics(
    states: Sequence[np.ndarray],
    grid: Grid,
    closure: str,
    radii: np.ndarray,
    harmonics: Sequence[np.ndarray],
) -> None:
    """Fill each of the `states` [field, *grid], which hold zeros, from its `harmonics`.

    A reduced grid gets each C^l's mean over the angles.
    """
    lattice = grid.lattice
    fields = reported_fields(lattice)
    free = grid.kind == FREE
    r, n = _radii_and_directions(grid, free)
    r = np.clip(r, radii[0], radii[-1])
    bonds = range(len(lattice.bonds))
    psi = [0.0 if grid.reduced else second_harmonic(lattice, bond, n) for bond in bonds]
    in_reservoirs = grid.fixed_densities
    for state, along_radius in zip(states, harmonics, strict=True):
        at_sites = CubicSpline(radii, along_radius, axis=1)(r)
        state[fields.densities] = in_reservoirs
        state[0][free] = at_sites[0]
        for each in bond_harmonics(lattice, closure):
            for bond in each.bonds:
                C = at_sites[each.mean] + at_sites[each.second] * psi[bond]
                state[fields.of_bond(bond)][free] = C


def profiles_on(grid: Grid, result: xr.Dataset) -> np.ndarray:
    """A result's means over the angles, as [t, field, *grid] on a reduced grid.

    The result's sink may be nearer than the grid's. What lies beyond it reads as sink.
    """
    fields = reported_fields(grid.lattice)
    names = list(fields.names)
    tables = [table for _, table in profiles(result).groupby("t")]
    free = grid.kind.ravel() == FREE
    covered = free & (grid.x < tables[0]["x"].max() + grid.spacing / 2)
    fixed = grid.fixed_densities.reshape(fields.density_count, -1)
    fixed[:, free & ~covered] = np.array(grid.reservoirs.sink)[:, None]

    states = np.zeros((len(tables), len(fields), len(free)))
    for state, table in zip(states, tables, strict=True):
        if len(table) == 1:  # a spline needs two annuli
            state[:, covered] = table[names].to_numpy().T
        else:
            state[:, covered] = CubicSpline(table["x"], table[names])(grid.x[covered]).T
        state[fields.densities] = np.clip(state[fields.densities] + fixed, 0, 1)
    return states.reshape(len(tables), len(fields), *grid.kind.shape)


def harmonics_of(
    state: np.ndarray, grid: Grid, closure: str, radii: np.ndarray
) -> np.ndarray | None:
    """The harmonics [field, radius] of a `state` [field, *grid]; None if ρ depends on the angle."""
    lattice = grid.lattice
    fields = reported_fields(lattice)
    free = grid.kind == FREE
    r, n = _radii_and_directions(grid, free)
    rho = state[0][free]
    outwards = np.argsort(r)
    same_radius = np.diff(r[outwards]) < _ROUND_OFF
    if (np.abs(np.diff(rho[outwards]))[same_radius] > _ROUND_OFF).any():
        return None

    # Each site gives an estimate of every harmonic. Their mean over the shell around each of the
    # radii is the projection of C on 1 and on ψ. `C` and `psi` are [bond, free site].
    at_sites = np.zeros((len(radial_fields(lattice, closure)), len(r)))
    at_sites[0] = rho
    for each in bond_harmonics(lattice, closure):
        C = np.array([state[fields.of_bond(bond)][free] for bond in each.bonds])
        psi = np.array([second_harmonic(lattice, bond, n) for bond in each.bonds])
        at_sites[each.mean] = C.mean(axis=0)
        at_sites[each.second] = (C * psi).sum(axis=0) / (psi**2).sum(axis=0).mean()
    return _shell_means(at_sites[:, outwards], grid, radii)


def _shell_means(at_sites: np.ndarray, grid: Grid, radii: np.ndarray) -> np.ndarray:
    """[field, radius] from values [field, free site], whose sites are in the order of their radii.

    The sites fill a ball in that order, each with its own volume. A shell of the ball then holds a
    run of sites, with a fraction of one at either end. So the shells hold the same cells as the
    lattice, however sharp the fields are.
    """
    dimension = grid.lattice.dimension
    site_count = at_sites.shape[1]
    counts = np.arange(site_count + 1)
    source_sites = np.count_nonzero(grid.kind == SOURCE)
    filled_radius = grid.spacing * ball_radius(source_sites + counts, grid.lattice)
    shell_limits = np.concatenate([radii[:1], (radii[1:] + radii[:-1]) / 2, radii[-1:]])
    sites_within = np.interp(shell_limits**dimension, filled_radius**dimension, counts)
    # A shell has at least one site. One that lies in a reservoir takes the nearest.
    first = np.minimum(sites_within[:-1], site_count - 1)
    last = np.maximum(sites_within[1:], first + 1)
    means = []
    for values in at_sites:
        running_total = np.append(0, np.cumsum(values))
        in_shell = np.interp(last, counts, running_total) - np.interp(first, counts, running_total)
        means.append(in_shell / (last - first))
    return np.array(means)
