"""Running a sweep: find what is left to do, have it computed, and write the summary and figures."""

from __future__ import annotations

import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

import hydro
from analysis.outputs import protect
from analysis.sweeps.cluster import ClusterOptions
from analysis.sweeps.computation import SweepStatus, compute
from analysis.sweeps.dataset import open_sweep, read_summary
from analysis.sweeps.design import read_design
from analysis.sweeps.folder import (
    CLASS_FIGURE,
    EXPONENTS_FIGURE,
    MANIFEST,
    SUMMARY,
    Folder,
    Record,
    writing,
)
from analysis.sweeps.plan import Plan
from analysis.sweeps.summary import write_summary
from hydro.errors import HydroWarning, InputError
from hydro.io.files import PathLike, require_path
from hydro.model.problem import Problem, problem_settings
from hydro.storage.problem_file import read_settings
from hydro.validation import Positive, check_progress, checked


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
    """Run a problem over many values of its settings, and classify each result.

    Points that are already in `out` are not computed again. A point that fails is recorded as
    failed, and the others go on.

    Parameters
    ----------
    problem : hydro.Problem or path
        The problem, or its file.
    out : path
        The folder for the results, summary.csv and the figures.
    vary : dict, optional
        Lists or ranges under keys such as "rule.p" or "p", which form a full grid.
    points : list of dict, optional
        Explicit combinations of settings. These and `vary` override the file's `[sweep]`.
    workers : int, optional
        Local processes; by default one for each core.
    scheduler : str, optional
        The address of a running dask scheduler, instead.
    client : distributed.Client, optional
        An open client, instead. It is left open.
    time_limit : float, optional
        The seconds that one point may solve for.
    retry_failed : bool
        Run the points that failed earlier again.
    figures : bool
        Draw the exponents and the class map.
    progress : callable, optional
        Gets an object with `total`, `done`, `failed`, `reused`, `seconds_left` and `workers`.

    Returns
    -------
    xarray.Dataset
        As from `open_sweep(out)`.

    Raises
    ------
    hydro.InputError
        If no point is valid, or the folder is in use or holds a different problem.
    hydro.SolverError
        If the cluster is lost, or has other versions. The finished points are kept.

    Examples
    --------
    >>> import tempfile, analysis, hydro
    >>> problem = hydro.Problem(hydro.gap(0.9), hydro.Cylinder(20), times=[40])
    >>> with tempfile.TemporaryDirectory() as out:
    ...     data = analysis.sweep(problem, out, {"p": [0.5, 1.5]}, workers=1, figures=False)
    >>> data["status"].values.tolist()
    ['ok', 'failed']
    """
    require_path(out)
    check_progress(progress)
    cluster = ClusterOptions(workers, scheduler, client)
    if isinstance(problem, Problem):
        settings = problem_settings(replace(problem, start=None))
        origin = Path()
        inputs = []
        settings["run"]["start"] = problem.start
    elif isinstance(problem, str | os.PathLike):
        settings = read_settings(problem)
        origin = Path(problem).parent
        inputs = [Path(problem)]
    else:
        raise InputError(f"{problem!r} is no problem. Give a hydro.Problem or a problem file.")
    plan = Plan(settings, read_design(settings.get("sweep", {}), origin).varied(vary, points))
    run_plan(plan, out, cluster, time_limit, retry_failed, figures, progress, inputs)
    return open_sweep(out)


def run_plan(
    plan: Plan,
    out: PathLike,
    cluster: ClusterOptions,
    time_limit: float | None,
    retry_failed: bool,
    figures: bool,
    progress: Callable[[SweepStatus], None] | None,
    inputs: list[Path],
) -> tuple[SweepStatus, list[str]]:
    """Returns how the sweep ended, and the names of the summary and figures that were written."""
    time_limit = plan.design.time_limit if time_limit is None else time_limit
    if time_limit is not None:
        time_limit = checked("time_limit", time_limit, Positive)
    report = progress or (lambda _: None)
    inputs = [*inputs, *plan.files]
    protect(
        (Path(out, name) for name in (MANIFEST, SUMMARY, EXPONENTS_FIGURE, CLASS_FIGURE)), inputs
    )
    with writing(out, plan) as folder:
        pending, state = _pending(folder, time_limit, retry_failed)
        protect(map(folder.result_path, pending), inputs)
        for name in (EXPONENTS_FIGURE, CLASS_FIGURE):  # they may show other points than these
            with _unless_held_open(name):
                (folder.path / name).unlink(missing_ok=True)
        written: list[str] = []
        try:
            with suppress(PermissionError):
                write_summary(folder)
            report(state)
            if pending:
                state = compute(plan, folder, cluster, time_limit, pending, state, report)
        finally:
            with _unless_held_open(SUMMARY):
                write_summary(folder)
                written.append(SUMMARY)
        if figures:
            written += _draw(folder)
    return state, written


@contextmanager
def _unless_held_open(name: str) -> Iterator[None]:
    """Windows does not replace a file that a spreadsheet or a viewer has open."""
    try:
        yield
    except PermissionError:
        warnings.warn(
            f"{name} is out of date: it cannot be replaced, perhaps because another program has it "
            "open. Close it and repeat the command, which computes no finished point again.",
            HydroWarning,
            stacklevel=1,
        )


def _pending(
    folder: Folder, time_limit: float | None, retry_failed: bool
) -> tuple[Counter[str], SweepStatus]:
    """The names still to compute, each with its number of points, and the state at the start."""
    pending: Counter[str] = Counter()
    failed = 0
    reused = 0
    versions = set()
    for point in folder.points:
        record = folder.record(point)
        if point.name and (record is None or _needs_rerun(record, time_limit, retry_failed)):
            pending[point.name] += 1
        elif record:
            failed = failed + (record["status"] == "failed")
            reused = reused + bool(point.name)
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


def _draw(folder: Folder) -> Iterator[str]:
    """Draw each figure that suits the sweep's shape, and yield its file's name."""
    from analysis.figures.style import write_figure
    from analysis.sweeps.figure import class_map_figure, exponents_figure

    data = read_summary(folder)[0]
    for name, draw in [(EXPONENTS_FIGURE, exponents_figure), (CLASS_FIGURE, class_map_figure)]:
        try:
            figure = draw(data)
        except InputError:
            continue
        with _unless_held_open(name):
            write_figure(figure, folder.path / name)
            yield name
