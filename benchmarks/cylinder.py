"""The reduced cylinder against py-pde, and against our own automaton."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from math import ceil, sqrt

import numpy as np
from scipy.interpolate import CubicSpline

import ca_reference
import hydro
from benchmarks.cartesian import cartesian_equations
from benchmarks.harness import Entry, Row, fastest, isolated, race

PROBLEM = hydro.Problem(hydro.gap(0.9), hydro.Cylinder(4000), [1e6], rtol=1e-6, atol=1e-10)
NODES, EXTENT, GOAL = 1000, 4000 * sqrt(3) / 2, 1e-4
#: The PDEs describe the `clock` scheme. For the gap rule, the closure alone errs by over 1e-3.
SHORT = hydro.Problem(hydro.adhesion(0.2), hydro.Cylinder(200), [1e4], scheme="clock")
SHORT_GOAL = 1e-3
#: Between the grids that are tried.
_FINER = 1.04
#: Either side is timed for about as long, so that both meet the same quiet moments.
_REPEATS, _SECONDS = 1000, 8.0


def truth(problem: hydro.Problem) -> CubicSpline:
    """ρ(x) on the finest grid. That py-pde converges to it too is the check on both."""
    result = hydro.solve(replace(problem, spacing=1, rtol=1e-9, atol=1e-12))
    return CubicSpline(result["x"], result["rho"][-1])


def _given_and_coarsest(run: Callable[[int], Entry]) -> Iterator[Entry]:
    """On NODES nodes, then on the fewest that reach GOAL, sought from a second-order guess."""
    yield (given := run(NODES))
    nodes = round(NODES * sqrt(given.error / GOAL))
    entry = run(nodes)
    if entry.error <= GOAL:
        while (coarser := run(nodes := round(nodes / _FINER))).error <= GOAL:
            entry = coarser
    while entry.error > GOAL and nodes < 2 * NODES:
        entry = run(nodes := round(nodes * _FINER))
    yield entry


def our_run(
    problem: hydro.Problem, exact: CubicSpline, nodes: int, repeats: int = _REPEATS
) -> Entry:
    problem = replace(problem, spacing=max(1.0, 4000 / nodes))
    seconds, result = fastest(partial(hydro.solve, problem), repeats, _SECONDS)
    error = np.abs(result["rho"][-1] - exact(result["x"])).max()
    return Entry(f"{nodes:,} nodes, error {float(error):.1e}", seconds, float(error))


def peer_run(exact: CubicSpline, equations: list[str], nodes: int) -> Entry:
    from benchmarks import peer

    state = peer.make_state([exact.x[-1]], [nodes], len(equations))
    rhs = peer.compiled_rhs(equations, state)
    solve = partial(peer.integrate, rhs, state.data, 1e6, "BDF", rtol=1e-6, atol=1e-10)
    seconds, data = fastest(solve, _REPEATS, _SECONDS)
    error = np.abs(data[0] - exact(state.grid.axes_coords[0])).max()
    return Entry(f"py-pde, {nodes:,} nodes, error {error:.1e}", seconds, error)


def _short_pde() -> Iterator[Entry]:
    seconds, result = fastest(partial(hydro.solve, SHORT), 10)
    yield Entry("defaults", seconds, answer=CubicSpline(result["x"], result["rho"][-1]))


def _short_automaton() -> Iterator[Entry]:
    """With the replicas that bring the largest standard error of ρ down to SHORT_GOAL."""
    pilot = ca_reference.solve(replace(SHORT, replicas=256, seed=1))
    replicas = ceil(256 * float(pilot["rho_err"].max() / SHORT_GOAL) ** 2)
    solve = partial(ca_reference.solve, replace(SHORT, replicas=replicas, seed=2))
    seconds, result = fastest(solve, 1)
    yield Entry(f"our automaton, {replicas:,} replicas, all cores", seconds, answer=result)


def _against_automaton() -> Row:
    (ours,) = isolated(_short_pde)
    (theirs,) = isolated(_short_automaton)
    result = theirs.answer
    inside = result["rho_err"].values[-1] > 0
    apart = (result["rho"].values[-1] - ours.answer(result["x"]))[inside]
    noise = result["rho_err"].values[-1][inside]
    bias = sqrt(max(0.0, np.mean(apart**2) - np.mean(noise**2)))
    correct = bias < SHORT_GOAL and (np.abs(apart) < SHORT_GOAL + 4 * noise).all()
    case = f"Cylinder, ρ to 1e-3 at t = 1e4, rms difference beyond noise {bias:.1e}"
    return race(case, ours, theirs, 1000, correct)


def measure(quick: bool) -> list[Row]:
    exact = truth(PROBLEM)
    ours = isolated(_given_and_coarsest, partial(our_run, PROBLEM, exact))
    equations = cartesian_equations(PROBLEM.rule, 1)
    theirs = isolated(_given_and_coarsest, partial(peer_run, exact, equations))
    cases = {"Cylinder, spacing 4, t = 1e6": 20, "Cylinder, t = 1e6, ρ to 1e-4": 50}
    rows = [
        race(case, a, b, target, max(a.error, b.error) <= GOAL)
        for (case, target), a, b in zip(cases.items(), ours, theirs, strict=True)
    ]
    return rows if quick else [*rows, _against_automaton()]
