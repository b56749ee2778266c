"""`hydro compare`: one problem on several engines."""

import json
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hydro_cli.flags import Json, ProblemFile, problem_flags, settings_from
from hydro_cli.reporting import print_json, progress_bar

if TYPE_CHECKING:
    from analysis.comparison import Comparison


def _option(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar)


@problem_flags(without=["engine", "configurations"])
def command(
    changes: dict[str, Any],
    file: ProblemFile = None,
    engines: Annotated[str, _option("Any of pde, ode, ca and exact.", "LIST")] = "pde,ode,ca",
    closures: Annotated[
        str | None, _option("pair, mean-field or both. Default: the problem's.", "LIST")
    ] = None,
    reference: Annotated[
        str | None, _option("The run to measure from. Default: the most microscopic.", "RUN")
    ] = None,
    margin: Annotated[
        float, _option("Leave out this many lattice steps beside sources and sinks.", "VALUE")
    ] = 0.0,
    sites: Annotated[
        bool, typer.Option("--sites", help="Compare single sites, not profiles.")
    ] = False,
    tolerance: Annotated[
        float | None, _option("Exit 1 if a field differs by more than this.", "VALUE")
    ] = None,
    tolerance_c: Annotated[
        float | None, _option("The tolerance for C, as a fraction of its largest size.", "VALUE")
    ] = None,
    sigmas: Annotated[
        float | None, _option("Allow this many of the automaton's standard errors.", "VALUE")
    ] = None,
    fields: Annotated[str, _option("The fields that the limits apply to.", "LIST")] = "rho,C",
    plot: Annotated[Path | None, _option("Draw the overlay: .png, .pdf or .svg.", "FILE")] = None,
    as_json: Json = False,
) -> None:
    """Run several engines on one problem, and report their differences and run times."""
    from analysis.comparison.differences import make_limits
    from analysis.comparison.runs import chosen_engines, compare
    from hydro.io.files import check_writable
    from hydro.model.problem import problem_from_settings

    problem = problem_from_settings(settings_from(file, changes))
    limits = make_limits(tolerance, tolerance_c, sigmas, fields, "ca" in chosen_engines(engines))
    if plot:
        from analysis.comparison.figure import comparison_figure
        from analysis.figures.style import SUFFIXES, save_figure

        check_writable(plot, SUFFIXES)
    with progress_bar("Comparing") as progress:
        comparison = compare(
            problem,
            engines,
            closures=closures,
            reference=reference,
            margin=margin,
            sites=sites,
            progress=progress,
        )
    misses = []
    if limits:
        misses = comparison.misses(tolerance, tolerance_c=tolerance_c, sigmas=sigmas, fields=fields)
    if as_json:
        print_json(
            _report(comparison) | {"passed": not misses if limits else None, "misses": misses}
        )
    else:
        _print(comparison)
        if limits and not misses:
            print("\nEvery run is within the limits.")
    if plot:
        save_figure(comparison_figure(comparison), plot)
    for miss in misses:
        print(f"Miss: {miss}", file=sys.stderr)
    if misses:
        raise typer.Exit(1)


def _report(comparison: "Comparison") -> dict[str, Any]:
    runs = {
        name: {
            "seconds": comparison.seconds[name],
            "spacing": result.attrs["spacing"],
            "statistics": json.loads(result.attrs["statistics"]),
            "warnings": json.loads(result.attrs["warnings"]),
        }
        for name, result in comparison.results.items()
    }
    return {
        "format_version": 1,
        "reference": comparison.reference,
        "margin": comparison.margin,
        "runs": runs,
        "differences": comparison.table.to_dict("records"),
    }


def _print(comparison: "Comparison") -> None:
    runs = _report(comparison)["runs"]
    width = max(map(len, runs))
    for name, run in runs.items():
        detail = f"spacing {run['spacing']:g}" if name.startswith("pde") else ""
        if name == "ca":
            detail = "{replicas:,} replicas, {scheme}, seed {seed}".format(**run["statistics"])
        print(f"{name:<{width}}  {run['seconds']:8.3f} s  {detail}".rstrip())
    beyond = f", {comparison.margin:g} steps or more from the reservoirs" * bool(comparison.margin)
    print(f"\nLargest differences from {comparison.reference}{beyond}:")
    columns = {
        "run": ("run", ""),
        "t": ("t", "g"),
        "field": ("field", ""),
        "difference": ("difference", "+.2e"),
        "x": ("at x", ".4g"),
        "y": ("y", ".4g"),
        "relative": ("of largest", ".2%"),
        "sigmas_max": ("max/s.e.", ".1f"),
        "sigmas_rms": ("rms/s.e.", ".1f"),
    }
    table = comparison.table.dropna(axis="columns", how="all")
    for key in table:
        style = columns[key][1]
        table[key] = ["-" if style and math.isnan(v) else format(v, style) for v in table[key]]
    print(table.to_string(index=False, header=[columns[key][0] for key in table], col_space=6))
    if "ca" in runs and (scheme := runs["ca"]["statistics"]["scheme"]) != "clock":
        print(
            f"\nThe {scheme} scheme is not the master equation, which the other engines start "
            "from.\nUse --scheme clock to leave that difference out."
        )
