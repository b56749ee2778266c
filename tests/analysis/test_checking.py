import json
from collections import Counter
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import erfc

import analysis
import ca_reference
import hydro
from analysis.refinements import REFINEMENTS


@pytest.mark.filterwarnings("ignore:.*too steep for spacing = 8:hydro.HydroWarning")
def test_the_grid_s_error_is_found_to_be_what_the_exact_solution_shows():
    result = hydro.solve(hydro.Problem(hydro.exclusion(), hydro.Cylinder(160), 1600, spacing=8))
    error = float(np.abs(result["rho"][0] - erfc(result["x"] / 40)).max())
    found = analysis.check(result).differences
    # The error falls as the spacing squared: to 1/4 at spacing 4, and to 1/64 on the lattice.
    assert found["grid"]["rho"] == pytest.approx(error * 3 / 4, rel=0.05)
    assert found["continuum"]["rho"] == pytest.approx(error * 63 / 64, rel=0.05)
    assert found["time steps"]["rho"] < 1e-5
    assert json.loads(result.attrs["check"]) == found


def test_the_command_prints_the_differences_and_stores_them(cli, tmp_path):
    (tmp_path / "channel.txt").write_text("S" + "." * 39 + "K\n")
    ran = cli("run --rule gap --p 0.9 --mask channel.txt --times 800 --check --json --out a.nc")
    stored = json.loads(hydro.open_result("a.nc").attrs["check"])
    assert stored == json.loads(ran.out)["check"]
    assert list(stored) == ["continuum", "time steps", "closure"]
    assert stored["continuum"]["rho"] >= 0.630 - 0.122  # the two engines' ρ in column 8
    assert 'continuum, against engine = "ode": 0.5' in ran.err


def test_the_lattice_equations_are_held_against_shorter_steps_and_the_larger_closure():
    settings = {"engine": "ode", "closure": "mean-field", "rtol": 1e-2, "atol": 1e-3}
    result = analysis.solve(hydro.Problem(hydro.gap(0.9), hydro.Cylinder(30), 80, **settings))
    found = analysis.check(result).differences
    assert found["time steps"]["rho"] > 1e-5
    assert found["closure"]["C_relative"] == pytest.approx(1)  # mean field has C = 0


#: A channel of the square lattice, one site wide. The source is site 0, and the sink site 4.
CHANNEL = "S...K"
SINK = len(CHANNEL) - 1


def after_one_turn(chances, site):
    """The chance of each set of occupied sites, after the cell at `site` has tried to move.

    It tries each of four directions. Two of them lead into the walls.
    """
    after = Counter()
    for cells, chance in chances.items():
        after[cells] += chance / 2
        for target in (site - 1, site + 1):
            if target < 0 or target in cells:
                after[cells] += chance / 4
            else:  # the source is refilled at once, and the sink emptied
                moved = ((cells - {site}) | {target, 0}) - {SINK}
                after[moved] += chance / 4
    return after


def channel_density_in_random_order(steps):
    """The exact ρ of plain exclusion, if each cell has one turn in each step, in a random order."""
    chances = {frozenset({0}): 1.0}
    for _ in range(steps):
        after_step = Counter()
        for cells, chance in chances.items():
            orders = list(permutations(cells))
            for order in orders:
                outcomes = {cells: chance / len(orders)}
                for site in order:
                    outcomes = after_one_turn(outcomes, site)
                after_step.update(outcomes)
        chances = after_step
    return [sum(p for cells, p in chances.items() if site in cells) for site in range(1, SINK)]


def channel_density_in_continuous_time(t):
    """The exact ρ of plain exclusion, from dρ_i/dt = (ρ_(i−1) − 2ρ_i + ρ_(i+1))/4."""
    free = SINK - 1
    rates = (np.eye(free, k=-1) - 2 * np.eye(free) + np.eye(free, k=1)) / 4
    steady = 1 - np.arange(1, SINK) / SINK
    return steady - expm(rates * t) @ steady


def test_the_error_of_the_scheme_is_the_exact_difference_between_the_two_processes():
    t = 4
    replicas = 200_000
    difference = channel_density_in_random_order(t) - channel_density_in_continuous_time(t)
    rule = hydro.exclusion(lattice="square")
    problem = hydro.Problem(rule, hydro.Mask([CHANNEL]), t, engine="ca", replicas=replicas, seed=1)
    found = analysis.check(analysis.solve(problem)).differences
    # An occupation has a variance of at most 1/4, and a difference of two ensembles twice that.
    standard_error = np.sqrt(2 * 0.25 / replicas)
    assert found["scheme"]["rho"] == pytest.approx(np.abs(difference).max(), abs=4 * standard_error)
    assert 0 < found["noise"]["rho"] < 4 * standard_error


def test_on_a_cylinder_the_automaton_is_held_against_twice_its_circumference_too():
    problem = hydro.Problem(hydro.exclusion(), hydro.Cylinder(20), 40, engine="ca", seed=1)
    found = analysis.check(analysis.solve(problem)).differences
    assert list(found) == ["noise", "scheme", "circumference"]
    assert 0 < found["noise"]["rho"] < 0.016  # four standard errors of a difference
    assert found["circumference"]["against"] == "circumference = 64"


@pytest.mark.parametrize(
    ("settings", "scheme", "replicas"),
    [
        ({"times": 100}, "sliced", 20_000),
        ({"times": 100, "scheme": "clock"}, "clock", 2_000),
        ({"times": 2_000}, "clock", 100),
    ],
)
def test_the_automaton_is_sliced_unless_clock_is_stated_or_few_replicas_are_affordable(
    settings, scheme, replicas
):
    """2×10⁹ attempts are shared among 10,000 sites, each of which makes one in a unit of time."""
    rule = hydro.table(np.full((3, 4), 0.5), proliferation=0.5)
    problem = hydro.Problem(rule, hydro.Cylinder(101, circumference=100), **settings)
    closure = next(one for one in REFINEMENTS if one.error == "closure")
    finer = closure.finer(problem).problem
    assert (finer.engine, finer.scheme, finer.replicas) == ("ca", scheme, replicas)


def test_what_cannot_be_afforded_is_named_and_the_rest_is_checked(monkeypatch):
    result = hydro.solve(hydro.Problem(hydro.exclusion(), hydro.Cylinder(10**6), 1e9))
    found = analysis.check(result)
    assert "continuum: not checked. The lattice would have" in str(found)
    assert 0 < found.differences["grid"]["rho"] < 1e-3
    monkeypatch.setattr("analysis.checking._SECONDS", 0)
    monkeypatch.setattr("analysis.checking._TIMES_AS_LONG", 0)
    assert "given up" in analysis.check(result).differences["grid"]["skipped"]


def test_a_saved_result_is_checked_from_its_stored_start_at_its_selected_times(tmp_path):
    closed = hydro.Cylinder(40, left="wall", right="wall")
    problem = hydro.Problem(hydro.exclusion(), closed, [50, 99], start=lambda x: 0.5 * (x < 9))
    hydro.save(hydro.solve(problem), tmp_path / "a.nc")
    found = analysis.check(hydro.open_result(tmp_path / "a.nc").sel(t=[50])).differences
    assert found["continuum"]["t"] == 50
    assert found["continuum"]["rho"] < 1e-5  # for exclusion, the two engines' ρ obey one equation


def closure_error(problem):
    return analysis.check(analysis.solve(problem)).differences["closure"]


def test_the_pair_closure_is_held_against_the_cluster_closure():
    rule = hydro.table(lambda m, n: (1 + 2 * m) / (5 + 1.5 * n))
    found = closure_error(hydro.Problem(rule, hydro.Cylinder(40), 100))
    assert found["against"] == 'closure = "cluster"'
    # Over all sites the error is 54%. The check leaves out the three steps beside the source.
    assert 0.4 < found["C_relative"] < 0.54


@pytest.mark.filterwarnings("ignore:.*division from few founders:hydro.HydroWarning")
def test_with_division_the_closure_is_held_against_the_automaton():
    rule = hydro.exclusion(proliferation=0.01, lattice="square")
    settings = {"start": 0.02, "engine": "ode", "closure": "cluster"}
    result = analysis.solve(hydro.Problem(rule, hydro.Mask(["." * 6] * 6), 330, **settings))
    check = analysis.check(result)
    found = check.differences["closure"]
    # Long runs of the automaton give a mean ρ of 0.177, where the closure has 0.153.
    assert found["rho"] == pytest.approx(0.024, abs=3 * found["rho_err"])
    assert found["rho_err"] < 0.003
    assert "standard errors" in str(check)


@pytest.mark.parametrize("closure", ["mean-field", "pair"])
def test_a_closure_s_error_that_cannot_be_estimated_is_not_given(closure):
    rule = hydro.exclusion(proliferation=1e-5)
    found = closure_error(hydro.Problem(rule, hydro.Cylinder(500), 1e5, closure=closure))
    assert list(found) == ["skipped"]
    assert "only the automaton can show this error" in found["skipped"]


@pytest.mark.filterwarnings("ignore:.*correlates cells too strongly:hydro.HydroWarning")
def test_a_family_that_has_no_room_in_a_channel_is_not_taken_for_an_estimate():
    channel = hydro.Mask(["S" + "." * 12 + "K"])
    rule = hydro.adhesion(0.6, lattice="square")
    problem = hydro.Problem(rule, channel, 60, engine="ode", closure="cluster")
    error = np.abs(analysis.solve(problem)["rho"] - ca_reference.solve_exact(problem)["rho"]).max()
    found = closure_error(problem)
    assert found["against"].startswith('engine = "ca"')
    assert found["rho"] + found["rho_err"] > error


def test_a_family_that_drops_nothing_has_no_error():
    problem = hydro.Problem(hydro.gap(0.9), hydro.Mask(["S...K"]), 60, closure="cluster")
    found = closure_error(replace(problem, engine="ode"))
    assert (found["rho"], "drops no cluster" in found["against"]) == (0, True)


def test_a_doubtful_reference_is_said_to_be_so():
    narrow = hydro.Cylinder(12, circumference=6, full_2d=True)
    found = closure_error(hydro.Problem(hydro.gap(0.9), narrow, 20, engine="ode"))
    assert "cut clusters" in found["caveat"]


def test_mean_field_falls_back_on_the_pair_closure_and_says_so():
    huge = hydro.Problem(hydro.gap(0.9), hydro.Cylinder(10**6), 1e9, closure="mean-field")
    found = closure_error(huge)
    assert found["against"] == 'closure = "pair"'
    assert "may be larger" in found["caveat"]
