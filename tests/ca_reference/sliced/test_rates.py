"""Each event happens at its rate, to a fraction of a per cent.

In these rules a cell only turns from species a into b, so the occupied sites stay as the start drew
them: independent. The survival of a then has a closed form, on a lattice of any size.
"""

from itertools import product

import numpy as np
import pytest
from scipy.stats import binom

import ca_reference
import hydro

DENSITY = 0.3
ROOT = np.sqrt(3) / 2
#: Each lattice and axis, with the x of each jump's unit vector.
JUMPS = {
    ("triangular", "perpendicular"): [0, 0, ROOT, ROOT, -ROOT, -ROOT],
    ("triangular", "parallel"): [1, -1, 0.5, 0.5, -0.5, -0.5],
    ("square", "perpendicular"): [1, -1, 0, 0],
    ("cubic", "perpendicular"): [1, -1, 0, 0, 0, 0],
    ("chain", "perpendicular"): [1, -1],
}


def _solve(events, lattice, geometry, start, replicas=480):
    rule = hydro.events(events, species=["a", "b"], lattice=lattice)
    problem = hydro.Problem(rule, geometry, [1], start=start, replicas=replicas, seed=1)
    return ca_reference.solve(problem)


def _survival(events, lattice, axis="perpendicular"):
    """The share of the cells that are still of species a at t = 1, on some 10,000 sites."""
    length, around = {"chain": (9000, 1), "cubic": (8, 36)}.get(lattice, (8, 1250))
    ring = hydro.Cylinder(length, circumference=around, axis=axis, left="periodic")
    result = _solve(events, lattice, ring, {"a": DENSITY})
    return float(result["rho_species"].sel(species="a").mean() / result["rho"].mean())


def _close_to(survival):
    # The 60 independent words of replicas hold 160,000 cells or more, whose survival in a word
    # scatters by 0.3. That makes this five errors, and a rate that is 2% off lies beyond it.
    return pytest.approx(survival, abs=0.004)


@pytest.mark.parametrize(
    ("frame", "length"), list(zip(JUMPS, [2, 3, 4, 2, 3], strict=True)), ids=str
)
def test_a_row_is_tried_in_each_direction_at_its_rate_over_their_number(frame, length):
    others = " empty" * (length - 1)
    rates = 2 * (1 + 0.8 * np.array(JUMPS[frame])) / len(JUMPS[frame])
    is_free = (1 - DENSITY) ** (length - 1)
    found = _survival({f"a{others} -> b{others}": "2 * (1 + 0.8 * ex)"}, *frame)
    assert found == _close_to(np.prod(1 - is_free + is_free * np.exp(-rates)))


@pytest.mark.parametrize(("lattice", "contacts"), [("triangular", 6), ("square-moore", 8)])
def test_one_site_changes_at_the_rate_of_its_neighbours(lattice, contacts):
    neighbours = np.arange(contacts + 1)
    expected = binom.pmf(neighbours, contacts, DENSITY) @ np.exp(-3 * 0.6**neighbours)
    # A row of two makes the attempts run along every axis, which must share the one site's rate.
    events = {"a -> b": "3 * 0.6**neighbours", "b empty -> a empty": 1e-9}
    assert _survival(events, lattice) == _close_to(expected)


def test_kept_lost_and_gained_are_counted_apart():
    expected = DENSITY  # the second site is occupied
    for kept, lost, gained in product(range(3), range(4), range(4)):
        chance = binom.pmf([kept, lost, gained], [2, 3, 3], DENSITY).prod()
        rate = (1 + 2 * kept) * 0.5**lost * (1 + gained % 2)
        expected += (1 - DENSITY) * chance * np.exp(-rate)
    formula = "6 * (ey > 0.9) * (1 + 2 * kept) * 0.5**lost * (1 + (gained == 1 or gained == 3))"
    assert _survival({"a empty -> b empty": formula}, "triangular") == _close_to(expected)


@pytest.mark.filterwarnings("ignore:.*are mirror images:hydro.HydroWarning")
def test_events_that_compete_for_a_row_add_their_rates():
    events = {"a -> b": 0.4, "a empty -> b empty": 0.6, "empty a -> empty b": "0.5 * (ex > 0)"}
    # The empty site on the left serves both rows, and that on the right only the first.
    by_side = DENSITY + (1 - DENSITY) * np.exp(-np.array([0.3 + 0.25, 0.3]))
    assert _survival(events, "chain") == _close_to(np.exp(-0.4) * by_side.prod())


@pytest.mark.parametrize("replicas", [480, pytest.param(15_360, marks=pytest.mark.slow)])
def test_a_reservoir_shows_each_species_as_often_as_its_density_says(replicas):
    # The one free column is full, and each of its cells has one site of each reservoir beside it.
    ends = {"source": {"a": 0.2, "b": 0.5}, "sink": {"b": 0.9}}
    column = hydro.Cylinder(2, circumference=4000, **ends)
    events = {"a b -> b b": "2 * (ex != 0)", "a empty -> b empty": 3}
    result = _solve(events, "square", column, {"a": 1}, replicas)
    found = float(result["rho_species"].sel(species="a")[0, 1])
    assert found == _close_to(np.exp(-2 / 4 * (0.5 + 0.9) - 3 / 4 * (0.3 + 0.1)))


@pytest.mark.parametrize("scheme", ["sliced", "clock"])
def test_every_column_of_a_large_lattice_is_tried(scheme):
    rule = hydro.events({"a empty -> b empty": 4, "a a -> b a": 4}, species=["a", "b"])
    ring = hydro.Cylinder(100, circumference=1000, left="periodic")
    problem = hydro.Problem(rule, ring, [0.1], start={"a": 0.1}, replicas=5, scheme=scheme, seed=1)
    # Each column should have some 160 cells of b.
    assert ca_reference.solve(problem)["rho_species"].sel(species="b").min() > 0.015
