"""How time and memory grow with the grid, the length of a run and the number of solves."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import sqrt
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import psutil
from scipy.interpolate import CubicSpline

import hydro
from benchmarks.harness import BYTES_PER_MB, Measurement, fastest, isolated, peak_memory
from benchmarks.plane import Case
from benchmarks.rows import Row, ratio_row

#: Memory counts as flat if it rises by no more than this factor.
FLAT = 1.05
#: With ten times the nodes, a cost that is linear in them may rise by this factor.
_LINEAR = 12
#: The most that ρ may differ between the smaller and the larger of two like problems.
_PROFILES_DIFFER = 1e-3
_SMALL = hydro.Problem(hydro.gap(0.9), hydro.Cylinder(200), [400])


class _Profile(NamedTuple):
    x: np.ndarray
    rho: np.ndarray


def _line(nodes: int) -> hydro.Problem:
    """A problem in x alone. The front crosses the whole cylinder, so that every node is at work."""
    length = 400_000
    return hydro.Problem(hydro.gap(0.9), hydro.Cylinder(length), [4e11], spacing=length / nodes)


def _plane(side: int) -> hydro.Problem:
    """A stiff problem on side × side nodes.

    Its time grows as the square of its size, so that every side has the same solution, magnified.
    """
    spacing = 16
    problem = Case(spacing, side).problem()
    return replace(problem, times=[450 * (side * spacing / 256) ** 2])


def _time_and_added_memory(problem: hydro.Problem, repeats: int) -> Iterator[Measurement]:
    """Memory counts from after a small solve, so that the libraries' share does not hide it."""
    hydro.solve(_SMALL)
    if not problem.reduced:
        # Load the large grids' kernel on a tiny one, whose own memory does not count as theirs.
        with patch("hydro.pde.discretisation._NATIVE_NODES", 1):
            hydro.solve(_plane(side=16))
    memory_before = peak_memory()
    seconds, result = fastest(partial(hydro.solve, problem), repeats, enough=60)
    rho = result["rho"][-1]
    if not problem.reduced:
        rho = rho.mean(axis=-1)  # around the cylinder
    profile = _Profile(result["x"].values, rho.values)
    yield Measurement("", seconds, answer=profile, memory=peak_memory() - memory_before)


def _tenfold(
    name: str, smaller: hydro.Problem, larger: hydro.Problem, most_slowdown: float
) -> list[Row]:
    """The time and the memory of a problem with ten times the nodes, against the smaller's.

    The larger problem is the smaller on a finer grid, or magnified: ρ must be the same.
    """
    (small,) = isolated(_time_and_added_memory, smaller, 3)
    (large,) = isolated(_time_and_added_memory, larger, 2)
    magnification = larger.geometry.length / smaller.geometry.length  # type: ignore[union-attr]
    shrunk_rho = CubicSpline(large.answer.x / magnification, large.answer.rho)
    correct = np.abs(shrunk_rho(small.answer.x) - small.answer.rho).max() < _PROFILES_DIFFER
    row = partial(ratio_row, against="the smaller", correct=correct)
    return [
        row(
            f"{name}, time",
            ours=large.seconds,
            theirs=small.seconds,
            unit="s",
            at_most=most_slowdown,
        ),
        row(
            f"{name}, added memory",
            ours=large.memory,
            theirs=small.memory,
            unit="MB",
            at_most=_LINEAR,
        ),
    ]


def _finer_line(nodes: int) -> list[Row]:
    name = f"1-D, {10 * nodes:,} nodes against {nodes:,}"
    return _tenfold(name, _line(nodes), _line(10 * nodes), most_slowdown=_LINEAR)


def _larger_plane(side: int) -> list[Row]:
    larger = round(side * sqrt(10))
    name = f"2-D, {larger}×{larger} nodes against {side}×{side}"
    return _tenfold(name, _plane(side), _plane(larger), most_slowdown=20)


def _solve_disc(radius: int) -> Iterator[Measurement]:
    """A disc with a node at every site. The error is its distance in ρ from a coarser grid.

    The front reaches the sink, so that the moving window saves no memory.
    """
    geometry = hydro.Radial(radius / 10, radius, full_2d=True)
    t = radius**2
    problem = hydro.Problem(hydro.adhesion(0.2), geometry, [float(t)], spacing=1)
    seconds, result = fastest(partial(hydro.solve, problem), repeats=1)
    coarse_result = hydro.solve(replace(problem, spacing=4))
    fine = hydro.profiles(result)
    coarse = hydro.profiles(coarse_result)
    error = np.abs(np.interp(coarse["x"], fine["x"], fine["rho"]) - coarse["rho"]).max()
    free_area = np.pi * (geometry.r_snk**2 - geometry.r_src**2)
    nodes = free_area / problem.lattice.site_volume
    yield Measurement(f"{nodes:,.0f} nodes, t = {t:,}, {seconds:.0f} s", seconds, error)


def _memory_of_disc(radius: int) -> Row:
    (disc,) = isolated(_solve_disc, radius)
    # On the lattice a circle's radius is true only to about half a step.
    correct = disc.error < 3 / radius
    case = f"Radial, {disc.setting}"
    return ratio_row(case, "the limit", disc.memory, 4000, "MB", at_most=1, correct=correct)


def _solve_many(count: int) -> Iterator[float]:
    """The resident memory in MB after a tenth of the solves, and after all.

    Each solve has another rule, and the methods take turns.
    """
    methods: list[Any] = ["BDF", "Radau", "LSODA", "RKC"]
    for number in range(count):
        rule = hydro.gap(0.5 + 0.45 * number / count)
        hydro.solve(replace(_SMALL, rule=rule, method=methods[number % len(methods)]))
        if number + 1 in (count // 10, count):
            yield psutil.Process().memory_info().rss / BYTES_PER_MB


def _memory_of_many_solves(count: int) -> Row:
    early, late = isolated(_solve_many, count)
    case = f"Memory after {count} solves, by four methods"
    return ratio_row(case, f"after {count // 10}", late, early, "MB", at_most=FLAT, correct=True)


def _peak_with_fixed_steps(t: float) -> Iterator[float]:
    """The peak memory of a run with RK4, which takes ten steps in a unit of time."""
    hydro.solve(replace(_SMALL, times=[t], method="RK4", spacing=1))
    yield peak_memory()


def _memory_of_long_run() -> Row:
    (short,) = isolated(_peak_with_fixed_steps, 100)
    (long,) = isolated(_peak_with_fixed_steps, 10_000)
    case = "Memory of 100,000 steps"
    return ratio_row(case, "1,000", long, short, "MB", at_most=FLAT, correct=True)


def measure(quick: bool) -> list[Row]:
    return [
        *_finer_line(nodes=2000 if quick else 10_000),
        *_larger_plane(side=50 if quick else 128),
        _memory_of_disc(radius=160 if quick else 530),  # 530 gives a million nodes
        _memory_of_many_solves(count=40 if quick else 200),
        _memory_of_long_run(),
    ]
