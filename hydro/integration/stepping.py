"""The loop over time steps, for every method and every kind of equations.

Around each step of the integrator, it widens the moving window, checks the state, yields the output
times that were passed, and looks whether the solution has come to rest or the steps have stalled.

`dynamics` holds the equations y' = f(y), and chooses their integrator, the *stepper*. A *state* is
y at one time. The *moving window* is the part of y that is integrated: the unknowns are sorted by
their distance from the cells of the start, and those far ahead of the front are left out as zero. A
state is *at rest* if its rates are nothing but round-off, and it then serves for all later times.
The *time unit* is the time in which the fastest cell tries to move, divide or die once.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from contextlib import closing
from math import sqrt

import numpy as np

from hydro.integration.breakdown import Breakdown
from hydro.integration.dynamics import Dynamics, Progress
from hydro.integration.methods import time_unit
from hydro.integration.rest import RestWatch
from hydro.integration.state import check_state, largest_entry
from hydro.integration.stepper import Stepper, Task
from hydro.integration.window import Window, why_not_window

#: The integrator has stalled if so many steps make no headway.
_STALL_STEPS = 2000
#: Headway is at least this share of the elapsed time, and this share of the `time_unit`.
_LEAST_SHARE_OF_ELAPSED = 1e-3
_LEAST_SHARE_OF_UNIT = 0.01
#: RK45's steps cannot grow with the elapsed time, so for it this many time units are always
#: headway. That is a hundredth of a unit in each step, far below its limit of stability.
_ENOUGH_FOR_RK45 = 20.0


def march(
    dynamics: Dynamics, y: np.ndarray, times: list[float], progress: Progress
) -> Iterator[np.ndarray]:
    """Integrate from the start `y`, and yield the state at each of the `times`.

    A state may be shorter than `y`. It then holds the first unknowns, and the others are zero.
    The times count from the start, which may be an earlier result with a late time of its own.
    Added to such a time, short steps would be lost in rounding.
    """
    problem = dynamics.problem
    layout = dynamics.layout
    statistics = dynamics.statistics
    method = dynamics.choose_method()
    statistics.update(method=method, steps=0)
    waiting = deque(times)
    if waiting[0] == 0:
        waiting.popleft()
        yield y
    if not waiting:
        return

    tolerance = dynamics.tolerance(y)
    moving = dynamics.shortcuts and why_not_window(problem, method) is None
    window = Window(layout, float(np.min(tolerance.atol)), moving)
    task = Task(problem, times, tolerance, statistics)
    stepper = dynamics.stepper(method, task, y[: window.size])
    rest = RestWatch(problem, layout, dynamics.system)
    headway = _HeadwayWatch(method, time_unit(problem))

    with closing(stepper):
        while waiting:
            if window.widened(stepper.solver.y):
                stepper.resize(window.size)
            statistics["steps"] += 1
            if failure := stepper.step():
                raise _stalled(dynamics, stepper, failure)
            now = stepper.solver.t
            y = stepper.solver.y
            check_state(y, problem.start.t + now, layout)

            while waiting and waiting[0] <= now:
                t = waiting.popleft()
                state = y if t == now else stepper.solver.dense_output()(t)
                check_state(state, problem.start.t + t, layout)
                yield state

            if rest.has_come(now, y):
                for _ in waiting:
                    yield y
                waiting.clear()
                now = times[-1]
            if waiting and (failure := headway.why_stalled(statistics["steps"], now)):
                raise _stalled(dynamics, stepper, failure)
            if progress:
                progress(_share_of_work(method, now / times[-1]))


class _HeadwayWatch:
    """Looks how far the integrator has come, once in `_STALL_STEPS` steps."""

    def __init__(self, method: str, unit: float) -> None:
        self._method = method
        self._unit = unit
        self._elapsed_at_last_look = 0.0

    def why_stalled(self, steps: int, elapsed: float) -> str | None:
        """What is amiss after so many `steps`, or None. The fixed steps of RK4 cannot stall."""
        if steps % _STALL_STEPS or self._method == "RK4":
            return None
        advance = elapsed - self._elapsed_at_last_look
        self._elapsed_at_last_look = elapsed
        needed = max(_LEAST_SHARE_OF_ELAPSED * elapsed, _LEAST_SHARE_OF_UNIT * self._unit)
        if self._method == "RK45":
            needed = min(needed, _ENOUGH_FOR_RK45 * self._unit)
        return f"{_STALL_STEPS} steps advanced it by {advance:.2g}" if advance < needed else None


def _stalled(dynamics: Dynamics, stepper: Stepper, reason: str) -> Breakdown:
    """The error for an integrator that cannot go on. It names the place of the fastest change."""
    elapsed = stepper.solver.t
    rates = dynamics.system.rhs(elapsed, stepper.solver.y)
    place = dynamics.layout.place(largest_entry(rates))
    method = dynamics.statistics["method"]
    t = dynamics.problem.start.t + elapsed
    return Breakdown(f"{method} stalled at t = {t:.6g}, near {place} ({reason}).")


def _share_of_work(method: str, share_of_time: float) -> float:
    """The share of the work that is done, for reports of progress.

    RK4 and RK45 keep an even pace. The steps of the others grow, and their work is about √t.
    """
    return share_of_time if method in ("RK4", "RK45") else sqrt(share_of_time)
