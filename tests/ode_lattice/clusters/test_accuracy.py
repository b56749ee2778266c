"""The default family against long runs of the automaton's `clock` scheme."""

import numpy as np
import pandas as pd
import pytest

import hydro

RULES = {
    "exclusion": hydro.exclusion(),
    "gap0.9": hydro.gap(0.9),
    "gap1": hydro.gap(1),
    "adhesion0.2": hydro.adhesion(0.2),
    "adhesion0.4": hydro.adhesion(0.4),
}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def errors(ours, theirs, fields):
    """Beyond two standard errors: the largest in ρ, and that in C as a share of the largest C."""

    def beyond(name):
        return (abs(ours[name] - theirs[name].values) - 2 * theirs[f"{name}_err"].values).max()

    return beyond("rho"), max(map(beyond, fields)) / np.abs(theirs[fields].values).max()


def limits(name, t):
    """The accuracy that the manual states."""
    return (0.001, 0.1) if t == 80 else (0.003, 0.2 if name == "gap1" else 0.1)


@pytest.mark.parametrize(
    ("name", "length", "t"),
    [
        *((name, 30, 80) for name in RULES),
        ("gap0.9", 45, 400),
        slow("gap1", 45, 400),
        slow("adhesion0.2", 60, 400),
        slow("adhesion0.4", 60, 400),
    ],
)
def test_an_invasion_of_the_cylinder_follows_the_automaton(solve, data, name, length, t):
    theirs = pd.read_csv(data / "reference" / "automaton" / f"{name}_L{length}.csv")
    rule = hydro.gap(0.5) if name == "exclusion" else RULES[name]  # that run had T = 1/2
    ours = hydro.profiles(solve(rule, hydro.Cylinder(length), [t]))
    assert np.less(errors(ours, theirs[theirs["t"] == t], ["C0"]), limits(name, t)).all()
