"""What we assume of scipy's integrators, and that every method gives one answer."""

import gc
import json
import warnings
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, sparse

import hydro
import ode_lattice
from hydro.integration import scipy_adapter
from hydro.integration.system import System

RATES = np.array([1.0, 30.0, 1000.0])
#: For tests whose front is still steep at their first output time.
STEEP = pytest.mark.filterwarnings("ignore:.*too steep:hydro.HydroWarning")


def decay(t, y):
    return -RATES[: y.size] * y


def start(method, size=3):
    jacobian = sparse.diags(-RATES[:size], format="csc")
    return method(decay, 0, np.ones(size), 1, jac=lambda t, y: jacobian, rtol=1e-8, atol=1e-12)


def finish(solver):
    while solver.status == "running":
        solver.step()
    return solver.y


def statistics(result):
    return json.loads(result.attrs["statistics"])


@pytest.mark.parametrize("method", [integrate.BDF, integrate.Radau])
def test_scipy_solves_every_newton_system_through_lu_and_solve_lu(method):
    solver = start(method)
    solver.lu = lambda A: A.diagonal()
    solver.solve_lu = lambda diagonal, b: b / diagonal
    np.testing.assert_allclose(finish(solver), np.exp(-RATES), atol=1e-7)
    assert solver.nlu == 0  # its own factorisation, which counts, never ran


def test_bdf_uses_its_jacobian_only_as_I_minus_cJ_and_calls_fun():
    class Token:
        __array_ufunc__ = None

        def __init__(self, c=None):
            self.c = c

        def __rmul__(self, c):
            return Token(c)

        def __rsub__(self, identity):
            assert identity is None
            return self

    solver = start(integrate.BDF)
    evaluations = solver.nfev
    solver.I = None
    solver.J = Token()
    solver.jac = lambda t, y: Token()
    solver.fun = decay
    solver.lu = lambda cJ: 1 + cJ.c * RATES
    solver.solve_lu = lambda diagonal, b: b / diagonal
    np.testing.assert_allclose(finish(solver), np.exp(-RATES), atol=1e-7)
    assert solver.nfev == evaluations


def test_bdf_reads_newton_tol():
    solver = start(integrate.BDF)
    assert solver.newton_tol == pytest.approx(1e-4)
    solver.newton_tol = -1.0
    solver.t_bound = 1e-3  # no iteration can meet it
    solver.solve_lu = lambda lu, b: 0.5 * lu.solve(b) + 1e-30
    assert solver.step() is not None


def test_bdf_updates_one_array_in_each_newton_iteration_and_takes_another_for_the_next():
    solver = start(integrate.BDF)
    iterates = []

    def watched(t, y):
        iterates.append((t, y))
        return decay(t, y)

    solver.fun = watched
    for _ in range(20):
        solver.step()
    assert len(iterates) > 20
    for (t, y), (next_t, next_y) in pairwise(iterates):
        assert (y is next_y) == (t == next_t)


def test_bdf_keeps_its_whole_history_in_D():
    solver = start(integrate.BDF, size=2)
    for _ in range(40):
        solver.step()
    solver.D = np.hstack([solver.D, np.zeros((len(solver.D), 1))])
    solver.n = 3
    solver.y = np.append(solver.y, 0)
    solver.LU = None
    solver.I = sparse.identity(3, format="csc")
    solver.J = sparse.diags(-RATES, format="csc")
    np.testing.assert_allclose(finish(solver), [*np.exp(-RATES[:2]), 0], atol=1e-7)


@pytest.mark.parametrize("engine", [hydro, ode_lattice])
@pytest.mark.parametrize("geometry", [hydro.Cylinder(30), hydro.Radial(2, 7)], ids=str)
@pytest.mark.parametrize("method", ["auto", "BDF", "Radau", "LSODA", "RKC", "RK4"])
@STEEP
def test_every_method_agrees_with_a_tight_explicit_solution(engine, geometry, method):
    def solve(**settings):
        return engine.solve(hydro.Problem(hydro.gap(0.9), geometry, [7.3, 60], **settings))

    exact = solve(method="RK45", rtol=1e-10, atol=1e-13)
    result = solve(method=method)
    assert result["t"].values.tolist() == [7.3, 60]
    # The global error of a few hundred steps, each within rtol = 1e-6.
    np.testing.assert_allclose(result["rho"], exact["rho"], atol=2e-5, rtol=0)
    np.testing.assert_allclose(result["C"], exact["C"], atol=2e-6, rtol=0)


@pytest.mark.parametrize(
    ("engine", "p", "geometry", "t", "method"),
    [
        (hydro, 0.9, hydro.Cylinder(20), 10, "BDF"),
        (hydro, 0.9, hydro.Radial(2, 6), 50, "RK45"),
        (hydro, 0.9, hydro.Radial(2, 6), 2000, "BDF"),
        (hydro, 1.0, hydro.Radial(2, 6), 2000, "RKC"),
        (ode_lattice, 0.9, hydro.Radial(2, 6), 2000, "RKC"),
        (ode_lattice, 0.9, hydro.Radial(2, 6), 1e7, "BDF"),
    ],
)
@STEEP
def test_the_automatic_method_follows_the_stiffness(engine, p, geometry, t, method):
    assert statistics(engine.solve(hydro.Problem(hydro.gap(p), geometry, t)))["method"] == method


@pytest.mark.parametrize(("spacing", "method"), [(1, "RKC"), (2, "BDF")])
@STEEP
def test_a_large_grid_at_the_finest_spacing_is_explicit_and_as_accurate_as_asked(spacing, method):
    geometry = hydro.Radial(20, 135 * spacing, full_2d=True)
    problem = hydro.Problem(hydro.gap(0.9), geometry, 400, spacing=spacing)
    result = hydro.solve(problem)
    assert statistics(result)["method"] == method
    tight = hydro.solve(replace(problem, method="RK45", rtol=1e-9, atol=1e-12))
    np.testing.assert_allclose(result["rho"], tight["rho"], atol=2 * problem.rtol, rtol=0)


@pytest.mark.parametrize("method", ["BDF", "Radau", "LSODA", "RKC", "RK45", "RK4"])
def test_a_solve_frees_its_system_without_the_garbage_collector(method):
    problem = hydro.Problem(hydro.gap(0.9), hydro.Cylinder(100), 100, method=method)
    hydro.solve(problem)
    gc.collect()
    gc.disable()
    try:
        before = sum(type(each) is System for each in gc.get_objects())
        hydro.solve(problem)
        assert sum(type(each) is System for each in gc.get_objects()) == before
    finally:
        gc.enable()


def test_this_scipy_gets_our_linear_solvers():
    assert scipy_adapter.bdf_is_adaptable()


def behind_a_wrapper(method):
    """The same integrator as a later scipy might have it, with nothing but its public parts."""

    class Wrapper(integrate.OdeSolver):
        def __init__(self, fun, t, y, end, **options):
            super().__init__(fun, t, y, end, vectorized=False)
            self._inner = method(fun, t, y, end, **options)

        def _step_impl(self):
            message = self._inner.step()
            self.t = self._inner.t
            self.y = self._inner.y
            return message is None, message

        def _dense_output_impl(self):
            return self._inner.dense_output()

    return Wrapper


@pytest.mark.parametrize("method", ["BDF", "Radau", "LSODA"])
@STEEP
def test_a_scipy_without_the_private_parts_gives_the_same_solution(monkeypatch, method):
    # Long enough for the moving window to widen.
    problem = hydro.Problem(hydro.gap(0.9), hydro.Cylinder(80), [7.3, 200], method=method)
    usual = hydro.solve(problem)
    monkeypatch.setattr(integrate, method, behind_a_wrapper(getattr(integrate, method)))
    uncached = scipy_adapter.bdf_is_adaptable.__wrapped__
    monkeypatch.setattr(scipy_adapter, "bdf_is_adaptable", uncached)
    plain = hydro.solve(problem)
    assert statistics(plain)["factorisations"] == 0
    np.testing.assert_allclose(plain["rho"], usual["rho"], atol=2e-5, rtol=0)  # as above


def test_lsoda_runs_under_the_callers_own_warning_filters(monkeypatch):
    seen = []
    rhs = System.rhs

    def watched(self, t, y):
        seen.append(list(warnings.filters))
        return rhs(self, t, y)

    monkeypatch.setattr(System, "rhs", watched)
    hydro.solve(hydro.Problem(hydro.gap(0.9), hydro.Cylinder(20), 10, method="LSODA"))
    assert seen and all(filters == warnings.filters for filters in seen)


@pytest.mark.parametrize("method", ["BDF", "Radau", "LSODA", "RKC", "RK45", "RK4"])
def test_a_late_restart_runs_as_an_early_one(method):
    steady = hydro.solve(hydro.Problem(hydro.gap(0.9), hydro.Cylinder(50), 1e7))
    drained = hydro.Cylinder(50, left="sink")
    results = []
    for t in (0.0, 1e12):
        start = steady.assign_coords(t=[t])
        problem = hydro.Problem(hydro.gap(0.9), drained, t + 100, start=start, method=method)
        results.append(hydro.solve(problem)["rho"].values)
    np.testing.assert_array_equal(*results)
    assert results[1][0, 1] < 0.5 < steady["rho"][0, 1]
