"""Rules that are written as events: their rates, their faults, and the rule as a value."""

import json
import pickle
import subprocess
import sys
from dataclasses import replace
from itertools import product
from math import inf, sqrt

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ca_reference
import hydro
from ca_reference.domain import make_domain
from ca_reference.generator import generator
from hydro.errors import withheld_warnings
from hydro.lattice.catalogue import LATTICES
from hydro.model.contact_rule import contact_mechanism
from hydro.model.rule_section import rule_from_settings, rule_settings

HOP = "cell empty -> empty cell"
AB = ("a", "b")


def rate(rule, direction, occupied, model=None):
    """The entry of the rule's one event in this direction, with these states on its contacts."""
    model = model or rule.model
    (channel,) = (c for c in model.mechanism.channels if c.direction == direction)
    strides = (channel.strides[site][state] for site, state in occupied.items())
    return model.rates[channel.first_entry + sum(strides)]


def exact_generator(rule):
    layers = np.array([[[1, 0, 0], [0, 0, 0]], [[0, 0, 0], [3, 0, 2]]])  # 1 to 3 are S, K and #
    geometries = {1: hydro.Cylinder(5), 2: hydro.Mask(["S...", "...K"]), 3: hydro.Mask(layers)}
    problem = hydro.Problem(rule, geometries[rule.lattice.dimension], [1])
    return generator(make_domain(problem), problem.model).toarray()


def named_rules(lattice):
    shared = {"lattice": lattice, "proliferation": 0.03, "death": 1e-5}
    shape = LATTICES[lattice].table_shape
    keeps = shape[0] > 1
    yield hydro.exclusion(lattice=lattice)
    yield hydro.adhesion(0.3, **shared)
    yield hydro.linear(1, 0.3 * keeps, -0.2, **shared)
    yield hydro.table(np.random.default_rng(0).random(shape) / 1e5, **shared)
    if keeps:
        yield hydro.gap(0.9, **shared)


@pytest.mark.parametrize("lattice", LATTICES)
def test_a_named_rules_events_are_the_same_process_on_the_same_kernels(lattice):
    for rule in named_rules(lattice):
        alone = hydro.events(rule.events, lattice=lattice)
        pasted = json.loads(json.dumps(rule.events))
        assert hydro.events(pasted, parameters=rule.parameters, lattice=lattice) == alone
        assert hydro.events(rule.events, parameters=rule.parameters, lattice=lattice) == alone
        assert alone.model.mechanism is contact_mechanism(rule.lattice)
        np.testing.assert_allclose(exact_generator(alone), exact_generator(rule), atol=1e-15)


def test_copied_events_may_be_changed_and_given_new_values():
    changed = {**hydro.adhesion(0.3).events, "cell -> empty": 0.1}
    assert hydro.events(changed).model == hydro.adhesion(0.3, death=0.1).model
    stronger = hydro.events(changed, parameters={"q": 0.5})
    assert stronger.model == hydro.adhesion(0.5, death=0.1).model
    mixed = {HOP: changed[HOP], "cell empty -> cell cell": hydro.adhesion(0.4).events[HOP]}
    with pytest.raises(hydro.InputError, match="differ in q"):
        hydro.events(mixed)


@pytest.mark.parametrize(
    "events",
    [
        {"cell+empty→empty + cell": "0.5^m * 0.25^n", "cell empty => cell cell": "1/8"},
        {"Empty cell --> cell empty": "0.5^kept * 0.25^gained", "empty cell ⟶ cell cell": 0.125},
        {HOP: "0.5^neighbours * 0.5^lost[cell]", "cell empty –> cell cell": 0.125},
    ],
)
def test_any_spelling_of_a_table_becomes_that_table(events):
    rule = hydro.events(events)
    expected = hydro.table(lambda m, n: 0.5**m * 0.25**n, proliferation=0.125)
    assert rule.model == expected.model
    assert (rule.rates == expected.rates).all()
    assert (rule.proliferation, rule.death) == (0.125, 0)


@pytest.mark.parametrize("name", ["rates", "proliferation", "death"])
def test_a_rule_that_no_table_gives_refuses_a_tables_attributes(name):
    with pytest.raises(hydro.InputError, match="no single .* direction"):
        getattr(hydro.events({HOP: "1 + ex"}), name)


def test_each_count_reads_its_own_sites_and_species():
    formula = "lost[a] + 10 * lost + 100 * gained[b] + 1000 * neighbours[b]"
    rule = hydro.events({"a b -> b a": formula}, species=AB, lattice="square")
    behind = [(-1, 0), (0, 1), (0, -1)]
    ahead = [(2, 0), (1, 1), (1, -1)]
    for states in product(range(3), repeat=6):
        lost, gained = states[:3], states[3:]
        expected = lost.count(1) + 10 * (3 - lost.count(0)) + 100 * gained.count(2)
        expected += 1000 * (lost.count(2) + 1)  # the row's second site holds b
        assert rate(rule, (1, 0), dict(zip(behind + ahead, states, strict=True))) == expected


@pytest.mark.parametrize(
    ("event", "formula", "entries"),
    [
        ("a empty -> empty a", "4 / (4 - lost)", 4),
        ("a empty -> empty a", "lost - lost[a]", 4 * 4),
        ("a empty -> empty a", "3 - lost[a] - lost[b] + 0 * n[a]", 4 * 4),
        ("a empty -> empty a", "1 / (neighbours == kept + lost)", 7 * 3 * 4),
        ("a empty -> a a", "1 / (6 - neighbours)", 7),
        ("a b -> b b", "1 / neighbours[b]", 7),
        ("a empty -> empty a", "1 + ex", 6),
    ],
)
def test_only_counts_that_are_read_and_can_occur_are_evaluated(event, formula, entries):
    assert len(hydro.events({event: formula}, species=AB).model.rates) == entries


@pytest.mark.parametrize(
    ("axis", "expected"),
    [
        ("perpendicular", [0, 0, *[sqrt(3) / 2, -sqrt(3) / 2] * 2]),
        ("parallel", [1, -1, 0.5, 0.5, -0.5, -0.5]),
    ],
)
def test_the_direction_is_in_the_geometrys_axes(axis, expected):
    rule = hydro.events({HOP: "1 + ex"})
    problem = hydro.Problem(rule, hydro.Cylinder(5, axis=axis), [1])
    assert sorted(problem.model.rates - 1) == pytest.approx(sorted(expected), abs=1e-15)
    frame = rule.lattice.frame(axis)
    for jump in rule.lattice.jumps:
        along_x = (jump @ frame.offsets)[0] * frame.pitch[0]
        assert rate(rule, jump, {}, problem.model) == pytest.approx(1 + along_x, abs=1e-15)


def test_a_rate_is_checked_in_the_directions_of_its_own_geometry():
    for component, good, bad in (
        ("ex", "perpendicular", "parallel"),
        ("ey", "parallel", "perpendicular"),
    ):
        rule = hydro.events({HOP: f"1 + 1.1 * {component}"})
        hydro.Problem(rule, hydro.Cylinder(5, axis=good), [1])
        with pytest.raises(hydro.InputError, match=f"negative .*{component} = -1"):
            hydro.Problem(rule, hydro.Cylinder(5, axis=bad), [1])


@pytest.mark.parametrize(
    ("formula", "directions", "symmetries"),
    [("ex > 0", 2, 2), ("ey == 0.5", 2, 2), ("ex^2", 4, 4), ("ex^2 + ey^2", 6, 12)],
)
def test_directions_are_exact_enough_for_comparisons_and_symmetries(
    formula, directions, symmetries
):
    model = hydro.events({HOP: formula}).model
    assert (len(model.channels), len(model.symmetries)) == (directions, symmetries)


@pytest.mark.parametrize("formula", ["0.3 - 0.1 * lost", "log(0.3 / (0.1 * max(lost, 1)))"])
def test_a_rate_that_is_negative_by_round_off_is_zero(formula):
    assert hydro.events({HOP: formula}).rates[0, 3] == 0


@pytest.mark.parametrize(
    ("events", "others", "message"),
    [
        ({HOP: "1 - lost / 2"}, {}, rf"'{HOP}' is negative \(-0.5\) where lost = 3\."),
        ({HOP: "1 / (n - k)"}, {"parameters": {"k": 0}}, "infinite where n = 0, with k = 0"),
        ({HOP: "sqrt(1 - kept)"}, {}, "undefined where kept = 2"),
        ({HOP: "lost + ex"}, {"lattice": "square"}, "where lost = 0, ex = -1, ey = 0"),
        ({HOP: 2e6}, {}, "too large"),
        ({HOP: -1e-300}, {}, "negative"),
        ({HOP: inf}, {}, "finite"),
        ({HOP: True}, {}, "Give a number, or a formula"),
        ({HOP: "neighbors"}, {}, "Did you mean 'neighbours'"),
        ({HOP: "lost[cel]"}, {}, "Did you mean 'cell'"),
        ({HOP: "lost[empty]"}, {}, "only cells are counted"),
        ({HOP: "cell"}, {}, r"write neighbours\[cell\]"),
        ({HOP: "1 + ez"}, {}, "triangular lattice has no ez, only ex and ey"),
        ({HOP: "1 + x"}, {}, "cannot depend on x"),
        ({HOP: "t > 3"}, {}, "cannot depend on t"),
        ({"cell -> empty": "lost"}, {}, "lost needs a row of two"),
        ({"cell -> empty": "1 + ex"}, {}, "no direction"),
        ({"cell cell empty -> empty cell cell": "neighbours"}, {}, "no meaning in a row of 3"),
        ({"cell -> cell cell": 1}, {}, "sides have 1 and 2 sites"),
        ({"cell -> ": 1}, {}, "sides have 1 and 0 sites"),
        ({"cell empty -> cell empty": 1}, {}, "changes nothing"),
        ({"cell emtpy -> empty cell": 1}, {}, "Did you mean 'empty'"),
        ({"cell -> 0": 1}, {}, "Write empty"),
        ({"cell empty -> 2 cell": 1}, {}, "one word for each site"),
        ({"cell <-> empty": 1}, {}, "each way as an event"),
        ({"cell empty": 1}, {}, "needs one arrow"),
        ({"cell " * 5 + "->" + " empty" * 5: 1}, {}, "limit of 4"),
        ({1: 1}, {}, "is no event"),
        ({}, {}, "Give each event with its rate"),
        ([HOP], {}, "Give each event with its rate"),
        ({HOP: 1}, {"species": ["cell", "Empty"]}, "reserved word"),
        ({HOP: 1}, {"species": ["cell", "cell"]}, "listed twice"),
        ({HOP: 1}, {"species": {"cell", "rock"}}, "give a list"),
        ({HOP: 1}, {"species": ["cell", "=1+1"]}, "cannot name a species"),
        ({HOP: 1}, {"species": ["cell", "a", "a_a"]}, "called C0_a_a_a"),
        ({HOP: 1}, {"species": ["cell", "err"]}, "called rho_err"),
        ({HOP: 1}, {"species": list("abcdefghi")}, "limit is 1 to 8 species"),
        *[
            ({HOP: 1}, {"parameters": {name: 1}}, f"cannot be called {name},")
            for name in ("m", "lost", "pi", "x", "exp", "ez", "if")
        ],
        ({HOP: "q"}, {"parameters": {"q": [1, 2]}}, "is an array"),
        ({HOP: "q"}, {"parameters": {"q": "0,5"}}, "decimal mark"),
        ({HOP: "q"}, {"parameters": {"q": {"min": 0}}}, "needs one value"),
        ({HOP: "q"}, {"parameters": {"q": {"value": 1, "mn": 0}}}, "Did you mean 'min'"),
        ({HOP: "q"}, {"parameters": {"q": {"value": 1, "min": 2, "max": 1}}}, "No number fits"),
        ({HOP: 1}, {"parameters": {f"k{k}": 1 for k in range(201)}}, "limit of 200"),
        ({HOP + " " * k: 1 for k in range(201)}, {}, "limit of 200"),
        ({HOP + " " * k: "1+" * 900 + "1" for k in range(30)}, {}, "limit of 40,000"),
        (
            {"a -> b": "+".join(f"neighbours[{name}]" for name in "abcdefgh")},
            {"species": list("abcdefgh")},
            "5,764,801 entries, past the limit of 20,000",
        ),
        (
            {f"{s} -> empty": "+".join(f"neighbours[{n}]" for n in "abcde") for s in "abcdef"},
            {"species": list("abcdef")},
            "100,842 entries together",
        ),
    ],
)
def test_a_faulty_rule_is_refused_with_its_cause(events, others, message):
    with pytest.raises(hydro.InputError, match=message):
        hydro.events(events, **others)


@pytest.mark.parametrize(
    ("second", "doubt"),
    [("cell + empty -> empty + cell", "same event"), ("empty cell -> cell empty", "mirror images")],
)
def test_an_event_that_is_written_twice_counts_twice_and_warns(second, doubt):
    with pytest.warns(hydro.HydroWarning, match=f"{doubt}.* rates add"):
        rule = hydro.events({HOP: 0.25, second: 0.5})
    assert (rule.rates == 0.75).all()


def test_mirror_images_that_read_the_direction_warn_only_where_they_overlap():
    mirrored = "empty cell -> cell empty"
    hydro.events({HOP: "2 * (ex > 0)", mirrored: "ex > 0"}, lattice="square")  # forth, and back
    with pytest.warns(hydro.HydroWarning, match="mirror images"):
        hydro.events({HOP: "1 + ex / 2", mirrored: "1 + ex / 2"}, lattice="square")


def test_an_event_that_can_never_happen_warns_unless_a_parameter_turns_it_off():
    def solve(rule, axis):
        geometry = hydro.Cylinder(4, circumference=3, axis=axis)
        return ca_reference.solve_exact(hydro.Problem(rule, geometry, [1]))

    along_x = hydro.events({HOP: "ex == 1"})
    assert solve(along_x, "parallel")["rho"][0, 2] > 0
    with pytest.warns(hydro.HydroWarning, match="never happens.* ex > 0"):
        assert solve(along_x, "perpendicular")["rho"][0, 2] == 0
    solve(hydro.events({HOP: "b * (ex > 0)"}, parameters={"b": 0}), "perpendicular")


def test_kept_warns_on_a_lattice_without_it_unless_it_counts_like_lost():
    with pytest.warns(hydro.HydroWarning, match="kept, which is always 0 on the square"):
        hydro.events({HOP: "1 + kept + lost / 2"}, lattice="square")
    hydro.events({HOP: "0.5^(kept + lost)"}, lattice="square")


def test_an_unused_parameter_warns_once_at_the_users_line():
    with pytest.warns(hydro.HydroWarning, match="parameter r is unused") as warned:
        rule = hydro.events({HOP: "q"}, parameters={"q": 1, "r": 2})
        replace(rule, lattice="square")
        rule_from_settings(rule_settings(pickle.loads(pickle.dumps(rule))))
    assert [warning.filename for warning in warned] == [__file__]


@pytest.fixture
def sorting():
    events = {"A empty -> empty A": "J^lost[A] * (2 > 1)", "A b -> b A": "j"}
    parameters = {"J": {"value": 0.7, "min": 0}, "j": 0.1}
    return hydro.events(events, parameters=parameters, species=["A", "b"], lattice="square")


def test_a_rule_survives_pickle_json_and_a_stored_result(sorting, tmp_path):
    reordered = json.loads(json.dumps(rule_settings(sorting), sort_keys=True, allow_nan=False))
    assert reordered["parameters"] == {"J": {"value": 0.7, "min": 0}, "j": 0.1}
    problem = hydro.Problem(sorting, hydro.Mask(["..."]), [1], start={"A": 0.5})
    hydro.save(ca_reference.solve_exact(problem), tmp_path / "result.nc")
    copies = [
        pickle.loads(pickle.dumps(sorting)),
        rule_from_settings(reordered),
        hydro.load(tmp_path / "result.nc").rule,
        hydro.events(sorting.events, species=sorting.species, lattice="square"),
    ]
    assert isinstance(sorting, hydro.Rule)
    assert {sorting, *copies} == {sorting}


def test_the_order_of_the_events_does_not_change_the_model():
    events = {HOP: "1 + ex", "cell -> empty": 0.1}
    forward = hydro.events(events)
    # Equal rules share a cached model, so this one differs in the spelling of a rate.
    backward = hydro.events({"cell -> empty": "1 / 10", HOP: "1 + ex"})
    assert forward != backward
    assert forward.model == backward.model


def test_a_rule_shows_its_species_parameters_and_events(sorting):
    assert str(sorting) == "events of A, b (J = 0.7, j = 0.1, square lattice)"
    assert "A empty -> empty A  J^lost[A] * (2 > 1)" in repr(sorting)
    assert "(2 &gt; 1)" in sorting._repr_html_()


def test_replace_changes_a_part_and_keeps_the_rest(sorting):
    changed = replace(sorting, parameters={"J": 0.5}, lattice="cubic")
    assert rule_settings(changed) == rule_settings(sorting) | {
        "parameters": {"J": {"value": 0.5, "min": 0}, "j": 0.1},
        "lattice": "cubic",
    }
    assert changed.model.slowest_rate == 0.5**5
    assert replace(sorting, events={"b -> A": "J"}).model.fastest_rate == 0.7
    assert replace(sorting, species=["b", "A", "c"]).model.mechanism.species == ("b", "A", "c")
    with pytest.raises(hydro.InputError, match="takes no death. Write it as an event"):
        replace(sorting, death=0.1)
    with pytest.raises(hydro.InputError, match="Unknown key 'K'"):
        replace(sorting, parameters={"K": 1})


def test_the_models_rates_are_those_of_one_cell_among_several_species():
    events = {"a empty -> empty a": 1, "b empty -> empty b": 0.5, "a b -> b a": 0.25}
    events |= {"a empty -> a b": 0.125, "b empty -> b b": 0.0625, "b -> empty": 2}
    model = hydro.events(events, species=AB).model
    assert (model.fastest_jump, model.lone_jump_rate) == (1 + 0.25, 0.5)
    assert (model.birth_rate, model.death_rate) == (0.125, 2)
    assert model.fastest_rate == 0.5 + 0.25 + 0.0625 + 2  # of b
    assert model.empty_stays_empty and not model.conserves_cells


@pytest.mark.parametrize(("formula", "stays_empty"), [("neighbours", True), ("0.5", False)])
def test_a_rule_may_have_no_jumps(formula, stays_empty):
    model = hydro.events({"empty -> cell": formula}).model
    assert (model.fastest_jump, model.lone_jump_rate, model.jump_contrast) == (0, 0, 0)
    assert model.fastest_rate == model.birth_rate == (6 if stays_empty else 0.5)
    assert model.empty_stays_empty == stays_empty


def test_a_named_rule_loads_no_parser():
    code = "import hydro, sys; hydro.gap(0.9).events; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "hydro.model.rule" in modules
    assert "language.syntax" not in modules


def texts(words):
    return st.lists(st.sampled_from(words.split()) | st.text(max_size=2), max_size=9).map(" ".join)


@settings(max_examples=150)
@given(
    st.sampled_from(["a empty -> empty a", "a -> b"]) | texts("a b empty -> + → <-"),
    texts("0 1 .5 1e308 q lost kept[a] neighbours ex ( ) [ ] , + - * / ^ < == if else not min log"),
)
def test_any_text_gives_a_rule_or_an_input_error(event, formula):
    try:
        with withheld_warnings():
            rule = hydro.events({event: formula}, parameters={"q": 0.5}, species=AB)
    except hydro.InputError as error:
        assert "event" in str(error) or "rate" in str(error)
    else:
        assert rule_from_settings(json.loads(json.dumps(rule_settings(rule)))) == rule
