"""What comes back from a sweep's task: its progress while it runs, and its reply at the end.

A sweep solves a problem at many combinations of its settings' values, its *points*. A task
(`analysis.sweeps.tasks`) runs on a dask worker, and either produces the result of one point or
simulates some of the independent runs, or *replicas*, of a point that uses the stochastic
automaton. A point's *record* is the small JSON file that says how it ended.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypedDict


class TaskProgress(NamedTuple):
    """How long a running task has been solving, and the fraction of its work that is done."""

    seconds: float
    fraction: float


class Reply(TypedDict, total=False):
    """How a task ended. It has exactly one of the keys `result`, `tally`, `cause` and `unable`."""

    #: The point is solved, and this is its result as a NetCDF file.
    result: bytes
    #: With a `result`: its warnings and its analysis, for the point's record.
    record: dict[str, Any]
    #: Some of the automaton's replicas are simulated, and these are their sums, pickled.
    tally: bytes
    #: The point failed: "refused", "solver", "memory", "error", "died" or "time limit".
    #: These stand for invalid input, a solver that broke down, a lack of memory, any other
    #: exception, a process that ended at every attempt, and a solve that took too long.
    cause: str
    #: With any `cause` but the time limit: what to tell the user.
    message: str
    #: The worker cannot run tasks at all, for this reason. That stops the whole sweep.
    unable: str
    #: The time spent on solving.
    seconds: float
    #: The least diffusivity D(ρ) of the point's rule, where it can be computed.
    min_diffusivity: float | None
    #: The address of the dask worker that ran the task.
    worker: str
