"""The warnings of the path along the radius against those of the whole grid.

Run `python -m benchmarks.radial_warnings [COUNT] [SEED]`.

Each problem is solved both ways. A kind of warning is `kept` if both give it, `lost` if only the
whole grid does, and `added` if only the path along the radius does.
"""

from __future__ import annotations

import json
import re
import sys
from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import hydro
from benchmarks.radial_accuracy import on_whole_grid, random_problem
from hydro.errors import withheld_warnings
from hydro.lattice.catalogue import LATTICES_2D_3D

#: Each kind of warning or refusal, and a regular expression that finds it in a message.
KINDS = {
    "continuum": "may be off by",
    "short waves": "short waves grow",
    "spacing": "for spacing =|is too coarse for",
    "oscillation": "up and down",
    "growth": "the cells' own",
}


def doubtful_problem(rng: np.random.Generator) -> hydro.Problem:
    """A round problem that is often near a limit of the PDEs, in its adhesion or its spacing.

    It has late times only. Early ones would be solved on the whole grid, and warned of there.
    """
    lattice = list(LATTICES_2D_3D)[rng.integers(len(LATTICES_2D_3D))]
    problem = random_problem(rng, lattice)
    rule = problem.rule
    if rng.random() < 0.4:
        strong_q = rng.uniform(0.2, 0.42)
        rule = hydro.adhesion(
            strong_q, lattice=lattice, proliferation=rule.proliferation, death=rule.death
        )

    # A sphere is smaller and earlier than a disc, since its whole grid costs more.
    is_sphere = rule.lattice.dimension == 3
    largest_source = 14 if is_sphere else 50
    largest_width = 28 if is_sphere else 110
    largest_log_time = 3.0 if is_sphere else 3.7
    r_src = round(np.exp(rng.uniform(np.log(4), np.log(largest_source))), 1)
    width = round(rng.uniform(12, largest_width), 1)
    first_time = 10 ** rng.uniform(2.5, largest_log_time)
    times = []
    if not problem.steady:
        time_count = rng.integers(1, 3)
        times = [first_time, 3 * first_time][:time_count]
    spacings: list[Any] = ["auto", "auto", 1, 3]
    return replace(
        problem,
        rule=rule,
        geometry=hydro.Radial(r_src, r_src + width),
        times=times,
        spacing=spacings[rng.integers(len(spacings))],
        rtol=1e-4,
        atol=1e-7,
    )


class _Outcome(NamedTuple):
    #: The warnings, or else the error.
    messages: list[str]
    #: Whether any time was solved along the radius alone.
    along_radius: bool


def _solve(problem: hydro.Problem) -> _Outcome:
    try:
        with withheld_warnings() as messages:
            result = hydro.solve(problem)
    except (hydro.InputError, hydro.SolverError) as error:
        return _Outcome([str(error)], along_radius=False)
    statistics = json.loads(result.attrs["statistics"])
    return _Outcome(messages, along_radius=bool(statistics.get("times_along_radius")))


def _kind(message: str) -> str:
    for kind, pattern in KINDS.items():
        if re.search(pattern, message):
            return kind
    return "other"


def survey(count: int, seed: int) -> Counter[str]:
    """Count the lattices, and the kinds of warning kept, lost and added, over so many problems.

    Only those that are solved along the radius count. Each lost or added warning is printed.
    """
    rng = np.random.default_rng(seed)
    tally = Counter[str]()
    while tally["problems"] < count:
        problem = doubtful_problem(rng)
        radial = _solve(problem)
        if not radial.along_radius:
            continue
        whole = _solve(on_whole_grid(problem))
        tally["problems"] += 1
        tally[problem.lattice.name] += 1
        radial_kinds = {_kind(message) for message in radial.messages}
        whole_kinds = {_kind(message) for message in whole.messages}
        kinds_by_fate = {
            "kept": radial_kinds & whole_kinds,
            "lost": whole_kinds - radial_kinds,
            "added": radial_kinds - whole_kinds,
        }
        for fate, kinds in kinds_by_fate.items():
            for kind in kinds:
                tally[f"{fate}: {kind}"] += 1
                if fate != "kept":
                    print(f"{fate}: {problem.rule}, {problem.geometry}")
                    print(f"  {radial.messages}\n  {whole.messages}")
    return tally


def main(count: int = 100, seed: int = 11) -> None:
    for name, number in sorted(survey(count, seed).items()):
        print(f"{name}: {number}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
