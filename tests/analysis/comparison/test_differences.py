"""What a comparison measures, and what it lets pass."""

from dataclasses import replace

import numpy as np
import pytest

import ca_reference
import hydro
import ode_lattice
from analysis.comparison import Comparison, assert_agreement, compare
from analysis.comparison.figure import comparison_figure

PROBLEM = hydro.Problem(
    hydro.exclusion(), hydro.Cylinder(30, circumference=8), [20, 60], scheme="clock", seed=1
)
PITCH = np.sqrt(3) / 2


@pytest.fixture(scope="module")
def lattice():
    return ode_lattice.solve(PROBLEM)


def _perturbed(result, name, index, by):
    """A copy of the result, with one value of the named variable changed `by` so much."""
    changed = result.copy(deep=True)
    changed[name].values[index] += by
    return changed


def test_a_planted_difference_is_found_with_its_sign_time_and_place(lattice):
    comparison = Comparison({"one": lattice, "other": _perturbed(lattice, "rho", (1, 7), -0.01)})
    (row,) = comparison.table.query("difference != 0").to_dict("records")
    assert (row["run"], row["t"], row["field"]) == ("other", 60, "rho")
    assert (row["difference"], row["x"]) == pytest.approx((-0.01, 7 * PITCH))
    assert row["relative"] == pytest.approx(0.01 / float(lattice["rho"][1, 1]))
    assert not comparison.misses(0.0101) and not comparison.misses(0, fields="C")
    with pytest.raises(AssertionError, match=r"other differs from one in rho by 0.01 at t = 60, x"):
        assert_agreement(comparison, 0.0099)


def test_the_tolerance_of_C_is_a_fraction_of_the_largest_C(lattice):
    largest = np.abs(hydro.profiles(lattice.sel(t=[20]))[["C0", "C1", "C2"]].to_numpy()).max()
    comparison = Comparison({"a": lattice, "b": _perturbed(lattice, "C", (0, 0, 9), 0.1 * largest)})
    assert not comparison.misses(0, tolerance_c=0.101)
    assert len(comparison.misses(1, tolerance_c=0.099)) == 1


def test_the_margin_leaves_out_only_what_is_near_a_reservoir(lattice):
    for column, hidden in [(3, True), (4, False), (26, False), (27, True)]:
        results = {"a": lattice, "b": _perturbed(lattice, "rho", (0, column), 0.1)}
        assert bool(Comparison(results, margin=3).misses(0.01)) != hidden


def test_nan_is_a_miss(lattice):
    assert Comparison({"a": lattice, "b": _perturbed(lattice, "rho", (0, 5), np.nan)}).misses(1)


def test_sites_show_what_a_profile_averages_away():
    whole = ode_lattice.solve(replace(PROBLEM, geometry=replace(PROBLEM.geometry, full_2d=True)))
    results = {
        "a": whole,
        "b": _perturbed(_perturbed(whole, "rho", (0, 4, 2), 0.1), "rho", (0, 4, 5), -0.1),
    }
    assert not Comparison(results).misses(1e-9)
    (miss,) = Comparison(results, sites=True).misses(0.05)
    assert "y = " in miss


@pytest.mark.parametrize("sites", [False, True])
def test_a_coarse_grid_is_compared_at_its_own_nodes(sites):
    problem = replace(PROBLEM, geometry=hydro.Cylinder(400), times=[6400], spacing=4)
    # Half a lattice column of misplacement would make a difference of 6e-3.
    assert_agreement(problem, 5e-4, engines="pde,ode", sites=sites)


def test_standard_errors_are_of_the_right_size_where_the_equation_is_exact(lattice):
    # The density of plain exclusion needs no closure.
    runs = {seed: ca_reference.solve(replace(PROBLEM, seed=seed)) for seed in range(20)}
    tables = [Comparison({"ode": lattice, "ca": run}).table for run in runs.values()]
    rms = np.array([table.query("field == 'rho'")["sigmas_rms"] for table in tables])
    assert np.sqrt(np.mean(rms**2)) == pytest.approx(1, abs=0.12)
    shifted = ode_lattice.solve(replace(PROBLEM, rule=hydro.linear(1.2, 0, 0)))
    assert Comparison({"ode": shifted, "ca": runs[0]}).misses(sigmas=4.5, fields="rho")
    assert not Comparison({"ode": lattice, "ca": runs[0]}).misses(sigmas=4.5, fields="rho")


@pytest.mark.filterwarnings("ignore:.*front is too steep:hydro.HydroWarning")
def test_runs_are_named_timed_and_measured_from_the_most_microscopic():
    seen = []
    comparison = compare(PROBLEM, closures=["mean-field", "pair"], progress=seen.append)
    names = ["pde", "pde-mean-field", "ode", "ode-mean-field", "ca"]
    assert list(comparison.results) == list(comparison.seconds) == names
    assert comparison.reference == "ca" and min(comparison.seconds.values()) > 0
    assert not comparison.results["ode-mean-field"]["C"].any()
    assert seen == sorted(seen) and seen[-1] == 1


def test_steady_states_are_compared():
    problem = replace(PROBLEM, geometry=hydro.Cylinder(8, circumference=8), times=(), steady=True)
    comparison = assert_agreement(replace(problem, replicas=100), 1e-6, sigmas=4.5, fields="rho")
    assert set(comparison.table["t"]) == {np.inf}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"tolerance": None}, "Nothing would be judged"),
        ({"tolerance": -1}, "tolerance = -1"),
        ({"tolerance": np.nan}, "tolerance = nan"),
        ({"tolerance": None, "tolerance_c": 0.1, "fields": "rho"}, "No limit applies"),
        ({"fields": []}, "No limit applies"),
        ({"engines": "pde,ode", "sigmas": 3}, "automaton is not among"),
        ({"engines": "pde"}, "needs two runs"),
        ({"engines": "pde,automaton"}, "automaton"),
        ({"reference": "exact"}, "reference"),
        ({"margin": 14}, "leaves nothing to compare"),
    ],
    ids=str,
)
def test_an_assertion_that_could_not_judge_is_refused_before_the_work(arguments, message):
    endless = replace(PROBLEM, times=[1e12], replicas=10**8)
    with pytest.raises(hydro.InputError, match=message):
        assert_agreement(endless, **({"tolerance": 0.1} | arguments))


def test_results_of_different_geometries_or_times_are_refused(lattice):
    longer = ode_lattice.solve(replace(PROBLEM, geometry=hydro.Cylinder(31)))
    with pytest.raises(hydro.InputError, match="one geometry"):
        Comparison({"a": lattice, "b": longer})
    with pytest.raises(hydro.InputError, match="different output times"):
        Comparison({"a": lattice, "b": lattice.sel(t=[20])})


def test_the_figure_draws_each_runs_profile_and_its_difference(lattice):
    results = {"a$": lattice.sel(t=[60]), "b": _perturbed(lattice, "rho", (1, 7), 0.01).sel(t=[60])}
    figure = comparison_figure(Comparison(results))
    figure.draw_without_rendering()
    top = figure.axes[0]
    bottom = figure.axes[3]
    first, second = (line.get_ydata().astype(float) for line in top.lines)
    np.testing.assert_allclose(first, lattice["rho"][1, 1 : len(first) + 1])
    assert (second - first).argmax() == 6
    assert bottom.lines[0].get_ydata().max() == pytest.approx(0.01)
