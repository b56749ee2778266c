import numpy as np
import pandas as pd
import pytest
from scipy.special import j0, jn_zeros

import ca_reference
import hydro
import ode_lattice
from analysis.fitting import fit, rank
from hydro import HydroWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::hydro.errors.HydroWarning")
QUICK = {"closure": "mean-field"}


def noisy(table, size, seed=0):
    return table.assign(rho=table["rho"] + np.random.default_rng(seed).normal(0, size, len(table)))


def test_the_error_function_gives_the_diffusivity_of_exclusion(invasion):
    found = fit(invasion, start="source", **QUICK)
    assert found.values["diffusivity"] == pytest.approx(0.25, rel=0.003)  # the grid's error
    assert found.attempt_rate == pytest.approx(1, rel=0.003)


def test_a_table_cut_short_of_the_front_is_not_taken_to_end_in_a_sink(invasion):
    found = fit(invasion.query("x < 20"), start="source", **QUICK)
    assert found.values["diffusivity"] == pytest.approx(0.25, rel=0.003)
    assert found.settings["sink"] is None


def test_a_sink_that_is_felt_is_found():
    result = ode_lattice.solve(hydro.Problem(hydro.exclusion(), hydro.Cylinder(30), [200, 1600]))
    found = fit(result, start="source", **QUICK)
    assert found.values["diffusivity"] == pytest.approx(0.25, rel=0.003)
    assert found.settings["sink"] == pytest.approx(30 * np.sqrt(3) / 2)


def test_units_origin_and_order_of_the_rows_do_not_change_the_answer(wave):
    capacity = 2 / np.sqrt(3) / 20**2  # a step of 20
    table = wave.assign(t=5 + wave["t"] / 50, x=20 * wave["x"] - 700, rho=capacity * wave["rho"])
    found = fit(table.sample(frac=1, random_state=0).iloc[3:], capacity=capacity, **QUICK)
    assert found.values["diffusivity"] == pytest.approx(0.25 * 20**2 * 50, rel=0.01)
    assert found.settings["lattice_step"] == pytest.approx(20)


def test_a_bessel_mode_in_a_closed_dish_gives_the_diffusivity(wave):
    table = wave.assign(x=wave["x"] / 2, t=wave["t"] / 5)
    k = jn_zeros(1, 1)[0] / 26
    table["rho"] = 0.5 + 0.4 * j0(k * table["x"]) * np.exp(-k * k * table["t"] / 4)
    found = fit(table, geometry="radial", **QUICK)
    assert found.values["diffusivity"] == pytest.approx(0.25, rel=0.02)  # a jagged wall


def test_a_spheroid_gives_its_rule():
    result = ode_lattice.solve(hydro.Problem(hydro.gap(0.7), hydro.Radial(10, 40), [150, 250]))
    found = fit(result, "gap", start="source", source_radius=10)
    assert found.values["p"] == pytest.approx(0.7, abs=0.02)  # the PDE against the lattice
    with pytest.raises(InputError, match="--source-radius"):
        fit(result, start="source")


def test_logistic_growth_gives_the_division_rate_and_no_diffusivity(wave):
    table = wave.assign(rho=1 / (1 + 9 * np.exp(-0.004 * wave["t"])))
    with pytest.warns(HydroWarning, match="diffusivity|related cells") as caught:
        found = fit(table, proliferation=True, **QUICK)
    # The best fit has cells that hardly move, whose true growth would not be logistic.
    assert any("related cells" in str(warning.message) for warning in caught)
    assert any("diffusivity" in str(warning.message) for warning in caught)
    assert found.values["proliferation"] == pytest.approx(0.004, rel=1e-3)
    assert found.undetermined == ("diffusivity",)


def test_growth_that_the_model_lacks_is_pointed_out(wave):
    with pytest.warns(HydroWarning) as caught:
        fit(wave.assign(rho=wave["rho"] * (0.6 + wave["t"] / 3000)), **QUICK)
    said = " ".join(str(warning.message) for warning in caught)
    assert "--proliferation" in said and "systematically" in said


@pytest.mark.parametrize("rule", [hydro.adhesion(0.2), hydro.gap(0.9)])
def test_the_automatons_rule_is_recovered_and_ranked_first(rule):
    problem = hydro.Problem(
        rule, hydro.Cylinder(110), [200, 400, 800], scheme="clock", replicas=300, seed=1
    )
    result = ca_reference.solve(problem)
    found = fit(result, rule.name, start="source")
    for name, value in (rule.parameters | {"diffusivity": rule.rates[0, 0] / 4}).items():
        assert found.values[name] == pytest.approx(value, abs=0.03)
        assert found.intervals[name][0] < value < found.intervals[name][1]
    assert not found.undetermined
    with pytest.warns(HydroWarning, match="systematically"):
        ranking = rank([fit(result, start="source"), found])
    assert list(ranking.index) == [1, 0] and list(ranking["plausible"]) == [True, False]


def test_the_linear_rule_is_given_relative_to_a_lone_cell():
    problem = hydro.Problem(hydro.linear(2, 1, -0.3), hydro.Cylinder(80), [100, 200], **QUICK)
    found = fit(hydro.solve(problem), "linear", start="source", **QUICK)
    expected = {"diffusivity": 0.5, "proliferation": 0, "alpha": 1, "beta": 0.5, "gamma": -0.15}
    assert found.values == pytest.approx(expected, abs=0.002)


def test_correlations_are_shown_but_do_not_move_the_estimate(wave):
    table = noisy(wave, 0.01)
    plain = fit(table)
    with_c = fit(table.assign(C0=0.3, C1=0.0, C2=0.0))
    assert with_c.values == plain.values and with_c.errors == plain.errors
    assert with_c.table["C"].iloc[0] == pytest.approx(0.1)
    assert with_c.table["C_model"].min() < 0  # exclusion's source of C is −(∇ρ)²


def test_a_repulsive_rule_puts_adhesion_at_its_bound():
    problem = hydro.Problem(hydro.gap(0.7), hydro.Cylinder(60), [100, 300], **QUICK)
    with pytest.warns(HydroWarning) as caught:
        found = fit(hydro.solve(problem), "adhesion", start="source", **QUICK)
    assert found.at_bound == ("q",) and found.values["q"] == 0 == found.intervals["q"][0]
    assert any("q = 0 sits at a bound" in str(warning.message) for warning in caught)


def test_one_density_does_not_determine_an_interaction_or_tell_rules_apart(wave):
    table = noisy(wave.assign(rho=0.3 + (wave["rho"] - 0.5) / 20), 0.002)
    with pytest.warns(HydroWarning):
        fits = [fit(table, rule, **QUICK) for rule in ("exclusion", "gap")]
    assert "p" in fits[1].undetermined
    assert rank(fits)["plausible"].all()


def test_a_fixed_value_is_kept_and_a_given_rule_only_changes_speed(invasion):
    found = fit(invasion, "gap", fixed={"diffusivity": 0.25}, start="source", **QUICK)
    assert found.values["p"] == pytest.approx(0.5, abs=0.003)
    assert (found.values["diffusivity"], found.errors["diffusivity"]) == (0.25, 0)
    found = fit(invasion, hydro.table(np.full((3, 4), 0.1)), start="source", **QUICK)
    assert found.attempt_rate == pytest.approx(10, rel=0.003)


def test_fits_to_different_data_are_not_ranked(wave):
    with pytest.raises(InputError, match="different data"):
        rank([fit(wave, **QUICK), fit(noisy(wave, 0.01), **QUICK)])


@pytest.mark.parametrize(
    "change, options, words",
    [
        (lambda d: d[d["t"] == 0], {}, "two or more times"),
        (lambda d: d.assign(t=np.inf).iloc[:26], {}, "finite time"),
        (lambda d: d.assign(rho=d["rho"] * (d["t"] > 0)), {}, "--start source"),
        (lambda d: d.assign(rho=0), {}, "no cells"),
        (lambda d: d.assign(rho=50 * d["rho"]), {}, "--capacity"),
        (lambda d: d.assign(x=d["x"] / 100), {}, "span 0.52 lattice steps"),
        (lambda d: d.assign(x=d["x"] - 9), {"start": "source"}, "negative"),
        (lambda d: d.assign(x_unit="µm"), {}, "needs a lattice"),
        (lambda d: d.assign(lattice_step=1), {"capacity": 0.002}, "already fractions"),
        (lambda d: d.drop(columns="rho"), {}, "no column 'rho'"),
        (lambda d: pd.concat([d, d]), {}, "twice"),
        (lambda d: d.iloc[:29], {}, "too few"),
        (lambda d: d, {"rule": "adhesive"}, "Did you mean 'adhesion'"),
        (lambda d: d, {"fixed": {"q": 0.1}}, "Unknown key 'q'"),
        (lambda d: d, {"fixed": {"diffusivity": 1}}, "nothing is left"),
        (lambda d: d, {"rule": "adhesion", "fixed": {"q": 0.9}}, "negative diffusivity"),
        (lambda d: d, {"sink": 60}, "--start source"),
        (lambda d: d, {"spacing": 0.5}, "ill-posed"),
        (lambda d: d, {"capacity": -1}, "capacity = -1"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(wave, change, options, words):
    with pytest.raises(InputError, match=words):
        fit(change(wave), **options)
