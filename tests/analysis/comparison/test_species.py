"""Comparisons of several species, and of problems that have no closed equations."""

import json
from dataclasses import replace

import numpy as np
import pytest

import analysis
import ca_reference
import hydro

FIELDS = ["rho", "C0", "rho_red", "rho_green"]
FIELDS += ["C0_red_red", "C0_red_green", "C0_green_red", "C0_green_green"]


def exact(events, species, **reservoirs):
    rule = hydro.events(events, species=species, lattice="chain")
    return ca_reference.solve_exact(hydro.Problem(rule, hydro.Cylinder(4, **reservoirs), [3]))


def walkers(*species):
    return {f"{a} empty -> empty {a}": 1 for a in species}


@pytest.mark.parametrize("sites", [False, True])
def test_the_automaton_meets_the_exact_solver_in_every_field(two_exact, two_simulated, sites):
    comparison = analysis.Comparison({"ca": two_simulated, "exact": two_exact}, sites=sites)
    assert comparison.table["field"].tolist() == 2 * FIELDS
    assert comparison.misses(sigmas=4.5) == []
    assert 0.5 < comparison.table["sigmas_rms"].mean() < 1.3  # noise alone gives 1


def test_an_error_that_cancels_in_the_total_is_a_miss_of_its_species(two_exact):
    shifted = two_exact.copy(deep=True)
    shifted["rho_species"][-1, :, 2] += [0.01, -0.01]
    comparison = analysis.Comparison({"right": two_exact, "shifted": shifted})
    assert [miss.split()[5] for miss in comparison.misses(1e-3)] == ["rho_red", "rho_green"]
    assert len(comparison.misses(1e-3, fields="rho_green")) == 1
    assert comparison.misses(1e-3, fields="C,C_red_green") == []
    row = comparison.table.set_index(["t", "field"]).loc[10, "rho_green"]
    densest = two_exact["rho_species"].sel(t=10, species="green")[1:-1].max().item()
    assert (row["x"], row["relative"]) == pytest.approx((2, 0.01 / densest))
    with pytest.raises(hydro.InputError, match="Did you mean 'rho_green'"):
        comparison.misses(1e-3, fields="rho_gren")


@pytest.mark.parametrize("sites", [False, True])
def test_species_are_matched_by_name_whatever_their_order(sites):
    source = {"a": 0.7, "b": 0.1}
    both = {order: exact(walkers("a", "b"), list(order), source=source) for order in ("ab", "ba")}
    assert analysis.Comparison(both, sites=sites).misses(1e-9) == []


def test_labelled_cells_are_compared_with_plain_ones_by_their_total():
    labelled = exact(walkers("a", "b"), ["a", "b"], source={"a": 0.6, "b": 0.3})
    plain = exact(walkers("cell"), ["cell"], source=0.9)
    with pytest.warns(hydro.HydroWarning, match="labelled has a, b; plain has cell"):
        comparison = analysis.Comparison({"labelled": labelled, "plain": plain}, sites=True)
    assert comparison.table["field"].tolist() == ["rho", "C0"]
    assert comparison.misses(1e-9) == []


def test_results_with_other_reservoirs_are_refused():
    def around(source):
        geometry = hydro.Radial(0.5, 1.5, source=source)
        return ca_reference.solve_exact(hydro.Problem(hydro.exclusion(), geometry, [1]))

    with pytest.raises(hydro.InputError, match=r"source=0\.5.*one geometry"):
        analysis.Comparison({"full": around(1), "half": around(0.5)})


def test_engines_that_refuse_a_rule_are_left_out_unless_they_were_named(two_species):
    with pytest.warns(hydro.HydroWarning, match="pde and ode are left out.*chain"):
        comparison = analysis.assert_agreement(two_species, sigmas=4.5)
    assert (list(comparison.results), list(comparison.left_out)) == (
        ["exact", "ca"],
        ["pde", "ode"],
    )
    for named in ({"engines": "pde,ca"}, {"closures": "pair"}):
        with pytest.raises(hydro.InputError, match="pde: The PDEs"):
            analysis.compare(two_species, **named)


def test_a_problem_that_only_the_automaton_takes_is_told_what_would_work(two_species):
    longer = replace(two_species, geometry=replace(two_species.geometry, length=13))
    with pytest.raises(hydro.InputError, match=r"up to 11 free sites.*has 12.*--check"):
        analysis.compare(longer)


def test_cells_that_no_sliced_replica_shows_are_still_missed(two_exact, two_simulated):
    """The allowance for rare cells must not grow so large that it hides a whole species."""
    without = two_simulated.copy(deep=True)
    without["rho_species"].loc[{"species": "green"}] = 0
    without["rho_species_err"].loc[{"species": "green"}] = 0
    comparison = analysis.Comparison({"ca": without, "exact": two_exact}, sites=True)
    assert len(comparison.misses(sigmas=10, fields="rho_green")) == 2


def test_the_command_prints_three_fields_of_each_species_and_gives_all_as_json(
    cli, two_simulated, tmp_path
):
    hydro.save(two_simulated, tmp_path / "run.nc")
    rows = [line.split() for line in cli("compare run.nc --times 2").out.splitlines()]
    assert sorted(row[2] for row in rows if row[:2] == ["ca", "2"]) == sorted(FIELDS)
    done = cli("compare run.nc --times 2 --json --sigmas 4.5 --fields rho_red")
    report = json.loads(done.out)
    assert [row["field"] for row in report["differences"]] == FIELDS
    assert report["passed"] and "chain" in report["left_out"]["pde"] and "left out" in done.err


def test_a_check_names_the_density_and_the_correlation_that_differ_most(two_species, two_simulated):
    found = analysis.check(two_simulated.copy()).differences
    assert list(found) == ["noise"]  # the scheme is continuous, and a chain has no circumference
    other = ca_reference.solve(replace(two_species, seed=2, configurations=0))
    difference = (hydro.profiles(other) - hydro.profiles(two_simulated))[FIELDS].abs().max()
    for kind in ("rho", "C"):
        of_kind = difference.filter(regex=f"^{kind}")
        assert found["noise"][f"{kind}_field"] == of_kind.idxmax()
        np.testing.assert_allclose(found["noise"][kind], of_kind.max())
