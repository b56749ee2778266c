"""Starts that are given as text: formulas, and how they are told from numbers and files."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

import analysis
import hydro
from hydro.lattice.grid import FREE
from hydro.model.problem import problem_from_settings, problem_settings

BOX = hydro.Cylinder(12, circumference=5, left="wall", right="wall")


def sampled(start, geometry=BOX, rule=None):
    """The density at the free sites, and their coordinates."""
    problem = hydro.Problem(rule or hydro.exclusion(lattice="square"), geometry, [1], start=start)
    grid = problem.grid()
    free = grid.kind == FREE
    return problem.start.sample(grid, bonds=True)[0][free], *grid.positions(free)


@pytest.mark.parametrize(
    "settings",
    [{"spacing": 3}, {"engine": "ode"}, {"engine": "ca", "replicas": 4, "seed": 1}],
    ids=str,
)
def test_a_formula_starts_every_engine_as_the_same_function_does(settings):
    geometry = replace(BOX, length=60)
    problem = hydro.Problem(hydro.gap(0.7), geometry, [0], **settings)
    by_formula = analysis.solve(replace(problem, start="p * exp(-(x - 25)^2 / 200)"))
    by_function = analysis.solve(
        replace(problem, start=lambda x: 0.7 * np.exp(-((x - 25) ** 2) / 200))
    )
    assert by_formula["rho"].dims == ("t", "x")
    assert by_formula["rho"].max() > 0.6
    np.testing.assert_allclose(by_formula["rho"], by_function["rho"], atol=1e-14)


def test_a_coarse_grid_keeps_the_cells_of_a_band_between_its_nodes():
    geometry = replace(BOX, length=81)
    rule = hydro.exclusion(lattice="square")
    problem = hydro.Problem(rule, geometry, [0], start="0.5 * (41 <= x <= 42)", spacing=8)
    result = hydro.solve(problem)
    assert 8 * result["rho"].sum() == pytest.approx(2 * 0.5)


def test_a_formula_reads_each_coordinate_and_the_radius():
    rule = hydro.exclusion(lattice="cubic")
    rho, x, y, z = sampled("(x + 2*y + 4*z + radius) / 100", rule=rule)
    assert np.ptp(y) == np.ptp(z) == 4
    np.testing.assert_allclose(100 * rho, x + 2 * y + 4 * z + np.sqrt(x**2 + y**2 + z**2))


def test_a_formula_of_the_radius_alone_is_solved_along_one_radius():
    geometry = hydro.Radial(6, 20_000, profiles_only=True)  # far too large for the whole grid
    problem = hydro.Problem(hydro.exclusion(), geometry, [2000], spacing=2)
    by_formula = hydro.solve(replace(problem, start="0.5 * exp(-radius / 40)"))
    by_radius = hydro.solve(replace(problem, start=hydro.by_radius(lambda r: np.exp(-r / 40) / 2)))
    np.testing.assert_allclose(by_formula["rho"], by_radius["rho"], atol=1e-8)


@pytest.mark.parametrize("inside", ["radius {} 7", "x^2 + y^2 {} 49", "sqrt(x*x + y*y) - 7 {} 0"])
@pytest.mark.parametrize("r_snk", [9, 37.3])
def test_all_the_sites_on_one_circle_fall_on_the_same_side_of_it(inside, r_snk):
    def cells(sign):
        return sampled(inside.format(sign), hydro.Radial(0, r_snk), hydro.exclusion())[0].sum()

    # The triangular lattice's sites have r² = i² + ij + j², and the one at the centre is a source.
    i, j = np.indices((21, 21)) - 10
    squares = i**2 + i * j + j**2
    assert cells("<") == np.count_nonzero(squares < 49) - 1
    assert cells("<=") == np.count_nonzero(squares <= 49) - 1
    assert cells("==") == 18


def test_the_column_through_the_centre_is_on_neither_side():
    for r_snk in np.arange(5, 12, 0.7):
        geometry = hydro.Radial(1, r_snk)
        left, right = (sampled(side, geometry, hydro.exclusion())[0] for side in ("x < 0", "x > 0"))
        assert left.sum() == right.sum()


def test_stripes_from_a_sine_are_equally_wide():
    rho, x, _ = sampled("sin(pi * x / 3) > 0", replace(BOX, length=200))
    np.testing.assert_array_equal(rho, np.isin(x % 6, [1, 2]))


@pytest.mark.parametrize("text", ["p * (x < 4)", "p"])
def test_a_formula_stays_text_and_takes_the_parameters_of_a_new_rule(text):
    problem = hydro.Problem(hydro.gap(0.3), BOX, [1], start=text)
    settings = json.loads(json.dumps(problem_settings(problem)))
    assert settings["run"]["start"] == text
    assert problem_from_settings(settings) == problem == pickle.loads(pickle.dumps(problem))
    changed = replace(problem, rule=hydro.gap(0.6))
    assert changed.start != problem.start
    assert changed.start.sample(changed.grid(), bonds=True)[0].max() == 0.6
    with pytest.raises(hydro.InputError, match="'p' is unknown"):
        replace(problem, rule=hydro.adhesion(0.1))


def test_a_result_holds_the_sampled_formula_and_reloads(tmp_path):
    problem = hydro.Problem(hydro.gap(0.5), BOX, [3], start="p * (x < 4)", engine="ode")
    result = analysis.solve(problem)
    assert result["start"][0].values.tolist() == [0] + [0.5] * 4 + [0] * 8
    hydro.save(result, tmp_path / "a.nc")
    np.testing.assert_array_equal(analysis.solve(hydro.load(tmp_path / "a.nc")).rho, result.rho)
    changed = replace(hydro.load(tmp_path / "a.nc"), rule=hydro.gap(0.25))
    assert changed.start.sample(changed.grid(), bonds=True).max() == 0.25


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x / 10", r"'x / 10' has the density 1.1 at x = 11\."),
        ("0.5 - y", r"density -0.5 at x = 1, y = 1\."),
        ("sqrt(3 - x) / 2", "density nan at x = 4, which is undefined"),
        ("1 / (x - 1)", "density inf at x = 1"),
        ("3 / 2", "'3 / 2' has the density 1.5"),
        ("0.5 * (z < 3)", "square lattice has no z"),
        ("0.5 * (r < 3)", "write radius"),
        ("0.5 * (t < 3)", "t is neither"),
        ("0.5 * (raduis < 3)", "^The start, .*Did you mean 'radius'"),
        ("0.5 * (x < 3", "^The start, .*not closed"),
        ("0.5 * np.pi", "^The start, .*is refused"),
        ("exp(-X)", "^The start, .*Did you mean 'x'"),
        ("0,5", "decimal mark"),
        ("", "it is empty"),
        ("1.5", "start = '1.5' is refused"),
    ],
)
def test_a_faulty_formula_is_refused_with_the_place_or_the_word(text, message):
    with pytest.raises(hydro.InputError, match=message):
        sampled(text)


@pytest.mark.parametrize(
    "name",
    ["early.nc", "out/p=0.9/run (1).NC", "x.nc", "../runs/x", r"runs\x", "early", "runs/early-1"],
)
def test_a_missing_file_is_refused_as_a_file(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(hydro.InputError, match="Cannot read .*o such file"):
        sampled(name)


def test_a_file_that_exists_is_read_although_its_name_is_a_formula(tmp_path):
    problem = hydro.Problem(hydro.exclusion(), BOX, [2], start=0.25, engine="ode")
    hydro.save(analysis.solve(problem), tmp_path / "a.nc")
    (tmp_path / "a.nc").rename(tmp_path / "1-x")
    text = "[rule]\nname = 'exclusion'\n[geometry]\nlength = 12\n[run]\ntimes = [3]\nstart = '{}'"
    for start, t in [("1-x", 2), ("x/20", 0)]:
        (tmp_path / "p.toml").write_text(text.format(start))
        assert hydro.load(tmp_path / "p.toml").start.t == t
