import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy.special import erfc

import hydro

NUMBERS = ("xi_peak", "xi_tail", "front_exponent", "velocity_exponent")
GROWING = "√t scaling does not apply to a growing population"


@pytest.fixture(scope="module")
def result():
    times = [5, 400, 800, 1600, 3200, 6400, 100_000]
    return hydro.solve(hydro.Problem(hydro.gap(0.9), hydro.Cylinder(250), times))


@pytest.fixture
def files(cli, result):
    hydro.save(result, "gap.nc")
    hydro.profiles(result).to_csv("gap.csv", index=False)


def words(text):
    return " ".join(text.split())


def test_the_report_gives_the_class_the_times_and_the_prediction(cli, files):
    done = cli("scaling gap.nc --plot scaling.png --out features.csv")
    assert (done.status, done.err) == (0, "")
    lines = done.out.splitlines()
    assert lines[0] == "Class: exclusion"
    assert "Times used: 5 from 400 to 6400" in lines
    assert "Left out, early transient: 5" in lines and "Left out, sink felt: 100000" in lines
    assert "Predicted for gap (p = 0.9): exclusion" in lines
    assert Image.open("scaling.png").width > 1000
    assert pd.read_csv("features.csv")["t"].tolist() == [400, 800, 1600, 3200, 6400]


def test_json_is_the_same_for_a_result_and_its_table(cli, files):
    stored, table = (json.loads(cli("scaling --json", name).out) for name in ("gap.nc", "gap.csv"))
    assert stored["class"] == table["class"] == stored["predicted"]["class"] == "exclusion"
    assert table["predicted"] is None
    assert [stored[name] for name in NUMBERS] == pytest.approx([2, 2, 0.5, -0.5], abs=0.1)
    for name in NUMBERS:
        assert table[name] == pytest.approx(stored[name]) and 0 < stored[f"{name}_err"] < 0.1


def test_a_spreadsheets_export_with_other_names_is_read(cli, result):
    table = hydro.profiles(result)[["t", "x", "rho", "C0"]].sample(frac=1, random_state=0)
    text = table.to_csv(sep=";", decimal=",", index=False, header=["Zeit", "Ort", "Dichte", "K"])
    Path("mine.csv").write_text(f"Versuch 3\n\n{text}", encoding="utf-16")
    done = cli("scaling mine.csv --t zeit --x ort --density dichte --correlation k --json")
    assert json.loads(done.out)["class"] == "exclusion"


def test_a_rule_on_the_command_line_changes_only_the_prediction(cli, files):
    report = json.loads(cli("scaling gap.nc --rule adhesion --q 0.2 --json").out)
    assert (report["class"], report["predicted"]["class"]) == ("exclusion", "adhesion")


@pytest.mark.parametrize(
    "problem",
    [
        Path(__file__).parents[2] / "examples" / "invasion.toml",
        "--rule exclusion --lattice cubic --length 300 --times 400,1600,6400",
    ],
    ids=["demo", "flags"],
)
def test_a_problem_is_solved_and_gets_its_class(cli, problem):
    report = json.loads(cli("scaling --json", problem).out)
    assert report["class"] == report["predicted"]["class"] == "exclusion"


def test_a_result_with_death_has_no_class_and_keeps_its_lattice_under_another_rule(cli):
    cli("run --rule exclusion --lattice square --death 0.001 --length 99 --times 99 --out r.nc")
    report = json.loads(cli("scaling r.nc --rule adhesion --q 0.2 --json").out)
    assert report["class"] == "undetermined" and "cells die" in report["reason"]
    assert "square lattice" in report["predicted"]["rule"]


def test_a_rule_alone_gives_its_limits(cli):
    done = cli("scaling --rule exclusion --limits limits.csv")
    assert done.status == 0 and done.out.startswith("Predicted for exclusion: exclusion")
    limits = pd.read_csv("limits.csv")
    assert list(limits) == ["eta", "f", "h0", "h1", "h2", "g"]
    np.testing.assert_allclose(limits["f"], erfc(limits["eta"]), atol=1e-4)


def test_undetermined_is_an_answer_with_nulls_and_a_figure(cli, files):
    done = cli("scaling gap.nc --t-max 900 --json --plot scaling.svg")
    report = json.loads(done.out)
    assert (done.status, report["class"]) == (0, "undetermined")
    assert "Too short a window" in report["reason"] and Path("scaling.svg").exists()
    assert [report[name + end] for name in NUMBERS for end in ("", "_err")] == [None] * 8


def test_a_growing_population_is_named_in_a_result_and_in_bare_densities(cli):
    run = "run --rule exclusion --proliferation 0.01 --length 300 --times 100,200,400,800,1600"
    assert cli(run, "--out growing.nc").status == 0
    hydro.profiles(hydro.open_result("growing.nc"))[["t", "x", "rho"]].to_csv("growing.csv")
    for name in ("growing.nc", "growing.csv"):
        done = cli("scaling", name)
        assert done.status == 0 and "Class: undetermined" in done.out
        assert GROWING in words(done.out)


def test_a_real_scratch_assay_is_seen_to_grow(cli, shared):
    file = next((shared / "data").rglob("CellDensity_16.csv"))
    assert GROWING in words(cli("scaling", file, "--x Position --t Time --density AvgDens").out)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "hydro scaling FILE"),
        ("missing.nc", "missing.nc"),
        ("problem.toml", "problem.toml"),
        ("gap.nc --length 50", "geometry.length belongs to a problem"),
        ("gap.nc --lattice square-moore", "on the triangular lattice"),
        ("densities.csv", "--correlation"),
        ("gap.nc --x position", "--x is for tables"),
        ("gap.nc --field C5", "field"),
        ("gap.nc --t-min 900 --t-max 500", "Widen the window"),
        ("gap.csv --out gap.csv", "it is the input"),
        ("gap.csv --limits limits.csv", "give --rule"),
        ("gap.nc --out a.csv --limits a.csv", "its own file"),
        ("gap.nc --plot scaling.doc", ".png"),
        ("--rule adhesion --q 0.7 --limits limits.csv", "diffusivity"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(cli, files, arguments, message):
    pd.read_csv("gap.csv")[["t", "x", "rho"]].to_csv("densities.csv", index=False)
    before = sorted(Path().iterdir())
    done = cli("scaling", arguments)
    assert done.status == 2 and "Class" not in done.out and message in words(done.err)
    assert sorted(Path().iterdir()) == before
