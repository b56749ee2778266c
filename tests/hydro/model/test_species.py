"""Starts, results, profiles and restarts with several species, from the exact solver."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ca_reference
import hydro
from ca_reference.configurations import configuration_variable
from ca_reference.domain import make_domain
from hydro.lattice.grid import TooLarge
from hydro.lattice.resampling import centre_bonds, split_bonds
from hydro.model.problem import problem_from_settings, problem_settings
from hydro.model.recording import check_result_size
from hydro.model.result import result_grid, result_species_fields, standard_result


def walkers(*species):
    """Each is faster than the one before."""
    jumps = {f"{name} empty -> empty {name}": 1 + k for k, name in enumerate(species)}
    return hydro.events(jumps, species=species, lattice="square")


#: Not in the order of the alphabet, so that sorting changes it.
TWO = walkers("red", "green")
ROW = hydro.Mask(["....."])
PROBLEM = hydro.Problem(TWO, ROW, [1, 2], start={"red": "0.8 * (x < 2)", "green": "x / 10"})


@pytest.fixture(scope="module")
def result():
    return ca_reference.solve_exact(PROBLEM)


def densities(problem):
    """[species, column] of the start."""
    return problem.start.sample(problem.grid(), bonds=True)[: len(problem.species), :, 0]


def test_each_species_takes_a_number_a_formula_a_function_or_an_array():
    start = {"e": 0.1, "d": "x / 100", "b": lambda x: x / 50, "a": [[0, 0.3, 0, 0, 0.2]]}
    problem = hydro.Problem(walkers(*"abcde"), ROW, [1], start=start)
    x = np.arange(5)
    expected = [[0, 0.3, 0, 0, 0.2], x / 50, 0 * x, x / 100, 0 * x + 0.1]
    np.testing.assert_allclose(densities(problem), expected)
    assert problem_from_settings(problem_settings(problem)) == problem
    np.testing.assert_allclose(
        densities(replace(problem, rule=walkers(*"edba"))), np.array(expected)[[4, 3, 1, 0]]
    )


def test_one_species_may_be_named_too():
    named = hydro.Problem(hydro.gap(0.9), ROW, [1], start={"cell": 0.3})
    assert problem_settings(named) == problem_settings(replace(named, start=0.3))


def test_one_species_that_varies_around_a_cylinder_keeps_it_whole():
    problem = hydro.Problem(TWO, hydro.Cylinder(9, source=0), [1], start={"red": "x / 20"})
    assert problem.reduced
    assert not replace(problem, start={"red": "x / 20", "green": "0.1 * (y < 2)"}).reduced


@pytest.mark.parametrize("start", [0.3, "0.3", "x / 10", lambda x: 0.1, np.full((1, 5), 0.1)])
def test_a_bare_density_is_ambiguous_among_several_species(start):
    with pytest.raises(hydro.InputError, match="red, green, and the start does not say which"):
        replace(PROBLEM, start=start)


@pytest.mark.parametrize("start", [None, 0, "empty", {}, {"red": 0}, np.zeros((1, 5))])
def test_an_empty_start_is_not_ambiguous(start):
    assert not densities(replace(PROBLEM, start=start)).any()


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"Red": 0.1}, "'Red', which is no species.*Did you mean 'red'"),
        ({"green": -0.1}, "species green, start = -0.1 is refused"),
        ({"green": "0.2 - x/10"}, "species green, .* -0.1 at x = 3"),
        ({"red": lambda x: np.where(x == 2, np.nan, 0)}, "species red, .* at x = 2.*undefined"),
        ({"red": [[0, 0, 0, 0, 2]]}, "species red, .* 2 at x = 4"),
        ({"red": "x <"}, "species red, the start, 'x <', is refused"),
        ({"red": 0.7, "green": 0.4}, r"sum to 1.1: 0.7 \(red\) \+ 0.4 \(green\)"),
        ({"red": 0.7, "green": "x / 10"}, r"sum to 1.1 at x = 4.*0.7 \(red\) \+ 0.4 \(green\)"),
        ({"red": "early.nc"}, "species red, 'early.nc' is no density"),
    ],
)
def test_a_faulty_density_is_refused_with_its_species_and_place(start, message):
    with pytest.raises(hydro.InputError, match=message):
        ca_reference.solve_exact(replace(PROBLEM, start=start))


def test_the_totals_are_the_sums_over_the_species(result):
    assert result["rho_species"].dims == ("t", "species", "x", "row")
    assert result["C_species"].dims == ("t", "species", "partner", "direction", "x", "row")
    assert result["species"].values.tolist() == ["red", "green"]
    np.testing.assert_allclose(result["rho_species"].sum(["x", "row"]), [[1.6, 1.0]] * 2)
    np.testing.assert_allclose(result["rho_species"].sum("species"), result["rho"])
    np.testing.assert_allclose(result["C_species"].sum(["species", "partner"]), result["C"])


def test_the_species_is_at_the_site_and_its_partner_ahead_of_it():
    # In half the runs there is a red cell, which swaps with the green one at the rate 1/4.
    rule = hydro.events({"red green -> green red": 1}, species=TWO.species, lattice="square")
    start = {"red": "0.5 * (x == 0)", "green": "x == 1"}
    result = ca_reference.solve_exact(hydro.Problem(rule, hydro.Mask([".."]), [1], start=start))
    # The pair is red and green with the probability `stayed`, or green and red with `swapped`.
    swapped = 0.25 * (1 - np.exp(-2 / 4))
    stayed = 0.5 - swapped
    C = result["C_species"].isel(t=0, direction=1, x=0, row=0)  # the bond along x
    assert C.sel(species="red", partner="green") == pytest.approx(stayed * swapped)
    assert C.sel(species="green", partner="red") == pytest.approx(swapped * (1 - swapped))
    table = hydro.profiles(result)  # which shares the one bond between its two sites
    np.testing.assert_allclose(table["C1_red_green"], stayed * swapped / 2)
    np.testing.assert_allclose(table["rho_green"], [swapped, 1 - swapped])


def test_each_species_bond_is_centred_and_split_along_its_own_direction():
    grid = hydro.Mask(["..."] * 3).grid(1, False, TWO.lattice, TWO.species)
    fields = np.zeros((2 + 4 * 2, 3, 3))
    fields[:, 1, 1] = 1
    for convert, neighbour in [(centre_bonds, 2), (split_bonds, 0)]:
        converted = convert(fields, grid)
        np.testing.assert_array_equal(converted[:2], fields[:2])
        assert converted[2:, neighbour, 1].tolist() == [0, 0.5] * 4
        assert converted[2:, 1, neighbour].tolist() == [0.5, 0] * 4


def test_a_saved_result_keeps_its_species_in_any_order(result, tmp_path):
    shuffled = result.sortby(["species", "partner"]).transpose(..., "species", "t")
    assert shuffled["species"].values.tolist() == ["green", "red"]
    hydro.save(shuffled, tmp_path / "a.nc")
    opened = hydro.open_result(tmp_path / "a.nc")
    xr.testing.assert_equal(standard_result(opened), result)
    assert result_grid(opened).species == ("red", "green")
    xr.testing.assert_allclose(ca_reference.solve_exact(hydro.load(tmp_path / "a.nc")), result)

    hydro.save(opened, tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv")
    pairs = ["red_red", "red_green", "green_red", "green_green"]
    of_pairs = [f"C{bond}_{pair}" for pair in pairs for bond in (0, 1)]
    assert list(table) == [
        "t",
        "x",
        "rho",
        "C0",
        "C1",
        "rho_red",
        "rho_green",
        *of_pairs,
        "lattice",
    ]
    np.testing.assert_allclose(table["rho_red"], result["rho_species"][:, 0].values.ravel())


@pytest.mark.parametrize("red", [0.2, "0.2", "1 / 5", "x / 20", lambda x: x / 20, [[0.2] * 5]])
def test_a_saved_result_gives_back_its_start_of_any_form(red, tmp_path):
    problem = replace(PROBLEM, start={"red": red, "green": 0.3})
    hydro.save(ca_reference.solve_exact(problem), tmp_path / "a.nc")
    np.testing.assert_array_equal(densities(hydro.load(tmp_path / "a.nc")), densities(problem))


def test_a_restart_on_a_longer_ring_leaves_the_new_sites_empty():
    rule = hydro.events({"red green -> green red": 1}, species=TWO.species, lattice="chain")
    start = {"red": "(1 + x) / 10", "green": "0.5 * (radius < 2)"}
    short = hydro.Problem(rule, hydro.Cylinder(3, left="periodic"), [0], start=start)
    longer = replace(short.geometry, length=5)
    problem = replace(short, geometry=longer, start=ca_reference.solve_exact(short))
    rho = ca_reference.solve_exact(problem)["rho_species"][0]
    np.testing.assert_allclose(rho, [[0.1, 0.2, 0.3, 0, 0], [0.5, 0.5, 0, 0, 0]])


@pytest.mark.parametrize(
    "cut",
    [
        lambda result: result.sel(species="red"),
        lambda result: result.sel(species=["red"], partner=["red"]),
        lambda result: result.sel(partner=["red", "red"]),
        lambda result: result.assign_coords(species=["red", "blue"]),
        lambda result: result.sel(species="red", drop=True),
        lambda result: result.drop_vars("C_species"),
    ],
)
def test_a_result_that_lacks_some_species_is_refused(result, cut):
    with pytest.raises(hydro.InputError, match="species.*Give it whole"):
        hydro.profiles(cut(result))


def test_the_limit_on_a_results_size_counts_the_species():
    geometry = hydro.Cylinder(999, source=0)
    times = {"from": 1, "to": 2, "count": 20_000}
    one = hydro.Problem(walkers("red"), geometry, times)
    check_result_size(one, one.grid())
    two = replace(one, rule=TWO)
    with pytest.raises(TooLarge, match="260,000,000 numbers.*2 species, a site has 13 fields"):
        check_result_size(two, two.grid())


def test_a_restart_matches_the_species_by_name_and_starts_new_ones_empty(result):
    problem = hydro.Problem(walkers("blue", "green", "red"), ROW, [2], start=result)
    problem = problem_from_settings(json.loads(json.dumps(problem_settings(problem))))
    fields = problem.start.sample(problem.grid(), bonds=True)
    last = result.sel(t=2)
    assert problem.start.t == 2
    np.testing.assert_array_equal(fields[1:3], last["rho_species"].sel(species=["green", "red"]))
    C = fields[3:].reshape(3, 3, 2, 5, 1)
    np.testing.assert_array_equal(C[2, 1], last["C_species"].sel(species="red", partner="green"))
    assert not (fields[0].any() or C[0].any() or C[:, 0].any())
    with pytest.warns(hydro.HydroWarning, match="correlations .* are dropped"):
        continued = ca_reference.solve_exact(problem)
    np.testing.assert_allclose(result_species_fields(continued)[0, :3], fields[:3], atol=1e-15)


@pytest.mark.parametrize("species", [("red",), ("cell",), ("red", "blue")])
def test_a_restart_refuses_a_species_that_the_rule_lacks(result, species):
    with pytest.raises(hydro.InputError, match="holds '(red|green)', which is no species"):
        hydro.Problem(walkers(*species), ROW, [3], start=result)


def test_a_single_species_carries_over_whatever_its_name():
    geometry = hydro.Cylinder(2, circumference=3, source={"red": 0.4})
    red = ca_reference.solve_exact(hydro.Problem(walkers("red"), geometry, steady=True))
    renamed = hydro.Problem(walkers("blue"), replace(geometry, source=0.9), [1], start=red)
    np.testing.assert_allclose(densities(renamed), [[0.9, 0.2, 0]])
    joined = hydro.Problem(walkers("blue", "red"), geometry, [1], start=red)
    np.testing.assert_allclose(densities(joined), [[0, 0, 0], [0.4, 0.2, 0]])


def test_a_results_densities_by_species_are_a_start(result):
    last = result["rho_species"].isel(t=-1)
    problem = replace(PROBLEM, start=last.sortby("species"))
    np.testing.assert_array_equal(densities(problem), last[..., 0])


def test_a_restart_says_that_it_ignores_a_changed_total(result):
    with pytest.warns(hydro.HydroWarning, match="takes rho_species, and ignores rho"):
        replace(PROBLEM, start=result.assign(rho=result["rho"] / 2), times=[3])


def test_a_restart_in_a_smaller_geometry_names_the_species_that_loses_cells():
    start = {"red": "0.5 * (x < 2)", "green": "0.5 * (x > 1)"}
    early = ca_reference.solve_exact(replace(PROBLEM, start=start, times=[0]))
    with pytest.warns(hydro.HydroWarning, match="species green, .* 1.50 cells .* 1.00 in this"):
        late = ca_reference.solve_exact(
            replace(PROBLEM, start=early, geometry=hydro.Mask(["...."]))
        )
    assert len(json.loads(late.attrs["warnings"])) == 1


@pytest.mark.parametrize(("source", "state"), [({"green": 1}, 2), ({"green": 0.9}, -1), (0, 0)])
def test_a_configuration_holds_each_sites_state_and_none_for_a_mixed_reservoir(source, state):
    problem = hydro.Problem(TWO, hydro.Mask(["S...K"], source=source), [1], start={"red": 0.1})
    red_and_green = np.array([[[0b100], [0b001]]], dtype=np.uint8)
    kept = configuration_variable(make_domain(problem), {7: red_and_green})
    assert kept.values.ravel().tolist() == [state, 2, 0, 1, 0]
    table = ca_reference.positions(ca_reference.solve_exact(problem).assign(configuration=kept))
    assert table.values.tolist() == [[1, 7, 1, 0, "green"], [1, 7, 3, 0, "red"]]
