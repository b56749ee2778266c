"""The stored folder, and the dataset that it loads as."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import analysis
import hydro
from hydro.io.netcdf import netcdf_bytes


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "change, vary, message",
    [
        ({"geometry": hydro.Cylinder(30)}, {"p": [0.5]}, "geometry.length is 20 there and 30 here"),
        ({"times": [10, 50]}, {"p": [0.5]}, r"run.times is \[10, 40\] there"),
        ({"start": np.linspace(1, 0, 21)}, {"p": [0.5]}, "run.start is 0 there"),
        ({"rule": hydro.adhesion(0.1)}, {"q": [0.2]}, 'rule.name is "gap" there'),
        ({"rule": hydro.gap(0.9, death=0.1)}, {"p": [0.5]}, "rule.death is 0 there and 0.1 here"),
        ({}, {"length": [20]}, "rule.p is swept there and not here"),
        ({}, {"p": [0.5], "length": [30, 40]}, "geometry.length is 20 there and 30 or 40 here"),
    ],
)
def test_a_folder_with_a_different_problem_is_refused(
    sweep, small, tmp_path, change, vary, message
):
    sweep(small, {"p": [0.5]})
    before = contents(tmp_path / "out")
    with pytest.raises(hydro.InputError, match=f"different problem.*{message}"):
        sweep(replace(small, **change), vary)
    assert contents(tmp_path / "out") == before


def test_a_strangers_summary_is_not_overwritten(small, tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(hydro.InputError, match="would overwrite"):
        analysis.sweep(small, tmp_path, {"p": [0.5]})
    assert (tmp_path / "summary.csv").read_text() == "mine"


def test_text_in_the_summary_is_no_formula(sweep, small, tmp_path):
    sweep(small, {"engine": ["ode", "=1+1"], "proliferation": [0, -1]})
    with open(tmp_path / "out/summary.csv", encoding="utf-8") as stream:
        rows = [row[:2] for row in csv.reader(stream)]
    assert rows[1:] == [["ode", "0"], ["ode", "-1"], ["'=1+1", "0"], ["'=1+1", "-1"]]


@pytest.mark.filterwarnings("ignore:.*too steep for spacing = 2:hydro.HydroWarning")
def test_points_with_their_own_grids_and_times_are_padded_not_interpolated(sweep, small):
    points = [{"length": 20, "spacing": 1}, {"length": 40, "spacing": 2}]
    data = sweep(small, {"times": [[10, 40], [40, 90]]}, points=points)
    assert data["rho"].dims == ("point", "run.times", "t", "x")
    assert list(data["t"].values) == [10, 40, 90] and data.sizes["x"] == 31
    point = data.sel({"geometry.length": 40, "run.spacing": 2, "run.times": "[40, 90]"})
    alone = hydro.solve(replace(small, geometry=hydro.Cylinder(40), spacing=2, times=[40, 90]))
    rho = point["rho"].dropna("x", how="all").dropna("t", how="all")
    np.testing.assert_array_equal(rho, alone["rho"])
    np.testing.assert_allclose(rho["x"], alone["x"], atol=1e-12)


def test_a_result_in_one_dimension_holds_in_every_row_beside_one_in_two(sweep, small):
    problem = replace(small, geometry=hydro.Cylinder(12, circumference=6), engine="ode")
    rho = sweep(problem, {"full_2d": [False, True]})["rho"]
    assert rho.dims == ("geometry.full_2d", "t", "x", "row")
    np.testing.assert_allclose(rho[0], rho[1], atol=1e-5)  # ten times the solver's rtol


def test_the_short_key_selects_too(sweep, small):
    data = sweep(small, {"length": [20, 24]}, points=[{"p": 0.5, "death": 0}, {"p": 0.9}])
    assert data.sel(p=0.9, length=24)["file"].item() == data["file"].values[1, 1]
    assert data["death"].values.tolist() == [0, 0]


def test_lattices_and_death_are_swept_and_their_defaults_keep_a_point(sweep, small):
    geometry = hydro.Cylinder(4, circumference=6, full_2d=True)
    problem = replace(small, rule=hydro.adhesion(0.1), geometry=geometry, engine="ode")
    before = sweep(problem, {"q": [0.1]})["file"].item()
    data = sweep(
        problem, {"q": [0.1], "lattice": ["triangular", "square", "cubic"], "death": [0, 0.01]}
    )
    assert data["file"].values[0, 0, 0] == before
    for lattice in data["lattice"].values:
        alone = analysis.solve(
            replace(problem, rule=hydro.adhesion(0.1, lattice=lattice, death=0.01))
        )
        C = data["C"].sel(q=0.1, lattice=lattice, death=0.01).load()
        for dim in C.dims:
            C = C.dropna(dim, how="all")
        np.testing.assert_array_equal(C.squeeze(), alone["C"])


def test_clusters_are_swept_as_lists(sweep, small):
    problem = replace(small, engine="ode", closure="cluster")
    rho = sweep(problem, {"clusters": [[1], [2]]})["rho"].load()
    pair = analysis.solve(replace(problem, closure="pair"))["rho"]
    np.testing.assert_allclose(rho.sel(clusters="[1]"), pair, atol=1e-5)  # ten times rtol
    assert abs(rho.sel(clusters="[2]") - pair).max() > 1e-4


def test_a_field_is_read_only_when_it_is_asked_for(sweep, small, tmp_path):
    data = sweep(small, {"p": [0.5, 0.9]})
    (tmp_path / "out" / data["file"].values[0]).unlink()
    np.testing.assert_array_equal(data["rho"][1], hydro.solve(small)["rho"])
    with pytest.raises(hydro.InputError, match="is missing. Run the sweep again"):
        data["rho"][0].load()


@pytest.fixture
def version_1(tmp_path):
    """A folder as the first release wrote it. Never change this: add one for the next format."""
    rho = xr.DataArray([[1, 0.5, 0]], {"t": [4.0], "x": [0.0, 1.0, 2.0]})
    result = bytes(netcdf_bytes(xr.Dataset({"rho": rho})))
    (tmp_path / "points").mkdir()
    (tmp_path / "points/0a.nc").write_bytes(result)
    (tmp_path / "points/0a.json").write_text(
        '{"status": "ok", "message": "", "scaling": {"class": "contact", "xi_peak": 1.1},'
        '"layout": "1f", "min_diffusivity": 0.0, "seconds": 0.1, "parts": 1, "workers": 1,'
        f'"hydrolimit": "0.1.0", "bytes": {len(result)}}}'
    )
    (tmp_path / "sweep.json").write_text(
        '{"format_version": 1, "keys": ["rule.p"], "axes": {"rule.p": [1, 2, 0.5]}, "fixed": {},'
        '"seed": 5, "points": [{"values": [1], "name": "0a", "refusal": null},'
        '{"values": [2], "name": null, "refusal": "too large"},'
        '{"values": [0.5], "name": "0b", "refusal": null}]}'
    )
    return tmp_path


def test_a_folder_of_format_1_opens(version_1):
    data = analysis.open_sweep(version_1)
    assert list(data["status"].values) == ["ok", "failed", "pending"]
    point = data.sel({"rule.p": 1})
    assert (point["class"].item(), point["xi_peak"].item()) == ("contact", 1.1)
    assert point["rho"].values.tolist() == [[1, 0.5, 0]]


@pytest.mark.parametrize(
    "change, message",
    [
        ({"format_version": 3}, "Upgrade hydrolimit"),
        ({"points": [{"values": [1], "name": "../other", "refusal": None}]}, "damaged"),
        ({"points": [{"values": [1], "name": "0a", "refusal": None}]}, "damaged"),
        ({"keys": None}, "damaged"),
    ],
)
def test_a_newer_or_damaged_folder_is_refused(version_1, change, message):
    manifest = version_1 / "sweep.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | change))
    with pytest.raises(hydro.InputError, match=message):
        analysis.open_sweep(version_1)
