import pytest

from analysis.tables import Column, read_table
from hydro import InputError

COLUMNS = {
    "time": Column(("t", "time")),
    "width": Column(("width",)),
    "well": Column(("well",), required=False, numeric=False),
    "depth": Column(("depth",), required=False),
}


def read(tmp_path, text, columns=COLUMNS, **options):
    path = tmp_path / "wound.csv"
    path.write_text(text, "utf-8")
    return read_table(path, columns, subject="widths", **options)


def test_chosen_columns_come_with_their_names_units_and_lines(tmp_path):
    table = read(tmp_path, "A title\nWell;Time;Width (µm)\n;h;\nA1;0;500,5\n\nA1;12;310\n")
    assert {role: values.tolist() for role, values in table.columns.items()} == {
        "time": [0, 12],
        "width": [500.5, 310],
        "well": ["a1", "a1"],
    }
    assert table.names == {"time": "Time", "width": "Width (µm)", "well": "Well"}
    assert table.units == {"time": "h", "width": "µm", "well": None}
    assert (table.header_line, table.place(1)) == (2, f"{tmp_path / 'wound.csv'}, line 6")


def test_bare_columns_take_the_roles_given_for_their_number(tmp_path):
    table = read(tmp_path, "0 500\n12 310\n", unnamed={2: ("time", "width")})
    assert table.columns["width"].tolist() == [500, 310]


def test_all_columns_may_be_optional(tmp_path):
    optional = {role: COLUMNS[role] for role in ("well", "depth")}
    assert read(tmp_path, "t,depth\n0,3\n1,4\n", optional).columns["depth"].tolist() == [3, 4]


def test_a_missing_column_is_refused_with_the_subject(tmp_path):
    with pytest.raises(InputError, match="no column 'width', so no widths can be read"):
        read(tmp_path, "t,area\n0,3\n1,4\n")
