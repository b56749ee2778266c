"""The lattice equations, the automaton and the exact solver agree on every lattice, with death."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ca_reference
import hydro
import ode_lattice.assembly
from ca_reference.domain import make_domain
from ca_reference.generator import generator, product_state
from ca_reference.master_equation import occupations
from hydro.lattice.catalogue import LATTICES, LATTICES_2D_3D
from hydro.model.closures import CLOSURES, Closure
from hydro.model.result import result_fields

FLAT = hydro.Mask(["SS...K", "S....K", "S..#.K", "#S..KK"])
ROW = hydro.Mask(["..S...#..K."])
SOLID = hydro.Mask([["S..K", "S.#K"], ["S...", "...K"], ["#..#", "S..K"]])


def any_rule(lattice):
    rates = np.random.default_rng(1).uniform(0.1, 1, LATTICES[lattice].table_shape)
    return hydro.table(rates, proliferation=0.3, lattice=lattice, death=0.15)


def small(lattice):
    return {"cubic": SOLID, "chain": ROW}.get(lattice, FLAT)


@pytest.mark.parametrize(
    ("name", "rule"),
    [
        ("square_adhesion0.4", hydro.adhesion(0.4, lattice="square")),
        (
            "square_exclusion_proliferation0.05_death0.02",
            hydro.exclusion(lattice="square", proliferation=0.05, death=0.02),
        ),
        ("square-moore_gap0.9", hydro.gap(0.9, lattice="square-moore")),
        ("cubic_adhesion0.25", hydro.adhesion(0.25, lattice="cubic")),
    ],
)
def test_the_pair_closure_meets_a_separate_implementation(data, name, rule):
    reference = pd.read_csv(data / "reference" / "closures" / f"{name}_pair.csv", comment="#")
    problem = hydro.Problem(rule, hydro.Cylinder(30), reference["t"].unique(), rtol=1e-9)
    table = hydro.profiles(ode_lattice.solve(problem))
    assert table["x"].tolist() == reference["column"].tolist()
    np.testing.assert_allclose(table[["rho", "C0"]], reference[["rho", "C0"]], rtol=0, atol=1e-6)


@pytest.mark.parametrize("lattice", LATTICES_2D_3D)
def test_the_lattice_equations_have_the_exact_rates_on_a_product_state(lattice):
    rule = any_rule(lattice)
    shape = small(lattice).grid(lattice=LATTICES[lattice]).kind.shape
    start = np.random.default_rng(2).uniform(0.05, 0.95, shape[::-1])
    problem = hydro.Problem(rule, small(lattice), 1, start=start)
    domain = make_domain(problem)
    fields = problem.start.sample(problem.grid(), bonds=True)
    rho = domain.density[:, 0]
    ahead = domain.ahead
    drho, dpairs = occupations(domain, generator(domain, rule.model) @ product_state(rho))
    drho, dpairs = drho[:, 0], dpairs[:, 0, 0]  # of the one species
    dC = (dpairs - drho[:, None] * rho[ahead] - rho[:, None] * drho[ahead]) * (ahead >= 0)
    nodes, system = ode_lattice.assembly.assemble(problem, problem.grid(), fields)
    nodes.unpack(system.rhs(0, nodes.pack(fields)), fields)
    assert np.abs(dC).max(axis=0).min() > 1e-3
    rates = fields.reshape(len(fields), -1)[:, domain.place]
    np.testing.assert_allclose(rates, np.vstack([drho, dC.T]), rtol=0, atol=1e-13)


@pytest.mark.parametrize("lattice", LATTICES)
@pytest.mark.parametrize("periodic", [False, True])
def test_the_clock_scheme_samples_the_master_equation(deviations, lattice, periodic):
    ring = hydro.Cylinder(2 if lattice == "cubic" else 4, circumference=3)
    geometry = ring if periodic else small(lattice)
    problem = hydro.Problem(any_rule(lattice), geometry, [1, 5], start=0.3, scheme="clock")
    sampled = ca_reference.solve(replace(problem, replicas=40_000, seed=1))
    z = deviations(sampled, result_fields(ca_reference.solve_exact(problem)))
    assert np.abs(z).max() < 4.2  # of at most 100 numbers, each nearly normal


@pytest.mark.parametrize("lattice", LATTICES)
@pytest.mark.parametrize(("scheme", "left"), [("order", 0.9**10), ("clock", np.exp(-1))])
def test_cells_die_at_their_rate_and_none_in_a_source(lattice, scheme, left):
    rule = hydro.table(lambda m, n: 0, lattice=lattice, death=0.1)
    geometry = hydro.Cylinder(8, circumference=6)
    replicas = 12_000 if lattice == "chain" else 2000  # its column is one site, not six or more
    problem = hydro.Problem(rule, geometry, 10, start=1, scheme=scheme, replicas=replicas, seed=1)
    rho = ca_reference.solve(problem)["rho"].values[0]
    assert rho[0] == 1
    assert rho[1:-1].mean() == pytest.approx(left, abs=0.007)  # four standard errors


@pytest.mark.parametrize("lattice", LATTICES)
def test_the_stepped_schemes_tend_to_the_master_equation_as_events_get_rare(deviations, lattice):
    fast = any_rule(lattice)
    slow = 0.01
    rule = hydro.table(
        slow * fast.rates, proliferation=0.3 * slow, lattice=lattice, death=0.15 * slow
    )
    problem = hydro.Problem(rule, small(lattice), 2 / slow, start=0.3, replicas=3000, seed=1)
    exact = result_fields(ca_reference.solve_exact(problem))
    for scheme in ("order", "independent"):
        z = deviations(ca_reference.solve(replace(problem, scheme=scheme)), exact)
        assert np.abs(z).max() < 4.2


def test_a_new_closure_gets_an_equation_for_each_of_its_clusters(monkeypatch):
    """A family that holds every cluster of a tiny system is no approximation."""
    monkeypatch.setitem(CLOSURES, "whole", Closure("whole", (2, 2)))
    monkeypatch.setattr("ode_lattice.solver.instability", lambda *_: None)  # that needs PDEs
    problem = hydro.Problem(any_rule("square"), hydro.Mask(["S..", "#.K"]), [1, 4], rtol=1e-10)
    exact = result_fields(ca_reference.solve_exact(problem))
    errors = [
        np.abs(result_fields(ode_lattice.solve(replace(problem, closure=closure))) - exact).max()
        for closure in ("pair", "whole")
    ]
    assert errors[0] > 1e-4
    assert errors[1] < 1e-8
