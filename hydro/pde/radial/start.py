"""A problem's start, as the harmonics [field, radius] that the equations in r solve for.

Between a round source and a round sink, the two *reservoirs*, the PDEs are averaged over the angles
to give equations in the radius r. Their fields, the *harmonics*, are the density ρ, and then c₀ and
c₂ for each class of equal bonds: the mean of the bond correlation C over the angles, and the
amplitude of its second angular harmonic (`hydro.derivation.harmonics`). Each radius stands for a
*shell*, which reaches halfway to its neighbours.

A *start* is the initial condition: a uniform density, a function of position, or fields on a grid
of its own. If that grid is *reduced*, the fields are profiles along one coordinate, `grid.x`.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.interpolate import PchipInterpolator

from hydro.derivation.harmonics import bond_harmonics, radial_fields
from hydro.lattice.fields import reported_fields
from hydro.lattice.grid import SOURCE, Grid
from hydro.model.geometry import Geometry, Radial
from hydro.model.problem import Problem
from hydro.pde.coarse_start import finest_spacing
from hydro.pde.effective_radius import effective_radii
from hydro.pde.radial.fields import harmonics_of

#: A start that changes by more than this within a lattice step is read from the lattice's sites.
_STEEPEST_SMOOTH = 0.05
#: A function of r is averaged over so many equal parts of each shell.
_SAMPLES_PER_SHELL = 4


def start_harmonics(problem: Problem, radii: np.ndarray, spacing: float) -> np.ndarray | None:
    """The harmonics at the `radii`; None unless the start is known to depend on r only.

    The first and the last radius hold the reservoirs' values. `spacing` is that of the result.
    """
    harmonics = _between_reservoirs(problem, radii, spacing)
    if harmonics is None:
        return None
    densities = radial_fields(problem.lattice, problem.closure).densities
    harmonics[:, [0, -1]] = 0.0
    harmonics[densities, 0] = problem.geometry.reservoirs.source
    harmonics[densities, -1] = problem.geometry.reservoirs.sink
    return harmonics


def _between_reservoirs(problem: Problem, radii: np.ndarray, spacing: float) -> np.ndarray | None:
    """The harmonics, by the cheapest way that this kind of start allows."""
    start = problem.start
    lattice = problem.lattice
    harmonics = np.zeros((len(radial_fields(lattice, problem.closure)), len(radii)))
    if start.uniform:
        harmonics[0] = start.density
        return harmonics

    own_grid = start.grid
    if start.fields is not None and own_grid is not None and own_grid.reduced:
        # These are profiles. They hold no dependence on the angle, so each c₂ is zero.
        profiles = start.fields.reshape(len(start.fields), -1)
        harmonics[0] = _interpolated_density(profiles[0], own_grid, start.geometry, radii)
        for each in bond_harmonics(lattice, problem.closure):
            C = profiles[reported_fields(lattice).of_bond(each.bonds[0])]
            harmonics[each.mean] = np.interp(radii, own_grid.x, C)
        return harmonics

    # Any other start is read on the finest grid on which it is known and can be afforded. A
    # function of r alone needs no grid, unless it is so steep that the lattice's sites matter.
    fine = finest_spacing(problem)
    if start.is_radial:
        means, is_smooth = _function_in_shells(start.at_radii, radii, lattice.dimension)
        lattice_too_large = fine > 1
        if is_smooth or lattice_too_large:
            harmonics[0, 1:-1] = means
            return harmonics

    if fine > spacing:  # the start cannot be read as finely as the result is wanted
        return None
    grid = problem.grid(fine)
    return harmonics_of(start.sample(grid, bonds=False), grid, problem.closure, radii)


def _function_in_shells(
    density: Callable[[np.ndarray], np.ndarray], radii: np.ndarray, dimension: int
) -> tuple[np.ndarray, bool]:
    """The mean of ρ(r) in the shell of each radius but the two ends, and whether ρ is smooth."""
    shell_limits = (radii[1:] + radii[:-1]) / 2
    fractions = (np.arange(_SAMPLES_PER_SHELL) + 0.5) / _SAMPLES_PER_SHELL
    r = shell_limits[:-1, None] + np.diff(shell_limits)[:, None] * fractions  # [shell, sample]
    rho = density(r)
    is_smooth = (np.abs(np.diff(rho.ravel())) <= _STEEPEST_SMOOTH * np.diff(r.ravel())).all()
    return np.average(rho, axis=1, weights=r ** (dimension - 1)), bool(is_smooth)


def _interpolated_density(
    rho: np.ndarray, own_grid: Grid, own_geometry: Geometry | None, radii: np.ndarray
) -> np.ndarray:
    """A start's profile of ρ, from its own grid and geometry, at the `radii`.

    Beside a round source the profile is steep and convex, and straight lines would lie above it.
    So it gets a monotone cubic.
    """
    if not isinstance(own_geometry, Radial):
        return np.interp(radii, own_grid.x, rho)
    last_of_source = np.count_nonzero(own_grid.kind == SOURCE) - 1
    rho = rho[last_of_source:]
    x = own_grid.x[last_of_source:].copy()
    source_radius = effective_radii(own_geometry, own_grid.lattice).source
    if source_radius < x[1]:  # the source's density holds where it acts, and not at its last node
        x[0] = source_radius
    # The cubic takes a harmonic mean of slopes, which overflows where they are all but zero.
    with np.errstate(over="ignore"):
        return PchipInterpolator(x, rho)(radii.clip(x[0], x[-1]))
