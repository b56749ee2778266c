"""Counts the PDE answers that are wrong without a warning, and those that are right with one.

Run `python -m benchmarks.validity [--seed N] [--count N] [--lattice NAME] [--cache FOLDER]`.

The judge is the lattice equations, which have the same closure as the PDEs. What is measured is
thus the error of the continuum limit and of its grid.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterator
from functools import partial
from itertools import islice
from math import isnan, nan
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

import hydro
import ode_lattice
from analysis.comparison.alignment import align
from benchmarks.ordinary_problems import problems
from benchmarks.result_cache import cached
from hydro.errors import withheld_warnings
from hydro.model.result import result_geometry, result_lattice
from hydro.pde.validity import MARGIN, near_closed_end

#: A larger difference in ρ must be warned of.
WRONG = 0.02
#: A difference in ρ up to this should not be.
RIGHT = 0.005
#: The share of the right answers that may have a warning all the same.
_NEEDLESS_SHARE = 0.1


class Outcome(NamedTuple):
    """How far the answer to one problem was from its reference, and what it warned of."""

    #: The problem's place in the stream of its seed.
    number: int
    problem: hydro.Problem
    #: The largest difference in ρ at any place and time. It is NaN if an engine gave an error.
    difference: float
    #: The warnings, or else the message of that error.
    warnings: list[str]


def largest_difference(result: xr.Dataset, reference: xr.Dataset, sites: bool) -> float:
    """The largest difference in ρ at any time, between single `sites` or else between profiles.

    The PDEs are not judged in the margin of a reservoir or of a closed end.
    """
    is_pde = result.attrs["engine"] == "pde"
    aligned = align(result, reference, ["rho"], MARGIN if is_pde else 0, sites)
    difference = aligned.difference[:, 0]  # that of ρ, as [time, place]
    if is_pde:
        x = aligned.place["x"]
        left_out = near_closed_end(result_geometry(result), result_lattice(result), x)
        difference = difference[:, ~left_out]
    return float(np.abs(difference).max())


def outcomes(
    seed: int, count: int, lattice: str = "triangular", cache: Path | None = None
) -> Iterator[Outcome]:
    """Solve each problem with both engines. `cache` is a folder for the lattice's results."""
    for number, problem in enumerate(islice(problems(seed, lattice), count)):
        solve_on_lattice = partial(ode_lattice.solve, problem)
        try:
            with withheld_warnings():
                result = hydro.solve(problem)
                on_lattice = cached(solve_on_lattice, cache, f"{lattice}_{seed}_{number}")
        except (hydro.SolverError, hydro.InputError) as error:
            yield Outcome(number, problem, nan, [str(error)])
            continue
        # A warning that names the automaton is about the closure. It holds for both engines, and
        # says nothing of their difference.
        messages = json.loads(result.attrs["warnings"])
        relevant = [message for message in messages if "automaton" not in message]
        yield Outcome(number, problem, largest_difference(result, on_lattice, sites=True), relevant)


def report(found: list[Outcome], wrong: float, right: float, needless_share: float) -> bool:
    """Print the counts, and each outcome that was misjudged or ended in an error.

    Returns whether every difference above `wrong` had a warning, and at most `needless_share` of
    those up to `right` had one.
    """
    far = [one for one in found if one.difference > wrong]
    near = [one for one in found if one.difference <= right]
    failed = [one for one in found if isnan(one.difference)]
    silent = [one for one in far if not one.warnings]
    needless = [one for one in near if one.warnings]
    for number, problem, difference, messages in silent + needless + failed:
        print(f"{number}: {problem.rule}, {problem.geometry}, off by {difference:.2g}. {messages}")
    print(f"More than {wrong} off: {len(far)}, of which {len(silent)} had no warning.")
    print(f"Within {right}: {len(near)}, of which {len(needless)} had a warning.")
    print(f"Ended in an error: {len(failed)}.")
    unwarned = [one.difference for one in found if not one.warnings]
    print(f"The largest difference without a warning: {max(unwarned, default=0):.2g}.")
    return not silent and len(needless) <= needless_share * len(near)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.validity", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--lattice", default="triangular")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the lattice's results")
    arguments = parser.parse_args()
    found = list(outcomes(arguments.seed, arguments.count, arguments.lattice, arguments.cache))
    return 0 if report(found, WRONG, RIGHT, _NEEDLESS_SHARE) else 1


if __name__ == "__main__":
    raise SystemExit(main())
