import json
import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).resolve().parents[2]
JIN = "--x Position --t Time --density AvgDens --capacity 1.7e-3 --rule exclusion --proliferation"


@pytest.fixture
def table(cli):
    cli("run --rule gap --p 0.8 --length 60 --times 100,300 --closure mean-field --out table.csv")
    return "table.csv --start source --closure mean-field"


@pytest.mark.parametrize(
    "seeded, diffusivity, division", [(12, 253, 0.0437), (16, 580, 0.0488), (20, 1044, 0.0639)]
)
def test_jins_scratch_assays_give_the_fisher_kpp_values(cli, shared, seeded, diffusivity, division):
    path = shared / "data" / "jin2016" / f"CellDensity_{seeded}.csv"
    found = json.loads(cli("fit", path, JIN, "--closure mean-field --json").out)
    assert found["diffusivity"] == pytest.approx(diffusivity, rel=0.1)
    assert found["proliferation"] == pytest.approx(division, rel=0.05)
    assert 0 < found["diffusivity_err"] < diffusivity and 0 < found["proliferation_err"] < division


@pytest.mark.slow
def test_jins_three_assays_together_give_the_division_rate_but_no_interaction(cli, shared):
    paths = sorted((shared / "data" / "jin2016").glob("CellDensity_*.csv"))
    flags = "--density Dens1,Dens2,Dens3 --capacity 1.7e-3 --proliferation --closure mean-field"
    found = json.loads(cli("fit", *paths, flags, "--rule exclusion,gap --json").out)
    assert len(found["experiments"]) == 3 and not found["decided"]
    assert 0.0437 < found["proliferation"] < 0.0639  # between the separate Fisher-KPP fits
    assert "proliferation" not in found["undetermined"]


def test_the_manuals_example_goes_from_positions_to_the_simulated_rule(cli):
    page = (ROOT / "docs" / "how-to" / "fit.md").read_text("utf-8")
    script, measure, fit = page.split("```sh\n")[1].split("```")[0].splitlines()
    runpy.run_path(str(ROOT / script.removeprefix("python ")))
    assert cli(measure.removeprefix("hydro ")).status == 0
    found = json.loads(cli(fit.removeprefix("hydro "), "--json").out)
    assert (found["rule"], found["x_unit"], found["t_unit"]) == ("adhesion", "µm", "h")
    for name, truth in {"diffusivity": 800, "proliferation": 0.016, "q": 0.25}.items():
        assert abs(found[name] - truth) < 3 * found[f"{name}_err"] < truth / 2
    printed = float(re.search(r"\n  q +(\S+) ±", page)[1])
    assert found["q"] == pytest.approx(printed, abs=0.002), "the page's report is out of date"
    assert [row["plausible"] for row in found["ranking"]] == [True, True, False]


def test_several_rules_are_ranked_and_the_best_is_written(cli, table):
    done = cli("fit", table, "--rule exclusion --rule GAP --json --out fit.csv --plot fit.png")
    found = json.loads(done.out)
    assert (found["rule"], found["decided"]) == ("gap", True)
    assert [row["rule"] for row in found["ranking"]] == ["gap", "exclusion"]
    assert (found["p"], found["diffusivity"]) == pytest.approx((0.8, 0.05), abs=1e-3)
    assert "Warning: exclusion: The model misses" in done.err
    written = pd.read_csv("fit.csv")
    np.testing.assert_allclose(written["rho_model"], written["rho"], atol=1e-3)
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")


def test_rules_with_the_same_rates_cannot_be_told_apart(cli, table):
    Path("rates.txt").write_text("1 1 1 1\n4 4 4 4\n4 4 4 4\n")
    done = cli("fit", table, "--rule gap --rates rates.txt --fix p=0.8")
    assert "cannot tell" in done.out and "0.8 (fixed)" in done.out


def test_the_unit_of_a_measured_table_is_kept(cli, table):
    profiles = pd.read_csv("table.csv").assign(lattice_step=10, x_unit="pixel", t_unit="frame")
    profiles.assign(x=10 * profiles["x"]).to_csv("table.csv", index=False)
    done = cli("fit", table, "--rule gap")
    line = next(line for line in done.out.splitlines() if "diffusivity" in line)
    assert "pixel²/frame" in line and float(line.split()[1]) == pytest.approx(5, rel=0.01)


def test_densities_per_area_without_a_capacity_are_pointed_out(cli, shared):
    path = shared / "data" / "jin2016" / "CellDensity_12.csv"
    done = cli("fit", path, "--density AvgDens --closure mean-field --spacing 16")
    assert "give --capacity" in done.err


@pytest.mark.parametrize(
    "flags, words",
    [
        ("--rule gap,glue", "'glue'"),
        ("--rule table", "--rates"),
        ("--sink far", "--sink far is refused"),
        ("--fix q", "NAME=VALUE"),
        ("--fix q=0.2", "Unknown key 'q'"),
        ("--density cells", "no column 'cells'"),
        ("--out table.csv", "it is the input"),
    ],
)
def test_bad_input_is_refused(cli, table, flags, words):
    done = cli("fit", table, flags)
    assert done.status == 2 and words in done.err and not done.out
