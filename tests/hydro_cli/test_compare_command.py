import json
from pathlib import Path

import pytest
from PIL import Image

RUN = "compare --rule gap --p 0.9 --length 30 --times 100 --replicas 300 --seed 1"


def test_compare_prints_times_and_each_fields_difference_and_draws_them(cli):
    done = cli(RUN, "--closures pair,mean-field --plot overlay.png")
    assert done.status == 0
    rows = [line.split() for line in done.out.splitlines()]
    names = ["pde", "pde-mean-field", "ode", "ode-mean-field", "ca"]
    assert [(row[0], row[2]) for row in rows[:5]] == [(name, "s") for name in names]
    fields = [row[2] for row in rows if row[:2] == ["ode-mean-field", "100"]]
    assert fields == ["rho", "C0", "C1", "C2"]
    assert "max/s.e." in done.out and "300 replicas, sliced, seed 1" in done.out
    assert "not the master equation" not in done.out
    assert Image.open("overlay.png").width > 1000


def test_a_miss_exits_1_and_says_where_yet_keeps_the_figure(cli):
    assert cli(RUN, "--engines pde,ode --tolerance 0.02").status == 0
    done = cli(RUN, "--engines pde,ode --tolerance 1e-5 --fields rho --plot overlay.svg")
    assert done.status == 1 and Path("overlay.svg").exists()
    assert "Miss: pde differs from ode in rho by" in done.err and "t = 100, x = " in done.err


@pytest.mark.parametrize(
    ("limits", "passed"),
    [("", None), ("--tolerance 0.03 --sigmas 4", True), ("--sigmas 0.1", False)],
)
def test_json_holds_the_differences_and_the_verdict(cli, limits, passed):
    done = cli(RUN, "--json", limits)
    report = json.loads(done.out)
    assert (report["passed"], done.status) == (passed, int(passed is False))
    assert bool(report["misses"]) == (passed is False)
    assert report["reference"] == "ca" and list(report["runs"]) == ["pde", "ode", "ca"]
    assert len(report["differences"]) == 2 * 4
    assert all(row["sigmas_max"] >= row["sigmas_rms"] > 0 for row in report["differences"])


def test_a_problem_file_is_compared_with_flags_laid_over_it(cli):
    Path("tiny.toml").write_text(
        '[rule]\nname = "adhesion"\nq = 0.3\n[geometry]\nlength = 4\ncircumference = 3\n'
        '[run]\nengine = "pde"\ntimes = [5]\nseed = 1\n'
    )
    arguments = "compare tiny.toml --engines exact,ca --replicas 100000 --sigmas 4.5"
    assert cli(arguments).status == 0
    in_order = cli(arguments, "--scheme order")
    assert in_order.status == 1 and "order scheme is not the master equation" in in_order.out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--engines pde", "needs two runs"),
        ("--engines exact,ca", "exact: The exact solver is limited to 18"),
        ("--closures triple", "mean-field"),
        ("--replicas 2", "no standard errors"),
        ("--plot missing/overlay.png", "no folder"),
        ("--plot overlay.gif", "must end in"),
        ("--tolerance -1", "tolerance"),
    ],
)
def test_bad_input_exits_2_with_its_cause(cli, flags, message):
    done = cli(RUN, instead=flags)
    assert (done.status, done.out) == (2, "")
    assert message in done.err


def test_saved_configurations_are_drawn_from_the_command_line(cli):
    run = "run --rule gap --p 1 --r-src 3 --r-snk 12 --times 20,60 --engine ca --replicas 4"
    assert cli(run, "--configurations 2 --out cells.nc").status == 0
    assert cli("plot cells.nc --kind configuration --time 60 --out cells.png").status == 0
    assert Image.open("cells.png").width > 500
    assert cli(run, "--out means.nc").status == 0
    done = cli("plot means.nc --kind configuration")
    assert done.status == 2 and "--configurations 1" in done.err
