"""The last value of a flag counts, so that a wrapper's defaults can be overridden."""

import json
from pathlib import Path

import pandas as pd
import pytest

import hydro


@pytest.fixture
def tables(cli):
    rows = [
        f"{t},{x},{1 / (1 + x * x / t)},{0.5 / (1 + x * x / t)}"
        for t in (4, 16, 64)
        for x in range(1, 12)
    ]
    Path("profiles.csv").write_text("\n".join(["hours,place,a,b", *rows]))
    cells = [f"{k % 13},{k // 13},{k % 7}" for k in range(0, 169, 3)]
    Path("cells.csv").write_text("\n".join(["u,v,w", *cells]))


def columns_read(done):
    assert done.status == 0, done.err
    [read] = json.loads(done.out)["read"]
    return {column["name"] for column in read["columns"]}


def test_the_last_value_counts_and_a_different_one_is_warned_of(cli):
    defaults = "--rule gap --p 0.5 --length 20 --times 5 --out default.nc"
    done = cli("run", defaults, "--p=0.9 --length 20 --out mine.nc")
    assert hydro.load("mine.nc") == hydro.Problem(hydro.gap(0.9), hydro.Cylinder(20), [5])
    assert not Path("default.nc").exists()
    assert done.err.splitlines() == [
        "Warning: --p is given more than once. Only the last value counts: 0.9.",
        "Warning: --out is given more than once. Only the last value counts: mine.nc.",
    ]


@pytest.mark.parametrize(
    ("command", "first", "last"),
    [
        ("equations --json", "--rule gap", "--rule adhesion"),
        ("scaling --rule gap --json", "--p nonsense", "--p 0.9"),
        ("measure cells.csv --x u --y v --step 1 --json", "--centre 1,2", "--center 6,6"),
    ],
)
def test_an_earlier_value_changes_nothing(cli, tables, command, first, last):
    done = cli(command, first, last)
    assert done.status == 0 and "more than once" in done.err
    assert done.out == cli(command, last).out


def test_the_last_value_of_a_fixed_parameter_counts(cli, tables):
    columns = "--t hours --x place --density a --closure mean-field --proliferation"
    done = cli("fit profiles.csv", columns, "--fix diffusivity=1 --fix diffusivity=0.5")
    assert "diffusivity    0.5 " in done.out
    assert "--fix diffusivity is given more than once" in done.err


@pytest.mark.parametrize("first", ["--t time", "--x a", "--density rho", "--x x --density rho"])
def test_a_column_flag_overrides_one_with_which_it_makes_no_list(cli, tables, first):
    done = cli("plot profiles.csv --out p.svg --json", first, "--t hours --x place --density b")
    assert columns_read(done) == {"hours", "place", "b"}
    assert "only the last values count" in done.err


def test_a_column_of_positions_is_overridden_too(cli, tables):
    done = cli("measure cells.csv --step 1 --json --x u --y w --y v")
    assert columns_read(done) == {"u", "v"}


def test_a_column_flag_may_repeat_itself_in_silence(cli, tables):
    done = cli("plot profiles.csv --out p.svg --json", "--t hours --x place --density b " * 2)
    assert columns_read(done) == {"hours", "place", "b"}
    assert done.err == ""


def test_column_flags_that_make_a_list_still_give_replicates(cli, tables):
    done = cli("plot profiles.csv --out p.svg --json --t hours --x place --density a --density b")
    assert columns_read(done) == {"hours", "place", "a", "b"}


def test_a_sheet_overrides_a_missing_one_but_drops_no_table(cli, tables):
    with pd.ExcelWriter("cells.xlsx") as book:
        for name in ("Start", "End"):
            pd.read_csv("cells.csv").to_excel(book, sheet_name=name, index=False)
    command = "measure cells.xlsx --x u --y v --step 1 --out p.csv"
    overridden = cli(command, "--sheet Sheet1 --sheet End")
    assert overridden.status == 0 and "count: --sheet End." in overridden.err
    both = cli(command, "--sheet Start --sheet End")
    assert both.status == 2 and "--times" in both.err


def test_a_wrong_last_column_is_refused(cli, tables):
    done = cli("plot profiles.csv --t hours --x place --density a --density c")
    assert done.status == 2 and "no column 'c'" in done.err


def test_a_prediction_alone_passes_over_the_flags_for_tables(cli):
    done = cli("scaling --rule exclusion --decimal comma")
    assert done.status == 0 and "--decimal is for tables" in done.err
