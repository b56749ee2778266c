"""Going on from the profiles of a radial run whose whole grid is past the limit on size."""

from dataclasses import replace

import pytest

import hydro

VAST = hydro.Radial(5, 5000, profiles_only=True)


@pytest.mark.parametrize("rule", [hydro.gap(0.9), hydro.exclusion(lattice="cubic")])
def test_a_restart_agrees_with_the_unbroken_run_from_its_first_moment(rule):
    problem = hydro.Problem(rule, VAST, [1e6, 1e6 + 10, 2e6])
    unbroken = hydro.solve(problem)
    restarted = hydro.solve(replace(problem, start=unbroken.isel(t=[0])))
    # The accuracy to which the equations in r are held.
    assert restarted["rho"].values == pytest.approx(unbroken["rho"].values, abs=1e-3)


def test_a_restart_from_a_larger_source_has_a_new_front_which_needs_the_grid():
    earlier = hydro.solve(hydro.Problem(hydro.gap(0.9), VAST, 1e7))
    problem = hydro.Problem(hydro.gap(0.9), replace(VAST, r_src=500), 1e7 + 10, start=earlier)
    with pytest.raises(hydro.InputError, match="shape of the reservoirs' sites"):
        hydro.solve(replace(problem, spacing=1))
