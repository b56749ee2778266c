import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from analysis.tables import read_profiles


@pytest.fixture
def cells(cli):
    points = np.random.default_rng(0).uniform(0, 400, (300, 2))
    np.savetxt("cells.csv", points, delimiter=",")


def test_the_trackmate_sample_stays_in_pixels_until_it_has_a_scale(cli, shared):
    path = shared / "data" / "exports" / "trackmate7_spots.csv"
    raw = cli("measure", path, "--step 20 --out raw.csv")
    assert "4,523" in raw.out and "µm" not in raw.out + Path("raw.csv").read_text("utf-8")
    scale = "--step 10 --pixel-size 0.5 --frame-interval 2 --out scaled.csv --json"
    facts = json.loads(cli("measure", path, scale).out)
    assert (facts["points"], facts["x_unit"], facts["t_unit"]) == (4523, "µm", "h")
    raw = read_profiles("raw.csv")
    scaled = read_profiles("scaled.csv")
    np.testing.assert_allclose(scaled[["t", "x", "rho"]], raw[["t", "x", "rho"]] * [2, 0.5, 1])


def test_the_table_goes_to_standard_output_and_the_report_beside_it(cli, cells):
    done = cli("measure cells.csv --step 10 --centre 200,200 --plot cells.png")
    assert done.out.startswith("t,x,rho,C0,C1,C2,rho_err,C0_err,C1_err,C2_err,")
    assert "Share a site" in done.err
    assert Path("cells.png").read_bytes().startswith(b"\x89PNG")
    Path("table.csv").write_text(done.out)
    assert read_profiles("table.csv").attrs["geometry"] == "radial"


def test_positions_saved_from_the_automaton_give_back_its_profiles(cli):
    import ca_reference
    import hydro

    run = "run --engine ca --rule adhesion --q 0.2 --length 12 --circumference 8 --times 30,90"
    cli(run, "--replicas 20 --configurations 20 --seed 3 --out run.nc")
    result = hydro.open_result("run.nc")
    ca_reference.positions(result).round(4).to_csv("cells.csv", index=False)
    names = ["t", "x", "rho", "C0", "C1", "C2"]
    for source in ["run.nc", "cells.csv --period 8"]:
        assert cli("measure", source, "--out table.csv").status == 0
        table = pd.read_csv("table.csv")
        np.testing.assert_allclose(table[names], hydro.profiles(result)[names], atol=1e-4)


@pytest.mark.parametrize(
    "flags, words",
    [
        ("--out cells.csv", "it is the input"),
        ("--plot cells.bmp", ".png"),
        ("--centre middle", "plain numbers"),
        ("absent.csv --times 0,1", "absent.csv"),
    ],
)
def test_bad_input_is_refused_and_the_positions_are_kept(cli, cells, flags, words):
    before = Path("cells.csv").read_bytes()
    done = cli("measure cells.csv", flags)
    assert done.status == 2 and words in done.err
    assert Path("cells.csv").read_bytes() == before
