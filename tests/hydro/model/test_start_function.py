"""How a start that is a function of position is called, refused or warned of."""

import json
import math
import warnings

import numpy as np
import pytest

import analysis
import hydro
from hydro.errors import withheld_warnings

BOX = hydro.Mask(["." * 30] * 30)
DISH = hydro.Radial(2, 16)
#: The x of the free columns of Cylinder(10).
COLUMNS = np.arange(1, 10) * math.sqrt(3) / 2


def start_of(function, geometry=BOX, rule=None):
    """The start as the lattice sees it, and the coordinates of its sites."""
    problem = hydro.Problem(rule or hydro.exclusion(), geometry, 1, start=function)
    grid = problem.grid(1.0)
    free = grid.kind == 0
    return problem.start.sample(grid, bonds=True)[0][free], *grid.positions(free)


def disc(x, y):
    return 0.8 if np.linalg.norm([x - 12, y - 15]) < 5 else 0


@pytest.mark.parametrize("function", [disc, np.vectorize(disc), lambda y, x: disc(x, y)])
def test_a_function_written_for_one_point_is_called_for_each(function):
    assert start_of(function)[0].sum() == pytest.approx(69.6)  # 87 sites


@pytest.mark.parametrize(
    "function",
    [
        np.vectorize(lambda x: 0.5 if x > 3 else 0),
        lambda x: 0.5 * math.copysign(1, x - 3) if x > 3 else 0,
        lambda x, level=0.5, **unused: level * (x > 3),
        lambda x: np.full(x.shape, 0.5) * (x > 3),
    ],
)
def test_a_function_of_x_alone_keeps_the_cylinder_in_one_dimension(function):
    rho, x, _ = start_of(function, hydro.Cylinder(10))
    assert rho.tolist() == [0] * 3 + [0.5] * 6


@pytest.mark.parametrize("function", [lambda y: y / 40, lambda z: z / 40])
def test_a_lone_argument_gets_x_and_a_warning_if_its_name_says_otherwise(function):
    with pytest.warns(hydro.HydroWarning, match="gets the coordinate x"):
        result = hydro.solve(hydro.Problem(hydro.exclusion(), BOX, 0, start=function))
    assert result["rho"].values[0, :, 0] == pytest.approx(result["x"].values / 40)


def test_z_goes_to_the_functions_that_take_it():
    rule = hydro.exclusion(lattice="cubic")
    slab = hydro.Cylinder(4, circumference=5)
    rho, _, y, z = start_of(lambda x, y, z: z / 5, slab, rule)
    assert rho == pytest.approx(z / 5)
    assert start_of(lambda x, y: y / 5, slab, rule)[0] == pytest.approx(y / 5)
    rho, *position = start_of(hydro.by_radius(lambda r: 1 / r), hydro.Radial(2, 5), rule)
    assert rho == pytest.approx(1 / np.linalg.norm(position, axis=0))


def test_a_random_function_is_accepted():
    rng = np.random.default_rng(0)
    assert start_of(lambda x, y: rng.random(np.shape(x)))[0].std() == pytest.approx(0.29, abs=0.03)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x, y: np.exp(-x) * (np.linalg.norm([x - 12, y - 15]) < 5), "np.vectorize"),
        (lambda x, y: np.exp(-x) / (1 + np.linalg.norm([x, y])), "np.vectorize"),
        (lambda x, y: x / 90 + 0.5 * (np.linalg.norm([x - 12, y - 15]) < 2), "np.vectorize"),
        (lambda x, y, t: 0.5, "fails at .*missing 1 required"),
        (lambda: 0.5, "function of nothing"),
        (lambda x: math.log(x), r"fails at \(0\) with ValueError"),
        (lambda x: [0.1, 0.2], "return one density"),
        (lambda x: None, "return one density"),
        (lambda x: x, "density 1.73"),
    ],
)
def test_a_function_that_cannot_be_read_is_refused_by_name(function, words):
    with pytest.raises(hydro.InputError, match=words):
        start_of(function)


def test_a_function_of_r_is_read_as_x_with_a_warning_and_by_radius_reads_it_as_r():
    def ring(r):
        return 0.5 * (r < 10)

    with pytest.warns(hydro.HydroWarning, match="argument r is a Cartesian.*by_radius"):
        result = hydro.solve(hydro.Problem(hydro.exclusion(), DISH, 0, start=ring))
    assert float(result["rho"][0].where(result["x"] < -12).max()) == 0.5
    with warnings.catch_warnings(action="error"):
        hydro.solve(hydro.Problem(hydro.exclusion(), DISH, 0, start=hydro.by_radius(ring)))
    rho, x, y = start_of(hydro.by_radius(ring), DISH)
    assert rho.tolist() == ring(np.hypot(x, y) + 1e-9).tolist()
    off_centre = hydro.by_radius(lambda r: 0.8 if r < 5 else 0, (12, 15))
    assert start_of(off_centre)[0].sum() == pytest.approx(69.6)  # the 87 sites of `disc`


@pytest.mark.parametrize("engine", ["pde", "ode", "ca"])
@pytest.mark.parametrize("start", [None, lambda x: 0 * x])
def test_a_run_with_no_source_and_no_cells_warns(engine, start):
    closed = hydro.Cylinder(6, left="wall")
    problem = hydro.Problem(hydro.exclusion(), closed, 1, start=start, engine=engine, replicas=4)
    with pytest.warns(hydro.HydroWarning, match="no source and the start is empty"):
        result = analysis.solve(problem)
    assert "no source" in json.loads(result.attrs["warnings"])[0]


def warned_of(function, geometry=BOX, **settings):
    """The warnings about this start function, in a run that ends at t = 0."""
    problem = hydro.Problem(hydro.exclusion(), geometry, 0, start=function, replicas=3, **settings)
    with withheld_warnings():
        result = analysis.solve(problem)
    return [text for text in json.loads(result.attrs["warnings"]) if "start function" in text]


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: x / x.max(), np.arange(1, 10) / 9),
        (lambda x: x / np.max(x), np.arange(1, 10) / 9),
        (lambda x: 0.5 * (x < 0.9 * np.mean(x)), [0.5] * 4 + [0] * 5),
        (lambda x: np.linspace(0, 0.8, len(x)), np.arange(9) / 10),
        (lambda x: np.exp(-x) * x / np.max(x), np.exp(-COLUMNS) * np.arange(1, 10) / 9),
        (lambda x: x / 20 * x / np.sum(x), COLUMNS / 20 * np.arange(1, 10) / 45),
        (lambda x: np.ones_like(x) / np.size(x), [1 / 9] * 9),
        (lambda x: 1.8 / len(x), [0.2] * 9),
    ],
)
def test_a_function_of_all_the_points_gets_the_free_ones_and_a_warning(function, expected):
    assert start_of(function, hydro.Cylinder(10))[0] == pytest.approx(expected)
    for engine in ("pde", "ode", "ca"):
        (warning,) = warned_of(function, hydro.Cylinder(10), engine=engine)
        assert "depends on the other points" in warning


@pytest.mark.parametrize(
    ("function", "settings"),
    [
        (lambda x, y: y / y.max(), {}),
        (lambda x, y: np.exp(-x) * y / np.sum(y), {}),
        (lambda x, y: np.exp(-x) * np.linalg.norm([x, y], axis=0) / np.max(x + y), {}),
        (lambda x: np.exp(-x) * (np.linalg.norm(x) < 0.5), {}),
        (hydro.by_radius(lambda r: r / r.max()), {"geometry": hydro.Radial(2, 6)}),
        # This one is averaged onto the coarse grid.
        (lambda x: 1.0 * (x < x.mean()), {"geometry": hydro.Cylinder(100), "spacing": 8}),
    ],
)
def test_that_warning_holds_for_every_coordinate_and_grid(function, settings):
    (warning,) = warned_of(function, **settings)
    assert "depends on the other points" in warning


@pytest.mark.parametrize(
    "function",
    [
        disc,
        lambda x: 0.5,
        lambda x: np.full(x.shape, 0.5),
        lambda x, y: np.exp(-x - y),
        lambda x, y: np.exp(-np.linalg.norm([x, y], axis=0)),
        lambda x, rng=np.random.default_rng(0): rng.random(x.shape),  # noqa: B008
    ],
)
def test_an_ordinary_or_random_function_earns_no_warning(function):
    assert warned_of(function, engine="ode") == []


def test_arguments_that_go_by_name_against_their_order_earn_a_warning():
    (warning,) = warned_of(lambda y, x: y / 40)
    assert "(y, x) get their coordinates by name" in warning
