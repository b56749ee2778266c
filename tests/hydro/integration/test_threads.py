"""Threads change no number, and BLAS keeps its own."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import hydro
from hydro.integration import system
from hydro.integration.threads import ranges

PLANE = hydro.Cylinder(60, circumference=60, full_2d=True)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    with threadpool_limits(2, user_api="blas"):
        if blas_threads() != {2}:
            pytest.skip("this BLAS cannot be given two threads")
        yield


def test_ranges_cover_all_and_leave_no_thread_too_little():
    assert ranges(10, 3, 1) == [(0, 3), (3, 6), (6, 10)]
    assert ranges(10, 8, 4) == [(0, 5), (5, 10)]
    assert ranges(0, 8, 4) == [(0, 0)]


def test_threads_do_not_change_the_chebyshev_stages(monkeypatch):
    monkeypatch.setattr(system, "_PER_THREAD", 10)
    problem = hydro.Problem(hydro.gap(0.9), hydro.Cylinder(100), 50, method="RKC")
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(system, "thread_count", lambda count=threads: count)
        results.append(hydro.solve(problem)["C"].values)
    np.testing.assert_array_equal(*results)


def test_a_large_solve_leaves_blas_its_threads(two_blas_threads):
    seen = []

    def interrupt(fraction):
        seen.append(blas_threads())
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hydro.solve(hydro.Problem(hydro.exclusion(), PLANE, 1, spacing=1), progress=interrupt)
    assert seen == [{2}]
    assert blas_threads() == {2}
