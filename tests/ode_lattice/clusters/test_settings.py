"""The choice of clusters, the refusals and warnings, and what a result holds."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.linalg import expm_multiply

import hydro
from ca_reference.domain import make_domain
from ca_reference.generator import generator, product_state
from hydro.model.problem import problem_settings
from hydro.model.profiles import profile_bins
from ode_lattice.clusters import family

GAP = hydro.gap(0.9)
SHORT = hydro.Cylinder(8)
BOX = hydro.Cylinder(6, left="wall", right="wall")


def chosen(result):
    return json.loads(result.attrs["clusters"]), json.loads(result.attrs["cumulants"])


@pytest.mark.parametrize(
    "given", [[8, 3, 2], (8.0, 3, 2), "8,3,2", "[8, 3, 2]", np.array([8, 3, 2])]
)
def test_clusters_may_be_written_in_any_usual_way(given):
    assert hydro.Problem(GAP, SHORT, 1, clusters=given).clusters == (8, 3, 2)


@pytest.mark.parametrize("given", [[], [0], [2.5], "many", [True], [3] * 12, [401], None, [2, 3]])
def test_other_clusters_are_refused(given):
    with pytest.raises(hydro.InputError, match=r"clusters = .*\[8, 3, 2\]"):
        hydro.Problem(GAP, SHORT, 1, clusters=given)


def test_the_settings_are_stored_only_where_they_count():
    problem = hydro.Problem(GAP, SHORT, 1, clusters=[4, 2])
    assert not {"clusters", "cumulants", "pair_distance"} & set(problem_settings(problem)["run"])
    assert problem_settings(replace(problem, closure="cluster"))["run"]["clusters"] == [4, 2]


def test_the_pdes_point_to_the_lattice_equations():
    with pytest.raises(hydro.InputError, match='engine = "ode"'):
        hydro.solve(hydro.Problem(GAP, SHORT, 1, closure="cluster"))


def test_automatic_pairs_reach_as_far_as_cells_diffuse(solve):
    # 0.8 √t steps where D = 1/4. Exclusion needs nothing but pairs.
    assert chosen(solve(hydro.exclusion(), hydro.Cylinder(40), [400])) == ([16], False)


def test_a_budget_that_cuts_the_family_short_is_reported(solve, monkeypatch):
    monkeypatch.setattr(family, "BUDGET_PRODUCTS", 2e7)
    with pytest.warns(hydro.HydroWarning, match=r"budget .* from \[8, 3, 3\] to") as caught:
        result = solve(GAP, SHORT, [10])
    assert f"to {chosen(result)[0]}," in str(caught[0].message)


def test_clusters_may_not_meet_round_the_back(solve):
    narrow = hydro.Cylinder(12, circumference=9, full_2d=True)
    with pytest.raises(hydro.InputError, match="round the back. Use at least 11"):
        solve(GAP, narrow, [1], [4])
    with pytest.warns(hydro.HydroWarning, match="circumference cut"):
        assert chosen(solve(hydro.exclusion(), narrow, [1]))[0] == [3]


@pytest.mark.parametrize(
    ("geometry", "settings", "reason"),
    [
        (hydro.Radial(3, 300), {"clusters": [100]}, "GB"),
        (SHORT, {"clusters": [9, 9, 9, 9]}, "too large a family"),
        (SHORT, {"method": "BDF"}, "Jacobian"),
        (SHORT, {"method": "RK45", "times": (), "steady": True}, "marches"),
        (SHORT, {"times": [1e12]}, "steady = true"),
        (SHORT, {"clusters": [2], "pair_distance": 3}, "within 3 steps"),
    ],
)
def test_what_cannot_be_solved_is_refused_with_the_reason(solve, geometry, settings, reason):
    with pytest.raises(hydro.InputError, match=reason):
        solve(GAP, geometry, **{"times": [1]} | settings)


@pytest.mark.parametrize("method", ["RKC", "RK4"])
def test_the_explicit_methods_agree(solve, method):
    results = [solve(GAP, SHORT, [0, 5, 30], [3, 2], method=name) for name in (method, "RK45")]
    # RKC is of second order, so its error is some tens of rtol.
    assert abs(results[0]["rho"] - results[1]["rho"]).max() < 5e-5


def test_growth_from_a_sparse_start_does_not_depend_on_atol(solve):
    rule = hydro.exclusion(proliferation=0.05)
    settings = {"start": 1e-12, "clusters": [1]}
    with pytest.warns(hydro.HydroWarning, match="few founders"):
        pair = solve(rule, BOX, [650], closure="pair", rtol=1e-9, **settings)["rho"].values.max()
        cluster = solve(rule, BOX, [650], **settings)["rho"].values.max()
    assert 0.1 < pair < 0.9
    assert cluster == pytest.approx(pair, abs=0.005)


def test_a_restart_warns_that_the_higher_moments_are_lost(solve):
    first = solve(GAP, SHORT, [5], [3, 2])
    with pytest.warns(hydro.HydroWarning, match="begin again from zero"):
        again = solve(GAP, SHORT, [5, 6], [3, 2], start=first)
    assert abs(again["C"].sel(t=5) - first["C"].sel(t=5)).max() < 1e-15


def test_sites_that_walls_shut_in_keep_their_cells(solve):
    rule = hydro.exclusion(death=0.1)
    mask = hydro.Mask(["#" * 9 + "S..", "#.#" + "#" * 9, "#" * 12])
    for geometry in (mask, hydro.Mask(["###", "#.#", "###"])):
        rho = solve(rule, geometry, [2], start=0.5)["rho"].values[0, 1, 1]
        assert rho == pytest.approx(0.5 * np.exp(-0.2), abs=1e-6)


def test_strong_adhesion_is_reported_and_a_failure_names_it(solve):
    settings = {"start": 0.5, "clusters": [8, 2]}
    with pytest.warns(hydro.HydroWarning, match="misses C by 10%.*cumulants = true"):
        solve(hydro.adhesion(0.43), BOX, [1], **settings)
    with pytest.raises(hydro.InputError, match="unstable"):
        solve(hydro.adhesion(0.7), BOX, steady=True, **settings)
    fails = pytest.raises(hydro.SolverError, match="physical range.*unstable")
    with pytest.warns(hydro.HydroWarning, match="too strongly.*unstable"), fails as failure:
        solve(hydro.adhesion(0.7), BOX, [1, 5000], **settings)
    assert chosen(failure.value.partial) == ([8, 2], False)


def test_the_pair_correlation_is_the_master_equations(solve, tmp_path):
    rule = hydro.exclusion()
    mask = hydro.Mask(["S....K", "S.#..K", "#...##"])
    hydro.save(solve(rule, mask, [4], pair_distance=3, rtol=1e-9), tmp_path / "result.nc")
    ours = hydro.open_result(tmp_path / "result.nc")["pair_correlation"].sel(t=4)
    assert np.allclose(ours["distance"] ** 2, [1, 3, 4, 7, 9])

    domain = make_domain(hydro.Problem(rule, mask, [4]))
    p = product_state(domain.density)
    p = expm_multiply(4 * generator(domain, rule.model), p)
    eta = np.arange(len(p))[:, None] >> np.arange(len(domain.free)) & 1
    C = np.cov(eta.T, aweights=np.maximum(p, 0), bias=True)
    bins, x = profile_bins(mask, domain.grid)
    points = np.column_stack(domain.grid.positions(bins >= 0))
    apart = np.linalg.norm(points[:, None] - points, axis=2)
    for r, row in zip(ours["distance"].values, ours.values, strict=True):
        pairs = [C[np.isclose(apart, r) & (bins[bins >= 0] == k)[:, None]] for k in range(len(x))]
        expected = [values.mean() if values.size else np.nan for values in pairs]
        np.testing.assert_allclose(row, expected, atol=1e-8)


def test_the_pair_correlation_of_a_reduced_cylinder_is_the_full_ones(solve):
    settings = {"times": [3], "clusters": [3], "pair_distance": 2, "method": "RK4"}
    cylinders = SHORT, replace(SHORT, circumference=9, full_2d=True)
    reduced, full = (solve(GAP, each, **settings)["pair_correlation"] for each in cylinders)
    assert abs(reduced).max() > 1e-3
    np.testing.assert_allclose(reduced, full, atol=1e-14)


def test_another_closure_says_that_it_has_no_pair_correlation(solve):
    with pytest.warns(hydro.HydroWarning, match="no distant pairs"):
        assert "pair_correlation" not in solve(GAP, SHORT, [1], closure="pair", pair_distance=3)
