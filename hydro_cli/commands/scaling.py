"""`hydro scaling`: exponents and class, measured from data and predicted from a rule.

Cells invade empty space from a source, and the height of their bond correlation C falls as
t^(−ξ/2). The *class* is the kind of interaction that ξ shows: adhesion, contact or exclusion.
`classify` measures it from the *features* of the profiles, which are the positions and heights of
the density's front and of the extremes of C, and `collapse` tests whether the rescaled profiles
fall on one curve. `predict` derives the class from a rule's jump rates alone. It also gives the
*limiting profiles* in η = x/√t: f for the density, h for C, and g for a term in ln t / t.

The decorators add two groups of flags. Those that set a problem arrive as `changes`, a dict such as
{"rule.p": 0.9}. Those that say how to read a table arrive as `columns`, the keywords of the reader.
"""

from __future__ import annotations

import sys
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from hydro.errors import InputError, warn
from hydro_cli.flags import changed_settings, problem_flags, settings_from
from hydro_cli.json_output import print_json
from hydro_cli.outputs import check_outputs, problem_inputs, write_table
from hydro_cli.progress import progress_bar
from hydro_cli.reports.scaling import print_prediction, print_scaling
from hydro_cli.shared_flags import Json, option
from hydro_cli.table_flags import PROFILE_FLAGS, table_flags
from hydro_cli.table_reading import read_with, report_reading

if TYPE_CHECKING:
    import pandas as pd

    from analysis import Collapse, Prediction, Scaling

#: The version of the JSON report's layout.
FORMAT_VERSION = 1


class _Measured(NamedTuple):
    """What the data say."""

    scaling: Scaling
    collapses: dict[str, Collapse]


class _Predicted(NamedTuple):
    """What a rule says, with that rule's description."""

    rule: str
    prediction: Prediction


# Both groups have a --times. It is declared once, as the problem's, and handed on for a table.
@problem_flags(without=["configurations"])
@table_flags(tuple(name for name in PROFILE_FLAGS if name != "times"))
def command(
    changes: dict[str, Any],
    columns: dict[str, Any],
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]", help="A result (.nc), a table of profiles, or a problem (.toml)."
        ),
    ] = None,
    field: Annotated[str, option("NAME", "C0, C1, ... or their mean (default).")] = "mean",
    origin: Annotated[float | None, option("X", "Where a table's source is, if not at 0.")] = None,
    t_min: Annotated[float | None, option("T", "Use the times from this one on.")] = None,
    t_max: Annotated[float | None, option("T", "Leave out later times.")] = None,
    plot: Annotated[
        Path | None, option("FILE", "Draw profiles, collapse and slopes (.png, .pdf, .svg).")
    ] = None,
    out: Annotated[Path | None, option("FILE", "Write the features at each time (.csv).")] = None,
    limits: Annotated[Path | None, option("FILE", "Write the predicted f, g and h (.csv).")] = None,
    as_json: Json = False,
) -> None:
    """Measure how an invasion scales, and name the class of its interaction.

    The class comes from the data alone. Beside it stands the class predicted from the result's
    rule, or from --rule. A problem, in a file or in flags, is solved first. A rule alone gives
    only the prediction.
    """
    from analysis import classify, collapse

    # `solves` says that the data are yet to be computed, from a problem file or from flags alone.
    if file:
        solves = file.suffix.lower() == ".toml"
        if not solves and "run.times" in changes:  # they are the times of a table's sheets
            columns["times"] = changes.pop("run.times")
    else:
        solves = "run.times" in changes
    if not solves:
        _check_flags_without_problem(file, changes, needs_data=bool(plot or out))
    _check_table_flags(file, columns, solves)
    inputs = problem_inputs(file if solves else None, changes)
    check_outputs([file, *inputs], tables=[out, limits], figures=[plot])

    data = None  # a result or a table of profiles, unless only a rule is given
    if solves:
        data = _solve(file, changes)
    elif file:
        data = read_with(partial(_read_data, file), columns)
    read = report_reading(data, json=as_json)

    predicted = _predict(data, {} if solves else changes)  # a solved problem has had its changes
    limiting_profiles = _limiting_profiles(predicted) if limits else None
    measured = None
    if data is not None:
        scaling = classify(data, field=field, origin=origin, t_min=t_min, t_max=t_max)
        measured = _Measured(scaling, collapse(scaling))

    if as_json:
        print_json(read | _scaling_json(measured, predicted))
    else:
        if measured:
            print_scaling(measured.scaling, measured.collapses)
        if predicted:
            print_prediction(predicted.rule, predicted.prediction)
    if out and measured:
        write_table(measured.scaling.features, out)
    if limits:
        write_table(limiting_profiles, limits)
    if plot and measured:
        _draw(measured.scaling, predicted, plot)


def _check_flags_without_problem(
    file: Path | None, changes: dict[str, Any], needs_data: bool
) -> None:
    """Check the flags when nothing is to be solved: there is finished data, a rule, or both.

    `needs_data` says that an output was asked for which a rule alone cannot give.
    """
    if not file and (needs_data or not changes):
        raise InputError(
            "Give a result, a profile table or a problem: hydro scaling FILE, or the flags of "
            "`hydro run` with --times. For a rule's prediction alone, give the rule, such as "
            "--rule gap --p 0.9, without --plot and --out."
        )
    # A prediction depends on the rule and on the direction of the invasion, and on nothing else.
    unused = [key for key in changes if not key.startswith("rule.") and key != "geometry.axis"]
    if unused:
        raise InputError(
            f"{unused[-1]} belongs to a problem that is to be solved. Leave its flag out, or give "
            "a problem file or --times instead of finished data."
        )


def _check_table_flags(file: Path | None, columns: dict[str, Any], solves: bool) -> None:
    """Refuse flags for a table beside a problem or a result. Beside a rule alone, only warn."""
    from analysis.tables import is_result

    if not columns:
        return
    flag = next(iter(columns)).replace("_", "-")
    message = f"--{flag} is for tables, and no table is given. Leave it out."
    if solves or (file and is_result(file)):
        raise InputError(message)
    if not file:
        warn(message)


def _solve(file: Path | None, changes: dict[str, Any]) -> Any:
    from analysis import solve
    from hydro.model.problem import problem_from_settings

    problem = problem_from_settings(settings_from(file, changes))
    with progress_bar("Solving") as progress:
        return solve(problem, progress=progress)


def _read_data(file: Path, **columns: Any) -> Any:
    """The result or the table of profiles in the file."""
    import hydro
    from analysis.scaling.applicability import grows
    from analysis.tables import is_result, mean_correlation, read_profiles

    if is_result(file):
        return hydro.open_result(file)
    table = read_profiles(file, **columns)
    # The density is enough to say that a population grows, and so has no class. Any other verdict
    # needs C. A table without it is read again, so that the reader refuses it in its own words.
    if not mean_correlation(table) and not grows(table):
        return read_profiles(file, **columns, need_correlation=True)
    return table


def _predict(data: Any, changes: dict[str, Any]) -> _Predicted | None:
    """The prediction for a result's rule with the flags' `changes`, or for the flags' own rule.

    A table holds no rule, so without flags it has no prediction.
    """
    from analysis import Prediction, predict
    from analysis.scaling.evidence import UNDETERMINED
    from analysis.tables.profile_file import unusual_boundaries
    from hydro.model.result import result_lattice, result_settings
    from hydro.model.rule_section import rule_from_settings

    data_lattice: str | None
    boundaries = None
    if hasattr(data, "data_vars"):  # a result, which is an xarray.Dataset
        settings = changed_settings(result_settings(data), changes)
        data_lattice = result_lattice(data).name
        boundaries = unusual_boundaries(data)
    elif changes:
        settings = settings_from(None, changes)
        data_lattice = None if data is None else data.attrs.get("lattice")
    else:
        return None
    if data_lattice:
        settings["rule"].setdefault("lattice", data_lattice)
    rule = rule_from_settings(settings["rule"])
    if data_lattice is not None and data_lattice != rule.lattice.name:
        raise InputError(f"The data are on the {data_lattice} lattice. Leave --lattice out.")
    if boundaries:
        reason = f"The limits are those of a full source in empty space. The run has {boundaries}."
        return _Predicted(str(rule), Prediction(UNDETERMINED, reason, lattice=rule.lattice.name))
    axis = settings["geometry"].get("axis", "perpendicular")
    return _Predicted(str(rule), predict(rule, axis))


def _limiting_profiles(predicted: _Predicted | None) -> pd.DataFrame:
    """The table that --limits writes. Refuses the flag if there is none."""
    if predicted is None:
        cause = "A table holds no rule: give --rule."
    elif predicted.prediction.profiles is None:
        cause = predicted.prediction.reason
    else:
        return predicted.prediction.profiles
    raise InputError(f"There are no limiting profiles to write. {cause}")


def _scaling_json(measured: _Measured | None, predicted: _Predicted | None) -> dict[str, Any]:
    """The report as data for --json."""
    report: dict[str, Any] = {}
    if measured:
        report.update(measured.scaling.to_dict())
        report.update(measured.scaling.details())
    if predicted:
        report["predicted"] = {"rule": predicted.rule, **predicted.prediction.to_dict()}
    else:
        report["predicted"] = None
    if measured:
        report["collapse"] = {name: asdict(found) for name, found in measured.collapses.items()}
    report["format_version"] = FORMAT_VERSION
    return report


def _draw(scaling: Scaling, predicted: _Predicted | None, path: Path) -> None:
    if not scaling.invasion.snapshots:
        print(f"Warning: {path} was not drawn: no profile has a finite time.", file=sys.stderr)
        return
    from analysis.figures.style import save_figure
    from analysis.scaling.figure import scaling_figure

    prediction = predicted.prediction if predicted else None
    save_figure(scaling_figure(scaling, prediction), path)
