"""The PDEs take the reservoirs' densities from the geometry, and assume neither 1 nor 0."""

import json
from dataclasses import replace

import numpy as np
import pytest

import hydro
from hydro.lattice.grid import SINK, SOURCE
from hydro.pde.effective_radius import effective_radii

HIGH = 0.7
LOW = 0.2
DISC = hydro.Radial(8, 30)
NO_CELLS = pytest.mark.filterwarnings("ignore:.*the start is empty:hydro.HydroWarning")


def times_along_radius(result):
    return json.loads(result.attrs["statistics"]).get("times_along_radius", 0)


@pytest.mark.parametrize("spacing", [1, 7.3])
def test_steady_exclusion_on_a_cylinder_runs_straight_between_them(spacing):
    cylinder = hydro.Cylinder(100, source=HIGH, sink=LOW)
    result = hydro.solve(hydro.Problem(hydro.exclusion(), cylinder, steady=True, spacing=spacing))
    table = hydro.profiles(result)
    line = HIGH + (LOW - HIGH) * table["x"] / (50 * np.sqrt(3))
    np.testing.assert_allclose(table["rho"], line, atol=1e-9)  # the scheme is exact for a line
    assert result["rho"].values[0, [0, -1]].tolist() == [HIGH, LOW]


@pytest.mark.parametrize(
    ("geometry", "spacing", "along_radius"),
    [
        (DISC, 1, 1),
        (replace(DISC, profiles_only=True), 1, 1),
        (replace(DISC, full_2d=True), 1, 0),
        (replace(DISC, full_2d=True), 2, 0),
    ],
    ids=["radius", "profiles", "grid", "coarse grid"],
)
def test_steady_exclusion_on_a_disc_is_the_logarithm_between_them(geometry, spacing, along_radius):
    geometry = replace(geometry, source=HIGH, sink=LOW)
    problem = hydro.Problem(hydro.exclusion(), geometry, steady=True, spacing=spacing)
    result = hydro.solve(problem)
    assert times_along_radius(result) == along_radius
    inner, outer = effective_radii(geometry, problem.lattice)
    table = hydro.profiles(result).query("11 < x < 27")  # clear of the staircases
    logarithm = HIGH + (LOW - HIGH) * np.log(table["x"] / inner) / np.log(outer / inner)
    # The accuracy to which the equations in r are held.
    np.testing.assert_allclose(table["rho"], logarithm, atol=1e-3)
    rho = result["rho"].values[0]
    assert (rho[result["kind"] == SOURCE] == HIGH).all()
    assert (rho[result["kind"] == SINK] == LOW).all()


@pytest.mark.parametrize("profiles_only", [False, True])
@pytest.mark.parametrize(
    ("source", "sink"), [(HIGH, LOW), (0.0, LOW), pytest.param(0.0, 0.0, marks=NO_CELLS)]
)
def test_exclusion_is_linear_in_them_on_the_grid_and_along_the_radius(source, sink, profiles_only):
    """From a start at the sink's density, ρ is the usual solution, scaled and shifted."""
    geometry = replace(DISC, profiles_only=profiles_only)
    problem = hydro.Problem(hydro.exclusion(), geometry, [30, 600], closure="mean-field")
    usual = hydro.solve(problem)
    geometry = replace(geometry, source=source, sink=sink)
    result = hydro.solve(replace(problem, geometry=geometry, start=sink))
    assert times_along_radius(result) == 1
    expected = sink + (source - sink) * usual["rho"]
    # Ten times the integrators' rtol.
    np.testing.assert_allclose(result["rho"], expected, atol=1e-5)
