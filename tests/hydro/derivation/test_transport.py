import numpy as np
import pytest
from scipy.optimize import brentq

import hydro
import ode_lattice

RHO = np.linspace(0, 1, 21)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        (hydro.exclusion(), np.ones_like(RHO)),
        (hydro.gap(0.8), 0.2 + 0.6 * RHO * (2 - RHO)),
        (hydro.adhesion(0.3), (1 - 0.3 * RHO) ** 4 * (1 - 2.4 * RHO + 2.1 * RHO**2)),
        (hydro.linear(1, 0.5, -0.1), 1 + RHO - 0.1 * RHO * (10 - 7 * RHO)),
    ],
    ids=str,
)
def test_mean_field_diffusivity_has_its_closed_form(rule, expected):
    np.testing.assert_allclose(hydro.diffusivity(rule, RHO, "mean-field"), expected / 4, atol=1e-14)


@pytest.mark.parametrize(
    ("lattice", "c", "d"), [("square", 4, 2), ("square-moore", 8, 2), ("cubic", 6, 3)]
)
def test_mean_field_adhesion_with_c_contacts_in_d_dimensions_has_its_closed_form(lattice, c, d):
    q = 0.3
    expected = (1 - q * RHO) ** (c - 2) * (1 - (c + 2) * q * RHO + (c + 1) * q * RHO**2) / (2 * d)
    D = hydro.diffusivity(hydro.adhesion(q, lattice=lattice), RHO, "mean-field")
    np.testing.assert_allclose(D, expected, atol=1e-14)


def test_the_mean_field_gap_rule_on_square_moore_needs_one_of_four_neighbours():
    D = hydro.diffusivity(hydro.gap(0.8, lattice="square-moore"), RHO, "mean-field")
    np.testing.assert_allclose(D, (0.2 + 0.6 * (1 - (1 - RHO) ** 4)) / 4, atol=1e-14)


@pytest.mark.filterwarnings("ignore:.*negative diffusivity:hydro.HydroWarning")
@pytest.mark.parametrize(("closure", "threshold"), [("pair", 0.5104), ("mean-field", 7 / 16)])
def test_adhesion_loses_its_diffusivity_at_the_known_strength(closure, threshold):
    rho = np.linspace(0, 1, 2001)
    q = brentq(lambda q: hydro.diffusivity(hydro.adhesion(q), rho, closure).min(), 0.3, 0.6)
    assert q == pytest.approx(threshold, abs=1e-4)


def test_a_rule_that_ignores_lost_contacts_has_no_equilibrium_correlation():
    assert not hydro.equilibrium_correlation(hydro.gap(0.9), RHO).any()


def test_equilibrium_correlation_is_where_a_uniform_lattice_settles():
    rule = hydro.adhesion(0.3)
    ring = hydro.Mask(["." * 120] * 6, periodic=True)
    result = ode_lattice.solve(hydro.Problem(rule, ring, 60, start=0.4))
    middle = result["C"].isel(t=0, x=60).values  # far from the walls at either end
    np.testing.assert_allclose(middle, hydro.equilibrium_correlation(rule, 0.4), rtol=1e-5)


def test_a_long_wave_on_the_lattice_decays_with_the_diffusivity():
    rule = hydro.adhesion(0.3)
    length = 401
    times = [2e4, 1e5]
    k = np.pi / ((length - 1) * np.sqrt(3) / 2)

    def wave(x):
        """Odd about the middle, so the layers at the two walls cancel in its amplitude."""
        return np.cos(k * (x - np.sqrt(3) / 4))

    box = hydro.Cylinder(length, left="wall", right="wall")
    problem = hydro.Problem(rule, box, times, start=lambda x: 0.5 + 1e-3 * wave(x), rtol=1e-9)
    inside = ode_lattice.solve(problem).isel(x=slice(1, -1))
    early, late = (inside["rho"] * wave(inside["x"])).sum("x").values
    D = np.log(early / late) / k**2 / (times[1] - times[0])
    assert pytest.approx(hydro.diffusivity(rule, 0.5), rel=0.01) == D


@pytest.mark.parametrize("function", [hydro.diffusivity, hydro.equilibrium_correlation])
@pytest.mark.parametrize("closure", ["pair", "mean-field", "cluster"])
@pytest.mark.parametrize(
    ("rule", "rho", "cause"),
    [
        (hydro.gap(0.9), 50, "rho = 50 is refused"),
        (hydro.gap(0.9), [0.5, -0.1], "rho = -0.1 is refused"),
        (hydro.gap(0.9), np.inf, "rho = inf is refused"),
        (hydro.gap(0.9), "dense", "not a number"),
        (hydro.gap(0.9), None, "not a number"),
        ("gap", 0.5, "is no rule"),
    ],
)
def test_a_wrong_rule_or_density_is_refused(function, closure, rule, rho, cause):
    with pytest.raises(hydro.InputError, match=cause):
        function(rule, rho, closure)


def test_a_result_s_densities_are_taken_with_their_round_off_and_their_gaps():
    D = hydro.diffusivity(hydro.exclusion(), [-1e-9, np.nan, 1 + 1e-9])
    np.testing.assert_allclose(D, [0.25, np.nan, 0.25])
    assert hydro.diffusivity(hydro.exclusion(), []).shape == (0,)
