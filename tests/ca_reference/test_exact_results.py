"""The exact solver on rules written as events, against results that are known in closed form.

On the chain z = 2, so an event of two sites happens in each direction at half its rate.
"""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

import ca_reference
import hydro

HOP = "cell empty -> empty cell"
#: The steady state is found to 1e-8 at worst, and far better where the rates are alike.
EXACT = {"rtol": 0, "atol": 1e-11}


def on_chain(events, **named):
    return hydro.events(events, lattice="chain", **named)


def steady(rule, geometry, **settings):
    problem = hydro.Problem(rule, geometry, steady=True, **settings)
    return ca_reference.solve_exact(problem).isel(t=0)


def ring(sites):
    return hydro.Cylinder(sites, left="periodic")


@pytest.mark.parametrize("N", [6, 11], ids=["by elimination", "by Krylov"])
def test_the_open_symmetric_chain_has_spohns_correlations(N):
    a, b = 0.9, 0.2
    geometry = hydro.Cylinder(N + 1, source=a, sink=b)
    result = steady(on_chain({HOP: 1}), geometry, pair_distance=N - 1)

    def spohn(i, j):
        return -((a - b) ** 2) * min(i, j) * (N + 1 - max(i, j)) / (N * (N + 1) ** 2)

    np.testing.assert_allclose(result["rho"], np.linspace(a, b, N + 2), **EXACT)
    np.testing.assert_allclose(result["C"][0, 1:N], [spohn(i, i + 1) for i in range(1, N)], **EXACT)
    expected = np.full((N - 1, N), np.nan)
    for distance, i in product(range(1, N), range(1, N + 1)):
        if others := [j for j in (i - distance, i + distance) if 1 <= j <= N]:
            expected[distance - 1, i - 1] = np.mean([spohn(i, j) for j in others])
    np.testing.assert_allclose(result["pair_correlation"], expected, **EXACT)


@pytest.mark.parametrize("N", [1, 5, 11])
def test_the_open_one_way_chain_carries_derridas_current(N):
    result = steady(on_chain({HOP: "2 * (ex > 0)"}), hydro.Cylinder(N + 1))
    rho = result["rho"].values
    current = rho[:-1] * (1 - rho[1:]) - result["C"].values[0, :-1]  # ⟨η (1 − η′)⟩ of every bond
    np.testing.assert_allclose(current, (N + 2) / (4 * N + 2), **EXACT)


@pytest.mark.parametrize("N", [7, 10])
def test_the_katz_lebowitz_spohn_ring_has_ising_weights_at_each_number_of_cells(N):
    eps, density = 0.6, 0.4
    rate = "1 + eps * (lost - gained) + delta * (1 - lost - gained)"
    rule = on_chain({HOP: f"2 * (ex > 0) * ({rate})"}, parameters={"eps": eps, "delta": 0.3})
    result = steady(rule, ring(N), start=density, pair_distance=3)

    eta = np.array(list(product((0, 1), repeat=N)))
    cells = eta.sum(axis=1)
    weight = ((1 - eps) / (1 + eps)) ** (eta * np.roll(eta, 1, axis=1)).sum(axis=1)
    at_start = density**cells * (1 - density) ** (N - cells)
    p = weight * (np.bincount(cells, at_start) / np.bincount(cells, weight))[cells]
    C = [p @ (eta[:, 0] * eta[:, distance]) - density**2 for distance in (1, 2, 3)]
    np.testing.assert_allclose(result["rho"], density, **EXACT)
    np.testing.assert_allclose(result["C"], C[0], **EXACT)
    np.testing.assert_allclose(result["pair_correlation"].T, [C] * N, **EXACT)


@pytest.mark.parametrize("when", [{"times": [0.5, 3]}, {"steady": True}], ids=str)
def test_two_species_with_equal_rates_add_up_to_one(when):
    events = {}
    for name in ("red", "green"):
        events[f"{name} empty -> empty {name}"] = "0.6^(kept + lost)"
        events[f"{name} empty -> {name} {name}"] = 0.1
        events[f"{name} -> empty"] = 0.2
    whole = hydro.Problem(
        hydro.adhesion(0.4, proliferation=0.1, death=0.2),
        hydro.Cylinder(3, circumference=3, source=0.9, sink=0.1),
        start="0.3 + y / 10",
        pair_distance=1,
        **when,
    )
    in_two = replace(
        whole,
        rule=hydro.events(events, species=["red", "green"]),
        geometry=replace(whole.geometry, source={"red": 0.7, "green": 0.2}, sink={"green": 0.1}),
        start={"red": 0.3, "green": "y / 10"},
    )
    one, two = map(ca_reference.solve_exact, (whole, in_two))
    assert two["rho_species"].where(two["kind"] == 0).min() > 0.01
    for name in ("rho", "C", "pair_correlation"):
        np.testing.assert_allclose(two[name], one[name], **EXACT)


def test_with_every_swap_at_rate_one_each_species_diffuses_linearly():
    # A swap's mirror image is the same event, so each pair of states is listed once.
    swaps = ["a empty -> empty a", "b empty -> empty b", "a b -> b a"]
    rule = on_chain(dict.fromkeys(swaps, 1), species=["a", "b"])
    problem = hydro.Problem(rule, ring(6), [1.3], start={"a": "0.8 * (x < 2)", "b": "x / 6"})
    rho = ca_reference.solve_exact(problem)["rho_species"][0]
    x = np.arange(6)
    laplacian = np.roll(np.eye(6), 1, axis=0) + np.roll(np.eye(6), -1, axis=0) - 2 * np.eye(6)
    np.testing.assert_allclose(rho, [0.8 * (x < 2), x / 6] @ expm(1.3 * laplacian / 2), **EXACT)


@pytest.mark.parametrize("N", [5, 10])
def test_voters_reach_each_consensus_as_often_as_they_held_it(N):
    rule = on_chain({"a b -> a a": 1, "a b -> b b": 1}, species=["a", "b"])
    share = np.linspace(0.1, 0.5, N)
    result = steady(rule, ring(N), start={"a": share, "b": 1 - share})
    np.testing.assert_allclose(result["rho_species"].T, [[0.3, 0.7]] * N, **EXACT)
    variance = 0.3 * 0.7
    np.testing.assert_allclose(
        result["C_species"].sel(species="a", partner="b"), -variance, **EXACT
    )


@pytest.mark.parametrize("N", [4, 10])
def test_random_adsorption_of_pairs_jams_at_florys_coverage(N):
    # The first pair splits a row of n empty sites into two rows, which then fill independently.
    covered = [0.0, 0.0]
    for n in range(2, N + 1):
        covered.append(2 + 2 * np.mean(covered[: n - 1]))
    rule = on_chain({"empty empty -> cell cell": 1})
    result = steady(rule, hydro.Cylinder(N + 1, left="wall", right="wall"))
    assert result["rho"].sum() == pytest.approx(covered[N], abs=1e-11)


def test_a_thriving_population_dies_out_in_the_end():
    # It lasts some 1e20 attempts, so its probabilities change by less than round-off.
    rule = hydro.exclusion(proliferation=1, death=0.01)
    assert not steady(rule, hydro.Mask(["...."] * 3), start=0.5)["rho"].any()


def test_a_full_start_has_no_hole_from_round_off():
    assert 0.7 + 0.2 + 0.1 < 1
    rule = on_chain({"a empty -> empty empty": 1, "b -> c": 1}, species=["a", "b", "c"])
    result = steady(rule, ring(3), start={"a": 0.7, "b": 0.2, "c": 0.1})
    np.testing.assert_allclose(result["rho_species"].T, [[0.7, 0, 0.3]] * 3, **EXACT)


def two_wells(N):
    """An Ising ring so cold that it is all but always full or empty, and seldom changes."""
    events = {"empty -> cell": "1e-20^(2 - neighbours)", "cell -> empty": "1.1 * 1e-20^neighbours"}
    return steady(on_chain(events), ring(N), start=0.9)


@pytest.mark.parametrize("N", [6, 10])
def test_states_that_seldom_interchange_get_their_boltzmann_weights(N):
    np.testing.assert_allclose(two_wells(N)["rho"], 1 / (1 + 1.1**N), **EXACT)


def test_a_steady_state_that_cannot_be_verified_is_refused():
    with pytest.raises(hydro.SolverError, match="at most 4,096 configurations"):
        two_wells(13)


@pytest.mark.parametrize(("count", "most"), [(2, 11), (3, 9), (4, 7), (8, 5)])
def test_more_species_allow_fewer_sites(count, most):
    species = list("abcdefgh"[:count])
    rule = on_chain({f"{name} -> empty": 1 for name in species}, species=species)
    assert (count + 1) ** most <= 2**18 < (count + 1) ** (most + 1)
    with pytest.raises(hydro.InputError, match=f"{most} free sites with {count} species.*has 12"):
        steady(rule, ring(12))
