import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hydro
from analysis.tables import read_profiles, reader
from hydro import HydroWarning, InputError
from hydro.io import sheets
from hydro.model.recording import make_result

CLEAN = "t,x,rho,C\n100,0.5,0.9,-0.002\n100,1.5,0.25,0.001\n1600,0.5,0.95,-1e-05\n"
EXPECTED = pd.DataFrame(
    {
        "t": [100.0, 100, 1600],
        "x": [0.5, 1.5, 0.5],
        "rho": [0.9, 0.25, 0.95],
        "C": [-0.002, 0.001, -1e-5],
    }
)
BODY = CLEAN.partition("\n")[2]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def call(text, encoding="utf-8", **options):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return read_profiles(tmp_path / "table.csv", **options)

    return call


def workbook(path, **pages):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in pages.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "numpy savetxt": "# " + CLEAN.replace(",", " "),
    "decimal commas": EUROPEAN,
    "thousands dots": EUROPEAN.replace("1600", "1.600"),
    "thousands spaces": EUROPEAN.replace("1600", "1\xa0600"),
    "thousands commas": CLEAN.replace("1600", '"1,600"'),
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "typographic minus": CLEAN.replace("-", "−"),
    "upper case": CLEAN.upper(),
    "words and units": "Time (h), Position [µm], Density, correlation\n" + BODY,
    "title": "Assay 3, rho against x and t\n\nexported,2024\n" + CLEAN,
    "title of the names": "rho vs x at each t\n" + CLEAN,
    "row of units": "t,x,rho,C\nh,µm,,\n" + BODY,
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "comments": CLEAN + "# 200,0.5,0.1,0\n",
    "reversed rows": "t,x,rho,C\n" + "\n".join(BODY.split()[::-1]),
    "joined files": CLEAN.replace("1600", "t,x,rho,C\n1600"),
    "empty optional column": "t,x,rho,C,rho_err\n" + BODY.replace("\n", ",\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_reads_the_same_however_it_is_saved(read, form):
    pd.testing.assert_frame_equal(read(FORMS[form]), EXPECTED, check_exact=True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_keep_the_values_and_the_units(read, encoding):
    table = read(FORMS["words and units"], encoding)
    pd.testing.assert_frame_equal(table, EXPECTED)
    assert [table.attrs[name] for name in ("x_unit", "t_unit", "lattice_step")] == ["µm", "h", None]


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (" ", ","), ("|", ".")]),
)
def test_every_float_comes_back_exactly(tmp_path_factory, values, marks):
    path = tmp_path_factory.mktemp("floats") / "table.csv"
    table = pd.DataFrame({"t": 0.5, "x": range(len(values)), "rho": values})
    table.to_csv(path, index=False, sep=marks[0], decimal=marks[1])
    assert read_profiles(path)["rho"].tolist() == values


@pytest.mark.parametrize(
    "text, words",
    [
        ("A title\nt,x,C\n1,2,3\n", ["line 2", "no column 'rho'", "--density"]),
        (CLEAN + "\n100,1.5,0.3,0\n", ["line 6", "duplicate", "line 3"]),
        (CLEAN.replace("0.25", "high"), ["line 3", "'rho'", "'high'"]),
        (CLEAN.replace("0.25", ""), ["line 3", "empty"]),
        (CLEAN.replace("0.25", "NaN"), ["line 3", "'NaN'"]),
        (CLEAN.replace("0.25", "inf"), ["line 3", "'inf'"]),
        (CLEAN.replace("0.25", "10²"), ["line 3", "10²"]),
        (CLEAN.replace("1600", "#N/A"), ["line 4", "#N/A"]),
        (CLEAN.replace("0.25", "0,25"), ["line 3", "5 cells", "decimal marks"]),
        (CLEAN.replace("0.9,", '"0.9,'), ["line 2", "quotation mark"]),
        ("t x rho C\n1 2 3 4\n1 3 4\n", ["line 3", "3 cells"]),
        ("t;x;rho\n1,600;1;0\n", ["line 2", "ambiguous", "--decimal"]),
        ("t;x;rho\n0;975;8.2E-04\n0;1.025;0\n", ["line 3", "1.025", "ambiguous"]),
        ("t,x,rho\n1,2,\n1,3,\n", ["line 1", "'rho' is empty"]),
        ("t,x,rho,rho\n1,2,3,4\n", ["line 1", "column 3", "column 4"]),
        ("t,x,rho,rho_err\n1,2,3,-4\n", ["line 2", "negative"]),
        ("t,x,rho\n", ["no rows"]),
        ("\n\n", ["empty"]),
        (BODY, ["line 1", "no header", "--t 1 --x 2 --density 3"]),
    ],
)
def test_a_fault_is_named_with_its_line(read, text, words):
    with pytest.raises(InputError) as refusal:
        read(text)
    assert [word for word in ["table.csv", *words] if word not in str(refusal.value)] == []


def test_the_decimal_option_settles_an_ambiguous_number(read):
    text = "t;x;rho\n1,600;1;0\n"
    assert read(text, decimal="comma")["t"][0] == 1.6
    assert read(text, decimal="point")["t"][0] == 1600


def test_three_decimals_are_decimals_where_the_column_shows_no_hundreds_or_other_fractions(read):
    assert read("t,x,rho\n0,1.025,0\n0,2,0\n")["x"].tolist() == [1.025, 2]
    assert read("t,x,rho\n100,1,0\n141.421,1,0\n")["t"].tolist() == [100, 141.421]
    assert read("t,x,rho\n0,1.025,0\n0,2.5,0\n0,975,0\n")["x"].tolist() == [1.025, 2.5, 975]
    assert read("t,x,rho\n0,1.025,0\n0,975,0\n", decimal="point")["x"].tolist() == [1.025, 975]


def test_a_stated_geometry_is_read_in_any_case_and_an_unknown_one_is_pointed_out(read):
    text = "t,x,rho,geometry\n0,1,0,Radial\n0,2,0,radial\n"
    assert read(text).attrs["geometry"] == "radial"
    with pytest.warns(HydroWarning, match="'spheroid' is neither"):
        assert read(text.lower().replace("radial", "spheroid")).attrs["geometry"] is None


def test_columns_go_by_other_names_or_by_number(read):
    renamed = read(
        "When,Where,Avg Dens,G\n" + BODY, t="when", x="Where", density="avg_dens", correlation="G"
    )
    pd.testing.assert_frame_equal(renamed, EXPECTED)
    pd.testing.assert_frame_equal(read(BODY, t="1", x="2", density="3", correlation="4"), EXPECTED)


def test_a_renamed_density_does_not_take_the_errors_of_another_column(read):
    assert "rho_err" not in read("t,x,rho,rho_err,other\n1,2,3,4,5\n", density="other")


def test_missing_correlations_are_refused_only_where_needed(read):
    assert list(read("t,x,rho\n1,2,3\n")) == ["t", "x", "rho"]
    with pytest.raises(InputError, match="line 1.*--correlation"):
        read("t,x,rho\n1,2,3\n", need_correlation=True)


def test_a_closing_row_of_totals_is_left_out_with_a_warning(read):
    with pytest.warns(HydroWarning, match="line 3"):
        assert len(read("name,t,x,rho\na,1,2,3\nTotal,1,5,3\n")) == 1


def test_a_workbook_is_searched_for_its_table(tmp_path):
    rows = [["Assay"], [], [None, *EXPECTED], *([None, *row] for row in EXPECTED.values.tolist())]
    path = workbook(tmp_path / "book.xlsx", Notes=[["see the next sheet"]], Data=rows)
    pd.testing.assert_frame_equal(read_profiles(path), EXPECTED)
    path = workbook(path, One=rows, Two=[*rows, [None, 5, 1, "many", 0]])
    with pytest.raises(InputError, match="'One', 'Two'.*--sheet"):
        read_profiles(path)
    pd.testing.assert_frame_equal(read_profiles(path, sheet="one"), EXPECTED)
    with pytest.raises(InputError, match="sheet 'Two', line 7.*'many'"):
        read_profiles(path, sheet="Two")


def test_columns_by_number_are_not_looked_for_on_a_sheet_without_numbers(read, tmp_path):
    by_number = {"t": 1, "x": 2, "density": 3}
    with pytest.raises(InputError, match="has no number in its first 200 lines"):
        read("a,b,c\nd,e,f\n", **by_number)
    path = workbook(tmp_path / "book.xlsx", Notes=[["see the next sheet"]], Data=[[5, 1, 0.5]])
    assert read_profiles(path, **by_number)["rho"].tolist() == [0.5]


@pytest.mark.parametrize("start", [b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x89PNG\0"])
def test_a_file_of_another_kind_is_refused(tmp_path, start):
    (tmp_path / "book.xlsx").write_bytes(start + b"abc" * 20)
    with pytest.raises(InputError, match="book.xlsx.*Save it as"):
        read_profiles(tmp_path / "book.xlsx")


def test_tables_past_the_limits_are_refused(read, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "MAX_ROWS", 2)
    with pytest.raises(InputError, match="limit of 2 rows"):
        read(CLEAN)
    path = workbook(tmp_path / "book.xlsx", Data=[["t", "x", "rho"]] * 1000)
    monkeypatch.setattr(sheets, "MAX_BYTES", path.stat().st_size + 1)
    with pytest.raises(InputError, match="unpacks"):
        read_profiles(path)


@pytest.mark.parametrize("name", ["result.nc", "result.csv"])
def test_a_saved_steady_state_gives_its_profiles(tmp_path, name):
    problem = hydro.Problem(hydro.exclusion(), hydro.Cylinder(6), steady=True)
    grid = problem.geometry.grid(reduced=True)
    result = make_result(problem, "pde", grid, np.random.default_rng(0).random((1, 4, 7, 1)), {})
    hydro.save(result, tmp_path / name)
    table = read_profiles(tmp_path / name)
    pd.testing.assert_frame_equal(table, hydro.profiles(result), check_exact=True)
    assert (table["t"] == np.inf).all()
