"""The class and exponents of the equations' solutions, and when there is no class."""

import json

import numpy as np
import pytest

import hydro
from analysis import classify

both_engines = pytest.mark.parametrize("engine", ["pde", "ode"])


@both_engines
@pytest.mark.parametrize(
    ("rule", "kind", "peak", "tail"),
    [
        (("gap", 0.9), "exclusion", (1.9, 2.1), 2),
        (("gap", 1), "contact", (0.9, 1.3), 2),
        (("adhesion", 0.2), "adhesion", (-0.1, 0.1), None),
    ],
)
def test_the_papers_rules_have_the_papers_exponents(solved, engine, rule, kind, peak, tail):
    found = classify(solved(*rule, engine=engine)).to_dict()
    assert found["class"] == kind
    assert found["front_exponent"] == pytest.approx(0.5, abs=0.01)
    assert found["velocity_exponent"] == pytest.approx(-0.5, abs=0.02)
    assert peak[0] < found["xi_peak"] < peak[1]
    assert found["xi_tail"] == pytest.approx(tail, abs=0.1)


@pytest.mark.parametrize(
    ("p", "slope", "tolerance"), [(0.9, -0.998, 0.002), (0.99, -0.85, 0.01), (1, -0.58, 0.025)]
)
def test_late_slopes_match_a_separate_implementation(solved, p, slope, tolerance):
    """Its slopes of the peak of C⁰ over t = 6400 to 25,600 are rounded.

    At p = 1 the peak is a few sites wide: a parabola through it gives −0.582, and a spline −0.599.
    """
    found = classify(solved("gap", p, engine="ode"), field="C0", t_min=6399)
    assert -found.xi_peak.value / 2 == pytest.approx(slope, abs=tolerance)


def test_plain_exclusion_has_no_peak(solved):
    found = classify(solved("exclusion")).to_dict()
    assert found["class"] == "exclusion" and found["xi_tail"] == pytest.approx(2, abs=0.02)
    absent = ["xi_peak", "xi_peak_err", "velocity_exponent", "velocity_exponent_err"]
    assert [found[name] for name in absent] == [None] * 4


def test_repulsion_is_adhesion_of_the_other_sign(solved):
    found = classify(solved("linear", 0.5, 0, 0.1))
    assert found.kind == "adhesion" and "repel" in found.reason


def test_the_stored_rule_has_no_say(solved):
    honest = solved("gap", 0.9)
    problem = json.loads(honest.attrs["problem"])
    problem["rule"] = json.loads(solved("adhesion", 0.2).attrs["problem"])["rule"]
    relabelled = honest.assign_attrs(problem=json.dumps(problem))
    assert classify(relabelled).to_dict() == classify(honest).to_dict()


@pytest.mark.parametrize("last", [400, 1600, 6400])
def test_a_slow_crossover_is_never_taken_for_contact(solved, last):
    found = classify(solved("gap", 0.99, length=250, times=np.geomspace(last / 16, last, 9)))
    assert found.kind == "undetermined"
    assert "crossover" in found.reason and "later" in found.reason


@pytest.mark.parametrize("q", [0.001, 0.003, 0.01])
def test_weak_adhesion_is_never_taken_for_exclusion(solved, q):
    assert classify(solved("adhesion", q)).kind in ("adhesion", "undetermined")


def test_times_that_feel_the_sink_are_left_out(solved):
    found = classify(solved("exclusion", length=200))
    # ρ = erfc(x/√t), less its image in the sink, is 0.01 at nine tenths of the length at t = 8,300.
    assert found.times[-1] == pytest.approx(6400)
    assert found.left_out["sink felt"][0] == pytest.approx(9051, abs=1)
    assert found.kind == "exclusion" and found.xi_tail.value == pytest.approx(2, abs=0.02)


@pytest.mark.filterwarnings(
    "ignore:.*too steep for the continuum at a reservoir:hydro.HydroWarning"
)
def test_the_early_transient_is_left_out_unless_asked_for(solved):
    result = solved("gap", 0.9, times=np.geomspace(6.25, 25_600, 13))
    found = classify(result)
    forced = classify(result, t_min=50)
    assert sorted([*found.left_out["early transient"], *found.times]) == list(result["t"].values)
    assert found.times[0] >= 400 and found.xi_peak.value == pytest.approx(2, abs=0.05)
    assert forced.times[0] <= 100 and forced.xi_peak.error > 3 * found.xi_peak.error


@pytest.mark.parametrize("times", [[400], [400, 6400], [400, 500, 600, 800]])
def test_too_short_a_window_asks_for_more_times(solved, times):
    found = classify(solved("gap", 0.9, length=250, times=times))
    assert found.kind == "undetermined"
    assert "Too short a window" in found.reason and "five or more times" in found.reason


def test_a_sink_too_near_is_named_as_the_cause(solved):
    assert "move the sink away" in classify(solved("gap", 0.9, length=30)).reason


@pytest.mark.parametrize(
    ("geometry", "settings", "cause"),
    [
        (hydro.Cylinder(200), {"closure": "mean-field"}, "pair closure"),
        (hydro.Cylinder(200, right="source"), {}, "two sources"),
        (hydro.Cylinder(200), {"start": 0.3}, "empty space"),
        (hydro.Cylinder(30), {"times": (), "steady": True}, "steady state"),
    ],
)
def test_what_is_no_invasion_with_correlations_has_no_class(geometry, settings, cause):
    settings = {"times": [100, 200, 400, 800, 1600]} | settings
    found = classify(hydro.solve(hydro.Problem(hydro.gap(0.9), geometry, **settings)))
    assert found.kind == "undetermined" and cause in found.reason


@pytest.mark.filterwarnings("ignore:.*division leaves related cells:hydro.HydroWarning")
@pytest.mark.parametrize("as_table", [False, True])
def test_scaling_does_not_apply_to_a_growing_population(as_table):
    rule = hydro.exclusion(proliferation=0.01)
    result = hydro.solve(hydro.Problem(rule, hydro.Cylinder(300), np.geomspace(100, 1600, 9)))
    found = classify(hydro.profiles(result) if as_table else result)
    assert found.kind == "undetermined" and found.front_exponent is None
    assert "√t scaling does not apply to a growing population" in found.reason


@pytest.mark.parametrize(
    "geometry",
    [hydro.Cylinder(300, left="sink", right="source"), hydro.Cylinder(300, axis="parallel")],
)
def test_the_cylinders_orientation_does_not_change_the_class(geometry):
    result = hydro.solve(hydro.Problem(hydro.gap(0.9), geometry, np.geomspace(400, 6400, 9)))
    found = classify(result)
    assert found.kind == "exclusion" and found.front_exponent.value == pytest.approx(0.5, abs=0.01)


@pytest.mark.filterwarnings(
    "ignore:.*too steep for the continuum at a reservoir:hydro.HydroWarning"
)
@pytest.mark.parametrize(
    ("rule", "kind"), [(hydro.exclusion(), "exclusion"), (hydro.adhesion(0.2), "adhesion")], ids=str
)
def test_a_round_source_gives_the_cylinders_class_also_from_a_table_of_radii(rule, kind):
    result = hydro.solve(hydro.Problem(rule, hydro.Radial(3, 90), np.geomspace(100, 1600, 9)))
    found = classify(result)
    table = hydro.profiles(result)
    assert found.kind == classify(table, origin=3).kind == kind
    assert found.invasion.origin == 3
    guessed = classify(table)
    assert guessed.invasion.origin == pytest.approx(3, abs=0.5)  # the edge lies between sites
    assert guessed.kind in (kind, "undetermined")


@pytest.mark.parametrize(
    ("rule", "r_src", "first", "kind"),
    [
        (hydro.gap(0.9), 10, 400, "exclusion"),
        (hydro.gap(0.2), 3, 6400, "exclusion"),
        (hydro.adhesion(0.2), 3, 6400, "adhesion"),
        (hydro.gap(1), 3, 300, "contact"),
    ],
    ids=str,
)
def test_a_front_that_a_round_source_has_slowed_keeps_its_class(rule, r_src, first, kind):
    geometry = hydro.Radial(r_src, r_src + 12 * first**0.5, profiles_only=True)
    result = hydro.solve(hydro.Problem(rule, geometry, first * 2.0 ** np.arange(5)))
    assert classify(result).kind == kind
