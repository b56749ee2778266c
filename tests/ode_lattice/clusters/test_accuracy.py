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


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("exclusion", "radial"),
        *(slow(name, "radial") for name in RULES if name != "exclusion"),
        *(slow(name, "mask") for name in ("gap0.9", "gap1", "adhesion0.4")),
    ],
)
def test_a_spheroid_and_a_field_of_obstacles_follow_the_automaton(solve, data, name, shape):
    folder = data / "reference" / "automaton_2d"
    theirs = pd.read_csv(folder / f"{name}_{shape}.csv").query("t == 80")
    geometry = hydro.Radial(2, 15) if shape == "radial" else hydro.Mask(folder / "obstacles.txt")
    ours = hydro.profiles(solve(RULES[name], geometry, [80], method="RKC", rtol=1e-4))
    assert np.less(errors(ours, theirs, ["C0", "C1", "C2"]), limits(name, 80)).all()
