"""After Ctrl-C, every command says that it was interrupted, and what was kept."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest

import hydro

PROBLEM = "--rule exclusion --length 20 --times 5,10"
UNCHECKED = "Interrupted. The problem was solved, but the check was not finished."


@pytest.fixture(params=["in Python", "in compiled code"])
def interrupt(request, monkeypatch):
    """Makes Ctrl-C strike in the named function of ours."""

    def ctrl_c(*_, **__):
        if request.param == "in Python":
            raise KeyboardInterrupt
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    return lambda name: monkeypatch.setattr(name, ctrl_c)


def test_an_interrupted_check_says_where_the_result_is(cli, interrupt):
    interrupt("analysis.checking.solve")
    done = cli("run", PROBLEM, "--check --out r.nc")
    assert (done.status, done.err) == (130, f"{UNCHECKED} r.nc is complete.\n")
    assert hydro.open_result("r.nc")["t"].values.tolist() == [5, 10]
    assert [path.name for path in Path().iterdir()] == ["r.nc"]


def test_an_interrupted_check_still_prints_the_answer_in_the_form_asked_for(cli, interrupt):
    interrupt("analysis.checking.solve")
    done = cli("run", PROBLEM, "--check")
    assert (done.status, done.err) == (130, f"{UNCHECKED} The result is printed above.\n")
    assert set(pd.read_csv(io.StringIO(done.out))["t"]) == {5, 10}
    answer = json.loads(cli("run", PROBLEM, "--check --json").out)
    assert answer["times"] == [5, 10] and "check" not in answer


def test_an_interrupted_run_leaves_the_result_that_it_was_to_replace(cli, interrupt):
    cli("run", PROBLEM, "--out s.nc")
    before = Path("s.nc").read_bytes()
    interrupt("hydro.integration.system.System.rhs")
    done = cli("run s.nc --start s.nc --times 10,20 --method RK4 --out s.nc")
    assert done.status == 130
    assert done.err.startswith("Interrupted.") and done.err.endswith("s.nc is unchanged.\n")
    assert Path("s.nc").read_bytes() == before


@pytest.mark.parametrize(
    ("command", "place", "kept"),
    [
        (
            f"run {PROBLEM} --out r.nc --plot r.png",
            "analysis.figures.results.plot_result",
            "r.nc is complete. r.png was not written.",
        ),
        (f"compare {PROBLEM}", "analysis.comparison.runs.compare", "No file was written."),
        ("equations", "hydro.derivation.symbolic.symbolic_equations", "No file was written."),
        ("plot t.csv --out p.png", "analysis.tables.read_profiles", "p.png was not written."),
        ("fit t.csv --out f.csv", "analysis.tables.read_profiles", "f.csv was not written."),
        ("measure t.csv", "analysis.measurement.read_positions", "No file was written."),
        (
            "scaling --rule exclusion --limits l.csv",
            "hydro_cli.commands.scaling._predict",
            "l.csv was not written.",
        ),
        (
            f"sweep {PROBLEM} --vary engine=pde,ode --out .",
            "analysis.sweeps.driver.run_plan",
            "The same command resumes the sweep.",
        ),
        (
            "paper --out p",
            "analysis.paper.report.solve_all",
            f"The finished runs are in {Path('p/data')}. Go on with --resume.",
        ),
        ("run", "hydro_cli.main._application", "Nothing was done."),
        ("run --p 1", "hydro_cli.command.warn_of_repeats", "Nothing was done."),
    ],
)
def test_an_interrupted_command_says_so(cli, interrupt, command, place, kept):
    interrupt(place)
    done = cli(command)
    assert (done.status, done.err.splitlines()[-1]) == (130, f"Interrupted. {kept}")
