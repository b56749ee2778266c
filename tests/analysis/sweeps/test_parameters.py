"""Sweeps over a user's parameters, reservoirs and starts: their keys, names and folders."""

import copy
import json
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest

import hydro
from analysis.sweeps.design import read_design
from analysis.sweeps.folder import Folder, writing
from analysis.sweeps.formula_text import plain_formula
from analysis.sweeps.plan import Plan
from analysis.sweeps.summary import key_headings
from hydro.model.language.syntax import parse

JUMP = "cell empty -> empty cell"
GAP = {"rule": {"name": "gap", "p": 0.9}, "geometry": {"length": 20}, "run": {"times": [10]}}
TWO = {
    "rule": {
        "species": ["red", "blue"],
        "parameters": {"k": 0.1, "K": 0.2, "w": 3},
        "events": {"red empty -> empty red": "k", "red -> blue": "K * (1 + neighbours[blue])"},
    },
    "geometry": {"length": 8, "source": {"red": 0.5, "blue": 0.25}},
    "run": {"times": [1], "engine": "ca", "start": {"red": "0.5 * (x < w)", "blue": 0.1}},
}


def changed(settings, **sections):
    return {name: settings[name] | sections.get(name, {}) for name in settings}


def with_parameter(name):
    rule = {"events": {JUMP: f"1 + {name}"}, "parameters": {name: 0}}
    return {"rule": rule, "geometry": {"length": 8}, "run": {"times": [1], "engine": "ca"}}


def plan(settings, vary=None, points=None):
    return Plan(settings, read_design(settings, Path()).varied(vary, points))


def problems(plan):
    return [plan.problem(point.name) for point in plan.points]


def name(settings):
    return plan(settings, {"seed": [1]}).points[0].name


def stored(path, plan):
    with writing(path, plan) as folder:
        return folder


def test_parameters_keep_their_case_in_every_spelling_of_a_sweep():
    expected = [{"k": 0.3, "K": 0.4, "w": 3}, {"k": 0.3, "K": 0.5, "w": 3}]
    for text in (
        "k = [0.3]\nK = { from = 0.4, to = 0.5, count = 2 }",
        'rule.k = [0.3]\n"Rule.Parameters.K" = [0.4, 0.5]',
        "[rule.parameters]\nk = [0.3]\nK = [0.4, 0.5]",
        "parameters.k = [0.3]\nPoints = [{ K = 0.4 }, { rule.parameters.K = 0.5 }]",
    ):
        swept = plan(TWO | {"sweep": tomllib.loads(text)})
        assert [problem.rule.parameters for problem in problems(swept)] == expected


def test_one_species_of_a_reservoir_or_start_varies_and_the_others_stay():
    text = "source.red = { from = 0, to = 0.5, count = 2 }\nrun.start.blue = ['x / 100']"
    first, second = problems(plan(TWO | {"sweep": tomllib.loads(text)}))
    assert [first.geometry.source, second.geometry.source] == [
        {"red": 0, "blue": 0.25},
        {"red": 0.5, "blue": 0.25},
    ]
    assert str(first.start) == "red: ρ = 0.5 * (x < w); blue: ρ = x / 100"


def test_whole_tables_are_values_with_readable_labels():
    swept = plan(TWO, points=[{"geometry.source": {"blue": 1}, "k": 1}, {"k": 2}])
    assert [point.labels for point in swept.points] == [
        ("blue = 1", 1),
        ("red = 0.5, blue = 0.25", 2),
    ]
    assert problems(swept)[0].geometry.source == {"blue": 1}
    with pytest.raises(hydro.InputError, match="leaves out red"):
        plan(TWO, points=tomllib.loads("points = [{ source.blue = 0.1 }]")["points"])


def test_a_parameter_that_only_the_start_reads_moves_the_start_of_a_problem_from_python():
    rule = hydro.gap(0.5)
    start = hydro.Problem(rule, hydro.Cylinder(20), [1], start="p * (x < 4)").start
    swept = problems(plan(changed(GAP, run={"start": start}), {"p": [0.25, 0.75]}))
    assert [each.start.sample(each.grid(), True)[0, 1, 0] for each in swept] == [0.25, 0.75]


def test_a_parameter_needs_no_value_besides_those_that_are_swept():
    settings = changed(with_parameter("b"), rule={"parameters": {}})
    assert problems(plan(settings, {"b": [0.5]}))[0].rule.parameters == {"b": 0.5}


@pytest.mark.parametrize("word, setting", [("length", "geometry.length"), ("step", "run.step")])
def test_a_name_of_both_a_parameter_and_a_setting_needs_its_dotted_key(word, setting, tmp_path):
    settings = with_parameter(word)
    with pytest.raises(hydro.InputError, match=f"rule.parameters.{word} or {setting}"):
        plan(settings, {word: [10]})
    both = plan(
        settings, {f"rule.parameters.{word}": {"from": 0.5, "to": 0.5, "count": 1}, setting: [10]}
    )
    assert problems(both)[0].rule.parameters == {word: 0.5}
    assert key_headings(stored(tmp_path, both)) == [f"rule.parameters.{word}", setting]


@pytest.mark.parametrize("word", ["p", "death", "Length", "status", "rho"])
def test_a_parameter_is_meant_where_the_problem_has_no_such_setting(word, tmp_path):
    swept = plan(with_parameter(word), {word: [0.5]})
    assert problems(swept)[0].rule.parameters == {word: 0.5}
    is_taken = word in ("status", "rho")  # by a column of the summary, and by a field
    assert key_headings(stored(tmp_path, swept)) == [swept.keys[0] if is_taken else word]


@pytest.mark.parametrize(
    "vary, message",
    [
        ({"W": [1]}, "no such setting or parameter. Did you mean 'w'"),
        ({"source.rde": [0.1]}, "Did you mean 'red'"),
        ({"k": [1], "rule.k": [2]}, "twice"),
        ({"engine": ["pde", "ode"]}, "Every point is refused.*--engine ca"),
    ],
)
def test_a_faulty_sweep_of_events_is_refused_with_its_cause(vary, message):
    with pytest.raises(hydro.InputError, match=message):
        plan(TWO, vary)


def test_a_point_with_a_negative_rate_is_refused_alone():
    fine, negative = plan(with_parameter("b"), {"b": [-1, -1.5]}).points
    assert fine.name and negative.name is None
    assert JUMP in negative.refusal and "-0.5" in negative.refusal


def test_a_rule_has_one_name_however_it_is_spelled():
    respelled = changed(
        TWO,
        rule={
            "name": "events",
            "parameters": {"w": 3.0, "K": {"value": 0.2, "min": 0}, "k": 0.1},
            "events": {"red→blue": "K*((1.0+neighbours[ blue ]))", "red+empty->empty+red": " k"},
        },
        geometry={"source": {"blue": 0.25, "red": 0.5}, "sink": {"red": 0}},
        run={"start": {"blue": "0.1", "red": ".5*(x<w)"}},
    )
    assert name(respelled) == name(TWO)


def test_every_change_to_a_rule_reservoir_or_start_gives_another_name():
    variants = [TWO]
    for section, table, entry, value in [
        ("rule", "parameters", "K", 0.1),
        ("rule", "parameters", "w", 4),
        ("rule", "events", "red -> blue", "K * 1 + neighbours[blue]"),
        ("rule", "events", "red -> blue", "K * (1 + neighbours[red])"),
        ("rule", "events", "blue -> red", 1),
        ("geometry", "source", "blue", 0.2),
        ("run", "start", "red", "0.5 * (x <= w)"),
        ("run", "start", "blue", 0.2),
        ("run", "start", "blue", lambda x: x / 100),
        ("run", "start", "blue", lambda x: x / 90),
        ("run", "start", "blue", np.linspace(0, 0.1, 9)),
        ("run", "start", "blue", np.linspace(0, 0.2, 9)),
    ]:
        variants.append(copy.deepcopy(TWO))
        variants[-1][section][table][entry] = value
    variants.append(changed(TWO, rule={"species": ["blue", "red"]}))
    variants.append(changed(TWO, geometry={"sink": {"blue": 0.1}}))
    assert len({name(settings) for settings in variants}) == len(variants)


def test_an_event_that_is_written_twice_is_not_named_as_if_once():
    once = with_parameter("b")
    twice = changed(once, rule={"events": {JUMP: "1 + b", JUMP.replace(" -> ", "->"): "1 + b"}})
    with pytest.warns(hydro.HydroWarning, match="their rates add"):
        assert name(twice) != name(once)


@pytest.mark.parametrize(
    "text",
    ["a-(b-c)", "(a^b)^c", "-a^-b", "(-a)^b", "(not a)+1", "not a+1", "(a<b)<c", "a<b<c"]
    + ["(a if b else c) if d else e", "max(a, b or c, 1e-30)*pi", "(a or b) and c"],
)
def test_a_formulas_one_spelling_is_the_same_formula(text):
    assert parse(plain_formula(text)) == parse(text)


def test_a_full_source_keeps_the_name_that_a_release_gave_its_point():
    """The hash is that of `test_a_point_keeps_its_name_between_releases`."""
    swept = plan(changed(GAP, rule={"p": 0.5}), {"source": [1, {"cell": 1}, 0.5], "sink": [0]})
    assert [point.name == "c043d63561c6487c10e8" for point in swept.points] == [True, True, False]


@pytest.mark.parametrize(
    "settings, vary, version",
    [
        (GAP, {"rule.parameters.p": [0.5], "start": [0, 0.2], "lattice": ["square-moore"]}, 1),
        (changed(GAP, run={"start": lambda x: x / 100}), {"p": [0.5]}, 1),
        (GAP, {"source": [1]}, 2),
        (GAP, {"start": [0, "x / 100"]}, 2),
        (changed(GAP, geometry={"sink": 0.1}), {"p": [0.5]}, 2),
        (changed(GAP, geometry={"left": "periodic"}, run={"engine": "ca"}), {"p": [0.5]}, 2),
        (TWO, {"seed": [1]}, 2),
    ],
)
def test_only_a_folder_that_no_release_could_make_has_version_2(settings, vary, version, tmp_path):
    stored(tmp_path, plan(settings, vary))
    assert json.loads((tmp_path / "sweep.json").read_text())["format_version"] == version


@pytest.mark.parametrize(
    "earlier, later",
    [
        ((TWO, {"k": [1]}), (TWO, {"k": [2], "w": [3, 4], "source.red": [0.5, 0.6]})),
        (
            (TWO, {"start.blue": [0.2]}),
            (TWO, {"start.blue": [0.3], "red -> blue": [1, "K*(1+neighbours[blue])"]}),
        ),
        ((GAP, {"p": [1]}), (GAP, {"p": [1], "source": [0.5, 1]})),
        ((GAP, {"source.cell": [0.5]}), (GAP, {"source.cell": [0.7]})),
    ],
)
def test_a_folder_is_extended_by_entries_that_were_fixed(earlier, later, tmp_path):
    stored(tmp_path, plan(*earlier))
    extended = plan(*later)
    stored(tmp_path, extended)
    assert Folder(tmp_path).points == extended.points


@pytest.mark.parametrize(
    "sections, difference",
    [
        ({"rule": {"parameters": {"K": 0.3, "w": 3}}}, "rule.parameters.K is 0.2 there and 0.3"),
        ({"rule": {"events": {"red -> blue": "k * K"}}}, "rule.events is"),
        ({"geometry": {"source": {"red": 0.5}}}, "geometry.source.blue is 0.25 there and 0 here"),
        ({"run": {"start": {"red": "w / 10", "blue": 0.1}}}, "run.start.red is"),
    ],
)
def test_a_folder_refuses_another_rule_reservoir_or_start(sections, difference, tmp_path):
    stored(tmp_path, plan(TWO, {"k": [1]}))
    with pytest.raises(hydro.InputError, match=difference):
        stored(tmp_path, plan(changed(TWO, **sections), {"k": [1]}))


def test_a_figure_of_the_users_is_not_overwritten_when_a_folder_gains_figures(tmp_path):
    stored(tmp_path, plan(GAP, {"p": [1]}))
    (tmp_path / "profiles.png").write_text("mine")
    assert stored(tmp_path, plan(GAP, {"p": [0.5]})).format_version == 1
    with pytest.raises(hydro.InputError, match="would overwrite .*profiles.png"):
        stored(tmp_path, plan(GAP, {"p": [0.5], "source": [1]}))


def test_each_doubt_is_given_once_for_all_points():
    settings = changed(
        with_parameter("b"), geometry={"left": "wall"}, rule={"parameters": {"u": 1}}
    )
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        problems(plan(settings, {"b": [1, 2], "source": [0.25, 0.5]}))
    unused, without_effect = (str(warning.message) for warning in given)
    assert "parameter u is unused" in unused and "has no effect" in without_effect
