"""Wide tables, replicates, sheets and units, each beside the long table that it stands for."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from analysis.tables import checked_profiles, read_profiles, reader, replicate_columns
from hydro import HydroWarning, InputError

LONG = [[0, 25, 0.5], [0, 75, 0.1], [12, 25, 0.4], [12, 75, 0.2]]
#: The rows of LONG below a wide header, with a column for each time.
BY_TIME = "\n25,0.5,0.4\n75,0.1,0.2\n"
#: The same with a column for each position.
BY_POSITION = "\n0,0.5,0.1\n12,0.4,0.2\n"
#: Two replicates of each time, whose means are those of LONG.
PAIRS = "\n25,0.4,0.6,0.3,0.5\n75,0,0.2,0.1,0.3\n"


@pytest.fixture
def read(tmp_path):
    def call(text, **options):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return read_profiles(tmp_path / "table.csv", **options)

    return call


def rows(table):
    return table[["t", "x", "rho"]].to_numpy()


@pytest.mark.parametrize(
    "text, options",
    [
        ("x,0,12" + BY_TIME, {}),
        (",0 h,12 h" + BY_TIME, {}),
        ("Bin centre,t=0,t=12" + BY_TIME, {}),
        ("Position,T0,T12" + BY_TIME, {}),
        ("x,X0,X12" + BY_TIME, {}),
        ("x,rho_0h,rho_12h" + BY_TIME, {}),
        ("Assay of 2024,1,2\n\nx,0,12" + BY_TIME, {}),
        ("where,0,12" + BY_TIME, {"wide": "times"}),
        ("where,0,12" + BY_TIME, {"x": "where"}),
        ("Column,Position,0,12,Mean\n1,25,0.5,0.4,0.45\n2,75,0.1,0.2,0.15\n", {}),
        ("12 h,Position,0 h\n0.4,25,0.5\n0.2,75,0.1\n", {}),
        ("12,x,0\n0.4,25,0.5\n0.2,75,0.1\n", {}),
        ("0,0,12" + BY_TIME, {"x": 1}),
        ("time,25,75" + BY_POSITION, {}),
        (",25 µm,75 µm" + BY_POSITION, {}),
        ("0,25,75" + BY_POSITION, {"wide": "positions"}),
        ("t,x,rho\n0 h,25,0.5\n0 h,75,0.1\n12h,25,0.4\n12h,75,0.2\n", {}),
        (
            "x,rho,,x,rho\n25,0.5,,25,0.4\n75,0.1,,75,0.2\n",
            {"x": [1, 4], "density": [2, 5], "times": [0, 12]},
        ),
    ],
)
def test_a_layout_gives_the_long_table(read, text, options):
    assert rows(read(text, **options)).tolist() == LONG


def test_times_in_several_units_are_brought_to_the_last(read):
    table = read("x,30 min,12 h" + BY_TIME)
    assert (table["t"].unique().tolist(), table.attrs["t_unit"]) == ([0.5, 12], "h")


@pytest.mark.parametrize(
    "text",
    [
        "x,0,0,12,12" + PAIRS,
        "x,0h_rep1,0h_rep2,12h_rep1,12h_rep2" + PAIRS,
        "x,0 h,,12 h,\n,Rep 1,Rep 2,Rep 1,Rep 2" + PAIRS,
        "well,x,0,12\nA,25,0.4,0.3\nA,75,0,0.1\nB,25,0.6,0.5\nB,75,0.2,0.3\nMean,25,0.5,0.4\n"
        "C,25,,\n",
    ],
)
def test_replicates_of_a_wide_table_give_its_errors(read, text):
    table = read(text)
    np.testing.assert_allclose(rows(table), LONG)
    np.testing.assert_allclose(table["rho_err"], 0.1)  # half the difference of two
    assert replicate_columns(table) == ["rho_rep1", "rho_rep2"]


def test_a_point_with_one_replicate_borrows_the_scatter_of_the_others(read):
    table = read("t,x,a,b,C\n0,1,0.1,0.3,7\n0,2,NA,0.5,8\n0,3,,,9\n", density=["a", "b"])
    np.testing.assert_allclose(table[["rho", "rho_err", "C"]], [[0.2, 0.1, 7], [0.5, 0.02**0.5, 8]])
    assert "C_err" not in table and np.isnan(table["rho_rep1"][1])
    assert table.attrs["read"][0]["rows_left_out"][0]["first_line"] == 4


def test_a_table_from_python_has_its_replicates_averaged_too():
    table = pd.DataFrame({"t": 0, "x": 1, "rho": [0.1, 0.3], "replicate": ["a", "b"]})
    assert checked_profiles(table).values.tolist() == [pytest.approx([0, 1, 0.2, 0.1, 0.1, 0.3])]


@pytest.mark.parametrize("names, times", [(["0 h", "12 h"], None), (["Start", "End"], [0, 12])])
def test_a_sheet_for_each_time(tmp_path, names, times):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the assay"])
    for name, part in zip(names, (LONG[:2], LONG[2:]), strict=True):
        page = book.create_sheet(name)
        for row in [["t", "x", "rho"], *part]:
            page.append(row[1:])
    book.save(tmp_path / "book.xlsx")
    assert rows(read_profiles(tmp_path / "book.xlsx", times=times)).tolist() == LONG


@pytest.mark.parametrize(
    "text, options, words",
    [
        ("where,0,12" + BY_TIME, {}, "--wide times"),
        ("x,0,12" + BY_TIME, {"wide": "positions"}, "contradicts"),
        ("bin,when,cells\n25,12 h,0.5\n75,12 h,0.1\n", {}, "no column 't'"),
        ("well,when,cells\nA,12 h,0.5\nB,12 h,0.1\n", {}, "no column 't'"),
        ("x,Dens1,Dens2" + BY_TIME, {}, "no column 't'"),
        ("x,0 h,,12 h,\n,Mean,SD,Mean,SD" + PAIRS, {}, "columns 2, 3 share"),
        (",Control,Treated,Control,Treated\nx,0,0,12,12" + PAIRS, {}, "columns 2, 3 share"),
        ("t;975;1.025\n0;1;2\n", {}, "--decimal"),
        ("t,x,rho,drug\n0,1,2,a\n0,2,2,a\n0,1,3,b\n0,2,3,b\n", {}, "'drug'.*--replicate drug"),
        ("t,x,rho,dish\n0,1,2,a\n0,2,2,a\n0,3,3,b\n0,4,3,b\n", {}, "'dish'"),
        ("t,x,a,b\n0,1,2,3\n", {"density": ["a", "a"]}, "cannot be both"),
        ("t,x,rho\n0,1,2\n", {"t": ["t", "x"]}, "--t is given 2 times"),
        ("t,x,rho\n0,1,2\n", {"density": "4"}, "no column 4"),
        ("t,x,rho\n0,1,2\n", {"time_unit": "um"}, "--time-unit um is unknown"),
        ("t,x (mm),rho\n0,1,2\n", {"length_unit": "um"}, "states that x is in mm"),
        ("t,x,rho,C3,lattice\n0,1,2,3,square\n", {}, "C3.*square"),
        ("x,y,rho\n1,2,0,5\n2,2,0,5\n", {"t": "y"}, "decimal marks"),
    ],
)
def test_a_layout_that_could_be_misread_is_refused(read, text, options, words):
    with pytest.raises(InputError, match=words):
        read(text, **options)


def test_repeated_names_are_chosen_by_number(read):
    table = read("t,x,Dens,Dens\n0,1,0.1,0.3\n", density=["3", "4"])
    assert table[["rho", "rho_rep2"]].values.tolist() == [[0.2, 0.3]]


def test_densities_are_brought_to_the_unit_of_x(read):
    with pytest.warns(HydroWarning, match="--capacity per µm²"):
        assert read("t,x (µm),Density (cells/mm²)\n0,1,1500\n")["rho"][0] == pytest.approx(1.5e-3)


def test_a_table_has_one_correlation_for_each_direction_of_its_lattice(read):
    table = read("t,x,rho,C0,C1,C2,C3,lattice\n0,1,0.5,1,2,3,4,Square-Moore\n")
    assert (table["C3"][0], table.attrs["lattice"]) == (4, "square-moore")


def test_a_long_text_is_refused_before_its_rows_are_parsed(read, monkeypatch):
    monkeypatch.delattr(reader, "read_body")
    with pytest.raises(InputError, match="limit of 3 rows"):
        read("t,x,rho\n" + "1,2,3\n" * 4, max_rows=3)
    with pytest.raises(InputError, match="limit of 3 values"):
        read("x,0,12" + BY_TIME, max_rows=3)


@pytest.mark.parametrize(
    "name, start, words",
    [
        ("a.csv", b"MATLAB 5.0 MAT-file", "MATLAB.*writetable"),
        ("a.csv.gz", b"\x1f\x8b\x08", "Unpack"),
        ("a.ods", b"PK\x03\x04", "OpenDocument"),
        ("a.ims", b"\x89HDF\r\n", "Imaris.*Position"),
        ("a.geojson", b'{"type": "FeatureCollection"}', "JSON.*CSV"),
        ("a.xls", b"<html><table>", "HTML.*CSV"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_what_to_export(tmp_path, name, start, words):
    (tmp_path / name).write_bytes(start)
    with pytest.raises(InputError, match=words):
        read_profiles(tmp_path / name)


def test_the_public_scratch_assays_give_their_published_means_and_deviations(shared):
    for path in sorted((shared / "data" / "jin2016").glob("*.csv")):
        table = read_profiles(path, density=["Dens1", "Dens2", "Dens3"])
        own = pd.read_csv(path).sort_values(["Time", "Position"])
        # The file rounds to three digits, which is 5e-6 above 1e-3.
        np.testing.assert_allclose(table["rho"], own["AvgDens"], atol=1e-5)
        np.testing.assert_allclose(table["rho_err"] * 3**0.5, own["DensSD"], atol=1e-5)


@pytest.mark.parametrize("header", [",Time (h),\nx,0,12", "x,0,12\nµm,h,h"])
def test_a_wide_table_takes_its_unit_from_a_row_beside_its_header(read, header):
    assert read(header + BY_TIME).attrs["t_unit"] == "h"


def test_a_mistyped_time_of_a_wide_table_is_pointed_out(read):
    with pytest.warns(HydroWarning, match="'24 hh' is left out"):
        read("x,0,12,24 hh\n1,2,3,4\n2,3,4,5\n")
