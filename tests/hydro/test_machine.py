"""The cores and the memory that a solve may use."""

import dask.system
import psutil
import pytest

from hydro import machine
from hydro.machine import thread_count


@pytest.mark.parametrize(
    ("text", "limited"),
    [("1000000\n", True), ("max\n", False), ("9223372036854771712\n", False), (None, False)],
)
def test_the_memory_is_a_containers_if_that_has_a_limit(monkeypatch, tmp_path, text, limited):
    file = tmp_path / "memory.max"
    if text is not None:
        file.write_text(text, encoding="ascii")
    monkeypatch.setattr(machine, "_MEMORY_LIMIT_FILES", (tmp_path / "absent", file))
    assert machine.memory_limit() == (1_000_000 if limited else psutil.virtual_memory().total)


@pytest.mark.parametrize(("limit", "threads"), [("", 5), ("3", 3), ("8", 5), ("0", 1), ("4,2", 5)])
def test_threads_keep_within_the_quota_and_the_environments_limit(monkeypatch, limit, threads):
    monkeypatch.setattr(dask.system, "cpu_count", lambda: 5)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    assert thread_count() == threads
