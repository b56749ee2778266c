"""Hidden sheets, formulas and other forms of a workbook, in every reader of one."""

import re
import zipfile

import openpyxl
import pytest
from openpyxl.worksheet.formula import ArrayFormula, DataTableFormula

import hydro
from analysis import read_positions, read_profiles
from hydro import HydroWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::hydro.HydroWarning")

SHEET = "xl/worksheets/sheet1.xml"
#: For each reader: the rows of a sheet that holds the number k, and how to get k back.
READERS = {
    "profiles": (
        lambda k: [["t", "x", "rho"], [1, 1, k], [1, 2, k]],
        lambda path, **options: read_profiles(path, **options)["rho"][0],
    ),
    "positions": (
        lambda k: [["t", "x", "y"], [1, 1, k], [1, 2, k]],
        lambda path, **options: read_positions(path, **options)["y"][0],
    ),
    "rates": (lambda k: [[1, 1, k, 1]] * 3, lambda path: hydro.table(path).rates[0, 2]),
    "mask": (lambda k: [[0, 0, k]] * 3, lambda path: ".SK#".index(hydro.Mask(path).layout[0][2])),
}
every_reader = pytest.mark.parametrize("rows, read", READERS.values(), ids=READERS)
PROFILE = READERS["profiles"][0]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book.xlsx"


def workbook(sheets, hidden=(), state="hidden"):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        page.sheet_state = state if name in hidden else "visible"
        for row in rows:
            page.append(row)
    book.active = next(k for k, name in enumerate(sheets) if name not in hidden)
    return book


def rewrite(path, name, change):
    """Change the text of one part of the archive, or remove the part if `change` gives None."""
    with zipfile.ZipFile(path) as archive:
        parts = {part: archive.read(part).decode() for part in archive.namelist()}
    parts[name] = change(parts[name])
    with zipfile.ZipFile(path, "w") as archive:
        for part, text in parts.items():
            if text is not None:
                archive.writestr(part, text)


def put_cells(path, **contents):
    """Replace the XML within cells such as C2 on the first sheet."""
    for cell, xml in contents.items():
        old = re.compile(f'<c r="{cell}".*?</c>')
        rewrite(path, SHEET, lambda text: old.sub(f'<c r="{cell}">{xml}</c>', text))  # noqa: B023


def test_a_hidden_sheet_is_not_averaged_in(data):
    with pytest.warns(HydroWarning, match="hidden sheet '12h' is left out"):
        table = read_profiles(data / "cases/tables/hidden_sheet.xlsx")
    assert table["rho"].tolist() == [0.1] * 3 + [0.2] * 3


@every_reader
@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_if_no_visible_one_serves(path, rows, read, state):
    workbook({"Old": rows(2), "New": rows(1)}, ["Old"], state).save(path)
    with pytest.warns(HydroWarning, match="hidden sheet 'Old' is left out"):
        assert read(path) == 1
    workbook({"Old": rows(2), "Notes": [["Drawn on Monday"]]}, ["Old"], state).save(path)
    with pytest.warns(HydroWarning, match="'Old' is read although it is hidden"):
        assert read(path) == 2


@pytest.mark.parametrize("reader", ["profiles", "positions"])
def test_a_hidden_sheet_that_is_asked_for_is_read(path, reader):
    rows, read = READERS[reader]
    workbook({"Old": rows(2), "New": rows(1)}, ["Old"]).save(path)
    assert read(path, sheet="Old") == 2
    with pytest.warns(HydroWarning, match="'Old' is read although"):
        assert read(path, times=[0, 12]) == 2


def test_a_hidden_sheet_without_such_a_table_goes_unmentioned(path):
    faulty = [["t", "x", "rho", "rho"], [1, 2, 3, 4]]
    sheets = {"Lists": [["a"], ["b"]], "Draft": faulty, "Data": PROFILE(1)}
    workbook(sheets, ["Lists", "Draft"]).save(path)
    assert read_profiles(path)["rho"].tolist() == [1, 1]


@every_reader
def test_hidden_rows_and_columns_are_read_with_a_warning(path, rows, read):
    book = workbook({"Data": rows(1)})
    book.active.column_dimensions["H"].hidden = True  # it holds nothing
    book.save(path)
    assert read(path) == 1
    book.active.row_dimensions[2].hidden = True
    book.active.column_dimensions["C"].hidden = True
    book.save(path)
    with pytest.warns(HydroWarning) as caught:
        assert read(path) == 1
    assert [re.search(r"from \w+ \d", str(warning.message))[0] for warning in caught] == [
        "from line 2",
        "from column 3",
    ]


def test_an_array_formula_stored_as_zeros_is_refused(data):
    with pytest.raises(InputError, match="line 2.*'rho' holds the formula '=C2:C5/100'"):
        read_profiles(data / "cases/tables/array_formula.xlsx")


@every_reader
@pytest.mark.parametrize(
    "formula",
    ["=A2", ArrayFormula("C2:C3", "=A2:A3"), DataTableFormula("C2:C3", r1="A1")],
    ids=["plain", "array", "data table"],
)
def test_a_formula_without_a_value_is_refused_by_name(path, rows, read, formula):
    book = workbook({"Data": rows(1)})
    book.active["C2"] = formula
    book.save(path)
    with pytest.raises(InputError, match="line 2.*formula '=.*not its value"):
        read(path)


@pytest.mark.parametrize(
    "cells, line",
    [
        # The array begins in a column that is not read.
        ({"A2": '<f t="array" ref="A2:D3">F1:I2</f>'}, 2),
        ({"D2": '<f t="array" ref="D2:D3">F1:F2</f><v>5</v>', "D3": "<v>0</v>"}, 2),
        ({"D2": '<f t="shared" si="0">B2</f><v>1</v>', "D3": '<f t="shared" si="0"/>'}, 3),
        ({cell: "<f>F1</f>" for cell in ("A2", "B2", "C2", "D2")}, 2),
    ],
)
def test_every_cell_that_a_formula_fills_needs_its_value(path, cells, line):
    workbook({"Data": [["n", "t", "x", "rho"], [9, 1, 1, 1], [9, 1, 2, 1]]}).save(path)
    put_cells(path, **cells)
    with pytest.raises(InputError, match=f"line {line}.*holds the formula"):
        read_profiles(path)


def test_a_formula_in_a_wide_header_or_a_first_row_is_not_passed_over(path):
    workbook({"Data": [["x", 0, 12, "=C1+12"], [1, 1, 1, 1], [2, 1, 1, 1]]}).save(path)
    with pytest.raises(InputError, match=r"line 1.*'=C1\+12'"):
        read_profiles(path)
    workbook({"Data": [["=MAX(A2)"] * 3, [1, 0, 2]]}).save(path)
    with pytest.raises(InputError, match="line 1.*formula"):
        hydro.Mask(path)


def test_a_stored_zero_counts_where_the_formulas_were_computed(path):
    workbook({"Data": PROFILE(1)}).save(path)  # openpyxl asks for all to be computed on opening
    put_cells(path, C2="<f>A2/2</f><v>0.5</v>", C3="<f>A3-1</f><v>0</v>")
    with pytest.warns(HydroWarning, match="formula on line 3 is read as the 0"):
        assert read_profiles(path)["rho"].tolist() == [0.5, 0]
    rewrite(path, "xl/workbook.xml", lambda text: text.replace('fullCalcOnLoad="1"', ""))
    put_cells(path, C2='<f t="array" ref="C2:C3">A2:A3-1</f><v>0</v>', C3="<v>0</v>")
    assert read_profiles(path)["rho"].tolist() == [0, 0]


def test_strict_open_xml_is_read(data):
    assert read_profiles(data / "cases/tables/strict.xlsx")["rho"].tolist() == [0.4, 0.3, 0.2] * 2


@every_reader
def test_a_chart_sheet_is_passed_over(path, rows, read):
    book = workbook({"Data": rows(1)})
    book.create_chartsheet("Chart", 0)
    book.save(path)
    assert read(path) == 1
    book.remove(book["Data"])
    book.save(path)
    with pytest.raises(InputError, match="no sheet of cells"):
        read(path)


@every_reader
@pytest.mark.parametrize(
    "damage",
    [lambda text: text[:-150], lambda text: text.replace("<v>1<", "<v>one<"), lambda text: None],
    ids=["cut short", "no number", "missing"],
)
def test_a_damaged_sheet_is_refused(path, rows, read, damage):
    workbook({"Data": rows(1), "Blank": []}).save(path)
    rewrite(path, SHEET, damage)
    with pytest.raises(InputError, match="book.xlsx.*is damaged"):
        read(path)
