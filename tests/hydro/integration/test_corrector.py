"""Our helpers of scipy's BDF decide and compute as its own do."""

import json

import numpy as np
import pytest
from scipy import integrate

import hydro
import ode_lattice
from hydro.integration import corrector, scipy_adapter

pytestmark = pytest.mark.filterwarnings("ignore::hydro.HydroWarning")

SCIPY = integrate.BDF._step_impl.__globals__


class Rates:
    """What `correct` uses of a System."""

    def __init__(self, rates, size):
        self.rates = rates
        self.y = np.zeros(size)

    def values(self, size):
        return self.y

    def add_rates(self, t, factor, total):
        total += factor * self.rates(t, self.y)


def test_scipy_calls_our_iteration_and_keeps_its_own_for_others(monkeypatch):
    calls = []
    advance = corrector._advance
    monkeypatch.setattr(corrector, "_advance", lambda *given: calls.append(1) or advance(*given))
    hydro.solve(hydro.Problem(hydro.gap(0.9), hydro.Cylinder(30), 10))
    assert calls
    calls.clear()
    assert integrate.solve_ivp(lambda t, y: -y, (0, 1), [1.0], "BDF").success
    assert not calls


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("solve_bdf_system", lambda fun, t: None),
        ("solve_bdf_system", None),
        ("change_D", lambda D, factor: None),
        ("NEWTON_MAXITER", 5),
    ],
)
def test_a_scipy_with_other_helpers_is_left_as_it_is(monkeypatch, name, value):
    monkeypatch.setitem(SCIPY, name, value)
    assert scipy_adapter.quick_bdf.__wrapped__() is None


def test_slow_and_diverging_iterations_end_as_in_scipy():
    rng = np.random.default_rng(0)
    outcomes = set()
    for _ in range(500):
        predicted, history = rng.uniform(0, 1, (2, 6))
        diagonal = (1 + 3 * predicted**2) * 10 ** rng.uniform(-0.7, 0.3)
        given = (lambda t, y: -(y**3), 0.0, predicted, 1.0, history, diagonal)
        given += (lambda diagonal, b: b / diagonal, np.full(6, 10 ** rng.uniform(-1, 1)), 0.03)
        ours = corrector.correct(Rates(given[0], 6), *given[1:])
        theirs = SCIPY["solve_bdf_system"](*given)
        assert ours[:2] == theirs[:2]
        if ours[0]:
            np.testing.assert_allclose(ours[2:], theirs[2:], atol=1e-14, rtol=0)
        outcomes.add(ours[:2])
    assert outcomes >= {(True, 2), (True, 3), (True, 4), (False, 2), (False, 3)}


@pytest.mark.parametrize(
    ("rate", "factor", "converges"),
    [(0.0, 1.0, True), (np.nan, 1.0, False), (np.inf, 1.0, False), (1.0, np.nan, False)],
)
def test_a_state_at_rest_converges_and_one_that_is_no_number_never(rate, factor, converges):
    given = (Rates(lambda t, y: np.full(3, rate), 3), 0.0, np.ones(3), 1.0, np.zeros(3), factor)
    assert corrector.correct(*given, np.multiply, np.ones(3), 0.03)[:2] == (converges, 1)


@pytest.mark.parametrize("engine", [hydro, ode_lattice])
@pytest.mark.parametrize("density", [0.1, 0.3, 0.77])
@pytest.mark.parametrize("atol", [1e-10, 1e-14])
def test_round_off_in_a_population_at_rest_does_not_hold_up_the_steps(engine, density, atol):
    box = hydro.Cylinder(36, left="wall", right="wall")
    result = engine.solve(hydro.Problem(hydro.gap(0.8), box, 1e6, start=density, atol=atol))
    assert json.loads(result.attrs["statistics"])["steps"] < 100
    assert np.abs(result["C"]).max() < 1e-12


@pytest.mark.parametrize("order", range(1, 6))
@pytest.mark.parametrize("ratio", [0.2, 1, 1.7, 10])
def test_differences_are_rescaled_as_in_scipy(order, ratio):
    ours = np.random.default_rng(0).normal(size=(8, 5))
    SCIPY["change_D"](theirs := ours.copy(), order, ratio)
    corrector.rescale(ours, order, ratio)
    np.testing.assert_allclose(ours, theirs, atol=1e-13 * np.abs(theirs).max(), rtol=0)


@pytest.mark.parametrize("shape", [(4,), (6, 3), (20, 3), (2, 3, 4)])
@pytest.mark.parametrize("axis", [None, 0, -1])
def test_our_sum_is_numpys(shape, axis):
    array = np.random.default_rng(0).uniform(size=shape)
    np.testing.assert_allclose(corrector.quick_sum(array, axis), np.sum(array, axis), rtol=1e-14)


@pytest.mark.parametrize(
    ("rule", "geometry", "t"),
    [
        (hydro.gap(0.9), hydro.Cylinder(4000), 1e6),
        (hydro.gap(1), hydro.Cylinder(200), 900),
        (hydro.adhesion(0.2), hydro.Radial(4, 20, full_2d=True), 3000),
    ],
)
def test_a_solution_takes_the_same_steps_as_with_scipys_helpers(monkeypatch, rule, geometry, t):
    problem = hydro.Problem(rule, geometry, [t / 10, t], method="BDF")
    ours = hydro.solve(problem)
    monkeypatch.setattr(scipy_adapter, "quick_bdf", lambda: None)
    theirs = hydro.solve(problem)
    for field in ("rho", "C"):
        np.testing.assert_allclose(ours[field], theirs[field], atol=1e-11, rtol=0)
    work = [json.loads(result.attrs["statistics"])["evaluations"] for result in (ours, theirs)]
    assert work[0] == work[1]
