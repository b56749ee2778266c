"""Families of clusters, their tables, and the transport coefficients that follow."""

from dataclasses import astuple

import numpy as np
import pytest

import hydro
from hydro.derivation import moment_tables
from hydro.derivation.moment_form import Form
from hydro.lattice.catalogue import LATTICES, LATTICES_2D_3D, TRIANGULAR
from hydro.lattice.clusters import family
from hydro.lattice.families import ABSENT, Family, distinct

DENSITIES = [0.1, 0.3, 0.5, 0.7]


@pytest.mark.parametrize("lattice", LATTICES_2D_3D.values(), ids=str)
def test_a_family_holds_the_clusters_that_a_plain_search_finds(lattice):
    fast = Family(lattice, (3, 2, 2))
    sites = fast.decode(fast.clusters).tolist()
    found = [tuple(map(tuple, each[:size])) for each, size in zip(sites, fast.sizes, strict=True)]
    assert sorted(found) == sorted(family(lattice, (3, 2, 2)))


@pytest.mark.parametrize("largest", [5, ABSENT])  # such rows fit into one number, or do not
def test_the_distinct_rows_are_those_that_numpy_finds(largest):
    rows = np.random.default_rng(0).choice([-2, 0, 1, largest], (200, 3))
    expected, which = np.unique(rows, axis=0, return_inverse=True)
    found, labels = distinct(rows)
    assert np.array_equal(found, expected)
    assert np.array_equal(labels, which.ravel())


def test_tables_come_back_whole_from_the_disk(tmp_path, monkeypatch):
    monkeypatch.setenv("HYDROLIMIT_CACHE_DIR", str(tmp_path))
    arguments = TRIANGULAR, (4, 3), Form.of(hydro.adhesion(0.2)), (0,)
    built = moment_tables.bond_tables.__wrapped__(*arguments)
    monkeypatch.delattr(moment_tables, "_derive")
    for one, other in zip(built, moment_tables.bond_tables.__wrapped__(*arguments), strict=True):
        assert all(map(np.array_equal, astuple(one.program), astuple(other.program)))
        assert all(map(np.array_equal, one._replace(program=0), other._replace(program=0)))


@pytest.mark.parametrize("lattice", LATTICES_2D_3D)
def test_clusters_of_diameter_one_have_the_pair_closures_coefficients(lattice):
    rates = np.random.default_rng(2).uniform(0.7, 1, LATTICES[lattice].table_shape)
    rule = hydro.table(rates, lattice=lattice)
    for coefficient in (hydro.diffusivity, hydro.equilibrium_correlation):
        ours = coefficient(rule, DENSITIES, "cluster", [1])
        assert ours == pytest.approx(coefficient(rule, DENSITIES), abs=1e-12)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        (hydro.gap(1), [0.04702, 0.12530, 0.18471, 0.22566]),
        (hydro.adhesion(0.2), [0.18911, 0.12284, 0.09317, 0.08106]),
    ],
)
def test_the_diffusivity_is_that_of_a_separate_implementation(rule, expected):
    assert hydro.diffusivity(rule, DENSITIES, "cluster") == pytest.approx(expected, abs=2e-5)


def test_lone_cells_diffuse_at_their_own_rate():
    assert hydro.diffusivity(hydro.gap(0.8), 0, "cluster") == pytest.approx(0.2 / 4)
    assert hydro.diffusivity(hydro.gap(1), 0, "cluster") == pytest.approx(0, abs=1e-8)


def test_adhesion_settles_at_the_ising_models_correlation():
    C = hydro.equilibrium_correlation(hydro.adhesion(0.2), 0.5, "cluster")
    assert pytest.approx(0.01568, rel=0.01) == C


def test_products_of_cumulants_cure_strong_adhesion():
    rule = hydro.adhesion(0.4)
    ising = 0.04261
    assert hydro.equilibrium_correlation(rule, 0.5, "cluster", [8, 3, 2]) > 1.07 * ising
    C = hydro.equilibrium_correlation(rule, 0.5, "cluster")
    assert pytest.approx(ising, rel=0.01) == C
    # From a separate solution of the same closure, by a search through all pairings.
    assert pytest.approx(0.04285, abs=1e-5) == C


def test_coefficients_beyond_the_closure_come_with_a_warning():
    with pytest.warns(hydro.HydroWarning, match="too strongly near ρ = 0.5"):
        hydro.equilibrium_correlation(hydro.adhesion(0.5), 0.5, "cluster")
