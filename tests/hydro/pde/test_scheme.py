"""The discrete right-hand side and its Jacobian, at random states."""

from functools import cache
from math import fsum, prod

import numpy as np
import pytest

import hydro
import ode_lattice.assembly
from hydro.codegen.program import PLUS
from hydro.derivation.continuum import CROSS, FIRST, SECOND, VALUE, continuum_equations
from hydro.derivation.lattice_equations import rate_of_change
from hydro.derivation.polynomial import for_model
from hydro.lattice.catalogue import LATTICES, LATTICES_2D_3D
from hydro.lattice.fields import reported_fields
from hydro.lattice.grid import FREE, SINK, SOURCE
from hydro.pde.boundaries import PLAIN
from hydro.pde.differences import RHO, Stencil, separate_places
from hydro.pde.discretisation import discretise
from hydro.pde.edge_flux import flux_factors


def random_rule(lattice, **vital):
    rates = np.random.default_rng(0).uniform(0.6, 1.4, LATTICES[lattice].table_shape)
    return hydro.table(rates, lattice=lattice, **vital)


VITAL = {"proliferation": 0.1, "death": 0.03}
RULE = random_rule("triangular")
GROWING = random_rule("triangular", **VITAL)
OBSTACLES = ["SS....#..K", "SS..##...K", "S....#...K", "....#....K", "#........K", "..#......."]
THICK = np.kron([[1, 0, 0, 0, 2], [1, 0, 3, 0, 2], [1, 0, 0, 0, 2]], np.ones((4, 4), dtype=int))
CASES = {
    "cylinder": (hydro.Cylinder(8), 1),
    "parallel": (hydro.Cylinder(11, axis="parallel"), 1),
    "cut cylinder": (hydro.Cylinder(30), 3.5),
    "walled cylinder": (hydro.Cylinder(30, left="wall", right="wall"), 4),
    "2-D cylinder": (hydro.Cylinder(5, circumference=5, full_2d=True, right="wall"), 1),
    "radial": (hydro.Radial(1.5, 6), 1),
    "cut radial": (hydro.Radial(5, 19), 3),
    "mask": (hydro.Mask(OBSTACLES), 1),
    "coarse mask": (hydro.Mask(THICK), 2),
}


def random_state(geometry, spacing, rule=RULE, closure="pair", build=discretise):
    problem = hydro.Problem(rule, geometry, 1, closure=closure)
    grid = problem.grid(spacing)
    nodes, system = build(problem, grid, problem.start.sample(grid, bonds=False))
    y = np.random.default_rng(1).uniform(-0.05, 0.05, nodes.size)
    rho = nodes.fields.by_node(y)[:, nodes.fields.densities]
    rho[:] = 0.5 + 8 * rho
    return nodes, system, y


def differences(system, y, step=1e-6):
    columns = [system.rhs(0, y + e) - system.rhs(0, y - e) for e in step * np.eye(y.size)]
    return np.transpose(columns) / (2 * step)


class Parabolas:
    """A gentle parabola for each field. Terms of second order are near 1e-9, and those of fourth
    order below round-off."""

    def __init__(self, lattice):
        rng = np.random.default_rng(2)
        shape = (len(reported_fields(lattice)), lattice.dimension)
        self.value = np.array([0.4, 0.03, -0.02, 0.01, 0.04])[: shape[0]]
        self.slope = 1e-4 * rng.normal(size=shape)
        self.bend = 1e-8 * rng.normal(size=(*shape, lattice.dimension))

    def at(self, place):
        """[..., field] at the Cartesian places [..., axis]."""
        curved = np.einsum("...i,fij,...j->...f", place, self.bend, place) / 2
        return self.value + place @ self.slope.T + curved

    def pde_rates(self, rule, closure):
        e = rule.lattice.position(rule.lattice.bonds)
        a, b = np.array(rule.lattice.basis)[:2] @ self.slope.T
        variables = {
            VALUE: self.value[:, None],
            FIRST: self.slope @ e.T,
            SECOND: np.einsum("di,fij,dj->fd", e, self.bend, e),
            CROSS: np.outer(a, b) - np.outer(b, a),
        }
        return [
            sum(
                c * np.prod([variables[k][f, d] for k, f, d in term])
                for term, c in for_model(equation, rule.model).items()
            )
            for equation in continuum_equations(rule.model.mechanism, closure).expanded
        ]


@pytest.mark.parametrize("name", LATTICES_2D_3D)
def test_the_pdes_give_the_lattice_equations_on_gentle_parabolas(name):
    """This fails if a lattice has a second-order term that derivatives along bonds cannot hold."""
    rule = random_rule(name, **VITAL)
    lattice = LATTICES[name]
    parabolas = Parabolas(lattice)
    middles = np.array([lattice.origin, *lattice.bonds]) / 2
    rates = []
    for field, middle in enumerate(middles):

        @cache
        def value(variable, middle=middle):
            u, *site = variable
            return parabolas.at(lattice.position(site + middles[u] - middle))[u]

        terms = for_model(rate_of_change(rule.model.mechanism, "pair", field), rule.model)
        rates.append(fsum(c * prod(map(value, monomial)) for monomial, c in terms.items()))
    np.testing.assert_allclose(parabolas.pde_rates(rule, "pair"), rates, atol=1e-14, rtol=0)


@pytest.mark.parametrize("spacing", [1, 3])
@pytest.mark.parametrize("closure", ["pair", "mean-field"])
@pytest.mark.parametrize("name", LATTICES_2D_3D)
def test_the_scheme_gives_the_derived_pdes_on_gentle_parabolas(name, closure, spacing):
    rule = random_rule(name, **VITAL)
    parabolas = Parabolas(LATTICES[name])
    box = hydro.Mask(np.zeros([10] * rule.lattice.dimension, dtype=int))
    nodes, system, _ = random_state(box, spacing, rule, closure)
    node = np.flatnonzero((nodes.beside == FREE).all(axis=1))[0]
    place = np.stack(np.broadcast_arrays(*nodes.grid.coordinates), axis=-1)
    fields = parabolas.at(place - place.reshape(-1, place.shape[-1])[nodes.own[node]])
    rates = system.rhs(0, nodes.pack(np.moveaxis(fields, -1, 0))).reshape(-1, len(nodes.fields))
    np.testing.assert_allclose(rates[node], parabolas.pde_rates(rule, closure), atol=1e-14, rtol=0)


@pytest.mark.parametrize(
    "case", ["cut cylinder", "walled cylinder", "2-D cylinder", "cut radial", "mask"]
)
@pytest.mark.parametrize("name", [name for name in LATTICES_2D_3D if name != "triangular"])
def test_jacobian_equals_finite_differences_on_the_other_lattices(name, case):
    geometry, spacing = CASES[case]
    if case == "mask" and name == "cubic":
        geometry = hydro.Mask([OBSTACLES, OBSTACLES[::-1], OBSTACLES])
    _, system, y = random_state(geometry, spacing, random_rule(name, **VITAL))
    for direction in np.random.default_rng(3).uniform(-1, 1, (3, y.size)):
        change = system.rhs(0, y + 1e-6 * direction) - system.rhs(0, y - 1e-6 * direction)
        np.testing.assert_allclose(system.sparse_jacobian(y) @ direction, change / 2e-6, atol=2e-8)


@pytest.mark.parametrize("closure", ["pair", "mean-field"])
@pytest.mark.parametrize("case", CASES)
def test_jacobian_equals_finite_differences(case, closure):
    _, system, y = random_state(*CASES[case], GROWING, closure)
    sparse = system.sparse_jacobian(y).toarray()
    band = system.bandwidth
    np.testing.assert_allclose(sparse, differences(system, y), atol=2e-8)  # round-off over step
    padded = np.pad(sparse, ((0, 0), (band, band)))
    by_rows = [row[i : i + 2 * band + 1] for i, row in enumerate(padded)]
    np.testing.assert_allclose(system.banded_jacobian(y), by_rows, atol=1e-14)


@pytest.mark.parametrize("case", [name for name in CASES if CASES[name][1] == 1])
def test_lattice_jacobian_equals_finite_differences(case):
    _, system, y = random_state(*CASES[case], GROWING, build=ode_lattice.assembly.assemble)
    np.testing.assert_allclose(
        system.sparse_jacobian(y).toarray(), differences(system, y), atol=2e-8
    )


@pytest.mark.parametrize("spacing", [1, 2])
@pytest.mark.parametrize("build", [discretise, ode_lattice.assembly.assemble])
@pytest.mark.parametrize("name", LATTICES_2D_3D)
def test_mass_is_conserved_between_walls(name, build, spacing):
    closed = np.where(THICK == 3, 3, 0)
    closed[0, 1] = closed[2, 3] = closed[3, 2] = 3 if spacing == 1 else 0  # corners that touch
    mask = hydro.Mask(np.stack([closed, closed, 0 * closed]) if name == "cubic" else closed)
    nodes, system, y = random_state(mask, spacing, random_rule(name), build=build)
    rate = nodes.fields.rho(system.rhs(0, y))
    assert abs(rate.sum()) < 1e-14 * np.abs(rate).sum()


def test_mass_changes_only_by_reservoir_flux():
    """Whatever happens out of the reservoirs' reach leaves the total rate as it is."""
    nodes, system, y = random_state(hydro.Mask(OBSTACLES), 1)
    inner = np.repeat(~np.isin(nodes.beside, (SOURCE, SINK)).any(axis=1), 4)
    before = nodes.fields.rho(system.rhs(0, y))
    after = nodes.fields.rho(system.rhs(0, np.where(inner, 0.7 * y, y)))
    assert np.abs(after - before).max() > 1e-2
    assert after.sum() == pytest.approx(before.sum(), abs=1e-14)


def test_reservoir_flux_of_plain_exclusion_is_a_sixth_of_each_bond_s_difference():
    nodes, system, y = random_state(hydro.Mask(OBSTACLES), 1, hydro.exclusion())
    rho = nodes.fields.rho(y)[:, None]
    flux = ((nodes.beside == SOURCE) * (1 - rho) - (nodes.beside == SINK) * rho).sum() / 6
    assert nodes.fields.rho(system.rhs(0, y)).sum() == pytest.approx(flux, abs=1e-14)


def test_a_common_correlation_spreads_as_a_24th_of_its_laplacian_where_there_are_no_cells():
    nodes, system, y = random_state(hydro.Mask(["." * 9] * 9), 1, hydro.linear(0, 1, 0))
    fields = np.zeros((4, 9, 9))
    fields[1:] = 1e-4 * (nodes.grid.x[:, None] ** 2 + nodes.grid.y**2)
    rates = system.rhs(0, nodes.pack(fields)).reshape(-1, 4)[(nodes.beside == FREE).all(axis=1)]
    np.testing.assert_allclose(rates[:, 1:].mean(axis=1), 4e-4 / 24, rtol=1e-10)


C0 = (VALUE, 1, 0)


@pytest.mark.parametrize(
    "K", [[{(RHO, C0, C0): PLUS}, {}], [{}, {(C0,): PLUS}]], ids=["C² ∇ρ", "C ∇C"]
)
def test_a_current_that_is_not_linear_in_c_is_refused(K):
    lattice = LATTICES["square"]
    stencil = Stencil(lattice, tuple(range(len(K))), PLAIN, separate_places(lattice))
    with pytest.raises(hydro.InputError, match="not linear in C"):
        flux_factors(stencil, K, damping={})
