"""No command writes over an input, another output, a mask or a table of rates."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hydro
from analysis.outputs import protect
from hydro.io.rate_file import read_rates
from hydro.lattice.catalogue import TRIANGULAR

RUN = "--rule exclusion --length 20 --times 5"


@pytest.fixture
def folder(cli, data):
    """Sources, and results that the first release made. Gives every file's content."""
    shutil.copy(data / "cases/masks/clean.png", "slit.png")
    shutil.copy(data / "cases/masks/greyscale.png", "grey.png")
    shutil.copy(data / "cases/rates/rates_pandas.csv", "ra.csv")
    for name, copy in [("mask", "slit"), ("pde", "first"), ("restart", "second")]:
        shutil.copy(data / f"released/9bcc26d/{name}.nc", f"{copy}.nc")
    shutil.copy(data / "released/9bcc26d/pde.csv", "table.csv")
    Path("p.toml").write_text(
        '[rule]\nname = "table"\nfile = "ra.csv"\n[geometry]\nfile = "slit.png"\n[run]\ntimes = 5'
    )
    Path("sub").mkdir()
    Path("problem.csv").symlink_to("p.toml")
    Path("table.png").symlink_to("table.csv")
    Path("twin.png").symlink_to("new.csv")
    Path("problem.nc").symlink_to("p.toml")
    Path("first.png").symlink_to("first.nc")
    os.link("first.nc", "first.csv")
    shutil.copy("ra.csv", "rates.nc")
    return lambda: {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("run --rates ra.csv --length 20 --times 5 --out ra.csv", "is the input"),
        ("run p.toml --out sub/../ra.csv", "is the input ra.csv"),
        ("run p.toml --plot slit.png", "is the input"),
        ("run p.toml --out problem.csv", "is the input p.toml"),
        ("run first.nc --out first.csv", "is the input first.nc"),
        ("run first.nc --out first.nc --plot first.png", "is the input first.nc"),
        ("run p.toml --out problem.nc", "is the input p.toml"),
        ("run --rates rates.nc --length 20 --times 5 --out rates.nc", "is the input"),
        (f"run {RUN} --out new.csv --plot twin.png", "Two outputs"),
        ("run slit.nc --plot slit.png", "holds a mask"),
        ("compare p.toml --plot slit.png", "is the input"),
        ("plot slit.nc --out slit.png", "holds a mask"),
        ("plot slit.nc --out grey.png", "holds a mask"),
        ("plot table.csv --out table.png", "is the input table.csv"),
        ("scaling first.nc --out ra.csv", "holds a table of rates"),
        ("scaling first.nc --out a.csv --limits ./sub/../a.csv", "Two outputs"),
        ("fit table.csv --rates ra.csv --out ra.csv", "is the input"),
        ("measure table.csv --out table.csv", "is the input"),
    ],
)
def test_an_output_that_would_lose_a_file_is_refused(cli, folder, command, words):
    before = folder()
    done = cli(command)
    assert done.status == 2 and words in done.err
    assert folder() == before


def test_a_figure_goes_beside_the_mask_of_its_name_and_replaces_only_itself(cli, folder):
    before = folder()
    for _ in range(2):
        assert cli("plot slit.nc --kind profiles").out == "Wrote slit-2.png.\n"
    assert before.items() <= folder().items()


def test_an_earlier_output_is_replaced(cli, folder):
    assert cli("run second.nc --out slit.nc").status == 0
    assert cli("run", RUN, "--out table.csv").status == 0


@pytest.mark.parametrize(
    "command",
    [
        "run first.nc --times 800 --out first.nc",
        "run --rule gap --p 0.9 --length 60 --start first.nc --times 800 --out first.nc",
        "run second.nc --out first.nc",
    ],
)
def test_a_result_replaces_the_result_that_it_came_from(cli, folder, command):
    done = cli(command)
    assert (done.status, done.err) == (0, "")
    # second.nc is the same problem at t = 800, solved at rtol = 1e-6.
    expected = hydro.open_result("second.nc")["rho"]
    np.testing.assert_allclose(hydro.open_result("first.nc")["rho"], expected, atol=2e-5)


def test_a_run_that_fails_leaves_the_result_that_it_came_from(cli, folder):
    before = folder()
    done = cli("run first.nc --times 0.5,1000 --method RK4 --step 50 --out first.nc")
    assert done.status == 1 and "is in first.partial.nc" in done.err
    assert before.items() < folder().items()


@pytest.mark.parametrize(
    "command",
    [
        "run --rule gap --p 0.9 --length 2 --steady --out tiny.csv",
        "run --rule gap --p 0.9 --length 4 --steady --out tiny.csv --plot tiny.png",
        "run --rule exclusion --lattice square --length 2 --times 1 --out tiny.csv --plot tiny.gif",
        "run --rule exclusion --length 2 --times 1 --plot tiny.svg --out tiny.nc",
    ],
)
def test_a_command_replaces_its_own_outputs_however_small(cli, command):
    assert [cli(command).status for _ in range(2)] == [0, 0]


@pytest.mark.parametrize(
    "command",
    [
        f"run {RUN} --out own.csv",
        "scaling first.nc --out own.csv",
        "scaling --rule exclusion --limits own.csv",
        "fit first.nc --start source --closure mean-field --out own.csv",
        "measure cells.csv --step 1 --out own.csv",
    ],
)
def test_no_table_of_ours_is_taken_for_rates_whatever_its_numbers(cli, folder, command):
    cells = np.random.default_rng(1).uniform(0, 30, (200, 2))
    pd.DataFrame(cells, columns=["x", "y"]).to_csv("cells.csv", index=False)
    assert cli(command).status == 0
    header = Path("own.csv").read_text("utf-8").partition("\n")[0]
    Path("own.csv").write_text(header + "\n0.5,0.5,0.5,0.5" * 3, "utf-8")
    assert read_rates("own.csv", TRIANGULAR.table_shape) == [[0.5] * 4] * 3
    protect(["own.csv"])


def test_the_paper_leaves_a_mask_in_its_folder_alone(cli, folder):
    shutil.copy("slit.png", "sub/radial.png")
    done = cli("paper --out sub")
    assert done.status == 2 and "holds a mask" in done.err


def test_a_run_from_a_mask_reports_its_sites_and_stores_no_path(cli, folder, tmp_path):
    done = cli("run", tmp_path / "p.toml", "--engine ode --out r.nc --json")
    assert "752 free, 80 source, 80 sink and 128 wall" in done.err
    assert json.loads(done.out)["sites"] == {"free": 752, "source": 80, "sink": 80, "wall": 128}
    assert bytes(tmp_path) not in Path("r.nc").read_bytes()


def test_a_file_that_is_only_in_the_way_earns_no_warning_about_its_reading(cli):
    Path("typed.csv").write_text("1 1 1 1;\n1 1 1 1;\n1 1 1 0.5;\n")
    with pytest.warns(hydro.HydroWarning, match="no table with one separator"):
        hydro.table("typed.csv")
    done = cli("run", RUN, "--out typed.csv")
    assert done.status == 2 and done.err.startswith("Error: Cannot write typed.csv")
