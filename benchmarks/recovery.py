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
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hydro
from analysis.fitting import fit, rank
from analysis.fitting.experiments import Tables
from benchmarks import simulated_assays as assays
from benchmarks.markdown import print_header, print_row
from hydro.io.files import atomic

#: How far an estimate of p or q may be off, in a case whose data are precise.
TOLERANCE = 0.03
#: The least share of the intervals that must hold the truth, given so many data sets or more.
#: With 200, it is two standard errors below 95%.
COVERAGE = 0.92
_SETS_TO_JUDGE_COVERAGE = 200


@dataclass(frozen=True)
class Case:
    """A true rule, the experiment that is simulated with it, and how its data are fitted."""

    #: The true rule, or a function that gives one for each seed.
    rule: hydro.Rule | Callable[[int], hydro.Rule]
    #: Makes a data set from the true rule and a seed.
    simulate: Callable[[hydro.Rule, int], Tables]
    #: The fit's options of these names.
    start: str = "data"
    source_radius: float | None = None
    #: The number of data sets.
    sets: int = 100
    #: Other rules that are fitted too, and ranked with the true one.
    rivals: tuple[str, ...] = ()
    #: Whether the data are so precise that every estimate of p or q must be within TOLERANCE.
    precise: bool = False

    def truth(self, seed: int) -> hydro.Rule:
        return self.rule(seed) if callable(self.rule) else self.rule


def sparse_rule(seed: int) -> hydro.Rule:
    """A gap rule. The golden ratio spreads any run of seeds evenly over p from 0.6 to 0.98."""
    golden_ratio = (5**0.5 - 1) / 2
    fraction = seed * golden_ratio % 1
    return hydro.gap(0.6 + 0.38 * fraction, proliferation=0.005)


_THREE_DISHES = partial(assays.scratch, replicas=3)
_PRECISE_INVASION = partial(assays.invasion, replicas=1000)
_NOISY_INVASION = partial(assays.invasion, replicas=10)
GROWING = hydro.adhesion(0.2, proliferation=0.002)
#: A number at the end of a name is that of the replicas in one data set.
CASES = {
    "source-adhesion-1000": Case(
        hydro.adhesion(0.2), _PRECISE_INVASION, start="source", sets=10, precise=True
    ),
    "source-gap-1000": Case(
        hydro.gap(0.9), _PRECISE_INVASION, start="source", sets=10, precise=True
    ),
    "source-adhesion-10": Case(hydro.adhesion(0.2), _NOISY_INVASION, start="source"),
    "source-gap-10": Case(hydro.gap(0.9), _NOISY_INVASION, start="source"),
    "spheroid-gap-5": Case(
        hydro.gap(0.8),
        assays.spheroid,
        start="source",
        source_radius=assays.SPHEROID_RADIUS,
        sets=30,
    ),
    "scratch-adhesion-3": Case(GROWING, _THREE_DISHES),
    "scratch-gap-100": Case(hydro.gap(0.7), partial(assays.scratch, replicas=100), sets=40),
    "fresh-adhesion-3": Case(GROWING, partial(assays.fresh_scratch, replicas=3)),
    "noisy-pde": Case(GROWING, assays.noisy_pde),
    "sparse-gap-3": Case(sparse_rule, assays.sparse_scratch, sets=200),
    "joint-gap-3": Case(hydro.gap(0.8, proliferation=0.002), assays.seedings),
    "square-adhesion-3": Case(
        hydro.adhesion(0.3, lattice="square", proliferation=0.006, death=0.002), _THREE_DISHES
    ),
    "square-moore-gap-3": Case(hydro.gap(0.8, lattice="square-moore"), _THREE_DISHES),
    "cubic-adhesion-3": Case(hydro.adhesion(0.2, lattice="cubic"), _THREE_DISHES),
    "ranking": Case(hydro.exclusion(), _THREE_DISHES, sets=50, rivals=("gap", "adhesion")),
}


def trial(name: str, seed: int) -> dict:
    """Fit one data set. Gives the fit's summary, and whether the true rule stays plausible."""
    case = CASES[name]
    rule = case.truth(seed)
    data = case.simulate(rule, seed)
    options: dict[str, Any] = {
        "start": case.start,
        "source_radius": case.source_radius,
        "lattice": rule.lattice.name,
        # These two are fitted only if the true rule has them.
        "proliferation": rule.model.birth_rate > 0,
        "death": rule.model.death_rate > 0,
    }
    true_fit = fit(data, rule.name, **options)
    rival_fits = [fit(data, rival, **options) for rival in case.rivals]
    ranking = rank([true_fit, *rival_fits])
    plausible = bool(ranking.loc[0, "plausible"])  # a row's label is its fit's place in the list
    return true_fit.summary() | {"plausible": plausible}


def cached_trial(name: str, seed: int, cache: Path | None) -> dict:
    """`trial`, kept in the folder `cache` if there is one."""
    if cache is None:
        return trial(name, seed)
    path = cache / f"{name}-{seed}.json"
    if not path.exists():
        with atomic(path) as draft:
            draft.write_text(json.dumps(trial(name, seed)))
    return json.loads(path.read_text())


def true_values(rule: hydro.Rule) -> dict[str, float]:
    """What a fit of this rule should find, by the names in its summary."""
    model = rule.model
    values = rule.parameters | {"diffusivity": model.lone_jump_rate * rule.lattice.diffusivity}
    if model.birth_rate:
        values["proliferation"] = model.birth_rate
    if model.death_rate:
        values["death"] = model.death_rate
    return values


def holds(interval: tuple[float, float | None], value: float) -> bool:
    """Whether the value lies in the interval. An upper end of None means that it has none."""
    low, high = interval
    return low <= value and (high is None or value <= high)


def run_case(name: str, sets: int, cache: Path | None) -> bool:
    """Print a row for each fitted parameter. Returns whether the targets are met."""
    case = CASES[name]
    # Both tables have a row for each data set.
    fitted = pd.DataFrame([cached_trial(name, seed, cache) for seed in range(sets)])
    truth = pd.DataFrame([true_values(case.truth(seed)) for seed in range(sets)])
    met = True
    for parameter, true in truth.items():
        miss = fitted[parameter] - true
        covered = sum(map(holds, fitted[f"{parameter}_interval"], true))
        if case.precise and parameter in ("p", "q"):
            met &= miss.abs().max() <= TOLERANCE
        if sets >= _SETS_TO_JUDGE_COVERAGE:
            met &= covered >= COVERAGE * sets

        true_range = f"{true.min():.2g}"
        if true.max() > true.min():
            true_range += f" to {true.max():.2g}"
        # A fit that states no error counts as one with an infinite error.
        median_error = fitted[f"{parameter}_err"].fillna(np.inf).median()
        figures = [f"{value:.2g}" for value in (miss.mean(), miss.std(), median_error)]
        print_row([name, parameter, true_range, *figures, f"{covered}/{sets}"])
    if case.rivals:
        kept = fitted["plausible"].sum()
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
    print_header(["Case", "Parameter", "Truth", "Bias", "Scatter", "Median error", "Covered"])
    met = True
    for name in arguments.names or CASES:
        sets = CASES[name].sets
        if arguments.sets:
            sets = max(2, min(sets, arguments.sets))  # a scatter needs two
        met &= run_case(name, sets, arguments.cache)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
