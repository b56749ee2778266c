"""The PDEs on the square and cubic lattices, against the lattice equations and each other."""

import json
from dataclasses import replace

import numpy as np
import pytest

import hydro
import ode_lattice
from hydro.integration.driver import run
from hydro.lattice.fields import reported_fields
from hydro.pde.discretisation import discretise

SQUARE = hydro.adhesion(0.3, lattice="square")
MOORE = hydro.gap(0.9, lattice="square-moore")
CUBIC = hydro.adhesion(0.2, lattice="cubic")
RULES = [SQUARE, MOORE, CUBIC]
TIGHT = {"rtol": 1e-9, "atol": 1e-12}

# The warnings that some of these problems rightly earn.
COARSE_GRID = pytest.mark.filterwarnings("ignore:.*too steep for spacing:hydro.HydroWarning")
STEEP_FRONT = pytest.mark.filterwarnings("ignore:.*too steep for the continuum:hydro.HydroWarning")
SLOW_START = pytest.mark.filterwarnings(
    "ignore:.*at another pace on the lattice:hydro.HydroWarning"
)
WALLS = pytest.mark.filterwarnings("ignore:.*walls change the jumps:hydro.HydroWarning")
DIVISION_AT_WALLS = pytest.mark.filterwarnings(
    "ignore:.*beside a wall divide less often:hydro.HydroWarning"
)
COARSE_MASK = pytest.mark.filterwarnings("ignore:.*placed to within a grid step:hydro.HydroWarning")
OSCILLATION = pytest.mark.filterwarnings(
    "ignore:.*up and down from node to node:hydro.HydroWarning"
)


def mortal(rule, proliferation=0.002):
    return replace(rule, proliferation=proliferation, death=0.001)


def assert_same(one, other, tolerance):
    for name in ("rho", "C"):
        assert (
            np.abs(one[name].squeeze(drop=True) - other[name].squeeze(drop=True)).max() < tolerance
        )


@pytest.mark.parametrize(
    "rule", [*RULES, *map(mortal, RULES), hydro.adhesion(0.15, lattice="square-moore")], ids=str
)
def test_an_invasion_follows_the_lattice_equations_away_from_the_source(rule):
    problem = hydro.Problem(rule, hydro.Cylinder(200), 1600, spacing=1)
    continuum, lattice = (
        hydro.profiles(engine.solve(problem)).query("x > 4") for engine in (hydro, ode_lattice)
    )
    error = (continuum - lattice).abs().max()
    assert error["rho"] < 3e-3
    fields = reported_fields(rule.lattice)
    for name in fields.names[fields.moments]:
        assert error[name] < 0.05 * lattice[name].abs().max()


@COARSE_GRID
@COARSE_MASK
@SLOW_START
@WALLS
@pytest.mark.parametrize("spacing", [1, 2])
@pytest.mark.parametrize("rule", RULES, ids=str)
def test_the_reduced_cylinder_equals_the_full_one_and_a_mask_of_it(rule, spacing):
    cylinder = hydro.Cylinder(12, circumference=8)
    problem = hydro.Problem(mortal(rule), cylinder, 30, spacing=spacing, **TIGHT)
    layout = np.broadcast_to([1, *[0] * 11, 2], [*[8] * (rule.lattice.dimension - 1), 13])
    reduced = hydro.solve(problem)
    for geometry in (replace(cylinder, full_2d=True), hydro.Mask(layout, periodic=True)):
        assert_same(hydro.solve(replace(problem, geometry=geometry)), reduced, 1e-8)


@pytest.mark.parametrize("spacing", [1, 1.5])
@pytest.mark.parametrize("rule", RULES, ids=str)
def test_a_folded_disc_or_sphere_equals_the_whole_one(rule, spacing):
    problem = hydro.Problem(rule, hydro.Radial(2, 8), 10, spacing=spacing, **TIGHT)
    grid = problem.grid(spacing)
    start = problem.start.sample(grid, bonds=False)
    whole, folded = (
        run(problem, "pde", *discretise(problem, grid, start, shortcuts), start, lambda _: [])
        for shortcuts in (False, True)
    )
    few, many = (json.loads(one.attrs["statistics"])["unknowns"] for one in (folded, whole))
    assert few < many / len(rule.lattice.point_group) * 3  # with the nodes on the mirrors
    assert_same(folded, whole, 1e-8)


@STEEP_FRONT
@SLOW_START
@pytest.mark.parametrize("method", ["Radau", "LSODA", "RKC", "RK45", "RK4"])
@pytest.mark.parametrize("rule", RULES, ids=str)
def test_every_integrator_agrees_with_bdf(rule, method):
    problem = hydro.Problem(mortal(rule), hydro.Cylinder(20), 20, method="BDF")
    assert_same(hydro.solve(replace(problem, method=method)), hydro.solve(problem), 2e-5)


@DIVISION_AT_WALLS
@pytest.mark.parametrize("proliferation", [0, 0.0005, 0.01])
@pytest.mark.parametrize("left", ["source", "wall"])
@pytest.mark.parametrize("rule", RULES, ids=str)
def test_the_steady_state_with_death_is_the_late_time_limit(rule, left, proliferation):
    box = hydro.Cylinder(40, left=left, right="wall")
    problem = hydro.Problem(mortal(rule, proliferation), box, 1e6, start=0.05, spacing=1)
    assert_same(hydro.solve(replace(problem, times=(), steady=True)), hydro.solve(problem), 1e-6)


@STEEP_FRONT
@OSCILLATION
@pytest.mark.parametrize("p", [0, 0.9, 1])
def test_diagonal_edges_drain_no_empty_site_and_overfill_no_full_one(p):
    """With the plain flux on the diagonals, ρ leaves [0, 1] by 2e-4 to 2e-3."""
    rule = hydro.gap(p, lattice="square-moore")
    box = hydro.Mask(["." * 15] * 15)
    problem = hydro.Problem(
        rule, box, np.geomspace(0.5, 40, 20), start=lambda x, y: np.hypot(x - 7, y - 7) < 4.1
    )
    assert abs(hydro.solve(problem)["rho"] - 0.5).max() < 0.5 + 1e-6


@OSCILLATION
def test_no_cell_slips_between_walls_that_touch_at_their_corners():
    layout = 3 * np.eye(8, dtype=int)
    layout[7, 0] = 1
    rho = hydro.solve(hydro.Problem(MOORE, hydro.Mask(layout), 200))["rho"].values[0, :, ::-1].T
    assert rho[np.tril_indices(8, -1)].min() > 0.1
    assert not rho[np.triu_indices(8)].any()
