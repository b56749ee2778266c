"""Any table, written in any accepted form, reads back the same or is refused."""

import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from analysis import read_positions, read_profiles
from hydro import InputError

# Shrinking a failure would write and read files for minutes.
SEEDED = settings(max_examples=50, phases=[Phase.generate])
NUMBERS = st.one_of(
    st.integers(0, 3000).map(float),
    st.integers(-(10**6), 10**6).map(lambda n: n / 1000),
    st.floats(-1e9, 1e9),
)
AXIS = st.lists(NUMBERS.map(abs), min_size=2, max_size=4, unique=True).map(sorted)
FORMS = st.fixed_dictionaries(
    {
        # The separator and then the decimal mark, or a workbook.
        "marks": st.sampled_from([",.", ";,", ";.", "\t,", "\t.", "|.", " .", " ,", ",,", "xlsx"]),
        "notation": st.sampled_from(["plain", "exponent", "fortran"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "line end": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "title": st.sampled_from([[], [["Assay 3; x, y and t"], []], [["# saved 2024 12 01"]]]),
        "case": st.sampled_from([str, str.upper]),
    }
)


def write(folder, rows, form):
    path = folder / "table.dat"
    header, *body = rows
    rows = [*form["title"], [form["case"](c) if isinstance(c, str) else c for c in header], *body]
    if form["marks"] == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
        return path
    separator, mark = form["marks"]
    text = io.StringIO()

    def spelled(cell):
        if isinstance(cell, str):
            return cell
        number = repr(cell).removesuffix(".0") if form["notation"] == "plain" else f"{cell:.16E}"
        fortran = form["notation"] == "fortran" and mark == "."
        return number.replace("E", "D") if fortran else number.replace(".", mark)

    options = {"delimiter": separator, "lineterminator": form["line end"]}
    csv.writer(text, quoting=form["quoting"], **options).writerows(map(spelled, r) for r in rows)
    path.write_bytes(text.getvalue().encode(form["encoding"]))
    return path


def read_back(read, path, form, **options):
    """The only refusal allowed is that of an open decimal mark, and its remedy must work."""
    try:
        return read(path, **options)
    except InputError as refusal:
        assert "--decimal" in str(refusal)
        return read(path, decimal=form["marks"][1], **options)


@SEEDED
@given(AXIS, AXIS, st.data(), FORMS, st.sampled_from(["long", "times", "positions", "replicates"]))
def test_profiles_read_back_the_same(tmp_path_factory, times, places, data, form, layout):
    size = len(times) * len(places)
    values = data.draw(st.lists(NUMBERS, min_size=size, max_size=size))
    rho = np.reshape(values, (len(times), -1))
    long = [[t, x, rho[i, j].item()] for i, t in enumerate(times) for j, x in enumerate(places)]
    rows = {
        "long": [["t", "x", "rho"], *data.draw(st.permutations(long))],
        "times": [["x", *times], *np.column_stack([places, rho.T]).tolist()],
        "positions": [["t", *places], *np.column_stack([times, rho]).tolist()],
        "replicates": [["well", "t", "x", "rho"], *([w, *r] for w in ("#1", "B 2") for r in long)],
    }[layout]
    table = read_back(read_profiles, write(tmp_path_factory.mktemp("p"), rows, form), form)
    # A workbook keeps 16 digits.
    np.testing.assert_allclose(table[["t", "x", "rho"]], long, rtol=1e-15)


# Two cells may be drawn at the same position.
@pytest.mark.filterwarnings("ignore:.*is a duplicate of an earlier position:hydro.HydroWarning")
@SEEDED
@given(
    st.lists(
        st.tuples(st.sampled_from(["#2", "%a", "A 1", "3", "x, y"]), NUMBERS, NUMBERS, NUMBERS),
        min_size=2,
        max_size=8,
    ),
    st.sampled_from([("x", "y"), ("Position X", "Position Y"), ("axis-1", "axis-0"), ("a", "a")]),
    st.permutations(range(4)),
    FORMS,
)
def test_positions_read_back_the_same(tmp_path_factory, cells, names, order, form):
    rows = [[row[k] for k in order] for row in [("well", "t", *names), *cells]]
    by_number = {"x": order.index(2) + 1, "y": order.index(3) + 1} if names[0] == "a" else {}
    path = write(tmp_path_factory.mktemp("c"), rows, form)
    table = read_back(read_positions, path, form, **by_number)
    np.testing.assert_allclose(table[["t", "x", "y"]], [cell[1:] for cell in cells], rtol=1e-15)
    assert table["replicate"].tolist() == pd.Series([c[0] for c in cells]).factorize()[0].tolist()
