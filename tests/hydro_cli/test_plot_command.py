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


PAIRS = "run --rule exclusion --length 20 --times 20,40 --pair-distance 3"


@pytest.fixture
def both(cli):
    cli(PAIRS, "--engine ode --closure cluster --out closure.nc")
    cli(PAIRS, "--engine ca --scheme clock --replicas 100 --seed 1 --out ca.nc")
    return hydro.open_result("closure.nc"), hydro.open_result("ca.nc")


def test_the_automatons_pair_correlation_is_laid_over_the_closures(cli, both):
    assert cli("plot closure.nc --over ca.nc --at 2,5").status == 0
    line, dots = analysis.plot_result(both[0], over=both[1], at=[2.6], time=40).axes[1].containers
    closure, ca = (result.sel(t=40).isel(bin=2) for result in both)  # the third column
    np.testing.assert_array_equal(line[0].get_ydata(), closure["pair_correlation"])
    np.testing.assert_array_equal(dots[0].get_ydata(), ca["pair_correlation"])
    bars = np.ptp(np.array(dots[2][0].get_segments())[..., 1], axis=1)
    np.testing.assert_allclose(bars, 2 * ca["pair_correlation_err"])
    assert analysis.plot_result(both[1]).axes[1].get_ylabel() == "pair correlation"


def test_pair_correlations_that_do_not_match_are_refused(cli, both):
    cli(CYLINDER, "--out plain.nc")
    cli(PAIRS, "--engine ode --closure cluster --out long.nc", instead="--length 30")
    cli(PAIRS, "--engine ode --closure cluster --out early.nc", instead="--times 20")
    for flags, words in [
        ("plain.nc --kind pairs", "--pair-distance"),
        ("ca.nc --over plain.nc", "laid over it holds no"),
        ("ca.nc --over long.nc", "geometry"),
        ("ca.nc --over early.nc", "t = 40"),
        ("ca.nc --at 99", "from 0.866 to 16.5"),
        ("ca.nc --at near", "near"),
        ("ca.nc --at 3 --kind profiles", "pair correlation"),
    ]:
        done = cli("plot", flags)
        assert done.status == 2 and words in done.err, flags
