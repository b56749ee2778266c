"""The cluster closure of models that no named rule has, and between reservoirs of any density."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import ca_reference
import hydro
from hydro.derivation.moment_form import Form
from hydro.derivation.moment_transport import uniform_states
from hydro.derivation.transport import closure_diffusivity
from hydro.lattice.catalogue import SQUARE
from hydro.model.channels import Mechanism
from hydro.model.events import CELL, EMPTY, Event
from hydro.model.model import Model
from ode_lattice.solver import solve_checked

JUMP = "cell empty -> empty cell"
DIVISION = "cell empty -> cell cell"
DEATH = "cell -> empty"
#: With the cell at the second site, the counts are around the empty one.
MIRRORED_JUMP = "empty cell -> cell empty"
#: Both solvers integrate to about 1e-10, and a missing term would show at 1e-4 or more.
TIGHT = {"rtol": 1e-10, "atol": 1e-13}
#: Masks with a reservoir of each kind and a wall, and a family that holds all their clusters.
TINY = {
    "triangular": (["S..K", "S..K", "#.#K"], [2, 2, 2, 2]),
    "square": (["S..#", "S...", "#KK#"], [3, 3, 3, 3]),
    "square-moore": (["S..#", "#..K"], [1, 1, 1]),
}


@pytest.fixture
def solve():
    """The cluster closure's result, also for the events that `ode_lattice.solve` refuses."""

    def run(rule, geometry, times=(), clusters="auto", **settings):
        return solve_checked(
            hydro.Problem(rule, geometry, times, closure="cluster", clusters=clusters, **settings)
        )

    return run


def difference(one, other):
    return max(np.abs(one[name].values - other[name].values).max() for name in ("rho", "C"))


def error_against_exact(solve, rule, **densities):
    layout, clusters = TINY[rule.lattice.name]
    mask = hydro.Mask(layout, **densities)
    exact = ca_reference.solve_exact(hydro.Problem(rule, mask, [0.5, 2], start=0.3))
    return difference(solve(rule, mask, [0.5, 2], clusters, start=0.3, **TIGHT), exact)


@pytest.mark.parametrize(
    ("lattice", "events"),
    [
        ("triangular", [f"{JUMP}: gained"]),
        ("triangular", [f"{MIRRORED_JUMP}: neighbours", DIVISION, DEATH]),
        ("square", [f"{JUMP}: lost gained"]),
        ("square-moore", [f"{JUMP}: kept gained"]),
        (
            "triangular",
            [f"{JUMP}: kept", f"{MIRRORED_JUMP}: lost", DIVISION, "empty cell -> cell cell"],
        ),
        ("square", [DIVISION, DEATH, "cell → empty"]),
    ],
)
def test_with_every_cluster_kept_any_jump_follows_the_master_equation(
    solve, uneven_rule, lattice, events
):
    assert error_against_exact(solve, uneven_rule(lattice, *events)) < 1e-9


def test_a_rule_without_jumps_still_has_an_unknown_for_every_cluster(solve):
    result = solve(hydro.linear(0, 0, 0, death=0.1), hydro.Mask(["....."]), [2], [4], start=0.3)
    assert json.loads(result.attrs["statistics"])["unknowns"] == 5 + 10  # the sites and the pairs


def test_reservoirs_may_hold_any_density(solve, uneven_rule):
    rule = uneven_rule("triangular", f"{JUMP}: kept lost", DIVISION, DEATH)
    assert error_against_exact(solve, rule, source=0.7, sink=0.2) < 1e-9


def test_exclusion_settles_on_the_straight_line_between_its_reservoirs(solve):
    cylinder = hydro.Cylinder(8, source=0.7, sink=0.2)
    rho = solve(hydro.exclusion(lattice="square"), cylinder, steady=True)["rho"].values
    # The march stops within a few rtol, 1e-6, of the steady state.
    np.testing.assert_allclose(rho.ravel(), np.linspace(0.7, 0.2, rho.size), atol=1e-5)


@pytest.mark.parametrize("cumulants", [False, True])
def test_adhesion_written_by_neighbours_is_adhesion(solve, cumulants):
    rule = hydro.events({JUMP: "0.8^neighbours"})
    settings = {"times": [2], "clusters": [3, 2], "cumulants": cumulants, "method": "RK4"}
    ours = solve(rule, hydro.Cylinder(6), **settings)
    assert difference(ours, solve(hydro.adhesion(0.2), hydro.Cylinder(6), **settings)) < 1e-14


def test_a_jump_that_reads_gained_contacts_is_folded_rightly(solve, uneven_rule):
    rule = uneven_rule("square", f"{JUMP}: gained")
    cylinder = hydro.Cylinder(5, circumference=7)
    settings = {"times": [1], "clusters": [2, 2], "method": "RK4"}
    reduced = solve(rule, cylinder, **settings)
    full = solve(rule, replace(cylinder, full_2d=True), **settings)
    assert max(abs(full[name] - reduced[name]).max() for name in ("rho", "C")) < 1e-14


def test_pairs_in_contact_give_such_a_jump_the_pair_closures_diffusivity(uneven_rule):
    rule = uneven_rule("triangular", f"{JUMP}: kept gained")
    uniform = uniform_states(rule, (1,), False)
    ours = [uniform.at(rho).diffusivity for rho in (0.2, 0.6)]
    assert ours == pytest.approx(closure_diffusivity(rule, [0.2, 0.6], "pair"), abs=1e-12)


def test_rules_that_differ_only_in_their_values_have_one_form():
    assert Form.of(hydro.gap(0.8)) == Form.of(hydro.gap(0.9, death=0.1))
    assert Form.of(hydro.gap(0.5)) == Form.of(hydro.exclusion())
    # On this lattice a jump keeps two contacts and loses three.
    for rule, contacts in ((hydro.exclusion(), 0), (hydro.gap(0.9), 2), (hydro.adhesion(0.1), 5)):
        assert {len(channel.contacts) for channel in Form.of(rule).jumps} == {contacts}


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        ("empty -> cell", "no jump, division or death"),
        ("cell cell -> cell empty", "no jump, division or death"),
        ("cell empty empty -> empty empty cell", "a row of 3 sites"),
        (f"{MIRRORED_JUMP}: ex", "a jump depends on the direction"),
        (f"{DIVISION}: gained", "division depends on the contacts"),
        (f"{DEATH}: neighbours", "death depends on the contacts"),
    ],
)
@pytest.mark.parametrize("clusters", ["auto", [2]])
def test_an_event_without_terms_is_refused_by_name(solve, uneven_rule, event, reason, clusters):
    with pytest.raises(hydro.InputError, match=f"cluster closure cannot take .*{reason}"):
        solve(uneven_rule("square", f"{JUMP}: lost", event), hydro.Mask(["S..K"]), [1], clusters)


def test_several_species_and_rates_in_space_are_refused_by_name():
    with pytest.raises(hydro.InputError, match="several species"):
        Form.of(hydro.events({JUMP: 1}, species=("cell", "rock")))
    jump = Event((CELL, EMPTY), (EMPTY, CELL))
    in_space = Model(Mechanism(SQUARE, (jump,)), lambda positions: positions[0][:, None])
    with pytest.raises(hydro.InputError, match="cluster closure cannot take .*vary in space"):
        Form.of(SimpleNamespace(model=in_space))  # no rule gives such a model
