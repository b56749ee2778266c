"""How often the automaton's data get their class: ten seeds of each of the paper's three rules.

Run `python -m benchmarks.classification_automaton [--replicas N] [--cache DIR]`. It exits with 1
unless each rule gets its class in nine seeds of ten, and none gets a wrong one.
"""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

import ca_reference
import hydro
from analysis import Scaling, classify

CASES = {
    "exclusion": hydro.gap(0.9),
    "contact": hydro.gap(1),
    "adhesion": hydro.adhesion(0.2),
}
CYLINDER = hydro.Cylinder(110, circumference=64)
TIMES = np.geomspace(25, 1600, 25).round()


def simulate(rule: hydro.Rule, seed: int, replicas: int, cache: Path | None) -> xr.Dataset:
    value = next(iter(rule.parameters.values()))
    file = cache and cache / f"{rule.name}-{value:g}-{replicas}-{seed}.nc"
    if file and file.exists():
        return hydro.open_result(file)
    result = ca_reference.solve(hydro.Problem(rule, CYLINDER, TIMES, replicas=replicas, seed=seed))
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        hydro.save(result, file)
    return result


def _spread(found: list[Scaling], name: str) -> str:
    """The mean over the seeds, their standard deviation, and the mean stated noise."""
    fits = [fit for scaling in found if (fit := getattr(scaling, name))]
    if len(fits) < 2:
        return "absent"
    values = [fit.value for fit in fits]
    noise = np.mean([fit.noise for fit in fits])
    return f"{np.mean(values):.3f} ± {np.std(values, ddof=1):.3f} ({noise:.3f})"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicas", type=int, default=1000)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=1001)
    parser.add_argument("--cache", type=Path, help="keep the runs here, and reuse them")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    print("| Rule | Right | Undetermined | Wrong | ξ peak | ξ tail | Front | Velocity |")
    print("|---" * 8 + "|")
    met = True
    for kind, rule in CASES.items():
        found = [classify(simulate(rule, s, options.replicas, options.cache)) for s in seeds]
        count = Counter(scaling.kind for scaling in found)
        wrong = len(found) - count[kind] - count["undetermined"]
        names = ("xi_peak", "xi_tail", "front_exponent", "velocity_exponent")
        cells = [rule, count[kind], count["undetermined"], wrong]
        print("|", " | ".join([*map(str, cells), *(_spread(found, n) for n in names)]), "|")
        met &= not wrong and count[kind] >= 0.9 * len(found)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
