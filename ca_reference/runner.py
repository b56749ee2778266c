"""Running replicas on threads, and handing their snapshots over in order."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from math import fsum

import numpy as np

from ca_reference.kernel import DONE, SCHEMES, STOP, Tables, run_replicas

#: A thread's task is sized to last about this many seconds, and to fill at most this many bytes.
_TASK_SECONDS, _TASK_BYTES = 0.02, 2**18
_REPORT_SECONDS = 0.2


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
    shape = (len(snapshot_steps), -(-len(tables.free) // 8))
    most = max(1, _TASK_BYTES // (shape[0] * shape[1] + 8))

    def task(first: int, count: int, shared: np.ndarray) -> tuple[np.ndarray, int, float]:
        snapshots = np.zeros((count, *shape), np.uint8)
        attempts = np.zeros(count, np.int64)
        began = time.perf_counter()
        run_replicas(
            tables, SCHEMES.index(scheme), seed, first, snapshot_steps, snapshots, attempts, shared
        )
        return snapshots, int(attempts.sum()), time.perf_counter() - began

    pending: deque[tuple[Future, np.ndarray]] = deque()
    first = replicas.start
    size = 1
    done = 0
    with ThreadPoolExecutor(threads, thread_name_prefix="automaton") as pool:
        try:
            while done < len(replicas):
                while first < replicas.stop and len(pending) < 2 * threads + 1:
                    count = max(1, min(size, (replicas.stop - first) // (2 * threads)))
                    shared = np.zeros(32)  # long enough to keep two threads off one cache line
                    pending.append((pool.submit(task, first, count, shared), shared))
                    first += count
                if wait([pending[0][0]], _REPORT_SECONDS).done:
                    snapshots, attempts, seconds = pending.popleft()[0].result()
                    suited = len(snapshots) * _TASK_SECONDS / (seconds + 1e-9)
                    size = max(1, min(most, int(suited)))
                    done = done + len(snapshots)
                    yield snapshots, attempts
                if progress:  # a plain sum could fall by round-off when a task leaves the queue
                    progress(fsum([done, *(s[DONE] for _, s in pending)]) / len(replicas))
        finally:
            for future, shared in pending:
                future.cancel()
                shared[STOP] = 1
