"""Observed orders, from the differences between successive grids or from exact solutions."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.special import erfc

import hydro
from hydro.pde.effective_radius import effective_radii

RULES = [hydro.gap(0.9), hydro.adhesion(0.2)]
OTHERS = [
    hydro.adhesion(0.3, lattice="square", proliferation=1e-5, death=1e-5),
    hydro.gap(0.9, lattice="square-moore"),
    hydro.adhesion(0.2, lattice="cubic"),
]

# The coarsest grids rightly earn these warnings.
COARSE_GRID = pytest.mark.filterwarnings("ignore:.*too steep for spacing:hydro.HydroWarning")
COARSE_LAYER = pytest.mark.filterwarnings("ignore:.*too coarse for the layer:hydro.HydroWarning")


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


def successive_differences(problem, spacings, inside):
    """Root mean square differences in ρ and in C, at the nodes of the coarsest grid."""
    results = [hydro.solve(replace(problem, spacing=h)).isel(t=-1) for h in spacings]
    coarse = results[0].where(inside(results[0]["x"]), drop=True)
    values = []
    for result in results:
        result = result.sel(x=coarse["x"], method="nearest")
        if "row" in result.dims:
            rows = np.abs(result["y"].values[:, None] - coarse["y"].values[..., None]).argmin(-1)
            result = result.isel(row=(("x", "row"), rows))
            np.testing.assert_allclose(result["y"], coarse["y"])
        values.append([result[name].values for name in ("rho", "C")])
    return [
        [np.sqrt(np.mean((a - b) ** 2)) for a, b in zip(field, field[1:], strict=False)]
        for field in zip(*values, strict=True)
    ]


@COARSE_GRID
@COARSE_LAYER
@pytest.mark.parametrize(
    ("rule", "axis"),
    [*product(RULES, ["perpendicular", "parallel"]), *product(OTHERS, ["perpendicular"])],
    ids=str,
)
def test_invasion_of_the_cylinder_converges_at_second_order(rule, axis):
    problem = hydro.Problem(rule, hydro.Cylinder(3200, axis=axis), 2e5, rtol=1e-10, atol=1e-14)
    for errors in successive_differences(problem, [16, 8, 4, 2], lambda x: (x > 60) & (x < 900)):
        np.testing.assert_allclose(orders(errors), 2, atol=0.2)


@COARSE_GRID
@pytest.mark.parametrize(
    "rule", [*RULES, *(pytest.param(rule, marks=pytest.mark.slow) for rule in OTHERS[:2])], ids=str
)
def test_a_pattern_along_both_axes_converges_at_second_order(rule):
    width = 256 * rule.lattice.frame("perpendicular").pitch[0]

    def start(x, y):
        return 1 - x / width + 0.25 * np.sin(np.pi * x / width) ** 2 * np.sin(2 * np.pi * y / 256)

    geometry = hydro.Cylinder(256, circumference=256)
    problem = hydro.Problem(rule, geometry, 300, start=start, rtol=1e-8, atol=1e-12)
    for errors in successive_differences(problem, [16, 8, 4, 2], lambda x: abs(x - 111) < 60):
        np.testing.assert_allclose(orders(errors), 2, atol=0.2)


@COARSE_GRID
def test_a_pattern_along_three_axes_converges_at_second_order():
    def start(x, y, z):
        k = 2 * np.pi / 256
        return 0.5 + 0.2 * np.sin(k * x / 2) ** 2 * np.sin(k * y) * np.cos(k * z)

    box = hydro.Cylinder(256, circumference=256, left="sink")
    problem = hydro.Problem(OTHERS[2], box, 20, start=start, rtol=1e-7, atol=1e-12)
    results = [hydro.solve(replace(problem, spacing=32 / k)) for k in (1, 2, 4)]
    for name in ("rho", "C"):
        values = [
            result[name].values[..., 3 * k : 5 * k + 1 : k, ::k, ::k]  # far from the sinks
            for result, k in zip(results, (1, 2, 4), strict=True)
        ]
        errors = [np.linalg.norm(change) for change in np.diff(values, axis=0)]
        assert orders(errors) == pytest.approx([2], abs=0.2)


@COARSE_GRID
def test_radial_steady_state_converges_to_its_logarithm():
    problem = hydro.Problem(hydro.exclusion(), hydro.Radial(50, 330, full_2d=True), steady=True)
    errors = []
    a, b = effective_radii(problem.geometry, problem.lattice)
    for spacing in (16, 8, 4, 2):
        result = hydro.solve(replace(problem, spacing=spacing)).isel(t=0)
        r = np.hypot(result["x"], result["y"]).where(result["kind"] == 0)
        errors.append(float(abs(result["rho"] - np.log(b / r) / np.log(b / a)).max()))
    assert np.polyfit(np.log([16, 8, 4, 2]), np.log(errors), 1)[0] > 1.5
    assert errors[-1] < (2 / 50) ** 2 / 10  # second order in the spacing over the radius


@COARSE_GRID
@pytest.mark.parametrize("method", ["BDF", "Radau", "LSODA", "RK45", "RK4"])
@pytest.mark.parametrize(("axis", "spacing"), [("perpendicular", 1), ("parallel", 2)])
def test_plain_exclusion_invades_as_erfc(method, axis, spacing):
    problem = hydro.Problem(hydro.exclusion(), hydro.Cylinder(300, axis=axis), [400, 900])
    result = hydro.solve(replace(problem, method=method, spacing=spacing, step=0.5))
    error = abs(result["rho"] - erfc(result["x"] / np.sqrt(result["t"]))).max("x")
    assert (error < 0.25 * spacing**2 / result["t"]).all()  # second order in spacing/√t


def test_at_spacing_1_the_parallel_cylinder_has_the_ragged_source_of_the_lattice():
    """Column 1 touches columns 0 and −1, so a linear profile extrapolates to −(3 − √3)/12."""
    problem = hydro.Problem(hydro.exclusion(), hydro.Cylinder(300, axis="parallel"), 900, spacing=1)
    rho = hydro.solve(problem)["rho"].sel(x=slice(3, None))
    assert abs(rho - erfc((rho["x"] + (3 - np.sqrt(3)) / 12) / 30)).max() < 0.25 / 900


@pytest.mark.parametrize("spacing", [1, 3, 7.3])
def test_steady_exclusion_on_the_cylinder_is_linear_whatever_the_spacing(spacing):
    problem = hydro.Problem(hydro.exclusion(), hydro.Cylinder(100), steady=True, spacing=spacing)
    table = hydro.profiles(hydro.solve(problem))
    np.testing.assert_allclose(table["rho"], 1 - table["x"] / (50 * np.sqrt(3)), atol=1e-9)
    assert np.isposinf(table["t"]).all()


@pytest.mark.parametrize("rule", [*RULES, hydro.exclusion()], ids=str)
def test_automatic_spacing_resolves_the_earliest_time(rule):
    problem = hydro.Problem(rule, hydro.Cylinder(20_000), [2e5, 1e7])
    automatic = hydro.solve(problem)
    fine = hydro.solve(replace(problem, spacing=2, times=2e5))
    assert automatic.attrs["spacing"] > 2
    assert abs(automatic["rho"][0] - fine["rho"][0].interp(x=automatic["x"])).max() < 5e-4
