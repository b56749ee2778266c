import json
import warnings

import pytest

import hydro


@pytest.mark.parametrize(
    ("rule", "spacing", "words"),
    [(hydro.adhesion(0.4), 1, "too steep for the continuum"), (hydro.gap(0.9), 8, "spacing = 8")],
)
def test_a_steep_front_gives_a_warning_that_the_result_keeps(rule, spacing, words):
    with pytest.warns(hydro.HydroWarning, match=f"t = 80, near x = .*{words}"):
        result = hydro.solve(hydro.Problem(rule, hydro.Cylinder(100), 80, spacing=spacing))
    assert words in json.loads(result.attrs["warnings"])[0]


def test_a_smooth_front_gives_no_warning():
    with warnings.catch_warnings(action="error"):
        result = hydro.solve(hydro.Problem(hydro.gap(0.9), hydro.Cylinder(200), [100, 400]))
    assert json.loads(result.attrs["warnings"]) == []


def test_a_negative_diffusivity_outside_the_problem_s_densities_is_no_obstacle():
    box = hydro.Cylinder(50, left="wall", right="wall")
    result = hydro.solve(hydro.Problem(hydro.adhesion(0.55), box, 100, start=0.05))
    assert float(result["rho"][0, 25]) == pytest.approx(0.05, abs=1e-3)
    with pytest.raises(hydro.InputError, match="negative diffusivity at ρ = 0.55"):
        hydro.solve(hydro.Problem(hydro.adhesion(0.55), box, 100, start=0.55))


def test_ripples_from_node_to_node_give_a_warning():
    with pytest.warns(hydro.HydroWarning, match="near x = 865.*up and down"):
        result = hydro.solve(hydro.Problem(hydro.gap(1), hydro.Cylinder(1000), steady=True))
    assert result["rho"][0, -2] > result["rho"][0, -3] + 0.01


def test_a_long_invasion_needs_the_damping_and_is_never_spoilt_in_silence(monkeypatch):
    problem = hydro.Problem(hydro.gap(1), hydro.Cylinder(300), 25600, spacing=1)
    with warnings.catch_warnings(action="error"):
        hydro.solve(problem)
        monkeypatch.setattr("hydro.pde.scheme.damping", lambda rule: 0.0)
        # The waves grow from round-off, which decides whether one of them dips below zero.
        with pytest.raises((hydro.HydroWarning, hydro.SolverError), match="up and down|left"):
            hydro.solve(problem)
