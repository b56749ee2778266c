"""On independent sites the closure is exact, so the derivation must equal the master equation."""

from math import prod

import numpy as np
import pytest

import hydro
import ode_lattice
from ca_reference.domain import make_domain
from ca_reference.generator import generator, product_state
from ca_reference.master_equation import occupations
from ca_reference.tables import make_tables
from hydro.derivation.lattice_equations import effects
from hydro.derivation.polynomial import for_model
from hydro.lattice.grid import FREE, SINK, SOURCE
from hydro.model.result import result_fields

RULES = [
    hydro.exclusion(),
    hydro.gap(0.9),
    hydro.adhesion(0.4),
    hydro.linear(1, 0.5, -0.1),
    hydro.gap(1, proliferation=0.3),
    hydro.table(np.random.default_rng(1).uniform(0, 2, (3, 4)), proliferation=0.7),
]
GEOMETRIES = {
    "walls": hydro.Mask(["....", "....", "...#", "#..."]),
    "reservoirs": hydro.Mask(["SS...K", "S....K", "SS.#.K", "#S..KK"]),
    "cylinder": hydro.Cylinder(3, circumference=6, full_2d=True),
    "parallel": hydro.Cylinder(5, circumference=3, axis="parallel", full_2d=True),
}


def _problem(rule, name, **settings):
    """Every site has a density of its own."""
    rng = np.random.default_rng(2)
    rho = rng.uniform(0.05, 0.95, GEOMETRIES[name].grid().kind.shape)
    start = rho.T if isinstance(GEOMETRIES[name], hydro.Mask) else rho
    return hydro.Problem(rule, GEOMETRIES[name], start=start, **settings)


def _exact_rates(domain, rule):
    """∂tρ and ∂tC as [4, free site]."""
    rho = domain.density[:, 0]
    drho, dpairs = occupations(domain, generator(domain, rule.model) @ product_state(rho))
    drho, dpairs = drho[:, 0], dpairs[:, 0, 0]  # of the one species
    dC = dpairs - drho[:, None] * rho[domain.ahead] - rho[:, None] * drho[domain.ahead]
    return np.vstack([drho, (dC * (domain.ahead >= 0)).T])


def _derived_rates(domain, rule):
    """The same from the derived polynomials, summed over every bond that a cell can cross."""
    grid = domain.padded
    kind = domain.padded.kind.ravel()
    rho = 1.0 * (kind == SOURCE)
    rho[domain.free] = domain.density[:, 0]
    rates = np.zeros((4, kind.size))
    movers = np.append(domain.free, make_tables(domain, rule.model, "clock").sources.astype(int))

    def at(origins, variable):
        return grid.shifted(origins, np.array(variable[1:]) @ grid.steps[1:3])

    for step in range(6):
        origins = movers[np.isin(kind[grid.shifted(movers, grid.steps[step])], (FREE, SINK))]
        jump, division = (effects(rule.model.mechanism, "pair", k) for k in (step, 6 + step))
        for variable, effect in [*jump.items(), *division.items()]:
            for monomial, c in for_model(effect, rule.model).items():
                if all(field == 0 for field, _, _ in monomial):  # C = 0
                    term = c * prod(rho[at(origins, factor)] for factor in monomial)
                    np.add.at(rates[variable[0]], at(origins, variable), term)
    return rates[:, domain.free] * np.vstack([np.ones(len(domain.free)), domain.ahead.T >= 0])


@pytest.mark.parametrize("rule", RULES, ids=str)
@pytest.mark.parametrize("name", GEOMETRIES)
def test_the_derived_rates_of_change_are_the_exact_ones_to_round_off(rule, name):
    domain = make_domain(_problem(rule, name, times=[1]))
    exact = _exact_rates(domain, rule)
    assert np.abs(exact).max(axis=1).min() > 1e-3
    np.testing.assert_allclose(_derived_rates(domain, rule), exact, rtol=0, atol=1e-13)


@pytest.mark.parametrize("rule", RULES[1::2], ids=str)
@pytest.mark.parametrize("name", GEOMETRIES)
def test_the_lattice_solver_leaves_a_product_state_at_the_exact_rate(rule, name):
    h = 1e-5
    problem = _problem(rule, name, times=[0, h, 2 * h], method="RK4", step=h)
    domain = make_domain(problem)
    fields = result_fields(ode_lattice.solve(problem)).reshape(3, 4, -1)[..., domain.place]
    # The difference formula is good to h², and round-off adds 1e-16/h.
    slope = (4 * fields[1] - 3 * fields[0] - fields[2]) / (2 * h)
    np.testing.assert_allclose(slope, _exact_rates(domain, rule), rtol=0, atol=1e-9)
