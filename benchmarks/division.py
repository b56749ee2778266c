"""Counts the answers with division that are far from the automaton without a warning, and those
that are near it with one.

Run `python -m benchmarks.division [--seed N] [--count N] [--cache FOLDER] [--answers NAME ...]`.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from math import nan
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import analysis
import ca_reference
import hydro
from benchmarks.ordinary_problems import growth_problems
from benchmarks.result_cache import cached
from benchmarks.validity import Outcome, largest_difference, report
from hydro.errors import withheld_warnings

#: A larger difference in ρ must be warned of.
WRONG = 0.05
#: A difference in ρ up to this should not be.
RIGHT = 0.015
#: The share of the right answers that may have a warning all the same.
_NEEDLESS_SHARE = 0.2
#: The largest standard error in ρ that the automaton aims at, well below RIGHT.
_NOISE = 0.004
#: The replicas of the short run from which the noise is foreseen.
_PILOT_REPLICAS = 64
#: This bounds the time of a problem, at the price of more noise.
_MOST_REPLICAS = 20_000
#: The answers that are judged, by name, each with the settings that give it.
ANSWERS: dict[str, dict[str, Any]] = {
    "pde": {},
    "ode": {"engine": "ode"},
    "cluster": {"engine": "ode", "closure": "cluster"},
}


def _simulate(problem: hydro.Problem) -> xr.Dataset:
    """The automaton in continuous time, with the replicas that bring its noise down to _NOISE."""
    problem = replace(problem, scheme="clock")
    pilot = ca_reference.solve(replace(problem, replicas=_PILOT_REPLICAS, seed=1))
    pilot_noise = hydro.profiles(pilot)["rho_err"].max()
    needed = _PILOT_REPLICAS * (pilot_noise / _NOISE) ** 2
    replicas = int(np.clip(needed, _PILOT_REPLICAS, _MOST_REPLICAS))
    return ca_reference.solve(replace(problem, replicas=replicas, seed=2))


def outcomes(
    seed: int, count: int, answers: Iterable[str], cache: Path | None = None
) -> Iterator[tuple[str, Outcome]]:
    """For each problem and each of the `answers`, its name and how far it is from the automaton.

    `cache` is a folder for the automaton's results.
    """
    for number, problem in enumerate(islice(growth_problems(seed), count)):
        with withheld_warnings():
            simulated = cached(partial(_simulate, problem), cache, f"{seed}_{number}_ca")
        for name in answers:
            try:
                with withheld_warnings():
                    result = analysis.solve(replace(problem, **ANSWERS[name]))
            except (hydro.SolverError, hydro.InputError) as error:
                yield name, Outcome(number, problem, nan, [str(error)])
                continue
            difference = largest_difference(result, simulated, sites=False)
            yield name, Outcome(number, problem, difference, json.loads(result.attrs["warnings"]))


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.division", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--answers", nargs="+", choices=ANSWERS, default=list(ANSWERS))
    parser.add_argument("--cache", type=Path, help="a folder that keeps the automaton's results")
    arguments = parser.parse_args()
    found = list(outcomes(arguments.seed, arguments.count, arguments.answers, arguments.cache))
    passed = True
    for answer in arguments.answers:
        print(f"\n{answer}")
        of_answer = [outcome for name, outcome in found if name == answer]
        passed &= report(of_answer, WRONG, RIGHT, _NEEDLESS_SHARE)
    return 0 if passed else 1


if __name__ == "__main__":
    raise SystemExit(main())
