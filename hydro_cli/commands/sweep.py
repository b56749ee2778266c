"""hydro sweep"""

import logging
import re
import shutil
import sys
import textwrap
import time
import tomllib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any

import typer

from hydro.errors import InputError, SolverError
from hydro_cli.command import if_interrupted
from hydro_cli.flags import Json, ProblemFile, problem_flags, settings_from
from hydro_cli.outputs import problem_inputs
from hydro_cli.reporting import print_json

#: Seconds between lines of progress where standard error is not a terminal.
_LOG_INTERVAL = 10.0
_TABLE_ROWS = 24
_VARY = "KEY=0.5,0.7,0.9, KEY=FROM:TO:COUNT or KEY=FROM:TO:COUNT:geometric"


@problem_flags()
def command(
    changes: dict[str, Any],
    out: Annotated[Path, typer.Option(help="The folder for the results and summary.csv.")],
    file: ProblemFile = None,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUES", help=f"{_VARY}. May be repeated.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="Local worker processes. Default: one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this dask scheduler's workers.")
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Fail a point that solves for longer.")
    ] = None,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Run the failed points again.")
    ] = False,
    figures: Annotated[bool, typer.Option(help="Draw the exponents and the class map.")] = True,
    as_json: Json = False,
) -> None:
    """Run a problem over lists or ranges of its settings, and classify each point.

    The values come from the file's [sweep] section or from --vary. The same command resumes
    a sweep that was stopped, and computes only the points that the folder lacks.
    """
    print("Checking the points ...", file=sys.stderr, flush=True)  # loading dask takes a while
    from analysis.sweeps.cluster import ClusterOptions
    from analysis.sweeps.design import full_key, read_design
    from analysis.sweeps.driver import run_plan
    from analysis.sweeps.folder import SUMMARY, Folder
    from analysis.sweeps.plan import Plan
    from analysis.sweeps.summary import summary_rows

    cluster = ClusterOptions(workers, scheduler)
    settings = settings_from(file, changes)
    design = read_design(settings.get("sweep", {}), file.parent if file else Path())
    axes = {key: [value] for key, value in changes.items() if key in design.keys}
    given = set(changes)
    for name, values in map(_axis, vary or []):
        if (key := full_key(name)) in given:
            raise InputError(f"{key} is given twice on the command line. Remove one.")
        given.add(key)
        axes[key] = values
    design = design.varied(axes)
    if changes.get("run.steady") and "run.times" in design.keys:
        raise InputError("--steady contradicts a sweep over run.times. Remove one.")
    plan = Plan(settings, design)
    inputs = problem_inputs(file, changes)
    with (
        if_interrupted("The same command resumes the sweep."),
        _quiet_dask(),
        _progress_display() as progress,
    ):
        state, written = run_plan(
            plan, out, cluster, time_limit, retry_failed, figures, progress, inputs
        )
    ok = state.done - state.failed
    summary = out / SUMMARY
    rows = list(summary_rows(Folder(out)))
    if warned := sum(row["status"] == "ok" and bool(row["message"]) for row in rows):
        note = f"{warned} of the points gave warnings. Read the column message of {summary}."
        print(f"Warning: {note}", file=sys.stderr)
    if as_json:
        counts = {"total": state.total, "ok": ok, "failed": state.failed, "reused": state.reused}
        drawn = [str(out / name) for name in written if name != SUMMARY]
        print_json(counts | {"summary": str(summary), "figures": drawn, "points": rows})
    else:
        print(_table(rows, plan.keys), end="\n\n")
        print(f"{state.total} points: {ok} ok, {state.failed} failed, {state.reused} reused.")
        if written:
            print(f"Wrote {', '.join(str(out / name) for name in written)}.")
    if not ok:
        raise SolverError(f"Every point failed. The reasons are in {summary}.")


def _axis(text: str) -> tuple[str, Any]:
    from hydro.io.ranges import parse_range, parse_value

    name, equals, values = text.partition("=")
    if not (equals and values.strip()):
        raise InputError(f"--vary {text} gives no values. Write {_VARY}.")
    if spread := parse_range(values):
        return name, spread
    if "[" in values:
        try:
            listed = tomllib.loads(f"values = [{values}]")["values"]
        except tomllib.TOMLDecodeError:
            raise InputError(f"--vary {text}: write lists as [100,400],[200,800].") from None
        takes_lists = (
            name.strip().lower().endswith(("times", "rates", "start", "layout", "clusters"))
        )
        return name, listed[0] if len(listed) == 1 and not takes_lists else listed
    if re.search(r"(^|,)\s*0\d+\s*(,|$)", values):
        raise InputError(f"--vary {text} is ambiguous. Write 1000, not 1,000, and 0.05, not 0,05.")
    return name, [parse_value(part) for part in values.split(",") if part.strip()]


def _table(rows: list[dict[str, Any]], keys: list[str]) -> str:
    """Each point's class, or why it failed. A long table loses its middle, and gains totals."""
    from analysis.figures.labels import value_labels
    from analysis.sweeps.design import short_key

    def outcome(row: dict[str, Any]) -> str:
        return row["class"] if row["status"] == "ok" else "failed"

    numbers = {
        key: value_labels(row[key] for row in rows if isinstance(row[key], float)) for key in keys
    }

    def text(key: str, value: Any) -> str:
        return (
            numbers[key][value]
            if isinstance(value, float)
            else str("-" if value is None else value)
        )

    long = len(rows) > _TABLE_ROWS
    shown = rows[: _TABLE_ROWS // 2] + rows[-_TABLE_ROWS // 2 :] if long else rows
    cells = [[*map(short_key, keys), "class"]]
    cells += [[*(text(key, row[key]) for key in keys), outcome(row)] for row in shown]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.ljust, line, widths)) for line in cells]
    room = max(20, shutil.get_terminal_size().columns - len(lines[0]) - 3)
    notes = [
        "",
        *(textwrap.shorten(row["message"] or "", room, placeholder=" ...") for row in shown),
    ]
    lines = [f"{line}  {note}".rstrip() for line, note in zip(lines, notes, strict=True)]
    if long:
        lines.insert(1 + _TABLE_ROWS // 2, f"... {len(rows) - _TABLE_ROWS:,} more ...")
        totals = Counter(map(outcome, rows)).most_common()
        lines.append(f"In all: {', '.join(f'{count:,} {name}' for name, count in totals)}.")
    return "\n".join(lines)


def _duration(seconds: float) -> str:
    return (
        str(timedelta(seconds=round(seconds)))
        if seconds < 86400
        else f"{seconds / 3600:,.0f} hours"
    )


def _describe(state: Any) -> str:
    if state.done == state.total or state.seconds_left is not None:
        left = f"{_duration(state.seconds_left or 0)} left"
    else:
        left = "time left not yet known"
    waiting = ", waiting for workers" if state.workers == 0 and state.done < state.total else ""
    return f"{state.done}/{state.total} points done, {state.failed} failed, {left}{waiting}"


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """What goes wrong reaches the user as one message, not as dask's tracebacks."""
    log = logging.getLogger("distributed")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        log.setLevel(level)


@contextmanager
def _progress_display() -> Iterator[Callable[[Any], None]]:
    """A bar on a terminal. Elsewhere a line now and then, and at each change of phase."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import BarColumn, Progress

        with Progress(BarColumn(20), "{task.description}", console=Console(stderr=True)) as bar:
            task = bar.add_task("", visible=False)
            yield lambda state: bar.update(
                task,
                description=_describe(state),
                completed=state.done,
                total=state.total,
                visible=True,
            )
        return
    due = 0.0
    shown = None

    def log(state: Any) -> None:
        nonlocal due, shown
        phase = (state.seconds_left is None, state.workers == 0, state.done == state.total)
        if phase != shown or time.monotonic() > due:
            print(_describe(state), file=sys.stderr, flush=True)
            due = time.monotonic() + _LOG_INTERVAL
            shown = phase

    yield log
