"""The threads that share a large grid."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from math import sqrt

import numpy as np

#: From about this length BLAS starts threads, which then spin on the cores that the kernels need.
_THREADED = 10_000


def thread_count() -> int:
    """The cores that this process may use, within the usual limits from the environment."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [os.environ.get(name, "") for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS")]
    return max(1, min([cores or 1, *(int(limit) for limit in limits if limit.isdigit())]))


def ranges(size: int, threads: int, least: int) -> list[tuple[int, int]]:
    """Equal shares of range(size) for at most so many threads, with at least `least` in each."""
    count = max(1, min(threads, size // least))
    return [(size * k // count, size * (k + 1) // count) for k in range(count)]


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process: a pool's threads do not survive a fork."""
    return ThreadPoolExecutor(thread_name_prefix="hydro-kernel")


def run_on_threads(tasks: Sequence[Callable[..., None]], *arguments: object) -> None:
    """Run the first task here, and each of the others on a thread of its own."""
    others = [_pool(os.getpid()).submit(task, *arguments) for task in tasks[1:]]
    tasks[0](*arguments)
    for other in others:
        other.result()


def root_mean_square(x: np.ndarray) -> float:
    """Computed on this thread alone."""
    return sqrt(float(x.dot(x) if x.size < _THREADED else np.einsum("i,i", x, x)) / x.size)
