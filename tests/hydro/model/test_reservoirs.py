"""The settings `source` and `sink`: what they accept, what they refuse, and how they are stored."""

import json
import pickle

import numpy as np
import pytest

import ca_reference
import hydro
from hydro.model.geometry import geometry_from_settings, geometry_settings

TWO = hydro.events(
    {"Red empty -> empty Red": 1, "green empty -> empty green": 1},
    species=["Red", "green"],
    lattice="square",
)
ONE = hydro.exclusion(lattice="square")
GEOMETRIES = [
    lambda **densities: hydro.Cylinder(5, **densities),
    lambda **densities: hydro.Radial(1, 3, **densities),
    lambda **densities: hydro.Mask(["S..K"], **densities),
]


@pytest.mark.parametrize("make", GEOMETRIES)
def test_a_grid_has_the_density_of_each_species_in_the_order_of_the_rule(make):
    geometry = make(source={"green": 0.2, "Red": 0.5}, sink={"green": 0.1})
    grid = hydro.Problem(TWO, geometry, 1).grid()
    assert grid.species == ("Red", "green")
    assert grid.reservoirs == ((0.5, 0.2), (0.0, 0.1))
    assert geometry.grid().reservoirs == ((0.7,), (0.1,))  # without a rule, all cells together


@pytest.mark.parametrize("make", GEOMETRIES)
@pytest.mark.parametrize("source", [0.25, {"Red": 0.5, "green": 0.2}])
def test_a_geometry_with_densities_is_a_value_that_can_be_stored(make, source):
    geometry = make(source=source)
    stored = json.loads(json.dumps(geometry_settings(geometry)))
    assert stored["source"] == source
    assert {geometry, pickle.loads(pickle.dumps(geometry)), geometry_from_settings(stored)} == {
        geometry
    }
    assert geometry != make()
    assert f"source={source}" in repr(geometry)


@pytest.mark.parametrize("make", GEOMETRIES)
def test_the_default_densities_are_left_out_of_the_settings_even_if_spelled_out(make):
    settings = geometry_settings(make(source=1, sink=0))
    assert not {"source", "sink"} & set(settings)


def test_a_file_keeps_the_letter_case_of_a_reservoirs_species(tmp_path):
    path = tmp_path / "two.toml"
    path.write_text(
        '[rule]\nspecies = ["A", "a"]\nevents = { "A a -> a A" = 1 }\n'
        "[geometry]\nlength = 4\nSource = { A = 0.5, a = 0.25 }\n[run]\ntimes = 1\n"
    )
    assert hydro.load(path).grid().reservoirs.source == (0.5, 0.25)


@pytest.mark.parametrize(
    ("rule", "densities", "words"),
    [
        (TWO, {}, r"has a source, but does not say which.*source = \{ Red = 1 \}"),
        (TWO, {"source": 0.5}, "source = 0.5 does not say which"),
        (TWO, {"source": 0, "sink": 1}, "sink = 1 does not say which"),
        (TWO, {"source": {"red": 0.5}}, "'red', which is no species.*Did you mean 'Red'"),
        (ONE, {"source": {"Red": 0.5}}, "no species of the rule. Choose from: cell"),
        (TWO, {"source": {"Red": 0.7, "green": 0.4}}, r"sum to 1.1: 0.7 \(Red\) \+ 0.4 \(green\)"),
        (TWO, {"source": {"Red": -0.1}}, "source.Red = -0.1 is refused"),
        (TWO, {"source": [0.5, 0.2]}, "name the species"),
        (TWO, {"source": {1: 0.5}}, "Use the species' names"),
        (ONE, {"source": 70}, "source = 70 is refused"),
        (ONE, {"sink": np.nan}, "sink = nan is refused"),
        (ONE, {"source": True}, "should be a number"),
    ],
)
def test_densities_that_are_unclear_or_impossible_are_refused(rule, densities, words):
    with pytest.raises(hydro.InputError, match=words):
        hydro.Problem(rule, hydro.Cylinder(5, **densities), 1)


@pytest.mark.parametrize("shares", [(0.1, 0.2, 0.7), (0.33, 0.56, 0.11)])
def test_densities_that_sum_to_one_but_for_round_off_leave_no_site_empty(shares):
    rule = hydro.events({"a b -> b a": 1, "b c -> c b": 1}, species=["a", "b", "c"])
    geometry = hydro.Cylinder(4, source=dict(zip("abc", shares, strict=True)))
    _, source, *_ = hydro.Problem(rule, geometry, 1).grid().reservoirs.probabilities
    assert source.tolist() == [0, *shares]


@pytest.mark.parametrize(
    "geometry",
    [hydro.Cylinder(5, left="wall"), hydro.Cylinder(5, left="periodic"), hydro.Mask(["...K"])],
)
def test_several_species_need_no_source_where_there_is_none(geometry):
    assert not hydro.Problem(TWO, geometry, 1).grid().fixed_densities.any()


@pytest.mark.parametrize(
    ("geometry", "words"),
    [
        (hydro.Cylinder(2, circumference=3, right="wall", sink=0.2), "sink = 0.2 has no effect"),
        (hydro.Mask(["...K"], source=0.5), "source = 0.5 has no effect"),
    ],
)
def test_a_density_without_its_reservoir_earns_one_warning(geometry, words):
    with pytest.warns(hydro.HydroWarning, match=words):
        problem = hydro.Problem(ONE, geometry, 1, start=0.5)
    ca_reference.solve_exact(problem)  # a second warning would be an error


def test_each_species_falls_in_its_own_straight_line_if_they_swap_as_they_jump():
    """Then each is a simple exclusion process, for which the others are empty sites."""
    events = TWO.events | {"Red green -> green Red": 1}
    rule = hydro.events(events, species=TWO.species, lattice="chain")
    segment = hydro.Cylinder(5, source={"Red": 0.6, "green": 0.1}, sink={"green": 0.5})
    rho = ca_reference.solve_exact(hydro.Problem(rule, segment, steady=True))["rho_species"]
    np.testing.assert_allclose(rho[0], np.linspace([0.6, 0.1], [0, 0.5], 6).T, atol=1e-9)
