"""Growth from low densities, very late times, and steady states that remember their start."""

import json
from dataclasses import replace

import numpy as np
import pytest

import hydro
import ode_lattice

GROWING = hydro.exclusion(proliferation=0.01)

#: These cases are beyond the equations, and say so. Here only their integration is on trial.
FOUNDERS = pytest.mark.filterwarnings("ignore:.*few founders:hydro.HydroWarning")
WALL = pytest.mark.filterwarnings("ignore:.*beside a wall divide:hydro.HydroWarning")
GROWING_FRONT = pytest.mark.filterwarnings("ignore:.*led by single cells:hydro.HydroWarning")
RELATED = pytest.mark.filterwarnings("ignore:.*related cells side by side:hydro.HydroWarning")
PATCHES = pytest.mark.filterwarnings("ignore:.*cells in patches:hydro.HydroWarning")
PATTERNS = pytest.mark.filterwarnings("ignore:.*hold cells in patterns:hydro.HydroWarning")
CLUMPS = pytest.mark.filterwarnings("ignore:.*negative diffusivity:hydro.HydroWarning")


def box(length):
    return hydro.Cylinder(length, left="wall", right="wall")


def steps(result):
    return json.loads(result.attrs["statistics"])["steps"]


@pytest.mark.parametrize("method", ["BDF", "Radau", "LSODA", "RKC", "RK45"])
@pytest.mark.parametrize("seed", [1e-10, 1e-25])
@WALL
@FOUNDERS
def test_a_sparse_population_follows_the_logistic_curve(method, seed):
    half_full = -100 * np.log(seed)
    problem = hydro.Problem(
        GROWING, box(20), half_full, start=seed, closure="mean-field", method=method
    )
    # Up to 58 e-foldings each add some tens of rtol; RKC is of second order only.
    assert hydro.solve(problem)["rho"][0, 10] == pytest.approx(0.5, abs=5e-4)


@pytest.mark.parametrize("engine", [hydro, ode_lattice])
@pytest.mark.parametrize("closure", ["pair", "mean-field"])
@pytest.mark.parametrize(
    "start",
    [1e-10, lambda x: 1e-9 * (x < 3), lambda x: np.where(x < 10, 0.9, 1e-10)],
    ids=["uniform", "patch", "beside a crowd"],
)
@FOUNDERS
@WALL
@GROWING_FRONT
@RELATED
def test_sparse_growth_agrees_with_fixed_steps_which_have_no_tolerance(engine, closure, start):
    rule = hydro.exclusion(proliferation=0.1)
    problem = hydro.Problem(rule, box(120), 230, start=start, closure=closure, spacing=1)
    exact = engine.solve(replace(problem, method="RK4", step=0.5))["rho"]
    assert ((exact > 0.2) & (exact < 0.8)).any()
    np.testing.assert_allclose(engine.solve(problem)["rho"], exact, atol=2e-4, rtol=0)


def test_a_population_too_sparse_to_follow_is_warned_of():
    with pytest.warns(hydro.HydroWarning, match="is not followed"):
        result = hydro.solve(hydro.Problem(GROWING, box(20), 1e4, start=1e-40))
    assert "is not followed" in result.attrs["warnings"]


@pytest.mark.parametrize(("rtol", "atol"), [(1e-6, 1e-10), (1e-10, 1e-14)])
def test_a_population_at_rest_keeps_its_cells_and_costs_no_steps(rtol, atol):
    settings = {"start": lambda x: 0.9 * (x < 10), "rtol": rtol, "atol": atol}
    early, late = (
        ode_lattice.solve(hydro.Problem(hydro.adhesion(0.3), box(40), [0, t], **settings))
        for t in (1e6, 1e15)
    )
    assert steps(late) < steps(early) + 20
    assert late["rho"][1].sum() == pytest.approx(float(late["rho"][0].sum()), rel=rtol / 10)
    np.testing.assert_allclose(late["rho"], early["rho"], atol=10 * rtol, rtol=0)


@pytest.mark.parametrize("engine", [hydro, ode_lattice])
@pytest.mark.parametrize("density", [0.1, 0.3, 0.77])
@pytest.mark.parametrize("atol", [1e-10, 1e-14])
def test_round_off_in_a_population_at_rest_does_not_hold_up_the_steps(engine, density, atol):
    result = engine.solve(hydro.Problem(hydro.gap(0.8), box(36), 1e6, start=density, atol=atol))
    assert steps(result) < 100
    assert np.abs(result["C"]).max() < 1e-12


@FOUNDERS
def test_a_full_lattice_is_at_rest():
    rule = hydro.gap(0.9, proliferation=0.01)
    result = hydro.solve(hydro.Problem(rule, box(50), 1e9, start=1e-10))
    assert steps(result) < 1000
    np.testing.assert_allclose(result["rho"][0, 1:-1], 1, atol=1e-6)


def test_a_very_slow_process_is_not_taken_for_rest():
    problem = hydro.Problem(hydro.exclusion(death=1e-12), box(20), 1e12, start=0.5)
    assert ode_lattice.solve(problem)["rho"][0, 10] == pytest.approx(0.5 / np.e, rel=1e-4)


@pytest.mark.parametrize(
    ("rule", "geometry", "start", "rho"),
    [
        (hydro.adhesion(1), hydro.Cylinder(10), 0, 0),
        (hydro.gap(0), hydro.Cylinder(10, right="wall"), 0.3, 0.3),
    ],
)
@PATTERNS
@CLUMPS
def test_a_source_that_no_cell_leaves_fills_nothing(rule, geometry, start, rho):
    late, steady = (
        ode_lattice.solve(hydro.Problem(rule, geometry, start=start, **when))["rho"][0, 1:-1]
        for when in ({"times": 1e6}, {"steady": True})
    )
    np.testing.assert_allclose(steady, late, atol=1e-5)
    assert steady[3] == pytest.approx(rho, abs=1e-3)


@pytest.mark.parametrize(("start", "survives"), [(1e-3, False), (0.9, True)])
@pytest.mark.parametrize(
    ("rule", "geometry", "closure"),
    [
        (hydro.gap(1, proliferation=0.1, death=0.07), box(20), "pair"),
        (hydro.adhesion(0.7, proliferation=0.01), hydro.Cylinder(10, left="sink"), "mean-field"),
    ],
)
@PATCHES
@CLUMPS
def test_where_only_a_crowd_survives_the_steady_state_follows_the_start(
    rule, geometry, closure, start, survives
):
    problem = hydro.Problem(rule, geometry, 1e6, start=start, closure=closure)
    steady = ode_lattice.solve(replace(problem, times=(), steady=True))["rho"].values
    assert (steady.max() > 0.1) == survives
    np.testing.assert_allclose(steady, ode_lattice.solve(problem)["rho"], atol=1e-5)
