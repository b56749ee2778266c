"""Sweeps from Python, on a real scheduler with two worker processes."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import analysis
import hydro
from analysis.sweeps import jobs

EXAMPLES = Path(__file__).parents[3] / "examples"
SCALING = ["xi_peak", "xi_tail", "front_exponent", "velocity_exponent"]


def stored(data, **where):
    """The result of one point of a sweep, read from its own file."""
    return hydro.open_result(Path(data.attrs["folder"]) / data["file"].sel(where).item())


def test_each_point_of_a_grid_equals_its_own_run(sweep, small):
    data = sweep(small, {"p": [0.6, 0.9], "engine": ["pde", "ode", "ca"]})
    assert data["rho"].dims == ("rule.p", "run.engine", "t", "x")
    for p in (0.6, 0.9):
        for engine in ("pde", "ode", "ca"):
            alone = analysis.solve(replace(small, rule=hydro.gap(p), engine=engine))
            point = data.sel({"rule.p": p, "run.engine": engine})
            np.testing.assert_array_equal(point["rho"], alone["rho"])
            np.testing.assert_array_equal(point["C"], alone["C"])
            assert bool(point["rho_err"].isnull().all()) == (engine != "ca")


def test_the_gap_example_ends_in_the_contact_class(sweep, tmp_path):
    data = sweep(EXAMPLES / "sweep_gap.toml", {"p": [0.5, 0.8, 1]}, figures=True)
    summary = pd.read_csv(tmp_path / "out/summary.csv")
    assert list(summary.columns[:4]) == ["rule.p", "status", "message", "class"]
    assert list(summary["class"]) == ["exclusion", "exclusion", "contact"]
    expected = analysis.classify(stored(data, **{"rule.p": 1})).to_dict()
    for name in [*SCALING, *(f"{name}_err" for name in SCALING)]:
        assert summary[name][2] == pytest.approx(expected[name], rel=1e-9)
        assert data[name].item(2) == pytest.approx(expected[name], rel=1e-9)
    assert {path.name for path in tmp_path.glob("out/*.png")} == {"exponents.png"}


def test_the_linear_example_tells_negative_diffusivity_from_negative_rates(sweep, tmp_path):
    vary = {"beta": [-0.2, 0], "gamma": [-0.33, -0.1]}
    data = sweep(EXAMPLES / "sweep_linear.toml", vary, figures=True)
    assert data["class"].values.tolist() == [["", "adhesion"], ["", "adhesion"]]
    rate, diffusivity = data["message"].values[:, 0]
    assert "negative rate" in rate and "negative diffusivity" in diffusivity
    assert (data["min_diffusivity"] < 0).values.tolist() == [[False, False], [True, False]]
    assert (tmp_path / "out/classes.png").exists()


def test_added_values_compute_only_the_new_points(sweep, small, stamps, tmp_path):
    sweep(small, {"p": {"from": 0.5, "to": 0.9, "count": 3}})
    before = stamps(tmp_path / "out")
    seen = []
    sweep(small, {"p": np.linspace(0.5, 0.9, 5), "length": [20, 24]}, progress=seen.append)
    after = stamps(tmp_path / "out")
    assert (len(before), len(after)) == (3, 10) and before.items() <= after.items()
    assert (seen[0].done, seen[0].reused, seen[0].seconds_left) == (3, 3, None)
    assert (seen[-1].done, seen[-1].seconds_left, seen[-1].workers) == (10, 0, 2)
    midway = [state for state in seen if 3 < state.done < 10]
    assert midway and all(state.seconds_left > 0 for state in midway)


def test_a_deleted_or_truncated_result_is_computed_again(sweep, small, tmp_path):
    first = sweep(small, {"p": [0.5, 0.6]}).load()
    one, two = (tmp_path / "out" / file for file in first["file"].values)
    one.unlink()
    two.write_bytes(two.read_bytes()[:100])
    assert list(analysis.open_sweep(tmp_path / "out")["status"].values) == ["pending"] * 2
    xr.testing.assert_equal(sweep(small, {"p": [0.5, 0.6]})["rho"], first["rho"])


def test_workers_never_read_the_problems_files(sweep, small, tmp_path):
    inputs = tmp_path / "inputs"
    inputs.mkdir()
    (inputs / "mask.txt").write_text("S......K\nS..#...K\nS......K\n")
    (inputs / "a.txt").write_text("1 1 1 1\n" * 3)
    (inputs / "b.txt").write_text("1 1 1 1\n" + "2 2 2 2\n" * 2)
    first = hydro.Problem(hydro.exclusion(), hydro.Mask(inputs / "mask.txt"), [5], engine="ode")
    earlier = analysis.solve(first)
    hydro.save(earlier, inputs / "start.nc")
    (inputs / "a.toml").write_text(
        '[rule]\nname = "table"\n[geometry]\nfile = "mask.txt"\n'
        '[run]\nengine = "ode"\ntimes = [9]\nstart = "start.nc"\n'
        '[sweep]\n"rule.file" = ["a.txt", "b.txt"]\n'
    )
    rule = hydro.table(inputs / "b.txt")
    data = sweep(inputs / "a.toml", progress=lambda _: shutil.rmtree(inputs, ignore_errors=True))
    expected = analysis.solve(replace(first, rule=rule, times=[9], start=earlier))
    np.testing.assert_array_equal(data["rho"].sel({"rule.file": "b.txt"}), expected["rho"])
    np.testing.assert_array_equal(data["y"].sel({"rule.file": "b.txt"}), expected["y"])


@pytest.mark.parametrize("when", [{"times": [5, 30]}, {"times": (), "steady": True}])
def test_a_split_ensemble_gives_the_numbers_of_one_machine(sweep, small, monkeypatch, when):
    monkeypatch.setattr(jobs, "PART_WORK", 1)
    geometry = hydro.Cylinder(6, circumference=6)
    problem = replace(small, geometry=geometry, engine="ca", replicas=1111, **when)
    problem = replace(problem, configurations=300)
    data = sweep(problem, {"p": [0.9]})
    assert data["parts"].item() >= 4
    result = stored(data)
    alone = analysis.solve(problem)
    xr.testing.assert_equal(result, alone)
    assert result.attrs["status"] == "complete"
    record = Path(data.attrs["folder"], data["file"].item()).with_suffix(".json")
    assert json.loads(record.read_text())["workers"] == 2


def test_only_large_ensembles_are_split(small):
    large = replace(small, geometry=hydro.Cylinder(200), times=[1600], replicas=10_000)
    assert jobs.part_count(large, 2) == jobs.part_count(replace(small, engine="ca"), 2) == 1
    assert jobs.part_count(replace(large, engine="ca"), 16) >= 16


def test_an_unseeded_automaton_keeps_its_numbers_within_a_folder(sweep, small, tmp_path):
    problem = replace(small, engine="ca", seed=None)
    vary = {"rtol": [1e-6, 1e-5]}
    first = sweep(problem, vary)["rho"].load()
    assert (first[0] != first[1]).any()  # the same automaton twice, with noise of its own
    shutil.rmtree(tmp_path / "out/points")
    xr.testing.assert_equal(sweep(problem, vary)["rho"], first)


def test_a_point_runs_on_one_thread_whatever_its_worker_was_given(sweep, small, tmp_path):
    def start(x):
        import numba
        import threadpoolctl

        from hydro.machine import thread_count

        pools = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
        counts = [numba.config.NUMBA_NUM_THREADS, thread_count(), *pools]
        print("printing does no harm")
        (tmp_path / "threads").write_text(json.dumps(counts))
        return 0 * x

    assert sweep(replace(small, start=start), {"p": [0.5]})["status"].item() == "ok"
    counts = json.loads((tmp_path / "threads").read_text())
    assert len(counts) > 2 and set(counts) == {1}


@pytest.mark.parametrize(
    "options, message",
    [
        ({"workers": 0}, "workers = 0"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
        ({"scheduler": "tcp://127.0.0.1:port"}, "no scheduler's address"),
        ({"client": "a client"}, "distributed.Client"),
        ({"time_limit": -1}, "time_limit = -1"),
    ],
)
def test_a_faulty_option_is_refused_before_the_folder_is_made(small, tmp_path, options, message):
    with pytest.raises(hydro.InputError, match=message):
        analysis.sweep(small, tmp_path / "out", {"p": [0.5]}, **options)
    assert not (tmp_path / "out").exists()
