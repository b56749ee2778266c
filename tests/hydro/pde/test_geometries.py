import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import erfc

import hydro
from hydro.integration.driver import run
from hydro.pde.discretisation import discretise

TIGHT = {"rtol": 1e-10, "atol": 1e-13}

# The warnings that some of these problems rightly earn.
COARSE_GRID = pytest.mark.filterwarnings("ignore:.*too steep for spacing:hydro.HydroWarning")
STEEP_FRONT = pytest.mark.filterwarnings("ignore:.*too steep for the continuum:hydro.HydroWarning")
WALLS = pytest.mark.filterwarnings("ignore:.*walls change the jumps:hydro.HydroWarning")
DIVISION_AT_WALLS = pytest.mark.filterwarnings(
    "ignore:.*beside a wall divide less often:hydro.HydroWarning"
)
COARSE_MASK = pytest.mark.filterwarnings("ignore:.*placed to within a grid step:hydro.HydroWarning")
OSCILLATION = pytest.mark.filterwarnings(
    "ignore:.*up and down from node to node:hydro.HydroWarning"
)


@COARSE_GRID
@pytest.mark.parametrize("spacing", [1, 2])
@pytest.mark.parametrize("axis", ["perpendicular", "parallel"])
def test_reduced_cylinder_equals_the_full_one(axis, spacing):
    cylinder = hydro.Cylinder(41, circumference=8, axis=axis)
    problem = hydro.Problem(hydro.adhesion(0.2), cylinder, 300, spacing=spacing, **TIGHT)
    reduced = hydro.solve(problem)
    full = hydro.solve(replace(problem, geometry=replace(cylinder, full_2d=True)))
    assert full.sizes["row"] == 8 // spacing
    for name in ("rho", "C"):
        assert abs(full[name] - reduced[name]).max() < 1e-8


@COARSE_GRID
@STEEP_FRONT
@pytest.mark.parametrize("spacing", [1, 2.5])
def test_radial_solution_has_the_symmetry_of_the_lattice_with_the_correlations_permuted(spacing):
    """Every node is integrated here, so the symmetry is the scheme's and is not built in."""
    problem = hydro.Problem(hydro.adhesion(0.2), hydro.Radial(4, 22), 100, spacing=spacing, **TIGHT)
    grid = problem.geometry.grid(spacing)
    start = problem.start.sample(grid, bonds=False)
    whole = run(
        problem, "pde", *discretise(problem, grid, start, shortcuts=False), start, lambda _: []
    )
    free = grid.kind == 0
    z = (grid.x[:, None] + 1j * grid.y)[free]
    rho = whole["rho"].values[0][free]
    C = whole["C"].values[0][:, free]
    assert np.abs(C[0] - C[1]).max() > 1e-4
    for moved, directions in [(z * np.exp(1j * np.pi / 3), [2, 0, 1]), (-z.conj(), [0, 2, 1])]:
        image = np.abs(moved[:, None] - z).argmin(axis=1)
        np.testing.assert_allclose(rho[image], rho, atol=1e-11)
        np.testing.assert_allclose(C[directions][:, image], C, atol=1e-11)
    folded = hydro.solve(problem)
    few, many = (json.loads(one.attrs["statistics"])["unknowns"] for one in (folded, whole))
    assert few < many / 6  # a twelfth, and the nodes on the mirror lines
    for name in ("rho", "C"):
        assert abs(folded[name] - whole[name]).max() < 1e-8


def test_a_lopsided_radial_start_is_not_made_symmetric():
    problem = hydro.Problem(hydro.exclusion(), hydro.Radial(2, 20), 5, spacing=1)
    result = hydro.solve(replace(problem, start=lambda x, y: 0.5 * (x > 0)))
    rho = result["rho"].isel(t=0, row=result.sizes["row"] // 2)
    assert float(rho.sel(x=11, method="nearest")) == pytest.approx(0.5, abs=1e-3)
    assert float(rho.sel(x=-11, method="nearest")) == pytest.approx(0.0, abs=1e-3)


def test_a_mask_drawn_as_a_cylinder_gives_the_cylinder():
    problem = hydro.Problem(hydro.gap(0.9), hydro.Cylinder(30), 200, spacing=1, **TIGHT)
    mask = hydro.Mask(["S" + "." * 29 + "K"] * 6, periodic=True)
    drawn = hydro.profiles(hydro.solve(replace(problem, geometry=mask)))
    np.testing.assert_allclose(drawn, hydro.profiles(hydro.solve(problem)), atol=1e-8)


@COARSE_GRID
@COARSE_MASK
@WALLS
@OSCILLATION
@pytest.mark.parametrize("spacing", [1, 2])
def test_a_wall_one_site_thick_lets_nothing_through(spacing):
    mask = hydro.Mask(["SS.......#......"] * 14)
    result = hydro.solve(hydro.Problem(hydro.gap(0.9), mask, 5000, spacing=spacing)).isel(t=0)
    column = (result["x"] / (np.sqrt(3) / 2)).round()
    assert result["rho"].where((column < 9) & (result["kind"] == 0)).min() > 0.99
    assert not result["rho"].where(column >= 9, 0).any()


@pytest.mark.parametrize("spacing", [1, 3, 7.3])
def test_a_wave_between_walls_decays_at_the_exact_rate(spacing):
    k = np.pi / (200 * np.sqrt(3) / 2)

    def exact(x, t=0.0):
        return 0.5 + 0.4 * np.cos(k * (x - np.sqrt(3) / 4)) * np.exp(-(k**2) * t / 4)

    box = hydro.Cylinder(201, left="wall", right="wall")
    problem = hydro.Problem(hydro.exclusion(), box, 1e4, start=exact, spacing=spacing)
    table = hydro.profiles(hydro.solve(problem))
    assert np.abs(table["rho"] - exact(table["x"], 1e4)).max() < 5e-6 * spacing**2 + 3e-6


@STEEP_FRONT
@pytest.mark.parametrize("geometry", [hydro.Cylinder(40), hydro.Radial(4, 14)], ids=str)
@pytest.mark.parametrize(
    "rule",
    [hydro.gap(0.9), hydro.gap(1), hydro.adhesion(0.3), hydro.gap(0.9, proliferation=0.01)],
    ids=str,
)
def test_the_direct_steady_state_is_the_late_time_limit(rule, geometry):
    problem = hydro.Problem(rule, geometry, 1e6, spacing=1, rtol=1e-8)
    late = hydro.solve(problem)
    steady = hydro.solve(replace(problem, times=(), steady=True))
    for name in ("rho", "C"):
        np.testing.assert_allclose(steady[name], late[name], atol=1e-7)


def test_the_steady_state_of_a_closed_box_keeps_its_mass():
    box = hydro.Cylinder(41, left="wall", right="wall")
    problem = hydro.Problem(hydro.gap(0.9), box, steady=True, start=[0.8] * 10 + [0.0] * 30)
    np.testing.assert_allclose(hydro.profiles(hydro.solve(problem))["rho"], 0.2, atol=1e-8)


def test_a_run_continued_from_its_result_equals_one_run(tmp_path):
    problem = hydro.Problem(hydro.adhesion(0.2), hydro.Cylinder(60), [100, 400], spacing=1, **TIGHT)
    hydro.save(hydro.solve(replace(problem, times=100)), tmp_path / "early.nc")
    continued = hydro.solve(replace(problem, times=400, start=tmp_path / "early.nc"))
    for name in ("rho", "C"):
        np.testing.assert_allclose(continued[name][0], hydro.solve(problem)[name][1], atol=1e-8)


def test_a_run_continues_on_a_coarser_grid():
    problem = hydro.Problem(hydro.gap(0.9), hydro.Cylinder(1000), 1e5, spacing=1)
    coarse = hydro.solve(
        replace(problem, start=hydro.solve(replace(problem, times=1e4)), spacing=4)
    )
    assert abs(coarse["rho"] - hydro.solve(problem)["rho"].interp(x=coarse["x"])).max() < 3e-4


def test_a_start_given_as_an_array_equals_the_same_function():
    x = np.arange(41) * np.sqrt(3) / 2
    problem = hydro.Problem(hydro.gap(0.7), hydro.Cylinder(40), [0, 50], start=np.exp(-x / 9))
    by_array = hydro.solve(problem)
    by_function = hydro.solve(replace(problem, start=lambda x: np.exp(-x / 9)))
    np.testing.assert_allclose(by_array["rho"][0, 1:-1], np.exp(-x[1:-1] / 9))
    np.testing.assert_allclose(by_array["rho"], by_function["rho"], atol=1e-12)


def test_results_are_saved_at_exactly_the_requested_times():
    times = [0.0, 1e-3, *np.logspace(0, 3, 7).tolist()]
    result = hydro.solve(hydro.Problem(hydro.exclusion(), hydro.Cylinder(50), times[::-1]))
    assert result["t"].values.tolist() == times
    # At first, column 1 fills through two bonds to the source, each at the rate 1/6.
    assert result["rho"].values[:2, 1] == pytest.approx([0, 1e-3 * 2 / 6], rel=0.01)


@DIVISION_AT_WALLS
def test_a_uniform_population_grows_logistically_in_mean_field():
    box = hydro.Cylinder(20, left="wall", right="wall")
    t = np.array([10.0, 50.0, 200.0])
    rule = hydro.gap(0.9, proliferation=0.03)
    table = hydro.profiles(
        hydro.solve(hydro.Problem(rule, box, t, start=0.1, closure="mean-field"))
    )
    np.testing.assert_allclose(table["rho"], 1 / (1 + 9 * np.exp(-0.03 * table["t"])), rtol=2e-5)


def test_a_coarse_mask_of_over_8192_nodes_finds_its_last_source():
    layout = np.zeros((160, 260), int)
    layout[:, -1] = 1
    problem = hydro.Problem(
        hydro.exclusion(), hydro.Mask(layout), [1600], spacing=2, closure="mean-field"
    )
    with pytest.warns(hydro.HydroWarning, match="placed to within a grid step"):
        rho = hydro.solve(problem)["rho"][0, -5:, 40]
    # Diffusion with D = 1/4 from the last column. A grid step changes ρ by 0.05.
    distance = 259 * np.sqrt(3) / 2 - rho["x"]
    np.testing.assert_allclose(rho, erfc(distance / np.sqrt(1600)), atol=0.01)
