"""Saving a result. A released one serves, so that nothing needs solving."""

import pandas as pd
import pytest
import xarray as xr

import hydro


@pytest.fixture
def folder(data):
    return data / "released" / "4fa7919"


@pytest.fixture
def result(folder):
    return hydro.open_result(folder / "pde.nc")


def test_a_saved_result_opens_as_it_was(result, tmp_path):
    hydro.save(result, tmp_path / "again.nc")
    xr.testing.assert_identical(hydro.open_result(tmp_path / "again.nc"), result)


def test_the_suffix_chooses_the_format_in_any_letter_case(result, folder, tmp_path):
    hydro.save(result, tmp_path / "profiles.CSV")
    columns = ["t", "x", "rho"]
    saved = pd.read_csv(tmp_path / "profiles.CSV")
    pd.testing.assert_frame_equal(saved[columns], pd.read_csv(folder / "pde.csv")[columns])


@pytest.mark.parametrize(
    ("name", "fault"), [("a.txt", "must end in .nc or .csv"), ("new/a.nc", "there is no folder")]
)
def test_a_name_that_cannot_be_written_is_refused_and_leaves_nothing(result, tmp_path, name, fault):
    with pytest.raises(hydro.InputError, match=fault):
        hydro.save(result, tmp_path / name)
    assert not list(tmp_path.iterdir())
