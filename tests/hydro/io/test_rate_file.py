"""Tables of rates, as people save them."""

import numpy as np
import pandas as pd
import pytest

import hydro
from hydro.io.rate_file import read_rates

RATES = [[1, 0.5, 0.25, 0.125], [2, 1.5, 1, 0.5], [3, 2.5, 2, 1.5]]
CASE = [[1, 0.8, 0.6, 0.5], [0.8, 0.6, 0.5, 0.4], [0.6, 0.5, 0.4, 0.3]]


@pytest.mark.parametrize(
    "text",
    [
        "1,0.5,0.25,0.125\n2,1.5,1,0.5\n3,2.5,2,1.5",
        "My rates\n\n1;0,5;0,25;0,125\n;;;\n2;1,5;1;0,5\n3;2,5;2;1,5\n",
        "m\\n\t0\t1\t2\t3\n0\t1\t.5\t.25\t.125\n1\t2\t1.5\t1\t.5\n2\t3\t2.5\t2\t1.5\n",
        '"1","0,5","0,25","0,125"\n"2","1,5","1","0,5"\n"3","2,5","2","1,5" # last\n',
        "n=3 n=2 n=1 n=0\n.125 .25 .5 1\n.5 1 1.5 2\n1.5 2 2.5 3",
        "n;0;1;2;3\n2;3;2,5;2;1,5\n0;1;1/2;1/4;1/8\n1;2;1,5;1;0,5\nMeasured in May",
        "# T[m][n]\n0 1 2 3\n1 .5 .25 .125  # alone\n2 1.5 1 .5\n3 2.5 2 1.5",
    ],
)
def test_a_rate_file_loads_however_it_was_saved(tmp_path, text):
    (tmp_path / "rates.csv").write_text(text, encoding="utf-16")
    assert hydro.table(tmp_path / "rates.csv").rates.tolist() == RATES


def test_a_short_row_of_rates_is_named_by_its_line(tmp_path):
    (tmp_path / "rates.csv").write_text("1 1 1 1\n1 1 1\n1 1 1 1\n")
    with pytest.raises(hydro.InputError, match="line 2"):
        hydro.table(tmp_path / "rates.csv")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("m,n0,n1,n2\n0,1,1,1\n1,1,1,1\n2,1,1,1", "columns are labelled n0, n1, n2"),
        ("m,a,b,c,d\n0,1,1,1,\n1,1,1,1,\n2,1,1,1,", "only 3 rates"),
        ("m1,1,1,1,1\nm2,1,1,1,1\nm4,1,1,1,1", "rows are labelled m1, m2, m4"),
        ("1,1,1,1,1\n2,1,1,1,1\n3,1,1,1,1", "rows are labelled 1, 2, 3"),
        ("1,1,1,1,1\n1,1,1,1,1\n1,1,1,1,1", "rows are labelled 1, 1, 1"),
        ("1,1,1,1\n1,,1,1\n1,1,1,1", "line 2: an empty cell"),
        ("1,1,1,1\n1,1,1,#DIV/0!\n1,1,1,1", "line 2: '#DIV/0!'"),
        ("1 1 1 1\n1 1/0 1 1\n1 1 1 1", "line 2: '1/0'"),
        ("0.5;1;1;1\n1;1,500;1;1\n1;1;1;1", "line 2: the comma in 1,500"),
        ("1 1 1\n" * 4, "this row has 3 rates"),
    ],
)
def test_rates_that_contradict_their_header_are_refused(tmp_path, text, words):
    (tmp_path / "rates.csv").write_text(text)
    with pytest.raises(hydro.InputError, match=words):
        hydro.table(tmp_path / "rates.csv")


@pytest.mark.parametrize(
    ("name", "rates"),
    [
        ("rates_rev.csv", CASE),
        ("rates_pandas.csv", CASE),
        ("rates_T.csv", CASE),
        ("rates.xlsx", [CASE[0]] * 3),
        ("rates_frac.txt", [RATES[0], [1] * 4, [1] * 4]),
    ],
)
def test_labels_workbooks_and_fractions_are_followed(data, name, rates):
    assert hydro.table(data / "cases/rates" / name).rates.tolist() == rates


@pytest.mark.parametrize("shape", [(3, 4), (1, 4), (5, 4), (1, 6)])
def test_a_table_of_any_shape_is_read_plain_labelled_or_transposed(tmp_path, shape):
    rates = np.random.default_rng(0).random(shape)
    path = tmp_path / "rates.csv"
    frame = pd.DataFrame(rates)
    named = frame.add_prefix("n").add_prefix("m", axis=0)
    for text in (
        frame.to_csv(header=False, index=False),
        frame.to_csv(),
        frame.to_csv(index=False),
        named.iloc[::-1, ::-1].to_csv(sep=";", decimal=","),
        named.T.to_csv(),
    ):
        path.write_text(text)
        assert read_rates(path, shape) == rates.tolist(), text
        with pytest.raises(hydro.InputError, match="It needs 2 rows"):
            read_rates(path, (2, 7))


@pytest.mark.parametrize(
    "text",
    [
        "1\t\t0.5\t\t0.25\t0.125\n2\t\t1.5\t\t1\t\t0.5\n3\t\t2.5\t\t2\t\t1.5",
        "1,0.5,0.25,0.125;\n2,1.5,1,0.5;\n3,2.5,2,1.5;",
        "1 0.5 0.25 0.125\n2;1,5;1;0,5\n3,2.5,2,1.5",
        "1 0.5 0.25 0.125#alone\n----\n2 1.5 1 0.5\nand last\n3 2.5 2 1.5",
        "1 .5 .25 .125\n2 1.5 1 .5\n3 2.5 2 1.5".replace(" ", "\xa0"),
    ],
)
def test_freely_typed_rates_are_read_and_shown_in_a_warning(tmp_path, text):
    (tmp_path / "rates.txt").write_text(text, encoding="utf-8")
    with pytest.warns(hydro.HydroWarning, match=r"read as \[\[1.0, 0.5"):
        assert hydro.table(tmp_path / "rates.txt").rates.tolist() == RATES


def test_a_comma_after_three_decimals_makes_no_thousands(tmp_path):
    np.savetxt(tmp_path / "rates.txt", RATES, "%.3f", delimiter=",\t")
    assert hydro.table(tmp_path / "rates.txt").rates.tolist() == RATES


def test_an_empty_cell_does_not_turn_labels_into_rates(tmp_path):
    (tmp_path / "rates.txt").write_text("0\t1\t\t1\t1\n1\t1\t\t1\t1\n2\t1\t\t1\t1")
    with pytest.raises(hydro.InputError, match="line 1: an empty cell"):
        hydro.table(tmp_path / "rates.txt")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("n1,\tn2,\tn3,\tn4\n1,\t2,\t3,\t4\n5,\t6,\t7,\t8\n9,\t10,\t11,\t12", "n1 to n4"),
        ("n4,n3,n2,n1\n4,3,2,1\n8,7,6,5\n12,11,10,9", "n1 to n4 are read as n = 0 to 3"),
        ("m3,9,10,11,12\nm1,1,2,3,4\nm2,5,6,7,8", "m1 to m3 are read as m = 0 to 2"),
        ("1\t,2\t,3\t,4\n5\t,6\t,7\t,8\n9\t,10\t,11\t,12", "no table with one separator"),
    ],
)
def test_labels_from_one_and_commas_after_tabs_are_read_with_a_warning(tmp_path, text, words):
    (tmp_path / "rates.txt").write_text(text)
    with pytest.warns(hydro.HydroWarning, match=words):
        assert hydro.table(tmp_path / "rates.txt").rates.ravel().tolist() == list(range(1, 13))


@pytest.mark.parametrize(
    "header", ["n3 n2 n1 n0", "n3;\tn2;\tn1;\tn0", "n = 3 | n = 2 | n=1 | n=0"]
)
def test_labels_are_followed_if_their_separator_is_not_that_of_the_rates(tmp_path, header):
    (tmp_path / "rates.txt").write_text(f"{header}\n4,3,2,1\n8,7,6,5\n12,11,10,9")
    assert hydro.table(tmp_path / "rates.txt").rates.ravel().tolist() == list(range(1, 13))


def test_labels_may_hold_the_spaces_that_separate_the_rates(tmp_path):
    text = "n = 3  n = 2  n = 1  n = 0\n.125 .25 .5 1\n.5 1 1.5 2\n1.5 2 2.5 3"
    (tmp_path / "rates.txt").write_text(text)
    assert hydro.table(tmp_path / "rates.txt").rates.tolist() == RATES
