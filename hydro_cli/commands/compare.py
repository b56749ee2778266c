"""`hydro compare`: one problem on several engines."""

import json
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hydro.model.engines import ENGINES
from hydro_cli.flags import Json, ProblemFile, problem_flags, settings_from
from hydro_cli.outputs import check_outputs, problem_inputs
from hydro_cli.reporting import print_json, progress_bar
from hydro_cli.table_flags import option
from hydro_cli.terminal import print_table

if TYPE_CHECKING:
    from analysis.comparison import Comparison


@problem_flags(without=["engine", "configurations"])
def command(
    changes: dict[str, Any],
    file: ProblemFile = None,
    engines: Annotated[str, option("LIST", f"Any of {', '.join(ENGINES)}.")] = "pde,ode,ca",
    closures: Annotated[
        str | None, option("LIST", "One or more closures. Default: the problem's.")
    ] = None,
    reference: Annotated[
        str | None, option("RUN", "The run to measure from. Default: the most microscopic.")
    ] = None,
    margin: Annotated[
        float, option("VALUE", "Leave out this many lattice steps beside sources and sinks.")
    ] = 0.0,
    sites: Annotated[
        bool, typer.Option("--sites", help="Compare single sites, not profiles.")
    ] = False,
    tolerance: Annotated[
        float | None, option("VALUE", "Exit 1 if a field differs by more than this.")
    ] = None,
    tolerance_c: Annotated[
        float | None, option("VALUE", "The tolerance for C, as a fraction of its largest size.")
    ] = None,
    sigmas: Annotated[
        float | None, option("VALUE", "Allow this many of the automaton's standard errors.")
    ] = None,
    fields: Annotated[str, option("LIST", "The fields that the limits apply to.")] = "rho,C",
    plot: Annotated[Path | None, option("FILE", "Draw the overlay: .png, .pdf or .svg.")] = None,
    as_json: Json = False,
) -> None:
    """Run several engines on one problem, and report their differences and run times."""
    from analysis.comparison.runs import checked_limits, compare
    from hydro.model.problem import problem_from_settings

    problem = problem_from_settings(settings_from(file, changes))
    if limits := (tolerance, tolerance_c, sigmas) != (None, None, None):  # refuse bad ones early
        checked_limits(problem, engines, tolerance, tolerance_c, sigmas, fields)
    check_outputs(problem_inputs(file, changes), figures=[plot])
    with progress_bar("Comparing") as progress:
        options: Any = dict(closures=closures, reference=reference, margin=margin, sites=sites)
        comparison = compare(problem, engines, **options, progress=progress)
    misses = []
    if limits:
        misses = comparison.misses(tolerance, tolerance_c=tolerance_c, sigmas=sigmas, fields=fields)
    if as_json:
        verdict = {"passed": not misses if limits else None, "misses": misses}
        print_json(_report(comparison) | verdict)
    else:
        _print(comparison)
        if limits and not misses:
            print("\nEvery run is within the limits.")
    if plot:
        from analysis.comparison.figure import comparison_figure
        from analysis.figures.style import save_figure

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
        engine = ENGINES[comparison.results[name].attrs["engine"]]
        detail = "" if engine.on_lattice else f"spacing {run['spacing']:g}"
        if engine.noisy:
            detail = "{replicas:,} replicas, {scheme}, seed {seed}".format(**run["statistics"])
        print(f"{name:<{width}}  {run['seconds']:8.3f} s  {detail}".rstrip())
    margin = comparison.margin
    beyond = f", {margin:g} steps or more from the reservoirs"
    print(
        f"\nLargest differences from {comparison.reference}{beyond if comparison.margin else ''}:"
    )
    columns = {
        "run": ("run", ""),
        "t": ("t", "g"),
        "field": ("field", ""),
        "difference": ("difference", "+.2e"),
        "x": ("at x", ".4g"),
        "y": ("y", ".4g"),
        "z": ("z", ".4g"),
        "relative": ("of largest", ".2%"),
        "sigmas_max": ("max/s.e.", ".1f"),
        "sigmas_rms": ("rms/s.e.", ".1f"),
    }
    table = comparison.table.dropna(axis="columns", how="all")
    for key in table:
        style = columns[key][1]
        table[key] = ["-" if style and math.isnan(v) else format(v, style) for v in table[key]]
    print_table([[columns[key][0] for key in table], *table.to_numpy().tolist()], keys=3)
    if "ca" in runs and (scheme := runs["ca"]["statistics"]["scheme"]) != "clock":
        print(
            f"\nThe {scheme} scheme is not the master equation, which the other engines start "
            "from.\nUse --scheme clock to leave that difference out."
        )
