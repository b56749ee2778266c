"""Correcting the smooth solution in r for the staircase outline of each reservoir.

The *solution in r* is that of the PDEs averaged over the angles, between two round *reservoirs*: a
source within `r_src`, and a sink beyond `r_snk`. Its fields y, the density ρ and the bond
correlations C, have already been laid on the lattice's sites.

On the lattice a reservoir is no true circle, and the fields beside it vary from site to site. That
variation settles far sooner than the front moves, so it is quasi-steady. It is found in a band
around the reservoir, with the finite-difference scheme ∂t y = f(y) of the whole grid. The
correction δ solves

    f(y + δ) − δ/τ = (∂tρ of the solution in r, and 0 for each C).

This is one implicit Euler step of length τ, towards the fields on the grid whose ρ changes at the
radial solution's own rate. Beyond the band, δ is zero.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from hydro.derivation.transport import diffusivity_table
from hydro.integration.linear.sparse import factor_sparse
from hydro.integration.system import System
from hydro.lattice.grid import FREE, Grid
from hydro.model.geometry import Radial
from hydro.model.problem import Problem
from hydro.pde.discretisation import discretise
from hydro.pde.radial.accuracy import smoothstep

#: The width of the band that is corrected, in lattice steps.
_BAND = 10.0
#: So many further steps keep the radial solution, and are the band's boundary condition.
_FIXED_RIM = 2.0
#: The correction is about a tenth of the slope of ρ at the reservoir. It is made in full from this
#: slope on, and is negligible below it.
_FULL_SLOPE = 1e-3
#: It fades out towards this slope, so that it makes no jump in time.
_LEAST_SLOPE = _FULL_SLOPE / 20
#: The slope is measured within so many steps of the reservoir's radius.
_SLOPE_RANGE = 2
#: τ is the time in which diffusion covers this squared distance.
_SETTLING_AREA = 100.0
#: The correction is small, so a few of Newton's iterations with one Jacobian find it.
_ITERATIONS = 2
#: More unknowns than this in a band would take longer than the rest of the solution. Such a band
#: keeps the smooth fields.
_MOST_UNKNOWNS = 40_000


def correct_for_staircases(
    problem: Problem,
    geometry: Radial,
    grid: Grid,
    radii: np.ndarray,
    density_rates: Sequence[np.ndarray],
    states: Sequence[np.ndarray],
) -> None:
    """Correct each of the `states` [field, *grid] in place, given its ∂tρ at the `radii`.

    The `grid` is the whole lattice, at spacing 1.
    """
    width = min(_BAND + _FIXED_RIM, geometry.r_snk - geometry.r_src)
    # Each band is a round geometry of its own, listed by the radius of its true reservoir.
    bands = {
        geometry.r_src: replace(geometry, r_snk=geometry.r_src + width),
        geometry.r_snk: replace(geometry, r_src=geometry.r_snk - width),
    }
    tau = _settling_time(problem)
    rho_by_radius = np.array([_along_y(state[0]) for state in states])
    for reservoir_radius, band in bands.items():
        shares = _shares_of_correction(rho_by_radius, reservoir_radius)
        if not shares.any():
            continue
        band_grid = band.grid(lattice=grid.lattice)
        correction = np.zeros((len(states[0]), *band_grid.kind.shape))
        # An empty start has every symmetry, so only the sites of one wedge of the band become
        # nodes, which carry unknowns. A vector of unknowns lists all fields of one node after
        # another. `pack` makes one from [field, *grid], and `unpack` does the reverse.
        band_problem = replace(problem, geometry=band, start=None)
        nodes, system = discretise(band_problem, band_grid, start=np.zeros_like(correction))
        if nodes.size > _MOST_UNKNOWNS:
            continue
        # `own` is the site of each node, as a flat index into the band's grid.
        r = band_grid.radius.ravel()[nodes.own]
        is_corrected = np.abs(r - reservoir_radius) < width - _FIXED_RIM
        corrected_unknowns = np.flatnonzero(is_corrected.repeat(len(nodes.fields)))
        for k in np.flatnonzero(shares).tolist():
            in_band = states[k][:, *_central_part(grid, band_grid)]
            wanted_rate = np.zeros(nodes.size)
            # `by_node` is a view as [node, field], and field 0 is ρ.
            nodes.fields.by_node(wanted_rate)[:, 0] = np.interp(r, radii, density_rates[k])
            delta = _implicit_step(
                system, nodes.pack(in_band), wanted_rate, corrected_unknowns, tau
            )
            nodes.unpack(shares[k] * delta, correction)
            in_band += np.where(band_grid.kind == FREE, correction, 0.0)


def _settling_time(problem: Problem) -> float:
    """τ, in attempts to jump, the unit of time. D is the diffusivity at each ρ from 0 to 1."""
    D = diffusivity_table(problem.rule, problem.closure)
    # Births make δ grow, and diffusion out of the band makes it fade. If births win, τ is kept to
    # the time of one e-folding, so that δ cannot run away.
    # The loss is estimated as Dk², for a wavenumber k of one over half the band's width.
    loss_rate = D.min() * (2 / _BAND) ** 2
    net_growth = problem.model.birth_rate - loss_rate
    return 1 / max(D.mean() / _SETTLING_AREA, net_growth)


def _along_y(values: np.ndarray) -> np.ndarray:
    """A field from the grid's centre outwards along y, where every whole radius has a site."""
    column, row, *layer = (size // 2 for size in values.shape)
    return values[column, row:, *layer]


def _central_part(grid: Grid, smaller: Grid) -> list[slice]:
    """Where the `smaller` grid lies in the `grid`. Both have a site at their common centre."""
    sizes = zip(grid.kind.shape, smaller.kind.shape, strict=True)
    return [slice(size // 2 - part // 2, size // 2 + part // 2 + 1) for size, part in sizes]


def _shares_of_correction(rho_by_radius: np.ndarray, reservoir_radius: float) -> np.ndarray:
    """How much of its correction each state gets, from 0 to 1, given ρ [state, whole radius].

    The share follows the slope's logarithm, since the tail of a front arrives exponentially.
    """
    first = max(0, int(reservoir_radius) - _SLOPE_RANGE)
    last = int(reservoir_radius) + _SLOPE_RANGE
    slopes = np.abs(np.diff(rho_by_radius[:, first : last + 1]))
    steepest = slopes.max(axis=1, initial=_LEAST_SLOPE)
    return smoothstep(np.log(steepest / _LEAST_SLOPE) / np.log(_FULL_SLOPE / _LEAST_SLOPE))


def _implicit_step(
    system: System, y: np.ndarray, wanted_rate: np.ndarray, chosen: np.ndarray, tau: float
) -> np.ndarray:
    """δ with f(y + δ) − δ/τ = `wanted_rate` at the `chosen` unknowns. It is zero at the others."""
    jacobian = system.sparse_jacobian(y)[chosen][:, chosen]
    solve = factor_sparse(sparse.identity(len(chosen)) / tau - jacobian)
    delta = np.zeros(len(y))
    for _ in range(_ITERATIONS):
        residual = system.rhs(0.0, y + delta) - wanted_rate - delta / tau
        delta[chosen] += solve(residual[chosen])
    return delta
