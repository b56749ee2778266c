"""The sliced automaton waits long enough for a steady state, or says that it has not.

These runs have 15,360 replicas, so that a small bias shows.
"""

import pytest

import ca_reference
import hydro

JUMP = "a empty -> empty a"
WALLS = hydro.Cylinder(8, left="wall", right="wall")
RING = hydro.Cylinder(8, left="periodic")
#: The events on the chain, the geometry and the start.
CASES = {
    # Equal rates of entry and exit: a shock wanders between the ends, far slower than the cells.
    "shock": ({JUMP: "2 * (ex > 0)"}, hydro.Cylinder(9, source={"a": 0.1}, sink={"a": 0.9}), None),
    "drift to a wall": ({JUMP: "1 + 0.8 * ex"}, WALLS, {"a": 0.4}),
    "slow species": (
        {JUMP: 1, "b empty -> empty b": 0.02, "a b -> b a": 0.02},
        hydro.Cylinder(6, source={"a": 0.3, "b": 0.5}),
        None,
    ),
    "flips": (
        {"a -> b": "exp(-1.5 * neighbours[a])", "b -> a": "exp(-1.5 * neighbours[b])"},
        RING,
        {"a": 0.1, "b": 0.9},
    ),
    "infection": ({"a empty -> a a": 3, "a -> empty": 1}, hydro.Cylinder(8, source={"a": 1}), None),
    "voters": ({"a b -> a a": 1, "b a -> b b": 1}, WALLS, {"a": 0.3, "b": 0.7}),
    "annihilation": ({JUMP: 1, "a a -> empty empty": 1}, RING, {"a": 0.5}),
}


def _problem(events, geometry, start):
    rule = hydro.events(events, species=["a", "b"], lattice="chain")
    return hydro.Problem(rule, geometry, steady=True, start=start, replicas=15_360, seed=1)


@pytest.mark.parametrize("name", CASES)
def test_the_steady_state_is_the_master_equations(assert_agreement, name):
    problem = _problem(*CASES[name])
    assert_agreement(ca_reference.solve(problem), ca_reference.solve_exact(problem))


@pytest.mark.slow
@pytest.mark.parametrize("number", [100, 101, 102, 107, 109, 111])  # those that settle soon
@pytest.mark.filterwarnings("ignore:.*only quasi-stationary:hydro.HydroWarning")
def test_that_of_a_random_rule_is_so_too(random_problem, assert_agreement, number):
    problem, exact = random_problem(number, steady=True, replicas=15_360)
    assert_agreement(ca_reference.solve(problem), exact)


@pytest.mark.slow
def test_cells_that_must_leave_against_their_drift_are_warned_of():
    geometry = hydro.Cylinder(8, left="sink", right="wall")
    with pytest.warns(hydro.HydroWarning, match="still drifting"):
        ca_reference.solve(_problem({JUMP: "1 + 0.6 * ex"}, geometry, {"a": 1}))


def test_a_species_that_has_hardly_moved_is_warned_of():
    geometry = hydro.Cylinder(3, source={"a": 0.3, "b": 0.5})
    with pytest.warns(hydro.HydroWarning, match="slowest rate, 1e-12, has hardly acted"):
        ca_reference.solve(_problem({JUMP: 1, "b empty -> empty b": 1e-12}, geometry, None))


def test_a_thriving_population_without_a_source_is_called_quasi_stationary():
    rule = hydro.events({"cell empty -> cell cell": 8, "cell -> empty": 1}, lattice="chain")
    ring = hydro.Cylinder(14, left="periodic")
    problem = hydro.Problem(rule, ring, steady=True, start=1, replicas=60, seed=1)
    with pytest.warns(hydro.HydroWarning, match="only quasi-stationary"):
        assert ca_reference.solve(problem)["rho"].mean() > 0.5
