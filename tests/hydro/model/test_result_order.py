"""A result is read by the names of its dimensions and by its coordinates."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import analysis
import ca_reference
import hydro
from hydro.errors import withheld_warnings

MASK = hydro.Mask(["S...#.", "S....K", "S.#..K", "S....K"])
SLAB = hydro.Cylinder(5, circumference=5)
AUTOMATON = {"engine": "ca", "replicas": 20, "seed": 1, "configurations": 2, "pair_distance": 2}


def slope(x, y, z=0):
    return (x + 2 * y + 3 * z) / 40


PROBLEMS = {
    "cylinder": hydro.Problem(hydro.gap(0.9), hydro.Cylinder(20), [5, 20, 50]),
    "mask": hydro.Problem(hydro.gap(0.9), MASK, [1, 2, 3], start=slope, engine="ode"),
    "disc": hydro.Problem(hydro.gap(0.9), hydro.Radial(2, 6), [2, 4, 8], **AUTOMATON),
    "slab": hydro.Problem(
        hydro.exclusion(lattice="cubic"), SLAB, [1, 2, 3], start=slope, **AUTOMATON
    ),
}


@cache
def solved(name):
    with withheld_warnings():
        return analysis.solve(PROBLEMS[name])


def reverse(result):
    backwards = {dim: slice(None, None, -1) for dim in result.dims}
    return result.isel(backwards).transpose(*list(result.dims)[::-1])


def shuffle(result):
    rng = np.random.default_rng(0)
    moved = {dim: np.roll(rng.permutation(size), 1) for dim, size in result.sizes.items()}
    return result.isel(moved).transpose(*rng.permutation(list(result.dims)).tolist())


def restart(name, start):
    return replace(PROBLEMS[name], start=start, times=100).start


every_result = pytest.mark.parametrize("name", PROBLEMS)
every_order = pytest.mark.parametrize("reorder", [reverse, shuffle])


@every_result
@every_order
def test_profiles_restarts_and_comparisons_do_not_depend_on_the_order(name, reorder):
    result = solved(name)
    other = reorder(result)
    pd.testing.assert_frame_equal(hydro.profiles(other), hydro.profiles(result))
    assert restart(name, other) == restart(name, result)
    assert restart(name, other).t == PROBLEMS[name].times[-1]
    for sites in (False, True):
        for both in ({"a": result, "b": other}, {"a": other, "b": result}):
            table = analysis.Comparison(both, sites=sites).table
            assert not table["difference"].any()
            assert table["t"].is_monotonic_increasing


@every_result
def test_a_reordered_result_is_saved_and_loaded_as_the_result_itself(name, tmp_path):
    for stem, result in {"a": solved(name), "b": shuffle(solved(name))}.items():
        hydro.save(result, tmp_path / f"{stem}.nc")
        hydro.save(result, tmp_path / f"{stem}.csv")
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()
    assert hydro.load(tmp_path / "a.nc") == hydro.load(tmp_path / "b.nc")
    assert restart(name, tmp_path / "b.nc") == restart(name, solved(name))


@pytest.mark.parametrize("name", ["disc", "slab"])
@every_order
def test_the_cells_of_a_reordered_result_are_where_they_were(name, reorder):
    result = solved(name)
    expected = ca_reference.positions(result)
    pd.testing.assert_frame_equal(ca_reference.positions(reorder(result)), expected)


@pytest.mark.parametrize("name", ["cylinder", "mask", "slab"])
@every_order
def test_a_labelled_density_is_a_start_in_any_order(name, reorder):
    rho = solved(name)["rho"].isel(t=-1)
    start = restart(name, reorder(rho))
    np.testing.assert_array_equal(start.fields[0].reshape(rho.shape), rho)


def test_a_labelled_density_of_the_users_is_read_by_its_y_and_else_like_the_mask():
    picture = np.arange(24).reshape(4, 6) / 24
    expected = restart("mask", picture)
    assert restart("mask", xr.DataArray(picture)) == expected
    assert restart("mask", xr.DataArray(picture, dims=("row", "x"))) == expected
    falling = xr.DataArray(picture, {"y": [3, 2, 1, 0]}, ("y", "x"))
    assert restart("mask", falling) == restart("mask", falling.T) == expected
    with pytest.warns(hydro.HydroWarning, match="read by its coordinate y"):
        assert restart("mask", falling.sortby("y")) == expected


def test_a_reordered_invasion_has_the_same_class_and_errors():
    times = np.geomspace(50, 800, 5)
    with withheld_warnings():
        result = hydro.solve(hydro.Problem(hydro.gap(0.9), hydro.Cylinder(150), times))
        expected = analysis.classify(result).features
        pd.testing.assert_frame_equal(analysis.classify(shuffle(result)).features, expected)
    small = solved("mask")
    assert analysis.check(shuffle(small)).differences == analysis.check(small.copy()).differences


@pytest.mark.parametrize(
    "change",
    [
        lambda result: result.expand_dims(p=[0.9]),
        lambda result: result.assign_coords(x=20 * result["x"], y=20 * result["y"]),
        lambda result: result.drop_vars(["x", "y", "direction", "kind"]),
        lambda result: xr.concat([result.sel(t=[3]), result.sel(t=[1, 2])], "t", data_vars="all"),
    ],
)
def test_a_result_that_is_relabelled_or_joined_from_its_times_is_the_same(change, tmp_path):
    result = solved("mask")
    pd.testing.assert_frame_equal(hydro.profiles(change(result)), hydro.profiles(result))
    hydro.save(change(result), tmp_path / "a.nc")
    assert hydro.load(tmp_path / "a.nc").start.fields.tolist() == result["start"].values.tolist()


@every_result
def test_a_single_time_may_be_selected(name):
    result = solved(name)
    table = hydro.profiles(result)
    last = table[table["t"] == table["t"].max()].reset_index(drop=True)
    pd.testing.assert_frame_equal(hydro.profiles(shuffle(result.isel(t=-1))), last)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda result: result.isel(x=slice(3, None)), "cut in space, along x"),
        (lambda result: result.isel(x=[0, *range(result.sizes["x"] - 1)]), "same x twice"),
        (lambda result: result.roll(x=2), "not where its coordinates"),
        (lambda result: result.sel(direction=0), "C has 1 of its 3 entries along direction"),
        (lambda result: result.isel(bin=[0]), "profile_err has 1 of its 4 entries along bin"),
        (lambda result: result.isel(t=0, drop=True), "lost its times"),
        (lambda result: result.drop_vars("t"), "lost its times"),
        (lambda result: result.isel(t=[]), "no time"),
        (lambda result: result.drop_vars("C"), "lost its variable C"),
        (lambda result: result.rename(row="k"), "dimension k"),
        (lambda result: result.expand_dims(p=[0.5, 0.9]), "dimension p"),
        (lambda result: result["rho"], "not a hydrolimit result"),
    ],
)
def test_what_cannot_be_put_back_is_refused_by_name(change, words):
    with pytest.raises(hydro.InputError, match=words):
        hydro.profiles(change(solved("disc")))
