import json

import numpy as np
import pytest
from scipy.special import erfc

import analysis
import hydro

pytestmark = pytest.mark.filterwarnings("ignore::hydro.HydroWarning")


def test_the_grid_s_error_is_found_to_be_what_the_exact_solution_shows():
    result = hydro.solve(hydro.Problem(hydro.exclusion(), hydro.Cylinder(400), 1600, spacing=8))
    error = float(np.abs(result["rho"][0] - erfc(result["x"] / 40)).max())
    found = analysis.check(result).differences
    # The error falls as the spacing squared: to 1/4 at spacing 4, and to 1/64 on the lattice.
    assert found["grid"]["rho"] == pytest.approx(error * 3 / 4, rel=0.05)
    assert found["continuum"]["rho"] == pytest.approx(error * 63 / 64, rel=0.05)
    assert found["time steps"]["rho"] < 1e-5
    assert json.loads(result.attrs["check"]) == found


def test_the_command_prints_the_differences_and_stores_them(cli, tmp_path):
    (tmp_path / "channel.txt").write_text("S" + "." * 39 + "K\n")
    ran = cli("run --rule gap --p 0.9 --mask channel.txt --times 800 --check --json --out a.nc")
    stored = json.loads(hydro.open_result("a.nc").attrs["check"])
    assert stored == json.loads(ran.out)["check"]
    assert list(stored) == ["continuum", "time steps"]
    assert stored["continuum"]["rho"] >= 0.630 - 0.122  # the two engines' ρ in column 8
    assert 'continuum, against engine = "ode": 0.5' in ran.err


def test_the_lattice_equations_are_held_against_shorter_steps_and_the_larger_closure():
    settings = {"engine": "ode", "closure": "mean-field", "rtol": 1e-2, "atol": 1e-3}
    result = analysis.solve(hydro.Problem(hydro.gap(0.9), hydro.Cylinder(30), 80, **settings))
    found = analysis.check(result).differences
    assert found["time steps"]["rho"] > 1e-5
    assert found["closure"]["C_relative"] == pytest.approx(1)  # mean field has C = 0


def test_the_automaton_is_held_against_its_noise_its_scheme_and_its_circumference():
    problem = hydro.Problem(hydro.exclusion(), hydro.Cylinder(20), 40, engine="ca", seed=1)
    found = analysis.check(analysis.solve(problem)).differences
    # The accuracy page has 0.0225 for the scheme; a difference has a standard error of 0.004.
    assert found["scheme"]["rho"] == pytest.approx(0.0225, abs=0.012)
    assert 0 < found["noise"]["rho"] < 0.016
    assert found["circumference"]["against"] == "circumference = 64"


def test_what_cannot_be_afforded_is_named_and_the_rest_is_checked(monkeypatch):
    result = hydro.solve(hydro.Problem(hydro.exclusion(), hydro.Cylinder(10**6), 1e9))
    found = analysis.check(result)
    assert "continuum: not checked. The lattice would have" in str(found)
    assert 0 < found.differences["grid"]["rho"] < 1e-3
    monkeypatch.setattr("analysis.checking._SECONDS", 0)
    monkeypatch.setattr("analysis.checking._TIMES_AS_LONG", 0)
    assert "given up" in analysis.check(result).differences["grid"]["skipped"]


def test_a_saved_result_is_checked_from_its_stored_start_at_its_selected_times(tmp_path):
    closed = hydro.Cylinder(40, left="wall", right="wall")
    problem = hydro.Problem(hydro.exclusion(), closed, [50, 99], start=lambda x: 0.5 * (x < 9))
    hydro.save(hydro.solve(problem), tmp_path / "a.nc")
    found = analysis.check(hydro.open_result(tmp_path / "a.nc").sel(t=[50])).differences
    assert found["continuum"]["t"] == 50
    assert found["continuum"]["rho"] < 1e-5  # for exclusion, the two engines' ρ obey one equation
