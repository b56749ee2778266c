"""Times the invasion of a cylinder, a problem in x alone, against py-pde and our own automaton.

We meet py-pde twice: on the same number of nodes, and with each on the fewest nodes that give ρ to
within GOAL. The automaton is given the time that it needs for a noise of AUTOMATON_GOAL.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from math import sqrt

import numpy as np
from scipy.interpolate import CubicSpline

import hydro
from benchmarks.automaton_time import time_for_error
from benchmarks.cartesian import cartesian_equations
from benchmarks.harness import Measurement, fastest, isolated
from benchmarks.rows import Row, speedup_row

#: The cylinder's length in columns of the lattice, and in lattice steps.
LENGTH = 4000
EXTENT = LENGTH * sqrt(3) / 2
#: The time to which both sides solve, in attempts.
END = 1e6
PROBLEM = hydro.Problem(hydro.gap(0.9), hydro.Cylinder(LENGTH), [END], rtol=1e-6, atol=1e-10)
#: The grid that both sides are given first. It has a spacing of 4.
NODES = 1000
#: The largest error in ρ that counts as right.
GOAL = 1e-4
#: The ratio of the nodes of one grid to those of the next, in the search for the coarsest.
_REFINEMENT = 1.04
#: Either side is timed for about this long, so that both meet the same quiet moments.
_SECONDS = 8.0
_MOST_REPEATS = 1000

#: This has adhesion, since for the gap rule the closure alone errs by over 1e-3.
AUTOMATON_PROBLEM = hydro.Problem(hydro.adhesion(0.2), hydro.Cylinder(200), [1e4])
#: The automaton's largest standard error in ρ, and the most that the PDEs may be off beyond it.
AUTOMATON_GOAL = 1e-3
#: The replicas on which the automaton is timed: a few more than that error takes.
_SAMPLE_REPLICAS = 15_360
#: The standard errors by which the automaton may be off at a single place.
_SIGMAS = 4


def reference_profile(problem: hydro.Problem) -> CubicSpline:
    """ρ(x) on the finest grid. That py-pde converges to it too is the check on both."""
    result = hydro.solve(replace(problem, spacing=1, rtol=1e-9, atol=1e-12))
    return CubicSpline(result["x"], result["rho"][-1])


def our_run(
    problem: hydro.Problem, reference: CubicSpline, nodes: int, repeats: int = _MOST_REPEATS
) -> Measurement:
    """Our time on so many nodes, and the largest error in ρ."""
    problem = replace(problem, spacing=max(1.0, LENGTH / nodes))
    seconds, result = fastest(partial(hydro.solve, problem), repeats, _SECONDS)
    error = float(np.abs(result["rho"][-1] - reference(result["x"])).max())
    return Measurement(f"{nodes:,} nodes, error {error:.1e}", seconds, error)


def peer_run(reference: CubicSpline, equations: list[str], nodes: int) -> Measurement:
    """py-pde's time on so many nodes, without its compilation, and the largest error in ρ."""
    from benchmarks import peer  # here, so that py-pde adds nothing to our own process's memory

    state = peer.make_state([reference.x[-1]], [nodes], len(equations))
    rhs = peer.compiled_rhs(equations, state)
    tolerances = {"rtol": PROBLEM.rtol, "atol": PROBLEM.atol}
    solve = partial(peer.integrate, rhs, state.data, END, "BDF", **tolerances)
    seconds, fields = fastest(solve, _MOST_REPEATS, _SECONDS)
    x = state.grid.axes_coords[0]
    error = np.abs(fields[0] - reference(x)).max()
    return Measurement(f"py-pde, {nodes:,} nodes, error {error:.1e}", seconds, error)


def _given_and_coarsest(run: Callable[[int], Measurement]) -> Iterator[Measurement]:
    """The run on NODES nodes, and then that on the fewest nodes that reach GOAL."""
    given = run(NODES)
    yield given
    # Both schemes are of second order: the error falls as 1/nodes².
    guess = round(NODES * sqrt(given.error / GOAL))
    yield _coarsest(run, guess)


def _coarsest(run: Callable[[int], Measurement], nodes: int) -> Measurement:
    """From `nodes`, coarsen the grid while it reaches GOAL, or else refine it until it does."""
    best = run(nodes)
    while best.error <= GOAL:
        nodes = round(nodes / _REFINEMENT)
        coarser = run(nodes)
        if not coarser.error <= GOAL:  # too large, or NaN from a solver that failed
            return best
        best = coarser
    while best.error > GOAL and nodes < 2 * NODES:
        nodes = round(nodes * _REFINEMENT)
        best = run(nodes)
    return best


def _against_peer() -> list[Row]:
    reference = reference_profile(PROBLEM)
    our_given, our_coarsest = isolated(_given_and_coarsest, partial(our_run, PROBLEM, reference))
    run_peer = partial(peer_run, reference, cartesian_equations(PROBLEM.rule, 1))
    their_given, their_coarsest = isolated(_given_and_coarsest, run_peer)

    def row(case: str, ours: Measurement, theirs: Measurement, at_least: float) -> Row:
        correct = max(ours.error, theirs.error) <= GOAL
        return speedup_row(case, ours, theirs, at_least=at_least, correct=correct)

    return [
        row("Cylinder, spacing 4, t = 1e6", our_given, their_given, at_least=20),
        row("Cylinder, t = 1e6, ρ to 1e-4", our_coarsest, their_coarsest, at_least=50),
    ]


def _time_pde() -> Iterator[Measurement]:
    """The PDEs on the automaton's problem. The answer is the function ρ(x)."""
    seconds, result = fastest(partial(hydro.solve, AUTOMATON_PROBLEM), repeats=10)
    yield Measurement("defaults", seconds, answer=CubicSpline(result["x"], result["rho"][-1]))


def _against_automaton() -> Row:
    (ours,) = isolated(_time_pde)
    theirs = time_for_error(AUTOMATON_PROBLEM, "rho", AUTOMATON_GOAL, _SAMPLE_REPLICAS)
    simulated = theirs.answer.query("rho_err > 0")
    noise = simulated["rho_err"]
    difference = simulated["rho"] - ours.answer(simulated["x"])
    # The mean square of the difference is that of the bias plus that of the noise.
    bias = sqrt(max(0.0, np.mean(difference**2) - np.mean(noise**2)))
    close_everywhere = (np.abs(difference) < AUTOMATON_GOAL + _SIGMAS * noise).all()
    correct = bias < AUTOMATON_GOAL and close_everywhere
    case = f"Cylinder, ρ to 1e-3 at t = 1e4, rms difference beyond noise {bias:.1e}"
    return speedup_row(case, ours, theirs, at_least=1000, correct=correct)


def measure(quick: bool) -> list[Row]:
    rows = _against_peer()
    if not quick:
        rows.append(_against_automaton())
    return rows
