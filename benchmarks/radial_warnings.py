"""The warnings of the path along the radius against those of the whole grid.

python -m benchmarks.radial_warnings [COUNT] [SEED]
"""

from __future__ import annotations

import json
import re
import sys
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

import hydro
from benchmarks.radial_accuracy import random_problem
from hydro.errors import withheld_warnings
from hydro.lattice.catalogue import LATTICES

#: Words by which each kind of warning or refusal is known.
KINDS = {
    "continuum": "may be off by",
    "short waves": "short waves grow",
    "spacing": "for spacing =|is too coarse for",
    "ripple": "up and down",
    "growth": "the cells' own",
}


def doubtful_problem(rng: np.random.Generator) -> hydro.Problem:
    """Often near a limit of the PDEs, and with late times only, which the grid does not judge."""
    problem = random_problem(rng, list(LATTICES)[rng.integers(len(LATTICES))])
    rule = problem.rule
    shared: dict[str, Any] = {
        "lattice": rule.lattice,
        "proliferation": rule.proliferation,
        "death": rule.death,
    }
    if rng.random() < 0.4:
        rule = hydro.adhesion(rng.uniform(0.2, 0.42), **shared)
    solid = rule.lattice.dimension == 3
    r_src = round(np.exp(rng.uniform(np.log(4), np.log(14 if solid else 50))), 1)
    width = round(rng.uniform(12, 28 if solid else 110), 1)
    first = 10 ** rng.uniform(2.5, 3.0 if solid else 3.7)
    return replace(
        problem,
        rule=rule,
        geometry=hydro.Radial(r_src, r_src + width),
        times=() if problem.steady else [first, 3 * first][: rng.integers(1, 3)],
        spacing=["auto", "auto", 1, 3][rng.integers(4)],
        rtol=1e-4,
        atol=1e-7,
    )


def _outcome(problem: hydro.Problem) -> tuple[list[str], bool]:
    """The warnings or the error, and whether any time was solved along the radius alone."""
    try:
        with withheld_warnings() as said:
            result = hydro.solve(problem)
    except (hydro.InputError, hydro.SolverError) as error:
        return [str(error)], False
    return said, bool(json.loads(result.attrs["statistics"]).get("times_along_radius"))


def _kinds(messages: list[str]) -> set[str]:
    return {
        next((kind for kind, words in KINDS.items() if re.search(words, message)), "other")
        for message in messages
    }


def survey(count: int, seed: int) -> Counter[str]:
    """Over so many problems that take the path: the kinds of warning kept, lost and added."""
    rng = np.random.default_rng(seed)
    tally = Counter[str]()
    while tally["problems"] < count:
        problem: Any = doubtful_problem(rng)
        ours, along_radius = _outcome(problem)
        if not along_radius:
            continue
        theirs, _ = _outcome(replace(problem, geometry=replace(problem.geometry, full_2d=True)))
        tally["problems"] += 1
        tally[problem.lattice.name] += 1
        for kind in _kinds(ours) | _kinds(theirs):
            fate = "added" if kind not in _kinds(theirs) else "lost"
            if kind in _kinds(ours) & _kinds(theirs):
                fate = "kept"
            else:
                print(f"{fate}: {problem.rule}, {problem.geometry}\n  {ours}\n  {theirs}")
            tally[f"{fate}: {kind}"] += 1
    return tally


def main(count: int = 100, seed: int = 11) -> None:
    for name, number in sorted(survey(count, seed).items()):
        print(f"{name}: {number}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
