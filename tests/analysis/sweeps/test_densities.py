"""Sweeps of a user's rule on a real cluster: the summary, the dataset and the figures."""

import io
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import colormaps

import analysis
import hydro
from analysis.sweeps import jobs
from analysis.sweeps.densities import mean_densities
from analysis.sweeps.density_figure import densities_figure, profiles_figure
from analysis.sweeps.design import Design
from analysis.sweeps.driver import _settings_of
from analysis.sweeps.plan import Plan
from analysis.sweeps.summary import NUMBERS

#: Each red cell turns blue at the rate K, and none moves. So red falls as exp(−K t).
TURNING = hydro.Problem(
    hydro.events(
        {"red -> _blue": "K"}, parameters={"K": 1}, species=["red", "_blue"], lattice="chain"
    ),
    hydro.Cylinder(21, left="wall", right="wall"),
    [1],
    start={"red": 0.8},
    engine="ca",
    replicas=2000,
    seed=1,
)
#: Four standard errors of the mean of 2,000 × 20 independent sites are at most this.
NOISE = 4 * 0.5 / np.sqrt(2000 * 20)


def stored(point):
    return hydro.open_result(Path(point.attrs["folder"], point["file"].item()))


def made_up(values, **axes):
    """A sweep in which every point has succeeded, with these values in every column of numbers."""
    columns = ["mean_rho", "mean_rho_a", "mean_rho__b", *NUMBERS]
    variables = {name: (tuple(axes), np.array(values, dtype=float)) for name in columns}
    variables["status"] = (tuple(axes), np.full(np.shape(values), "ok", object))
    return xr.Dataset(variables, axes, {"keys": json.dumps(list(axes))})


def test_a_mean_density_has_the_standard_error_of_its_independent_sites():
    problem = replace(TURNING, scheme="clock", replicas=400)
    found = mean_densities(analysis.solve(problem))
    for column, rho in [("mean_rho", 0.8), ("mean_rho_red", 0.8 / np.e)]:
        # An error from 20 groups is itself uncertain by 16%.
        expected = np.sqrt(rho * (1 - rho) / (400 * 20))
        assert found[f"{column}_err"] == pytest.approx(expected, rel=0.5)


@pytest.mark.slow
def test_the_summary_dataset_and_figures_carry_the_species(sweep, tmp_path):
    data = sweep(TURNING, {"K": [0.5, 2, -1]})
    assert data["status"].values.tolist() == ["ok", "ok", "failed"]
    summary = pd.read_csv(tmp_path / "out" / "summary.csv")
    red = 0.8 * np.exp(-summary["K"][:2])
    np.testing.assert_allclose(summary["mean_rho_red"][:2], red, atol=NOISE)
    np.testing.assert_allclose(summary["mean_rho__blue"][:2], 0.8 - red, atol=NOISE)
    np.testing.assert_allclose(summary["mean_rho"], [0.8, 0.8, np.nan], atol=NOISE)
    assert summary["mean_rho_red_err"][:2].between(1e-4, NOISE).all()
    assert summary["front_exponent"].isna().all() and summary["reason"][:2].notna().all()

    point = data.sel({"rule.parameters.K": 2})
    result = stored(point)
    for name in ("rho_species", "C_species", "rho_species_err", "C_species_err"):
        assert point[name].dims == result[name].dims
        np.testing.assert_array_equal(point[name], result[name])
    assert data["rho_species"].sel(K=-1, species="red").isnull().all()

    figure = profiles_figure(data, ["red", "_blue"])
    assert [axes.get_title() for axes in figure.axes] == ["all cells", "red", "_blue"]
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["K = 0.5", "K = 2"]
    drawn = figure.axes[1].lines[1].get_ydata()
    np.testing.assert_array_equal(drawn, result["rho_species"][0, 0, 1:-1])


@pytest.mark.slow
def test_species_are_matched_by_name_between_points(sweep):
    data = sweep(TURNING, {"species": [["red", "_blue"], ["rock", "_blue", "red"]]})
    means = data["rho_species"].isel(t=0, x=slice(1, -1)).mean("x")
    np.testing.assert_allclose(means.sel(species="red"), 0.8 / np.e, atol=NOISE)
    np.testing.assert_array_equal(means.sel(species="rock"), [np.nan, 0])


@pytest.mark.slow
def test_a_split_sliced_ensemble_gives_the_numbers_of_one_machine(sweep, monkeypatch):
    monkeypatch.setattr(jobs, "PART_WORK", 1)
    monkeypatch.setattr(jobs, "_WORK_PER_OUTPUT", 60)  # four parts, which six blocks fill unevenly
    data = sweep(TURNING, {"K": [1]})
    assert data["parts"].item() == 4
    xr.testing.assert_equal(stored(data), analysis.solve(TURNING))
    assert data["mean_rho_red"].item() == pytest.approx(0.8 / np.e, abs=NOISE)


def test_a_sliced_ensemble_is_split_by_its_words_and_not_its_replicas():
    def parts(replicas, t):
        geometry = replace(TURNING.geometry, length=1000)
        return jobs.part_count(replace(TURNING, geometry=geometry, times=t, replicas=replicas), 64)

    assert parts(16_384, 1000) == 1  # where as many replicas of `clock` make 64 parts
    assert 2 <= parts(1000, 1e6) <= parts(16_384, 1e6) <= 8 < parts(1_000_000, 1e6)


@pytest.mark.slow
def test_a_folder_that_gains_a_source_keeps_its_points_and_gives_their_densities(
    sweep, stamps, tmp_path
):
    problem = hydro.Problem(hydro.exclusion(), hydro.Cylinder(10), steady=True, engine="ode")
    before = sweep(problem, {"length": [10]})
    assert before.attrs["format_version"] == 1 and "mean_rho" not in before
    old = stamps(tmp_path / "out")
    data = sweep(problem, {"length": [10], "source": [1, 0.4]})
    assert data.attrs["format_version"] == 2 and old.items() < stamps(tmp_path / "out").items()
    # The steady profile of exclusion is a straight line, and the solver's tolerance is 1e-6.
    np.testing.assert_allclose(data["mean_rho"].squeeze(), [0.5, 0.2], atol=1e-5)


@pytest.mark.filterwarnings("ignore:.*too steep for spacing:hydro.HydroWarning")
@pytest.mark.parametrize(
    "geometry",
    [hydro.Cylinder(200), hydro.Radial(12, 60, profiles_only=True)],
    ids=["cylinder", "radius"],
)
def test_a_coarse_grid_gives_the_mean_density_of_the_lattice(geometry):
    problem = hydro.Problem(hydro.exclusion(), geometry, [1600], spacing=3)
    on_lattice = analysis.solve(replace(problem, engine="ode"))
    expected = float(on_lattice["rho"].where(on_lattice["kind"] == 0).mean())
    # The plain mean of the coarse nodes would be off by 3% and by 44%.
    assert mean_densities(hydro.solve(problem)) == {"mean_rho": pytest.approx(expected, rel=0.005)}


def test_a_problem_from_python_leaves_its_default_scheme_and_ends_to_each_point():
    problem = hydro.Problem(hydro.exclusion(), hydro.Cylinder(6), [1], engine="ca")
    design = Design().varied(None, [{"source": 0.5}, {"left": "periodic"}])
    with pytest.warns(hydro.HydroWarning, match="default schemes, order and sliced"):
        plan = Plan(_settings_of(problem), design)
    half_full, periodic = (plan.problem(point.name) for point in plan.points)
    assert (half_full.scheme, periodic.geometry.right) == ("sliced", "periodic")
    stated = Plan(_settings_of(replace(problem, scheme="clock")), design)  # and without a warning
    assert stated.fixed["run.scheme"] == '"clock"'


def test_each_cell_of_a_density_map_has_the_colour_of_its_point():
    data = made_up([[0.1, 0.2], [0.4, np.nan]], **{"J": [1, 2], "geometry.source.a": [0.5, 0.7]})
    axes = densities_figure(data, ["a", "_b"]).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("J", "source density of a")
    (cells,) = axes.collections
    colours = {
        tuple(path.get_extents().get_points().mean(axis=0).round(6)): tuple(colour)
        for path, colour in zip(cells.get_paths(), cells.get_facecolors(), strict=True)
    }
    assert colours[1, 0.7] == colormaps["viridis"](0.5)
    assert colours[2, 0.5] == colormaps["viridis"](1.0)
    assert len(set(colours[2, 0.7][:3])) == 1  # grey


def test_users_names_and_formulas_stay_text_in_legends():
    data = made_up([[1, 2], [3, 4], [5, 6]], **{"run.start": ["x", r"$\bad$", "-x"], "_k": [1, 2]})
    exponents = analysis.exponents_figure(data)
    assert [text.get_text() for text in exponents.legends[0].get_texts()] == ["_k = 1", "_k = 2"]
    assert analysis.exponents_figure(data, "rule.parameters._k").axes[2].get_xlabel() == "_k"
    densities = densities_figure(data.sel(_k=1), ["a", "_b"])
    assert [text.get_text() for text in densities.legends[0].get_texts()][1:] == ["a", "_b"]
    densities.savefig(io.BytesIO(), dpi=10)  # which would fail on the mathematics \bad
