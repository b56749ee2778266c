"""A table's units, order, grids and origin do not change what is measured in it."""

import numpy as np
import pandas as pd
import pytest

import hydro
from analysis import classify

NUMBERS = ("xi_peak", "xi_tail", "front_exponent", "velocity_exponent")
CHANGES = {
    "shuffled": lambda d: d.sample(frac=1, random_state=0),
    "µm and hours": lambda d: d.assign(x=d["x"] * 24, t=d["t"] / 60),
    "cells per area": lambda d: d.assign(
        rho=d["rho"] * 1.7e-3, **{c: d[c] * 1.7e-3**2 for c in ("C0", "C1", "C2")}
    ),
    "from the right": lambda d: d.assign(x=-d["x"]),
    "one C": lambda d: d[["t", "x", "rho"]].assign(C=d[["C0", "C1", "C2"]].mean(axis="columns")),
    "a grid for each time": lambda d: d[d["x"] < 4 * d["t"] ** 0.5],
    "with t = 0": lambda d: pd.concat([d, d[d["t"] == d["t"].min()].assign(t=0.0, rho=0.0)]),
    "an unstated origin": lambda d: d.assign(x=d["x"] + 500),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("rule", [("gap", 0.9), ("gap", 1), ("adhesion", 0.2)], ids=str)
def test_a_table_gives_its_results_class_and_exponents(solved, rule, change):
    expected = classify(solved(*rule)).to_dict()
    found = classify(CHANGES[change](hydro.profiles(solved(*rule)))).to_dict()
    assert found["class"] == expected["class"]
    # A table's source density and origin are estimated, which moves the front a little.
    assert [found[n] for n in NUMBERS] == pytest.approx([expected[n] for n in NUMBERS], abs=0.01)


def test_a_stated_origin_is_used(made_up):
    table = made_up()
    found = classify(table.assign(x=table["x"] + 30), origin=30)
    assert found.front_exponent.value == pytest.approx(0.5, abs=1e-4)
    # The guess finds about the same origin, so only a wrong one shows that the statement counts.
    assert classify(table.assign(x=table["x"] + 30), origin=0).front_exponent.value < 0.4


@pytest.mark.parametrize("stride", [3, 4])
def test_a_table_that_steps_over_the_peak_of_contact_is_called_too_coarse(solved, stride):
    table = hydro.profiles(solved("gap", 1))
    found = classify(table[table["x"].isin(table["x"].unique()[stride // 2 :: stride])], t_max=6500)
    assert found.kind == "undetermined" and "too coarse" in found.reason


def test_a_table_that_steps_over_the_front_is_not_asked_for_times_that_it_has(solved):
    table = hydro.profiles(solved("gap", 0.9))
    found = classify(table[table["x"].isin(table["x"].unique()[::14])], t_max=6500)
    assert found.kind == "undetermined" and found.reason.startswith("The table is too coarse")
    assert "five or more times" not in found.reason


def test_many_times_are_thinned(made_up):
    found = classify(made_up(times=np.linspace(100, 1600, 200)))
    assert found.kind == "exclusion" and len(found.times) <= 64
    assert len(found.times) + sum(map(len, found.left_out.values())) == 200


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.drop(columns="rho"), {}, "no column 'rho'"),
        (lambda d: pd.concat([d, d[:1]]), {}, "two rows for t = 400, x = 1"),
        (lambda d: d.assign(rho="many"), {}, "holds text"),
        (lambda d: "table.csv", {}, "read_profiles"),
        (lambda d: d, {"field": "C1"}, "no column 'C1'"),
        (lambda d: d, {"field": "C7"}, "field"),
        (lambda d: d, {"origin": float("nan")}, "origin"),
        (lambda d: d, {"t_min": 900, "t_max": 500}, "Widen the window"),
    ],
)
def test_bad_input_is_refused_by_name(made_up, change, options, message):
    with pytest.raises(hydro.InputError, match=message):
        classify(change(made_up()), **options)
