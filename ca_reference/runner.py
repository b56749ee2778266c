"""Running replicas on threads, and handing their snapshots over in order.

A *replica* is one random run of the automaton. It advances in *steps*, in each of which a cell
makes one attempt to move on average. At each of the `snapshot_steps` it leaves a *snapshot*, with
one bit for each free site, which is neither a reservoir nor a wall. The compiled loop
`run_replicas` does the work, from the problem's arrays in `tables`, and releases the GIL.

Each task runs a few consecutive replicas. Their number adapts, so that a task is long enough to be
worth handing out, and short enough to keep the memory small and the threads evenly loaded.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from math import ceil, fsum
from typing import NamedTuple

import numpy as np

from ca_reference.kernel import DONE, SCHEMES, STOP, run_replicas
from ca_reference.tables import Tables

#: A task is sized to last about this many seconds...
_TASK_SECONDS = 0.02
#: ...and to fill at most this many bytes.
_TASK_BYTES = 2**18
#: The longest wait between two reports of progress.
_REPORT_SECONDS = 0.2
#: The length of the array that a task shares with its caller. Only two entries are used: STOP, by
#: which the caller ends the task, and DONE, the replicas that it has run. The rest keep two threads
#: off one cache line.
_SHARED = 32


class _Task(NamedTuple):
    future: Future
    shared: np.ndarray


def run_in_order(
    tables: Tables,
    scheme: str,
    seed: int,
    replicas: range,
    snapshot_steps: np.ndarray,
    threads: int,
    progress: Callable[[float], None] | None = None,
) -> Generator[tuple[np.ndarray, int], None, None]:
    """Yield snapshots [replica, snapshot, byte] of consecutive replicas, and their attempts.

    Closing the generator stops the threads within one step of the automaton.
    """
    shape = (len(snapshot_steps), ceil(len(tables.free) / 8))
    bytes_per_replica = shape[0] * shape[1] + 8  # with its count of attempts
    most = max(1, _TASK_BYTES // bytes_per_replica)

    def work(first: int, count: int, shared: np.ndarray) -> tuple[np.ndarray, int, float]:
        snapshots = np.zeros((count, *shape), np.uint8)
        attempts = np.zeros(count, np.int64)
        began = time.perf_counter()
        run_replicas(
            tables, SCHEMES.index(scheme), seed, first, snapshot_steps, snapshots, attempts, shared
        )
        return snapshots, int(attempts.sum()), time.perf_counter() - began

    pending: deque[_Task] = deque()
    first = replicas.start
    task_size = 1
    done = 0
    with ThreadPoolExecutor(threads, thread_name_prefix="automaton") as pool:
        try:
            while done < len(replicas):
                # Each thread has a task in reserve. Towards the end, the tasks get smaller.
                while first < replicas.stop and len(pending) < 2 * threads + 1:
                    count = max(1, min(task_size, (replicas.stop - first) // (2 * threads)))
                    shared = np.zeros(_SHARED)
                    pending.append(_Task(pool.submit(work, first, count, shared), shared))
                    first += count
                if wait([pending[0].future], _REPORT_SECONDS).done:
                    snapshots, attempts, seconds = pending.popleft().future.result()
                    suited = len(snapshots) * _TASK_SECONDS / (seconds + 1e-9)
                    task_size = max(1, min(most, int(suited)))
                    done += len(snapshots)
                    yield snapshots, attempts
                if progress:  # a plain sum could fall by round-off when a task leaves the queue
                    under_way = [task.shared[DONE] for task in pending]
                    progress(fsum([done, *under_way]) / len(replicas))
        finally:
            for task in pending:
                task.future.cancel()
                task.shared[STOP] = 1
