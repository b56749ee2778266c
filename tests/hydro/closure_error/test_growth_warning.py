"""Every closure says when division and death take it far from the automaton, and only then."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import analysis
import hydro
from benchmarks.division import ANSWERS, RIGHT, WRONG, outcomes
from benchmarks.validity import largest_difference
from hydro.errors import withheld_warnings
from hydro.lattice.grid import FREE

ANSWERS = ANSWERS | {"mean field": {"engine": "ode", "closure": "mean-field"}}


def rule(jump, division, death=0.0, lattice="square"):
    """Plain exclusion with these rates."""
    return hydro.table(lambda m, n: jump, proliferation=division, death=death, lattice=lattice)


def box(length):
    return hydro.Cylinder(length, left="wall", right="wall")


def solved(problem, answer):
    """The result, and those of its warnings that point to the automaton."""
    with withheld_warnings() as issued:
        result = analysis.solve(replace(problem, **ANSWERS[answer]))
    assert json.loads(result.attrs["warnings"]) == issued
    return result, [text for text in issued if 'automaton: engine = "ca"' in text]


def simulated(problem, replicas):
    with withheld_warnings():
        return analysis.solve(
            replace(problem, engine="ca", scheme="clock", replicas=replicas, seed=1)
        )


def mean_density(result):
    return float(result["rho"][-1].where(result["kind"] == FREE).mean())


FEW_FOUNDERS = hydro.Problem(rule(1, 0.02), box(20), 400, start=0.001)
SLOW_CELLS = hydro.Problem(rule(0.02, 0.1), box(20), 60, start=0.01)


@pytest.mark.parametrize("answer", ANSWERS)
@pytest.mark.parametrize(("problem", "truth"), [(FEW_FOUNDERS, 0.302), (SLOW_CELLS, 0.209)])
def test_every_closure_warns_of_a_population_that_it_gets_wrong(problem, truth, answer):
    result, (warning,) = solved(problem, answer)
    assert mean_density(result) > truth + 0.1  # the truth is from long runs of the automaton
    assert re.search("division.*by 0.1 or more", warning)


def one_cell(x, y):
    return 1.0 * (np.hypot(x - 12, y - 12) < 0.5)


WELLS = hydro.Mask((["....#" * 3] * 4 + ["#" * 15]) * 3)
FAR_FROM_THE_CELLS = {
    "one cell": (hydro.Problem(rule(1, 0.04), hydro.Mask(["." * 24] * 24), 150, start=one_cell)),
    "wells": hydro.Problem(rule(1, 0.02), WELLS, 300, start=0.05),
    "no founder, long after": hydro.Problem(rule(1, 0.1), box(10), 400, start=0.003),
    "sparse cells ahead of a layer": hydro.Problem(
        rule(1, 0.05), box(100), 120, start=lambda x: np.where(x < 5, 0.5, 0.002)
    ),
    "a front of slow cells": hydro.Problem(rule(0.05, 0.05), hydro.Cylinder(30), 200),
    "a front in a channel": hydro.Problem(rule(1, 0.04), hydro.Mask(["S" + "." * 50] * 2), 200),
    "a contact process that dies out": hydro.Problem(rule(0, 0.15, 0.1), box(20), 600, start=0.5),
    "sisters that cannot part": hydro.Problem(
        hydro.table([0.94, 0.001, 1, 0.83], proliferation=0.023, death=0.011, lattice="square"),
        box(20),
        490,
        start=0.024,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FAR_FROM_THE_CELLS)
def test_the_pair_closure_warns_wherever_it_is_far_from_the_cells(name):
    problem = FAR_FROM_THE_CELLS[name]
    result, (warning,) = solved(problem, "ode")
    cells = simulated(problem, replicas=200)
    noise = hydro.profiles(cells)["rho_err"].max()
    assert largest_difference(result, cells, sites=False) > max(WRONG, 3 * noise)
    assert "division" in warning


NEAR_THE_CELLS = {
    "many founders": hydro.Problem(rule(1, 0.002), box(20), 300, start=0.3),
    "a young front": hydro.Problem(rule(1, 0.005), hydro.Cylinder(30), 300),
    "a front that has long arrived": hydro.Problem(rule(1, 0.05, 0.005), hydro.Cylinder(15), 400),
    "death alone": hydro.Problem(rule(0.02, 0, 0.01), box(20), 100, start=0.5),
    "more death than division": hydro.Problem(rule(1, 0.01, 0.03), hydro.Cylinder(15), 200),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", NEAR_THE_CELLS)
def test_an_answer_near_the_cells_is_quiet(name):
    problem = NEAR_THE_CELLS[name]
    cells = simulated(problem, replicas=1000)
    for answer in "pde", "ode":
        result, warned = solved(problem, answer)
        assert warned == []
        assert largest_difference(result, cells, sites=False) < RIGHT


@pytest.mark.parametrize(("foldings", "warned"), [(8, False), (20, True)])
def test_a_front_is_warned_of_once_it_has_gone_far(foldings, warned):
    # The automaton's front lags by about 0.02 in ρ after 10 e-foldings, and over 0.1 after 20.
    narrow = hydro.Cylinder(1500, circumference=8)
    _, said = solved(hydro.Problem(rule(1, 3e-4), narrow, foldings / 3e-4), "ode")
    assert any("led by single cells" in warning for warning in said) == bool(said) == warned


def test_a_steady_state_with_death_is_judged():
    problem = hydro.Problem(rule(0, 0.15, 0.1), box(20), steady=True, start=0.5)
    result, (warning,) = solved(problem, "ode")
    # Below a ratio of division to death of 1.649, the contact process dies out (Harris 1974).
    assert mean_density(result) > 0.1
    assert re.match("In the steady state.*division and death", warning)


def test_the_worst_of_many_output_times_is_named():
    problem = hydro.Problem(rule(1, 0.02), box(40), np.arange(10, 3001, 10), start=0.005)
    result, (warning,) = solved(problem, "ode")
    t = float(re.match(r"At t = (\d+)", warning)[1])
    assert 0.4 < float(result["rho"].sel(t=t)[20]) < 0.95


@pytest.mark.parametrize(("density", "warned"), [(0.002, True), (0.1, False)])
def test_a_restart_is_warned_of_as_the_whole_run_is(density, warned):
    t = np.log(1 / density) / 0.01
    whole = hydro.Problem(rule(1, 0.01), box(60), t, start=density)
    whole = replace(whole, geometry=replace(whole.geometry, circumference=128))
    early, said = solved(replace(whole, times=0.6 * t), "ode")
    assert said == []
    assert bool(solved(whole, "ode")[1]) == warned
    assert bool(solved(replace(whole, start=early), "ode")[1]) == warned


def test_a_partial_result_is_judged_too():
    def interrupt(fraction):
        if fraction > 0.7:
            raise KeyboardInterrupt

    with withheld_warnings(), pytest.raises(hydro.Interrupted) as stop:
        hydro.solve(replace(FEW_FOUNDERS, times=[400, 2000]), progress=interrupt)
    assert "few founders" in stop.value.partial.attrs["warnings"]


@pytest.mark.parametrize(
    ("lattice", "geometry"),
    [
        ("triangular", hydro.Radial(5, 200, profiles_only=True)),
        ("square", hydro.Radial(5, 40_000, profiles_only=True)),
        ("cubic", hydro.Radial(6, 100, profiles_only=True)),
    ],
)
def test_the_path_along_the_radius_is_judged(lattice, geometry):
    problem = hydro.Problem(rule(1, 0.02, lattice=lattice), geometry, 450, start=0.0001)
    result, warned = solved(problem, "pde")
    assert json.loads(result.attrs["statistics"])["times_along_radius"] == 1
    assert any(re.search("near r = .*few founders", warning) for warning in warned)


@pytest.mark.parametrize("lattice", ["triangular", "square", "square-moore", "cubic"])
@pytest.mark.parametrize("answer", ["pde", "ode"])
def test_a_young_spheroid_is_quiet_although_its_symmetric_sites_share_nodes(lattice, answer):
    problem = hydro.Problem(rule(1, 0.004, lattice=lattice), hydro.Radial(2, 10), 100)
    assert solved(problem, answer)[1] == []


@pytest.mark.parametrize("start", [0, 1])
def test_an_empty_or_full_box_has_no_error(start):
    assert solved(replace(FEW_FOUNDERS, start=start), "ode")[1] == []


@pytest.mark.parametrize(
    "layout", [["."], ["S.K"], ["S..K"] * 2, ["." * 20] * 20 + ["#" * 20, "." + "#" * 19]]
)
def test_a_stray_pixel_or_a_gap_between_reservoirs_is_no_cause_for_alarm(layout):
    problem = hydro.Problem(rule(1, 0.004, 0.001), hydro.Mask(layout), 400, start=0.3)
    assert solved(problem, "ode")[1] == []


@pytest.mark.parametrize("division", [1e-300, 1e-170, 1e-30])
def test_division_too_slow_to_happen_does_no_harm(division):
    result, said = solved(hydro.Problem(rule(0, division), box(5), 400, start=0.3), "ode")
    assert (mean_density(result), said) == (pytest.approx(0.3), [])


def test_a_closure_that_drops_nothing_is_not_warned_of():
    problem = replace(FEW_FOUNDERS, geometry=hydro.Mask(["..", ".."]), start=0.05)
    assert solved(problem, "ode")[1]
    assert solved(problem, "cluster")[1] == []


def test_a_failure_of_the_cluster_closure_names_division_and_not_the_tolerance():
    problem = hydro.Problem(rule(1, 0.05), hydro.Cylinder(100), 400)
    with pytest.raises(hydro.SolverError, match='Division.*engine = "ca"') as failure:
        solved(problem, "cluster")
    assert "rtol" not in str(failure.value)


def test_a_jammed_edge_is_warned_of_without_division_too():
    problem = hydro.Problem(hydro.gap(0), box(30), 18, start=lambda x: 0.75 * (x < 13))
    result, (warning,) = solved(problem, "ode")
    assert largest_difference(result, simulated(problem, replicas=1000), sites=False) > 0.04
    assert "more correlated than in equilibrium" in warning


@pytest.mark.parametrize("rates", [[0.99, 0.01, 0.1, 0.87], [0.84, 0.92, 0, 0.93]])
def test_a_table_with_a_rate_near_zero_is_warned_of_where_cells_spread(rates):
    uneven = hydro.table(rates, lattice="square")
    problem = hydro.Problem(uneven, box(30), 200, start=lambda x: 0.75 * (x < 15))
    result, (warning,) = solved(problem, "ode")
    assert largest_difference(result, simulated(problem, replicas=300), sites=False) > WRONG
    assert "so uneven" in warning
    assert "so uneven" in solved(replace(problem, spacing=2), "pde")[1][0]
    assert solved(replace(problem, start=0.05), "ode")[1] == []


@pytest.mark.parametrize("named", [hydro.adhesion(0.4), hydro.gap(1), hydro.linear(1, 0.5, -0.1)])
def test_an_invasion_under_a_named_rule_is_not_warned_of(named):
    # The accuracy page has errors below 0.025 for these.
    assert solved(hydro.Problem(named, hydro.Cylinder(30), 80), "ode")[1] == []


@pytest.mark.slow
def test_no_ordinary_growth_is_wrong_in_silence_and_no_right_answer_is_blamed_on_division():
    found = [outcome for _, outcome in outcomes(seed=4, count=12, answers=["pde", "ode"])]
    wrong = [one for one in found if one.difference > WRONG]
    right = [one for one in found if one.difference <= RIGHT]
    assert min(len(wrong), len(right)) >= 2
    assert [one.number for one in wrong if not one.warnings] == []
    # So few problems cannot show the share of needless warnings. The benchmark counts 100.
    assert [one.number for one in right if "division" in " ".join(one.warnings)] == []
