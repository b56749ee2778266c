"""The sliced automaton against the exact solver, on random rules and on awkward ones.

A *word* is the replicas that run together, its *lanes*. These tests find what is wrong in kind.
`test_rates.py` finds a rate that is wrong by a little.
"""

from dataclasses import replace

import numpy as np
import pytest

import ca_reference
import hydro

# A random rate may have a condition that cannot hold on its lattice.
pytestmark = pytest.mark.filterwarnings("ignore:.*never happens:hydro.HydroWarning")

WALLS = {"left": "wall", "right": "wall"}
#: Two species that jump, swap, divide and change, at rates that read their contacts.
MIXED = hydro.Problem(
    hydro.events(
        {
            "a empty -> empty a": "(1 + 0.5 * ex) * 0.6**lost[b]",
            "a empty -> a b": "0.3 * (1 + gained)",
            "a b -> b a": 0.7,
            "b -> empty": "0.1 + 0.2 * neighbours[a]",
        },
        species=["a", "b"],
        lattice="square",
    ),
    hydro.Cylinder(3, circumference=3, source={"a": 0.5, "b": 0.2}, sink={"b": 0.3}),
    [0.7, 2],
    start={"a": 0.5, "b": 0.1},
    pair_distance=1,
    seed=1,
)


def _some_slow(numbers, quick):
    return [n if n in quick else pytest.param(n, marks=pytest.mark.slow) for n in numbers]


@pytest.mark.parametrize("number", _some_slow(range(36), quick=(2, 10, 12, 15, 17)))
def test_a_random_rule_follows_the_master_equation(random_problem, assert_agreement, number):
    problem, exact = random_problem(number, replicas=51_200)
    assert_agreement(ca_reference.solve(problem), exact)


@pytest.mark.parametrize("number", _some_slow(range(36, 54), quick=(41, 42, 44)))
def test_it_does_so_with_lanes_that_are_alike(
    random_problem, assert_agreement, alike_lanes, number
):
    problem, exact = random_problem(number, replicas=102_400)
    assert_agreement(ca_reference.solve(problem), exact)


@pytest.mark.parametrize("number", _some_slow(range(54, 72, 2), quick=(62,)))
def test_it_does_so_under_clock(random_problem, assert_agreement, number):
    problem, exact = random_problem(number, replicas=2000, scheme="clock")
    assert_agreement(ca_reference.solve(problem), exact)


@pytest.mark.parametrize("replicas", [61, 100, 1000, 3841, 7700, 15_359, 15_361])
def test_any_number_of_replicas_agrees(assert_agreement, statistics, replicas):
    result = ca_reference.solve(replace(MIXED, replicas=replicas))
    assert statistics(result)["replicas"] == replicas
    assert statistics(result)["words"] >= 60
    assert_agreement(result, ca_reference.solve_exact(MIXED))


@pytest.mark.parametrize("replicas", [1, 2, 3, 61, 100, 3841, 7700, 15_359])
def test_each_replica_is_counted_once(replicas, recwarn):
    # Every lane fills, whether it is in use or not: the source feeds them all.
    rule = hydro.events({"cell empty -> cell cell": 1}, lattice="chain")
    problem = hydro.Problem(rule, hydro.Cylinder(5, right="wall"), [0, 500], replicas=replicas)
    result = ca_reference.solve(replace(problem, start="x == 2"))
    assert result["rho"].values[:, 1:-1].tolist() == [[0, 1, 0, 0], [1, 1, 1, 1]]
    assert np.isnan(result["C"][..., 1:-2]).all() if replicas == 1 else not result["C"].any()
    assert [str(w.message)[:16] for w in recwarn] == ["Too few replicas"] * (replicas < 3)


@pytest.mark.parametrize(
    ("events", "geometry", "times"),
    [
        # A wall reads as empty: it may be jumped over, or be a condition, but is never filled.
        ({"cell empty empty -> empty empty cell": 2}, hydro.Mask([".#..#.##."]), [1, 3]),
        ({"empty cell empty -> empty empty cell": 2}, hydro.Cylinder(6, **WALLS), [1, 3]),
        ({"empty empty empty -> cell cell cell": 1}, hydro.Mask(["..#...#...."]), [1, 3]),
        # The reservoirs go on beyond the ends, and each of their sites is drawn by itself.
        (
            {"cell cell empty empty -> cell cell empty cell": 4, "cell -> empty": 0.5},
            hydro.Cylinder(3, source=0.6, sink=0.3),
            [1, 3],
        ),
        # Rates that are 10,000 times apart
        (
            {"cell empty -> empty cell": 10, "cell cell -> empty empty": 1e-3},
            hydro.Cylinder(4, left="periodic"),
            [0.1, 200],
        ),
    ],
    ids=["over walls", "beside walls", "between walls", "beyond the ends", "unequal rates"],
)
def test_an_awkward_rule_follows_the_master_equation(assert_agreement, events, geometry, times):
    rule = hydro.events(events, lattice="chain")
    problem = hydro.Problem(rule, geometry, times, start="0.7 * (x < 3)", replicas=15_360, seed=1)
    assert_agreement(ca_reference.solve(problem), ca_reference.solve_exact(problem))


def test_a_restart_runs_on_from_the_earlier_time_with_each_species(assert_agreement):
    earlier = ca_reference.solve_exact(MIXED).sel(t=[0.7])
    problem = replace(MIXED, start=earlier, times=[0.7, 1], replicas=15_360)
    with pytest.warns(hydro.HydroWarning, match="correlations .* are dropped"):
        result = ca_reference.solve(problem)
        exact = ca_reference.solve_exact(problem)
    np.testing.assert_allclose(exact["rho_species"][0], earlier["rho_species"][0], atol=1e-12)
    assert_agreement(result, exact)


def test_at_time_zero_the_result_is_the_start(assert_agreement, statistics):
    problem = replace(MIXED, times=[0], replicas=15_360)
    result = ca_reference.solve(problem)
    assert statistics(result)["attempts"] == 0
    assert_agreement(result, ca_reference.solve_exact(problem))
