"""`hydro scaling`: exponents and class, measured from data and predicted from a rule."""

from __future__ import annotations

import sys
import textwrap
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hydro.errors import InputError
from hydro_cli.flags import RULE_FLAGS, Json, problem_flags, settings_from
from hydro_cli.outputs import check_outputs
from hydro_cli.reporting import print_json
from hydro_cli.table_flags import option, report_reading, table_flags

if TYPE_CHECKING:
    from analysis import Collapse, Prediction, Scaling

FORMAT_VERSION = 1
_LABELS = {
    "xi_peak": "ξ of the peak",
    "xi_tail": "ξ of the tail",
    "front_exponent": "front exponent",
    "velocity_exponent": "velocity exponent",
}


@problem_flags(only=[*RULE_FLAGS, "axis"])
@table_flags()
def command(
    changes: dict[str, Any],
    columns: dict[str, Any],
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="A result (.nc), or a table of t, x, rho and C."),
    ] = None,
    field: Annotated[str, option("NAME", "C0, C1, C2, or their mean (default).")] = "mean",
    origin: Annotated[float | None, option("X", "Where a table's source is, if not at 0.")] = None,
    t_min: Annotated[float | None, option("T", "Use the times from this one on.")] = None,
    t_max: Annotated[float | None, option("T", "Leave out later times.")] = None,
    plot: Annotated[
        Path | None, option("FILE", "Draw profiles, collapse and slopes (.png, .pdf, .svg).")
    ] = None,
    out: Annotated[Path | None, option("FILE", "Write the features at each time (.csv).")] = None,
    limits: Annotated[Path | None, option("FILE", "Write the predicted f and h (.csv).")] = None,
    as_json: Json = False,
) -> None:
    """Measure how an invasion scales, and name the class of its interaction.

    The class comes from the data alone. Beside it stands the class predicted from the result's
    rule, or from --rule. Without FILE, only the prediction is made.
    """
    from analysis import classify, collapse
    from hydro.io.files import atomic

    if file is None and (plot or out or not changes):
        raise InputError(
            "Give a result or a profile table: hydro scaling FILE. For a rule's prediction "
            "alone, give the rule, such as --rule gap --p 0.9, without --plot and --out."
        )
    check_outputs([file, changes.get("rule.file")], tables=[out, limits], figures=[plot])
    data = _read(file, columns) if file else None
    read = report_reading(data, json=as_json)
    rule, prediction = _predict(data, changes)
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
            _paragraph(f"Predicted for {rule}: {prediction.kind}", prediction.reason)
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


def _read(file: Path, columns: dict[str, Any]) -> Any:
    import hydro
    from analysis.scaling.applicability import grows
    from analysis.tables import is_result, mean_correlation, read_profiles

    if file.suffix.lower() == ".toml":
        raise InputError(
            f"{file} is a problem, not its result. Run `hydro run {file} --out result.nc` first."
        )
    if is_result(file):
        if columns:
            flag = next(iter(columns)).replace("_", "-")
            raise InputError(f"--{flag} is for tables, and {file} is a result. Leave it out.")
        return hydro.open_result(file)
    table = read_profiles(file, **columns)
    # The density is enough to say that a population grows. Anything else needs C.
    if not mean_correlation(table) and not grows(table):
        return read_profiles(file, **columns, need_correlation=True)
    return table


def _predict(data: Any, changes: dict[str, Any]) -> tuple[str | None, Prediction | None]:
    """For the rule of the flags if they name one, and otherwise the result's, changed by them."""
    from analysis import predict
    from hydro.model.result import result_settings
    from hydro.model.rule import rule_from_settings
    from hydro.storage.problem_file import override

    stored = hasattr(data, "data_vars")
    if not stored and not changes:
        return None, None
    settings = override(result_settings(data), changes) if stored else settings_from(None, changes)
    rule = rule_from_settings(settings.get("rule", {}))
    return str(rule), predict(rule, settings.get("geometry", {}).get("axis", "perpendicular"))


def _paragraph(title: str, text: str) -> None:
    print(title, textwrap.indent(textwrap.fill(text, 96), "  "), sep="\n")


def _span(times: tuple[float, ...]) -> str:
    if len(times) <= 4:
        return ", ".join(f"{t:.6g}" for t in times)
    return f"{len(times)} from {times[0]:.6g} to {times[-1]:.6g}"


def _print(scaling: Scaling, collapses: dict[str, Collapse]) -> None:
    _paragraph(f"Class: {scaling.kind}", scaling.reason)
    print()
    if scaling.front_exponent:
        for name, label in _LABELS.items():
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
    if collapses:
        print(f"\n{'Collapse':<10}{'ξ':<6}{'mismatch':<10}{'noise':<8}{'free a':<18}free ξ")
    for name, c in collapses.items():
        a, xi = f"{c.free_a:.4f} ± {c.free_a_err:.4f}", f"{c.free_xi:.3f} ± {c.free_xi_err:.3f}"
        row = f"{name:<10}{c.xi:<6g}{c.mismatch:<10.2%}{c.noise:<8.1%}{a:<18}"
        print(row.rstrip() if name == "rho" else row + xi)
    if scaling.times or scaling.left_out:
        print()
