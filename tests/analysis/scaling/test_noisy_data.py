"""Error bars, the corrections to scaling, and the automaton."""

import numpy as np
import pandas as pd
import pytest

import ca_reference
import hydro
from analysis import classify
from analysis.scaling.radial import _with_stretched_positions

TIMES = np.geomspace(100, 6400, 19)


def test_a_logarithm_is_fitted_and_divided_out(made_up):
    def height(t):
        return np.log(t) / t

    found = classify(made_up(height, height, times=TIMES, noise=0.02))
    assert found.kind == "exclusion" and found.correction.form == "ln t"
    assert 0.3 < found.correction.parameter < 3  # τ of ln(t/τ)
    # The logarithm lowers ξ by 2/ln t, which is 0.3 in the middle of the window.
    assert found.raw["tail"].value == pytest.approx(1.7, abs=0.05)
    assert found.xi_tail.value == pytest.approx(2, abs=0.05)


def test_saturation_is_fitted_and_divided_out(made_up):
    table = made_up(lambda t: 0.01 * t / (t + 80), lambda t: 0, at=0.5, times=TIMES, noise=0.01)
    found = classify(table, t_min=0)
    assert found.kind == "adhesion" and found.correction.form == "t/(t + k)"
    assert found.correction.parameter == pytest.approx(80, rel=0.1)
    assert found.raw["peak"].value < -0.15 and found.xi_peak.value == pytest.approx(0, abs=0.03)


def test_data_without_a_correction_get_none(made_up):
    found = classify(made_up(times=TIMES, noise=0.05))
    assert found.kind == "exclusion" and found.correction is None
    assert "Adhesion too weak to rise above the noise by t = 6400" in found.reason


def test_the_uncertainty_of_xi_covers_the_truth(made_up):
    fits = [classify(made_up(times=TIMES[::2], noise=0.2, seed=k)).xi_peak for k in range(20)]
    misses = np.array([(fit.value - 2) / fit.error for fit in fits])
    assert (np.abs(misses) < 2).sum() >= 17  # fewer has a chance of 1.2%
    assert np.sqrt(np.mean(misses**2)) > 0.3  # nor are the bars idle


def test_a_table_without_error_bars_gets_them_from_its_scatter(made_up):
    table = made_up(times=TIMES, noise=0.1)
    given = classify(table)
    guessed = classify(table.drop(columns="C_err"))
    assert (given.invasion.noise, guessed.invasion.noise) == ("error bars", "scatter")
    assert guessed.kind == "exclusion"
    assert guessed.xi_peak.noise == pytest.approx(given.xi_peak.noise, rel=0.5)


@pytest.mark.parametrize("seed", range(5))
def test_noise_alone_has_no_class(made_up, seed):
    found = classify(made_up(times=TIMES[::2], noise=100, seed=seed))
    assert found.kind == "undetermined"
    assert "Too much noise" in found.reason and "replicas" in found.reason


@pytest.mark.parametrize(
    ("rule", "replicas", "allowed"),
    [
        (hydro.adhesion(0.2), 200, {"adhesion"}),
        (hydro.gap(0.9), 20, {"exclusion", "undetermined"}),
        (hydro.gap(1), 20, {"contact", "undetermined"}),
    ],
    ids=["adhesion", "gap 0.9", "gap 1"],
)
def test_a_small_ensemble_of_the_automaton_gets_no_wrong_class(rule, replicas, allowed):
    times = np.geomspace(50, 1600, 16).round()
    problem = hydro.Problem(rule, hydro.Cylinder(110), times, replicas=replicas, seed=1)
    found = classify(ca_reference.solve(problem))
    assert found.kind in allowed and found.invasion.noise == "error bars"
    assert found.front_exponent.value == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(("p", "kind"), [(0.9, "exclusion"), (1, "contact")])
def test_an_automaton_run_of_a_gap_rule_gets_its_class(p, kind):
    cylinder = hydro.Cylinder(80, circumference=64)
    times = np.geomspace(25, 800, 21).round()
    problem = hydro.Problem(hydro.gap(p), cylinder, times, replicas=400, seed=1)
    assert classify(ca_reference.solve(problem)).kind == kind


def test_no_logarithm_is_divided_out_in_three_dimensions(made_up):
    def height(t):
        return np.log(t) / t

    table = made_up(height, height, times=TIMES[::2], noise=0.02)
    assert classify(table).correction.form == "ln t"
    table.attrs["lattice"] = "cubic"
    assert classify(table).correction is None


def with_errors(result, fraction, seed=None):
    """The mean C with error bars of a fraction of its largest value, and noise if seeded."""
    table = hydro.profiles(result)
    table = table[["t", "x", "rho"]].assign(C=table[["C0", "C1", "C2"]].mean(axis="columns"))
    table["C_err"] = fraction * table["C"].abs().groupby(table["t"]).transform("max")
    if seed is not None:
        table["C"] += np.random.default_rng(seed).normal(0, table["C_err"])
    return table


@pytest.mark.parametrize("rule", [("gap", 0.9), ("gap", 1), ("adhesion", 0.2)], ids=str)
def test_error_bars_alone_change_neither_the_class_nor_the_exponents(solved, rule):
    """They bring in smoothing, which must not flatten a narrow peak or dig a trough beside it."""
    exact = classify(solved(*rule))
    barred = classify(with_errors(solved(*rule), 0.01))
    assert barred.kind == exact.kind
    for name in ("xi_peak", "xi_tail"):
        assert barred.to_dict()[name] == pytest.approx(exact.to_dict()[name], abs=0.05)


@pytest.mark.parametrize("seed", range(6))
def test_contact_in_heavy_noise_is_not_taken_for_exclusion(solved, seed):
    result = solved("gap", 1, length=400, times=np.geomspace(400, 25_600, 7))
    assert classify(with_errors(result, 0.3, seed)).kind in ("contact", "undetermined")


@pytest.mark.parametrize(("p", "kind"), [(0.9, "exclusion"), (1, "contact")])
def test_rounding_counts_as_noise(solved, p, kind):
    table = hydro.profiles(solved("gap", p))
    six = classify(table.round(6))
    four = classify(table.round(4))
    assert (six.kind, six.invasion.noise) == (kind, "rounding")
    assert four.kind == "undetermined" and "more digits" in four.reason


def test_an_offset_in_c_is_no_equilibrium(solved):
    table = hydro.profiles(solved("exclusion"))
    assert classify(table.assign(C0=table["C0"] + 6e-5)).kind == "undetermined"


def test_a_position_that_is_stretched_for_a_round_source_has_its_error_stretched_too():
    """x = 30 ± 0.1 squared is 900 ± 6, to first order."""
    positions = {"peak_x": [30.0], "peak_x_err": [0.1], "tail_x": [0.0], "tail_x_err": [0.1]}
    stretched = _with_stretched_positions(pd.DataFrame(positions), front_exponent=0.25)
    np.testing.assert_allclose(stretched.iloc[0], [900, 6, 0, 0])
