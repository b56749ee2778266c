"""Each shortcut gives what the plain path gives."""

import json

import numpy as np
import pytest
from scipy import sparse

import hydro
from hydro.codegen import native
from hydro.integration import groups, methods
from hydro.integration.driver import run
from hydro.integration.linear import banded, condensed
from hydro.integration.linear.sparse import Sparse
from hydro.integration.window import why_not_window
from hydro.lattice.fields import Fields, density, moment
from hydro.model.model import Model
from hydro.pde import discretisation
from hydro.pde.discretisation import discretise
from hydro.pde.spacing import choose_grid
from ode_lattice.assembly import assemble

ROOM = hydro.Mask(["S........K", "S...#....K", "S...#....K", "S...##...K", "S........K"] * 2)


def prepare(problem, shortcuts=True):
    """The nodes, the system and the start, for the problem's engine."""
    lattice = problem.engine == "ode"
    grid = problem.geometry.grid(reduced=problem.reduced) if lattice else choose_grid(problem)
    start = problem.start.sample(grid, bonds=lattice)
    if lattice:
        return *assemble(problem, grid, start), start
    return *discretise(problem, grid, start, shortcuts), start


def solve(problem, shortcuts):
    nodes, system, start = prepare(problem, shortcuts)
    return run(problem, problem.engine, nodes, system, start, lambda _: [], shortcuts=shortcuts)


def state(nodes, seed=0):
    """Random unknowns, with ρ near a half and a small C."""
    y = nodes.fields.by_node(np.random.default_rng(seed).uniform(-1, 1, nodes.size))
    y[:, 0] = 0.5 + 0.05 * y[:, 0]
    y[:, 1:] *= 0.002
    return y.ravel()


CASES = {
    "window and band": (hydro.gap(0.9), hydro.Cylinder(600), 2000, {"spacing": 1}),
    "window at p = 1": (hydro.gap(1), hydro.Cylinder(300, axis="parallel"), 900, {"spacing": 1}),
    "window of the lattice": (hydro.adhesion(0.2), hydro.Cylinder(300), 900, {"engine": "ode"}),
    "window, explicit": (hydro.gap(0.9), hydro.Cylinder(300), 300, {"method": "RK45"}),
    "window, Radau": (hydro.gap(0.9), hydro.Cylinder(300), 300, {"method": "Radau"}),
    "fold and elimination": (hydro.adhesion(0.2), hydro.Radial(8, 44), 3000, {"spacing": 4}),
    "elimination at walls": (hydro.gap(0.9), ROOM, 400, {}),
    "elimination given up": (hydro.gap(1), ROOM, 400, {"method": "BDF"}),
    "mean field": (hydro.adhesion(0.3), ROOM, 400, {"closure": "mean-field"}),
    "growth": (hydro.gap(0.9, proliferation=0.01), ROOM, 400, {}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_solution_with_shortcuts_equals_the_plain_one(case):
    rule, geometry, t, settings = CASES[case]
    problem = hydro.Problem(rule, geometry, [t / 10, t], rtol=1e-8, atol=1e-12, **settings)
    quick = solve(problem, True)
    plain = solve(problem, False)
    # Each is within some tens of rtol of the truth.
    np.testing.assert_allclose(quick["rho"], plain["rho"], atol=5e-7, rtol=0)
    np.testing.assert_allclose(quick["C"], plain["C"], atol=5e-8, rtol=0)


def test_the_window_leaves_the_far_nodes_untouched():
    problem = hydro.Problem(hydro.exclusion(), hydro.Cylinder(300), 400, spacing=1)
    quick, plain = (solve(problem, shortcuts)["rho"].values[0] for shortcuts in (True, False))
    assert not quick[250:].any()
    assert 0 < plain[quick == 0].max() < 1e-12


@pytest.mark.parametrize("rule", [hydro.gap(0.9), hydro.gap(1), hydro.adhesion(0.4)], ids=str)
@pytest.mark.parametrize("atol", [1e-3, 1e-5])
def test_the_window_costs_far_less_than_a_loose_atol(rule, atol):
    # Fixed steps, so that the window is the only difference.
    settings = {"spacing": 1, "method": "RK4", "step": 0.5, "atol": atol}
    problem = hydro.Problem(rule, hydro.Cylinder(500), [200, 2000], **settings)
    quick, plain = (solve(problem, shortcuts)["rho"].values for shortcuts in (True, False))
    assert not quick[:, 400:].any()
    assert np.abs(quick - plain).max() < atol / 100


def test_the_negligible_tail_of_a_smooth_start_is_ahead_of_the_front():
    def start(x):
        return np.exp(-((x / 20) ** 2))

    problem = hydro.Problem(hydro.exclusion(), hydro.Cylinder(400), 100, start=start, spacing=1)
    quick, plain = (solve(problem, shortcuts)["rho"].values[0] for shortcuts in (True, False))
    assert not quick[300:].any() and plain[300:350].all()
    np.testing.assert_allclose(quick, plain, rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    ("rule", "settings", "method", "reason"),
    [
        (hydro.gap(0.9, proliferation=0.01), {"times": 1}, "BDF", "growing front"),
        (hydro.gap(0.9), {"steady": True}, "RKC", "steady state"),
        (hydro.gap(0.9), {"times": 1}, "LSODA", "cannot be resized"),
    ],
)
def test_the_window_says_why_it_declines(rule, settings, method, reason):
    assert reason in why_not_window(hydro.Problem(rule, hydro.Cylinder(9), **settings), method)


def test_the_window_takes_dying_cells_but_none_that_appear_in_empty_space(monkeypatch):
    problem = hydro.Problem(
        hydro.exclusion(death=0.1), hydro.Cylinder(100), 10, spacing=1, method="BDF"
    )
    assert why_not_window(problem, "BDF") is None
    assert not solve(problem, True)["rho"][0, 60:].any()
    monkeypatch.setattr(Model, "empty_stays_empty", property(lambda model: False))
    assert "appear ahead of the front" in why_not_window(problem, "BDF")
    assert solve(problem, True)["rho"][0, 60:].any()


@pytest.mark.parametrize(
    ("geometry", "engine", "approximate", "reason", "kind"),
    [
        (ROOM, "ode", True, "no stencil", Sparse),
        (ROOM, "pde", False, "exact solutions", Sparse),
        (ROOM, "pde", True, None, condensed.Condensed),
    ],
)
def test_the_elimination_of_C_says_why_it_declines(geometry, engine, approximate, reason, kind):
    nodes, system, _ = prepare(hydro.Problem(hydro.gap(0.9), geometry, 1, engine=engine))
    said = methods.why_not_condensed(nodes, system, approximate)
    assert said is None if reason is None else reason in said
    assert "more than one dimension" in methods.why_not_banded(nodes, system)
    assert isinstance(methods.choose_linear(nodes, system, approximate), kind)


def test_the_elimination_of_C_declines_two_densities():
    nodes, system, _ = prepare(hydro.Problem(hydro.gap(0.9), ROOM, 1))
    nodes.fields = Fields((density("a"), density("b"), moment("C0"), moment("C1")))
    assert "single density" in methods.why_not_condensed(nodes, system, approximate=True)


def test_the_fold_keeps_about_a_twelfth_of_the_unknowns():
    problem = hydro.Problem(hydro.gap(0.9), hydro.Radial(5, 60), 1, spacing=1)
    folded, whole = (
        json.loads(solve(problem, shortcuts).attrs["statistics"])["unknowns"]
        for shortcuts in (True, False)
    )
    assert 11 < whole / folded <= 12


def residual(system, y, c, solver):
    b = np.random.default_rng(1).standard_normal(y.size)
    x = solver.factor(solver.jacobian(y), c)(b)
    matrix = sparse.identity(y.size) - c * system.sparse_jacobian(y)
    return np.linalg.norm(matrix @ x - b) / np.linalg.norm(b)


@pytest.mark.parametrize("quick", [True, False])
@pytest.mark.parametrize("c", [0.01, 10, 1e5])
def test_banded_elimination_solves_the_newton_system(quick, c):
    nodes, system, _ = prepare(hydro.Problem(hydro.adhesion(0.3), hydro.Cylinder(50), 1))
    assert residual(system, state(nodes), c, banded.Banded(system, quick)) < 1e-10


def test_a_zero_pivot_is_left_to_lapack():
    nodes, system, _ = prepare(hydro.Problem(hydro.adhesion(0.3), hydro.Cylinder(50), 1))
    y = state(nodes)
    c = 1 / system.sparse_jacobian(y)[0, 0]
    assert residual(system, y, c, banded.Banded(system, quick=True)) < 1e-8


@pytest.mark.parametrize("c", [0.1, 30, 1e5])
@pytest.mark.parametrize("geometry", [ROOM, hydro.Radial(3, 20)], ids=["walls", "folded"])
def test_elimination_of_C_leaves_a_small_residual(geometry, c):
    nodes, system, _ = prepare(hydro.Problem(hydro.adhesion(0.2), geometry, 1, spacing=1))
    assert (
        residual(system, state(nodes), c, condensed.Condensed(system, len(nodes.fields), 6)) < 0.2
    )


RULES = [hydro.gap(1), hydro.adhesion(0.3, proliferation=0.1), hydro.linear(1, -0.1, 0.2)]


def test_one_compiled_scheme_serves_every_rule_and_equals_the_interpreted_one(monkeypatch):
    monkeypatch.setattr(discretisation, "_NATIVE_NODES", 1)
    kernels = set()
    for spacing, rule in enumerate(RULES, start=1):
        problem = hydro.Problem(
            rule, hydro.Cylinder(40, circumference=12, full_2d=True), 1, spacing=spacing
        )
        nodes, compiled, _ = prepare(problem)
        _, interpreted, _ = prepare(problem, False)
        y = state(nodes)
        np.testing.assert_allclose(compiled.rhs(0, y), interpreted.rhs(0, y), atol=1e-15, rtol=0)
        group = compiled.groups[0]
        kernels.add(native.native_kernel(group.local.value, group.parameters, 7).func)
    assert [len(kernel.signatures) for kernel in kernels] == [1]


@pytest.mark.parametrize("width", [4, 8])
@pytest.mark.parametrize("geometry", [ROOM, hydro.Radial(3, 30)], ids=["walls", "folded"])
@pytest.mark.parametrize("share", [1, 0.6], ids=["whole", "window"])
def test_compiled_nodes_fit_in_with_the_others(monkeypatch, width, geometry, share):
    monkeypatch.setattr(native, "vector_width", lambda: width)
    problem = hydro.Problem(hydro.adhesion(0.3), geometry, 1, spacing=1)
    nodes, interpreted, _ = prepare(problem)
    monkeypatch.setattr(discretisation, "_NATIVE_NODES", 1)
    compiled = prepare(problem)[1]
    kinds = [type(system.groups[0]) for system in (compiled, interpreted)]
    assert kinds == [groups.NativeGroup, groups.Group]
    y = state(nodes)[: 4 * round(share * nodes.size / 4)]
    np.testing.assert_allclose(compiled.rhs(0, y), interpreted.rhs(0, y), atol=1e-15, rtol=0)
    assert abs(compiled.sparse_jacobian(y) - interpreted.sparse_jacobian(y)).max() < 1e-13


@pytest.mark.parametrize("lattice", ["square", "square-moore", "cubic"])
def test_the_compiled_scheme_takes_any_number_of_fields(monkeypatch, lattice):
    monkeypatch.setattr(discretisation, "_NATIVE_NODES", 1)
    rule = hydro.adhesion(0.2, lattice=lattice, death=0.1)
    problem = hydro.Problem(rule, hydro.Cylinder(9, circumference=5, full_2d=True), 1)
    nodes, compiled, _ = prepare(problem)
    _, interpreted, _ = prepare(problem, False)
    assert isinstance(compiled.groups[0], groups.NativeGroup)
    y = state(nodes)
    np.testing.assert_allclose(compiled.rhs(0, y), interpreted.rhs(0, y), atol=1e-15, rtol=0)


@pytest.mark.parametrize("engine", ["pde", "ode"])
def test_a_stage_is_the_weighted_sum_with_the_rates(monkeypatch, engine):
    monkeypatch.setattr(discretisation, "_NATIVE_NODES", 1)
    nodes, system, _ = prepare(hydro.Problem(hydro.gap(0.9), ROOM, 1, engine=engine))
    vectors = tuple(state(nodes, seed) for seed in range(4))
    weights = (0.3, -1.0, 2.0, 0.7, 5.0)
    out = np.full(nodes.size, np.nan)
    system.stage(0, weights, vectors, out)
    expected = np.dot(weights, [*vectors, system.rhs(0, vectors[0])])
    np.testing.assert_allclose(out, expected, atol=1e-14, rtol=0)


@pytest.mark.parametrize("axis", ["perpendicular", "parallel"])
@pytest.mark.parametrize("rule", RULES, ids=str)
def test_a_reduced_node_reads_each_column_once_and_gets_the_same_rates(axis, rule):
    problem = hydro.Problem(rule, hydro.Cylinder(30, axis=axis), 1, spacing=2)
    grid = choose_grid(problem)
    start = problem.start.sample(grid, bonds=False)
    start[3, 1:-1] = 0.01  # so that no mirror merges C² with C¹
    nodes, quick = discretise(problem, grid, start)
    _, plain = discretise(problem, grid, start, shortcuts=False)
    assert quick.groups[0].gather.shape[1] == 4 * (3 if axis == "perpendicular" else 5)
    y = state(nodes)
    np.testing.assert_allclose(quick.rhs(0, y), plain.rhs(0, y), atol=1e-15, rtol=0)
    np.testing.assert_allclose(quick.banded_jacobian(y), plain.banded_jacobian(y), atol=1e-14)


def test_threads_do_not_change_the_rates(monkeypatch):
    problem = hydro.Problem(
        hydro.exclusion(), hydro.Cylinder(200, circumference=100, full_2d=True), 1
    )
    rates = []
    for threads in (1, 3):
        monkeypatch.setattr("hydro.integration.groups.thread_count", lambda count=threads: count)
        nodes, system, _ = prepare(problem)
        rates.append(system.rhs(0, state(nodes)))
        assert system.groups[0].threads == threads
    np.testing.assert_array_equal(*rates)
