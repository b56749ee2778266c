"""Computing a sweep's pending points, storing each as it ends, and estimating the time left.

A *point* is one combination of the swept values, and its *name* is a hash of its problem. The
`Plan` gives the problem for each name, and the `Folder` stores each result with its *record*, a
dict that says how the point ended. A *job* is the computation of one name. It is a single task for
the dask cluster, except that a large ensemble of the stochastic automaton is split into *parts*,
which simulate its independent runs (replicas) side by side (`analysis.sweeps.jobs`). `threads` is
the number of tasks that the cluster can run at once.
"""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, replace

from analysis.sweeps.cluster import ClusterOptions
from analysis.sweeps.dispatch import Dispatcher
from analysis.sweeps.folder import Folder, Record
from analysis.sweeps.jobs import Job
from analysis.sweeps.messages import TaskProgress
from analysis.sweeps.plan import Plan
from analysis.sweeps.summary import write_summary
from hydro.errors import InputError, warn

#: The table of the finished points, summary.csv, is rewritten this often in seconds, ...
_SUMMARY_INTERVAL = 2.0
#: ... or less often, if that would take more than this share of the time.
_SUMMARY_SHARE = 0.01
#: Roughly the seconds that a point costs besides solving. Whatever the first point takes beyond
#: that and its solving is put down to the start of the workers.
_SECONDS_OF_OVERHEAD = 0.1

#: Each unfinished job, with the progress of those of its tasks that have reported any.
Running = dict[Job, list[TaskProgress]]


@dataclass(frozen=True)
class SweepStatus:
    """`done` of `total` points have ended.

    Of those, `failed` failed, and `reused` were in the folder from an earlier run.
    """

    total: int
    done: int = 0
    failed: int = 0
    reused: int = 0
    #: At this run's pace so far; None until there is one.
    seconds_left: float | None = None
    #: The tasks that the cluster can run at once; None when there is no cluster.
    workers: int | None = None


def compute(
    plan: Plan,
    folder: Folder,
    cluster: ClusterOptions,
    time_limit: float | None,
    pending: Counter[str],
    status: SweepStatus,
    report: Callable[[SweepStatus], None],
) -> SweepStatus:
    """Compute the pending points into the folder, and return the status at the end.

    `pending` counts the points under each name. Points with the same problem share a name, and
    are computed once. `status` is that at the start, and `report` gets the current one a few times
    a second.
    """
    names = iter(pending)

    def next_job(threads: int) -> Job | None:
        name = next(names, None)
        if name is None:
            return None
        problem = plan.problem(name)
        return Job(name, problem, folder.seed, threads, time_limit, folder.has_densities)

    with cluster.connect() as client:
        dispatcher = Dispatcher(client, next_job)
        pace = _Pace(len(pending))
        summary_due = time.monotonic()
        warned = False
        with closing(dispatcher.run()) as ended_jobs:
            # A job that has ended always has a record. None comes in place of a job if a moment has
            # passed in which none ended.
            for job in ended_jobs:
                now = time.monotonic()
                if job is not None and job.record is not None:
                    folder.store(job.name, job.record, job.result)
                    pace.count_ended(job.record, now)
                    status = _with_ended(status, job.record, points=pending[job.name])
                    if now > summary_due:
                        summary_due = _refresh_summary(folder, now)
                running = dispatcher.progress()
                threads = dispatcher.threads
                if not warned:
                    warned = _warn_if_long(plan, running, threads)
                seconds_left = pace.seconds_left(running, threads, now)
                status = replace(status, seconds_left=seconds_left, workers=threads)
                report(status)
    return status


class _Pace:
    """Estimates the time left, by assuming that the jobs to come are as fast as those so far.

    The wait for workers and their start-up say nothing of the pace. So the clock's origin is moved
    to when the first task began to solve, once that is known.
    """

    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._ended = 0
        #: The work done, in jobs: those that have ended, and fractions of those that run.
        self._work = 0.0
        self._began = time.monotonic()

    def count_ended(self, record: Record, now: float) -> None:
        """Count a job that has just ended with this record."""
        # The first job's seconds of solving tell when it began. Those of a job in several parts do
        # not, since they are summed over tasks that ran at the same time.
        if self._ended == 0 and record["parts"] == 1:
            began_solving = now - record["seconds"] - _SECONDS_OF_OVERHEAD
            self._began = max(self._began, began_solving)
        self._ended += 1

    def seconds_left(self, running: Running, threads: int, now: float) -> float | None:
        """The estimate, or None while no work has been done."""
        seconds_spent = [task.seconds for tasks in running.values() for task in tasks]
        if seconds_spent and self._work == 0 and self._ended == 0:  # the first news of any work
            self._began = now - max(seconds_spent)
        self._work = self._ended + sum(job.fraction_done(tasks) for job, tasks in running.items())
        if self._work == 0:
            if threads == 0:  # as while the workers wait in a batch queue
                self._began = now
            return None
        return (now - self._began) * (self._jobs / self._work - 1)


def _with_ended(status: SweepStatus, record: Record, points: int) -> SweepStatus:
    """The status after so many more points have ended with this record."""
    failed = points if record["status"] == "failed" else 0
    return replace(status, done=status.done + points, failed=status.failed + failed)


def _refresh_summary(folder: Folder, now: float) -> float:
    """Rewrite the summary if possible, and return the time at which it is next due."""
    with suppress(PermissionError, InputError):  # it is written again at the end, which reports it
        write_summary(folder)
    seconds_taken = time.monotonic() - now
    return now + max(_SUMMARY_INTERVAL, seconds_taken / _SUMMARY_SHARE)


def _warn_if_long(plan: Plan, running: Running, threads: int) -> bool:
    """Warn of the first running point that will take over an hour. Returns whether there is one."""
    for job, tasks in running.items():
        hours = job.seconds_needed(tasks, threads) / 3600
        if hours > 1:
            warn(
                f"At its present pace the automaton needs {hours:,.1f} hours for the point "
                f"{plan.title(job.name)}. Its cost grows with the replicas, the lattice and the "
                "time. Ctrl-C keeps the finished points, and --time-limit gives up on slow ones.",
                stacklevel=5,
            )
            return True
    return False
