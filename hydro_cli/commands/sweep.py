"""`hydro sweep`: one problem over many values of its settings.

A *key* is a setting's dotted name, such as "rule.p", and a *point* is one combination of the swept
values. The `Design` lists the combinations, the `Plan` builds the problem at each, and `run_plan`
solves them on a dask cluster and stores them in a folder (all in `analysis.sweeps`). It also
*classifies* each: the exponents with which the result scales in time tell the kind of interaction
between the cells.

The decorator adds the flags that set a problem, and passes those given as `changes`, a dict such as
{"rule.p": 0.9} that overrides the problem file.
"""

from __future__ import annotations

import logging
import re
import sys
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hydro.errors import InputError, SolverError
from hydro_cli.assignments import assignments, split_at_commas, split_event
from hydro_cli.command import if_interrupted
from hydro_cli.flags import ProblemFile, changed_file, changed_settings, problem_flags
from hydro_cli.json_output import print_json
from hydro_cli.outputs import problem_inputs
from hydro_cli.progress import sweep_progress
from hydro_cli.reports.sweep import points_table
from hydro_cli.shared_flags import Json

if TYPE_CHECKING:
    from analysis.sweeps.design import Design
    from analysis.sweeps.driver import SweepOutcome

#: The forms that --vary takes.
_VARY = "KEY=0.5,0.7,0.9, KEY=FROM:TO:COUNT or KEY=FROM:TO:COUNT:geometric"
#: The settings of which a single value may be a list.
_LIST_SETTINGS = ("times", "rates", "start", "layout", "clusters", "species")
#: What only values in TOML have: a table, quotes, or a bracket other than that of lost[red].
_OF_TOML = re.compile(r"""(?<!\w)\[|^\s*[{"']""")
#: A whole number with a leading zero between commas, as 1,000 or 0,05 leaves one.
_SPLIT_NUMBER = re.compile(r"(^|,)\s*0\d+\s*(,|$)")


@problem_flags()
def command(
    changes: dict[str, Any],
    out: Annotated[Path, typer.Option(help="The folder for the results and summary.csv.")],
    file: ProblemFile = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help=f"{_VARY}. KEY is a setting, a parameter, or such as source.red. May be repeated.",
        ),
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
    figures: Annotated[bool, typer.Option(help="Draw the figures.")] = True,
    as_json: Json = False,
) -> None:
    """Run a problem over lists or ranges of its settings, and classify each point.

    The values come from the file's [sweep] section or from --vary. The same command resumes
    a sweep that was stopped, and computes only the points that the folder lacks.
    """
    print("Checking the points ...", file=sys.stderr, flush=True)  # loading dask takes a while
    from analysis.sweeps.cluster import ClusterOptions
    from analysis.sweeps.driver import run_plan
    from analysis.sweeps.folder import SUMMARY
    from analysis.sweeps.plan import Plan

    cluster = ClusterOptions(workers, scheduler)
    plan = Plan(*_settings_and_design(file, changes, vary or []))
    inputs = problem_inputs(file, changes)
    with (
        if_interrupted("The same command resumes the sweep."),
        _quiet_dask(),
        sweep_progress() as progress,
    ):
        outcome = run_plan(plan, out, cluster, time_limit, retry_failed, figures, progress, inputs)
    _print_outcome(outcome, out, as_json)
    if outcome.status.failed == outcome.status.done:
        raise SolverError(f"Every point failed. The reasons are in {out / SUMMARY}.")


def _settings_and_design(
    file: Path | None, changes: dict[str, Any], vary: list[str]
) -> tuple[dict[str, dict[str, Any]], Design]:
    """The problem's sections and what to sweep, each from the file and the flags."""
    from analysis.sweeps.design import read_design
    from analysis.sweeps.keys import parameter_name

    # --set comes last, since it refuses a parameter that no formula reads, and the one formula that
    # does may be among the swept values.
    of_set = {key: value for key, value in changes.items() if parameter_name(key)}
    settings = changed_file(file, {key: changes[key] for key in changes if key not in of_set})
    design = read_design(settings, file.parent if file else Path())
    design = _apply_flags(design, changes, vary)
    own = settings["rule"].get("parameters", {})
    if design.names.parameters is not None and isinstance(own, dict):
        read_by_sweep = design.formula_words().intersection(map(parameter_name, of_set))
        settings["rule"]["parameters"] = dict.fromkeys(read_by_sweep) | own
    return changed_settings(settings, of_set), design


def _apply_flags(design: Design, changes: dict[str, Any], vary: list[str]) -> Design:
    """The file's design with the command line laid over it.

    Each text of --vary gives its key new values. An ordinary flag, which is among the `changes`,
    holds a key that the file sweeps at that one value.
    """
    from analysis.sweeps.keys import split_key

    values_by_key = {}
    for name, value in changes.items():
        if name.count(".") > 2:  # a parameter's bound, which cannot be swept
            continue
        key = design.names.key(name)
        if key in values_by_key:  # as by --q and --set q
            raise _given_twice(key)
        values_by_key[key] = value
    axes = {key: [value] for key, value in values_by_key.items() if key in design.keys}
    given = set(values_by_key)
    for text in vary:
        name, values = _read_vary(text)
        key = design.names.key(name)
        if key in given:
            raise _given_twice(key)
        given.add(key)
        axes[key] = values
    design = design.varied(axes)
    for key in values_by_key:
        whole, entry = split_key(key)
        if entry and whole in design.keys and key not in design.keys:
            raise InputError(f"A flag sets {key}, but the whole of {whole} is swept. Remove one.")
    if changes.get("run.steady") and "run.times" in design.keys:
        raise InputError("--steady contradicts a sweep over run.times. Remove one.")
    return design


def _given_twice(key: str) -> InputError:
    return InputError(f"{key} is given twice on the command line. Remove one.")


def _read_vary(text: str) -> tuple[str, Any]:
    """The name in one --vary NAME=VALUES, and its values: a list, or a dict for a range."""
    from hydro.io.ranges import parse_range, parse_value

    name, _, values = text.partition("=")
    if ">" in name or "→" in name or values.startswith(">"):  # an event, whose rate is varied
        name, values = split_event(text)
    if not values.strip():
        raise InputError(f"--vary {text} gives no values. Write {_VARY}.")
    value_range = parse_range(values)
    if value_range:
        return name, value_range
    if _OF_TOML.search(values):
        try:
            listed = tomllib.loads(f"values = [{values}]")["values"]
        except tomllib.TOMLDecodeError:
            raise InputError(
                f"--vary {text}: write lists as [100,400],[200,800], and tables as "
                "{red=0.7,green=0.1},{red=0.5}."
            ) from None
        # times=[10,40] is one value, but p=[0.5,1] is two values with brackets around them.
        takes_lists = name.strip().lower().rpartition(".")[2] in _LIST_SETTINGS
        if len(listed) == 1 and isinstance(listed[0], list) and not takes_lists:
            return name, listed[0]
        return name, listed
    if _SPLIT_NUMBER.search(values):
        raise InputError(f"--vary {text} is ambiguous. Write 1000, not 1,000, and 0.05, not 0,05.")
    parts = [part for part in split_at_commas(values) if part.strip()]
    _refuse_species_among_values(name, parts)
    return name, [parse_value(part) for part in parts]


def _refuse_species_among_values(name: str, values: list[str]) -> None:
    """--vary source=red=0.5,green=0.2 might be one value or two."""
    from hydro.storage.problem_file import is_path

    if name.strip().lower().rpartition(".")[2] not in ("source", "sink", "start"):
        return
    for value in values:
        if (pairs := assignments(value)) and not is_path(value):
            species, _ = pairs[0]
            raise InputError(
                f"To vary one species, write --vary {name}.{species}=0.1,0.2. To vary several "
                f"together, write a table for each value: {name}={{red=0.7,green=0.1}},{{red=0.5}}."
            )


def _print_outcome(outcome: SweepOutcome, out: Path, as_json: bool) -> None:
    """Print the points of the finished sweep in the folder `out`, their counts and its files."""
    from analysis.sweeps.densities import density_columns
    from analysis.sweeps.folder import SUMMARY, Folder
    from analysis.sweeps.summary import key_headings, summary_rows

    folder = Folder(out)
    rows = list(summary_rows(folder))
    warned = sum(1 for row in rows if row["status"] == "ok" and row["message"])
    if warned:
        note = f"{warned} of the points gave warnings. Read the column message of {out / SUMMARY}."
        print(f"Warning: {note}", file=sys.stderr)
    status = outcome.status
    ok = status.done - status.failed
    if as_json:
        print_json(
            {
                "total": status.total,
                "ok": ok,
                "failed": status.failed,
                "reused": status.reused,
                "summary": str(out / SUMMARY),
                "figures": [str(out / name) for name in outcome.written if name != SUMMARY],
                "points": rows,
            }
        )
        return
    densities = density_columns(folder.species) if folder.has_densities else []
    print(points_table(rows, key_headings(folder), densities), end="\n\n")
    print(f"{status.total} points: {ok} ok, {status.failed} failed, {status.reused} reused.")
    if outcome.written:
        print(f"Wrote {', '.join(str(out / name) for name in outcome.written)}.")


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """Silence dask's log, so that a failure reaches the user as one message, not tracebacks."""
    log = logging.getLogger("distributed")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        log.setLevel(level)
