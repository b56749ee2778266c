"""Simulated experiments, as the tables that a user would give to `hydro fit`.

`recovery.py` fits them. Each function takes the true rule and a seed. The automaton runs with the
`clock` scheme, which is the process that the PDEs describe. Its replicas are independent, as dishes
are, and those of `sliced` are not.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

import ca_reference
import hydro
from analysis.measurement import measure

#: The radius of the spheroid's source, which its fit must be told.
SPHEROID_RADIUS = 15
_SCRATCH_TIMES = [0, 100, 200, 300, 400]
#: The standard deviation of the noise that is added to the PDEs' ρ.
_ADDED_NOISE = 0.02


def _simulated_profiles(problem: hydro.Problem, seed: int, replicas: int) -> pd.DataFrame:
    problem = replace(problem, scheme="clock", replicas=replicas, seed=seed)
    return hydro.profiles(ca_reference.solve(problem, threads=1))


def invasion(rule: hydro.Rule, seed: int, replicas: int) -> pd.DataFrame:
    """Cells that invade an empty cylinder from a source."""
    problem = hydro.Problem(rule, hydro.Cylinder(150), [100, 200, 400, 800, 1600])
    return _simulated_profiles(problem, seed, replicas)


def spheroid(rule: hydro.Rule, seed: int) -> pd.DataFrame:
    """Five dishes in which cells spread from a round source."""
    problem = hydro.Problem(rule, hydro.Radial(SPHEROID_RADIUS, 60), [150, 300, 450])
    return _simulated_profiles(problem, seed, replicas=5)


def _scratch_problem(rule: hydro.Rule, density: float = 0.6) -> hydro.Problem:
    """A closed dish with a layer of this density, but for an empty strip 36 steps wide."""
    circumference = 100 if rule.lattice.dimension == 2 else 10  # 100 sites in a column either way
    return hydro.Problem(
        rule,
        hydro.Cylinder(101, circumference=circumference, left="wall", right="wall"),
        _SCRATCH_TIMES,
        start=lambda x: density * (np.abs(x - 43.7) > 18),
        scheme="clock",
    )


def scratch(rule: hydro.Rule, seed: int, replicas: int) -> pd.DataFrame:
    """A scratch assay that follows the same dishes at every time."""
    return _simulated_profiles(_scratch_problem(rule), seed, replicas)


def fresh_scratch(rule: hydro.Rule, seed: int, replicas: int) -> pd.DataFrame:
    """A scratch assay with other dishes at every time, as when cells are fixed to be counted."""
    tables = []
    for number, t in enumerate(_SCRATCH_TIMES):
        own_seed = len(_SCRATCH_TIMES) * seed + number
        table = scratch(rule, own_seed, replicas)
        tables.append(table[table["t"] == t])
    return pd.concat(tables)


def seedings(rule: hydro.Rule, seed: int) -> list[pd.DataFrame]:
    """Three scratch assays of three dishes each, in layers of different densities."""
    densities = [0.15, 0.4, 0.8]
    tables = []
    for number, density in enumerate(densities):
        own_seed = len(densities) * seed + number
        tables.append(_simulated_profiles(_scratch_problem(rule, density), own_seed, replicas=3))
    return tables


def sparse_scratch(rule: hydro.Rule, seed: int) -> pd.DataFrame:
    """Three wells of about 360 cells each, which nearly triple, measured from their positions."""
    problem = hydro.Problem(
        rule,
        hydro.Cylinder(91, circumference=60, left="wall", right="wall"),
        [0, 126, 252],
        start=lambda x: np.where(np.abs(x - 42) > 15.6, 0.11, 0.005),
        scheme="clock",
        replicas=3,
        configurations=3,
        seed=seed,
    )
    cells = ca_reference.positions(ca_reference.solve(problem, threads=1))
    cells.attrs = {}  # as from a file, with nothing known of the field of view
    return measure(cells, step=1)


def noisy_pde(rule: hydro.Rule, seed: int) -> pd.DataFrame:
    """The PDEs' own solution of a scratch, with independent errors that the table does not give."""
    table = hydro.profiles(hydro.solve(_scratch_problem(rule)))[["t", "x", "rho"]]
    noise = np.random.default_rng(seed).normal(0, _ADDED_NOISE, len(table))
    return table.assign(rho=table["rho"] + noise)
