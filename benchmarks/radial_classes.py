"""The class that `hydro scaling` finds around a round source, against the predicted one.

Run `python -m benchmarks.radial_classes [tuning|fresh]`. The classifier's thresholds were chosen on
the set `tuning`, so the manual reports the set `fresh`, which is the default.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

import analysis
import hydro

#: The output times of a run, over its first. They span a factor of 16.
_TIME_FACTORS = 2.0 ** np.arange(5)
#: The sink is so many diffusion lengths √(Dt) from the source, and so beyond the cells' reach.
_DIFFUSION_LENGTHS = 6


class CaseSet(NamedTuple):
    """Each rule is run around each source, from each of the first times."""

    rules: list[hydro.Rule]
    #: Rules whose lone cells hardly move need the whole grid, and so get the earliest times only.
    slow_rules: list[hydro.Rule]
    source_radii: list[int]
    first_times: list[int]


SETS = {
    "tuning": CaseSet(
        rules=[
            hydro.exclusion(),
            hydro.gap(0.2),
            hydro.gap(0.7),
            hydro.gap(0.9),
            hydro.gap(0.97),
            hydro.adhesion(0.05),
            hydro.adhesion(0.2),
            hydro.linear(1, 0.5, 0),
            hydro.linear(1, 0, -0.1),
            hydro.linear(1, 0.5, 0.02),
        ],
        slow_rules=[hydro.gap(1)],
        source_radii=[3, 10, 40],
        first_times=[400, 6400],
    ),
    "fresh": CaseSet(
        rules=[
            hydro.exclusion(),
            hydro.gap(0.35),
            hydro.gap(0.8),
            hydro.gap(0.95),
            hydro.adhesion(0.01),
            hydro.adhesion(0.3),
            hydro.linear(1, 1, 0.01),
            hydro.linear(0.5, 1, 0),
            hydro.linear(1, -0.2, 0),
            hydro.linear(1, -0.1, -0.1),
        ],
        slow_rules=[hydro.linear(0, 0.5, 0), hydro.gap(0.995)],
        source_radii=[5, 20],
        first_times=[600, 3000, 20_000],
    ),
}


def problems(name: str) -> Iterator[hydro.Problem]:
    """The problems of the set with this name."""
    cases = SETS[name]
    combinations = [
        *product(cases.rules, cases.source_radii, cases.first_times),
        *product(cases.slow_rules, cases.source_radii, cases.first_times[:1]),
    ]
    for rule, radius, first_time in combinations:
        times = first_time * _TIME_FACTORS
        largest_D = hydro.diffusivity(rule, np.linspace(0, 1, 11)).max()
        width = _DIFFUSION_LENGTHS * np.sqrt(largest_D * times[-1])
        yield hydro.Problem(rule, hydro.Radial(radius, radius + width, profiles_only=True), times)


def main(name: str = "fresh") -> None:
    warnings.simplefilter("ignore")
    table = pd.DataFrame(
        {
            "rule": problem.rule.name,
            "predicted": analysis.predict(problem.rule).kind,
            "found": analysis.classify(hydro.solve(problem)).kind,
        }
        for problem in problems(name)
    )
    print(pd.crosstab([table["rule"], table["predicted"]], table["found"]))


if __name__ == "__main__":
    main(*sys.argv[1:])
