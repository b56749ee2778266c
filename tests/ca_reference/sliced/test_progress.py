"""Progress, the time left and Ctrl-C. A *word* is the replicas that run together."""

import threading
from dataclasses import replace

import pytest

import ca_reference
import hydro
from ca_reference import ensemble

RULE = hydro.events({"cell empty -> empty cell": "1 + 0.5 * ex"}, lattice="chain")
BASE = hydro.Problem(RULE, hydro.Cylinder(6, source=0.7), [1, 3], seed=1)
#: One word of these would take years, so a test of them ends only if a word can be stopped.
ENDLESS = replace(BASE, times=[1e14])
ENDLESS_PILOT = hydro.Problem(
    hydro.events({"cell empty -> empty cell": "1e-9", "cell -> empty": 1}, lattice="chain"),
    hydro.Cylinder(50, source=0.7),
    steady=True,
)


@pytest.mark.parametrize(
    "problem",
    [BASE, replace(BASE, scheme="clock", replicas=100), replace(BASE, times=(), steady=True)],
    ids=["sliced", "clock", "steady"],
)
def test_progress_rises_to_one(problem):
    seen = []
    ca_reference.solve(problem, progress=seen.append)
    assert seen == sorted(seen) and seen[0] >= 0 and seen[-1] == 1
    assert any(0 < fraction < 1 for fraction in seen)


def test_ctrl_c_keeps_the_finished_replicas_with_their_errors(statistics, assert_agreement):
    def stop(fraction):
        if fraction > 2e-3:  # 800 words, which is more than two threads can have under way
            raise KeyboardInterrupt

    problem = replace(BASE, replicas=10**8)
    before = threading.active_count()
    with pytest.warns(hydro.HydroWarning, match="Only"), pytest.raises(hydro.Interrupted) as caught:
        ca_reference.solve(problem, progress=stop, threads=2)
    partial = caught.value.partial
    assert threading.active_count() == before
    assert partial.attrs["status"] == "partial"
    assert 0 < statistics(partial)["replicas"] < 10**8
    assert_agreement(partial, ca_reference.solve_exact(problem))


@pytest.mark.parametrize("problem", [ENDLESS, ENDLESS_PILOT], ids=["word", "pilot"])
def test_ctrl_c_stops_an_endless_word(problem):
    reports = []

    def stop(fraction):
        reports.append(fraction)
        if len(reports) > 1:
            raise KeyboardInterrupt

    before = threading.active_count()
    with pytest.raises(KeyboardInterrupt) as caught:
        ca_reference.solve(problem, progress=stop, threads=2)
    assert getattr(caught.value, "partial", None) is None
    assert threading.active_count() == before


def test_an_endless_word_reports_its_progress_and_warns_of_the_time_left(monkeypatch):
    monkeypatch.setattr(ensemble, "_PATIENCE", 0.0)

    def stop(fraction):
        if fraction > 0:
            raise ZeroDivisionError

    with pytest.warns(hydro.HydroWarning, match="needs .* hours"), pytest.raises(ZeroDivisionError):
        ca_reference.solve(ENDLESS, progress=stop)
