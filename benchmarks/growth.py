"""How time and memory grow with the grid, the length of a run and the number of solves."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import sqrt
from unittest.mock import patch

import numpy as np
import psutil
from scipy.interpolate import CubicSpline

import hydro
from benchmarks.harness import Entry, Row, fastest, isolated, peak_memory, share
from benchmarks.plane import Case

#: Flat means that a figure rises by no more than this factor.
FLAT = 1.05
_SMALL = hydro.Problem(hydro.gap(0.9), hydro.Cylinder(200), [400])


def _solved(problem: hydro.Problem, repeats: int) -> Iterator[Entry]:
    """Memory counts from after a small solve, so that the libraries' share does not hide it."""
    hydro.solve(_SMALL)
    if not problem.reduced:
        # Load the large grids' kernel on a tiny one, whose own memory does not count as theirs.
        with patch("hydro.pde.discretisation._NATIVE_NODES", 1):
            hydro.solve(_plane(16, 16))
    before = peak_memory()
    seconds, result = fastest(partial(hydro.solve, problem), repeats, 60)
    rho = result["rho"][-1] if problem.reduced else result["rho"][-1].mean(axis=-1)
    yield Entry("", seconds, answer=(result["x"].values, rho.values), memory=peak_memory() - before)


def _tenfold(name: str, small: hydro.Problem, large: hydro.Problem, most: float) -> list[Row]:
    """The larger problem is the smaller on a finer grid, or magnified: ρ must be the same."""
    (a,) = isolated(_solved, small, 3)
    (b,) = isolated(_solved, large, 2)
    (x, rho) = a.answer
    (X, RHO) = b.answer
    scale = large.geometry.length / small.geometry.length  # type: ignore[union-attr]
    correct = np.abs(CubicSpline(X / scale, RHO)(x) - rho).max() < 1e-3
    return [
        share(f"{name}, time", "the smaller", (b.seconds, a.seconds), "s", most, correct),
        share(f"{name}, added memory", "the smaller", (b.memory, a.memory), "MB", 12, correct),
    ]


def _line(nodes: int) -> hydro.Problem:
    """The front crosses the whole cylinder, so that every node is at work."""
    return hydro.Problem(hydro.gap(0.9), hydro.Cylinder(400_000), [4e11], spacing=400_000 / nodes)


def _plane(side: int, spacing: int) -> hydro.Problem:
    """Stiff, and the same solution whatever the side."""
    problem = Case(spacing, side).problem()
    return replace(problem, times=[450 * (side * spacing / 256) ** 2])


def _million(radius: int) -> Iterator[Entry]:
    """The front reaches the sink, so that the moving window saves no memory."""
    geometry = hydro.Radial(radius / 10, radius, full_2d=True)
    problem = hydro.Problem(hydro.adhesion(0.2), geometry, [float(radius**2)], spacing=1)
    seconds, result = fastest(partial(hydro.solve, problem), 1)
    coarse = hydro.solve(replace(problem, spacing=4))
    fine, rough = (hydro.profiles(each) for each in (result, coarse))
    error = np.abs(np.interp(rough["x"], fine["x"], fine["rho"]) - rough["rho"]).max()
    nodes = np.pi * radius**2 * 0.99 / (sqrt(3) / 2)
    yield Entry(f"{nodes:,.0f} nodes, t = {radius**2:,}, {seconds:.0f} s", seconds, error)


def _resident() -> float:
    return psutil.Process().memory_info().rss / 1e6


def _many_solves(count: int) -> Iterator[float]:
    methods = "BDF", "Radau", "LSODA", "RKC"
    for k in range(count):
        rule = hydro.gap(0.5 + 0.45 * k / count)
        hydro.solve(replace(_SMALL, rule=rule, method=methods[k % 4]))  # type: ignore[arg-type]
        if k + 1 in (count // 10, count):
            yield _resident()


def _long_run(t: float) -> Iterator[float]:
    hydro.solve(replace(_SMALL, times=[t], method="RK4", spacing=1))
    yield peak_memory()


def measure(quick: bool) -> list[Row]:
    nodes, side, radius, solves = (2000, 50, 160, 40) if quick else (10_000, 128, 530, 200)
    larger = round(side * sqrt(10))
    rows = _tenfold(
        f"1-D, {10 * nodes:,} nodes against {nodes:,}", _line(nodes), _line(10 * nodes), 12
    )
    name = f"2-D, {larger}×{larger} nodes against {side}×{side}"
    rows += _tenfold(name, _plane(side, 16), _plane(larger, 16), 20)
    (big,) = isolated(_million, radius)
    # On the lattice a circle's radius is true only to about half a step.
    memory = (big.memory, 4000)
    correct = big.error < 3 / radius
    rows += [share(f"Radial, {big.setting}", "the limit", memory, "MB", 1, correct)]
    early, late = isolated(_many_solves, solves)
    case = f"Memory after {solves} solves, by four methods"
    rows += [share(case, f"after {solves // 10}", (late, early), "MB", FLAT, True)]
    (short,) = isolated(_long_run, 100)
    (long,) = isolated(_long_run, 10_000)
    return [*rows, share("Memory of 100,000 steps", "1,000", (long, short), "MB", FLAT, True)]
