"""The closed equations take the paper's form of rule however it is written, and refuse the rest."""

from dataclasses import replace

import numpy as np
import pytest

import hydro
import ode_lattice

JUMP = "cell empty -> empty cell"
REMEDY = 'engine = "ca".*ca_reference.solve_exact'


def on_cylinder(solve, **settings):
    return lambda rule: solve(hydro.Problem(rule, hydro.Cylinder(9, source=0), 1, **settings))


ENTRIES = {
    "pde": on_cylinder(hydro.solve),
    "mean-field": on_cylinder(ode_lattice.solve, closure="mean-field"),
    "pair": on_cylinder(ode_lattice.solve),
    "cluster": on_cylinder(ode_lattice.solve, closure="cluster"),
    "equations": hydro.equations,
    "diffusivity": lambda rule: hydro.diffusivity(rule, 0.5),
    "correlation": lambda rule: hydro.equilibrium_correlation(rule, 0.5, "cluster"),
}


@pytest.mark.parametrize("entry", ENTRIES)
@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        (hydro.events({JUMP: "1 + 0.1 * ex"}), f"direction.*{JUMP}"),
        (hydro.events({JUMP: "1 + gained"}), f"`gained`.*{JUMP}"),
        (hydro.events({JUMP: 1, "cell -> empty": "neighbours"}), '`neighbours`.*"cell -> empty"'),
        (hydro.events({JUMP: 1, "empty -> cell": 1}), 'no jump.*"empty -> cell"'),
        (hydro.events({"a b -> b a": 1}, species=["a", "b"]), r"several species \(a, b\)"),
        (hydro.exclusion(lattice="chain"), "chain lattice"),
    ],
)
def test_every_entry_to_the_equations_names_the_cause_and_the_remedy(entry, rule, cause):
    with pytest.raises(hydro.InputError, match=f"{cause}.*{REMEDY}"):
        ENTRIES[entry](rule)


def test_the_equations_of_a_name_are_refused_on_the_chain():
    with pytest.raises(hydro.InputError, match=f"chain lattice.*{REMEDY}"):
        hydro.equations("adhesion", lattice="chain")


@pytest.mark.parametrize("solve", [hydro.solve, ode_lattice.solve])
def test_periodic_ends_are_refused(solve):
    problem = hydro.Problem(hydro.gap(0.9), hydro.Cylinder(10, left="periodic"), 1, start=0.5)
    with pytest.raises(hydro.InputError, match=f"periodic ends.*{REMEDY}"):
        solve(problem)


GAP = hydro.gap(0.9, proliferation=0.001, death=0.0005)
AS_EVENTS = hydro.events(
    {event.replace("cell", "glioma"): rate for event, rate in GAP.events.items()},
    species=["glioma"],
)


@pytest.mark.parametrize("solve", [hydro.solve, ode_lattice.solve])
def test_a_named_rule_written_as_events_has_the_same_solution(solve):
    problem = hydro.Problem(GAP, hydro.Cylinder(40, source=0.8), 100)
    written = solve(replace(problem, rule=AS_EVENTS))
    for name in ("rho", "C"):
        np.testing.assert_allclose(written[name], solve(problem)[name], rtol=0, atol=1e-12)


def test_a_named_rule_written_as_events_has_the_same_equations_and_diffusivity():
    assert hydro.diffusivity(AS_EVENTS, 0.4) == pytest.approx(hydro.diffusivity(GAP, 0.4))
    written = hydro.equations(AS_EVENTS, "mean-field").rates["rho"]
    assert (written - hydro.equations(GAP, "mean-field").rates["rho"]).expand() == 0
