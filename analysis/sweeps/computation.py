"""Computing a sweep's pending points, storing each as it ends, and estimating the time left."""

from __future__ import annotations

import time
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, replace

from analysis.sweeps.cluster import ClusterOptions
from analysis.sweeps.dispatch import Dispatcher
from analysis.sweeps.folder import (
    Folder,
)
from analysis.sweeps.jobs import Job
from analysis.sweeps.plan import Plan
from analysis.sweeps.summary import write_summary
from hydro.errors import HydroWarning, InputError

#: The summary is rewritten this often in seconds, or less often if that takes 1% of the time.
_SUMMARY_INTERVAL = 2.0
#: Roughly the seconds that a point costs besides solving; any more, at the first, is start-up.
_HANDLING = 0.1


@dataclass(frozen=True)
class SweepStatus:
    """`done` of `total` points have ended. Of those, `failed` failed and `reused` were stored."""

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
    state: SweepStatus,
    report: Callable[[SweepStatus], None],
) -> SweepStatus:
    names = iter(pending)
    ended = 0
    work = 0.0
    warned = False

    def supply(threads: int) -> Job | None:
        name = next(names, None)
        return Job(name, plan.problem(name), folder.seed, threads, time_limit) if name else None

    with cluster.connect() as client:
        dispatcher = Dispatcher(client, supply)
        began = summary_due = time.monotonic()
        with closing(dispatcher.run()) as jobs:
            for job in jobs:
                now = time.monotonic()
                if job and job.record:
                    folder.store(job.name, job.record, job.result)
                    if not ended and job.record["parts"] == 1:
                        began = max(began, now - job.record["seconds"] - _HANDLING)
                    ended = ended + 1
                    count = pending[job.name]
                    failed = state.failed + count * (job.record["status"] == "failed")
                    state = replace(state, done=state.done + count, failed=failed)
                    if now > summary_due:
                        with suppress(PermissionError, InputError):  # the last attempt says so
                            write_summary(folder)
                        summary_due = now + max(_SUMMARY_INTERVAL, 100 * (time.monotonic() - now))
                running = {other: dispatcher.progress(other) for other in dispatcher.jobs}
                if not (work or ended) and any(running.values()):  # leave out the start-up
                    began = now - max(seconds for tasks in running.values() for seconds, _ in tasks)
                work = ended + sum(other.fraction(tasks) for other, tasks in running.items())
                warned = warned or _warn_if_long(plan, running, dispatcher.threads)
                if not (work or dispatcher.threads):
                    began = now  # the wait in a batch queue says nothing of the pace
                left = (now - began) * (len(pending) / work - 1) if work else None
                state = replace(state, seconds_left=left, workers=dispatcher.threads)
                report(state)
    return state


def _warn_if_long(plan: Plan, running: dict[Job, list[tuple[float, float]]], threads: int) -> bool:
    for job, tasks in running.items():
        if (hours := job.seconds_needed(tasks, threads) / 3600) > 1:
            warnings.warn(
                f"At its present pace the automaton needs {hours:,.1f} hours for the point "
                f"{plan.title(job.name)}. Its cost is replicas × cells × time. Ctrl-C keeps the "
                "finished points, and --time-limit gives up on slow ones.",
                HydroWarning,
                stacklevel=5,
            )
            return True
    return False
