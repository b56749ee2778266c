"""What `spacing = "auto"` must resolve, and what a coarse grid must keep of a start."""

from dataclasses import replace

import numpy as np
import pytest

import hydro
from hydro.pde.spacing import choose_grid

COLUMN = np.sqrt(3) / 2
CLOSED = hydro.Cylinder(600, left="wall", right="wall")


def speck(column):
    return np.where(np.arange(601) == column, 1e-4, 0.0)


@pytest.mark.filterwarnings("ignore:.*few founders:hydro.HydroWarning")
@pytest.mark.parametrize("spacing", ["auto", 4])
@pytest.mark.parametrize("column", [301, 302])
def test_a_speck_of_low_density_grows_alike_on_a_node_and_between_two(column, spacing):
    rule = hydro.exclusion(proliferation=1e-4)
    result = hydro.solve(hydro.Problem(rule, CLOSED, 1.4e5, start=speck(column), spacing=spacing))
    assert float(result["rho"].max()) == pytest.approx(0.169, abs=0.002)  # the lattice's


@pytest.mark.parametrize(
    ("geometry", "start"),
    [
        (CLOSED, lambda x: 0.3 * (np.abs(x - 101) < 3)),
        (CLOSED, lambda x: 0.3 * (x < 5)),
        (hydro.Radial(8, 60), lambda x, y: 0.3 * (np.hypot(x - 30, y - 7) < 2)),
        (hydro.Mask(["." * 40] * 40), lambda x, y: 0.3 * (np.hypot(x - 19, y - 15) < 1.5)),
    ],
)
def test_a_coarse_grid_keeps_the_number_of_cells_of_a_sharp_start(geometry, start):
    def cells(spacing):
        problem = hydro.Problem(hydro.exclusion(), geometry, 0, start=start, spacing=spacing)
        result = hydro.solve(problem)
        area = spacing if problem.reduced else spacing**2
        return float(result["rho"].where(result["kind"] == 0).sum()) * area

    assert cells(4) == pytest.approx(cells(1), rel=1e-9)


def test_auto_finds_the_peak_of_c_where_lone_cells_cannot_move():
    problem = hydro.Problem(hydro.gap(1), hydro.Cylinder(3000), 1e6, rtol=1e-4)
    # The lattice equations have 1.45e-5, and the PDEs' error in this C stays near 5%.
    assert float(hydro.solve(problem)["C"].max()) == pytest.approx(1.45e-5, rel=0.06)
    with pytest.warns(hydro.HydroWarning, match="too coarse for the narrow peak of C"):
        hydro.solve(replace(problem, spacing=8))


FAR = hydro.Problem(
    hydro.exclusion(proliferation=1e-4), hydro.Cylinder(50000), 4e6, closure="mean-field"
)


def test_auto_is_finer_for_a_front_that_travels_far_and_no_finer_for_an_invasion():
    assert choose_grid(replace(FAR, times=1e5)).spacing == 4
    assert choose_grid(FAR).spacing == 2
    assert choose_grid(hydro.Problem(hydro.gap(0.9), hydro.Cylinder(4000), 1e6)).spacing == 8


@pytest.mark.filterwarnings("ignore:.*led by single cells:hydro.HydroWarning")
@pytest.mark.slow
def test_auto_keeps_the_speed_of_a_growing_front():
    fine, auto = (hydro.solve(replace(FAR, spacing=spacing)) for spacing in (1, "auto"))
    assert np.abs(np.interp(auto["x"], fine["x"], fine["rho"][0]) - auto["rho"][0]).max() < 0.005


@pytest.mark.filterwarnings("ignore:.*led by single cells:hydro.HydroWarning")
def test_a_spacing_that_loses_the_speed_of_a_growing_front_gives_a_warning():
    with pytest.warns(hydro.HydroWarning, match="too coarse for the speed"):
        hydro.solve(replace(FAR, times=1e6, geometry=hydro.Cylinder(15000), spacing=16))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("when", [{"times": 1e6}, {"steady": True}])
@pytest.mark.parametrize(("death", "length"), [(1e-3, 10_000), (1e-5, 40_000)])
def test_auto_resolves_the_layer_in_which_a_source_s_cells_die(death, length, when):
    problem = hydro.Problem(hydro.exclusion(death=death), hydro.Cylinder(length), **when)
    result = hydro.solve(problem)
    exact = np.exp(-result["x"] * np.sqrt(death / 0.25))  # of ρ″/4 = μρ
    assert np.abs(result["rho"][0] - exact).max() < 0.001


@pytest.mark.filterwarnings("ignore:.*too steep for spacing:hydro.HydroWarning")
def test_a_spacing_that_loses_the_layer_of_dying_cells_gives_a_warning():
    problem = hydro.Problem(hydro.exclusion(death=1e-4), hydro.Cylinder(2000), 1e5, spacing=8)
    with pytest.warns(hydro.HydroWarning, match="too coarse for the layer beside the source"):
        hydro.solve(problem)
