"""A seed gives the same numbers however the work is shared, and on any processor."""

import gc
import pickle
from dataclasses import replace

import pytest

import ca_reference
import hydro
from ca_reference import ensemble
from ca_reference.sliced import machine_code, words
from ca_reference.sliced.circuit import Circuit
from ca_reference.tally import finish, merge

RULE = hydro.events(
    {"a empty -> empty a": "0.7**lost[b]", "a empty -> a b": 0.2, "b -> empty": 0.3},
    species=["a", "b"],
)
BASE = hydro.Problem(
    RULE,
    hydro.Cylinder(4, circumference=4, source={"a": 0.6, "b": 0.1}),
    [1.3, 4],
    replicas=15_001,
    seed=11,
    configurations=15,
    pair_distance=1,
)
PROBLEMS = {
    "sliced": BASE,
    "clock": replace(BASE, scheme="clock", replicas=200),
    "steady": replace(BASE, times=(), steady=True, replicas=333),
}


@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_neither_threads_nor_parts_change_the_numbers(alike_lanes, problem):
    whole = ca_reference.solve(problem, threads=1)
    for threads in (2, 3):
        assert ca_reference.solve(problem, threads=threads).equals(whole)
    middle = problem.replicas * 3 // 7
    parts = [(middle, problem.replicas), (0, 1), (1, 2), (2, middle)]
    tallies = [pickle.loads(pickle.dumps(ensemble.simulate(problem, *part))) for part in parts]
    assert finish(problem, merge(tallies)).equals(whole)
    assert finish(problem, merge([merge(tallies[:1:-1]), merge(tallies[:2])])).equals(whole)
    assert not ca_reference.solve(replace(problem, seed=12))["rho"].equals(whole["rho"])


@pytest.mark.parametrize("replicas", [1000, 7000, 15_001])
def test_a_processor_without_wide_vectors_gives_the_same_numbers(
    monkeypatch, alike_lanes, replicas
):
    problem = replace(BASE, replicas=replicas)
    native = ca_reference.solve(problem)
    asked = []

    def baseline():
        asked.append(True)
        return "generic", ""

    monkeypatch.setattr(machine_code, "processor", baseline)
    assert ca_reference.solve(problem).equals(native)
    assert asked


def test_distant_pairs_change_no_error_where_memory_limits_the_blocks(monkeypatch):
    # A word has 2 times × 5 sites × 18 fields, so 6 words fit.
    monkeypatch.setattr(words, "MAX_VALUES", 6 * 180)
    with_pairs = ca_reference.solve(BASE)
    without = ca_reference.solve(replace(BASE, pair_distance=None))
    assert with_pairs["C_species_err"].equals(without["C_species_err"])


def test_machine_code_that_is_collected_from_a_cycle_leaves_later_runs_whole():
    """Its parts are then freed in any order, which must not crash the interpreter."""
    first = ca_reference.solve(BASE)
    circuit = Circuit((), (), read_count=0, written_count=0)
    cycle = [machine_code.compile_circuit(circuit, 1, machine_code.processor())]
    cycle.append(cycle)
    machine_code.compile_circuit.cache_clear()
    del cycle
    gc.collect()
    assert ca_reference.solve(BASE).equals(first)
