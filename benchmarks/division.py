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
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import analysis
import ca_reference
import hydro
from benchmarks.ordinary_problems import growth_problems
from benchmarks.validity import Outcome, cached, largest_difference, report
from hydro.errors import withheld_warnings

#: Differences in ρ that must be warned of, and that should not be.
WRONG, RIGHT = 0.05, 0.015
#: The automaton's largest standard error in ρ, and the replicas from which that is foreseen.
_NOISE = 0.004
_PILOT = 64
_MOST_REPLICAS = 20_000
ANSWERS: dict[str, dict[str, Any]] = {
    "pde": {},
    "ode": {"engine": "ode"},
    "cluster": {"engine": "ode", "closure": "cluster"},
}


def _simulate(problem: hydro.Problem) -> xr.Dataset:
    problem = replace(problem, scheme="clock")
    pilot = ca_reference.solve(replace(problem, replicas=_PILOT, seed=1))
    noise = hydro.profiles(pilot)["rho_err"].max()
    replicas = np.clip(_PILOT * (noise / _NOISE) ** 2, _PILOT, _MOST_REPLICAS)
    return ca_reference.solve(replace(problem, replicas=int(replicas), seed=2))


def outcomes(
    seed: int, count: int, answers: Iterable[str], cache: Path | None = None
) -> Iterator[tuple[str, Outcome]]:
    """Hold each of the `answers` against the automaton, whose results `cache` may keep."""
    for number, problem in enumerate(islice(growth_problems(seed), count)):
        file = cache / f"{seed}_{number}_ca.nc" if cache else None
        with withheld_warnings():
            cells = cached(partial(_simulate, problem), file)
        for name in answers:
            try:
                with withheld_warnings():
                    result = analysis.solve(replace(problem, **ANSWERS[name]))
            except (hydro.SolverError, hydro.InputError) as error:
                yield name, Outcome(number, problem, float("nan"), [str(error)])
                continue
            difference = largest_difference(result, cells, sites=False)
            yield name, Outcome(number, problem, difference, json.loads(result.attrs["warnings"]))


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.division", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--answers", nargs="+", choices=ANSWERS, default=list(ANSWERS))
    parser.add_argument("--cache", type=Path, help="a folder that keeps the automaton's results")
    arguments = parser.parse_args()
    found = list(outcomes(**vars(arguments)))
    passed = []
    for answer in arguments.answers:
        print(f"\n{answer}")
        own = [outcome for name, outcome in found if name == answer]
        passed.append(report(own, WRONG, RIGHT, needless_share=0.2))
    return int(not all(passed))


if __name__ == "__main__":
    raise SystemExit(main())
