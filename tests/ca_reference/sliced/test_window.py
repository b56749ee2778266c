"""Leaving out the empty space ahead of a front saves attempts, and changes no mean.

That space lies outside the *window*. A start of one cell in 10¹² sites puts no cell there either,
but then a cell may be anywhere, and nothing is left out.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import ca_reference
import hydro
from hydro.errors import withheld_warnings

JUMP = "cell empty -> empty cell"
DIVISION = "cell empty -> cell cell"
LONG = hydro.Cylinder(500, circumference=4)
RING = hydro.Cylinder(700, circumference=4, left="periodic")
#: The events, lattice, geometry, start and time. Each front moves further than the window's margin.
CASES = {
    "division": ({JUMP: 1, DIVISION: 1}, "triangular", LONG, "0", 70),
    "from the right": ({DIVISION: 1}, "square", replace(LONG, source=0, sink=0.5), "0", 100),
    "radial": ({DIVISION: 1}, "square", hydro.Radial(1, 90), "0", 70),
    "across periodic ends": ({JUMP: "2 * (ex < 0)"}, "square", RING, "0.5 * (x < 5)", 100),
    "pushing and pulling": (
        {"cell cell empty -> empty cell cell": "4 * (ex > 0)", JUMP: 0.2, DIVISION: 0.2},
        "square",
        LONG,
        "0",
        100,
    ),
    "long hops over walls": (
        {"cell empty empty empty -> cell empty empty cell": 2},
        "chain",
        hydro.Mask(["S" + "##." * 400]),
        "0",
        50,
    ),
    "births beside cells": ({"empty -> cell": "neighbours"}, "square-moore", LONG, "0", 20),
    "births of pairs": ({"empty empty -> cell cell": "gained"}, "square", LONG, "0", 100),
}
SLOW = ("radial", "births of pairs")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n in SLOW)) for n in CASES]
)
def test_the_window_saves_attempts_and_changes_no_mean(statistics, alike_lanes, name):
    events, lattice, geometry, start, time = CASES[name]
    rule = hydro.events(events, lattice=lattice)
    problem = hydro.Problem(rule, geometry, [time], start=start, replicas=240, seed=1)
    with withheld_warnings():  # of the small circumference
        windowed = ca_reference.solve(problem)
        whole = ca_reference.solve(replace(problem, start=f"{start} + 1e-12", seed=2))
    assert statistics(windowed)["attempts"] < 0.6 * statistics(whole)["attempts"]
    # The cells, and their mean column, in each of the 20 independent groups of replicas
    profiles = [result["profile_groups"].values[0, :, 0] for result in (windowed, whole)]
    assert np.count_nonzero(profiles[0].mean(axis=0) > 0.01) > 32
    columns = np.arange(profiles[0].shape[1])
    for weights in (np.ones(len(columns)), columns):
        assert stats.ttest_ind(*(profile @ weights for profile in profiles)).pvalue > 2e-5


def test_a_lone_cell_that_only_moves_on_makes_a_poisson_number_of_jumps():
    rule = hydro.events({JUMP: "2 * (ex > 0)"}, lattice="chain")
    track = hydro.Cylinder(600, left="wall")
    problem = hydro.Problem(rule, track, [300], start="x == 1", replicas=400, configurations=400)
    jumps = ca_reference.positions(ca_reference.solve(replace(problem, seed=1)))["x"] - 1
    assert len(jumps) == 400
    assert jumps.mean() == pytest.approx(300, abs=4.5 * np.sqrt(300 / 400))


def test_spontaneous_births_fill_sites_that_are_far_from_any_cell():
    rule = hydro.events({"empty -> cell": 1}, lattice="chain")
    result = ca_reference.solve(hydro.Problem(rule, hydro.Cylinder(300), [30], seed=1))
    assert (result["rho"][0, 1:-1] == 1).all()
