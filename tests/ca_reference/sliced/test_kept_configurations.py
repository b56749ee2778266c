"""Replicas that are kept whole are independent, although those that run together are not."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import ca_reference
import hydro

#: Cells of species a turn into b, which die. Each site goes its own way.
DECAY = hydro.events({"a -> b": 1, "b -> empty": 1}, species=["a", "b"], lattice="chain")
PROBLEM = hydro.Problem(
    DECAY,
    hydro.Cylinder(2000, left="periodic"),
    [0, 0.8],
    start={"a": 1},
    configurations=70,
    seed=1,
)


@pytest.fixture
def kept(alike_lanes):
    """[t, replica, site]"""
    return ca_reference.solve(PROBLEM)["configuration"].values.squeeze()


def test_no_two_kept_replicas_are_correlated(kept):
    # Two lanes of one word would have a correlation of 0.5. That of independent replicas scatters
    # by 1/√2000, and 2,415 pairs all stay within 5.5 times that in all but one run in 10,000.
    correlations = np.corrcoef(kept[1] == 1)[np.triu_indices(70, 1)]
    assert np.abs(correlations).max() < 5.5 / np.sqrt(2000)


def test_kept_replicas_hold_each_species_with_its_probability(kept):
    assert (kept[0] == 1).all()
    a, b = stats.poisson.pmf([0, 1], 0.8)
    expected = kept[1].size * np.array([1 - a - b, a, b])
    assert stats.chisquare(np.bincount(kept[1].ravel()), expected).pvalue > 1e-4


@pytest.mark.parametrize("scheme", ["sliced", "clock"])
def test_the_positions_of_all_replicas_give_back_each_species_density(scheme):
    events = {"a empty -> empty a": 1, "a empty -> a b": 0.3}
    rule = hydro.events(events, species=["a", "b"], lattice="square")
    cylinder = hydro.Cylinder(6, circumference=5, source={"a": 0.8})
    problem = hydro.Problem(rule, cylinder, [9], replicas=70, configurations=70, scheme=scheme)
    result = ca_reference.solve(replace(problem, seed=1))
    cells = ca_reference.positions(result)
    assert not cells.duplicated(["replica", "x", "y"]).any()
    for name in rule.species:
        per_column = np.bincount(cells["x"][cells["species"] == name].astype(int), minlength=6)
        rho = result["rho_species"].sel(species=name)[0, 1:-1]
        assert rho.sum() > 0
        np.testing.assert_allclose(per_column[1:] / (70 * 5), rho, atol=1e-12)
