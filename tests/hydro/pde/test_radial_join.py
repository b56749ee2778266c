"""Where the solution along the radius and that of the whole grid meet in one result."""

import json
from dataclasses import replace

import numpy as np
import pytest

import hydro
from analysis.sweeps.design import Design
from analysis.sweeps.plan import Plan
from hydro.errors import withheld_warnings
from hydro.model.problem import problem_settings
from hydro.model.result import result_geometry
from hydro.pde.radial import grid_solution, solver
from hydro.pde.solver import _on_grid

DISC = hydro.Radial(5, 40)
LARGE_SPHERE = hydro.Radial(20, 400, profiles_only=True)
CUBIC_EXCLUSION = hydro.exclusion(lattice="cubic")


def solve(problem, **options):
    """Early times may earn a warning about the continuum, which is tested elsewhere."""
    with withheld_warnings():
        return hydro.solve(problem, **options)


def cells(result, dimension):
    """Up to a constant factor."""
    rho = result["rho"].values
    if rho.ndim == 2:
        return rho @ result["x"].values ** (dimension - 1)
    return rho.reshape(len(rho), -1).sum(axis=1)


@pytest.mark.parametrize(
    ("rule", "geometry", "times"),
    [
        (hydro.gap(0.9), DISC, np.arange(120, 200, 2)),
        (hydro.exclusion(), DISC, np.arange(76, 260, 2)),  # while cells reach the sink
        (hydro.gap(0.9), replace(DISC, profiles_only=True), np.arange(120, 200, 2)),
        (CUBIC_EXCLUSION, hydro.Radial(5, 17, profiles_only=True), np.arange(116, 190, 2)),
        (hydro.gap(0.8, proliferation=0.01), hydro.Radial(5, 25), np.arange(120, 220, 2)),
    ],
    ids=["gap", "exclusion", "profiles", "sphere", "growth"],
)
def test_the_gain_of_cells_changes_as_smoothly_as_on_the_whole_grid(rule, geometry, times):
    problem = hydro.Problem(rule, geometry, times, spacing=1)
    result = solve(problem)
    whole = solve(replace(problem, geometry=replace(geometry, full_2d=True)))
    statistics = json.loads(result.attrs["statistics"])
    assert statistics["times_blended"] > 0
    assert statistics["times_along_radius"] > 0
    ours, theirs = (np.diff(cells(one, rule.lattice.dimension)) for one in (result, whole))
    # A switch from one solution to the other changes one gain by about a tenth.
    assert np.abs(np.diff(ours - theirs)).max() < 0.01 * theirs.mean()
    apart = (result["rho"] - whole["rho"]).values
    # Such a switch would make the whole difference between the solutions in one step.
    assert np.abs(np.diff(apart, 2, axis=0)).max() < 0.1 * np.abs(apart).max()


@pytest.mark.parametrize("t", [100, 155, 400])
def test_the_value_at_a_time_does_not_depend_on_the_other_times(t):
    problem = hydro.Problem(hydro.gap(0.9), DISC, [100, 155, 400])
    alone = solve(replace(problem, times=t))
    # Ten times the integrators' rtol.
    np.testing.assert_allclose(alone["rho"][0], solve(problem)["rho"].sel(t=t), atol=1e-5)


def test_profiles_at_more_times_than_the_whole_fields_could_hold_are_the_same(monkeypatch):
    geometry = replace(DISC, profiles_only=True)
    problem = hydro.Problem(hydro.exclusion(), geometry, [5, 10, 20, 100, 300])
    expected = solve(problem)
    passes = []

    def on_grid(one, progress):
        passes.append(one.times)
        return _on_grid(one, progress)

    monkeypatch.setattr(grid_solution, "_VALUES_A_PASS", 80_000)  # two fields of this disc
    result = solver.solve_radial(problem, geometry, on_grid, None)
    assert passes == [(5, 10), (20, 100)]
    np.testing.assert_allclose(result["rho"], expected["rho"], atol=1e-5)


@pytest.mark.parametrize("profiles_only", [True, False])
@pytest.mark.parametrize("failure", [KeyboardInterrupt, hydro.SolverError])
def test_a_partial_result_of_the_grids_pass_is_the_users_and_resumes(profiles_only, failure):
    geometry = hydro.Radial(5, 200 if profiles_only else 40, profiles_only=profiles_only)
    problem = hydro.Problem(hydro.gap(0.7), geometry, [5, 50, 1e4, 1e5])

    def fail(fraction):
        if fraction > 0.6:
            raise failure

    with pytest.raises((hydro.Interrupted, hydro.SolverError)) as stop:
        solve(problem, progress=fail)
    partial = stop.value.partial
    whole = solve(problem)
    assert partial.attrs["status"] == "partial"
    assert partial.attrs["problem"] == whole.attrs["problem"]
    assert result_geometry(partial) == geometry
    np.testing.assert_array_equal(partial["rho"], whole["rho"][:1])
    resumed = hydro.profiles(solve(replace(problem, start=partial, times=1e4)))
    expected = hydro.profiles(whole.sel(t=[1e4]))
    np.testing.assert_allclose(resumed["rho"], expected["rho"], atol=1e-3)  # the path's accuracy
    if profiles_only:
        assert np.interp(20, resumed["x"], resumed["rho"]) == pytest.approx(0.525, abs=1e-3)


@pytest.mark.parametrize("times", [[5, 50], [5, 50, 1e4], [1e4]])
def test_progress_never_runs_backwards_and_ends_at_one(times):
    fractions = []
    solve(hydro.Problem(hydro.gap(0.7), DISC, times), progress=fractions.append)
    assert fractions == sorted(fractions)
    assert fractions[-1] == pytest.approx(1, abs=0.1)


def test_a_warning_that_both_passes_earn_is_given_once():
    problem = hydro.Problem(hydro.exclusion(), DISC, [20, 400], pair_distance=3)
    with withheld_warnings() as said:
        result = hydro.solve(problem)
    assert said == json.loads(result.attrs["warnings"])
    assert sum("no distant pairs" in warning for warning in said) == 1


def test_a_very_dilute_start_is_not_cut_off_at_the_sink_of_the_grids_pass():
    rule = hydro.exclusion(proliferation=0.01)
    problem = hydro.Problem(rule, hydro.Radial(5, 200, profiles_only=True), 10, start=1e-9)
    result = solve(problem)
    far = np.interp(100, result["x"], result["rho"][0])
    assert far == pytest.approx(1e-9 * np.exp(0.01 * 10), rel=1e-3)


def test_no_cells_are_said_to_be_lost_beyond_the_sink_of_the_grids_pass():
    geometry = replace(DISC, profiles_only=True)
    dilute = solve(hydro.Problem(hydro.exclusion(), geometry, 0, start=5e-9))
    assert hydro.profiles(dilute)["rho"].max() == pytest.approx(5e-9)
    with withheld_warnings() as said:
        hydro.solve(hydro.Problem(hydro.exclusion(), geometry, [2, 400], start=dilute))
    assert not any("cells in its own geometry" in warning for warning in said)


def test_a_grid_that_is_too_large_is_refused_with_the_time_that_needs_it():
    problem = hydro.Problem(CUBIC_EXCLUSION, LARGE_SPHERE, [100, 1e4], start=0.1)
    # D·t = 30 with D = 1/6.
    with pytest.raises(hydro.InputError, match=r"^t = 100 needs the whole grid.*from t = 180 "):
        hydro.solve(problem)
    result = hydro.solve(replace(problem, times=[0, 180, 1e4]))
    assert (hydro.profiles(result).query("t == 0")["rho"] == 0.1).all()


def test_an_early_time_alone_needs_a_grid_only_as_large_as_the_cells_reach():
    sphere = hydro.Radial(5, 400, profiles_only=True)
    table = hydro.profiles(solve(hydro.Problem(CUBIC_EXCLUSION, sphere, 5)))
    small = solve(hydro.Problem(CUBIC_EXCLUSION, replace(sphere, r_snk=20, full_2d=True), 5))
    expected = hydro.profiles(small)["rho"]
    np.testing.assert_allclose(table["rho"][: len(expected)], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("geometry", "reason"),
    [
        (replace(LARGE_SPHERE, full_2d=True), "full_2d is set"),
        (replace(LARGE_SPHERE, r_src=2), "radius below 4"),
        (hydro.Cylinder(300, circumference=300, full_2d=True), "past the limit"),
    ],
)
def test_a_refusal_by_size_gives_its_reason_and_never_the_engine_in_use(geometry, reason):
    with pytest.raises(hydro.InputError, match=reason) as refusal:
        hydro.solve(hydro.Problem(CUBIC_EXCLUSION, geometry, 1e4, spacing=1))
    assert "engine" not in str(refusal.value)


def test_a_sweep_knows_a_start_function_on_a_sphere_too_large_for_its_field():
    def names(height):
        start = hydro.by_radius(lambda r: height * np.exp(-r / 100))
        problem = hydro.Problem(CUBIC_EXCLUSION, LARGE_SPHERE, 1e4, start=start, spacing=1)
        plan = Plan(problem_settings(problem), Design({"rule.death": [0, 1e-4]}))
        return {point.name for point in plan.points}

    assert len((names(0.1) | names(0.2)) - {None}) == 4
