"""The cluster closure against the automaton, and its tables and memory."""

from __future__ import annotations

import json
import os
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import ceil

import numpy as np

import ca_reference
import hydro
import ode_lattice
from benchmarks.harness import Entry, Row, fastest, isolated, race, share
from hydro.derivation.moment_tables import bond_tables
from hydro.derivation.moment_terms import Form

#: The closure's cylinder is infinitely wide. The automaton's work for one standard error does not
#: depend on its circumference.
INVASION = hydro.Problem(
    hydro.gap(0.9), hydro.Cylinder(45, circumference=64), [400], closure="cluster", scheme="clock"
)
#: The paper's radial problem.
RADIAL = hydro.Problem(hydro.gap(1), hydro.Radial(3, 27), [112, 450], closure="cluster")
#: The automaton's largest standard error of C, as a share of the largest |C|.
NOISE = 0.03


def _closure(problem: hydro.Problem, repeats: int) -> Iterator[Entry]:
    ode_lattice.solve(replace(INVASION, times=[1], method="RKC"))
    seconds, result = fastest(partial(ode_lattice.solve, problem), repeats)
    yield Entry(f"clusters {result.attrs['clusters']}", seconds, answer=result)


def _automaton(replicas: int) -> Iterator[Entry]:
    ca_reference.solve(replace(INVASION, times=[1], replicas=64, seed=0))
    sample = partial(ca_reference.solve, replace(INVASION, replicas=replicas, seed=1))
    seconds, result = fastest(sample, 1)
    yield Entry("", seconds, answer=hydro.profiles(result))


def _against_automaton(replicas: int) -> Row:
    """The automaton is timed on a sample, and scaled to the replicas that NOISE would take."""
    (ours,) = isolated(_closure, INVASION, 3)
    (sample,) = isolated(_automaton, replicas)
    closed = hydro.profiles(ours.answer)
    noisy = sample.answer
    needed = ceil(replicas * (noisy["C0_err"].max() / closed["C0"].abs().max() / NOISE) ** 2)
    setting = f"our automaton, all cores, {replicas:,} replicas timed and scaled to {needed:,}"
    theirs = replace(sample, setting=setting, seconds=sample.seconds * needed / replicas)
    allowed = {"rho": 0.003, "C0": 0.1 * closed["C0"].abs().max()}
    correct = all(
        (abs(closed[name] - noisy[name]) < error + 4 * noisy[f"{name}_err"]).all()
        for name, error in allowed.items()
    )
    return race("Cluster closure, gap 0.9, t = 400, C to 3%", ours, theirs, 1000, correct)


def _tables() -> Iterator[Entry]:
    """The largest that "auto" takes at t = 1600 on the triangular lattice: built, then read."""
    rule = hydro.adhesion(0.4)
    build = partial(bond_tables.__wrapped__, rule.lattice, (32, 3, 2), Form.of(rule, True), (0,))
    with tempfile.TemporaryDirectory() as folder:
        os.environ["HYDROLIMIT_CACHE_DIR"] = folder
        for _ in range(2):
            seconds, tables = fastest(build, 1)
            yield Entry("", seconds, answer=[table.terms for table in tables])


def _radial(problem: hydro.Problem) -> Row:
    (entry,) = isolated(_closure, problem, 1)
    rho = entry.answer["rho"]
    pair = ode_lattice.solve(replace(problem, closure="pair"))["rho"]
    # The pair closure's own error in ρ is a few hundredths.
    correct = abs(rho - pair).max() < 0.06 and not json.loads(entry.answer.attrs["warnings"])
    case = f"Cluster closure, {problem.geometry}, {entry.setting}, {entry.seconds:.0f} s"
    return share(case, "2 GB", (entry.memory, 2000), "MB", 1, correct)


def measure(quick: bool) -> list[Row]:
    built, read = isolated(_tables)
    same = all(map(np.array_equal, built.answer, read.answer))
    case = "Cluster tables, [32, 3, 2] with cumulants, from the cache"
    return [
        _against_automaton(500 if quick else 5000),
        share(case, "building them", (read.seconds, built.seconds), "s", None, same),
        _radial(replace(RADIAL, geometry=hydro.Radial(3, 8), times=[20]) if quick else RADIAL),
    ]
