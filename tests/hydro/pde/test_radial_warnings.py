"""The path along the radius gives the warnings of the whole grid."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import hydro
from hydro.closure_error.wording import warning_kind
from hydro.errors import withheld_warnings
from hydro.pde.radial.validity import one_of_each_kind, ray_warnings

STICKY = hydro.adhesion(0.39, lattice="square-moore")


def warnings_of(problem, along_radius=True):
    """All its warnings as one text. Checks that it was solved `along_radius`, or that it wasn't."""
    with withheld_warnings() as said:
        result = hydro.solve(problem)
    solved = json.loads(result.attrs["statistics"]).get("times_along_radius", 0)
    assert solved == (result.sizes["t"] if along_radius else 0)
    return " ".join(said)


def on_whole_grid(problem):
    return replace(problem, geometry=replace(problem.geometry, full_2d=True))


@pytest.mark.parametrize("profiles_only", [False, True])
def test_the_continuums_error_at_the_sources_staircase_is_warned_of(profiles_only):
    """The lattice equations differ by 0.043 three steps from the source."""
    geometry = hydro.Radial(4, 24, profiles_only=profiles_only)
    said = warnings_of(hydro.Problem(STICKY, geometry, steady=True))
    place, size = re.search(r"near r = ([\d.]+),.*at a reservoir.*roughly ([\d.]+)", said).groups()
    assert 4 < float(place) < 8
    assert 0.043 / 2 < float(size) < 0.1


def test_a_disc_too_large_to_be_judged_whole_gets_the_warning_of_its_whole_grid():
    rule = hydro.adhesion(0.23, lattice="square-moore")
    problem = hydro.Problem(rule, hydro.Radial(8.8, 80), 1500, rtol=1e-4)
    theirs = warnings_of(on_whole_grid(problem), along_radius=False)
    assert "at a reservoir" in theirs
    assert warning_kind(warnings_of(problem)) == warning_kind(theirs)


@pytest.mark.parametrize(
    "problem",
    [
        hydro.Problem(hydro.gap(0.9), hydro.Radial(5, 300, profiles_only=True), [1e3, 1e5]),
        hydro.Problem(hydro.adhesion(0.2), hydro.Radial(100, 400, profiles_only=True), 1e4),
        hydro.Problem(
            hydro.adhesion(0.1, lattice="cubic"), hydro.Radial(20, 400, profiles_only=True), 1e5
        ),
    ],
    ids=["gap", "adhesion", "sphere"],
)
def test_an_ordinary_spheroid_is_quiet(problem):
    assert warnings_of(problem) == ""


def test_a_spacing_that_is_too_coarse_is_warned_of_as_on_the_whole_grid():
    rule = hydro.exclusion(proliferation=0.005)
    problem = hydro.Problem(rule, hydro.Radial(20, 120), 800, spacing=6)
    for said in (warnings_of(problem), warnings_of(on_whole_grid(problem), along_radius=False)):
        assert "spacing = 6 is too coarse for the speed of the growing front" in said
        assert "The front is too steep for spacing = 6" in said


def test_short_waves_that_would_grow_on_the_grid_are_warned_of():
    rule = hydro.table([[1.3, 0.2, 0.6, 1.2]], lattice="square")
    problem = hydro.Problem(rule, hydro.Radial(8, 24), 5000)
    assert "short waves grow" in warnings_of(problem)
    assert "short waves grow" not in warnings_of(replace(problem, spacing=2))


def test_a_place_is_named_by_its_true_radius_however_large_the_problem():
    geometry = hydro.Radial(300, 900, profiles_only=True)
    problem = hydro.Problem(hydro.exclusion(death=0.001), geometry, steady=True, spacing=5)
    assert 300 < float(re.search(r"near r = ([\d.]+)", warnings_of(problem))[1]) < 310


def test_the_grids_that_stand_in_for_a_large_disc_have_its_reservoirs():
    """A uniform ρ is smooth between reservoirs of that density, and steep between others."""

    def said(geometry):
        problem = hydro.Problem(hydro.exclusion(), geometry, 100, start=0.5, spacing=2)
        radii = np.linspace(geometry.r_src, geometry.r_snk, 50)
        rho = np.full(len(radii), 0.5)
        return ray_warnings(problem, geometry, 2.0, radii, rho, {100.0: rho})

    steep = [warning for warning in said(hydro.Radial(4, 200)) if "in one grid step" in warning]
    assert len(steep) == 2  # one from the disc, and one from the cylinder
    assert said(hydro.Radial(4, 200, source=0.5, sink=0.5)) == []


def test_warnings_that_differ_only_in_time_place_and_size_are_given_once():
    first = "At t = 1e+04, near r = 7.5, it is steep. ρ may be off by roughly 0.02."
    alike = "At t = 5, near x = -3, y = 0.5, it is steep. ρ may be off by 0.1 or more."
    other = "At t = 5, near r = 7.5, ρ goes up and down."
    assert one_of_each_kind([first, alike, other]) == [first, other]
