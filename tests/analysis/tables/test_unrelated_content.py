"""Columns, titles and names of files that only look as if they bore on the table."""

import numpy as np
import pandas as pd
import pytest

from analysis import read_positions, read_profiles
from hydro import HydroWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::hydro.HydroWarning")

TABLE = pd.DataFrame({"t": 5.0, "x": [1.0, 2, 3, 4], "rho": [0.4, 0.3, 0.2, 0.1]})


@pytest.mark.parametrize(
    "name, cells, words",
    [
        ("lattice", "hexagonal", "'lattice' is ignored"),
        ("lattice", [1, 2, 3, 4], "'lattice' is ignored"),
        ("lattice", ["chain", "chain", "loop", "loop"], "'lattice' is ignored"),
        ("C3", "stained", "'C3' is ignored"),
        ("well", ["A1", "", "", ""], "'well' is ignored"),
        ("Tile", [1, 1, 2, 2], "parts of one picture"),
        ("source", ["a.tif", "a.tif", "b.tif", "b.tif"], "parts of one picture"),
    ],
)
def test_a_column_that_changes_no_number_earns_only_a_warning(tmp_path, name, cells, words):
    TABLE.assign(**{name: cells}).to_csv(tmp_path / "table.csv", index=False)
    with pytest.warns(HydroWarning, match=words):
        pd.testing.assert_frame_equal(read_profiles(tmp_path / "table.csv"), TABLE)


def test_images_are_one_picture_only_if_they_lie_side_by_side(tmp_path):
    cells = pd.DataFrame(np.random.default_rng(0).random((200, 2)), columns=["x", "y"])
    cells.assign(image=(cells["x"] > 0.5) + 1).to_csv(tmp_path / "cells.csv", index=False)
    with pytest.warns(HydroWarning, match="parts of one picture"):
        assert read_positions(tmp_path / "cells.csv")["replicate"].tolist() == [0] * 200
    cells.assign(image=[1, 2] * 100).to_csv(tmp_path / "cells.csv", index=False)
    with pytest.raises(InputError, match="--replicate image"):
        read_positions(tmp_path / "cells.csv")


@pytest.mark.parametrize(
    "name, title", [("a.csv", '{"camera": 2}\n'), ("a.csv", "<!-- run 3 -->\n"), ("a.roi", "")]
)
def test_a_table_is_read_whatever_its_title_or_suffix_suggests(tmp_path, name, title):
    (tmp_path / name).write_text(title + TABLE.to_csv(index=False))
    pd.testing.assert_frame_equal(read_profiles(tmp_path / name), TABLE)


def test_a_short_row_of_totals_between_spaces_is_left_out(tmp_path):
    (tmp_path / "a.txt").write_text(TABLE.to_csv(index=False, sep=" ") + "Total 1.0\n")
    with pytest.warns(HydroWarning, match="summary from line 6"):
        pd.testing.assert_frame_equal(read_profiles(tmp_path / "a.txt"), TABLE)


@pytest.mark.parametrize("name", ["rep", "Well", "lattice", "C3"])
def test_two_columns_of_one_name_are_ignored_if_the_profile_needs_neither(tmp_path, name):
    twins = pd.DataFrame([[1, 1], [1, 1], [2, 1], [2, 1]], columns=[name, name])
    pd.concat([TABLE, twins], axis="columns").to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(HydroWarning, match=f"2 columns named '{name}' are ignored"):
        pd.testing.assert_frame_equal(read_profiles(tmp_path / "a.csv"), TABLE)


def test_of_two_columns_of_replicates_one_must_be_chosen_if_points_repeat(tmp_path):
    (tmp_path / "a.csv").write_text("t,x,rho,rep,rep\n1,0,0.5,1,1\n1,0,0.3,1,2\n")
    with pytest.raises(InputError, match="could each be replicate.*--replicate 4"):
        read_profiles(tmp_path / "a.csv")
    assert read_profiles(tmp_path / "a.csv", replicate=5)["rho"].tolist() == [0.4]
