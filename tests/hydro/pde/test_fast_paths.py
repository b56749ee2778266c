"""The radial reduction and the compiled scheme say why they decline a problem."""

from dataclasses import replace

import numpy as np
import pytest

import hydro
from hydro.lattice.catalogue import TRIANGULAR
from hydro.model.closures import CLOSURES
from hydro.model.events import CELL, EMPTY, Event
from hydro.model.model import Model
from hydro.pde.damping import damping
from hydro.pde.discretisation import why_not_compiled
from hydro.pde.radial.reduction import Reduction, why_not_reduced

DISC = hydro.Radial(5, 36)
ROUND = hydro.Problem(hydro.gap(0.9), DISC, 600)

JUMP = Event((CELL, EMPTY), (EMPTY, CELL))
DRIFTING = Model.of(TRIANGULAR, [(replace(JUMP, directed=True), [2, 1, 1, 1, 1, 1])])
TWO_SPECIES = Model.of(TRIANGULAR, [(JUMP, 1.0)], species=("a", "b"))
UNEVEN = Model(Model.of(TRIANGULAR, [(JUMP, 1.0)]).mechanism, lambda at: np.abs(at[0])[:, None])


def reason_against_radius(problem):
    grid = problem.grid(reduced=problem.geometry.profiles_only)
    return why_not_reduced(Reduction(problem, problem.geometry, grid))


def test_an_ordinary_spheroid_is_reduced_and_so_are_its_early_profiles():
    assert reason_against_radius(ROUND) is None
    early_profiles = replace(ROUND, geometry=replace(DISC, profiles_only=True), times=5)
    assert reason_against_radius(early_profiles) is None


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"geometry": replace(DISC, full_2d=True)}, "full_2d is set"),
        ({"geometry": hydro.Radial(2, 36)}, "radius below 3"),
        ({"geometry": hydro.Radial(5, 16)}, "within 12 steps"),
        ({"rule": hydro.gap(1)}, "lone cells hardly move"),
        ({"rule": hydro.adhesion(0.6)}, "unstable"),
        ({"times": 5}, "shape of the reservoirs' sites"),
        ({"start": lambda x, y: 0.3 * (x > 0)}, "not known to depend on the radius alone"),
        (
            {"geometry": hydro.Radial(5, 1e6, profiles_only=True), "spacing": 1},
            "too many radii",
        ),
    ],
)
def test_the_radial_reduction_says_why_it_declines_a_problem(change, reason):
    assert reason in reason_against_radius(replace(ROUND, **change))


@pytest.mark.parametrize(
    ("model", "reason"),
    [(DRIFTING, "symmetries"), (TWO_SPECIES, "several species"), (UNEVEN, "vary in space")],
)
def test_the_radial_reduction_declines_a_model_that_is_not_round(monkeypatch, model, reason):
    monkeypatch.setattr(hydro.Problem, "model", model)
    assert reason in reason_against_radius(replace(ROUND, geometry=replace(DISC, source=0)))


def test_only_rules_of_contacts_are_damped():
    assert damping(hydro.gap(1).model) > 0
    assert damping(DRIFTING) == 0


@pytest.mark.parametrize(
    ("rule", "closure", "nodes", "reason"),
    [
        (hydro.gap(0.9), "mean-field", 10**6, "mean field"),
        (hydro.exclusion(proliferation=0.1), "pair", 10**6, "without interactions"),
        (hydro.gap(0.9), "pair", 100, "fewer than"),
    ],
)
def test_the_compiled_scheme_says_why_it_declines(rule, closure, nodes, reason):
    assert reason in why_not_compiled(rule.model, CLOSURES[closure].fields(TRIANGULAR), nodes)


def test_a_large_grid_of_an_interacting_rule_is_compiled():
    fields = CLOSURES["pair"].fields(TRIANGULAR)
    assert why_not_compiled(hydro.gap(0.9).model, fields, 10**6) is None
