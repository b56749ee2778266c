"""A grid's neighbours, positions and interpolation, in two and three dimensions."""

import numpy as np
import pytest

from hydro.lattice.catalogue import LATTICES_2D_3D
from hydro.lattice.grid import Grid
from hydro.lattice.resampling import resample

FRAMES = [(lattice, axis) for lattice in LATTICES_2D_3D.values() for axis, _ in lattice.axes]


def make(lattice, axis, shape, **settings):
    return Grid(
        np.zeros(shape[: lattice.dimension], np.int8), axis=axis, lattice=lattice, **settings
    )


@pytest.mark.parametrize(("lattice", "axis"), FRAMES, ids=str)
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", [(9, 6, 4), (8, 1, 1), (1, 4, 3), (3, 2, 2)])
def test_neighbours_are_one_step_away_also_at_the_rim(lattice, axis, periodic, shape):
    grid = make(lattice, axis, shape, periodic=periodic)
    sites = np.random.default_rng(0).permutation(grid.kind.size)
    expected = grid.shifted(sites[:, None], grid.steps)
    np.testing.assert_array_equal(grid.neighbours(sites), expected)


@pytest.mark.parametrize(("lattice", "axis"), FRAMES, ids=str)
def test_a_neighbour_lies_where_its_bond_points(lattice, axis):
    grid = make(lattice, axis, (7, 5, 4), spacing=3.0)
    where = np.transpose(grid.positions(grid.kind == 0))
    around = grid.neighbours()
    inner = (around >= 0).all(axis=1)
    expected = 3 * lattice.position(lattice.contacts)[:, dict(lattice.axes)[axis]]
    assert inner.sum() >= 9
    for found in where[around[inner]] - where[inner, None]:
        np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize(("lattice", "axis"), FRAMES, ids=str)
def test_resampling_is_exact_for_a_linear_field(lattice, axis):
    def linear(grid):
        return sum(slope * at for slope, at in zip((2, -3, 5), grid.coordinates, strict=False))

    old = make(lattice, axis, (9, 9, 9), spacing=2.5)
    new = make(lattice, axis, (5, 4, 3), origin=(3.1, 4.2, 1.3)[: lattice.dimension])
    np.testing.assert_allclose(resample(linear(old)[None], old, new)[0], linear(new), atol=1e-7)


def test_a_long_column_of_sites_is_shifted_by_each_offset():
    grid = make(LATTICES_2D_3D["square"], "perpendicular", (2000, 10))
    sites = np.arange(19_990)[:, None]
    shifted = grid.shifted(sites, grid.offset([(0, 0), tuple(grid.lattice.bonds[1])]))
    np.testing.assert_array_equal(shifted, sites + [0, 10])
