"""The square and cubic lattices: against the triangular one, against py-pde, and in memory."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import erfc

import ca_reference
import hydro
from benchmarks import cylinder, plane
from benchmarks.cartesian import cartesian_equations
from benchmarks.harness import Measurement, fastest, isolated, peak_memory
from benchmarks.rows import Row, ratio_row, speedup_row
from hydro.lattice.catalogue import LATTICES_2D_3D, TRIANGULAR
from hydro.pde.discretisation import discretise

#: The most that a node or an attempt may cost, in triangular ones.
_MOST_COST = 1.5
#: The right-hand side is timed on about so many nodes, whatever the dimension.
_NODES = 2**16
#: The most that the right-hand side may differ from the one without shortcuts.
_ROUND_OFF = 1e-13
#: The automaton's box has so many columns of free sites, and so many sites in each.
_BOX_SIDE = 64
#: How far the mean density in that box may be from one half. It is five standard errors.
_DENSITY_TOLERANCE = 0.007
#: py-pde's nodes on the square cylinder. Its error there is the one that we must match.
_PEER_NODES = 625
#: The most that two integrators may differ in ρ on the cubic grid: twice their tolerance.
_METHODS_DIFFER = 2e-3


class _Cost(NamedTuple):
    nanoseconds: float
    correct: bool


def _cost_of_node(rule: hydro.Rule) -> _Cost:
    """The time of the PDEs' right-hand side, for each node, field and contact."""
    side = round(_NODES ** (1 / rule.lattice.dimension))
    problem = hydro.Problem(rule, hydro.Cylinder(side, circumference=side, full_2d=True), times=1)
    grid = problem.grid()
    start = problem.start.sample(grid, bonds=False)
    nodes, system = discretise(problem, grid, start)
    y = np.random.default_rng(0).uniform(0.01, 0.02, nodes.size)
    seconds, rates = fastest(partial(system.rhs, 0.0, y), repeats=100)
    _, plain_system = discretise(problem, grid, start, shortcuts=False)
    error = np.abs(rates - plain_system.rhs(0.0, y)).max()
    return _Cost(1e9 * seconds / y.size / len(grid.steps), bool(error < _ROUND_OFF))


def _cost_of_attempt(rule: hydro.Rule) -> _Cost:
    """The time of a whole run of the automaton in a half-full box, for each attempt and contact."""
    circumference = round(_BOX_SIDE ** (1 / (rule.lattice.dimension - 1)))
    box = hydro.Cylinder(_BOX_SIDE + 1, circumference=circumference, left="wall", right="wall")
    duration = 400
    problem = hydro.Problem(rule, box, duration, start=0.5, replicas=32, seed=1)
    seconds, result = fastest(partial(ca_reference.solve, problem, threads=1), repeats=5)
    rho = float(hydro.profiles(result)["rho"].mean())
    attempts = rho * _BOX_SIDE**2 * duration * problem.replicas
    nanoseconds = 1e9 * seconds / attempts / len(rule.lattice.contacts)
    return _Cost(nanoseconds, abs(rho - 0.5) < _DENSITY_TOLERANCE)


def _against_triangular() -> Iterator[Row]:
    """The cost of a node and of an attempt on each other lattice, on one core."""
    os.environ["OMP_NUM_THREADS"] = "1"
    cases = {
        "A node, per field and contact": _cost_of_node,
        "An attempt, per contact": _cost_of_attempt,
    }
    for case, cost_of in cases.items():
        costs = {name: cost_of(hydro.adhesion(0.2, lattice=name)) for name in LATTICES_2D_3D}
        triangular = costs.pop(TRIANGULAR.name)
        for name, cost in costs.items():
            yield ratio_row(
                f"{case}; {name}",
                against="triangular",
                ours=cost.nanoseconds,
                theirs=triangular.nanoseconds,
                unit="ns",
                at_most=_MOST_COST,
                correct=triangular.correct and cost.correct,
            )


def _their_cylinder(reference: CubicSpline, equations: list[str]) -> Iterator[Measurement]:
    yield cylinder.peer_run(reference, equations, _PEER_NODES)


def _our_cylinder(
    problem: hydro.Problem, reference: CubicSpline, their_error: float
) -> Iterator[Measurement]:
    """Our time on the coarsest grid whose error is no larger than theirs."""
    run = partial(cylinder.our_run, problem, reference)
    nodes = 50
    while run(nodes, repeats=1).error > their_error and nodes < cylinder.LENGTH:
        nodes = round(1.1 * nodes)
    yield run(nodes)


def _square_cylinder() -> Row:
    """A problem in x alone on the square lattice, against py-pde at equal error."""
    problem = replace(cylinder.PROBLEM, rule=hydro.adhesion(0.2, lattice="square"))
    reference = cylinder.reference_profile(problem)
    (theirs,) = isolated(_their_cylinder, reference, cartesian_equations(problem.rule, 1))
    (ours,) = isolated(_our_cylinder, problem, reference, theirs.error)
    correct = ours.error <= theirs.error < 10 * cylinder.GOAL
    case = "Square cylinder, t = 1e6, equal error"
    return speedup_row(case, ours, theirs, at_least=30, correct=correct)


def _memory_of_cube(side: int) -> Iterator[Row]:
    """The peak of a process that solves on side³ nodes. BDF needs the most, and RKC checks it."""
    spacing = 4
    size = spacing * side

    def start(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        modulation = np.sin(2 * np.pi * y / size) * np.cos(2 * np.pi * z / size)
        return erfc(x / size * (2 + modulation))

    geometry = hydro.Cylinder(size + spacing, circumference=size)
    rule = hydro.adhesion(0.2, lattice="cubic")
    problem = hydro.Problem(rule, geometry, 200, start=start, spacing=spacing, rtol=1e-3, atol=1e-5)
    result = hydro.solve(problem)
    peak = peak_memory()
    method = json.loads(result.attrs["statistics"])["method"]
    explicit = hydro.solve(replace(problem, method="RKC"))
    correct = float(abs(explicit["rho"] - result["rho"]).max()) < _METHODS_DIFFER
    case = f"Cubic, {side}³ nodes, {method}"
    yield ratio_row(case, "4 GB", peak, 4000, "MB", at_most=1, correct=correct)


def measure(quick: bool) -> list[Row]:
    front = plane.Case(spacing=1, side=128 if quick else plane.SIDE, front=True, lattice="square")
    return [
        *isolated(_against_triangular),
        _square_cylinder(),
        plane.against_peer(front),
        *isolated(_memory_of_cube, 40 if quick else 100),
    ]
