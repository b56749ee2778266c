"""Running a sweep: find what is left to do, compute it, and store each point as it ends."""

from __future__ import annotations

import os
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import xarray as xr

import hydro
from analysis.sweeps.cluster import ClusterOptions
from analysis.sweeps.dataset import open_sweep, read_summary
from analysis.sweeps.design import read_design
from analysis.sweeps.dispatch import Dispatcher
from analysis.sweeps.folder import CLASS_FIGURE, EXPONENTS_FIGURE, Folder, Record, writing
from analysis.sweeps.jobs import Job
from analysis.sweeps.plan import Plan
from analysis.sweeps.summary import write_summary
from hydro.errors import HydroWarning, InputError
from hydro.io.files import PathLike
from hydro.model.problem import Problem, problem_settings
from hydro.storage.problem_file import read_settings
from hydro.validation import Positive, checked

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


def sweep(
    problem: Problem | PathLike,
    out: PathLike,
    vary: Mapping[str, Any] | None = None,
    *,
    points: Iterable[Mapping[str, Any]] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    time_limit: float | None = None,
    retry_failed: bool = False,
    figures: bool = True,
    progress: Callable[[SweepStatus], None] | None = None,
) -> xr.Dataset:
    """Run a problem, or a problem file, over its settings. Returns `open_sweep(out)`.

    `vary` maps keys such as "rule.p" to lists or ranges, which form a full grid, and `points`
    lists explicit combinations. Both override the file's `[sweep]`. The work goes to `workers`
    local processes, or to the dask cluster behind `scheduler` or `client`. A point that fails, or
    solves for more than `time_limit` seconds, is recorded as failed. Points already in `out` are
    not computed again, unless they failed and `retry_failed` is set.
    """
    cluster = ClusterOptions(workers, scheduler, client)
    if isinstance(problem, Problem):
        settings, origin = problem_settings(replace(problem, start=None)), Path()
        settings["run"]["start"] = problem.start
    elif isinstance(problem, str | os.PathLike):
        settings, origin = read_settings(problem), Path(problem).parent
    else:
        raise InputError(f"{problem!r} is no problem. Give a hydro.Problem or a problem file.")
    plan = Plan(settings, read_design(settings.get("sweep", {}), origin).varied(vary, points))
    run_plan(plan, out, cluster, time_limit, retry_failed, figures, progress)
    return open_sweep(out)


def run_plan(
    plan: Plan,
    out: PathLike,
    cluster: ClusterOptions,
    time_limit: float | None,
    retry_failed: bool,
    figures: bool,
    progress: Callable[[SweepStatus], None] | None,
) -> SweepStatus:
    time_limit = plan.design.time_limit if time_limit is None else time_limit
    if time_limit is not None:
        time_limit = checked("time_limit", time_limit, Positive)
    report = progress or (lambda _: None)
    with writing(out, plan) as folder:
        pending, state = _pending(folder, time_limit, retry_failed)
        for name in (EXPONENTS_FIGURE, CLASS_FIGURE):  # they may show other points than these
            (folder.path / name).unlink(missing_ok=True)
        try:
            write_summary(folder)
            report(state)
            if pending:
                state = _compute(plan, folder, cluster, time_limit, pending, state, report)
        finally:
            write_summary(folder)
        if figures:
            _draw(folder)
    return state


def _pending(
    folder: Folder, time_limit: float | None, retry_failed: bool
) -> tuple[Counter[str], SweepStatus]:
    """The names still to compute, each with its number of points, and the state at the start."""
    pending: Counter[str] = Counter()
    failed, reused, versions = 0, 0, set()
    for point in folder.points:
        record = folder.record(point)
        if point.name and (record is None or _needs_rerun(record, time_limit, retry_failed)):
            pending[point.name] += 1
        elif record:
            failed, reused = failed + (record["status"] == "failed"), reused + bool(point.name)
            versions.add(record.get("hydrolimit", hydro.__version__))
    if pending and (others := versions - {hydro.__version__}):
        warnings.warn(
            f"The stored points come from hydrolimit {', '.join(sorted(others))}, and the new ones "
            f"will come from {hydro.__version__}. Use a new folder to have one version throughout.",
            HydroWarning,
            stacklevel=4,
        )
    total = len(folder.points)
    return pending, SweepStatus(total, total - pending.total(), failed, reused)


def _needs_rerun(record: Record, time_limit: float | None, retry_failed: bool) -> bool:
    if record.get("cause") == "time limit" and (time_limit or float("inf")) > record["time_limit"]:
        return True
    return retry_failed and record["status"] == "failed"


def _compute(
    plan: Plan,
    folder: Folder,
    cluster: ClusterOptions,
    time_limit: float | None,
    pending: Counter[str],
    state: SweepStatus,
    report: Callable[[SweepStatus], None],
) -> SweepStatus:
    names, ended = iter(pending), 0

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
                    ended, count = ended + 1, pending[job.name]
                    failed = state.failed + count * (job.record["status"] == "failed")
                    state = replace(state, done=state.done + count, failed=failed)
                    if now > summary_due:
                        with suppress(PermissionError):  # Windows, while a spreadsheet has it open
                            write_summary(folder)
                        summary_due = now + max(_SUMMARY_INTERVAL, 100 * (time.monotonic() - now))
                work = ended + sum(other.fraction for other in dispatcher.jobs)
                if not (work or dispatcher.threads):
                    began = now  # the wait in a batch queue says nothing of the pace
                left = (now - began) * (len(pending) / work - 1) if work else None
                state = replace(state, seconds_left=left, workers=dispatcher.threads)
                report(state)
    return state


def _draw(folder: Folder) -> None:
    """Each figure that suits the sweep's shape."""
    from analysis.figures.style import save_figure
    from analysis.sweeps.figure import class_map_figure, exponents_figure

    data = read_summary(folder)[0]
    for name, draw in [(EXPONENTS_FIGURE, exponents_figure), (CLASS_FIGURE, class_map_figure)]:
        try:
            figure = draw(data)
        except InputError:
            continue
        save_figure(figure, folder.path / name)
