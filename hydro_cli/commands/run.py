"""hydro run"""

import json
import sys
from io import StringIO
from itertools import count
from pathlib import Path
from typing import Annotated, Any

import typer

from hydro.errors import InputError, Interrupted, SolverError, is_ctrl_c
from hydro_cli.flags import Json, ProblemFile, problem_flags, settings_from
from hydro_cli.outputs import check_outputs, problem_inputs
from hydro_cli.reporting import print_json, progress_bar
from hydro_cli.terminal import print_data


@problem_flags()
def command(
    changes: dict[str, Any],
    file: ProblemFile = None,
    out: Annotated[
        Path | None, typer.Option(help="The whole result (.nc) or its profiles (.csv).")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="A figure (.png, .pdf, .svg) or an animation (.gif).")
    ] = None,
    as_json: Json = False,
    check: Annotated[
        bool,
        typer.Option(
            "--check",
            help="Estimate the error: solve again on a finer grid, on the lattice and so on.",
        ),
    ] = False,
) -> None:
    """Solve a problem. Flags override the file, and simple runs need no file.

    Without --out, --plot or --json, the profile table goes to standard output.
    """
    import hydro
    from analysis.engines import solve
    from hydro.io.files import check_writable
    from hydro.model.problem import problem_from_settings
    from hydro.storage.result_file import SUFFIXES

    problem = problem_from_settings(settings_from(file, changes))
    if out:
        check_writable(out, SUFFIXES)
    if plot:
        from analysis.figures.results import check_plot, plot_result

        check_plot(plot, len(problem.output_times))
    check_outputs(problem_inputs(file, changes), others=[plot], result=out)
    sites = _report_mask(problem)
    try:
        with progress_bar("Solving") as progress:
            result = solve(problem, progress=progress)
    except (SolverError, Interrupted) as stop:
        if stop.partial is not None:
            stop.add_note(_keep(stop.partial, out or (plot.with_suffix(".nc") if plot else None)))
        raise
    try:
        if out:
            hydro.save(result, out)
        if plot:
            plot_result(result, plot)
    except InputError as error:  # it was writable before the work, so this is no refusal
        raise SolverError(str(error)) from None
    try:
        if check:
            _check(result, problem, out)
    except BaseException as error:
        if is_ctrl_c(error):  # which loses nothing but the check
            _answer(result, out, plot, sites, as_json)
            printed = "" if out or plot else " The result is printed above."
            error.add_note(f"The problem was solved, but the check was not finished.{printed}")
        raise
    _answer(result, out, plot, sites, as_json)


def _answer(
    result: Any, out: Path | None, plot: Path | None, sites: dict[str, int] | None, as_json: bool
) -> None:
    import hydro

    if as_json:
        summary = {key: result.attrs[key] for key in ("engine", "status", "spacing")}
        stored = [key for key in ("statistics", "warnings", "check") if key in result.attrs]
        summary |= {key: json.loads(result.attrs[key]) for key in stored}
        summary |= {"sites": sites} if sites else {}
        table = {} if out else {"profiles": hydro.profiles(result).to_dict("list")}
        print_json(summary | {"times": result["t"].values, "out": out and str(out)} | table)
    elif out or plot:
        print(f"Wrote {' and '.join(str(path) for path in (out, plot) if path)}.")
    else:
        _print_profiles(result)


def _print_profiles(result: Any) -> None:
    from hydro.model.profiles import write_profiles

    write_profiles(result, table := StringIO())
    print_data(table.getvalue())


def _check(result: Any, problem: Any, out: Path | None) -> None:
    """Print the check, and save the result again with it."""
    import hydro
    from analysis.checking import check

    with progress_bar("Checking") as progress:
        found = check(result, start=problem.start, progress=progress)
    print(found, file=sys.stderr)
    if out:
        hydro.save(result, out)


def _report_mask(problem: Any) -> dict[str, int] | None:
    """Say how many sites of each kind a mask has, so that a misread picture shows at once."""
    from hydro import Mask
    from hydro.io.mask_file import count_sites

    if not isinstance(problem.geometry, Mask):
        return None
    sites = count_sites(problem.geometry.layout)
    *first, last = (f"{count:,} {kind}" for kind, count in sites.items())
    print(f"The mask has {', '.join(first)} and {last} sites.", file=sys.stderr)
    return sites


def _keep(partial: Any, out: Path | None) -> str:
    """Save what was finished under a new name, leaving every existing file alone. Says where."""
    import hydro

    times = f"The partial result, up to t = {float(partial['t'][-1]):g},"
    if out is None:
        _print_profiles(partial)
        return f"{times} is printed above."
    names = (f"{out.stem}.partial{f'-{n}' * (n > 1)}{out.suffix}" for n in count(1))
    path = next(path for path in map(out.with_name, names) if not path.exists())
    hydro.save(partial, path)
    return f"{times} is in {path}."
