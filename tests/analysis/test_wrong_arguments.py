"""An argument of the wrong type is refused by name, and figures read results by coordinate."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import analysis
import hydro
from analysis.sweeps.design import Design, read_design
from analysis.sweeps.plan import Plan
from hydro.storage.problem_file import read_settings

PROBLEM = hydro.Problem(hydro.gap(0.9), hydro.Cylinder(8), [2, 4, 8], engine="ode")
ARRAY = np.arange(3.0)
DATASET = xr.Dataset({"a": ("x", ARRAY)})
CELLS = pd.DataFrame(np.random.default_rng(0).uniform(0, 100, (50, 2)), columns=["x", "y"])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: hydro.open_result(None), "is no path"),
        (lambda: hydro.save("result", "a.nc"), "is no result"),
        (lambda: hydro.save(analysis.solve(PROBLEM), None), "is no path"),
        (lambda: analysis.open_sweep(None), "is no path"),
        (lambda: analysis.sweep(PROBLEM, None, {"p": [0.5]}), "is no path"),
        (lambda: analysis.read_profiles(None), "is no path"),
        (lambda: analysis.read_profiles("a.csv", times=3), "times = 3"),
        (lambda: analysis.read_profiles("a.csv", length_unit=3), "length_unit = 3"),
        (lambda: analysis.read_positions(None), "is no path"),
        (lambda: analysis.read_profiles("a.csv", sheet=ARRAY), "sheet = array"),
        (lambda: analysis.read_profiles("a.csv", decimal=ARRAY), "decimal = array"),
        (lambda: analysis.read_profiles("a.csv", wide=ARRAY), "wide = array"),
        (lambda: analysis.read_profiles("a.csv", need_correlation=ARRAY), "need_correlation ="),
        (lambda: analysis.read_positions("a.csv", sheet=ARRAY), "sheet = array"),
        (lambda: analysis.read_positions("a.csv", decimal=ARRAY), "decimal = array"),
        (lambda: analysis.measure(CELLS, step=9, origin=ARRAY), "origin = array"),
        (lambda: analysis.measure(CELLS, step=9, align=ARRAY), "align = array"),
        (lambda: analysis.measure(CELLS, step=9, centre=DATASET), "centre = <Dataset>"),
        (lambda: analysis.measure(CELLS, step=9, field=DATASET), "field = <Dataset>"),
        (lambda: hydro.Mask(DATASET), "A mask must be"),
        (lambda: analysis.compare(PROBLEM, progress=True), "progress = True"),
        (lambda: analysis.comparison_figure(PROBLEM), "is no Comparison"),
        (lambda: analysis.collapse(pd.DataFrame()), "is no Scaling"),
        (lambda: analysis.scaling_figure("gap"), "is no Scaling"),
        (lambda: analysis.rank("gap"), "list of fits"),
        (lambda: analysis.fit("a.csv", fixed=0.9), "names no parameter"),
        (lambda: analysis.plot_result("a.nc"), "not a hydrolimit result"),
        (lambda: analysis.plot_result(pd.DataFrame()), "no column"),
        (lambda: analysis.plot_result(analysis.solve(PROBLEM), time="late"), "time = 'late'"),
    ],
)
def test_an_argument_of_the_wrong_type_is_refused_by_name(call, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(hydro.InputError, match=words):
        call()


@pytest.mark.parametrize("kind", ["profiles", "maps", "configuration", "pairs"])
def test_a_shuffled_result_is_drawn_as_the_result_itself(kind):
    settings = {"replicas": 5, "seed": 1, "configurations": 1, "pair_distance": 2, "engine": "ca"}
    result = analysis.solve(hydro.Problem(PROBLEM.rule, hydro.Radial(2, 6), [2, 4, 8], **settings))
    moved = {dim: np.roll(np.arange(size), 1) for dim, size in result.sizes.items()}
    shuffled = result.isel(moved).transpose(*list(result.dims)[::-1])

    def drawn(data):
        axes = analysis.plot_result(data, kind=kind).axes
        lines = [line.get_xydata() for one in axes for line in one.lines]
        images = [image.get_array() for one in axes for image in one.images]
        faces = [tiles.get_facecolor() for one in axes for tiles in one.collections]
        return np.concatenate([np.ravel(part) for part in lines + images + faces])

    np.testing.assert_array_equal(drawn(shuffled), drawn(result))


def test_a_sweeps_quoted_values_are_numbers_unless_they_name_a_file(tmp_path):
    hydro.save(analysis.solve(PROBLEM), tmp_path / "a.nc")
    (tmp_path / "a.nc").rename(tmp_path / "0.5")
    (tmp_path / "a.toml").write_text(
        'rule = { name = "gap" }\ngeometry = { length = 8 }\nrun = { times = 9 }\n'
        'sweep = { p = ["0.9"], start = ["0.25", "0.5"] }'
    )
    settings = read_settings(tmp_path / "a.toml")
    plan = Plan(settings, read_design(settings, tmp_path))
    number, file = (plan.problem(point.name).start for point in plan.points)
    assert (number.density, file.t) == (0.25, 8)
    assert plan.points[0].labels[0] == 0.9


def test_quoted_values_keep_the_names_that_release_4fa7919_gave_their_points():
    settings = {"rule": {"name": "gap"}, "geometry": {"length": 12}, "run": {"times": [10, 40]}}
    plan = Plan(settings, Design().varied({"rule.p": ["0.6", "0.9"]}))
    assert [point.name for point in plan.points] == ["0632cf8ac1019fe384a6", "2874e79b6121a6a14914"]
