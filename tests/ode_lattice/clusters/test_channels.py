"""The cluster closure of models that no named rule has, and between reservoirs of any density."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pytest

import ca_reference
import hydro
from hydro.derivation.moment_form import Form
from hydro.derivation.moment_transport import uniform_states
from hydro.derivation.transport import closure_diffusivity
from hydro.lattice.catalogue import LATTICES, SQUARE, TRIANGULAR
from hydro.model.channels import Mechanism
from hydro.model.contact_rule import DEATH, DIVISION, JUMP
from hydro.model.events import CELL, EMPTY, Count, Event
from hydro.model.model import Model
from ode_lattice.solver import solve_checked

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


@dataclass(frozen=True, repr=False)
class Custom(hydro.Rule):
    """A rule that hands the engines any model."""

    custom: Model | None = None

    @property
    def model(self):
        return self.custom


def as_rule(model):
    unread_table = np.ones(model.lattice.table_shape)
    return Custom("table", (), unread_table, 0.0, model.lattice, 0.0, model)


def random_rule(lattice, *events, species=("cell",)):
    """Every rate is different, so that no term can hide behind another."""
    mechanism = Mechanism(lattice, events, species)
    rates = np.random.default_rng(1).uniform(0.6, 1, mechanism.entry_count)
    return as_rule(Model(mechanism, tuple(rates.tolist())))


def jump(*counts):
    return replace(JUMP, counts=tuple(map(Count, counts)))


def mirrored(event):
    """The event with its cell at the second site, so that the counts are around the empty one."""
    return replace(event, before=event.before[::-1], after=event.after[::-1])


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
        ("triangular", [jump("gained")]),
        ("triangular", [jump("neighbours"), DIVISION, DEATH]),
        ("square", [jump("lost", "gained")]),
        ("square-moore", [jump("kept", "gained")]),
        ("triangular", [jump("kept"), mirrored(jump("lost")), DIVISION, mirrored(DIVISION)]),
        ("square", [DIVISION, DEATH, DEATH]),
    ],
)
def test_with_every_cluster_kept_any_jump_follows_the_master_equation(solve, lattice, events):
    assert error_against_exact(solve, random_rule(LATTICES[lattice], *events)) < 1e-9


def test_a_rule_without_jumps_still_has_an_unknown_for_every_cluster(solve):
    result = solve(hydro.linear(0, 0, 0, death=0.1), hydro.Mask(["....."]), [2], [4], start=0.3)
    assert json.loads(result.attrs["statistics"])["unknowns"] == 5 + 10  # the sites and the pairs


def test_reservoirs_may_hold_any_density(solve):
    assert (
        error_against_exact(
            solve, random_rule(TRIANGULAR, JUMP, DIVISION, DEATH), source=0.7, sink=0.2
        )
        < 1e-9
    )


def test_exclusion_settles_on_the_straight_line_between_its_reservoirs(solve):
    cylinder = hydro.Cylinder(8, source=0.7, sink=0.2)
    rho = solve(hydro.exclusion(lattice="square"), cylinder, steady=True)["rho"].values
    # The march stops within a few rtol, 1e-6, of the steady state.
    np.testing.assert_allclose(rho.ravel(), np.linspace(0.7, 0.2, rho.size), atol=1e-5)


@pytest.mark.parametrize("cumulants", [False, True])
def test_adhesion_written_by_neighbours_is_adhesion(solve, cumulants):
    rule = as_rule(Model.of(TRIANGULAR, [(jump("neighbours"), 0.8 ** np.arange(7))]))
    settings = {"times": [2], "clusters": [3, 2], "cumulants": cumulants, "method": "RK4"}
    ours = solve(rule, hydro.Cylinder(6), **settings)
    assert difference(ours, solve(hydro.adhesion(0.2), hydro.Cylinder(6), **settings)) < 1e-14


def test_a_jump_that_reads_gained_contacts_is_folded_rightly(solve):
    rule = random_rule(SQUARE, jump("gained"))
    cylinder = hydro.Cylinder(5, circumference=7)
    settings = {"times": [1], "clusters": [2, 2], "method": "RK4"}
    reduced = solve(rule, cylinder, **settings)
    full = solve(rule, replace(cylinder, full_2d=True), **settings)
    assert max(abs(full[name] - reduced[name]).max() for name in ("rho", "C")) < 1e-14


def test_pairs_in_contact_give_such_a_jump_the_pair_closures_diffusivity():
    rule = random_rule(TRIANGULAR, jump("kept", "gained"))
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
        (Event((EMPTY,), (CELL,)), "no jump, division or death"),
        (Event((CELL, CELL), (CELL, EMPTY)), "no jump, division or death"),
        (Event((CELL, EMPTY, EMPTY), (EMPTY, EMPTY, CELL)), "a row of 3 sites"),
        (replace(JUMP, directed=True), "a jump depends on the direction"),
        (replace(DIVISION, counts=(Count("gained"),)), "division depends on the contacts"),
        (replace(DEATH, counts=(Count("neighbours"),)), "death depends on the contacts"),
    ],
)
@pytest.mark.parametrize("clusters", ["auto", [2]])
def test_an_event_without_terms_is_refused_by_name(solve, event, reason, clusters):
    with pytest.raises(hydro.InputError, match=f"cluster closure cannot take .*{reason}"):
        solve(random_rule(SQUARE, JUMP, event), hydro.Mask(["S..K"]), [1], clusters)


def test_several_species_and_rates_in_space_are_refused_by_name():
    with pytest.raises(hydro.InputError, match="several species"):
        Form.of(random_rule(SQUARE, JUMP, species=("a", "b")))
    in_space = Model(Mechanism(SQUARE, (jump(),)), lambda positions: positions[0][:, None])
    with pytest.raises(hydro.InputError, match="cluster closure cannot take .*vary in space"):
        Form.of(as_rule(in_space))
