"""Files as labs keep them, through the commands. All their numbers are invented."""

import json
from pathlib import Path

import pandas as pd
import pytest

from analysis import read_positions, read_profiles
from hydro import InputError


@pytest.fixture
def positions(data):
    return data / "cases" / "positions"


@pytest.fixture
def tables(data):
    return data / "cases" / "tables"


@pytest.mark.parametrize(
    "name, flags, points, replicates, times, unit",
    [
        ("trackmate_old.csv", "--frame-interval 0.16667", 60, 1, [0, 0.16667, 0.33334], None),
        ("imaris.csv", "--frame-interval 2", 60, 1, [2, 4, 6], "µm"),
        ("qupath_images.tsv", "--replicate Image", 300, 3, [0], "µm"),
        ("qupath_images.tsv", "--t Image --times 0,6,12", 300, 1, [0, 6, 12], "µm"),
        ("qupath_images.tsv", "--pool Image", 300, 1, [0], "µm"),
        ("time_unnamed.csv", "--t 2 --length-unit um", 300, 1, [1, 2, 3], "µm"),
        ("hash_label.csv", "", 1200, 2, [0, 12], None),
        ("sheet_per_time.xlsx", "--sheet Start --sheet End --times 0,48", 110, 1, [0, 48], None),
        ("sheet_per_time.xlsx", "--times 0,48", 110, 1, [0, 48], None),
        ("side_by_side.xlsx", "--x 1 --y 2", 20, 1, [0], None),
        ("side_by_side.xlsx", "--x 1 --y 2 --x 4 --y 5 --times 0,18", 50, 1, [0, 18], None),
        ("cp_two_headers.csv", "--x 3 --y 4", 60, 1, [1], "pixel"),
        ("tracks.xml", "", 6, 1, [0, 10, 20], "µm"),
    ],
)
def test_positions_give_their_cells_times_and_unit(
    cli, positions, name, flags, points, replicates, times, unit
):
    facts = json.loads(cli("measure", positions / name, "--step 20 --json", flags).out)
    assert (facts["points"], facts["replicates"], facts["x_unit"]) == (points, replicates, unit)
    assert sorted(set(facts["profiles"]["t"])) == pytest.approx(times)
    assert sum(entry["rows_used"] for entry in facts["read"]) == points


@pytest.mark.parametrize(
    "name, first",
    [
        ("tab_words.tsv", [511.8, 219.2]),
        ("napari.csv", [337.3, 24.8]),
        ("regionprops.csv", [754.5, 51.8]),
        ("tracks.xml", [257.2, 410.2]),
    ],
)
def test_the_columns_of_x_and_y_are_the_right_ones(positions, name, first):
    assert read_positions(positions / name)[["x", "y"]].values[0].tolist() == first


def test_each_sheet_gets_its_own_time(positions):
    cells = read_positions(positions / "sheet_per_time.xlsx", sheet=["End", "Start"], times=[48, 0])
    assert cells.groupby("t").size().to_dict() == {0: 40, 48: 70}


@pytest.mark.parametrize(
    "name, flags, words",
    [
        ("qupath_images.tsv", "", "--replicate Image"),
        ("time_unnamed.csv", "", "'Time Sample N'"),
        ("side_by_side.xlsx", "", "(column 4, under '18 h')"),
        ("cp_two_headers.csv", "", "as in --x 3"),
        ("sheet_per_time.xlsx", "--sheet Start --sheet End", "--times"),
        ("imaris.csv", "--pixel-size 0.5", "states that x is in µm"),
        ("imaris.csv", "--length-unit mm", "states that x is in µm"),
        ("trackmate_old.csv", "--t POSITION_T --frame-interval 0.2", "steps of 600"),
    ],
)
def test_positions_that_are_ambiguous_are_refused(cli, positions, name, flags, words):
    done = cli("measure", positions / name, "--step 20", flags)
    assert done.status == 2 and words in done.err


def test_three_images_as_replicates_have_the_density_of_one(cli, positions):
    cli("measure", positions / "qupath_images.tsv", "--step 20 --replicate Image --out t.csv")
    assert pd.read_csv("t.csv")["rho"].mean() == pytest.approx(0.035, abs=0.001)


def test_a_stated_unit_is_not_asked_for(cli, positions):
    done = cli("measure", positions / "imaris.csv", "--step 20 --out t.csv")
    assert done.err.startswith("Read ") and "x in µm" in done.err and "--pixel-size" not in done.err


def test_a_scratch_along_y_is_pointed_out_when_measured_and_when_fitted(cli, positions):
    measure = ["measure", positions / "scratch_along_y.csv", "--step 20 --out t.csv"]
    assert "--along y" in cli(*measure).err
    assert "varies more along y" in cli("fit t.csv --closure mean-field").err
    assert "varies more" not in cli(*measure, "--along y").err


def test_the_report_shows_what_size_alone_gives(cli, positions):
    done = cli("measure", positions / "hard_discs.csv", "--step 18 --out t.csv")
    assert "Mean C         -0.03" in done.out and "Size alone     -0.02" in done.out


@pytest.mark.parametrize(
    "name, flags, diffusivity",
    [
        ("replicate_columns.csv", "--density Dens1 --density Dens2 --density Dens3", 495),
        ("replicate_rows.csv", "", 495),
        ("wide.csv", "", 500),
        ("wide_named.csv", "", 500),
    ],
)
def test_ordinary_layouts_give_the_diffusivity_that_made_them(
    cli, tables, name, flags, diffusivity
):
    options = "--capacity 1.7e-3 --closure mean-field --length-unit um --time-unit h --json"
    facts = json.loads(cli("fit", tables / name, options, flags).out)
    # Bins of 50 µm blur the first profile's edge, which moves D by a few per cent.
    assert facts["diffusivity"] == pytest.approx(diffusivity, rel=0.04)


def test_replicates_read_the_same_as_columns_and_as_rows(tables):
    columns = read_profiles(tables / "replicate_columns.csv", density="Dens1,Dens2,Dens3")
    pd.testing.assert_frame_equal(columns, read_profiles(tables / "replicate_rows.csv"))
    own = (
        pd.read_csv(tables / "replicate_columns.csv").sort_values(["Time", "Position"]).iloc[:, 2:]
    )
    assert columns["rho"].tolist() == pytest.approx(own.mean(axis=1).tolist())
    assert columns["rho_err"].tolist() == pytest.approx(own.sem(axis=1).tolist())
    assert columns.filter(like="rho_rep").values.tolist() == own.values.tolist()


@pytest.mark.parametrize(
    "name, options, first_rows",
    [
        ("r_write_table.txt", {}, [[1, 1, 0.9], [1, 2, 0.5]]),
        ("fortran.txt", {}, [[100, 1, 0.9], [100, 2, 0.5]]),
        ("numeric_cells.xlsx", {}, [[1, 1.125, 0.5], [1, 2.375, 0.5]]),
        ("numeric_cells.xlsx", {"decimal": "comma"}, [[1, 1.125, 0.5], [1, 2.375, 0.5]]),
        ("cp1251.csv", {"encoding": "cp1251", "density": "плотность"}, [[1, 1, 0.1], [1, 2, 0.2]]),
    ],
)
def test_other_programs_tables_are_read(tables, name, options, first_rows):
    assert read_profiles(tables / name, **options).values[:2].tolist() == first_rows


@pytest.mark.parametrize(
    "name, words",
    [
        ("uncomputed_formulas.xlsx", "line 2.*formula '=1/2'"),
        ("cp1251.csv", "--encoding"),
        ("replicate_columns.csv", "--density Dens1 --density Dens2 --density Dens3"),
    ],
)
def test_a_table_that_cannot_be_read_is_told_the_remedy(tables, name, words):
    with pytest.raises(InputError, match=words):
        read_profiles(tables / name)


def test_a_plot_invents_no_unit_and_reports_what_it_read(cli, tables):
    from analysis import plot_result

    path = tables / "measured_no_unit.csv"
    assert plot_result(read_profiles(path)).axes[0].get_xlabel() == "x (unit of the data)"
    assert cli("plot", path, "--out p.svg").err.startswith(f"Read {path}")
    [read] = json.loads(cli("plot", path, "--out p.svg --length-unit um --json").out)["read"]
    assert (read["x_unit"], read["t_unit"], read["rows_used"]) == ("µm", None, 12)


@pytest.mark.parametrize("command", ["fit --closure mean-field --step 1", "scaling", "plot"])
def test_every_command_says_what_it_read(cli, command):
    rows = [f"{t},{x},{1 / (1 + x * x / t)},0,note" for t in (4, 16, 64) for x in range(1, 12)]
    Path("t.csv").write_text("\n".join(["Time (h),x,Density,C,Remark", "# checked", *rows]))
    text = cli(command, "t.csv").err
    assert text.startswith("Read t.csv (commas; header on line 1)")
    for words in [
        "rho = 'Density' (3)",
        "t in h",
        "33 used",
        "1 (comments, from line 2)",
        "Remark",
    ]:
        assert words in text
    [read] = json.loads(cli(command, "t.csv --json").out)["read"]
    assert {"role": "rho", "name": "Density", "number": 3} in read["columns"]
    assert read["rows_left_out"] == [{"reason": "comments", "count": 1, "first_line": 2}]
