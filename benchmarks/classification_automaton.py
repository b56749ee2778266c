"""How often the automaton's data get their class: ten seeds of each of the paper's three rules.

Run `python -m benchmarks.classification_automaton [--replicas N] [--scheme NAME] [--cache DIR]`.
It exits with 1 unless each rule gets its class in nine seeds of ten, and none gets a wrong one.
"""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from functools import partial
from pathlib import Path
from typing import get_args

import numpy as np
import xarray as xr

import ca_reference
import hydro
from analysis import Scaling, classify
from benchmarks.markdown import print_header, print_row
from benchmarks.result_cache import cached
from hydro.model.problem import Scheme

#: Each class, and the rule that should be found to have it.
CASES = {
    "exclusion": hydro.gap(0.9),
    "contact": hydro.gap(1),
    "adhesion": hydro.adhesion(0.2),
}
CYLINDER = hydro.Cylinder(110, circumference=64)
TIMES = np.geomspace(25, 1600, 25).round()
#: The least share of the seeds that must get the right class.
_LEAST_RIGHT = 0.9
#: The table's columns of exponents, and the attribute of a `Scaling` that holds each.
_EXPONENTS = {
    "ξ peak": "xi_peak",
    "ξ tail": "xi_tail",
    "Front": "front_exponent",
    "Velocity": "velocity_exponent",
}


def simulate(
    rule: hydro.Rule, seed: int, replicas: int, scheme: Scheme, cache: Path | None
) -> xr.Dataset:
    problem = hydro.Problem(rule, CYLINDER, TIMES, replicas=replicas, seed=seed, scheme=scheme)
    (parameter,) = rule.parameters.values()
    name = f"{rule.name}-{parameter:g}-{scheme}-{replicas}-{seed}"
    return cached(partial(ca_reference.solve, problem), cache, name)


def _spread(scalings: list[Scaling], exponent: str) -> str:
    """An exponent's mean over the seeds, its standard deviation, and its mean stated noise."""
    fits = [getattr(scaling, exponent) for scaling in scalings]
    fits = [fit for fit in fits if fit]
    if len(fits) < 2:
        return "absent"
    values = [fit.value for fit in fits]
    noise = np.mean([fit.noise for fit in fits])
    return f"{np.mean(values):.3f} ± {np.std(values, ddof=1):.3f} ({noise:.3f})"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicas", type=int, default=1000)
    parser.add_argument("--scheme", choices=get_args(Scheme), default="order")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=1001)
    parser.add_argument("--cache", type=Path, help="keep the runs here, and reuse them")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    print_header(["Rule", "Right", "Undetermined", "Wrong", *_EXPONENTS])
    passed = True
    for true_class, rule in CASES.items():
        results = (
            simulate(rule, seed, options.replicas, options.scheme, options.cache) for seed in seeds
        )
        scalings = [classify(result) for result in results]
        classes = Counter(scaling.kind for scaling in scalings)
        right = classes[true_class]
        undetermined = classes["undetermined"]
        wrong = len(seeds) - right - undetermined
        spreads = [_spread(scalings, exponent) for exponent in _EXPONENTS.values()]
        print_row([rule, right, undetermined, wrong, *spreads])
        passed &= wrong == 0 and right >= _LEAST_RIGHT * len(seeds)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
