"""Seeds, threads, parts, starts, interruptions and kept configurations."""

import json
import pickle
import subprocess
import sys
import threading
import tracemalloc
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import ca_reference
import hydro
from ca_reference import ensemble
from ca_reference.tally import finish, merge

BASE = hydro.Problem(
    hydro.linear(1, 0.3, -0.1, proliferation=0.02),
    hydro.Cylinder(12, circumference=5),
    [7.3, 20],
    start=0.1,
    replicas=300,
    seed=11,
    configurations=70,
)
STEADY = replace(BASE, geometry=hydro.Cylinder(4, circumference=3), times=(), steady=True)


@pytest.mark.parametrize("scheme", ["order", "independent", "clock"])
def test_one_seed_gives_the_same_numbers_whatever_the_threads_and_output_times(scheme):
    problem = replace(BASE, scheme=scheme)
    result = ca_reference.solve(problem, threads=1)
    assert ca_reference.solve(problem, threads=3).equals(result)
    many = replace(problem, times=[0, 0.01, 1, 7.29, 7.3, 7.31, 10, 20, 31])
    assert ca_reference.solve(many).sel(t=[7.3, 20]).equals(result)
    assert not ca_reference.solve(replace(problem, seed=12))["rho"].equals(result["rho"])


@pytest.mark.parametrize("problem", [BASE, STEADY], ids=["times", "steady"])
def test_parts_merge_into_the_whole_in_any_order(problem):
    parts = [(130, 300), (0, 1), (1, 2), (2, 130)]
    tallies = [pickle.loads(pickle.dumps(ensemble.simulate(problem, *part))) for part in parts]
    whole = ca_reference.solve(problem)
    assert finish(problem, merge(tallies)).equals(whole)
    assert finish(problem, merge([merge(tallies[:1:-1]), merge(tallies[:2])])).equals(whole)
    with pytest.raises(ValueError, match="in two of the tallies"):
        merge([*tallies, tallies[0]])
    with pytest.raises(ValueError, match="different ensembles"):
        merge([tallies[0], ensemble.simulate(replace(problem, seed=1), 0, 1)])


def test_an_unseeded_run_records_the_seed_that_repeats_it(tmp_path):
    first, second = (ca_reference.solve(replace(BASE, seed=None)) for _ in range(2))
    assert not first.equals(second)
    hydro.save(first, tmp_path / "run.nc")
    again = hydro.load(tmp_path / "run.nc")
    assert again.seed == json.loads(first.attrs["statistics"])["seed"]
    assert ca_reference.solve(again).equals(hydro.open_result(tmp_path / "run.nc"))


def test_memory_does_not_grow_with_the_number_of_replicas():
    def peak(replicas):
        problem = hydro.Problem(hydro.gap(0.9), hydro.Cylinder(60), [0.5, 1], replicas=replicas)
        tracemalloc.start()
        ca_reference.solve(problem, threads=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(64)
    # The snapshots of 40,000 replicas alone would take 19 MB.
    assert peak(40_000) < max(1.5 * peak(4_000), 3e6)


def test_a_reduced_result_is_the_full_one_averaged_around_the_cylinder():
    full = ca_reference.solve(replace(BASE, geometry=replace(BASE.geometry, full_2d=True)))
    reduced = ca_reference.solve(BASE)
    np.testing.assert_allclose(full["rho"].mean("row"), reduced["rho"], atol=1e-14)
    np.testing.assert_allclose(full["profile_err"][:, 0], reduced["profile_err"][:, 0], atol=1e-9)
    np.testing.assert_allclose(full["C"].mean("row"), reduced["C"], atol=1e-3)


def test_the_clock_runs_on_from_an_earlier_result_and_its_correlations_are_dropped(deviations):
    geometry = hydro.Cylinder(4, circumference=3)
    problem = hydro.Problem(hydro.exclusion(), geometry, [3, 5], scheme="clock", seed=1)
    exact = ca_reference.solve_exact(problem)
    later = replace(problem, times=[5], start=exact.sel(t=[3]), replicas=50_000)
    with pytest.warns(hydro.HydroWarning, match="correlations .* are dropped"):
        result = ca_reference.solve(later)
    # The density of plain exclusion does not depend on C.
    assert (abs(result["rho"][0] - exact["rho"][1]) <= 4 * result["rho_err"][0]).all()


def test_ctrl_c_keeps_the_finished_replicas_and_stops_the_threads():
    def stop(fraction):
        if fraction > 2e-4:  # more replicas than two threads can have under way, so some are in
            raise KeyboardInterrupt

    before = threading.active_count()
    with pytest.warns(hydro.HydroWarning, match="Only"), pytest.raises(hydro.Interrupted) as caught:
        ca_reference.solve(replace(BASE, replicas=10**9), progress=stop, threads=2)
    partial = caught.value.partial
    assert partial.attrs["status"] == "partial"
    assert 64 <= json.loads(partial.attrs["statistics"])["replicas"] < 10**9
    np.testing.assert_allclose(partial["rho"], ca_reference.solve(BASE)["rho"], atol=0.1)
    assert threading.active_count() == before


def test_an_endless_replica_reports_progress_warns_and_can_be_stopped(monkeypatch):
    monkeypatch.setattr(ensemble, "_PATIENCE", 0.0)

    def stop(fraction):
        if fraction > 0:
            raise ZeroDivisionError

    with pytest.warns(hydro.HydroWarning, match="needs .* hours"), pytest.raises(ZeroDivisionError):
        ca_reference.solve(replace(BASE, times=[1e14]), progress=stop)


@pytest.mark.parametrize(("seconds", "warns"), [(160, False), (7200, True)])
def test_the_time_left_does_not_count_compilation(monkeypatch, recwarn, seconds, warns):
    now = [0.0]
    monkeypatch.setattr(ensemble, "time", SimpleNamespace(monotonic=lambda: now[0]))
    report = ensemble._watch(None)
    # 20 s compile the automaton, with reports, and 20 s the tally, without. Then the work begins.
    pauses = [(0.2, 0.0)] * 100 + [(0.2, 1e-9), (20.0, 1e-5)]
    for pause, fraction in pauses + [(0.2, 0.2 * k / seconds) for k in range(1, 200)]:
        now[0] += pause
        report(fraction)
    assert [str(w.message).count("needs 2.1 hours") for w in recwarn] == ([1] if warns else [])


@pytest.mark.parametrize(
    ("geometry", "settings", "wanted"),
    [
        (hydro.Cylinder(40, circumference=10), {"times": [50, 400]}, 20),
        (hydro.Cylinder(12, circumference=4), {"steady": True}, 12),
        (hydro.Mask(["S" + "." * 30] * 6, periodic=True), {"times": 100}, 10),
        (hydro.Mask(["S" + "." * 30] * 6), {"times": 100}, None),
        (hydro.Cylinder(60), {"times": 1600}, None),
        (hydro.Cylinder(6, circumference=6), {"times": 1000}, None),
        (hydro.Cylinder(40, circumference=4, left="wall", right="wall"), {"times": 400}, None),
    ],
)
def test_a_circumference_below_the_reach_of_correlations_is_warned_of(
    recwarn, geometry, settings, wanted
):
    problem = hydro.Problem(hydro.exclusion(), geometry, start=0.3, replicas=4, seed=1, **settings)
    stored = json.loads(ca_reference.solve(problem).attrs["warnings"])
    assert stored == [str(warning.message) for warning in recwarn]
    assert [f"circumference of {wanted} or more" in text for text in stored] == (
        [True] if wanted else []
    )


def test_ctrl_c_that_a_kernel_disguises_keeps_the_finished_replicas():
    def stop(fraction):
        if fraction > 2e-4:  # more replicas than two threads can have under way, so some are in
            raise SystemError from KeyboardInterrupt()

    with pytest.warns(hydro.HydroWarning, match="Only"), pytest.raises(hydro.Interrupted) as caught:
        ca_reference.solve(replace(BASE, replicas=10**9), progress=stop, threads=2)
    assert caught.value.partial.attrs["status"] == "partial"


def test_progress_rises_to_one():
    seen = []
    ca_reference.solve(BASE, progress=seen.append)
    assert seen == sorted(seen) and seen[0] > 0 and seen[-1] == 1


@pytest.mark.parametrize("geometry", [BASE.geometry, hydro.Radial(1, 5)], ids=str)
def test_the_positions_of_all_replicas_give_back_the_density(geometry):
    result = ca_reference.solve(replace(BASE, geometry=geometry, replicas=70))
    table = ca_reference.positions(result)
    assert list(table) == ["t", "replica", "x", "y"]
    assert not table.duplicated().any()
    rho = result["rho"].where(result["kind"] == 0, 0).sel(t=20)
    per_column = rho.sum("row") if "row" in rho.dims else 5 * rho
    counted = table[table["t"] == 20].groupby("x").size().reindex(result["x"], fill_value=0)
    np.testing.assert_allclose(counted / 70, per_column, atol=1e-12)
    one = ca_reference.positions(result.sel(t=20, replica=3))
    assert one.equals(table.query("t == 20 and replica == 3").reset_index(drop=True))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"configurations": 301}, "more than the 300 replicas"),
        ({"times": np.arange(100_000)}, "past the limit of 250,000,000"),
        ({"geometry": hydro.Cylinder(10**6)}, "past the limit of 8,000,000"),
        (
            {"geometry": hydro.Cylinder(50_000, circumference=5), "times": (), "steady": True},
            "200,000",
        ),
    ],
)
def test_too_large_a_run_is_refused(changes, message):
    with pytest.raises(hydro.InputError, match=message):
        ca_reference.solve(replace(BASE, **changes))


def test_no_threads_and_no_kept_configuration_are_refused():
    with pytest.raises(hydro.InputError, match="threads = 0"):
        ca_reference.solve(BASE, threads=0)
    with pytest.raises(hydro.InputError, match="--configurations 1"):
        ca_reference.positions(ca_reference.solve(replace(BASE, configurations=0)))


def test_the_automaton_runs_without_loading_the_derived_equations():
    script = (
        "import sys, hydro, ca_reference\n"
        "problem = hydro.Problem(hydro.gap(0.9), hydro.Cylinder(3, circumference=3), [1])\n"
        "ca_reference.solve(problem), ca_reference.solve_exact(problem)\n"
        "print(*{name.split('.')[1] for name in sys.modules if name.startswith('hydro.')})"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    allowed = {"cache", "errors", "io", "lattice", "machine", "model", "validation"}
    assert set(done.stdout.split()) <= allowed
    assert "model" in done.stdout
