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
    with pytest.raises(hydro.InputError, match="negative diffusivity for ρ from"):
        hydro.solve(hydro.Problem(hydro.adhesion(0.55), box, 100, start=0.55))


def test_the_short_waves_of_gap_p_1_beside_a_sink_give_a_warning():
    with pytest.warns(hydro.HydroWarning, match="near x = 24.*up and down from node to node"):
        hydro.solve(hydro.Problem(hydro.gap(1), hydro.Cylinder(288), steady=True, spacing=1))
