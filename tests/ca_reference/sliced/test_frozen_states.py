"""A run ends as soon as nothing can change any more, which is *frozen*, and no sooner."""

from dataclasses import replace

import numpy as np
import pytest

import ca_reference
import hydro

SEGMENT = hydro.Cylinder(7, left="wall", right="wall")
FOREVER = 1e15


def _problem(events, geometry=SEGMENT, **settings):
    rule = hydro.events(events, species=["a", "b"], lattice="chain")
    return hydro.Problem(rule, geometry, [FOREVER], seed=1, **settings)


@pytest.mark.parametrize("scheme", ["sliced", "clock"])
@pytest.mark.parametrize(
    ("events", "geometry", "start"),
    [
        ({"empty empty -> a b": 1}, SEGMENT, None),
        ({"a b -> a a": 2, "a -> empty": 0.5}, SEGMENT, {"a": 0.2, "b": 0.7}),
        ({"a empty -> empty a": "lost > 0 and ex > 0"}, SEGMENT, {"a": 0.5}),
        # Only the wall stops these cells, and only the source's cells could still act.
        ({"a empty -> empty a": "ex > 0"}, SEGMENT, {"a": 0.5}),
        ({"a -> b": 1}, hydro.Cylinder(7, source={"a": 1}), {"a": 0.5}),
    ],
    ids=["deposition", "epidemic", "jamming", "wall", "source"],
)
def test_a_frozen_state_is_the_limit_of_the_master_equation(
    assert_agreement, events, geometry, start, scheme
):
    problem = _problem(events, geometry, start=start, scheme=scheme, replicas=300)
    limit = ca_reference.solve_exact(replace(problem, times=(), steady=True))
    assert_agreement(ca_reference.solve(problem), limit.assign_coords(t=[FOREVER]))


@pytest.mark.parametrize(
    "events",
    [
        {"a -> b": 1, "b -> empty": 1e-4},
        # The rare event competes with one that the contacts rule out, in either order.
        {"b -> a": "neighbours[a]", "b -> empty": 1e-4},
        {"b -> empty": "neighbours[a]", "b -> a": 1e-4},
        {"b -> empty": "1 if neighbours else 1e-4"},
    ],
    ids=["alone", "beside a change", "beside a death", "by its contacts"],
)
def test_a_rare_event_is_waited_for(events):
    result = ca_reference.solve(_problem(events, start={"b": 0.5}, replicas=200))
    assert not result["rho_species"].sel(species="b").any()


def test_one_lane_that_can_still_change_keeps_its_word_running():
    # About one lane in each word has a cell, which is nearly always still there at the first tests.
    events = {"b -> empty": 1e-3, "a -> b": 1}
    problem = _problem(events, start={"b": 1 / 1500}, replicas=15_360)
    result = ca_reference.solve(replace(problem, times=[0, FOREVER]))
    assert result["rho"][0].any() and not result["rho"][1].any()


def test_a_reservoir_that_is_seldom_occupied_is_waited_for():
    geometry = hydro.Cylinder(3, source={"a": 1e-3}, right="wall")
    problem = replace(_problem({"a empty -> a a": 2}, geometry, replicas=200), times=[3e4])
    assert (ca_reference.solve(problem)["rho"][0, 1:-1] == 1).all()


@pytest.mark.parametrize(
    ("events", "geometry"),
    [({"a -> b": 0}, SEGMENT), ({"a empty -> empty a": 1}, hydro.Mask([".#.#."]))],
    ids=["no rate", "no room"],
)
def test_where_nothing_can_happen_the_start_stays(statistics, events, geometry):
    problem = replace(_problem(events, geometry, start={"a": 0.5}), times=[0, FOREVER])
    result = ca_reference.solve(problem)
    assert statistics(result)["attempts"] == 0
    assert result["rho"].any()
    np.testing.assert_array_equal(*result["rho_species"])
