"""A failure is an error with a time and a place, under every method, and keeps what was done."""

import numpy as np
import pytest

import hydro
import ode_lattice
from hydro.integration.system import System

METHODS = ["auto", "BDF", "Radau", "LSODA", "RKC", "RK45", "RK4"]
#: The first output times are so early that the front is still steep.
pytestmark = pytest.mark.filterwarnings("ignore:.*too steep:hydro.HydroWarning")


def problem(method, **settings):
    rule = hydro.gap(0.9)
    cylinder = hydro.Cylinder(20)
    return hydro.Problem(rule, cylinder, [1, 2, 500], method=method, spacing=1, **settings)


def spoil(monkeypatch, fault, after=5):
    """From that time on, the density at column 4 changes at the rate `fault(ρ)`."""
    sound = System.add_rates

    def add_rates(self, t, factor, total):
        before = total[12]
        sound(self, t, factor, total)
        if t > after:
            total[12] = before + factor * fault(self.values(total.size)[12])

    monkeypatch.setattr(System, "add_rates", add_rates)


FAULTS = {
    "nan": lambda rho: np.nan,
    "infinity": lambda rho: np.inf,
    "overfull": lambda rho: 0.1,
    "negative": lambda rho: -0.1,
    "blow-up": lambda rho: 1 + 1e3 * rho**2,
    "chatter": lambda rho: -1e3 * np.sign(rho - 0.5),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("method", METHODS)
def test_a_fault_is_an_error_with_its_time_and_place(monkeypatch, method, fault):
    spoil(monkeypatch, FAULTS[fault])
    with pytest.raises(hydro.SolverError, match=r"at t = \d.*near x = \d") as caught:
        hydro.solve(problem(method))
    assert caught.value.partial["t"].values.tolist() == [1, 2]
    assert caught.value.partial.attrs["status"] == "partial"


@pytest.mark.parametrize("method", METHODS)
def test_nan_at_the_first_instant_is_an_error(monkeypatch, method):
    spoil(monkeypatch, FAULTS["nan"], after=-1)
    with pytest.raises(hydro.SolverError, match=r"at t = \d.*near x = \d") as caught:
        hydro.solve(problem(method))
    assert caught.value.partial is None


@pytest.mark.parametrize("engine", [hydro, ode_lattice])
def test_an_unstable_runge_kutta_step_is_an_error(engine):
    with pytest.raises(hydro.SolverError, match="smaller rtol or step"):
        engine.solve(problem("RK4", step=20))


def test_the_cluster_closure_fails_as_the_other_equations_do():
    unstable = problem("RK4", step=20, closure="cluster", clusters=[2])
    with pytest.raises(hydro.SolverError, match=r"at t = \d.*near x = .*smaller rtol") as caught:
        ode_lattice.solve(unstable)
    assert caught.value.partial["t"].values.tolist() == [1, 2]


@pytest.mark.parametrize("engine", [hydro, ode_lattice])
def test_ctrl_c_keeps_the_finished_times(engine):
    def interrupt(fraction):
        if fraction > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(hydro.Interrupted) as caught:
        engine.solve(problem("BDF"), progress=interrupt)
    whole = engine.solve(problem("BDF"))
    np.testing.assert_array_equal(caught.value.partial["rho"], whole["rho"][:2])


def disguised_ctrl_c():
    """What Python makes of Ctrl-C while numba wraps a kernel's result, twice over."""
    inner = SystemError("returned a result with an exception set")
    inner.__cause__ = KeyboardInterrupt()
    raise SystemError("CPUDispatcher returned a result with an exception set") from inner


@pytest.mark.parametrize("method", METHODS)
def test_ctrl_c_inside_a_kernel_keeps_the_finished_times(monkeypatch, method):
    spoil(monkeypatch, lambda rho: disguised_ctrl_c())
    with pytest.raises(hydro.Interrupted) as caught:
        hydro.solve(problem(method))
    assert caught.value.partial["t"].values.tolist() == [1, 2]


def test_ctrl_c_inside_a_kernel_ends_the_command_with_its_partial_result(monkeypatch, cli):
    spoil(monkeypatch, lambda rho: disguised_ctrl_c())
    assert cli("run --rule gap --p 0.9 --length 20 --times 1,2,500 --out a.nc").status == 130
    assert hydro.open_result("a.partial.nc")["t"].values.tolist() == [1, 2]


def test_another_system_error_is_not_taken_for_ctrl_c():
    def fail(fraction):
        raise SystemError("a fault")

    with pytest.raises(SystemError, match="a fault"):
        hydro.solve(problem("BDF"), progress=fail)


def test_a_steady_state_that_is_not_found_is_an_error(monkeypatch):
    spoil(monkeypatch, FAULTS["overfull"], after=-1)
    with pytest.raises(hydro.SolverError, match="No steady state.*near x ="):
        hydro.solve(hydro.Problem(hydro.gap(0.9), hydro.Cylinder(20), steady=True))


def test_an_explicit_method_is_refused_for_a_span_that_it_could_not_finish():
    with pytest.raises(hydro.InputError, match="Use BDF"):
        hydro.solve(hydro.Problem(hydro.gap(0.9), hydro.Cylinder(20), 1e9, method="RK45"))
