import json
import socket
from pathlib import Path

import psutil
import pytest

from analysis.sweeps import cluster
from analysis.sweeps.plan import Plan
from hydro_cli.commands.sweep import _read_vary, _settings_and_design
from hydro_cli.reports.sweep import points_table

SMALL = "--rule gap --length 20 --times 10,40 --out out"


def test_a_sweep_runs_from_a_file_and_flags_override_it(cli):
    Path("a.toml").write_text(
        '[rule]\nname = "gap"\n[geometry]\nlength = 20\n[run]\ntimes = [10, 40]\n'
        '[sweep]\n"rule.p" = [0.5, 0.9, 1.5]\n"run.engine" = ["pde", "ode"]\n'
    )
    before = set(psutil.Process().children())
    done = cli("sweep a.toml --out out")
    assert set(psutil.Process().children()) <= before
    assert done.status == 0 and "6 points: 4 ok, 2 failed, 0 reused" in done.out
    assert "6/6 points done, 2 failed, 0:00:00 left" in done.err.splitlines()
    table = [line.split()[:3] for line in done.out.splitlines()]
    assert table[0] == ["p", "engine", "class"] and table[6] == ["1.5", "ode", "failed"]
    assert Path("out/exponents.png").exists() and Path("out/classes.png").exists()

    again = cli("sweep a.toml --out out --engine ode --vary p=0.9,0.5 --json --no-figures")
    report = json.loads(again.out)
    assert (report["total"], report["reused"], report["figures"]) == (2, 2, [])
    rows = [(row["rule.p"], row["run.engine"], row["status"]) for row in report["points"]]
    assert rows == [(0.9, "ode", "ok"), (0.5, "ode", "ok")]

    other = cli("sweep a.toml --out out --length 30")
    assert other.status == 2 and "different problem" in other.err


@pytest.mark.slow
def test_a_rule_from_flags_reuses_the_points_of_the_same_rule_in_a_file(cli):
    Path("a.toml").write_text(
        "[rule]\nparameters = { D = 2, unused = 1 }\n"
        '[rule.events]\n"cell empty -> empty cell" = "D/2"\n'
        '[sweep]\nD = [1, 2]\nstart = ["-0 + 0.25*(x>0)"]\n'
    )
    box = "--length 8 --left wall --right wall --times 5 --engine ode --out out --no-figures"
    done = cli("sweep a.toml --workers 1", box)
    assert done.status == 0 and done.err.count("unused by") == 1
    heading, first = (line.split() for line in done.out.splitlines()[:2])
    assert heading == ["D", "start", "mean_rho", "class"] and "0.25" in first
    summary = Path("out/summary.csv").read_text(encoding="utf-8").splitlines()
    assert summary[0].startswith("D,run.start,status") and summary[1].startswith("1,'-0 + 0.25")

    held = cli("sweep a.toml --json --set D=1", box)
    assert [row["D"] for row in json.loads(held.out)["points"]] == [1]
    flags = "--event cell+empty->empty+cell:(D)/2.0 --vary D=2,1 --vary start=-0+.25*(x>0)"
    Path("b.toml").write_text("[rule.parameters]\nunused = 1")
    assert "2 points: 2 ok, 0 failed, 2 reused" in cli("sweep b.toml", flags, box).out


def test_a_flag_sets_a_parameter_that_only_swept_formulas_read():
    changes = {"rule.events.cell -> empty": 1, "rule.parameters.w": 0.5, "geometry.length": 8}
    plan = Plan(*_settings_and_design(None, changes | {"run.times": [1]}, ["start=0.1,w/2"]))
    assert [plan.problem(point.name).start.density for point in plan.points] == [0.1, 0.25]


def test_a_long_table_keeps_its_ends_and_counts_the_rest():
    rows = [{"rule.p": k, "status": "ok", "class": "contact", "message": ""} for k in range(100)]
    lines = points_table(rows, ["rule.p"]).splitlines()
    assert (lines[1], lines[13], lines[-2]) == ("0   contact", "... 76 more ...", "99  contact")
    assert lines[-1] == "In all: 100 contact."


def test_a_sweep_in_which_every_point_fails_has_status_1(cli):
    done = cli("sweep --rule adhesion --length 20 --times 10 --out out --vary q=0.9")
    assert done.status == 1 and "Every point failed" in done.err
    assert "negative diffusivity" in Path("out/summary.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "text, values",
    [
        ("p=0.5, 1", [0.5, 1]),
        ("p=[0.5, 1]", [0.5, 1]),
        ("engine=pde,ca", ["pde", "ca"]),
        ("full_2d=true,False", [True, False]),
        ("times=[10,40],[20,80]", [[10, 40], [20, 80]]),
        ("times=[10,40]", [[10, 40]]),
        ("clusters=[8,3,2]", [[8, 3, 2]]),
        ("mask=C:/masks/a.txt", ["C:/masks/a.txt"]),
        ("start=min(x,3)/10,0.4*(x==5),0", ["min(x,3)/10", "0.4*(x==5)", 0]),
        ("a => b: lost[a],2", ["lost[a]", 2]),
        ("a -> b=0:1:3", {"from": 0, "to": 1, "count": 3}),
        ("source={a=0.7,b=0.1}", [{"a": 0.7, "b": 0.1}]),
        ("restart=[1,2]", [1, 2]),
        ("beta=-0.2:0.2:5", {"from": -0.2, "to": 0.2, "count": 5}),
        ("length=10:80:4:geometric", {"from": 10, "to": 80, "count": 4, "scale": "geometric"}),
    ],
)
def test_vary_reads_lists_and_ranges(text, values):
    assert _read_vary(text)[1] == values


@pytest.mark.parametrize(
    "flags, message",
    [
        ("--p 0.5", "Nothing is swept"),
        ("--vary p", "gives no values"),
        ("--vary p=0:1", "is no range"),
        ("--vary p=0:1:0.1", "count"),
        ("--p 0.5 --vary replicas=1,000", "ambiguous"),
        ("--vary p=0.5 --p 0.7", "given twice"),
        ("--p 0.5 --vary start=0,0.1 --vary run.start=0.2", "given twice"),
        ("--p 0.5 --vary clusters=[1],[2]", "only the cluster closure"),
        ("--p 0.5 --set p=0.7 --vary seed=1", "given twice"),
        ("--set pp=0.7 --vary p=0.5", "Did you mean 'p'"),
        ("--vary p=0.5 --set p=0.7", "given twice"),
        ("--p 0.5 --vary source=a=0.5,b=0.2", "write --vary source.a="),
        ("--p 0.5 --vary source=0.5,1 --source cell=0.2", "whole of geometry.source is swept"),
        ("--vary pp=0.5", "no such setting"),
        ("--vary p=2,3", "Every point is refused"),
        ("--vary p=0.5 --time-limit 0", "time_limit"),
        ("--vary p=0.5 --scheduler nonsense://", "no scheduler's address"),
    ],
)
def test_bad_input_is_refused_before_the_folder_is_made(cli, flags, message):
    done = cli("sweep", SMALL, flags)
    assert done.status == 2 and message in done.err
    assert not Path("out").exists()


def test_a_scheduler_that_does_not_answer_is_named(cli, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        done = cli("sweep", SMALL, "--vary p=0.5 --scheduler", address)
    assert done.status == 2 and f"No scheduler answered at {address}" in done.err
