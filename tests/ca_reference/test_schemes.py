"""Each scheme against its own truth. A deviation past 4.5 standard errors has odds of 7e-6."""

from collections import defaultdict
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import ca_reference
import hydro
from hydro.model.result import result_fields

RULES = [
    hydro.exclusion(),
    hydro.gap(0.9),
    hydro.gap(1),
    hydro.adhesion(0.4),
    hydro.linear(1, 0.5, -0.1),
    hydro.table([[0.1, 0.9, 0, 0.3], [2, 0.2, 0.6, 1], [0.4, 0, 1.5, 0.05]]),
    hydro.adhesion(0.3, proliferation=0.2),
]
GEOMETRIES = {
    "reservoirs": hydro.Cylinder(4, circumference=4),
    "parallel": hydro.Cylinder(6, circumference=2, axis="parallel"),
    "walls": hydro.Mask(["..#.", "....", ".#.."]),
    "radial": hydro.Radial(0, 1.8),
}
SCHEMES = ["order", "independent", "clock"]
TINY = hydro.Mask(["S..", "#.K"])


@pytest.mark.parametrize("rule", RULES, ids=str)
@pytest.mark.parametrize("name", GEOMETRIES)
def test_clock_agrees_with_the_master_equation(deviations, rule, name):
    start = (lambda x: 0.8 - 0.25 * x) if name == "walls" else 0.1
    problem = hydro.Problem(
        rule, GEOMETRIES[name], [0.6, 8], start=start, scheme="clock", replicas=60_000, seed=1
    )
    z = deviations(ca_reference.solve(problem), result_fields(ca_reference.solve_exact(problem)))
    assert np.abs(z).max() < 4.5
    assert 0.4 < np.sqrt(np.mean(z**2)) < 1.6


def _one_turn(model, cells, site, step):
    """(probability, cells afterwards) when the cell at `site` is updated."""
    events = [(rate * step, after) for rate, after, _ in model.events(cells, site)]
    return [*events, (1 - sum(chance for chance, _ in events), cells)]


def _order_step(model, p, step, fraction=1.0):
    """Every order of the cells and every outcome, until that fraction has had its turn."""
    after = defaultdict(float)

    def visit(cells, waiting, turns, weight):
        if turns < 1:
            after[cells] += weight * (1 - turns)
            weight *= turns
        for site in waiting if weight else ():
            for chance, then in _one_turn(model, cells, site, step):
                visit(then, waiting - {site}, max(turns - 1, 0), weight * chance / len(waiting))

    for cells, weight in p.items():
        waiting = cells | set(model.sources)
        visit(cells, waiting, fraction * len(waiting), weight)
    return after


@pytest.mark.parametrize(
    ("rule", "step"),
    [
        (hydro.gap(0.9), 1),
        (hydro.linear(1, 0.5, -0.1), 1 / 2),
        (hydro.adhesion(0.3, proliferation=0.6), 1 / 1.6),
    ],
    ids=str,
)
def test_order_agrees_with_an_enumeration_of_all_orders(naive, deviations, rule, step):
    model = naive(TINY, rule)
    p = model.product_state(0.4)
    truth = []
    for _ in range(2):
        truth.append(model.fields(_order_step(model, p, step, fraction=0.4)))
        p = _order_step(model, p, step)
        truth.append(model.fields(p))
    times = step * np.array([0.4, 1, 1.4, 2])
    problem = hydro.Problem(rule, TINY, times, start=0.4, replicas=1_000_000, seed=2)
    result = ca_reference.solve(problem)
    assert np.abs(deviations(result, np.array(truth))).max() < 4.5
    # The test can tell the schemes apart.
    assert np.abs(deviations(result, result_fields(ca_reference.solve_exact(problem)))).max() > 8


def test_independent_agrees_with_an_enumeration_of_all_draws(naive, deviations):
    model = naive(TINY, hydro.gap(0.7, proliferation=0.3))
    running = {(cells, Fraction(0)): w for cells, w in model.product_state(0.4).items()}
    final = defaultdict(float)
    while running:
        current = running
        running = defaultdict(float)
        for (cells, t), weight in current.items():
            movers = [*cells, *model.sources]
            if (t := t + Fraction(1, len(movers))) > 2:
                final[cells] += weight
                continue
            for site in movers:
                for chance, then in _one_turn(model, cells, site, 1):
                    running[then, t] += weight * chance / len(movers)
    problem = hydro.Problem(
        model.rule, TINY, [2], start=0.4, scheme="independent", replicas=1_000_000, seed=3
    )
    assert np.abs(deviations(ca_reference.solve(problem), model.fields(final)[None])).max() < 4.5


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("rate", [0.5, 3.0])
def test_a_lone_cell_spreads_with_a_quarter_of_its_rate(scheme, rate):
    start = np.zeros((81, 3))
    start[40, 0] = 1
    geometry = hydro.Cylinder(80, circumference=3, left="wall", right="wall")
    problem = hydro.Problem(
        hydro.linear(rate, 0, 0),
        geometry,
        [10],
        start=start,
        scheme=scheme,
        replicas=40_000,
        seed=4,
    )
    result = ca_reference.solve(problem)
    variance = (result["rho"][0] * (result["x"] - result["x"][40]) ** 2).sum()
    # A variance from n samples scatters by √(2/n) = 0.7%.
    assert float(variance) == pytest.approx(2 * rate / 4 * 10, rel=0.03)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("case", ["full", "empty", "q = 1", "lone cell"])
@pytest.mark.filterwarnings("ignore:.*no source and the start is empty:hydro.HydroWarning")
def test_a_lattice_where_nothing_can_move_returns_at_any_time(scheme, case):
    closed = hydro.Cylinder(8, circumference=4, left="wall", right="wall", full_2d=True)
    lone = np.zeros((9, 4))
    lone[4, 1] = 1
    rule, geometry, start = {
        "full": (hydro.exclusion(proliferation=1), closed, 1),
        "empty": (hydro.exclusion(), closed, 0),
        "q = 1": (hydro.adhesion(1), hydro.Cylinder(8), 0),
        "lone cell": (hydro.gap(1), closed, lone),
    }[case]
    times = [0, 2.5, 1e15]
    problem = hydro.Problem(rule, geometry, times, start=start, scheme=scheme, replicas=5)
    result = ca_reference.solve(problem)
    assert result["t"].values.tolist() == times
    expected = problem.start.sample(geometry.grid(reduced=problem.reduced), bonds=True)
    np.testing.assert_array_equal(result_fields(result), [expected] * 3)
    assert not result["rho_err"].any()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_lattice_that_drains_or_fills_returns_at_any_time(scheme):
    for end, final in [("sink", 0), ("source", 1)]:
        geometry = hydro.Cylinder(4, circumference=3, left=end, right="wall")
        problem = hydro.Problem(hydro.gap(0.7), geometry, [1e15], start=0.5, scheme=scheme)
        assert (ca_reference.solve(problem)["rho"][0, 1:-1] == final).all()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_cells_that_cannot_jump_still_divide_and_so_does_the_source(scheme):
    rule = hydro.linear(0, 0, 0, proliferation=0.01)
    problem = hydro.Problem(rule, hydro.Cylinder(2), [5, 1e9], scheme=scheme, replicas=2000, seed=5)
    result = ca_reference.solve(problem)
    # Two source cells touch each site of column 1, and each gives it a daughter at 0.01/6.
    assert float(result["rho"][0, 1]) == pytest.approx(5 * 2 * 0.01 / 6, rel=0.1)
    assert (result["rho"][1, :-1] == 1).all()


@pytest.mark.parametrize(
    "geometry",
    [
        hydro.Cylinder(5, circumference=1),
        hydro.Cylinder(5, circumference=2),
        hydro.Cylinder(5, circumference=1, axis="parallel"),
        hydro.Mask(["S..K", "S..K"], periodic=True),
    ],
    ids=str,
)
@pytest.mark.parametrize("solve", [ca_reference.solve, ca_reference.solve_exact])
def test_a_circumference_at_which_neighbours_coincide_is_refused(solve, geometry):
    with pytest.raises(hydro.InputError, match="neighbours of a site coincide. Use at least"):
        solve(hydro.Problem(hydro.exclusion(), geometry, [1]))


@pytest.mark.parametrize("solve", [ca_reference.solve, ca_reference.solve_exact])
def test_a_seeded_run_repeats_and_depends_on_proliferation(solve):
    problem = hydro.Problem(hydro.gap(0.9), TINY, [3], seed=1)
    assert solve(problem).equals(solve(problem))
    assert not solve(replace(problem, rule=hydro.gap(0.9, proliferation=0.1))).equals(
        solve(problem)
    )
