"""A rule of events in a problem file, and the overrides that reach into its tables."""

from copy import deepcopy

import pytest

import hydro
from hydro.storage.problem_file import override, read_settings

HOP = "cell empty -> empty cell"
REST = "\n[geometry]\nlength = 5\nsource = 0\n[run]\ntimes = [1]\n"
SETTINGS = {
    "rule": {
        "species": ["Red", "green"],
        "lattice": "square",
        "parameters": {"J": 1, "q": {"Value": 0.2, "max": 1}, "death": 0.1},
        "events": {"Red green -> green Red": "J * q * k", "Red -> empty": "death"},
    },
    "geometry": {"source": {"Red": 0.5}, "sink": 0},
    "run": {"start": {"Red": "w * (x < 1e3)"}},
}
GAP = {"rule": {"name": "gap", "p": 0.9, "death": 0.1, "lattice": "square-moore"}}


@pytest.fixture
def file(tmp_path):
    def written(text):
        (tmp_path / "p.toml").write_text(text, encoding="utf-8")
        return tmp_path / "p.toml"

    return written


def test_species_and_parameters_keep_their_case_and_other_keys_do_not(file):
    text = """
        [Rule]
        SPECIES = ["Red", "red"]
        [RULE.Parameters]
        J = { Value = 2, MIN = 0 }
        j = 3
        [rule.events]
        "Red + red → red + Red" = "J / j"
    """
    expected = hydro.events(
        {"Red + red → red + Red": "J / j"},
        parameters={"J": {"value": 2, "min": 0}, "j": 3},
        species=["Red", "red"],
    )
    assert hydro.load(file(text + REST)).rule == expected


def test_a_sweep_keeps_the_case_of_a_parameters_name(file):
    settings = read_settings(file('[Sweep]\n"rule.parameters.J" = [1]\nTime_Limit = 5'))
    assert settings["sweep"] == {"rule.parameters.J": [1], "time_limit": 5}


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (f"[rule.events]\n{HOP} = 1", "Put an event in plain quotes"),
        (f"[rule.events]\n“{HOP}” = 1", "Put an event in plain quotes"),
        (f'[rule.events]\n"{HOP}" = 1 - q', "Put a formula in plain quotes"),
        (f'[rule.events]\n"{HOP}" = 0,5', "point as the decimal mark, as in"),
        (f'[rule.events]\n"{HOP}" = 1\n"{HOP}" = 2', "sum of its rates"),
        (f'[events]\n"{HOP}" = 1', r"Write \[rule.events\]"),
        (f'[rule.events]\n"{HOP}" = 1\n\nlattice = "square"', "Move it up"),
        (f'[rule]\nq = 1\n[rule.events]\n"{HOP}" = "q"', r"under \[rule.parameters\]"),
        (f'[rule]\ndeath = 1\n[rule.events]\n"{HOP}" = 1', 'such as "cell -> empty"'),
        (f'[rule]\nname = "exclusion"\n[rule.events]\n"{HOP}" = 1', "for a rule of events"),
        ('[rule]\nname = "events"', "Give each event"),
        ("[rule]\nevents = " + "[" * 5000, "nested past the limit"),
        ("[rule]\nevents = " + "{a = " * 5000, "nested past the limit"),
        ("[rule" + '.a."b"' * 5000 + "]", "nested past the limit"),
        ("[rule]\np = " + "1" * 5000, "too many digits"),
    ],
    ids=lambda text: text[:25],
)
def test_a_slip_in_the_file_gets_its_own_advice(file, text, advice):
    with pytest.raises(hydro.InputError, match=advice):
        hydro.load(file(text + REST))


def test_points_and_brackets_in_text_are_no_nesting(file):
    layout = ".S" * 50
    text = f'[geometry]\nlayout = """\n{layout}\n"""  # {"[" * 50}'
    assert read_settings(file(text))["geometry"]["layout"] == f"{layout}\n"


def test_a_parameter_is_used_if_the_start_reads_it(file):
    rule = f'[rule.parameters]\nw = 3\nv = 4\n[rule.events]\n"{HOP}" = 1'
    with pytest.warns(hydro.HydroWarning, match="parameter v is unused") as warned:
        hydro.load(file(f'{rule}{REST}start = {{ cell = "0.5 * (x < w)" }}'))
    assert len(warned) == 1


@pytest.mark.parametrize(
    ("changes", "changed"),
    [
        ({"rule.parameters.J": 2}, {"J": 2}),
        ({"rule.J": 2, "rule.death": 3}, {"J": 2, "death": 3}),
        ({"rule.q": 0.5}, {"q": {"value": 0.5, "max": 1}}),
        ({"rule.parameters.J.min": 0}, {"J": {"value": 1, "min": 0}}),
        ({"rule.parameters.k": 2, "rule.w": 3}, {"k": 2, "w": 3}),
        ({"rule.parameters.r": 2, "rule.events.green -> Red": "r"}, {"r": 2}),
    ],
)
def test_a_parameter_that_the_rule_has_or_reads_is_set_within_its_bounds(changes, changed):
    before = deepcopy(SETTINGS)
    parameters = override(SETTINGS, changes)["rule"]["parameters"]
    assert parameters == before["rule"]["parameters"] | changed
    assert before == SETTINGS


def test_a_named_rules_parameter_may_be_set_like_one_of_events():
    changed = override(GAP, {"rule.parameters.p": 0.5, "rule.parameters.death": 0})
    assert changed["rule"] == GAP["rule"] | {"p": 0.5, "death": 0}


def test_an_entry_changes_one_event_or_one_species():
    changes = {"rule.events.Red+green→green+Red": 2, "geometry.source.green": 0.1}
    changed = override(SETTINGS, changes | {"geometry.sink.Red": 0.2, "run.start.green": 0.3})
    assert changed["rule"]["events"] == {"Red+green→green+Red": 2, "Red -> empty": "death"}
    assert changed["geometry"] == {"source": {"Red": 0.5, "green": 0.1}, "sink": {"Red": 0.2}}
    assert changed["run"]["start"] == {"Red": "w * (x < 1e3)", "green": 0.3}


@pytest.mark.parametrize(
    ("settings", "changes", "message"),
    [
        (SETTINGS, {"rule.parameters.j": 1}, "no parameter 'j'. Did you mean 'J'"),
        (SETTINGS, {"rule.e3": 1}, "no parameter 'e3'"),
        (SETTINGS, {"rule.proliferation": 1}, "Write it as an event"),
        (SETTINGS, {"rule.q": 1, "rule.parameters.q": 2}, "set twice"),
        (SETTINGS, {"rule.events.green Red -> Red green": 1}, "mirror image"),
        (SETTINGS, {"run.start.green": 0.1, "run.start": "early.nc"}, "not given by species"),
        (SETTINGS, {"geometry.sorce.Red": 1}, "Did you mean 'geometry.source'"),
        (GAP, {"rule.parameters.q": 1}, "gap rule has no parameter 'q'. Choose from: p,"),
    ],
)
def test_an_override_that_would_be_lost_is_refused(settings, changes, message):
    with pytest.raises(hydro.InputError, match=message):
        override(settings, changes)


def test_a_change_between_events_and_a_named_rule_keeps_only_the_lattice():
    named = override(SETTINGS, {"rule.name": "adhesion", "rule.parameters.q": 0.3})
    assert named["rule"] == {"name": "adhesion", "q": 0.3, "lattice": "square"}
    written = override(GAP, {"rule.name": "events", f"rule.events.{HOP}": 1})
    assert written["rule"] == {"name": "events", "events": {HOP: 1}, "lattice": "square-moore"}
    assert override(SETTINGS, {"rule.name": "Events"})["rule"].items() >= SETTINGS["rule"].items()
