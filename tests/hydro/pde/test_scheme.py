"""The discrete right-hand side and its Jacobian, at random states."""

import numpy as np
import pytest

import hydro
import ode_lattice.assembly
from hydro.derivation.continuum import CROSS, FIRST, SECOND, VALUE, equations
from hydro.derivation.polynomial import for_rule
from hydro.lattice.grid import FREE, SINK, SOURCE
from hydro.pde.discretisation import discretise

RULE = hydro.table(np.random.default_rng(0).uniform(0.6, 1.4, (3, 4)))
GROWING = hydro.table(RULE.rates, proliferation=0.1)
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
    grid = geometry.grid(spacing, problem.reduced)
    nodes, system = build(problem, grid, problem.start.sample(grid, bonds=False))
    y = np.random.default_rng(1).uniform(-0.05, 0.05, (nodes.size // nodes.fields, nodes.fields))
    y[:, 0] = 0.5 + 8 * y[:, 0]
    return nodes, system, y.ravel()


def differences(system, y, step=1e-6):
    columns = [system.rhs(0, y + e) - system.rhs(0, y - e) for e in step * np.eye(y.size)]
    return np.transpose(columns) / (2 * step)


@pytest.mark.parametrize("spacing", [1, 3])
@pytest.mark.parametrize("closure", ["pair", "mean-field"])
def test_the_scheme_gives_the_derived_pdes_on_gentle_parabolas(closure, spacing):
    nodes, system, _ = random_state(hydro.Mask(["." * 16] * 16), spacing, GROWING, closure)
    grid, node, rng = nodes.grid, nodes.size // nodes.fields // 2 + 2, np.random.default_rng(2)
    assert (nodes.beside[node] == FREE).all()
    place = np.stack(np.broadcast_arrays(grid.x[:, None], grid.y), axis=-1)
    place -= place.reshape(-1, 2)[nodes.own[node]]
    value = np.array([0.4, 0.03, -0.02, 0.01])
    slope, bend = 1e-4 * rng.normal(size=(4, 2)), 1e-8 * rng.normal(size=(4, 2, 2))
    fields = value + place @ slope.T + np.einsum("cri,fij,crj->crf", place, bend, place) / 2
    e = grid.lattice.position(grid.lattice.bonds)
    first = slope @ e.T
    variables = {
        VALUE: value[:, None],
        FIRST: first,
        SECOND: np.einsum("di,fij,dj->fd", e, bend, e),
        CROSS: np.outer(first[:, 1], first[:, 2]) - np.outer(first[:, 2], first[:, 1]),
    }
    expected = [
        sum(
            c * np.prod([variables[k][f, d] for k, f, d in term])
            for term, c in for_rule(equation, GROWING).items()
        )
        for equation in equations(closure).expanded
    ]
    rates = system.rhs(0, nodes.pack(np.moveaxis(fields, -1, 0))).reshape(-1, nodes.fields)
    # Terms of second order are near 1e-9, and those of fourth order below round-off.
    np.testing.assert_allclose(rates[node], expected, atol=1e-14, rtol=0)


@pytest.mark.parametrize("closure", ["pair", "mean-field"])
@pytest.mark.parametrize("case", CASES)
def test_jacobian_equals_finite_differences(case, closure):
    _, system, y = random_state(*CASES[case], GROWING, closure)
    sparse, band = system.sparse_jacobian(y).toarray(), system.bandwidth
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
def test_mass_is_conserved_between_walls(build, spacing):
    closed = hydro.Mask(np.where(THICK == 3, 3, 0))
    _, system, y = random_state(closed, spacing, build=build)
    rate = system.rhs(0, y)[::4]
    assert abs(rate.sum()) < 1e-14 * np.abs(rate).sum()


def test_mass_changes_only_by_reservoir_flux():
    """Whatever happens out of the reservoirs' reach leaves the total rate as it is."""
    nodes, system, y = random_state(hydro.Mask(OBSTACLES), 1)
    inner = np.repeat(~np.isin(nodes.beside, (SOURCE, SINK)).any(axis=1), 4)
    before, after = system.rhs(0, y)[::4], system.rhs(0, np.where(inner, 0.7 * y, y))[::4]
    assert np.abs(after - before).max() > 1e-2
    assert after.sum() == pytest.approx(before.sum(), abs=1e-14)


def test_reservoir_flux_of_plain_exclusion_is_a_sixth_of_each_bond_s_difference():
    nodes, system, y = random_state(hydro.Mask(OBSTACLES), 1, hydro.exclusion())
    rho = y[::4, None]
    flux = ((nodes.beside == SOURCE) * (1 - rho) - (nodes.beside == SINK) * rho).sum() / 6
    assert system.rhs(0, y)[::4].sum() == pytest.approx(flux, abs=1e-14)


def test_a_common_correlation_spreads_as_a_24th_of_its_laplacian_where_there_are_no_cells():
    nodes, system, y = random_state(hydro.Mask(["." * 9] * 9), 1, hydro.linear(0, 1, 0))
    fields = np.zeros((4, 9, 9))
    fields[1:] = 1e-4 * (nodes.grid.x[:, None] ** 2 + nodes.grid.y**2)
    rates = system.rhs(0, nodes.pack(fields)).reshape(-1, 4)[(nodes.beside == FREE).all(axis=1)]
    np.testing.assert_allclose(rates[:, 1:].mean(axis=1), 4e-4 / 24, rtol=1e-10)
