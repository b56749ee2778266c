"""Showing progress on standard error: a bar on a terminal, and elsewhere a line now and then.

`progress_bar` is for a computation that reports the fraction done. `sweep_progress` is for a sweep,
which solves a problem at many combinations of settings, its *points*, on a dask cluster. Its status
counts the points, and has `seconds_left`, which is None until the pace is known, and `workers`,
which is 0 while the cluster has none.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from datetime import timedelta
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

    from analysis.sweeps.computation import SweepStatus

#: Seconds before a bar appears, so that a short run shows none.
_BAR_DELAY = 1.0
#: Seconds between lines where standard error is not a terminal.
_LOG_INTERVAL = 10.0
#: The time left is extrapolated only once this fraction of the work is done.
_LEAST_FRACTION_TO_EXTRAPOLATE = 0.01
_SECONDS_IN_A_DAY = 24 * 3600


def progress_bar(label: str) -> AbstractContextManager[Callable[[float], None]]:
    """A context that gives a function to call with the fraction done. Short runs show nothing."""
    if sys.stderr.isatty():
        return _fraction_bar(label)
    return nullcontext(_fraction_log(label))


@contextmanager
def _fraction_bar(label: str) -> Iterator[Callable[[float], None]]:
    due = time.monotonic() + _BAR_DELAY
    bar: Progress | None = None

    def show(fraction: float) -> None:
        nonlocal bar
        if time.monotonic() < due:
            return
        if bar is None:
            from rich.console import Console
            from rich.progress import Progress

            bar = Progress(console=Console(stderr=True), transient=True)
            bar.add_task(label, total=1.0)
            bar.start()
        bar.update(bar.task_ids[0], completed=fraction)

    try:
        yield show
    finally:
        if bar is not None:
            bar.stop()


def _fraction_log(label: str) -> Callable[[float], None]:
    began = time.monotonic()
    due = began + _LOG_INTERVAL

    def log(fraction: float) -> None:
        nonlocal due
        if time.monotonic() < due:
            return
        line = f"{label}: {fraction:.0%}"
        if fraction >= _LEAST_FRACTION_TO_EXTRAPOLATE:
            seconds_left = (time.monotonic() - began) * (1 - fraction) / fraction
            line += f", about {timedelta(seconds=round(seconds_left))} left"
        print(line, file=sys.stderr, flush=True)
        due = time.monotonic() + _LOG_INTERVAL

    return log


def sweep_progress() -> AbstractContextManager[Callable[[SweepStatus], None]]:
    """A context that gives a function to call with a sweep's status. It shows from the start."""
    if sys.stderr.isatty():
        return _sweep_bar()
    return nullcontext(_sweep_log())


@contextmanager
def _sweep_bar() -> Iterator[Callable[[SweepStatus], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress

    layout = (BarColumn(bar_width=20), "{task.description}")
    with Progress(*layout, console=Console(stderr=True)) as bar:
        task = bar.add_task("", visible=False)

        def show(status: SweepStatus) -> None:
            text = _describe_sweep(status)
            bar.update(
                task, description=text, completed=status.done, total=status.total, visible=True
            )

        yield show


def _sweep_log() -> Callable[[SweepStatus], None]:
    """A function that prints a line now and then, and at each change of the sweep's phase."""
    due = 0.0
    last_phase = None

    def log(status: SweepStatus) -> None:
        nonlocal due, last_phase
        phase = {
            "pace known": status.seconds_left is not None,
            "without workers": status.workers == 0,
            "finished": status.done == status.total,
        }
        if phase != last_phase or time.monotonic() > due:
            print(_describe_sweep(status), file=sys.stderr, flush=True)
            due = time.monotonic() + _LOG_INTERVAL
            last_phase = phase

    return log


def _describe_sweep(status: SweepStatus) -> str:
    """A line such as "3/20 points done, 0 failed, 0:01:10 left"."""
    finished = status.done == status.total
    parts = [f"{status.done}/{status.total} points done", f"{status.failed} failed"]
    if finished or status.seconds_left is not None:
        parts.append(f"{_duration(status.seconds_left or 0)} left")
    else:
        parts.append("time left not yet known")
    if status.workers == 0 and not finished:
        parts.append("waiting for workers")
    return ", ".join(parts)


def _duration(seconds: float) -> str:
    """H:MM:SS or, from a day on, whole hours."""
    if seconds < _SECONDS_IN_A_DAY:
        return str(timedelta(seconds=round(seconds)))
    return f"{seconds / 3600:,.0f} hours"
