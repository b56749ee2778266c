import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import erfc

import hydro
import ode_lattice
from analysis.fitting import fit
from hydro import HydroWarning, InputError

QUICK = {"closure": "mean-field"}


@pytest.mark.parametrize(
    "lattice, capacity, lone", [("square", 1 / 400, 1 / 4), ("cubic", 1 / 8000, 1 / 6)]
)
def test_the_capacity_gives_the_step_and_the_lattice_the_attempts(
    cli, wave, lattice, capacity, lone
):
    wave.assign(x=20 * wave["x"], rho=capacity * wave["rho"]).to_csv("table.csv", index=False)
    flags = f"--lattice {lattice} --capacity {capacity} --closure mean-field --json"
    found = json.loads(cli("fit table.csv", flags).out)
    assert (found["lattice"], found["lattice_step"]) == (lattice, pytest.approx(20))
    assert found["diffusivity"] == pytest.approx(100, rel=0.005)  # the grid's error
    assert found["attempt_rate"] == pytest.approx(0.25 / lone, rel=0.005)


@pytest.mark.parametrize(
    "rule, lone",
    [
        (hydro.adhesion(0.3, lattice="square"), 1 / 4),
        (hydro.gap(0.8, lattice="square-moore"), 0.2 / 4),
        (hydro.adhesion(0.2, lattice="cubic"), 1 / 6),
        (hydro.linear(1, 0, 0.4, lattice="square"), 1 / 4),
    ],
    ids=str,
)
def test_a_rule_is_recovered_on_the_results_own_lattice(rule, lone):
    problem = hydro.Problem(rule, hydro.Cylinder(50), [400, 800], **QUICK)
    found = fit(ode_lattice.solve(problem), rule.name, start="source", sink=50, **QUICK)
    assert found.rule.lattice == rule.lattice
    # The PDE against the lattice equations.
    assert found.rule.parameters == pytest.approx(rule.parameters, abs=0.02)
    assert found.values["diffusivity"] == pytest.approx(lone, rel=0.05)


def test_radial_data_on_the_cubic_lattice_are_those_of_a_closed_sphere():
    t, r = (a.ravel() for a in np.meshgrid([0, 15.0, 40], np.arange(0.5, 10), indexing="ij"))
    k = 4.4934 / 10  # tan kR = kR: no flux through the edge
    rho = 0.4 + 0.5 * np.sinc(k * r / np.pi) * np.exp(-k * k * t / 6)
    table = pd.DataFrame({"t": t, "x": r, "rho": rho})
    found = fit(table, geometry="radial", lattice="cubic", **QUICK)
    assert found.values["diffusivity"] == pytest.approx(1 / 6, rel=0.04)  # a jagged wall


def test_an_invasion_from_a_sphere_gives_the_diffusivity():
    t, r = (a.ravel() for a in np.meshgrid([20.0, 40], np.arange(7.0, 15), indexing="ij"))
    # The staircase of radius 5 acts as a sphere of about 4.7.
    rho = 4.7 / r * erfc((r - 4.7) / np.sqrt(4 * t / 6))
    table = pd.DataFrame({"t": t, "x": r, "rho": rho})
    found = fit(table, start="source", source_radius=5, sink=18, lattice="cubic", **QUICK)
    assert found.values["diffusivity"] == pytest.approx(1 / 6, rel=0.08)  # 0.1 in that radius


@pytest.mark.parametrize(
    "columns, options, words",
    [
        ({"lattice_step": 1}, {"lattice": "square"}, "units of the triangular lattice"),
        ({"lattice": "cubic"}, {"lattice": "square"}, "units of the cubic lattice"),
        ({"lattice": "cubic"}, {"rule": hydro.gap(0.7)}, "--lattice cubic"),
        ({}, {"rule": hydro.gap(0.7), "lattice": "square-moore"}, "on the triangular lattice"),
        ({}, {"rule": "gap", "lattice": "square"}, "square-moore"),
        ({}, {"rule": "linear", "lattice": "cubic", "fixed": {"beta": 1}}, "beta means nothing"),
        ({}, {"death": True, "fixed": {"death": 0.1}}, "--death fits"),
        ({}, {"rule": hydro.exclusion(death=0.1)}, "death is per attempt"),
    ],
)
def test_two_lattices_or_units_are_never_mixed(wave, columns, options, words):
    with pytest.raises(InputError, match=words):
        fit(wave.assign(**columns), **options)


@pytest.mark.parametrize("lattice, other", [("cubic", "triangular"), ("triangular", "cubic")])
def test_a_runs_csv_is_not_fitted_on_another_lattice(cli, lattice, other):
    run = "run --rule exclusion --length 20 --times 50,100 --closure mean-field --out run.csv"
    cli(run, "--lattice", lattice)
    done = cli("fit run.csv --start source --lattice", other)
    assert done.status == 2 and f"units of the {lattice} lattice" in done.err


def test_correlations_of_another_lattice_are_pointed_out(wave):
    with pytest.warns(HydroWarning, match="2 directions of C, and the triangular lattice 3"):
        fit(wave.assign(C0=0.0, C1=0.0), **QUICK)


def uniform(wave, first, division=0.006, death=0.002):
    """dρ/dt = gρ(1 − ρ) − dρ is logistic growth at the rate g − d, towards 1 − d/g."""
    rate = division - death
    limit = 1 - death / division
    rho = limit / (1 + (limit / first - 1) * np.exp(-rate * wave["t"]))
    return wave.assign(rho=rho, rho_err=0.001)


@pytest.mark.filterwarnings("ignore:.*beside a wall divide less:hydro.HydroWarning")
def test_a_layer_that_saturates_separates_death_from_division(wave):
    options = {"proliferation": True, "death": True, "fixed": {"diffusivity": 0.25}}
    found = fit(uniform(wave, 0.2), **options, **QUICK)
    assert (found.values["proliferation"], found.values["death"]) == pytest.approx(
        (0.006, 0.002), rel=1e-3
    )
    assert not found.undetermined and "cannot separate" not in " ".join(found.warnings)


def test_sparse_growth_gives_only_the_difference_of_division_and_death(cli, wave):
    uniform(wave.assign(t=wave["t"] / 6), 0.03).to_csv("table.csv", index=False)
    done = cli("fit table.csv --proliferation --death --fix diffusivity=0.25 --closure mean-field")
    assert "cannot separate death from proliferation" in done.err
    low, high = done.err.split("(95%: ")[1].split(")")[0].split(" to ")
    assert 0.003 < float(low) < 0.004 < float(high) < 0.006


def test_a_loss_of_cells_is_pointed_out_and_then_fitted_as_death(wave):
    table = wave.assign(rho=wave["rho"] * np.exp(-0.001 * wave["t"]))
    with pytest.warns(HydroWarning) as caught:
        fit(table, **QUICK)
    assert any("give --death" in str(warning.message) for warning in caught)
    found = fit(table, death=True, **QUICK)
    expected = {"diffusivity": 0.25, "proliferation": 0, "death": 0.001}
    assert found.values == pytest.approx(expected, rel=0.005)  # the grid's error
