import numpy as np
import pytest

from analysis.measurement import read_positions
from hydro import HydroWarning, InputError

BODY = "1.5,2\n30,4.25\n"
POINTS = [[1.5, 2], [30, 4.25]]
FORMS = {
    "header": "x,y\n" + BODY,
    "no header": BODY,
    "no header, spaces": BODY.replace(",", " "),
    "no header, decimal commas": BODY.replace(",", ";").replace(".", ","),
    "y first": "Y,X\n2,1.5\n4.25,30\n",
    "ImageJ results": " ,Area,X,Y\n1,9,1.5,2\n2,9,30,4.25\n",
    "CellProfiler": "ImageNumber,Location_Center_X,Location_Center_Y\n1,1.5,2\n1,30,4.25\n",
    "TrackMate": "LABEL,POSITION_X,POSITION_Y\nLabel,X,Y\nLabel,X,Y\n,(micron),(micron)\n"
    "ID1,1.5,2\nID2,30,4.25\n",
}


def units(cells):
    return cells.attrs["x_unit"], cells.attrs["t_unit"]


@pytest.fixture
def files(tmp_path):
    def write(*texts):
        paths = [tmp_path / f"cells{k}.csv" for k in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text, encoding="utf-8")
        return paths

    return write


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_points(files, form):
    assert read_positions(files(FORMS[form]))[["x", "y"]].values.tolist() == POINTS


@pytest.mark.parametrize(
    "name, points, times, unit",
    [
        ("trackmate7_spots", 4523, 11, "pixel"),
        ("cellprofiler_Nuclei", 289, 1, "pixel"),
        ("imagej_mosaic_tracks", 181, 50, None),
    ],
)
def test_real_exports_are_read_as_they_are(shared, name, points, times, unit):
    cells = read_positions(shared / "data" / "exports" / f"{name}.csv")
    assert (len(cells), cells["t"].nunique()) == (points, times)
    assert units(cells) == (unit, "frame")


def test_an_export_without_positions_is_refused_by_name(shared):
    with pytest.raises(InputError, match="cellprofiler_no_positions.csv.*no cell positions"):
        read_positions(shared / "data" / "exports" / "cellprofiler_no_positions.csv")


def test_files_that_share_a_time_are_replicates(files):
    cells = read_positions(files(BODY, BODY, BODY, BODY), times=[0, 12, 0, 12])
    assert cells[["t", "replicate"]].values[::2].tolist() == [[0, 0], [12, 0], [0, 1], [12, 1]]


def test_micrometres_and_hours_come_only_from_a_scale(files):
    paths = files("frame,x (px),y (px)\n4,10,20\n")
    assert units(read_positions(paths)) == ("pixel", "frame")
    cells = read_positions(paths, pixel_size=0.5, frame_interval=0.25)
    assert units(cells) == ("µm", "h")
    np.testing.assert_array_equal(cells[["t", "x", "y"]], [[1, 5, 10]])


def test_labels_that_look_alike_are_one_replicate(files):
    labels = ["Cuv\xe9e A", "Cuv\xe9e\xa0A", "Cuve\u0301e  a", "Cuv\xe9e B"]
    text = "well,x,y\n" + "".join(f"{label},{k},0\n" for k, label in enumerate(labels))
    assert read_positions(files(text))["replicate"].tolist() == [0, 0, 0, 1]


def test_a_row_of_totals_is_no_replicate(files):
    with pytest.warns(HydroWarning, match="summary from line 4"):
        assert len(read_positions(files("well,x,y\nA,1,2\nA,3,4\nTotal,4,6\n"))) == 2


def test_a_repeated_position_is_pointed_out(files):
    with pytest.warns(HydroWarning, match="line 3 is a duplicate"):
        read_positions(files(BODY + "1.5,2\n"))


@pytest.mark.parametrize(
    "texts, options, words",
    [
        ([BODY, BODY], {}, "--times"),
        ([BODY, BODY], {"times": [1]}, "1 values for 2 files"),
        (["t,x,y\n0,1,2\n1,1,2\n"], {"times": [1]}, "several times"),
        (["0,1,2\n1,1,2\n"], {}, "no header"),
        ([",7\n" + BODY], {}, "line 1.*fewer numbers"),
        (["x,y\n1,2\n3,lost\n"], {}, "line 3.*'lost'"),
        (["x,y,well\n1,2,A\n3,4,\n"], {}, "line 3.*empty"),
        (["x (mm),y (µm)\n1,2\n"], {}, "one unit"),
        ([FORMS["TrackMate"]], {"pixel_size": 2}, "states that x is in µm"),
        ([FORMS["TrackMate"], FORMS["CellProfiler"]], {"times": [0, 1]}, "differ in their units"),
    ],
)
def test_positions_that_could_be_misread_are_refused(files, texts, options, words):
    with pytest.raises(InputError, match=words):
        read_positions(files(*texts), **options)
