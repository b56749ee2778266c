"""Classical results that the engines must meet on the square and cubic lattices."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ellipk

import analysis
import hydro
from hydro.pde.effective_radius import effective_radii


def onsager(q):
    """C of adhesion on `square` at ρ = 1/2: a quarter of the Ising neighbours' correlation."""
    K = -np.log(1 - q) / 4
    modulus = 2 * np.sinh(2 * K) / np.cosh(2 * K) ** 2
    bracket = 1 + 2 / np.pi * (2 * np.tanh(2 * K) ** 2 - 1) * ellipk(modulus**2)
    return bracket / np.tanh(2 * K) / 8


def half_full(q, t, **settings):
    """The profile of a half-full box, far from its two walls."""
    box = hydro.Cylinder(41, circumference=32, left="wall", right="wall")
    problem = hydro.Problem(hydro.adhesion(q, lattice="square"), box, t, start=0.5, **settings)
    return hydro.profiles(analysis.solve(problem)).query("10 < x < 31")


def test_the_automaton_settles_at_onsagers_correlation():
    """Long waves settle last, and leave a tail in 1/t. The limit's standard error is 0.2%."""
    times = range(100, 601, 20)
    table = half_full(0.5, times, engine="ca", scheme="sliced", replicas=3840, seed=1)
    _, limit = np.polyfit(1 / table["t"], (table["C0"] + table["C1"]) / 2, 1)
    assert limit == pytest.approx(onsager(0.5), rel=0.01)


def test_the_cluster_closure_has_onsagers_correlation_at_weak_adhesion():
    rule = hydro.adhesion(0.2, lattice="square")
    exact = onsager(0.2)
    table = half_full(0.2, 60, engine="ode", closure="cluster", clusters=[4, 3, 2])
    np.testing.assert_allclose(table[["C0", "C1"]], exact, rtol=2e-3)
    assert hydro.equilibrium_correlation(rule, 0.5, "cluster") == pytest.approx(exact, rel=2e-3)
    assert hydro.equilibrium_correlation(rule, 0.5) != pytest.approx(exact, rel=4e-3)


@pytest.mark.parametrize("engine", ["pde", "ode"])
@pytest.mark.parametrize("lattice", ["square", "square-moore", "cubic"])
@pytest.mark.filterwarnings("ignore:.*related cells side by side:hydro.HydroWarning")
def test_a_uniform_population_with_death_is_logistic_in_mean_field(lattice, engine):
    rule = hydro.exclusion(lattice=lattice, proliferation=0.03, death=0.01)
    box = hydro.Cylinder(200, left="wall", right="wall")
    problem = hydro.Problem(rule, box, [50, 200], start=0.1, closure="mean-field", engine=engine)
    table = hydro.profiles(analysis.solve(problem)).query("70 < x < 130")
    capacity = 2 / 3
    expected = capacity / (1 + (capacity / 0.1 - 1) * np.exp(-0.02 * table["t"]))
    np.testing.assert_allclose(table["rho"], expected, rtol=2e-5)


@pytest.mark.parametrize(("lattice", "D"), [("square", 1 / 4), ("cubic", 1 / 6)])
@pytest.mark.filterwarnings("ignore:.*led by single cells:hydro.HydroWarning")
def test_a_front_with_death_moves_at_fishers_speed(lattice, D):
    """2√(D(λ − d)), less Bramson's lag, with Ebert and van Saarloos' next term."""
    rule = hydro.exclusion(lattice=lattice, proliferation=3e-4, death=1e-4)
    net = 2e-4
    T = np.array([90.0, 135.0])
    width = np.sqrt(D / net)
    problem = hydro.Problem(rule, hydro.Cylinder(12000), T / net, closure="mean-field", spacing=2)
    rho = hydro.solve(problem)["rho"]
    np.testing.assert_allclose(rho.sel(x=1000), 2 / 3, atol=1e-4)
    advance = np.diff(rho.integrate("x")) / (2 / 3)
    expected = np.diff(2 * T - 1.5 * np.log(T) - 3 * np.sqrt(np.pi / T)) * width
    assert advance == pytest.approx(expected, rel=1e-3)  # the lag itself is 0.6%


@pytest.mark.filterwarnings("ignore:.*too steep for spacing:hydro.HydroWarning")
def test_the_steady_density_around_a_sphere_falls_as_one_over_r():
    problem = hydro.Problem(
        hydro.exclusion(lattice="cubic"), hydro.Radial(24, 96, full_2d=True), steady=True
    )
    errors = []
    (a, b) = effective_radii(problem.geometry, problem.lattice)
    for spacing in (6, 3):
        result = hydro.solve(replace(problem, spacing=spacing)).isel(t=0)
        r = np.sqrt(result["x"] ** 2 + result["y"] ** 2 + result["z"] ** 2)
        exact = (b / r.where(result["kind"] == 0) - 1) / (b / a - 1)
        errors.append(float(((result["rho"] - exact) ** 2).mean()) ** 0.5)
    assert errors[1] < min(errors[0] / 3, 3e-4)  # second order
