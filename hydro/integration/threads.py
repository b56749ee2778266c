"""Sharing the work on a large grid among threads.

The compiled kernels release Python's global lock, so plain threads run them side by side.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from math import sqrt

import numpy as np

#: From about this length BLAS starts threads, which then spin on the cores that the kernels need.
_BLAS_THREADING_LENGTH = 10_000


def ranges(size: int, threads: int, least: int) -> list[tuple[int, int]]:
    """Cut range(size) into equal shares, each given as (start, stop).

    There are at most `threads` shares. If there are several, each is at least `least` long.
    """
    count = max(1, min(threads, size // least))
    return [(size * k // count, size * (k + 1) // count) for k in range(count)]


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """The pool of the process with this id. Each has its own, since no thread survives a fork."""
    return ThreadPoolExecutor(thread_name_prefix="hydro-kernel")


def run_on_threads(tasks: Sequence[Callable[..., None]], *arguments: object) -> None:
    """Call every task with the same `arguments`, and wait for them all.

    The first runs on this thread, and each of the others on a thread of its own.
    """
    others = [_pool(os.getpid()).submit(task, *arguments) for task in tasks[1:]]
    tasks[0](*arguments)
    for other in others:
        other.result()


def root_mean_square(x: np.ndarray) -> float:
    """√(mean x²), computed without waking the threads of BLAS."""
    squares = x.dot(x) if x.size < _BLAS_THREADING_LENGTH else np.einsum("i,i", x, x)
    return sqrt(float(squares) / x.size)
