"""The sliced automaton against profiles that other automata have made (`tests/data/reference`)."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ca_reference
import hydro

EVENTS = [
    "allee",
    "drift_adhesion",
    "fucci",
    "go_or_grow",
    "labels",
    "metropolis",
    "obstacles",
    "pulling",
    "sorting",
]
#: Where so few cells were seen that the error is smaller than this, it is itself too uncertain.
LEAST_ERROR = 1e-5


def _z_values(problem, reference):
    profiles = hydro.profiles(ca_reference.solve(replace(problem, replicas=15_360, seed=1)))
    errors = [name for name in reference if name.endswith("_err")]
    fields = [name.removesuffix("_err") for name in errors]
    error = np.hypot(profiles[errors].values, reference[errors].values)
    return ((profiles[fields].values - reference[fields].values) / error.clip(LEAST_ERROR)).ravel()


@pytest.mark.parametrize("name", EVENTS)
def test_a_rule_of_events_gives_the_profiles_of_another_program(data, largest_z, name):
    folder = data / "reference" / "events"
    z = _z_values(hydro.load(folder / f"{name}.toml"), pd.read_csv(folder / f"{name}.csv"))
    assert np.abs(z).max() < largest_z(len(z))
    # Neighbouring columns are correlated. With 20 independent values, 1.7 is passed once in 60,000.
    assert np.sqrt(np.mean(z**2)) < 1.7


@pytest.mark.parametrize(
    ("name", "rule"),
    [("gap0.9", hydro.gap(0.9)), ("gap1", hydro.gap(1)), ("adhesion0.4", hydro.adhesion(0.4))],
)
def test_a_named_rule_gives_the_profiles_of_clock(data, largest_z, name, rule):
    reference = pd.read_csv(data / "reference" / "automaton" / f"{name}_L30.csv")
    cylinder = hydro.Cylinder(30, circumference=64)
    z = _z_values(hydro.Problem(rule, cylinder, reference["t"], scheme="sliced"), reference)
    assert np.abs(z).max() < largest_z(len(z))
