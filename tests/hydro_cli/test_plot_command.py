import numpy as np
import pytest
from PIL import Image

import analysis
import hydro

CYLINDER = "run --rule gap --p 0.9 --length 40 --times 100,200,400"


@pytest.mark.parametrize("source", ["r.nc", "r.csv"])
def test_a_result_or_its_table_is_drawn_beside_it(cli, source):
    cli(CYLINDER, "--out", source)
    assert cli("plot", source).status == 0
    with Image.open("r.png") as picture:
        colourful = np.ptp(np.asarray(picture.convert("RGB")), axis=-1) > 50
    assert colourful.sum() > 2000  # axes and text are grey, and the legend's keys are far fewer


def test_the_columns_of_a_table_are_named_by_flags(cli, tmp_path):
    (tmp_path / "own.csv").write_text("hour;place;filling\n1;0;0,9\n1;1;0,5\n1;2;0,1\n")
    assert cli("plot own.csv").status == 2
    assert cli("plot own.csv --t hour --x place --density filling").status == 0
    assert (tmp_path / "own.png").exists()


def test_a_gif_has_a_frame_for_each_time(cli):
    cli("run --rule exclusion --r-src 3 --r-snk 12 --times 20,40 --out r.nc")
    assert cli("plot r.nc --out r.gif").status == 0
    with Image.open("r.gif") as animation:
        assert animation.n_frames == 2


@pytest.mark.parametrize(
    ("flags", "words"),
    [("--time 7", "100, 200, 400"), ("--kind maps", "one dimension"), ("--out r.doc", ".png")],
)
def test_what_cannot_be_drawn_is_refused(cli, flags, words):
    cli(CYLINDER, "--out r.nc")
    done = cli("plot r.nc", flags)
    assert done.status == 2
    assert words in done.err


def test_the_curves_are_the_result_s_profiles():
    result = hydro.solve(hydro.Problem(hydro.gap(0.9), hydro.Cylinder(40), [100, 400]))
    curves = analysis.plot_result(result).axes[0].lines
    np.testing.assert_array_equal([curve.get_ydata() for curve in curves], result["rho"][:, 1:-1])
