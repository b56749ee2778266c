"""Short waves about a uniform state: damped for the named rules, and warned of where they grow."""

import json
import re
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import hydro
from hydro.errors import withheld_warnings
from hydro.pde.stability import growth_rates

TORUS = hydro.Cylinder(24, circumference=8, full_2d=True)
STRONG = hydro.adhesion(0.65, lattice="square")
RULES = [
    hydro.adhesion(0.6, lattice="square"),
    hydro.adhesion(0.4, lattice="square-moore"),
    hydro.adhesion(0.5, lattice="cubic"),
    hydro.linear(0, 1, 0, lattice="square-moore"),
    *(hydro.gap(p, lattice="square-moore") for p in (0, 0.98, 0.99, 1)),
    hydro.gap(1),
]


def fastest(rule, spacing=1):
    grid = hydro.Problem(rule, TORUS, 1).grid(spacing)
    turns = np.array(list(product(np.linspace(0, 0.5, 5), repeat=rule.lattice.dimension))[1:])
    rho = np.append(np.geomspace(1e-3, 0.1, 9), np.linspace(0.2, 0.9, 8))
    return growth_rates(rule.model, grid, rho, turns).max()


@pytest.mark.parametrize("spacing", [1, 2])
@pytest.mark.parametrize("rule", RULES, ids=str)
def test_no_wave_grows_under_a_named_rule(rule, spacing):
    assert fastest(rule, spacing) < 1e-9  # the error of the differences


def test_an_unstable_table_on_the_triangular_lattice_runs_with_a_warning():
    rule = hydro.table([[1, 0.1, 0.01, 1], [1, 0.01, 1, 1], [1, 0.1, 1, 0.01]])
    with pytest.warns(hydro.HydroWarning) as said:
        hydro.solve(hydro.Problem(rule, hydro.Cylinder(40), 300, spacing=1))
    assert "unstable at spacing 1: near ρ = 0.93" in str(said[-1].message)


def test_square_moore_needs_its_damping(monkeypatch):
    monkeypatch.setattr("hydro.pde.scheme.damping", lambda model: 0.0)
    assert fastest(hydro.gap(1, lattice="square-moore")) > 0.02


@pytest.mark.filterwarnings("ignore:.*short waves grow:hydro.HydroWarning")
@pytest.mark.filterwarnings("ignore:.*walls change the jumps:hydro.HydroWarning")
def test_a_checkerboard_grows_at_the_predicted_rate():
    box = hydro.Cylinder(120, circumference=2, left="wall", right="wall")
    problem = hydro.Problem(
        STRONG, box, [100, 140], start=lambda x, y: 0.4 + 1e-6 * (-1) ** (x + y), spacing=1
    )
    rho = hydro.solve(replace(problem, rtol=1e-8))["rho"].values[:, 60]
    early, late = rho[:, 0] - rho[:, 1]
    checkerboard = np.array([[1 / 2, 1 / 4]])
    predicted = growth_rates(STRONG.model, problem.grid(), np.array([0.4]), checkerboard)
    assert np.log(late / early) / 40 == pytest.approx(predicted.item(), rel=0.01)


def test_an_unstable_grid_on_the_square_lattice_is_warned_of_and_the_remedy_works():
    def warned(problem):
        with withheld_warnings():
            result = hydro.solve(problem)
        return result, " ".join(json.loads(result.attrs["warnings"]))

    problem = hydro.Problem(STRONG, TORUS, 100)
    _, said = warned(problem)
    assert re.search("unstable at spacing 1.*Use spacing = 2, or engine", said)
    coarser, said = warned(replace(problem, spacing=2))
    assert "unstable" not in said
    assert coarser["rho"].min() > -1e-9
    # A reduced cylinder carries no checkerboard.
    reduced, said = warned(replace(problem, geometry=hydro.Cylinder(24)))
    assert "unstable" not in said
    assert reduced.attrs["spacing"] == 1


@pytest.mark.parametrize(
    "rule",
    [
        hydro.table([[3, 0.1, 0.1, 1]], lattice="square"),
        hydro.table([[1, 0.01, 0.01, 0.01, 0.01, 3]], lattice="cubic"),
    ],
    ids=str,
)
def test_a_run_that_the_instability_ends_names_it_and_its_remedy(rule):
    problem = hydro.Problem(rule, hydro.Radial(2, 7), [0.01, 300])
    with withheld_warnings(), pytest.raises(hydro.SolverError) as failure:
        hydro.solve(problem)
    message = str(failure.value)
    assert re.search(r"at t = .*unstable at spacing 1.*Use spacing = \d, or engine", message)
    assert "corner of a source" not in message  # the usual cause of a breakdown
    assert "short waves grow" in failure.value.partial.attrs["warnings"]
