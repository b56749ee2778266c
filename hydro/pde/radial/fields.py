"""Between the harmonics along a ray, [field, radius], and the fields on a grid."""

from __future__ import annotations

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from hydro.derivation.harmonics import second_harmonic
from hydro.lattice.grid import FREE, SOURCE, Grid
from hydro.model.profiles import profiles
from hydro.pde.effective_radius import ball_radius

#: A start whose ρ differs by less than this between sites of one radius depends on r only.
_SAME = 1e-9


def _directions(grid: Grid, chosen: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """r and the components of n at the chosen sites."""
    position = grid.positions(chosen)
    r = np.sqrt(sum(along**2 for along in position))
    return r, [along / r for along in position]


def spread(
    radii: np.ndarray, harmonics: list[np.ndarray], grid: Grid, fields: list[np.ndarray]
) -> None:
    """Fill each of the `fields` [field, *grid] from its `harmonics` [field, radius].

    A reduced grid gets each C^l's mean over the angles.
    """
    lattice = grid.lattice
    free = grid.kind == FREE
    r, n = _directions(grid, free)
    shapes = [
        0.0 if grid.reduced else second_harmonic(lattice, d, n) for d in range(len(lattice.bonds))
    ]
    for state, own in zip(fields, harmonics, strict=True):
        rho, *c = CubicSpline(radii, own, axis=1)(np.clip(r, radii[0], radii[-1]))
        state[0][grid.kind == SOURCE] = 1.0
        state[0][free] = rho
        for bonds, mean, second in zip(lattice.bond_classes, c[::2], c[1::2], strict=False):
            for d in bonds:
                state[1 + d][free] = mean + second * shapes[d]


def profiles_on(grid: Grid, result: xr.Dataset) -> np.ndarray:
    """A result's means over the angles, as [t, field, *grid] on a reduced grid; 0 beyond it."""
    names = list(grid.lattice.field_names)
    kind = grid.kind.ravel()
    tables = [table for _, table in profiles(result).groupby("t")]
    fields = np.zeros((len(tables), len(names), len(kind)))
    within = (kind == FREE) & (grid.x < tables[0]["x"].max() + grid.spacing / 2)
    for state, table in zip(fields, tables, strict=True):
        if len(table) == 1:
            state[:, within] = table[names].to_numpy().T
        else:
            state[:, within] = CubicSpline(table["x"], table[names])(grid.x[within]).T
        state[0] = np.clip(state[0] + (kind == SOURCE), 0, 1)
    return fields.reshape(*fields.shape[:2], *grid.kind.shape)


def gather(fields: np.ndarray, grid: Grid, radii: np.ndarray, count: int) -> np.ndarray | None:
    """The first `count` harmonics of fields [field, *grid], or None if ρ depends on the angle.

    The sites fill a ball in the order of their radii, each with its own volume. The ball's shells
    then hold the same cells as the lattice, however sharp the fields are.
    """
    lattice = grid.lattice
    free = grid.kind == FREE
    r, n = _directions(grid, free)
    values = [fields[0][free]]
    order = np.argsort(r)
    if np.abs(np.diff(values[0][order]))[np.diff(r[order]) < 1e-9].max(initial=0) > _SAME:
        return None
    for bonds in lattice.bond_classes[: count // 2]:
        C = np.array([fields[1 + d][free] for d in bonds])
        shapes = np.array([second_harmonic(lattice, d, n) for d in bonds])
        values += [C.mean(axis=0), (C * shapes).sum(axis=0) / (shapes**2).sum(axis=0).mean()]
    sites = np.count_nonzero(grid.kind == SOURCE) + np.arange(len(r) + 1)
    filled = (grid.spacing * ball_radius(sites, lattice)) ** lattice.dimension
    middles = np.concatenate([radii[:1], (radii[1:] + radii[:-1]) / 2, radii[-1:]])
    edges = np.interp(middles**lattice.dimension, filled, np.arange(len(filled)))
    low = np.minimum(edges[:-1], len(r) - 1)
    high = np.maximum(edges[1:], low + 1)  # a shell in a reservoir takes the nearest site's value
    sums = [np.append(0, np.cumsum(field[order])) for field in values]
    ends = [np.interp([low, high], np.arange(len(filled)), total) for total in sums]
    return np.array([(last - first) / (high - low) for first, last in ends])
