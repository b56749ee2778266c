"""Features and power laws, on data whose answer is known in closed form."""

import numpy as np
import pytest
from scipy.special import erfcinv

import analysis
from analysis.scaling.exponents import height_exponent, power_law, velocity_exponent
from analysis.scaling.features import track

T = np.geomspace(100, 6400, 13)


def test_features_are_found_between_grid_points(made_up):
    found = track(made_up(peak=lambda t: t**-0.5, tail=lambda t: 3 / t))
    t = found["t"]
    # The grid's step is 1, so the nearest point would be off by up to 0.5.
    np.testing.assert_allclose(found["front"], erfcinv(0.5) * t**0.5, atol=1e-3)
    np.testing.assert_allclose(found["peak_x"], t**0.5, atol=0.01)
    np.testing.assert_allclose(found["tail_x"], 0.3 * t**0.5, atol=0.01)
    np.testing.assert_allclose(found["peak"], t**-0.5, rtol=1e-3)
    np.testing.assert_allclose(found["tail"], 3 / t, rtol=1e-3)
    np.testing.assert_allclose(found["mass"], (t / np.pi) ** 0.5, rtol=1e-3)


def test_a_pure_power_law_has_no_uncertainty():
    xi = height_exponent(T, 5 * T**-0.7)
    assert xi.value == pytest.approx(1.4) and xi.error < 1e-10


def test_the_uncertainty_holds_the_drift_of_exact_data():
    u = np.log(T / 800)  # zero in the middle of the window
    found = power_law(T, np.exp(0.5 * u + 0.02 * u**2))
    assert found.value == pytest.approx(0.5)
    assert found.error == pytest.approx(0.04 * u[-1])
    assert found.late == pytest.approx(0.5 + 0.04 * u[-1])


def test_the_stated_noise_is_the_scatter_over_repeats():
    random = np.random.default_rng(1)
    y = 1 / T
    fits = [power_law(T, random.normal(y, 0.1 * y), 0.1 * y) for _ in range(300)]
    values = [fit.value for fit in fits]
    assert np.mean(values) == pytest.approx(-1, abs=4 * np.std(values) / 300**0.5)
    # Errors are scaled up by excess scatter and never down, which adds about 8%.
    assert 0.9 < np.mean([fit.noise for fit in fits]) / np.std(values) < 1.25


def test_a_point_with_a_large_error_bar_has_little_say():
    y = 1 / T
    errors = 0.01 / T
    errors[-1] = 5 * y[-1]
    y[-1] *= 3
    assert power_law(T, y, errors).value == pytest.approx(-1, abs=1e-3)
    assert power_law(T, y).value > -0.9


@pytest.mark.parametrize("power", [0.3, 0.5, 1.0])
def test_the_velocity_exponent_needs_no_origin(power):
    assert velocity_exponent(T, 40 + 2 * T**power).value == pytest.approx(power - 1, abs=1e-4)


def test_two_times_or_a_feature_at_rest_give_no_exponent():
    assert power_law([1, 2, 4], [1, np.nan, 2]) is None
    assert velocity_exponent(T, np.full(len(T), 3.0)) is None


@pytest.mark.parametrize(("xi_peak", "xi_tail"), [(2, 2), (1, 2), (1.5, 2.4)])
def test_the_free_collapse_recovers_the_exponents(made_up, xi_peak, xi_tail):
    table = made_up(lambda t: t ** (-xi_peak / 2), lambda t: 20 * t ** (-xi_tail / 2))
    found = analysis.collapse(analysis.classify(table))
    assert [c.free_a for c in found.values()] == pytest.approx([0.5] * 3, abs=2e-3)
    assert found["peak"].free_xi == pytest.approx(xi_peak, abs=0.01)
    assert found["tail"].free_xi == pytest.approx(xi_tail, abs=0.01)
    assert max(c.mismatch for c in found.values()) < 5e-3


def test_profiles_that_spread_with_another_exponent_collapse_badly(made_up):
    table = made_up()
    table["x"] *= table["t"] ** -0.1
    scaling = analysis.classify(table)
    assert scaling.kind == "undetermined" and "t^0.40" in scaling.reason
    rho = analysis.collapse(scaling)["rho"]
    assert rho.free_a == pytest.approx(0.4, abs=1e-3)
    assert rho.mismatch > 0.05 > 100 * rho.free_mismatch


def test_the_mismatch_of_noisy_self_similar_data_is_their_noise(made_up):
    for found in list(analysis.collapse(analysis.classify(made_up(noise=0.1))).values())[1:]:
        assert found.mismatch == pytest.approx(found.noise, rel=0.15)
