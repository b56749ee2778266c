"""No command writes over an input, another output, or a file that a result came from."""

import json
import os
import shutil
from pathlib import Path

import pytest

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
    os.link("first.nc", "hard.nc")
    return lambda: {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("run --rates ra.csv --length 20 --times 5 --out ra.csv", "is the input"),
        ("run p.toml --out sub/../ra.csv", "is the input ra.csv"),
        ("run p.toml --plot slit.png", "is the input"),
        ("run p.toml --out problem.csv", "is the input p.toml"),
        ("run first.nc --out first.nc", "is the input"),
        ("run first.nc --start first.nc --times 1e5 --out hard.nc", "is the input first.nc"),
        (f"run {RUN} --out new.csv --plot twin.png", "Two outputs"),
        ("run slit.nc --plot slit.png", "holds a mask"),
        ("run second.nc --out first.nc", "holds the start of second.nc"),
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


def test_the_paper_leaves_a_mask_in_its_folder_alone(cli, folder):
    shutil.copy("slit.png", "sub/radial.png")
    done = cli("paper --out sub")
    assert done.status == 2 and "holds a mask" in done.err


def test_a_run_from_a_mask_reports_its_sites_and_stores_no_path(cli, folder, tmp_path):
    done = cli("run", tmp_path / "p.toml", "--engine ode --out r.nc --json")
    assert "752 free, 80 source, 80 sink and 128 wall" in done.err
    assert json.loads(done.out)["sites"] == {"free": 752, "source": 80, "sink": 80, "wall": 128}
    assert bytes(tmp_path) not in Path("r.nc").read_bytes()
