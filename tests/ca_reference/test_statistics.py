"""Means, error bars and steady states."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import ca_reference
import hydro
from ca_reference.domain import make_domain
from ca_reference.steady import relaxation_time
from hydro.model.result import result_fields

FIELDS = ("rho", "C0", "C1", "C2")
ERRORS = [f"{field}_err" for field in FIELDS]
SMALL = hydro.Cylinder(4, circumference=4)


def _clock(geometry, **settings):
    return hydro.Problem(hydro.adhesion(0.4), geometry, scheme="clock", **settings)


@pytest.mark.parametrize(
    "problem",
    [
        _clock(SMALL, times=[6], start=0.3, replicas=200),
        _clock(hydro.Radial(0, 1.8), times=[2], start=0.5, replicas=200),
        # The density varies strongly within each bin of the profile.
        _clock(hydro.Mask(["..."] * 4), times=[2], start=lambda x, y: 0.1 + y / 4, replicas=200),
        replace(
            _clock(hydro.Mask(["S...K", "S...K"]), steady=True, replicas=64), rule=hydro.gap(0.7)
        ),
    ],
    ids=["cylinder", "radial", "mask", "steady"],
)
def test_error_bars_cover_the_truth_at_their_nominal_rate(deviations, problem):
    exact = ca_reference.solve_exact(problem)
    truth = hydro.profiles(exact)[list(FIELDS)].values
    on_sites = []
    on_profile = []
    for seed in range(150):
        result = ca_reference.solve(replace(problem, seed=seed), threads=1)
        table = hydro.profiles(result)
        on_profile.append((table[list(FIELDS)].values - truth) / table[ERRORS].values)
        on_sites.append(deviations(result, result_fields(exact)))
    # With about 1,000 independent values or more, the two rates scatter by 0.015 and 0.007.
    for z in (np.concatenate(on_sites), np.array(on_profile)):
        assert np.mean(np.abs(z) < 1) == pytest.approx(0.683, abs=0.045)
        assert np.mean(np.abs(z) < 1.96) == pytest.approx(0.95, abs=0.022)


@pytest.mark.parametrize("replicas", [2, 5])
@pytest.mark.filterwarnings("ignore:Too few replicas")
def test_C_is_unbiased_with_few_replicas(replicas):
    # 2,000 boxes of two sites and one cell: C = −1/4. The plain covariance gives (R − 1)/R of it.
    boxes = hydro.Mask([".#" * 2000] * 2)
    problem = _clock(boxes, times=[50], start=lambda x, y: y < 0.9, replicas=replicas, seed=1)
    assert float(ca_reference.solve(problem)["C"].sum()) / 2000 == pytest.approx(-0.25, abs=0.02)
    # Independent sites, three to a ring: C = 0. The plain estimate gives −1/(12 R).
    problem = replace(problem, geometry=hydro.Cylinder(8000, circumference=3), times=[0], start=0.5)
    assert float(ca_reference.solve(problem)["C"][0, 0].mean()) == pytest.approx(0, abs=0.005)


def test_C_is_connected_over_the_ensemble_and_its_error_is_the_jackknifes():
    problem = _clock(SMALL, times=[5], start=0.3, replicas=30, seed=1, configurations=30)
    result = ca_reference.solve(problem)
    eta = result["configuration"].values[0, :, 2].astype(float)

    def along_e0(eta):
        others = (eta.sum() - eta.sum(axis=1)) / (eta.size - eta.shape[1])
        return np.mean(eta * np.roll(eta, 1, axis=1)) - np.mean(eta.mean(axis=1) * others)

    without = [along_e0(np.delete(eta, r, axis=0)) for r in range(30)]
    assert float(result["C"][0, 0, 2]) == pytest.approx(along_e0(eta))
    assert float(result["C_err"][0, 0, 2]) == pytest.approx(np.sqrt(29 * np.var(without)))
    assert float(result["rho_err"][0, 2]) == pytest.approx(stats.sem(eta.mean(axis=1)))


def test_what_one_or_two_replicas_cannot_estimate_is_nan_with_a_warning():
    with pytest.warns(hydro.HydroWarning, match="Too few replicas"):
        one, two = (ca_reference.solve(_clock(SMALL, times=[5], replicas=n)) for n in (1, 2))
    assert np.isfinite(one["rho"]).all() and np.isnan(one["C"][0, 0, 1:-1]).all()
    assert np.isnan(hydro.profiles(one)[ERRORS]).all(axis=None)
    assert np.isfinite(two["C"]).all() and np.isfinite(two["rho_err"]).all()
    assert np.isnan(two["C_err"][..., 1:-1]).all()


def test_the_groups_average_to_the_profile_and_scatter_like_its_error():
    problem = hydro.Problem(hydro.gap(0.9), hydro.Cylinder(40), [5, 6], start=0.4, seed=1)
    result = ca_reference.solve(problem)
    groups = result["profile_groups"]
    errors = result["profile_err"].values
    profile = hydro.profiles(result)[list(FIELDS)].values.reshape(2, -1, 4).swapaxes(1, 2)
    assert np.abs((groups.mean("group").values - profile) / errors).max() < 0.2
    scatter = stats.sem(groups.values, axis=1)
    assert np.sqrt(np.mean((scatter / errors) ** 2)) == pytest.approx(1, abs=0.06)
    # The same replicas make up a group at both times, so their noise is alike.
    noise = (groups - groups.mean("group")).values[:, :, 0]
    assert np.corrcoef(noise[0].ravel(), noise[1].ravel())[0, 1] > 0.4


@pytest.mark.parametrize("rule", [hydro.gap(1), hydro.adhesion(0.3, proliferation=0.05)], ids=str)
@pytest.mark.parametrize("left", ["source", "wall"])
def test_the_steady_state_is_the_master_equations(deviations, rule, left):
    geometry = hydro.Cylinder(
        4, circumference=3, left=left, right={"source": "sink"}.get(left, left)
    )
    problem = hydro.Problem(
        rule, geometry, steady=True, start=0.3, scheme="clock", replicas=3000, seed=1
    )
    with warnings.catch_warnings(action="error"):
        result = ca_reference.solve(problem)
    assert result["t"].values.tolist() == [np.inf]
    assert np.abs(deviations(result, result_fields(ca_reference.solve_exact(problem)))).max() < 4.5


def test_the_relaxation_time_is_that_of_the_slowest_cosine():
    for ends, wavenumber in [(("source", "sink"), np.pi / 30), (("wall", "wall"), np.pi / 29)]:
        geometry = hydro.Cylinder(30, circumference=4, left=ends[0], right=ends[1])
        domain = make_domain(hydro.Problem(hydro.exclusion(), geometry, steady=True))
        assert relaxation_time(domain) == pytest.approx(1.5 / (1 - np.cos(wavenumber)), rel=1e-3)


@pytest.mark.filterwarnings("ignore:.*depends on the circumference:hydro.HydroWarning")
def test_a_slow_rule_is_given_a_longer_burn_in():
    # Crowded cells are slow, and the source crowds the lattice. In the end it is full.
    rule = hydro.table(lambda m, n: 0.02 if m else 1)
    geometry = hydro.Cylinder(10, circumference=3, right="wall")
    slow = ca_reference.solve(hydro.Problem(rule, geometry, steady=True, replicas=3, seed=1))
    assert slow["rho"][0, 1:-1].min() > 0.99


def test_a_state_that_has_not_settled_says_so():
    problem = hydro.Problem(hydro.adhesion(0.99), SMALL, steady=True, replicas=8, seed=1)
    with pytest.warns(hydro.HydroWarning, match="may only look steady") as caught:
        result = ca_reference.solve(problem)
    assert json.loads(result.attrs["warnings"]) == [str(caught[0].message)]
