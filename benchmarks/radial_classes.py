"""The class that `hydro scaling` finds around a round source, against the predicted one.

python -m benchmarks.radial_classes [tuning|fresh]
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

import analysis
import hydro

#: Rules, source radii and first times. Each run spans a factor of 16 in time.
SETS = {
    "tuning": (
        [
            *(hydro.exclusion(), hydro.gap(0.2), hydro.gap(0.7), hydro.gap(0.9), hydro.gap(0.97)),
            *(hydro.adhesion(0.05), hydro.adhesion(0.2)),
            *(hydro.linear(1, 0.5, 0), hydro.linear(1, 0, -0.1), hydro.linear(1, 0.5, 0.02)),
        ],
        (3, 10, 40),
        (400, 6400),
    ),
    "fresh": (
        [
            *(hydro.exclusion(), hydro.gap(0.35), hydro.gap(0.8), hydro.gap(0.95)),
            *(hydro.adhesion(0.01), hydro.adhesion(0.3), hydro.linear(1, 1, 0.01)),
            *(hydro.linear(0.5, 1, 0), hydro.linear(1, -0.2, 0), hydro.linear(1, -0.1, -0.1)),
        ],
        (5, 20),
        (600, 3000, 20_000),
    ),
}
#: Rules whose lone cells hardly move need the whole grid, and so get the earliest times only.
CONTACT = {"tuning": [hydro.gap(1)], "fresh": [hydro.linear(0, 0.5, 0), hydro.gap(0.995)]}


def problems(name: str) -> Iterator[hydro.Problem]:
    rules, radii, firsts = SETS[name]
    cases = [*product(rules, radii, firsts), *product(CONTACT[name], radii, firsts[:1])]
    for rule, radius, first in cases:
        times = first * 2.0 ** np.arange(5)
        reach = 6 * np.sqrt(hydro.diffusivity(rule, np.linspace(0, 1, 11)).max() * times[-1])
        yield hydro.Problem(rule, hydro.Radial(radius, radius + reach, profiles_only=True), times)


def main(name: str = "fresh") -> None:
    warnings.simplefilter("ignore")
    rows = [
        (
            problem.rule.name,
            analysis.predict(problem.rule).kind,
            analysis.classify(hydro.solve(problem)).kind,
        )
        for problem in problems(name)
    ]
    table = pd.DataFrame(rows, columns=["rule", "predicted", "found"])
    print(pd.crosstab([table["rule"], table["predicted"]], table["found"]))


if __name__ == "__main__":
    main(*sys.argv[1:])
