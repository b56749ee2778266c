"""The solvers take the reservoirs' densities from the grid, and assume no values of their own."""

import json

import numpy as np
import pytest

import hydro
import ode_lattice
from hydro.integration.driver import density_range

PARTLY_FULL = {"source": 0.7, "sink": 0.2}


@pytest.mark.parametrize(
    ("rule", "ends", "start", "expected"),
    [
        (hydro.exclusion(), PARTLY_FULL, 0.5, (0.2, 0.7)),
        (hydro.exclusion(), PARTLY_FULL, 0.9, (0.2, 0.9)),
        (hydro.exclusion(), {"source": 0.7, "right": "wall"}, 0.5, (0.5, 0.7)),
        (hydro.exclusion(death=0.1), PARTLY_FULL, 0.5, (0.0, 0.7)),
        (hydro.exclusion(proliferation=0.1), PARTLY_FULL, 0.5, (0.2, 1.0)),
    ],
)
def test_the_range_of_densities_reaches_to_the_reservoirs(rule, ends, start, expected):
    problem = hydro.Problem(rule, hydro.Cylinder(10, **ends), 1, start=start)
    grid = problem.grid()
    fields = problem.start.sample(grid, bonds=False)
    assert density_range(problem, grid, fields) == pytest.approx(expected)


def test_the_first_guess_at_a_steady_state_lies_between_the_reservoirs():
    # For exclusion the guess is the answer, so one step for each length of step is enough.
    problem = hydro.Problem(
        hydro.exclusion(), hydro.Cylinder(10, **PARTLY_FULL), steady=True, rtol=1e-12
    )
    result = ode_lattice.solve(problem)
    np.testing.assert_allclose(result["rho"][0], np.linspace(0.7, 0.2, 11), atol=1e-12)
    assert json.loads(result.attrs["statistics"])["steps"] <= 5


def test_cells_enter_from_a_sink_that_holds_some_though_the_front_is_far_away():
    problem = hydro.Problem(
        hydro.exclusion(), hydro.Cylinder(200, **PARTLY_FULL), 50, closure="mean-field"
    )
    rho = ode_lattice.solve(problem)["rho"].values[0]
    # Exclusion is linear in ρ, so each end sends in the same profile, scaled by its density.
    np.testing.assert_allclose(rho[:-30:-1] / 0.2, rho[:29] / 0.7, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*related cells side by side:hydro.HydroWarning")
def test_growth_from_a_very_sparse_source_is_followed():
    rule = hydro.exclusion(proliferation=0.1)
    settings = {
        "geometry": hydro.Cylinder(20, right="wall", source=1e-14),
        "times": 380,
        "closure": "mean-field",
    }
    fixed_steps = ode_lattice.solve(hydro.Problem(rule, method="RK4", step=0.5, **settings))["rho"]
    assert ((fixed_steps > 0.2) & (fixed_steps < 0.8)).any()
    result = ode_lattice.solve(hydro.Problem(rule, **settings))
    np.testing.assert_allclose(result["rho"], fixed_steps, atol=2e-4, rtol=0)
