"""Running a sweep: find what is left to do, have it computed, and write the summary and figures.

A *point* is one combination of the swept values. The `Design` lists the combinations. The `Plan`
builds the problem at each, and *names* it by a hash of that problem. The `Folder` stores under that
name the result and a *record*, a dict that says how the point ended, so a sweep that is run again
finds its finished points. The record also holds the exponents with which the result scales in time,
and the *class* of interaction that they show (`analysis.scaling.classification`). summary.csv lists
these, and two figures draw them. A folder of format version 2 also has the points' mean densities,
and two figures of those.
"""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

import hydro
from analysis.outputs import protect
from analysis.sweeps.cluster import ClusterOptions
from analysis.sweeps.computation import SweepStatus, compute
from analysis.sweeps.dataset import open_sweep, read_summary
from analysis.sweeps.densities import mean_densities
from analysis.sweeps.design import read_design
from analysis.sweeps.folder import (
    CLASS_FIGURE,
    DENSITIES_FIGURE,
    EXPONENTS_FIGURE,
    MANIFEST,
    PROFILES_FIGURE,
    SUMMARY,
    Folder,
    Record,
    figure_names,
    writing,
)
from analysis.sweeps.plan import Plan
from analysis.sweeps.summary import write_summary
from hydro.errors import InputError, warn, withheld_warnings
from hydro.io.files import PathLike, require_path
from hydro.model.problem import Problem, problem_settings
from hydro.storage.problem_file import read_settings
from hydro.validation import Positive, check_progress, checked


class SweepOutcome(NamedTuple):
    """How a sweep ended."""

    status: SweepStatus
    #: The names of the summary and the figures that were written into its folder.
    written: list[str]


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
        Lists or ranges under keys such as "rule.p", "p" or "source.red", or under the name of any
        of the rule's parameters. They form a full grid.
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
        Draw the figures.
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
        settings = _settings_of(problem)
        origin = Path()
        inputs = []
    elif isinstance(problem, str | os.PathLike):
        settings = read_settings(problem)
        origin = Path(problem).parent
        inputs = [Path(problem)]
    else:
        raise InputError(f"{problem!r} is no problem. Give a hydro.Problem or a problem file.")
    design = read_design(settings, origin).varied(vary, points)
    plan = Plan(settings, design)
    run_plan(plan, out, cluster, time_limit, retry_failed, figures, progress, inputs)
    return open_sweep(out)


def _settings_of(problem: Problem) -> dict[str, dict[str, Any]]:
    """The problem's sections, in which whatever the user left unstated still is."""
    with withheld_warnings():  # the problem gave them when it was made
        settings = problem_settings(replace(problem, start=None))
    # The start, or initial state, may be a function. So it stays the object that it is, and is not
    # turned into plain data and back like the other settings.
    settings["run"]["start"] = problem.start
    if not problem.states_scheme:  # each point then takes its own default
        del settings["run"]["scheme"]
    if isinstance(problem.geometry, hydro.Cylinder):  # an unstated end gives way to a periodic one
        settings["geometry"].update(left=problem.geometry.left, right=problem.geometry.right)
    return settings


def run_plan(
    plan: Plan,
    out: PathLike,
    cluster: ClusterOptions,
    time_limit: float | None,
    retry_failed: bool,
    figures: bool,
    progress: Callable[[SweepStatus], None] | None,
    inputs: list[Path],
) -> SweepOutcome:
    """Compute the plan's points that the folder `out` lacks, and write the summary and figures.

    `inputs` are the user's files besides those that the plan has read. None of either may be
    overwritten. The other arguments are those of `sweep`.
    """
    if time_limit is None:
        time_limit = plan.design.time_limit
    if time_limit is not None:
        time_limit = checked("time_limit", time_limit, Positive)
    report = progress or (lambda _: None)
    inputs = [*inputs, *plan.files]
    outputs = [MANIFEST, SUMMARY, *figure_names(plan.format_version)]
    protect([Path(out, name) for name in outputs], inputs)
    with writing(out, plan) as folder:
        pending, status = _find_pending(folder, time_limit, retry_failed)
        protect([folder.result_path(name) for name in pending], inputs)
        # The figures of an earlier run may show other points than this plan's, so they are removed.
        for name in figure_names(folder.format_version):
            with _warn_if_held_open(name):
                (folder.path / name).unlink(missing_ok=True)
        if folder.has_densities:
            _add_densities(folder)
        written: list[str] = []
        try:
            with suppress(PermissionError):  # the attempt at the end warns of it
                write_summary(folder)
            report(status)
            if pending:
                status = compute(plan, folder, cluster, time_limit, pending, status, report)
        finally:  # after Ctrl-C or an error too, the summary lists every finished point
            with _warn_if_held_open(SUMMARY):
                write_summary(folder)
                written.append(SUMMARY)
        if figures:
            written += _write_figures(folder)
    return SweepOutcome(status, written)


@contextmanager
def _warn_if_held_open(name: str) -> Iterator[None]:
    """Turn a refusal to replace this file into a warning.

    Windows does not replace a file that a spreadsheet or a viewer has open.
    """
    try:
        yield
    except PermissionError:
        warn(
            f"{name} is out of date: it cannot be replaced, perhaps because another program has it "
            "open. Close it and repeat the command, which computes no finished point again."
        )


def _find_pending(
    folder: Folder, time_limit: float | None, retry_failed: bool
) -> tuple[Counter[str], SweepStatus]:
    """The names still to compute, each with its number of points, and the status at the start.

    Several points have one name if their values make the same problem.
    """
    pending: Counter[str] = Counter()
    failed = 0
    reused = 0
    stored_versions = set()
    for point in folder.points:
        if point.name is None:  # its settings were refused
            failed += 1
            continue
        record = folder.record(point)
        if record is None or _needs_rerun(record, time_limit, retry_failed):
            pending[point.name] += 1
            continue
        reused += 1
        if record["status"] == "failed":
            failed += 1
        stored_versions.add(record.get("hydrolimit", hydro.__version__))
    other_versions = sorted(stored_versions - {hydro.__version__})
    if pending and other_versions:
        warn(
            f"The stored points come from hydrolimit {', '.join(other_versions)}, and the new ones "
            f"will come from {hydro.__version__}. Use a new folder to have one version throughout.",
            stacklevel=4,
        )
    total = len(folder.points)
    return pending, SweepStatus(total, done=total - pending.total(), failed=failed, reused=reused)


def _needs_rerun(record: Record, time_limit: float | None, retry_failed: bool) -> bool:
    """Whether a point that has ended runs again: to retry it, or under a higher time limit."""
    seconds_allowed = inf if time_limit is None else time_limit
    if record.get("cause") == "time limit" and seconds_allowed > record["time_limit"]:
        return True
    return retry_failed and record["status"] == "failed"


def _add_densities(folder: Folder) -> None:
    """Give their mean densities to the points that were solved while the folder had version 1."""
    for point in folder.points:
        record = folder.record(point)
        if point.name and record and record["status"] == "ok" and "densities" not in record:
            result = hydro.open_result(folder.result_path(point.name))
            folder.amend(point.name, record | {"densities": mean_densities(result)})


def _write_figures(folder: Folder) -> list[str]:
    """Draw each figure that suits the sweep's shape, and return the names of their files."""
    from analysis.figures.style import write_figure
    from analysis.sweeps.density_figure import densities_figure, profiles_figure
    from analysis.sweeps.figure import class_map_figure, exponents_figure

    drawers: dict[str, Callable[[xr.Dataset], Any]] = {
        EXPONENTS_FIGURE: exponents_figure,
        CLASS_FIGURE: class_map_figure,
        DENSITIES_FIGURE: lambda data: densities_figure(data, folder.species),
        PROFILES_FIGURE: lambda data: profiles_figure(data, folder.species),
    }
    data = read_summary(folder).data
    written = []
    for name in figure_names(folder.format_version):
        try:
            figure = drawers[name](data)
        except InputError:  # too few or too many settings vary for this figure
            continue
        with _warn_if_held_open(name):
            write_figure(figure, folder.path / name)
            written.append(name)
    return written
