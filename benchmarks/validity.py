"""Counts the PDE answers that are wrong without a warning, and those that are right with one.

Run `python -m benchmarks.validity [--seed N] [--count N] [--lattice NAME] [--cache FOLDER]`.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

import hydro
import ode_lattice
from analysis.comparison.alignment import align
from benchmarks.ordinary_problems import problems
from hydro.errors import withheld_warnings
from hydro.model.result import result_geometry, result_lattice
from hydro.pde.validity import MARGIN, near_closed_end

#: Differences in ρ that must be warned of, and that should not be.
WRONG, RIGHT = 0.02, 0.005


class Outcome(NamedTuple):
    """The largest difference in ρ at any site and time is NaN if an engine gave an error."""

    number: int
    problem: hydro.Problem
    difference: float
    warnings: list[str]


def cached(solve: Callable[[], xr.Dataset], file: Path | None) -> xr.Dataset:
    if file and file.exists():
        return hydro.open_result(file)
    result = solve()
    if file:
        hydro.save(result, file)
    return result


def largest_difference(result: xr.Dataset, reference: xr.Dataset, sites: bool) -> float:
    """In ρ. The PDEs are not judged in the margin of a reservoir or of a closed end."""
    continuum = result.attrs["engine"] == "pde"
    aligned = align(result, reference, MARGIN if continuum else 0, sites)
    geometry = result_geometry(result)
    left_out = continuum & near_closed_end(geometry, result_lattice(result), aligned.place["x"])
    return float(np.abs(aligned.difference[:, 0, ~left_out]).max())


def outcomes(
    seed: int, count: int, lattice: str = "triangular", cache: Path | None = None
) -> Iterator[Outcome]:
    """Solve each problem with both engines. `cache` is a folder for the lattice's results."""
    for number, problem in enumerate(islice(problems(seed, lattice), count)):
        file = cache / f"{lattice}_{seed}_{number}.nc" if cache else None
        try:
            with withheld_warnings():
                result = hydro.solve(problem)
                on_lattice = cached(partial(ode_lattice.solve, problem), file)
        except (hydro.SolverError, hydro.InputError) as error:
            yield Outcome(number, problem, float("nan"), [str(error)])
            continue
        # A warning about the closure holds for both engines, and says nothing of their difference.
        said = [text for text in json.loads(result.attrs["warnings"]) if "automaton" not in text]
        yield Outcome(number, problem, largest_difference(result, on_lattice, sites=True), said)


def report(found: list[Outcome], wrong: float, right: float, needless_share: float) -> bool:
    """Print the counts. True if no wrong answer is silent, and few right ones are warned of."""
    far = [one for one in found if one.difference > wrong]
    near = [one for one in found if one.difference <= right]
    failed = [one for one in found if not one.difference >= 0]
    silent = [one for one in far if not one.warnings]
    needless = [one for one in near if one.warnings]
    for number, problem, difference, said in silent + needless + failed:
        print(f"{number}: {problem.rule}, {problem.geometry}, off by {difference:.2g}. {said}")
    print(f"More than {wrong} off: {len(far)}, of which {len(silent)} had no warning.")
    print(f"Within {right}: {len(near)}, of which {len(needless)} had a warning.")
    print(f"Ended in an error: {len(failed)}.")
    quiet = [one.difference for one in found if not one.warnings]
    print(f"The largest difference without a warning: {max(quiet, default=0):.2g}.")
    return not silent and len(needless) <= needless_share * len(near)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.validity", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--lattice", default="triangular")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the lattice's results")
    found = list(outcomes(**vars(parser.parse_args())))
    return int(not report(found, WRONG, RIGHT, needless_share=0.1))


if __name__ == "__main__":
    raise SystemExit(main())
