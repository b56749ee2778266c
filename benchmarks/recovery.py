"""How well `hydro fit` recovers known rules, and how often its 95% intervals cover the truth.

Run `python -m benchmarks.recovery [NAME ...] [--sets N] [--cache DIR]`. Each data set has its own
seed. The exit status is 1 if an estimate of p or q from 1,000 replicas is off by more than 0.03.
"""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import ca_reference
import hydro
from analysis.fitting import fit, rank
from hydro.io.files import atomic

TOLERANCE = 0.03


def invasion(rule: hydro.Rule, seed: int, replicas: int) -> pd.DataFrame:
    times = [100, 200, 400, 800, 1600]
    problem = hydro.Problem(rule, hydro.Cylinder(150), times, scheme="clock", replicas=replicas)
    return hydro.profiles(ca_reference.solve(replace(problem, seed=seed), threads=1))


def spheroid(rule: hydro.Rule, seed: int) -> pd.DataFrame:
    problem = hydro.Problem(rule, hydro.Radial(15, 60), [150, 300, 450], scheme="clock", replicas=5)
    return hydro.profiles(ca_reference.solve(replace(problem, seed=seed), threads=1))


def _scratch(rule: hydro.Rule) -> hydro.Problem:
    return hydro.Problem(
        rule,
        hydro.Cylinder(101, circumference=100, left="wall", right="wall"),
        [0, 100, 200, 300, 400],
        start=lambda x: 0.6 * (np.abs(x - 43.7) > 18),
        scheme="clock",
    )


def scratch(rule: hydro.Rule, seed: int, replicas: int) -> pd.DataFrame:
    """The same dishes at every time."""
    problem = replace(_scratch(rule), replicas=replicas, seed=seed)
    return hydro.profiles(ca_reference.solve(problem, threads=1))


def fresh_scratch(rule: hydro.Rule, seed: int, replicas: int) -> pd.DataFrame:
    """Other dishes at every time, as when cells are fixed to be counted."""
    tables = [scratch(rule, 5 * seed + k, replicas) for k in range(5)]
    return pd.concat(table[table["t"] == 100 * k] for k, table in enumerate(tables))


def noisy_pde(rule: hydro.Rule, seed: int) -> pd.DataFrame:
    """The model's own solution with independent errors of 0.02, which the table does not state."""
    table = hydro.profiles(hydro.solve(_scratch(rule)))[["t", "x", "rho"]]
    return table.assign(rho=table["rho"] + np.random.default_rng(seed).normal(0, 0.02, len(table)))


@dataclass(frozen=True)
class Case:
    rule: hydro.Rule
    make: Callable[[hydro.Rule, int], pd.DataFrame]
    start: str
    sets: int = 100
    rivals: tuple[str, ...] = ()
    radius: float | None = None


GROWING = hydro.adhesion(0.2, proliferation=0.002)
CASES = {
    "source-adhesion-1000": Case(
        hydro.adhesion(0.2), partial(invasion, replicas=1000), "source", 10
    ),
    "source-gap-1000": Case(hydro.gap(0.9), partial(invasion, replicas=1000), "source", 10),
    "source-adhesion-10": Case(hydro.adhesion(0.2), partial(invasion, replicas=10), "source"),
    "source-gap-10": Case(hydro.gap(0.9), partial(invasion, replicas=10), "source"),
    "spheroid-gap-5": Case(hydro.gap(0.8), spheroid, "source", 30, radius=15),
    "scratch-adhesion-3": Case(GROWING, partial(scratch, replicas=3), "data"),
    "scratch-gap-100": Case(hydro.gap(0.7), partial(scratch, replicas=100), "data", 40),
    "fresh-adhesion-3": Case(GROWING, partial(fresh_scratch, replicas=3), "data"),
    "noisy-pde": Case(GROWING, noisy_pde, "data"),
    "ranking": Case(
        hydro.exclusion(), partial(scratch, replicas=3), "data", 50, ("gap", "adhesion")
    ),
}


def data_set(name: str, seed: int, cache: Path | None) -> pd.DataFrame:
    path = cache / f"{name}-{seed}.csv" if cache else None
    if path and path.exists():
        return pd.read_csv(path)
    table = CASES[name].make(CASES[name].rule, seed)
    if path:
        with atomic(path) as draft:
            table.to_csv(draft, index=False)
    return table


def run_case(name: str, sets: int, cache: Path | None) -> bool:
    """Print a row for each fitted parameter. Returns whether the recovery target is met."""
    case, fits, kept, met = CASES[name], [], 0, True
    rule = case.rule
    truth = rule.parameters | {"diffusivity": rule.rates[0, 0] / 4}
    truth |= {"proliferation": rule.proliferation} if rule.proliferation else {}
    for seed in range(sets):
        table = data_set(name, seed, cache)
        found = [
            fit(
                table,
                candidate,
                start=case.start,
                source_radius=case.radius,
                proliferation=bool(rule.proliferation),
            )
            for candidate in (rule.name, *case.rivals)
        ]
        fits.append(found[0])
        kept += bool(rank(found).loc[0, "plausible"])
    for key, true in truth.items():
        values = np.array([one.values[key] for one in fits])
        error = np.median([one.errors[key] for one in fits])
        covered = sum(one.intervals[key][0] <= true <= one.intervals[key][1] for one in fits)
        worst = np.abs(values - true).max()
        met &= not (name.endswith("-1000") and key in rule.parameters and worst > TOLERANCE)
        numbers = " | ".join(f"{v:.3g}" for v in (true, values.mean()))
        spreads = " | ".join(f"{v:.2g}" for v in (values.std(ddof=1), worst, error))
        print(f"| {name} | {key} | {numbers} | {spreads} | {covered}/{sets} |", flush=True)
    if case.rivals:
        print(f"| {name} | the true rule stays plausible | | | | | | {kept}/{sets} |", flush=True)
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(CASES))
    parser.add_argument("--sets", type=int, help="The most data sets for each case, 2 or more.")
    parser.add_argument("--cache", type=Path, help="A folder that keeps the simulated data.")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(CASES):
        parser.error(f"unknown case {unknown.pop()}; choose from {', '.join(CASES)}")
    if arguments.cache:
        arguments.cache.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", hydro.HydroWarning)
    print("| Case | Parameter | Truth | Mean | Scatter | Worst miss | Median error | Covered |")
    print("|---" * 8 + "|")
    met = True
    for name in arguments.names or CASES:
        sets = max(2, min(CASES[name].sets, arguments.sets or CASES[name].sets))
        met &= run_case(name, sets, arguments.cache)
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
