"""The current from which the PDEs' error is estimated follows the model's channels."""

from itertools import product
from math import prod

import numpy as np
import pytest

import hydro
from hydro.derivation.transport import DENSITIES
from hydro.lattice.catalogue import TRIANGULAR, as_lattice
from hydro.model.events import CELL, EMPTY, Count, Event
from hydro.model.model import Model
from hydro.pde.lattice_current import lattice_current, mean_field_diffusivity, surroundings


def jump(*contacts, directed=False):
    return Event((CELL, EMPTY), (EMPTY, CELL), tuple(map(Count, contacts)), directed)


def density(sites):
    """Some ρ without any symmetry, at sites [..., coordinate]."""
    return 0.5 + 0.45 * np.sin(np.asarray(sites) @ [1.7, 2.9] + 0.3)


def neighbours(site):
    return {tuple(np.add(site, step)) for step in TRIANGULAR.contacts}


def mean_count_table(table, *groups):
    """The mean of table[the cells in each group of sites], summed over all their states."""
    sites = sorted(set().union(*groups))
    mean = 0.0
    for state in product((0, 1), repeat=len(sites)):
        full = {site for site, eta in zip(sites, state, strict=True) if eta}
        chance = prod(density(site) if site in full else 1 - density(site) for site in sites)
        mean += chance * table[tuple(len(group & full) for group in groups)]
    return mean


def test_the_current_is_the_mean_over_all_states_for_jumps_that_no_table_T_can_give():
    rng = np.random.default_rng(0)
    by_lost_and_gained = rng.random((4, 4))
    by_neighbours = rng.random(7)
    events = [(jump("lost", "gained"), by_lost_and_gained), (jump("neighbours"), by_neighbours)]
    model = Model.of(TRIANGULAR, events)

    def flow(old, new):
        before = neighbours(old) - {new}
        after = neighbours(new) - {old}
        rate = mean_count_table(by_lost_and_gained, before - after, after - before)
        rate += mean_count_table(by_neighbours, before)
        return density(old) * (1 - density(new)) * rate

    origin = TRIANGULAR.origin
    expected = [flow(end, origin) - flow(origin, end) for end in TRIANGULAR.jumps]
    current = lattice_current(model, density(surroundings(model.mechanism)))
    np.testing.assert_allclose(current.J, expected, rtol=1e-12)


@pytest.mark.parametrize("lattice", ["triangular", "square", "square-moore", "cubic"])
def test_on_a_gentle_slope_it_is_the_current_of_the_derived_equations(lattice):
    rule = hydro.adhesion(0.1, lattice=lattice)
    derived = hydro.diffusivity(rule, DENSITIES, "mean-field") / as_lattice(lattice).diffusivity
    # Round-off of 1e-16 in the current is divided by a slope of 1e-5.
    np.testing.assert_allclose(mean_field_diffusivity(rule.model), derived, atol=1e-9)


@pytest.mark.parametrize(
    ("event", "rates"),
    [(jump(directed=True), np.arange(6)), (Event((CELL, CELL, EMPTY), (EMPTY, CELL, CELL)), 1.0)],
)
def test_a_movement_that_it_cannot_follow_is_refused_and_not_dropped(event, rates):
    with pytest.raises(hydro.InputError, match="jumps to an empty neighbour"):
        mean_field_diffusivity(Model.of(TRIANGULAR, [(event, rates)]))
