"""Events, their channels, and what a model says of itself."""

from math import inf

import numpy as np
import pytest

import hydro
from hydro.lattice.catalogue import LATTICES, SQUARE, TRIANGULAR
from hydro.model.contact_rule import as_contact_rule, why_not_contact_rule
from hydro.model.events import Count, Event
from hydro.model.model import Model

HOP = (1, 0), (0, 1)


def test_a_named_rule_gives_its_scales_of_time():
    model = hydro.gap(0.8, proliferation=0.1, death=0.02).model
    assert model.fastest_rate == pytest.approx(0.8 + 0.1 + 0.02)
    assert (model.fastest_jump, model.slowest_rate) == (0.8, 0.02)
    assert model.lone_jump_rate == pytest.approx(0.2)
    assert model.jump_contrast == pytest.approx(0.75)
    assert (model.growth_time, model.lifetime) == (10, 50)
    # Both kept contacts are empty with the probability 0.7².
    assert model.mean_jump_rate(0.3) == pytest.approx(0.49 * 0.2 + 0.51 * 0.8)
    assert model.interacting and model.empty_stays_empty and not model.conserves_cells


def test_an_event_at_the_rate_zero_counts_for_nothing():
    model = hydro.exclusion().model
    assert len(model.channels) == 6
    assert (model.growth_time, model.lifetime, model.jump_contrast) == (inf, inf, 0)
    assert model.conserves_cells and not model.interacting


def test_only_sets_the_other_events_to_zero():
    growing = hydro.adhesion(0.2, proliferation=0.1, death=0.02).model
    assert growing.only(lambda event: event.is_movement) == hydro.adhesion(0.2).model


@pytest.mark.parametrize(("alone", "stays"), [(0.0, True), (0.1, False)])
def test_empty_space_stays_empty_unless_cells_appear_without_a_neighbour(alone, stays):
    birth = Event((0,), (1,), (Count("neighbours"),))
    assert Model.of(SQUARE, [(birth, [alone, 1, 1, 1, 1])]).empty_stays_empty == stays


def test_counts_that_cannot_occur_set_no_scale():
    """No more red contacts are lost than contacts in all, and a swap's partner is a neighbour."""
    red, every = np.indices((4, 4))
    jump = Event(*HOP, (Count("lost", 1), Count("lost")))
    swap = Event((1, 2), (2, 1), (Count("neighbours"),))
    events = [(jump, np.where(red > every, 99, 1)), (swap, [99, 2, 2, 2, 2])]
    assert Model.of(SQUARE, events, species=("red", "green")).fastest_rate == 3


@pytest.mark.parametrize(
    ("rates", "count"), [([1, 1, 1, 1], 8), ([1, 2, 1, 2], 4), ([1, 2, 1, 0], 2), ([1, 2, 3, 4], 1)]
)
def test_a_directed_rule_keeps_the_symmetries_of_its_rates(rates, count):
    """Those of a square, a rectangle, an arrow and nothing."""
    assert len(Model.of(SQUARE, [(Event(*HOP, directed=True), rates)]).symmetries) == count


@pytest.mark.parametrize("lattice", LATTICES)
def test_the_papers_form_is_read_back_from_the_channels(lattice):
    T = np.random.default_rng(0).random(LATTICES[lattice].table_shape)
    rule = as_contact_rule(hydro.table(T, lattice=lattice, proliferation=0.1, death=0.2).model)
    assert np.array_equal(rule.T, T)
    assert (rule.division, rule.death) == (0.1, 0.2)


def test_the_papers_form_is_recognised_however_it_is_written():
    by_lost = Event(*HOP, (Count("lost"),))
    by_kept = Event(*HOP, (Count("kept"),))
    model = Model.of(TRIANGULAR, [(by_lost, [1, 0.9, 0.8, 0.7]), (by_kept, [0, 0.5, 1])])
    np.testing.assert_allclose(as_contact_rule(model).T, hydro.linear(1, 0.5, -0.1).rates)


def test_a_rate_that_reads_one_species_is_still_the_papers_form_if_there_is_no_other():
    model = Model.of(SQUARE, [(Event(*HOP, (Count("lost", 1),)), [4, 3, 2, 1])])
    assert why_not_contact_rule(model) is None
    assert as_contact_rule(model).T.tolist() == [[4, 3, 2, 1]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (((1, 0), (1,)), "as many on either side"),
        (((1,) * 5, (0,) * 5), "1 to 4 sites"),
        (((1, 0), (1, 0)), "must change"),
        (((1,), (0,), (), True), "no direction"),
        (((1,), (0,), (Count("kept"),)), "row of 1"),
        (((1, 1, 0), (0, 1, 1), (Count("neighbours"),)), "row of 3"),
    ],
)
def test_an_event_without_a_meaning_is_refused(arguments, message):
    with pytest.raises(hydro.InputError, match=message):
        Event(*arguments)


def test_a_table_of_the_wrong_shape_is_refused():
    with pytest.raises(hydro.InputError, match=r"need \(4,\)"):
        Model.of(SQUARE, [(Event(*HOP, (Count("lost"),)), [1, 2, 3])])
