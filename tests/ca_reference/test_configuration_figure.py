import numpy as np
import pytest
from matplotlib.colors import to_rgba
from scipy.spatial import KDTree

import ca_reference
import hydro
from analysis.figures.configuration import configuration_figure
from analysis.figures.style import COLOURS


@pytest.mark.parametrize(
    "geometry",
    [
        hydro.Cylinder(9, circumference=5),
        hydro.Cylinder(9, circumference=4, axis="parallel"),
        hydro.Radial(1, 5),
    ],
    ids=str,
)
def test_each_cell_is_a_hexagon_at_its_position_and_the_hexagons_tile(geometry):
    problem = hydro.Problem(hydro.gap(0.9), geometry, [15], replicas=3, configurations=2, seed=1)
    result = ca_reference.solve(problem)
    figure = configuration_figure(result)
    assert [axes.get_title() for axes in figure.axes] == [f"t = 15, replica {r}" for r in (0, 1)]
    (hexagons,) = figure.axes[1].collections
    corners = np.array([path.vertices[:6] for path in hexagons.get_paths()])
    centres = corners.mean(axis=1)
    drawn = centres[(hexagons.get_facecolors() == to_rgba(COLOURS[0])).all(axis=1)]
    cells = ca_reference.positions(result).query("replica == 1")[["x", "y"]]
    assert len(cells) > 3
    np.testing.assert_allclose(drawn, cells, atol=1e-12)
    for one, other in KDTree(centres).query_pairs(1.01):
        shared = np.isclose(corners[one][:, None], corners[other], atol=1e-9).all(axis=-1)
        assert shared.sum() == 2
