"""The cluster closure against the pair closure, the master equation and the references."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ca_reference
import hydro
import ode_lattice
from hydro.lattice.catalogue import LATTICES
from ode_lattice.clusters import system

#: Equal steps give two forms of one equation the same error of integration.
RK4 = {"method": "RK4", "step": 0.1}
TIGHT = {"rtol": 1e-10, "atol": 1e-13}
MASK = ["S..#...K", "S......K", "S.#..#.K", "S....#.K", "#......#"]


def any_rule(lattice="triangular", **events):
    """Every rate is different, so that no term can hide behind another."""
    rates = np.random.default_rng(1).uniform(0.6, 1, LATTICES[lattice].table_shape)
    return hydro.table(rates, lattice=lattice, **events)


def difference(one, other):
    return max(np.abs(one[name].values - other[name].values).max() for name in ("rho", "C"))


@pytest.mark.parametrize(
    ("lattice", "geometry", "start"),
    [
        ("triangular", hydro.Cylinder(8), 0.2),
        ("triangular", hydro.Cylinder(9, axis="parallel", left="wall", right="source"), None),
        ("triangular", hydro.Cylinder(6, circumference=5), lambda x, y: np.sin(x + y) ** 2),
        ("triangular", hydro.Cylinder(8, circumference=3, axis="parallel"), lambda x, y: y / 9),
        ("triangular", hydro.Radial(1, 5), None),
        ("triangular", hydro.Radial(1, 5), lambda x, y: 0.5 * (x > 1)),
        ("triangular", hydro.Mask(MASK), 0.3),
        ("triangular", hydro.Mask(MASK, periodic=True), None),
        ("square", hydro.Mask(MASK), 0.3),
        ("square", hydro.Radial(1, 4), None),
        ("cubic", hydro.Radial(1, 3), None),
        ("cubic", hydro.Cylinder(4, circumference=5, full_2d=True), None),
    ],
)
def test_clusters_of_diameter_one_are_the_pair_closure(solve, lattice, geometry, start):
    rule = any_rule(lattice, proliferation=0.1, death=0.05)
    ours = solve(rule, geometry, [3], [1], start=start, **RK4)
    assert difference(ours, solve(rule, geometry, [3], closure="pair", start=start, **RK4)) < 1e-14


@pytest.mark.parametrize(
    ("name", "rule"),
    [
        ("triangular_gap0.9_clusters8-3-2", hydro.gap(0.9)),
        (
            "triangular_adhesion0.2_proliferation0.02_clusters8-3-2",
            hydro.adhesion(0.2, proliferation=0.02),
        ),
        ("square_adhesion0.4_clusters8-3-2", hydro.adhesion(0.4, lattice="square")),
        (
            "square_exclusion_proliferation0.05_death0.02_clusters8-3-2",
            hydro.exclusion(proliferation=0.05, death=0.02, lattice="square"),
        ),
        ("square-moore_gap0.9_clusters6-2-2", hydro.gap(0.9, lattice="square-moore")),
        ("cubic_adhesion0.25_clusters4-2", hydro.adhesion(0.25, lattice="cubic")),
    ],
)
def test_the_reference_solutions_are_met_at_the_default_tolerances(solve, data, name, rule):
    table = pd.read_csv(data / "reference" / "closures" / f"{name}.csv")
    clusters = name.partition("clusters")[2].replace("-", ",")
    result = solve(rule, hydro.Cylinder(30), table["t"].unique(), clusters).isel(x=slice(1, -1))
    assert np.abs(result["rho"].values.ravel() - table["rho"]).max() < 1e-6
    assert np.abs(result["C"].sel(direction=0).values.ravel() - table["C0"]).max() < 1e-6


@pytest.mark.parametrize(
    ("lattice", "layout", "clusters"),
    [
        ("triangular", ["S..K", "S..K", "#.#K"], [2, 2, 2, 2]),
        ("square", ["S..#", "S...", "#KK#"], [3, 3, 3, 3]),
        ("square-moore", ["S..#", "#..K"], [1, 1, 1]),
    ],
)
def test_with_every_cluster_kept_it_is_the_master_equation(lattice, layout, clusters):
    rule = any_rule(lattice, proliferation=0.3, death=0.1)
    problem = hydro.Problem(
        rule, hydro.Mask(layout), [0.5, 2], start=0.3, closure="cluster", **TIGHT
    )
    exact = ca_reference.solve_exact(problem)
    assert difference(ode_lattice.solve(replace(problem, clusters=clusters)), exact) < 1e-9
    assert difference(ode_lattice.solve(replace(problem, clusters=clusters[:-1])), exact) > 1e-7


def test_distant_pairs_alone_are_exact_for_exclusion(solve):
    rule = hydro.exclusion(death=0.05)
    mask = hydro.Mask(["S....K", "S.#..K", "#...##"])
    exact = ca_reference.solve_exact(hydro.Problem(rule, mask, [2, 10]))
    assert difference(solve(rule, mask, [2, 10], **TIGHT), exact) < 1e-9


@pytest.mark.parametrize("layout", [["S...K", "S.#.K", "#...#"], ["....", ".#..", "..##"]])
def test_the_steady_state_of_exclusion_is_exact(solve, layout):
    settings = {"steady": True, "rtol": 1e-7, "start": lambda x, y: 0.8 * (x < 1.5)}
    exact = ca_reference.solve_exact(
        hydro.Problem(hydro.exclusion(), hydro.Mask(layout), **settings)
    )
    assert np.abs(exact["C"]).max() > 1e-3
    assert difference(solve(hydro.exclusion(), hydro.Mask(layout), **settings), exact) < 1e-6


def test_a_steady_state_is_the_limit_of_late_times(solve):
    rule = hydro.gap(0.9)
    cylinder = hydro.Cylinder(8)
    steady = solve(rule, cylinder, clusters=[4, 2], steady=True)
    assert difference(steady, solve(rule, cylinder, [5000], [4, 2])) < 1e-6


@pytest.mark.parametrize(
    ("lattice", "axis"),
    [("triangular", "perpendicular"), ("triangular", "parallel"), ("cubic", "perpendicular")],
)
def test_the_reduced_cylinder_is_the_full_one(solve, lattice, axis):
    rule = hydro.adhesion(0.2, proliferation=0.1, lattice=lattice)
    cylinder = hydro.Cylinder(5, circumference=7, axis=axis)
    reduced = solve(rule, cylinder, [1], [2, 2], **RK4)
    full = solve(rule, replace(cylinder, full_2d=True), [1], [2, 2], **RK4)
    assert max(abs(full[name] - reduced[name]).max() for name in ("rho", "C")) < 1e-14


@pytest.mark.parametrize("lattice", ["triangular", "square-moore"])
def test_the_radial_symmetry_changes_nothing(solve, lattice):
    rule = hydro.gap(0.9, proliferation=0.1, lattice=lattice)
    disc = hydro.Radial(1, 4.5)
    folded = solve(rule, disc, [2], [4, 2], **RK4)
    whole = solve(rule, hydro.Mask(folded["kind"].values.T[::-1]), [2], [4, 2], **RK4)
    assert difference(folded, whole) < 1e-14


def test_threads_and_the_moving_window_change_nothing(solve, monkeypatch):
    rule = hydro.gap(0.9)
    settings = {"times": [60], "clusters": [4, 2], "rtol": 1e-9}
    # A trace of cells at the far end opens the window from the start.
    plain = solve(rule, hydro.Cylinder(90), start=lambda x: 1e-15 * (x > 70), **settings)
    monkeypatch.setattr(system, "_PER_THREAD", 1)
    monkeypatch.setattr(system, "_COPIES_PER_THREAD", 1)
    monkeypatch.setattr("ode_lattice.clusters.solver.thread_count", lambda: 3)
    assert difference(solve(rule, hydro.Cylinder(90), **settings), plain) < 1e-9
