"""The sliced automaton against `clock` and the processor's peak, and with more species or cores.

`sliced` runs 256 replicas as the bits of a word, and those are slightly correlated. So it is
compared at equal standard error: each scheme's cost is its processor time multiplied by the mean
square of its errors. Times are those of a whole `solve`, with its statistics and without
compilation. Each contestant's best of several interleaved rounds counts.
"""

from __future__ import annotations

import ctypes
import json
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

import ca_reference
import hydro
from benchmarks.harness import fastest
from benchmarks.rows import Row, ratio_row
from ca_reference.domain import make_domain
from ca_reference.sliced.circuit import Circuit, Holds, wire_up
from ca_reference.sliced.gates import Gate
from ca_reference.sliced.machine_code import compile_circuit, processor
from ca_reference.sliced.options import make_attempt
from ca_reference.sliced.places import find_places
from ca_reference.sliced.words import MAX_LANES
from hydro.model.problem import Scheme

CYLINDER = hydro.Cylinder(45, circumference=64)
#: The replicas of `sliced` fill 240 words, and those of `clock` take about as long.
_REPLICAS = {"sliced": 240 * MAX_LANES, "clock": 2000}
#: `--quick` runs this share of them.
_QUICK_SHARE = 4
#: Two means that are more standard errors apart than this differ.
_SIGMAS = 5.0
#: Below this density `clock` has seen too few cells for its errors to be trusted.
_RARE = 0.02
_GIGA = 1e9
#: The circuit for the peak mixes so many words, which fit in the registers, for so many rounds.
_PEAK_WORDS = 12
_PEAK_ROUNDS = 10
_PEAK_ATTEMPTS = 20_000


class Case(NamedTuple):
    name: str
    rule: hydro.Rule
    t: float
    #: How many times as fast `sliced` should be, at equal error in C and in ρ.
    target_in_C: float
    target_in_rho: float

    def problem(self, scheme: Scheme, quick: bool) -> hydro.Problem:
        replicas = _REPLICAS[scheme] // (_QUICK_SHARE if quick else 1)
        return hydro.Problem(
            self.rule, CYLINDER, [self.t], replicas=replicas, seed=1, scheme=scheme
        )


GAP = Case("gap p = 0.9", hydro.gap(0.9), 400, 30, 10)
ADHESION = Case("adhesion q = 0.3", hydro.adhesion(0.3), 400, 12, 4)
DIVISION = Case("exclusion, proliferation 0.02", hydro.exclusion(proliferation=0.02), 150, 15, 3)


class Run(NamedTuple):
    """The least processor time and the least time on the clock, in seconds."""

    processor: float
    elapsed: float
    result: xr.Dataset

    @property
    def attempts(self) -> float:
        """How many attempts its words have made, if they were full."""
        return json.loads(self.result.attrs["statistics"])["attempts"] / MAX_LANES

    def cost(self, field: str) -> float:
        """The processor time that a mean square error of 1 would take."""
        return self.processor * float((self.result[f"{field}_err"] ** 2).mean())


def _race(contestants: Sequence[tuple[hydro.Problem, int]], rounds: int) -> list[Run]:
    """Solve each problem on so many threads, in turn."""
    for problem, _ in contestants:
        ca_reference.solve(replace(problem, times=[1]))  # compiles
    times = np.empty((rounds, len(contestants), 2))
    results: list[xr.Dataset] = []
    for of_round in times:
        results = []
        for own, (problem, threads) in zip(of_round, contestants, strict=True):
            began = np.array([time.process_time(), time.perf_counter()])
            results.append(ca_reference.solve(problem, threads=threads))
            own[:] = [time.process_time(), time.perf_counter()] - began
    best = times.min(axis=0)
    return [Run(own[0], own[1], result) for own, result in zip(best, results, strict=True)]


def _agree(one: xr.Dataset, other: xr.Dataset) -> bool:
    """Whether ρ and C are equal within their errors, wherever there are enough cells."""
    common = (one["rho"] > _RARE) & (one["rho"] < 1 - _RARE)
    for field in ("rho", "C"):
        error = np.hypot(one[f"{field}_err"], other[f"{field}_err"])
        if ((abs(one[field] - other[field]) > _SIGMAS * error) & common).any():
            return False
    return bool(common.any())


def _against_clock(case: Case, quick: bool, rounds: int, peak: float) -> Iterator[Row]:
    problem = case.problem("sliced", quick)
    sliced, clock = _race([(problem, 1), (case.problem("clock", quick), 1)], rounds)
    correct = _agree(sliced.result, clock.result)
    for field, name, target in [("C", "C", case.target_in_C), ("rho", "ρ", case.target_in_rho)]:
        gain = clock.cost(field) / sliced.cost(field)
        yield Row(
            case=f"Sliced automaton, {case.name}, at equal error in {name}",
            against="clock",
            ours=sliced.processor,
            theirs=sliced.processor * gain,
            unit="s",
            ratio=gain,
            at_least=target,
            correct=correct,
        )
    yield ratio_row(
        f"Sliced automaton, {case.name}, its circuit's operations",
        against="bitwise operations in registers",
        ours=_operations(problem) * sliced.attempts / sliced.processor / _GIGA,
        theirs=peak / _GIGA,
        unit="billion words/s",
        correct=correct,
    )


def _operations(problem: hydro.Problem) -> int:
    """The operations on words in one attempt, without those that draw the random numbers."""
    attempt = make_attempt(problem.model, acceptance=0.5)
    places = find_places(attempt, make_domain(problem))
    circuit = wire_up(attempt, places, len(problem.species)).circuit
    return sum(bool(gate.operands) for _, gate in circuit.gates)


def _peak_operations_per_second() -> float:
    """That of a circuit which reads a few words, and then only combines them in the registers."""
    gates = [Gate("input", Holds(site, 0)) for site in range(_PEAK_WORDS)]
    words = list(range(_PEAK_WORDS))
    for _ in range(_PEAK_ROUNDS):
        # No two of these are alike, so LLVM cannot drop one, and each waits only for old results.
        for operation, distance in [("xor", 1), ("and", 2), ("xor", 3), ("or", 5)]:
            for k in range(_PEAK_WORDS):
                gates.append(Gate(operation, words[k], words[(k + distance) % _PEAK_WORDS]))
                words[k] = len(gates) - 1
    outputs = tuple((Holds(site, 0), wire) for site, wire in enumerate(words))
    circuit = Circuit(tuple(enumerate(gates)), outputs, _PEAK_WORDS, _PEAK_WORDS)
    limbs = MAX_LANES // 64
    code = compile_circuit(circuit, limbs, processor())

    # Every attempt has the one line, which reads the first words and writes those after them.
    state = np.zeros((2 * _PEAK_WORDS, limbs), np.uint64)
    line = np.append(np.arange(len(state)) * state[0].nbytes, 0).astype(np.int32)
    attempts = np.zeros(_PEAK_ATTEMPTS, np.uint64)
    arguments = [attempts.ctypes.data, len(attempts), line.ctypes.data, 0, state.ctypes.data, 0, 0]
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * len(arguments))(code.address)
    seconds, _ = fastest(partial(function, *arguments), repeats=50)
    return (len(gates) - _PEAK_WORDS) * len(attempts) / seconds


def _two_cores(quick: bool, rounds: int) -> Row:
    problem = ADHESION.problem("sliced", quick)
    one, two = _race([(problem, 1), (problem, 2)], rounds)
    return Row(
        case=f"Sliced automaton, {ADHESION.name}, two cores",
        against="itself on one core",
        ours=two.elapsed,
        theirs=one.elapsed,
        unit="s",
        ratio=one.elapsed / two.elapsed,
        at_least=1.8,
        correct=one.result.equals(two.result),
    )


def _three_species(name: str, rate: str, quick: bool, rounds: int) -> Row:
    """Cells of one species, and of three that jump at different rates, spread in a closed box."""
    box = replace(CYLINDER, left="wall", right="wall")
    problems = []
    for speeds in [{"a": 1.0}, {"a": 1.0, "b": 0.8, "c": 0.6}]:
        events = {f"{s} empty -> empty {s}": f"{speed} * {rate}" for s, speed in speeds.items()}
        rule = hydro.events(events, species=list(speeds))
        start = dict.fromkeys(speeds, 0.6 / len(speeds))
        replicas = ADHESION.problem("sliced", quick).replicas
        problems.append(hydro.Problem(rule, box, [200], start=start, replicas=replicas, seed=1))
    one, three = _race([(problem, 1) for problem in problems], rounds)
    # Each keeps its cells, so the mean density is the start's but for that one's noise.
    correct = all(abs(run.result["rho"][0, 1:-1].mean() - 0.6) < 1e-3 for run in (one, three))
    return ratio_row(
        f"Sliced automaton, an attempt with three species, {name}",
        against="one species",
        ours=three.processor / three.attempts * _GIGA,
        theirs=one.processor / one.attempts * _GIGA,
        unit="ns",
        at_most=4,
        correct=correct,
    )


def measure(quick: bool = False) -> list[Row]:
    rounds = 1 if quick else 3
    peak = _peak_operations_per_second()
    rows: list[Row] = []
    for case in (GAP, ADHESION, DIVISION):
        rows += _against_clock(case, quick, rounds, peak)
    rows.append(_two_cores(quick, rounds))
    rows.append(_three_species("exclusion", "1", quick, rounds))
    rows.append(_three_species("adhesion", "0.7**(kept + lost)", quick, rounds))
    return rows
