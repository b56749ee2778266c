"""The lattice equations on one wedge of a radial problem are those on the whole of it."""

import numpy as np
import pytest

import hydro
from hydro.lattice.catalogue import LATTICES, LATTICES_2D_3D
from ode_lattice.assembly import assemble

STARTS = {
    "round": (hydro.by_radius(lambda r: 0.9 / (1 + r / 4)), 2.5),
    "one mirror": (lambda x: 0.4 + 0.05 * x, 1.3),
    "none": (lambda x, y: 0.5 + 0.03 * x + 0.02 * y, 1),
}


@pytest.mark.parametrize("lattice", LATTICES_2D_3D)
@pytest.mark.parametrize("name", STARTS)
def test_symmetry_saves_unknowns_and_changes_no_rate(lattice, name):
    rates = np.random.default_rng(0).uniform(0.2, 1, LATTICES[lattice].table_shape)
    rule = hydro.table(rates, proliferation=0.2, lattice=lattice, death=0.1)
    start, saving = STARTS[name]
    problem = hydro.Problem(rule, hydro.Radial(1.5, 7), 1, start=start)
    grid = problem.grid()
    found = []
    for shortcuts in (True, False):
        fields = problem.start.sample(grid, bonds=True)
        nodes, system = assemble(problem, grid, fields, shortcuts)
        y = nodes.pack(fields)
        for _ in range(2):  # the second of Euler's steps meets correlations
            y = y + 0.5 * system.rhs(0, y)
        nodes.unpack(y, fields)
        found.append((nodes.size, fields))
    assert saving * found[0][0] <= found[1][0]
    assert np.abs(found[1][1][1:]).max() > 1e-3
    np.testing.assert_allclose(found[0][1], found[1][1], rtol=0, atol=1e-14)
