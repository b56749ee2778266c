"""The square and cubic lattices: against the triangular one, against py-pde, and in memory."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import erfc

import ca_reference
import hydro
from benchmarks import cylinder, plane
from benchmarks.cartesian import cartesian_equations
from benchmarks.harness import Entry, Row, fastest, isolated, peak_memory, race, share
from hydro.lattice.catalogue import LATTICES, TRIANGULAR
from hydro.pde.discretisation import discretise

#: The most that a node or an attempt may cost, in triangular ones.
_MOST = 1.5
_PEER_NODES, _ROUNDS = 625, 5


def _node(rule: hydro.Rule) -> tuple[float, bool]:
    """Nanoseconds of a right-hand side for each node, field and contact, on 65,000 nodes or so."""
    side = round(2 ** (16 / rule.lattice.dimension))
    problem = hydro.Problem(rule, hydro.Cylinder(side, circumference=side, full_2d=True), 1)
    grid = problem.grid()
    start = problem.start.sample(grid, bonds=False)
    nodes, system = discretise(problem, grid, start)
    y = np.random.default_rng(0).uniform(0.01, 0.02, nodes.size)
    seconds, rates = fastest(partial(system.rhs, 0.0, y), 100)
    plain = discretise(problem, grid, start, shortcuts=False)[1].rhs(0.0, y)
    return 1e9 * seconds / y.size / len(grid.steps), bool(np.abs(rates - plain).max() < 1e-13)


def _attempt(rule: hydro.Rule) -> tuple[float, bool]:
    """Nanoseconds of a whole solve for each attempt and contact, in a half-full box."""
    around = round(64 ** (1 / (rule.lattice.dimension - 1)))
    box = hydro.Cylinder(65, circumference=around, left="wall", right="wall")
    problem = hydro.Problem(rule, box, 400, start=0.5, replicas=32, seed=1)
    seconds, result = fastest(partial(ca_reference.solve, problem, threads=1), _ROUNDS)
    rho = float(hydro.profiles(result)["rho"].mean())
    attempts = rho * 64**2 * 400 * problem.replicas
    return 1e9 * seconds / attempts / len(rule.lattice.contacts), abs(rho - 0.5) < 0.007  # 5 σ


def costs() -> Iterator[Row]:
    os.environ["OMP_NUM_THREADS"] = "1"
    for case, cost in {
        "A node, per field and contact": _node,
        "An attempt, per contact": _attempt,
    }.items():
        found = {name: cost(hydro.adhesion(0.2, lattice=name)) for name in LATTICES}
        usual, sound = found.pop(TRIANGULAR.name)
        for name, (ours, correct) in found.items():
            yield share(
                f"{case}; {name}", "triangular", (ours, usual), "ns", _MOST, sound and correct
            )


def _peer_line(exact: CubicSpline, equations: list[str]) -> Iterator[Entry]:
    yield cylinder.peer_run(exact, equations, _PEER_NODES)


def _our_line(problem: hydro.Problem, exact: CubicSpline, error: float) -> Iterator[Entry]:
    """On the coarsest grid whose error is no larger."""
    nodes = 50
    while cylinder.our_run(problem, exact, nodes, repeats=1).error > error and nodes < 4000:
        nodes = round(1.1 * nodes)
    yield cylinder.our_run(problem, exact, nodes)


def line() -> Row:
    problem = replace(cylinder.PROBLEM, rule=hydro.adhesion(0.2, lattice="square"))
    exact = cylinder.truth(problem)
    (theirs,) = isolated(_peer_line, exact, cartesian_equations(problem.rule, 1))
    (ours,) = isolated(_our_line, problem, exact, theirs.error)
    correct = ours.error <= theirs.error < 10 * cylinder.GOAL
    return race("Square cylinder, t = 1e6, equal error", ours, theirs, 30, correct)


def cube(side: int) -> Iterator[Row]:
    """The peak of a whole process. BDF needs the most, and RKC checks its answer."""
    size = 4 * side

    def start(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        ripple = np.sin(2 * np.pi * y / size) * np.cos(2 * np.pi * z / size)
        return erfc(x / size * (2 + ripple))

    geometry = hydro.Cylinder(size + 4, circumference=size)
    rule = hydro.adhesion(0.2, lattice="cubic")
    problem = hydro.Problem(rule, geometry, 200, start=start, spacing=4, rtol=1e-3, atol=1e-5)
    result = hydro.solve(problem)
    peak = peak_memory()
    method = json.loads(result.attrs["statistics"])["method"]
    apart = float(abs(hydro.solve(replace(problem, method="RKC"))["rho"] - result["rho"]).max())
    yield share(f"Cubic, {side}³ nodes, {method}", "4 GB", (peak, 4000), "MB", 1, apart < 2e-3)


def measure(quick: bool) -> list[Row]:
    front = plane.Case(1, 128 if quick else plane.SIDE, front=True, lattice="square")
    return [
        *isolated(costs),
        line(),
        plane.plane_race(front),
        *isolated(cube, 40 if quick else 100),
    ]
