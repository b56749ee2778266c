"""Counts the PDE answers that are wrong without a warning, and those that are right with one.

Run `python -m benchmarks.validity [--seed N] [--count N] [--lattice NAME] [--cache FOLDER]`.
"""

from __future__ import annotations

import argparse
import json
import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import xarray as xr

import hydro
import ode_lattice
from analysis.comparison import Comparison
from benchmarks.ordinary_problems import problems

#: Differences in ρ that must be warned of, and that should not be; and the steps left out.
WRONG, RIGHT, MARGIN = 0.02, 0.005, 3.0


class Outcome(NamedTuple):
    """The largest difference in ρ at any site and time is NaN if an engine gave an error."""

    number: int
    problem: hydro.Problem
    difference: float
    warnings: list[str]


def _on_lattice(problem: hydro.Problem, file: Path | None) -> xr.Dataset:
    if file and file.exists():
        return hydro.open_result(file)
    result = ode_lattice.solve(problem)
    if file:
        hydro.save(result, file)
    return result


def outcomes(
    seed: int, count: int, lattice: str = "triangular", cache: Path | None = None
) -> Iterator[Outcome]:
    """Solve each problem with both engines. `cache` is a folder for the lattice's results."""
    for number, problem in enumerate(islice(problems(seed, lattice), count)):
        file = cache / f"{lattice}_{seed}_{number}.nc" if cache else None
        try:
            with warnings.catch_warnings(action="ignore", category=hydro.HydroWarning):
                results = {"pde": hydro.solve(problem), "ode": _on_lattice(problem, file)}
        except (hydro.SolverError, hydro.InputError) as error:
            yield Outcome(number, problem, float("nan"), [str(error)])
            continue
        table = Comparison(results, margin=MARGIN, sites=True).table
        difference = table.loc[table["field"] == "rho", "difference"].abs().max()
        yield Outcome(number, problem, difference, json.loads(results["pde"].attrs["warnings"]))


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.validity", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--lattice", default="triangular")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the lattice's results")
    found = list(outcomes(**vars(parser.parse_args())))
    wrong = [one for one in found if one.difference > WRONG]
    right = [one for one in found if one.difference <= RIGHT]
    failed = [one for one in found if not one.difference >= 0]
    silent = [one for one in wrong if not one.warnings]
    needless = [one for one in right if one.warnings]
    for number, problem, difference, said in silent + needless + failed:
        print(f"{number}: {problem.rule}, {problem.geometry}, off by {difference:.2g}. {said}")
    print(f"More than {WRONG} off: {len(wrong)}, of which {len(silent)} had no warning.")
    print(f"Within {RIGHT}: {len(right)}, of which {len(needless)} had a warning.")
    print(f"Ended in an error: {len(failed)}.")
    quiet = [one.difference for one in found if not one.warnings]
    print(f"The largest difference without a warning: {max(quiet, default=0):.2g}.")
    return int(bool(silent) or len(needless) > len(right) / 10)


if __name__ == "__main__":
    raise SystemExit(main())
