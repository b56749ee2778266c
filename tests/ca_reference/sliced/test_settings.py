"""Which scheme runs a problem, and what the automaton refuses."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import ca_reference
import hydro
from ca_reference.sliced import circuit

CYLINDER = hydro.Cylinder(4, circumference=4)
DRIFT = hydro.events({"cell empty -> empty cell": "(1 + 0.5 * ex) * 0.7**lost"})
NAMED = hydro.Problem(hydro.gap(0.9), CYLINDER, [1], replicas=20, seed=1, engine="ca")
#: Changes after which only the sliced automaton can take that problem.
BEYOND_THE_PAPER = {
    "rule": {"rule": DRIFT},
    "reservoir": {"geometry": replace(CYLINDER, source=0.5)},
}
each_change = pytest.mark.parametrize("change", BEYOND_THE_PAPER.values(), ids=BEYOND_THE_PAPER)


@each_change
@pytest.mark.parametrize("copy", [replace, lambda p: pickle.loads(pickle.dumps(p))])
def test_the_default_scheme_follows_the_problem(copy, change):
    changed = copy(replace(copy(NAMED), **change))
    back = replace(changed, rule=NAMED.rule, geometry=CYLINDER)
    assert [NAMED.scheme, changed.scheme, back.scheme] == ["order", "sliced", "order"]
    assert not (NAMED.states_scheme or changed.states_scheme or back.states_scheme)


@each_change
@pytest.mark.parametrize("scheme", ["order", "clock", "sliced"])
def test_a_stated_scheme_stays(change, scheme):
    changed = replace(pickle.loads(pickle.dumps(replace(NAMED, scheme=scheme))), **change)
    assert changed.scheme == scheme and changed.states_scheme


@each_change
def test_a_stored_result_repeats_its_run(tmp_path, statistics, change):
    result = ca_reference.solve(replace(NAMED, **change))
    hydro.save(result, tmp_path / "run.nc")
    stored = hydro.load(tmp_path / "run.nc")
    assert stored.scheme == statistics(result)["scheme"] == "sliced"
    assert ca_reference.solve(stored).equals(hydro.open_result(tmp_path / "run.nc"))


@each_change
@pytest.mark.parametrize("scheme", ["order", "independent"])
def test_the_schemes_of_steps_refuse_by_name_what_they_cannot_take(change, scheme):
    with pytest.raises(hydro.InputError, match=f'"{scheme}" cannot .* because .* "sliced"'):
        ca_reference.solve(replace(NAMED, scheme=scheme, **change))


def test_too_large_a_circuit_is_refused(monkeypatch):
    monkeypatch.setattr(circuit, "MAX_GATES", 20)
    with pytest.raises(hydro.InputError, match="more than 20 operations.* fewer counts"):
        ca_reference.solve(replace(NAMED, rule=DRIFT))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"configurations": 21}, "more than the 20 replicas"),
        (
            {"geometry": hydro.Cylinder(50, full_2d=True), "times": np.arange(10_000)},
            "counts at once",
        ),
        ({"geometry": hydro.Cylinder(2, circumference=10**4), "replicas": 10**9}, "sums"),
        (
            {"geometry": hydro.Cylinder(50_000, circumference=5), "times": (), "steady": True},
            "200,000 free sites",
        ),
    ],
    ids=["configurations", "counts", "sums", "steady"],
)
def test_too_large_a_run_is_refused(changes, message):
    with pytest.raises(hydro.InputError, match=message):
        ca_reference.solve(replace(NAMED, rule=DRIFT, **changes))
