"""The PDEs warn where they are far from the lattice equations or their grid is unfit."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import hydro
import ode_lattice
from analysis import Comparison
from benchmarks.validity import RIGHT, WRONG, largest_difference, outcomes
from hydro.lattice.grid import FREE, SINK, SOURCE, WALL


@pytest.mark.parametrize(
    ("rule", "spacing", "words"),
    [(hydro.adhesion(0.4), 1, "too steep for the continuum"), (hydro.gap(0.9), 8, "spacing = 8")],
)
def test_a_steep_front_gives_a_warning_that_the_result_keeps(rule, spacing, words):
    with pytest.warns(hydro.HydroWarning, match=f"t = 80, near x = .*{words}"):
        result = hydro.solve(hydro.Problem(rule, hydro.Cylinder(100), 80, spacing=spacing))
    assert words in result.attrs["warnings"]


def test_a_smooth_front_gives_no_warning():
    with warnings.catch_warnings(action="error"):
        result = hydro.solve(hydro.Problem(hydro.gap(0.9), hydro.Cylinder(200), [100, 400]))
    assert json.loads(result.attrs["warnings"]) == []


def test_a_negative_diffusivity_outside_the_problem_s_densities_is_no_obstacle():
    box = hydro.Cylinder(50, left="wall", right="wall")
    result = hydro.solve(hydro.Problem(hydro.adhesion(0.55), box, 100, start=0.05))
    assert float(result["rho"][0, 25]) == pytest.approx(0.05, abs=1e-3)
    with pytest.raises(hydro.InputError, match="negative diffusivity at ρ = 0.55"):
        hydro.solve(hydro.Problem(hydro.adhesion(0.55), box, 100, start=0.55))


def test_an_oscillation_from_node_to_node_gives_a_warning():
    with pytest.warns(hydro.HydroWarning, match="near x = 865.*up and down"):
        result = hydro.solve(hydro.Problem(hydro.gap(1), hydro.Cylinder(1000), steady=True))
    assert result["rho"][0, -2] > result["rho"][0, -3] + 0.01


def test_a_long_invasion_needs_the_damping_and_is_never_spoilt_in_silence(monkeypatch):
    problem = hydro.Problem(hydro.gap(1), hydro.Cylinder(300), 25600, spacing=1)
    with warnings.catch_warnings(action="error"):
        hydro.solve(problem)
        monkeypatch.setattr("hydro.pde.scheme.damping", lambda rule: 0.0)
        # The waves grow from round-off, which decides whether one of them dips below zero.
        with pytest.raises((hydro.HydroWarning, hydro.SolverError), match="up and down|left"):
            hydro.solve(problem)


def channel(width):
    return hydro.Mask(["S" + "." * 39 + "K"] * width)


def obstacles():
    kinds = np.where(np.random.default_rng(0).random((24, 41)) < 0.2, WALL, FREE)
    kinds[:, 0] = SOURCE
    kinds[:, -1] = SINK
    return hydro.Mask(kinds)


def one_cell(x, y):
    return 1.0 * (np.hypot(x - 5.2, y - 6) < 0.4)


BOX = hydro.Mask(["." * 12] * 12)
SLIT = Path(__file__).resolve().parents[3] / "examples" / "slit.toml"
NO_WAY_OUT = hydro.table(lambda m, n: float((m, n) != (1, 3)))
OUTSIDE_THE_CONTINUUM = {
    "narrow channel": (hydro.Problem(hydro.gap(0.9), channel(1), 800), "walls"),
    "adhesion in a channel": (hydro.Problem(hydro.adhesion(0.3), channel(3), 800), "walls"),
    "obstacles": (hydro.Problem(hydro.gap(0.9), obstacles(), 1500), "walls"),
    "gap 0": (hydro.Problem(hydro.gap(0), hydro.Cylinder(200), 25600), "source|reservoir"),
    "gap 0.01": (hydro.Problem(hydro.gap(0.01), hydro.Cylinder(200), 25600), "reservoir"),
    "one zero rate": (hydro.Problem(NO_WAY_OUT, hydro.Cylinder(100), 2000), "leave a source"),
    "lone cell": (hydro.Problem(hydro.gap(1), BOX, 100, start=one_cell), "sharp edge"),
    "at rest": (hydro.Problem(hydro.adhesion(0.3), BOX, steady=True, start=0.5), "walls"),
    "growth in a channel": (
        hydro.Problem(
            hydro.exclusion(proliferation=0.02), hydro.Mask(["." * 9] * 2), 300, start=0.01
        ),
        "divide less often",
    ),
    "growth against death": (
        hydro.Problem(
            hydro.exclusion(proliferation=0.02, death=0.004), BOX, steady=True, start=0.3
        ),
        "divide less often",
    ),
    "late start of a growing front": (
        hydro.Problem(hydro.gap(0.1, proliferation=0.03), hydro.Cylinder(150), 600),
        "leave a source",
    ),
    "drift of a growing front": (
        hydro.Problem(hydro.gap(0.9, proliferation=0.03), hydro.Cylinder(330), 2000, rtol=1e-4),
        "too steep for the continuum",
    ),
}


# Where cells divide, the lattice equations warn that their closure is far from the cells.
@pytest.mark.filterwarnings("ignore:.*division.*closure misses much of that:hydro.HydroWarning")
@pytest.mark.parametrize("name", OUTSIDE_THE_CONTINUUM)
def test_an_answer_far_from_the_lattice_s_says_why_and_where(name):
    problem, cause = OUTSIDE_THE_CONTINUUM[name]
    with pytest.warns(hydro.HydroWarning) as caught:
        result = hydro.solve(problem)
    said = json.loads(result.attrs["warnings"])
    assert said == [str(warning.message) for warning in caught]
    assert re.search(f'near x = .*({cause}).*engine = "ode"', said[0])
    both = {"pde": result, "ode": ode_lattice.solve(problem)}
    assert Comparison(both, margin=3, sites=True).misses(0.02, fields="rho")


def test_the_slit_example_runs_on_the_lattice_since_the_pdes_would_warn():
    problem = hydro.load(SLIT)
    assert problem.engine == "ode"
    with pytest.warns(hydro.HydroWarning, match="walls"):
        hydro.solve(problem)


def test_walls_give_no_warning_where_the_rates_ignore_contacts():
    with warnings.catch_warnings(action="error"):
        hydro.solve(hydro.Problem(hydro.exclusion(), channel(1), [5, 800]))


def test_a_large_grid_gets_the_estimate_that_a_factorisation_would_give(monkeypatch):
    def said():
        with pytest.warns(hydro.HydroWarning) as caught:
            hydro.solve(hydro.Problem(hydro.adhesion(0.4), hydro.Radial(3, 20), 200))
        return str(caught[0].message)

    factored = said()
    monkeypatch.setattr("hydro.pde.defect_spread._FACTORED", 0)
    assert said() == factored


def test_no_ordinary_problem_is_wrong_in_silence_and_few_right_ones_are_warned_of():
    found = list(outcomes(seed=3, count=14))
    wrong = [one for one in found if one.difference > WRONG]
    right = [one for one in found if one.difference <= RIGHT]
    assert min(len(wrong), len(right)) >= 2
    assert [one.number for one in wrong if not one.warnings] == []
    assert sum(bool(one.warnings) for one in right) <= 1


@pytest.mark.parametrize(
    ("q", "length", "t", "density", "spacing"),
    [(0.1, 200, 900, 0.4, "auto"), (0.23, 2000, 1500, 0.8, 4)],
)
def test_a_scratch_assay_is_quiet_and_right_beyond_the_margin_of_its_ends(
    q, length, t, density, spacing
):
    middle = length * np.sqrt(3) / 4
    problem = hydro.Problem(
        hydro.adhesion(q, proliferation=5e-4),
        hydro.Cylinder(length, left="wall", right="wall"),
        t,
        start=lambda x: density * (np.abs(x - middle) > middle / 3),
        spacing=spacing,
    )
    with warnings.catch_warnings(action="error"):
        result = hydro.solve(problem)
    assert largest_difference(result, ode_lattice.solve(problem), sites=True) < RIGHT


def test_a_box_that_is_all_margin_is_still_judged():
    box = hydro.Cylinder(5, left="wall", right="wall")
    with pytest.warns(hydro.HydroWarning, match="walls"):
        hydro.solve(hydro.Problem(hydro.adhesion(0.3), box, 100, start=0.5))


def test_a_blow_up_on_the_finest_grid_points_to_the_lattice_equations():
    rule = hydro.adhesion(0.37, lattice="square-moore")
    problem = hydro.Problem(rule, hydro.Radial(8, 20), 1000, start=0.6)
    with pytest.raises(hydro.SolverError, match='blew up.*engine = "ode"') as failure:
        hydro.solve(problem)
    assert not re.search("rtol|spacing|finer", str(failure.value))
    assert ode_lattice.solve(problem).attrs["status"] == "complete"


def test_a_negative_diffusivity_is_blamed_on_the_closure():
    rule = hydro.adhesion(0.55)  # its cells separate into two phases only from q = 2/3
    blame = "The pair closure gives .* a negative diffusivity.*need not be so for the cells"
    with pytest.warns(hydro.HydroWarning, match=blame):
        assert hydro.diffusivity(rule, 0.5) < 0
    with pytest.raises(hydro.InputError, match=blame):
        hydro.solve(hydro.Problem(rule, hydro.Cylinder(20), 10))
    with pytest.warns(hydro.HydroWarning, match=blame):
        ode_lattice.solve(hydro.Problem(rule, hydro.Cylinder(20), 10))
    with warnings.catch_warnings(action="error"):
        assert hydro.diffusivity(rule, 0.05) > 0


def test_a_warning_about_a_steady_state_names_no_time():
    problem = hydro.Problem(hydro.exclusion(), hydro.Cylinder(16), steady=True, spacing=4)
    with pytest.warns(hydro.HydroWarning, match="^In the steady state, near .* one grid step"):
        hydro.solve(problem)
