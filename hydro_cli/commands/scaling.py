"""`hydro scaling`: exponents and class, measured from data and predicted from a rule."""

from __future__ import annotations

import sys
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hydro.errors import InputError, warn
from hydro_cli.flags import Json, problem_flags, settings_from
from hydro_cli.outputs import check_outputs, problem_inputs
from hydro_cli.reporting import print_json, progress_bar
from hydro_cli.table_flags import PROFILE_FLAGS, option, read_with, report_reading, table_flags
from hydro_cli.terminal import fitted, print_table, prose_width

if TYPE_CHECKING:
    from analysis import Collapse, Prediction, Scaling

FORMAT_VERSION = 1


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
    from analysis import classify, collapse, solve
    from analysis.tables import is_result
    from hydro.io.files import atomic
    from hydro.model.problem import problem_from_settings

    solves = file.suffix.lower() == ".toml" if file else "run.times" in changes
    if file and not solves and "run.times" in changes:  # they are those of a table's sheets
        columns["times"] = changes.pop("run.times")
    if not file and not solves and (plot or out or not changes):
        raise InputError(
            "Give a result, a profile table or a problem: hydro scaling FILE, or the flags of "
            "`hydro run` with --times. For a rule's prediction alone, give the rule, such as "
            "--rule gap --p 0.9, without --plot and --out."
        )
    unused = [key for key in changes if not key.startswith("rule.") and key != "geometry.axis"]
    if unused and not solves:
        raise InputError(
            f"{unused[-1]} belongs to a problem that is to be solved. Leave its flag out, or give "
            "a problem file or --times instead of finished data."
        )
    if columns and (solves or not file or is_result(file)):
        flag = next(iter(columns)).replace("_", "-")
        needless = f"--{flag} is for tables, and no table is given. Leave it out."
        if file or solves:
            raise InputError(needless)
        warn(needless)
    inputs = problem_inputs(file if solves else None, changes)
    check_outputs([file, *inputs], tables=[out, limits], figures=[plot])
    if solves:
        problem = problem_from_settings(settings_from(file, changes))
        with progress_bar("Solving") as progress:
            data: Any = solve(problem, progress=progress)
    else:
        data = read_with(partial(_read, file), columns) if file else None
    read = report_reading(data, json=as_json)
    rule, prediction = _predict(data, {} if solves else changes)
    if limits and (prediction is None or prediction.profiles is None):
        cause = prediction.reason if prediction else "A table holds no rule: give --rule."
        raise InputError(f"There are no limiting profiles to write. {cause}")
    report: dict[str, Any] = {"predicted": prediction and {"rule": rule, **prediction.to_dict()}}
    if data is not None:
        scaling = classify(data, field=field, origin=origin, t_min=t_min, t_max=t_max)
        collapses = collapse(scaling)
        report = scaling.to_dict() | scaling.details() | report
        report["collapse"] = {name: asdict(found) for name, found in collapses.items()}
    if as_json:
        print_json(read | report | {"format_version": FORMAT_VERSION})
    else:
        if data is not None:
            _print(scaling, collapses)
        if prediction:
            text = f"{prediction.reason} {prediction.logarithm}"
            _paragraph(f"Predicted for {rule}: {prediction.kind}", text)
    tables = [(out, out and scaling.features), (limits, prediction and prediction.profiles)]
    for path, table in tables:
        if path:
            with atomic(path) as draft:
                table.to_csv(draft, index=False)  # type: ignore[union-attr]
    if plot and not scaling.invasion.snapshots:
        print(f"Warning: {plot} was not drawn: no profile has a finite time.", file=sys.stderr)
    elif plot:
        from analysis.figures.style import save_figure
        from analysis.scaling.figure import scaling_figure

        save_figure(scaling_figure(scaling, prediction), plot)


def _read(file: Path, **columns: Any) -> Any:
    import hydro
    from analysis.scaling.applicability import grows
    from analysis.tables import is_result, mean_correlation, read_profiles

    if is_result(file):
        return hydro.open_result(file)
    table = read_profiles(file, **columns)
    # The density is enough to say that a population grows. Anything else needs C.
    if not mean_correlation(table) and not grows(table):
        return read_profiles(file, **columns, need_correlation=True)
    return table


def _predict(data: Any, changes: dict[str, Any]) -> tuple[str | None, Prediction | None]:
    """For the rule of the flags if they name one, and otherwise the result's, changed by them."""
    from analysis import predict
    from hydro.model.result import result_lattice, result_settings
    from hydro.model.rule import rule_from_settings
    from hydro.storage.problem_file import override

    stored = hasattr(data, "data_vars")
    if not stored and not changes:
        return None, None
    settings = override(result_settings(data), changes) if stored else settings_from(None, changes)
    lattice = result_lattice(data).name if stored else getattr(data, "attrs", {}).get("lattice")
    rule = rule_from_settings(({"lattice": lattice} if lattice else {}) | settings["rule"])
    if lattice not in (None, rule.lattice.name):
        raise InputError(f"The data are on the {lattice} lattice. Leave --lattice out.")
    return str(rule), predict(rule, settings.get("geometry", {}).get("axis", "perpendicular"))


def _paragraph(title: str, text: str) -> None:
    print(title, fitted(f"  {text}", prose_width(), sys.stdout.encoding), sep="\n")


def _span(times: tuple[float, ...]) -> str:
    if len(times) <= 4:
        return ", ".join(f"{t:.6g}" for t in times)
    return f"{len(times)} from {times[0]:.6g} to {times[-1]:.6g}"


def _print(scaling: Scaling, collapses: dict[str, Collapse]) -> None:
    from analysis.scaling.classification import EXPONENTS

    _paragraph(f"Class: {scaling.kind}", scaling.reason)
    print()
    if scaling.front_exponent:
        for name, label in EXPONENTS.items():
            raw = scaling.raw.get(name.removeprefix("xi_")) if scaling.correction else None
            before = f"(uncorrected: {raw})" if raw and raw != getattr(scaling, name) else ""
            print(f"{label:<19}{getattr(scaling, name) or 'absent'!s:<18}{before}".rstrip())
        print()
    if scaling.times:
        print(f"Times used: {_span(scaling.times)}")
    for cause, times in scaling.left_out.items():
        print(f"Left out, {cause}: {_span(times)}")
    if scaling.invasion.origin:
        print(f"Distances are from a source at {scaling.invasion.origin:.4g} (--origin).")
    if (noise := scaling.invasion.noise) in ("scatter", "rounding"):
        print(f"The table has no error bars, so its noise was estimated from its {noise}.")
    if scaling.correction:
        _paragraph("Correction to scaling:", f"{scaling.correction}.")
    rows = [["Collapse", "ξ", "mismatch", "noise", "free a", "free ξ"]]
    for name, c in collapses.items():
        a = f"{c.free_a:.4f} ± {c.free_a_err:.4f}"
        xi = f"{c.free_xi:.3f} ± {c.free_xi_err:.3f}"
        xi = "" if name == "rho" else xi
        rows.append([name, f"{c.xi:g}", f"{c.mismatch:.2%}", f"{c.noise:.1%}", a, xi])
    if collapses:
        print()
        print_table(rows, keys=1)
    if scaling.times or scaling.left_out:
        print()
