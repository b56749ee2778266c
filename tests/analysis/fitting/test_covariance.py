import numpy as np
import pytest
from scipy import sparse

import ca_reference
import hydro
from analysis.fitting import fit
from analysis.fitting.domain_choice import closed_domain
from analysis.fitting.fluctuations import fluctuations
from analysis.fitting.forward_model import Experiment, ForwardModel
from analysis.fitting.observations import as_table, observe
from analysis.fitting.parameters import choose_unknowns
from analysis.fitting.search import search
from hydro.lattice.catalogue import TRIANGULAR


@pytest.mark.parametrize("division", [0, 0.01])
def test_the_linear_noise_has_the_automatons_covariance_across_times(division):
    """From one fixed configuration, the number of cells in the left half at two times."""
    sites = 24
    replicas = 1500
    start = np.random.default_rng(0).random((31, sites)) < np.linspace(0.6, 0.1, 31)[:, None]
    problem = hydro.Problem(
        hydro.exclusion(proliferation=division),
        hydro.Cylinder(31, circumference=sites, left="wall", right="wall"),
        [0, 50, 100],
        start=np.vstack([start, start[-1:]]),
        scheme="clock",
        replicas=replicas,
        configurations=replicas,
        seed=0,
    )
    result = ca_reference.solve(problem)
    halves = result["configuration"].values[1:, :, 1:16].mean(axis=(2, 3))
    data = observe(as_table(result), "data", None, None, TRIANGULAR)
    fixed = {"proliferation": division}
    unknowns = choose_unknowns(
        "exclusion", {}, fixed, "pair", TRIANGULAR, span=100, step=1, extent=26
    )
    experiment = Experiment(data, closed_domain(data, radial=False))
    best = search(ForwardModel((experiment,), unknowns, "pair", after_solve=lambda: None))
    blocks = sparse.csr_array(np.kron(np.eye(2), np.arange(30) < 15) / 15)
    predicted = fluctuations(best, best.model.experiments[0], blocks).covariance / sites
    # A variance of 1,500 samples is good to 4%; the rest is the lattice and the closure.
    np.testing.assert_allclose(predicted, np.cov(halves), rtol=0.2)


def test_noise_below_zero_in_the_first_profile_creates_no_cells(wave):
    rho = 0.8 * (wave["x"] < 14) + 0.05 * (-1) ** np.arange(len(wave))
    domain = closed_domain(observe(wave.assign(rho=rho), "data", None, None, TRIANGULAR), False)
    start = domain.start(np.linspace(0, 52, 2001) - domain.offset)
    assert start.mean() == pytest.approx(rho.mean(), abs=0.004)  # clipping would add 0.017


def test_stated_errors_count_even_where_the_data_lie_on_the_curve(invasion):
    found = fit(invasion.assign(rho_err=0.01), start="source", closure="mean-field")
    u = invasion["x"] / np.sqrt(invasion["t"])
    slope = u * np.exp(-(u**2)) / np.sqrt(np.pi) / 0.25  # ∂ρ/∂D
    assert found.errors["diffusivity"] == pytest.approx(0.01 / np.linalg.norm(slope), rel=0.1)


def test_a_smooth_error_widens_the_interval_far_more_than_scatter_of_its_size(invasion):
    rho = invasion["rho"]
    smooth = 0.04 * rho * (1 - rho) * np.cos(6 * rho)
    errors = [
        fit(invasion.assign(rho=rho + extra), start="source", closure="mean-field").errors
        for extra in (smooth, smooth * np.random.default_rng(0).choice([-1, 1], len(rho)))
    ]
    assert errors[0]["diffusivity"] > 2 * errors[1]["diffusivity"]


def test_a_row_with_a_large_stated_error_hardly_counts(invasion):
    table = invasion.assign(rho_err=0.002)
    table.loc[3, ["rho", "rho_err"]] = 0.9, 1.0
    found = fit(table, start="source", closure="mean-field")
    assert found.values["diffusivity"] == pytest.approx(0.25, rel=0.003)


def test_the_interval_of_mean_field_reaches_the_pair_closures_truth():
    result = hydro.solve(hydro.Problem(hydro.adhesion(0.2), hydro.Cylinder(100), [400, 800]))
    found = fit(result, "adhesion", start="source", closure="mean-field")
    assert abs(found.values["q"] - 0.2) > 0.005
    assert found.intervals["q"][0] < 0.2 < found.intervals["q"][1]
