"""A result has version 1 if the releases that read only that version know all its settings."""

from dataclasses import replace

import pytest

import ca_reference
import hydro

CYLINDER = hydro.Cylinder(2, circumference=3)
PROBLEM = hydro.Problem(hydro.exclusion(lattice="square"), CYLINDER, [1])


def version(**changes):
    return ca_reference.solve_exact(replace(PROBLEM, **changes)).attrs["format_version"]


@pytest.mark.parametrize(
    "changes",
    [
        {"rule": hydro.linear(1, 0, 0.1, proliferation=0.1, death=0.1, lattice="square-moore")},
        {"rule": hydro.table([[1, 2, 3, 4]] * 3), "scheme": "clock", "pair_distance": 1},
        {"geometry": replace(CYLINDER, left="wall", right="source", source=1, sink=0)},
        {"geometry": hydro.Mask(["S.K"] * 3, periodic=True), "closure": "cluster"},
        {"geometry": hydro.Radial(0, 1, full_2d=True, profiles_only=False)},
        {"rule": hydro.adhesion(0.2), "start": "q * x"},  # it is stored as it was sampled
        {"rule": hydro.gap(0.2), "start": {"cell": "p"}},
    ],
)
def test_what_a_release_could_have_made_has_version_1(changes):
    assert version(**changes) == 1


@pytest.mark.parametrize(
    "changes",
    [
        {"rule": hydro.events({"cell -> empty": 1}), "scheme": "clock"},
        {"rule": hydro.exclusion(lattice="chain"), "scheme": "clock"},
        {"geometry": hydro.Cylinder(3, circumference=3, left="periodic"), "start": 0.5},
        {"geometry": replace(CYLINDER, source=0.5), "scheme": "clock"},
        {"geometry": replace(CYLINDER, sink=1), "scheme": "clock"},
        {"scheme": "sliced"},
    ],
)
def test_anything_newer_has_version_2(changes):
    assert version(**changes) == 2
