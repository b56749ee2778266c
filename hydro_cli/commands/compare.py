"""`hydro compare`: one problem on several engines.

The engines are the PDEs (pde), the equations for each site of the lattice (ode), the stochastic
automaton (ca) and the exact master equation. The first two need a *closure*, which says what
correlations they keep. A *run* is one engine with one closure, and its density ρ and bond
correlations C are measured against those of a reference run. The *limits* are the largest
differences that the user allows.

The decorator adds the flags that set a problem, and passes those given as `changes`, a dict such as
{"rule.p": 0.9} that overrides the problem file.
"""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from hydro.model.engines import ENGINES
from hydro_cli.flags import ProblemFile, problem_flags, settings_from
from hydro_cli.json_output import print_json
from hydro_cli.outputs import check_outputs, problem_inputs
from hydro_cli.progress import progress_bar
from hydro_cli.reports.comparison import comparison_json, print_comparison
from hydro_cli.shared_flags import Json, option


@problem_flags(without=["engine", "configurations"])
def command(
    changes: dict[str, Any],
    file: ProblemFile = None,
    engines: Annotated[
        str | None,
        option(
            "LIST",
            f"Any of {', '.join(ENGINES)}. Default: pde,ode,ca, or ca,exact where the first two "
            "do not take the problem.",
        ),
    ] = None,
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
    fields: Annotated[
        str, option("LIST", "The fields that the limits apply to, such as rho, C0 or rho_red.")
    ] = "rho,C",
    plot: Annotated[Path | None, option("FILE", "Draw the overlay: .png, .pdf or .svg.")] = None,
    as_json: Json = False,
) -> None:
    """Run several engines on one problem, and report their differences and run times."""
    from analysis.comparison.runs import checked_limits, compare
    from hydro.model.problem import problem_from_settings

    problem = problem_from_settings(settings_from(file, changes))
    has_limits = any(limit is not None for limit in (tolerance, tolerance_c, sigmas))
    if has_limits:  # bad ones are refused before the runs
        checked_limits(problem, engines, tolerance, tolerance_c, sigmas, fields)
    check_outputs(problem_inputs(file, changes), figures=[plot])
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
    misses = []  # a sentence for each difference that is past the limits
    passed = None  # without limits there is no verdict
    if has_limits:
        misses = comparison.misses(tolerance, tolerance_c=tolerance_c, sigmas=sigmas, fields=fields)
        passed = not misses
    if as_json:
        print_json(comparison_json(comparison) | {"passed": passed, "misses": misses})
    else:
        print_comparison(comparison)
        if passed:
            print("\nEvery run is within the limits.")
    if plot:
        from analysis.comparison.figure import comparison_figure
        from analysis.figures.style import save_figure

        save_figure(comparison_figure(comparison), plot)
    for miss in misses:
        print(f"Miss: {miss}", file=sys.stderr)
    if misses:
        raise typer.Exit(1)
