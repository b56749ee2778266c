"""Times problems with round reservoirs, which the PDE engine solves along the radius alone.

They are held against a cylinder of the same length, against py-pde's polar grid, and, in a fit,
against the fit of a cylinder. The lattice equations, which use the disc's symmetry instead, are
held against themselves without it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import analysis
import hydro
import ode_lattice
from benchmarks.harness import Measurement, fastest, isolated
from benchmarks.radial_accuracy import MARGIN, RHO, C, errors, on_whole_grid
from benchmarks.rows import Row, ratio_row, speedup_row
from hydro.integration.driver import run
from hydro.lattice.catalogue import TRIANGULAR
from hydro.model.geometry import Geometry
from hydro.pde.effective_radius import effective_radii
from ode_lattice.assembly import assemble

GEOMETRY = hydro.Radial(5, 300)
#: The time to which the spheroid and the sphere are solved, in attempts.
END = 1e5
SPHEROID = hydro.Problem(hydro.gap(0.9), GEOMETRY, [END])
MEAN_FIELD = replace(SPHEROID, closure="mean-field")
#: The relative tolerances that either side tries, from the fastest to the most accurate.
_TOLERANCES = (1e-2, 3e-3, 1e-3, 1e-4, 1e-5)
#: The grids that py-pde tries. It tries no finer one once so many settings were accurate enough.
_PEER_NODES = (50, 70, 100, 140, 200, 280, 400)
_ENOUGH_PEER_SETTINGS = 4
#: The adhesion of the data that are fitted, their noise in ρ, and how far the fitted q may be off.
_TRUE_Q = 0.2
_DATA_NOISE = 0.002
_Q_TOLERANCE = 0.01
#: The most that the use of symmetry may change a field of the lattice equations.
_FOLDING_TOLERANCE = 1e-5


def _timed(work: Callable[[], Any], setting: str = "") -> Measurement:
    seconds, answer = fastest(work, repeats=30, enough=2.0)
    return Measurement(setting, seconds, answer=answer)


def _time_solve(problem: hydro.Problem) -> Iterator[Measurement]:
    hydro.solve(replace(problem, times=problem.times[0] / 2))  # loads the equations and kernels
    yield _timed(partial(hydro.solve, problem))


def _against_cylinder(quick: bool) -> Row:
    """The spheroid's time against a cylinder's. Its answer is checked on the whole grid."""
    (spheroid,) = isolated(_time_solve, SPHEROID)
    (cylinder,) = isolated(_time_solve, replace(SPHEROID, geometry=hydro.Cylinder(295)))
    # The whole grid takes a minute for this problem, so the quick check is of a smaller one.
    checked = replace(SPHEROID, geometry=hydro.Radial(5, 60), times=4000) if quick else SPHEROID
    found = errors(hydro.solve(checked), hydro.solve(on_whole_grid(checked)), checked.geometry)
    return ratio_row(
        "Spheroid from radius 5 to 300, t = 1e5",
        against="a cylinder of that length",
        ours=spheroid.seconds,
        theirs=cylinder.seconds,
        unit="s",
        at_most=20,
        correct=bool((found <= [RHO, C]).all()),
    )


def _error(reference: CubicSpline, r: np.ndarray, rho: np.ndarray) -> float:
    """The largest error of ρ(r), away from the reservoirs."""
    inside = (r >= GEOMETRY.r_src + MARGIN) & (r <= GEOMETRY.r_snk - MARGIN)
    return float(np.abs(rho - reference(r))[inside].max())


def _our_mean_field(reference: CubicSpline) -> Iterator[Measurement]:
    """Our time with each tolerance that is accurate enough."""
    geometry = replace(GEOMETRY, profiles_only=True)
    for rtol in _TOLERANCES:
        problem = replace(MEAN_FIELD, geometry=geometry, rtol=rtol, atol=rtol / 100)
        result = hydro.solve(problem)
        error = _error(reference, result["x"].values, result["rho"].values[0])
        if error <= RHO:
            yield _timed(partial(hydro.solve, problem), f"rtol {rtol:g}, error {error:.1e}")


def _integrated_diffusivity(rho: Any) -> Any:
    """∫D dρ from 0 to ρ, for the gap rule with p = 0.9 in mean field."""
    return (0.1 * rho + 0.8 * rho**2 * (1 - rho / 3)) / 4


def _their_equation(nodes: int) -> tuple[np.ndarray, Callable[..., np.ndarray]]:
    """The radii of py-pde's polar grid, and its compiled right-hand side of ∂tρ = Δ∫D dρ.

    The grid runs between the radii at which the lattice's reservoirs act in effect.
    """
    import numba
    import pde  # here, so that py-pde adds nothing to our own process's memory

    grid = pde.PolarSymGrid(effective_radii(GEOMETRY, TRIANGULAR), nodes)
    boundaries = {"r-": {"value": _integrated_diffusivity(1.0)}, "r+": {"value": 0}}
    laplace = grid.make_operator("laplace", bc=boundaries, backend="numba")
    integral = numba.njit(_integrated_diffusivity)
    return grid.axes_coords[0], numba.njit(lambda t, rho: laplace(integral(rho)))


def _their_mean_field(reference: CubicSpline) -> Iterator[Measurement]:
    """py-pde's time with each grid and method, at the loosest tolerance that is accurate enough."""
    accurate_settings = 0
    for nodes in _PEER_NODES:
        r, rhs = _their_equation(nodes)
        tridiagonal = sparse.diags([1.0, 1.0, 1.0], [-1, 0, 1], (nodes, nodes))
        jacobian_options: dict[str, dict[str, Any]] = {
            "BDF": {"jac_sparsity": tridiagonal},
            "Radau": {"jac_sparsity": tridiagonal},
            "LSODA": {"lband": 1, "uband": 1},
        }
        for method, options in jacobian_options.items():
            solve = partial(solve_ivp, rhs, (0, END), np.zeros(nodes), method, [END], **options)
            for rtol in _TOLERANCES:
                work = partial(solve, rtol=rtol, atol=rtol / 100)
                error = _error(reference, r, work().y[:, 0])
                if error <= RHO:
                    accurate_settings += 1
                    yield _timed(work, f"py-pde, {method}, {nodes} nodes, error {error:.1e}")
                    break
        if accurate_settings >= _ENOUGH_PEER_SETTINGS:
            return


def _quickest(runs: list[Measurement]) -> Measurement:
    return min(runs, key=lambda run: run.seconds)


def _against_peer() -> list[Row]:
    """Our best time against py-pde's best, and against its best with BDF.

    The reference for both is the whole grid at spacing 1. Only the settings that came close to it
    were timed, so the answers are right.
    """
    tight = replace(on_whole_grid(MEAN_FIELD), method="BDF", rtol=1e-5, atol=1e-8)
    table = hydro.profiles(hydro.solve(tight))
    reference = CubicSpline(table["x"], table["rho"])
    ours = _quickest(isolated(_our_mean_field, reference))
    theirs = isolated(_their_mean_field, reference)
    theirs_with_bdf = [run for run in theirs if "BDF" in run.setting]
    case = "The same in mean field, ρ to 1e-3"
    return [
        speedup_row(case, ours, _quickest(theirs), at_least=5, correct=True),
        speedup_row(case, ours, _quickest(theirs_with_bdf), at_least=None, correct=True),
    ]


def _diffusion_from_sphere(r: np.ndarray, a: float, b: float, Dt: float) -> np.ndarray:
    """ρ(r) of linear diffusion into an empty shell, with ρ = 1 at radius a and ρ = 0 at radius b.

    rρ obeys the diffusion equation on a line. With s = (r − a)/(b − a) and k = π, 2π, ...,

        ρ = (a/r) [1 − s − Σ (2/k) sin(ks) exp(−k² Dt/(b − a)²)].
    """
    s = (r - a) / (b - a)
    k = np.pi * np.arange(1, 50)[:, None]
    modes = 2 / k * np.sin(k * s) * np.exp(-(k**2) * Dt / (b - a) ** 2)
    return a / r * (1 - s - modes.sum(axis=0))


def _sphere_against_disc() -> list[Row]:
    """Adhesion is timed. Plain exclusion has a closed form, which checks the same path."""
    geometry = hydro.Radial(20, 400, profiles_only=True)
    on_square = hydro.Problem(hydro.adhesion(0.2, lattice="square"), geometry, END)
    on_cubic = hydro.Problem(hydro.adhesion(0.2, lattice="cubic"), geometry, END)
    (disc,) = isolated(_time_solve, on_square)
    (sphere,) = isolated(_time_solve, on_cubic)

    exclusion = hydro.exclusion(lattice="cubic")
    table = hydro.profiles(hydro.solve(hydro.Problem(exclusion, geometry, END)))
    inner, outer = effective_radii(geometry, exclusion.lattice)
    D = exclusion.lattice.diffusivity
    exact = _diffusion_from_sphere(table["x"].to_numpy(), inner, outer, D * END)
    correct = np.abs(table["rho"] - exact).max() < RHO

    case = "Sphere from radius 20 to 400, profiles"
    return [
        ratio_row(case, "the disc", sphere.seconds, disc.seconds, "s", at_most=2, correct=correct),
        ratio_row(f"{case}, memory", "1 GB", sphere.memory, 1000, "MB", at_most=1, correct=correct),
    ]


def _time_fit(geometry: Geometry, fit_settings: dict[str, Any]) -> Iterator[Measurement]:
    """The time to fit q to the PDEs' own solution on this geometry, with noise added."""
    problem = hydro.Problem(hydro.adhesion(_TRUE_Q), geometry, [800, 1600, 3200], spacing=1)
    table = hydro.profiles(hydro.solve(problem))[["t", "x", "rho"]]
    table["rho"] += np.random.default_rng(0).normal(0, _DATA_NOISE, len(table))
    table = table.assign(rho_err=_DATA_NOISE)
    fit = partial(analysis.fit, table, "adhesion", start="source", **fit_settings)
    fit()  # loads the equations and kernels
    yield _timed(fit)


def _fit_against_cylinder() -> Row:
    (cylinder,) = isolated(_time_fit, hydro.Cylinder(115), {})
    disc = hydro.Radial(10, 110, full_2d=True)
    (spheroid,) = isolated(_time_fit, disc, {"geometry": "radial", "source_radius": disc.r_src})
    misses = [abs(fit.answer.values["q"] - _TRUE_Q) for fit in (cylinder, spheroid)]
    return ratio_row(
        "Fit of a spheroid",
        against="a cylinder",
        ours=spheroid.seconds,
        theirs=cylinder.seconds,
        unit="s",
        at_most=3,
        correct=all(miss < _Q_TOLERANCE for miss in misses),
    )


def _lattice_equations_against_unfolded() -> Row:
    """The lattice equations for one of each set of symmetric sites, against those for all."""
    problem = hydro.Problem(hydro.gap(1), hydro.Radial(3, 27), [450])
    grid = problem.grid()
    start = problem.start.sample(grid, bonds=True)

    def solve_unfolded() -> xr.Dataset:
        nodes, system = assemble(problem, grid, start, False)
        return run(problem, "ode", nodes, system, start, lambda _: [])

    folded = _timed(partial(ode_lattice.solve, problem))
    unfolded = _timed(solve_unfolded, "the same without symmetry")
    difference = max(
        float(abs(folded.answer[name] - unfolded.answer[name]).max()) for name in ("rho", "C")
    )
    case = "Lattice equations, the paper's radial problem"
    return speedup_row(case, folded, unfolded, at_least=5, correct=difference < _FOLDING_TOLERANCE)


def measure(quick: bool) -> list[Row]:
    return [
        _against_cylinder(quick),
        *_against_peer(),
        *_sphere_against_disc(),
        _fit_against_cylinder(),
        _lattice_equations_against_unfolded(),
    ]
