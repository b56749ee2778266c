from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import erfc

import analysis
import hydro

TIMES = tuple(np.geomspace(400, 25_600, 13))


@cache
def _solve(name, parameters, engine, length, times):
    rule = getattr(hydro, name)(*parameters)
    return analysis.solve(hydro.Problem(rule, hydro.Cylinder(length), times, engine=engine))


@pytest.fixture
def solved():
    """An invasion of a cylinder, such as solved("gap", 0.9). Each is solved once."""

    def solve(name, *parameters, engine="pde", length=700, times=TIMES):
        return _solve(name, parameters, engine, length, tuple(times))

    return solve


@pytest.fixture
def made_up():
    """A table whose features are known: ρ = erfc(η), a tail at η = 0.3 and a peak at η = `at`.

    `peak` and `tail` give the heights as functions of t. `noise` is relative to the tail's.
    """

    def table(peak=lambda t: 1 / t, tail=lambda t: 1 / t, *, at=1, times=TIMES, noise=0, seed=0):
        random = np.random.default_rng(seed)
        parts = []
        for t in times:
            x = np.arange(1.0, 3.5 * max(times) ** 0.5)
            eta = x / t**0.5
            C = peak(t) * _bump(eta, at, 0.35) - tail(t) * _bump(eta, 0.3, 0.3)
            part = pd.DataFrame({"t": t, "x": x, "rho": erfc(eta), "C": C})
            if noise:
                part["C_err"] = noise * (tail(t) or peak(t))
                part["C"] += random.normal(0, part["C_err"])
            parts.append(part)
        return pd.concat(parts, ignore_index=True)

    return table


def _bump(eta, centre, reach):
    """A smooth bump of height 1 at `centre`, which is zero further than `reach` from it."""
    distance = (eta - centre) / reach
    return np.where(np.abs(distance) < 1, np.cos(np.pi / 2 * distance) ** 2, 0.0)
