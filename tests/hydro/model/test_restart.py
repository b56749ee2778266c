"""What a restart keeps of its cells and correlations, and what it says of the rest."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import analysis
import hydro
from hydro.errors import withheld_warnings
from hydro.model.problem import problem_from_settings, problem_settings

ENGINES = ["pde", "ode", "ca"]


def box(length, circumference=8):
    return hydro.Cylinder(length, circumference=circumference, left="wall", right="wall")


def run(geometry, start, lattice="square", times=0, **settings):
    """At t = 0 by default, where a result is its start."""
    rule = hydro.exclusion(lattice=lattice)
    problem = hydro.Problem(rule, geometry, times, start=start, replicas=3, seed=1, **settings)
    with withheld_warnings():
        return analysis.solve(problem)


def counts(result):
    """The numbers of cells in the warnings."""
    found = re.findall(r"holds ([\d,.]+) cells .*? and ([\d,.]+) in", result.attrs["warnings"])
    return [float(text.replace(",", "")) for pair in found for text in pair]


OPEN = hydro.Mask(["....."] * 4)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("old", "new", "sites"),
    [
        (box(100), box(50), [99 * 8, 49 * 8]),
        (box(20, 8), box(20, 6), [19 * 8, 19 * 6]),
        (box(20, 6), box(20, 8), [19 * 6, 19 * 8]),
        (OPEN, hydro.Mask(["..#.."] * 4), [20, 16]),
        # A disc of radius 1, 2, 3 or 5 holds 5, 13, 29 or 81 sites of the square lattice.
        (hydro.Radial(1, 5), hydro.Radial(1, 3), [81 - 5, 29 - 5]),
        (hydro.Radial(2, 5), hydro.Radial(1, 5), [81 - 13, 81 - 13 + 2 * (13 - 5)]),  # once source
    ],
)
def test_a_restart_that_loses_or_gains_cells_gives_both_counts(old, new, sites, engine):
    later = run(new, run(old, 0.5, engine="ode"), engine=engine)
    assert counts(later) == [count / 2 for count in sites]


def test_cells_are_counted_on_coarse_grids_in_slabs_and_along_a_radius():
    coarse = run(box(800), 0.5, spacing=8)
    assert counts(run(box(400), coarse, spacing=16)) == [799 * 4, 399 * 4]
    slab = run(box(10, 5), 0.5, "cubic")
    assert counts(run(box(10, 10), slab, "cubic")) == [112, 450]  # 112.5 is rounded
    ray = run(hydro.Radial(5, 60, profiles_only=True), 0.5)
    discs = [0.5 * np.pi * (r**2 - 5**2) for r in (60, 30)]
    # The nodes along the radius stand for annuli, which miss the disc's edge by half a step.
    assert counts(run(hydro.Radial(5, 30), ray)) == pytest.approx(discs, rel=0.04)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("old", "spacing", "new"),
    [
        (box(40), 4, box(40)),
        (box(40), 1, replace(box(40), full_2d=True)),
        (box(40), 1, box(80)),
        (box(40), 8, box(80)),
        (hydro.Cylinder(42, circumference=8), 4, hydro.Cylinder(80, circumference=8)),
        (hydro.Radial(2, 10), 2, hydro.Radial(2, 14)),
        (OPEN, 1, hydro.Mask(["......."] * 6)),
    ],
)
def test_a_restart_that_keeps_its_cells_is_quiet(old, spacing, new, engine):
    assert counts(run(new, run(old, 0.5, spacing=spacing), engine=engine)) == []


def test_a_coarse_box_puts_no_cells_beyond_its_wall():
    later = run(box(80), run(box(40), 0.5, spacing=8), engine="ode")
    assert later["rho"].values[0].tolist() == pytest.approx([0] + [0.5] * 39 + [0] * 41)


def automaton(rule, geometry, replicas, **settings):
    problem = hydro.Problem(rule, geometry, 50, engine="ca", replicas=replicas, seed=1, **settings)
    with withheld_warnings():
        return problem, analysis.solve(problem)


@pytest.mark.parametrize(
    ("rule", "geometry", "replicas", "engine"),
    [
        (hydro.gap(0.9), hydro.Radial(4, 20), 20, "pde"),
        (hydro.gap(0.9), hydro.Radial(4, 12), 1, "pde"),
        (hydro.gap(0.9), hydro.Radial(4, 12), 2, "ode"),
        (hydro.gap(0.2), hydro.Mask(["S" + "." * 12 + "K"] * 8), 2, "ode"),
    ],
)
def test_a_few_replicas_are_a_start_with_their_cells_and_without_their_noisy_C(
    rule, geometry, replicas, engine
):
    problem, noisy = automaton(rule, geometry, replicas)
    with withheld_warnings() as warned:
        later = analysis.solve(replace(problem, start=noisy, times=[50, 55], engine=engine))
    assert sum("C is unknown or mostly noise" in message for message in warned) == 1
    np.testing.assert_allclose(later["rho"].sel(t=50), noisy["rho"].sel(t=50), atol=1e-12)
    assert not later["C"].sel(t=50).any()
    assert later["rho"].min() > -1e-6  # the solver's tolerance


def test_many_replicas_keep_their_C():
    problem, result = automaton(hydro.gap(0.9), hydro.Cylinder(10), 50)
    later = analysis.solve(replace(problem, start=result, engine="ode"))
    np.testing.assert_array_equal(later["C"], result["C"])
    assert json.loads(later.attrs["warnings"]) == []


def test_a_noisy_start_keeps_the_fields_by_which_a_sweep_knows_it():
    problem, noisy = automaton(hydro.gap(0.9), hydro.Radial(2, 6), 5)
    problem = replace(problem, start=noisy)
    np.testing.assert_array_equal(problem.start.fields[1:], noisy["C"][0])
    assert problem_from_settings(problem_settings(problem)).start.noisy_C


QUOTED = """
rule = { name = "gap", p = "0.9" }
geometry = { length = "2e1" }
run = { times = ["5"], start = "0.25", replicas = "1e3", clusters = ["3", "2"] }
"""


def test_a_quoted_number_is_that_number(tmp_path, monkeypatch):
    (tmp_path / "problem.toml").write_text(QUOTED)
    expected = hydro.Problem(hydro.gap(0.9), hydro.Cylinder(20), 5, start=0.25, clusters=[3, 2])
    assert hydro.load(tmp_path / "problem.toml") == expected
    assert replace(expected, start="0.25") == expected
    with pytest.raises(hydro.InputError, match="start = '1.5' is refused"):
        replace(expected, start="1.5")
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    Path("0.25").touch()
    assert hydro.load(tmp_path / "problem.toml") == expected


def test_a_result_whose_name_is_a_number_is_still_a_file(tmp_path, monkeypatch):
    (tmp_path / "problem.toml").write_text(QUOTED)
    hydro.save(run(hydro.Cylinder(20), 0.5, "triangular", times=2), tmp_path / "result.nc")
    (tmp_path / "result.nc").rename(tmp_path / "0.25")
    problem = hydro.load(tmp_path / "problem.toml")
    assert problem.start.t == 2
    monkeypatch.chdir(tmp_path)
    assert hydro.load("problem.toml") == replace(problem, start="0.25") == problem
