"""Figures stay legible with many times, with close ones, and with hardly any sites."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image

import analysis
import hydro
from analysis.figures.labels import value_labels
from analysis.figures.style import save_figure, time_label
from analysis.measurement.figure import measurement_figure
from analysis.outputs import is_figure

CLOSE = [1234567.25, 1234567.5]


@pytest.mark.parametrize(
    ("t", "label"),
    [
        (189.6157, "189.6"),
        (12800, "12800"),
        (1000.1, "1000.1"),
        (0.1 + 0.2, "0.3"),
        (1234567, "1234567"),
        (1e6, "1e+06"),
    ],
)
def test_a_time_is_rounded_unless_it_was_typed(t, label):
    assert time_label(t) == f"t = {label}"


def test_a_noisy_correlation_is_drawn_at_three_times_which_are_named():
    t, x = (along.ravel() for along in np.mgrid[1:8, 1:6])
    table = pd.DataFrame({"t": t, "x": x, "rho": t / (t + x), "C0": 1e-3 / x, "C0_err": 1e-3})
    density, correlation = analysis.plot_result(table).axes
    assert (len(density.lines), len(correlation.collections)) == (7, 3)
    assert correlation.get_title("right") == "t = 1, t = 4, t = 7"


@given(st.floats(1e-9, 1e18), st.lists(st.integers(1, 17), min_size=1, max_size=4))
def test_times_that_differ_in_any_digit_have_different_labels(t, digits):
    times = {t, *(t * (1 + 10.0**-digit) for digit in digits)}
    assert len({time_label(one, times) for one in times}) == len(times)


def test_long_texts_are_shortened_to_where_they_differ():
    texts = [f"experiments/{day}/masks/the_slit_in_the_wall.png" for day in ("monday", "friday")]
    monday, friday = map(value_labels(texts).get, texts)
    assert "monday" in monday and "friday" in friday and len(monday) <= 24


def texts(figure):
    return " | ".join(text.get_text() for text in figure.findobj(Text))


def solved(layout, times=(5,), **settings):
    rule = hydro.adhesion(0.1, lattice="square")
    return analysis.solve(hydro.Problem(rule, hydro.Mask(layout), times, start=0.3, **settings))


@pytest.fixture(scope="module")
def close_times():
    kept = {"pair_distance": 1, "configurations": 1}
    result = solved(["S...K"], [1, 2], engine="ca", replicas=8, seed=1, **kept)
    return result.assign_coords(t=CLOSE)


@pytest.mark.parametrize("kind", ["profiles", "maps", "configuration", "pairs"])
def test_close_times_are_told_apart_also_when_drawn_alone_as_in_an_animation(close_times, kind):
    for t, label in zip(CLOSE, ["t = 1234567", "t = 1234568"], strict=True):
        assert label in texts(analysis.plot_result(close_times, kind=kind, time=t))


def test_close_times_of_a_measurement_are_told_apart():
    table = pd.DataFrame({"t": CLOSE, "x": 1.0, "rho": 0.5, "C0": 0.01})
    labels = [text.get_text() for text in measurement_figure(table).legends[0].texts]
    assert len(set(labels)) == 2


def data_shows(figure):
    """For each panel, whether its pixels change when its curves are hidden."""

    def pixels():
        figure.savefig(image := io.BytesIO(), dpi=40)
        return np.asarray(Image.open(image))

    shows = []
    for axes in figure.axes:
        before = pixels()
        figure.set_layout_engine("none")
        for line in axes.lines:
            line.set_visible(line.get_zorder() == 0)  # the guides stay
        shows.append((pixels() != before).any())
    return shows


@pytest.mark.parametrize("layout", [["S....K"], list("S....K")], ids=["row", "column"])
def test_the_pairs_of_a_mask_one_site_wide_are_drawn(layout):
    result = solved(layout, engine="ode", closure="cluster", pair_distance=2)
    assert data_shows(analysis.plot_result(result)) == [True, True]


def test_a_single_free_site_is_drawn_and_said_to_have_no_pair():
    result = solved(["S.K"], engine="ode", closure="cluster", pair_distance=2)
    assert data_shows(analysis.plot_result(result, kind="profiles")) == [True, True]
    assert "no pair of free sites" in texts(analysis.plot_result(result))


def test_values_between_gaps_in_a_table_are_drawn():
    table = pd.DataFrame({"t": 1, "x": [1, 2, 3], "rho": [0.9, 0.5, 0.1], "C0": [1, np.nan, 2]})
    assert data_shows(analysis.plot_result(table)) == [True, True]


@pytest.mark.parametrize("suffix", [".nc", ".csv", ".png", ".pdf", ".svg", ".gif"])
def test_a_write_past_the_limit_on_size_names_the_file_and_keeps_it(
    close_times, tmp_path, monkeypatch, suffix
):
    resource = pytest.importorskip("resource")
    path = tmp_path / f"kept{suffix}"
    write = hydro.save if suffix in (".nc", ".csv") else analysis.plot_result
    path.write_bytes(b"old")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # the limit would cut that short too
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(OSError, match=f"kept{suffix}: File too large. .*ulimit"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
        try:
            write(close_times, path)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def test_our_figure_is_known_by_its_mark_and_a_released_one_by_its_resolution(tmp_path):
    save_figure(Figure((1, 1), dpi=50), tmp_path / "ours.png")
    Figure((1, 1), dpi=130).savefig(tmp_path / "released.png")
    Figure((1, 1), dpi=50).savefig(tmp_path / "foreign.png")
    Image.new("RGB", (9, 9)).save(tmp_path / "drawn.png", dpi=(130, 130))
    known = {path.stem for path in tmp_path.iterdir() if is_figure(path)}
    assert known == {"ours", "released"}
