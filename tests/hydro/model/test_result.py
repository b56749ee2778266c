import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hydro
import ode_lattice

PROBLEMS = [
    hydro.Problem(hydro.gap(0.9), hydro.Cylinder(20), [5, 50]),
    hydro.Problem(hydro.adhesion(0.2), hydro.Radial(2, 8), steady=True),
    hydro.Problem(hydro.exclusion(), hydro.Mask(["S...#", "S...K"]), 3, start=lambda x, y: y / 2),
]


@pytest.mark.parametrize("engine", [hydro, ode_lattice])
@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.filterwarnings("ignore:.*too steep for the continuum:hydro.HydroWarning")
def test_a_saved_result_opens_in_plain_xarray_and_holds_its_whole_problem(
    tmp_path, engine, problem
):
    result = engine.solve(problem)
    path = tmp_path / "result.nc"
    hydro.save(result, path)
    with xr.open_dataset(path) as plain:
        xr.testing.assert_identical(plain, result)
    xr.testing.assert_equal(engine.solve(hydro.load(path)), hydro.open_result(path))
    assert json.loads(result.attrs["statistics"])["evaluations"] > 0


def test_a_profile_table_has_the_free_columns_at_full_precision(tmp_path):
    result = ode_lattice.solve(PROBLEMS[0])
    hydro.save(result, tmp_path / "profiles.csv")
    table = pd.read_csv(tmp_path / "profiles.csv", dtype=str).map(float)
    assert list(table) == ["t", "x", "rho", "C0", "C1", "C2"]
    late = table[table["t"] == 50]
    C1 = result["C"].values[1, 1]
    np.testing.assert_allclose(late["x"], np.arange(1, 20) * np.sqrt(3) / 2)
    np.testing.assert_array_equal(late["rho"], result["rho"][1, 1:20])
    np.testing.assert_array_equal(late["C1"], (C1[:19] + C1[1:20]) / 2)


@pytest.mark.filterwarnings("ignore:.*too steep for the continuum:hydro.HydroWarning")
def test_a_radial_profile_lies_at_the_mean_radius_of_each_annulus():
    table = hydro.profiles(hydro.solve(PROBLEMS[1]))
    assert table["x"][0] == pytest.approx((12 * np.sqrt(7) + 6 * 3) / 18)  # the sites in (2, 3]
    assert len(table) == 6


def test_a_result_from_a_later_release_or_a_damaged_one_is_refused(tmp_path):
    hydro.save(hydro.solve(PROBLEMS[0]).assign_attrs(format_version=99), tmp_path / "new.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "new.nc").read_bytes()[:3000])
    with pytest.raises(hydro.InputError, match="Upgrade"):
        hydro.open_result(tmp_path / "new.nc")
    with pytest.raises(hydro.InputError, match="damaged"):
        hydro.open_result(tmp_path / "cut.nc")
