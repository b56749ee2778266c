import io
import json

import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_rgba

import analysis
import hydro
from analysis.sweeps.summary import NUMBERS


def made_up(**axes):
    """A sweep in which every point is of the exclusion class, with numbers 0, 1, 2, ..."""
    axes = {key.replace("_", ".", 1): values for key, values in axes.items()}
    shape = tuple(map(len, axes.values()))
    numbers = np.arange(float(np.prod(shape))).reshape(shape)
    columns = {name: numbers.copy() for name in (*NUMBERS, "min_diffusivity")}
    columns |= {
        "status": np.full(shape, "ok", object),
        "class": np.full(shape, "exclusion", object),
    }
    variables = {name: (tuple(axes), values) for name, values in columns.items()}
    return xr.Dataset(variables, axes, {"keys": json.dumps(list(axes))})


def test_exponents_are_drawn_in_order_with_a_curve_for_each_other_value():
    figure = analysis.exponents_figure(made_up(run_engine=["pde", "ode"], rule_p=[1, 0.5, 0.7]))
    curves = {curve.get_label(): curve.lines[0] for curve in figure.axes[0].containers}
    assert curves["run.engine = ode"].get_xydata().tolist() == [[0.5, 4], [0.7, 5], [1, 3]]
    assert figure.axes[0].get_xscale() == "linear" and figure.axes[2].get_xlabel() == "p"


def test_the_axis_spans_the_points_whose_exponents_were_not_measured():
    data = made_up(rule_p=[0.5, 0.7, 1])
    for name in NUMBERS:
        data[name][:] = np.nan
    low, high = analysis.exponents_figure(data).axes[0].get_xlim()
    assert 0.4 < low < 0.5 and 1 < high < 1.1


def test_a_geometric_range_gets_a_logarithmic_axis():
    figure = analysis.exponents_figure(made_up(geometry_length=[10, 100, 1000]))
    assert figure.axes[0].get_xscale() == "log"


def test_the_class_map_colours_and_hatches_the_right_cell():
    data = made_up(rule_beta=[0.2, 0, 0.1], rule_gamma=[-0.3, 0.1])
    where = {"rule.beta": 0, "rule.gamma": -0.3}
    data["min_diffusivity"].loc[where] = -1
    data["status"].loc[where] = "failed"
    figure = analysis.class_map_figure(data)
    cells, hatched = figure.axes[0].collections
    (cell,) = hatched.get_paths()
    np.testing.assert_allclose(cell.get_extents().get_points(), [[-0.05, -0.5], [0.05, -0.1]])
    legend = {patch.get_label(): patch for patch in figure.legends[0].legend_handles}
    assert list(legend) == ["exclusion", "failed", "negative diffusivity"]
    for path, colour in zip(cells.get_paths(), cells.get_facecolors(), strict=True):
        name = "failed" if path.contains_point((0, -0.3)) else "exclusion"
        assert to_rgba(colour) == legend[name].get_facecolor()


def test_the_class_map_is_marked_at_swept_values_that_have_room():
    data = made_up(rule_beta=np.arange(101) / 300, geometry_length=[30, 90, 270])
    axes = analysis.class_map_figure(data).axes[0]
    assert [tick.get_text() for tick in axes.get_yticklabels()] == ["30", "90", "270"]
    assert set(axes.get_xticks()) < set(data["rule.beta"].values) and len(axes.get_xticks()) < 10


def test_a_users_text_is_not_read_as_mathematics():
    data = made_up(geometry_file=[r"$\bad$.txt", "b"], rule_p=[0.5, 0.7, 1])
    for draw in (analysis.exponents_figure, analysis.class_map_figure):
        image = io.BytesIO()
        draw(data).savefig(image, dpi=20)
        assert image.getvalue().startswith(b"\x89PNG")


def test_too_many_or_too_few_settings_are_refused_until_selected():
    data = made_up(rule_p=range(9), run_seed=range(8))
    with pytest.raises(hydro.InputError, match="8 curves.*sweep.sel"):
        analysis.exponents_figure(data)
    line = data.sel({"run.seed": 3})
    assert len(analysis.exponents_figure(line).axes[0].containers) == 1
    with pytest.raises(hydro.InputError, match="needs two settings"):
        analysis.class_map_figure(line)


def test_values_that_differ_only_late_or_early_have_different_labels():
    files = [f"{folder}/masks/the_slit_in_the_wall.png" for folder in ("one", "two")]
    data = made_up(
        rule_p=[0.5000001, 0.5000002], run_rtol=[1e-6, 1.0000001e-6], geometry_file=files
    )
    curves = analysis.exponents_figure(data, "p").axes[0].containers
    assert len({curve.get_label() for curve in curves}) == 4
    panels = analysis.class_map_figure(data, "p", "mask").axes
    assert len({axes.get_title() for axes in panels}) == 2
    for ticks in (panels[0].get_xticklabels(), panels[0].get_yticklabels()):
        assert len({tick.get_text() for tick in ticks}) == 2
