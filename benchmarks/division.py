"""Counts the answers with division that are far from the automaton without a warning, and those
that are near it with one.

Run `python -m benchmarks.division [--seed N] [--count N] [--cache FOLDER] [--answers NAME ...]
[--scheme NAME]`.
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
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import analysis
import ca_reference
import hydro
from benchmarks.ordinary_problems import growth_problems
from benchmarks.result_cache import cached
from benchmarks.validity import Outcome, largest_difference, report
from ca_reference.sliced.words import in_full_words
from hydro.errors import withheld_warnings
from hydro.model.problem import Scheme

#: A larger difference in ρ must be warned of.
WRONG = 0.05
#: A difference in ρ up to this should not be.
RIGHT = 0.015
#: The share of the right answers that may have a warning all the same.
_NEEDLESS_SHARE = 0.2
#: The largest standard error in ρ that the automaton aims at, well below RIGHT.
_NOISE = 0.004
#: The answers that are judged, by name, each with the settings that give it.
ANSWERS: dict[str, dict[str, Any]] = {
    "pde": {},
    "ode": {"engine": "ode"},
    "cluster": {"engine": "ode", "closure": "cluster"},
}


class _Size(NamedTuple):
    """The replicas of the `pilot` run from which the noise is foreseen, and the `most` in all.

    The limit bounds the time of a problem, at the price of more noise.
    """

    pilot: int
    most: int


#: Both schemes are the master equation. "sliced" runs 256 correlated replicas as one word, so its
#: noise falls as 1/√replicas only from a pilot whose words are full.
_SIZES = {
    "sliced": _Size(pilot=in_full_words(1), most=in_full_words(200_000)),
    "clock": _Size(pilot=64, most=20_000),
}


def _simulate(problem: hydro.Problem, scheme: Scheme) -> xr.Dataset:
    """The master equation's means, from the replicas that bring their noise down to _NOISE."""
    problem = replace(problem, scheme=scheme)
    size = _SIZES[scheme]
    pilot = ca_reference.solve(replace(problem, replicas=size.pilot, seed=1))
    pilot_noise = hydro.profiles(pilot)["rho_err"].max()
    needed = size.pilot * (pilot_noise / _NOISE) ** 2
    replicas = int(np.clip(needed, size.pilot, size.most))
    if scheme == "sliced":
        if replicas == size.pilot:
            return pilot
        replicas = in_full_words(replicas)
    return ca_reference.solve(replace(problem, replicas=replicas, seed=2))


def outcomes(
    seed: int,
    count: int,
    answers: Iterable[str],
    cache: Path | None = None,
    scheme: Scheme = "sliced",
) -> Iterator[tuple[str, Outcome]]:
    """For each problem and each of the `answers`, its name and how far it is from the automaton.

    `cache` is a folder for the automaton's results.
    """
    for number, problem in enumerate(islice(growth_problems(seed), count)):
        simulate = partial(_simulate, problem, scheme)
        with withheld_warnings():
            simulated = cached(simulate, cache, f"{seed}_{number}_{scheme}")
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
    parser.add_argument("--scheme", choices=_SIZES, default="sliced", help="the automaton's")
    arguments = parser.parse_args()
    found = list(
        outcomes(
            arguments.seed, arguments.count, arguments.answers, arguments.cache, arguments.scheme
        )
    )
    passed = True
    for answer in arguments.answers:
        print(f"\n{answer}")
        of_answer = [outcome for name, outcome in found if name == answer]
        passed &= report(of_answer, WRONG, RIGHT, _NEEDLESS_SHARE)
    return 0 if passed else 1


if __name__ == "__main__":
    raise SystemExit(main())
