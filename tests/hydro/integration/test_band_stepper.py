"""In one dimension LSODA may take the first steps, and early tolerances may be looser."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate

import hydro
from hydro.integration import band_stepper, scipy_adapter
from hydro.integration.window import tolerance_factor

PROBLEM = hydro.Problem(hydro.gap(0.9), hydro.Cylinder(400), [500, 1e4], spacing=1)
needs_reentrant_lsoda = pytest.mark.skipif(
    not scipy_adapter.lsoda_is_reentrant(), reason="with this scipy, BDF takes every step"
)


@pytest.fixture(scope="module")
def tight():
    return hydro.solve(replace(PROBLEM, method="BDF", rtol=1e-9, atol=1e-13))["rho"]


@pytest.fixture
def solvers(monkeypatch):
    """The kind of solver that took each step."""
    kinds = []
    step = integrate.OdeSolver.step

    def watched(solver):
        kinds.append(type(solver).__name__)
        return step(solver)

    scipy_adapter.bdf_is_adaptable()  # its own trial steps are not to be counted
    monkeypatch.setattr(integrate.OdeSolver, "step", watched)
    return kinds


@needs_reentrant_lsoda
@pytest.mark.parametrize(
    ("limit", "value"), [("_LSODA_SPAN", 100), ("_LSODA_UNKNOWNS", 150), ("_LSODA_STEPS", 50)]
)
def test_bdf_takes_over_for_good_at_each_limit(monkeypatch, tight, solvers, limit, value):
    for each in ("_LSODA_SPAN", "_LSODA_UNKNOWNS", "_LSODA_STEPS"):
        monkeypatch.setattr(band_stepper, each, value if each == limit else np.inf)
    result = hydro.solve(PROBLEM)
    handover = solvers.index("BDF")
    assert handover > 0 and set(solvers[handover:]) == {"BDF"}
    np.testing.assert_allclose(result["rho"], tight, atol=PROBLEM.rtol, rtol=0)


@needs_reentrant_lsoda
def test_bdf_takes_the_step_at_which_lsoda_fails(monkeypatch, tight, solvers):
    step = integrate.LSODA._step_impl

    def failing(solver):
        return (False, "a failure") if solver.t > 10 else step(solver)

    monkeypatch.setattr(integrate.LSODA, "_step_impl", failing)
    np.testing.assert_allclose(hydro.solve(PROBLEM)["rho"], tight, atol=PROBLEM.rtol, rtol=0)
    assert (solvers[0], solvers[-1]) == ("LSODA", "BDF")


@pytest.mark.parametrize(
    ("changes", "size", "reason"),
    [
        ({"method": "BDF"}, 100, "chosen the method"),
        ({}, 1000, "too many unknowns"),
        ({"rule": hydro.gap(0.9, proliferation=0.01)}, 100, "growth"),
        ({}, 100, "another thread"),
    ],
)
def test_lsoda_says_why_it_declines(monkeypatch, changes, size, reason):
    monkeypatch.setattr(scipy_adapter, "lsoda_is_reentrant", lambda: False)
    assert reason in band_stepper.why_not_lsoda_first(replace(PROBLEM, **changes), size)


def test_solves_that_take_turns_on_threads_do_not_disturb_each_other():
    problems = [replace(PROBLEM, rule=hydro.gap(p), times=[300]) for p in (0.7, 0.9)]
    alone = [hydro.solve(problem)["rho"] for problem in problems]
    both_have_begun = threading.Barrier(2, timeout=60)

    def solve(problem):
        steps = []

        def wait_at_first(fraction):
            steps.append(fraction)
            if len(steps) <= 50:
                both_have_begun.wait()

        return hydro.solve(problem, progress=wait_at_first)["rho"]

    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_array_equal(list(pool.map(solve, problems)), alone)


@pytest.mark.parametrize(
    ("settings", "share_of_grid", "share_of_time", "factor"),
    [
        ({}, 0.01, 1 / 16, 2),
        ({}, 0.01, 1, 1),
        ({}, 0.01, 5, 1),
        ({}, 1 / 9, 0, 3),
        ({}, 1, 0, 1),
        ({}, 1e-6, 0, 10),
        ({"rtol": 5e-6}, 1e-6, 0, 2),
        ({"atol": 1e-3}, 1e-6, 0, 1),
    ],
)
def test_tolerances_are_loosened_only_early_and_within_the_mean_over_the_grid(
    settings, share_of_grid, share_of_time, factor
):
    problem = replace(PROBLEM, **settings)
    assert tolerance_factor(problem, share_of_grid, share_of_time) == pytest.approx(factor)


def test_looser_early_steps_are_fewer_and_leave_the_result_as_accurate(monkeypatch):
    problem = hydro.Problem(hydro.gap(0.9), hydro.Cylinder(4000), 1e5, spacing=8, method="BDF")
    exact = hydro.solve(replace(problem, rtol=1e-8, atol=1e-12))["rho"]
    loosened = hydro.solve(problem)
    monkeypatch.setattr(band_stepper, "tolerance_factor", lambda *_: 1.0)
    strict = hydro.solve(problem)

    def steps(result):
        return json.loads(result.attrs["statistics"])["steps"]

    assert steps(loosened) < steps(strict)
    # Another sequence of steps alone can change an error by some tens of per cent.
    assert np.abs(loosened["rho"] - exact).max() < 2 * np.abs(strict["rho"] - exact).max()
