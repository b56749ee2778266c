"""The chain lattice and periodic ends, in the exact solver and in the automaton.

A *ring* is a cylinder with periodic ends.
"""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import ca_reference
import hydro
from ca_reference.circumference import circumference_warnings
from ca_reference.domain import make_domain
from hydro.lattice.catalogue import LATTICES
from hydro.lattice.resampling import resample
from hydro.model.geometry import geometry_settings
from hydro.model.result import result_fields

CHAIN = hydro.exclusion(lattice="chain")
JUMP = "cell empty -> empty cell"
#: Each lattice and axis, with the least length and circumference of its ring.
SMALLEST = [
    ("chain", "perpendicular", 3, 1),
    ("square", "perpendicular", 3, 3),
    ("square-moore", "perpendicular", 3, 3),
    ("cubic", "perpendicular", 3, 3),
    ("triangular", "perpendicular", 4, 3),
    ("triangular", "parallel", 6, 2),
]


def ring(length, **settings):
    return hydro.Cylinder(length, left="periodic", **settings)


def uneven_rule(lattice):
    rates = np.random.default_rng(1).uniform(0.1, 1, LATTICES[lattice].table_shape)
    return hydro.table(rates, proliferation=0.3, lattice=lattice, death=0.15)


# The chain


def test_a_lone_cell_on_the_chain_spreads_with_a_diffusivity_of_one_half():
    start = np.arange(17) == 8
    problem = hydro.Problem(CHAIN, hydro.Mask(["." * 17]), 0.5, start=start)
    result = ca_reference.solve(replace(problem, scheme="clock", replicas=20_000, seed=1))
    assert result["rho"].dims == ("t", "x")
    assert result["C"].sizes == {"t": 1, "direction": 1, "x": 17}
    variance = float((result["rho"] * (result["x"] - 8) ** 2).sum())
    assert variance == pytest.approx(2 * 0.5 * 0.5, abs=0.03)  # 2Dt, within four standard errors
    assert CHAIN.lattice.diffusivity == 0.5


def test_the_open_chain_has_spohns_correlations_whatever_its_circumference():
    N = 6
    high = 0.9
    low = 0.2
    i = np.arange(1, N)
    C = -((high - low) ** 2) * i * (N - i) / (N * (N + 1) ** 2)
    segment = hydro.Cylinder(N + 1, circumference=50, full_2d=True, source=high, sink=low)
    for geometry in (segment, hydro.Mask([f"S{'.' * N}K"], source=high, sink=low)):
        result = ca_reference.solve_exact(hydro.Problem(CHAIN, geometry, steady=True))
        np.testing.assert_allclose(result["rho"][0], np.linspace(high, low, N + 2), atol=1e-9)
        np.testing.assert_allclose(result["C"][0, 0, 1:N], C, atol=1e-9)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: hydro.Problem(CHAIN, hydro.Radial(2, 9), 1), "chain lattice has no radial"),
        (lambda: hydro.Problem(CHAIN, hydro.Mask(["S.K"] * 2), 1), "has 2 rows"),
        (lambda: hydro.Problem(CHAIN, hydro.Mask(["S.K"], periodic=True), 1), "for a ring"),
        (lambda: hydro.Problem(CHAIN, ring(5), 1, start=[0.5] * 3), r"site: \(5,\)\.$"),
        (lambda: hydro.gap(0.9, lattice="chain"), "no jump keeps a contact"),
    ],
)
def test_what_the_chain_lacks_is_refused(make, words):
    with pytest.raises(hydro.InputError, match=words):
        make()


# Periodic ends


def test_either_end_makes_both_periodic():
    both = hydro.Cylinder(8, left="periodic", right="periodic")
    copy = pickle.loads(pickle.dumps(hydro.Cylinder(8)))
    assert {ring(8), hydro.Cylinder(8, right="Periodic"), replace(copy, left="periodic")} == {both}
    assert geometry_settings(ring(8))["right"] == "periodic"


@pytest.mark.parametrize(
    "ends", [("periodic", "sink"), ("source", "periodic"), ("periodic", "wall")]
)
def test_a_periodic_end_is_refused_beside_another_stated_end(ends):
    with pytest.raises(hydro.InputError, match='Make both "periodic"'):
        hydro.Cylinder(8, left=ends[0], right=ends[1])


@pytest.mark.parametrize(("lattice", "axis", "length", "around"), SMALLEST)
def test_a_ring_is_refused_if_and_only_if_its_neighbours_coincide(lattice, axis, length, around):
    rule = hydro.exclusion(lattice=lattice)
    geometry = ring(length, circumference=around, axis=axis)
    neighbours = hydro.Problem(rule, geometry, 1).grid(reduced=False).neighbours()
    assert {len(set(row)) for row in neighbours} == {len(rule.lattice.contacts)}
    with pytest.raises(hydro.InputError, match=f"at least {length}"):
        hydro.Problem(rule, replace(geometry, length=length - 1), 1)


def test_staggered_columns_need_an_even_ring():
    with pytest.raises(hydro.InputError, match="even length.*Use 8 or 10"):
        hydro.Problem(hydro.exclusion(), ring(9), 1)


@pytest.mark.parametrize(("lattice", "axis"), [case[:2] for case in SMALLEST])
def test_across_the_seam_a_neighbour_lies_where_its_bond_points(lattice, axis):
    lattice = LATTICES[lattice]
    grid = ring(8, circumference=5, axis=axis).grid(lattice=lattice)
    dimensions = slice(lattice.dimension)
    where = np.transpose(grid.positions(grid.kind == 0))[:, dimensions]
    periods = np.multiply(grid.kind.shape, grid.pitch)[dimensions]
    expected = lattice.position(lattice.contacts)[:, dict(lattice.axes)[axis]]
    turns = (where[grid.neighbours()] - where[:, None] - expected) / periods
    np.testing.assert_allclose(turns, np.rint(turns), atol=1e-12)
    assert np.rint(turns[..., 0]).any()
    assert grid.neighbours().min() == 0


@pytest.mark.parametrize(
    ("lattice", "geometry", "N"),
    [
        ("chain", ring(7), 7),
        ("square", ring(3, circumference=3, full_2d=True), 9),
        ("triangular", ring(4, circumference=3, full_2d=True), 12),
    ],
)
def test_exclusion_on_a_ring_ends_with_every_arrangement_equally_likely(lattice, geometry, N):
    n = 3
    rule = hydro.exclusion(lattice=lattice)
    start = (np.arange(N) < n).reshape(geometry.length, -1)
    problem = hydro.Problem(rule, geometry, steady=True, start=start, pair_distance=1)
    result = ca_reference.solve_exact(problem)
    C = -n * (N - n) / (N**2 * (N - 1))
    table = hydro.profiles(result)
    assert len(table) == geometry.length
    np.testing.assert_allclose(result["rho"], n / N, atol=1e-9)
    for found in (result["C"], table["C0"], result["pair_correlation"]):
        np.testing.assert_allclose(found, C, atol=1e-9)


@pytest.mark.parametrize(("lattice", "axis", "length", "around"), SMALLEST[:3] + SMALLEST[4:])
def test_a_start_that_is_moved_round_a_ring_moves_the_solution(lattice, axis, length, around):
    geometry = ring(length, circumference=around, axis=axis)
    start = np.random.default_rng(0).random((length, around))

    def solved(start):
        problem = hydro.Problem(uneven_rule(lattice), geometry, 0.5, start=start)
        return result_fields(ca_reference.solve_exact(problem))

    moved = solved(np.roll(start, 2, axis=0))  # by two columns, so that odd ones stay odd
    np.testing.assert_allclose(moved, np.roll(solved(start), 2, axis=2), atol=1e-10)


@pytest.mark.parametrize(("lattice", "axis", "length", "around"), SMALLEST[:3] + SMALLEST[4:])
def test_the_clock_scheme_samples_the_master_equation_on_a_ring(
    deviations, lattice, axis, length, around
):
    geometry = ring(length, circumference=around, axis=axis)
    start = np.random.default_rng(0).random((length, around))
    problem = hydro.Problem(uneven_rule(lattice), geometry, 2, start=start, scheme="clock")
    sampled = ca_reference.solve(replace(problem, replicas=20_000, seed=1))
    z = deviations(sampled, result_fields(ca_reference.solve_exact(problem)))
    assert np.abs(z).max() < 4  # of at most 48 numbers, each nearly normal


@pytest.mark.parametrize("scheme", ["order", "independent", "clock"])
@pytest.mark.parametrize(("lattice", "axis"), [case[:2] for case in SMALLEST])
def test_the_automaton_keeps_a_rings_cells_and_sends_as_many_either_way(lattice, axis, scheme):
    geometry = ring(8, circumference=4, axis=axis)
    rule = hydro.adhesion(0.2, lattice=lattice)
    problem = hydro.Problem(rule, geometry, 3, start=np.arange(8) == 0, scheme=scheme)
    result = ca_reference.solve(replace(problem, replicas=1000, seed=1))
    rho = result["rho"].values[0]
    assert rho.sum() == pytest.approx(1, abs=1e-12)
    assert rho[-1] > 0.1
    errors = result["rho_err"].values[0]
    assert (abs(rho[1:] - rho[:0:-1]) <= 4 * (errors[1:] + errors[:0:-1])).all()


def test_the_automaton_finds_the_steady_state_of_a_ring_of_sites():
    problem = hydro.Problem(CHAIN, ring(8), steady=True, start=np.arange(8) < 3, seed=1)
    result = ca_reference.solve(replace(problem, scheme="clock"))
    assert (abs(result["C"] + 3 * 5 / (64 * 7)) < 4 * result["C_err"]).all()


def test_a_run_on_a_ring_goes_on_from_its_saved_result(tmp_path):
    """Under exclusion ρ obeys a closed equation, so the lost correlations do not matter."""
    problem = hydro.Problem(CHAIN, ring(6), [1, 2], start=lambda x: 1.0 * (x < 2))
    whole = ca_reference.solve_exact(problem)
    hydro.save(whole.isel(t=[0]), tmp_path / "half.nc")
    with pytest.warns(hydro.HydroWarning, match="correlations .* are dropped"):
        rest = ca_reference.solve_exact(replace(problem, times=2, start=tmp_path / "half.nc"))
    np.testing.assert_allclose(rest["rho"][0], whole["rho"][1], atol=1e-10)


def test_interpolation_reaches_across_the_seam():
    old = ring(4).grid(lattice=CHAIN.lattice)
    half_way = replace(old, origin=(0.5,))
    rho = np.array([0.8, 0.0, 0.0, 0.4]).reshape(1, 4, 1)
    assert resample(rho, old, half_way).ravel() == pytest.approx([0.4, 0, 0.2, 0.6])


def test_pairs_and_rows_that_meet_themselves_round_a_ring_are_refused():
    with pytest.raises(hydro.InputError, match="periodic length of 5 .* at least 6"):
        ca_reference.solve_exact(hydro.Problem(CHAIN, ring(5), 1, start=0.5, pair_distance=3))
    long_jump = hydro.events(
        {"cell empty empty empty -> empty empty empty cell": 1}, lattice="chain"
    )
    with pytest.raises(hydro.InputError, match="length = 3, an event's row of 4 sites"):
        ca_reference.solve_exact(hydro.Problem(long_jump, ring(3), 1, start=0.5))


# Reservoirs in the kernel, and the warning of a narrow cylinder


def test_the_kernel_takes_an_empty_source_and_a_full_sink(deviations):
    mask = hydro.Mask(["S...K", "S..KK"], source=0, sink=1)
    problem = hydro.Problem(uneven_rule("triangular"), mask, 3, scheme="clock", seed=1)
    sampled = ca_reference.solve(replace(problem, replicas=20_000))
    z = deviations(sampled, result_fields(ca_reference.solve_exact(problem)))
    assert np.abs(z).max() < 4


def on_square(events, **settings):
    return hydro.events(events, lattice="square", **settings)


BOTH_JUMP = {"a empty -> empty a": 1, "b empty -> empty b": 1}
NARROW = hydro.Cylinder(200, circumference=4)
BOX = replace(NARROW, left="wall", right="wall")
LEVEL = replace(NARROW, source=0.3, sink=0.3)


@pytest.mark.parametrize(
    ("rule", "geometry", "start", "reach"),
    [
        (hydro.exclusion(), NARROW, None, 20),  # √(4Dt), with D = 1/4
        (CHAIN, NARROW, None, None),
        (hydro.exclusion(), LEVEL, 0.3, None),
        (hydro.adhesion(0.2), LEVEL, 0.3, 20),
        (hydro.exclusion(), ring(200, circumference=4), 0.3, None),
        (hydro.exclusion(death=0.1), ring(24, circumference=4), 0.3, 12),
        (on_square({JUMP: "1 + 0.5 * ex"}), BOX, 0.3, 20),
        (on_square({JUMP: "ex > 0"}), NARROW, None, None),  # the rows are independent
        (on_square(BOTH_JUMP, species=["a", "b"]), BOX, {"a": 0.1, "b": 0.4}, None),
        (on_square(BOTH_JUMP | {"a -> b": 0.01}, species=["a", "b"]), BOX, {"a": 0.4}, 20),
    ],
)
def test_a_narrow_cylinder_is_warned_of_where_cells_flow(rule, geometry, start, reach):
    problem = hydro.Problem(rule, geometry, 400, start=start)
    warnings = circumference_warnings(problem, make_domain(problem))
    expected = [f"use a circumference of {reach} or more."] if reach else []
    assert [warning.rpartition(", ")[2] for warning in warnings] == expected
