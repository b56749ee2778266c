"""Trackers' files, and images that must not be pooled."""

import warnings

import numpy as np
import pandas as pd
import pytest

from analysis.measurement import read_positions
from analysis.tables import reader
from hydro import HydroWarning, InputError

SAVED = """<?xml version="1.0" encoding="UTF-8"?>
<TrackMate version="7.11.1">
  <Log>Spot filtering done.</Log>
  <Model spatialunits="µm" timeunits="sec">
    <AllSpots nspots="3">
      <SpotsInFrame frame="0">
        <Spot ID="1" VISIBILITY="1" POSITION_T="0.0" FRAME="0" POSITION_X="1.125" POSITION_Y="2.0"/>
        <Spot ID="2" VISIBILITY="0" POSITION_T="0.0" FRAME="0" POSITION_X="9.0" POSITION_Y="9.0"/>
      </SpotsInFrame>
      <SpotsInFrame frame="1">
        <Spot ID="3" VISIBILITY="1" POSITION_T="600.0" FRAME="1" POSITION_X="300" POSITION_Y="4.0"/>
      </SpotsInFrame>
    </AllSpots>
  </Model>
</TrackMate>"""


@pytest.fixture
def read(tmp_path):
    def call(text, **options):
        (tmp_path / "cells.txt").write_text(text, encoding="utf-8")
        return read_positions(tmp_path / "cells.txt", **options)

    return call


def images(name, labels=("1", "2", "3"), tiled=False, shuffled=False):
    """100 random cells for each label, in one square or in squares side by side."""
    table = pd.DataFrame(np.random.default_rng(0).uniform(0, 500, (300, 2)), columns=["x", "y"])
    table[name] = np.repeat(labels, 100)
    if tiled:
        table["x"] += np.repeat([0, 500, 1000], 100)
    return (table.sample(frac=1, random_state=0) if shuffled else table).to_csv(index=False)


def test_a_saved_trackmate_file_gives_its_visible_spots_in_its_units(read):
    cells = read(SAVED)
    assert cells[["t", "x", "y"]].values.tolist() == [[0, 1.125, 2], [600, 300, 4]]
    assert (cells.attrs["x_unit"], cells.attrs["t_unit"]) == ("µm", "s")
    assert cells.attrs["read"][0]["rows_left_out"][0] == {
        "reason": "not visible",
        "count": 1,
        "first_line": 8,
    }
    assert read(SAVED, frame_interval=0.5)["t"].tolist() == [0, 0.5]


@pytest.mark.parametrize(
    "text, words",
    [
        (SAVED.replace("<TrackMate ", '<!DOCTYPE a [<!ENTITY n "1">]><TrackMate '), "DOCTYPE"),
        (SAVED.replace("Spot filtering", "&n;"), "damaged"),
        (SAVED[:-20], "damaged"),
        (SAVED.replace('"4.0"', '"lost"'), "line 11.*'lost'"),
        (SAVED.replace("<Log>", "<a>" * 50), "not as TrackMate"),
        ('<?xml version="1.0"?><CellCounter_Marker_File/>', "Export its table as CSV"),
        ('<?xml version="1.0"?><TrackMate/>', "no spots"),
    ],
)
def test_other_xml_is_refused_and_no_entity_is_expanded(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def test_too_many_spots_are_refused_before_the_xml_is_parsed(read, monkeypatch):
    monkeypatch.setattr(reader, "MAX_ROWS", 2)
    with pytest.raises(InputError, match="limit of 2 spots"):
        read(SAVED[:-20])


@pytest.mark.parametrize(
    "name", ["Site", "Metadata_Plate", "FileName_DNA", "fov_id", "Day", "Bild"]
)
def test_images_are_not_pooled_unasked(read, name):
    with pytest.raises(InputError, match=f"'{name}'.*--replicate {name}"):
        read(images(name))
    assert read(images(name), replicate=name)["replicate"].nunique() == 3
    assert read(images(name), pool=name)["replicate"].nunique() == 1


def test_a_column_that_merely_could_separate_images_is_named_and_tiles_are_one_picture(read):
    with pytest.warns(HydroWarning, match="'Class'"):
        read(images("Class", ["tumour", "stroma", "immune"], shuffled=True))
    with warnings.catch_warnings(action="error"):
        assert len(read(images("Parent", tiled=True))) == 300


def test_sites_within_wells_are_replicates_together(read):
    text = "well,site,x,y\n" + "".join(f"{k % 2},{k // 4},{k},1\n" for k in range(8))
    with pytest.raises(InputError, match="--replicate 1 --replicate site"):
        read(text)
    assert read(text, replicate=["well", "site"])["replicate"].nunique() == 4


def test_a_third_axis_is_not_guessed_to_be_time_or_depth(read):
    text = "index,axis-0,axis-1,axis-2\n0,0,1,2\n1,0,3,4\n2,1,5,6\n3,1,7,8\n"
    with pytest.raises(InputError, match="'axis-0'"):
        read(text)
    assert read(text, t="axis-0")[["t", "x", "y"]].values[2].tolist() == [1, 6, 5]


def test_images_stacked_under_comments_are_pointed_out(read):
    lines = images("Area", ["5"] * 3).splitlines()
    with pytest.warns(HydroWarning, match="before and after line 102"):
        read("\n".join([*lines[:101], "# 24 h", *lines[101:]]))


def test_a_text_is_never_split_again_at_spaces(read):
    with pytest.raises(InputError, match="no column 'x' or 'y'"):
        read("Name\tSpot X offset\tSpot Y offset\tArea\tMean\tMax\nA\t1\t2\t3\t4\t5\n")


def test_a_time_that_counts_no_frames_is_not_scaled(read):
    with pytest.raises(InputError, match="fractions"):
        read("t,x,y\n0.5,1,2\n", frame_interval=2)
    cells = read("t,x,y\n0,1,2\n10,1,2\n", frame_interval=2, time_unit="frame")
    assert cells["t"].tolist() == [0, 20]


def test_imagej_labels_stand_for_their_images(read):
    text = "Label,X,Y\n" + "".join(f"{'ab'[k // 3]}.tif:000{k}-0010,{k},1\n" for k in range(6))
    with pytest.raises(InputError, match="'Label' .'a.tif', 'b.tif'"):
        read(text)
    assert read(text, replicate="Label")["replicate"].tolist() == [0, 0, 0, 1, 1, 1]
