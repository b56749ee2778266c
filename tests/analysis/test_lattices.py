"""Comparisons and figures on the lattices other than the triangular one."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.colors import to_rgba

import analysis
import ca_reference
import hydro
from analysis.figures.style import COLOURS


def problem(lattice, geometry, **settings):
    return hydro.Problem(hydro.exclusion(lattice=lattice, death=0.01), geometry, [20], **settings)


@pytest.mark.parametrize(
    ("lattice", "fields", "drawn"), [("square", 3, 3), ("square-moore", 5, 4), ("cubic", 4, 3)]
)
def test_a_comparison_has_the_lattices_fields_and_draws_those_that_differ(lattice, fields, drawn):
    own = problem(lattice, hydro.Cylinder(16, circumference=8), scheme="clock", seed=1)
    # The density of plain exclusion needs no closure, with death as without.
    comparison = analysis.assert_agreement(own, sigmas=4.5, fields="rho", engines="pde,ca")
    assert list(comparison.table["field"]) == ["rho", "C0", "C1", "C2", "C3"][:fields]
    assert len(analysis.comparison_figure(comparison).axes) == 2 * drawn
    with pytest.raises(hydro.InputError, match=f"C{fields - 1}"):
        comparison.misses(1, fields=f"C{fields - 1}")


def test_results_of_two_lattices_are_never_compared():
    one, other = (
        hydro.solve(problem(name, hydro.Cylinder(30))) for name in ("triangular", "cubic")
    )
    with pytest.raises(hydro.InputError, match="cubic lattice and a on the triangular"):
        analysis.Comparison({"a": one, "b": other})
    with pytest.raises(hydro.InputError, match="data are on the cubic lattice"):
        analysis.scaling_figure(analysis.classify(other), analysis.predict(hydro.exclusion()))


def test_around_a_sphere_a_difference_is_placed_in_z_and_the_map_is_the_middle_slice():
    result = hydro.solve(problem("cubic", hydro.Radial(2, 7)))
    x, y, z = np.array(result["rho"].shape[1:]) // 2
    perturbed = result.copy(deep=True)
    perturbed["rho"].values[0, x, y + 1, z + 4] += 0.1
    results = {"a": result, "b": perturbed}
    (miss,) = analysis.Comparison(results, sites=True, margin=2).misses(0.05)
    assert "x = 0, y = 1, z = 4" in miss
    assert not analysis.Comparison(results, sites=True, margin=2.2).misses(0.05)  # r = √17
    picture = analysis.plot_result(result).axes[0].images[0].get_array()
    np.testing.assert_array_equal(picture[::2].T, result["rho"].values[0, :, :, z])


@pytest.mark.parametrize("lattice", ["square", "cubic"])
def test_each_cell_of_the_middle_layer_is_a_unit_square_at_its_position(lattice):
    own = problem(lattice, hydro.Radial(2, 6), replicas=3, seed=1)
    result = ca_reference.solve(replace(own, configurations=1))
    (tiles,) = analysis.configuration_figure(result).axes[0].collections
    corners = np.array([path.vertices[:4] for path in tiles.get_paths()])
    corners = corners[(tiles.get_facecolors() == to_rgba(COLOURS[0])).all(axis=1)]
    cells = ca_reference.positions(result)
    cells = cells.query("z == 0") if "z" in cells else cells
    assert len(cells) > 3
    np.testing.assert_allclose(np.abs(corners - cells[["x", "y"]].values[:, None]), 0.5)
