"""The cluster closure: its time against the automaton's, its cached tables, and its memory."""

from __future__ import annotations

import json
import os
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import hydro
import ode_lattice
from benchmarks.automaton_time import time_for_error
from benchmarks.harness import Measurement, fastest, isolated
from benchmarks.rows import Row, ratio_row, speedup_row
from hydro.derivation.moment_form import Form
from hydro.derivation.moment_tables import bond_tables

#: The closure's cylinder is infinitely wide. The automaton's work for one standard error does not
#: depend on its circumference.
INVASION = hydro.Problem(
    hydro.gap(0.9), hydro.Cylinder(45, circumference=64), [400], closure="cluster"
)
#: The paper's radial problem.
RADIAL = hydro.Problem(hydro.gap(1), hydro.Radial(3, 27), [112, 450], closure="cluster")
#: The automaton's largest standard error of C, as a share of the largest |C|.
NOISE = 0.03
#: The closure may be off by this much in ρ, and by this share of the largest |C| in C, beyond so
#: many standard errors of the automaton.
_RHO_TOLERANCE = 0.003
_C_TOLERANCE = 0.1
_SIGMAS = 4
#: The most that ρ may differ from the pair closure's, whose own error is a few hundredths.
_CLOSURES_DIFFER = 0.06


def _time_closure(problem: hydro.Problem, repeats: int) -> Iterator[Measurement]:
    ode_lattice.solve(replace(INVASION, times=[1], method="RKC"))  # loads the compiled kernels
    seconds, result = fastest(partial(ode_lattice.solve, problem), repeats)
    yield Measurement(f"clusters {result.attrs['clusters']}", seconds, answer=result)


def _against_automaton(sample: int) -> Row:
    """The automaton is timed on a `sample` of replicas, and scaled to what NOISE would take."""
    (ours,) = isolated(_time_closure, INVASION, 3)
    closure = hydro.profiles(ours.answer)
    largest_C = closure["C0"].abs().max()
    theirs = time_for_error(INVASION, "C0", NOISE * largest_C, sample)
    automaton = theirs.answer

    def agree(field: str, tolerance: float) -> bool:
        allowed = tolerance + _SIGMAS * automaton[f"{field}_err"]
        return (abs(closure[field] - automaton[field]) < allowed).all()

    correct = agree("rho", _RHO_TOLERANCE) and agree("C0", _C_TOLERANCE * largest_C)
    case = "Cluster closure, gap 0.9, t = 400, C to 3%"
    return speedup_row(case, ours, theirs, at_least=1000, correct=correct)


def _build_and_read_tables() -> Iterator[Measurement]:
    """Ask twice for the same tables: they are built first, and then read from the disk.

    They are the largest that "auto" takes at t = 1600 on the triangular lattice.
    """
    rule = hydro.adhesion(0.4)
    uncached_in_memory = bond_tables.__wrapped__
    get_tables = partial(uncached_in_memory, rule.lattice, (32, 3, 2), Form.of(rule, True), (0,))
    with tempfile.TemporaryDirectory() as folder:
        os.environ["HYDROLIMIT_CACHE_DIR"] = folder
        for _ in range(2):
            seconds, tables = fastest(get_tables, repeats=1)
            yield Measurement("", seconds, answer=[table.terms for table in tables])


def _cached_tables() -> Row:
    built, read = isolated(_build_and_read_tables)
    same = all(map(np.array_equal, built.answer, read.answer))
    case = "Cluster tables, [32, 3, 2] with cumulants, from the cache"
    return ratio_row(case, "building them", read.seconds, built.seconds, "s", correct=same)


def _memory_of_radial(problem: hydro.Problem) -> Row:
    """The peak memory of a round problem, which must give no warning."""
    (run,) = isolated(_time_closure, problem, 1)
    pair = ode_lattice.solve(replace(problem, closure="pair"))
    difference = abs(run.answer["rho"] - pair["rho"]).max()
    warnings = json.loads(run.answer.attrs["warnings"])
    correct = difference < _CLOSURES_DIFFER and not warnings
    case = f"Cluster closure, {problem.geometry}, {run.setting}, {run.seconds:.0f} s"
    return ratio_row(case, "2 GB", run.memory, 2000, "MB", at_most=1, correct=correct)


def measure(quick: bool) -> list[Row]:
    tables = _cached_tables()
    radial = replace(RADIAL, geometry=hydro.Radial(3, 8), times=[20]) if quick else RADIAL
    return [
        _against_automaton(sample=15_360 if quick else 153_600),
        tables,
        _memory_of_radial(radial),
    ]
