import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from analysis.fitting import fit
from hydro import HydroWarning, InputError

QUICK = {"closure": "mean-field"}


def test_two_seeding_densities_reveal_the_interaction_that_one_hides(cli, small_wave):
    with pytest.warns(HydroWarning):
        assert "p" in fit(small_wave(0.7), "gap", **QUICK).undetermined
    small_wave(0.1).to_csv("=sparse.csv", index=False)
    small_wave(0.7).to_csv("dense.csv", index=False)
    flags = "--rule gap --closure mean-field --time-unit h --json --out fit.csv --plot fit.png"
    found = json.loads(cli("fit =sparse.csv dense.csv", flags).out)
    assert (found["p"], found["diffusivity"]) == pytest.approx((0.8, 0.05), rel=0.01)  # the grid
    assert not found["undetermined"] and found["t_unit"] == "h" and len(found["read"]) == 2
    assert [one["points"] for one in found["experiments"]] == [52, 52]
    levels = pd.read_csv("fit.csv").groupby("experiment")["rho_model"].mean().to_dict()
    assert levels == pytest.approx({"./=sparse.csv": 0.1, "dense.csv": 0.7}, abs=1e-3)
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")


def test_an_invasion_and_a_scratch_of_other_durations_share_a_diffusivity(invasion, wave):
    found = fit([invasion.query("t == 200"), wave], start=["source", "data"], **QUICK)
    assert found.values["diffusivity"] == pytest.approx(0.25, rel=0.003)  # the grid's error
    assert [one["start"] for one in found.settings["experiments"]] == ["source", "data"]


def test_independent_errors_shrink_as_the_root_of_the_number_of_experiments(invasion):
    table = invasion.assign(rho_err=0.01)
    options = {"start": "source", "sink": 200, **QUICK}
    one = fit(table, **options)
    two = fit([table, table.assign(x=table["x"] + 1e-6)], **options)
    ratio = one.errors["diffusivity"] / two.errors["diffusivity"]
    assert ratio == pytest.approx(np.sqrt(2), rel=0.03)  # Student's t differs by 1.5%


def test_experiments_that_disagree_widen_the_interval_and_are_named(wave):
    tables = {"slow": wave, "fast": wave.assign(t=wave["t"] / 4)}
    with pytest.warns(HydroWarning) as caught:
        low, high = fit(tables, **QUICK).intervals["diffusivity"]
    assert high > 1.2 * low  # each alone gives its D, 0.25 or 1, to a fraction of a percent
    assert any(str(one.message).startswith("fast: The model misses") for one in caught)


@pytest.mark.parametrize(
    "second, options, words",
    [
        (lambda d: d, {}, "the same data"),
        (lambda d: d.iloc[1:].assign(t_unit="h"), {}, "unit of time is not stated in experiment 1"),
        (lambda d: d.iloc[1:].assign(lattice_step=2, x_unit="lattice step"), {}, "same --step"),
        (lambda d: d.assign(rho=0), {}, "experiment 2: The table holds no cells"),
        (lambda d: d.iloc[1:], {"start": ["data"] * 3}, "one for each"),
    ],
)
def test_tables_that_cannot_be_fitted_together_are_refused(wave, second, options, words):
    with pytest.raises(InputError, match=words):
        fit([wave, second(wave)], **options)
