"""Rules, species, reservoirs and starts that are given by flags."""

import io
import json
import shlex
from pathlib import Path

import pandas as pd
import pytest

import hydro
from hydro.model.problem import problem_from_settings
from hydro_cli.assignments import assignments, split_event
from hydro_cli.commands import run as run_command
from hydro_cli.flags import settings_from
from hydro_cli.main import run

JUMP = "cell empty -> empty cell"
SMALL = "--length 6 --times 1"
TWO_SPECIES = """
[rule]
species = ["go", "Grow"]
parameters = { k = 0.1, K = { value = 0.2, min = 0 } }
events = { "go+empty->empty+go" = "k", "go -> Grow" = "K" }
[geometry]
length = 6
source = { go = 0.5, Grow = 0.25 }
[run]
times = [1]
start = { go = 0.1, Grow = 0.2 }
"""


@pytest.fixture
def problem_of(monkeypatch, tmp_path, capsys):
    """Gives the problem that `hydro run` would solve, and what it printed to standard error."""
    monkeypatch.chdir(tmp_path)
    Path("two.toml").write_text(TWO_SPECIES)

    def parse(line):
        problems = []

        def note_and_stop(file, changes):
            problems.append(problem_from_settings(settings_from(file, changes)))
            raise SystemExit(0)

        monkeypatch.setattr(run_command, "settings_from", note_and_stop)
        status = run(["run", *shlex.split(line)])
        assert status == (0 if problems else 2)
        return problems[0] if problems else None, capsys.readouterr().err

    return parse


def test_a_whole_problem_of_two_species_is_given_by_flags(problem_of):
    problem, err = problem_of(
        "--species go,grow --lattice square --event 'go empty -> empty go: min(1 + B*ex, 2)' "
        """--event '"go -> grow" = "b * (neighbours == 0)"' --set B=0.5 --set b=0.25 """
        f"{SMALL} --source go=0.7,grow=0.1 --sink grow=0.2 "
        "--start 'go=min(0.4, b) * (x == 2)' --start grow=0.1"
    )
    rule = hydro.events(
        {"go empty -> empty go": "min(1 + B*ex, 2)", "go -> grow": "b * (neighbours == 0)"},
        parameters={"B": 0.5, "b": 0.25},
        species=["go", "grow"],
        lattice="square",
    )
    geometry = hydro.Cylinder(6, source={"go": 0.7, "grow": 0.1}, sink={"grow": 0.2})
    start = {"go": "min(0.4, b) * (x == 2)", "grow": 0.1}
    assert (problem, err) == (hydro.Problem(rule, geometry, [1], start=start), "")


def test_flags_change_the_entries_that_they_name_and_keep_the_others(problem_of):
    problem, err = problem_of(
        "two.toml --set K=0.3 --event 'go empty → empty go: 2*k' --event 'Grow -> empty = 0.5' "
        "--source go=0.6 --start Grow=0"
    )
    assert problem.rule.parameters == {"k": 0.1, "K": 0.3} and err == ""
    assert list(problem.rule.events.values()) == ["2*k", "K", "0.5"]
    assert problem.geometry.source == {"go": 0.6, "Grow": 0.25}
    assert problem.start.density == 0.1


def test_one_flag_joins_the_ends_that_a_file_states(problem_of):
    Path("a.toml").write_text('[rule]\nname = "exclusion"\n[geometry]\nright = "wall"')
    problem, _ = problem_of(f"a.toml --left periodic --lattice chain --scheme sliced {SMALL}")
    assert problem.geometry == hydro.Cylinder(6, left="periodic", right="periodic")
    assert (problem.lattice.name, problem.scheme) == ("chain", "sliced")
    assert "do not fit together" in problem_of(f"a.toml --left periodic --right wall {SMALL}")[1]


def test_the_answer_of_a_run_carries_the_species(cli):
    Path("two.toml").write_text(TWO_SPECIES)
    for command in ("run two.toml", "equations two.toml"):
        refused = cli(command)
        assert refused.status == 2 and "--engine ca" in refused.err
    # A site holds a cell for certain or not at all, so the start has no noise.
    command = "run two.toml --engine ca --times 0 --replicas 4 --start go=x<2,Grow=x>4"
    answer = json.loads(cli(command, "--json").out)
    table = pd.read_csv(io.StringIO(cli(command).out))
    assert answer["species"] == ["go", "Grow"]
    assert answer["profiles"]["rho_go"] == table["rho_go"].tolist() == [1, 1, 0, 0, 0]
    assert answer["profiles"]["rho_Grow"] == table["rho_Grow"].tolist() == [0, 0, 0, 0, 1]


def test_set_reaches_the_parameters_of_a_named_rule(problem_of):
    problem, _ = problem_of(f"--rule adhesion --set q=0.3,death=0.01 {SMALL}")
    assert problem.rule == hydro.adhesion(0.3, death=0.01)


@pytest.mark.parametrize("named", ["--rule gap --p 0.9", "--rule gap --set p=0.9", "gap.toml"])
def test_an_event_is_added_to_those_of_a_named_rule(problem_of, named):
    Path("gap.toml").write_text('[rule]\nname = "gap"\np = 0.9')
    problem, err = problem_of(f"{named} --proliferation 0.2 --event 'cell -> empty: 0.1' {SMALL}")
    assert (problem.rule.rates == hydro.gap(0.9).rates).all() and err == ""
    assert (problem.rule.proliferation, problem.rule.death) == (0.2, 0.1)


@pytest.mark.parametrize(
    "flags, event", [("--rule events", JUMP), ("--species red", "red empty -> empty red")]
)
def test_flags_for_a_whole_new_rule_keep_only_the_lattice_of_a_named_one(problem_of, flags, event):
    Path("a.toml").write_text('[rule]\nname = "adhesion"\nq = 0.2\ndeath = 1\nlattice = "cubic"')
    problem, _ = problem_of(f"a.toml {flags} --event '{event}: 1' {SMALL}")
    assert (problem.rule.events, problem.lattice.name) == ({event: "1"}, "cubic")


@pytest.mark.parametrize(
    "flags, density, warning",
    [
        ("--start 0.1 --start 0.3", 0.3, "--start is given more than once"),
        ("--start go=0.1 --start go=0.3", 0.3 + 0.2, "--start go is given more than once"),
        ("--start go=0.1 --start empty", 0, "last value counts: empty"),
        ("--start go=0.1 --start empty --start Grow=0.4", 0.4, "counts: empty"),
    ],
)
def test_the_last_start_of_each_species_counts(problem_of, flags, density, warning):
    base = "two.toml" if "go" in flags else f"--rule exclusion {SMALL}"
    problem, err = problem_of(f"{base} {flags}")
    assert problem.start.density == pytest.approx(density) and warning in err


def test_the_last_rate_of_an_event_counts_however_it_is_spelled(problem_of):
    problem, err = problem_of(f"--event '{JUMP}: 1' --event 'cell+empty=>empty+cell: 2' {SMALL}")
    assert problem.rule.events == {JUMP: "2"} and "more than once" in err


def test_a_result_whose_name_reads_like_a_species_is_still_a_start(problem_of):
    earlier = hydro.Problem(hydro.exclusion(), hydro.Cylinder(6), [0], start=0.5)
    hydro.save(hydro.solve(earlier), "p=0.9.nc")
    problem, _ = problem_of(f"--rule exclusion {SMALL} --start p=0.9.nc")
    assert problem.start.fields[0, 3] == 0.5


def test_a_parameter_is_unused_only_if_neither_the_file_nor_a_flag_reads_it(problem_of):
    Path("a.toml").write_text(f'[rule]\nparameters.d = 0.1\nevents."{JUMP}" = 1')
    assert problem_of(f"a.toml {SMALL}")[1].count("parameter d is unused") == 1
    assert problem_of(f"a.toml {SMALL} --event 'cell -> empty: d'")[1] == ""
    assert problem_of(f"a.toml {SMALL} --start 'd * (x < 3)'")[1] == ""


@pytest.mark.parametrize(
    "flags, message",
    [
        ("two.toml --set kk=1", "no parameter 'kk'. Did you mean"),
        ("--rule adhesion --set qq=1", "Did you mean 'q'"),
        ("two.toml --set k", "write NAME=VALUE"),
        ("two.toml --set k=0,3", "k = '0,3' is no number"),
        ("two.toml --event 'go -> empty'", "a colon and its rate"),
        ("two.toml --event 'go -> empty:'", "a colon and its rate"),
        ("two.toml --event 'og -> empty: 1'", "'og' is no species"),
        ("two.toml --source grow=0.1", "Did you mean 'Grow'"),
        ("two.toml --source go=0,7", "'0,7' is refused"),
        ("two.toml --source go=0.9", "sum to 1.15"),
        ("two.toml --source 0.5", "does not say which"),
        ("two.toml --start goo=0.1", "Did you mean 'go'"),
        ("--rule gap --p 1 --species a,b --event 'a -> b: 1'", "gap rule takes no key"),
    ],
)
def test_a_faulty_flag_is_refused_with_its_cause(problem_of, flags, message):
    problem, err = problem_of(f"{flags} {SMALL}")
    assert problem is None and message in err


@pytest.mark.parametrize(
    "text, expected",
    [
        ("x == 3", []),
        ("x<=3", []),
        ("max(x, y==2)", []),
        ("a=min(x, y==2),b=x>=1,", [("a", "min(x, y==2)"), ("b", "x>=1")]),
        ('{ a = "x == 1", b = 0.1 }', [("a", "x == 1"), ("b", "0.1")]),
    ],
)
def test_a_formulas_commas_and_comparisons_make_no_assignment(text, expected):
    assert assignments(text) == expected


@pytest.mark.parametrize("text", ["a => b: n >= 1", "a => b = n >= 1", '"a => b"=n >= 1'])
def test_an_event_ends_at_its_colon_or_its_sign_of_equality(text):
    assert split_event(text) == ("a => b", "n >= 1")
