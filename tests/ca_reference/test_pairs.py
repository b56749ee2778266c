"""The pair correlation against distance."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import ca_reference
import hydro
import ode_lattice
from ca_reference.ensemble import simulate
from ca_reference.tally import finish, merge

TINY = hydro.Problem(
    hydro.adhesion(0.4, proliferation=0.05),
    hydro.Cylinder(4, circumference=4),
    [8, 15],
    scheme="clock",
    replicas=200,
    seed=1,
    pair_distance=2,
)
STEADY = {"times": (), "steady": True}


def counted(result, problem):
    """From the kept replicas' covariance matrix and the distances between points."""
    grid = problem.grid(reduced=False)
    free = grid.kind == 0
    cells = result["configuration"].values[-1][:, free]
    points = np.transpose(grid.positions(free))
    apart = np.abs(points[:, None] - points)
    if grid.periodic:
        period = np.multiply(grid.kind.shape, grid.pitch)[1:]
        apart[..., 1:] = np.minimum(apart[..., 1:], period - apart[..., 1:])
    apart = np.linalg.norm(apart, axis=-1)
    place = np.ceil(grid.radius[free] - 1e-9) if not grid.periodic else points[:, 0].round(6)
    covariance = np.cov(cells.T)
    if problem.reduced:  # the sites of a column share one mean, taken from the other replicas
        same = place[:, None] == place
        means = cells @ (same / same.sum(axis=0))
        R = len(cells)
        crossed = np.outer(means.sum(axis=0), means.sum(axis=0)) - means.T @ means
        covariance = 1.0 * cells.T @ cells / R - crossed / (R * (R - 1))
    return [
        [covariance[np.isclose(apart, r) & (place == k)[:, None]].mean() for k in np.unique(place)]
        for r in result["distance"].values
    ]


@pytest.mark.parametrize(
    ("lattice", "geometry"),
    [
        ("triangular", hydro.Cylinder(7, circumference=7)),
        ("triangular", hydro.Cylinder(9, circumference=4, axis="parallel")),
        ("triangular", hydro.Radial(2, 6)),
        ("square-moore", hydro.Cylinder(7, circumference=7, full_2d=True)),
        ("cubic", hydro.Cylinder(6, circumference=7)),
    ],
)
def test_the_pair_correlation_is_a_direct_count_from_the_configurations(lattice, geometry):
    rule = hydro.adhesion(0.2, lattice=lattice)
    problem = replace(TINY, rule=rule, geometry=geometry, configurations=200, pair_distance=3)
    result = ca_reference.solve(problem)
    expected = counted(result, problem)
    assert np.abs(expected).max() > 1e-3
    np.testing.assert_allclose(result["pair_correlation"][-1], expected, atol=1e-13)


@pytest.mark.parametrize("when", [{}, pytest.param(STEADY, marks=pytest.mark.slow)], ids=str)
def test_the_error_bars_are_the_scatter_about_the_master_equation(when):
    problem = replace(TINY, **when)
    exact = ca_reference.solve_exact(problem)["pair_correlation"]
    runs = [ca_reference.solve(replace(problem, seed=seed), threads=1) for seed in range(30)]
    deviations = np.array([run["pair_correlation"] - exact for run in runs])
    errors = np.sqrt(np.mean([run["pair_correlation_err"] ** 2 for run in runs], axis=0))
    z = deviations / errors
    # At least 270 values, dependent in part, give the spread to about 6%.
    assert z.std() == pytest.approx(1, abs=0.15)
    assert np.abs(z.mean(axis=0)).max() < 4 / np.sqrt(len(runs))


def test_the_master_equation_has_the_closures_pair_correlation_under_plain_exclusion():
    """The equations of the pairs are closed there."""
    problem = hydro.Problem(hydro.exclusion(), hydro.Radial(0.5, 2.1), [2], pair_distance=3)
    closed = ode_lattice.solve(replace(problem, closure="cluster", engine="ode", rtol=1e-9))
    exact = ca_reference.solve_exact(problem)["pair_correlation"]
    assert np.abs(exact).max() > 1e-4
    xr.testing.assert_allclose(exact, closed["pair_correlation"], atol=1e-8)


def test_asking_for_pairs_changes_no_other_number_and_parts_merge_to_the_bit():
    whole = ca_reference.solve(TINY)
    plain = ca_reference.solve(replace(TINY, pair_distance=None))
    for name in plain:
        np.testing.assert_array_equal(whole[name], plain[name])
    parts = [simulate(TINY, *ends) for ends in [(130, 200), (0, 60), (60, 61), (61, 130)]]
    xr.testing.assert_equal(finish(TINY, merge(parts)), whole)


@pytest.mark.parametrize("replicas", [1, 2])
@pytest.mark.filterwarnings("ignore:.*Too few replicas:hydro.HydroWarning")
def test_what_too_few_replicas_cannot_give_is_nan(replicas):
    result = ca_reference.solve(replace(TINY, replicas=replicas))
    assert result["pair_correlation_err"].isnull().all()
    assert result["pair_correlation"].isnull().all() == (replicas == 1)


@pytest.mark.parametrize(
    ("geometry", "distance", "words"),
    [(TINY.geometry, 3, "at least 6"), (hydro.Cylinder(400, circumference=400), 50, "limit")],
)
def test_pairs_round_the_back_or_past_the_limit_are_refused(geometry, distance, words):
    with pytest.raises(hydro.InputError, match=words):
        ca_reference.solve(replace(TINY, geometry=geometry, pair_distance=distance))
