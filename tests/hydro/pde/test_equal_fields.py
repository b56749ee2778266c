"""On a reduced cylinder, the fields that a mirror makes equal are solved once."""

import numpy as np
import pytest

import hydro
from hydro.pde.discretisation import discretise


def rates_of_change(problem, start, shortcuts):
    nodes, system = discretise(problem, problem.grid(2), start, shortcuts)
    rates = np.zeros_like(start)
    nodes.unpack(system.rhs(0, nodes.pack(start)), rates)
    return nodes.fields.names, rates


def uneven_start(problem, sizes_of_C):
    start = problem.start.sample(problem.grid(2), bonds=False)
    wave = np.sin(np.arange(start.shape[1] - 2)).reshape(start[0, 1:-1].shape)
    start[:, 1:-1] = [0.5 + 0.2 * wave, *(size * wave**2 for size in sizes_of_C)]
    return start


@pytest.mark.parametrize(
    ("lattice", "axis", "sizes_of_C", "solved"),
    [
        ("triangular", "perpendicular", (0.01, 0.02, 0.02), "rho C0 C1"),
        ("triangular", "parallel", (0.01, 0.02, 0.02), "rho C0 C1"),
        ("triangular", "perpendicular", (0.01, 0.02, 0.03), "rho C0 C1 C2"),
        ("square", "perpendicular", (0.01, 0.01), "rho C0 C1"),
        ("square-moore", "perpendicular", (0.01, 0.02, 0.03, 0.03), "rho C0 C1 C2"),
        ("cubic", "perpendicular", (0.01, 0.02, 0.01), "rho C0 C1"),
    ],
)
def test_fields_are_merged_only_if_the_start_allows_and_the_rates_stay(
    lattice, axis, sizes_of_C, solved
):
    rule = hydro.adhesion(0.2, proliferation=0.01, lattice=lattice)
    problem = hydro.Problem(rule, hydro.Cylinder(21, axis=axis, right="wall"), [1])
    start = uneven_start(problem, sizes_of_C)
    names, merged = rates_of_change(problem, start, shortcuts=True)
    _, plain = rates_of_change(problem, start, shortcuts=False)
    assert names == tuple(solved.split())
    assert np.abs(plain[1:]).max() > 1e-3
    np.testing.assert_allclose(merged, plain, rtol=0, atol=1e-14)
