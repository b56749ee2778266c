"""The loop over time steps: output times, the moving window and the guards against failure."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import closing
from math import sqrt
from typing import Any, Protocol

import numpy as np

from hydro.cache.kernels import kernel
from hydro.integration.breakdown import Breakdown
from hydro.integration.methods import choose_method, time_unit
from hydro.integration.nodes import Nodes
from hydro.integration.rest import RestWatch
from hydro.integration.stepper import Stepper
from hydro.integration.system import System
from hydro.model.problem import Problem
from hydro.model.start import SLACK

#: The integrator has stalled if so many steps add less than a thousandth to the elapsed time.
_STALL_STEPS = 2000


@kernel
def _any_outside(y: np.ndarray, start: int, stride: int, centre: float, reach: float) -> bool:
    """Whether one of `y[start::stride]` is NaN, or further than `reach` from `centre`."""
    within = True
    for i in range((y.size - start) // stride):
        within &= abs(y[np.uint64(start + i * stride)] - centre) <= reach
    return not within


class ByDepth(Protocol):
    """`size` unknowns, in equal groups that are sorted by `depth`."""

    size: int
    depth: np.ndarray


class Window:
    """The nodes that the front has reached, and a guard band ahead of it. The rest stay empty.

    It widens as soon as a value in the guard band exceeds a hundredth of `atol`.
    """

    def __init__(self, nodes: ByDepth, atol: float, enabled: bool) -> None:
        self._nodes = nodes
        self._threshold = atol / 100
        self._reached = 24.0 if enabled else np.inf
        self._measure()

    def _measure(self) -> None:
        depths = [self._reached, 1.125 * self._reached + 8]
        counts = np.searchsorted(self._nodes.depth, depths, side="right")
        self._guard, self.size = (
            self._nodes.size // max(1, len(self._nodes.depth)) * counts
        ).tolist()

    def widened(self, y: np.ndarray) -> bool:
        if self.size == self._nodes.size or self._guard == self.size:
            return False
        if not _any_outside(y, self._guard, 1, 0.0, self._threshold):
            return False
        before = self.size
        self._reached = 1.25 * self._reached + 8
        self._measure()
        return self.size > before


def check_state(y: np.ndarray, t: float | None, nodes: Nodes) -> None:
    """Raise unless every value is a number and 0 ≤ ρ ≤ 1, within SLACK. A steady state has no t."""
    y = np.ascontiguousarray(y)
    if _any_outside(y, 0, 1, 0.0, 1.5):
        worst = int(np.argmax(np.nan_to_num(np.abs(y), nan=np.inf)))
        fault = f"The solution blew up (a value of {y[worst]:.3g})"
    elif _any_outside(y, 0, len(nodes.fields), 0.5, 0.5 + SLACK):
        worst = len(nodes.fields) * int(np.abs(y[:: len(nodes.fields)] - 0.5).argmax())
        fault = f"The density left [0, 1] (ρ = {y[worst]:.4g})"
    else:
        return
    when = "in the steady state" if t is None else f"at t = {t:.6g}"
    raise Breakdown(f"{fault} {when}, near {nodes.place(worst)}.")


def integrate(
    problem: Problem,
    nodes: Nodes,
    system: System,
    y: np.ndarray,
    statistics: dict[str, Any],
    progress: Callable[[float], None] | None,
    shortcuts: bool,
) -> Iterator[np.ndarray]:
    """Yield the first unknowns at each output time; the others are zero."""
    # The solver's clock starts at zero: beside a late start, short steps would be lost in rounding.
    t0 = problem.start.t
    times = [t - t0 for t in reversed(problem.times)]
    method = statistics["method"] = choose_method(problem, nodes, system)
    if times[-1] == 0:
        times.pop()
        yield y
    if not times:
        return
    # A growing front is pulled by its faintest tail, and LSODA cannot be resized.
    moving = shortcuts and not problem.rule.proliferation and method != "LSODA"
    window = Window(nodes, problem.atol, moving)
    stepper = Stepper(method, problem, nodes, system, y[: window.size], statistics, shortcuts)
    span = times[0]
    landmark = 0.0
    rest = RestWatch(problem, nodes, system)

    def stalled(reason: str) -> Breakdown:
        t = stepper.solver.t
        y = stepper.solver.y
        place = nodes.place(int(np.nan_to_num(np.abs(system.rhs(t, y)), nan=np.inf).argmax()))
        return Breakdown(f"{method} stalled at t = {t0 + t:.6g}, near {place} ({reason}).")

    with closing(stepper):
        while times:
            if window.widened(stepper.solver.y):
                stepper.resize(window.size)
            if reason := stepper.step():
                raise stalled(reason)
            now = stepper.solver.t
            y = stepper.solver.y
            check_state(y, t0 + now, nodes)
            while times and times[-1] <= now:
                t = times.pop()
                state = y if t == now else stepper.solver.dense_output()(t)
                check_state(state, t0 + t, nodes)
                yield state
            if rest.has_ended(now, y):
                yield from [y] * len(times)
                now = span
                times = []
            if statistics["steps"] % _STALL_STEPS == 0 and method != "RK4" and times:
                if now - landmark < max(1e-3 * now, 0.01 * time_unit(problem)):
                    raise stalled(f"{_STALL_STEPS} steps advanced it by {now - landmark:.2g}")
                landmark = now
            if progress:
                progress(now / span if method.startswith("RK") else sqrt(now / span))
