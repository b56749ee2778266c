"""The regression suite: each engine against the next more microscopic one."""

from dataclasses import replace

import numpy as np
import pytest

import hydro
from analysis.comparison import assert_agreement, compare

#: Each rule, with the PDE's tolerance in C as a fraction of the largest |C|.
RULES = [
    (hydro.exclusion(), 0.02),
    (hydro.gap(0.9), 0.02),
    (hydro.gap(1), 0.1),
    (hydro.adhesion(0.2), 0.02),
    (hydro.linear(1, -0.1, -0.1), 0.02),
    (hydro.table([[1, 0.9, 0.7, 0.6], [0.8, 0.8, 0.7, 0.5], [0.9, 0.7, 0.6, 0.6]]), 0.02),
    (hydro.gap(0.9, proliferation=0.001), 0.02),
    (hydro.adhesion(0.2, proliferation=0.001), 0.02),
]
CYLINDERS = [hydro.Cylinder(200), hydro.Cylinder(340, axis="parallel")]
#: Lattice steps beside the reservoirs, where C has a boundary layer that the PDEs cannot hold.
MARGIN = 3


def _largest(comparison, run, field="rho"):
    """The largest difference at each time."""
    return comparison.table.query("run == @run and field == @field")["difference"].abs().to_numpy()


@pytest.mark.parametrize(("rule", "tolerance_c"), RULES, ids=str)
@pytest.mark.parametrize("geometry", CYLINDERS, ids=lambda geometry: geometry.axis)
def test_the_pde_follows_the_lattice_on_the_cylinder(rule, tolerance_c, geometry):
    problem = hydro.Problem(rule, geometry, [1600], spacing=1)
    assert_agreement(problem, 2e-3, tolerance_c=tolerance_c, engines="pde,ode", margin=MARGIN)


@pytest.mark.filterwarnings(
    "ignore:.*too steep for the continuum at a reservoir:hydro.HydroWarning"
)
@pytest.mark.parametrize(("rule", "tolerance_c"), RULES, ids=str)
def test_the_pde_follows_the_lattice_in_the_radial_geometry(rule, tolerance_c):
    problem = hydro.Problem(rule, hydro.Radial(6, 22), [400], spacing=1)
    assert_agreement(problem, 8e-3, tolerance_c=tolerance_c, engines="pde,ode", margin=MARGIN)


@pytest.mark.parametrize("rule", [rule for rule, _ in RULES[1:5]], ids=str)
def test_the_error_in_rho_falls_as_the_solution_widens(rule):
    problem = hydro.Problem(rule, hydro.Cylinder(400), [400, 1600, 6400], spacing=1)
    errors = _largest(compare(problem, "pde,ode", margin=MARGIN), "pde")
    # The width doubles from each time to the next.
    assert (errors[1:] < 0.7 * errors[:-1]).all()


def test_the_pair_closure_is_closer_to_the_automaton_than_mean_field_at_strong_adhesion():
    problem = hydro.Problem(hydro.adhesion(0.4), hydro.Cylinder(40), [80], replicas=10_000, seed=1)
    for scheme in ("order", "sliced"):
        comparison = compare(replace(problem, scheme=scheme), "ode,ca", closures="pair,mean-field")
        noise = float(comparison.results["ca"]["rho_err"].max())
        assert _largest(comparison, "ode") + 5 * noise < _largest(comparison, "ode-mean-field")


@pytest.mark.parametrize("rule", [rule for rule, _ in RULES], ids=str)
@pytest.mark.parametrize(
    "geometry",
    [
        hydro.Cylinder(40),
        hydro.Cylinder(70, axis="parallel", circumference=18),
        hydro.Radial(4, 16),
    ],
    ids=["perpendicular", "parallel", "radial"],
)
def test_the_lattice_equations_follow_the_automatons_density(rule, geometry):
    problem = hydro.Problem(rule, geometry, [80], scheme="clock", replicas=1000, seed=2)
    # The closure's own error, which is nil for plain exclusion.
    tolerance = 0 if rule == hydro.exclusion() else 0.02
    assert_agreement(problem, tolerance, sigmas=4.5, fields="rho", engines="ode,ca")


@pytest.mark.parametrize(
    "start",
    [0.3, lambda x: np.exp(-((x - 15) ** 2) / 50), lambda x, y: 0.4 + 0.3 * np.cos(np.pi * y / 12)],
    ids=["uniform", "bump", "around"],
)
def test_all_engines_agree_site_by_site_from_any_start(start):
    geometry = hydro.Cylinder(36, circumference=24, left="wall", right="wall")
    problem = hydro.Problem(
        hydro.gap(0.8), geometry, [20], start=start, scheme="sliced", replicas=15_360, seed=3
    )
    assert_agreement(problem, 0.005, sigmas=4.5, fields="rho", sites=True)


def test_all_engines_agree_on_a_growing_population_and_none_without_its_growth():
    rule = hydro.gap(0.7, proliferation=0.005)
    problem = hydro.Problem(rule, hydro.Cylinder(70), [300], scheme="clock", replicas=500, seed=4)
    comparison = assert_agreement(problem, 0.02, sigmas=4, fields="rho")
    without = hydro.solve(replace(problem, rule=hydro.gap(0.7)))
    assert (comparison.results["ca"]["rho"] - without["rho"]).max() > 0.15


@pytest.mark.filterwarnings("ignore:.*(division|divide less often):hydro.HydroWarning")
def test_the_pair_closure_feels_that_daughters_crowd_their_mothers():
    box = hydro.Cylinder(51, circumference=10, left="wall", right="wall")
    rule = hydro.exclusion(proliferation=0.1)
    problem = hydro.Problem(rule, box, [30], start=0.05, scheme="clock", replicas=3000, seed=5)
    comparison = compare(problem, "ode,pde,ca", closures="pair,mean-field")
    rho = {}
    C = {}
    for name, result in comparison.results.items():  # far from the walls
        rho[name] = float(result["rho"][..., 20:-20].mean())
        C[name] = float(result["C"][..., 20:-20].mean())
    logistic = 1 / (1 + 19 * np.exp(-3))
    assert rho["ode-mean-field"] == pytest.approx(logistic, abs=1e-4)
    assert rho["ca"] < rho["ode"] < logistic - 0.01
    assert rho["pde"] == pytest.approx(rho["ode"], abs=0.003)
    assert C["ca"] > C["ode"] > 0 and C["pde"] == pytest.approx(C["ode"], rel=0.02)


@pytest.mark.parametrize("proliferation", [0, 0.05])
def test_the_automaton_and_the_lattice_equations_follow_the_exact_solver(proliferation):
    rule = hydro.gap(0.8, proliferation=proliferation)
    geometry = hydro.Mask(["S....K"] * 3)
    problem = hydro.Problem(rule, geometry, [2, 20], scheme="clock", replicas=20_000, seed=6)
    assert_agreement(problem, sigmas=4.5, engines="exact,ca", sites=True)
    assert_agreement(problem, 0.015, engines="exact,ode", sites=True)
