"""The paper's invasion from the sharp start, at spacing 1."""

import numpy as np
import pandas as pd
import pytest

import hydro
import ode_lattice
from hydro.codegen import interpreter

CASES = [
    ("gap_p0.9_L36", hydro.gap(0.9), 36, 0.01),
    ("gap_p1_L36", hydro.gap(1), 36, 0.01),
    ("adhesion_q0.2_L75", hydro.adhesion(0.2), 75, 0.006),
]

# The warnings that some of these problems rightly earn.
STEEP_FRONT = pytest.mark.filterwarnings("ignore:.*too steep for the continuum:hydro.HydroWarning")
SLOW_START = pytest.mark.filterwarnings(
    "ignore:.*at another pace on the lattice:hydro.HydroWarning"
)


@pytest.mark.parametrize(("name", "rule", "length", "tolerance"), CASES)
def test_density_is_near_the_reference(data, name, rule, length, tolerance):
    reference = pd.read_csv(data / "reference" / f"{name}.csv", comment="#").query("t == 450")
    result = hydro.solve(hydro.Problem(rule, hydro.Cylinder(length), 450, spacing=1))
    rho = result["rho"].values[0, reference["column"]]
    assert np.abs(rho - reference["rho"]).max() < tolerance


@pytest.mark.parametrize(("name", "rule", "length", "tolerance"), CASES)
def test_density_is_near_the_lattice_equations(name, rule, length, tolerance):
    problem = hydro.Problem(rule, hydro.Cylinder(length), 450, spacing=1)
    assert abs(hydro.solve(problem)["rho"] - ode_lattice.solve(problem)["rho"]).max() < tolerance


@STEEP_FRONT
@SLOW_START
@pytest.mark.parametrize(
    "geometry",
    [hydro.Cylinder(100), hydro.Cylinder(100, axis="parallel"), hydro.Radial(5, 25)],
    ids=["perpendicular", "parallel", "radial"],
)
@pytest.mark.parametrize(
    "rule",
    [
        *map(hydro.gap, [0, 0.1, 0.5, 0.9, 0.99, 1]),
        *map(hydro.adhesion, [0, 0.1, 0.3, 0.4, 0.45]),
    ],
    ids=str,
)
def test_the_sharp_start_does_not_blow_up(rule, geometry):
    result = hydro.solve(hydro.Problem(rule, geometry, [1, 11, 80, 450, 3000], spacing=1))
    assert abs(result["rho"] - 0.5).max() < 0.501
    assert abs(result["C"]).max() < 0.25  # the bound on the covariance of two occupations


@pytest.mark.parametrize("axis", ["perpendicular", "parallel"])
@pytest.mark.parametrize("rule", [hydro.gap(1), hydro.gap(0.999), hydro.linear(0, 1, 0)], ids=str)
def test_the_tip_of_a_slow_front_stays_smooth_where_lone_cells_do_not_move(rule, axis):
    problem = hydro.Problem(rule, hydro.Cylinder(1000, axis=axis), 1e5, spacing=1)
    continuum, lattice = (hydro.profiles(engine.solve(problem)) for engine in (hydro, ode_lattice))
    error = (continuum - lattice).abs().max()
    assert error["rho"] < 2e-4
    assert error["C0"] < 0.1 * lattice["C0"].abs().max()


def test_a_new_rule_compiles_nothing():
    def compiled():
        return {
            name: len(f.signatures)
            for name, f in vars(interpreter).items()
            if hasattr(f, "py_func")
        }

    def solve(rule, **settings):
        for engine in (hydro, ode_lattice):
            engine.solve(hydro.Problem(rule, hydro.Cylinder(20), 10, **settings))

    solve(hydro.gap(0.9))
    before = compiled()
    solve(hydro.gap(0.3))
    solve(hydro.table(lambda m, n: 1 + m * n / 7, proliferation=0.1), closure="mean-field")
    assert any(before.values())
    assert compiled() == before
