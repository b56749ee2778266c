"""What follows from each lattice's data, and what is refused or stored because of it."""

import json
from dataclasses import replace

import numpy as np
import pytest
import sympy

import analysis
import hydro
from hydro.lattice.catalogue import LATTICES, LATTICES_2D_3D, TRIANGULAR
from hydro.lattice.clusters import family


@pytest.mark.parametrize(
    ("name", "z", "contacts", "table", "operations", "D"),
    [
        ("triangular", 6, 6, (3, 4), 12, 1 / 4),
        ("square", 4, 4, (1, 4), 8, 1 / 4),
        ("square-moore", 4, 8, (5, 4), 8, 1 / 4),
        ("cubic", 6, 6, (1, 6), 48, 1 / 6),
    ],
)
def test_a_lattice_has_its_textbook_numbers(name, z, contacts, table, operations, D):
    lattice = LATTICES[name]
    rule = hydro.exclusion(lattice=name)
    counts = len(lattice.jumps), len(lattice.contacts), len(lattice.point_group)
    assert counts == (z, contacts, operations)
    assert rule.rates.shape == table
    assert lattice.diffusivity == D
    np.testing.assert_allclose(hydro.diffusivity(rule, [0, 0.3, 1]), D)
    np.testing.assert_allclose(lattice.position(lattice.bonds[0])[:2], [0, 1], atol=1e-15)


def test_a_family_has_each_cluster_once():
    assert len(family(TRIANGULAR, ())) == 1
    assert len(family(TRIANGULAR, (2,))) == 1 + 18 // 2  # a hexagon of radius 2 has 19 sites
    assert len(family(TRIANGULAR, (1, 1))) == 1 + 3 + 2  # triangles point up or down


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: hydro.gap(0.9, lattice="square"), "no jump keeps a contact.*square-moore"),
        (lambda: hydro.linear(1, 0.1, 0, lattice="cubic"), "beta means nothing"),
        (lambda: hydro.table(np.ones((3, 4)), lattice="square"), "square lattice needs 1×4"),
        (lambda: hydro.exclusion(lattice="hexagonal"), "Choose from: triangular, square"),
        (lambda: hydro.exclusion(death=-1), "death = -1 is refused"),
    ],
)
def test_a_rule_that_means_nothing_is_refused_with_the_reason(make, words):
    with pytest.raises(hydro.InputError, match=words):
        make()


@pytest.mark.parametrize(
    ("lattice", "geometry", "words"),
    [
        ("square", hydro.Cylinder(9, axis="parallel"), "square lattice has no parallel axis"),
        ("cubic", hydro.Mask(["S..K"] * 3), "The mask has 2 dimensions"),
        ("square", hydro.Mask(np.zeros((2, 3, 4), int)), "The mask has 3 dimensions"),
    ],
)
def test_a_geometry_that_the_lattice_lacks_is_refused(lattice, geometry, words):
    with pytest.raises(hydro.InputError, match=words):
        hydro.solve(hydro.Problem(hydro.exclusion(lattice=lattice), geometry, 1))


def test_a_start_from_another_lattice_is_refused():
    problem = hydro.Problem(hydro.exclusion(), hydro.Cylinder(9), 1, engine="ode")
    square = hydro.exclusion(lattice="square")
    for start in (analysis.solve(problem), np.full(10, 0.5)):
        with pytest.raises(hydro.InputError, match="start lies on the triangular lattice"):
            replace(replace(problem, start=start), rule=square)


@pytest.mark.parametrize("lattice", LATTICES_2D_3D)
@pytest.mark.parametrize("kind", ["cylinder", "radial", "mask"])
def test_a_run_goes_on_from_its_saved_result_as_if_unbroken(lattice, kind, tmp_path):
    layout = np.zeros((3, 4, 5)[-LATTICES[lattice].dimension :], int)
    layout[..., 0, 0] = 1
    layout[..., 2, 2] = 3
    geometry = {"cylinder": hydro.Cylinder(9), "radial": hydro.Radial(1, 3)}.get(kind)
    rule = hydro.adhesion(0.1, lattice=lattice, death=0.02)
    problem = hydro.Problem(rule, geometry or hydro.Mask(layout), [2, 4], engine="ode", rtol=1e-9)
    whole = analysis.solve(problem)
    hydro.save(whole.isel(t=[0]), tmp_path / "half.nc")
    assert hydro.load(tmp_path / "half.nc") == problem
    rest = analysis.solve(replace(problem, times=4, start=tmp_path / "half.nc"))
    hydro.save(rest, tmp_path / "rest.nc")
    again = analysis.solve(hydro.load(tmp_path / "rest.nc"))
    for name in ("rho", "C"):
        np.testing.assert_allclose(again[name][0], whole[name][1], atol=1e-8)
    assert again.attrs.get("lattice", "triangular") == lattice
    assert list(hydro.profiles(again)) == [
        "t",
        "x",
        "rho",
        *(f"C{d}" for d in range(len(LATTICES[lattice].bonds))),
    ]


def test_a_triangular_result_without_death_mentions_neither():
    result = hydro.solve(hydro.Problem(hydro.gap(0.9), hydro.Cylinder(50), 400))
    stored = json.loads(result.attrs["problem"])["rule"]
    assert stored == {"name": "gap", "p": 0.9, "proliferation": 0.0}
    assert "lattice" not in result.attrs


@pytest.mark.parametrize("lattice", LATTICES_2D_3D)
def test_the_printed_transport_coefficients_are_the_computed_ones(cli, lattice):
    printed = json.loads(cli(f"equations --rule adhesion --q 0.1 --lattice {lattice} --json").out)
    rule = hydro.adhesion(0.1, lattice=lattice)
    for name in ("diffusivity", "equilibrium_correlation"):
        value = float(sympy.sympify(printed[name]).subs("rho", 0.4))
        assert value == pytest.approx(float(getattr(hydro, name)(rule, 0.4)), rel=1e-10)


def test_death_is_printed_in_every_equation(cli):
    out = cli("equations --rule exclusion --lattice square --death symbolic --json").out
    local = {name: sympy.sympify(text) for name, text in json.loads(out)["local"].items()}
    rho, C0, C1 = sympy.symbols("rho C0 C1")
    assert [rate.diff("delta") for rate in local.values()] == [-rho, -2 * C0, -2 * C1]
