"""Interacting cells beside a reservoir that is partly full, and reservoirs in either role."""

import json
from dataclasses import replace

import numpy as np
import pytest

import ca_reference
import hydro
import ode_lattice
from hydro.derivation.settled_density import settled_density

ADHESION = hydro.adhesion(0.4, lattice="square")


def between_equal_reservoirs(rule, density, **settings):
    cylinder = hydro.Cylinder(64, source=density, sink=density)
    return hydro.Problem(rule, cylinder, steady=True, spacing=4, **settings)


def in_the_middle(result):
    return float(result["rho"][0, result["x"].size // 2])


def test_adhesive_cells_settle_above_their_reservoirs():
    """The figures are those of a separate implementation, to three decimals."""
    problem = between_equal_reservoirs(ADHESION, 0.3)
    assert in_the_middle(ode_lattice.solve(problem)) == pytest.approx(0.344, abs=5e-4)
    assert in_the_middle(hydro.solve(problem)) == pytest.approx(0.350, abs=5e-4)


@pytest.mark.parametrize(
    "rule", [hydro.adhesion(0.2), hydro.linear(1, 0, 0.5), hydro.gap(0.9), ADHESION], ids=str
)
def test_the_settled_density_is_that_of_the_pdes_steady_state(rule):
    found = in_the_middle(hydro.solve(between_equal_reservoirs(rule, 0.2)))
    assert settled_density(rule.model, 0.2) == pytest.approx(found, abs=1e-3)  # its resolution


def test_a_sparse_reservoir_that_drives_the_cells_past_an_instability_is_not_overlooked():
    """D is negative from ρ = 0.39 to 0.76, far above the reservoirs' own density."""
    problem = between_equal_reservoirs(hydro.adhesion(0.55), 0.15)
    words = "negative diffusivity.*reservoir of density 0.15, these cells may settle at 0.9"
    with pytest.raises(hydro.InputError, match=words):
        hydro.solve(problem)
    with pytest.warns(hydro.HydroWarning, match=f"{words}|misjudges that step") as said:
        assert in_the_middle(ode_lattice.solve(problem)) > 0.76
    assert any("negative diffusivity" in str(warning.message) for warning in said)
    dilute = between_equal_reservoirs(problem.rule, 0.03)
    assert in_the_middle(hydro.solve(dilute)) < 0.04


@pytest.mark.parametrize("solve", [hydro.solve, ode_lattice.solve])
def test_mean_field_warns_that_it_has_no_step(solve):
    with pytest.warns(hydro.HydroWarning, match="settle at a higher density.*mean-field"):
        result = solve(between_equal_reservoirs(ADHESION, 0.3, closure="mean-field"))
    assert in_the_middle(result) == pytest.approx(0.3)


@pytest.mark.slow
def test_the_pair_closure_warns_where_it_misses_the_automatons_step():
    cylinder = hydro.Cylinder(12, circumference=12, source=0.3, sink=0.3)
    problem = hydro.Problem(hydro.adhesion(0.4), cylinder, 2000, start=0.4, replicas=4096, seed=1)
    with pytest.warns(hydro.HydroWarning, match="pair closure misjudges that step"):
        closed = in_the_middle(ode_lattice.solve(problem))
    assert in_the_middle(ca_reference.solve(problem)) - closed > 0.015  # 0.03 less five errors


def test_a_sink_that_feeds_dying_cells_gets_the_grid_that_a_source_gets():
    rule = hydro.exclusion(death=0.001)
    usual = hydro.Problem(rule, hydro.Cylinder(4000, right="wall"), 1e6)
    fed_by_sink = replace(usual, geometry=hydro.Cylinder(4000, left="sink", right="wall", sink=1))
    np.testing.assert_allclose(
        hydro.solve(fed_by_sink)["rho"], hydro.solve(usual)["rho"], atol=1e-9
    )


@pytest.mark.parametrize("solve", [hydro.solve, ode_lattice.solve])
def test_a_full_sink_and_an_empty_source_mirror_the_usual_invasion(solve):
    usual = hydro.Problem(hydro.gap(0.8), hydro.Cylinder(60), 100)
    result = solve(replace(usual, geometry=hydro.Cylinder(60, source=0, sink=1)))
    # Ten times the integrators' rtol.
    np.testing.assert_allclose(result["rho"][0, ::-1], solve(usual)["rho"][0], atol=1e-5)
    assert json.loads(result.attrs["problem"])["geometry"]["sink"] == 1
