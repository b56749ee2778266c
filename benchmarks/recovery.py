"""How well `hydro fit` recovers known rules, and how often its 95% intervals cover the truth.

Run `python -m benchmarks.recovery [NAME ...] [--sets N] [--cache DIR]`. Each data set has its own
seed. The exit status is 1 if an estimate of p or q from 1,000 replicas is off by more than 0.03, or
if intervals hold the truth in less than 92% of 200 or more data sets.
"""

from __future__ import annotations

import argparse
import json
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ca_reference
import hydro
from analysis.fitting import fit, rank
from analysis.fitting.experiments import Tables
from analysis.measurement import measure
from hydro.io.files import atomic
from hydro.model.rule import VITAL

TOLERANCE, COVERAGE = 0.03, 0.92


def invasion(rule: hydro.Rule, seed: int, replicas: int) -> pd.DataFrame:
    times = [100, 200, 400, 800, 1600]
    problem = hydro.Problem(rule, hydro.Cylinder(150), times, scheme="clock", replicas=replicas)
    return hydro.profiles(ca_reference.solve(replace(problem, seed=seed), threads=1))


def spheroid(rule: hydro.Rule, seed: int) -> pd.DataFrame:
    problem = hydro.Problem(rule, hydro.Radial(15, 60), [150, 300, 450], scheme="clock", replicas=5)
    return hydro.profiles(ca_reference.solve(replace(problem, seed=seed), threads=1))


def _scratch(rule: hydro.Rule, level: float = 0.6) -> hydro.Problem:
    rows = 100 if rule.lattice.dimension == 2 else 10
    return hydro.Problem(
        rule,
        hydro.Cylinder(101, circumference=rows, left="wall", right="wall"),
        [0, 100, 200, 300, 400],
        start=lambda x: level * (np.abs(x - 43.7) > 18),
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


def sparse_scratch(rule: hydro.Rule, seed: int) -> pd.DataFrame:
    """Three wells of about 360 cells each, which nearly triple, measured from their positions."""
    problem = hydro.Problem(
        rule,
        hydro.Cylinder(91, circumference=60, left="wall", right="wall"),
        [0, 126, 252],
        start=lambda x: np.where(np.abs(x - 42) > 15.6, 0.11, 0.005),
        scheme="clock",
        replicas=3,
        configurations=3,
        seed=seed,
    )
    cells = ca_reference.positions(ca_reference.solve(problem, threads=1))
    cells.attrs = {}  # as from a file, with nothing known of the field of view
    return measure(cells, step=1)


def seedings(rule: hydro.Rule, seed: int) -> list[pd.DataFrame]:
    """Three scratches of three dishes each, in layers of different densities."""
    problems = [
        replace(_scratch(rule, level), replicas=3, seed=3 * seed + k)
        for k, level in enumerate([0.15, 0.4, 0.8])
    ]
    return [hydro.profiles(ca_reference.solve(problem, threads=1)) for problem in problems]


def sparse_rule(seed: int) -> hydro.Rule:
    """The golden ratio spreads any run of seeds evenly over p from 0.6 to 0.98."""
    return hydro.gap(0.6 + 0.38 * (seed * (5**0.5 - 1) / 2 % 1), proliferation=0.005)


def noisy_pde(rule: hydro.Rule, seed: int) -> pd.DataFrame:
    """The model's own solution with independent errors of 0.02, which the table does not state."""
    table = hydro.profiles(hydro.solve(_scratch(rule)))[["t", "x", "rho"]]
    return table.assign(rho=table["rho"] + np.random.default_rng(seed).normal(0, 0.02, len(table)))


@dataclass(frozen=True)
class Case:
    rule: hydro.Rule | Callable[[int], hydro.Rule]  # perhaps another for each seed
    make: Callable[[hydro.Rule, int], Tables]
    start: str
    sets: int = 100
    rivals: tuple[str, ...] = ()
    radius: float | None = None

    def truth(self, seed: int) -> hydro.Rule:
        return self.rule(seed) if callable(self.rule) else self.rule


_DISHES = partial(scratch, replicas=3)
GROWING = hydro.adhesion(0.2, proliferation=0.002)
CASES = {
    "source-adhesion-1000": Case(
        hydro.adhesion(0.2), partial(invasion, replicas=1000), "source", 10
    ),
    "source-gap-1000": Case(hydro.gap(0.9), partial(invasion, replicas=1000), "source", 10),
    "source-adhesion-10": Case(hydro.adhesion(0.2), partial(invasion, replicas=10), "source"),
    "source-gap-10": Case(hydro.gap(0.9), partial(invasion, replicas=10), "source"),
    "spheroid-gap-5": Case(hydro.gap(0.8), spheroid, "source", 30, radius=15),
    "scratch-adhesion-3": Case(GROWING, _DISHES, "data"),
    "scratch-gap-100": Case(hydro.gap(0.7), partial(scratch, replicas=100), "data", 40),
    "fresh-adhesion-3": Case(GROWING, partial(fresh_scratch, replicas=3), "data"),
    "noisy-pde": Case(GROWING, noisy_pde, "data"),
    "sparse-gap-3": Case(sparse_rule, sparse_scratch, "data", 200),
    "joint-gap-3": Case(hydro.gap(0.8, proliferation=0.002), seedings, "data"),
    "square-adhesion-3": Case(
        hydro.adhesion(0.3, lattice="square", proliferation=0.006, death=0.002), _DISHES, "data"
    ),
    "square-moore-gap-3": Case(hydro.gap(0.8, lattice="square-moore"), _DISHES, "data"),
    "cubic-adhesion-3": Case(hydro.adhesion(0.2, lattice="cubic"), _DISHES, "data"),
    "ranking": Case(hydro.exclusion(), _DISHES, "data", 50, ("gap", "adhesion")),
}


def trial(name: str, seed: int) -> dict:
    """Fit one data set. Gives the fit's summary, and whether the true rule stays plausible."""
    case = CASES[name]
    rule = case.truth(seed)
    table = case.make(rule, seed)
    options: dict[str, Any] = {"start": case.start, "source_radius": case.radius}
    options |= {name: bool(getattr(rule, name)) for name in VITAL} | {"lattice": rule.lattice.name}
    fits = [fit(table, candidate, **options) for candidate in (rule.name, *case.rivals)]
    return fits[0].summary() | {"plausible": bool(rank(fits).loc[0, "plausible"])}


def kept_trial(name: str, seed: int, cache: Path | None) -> dict:
    if cache is None:
        return trial(name, seed)
    path = cache / f"{name}-{seed}.json"
    if not path.exists():
        with atomic(path) as draft:
            draft.write_text(json.dumps(trial(name, seed)))
    return json.loads(path.read_text())


def true_values(rule: hydro.Rule) -> dict[str, float]:
    values = rule.parameters | {"diffusivity": rule.rates[0, 0] * rule.lattice.diffusivity}
    return values | {name: getattr(rule, name) for name in VITAL if getattr(rule, name)}


def holds(interval: tuple[float, float | None], value: float) -> bool:
    low, high = interval
    return low <= value and (high is None or value <= high)


def run_case(name: str, sets: int, cache: Path | None) -> bool:
    """Print a row for each fitted parameter. Returns whether the targets are met."""
    case = CASES[name]
    met = True
    found = pd.DataFrame([kept_trial(name, seed, cache) for seed in range(sets)])
    truth = pd.DataFrame([true_values(case.truth(seed)) for seed in range(sets)])
    for key, true in truth.items():
        miss = found[key] - true
        covered = sum(map(holds, found[f"{key}_interval"], true))
        if name.endswith("-1000") and key in ("p", "q"):
            met &= miss.abs().max() <= TOLERANCE
        met &= sets < 200 or covered >= COVERAGE * sets
        values = " to ".join(f"{value:.2g}" for value in sorted({true.min(), true.max()}))
        error = found[f"{key}_err"].fillna(np.inf).median()
        spreads = " | ".join(f"{value:.2g}" for value in (miss.mean(), miss.std(), error))
        print(f"| {name} | {key} | {values} | {spreads} | {covered}/{sets} |", flush=True)
    if case.rivals:
        kept = found["plausible"].sum()
        print(f"| {name} | the true rule stays plausible | | | | | {kept}/{sets} |", flush=True)
    return bool(met)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(CASES))
    parser.add_argument("--sets", type=int, help="The most data sets for each case, 2 or more.")
    parser.add_argument("--cache", type=Path, help="A folder that keeps each fit, to resume.")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(CASES):
        parser.error(f"unknown case {unknown.pop()}; choose from {', '.join(CASES)}")
    if arguments.cache:
        arguments.cache.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", hydro.HydroWarning)
    print("| Case | Parameter | Truth | Bias | Scatter | Median error | Covered |")
    print("|---" * 7 + "|")
    met = True
    for name in arguments.names or CASES:
        sets = max(2, min(CASES[name].sets, arguments.sets or CASES[name].sets))
        met &= run_case(name, sets, arguments.cache)
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
