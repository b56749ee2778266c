from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import hydro
import ode_lattice

TIGHT = {"rtol": 1e-10, "atol": 1e-13}
REFERENCES = {
    "gap_p0.9_L36": (hydro.gap(0.9), 36),
    "gap_p1_L36": (hydro.gap(1), 36),
    "adhesion_q0.2_L75": (hydro.adhesion(0.2), 75),
    "linear_1_0.5_-0.1_L36": (hydro.linear(1, 0.5, -0.1), 36),
}


@pytest.mark.parametrize("method", ["BDF", "Radau", "LSODA", "RK4"])
@pytest.mark.parametrize("name", REFERENCES)
def test_every_reference_file_is_matched(data, name, method):
    rule, length = REFERENCES[name]
    reference = pd.read_csv(data / "reference" / f"{name}.csv", comment="#")
    problem = hydro.Problem(rule, hydro.Cylinder(length), reference["t"].unique(), **TIGHT)
    result = ode_lattice.solve(replace(problem, method=method))
    for t, rows in reference.groupby("t"):
        ours = result.sel(t=t).isel(x=rows["column"].to_numpy())
        fields = np.transpose([ours["rho"], ours["C"][0], ours["C"][1]])
        np.testing.assert_allclose(
            fields, rows[["rho", "C_parallel", "C_perpendicular"]], atol=1e-7
        )


def test_quoted_values_of_a_separate_implementation_are_matched():
    result = ode_lattice.solve(hydro.Problem(hydro.gap(1), hydro.Cylinder(36), 80, **TIGHT))
    ours = [result["rho"][0, 2], *result["C"][0, :2, 2]]
    np.testing.assert_allclose(ours, [0.8080164982, -0.0011725897, -0.0014197825], atol=1e-8)


def test_plain_exclusion_has_the_density_of_a_random_walk():
    walk = (np.eye(21, k=1) + np.eye(21, k=-1) - 2 * np.eye(21)) / 3
    walk[[0, -1]] = 0
    result = ode_lattice.solve(hydro.Problem(hydro.exclusion(), hydro.Cylinder(20), 70, **TIGHT))
    np.testing.assert_allclose(result["rho"][0], expm(70 * walk)[:, 0], atol=1e-8)


def test_runge_kutta_converges_at_fourth_order():
    problem = hydro.Problem(hydro.gap(0.9), hydro.Cylinder(12), 4, rtol=1e-13, atol=1e-15)
    exact = ode_lattice.solve(replace(problem, method="Radau"))["rho"]
    errors = [
        float(abs(ode_lattice.solve(replace(problem, method="RK4", step=h))["rho"] - exact).max())
        for h in (0.125, 0.0625)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.2)


@pytest.mark.parametrize("axis", ["perpendicular", "parallel"])
def test_reduced_cylinder_equals_the_full_one(axis):
    cylinder = hydro.Cylinder(20, circumference=5, axis=axis)
    problem = hydro.Problem(hydro.adhesion(0.2), cylinder, 40, **TIGHT)
    full = ode_lattice.solve(replace(problem, geometry=replace(cylinder, full_2d=True)))
    for name in ("rho", "C"):
        assert abs(full[name] - ode_lattice.solve(problem)[name]).max() < 1e-8


@pytest.mark.parametrize("geometry", [hydro.Cylinder(30), hydro.Radial(2, 7)], ids=str)
@pytest.mark.parametrize("rule", [hydro.gap(0.9), hydro.gap(1), hydro.adhesion(0.3)], ids=str)
def test_the_direct_steady_state_is_the_late_time_limit(rule, geometry):
    problem = hydro.Problem(rule, geometry, 1e6, rtol=1e-8)
    late, steady = map(ode_lattice.solve, [problem, replace(problem, times=(), steady=True)])
    for name in ("rho", "C"):
        np.testing.assert_allclose(steady[name], late[name], atol=1e-7)


@pytest.mark.parametrize(("length", "jumps"), [(144, False), (288, True), (1152, True)])
def test_at_p_1_the_steady_density_rises_again_beside_a_distant_sink(length, jumps):
    problem = hydro.Problem(hydro.gap(1), hydro.Cylinder(length), steady=True, spacing=2)
    lattice, continuum = (engine.solve(problem)["rho"].values[0] for engine in (ode_lattice, hydro))
    assert (lattice[length - 1] > lattice[length - 2]) == jumps
    assert (np.diff(continuum) < 0).all()


def test_leaving_the_physical_range_is_reported():
    box = hydro.Cylinder(30, left="wall", right="wall")
    with pytest.warns(hydro.HydroWarning) as caught:
        ode_lattice.solve(hydro.Problem(hydro.adhesion(1), box, 2000, start=0.3))
    assert any("physical range: at t = 2000, near x" in str(w.message) for w in caught)
    with pytest.raises(hydro.SolverError, match=r"left \[0, 1\].*physical range"):
        ode_lattice.solve(hydro.Problem(hydro.adhesion(0.9), box, 2000, start=0.8))


def test_weak_adhesion_stays_physical():
    result = ode_lattice.solve(hydro.Problem(hydro.adhesion(0.2), hydro.Cylinder(75), [80, 450]))
    assert result.attrs["warnings"] == "[]"


@pytest.mark.parametrize(
    ("geometry", "words"),
    [(hydro.Cylinder(20, circumference=4), "at least 5"), (hydro.Radial(5, 500), "400,000")],
)
def test_a_lattice_too_narrow_or_too_large_is_refused(geometry, words):
    with pytest.raises(hydro.InputError, match=words):
        ode_lattice.solve(hydro.Problem(hydro.gap(0.9), geometry, 10))
