"""The table of a result with several species is read as it was written."""

import numpy as np
import pandas as pd
import pytest

import analysis
import ca_reference
import hydro
from analysis.outputs import protect
from analysis.tables import reading_report, replicate_columns


@pytest.fixture
def path(two_simulated, tmp_path):
    hydro.save(two_simulated, tmp_path / "run.csv")
    return tmp_path / "run.csv"


def test_every_column_is_read_back_and_the_file_may_be_replaced(path):
    table = analysis.read_profiles(path)
    written = pd.read_csv(path).drop(columns="lattice")
    pd.testing.assert_frame_equal(table, written, check_like=True)
    assert "species red, green" in reading_report(table)
    protect([path])


@pytest.mark.parametrize("species", [("rep1", "rep2"), ("se", "h"), ("A", "a"), ("a_1", "a")])
def test_no_species_is_taken_for_a_replicate_an_error_or_another(species, tmp_path):
    rule = hydro.events(
        {f"{a} empty -> empty {a}": 1 for a in species}, species=species, lattice="chain"
    )
    ends = hydro.Cylinder(3, source=dict(zip(species, (0.2, 0.7), strict=True)))
    hydro.save(ca_reference.solve_exact(hydro.Problem(rule, ends, [1])), tmp_path / "run.csv")
    table = analysis.read_profiles(tmp_path / "run.csv")
    pd.testing.assert_frame_equal(table, pd.read_csv(tmp_path / "run.csv").drop(columns="lattice"))
    assert replicate_columns(table) == []


@pytest.mark.parametrize("separator", "_ .")
def test_one_species_comes_with_its_own_correlation_and_errors(path, separator):
    retyped = path.with_name("retyped.csv")
    retyped.write_text(path.read_text().replace("_", separator).upper())
    table = analysis.read_profiles(retyped, density="rho_green")
    assert list(table) == ["t", "x", "rho", "C0", "rho_err", "C0_err"]
    own = ["t", "x", "rho_green", "C0_green_green", "rho_green_err", "C0_green_green_err"]
    np.testing.assert_allclose(table, pd.read_csv(path)[own])


def test_species_are_not_averaged_as_replicates(path):
    with pytest.raises(hydro.InputError, match="'rho_red' is the density of one species"):
        analysis.read_profiles(path, density=["rho_red", "rho_green"])
    path.write_text("t,x,species,rho\n1,1,a,0.1\n1,2,a,0.2\n1,1,b,0.3\n1,2,b,0.4\n")
    with pytest.raises(hydro.InputError, match="rows of one species, or their sum"):
        analysis.read_profiles(path)
