"""Round reservoirs: against the cylinder, against py-pde's polar grid, and in a fit."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import analysis
import hydro
import ode_lattice
from benchmarks.harness import Entry, Row, fastest, isolated, race, share
from benchmarks.radial_accuracy import MARGIN, RHO, C, errors
from hydro.integration.driver import run
from hydro.lattice.catalogue import TRIANGULAR
from hydro.pde.effective_radius import effective_radii
from ode_lattice.assembly import assemble

GEOMETRY = hydro.Radial(5, 300)
SPHEROID = hydro.Problem(hydro.gap(0.9), GEOMETRY, [1e5])
MEAN_FIELD = replace(SPHEROID, closure="mean-field")
_TOLERANCES = (1e-2, 3e-3, 1e-3, 1e-4, 1e-5)


def _timed(work: Callable[[], Any], setting: str = "") -> Entry:
    seconds, answer = fastest(work, 30, enough=2.0)
    return Entry(setting, seconds, answer=answer)


def _solved(problem: hydro.Problem) -> Iterator[Entry]:
    hydro.solve(replace(problem, times=problem.times[0] / 2))
    yield _timed(partial(hydro.solve, problem))


def _on_grid(problem: hydro.Problem, geometry: hydro.Radial, **settings: Any) -> Any:
    return hydro.solve(replace(problem, geometry=replace(geometry, full_2d=True), **settings))


def _against_cylinder(quick: bool) -> Row:
    (ours,) = isolated(_solved, SPHEROID)
    (flat,) = isolated(_solved, replace(SPHEROID, geometry=hydro.Cylinder(295)))
    # The whole grid takes a minute for this problem, so the quick check is of a smaller one.
    geometry = hydro.Radial(5, 60) if quick else GEOMETRY
    checked = replace(SPHEROID, geometry=geometry, times=4000 if quick else 1e5)
    apart = errors(hydro.solve(checked), _on_grid(checked, geometry), geometry)
    case = "Spheroid from radius 5 to 300, t = 1e5"
    times = (ours.seconds, flat.seconds)
    return share(case, "a cylinder of that length", times, "s", 20, bool((apart <= [RHO, C]).all()))


def _error(truth: CubicSpline, r: np.ndarray, rho: np.ndarray) -> float:
    inside = (r >= GEOMETRY.r_src + MARGIN) & (r <= GEOMETRY.r_snk - MARGIN)
    return float(np.abs(rho - truth(r))[inside].max())


def _our_mean_field(truth: CubicSpline) -> Iterator[Entry]:
    geometry = replace(GEOMETRY, profiles_only=True)
    for rtol in _TOLERANCES:
        problem = replace(MEAN_FIELD, geometry=geometry, rtol=rtol, atol=rtol / 100)
        result = hydro.solve(problem)
        if (error := _error(truth, result["x"].values, result["rho"].values[0])) <= RHO:
            yield _timed(partial(hydro.solve, problem), f"rtol {rtol:g}, error {error:.1e}")


def _their_mean_field(truth: CubicSpline) -> Iterator[Entry]:
    """∂tρ = Δ∫D dρ, between the effective radii, with py-pde's compiled polar Laplacian."""
    import numba
    import pde

    def potential(rho: Any) -> Any:
        return (0.1 * rho + 0.8 * rho**2 * (1 - rho / 3)) / 4

    compiled = numba.njit(potential)
    found = 0
    for nodes in (50, 70, 100, 140, 200, 280, 400):
        grid = pde.PolarSymGrid(effective_radii(GEOMETRY, TRIANGULAR), nodes)
        ends = {"r-": {"value": potential(1.0)}, "r+": {"value": 0}}
        laplace = grid.make_operator("laplace", bc=ends, backend="numba")
        rhs = numba.njit(lambda t, rho: laplace(compiled(rho)))  # noqa: B023 (used in this pass)
        band = sparse.diags([1.0] * 3, [-1, 0, 1], (nodes, nodes))
        options = {"BDF": {"jac_sparsity": band}, "Radau": {"jac_sparsity": band}}
        for method, option in (options | {"LSODA": {"lband": 1, "uband": 1}}).items():
            solve = partial(solve_ivp, rhs, (0, 1e5), np.zeros(nodes), method, [1e5], **option)
            for rtol in _TOLERANCES:
                work = partial(solve, rtol=rtol, atol=rtol / 100)
                if (error := _error(truth, grid.axes_coords[0], work().y[:, 0])) <= RHO:
                    found += 1
                    yield _timed(work, f"py-pde, {method}, {nodes} nodes, error {error:.1e}")
                    break
        if found > 3:
            return


def _against_peer() -> list[Row]:
    """Both are held against the whole grid at spacing 1."""
    table = hydro.profiles(_on_grid(MEAN_FIELD, GEOMETRY, method="BDF", rtol=1e-5, atol=1e-8))
    truth = CubicSpline(table["x"], table["rho"])
    ours = min(isolated(_our_mean_field, truth), key=lambda entry: entry.seconds)
    theirs = sorted(isolated(_their_mean_field, truth), key=lambda entry: entry.seconds)
    bdf = next(entry for entry in theirs if "BDF" in entry.setting)
    case = "The same in mean field, ρ to 1e-3"  # an entry with a larger error was left out
    return [race(case, ours, theirs[0], 5, True), race(case, ours, bdf, None, True)]


def _sphere() -> list[Row]:
    """Plain exclusion around a sphere has a closed form, which checks the same path."""
    geometry = hydro.Radial(20, 400, profiles_only=True)
    t = 1e5
    disc, sphere = (
        isolated(_solved, hydro.Problem(hydro.adhesion(0.2, lattice=lattice), geometry, t))[0]
        for lattice in ("square", "cubic")
    )
    rule = hydro.exclusion(lattice="cubic")
    table = hydro.profiles(hydro.solve(hydro.Problem(rule, geometry, t)))
    r = table["x"].to_numpy()
    (a, b) = effective_radii(geometry, rule.lattice)
    n = np.arange(1, 50)[:, None] * np.pi
    s = (r - a) / (b - a)
    series = (2 / n * np.sin(n * s) * np.exp(-(n**2) * t / 6 / (b - a) ** 2)).sum(axis=0)
    correct = np.abs(table["rho"] - a / r * (1 - s - series)).max() < RHO
    case = "Sphere from radius 20 to 400, profiles"
    return [
        share(case, "the disc", (sphere.seconds, disc.seconds), "s", 2, correct),
        share(f"{case}, memory", "1 GB", (sphere.memory, 1000.0), "MB", 1, correct),
    ]


def _fitted(shape: Any, **settings: Any) -> Iterator[Entry]:
    problem = hydro.Problem(hydro.adhesion(0.2), shape, [800, 1600, 3200], spacing=1)
    table = hydro.profiles(hydro.solve(problem))[["t", "x", "rho"]]
    table["rho"] += np.random.default_rng(0).normal(0, 0.002, len(table))
    work = partial(
        analysis.fit, table.assign(rho_err=0.002), "adhesion", start="source", **settings
    )
    work()
    yield _timed(work)


def _fit() -> Row:
    round_fit = partial(_fitted, geometry="radial", source_radius=10)
    (flat,) = isolated(_fitted, hydro.Cylinder(115))
    (curved,) = isolated(round_fit, hydro.Radial(10, 110, full_2d=True))
    correct = all(abs(entry.answer.values["q"] - 0.2) < 0.01 for entry in (flat, curved))
    return share("Fit of a spheroid", "a cylinder", (curved.seconds, flat.seconds), "s", 3, correct)


def _lattice() -> Row:
    problem = hydro.Problem(hydro.gap(1), hydro.Radial(3, 27), [450])
    grid = problem.grid()
    start = problem.start.sample(grid, bonds=True)

    def unfolded() -> Any:
        return run(problem, "ode", *assemble(problem, grid, start, False), start, lambda _: [])

    ours = _timed(partial(ode_lattice.solve, problem))
    plain = _timed(unfolded, "the same without symmetry")
    apart = max(float(abs(ours.answer[name] - plain.answer[name]).max()) for name in ("rho", "C"))
    return race("Lattice equations, the paper's radial problem", ours, plain, 5, apart < 1e-5)


def measure(quick: bool) -> list[Row]:
    return [_against_cylinder(quick), *_against_peer(), *_sphere(), _fit(), _lattice()]
