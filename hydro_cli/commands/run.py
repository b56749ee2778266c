"""`hydro run`: solving one problem.

A problem is a rule for the cells' jumps, a geometry and the settings of a run. Its *result* is an
xarray dataset of the density ρ and the bond correlations C at the output times, and its *profiles*
are those fields averaged at each x or radius, as a table. A solver that fails or is interrupted
attaches the output times that it had finished to its exception, as `partial`. A *mask* is a
geometry that the user has drawn, in a text file or a picture.

The decorator adds the flags that set a problem, and passes those given as `changes`, a dict such as
{"rule.p": 0.9} that overrides the problem file.
"""

from __future__ import annotations

import json
import sys
from io import StringIO
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hydro.errors import InputError, Interrupted, SolverError, is_ctrl_c
from hydro_cli.flags import ProblemFile, problem_flags, settings_from
from hydro_cli.json_output import print_json
from hydro_cli.outputs import check_outputs, problem_inputs
from hydro_cli.progress import progress_bar
from hydro_cli.shared_flags import Json
from hydro_cli.terminal import print_data

if TYPE_CHECKING:
    import xarray as xr

    from hydro import Problem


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
    from analysis.engines import solve
    from hydro.io.files import check_writable
    from hydro.model.problem import problem_from_settings
    from hydro.storage.result_file import SUFFIXES

    problem = problem_from_settings(settings_from(file, changes))
    if out:
        check_writable(out, SUFFIXES)
    if plot:
        from analysis.figures.results import check_plot

        check_plot(plot, len(problem.output_times))
    check_outputs(problem_inputs(file, changes), others=[plot], result=out)
    sites = _report_mask(problem)
    try:
        with progress_bar("Solving") as progress:
            result = solve(problem, progress=progress)
    except (SolverError, Interrupted) as stop:
        if stop.partial is not None:
            stop.add_note(_keep_partial(stop.partial, out, plot))
        raise
    # The files are written before the check, so that they are kept if it is stopped. The answer is
    # printed after it, since the JSON includes what the check found.
    _write_outputs(result, out, plot)
    try:
        if check:
            _check(result, problem, out)
    except BaseException as error:
        if is_ctrl_c(error):  # which loses nothing but the check
            _print_answer(result, out, plot, sites, as_json)
            printed = "" if out or plot else " The result is printed above."
            error.add_note(f"The problem was solved, but the check was not finished.{printed}")
        raise
    _print_answer(result, out, plot, sites, as_json)


def _write_outputs(result: xr.Dataset, out: Path | None, plot: Path | None) -> None:
    import hydro

    try:
        if out:
            hydro.save(result, out)
        if plot:
            from analysis.figures.results import plot_result

            plot_result(result, plot)
    except InputError as error:
        # The path was writable before the work. So the exit status is that of a failure, and not
        # that of refused input.
        raise SolverError(str(error)) from None


def _print_answer(
    result: xr.Dataset,
    out: Path | None,
    plot: Path | None,
    sites: dict[str, int] | None,
    as_json: bool,
) -> None:
    """Print the JSON if it is wanted, or else the files that were written, or else the profiles."""
    written = [str(path) for path in (out, plot) if path]
    if as_json:
        print_json(_result_json(result, out, sites))
    elif written:
        print(f"Wrote {' and '.join(written)}.")
    else:
        _print_profiles(result)


def _result_json(
    result: xr.Dataset, out: Path | None, sites: dict[str, int] | None
) -> dict[str, Any]:
    """The answer for --json. It holds the profiles unless they are in the file `out`."""
    import hydro
    from hydro.model.result import result_species

    answer = {key: result.attrs[key] for key in ("engine", "status", "spacing")}
    for key in ("statistics", "warnings", "check"):  # a result holds these as JSON text
        if key in result.attrs:
            answer[key] = json.loads(result.attrs[key])
    if sites:
        answer["sites"] = sites
    answer["species"] = result_species(result)
    answer["times"] = result["t"].values
    if out:
        answer["out"] = str(out)
    else:
        answer["out"] = None
        answer["profiles"] = hydro.profiles(result).to_dict("list")
    return answer


def _print_profiles(result: xr.Dataset) -> None:
    from hydro.model.profiles import write_profiles

    table = StringIO()
    write_profiles(result, table)
    print_data(table.getvalue())


def _check(result: xr.Dataset, problem: Problem, out: Path | None) -> None:
    """Estimate the result's error and print that. The result then holds it, and is saved again."""
    import hydro
    from analysis.checking import check

    with progress_bar("Checking") as progress:
        estimate = check(result, start=problem.start, progress=progress)
    print(estimate, file=sys.stderr)
    if out:
        hydro.save(result, out)


def _report_mask(problem: Problem) -> dict[str, int] | None:
    """Say how many sites of each kind a mask has, so that a misread picture shows at once.

    Returns those numbers, or None for any other geometry.
    """
    from hydro import Mask
    from hydro.io.mask_file import count_sites

    if not isinstance(problem.geometry, Mask):
        return None
    sites = count_sites(problem.geometry.layout)
    counts = [f"{count:,} {kind}" for kind, count in sites.items()]
    print(f"The mask has {', '.join(counts[:-1])} and {counts[-1]} sites.", file=sys.stderr)
    return sites


def _keep_partial(partial: xr.Dataset, out: Path | None, plot: Path | None) -> str:
    """Keep the output times that a stopped run had finished, and return a sentence that says where.

    They are saved under a new name beside the output that was asked for, or else printed.
    """
    import hydro

    subject = f"The partial result, up to t = {float(partial['t'][-1]):g},"
    if out:
        path = _unused_partial_name(out)
    elif plot:
        path = _unused_partial_name(plot.with_suffix(".nc"))
    else:
        _print_profiles(partial)
        return f"{subject} is printed above."
    hydro.save(partial, path)
    return f"{subject} is in {path}."


def _unused_partial_name(out: Path) -> Path:
    """For a.nc, the first of a.partial.nc, a.partial-2.nc and so on that does not exist."""
    path = out.with_name(f"{out.stem}.partial{out.suffix}")
    number = 1
    while path.exists():
        number += 1
        path = out.with_name(f"{out.stem}.partial-{number}{out.suffix}")
    return path
