"""hydro sweep"""

import re
import sys
import time
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any

import typer

from hydro.errors import InputError, SolverError
from hydro_cli.flags import Json, ProblemFile, problem_flags, settings_from
from hydro_cli.reporting import print_json

#: Seconds between lines of progress where standard error is not a terminal.
_LOG_INTERVAL = 10.0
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
    from analysis.sweeps.cluster import ClusterOptions
    from analysis.sweeps.design import full_key, read_design
    from analysis.sweeps.driver import run_plan
    from analysis.sweeps.folder import CLASS_FIGURE, EXPONENTS_FIGURE, SUMMARY, Folder
    from analysis.sweeps.plan import Plan
    from analysis.sweeps.summary import summary_rows

    cluster, settings = ClusterOptions(workers, scheduler), settings_from(file, changes)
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
    try:
        with _progress_display() as progress:
            state = run_plan(plan, out, cluster, time_limit, retry_failed, figures, progress)
    except KeyboardInterrupt:
        print("Interrupted. The same command resumes the sweep.", file=sys.stderr)
        raise
    ok, summary = state.done - state.failed, out / SUMMARY
    drawn = [str(out / name) for name in (EXPONENTS_FIGURE, CLASS_FIGURE) if (out / name).exists()]
    if as_json:
        counts = {"total": state.total, "ok": ok, "failed": state.failed, "reused": state.reused}
        points = list(summary_rows(Folder(out)))
        print_json(counts | {"summary": str(summary), "figures": drawn, "points": points})
    else:
        print(f"{state.total} points: {ok} ok, {state.failed} failed, {state.reused} reused.")
        print(f"Wrote {', '.join([str(summary), *drawn])}.")
    if not ok:
        raise SolverError(f"Every point failed. The reasons are in {summary}.")


def _axis(text: str) -> tuple[str, Any]:
    name, equals, values = text.partition("=")
    if not (equals and values.strip()):
        raise InputError(f"--vary {text} gives no values. Write {_VARY}.")
    if re.match(r"\s*[-+.\d][-+.,\deE]*\s*:", values):
        parts = [_value(part) for part in values.split(":")]
        if len(parts) not in (3, 4):
            raise InputError(f"--vary {text} is no range. Write {_VARY}.")
        return name, dict(zip(["from", "to", "count", "scale"], parts, strict=False))
    if "[" in values:
        try:
            listed = tomllib.loads(f"values = [{values}]")["values"]
        except tomllib.TOMLDecodeError:
            raise InputError(f"--vary {text}: write lists as [100,400],[200,800].") from None
        timed = name.strip().lower().endswith(("times", "rates", "start", "layout"))
        return name, listed[0] if len(listed) == 1 and not timed else listed
    if re.search(r"(^|,)\s*0\d+\s*(,|$)", values):
        raise InputError(f"--vary {text} is ambiguous. Write 1000, not 1,000, and 0.05, not 0,05.")
    return name, [_value(part) for part in values.split(",") if part.strip()]


def _value(text: str) -> Any:
    text = text.strip()
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def _describe(state: Any) -> str:
    if state.done == state.total or state.seconds_left is not None:
        left = f"{timedelta(seconds=round(state.seconds_left or 0))} left"
    else:
        left = "time left not yet known"
    waiting = ", waiting for workers" if state.workers == 0 and state.done < state.total else ""
    return f"{state.done}/{state.total} points done, {state.failed} failed, {left}{waiting}"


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
    due, shown = 0.0, None

    def log(state: Any) -> None:
        nonlocal due, shown
        phase = (state.seconds_left is None, state.workers == 0, state.done == state.total)
        if phase != shown or time.monotonic() > due:
            print(_describe(state), file=sys.stderr, flush=True)
            due, shown = time.monotonic() + _LOG_INTERVAL, phase

    yield log
