"""The quick table of neighbours is what stepping from each site gives."""

import numpy as np
import pytest

from hydro.lattice.grid import Grid


@pytest.mark.parametrize("axis", ["perpendicular", "parallel"])
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", [(9, 6), (8, 1), (1, 4), (3, 2)])
def test_neighbours_are_one_step_away_also_at_the_rim(axis, periodic, shape):
    grid = Grid(np.zeros(shape, np.int8), axis=axis, periodic=periodic)
    sites = np.random.default_rng(0).permutation(grid.kind.size)
    expected = grid.shifted(sites[:, None], grid.steps)
    np.testing.assert_array_equal(grid.neighbours(sites), expected)
