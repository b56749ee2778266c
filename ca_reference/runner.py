"""Running numbered jobs on threads, and handing over what they leave in order.

A *job* is one replica, which is a random run of the automaton, or one word of many. A compiled loop
does the work, and releases the GIL.

Each task runs a few consecutive jobs. Their number adapts, so that a task is long enough to be
worth handing out, and short enough to keep the memory small and the threads evenly loaded.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from math import fsum
from typing import NamedTuple, TypeVar

import numpy as np

#: What a running task shares with its caller: an order to stop, and the jobs that it has done.
STOP, DONE = range(2)
#: The length of the array that holds those two. The rest keeps two threads off one cache line.
_SHARED = 32
#: A task is sized to last about this many seconds...
_TASK_SECONDS = 0.02
#: ...and to fill at most this many bytes.
_TASK_BYTES = 2**18
#: The longest wait between two reports of progress.
_REPORT_SECONDS = 0.2

Output = TypeVar("Output")


class _Task(NamedTuple):
    future: Future
    jobs: int
    shared: np.ndarray


def run_in_order(
    work: Callable[[int, int, np.ndarray], Output],
    jobs: range,
    job_bytes: int,
    threads: int,
    progress: Callable[[float], None],
) -> Generator[Output, None, None]:
    """Yield `work(first, count, shared)` for consecutive parts of the jobs.

    Each job leaves about `job_bytes` in that output.
    Closing the generator sets `shared[STOP]` for the tasks under way, and waits for them.
    """
    most = max(1, _TASK_BYTES // job_bytes)

    def timed(first: int, count: int, own: np.ndarray) -> tuple[Output, float]:
        began = time.perf_counter()
        return work(first, count, own), time.perf_counter() - began

    pending: deque[_Task] = deque()
    # The array of the task that is being handed out. Ctrl-C may come before that is `pending`.
    shared = np.zeros(_SHARED)
    first = jobs.start
    task_size = 1
    done = 0
    with ThreadPoolExecutor(threads, thread_name_prefix="automaton") as pool:
        try:
            while done < len(jobs):
                # Each thread has a task in reserve. Towards the end, the tasks get smaller.
                while first < jobs.stop and len(pending) < 2 * threads + 1:
                    count = max(1, min(task_size, (jobs.stop - first) // (2 * threads)))
                    shared = np.zeros(_SHARED)
                    pending.append(_Task(pool.submit(timed, first, count, shared), count, shared))
                    first += count
                if wait([pending[0].future], _REPORT_SECONDS).done:
                    task = pending.popleft()
                    output, seconds = task.future.result()
                    suited = task.jobs * _TASK_SECONDS / (seconds + 1e-9)
                    task_size = max(1, min(most, int(suited)))
                    done += task.jobs
                    yield output
                # A plain sum could fall by round-off when a task leaves the queue.
                under_way = [task.shared[DONE] for task in pending]
                progress(fsum([done, *under_way]) / len(jobs))
        finally:
            shared[STOP] = 1
            for task in pending:
                task.future.cancel()
                task.shared[STOP] = 1
