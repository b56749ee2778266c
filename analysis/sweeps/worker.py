"""What runs on a dask worker: each of its threads hands its task to a process of its own.

A sweep solves a problem at many values of its settings, and a task is one such solve or a share of
it. The sweep submits `perform` to dask for each task, and gets back its *reply*: a dict with the
result or the cause of a failure (`analysis.sweeps.messages`).

A thread cannot be stopped, and shares its libraries' thread pools with the others. A process can
be held to one thread, killed at its time limit or when its sweep has gone, and can crash alone.
Starting one is slow, so after a task it waits for a while in a pool of idle processes.
"""

from __future__ import annotations

import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import IO, Any

import psutil
from distributed import get_worker

import hydro
from analysis.sweeps.messages import Reply

#: Set to 1, these hold numba and the libraries of linear algebra to one thread.
THREAD_VARIABLES = (
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
#: A solver has so many seconds past its time limit to stop by itself, and is then killed.
_GRACE_SECONDS = 3.0
#: A process is ended after so many seconds without a task.
_IDLE_SECONDS = 30.0
#: How often a waiting thread looks whether its task is overdue or has been cancelled.
_POLL_SECONDS = 0.1
#: A process is replaced once it holds this many times the memory it had after its first task.
_MAX_MEMORY_GROWTH = 2.0
#: The value of `subprocess.CREATE_NEW_PROCESS_GROUP`, a name that only Windows has.
_NEW_PROCESS_GROUP = 0x200

#: The processes that have no task, each with the timer that will end it.
_idle: dict[SolverProcess, threading.Timer] = {}


class ProcessDied(RuntimeError):
    """The process ended in the middle of a task, which may well succeed on another."""


def own_process_group(platform: str) -> dict[str, Any]:
    """Arguments of `Popen` that keep Ctrl-C from the process, since the sweep handles that."""
    if platform == "win32":  # it ignores `process_group`
        return {"creationflags": _NEW_PROCESS_GROUP}
    return {"process_group": 0}


class SolverProcess:
    """A process that runs `solver_main`. It exits when its worker closes its input, or dies."""

    def __init__(self) -> None:
        environment = os.environ | dict.fromkeys(THREAD_VARIABLES, "1")
        environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        # -P keeps the working folder, where a user's files could hide ours, off the search path.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "analysis.sweeps.solver_main"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            **own_process_group(sys.platform),
        )
        #: In a virtual environment on Windows, `process` only launches the one that does the work.
        self._solver_pid = self.process.pid
        #: The bytes that it held after its first task, or 0 until then.
        self._first_memory = 0
        #: What it has sent, as pairs of a kind and a content: "started" with its id, once, and for
        #: each task "solving", any "progress", "solved" and the "reply". Only the time from
        #: "solving" to "solved" counts towards the task's limit.
        self._messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        threading.Thread(target=self._listen, args=[self.process.stdout], daemon=True).start()

    def _listen(self, stream: IO[bytes]) -> None:
        """Queue the messages of the process and, when they end, one of the kind "died"."""
        with stream, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._messages.put(pickle.load(stream))
        self._messages.put(("died", None))

    def run_task(
        self,
        task: bytes,
        limit: float | None,
        wanted: Callable[[], bool],
        publish: Callable[[Any], None],
    ) -> Reply | None:
        """Send a pickled task to the process, and wait for its reply.

        Returns None if the task solves for much longer than `limit` seconds, or once `wanted()` is
        false. The process is then still at work. `publish` gets the task's reports of progress.
        """
        assert self.process.stdin
        with suppress(OSError):  # the listener reports a process that has died
            pickle.dump((task, limit), self.process.stdin)
            self.process.stdin.flush()
        deadline = inf
        while wanted():
            try:
                kind, content = self._messages.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                if time.monotonic() > deadline:
                    break
                continue
            if kind == "reply":
                return content
            if kind == "died":
                self.close()
                raise ProcessDied(f"its process ended with status {self.process.returncode}")
            if kind == "started":
                self._solver_pid = content
            elif kind == "progress":
                publish(content)
            elif kind == "solving" and limit is not None:
                deadline = time.monotonic() + limit + _GRACE_SECONDS
            elif kind == "solved":
                deadline = inf
        return None

    def healthy(self) -> bool:
        """Whether it is alive and its memory has not grown, by a leak or one large problem."""
        try:
            memory = psutil.Process(self._solver_pid).memory_info().rss
        except psutil.Error:
            return False
        if self._first_memory == 0:
            self._first_memory = memory
        return self.process.poll() is None and memory <= _MAX_MEMORY_GROWTH * self._first_memory

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        with suppress(OSError):
            assert self.process.stdin
            self.process.stdin.close()


def installation() -> str:
    """The versions that a sweep and its workers must share.

    Python's is among them because a function that was pickled by one can crash another.
    """
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    return f"hydrolimit {hydro.__version__} on Python {python}"


def perform(expected: str, task: bytes, limit: float | None) -> Reply:
    """Run one task in a solver process, and return its reply. This is the function that dask runs.

    `expected` is the sweep's `installation()`, and `limit` the seconds that the task may solve for.
    The task stays pickled, so the worker imports no solver. Its key in dask is (the sweep's name,
    a serial number), and its progress is published under the sweep's name.
    """
    if expected != installation():
        return {"unable": f"a worker has {installation()}"}
    worker = get_worker()
    key: Any = worker.get_current_task()
    sweep_name, number = key

    def wanted() -> bool:
        task_state = worker.state.tasks.get(key)
        if task_state is None or task_state.state == "cancelled":
            return False
        return worker.status.name not in ("closing", "closed")

    def publish(progress: tuple[float, float]) -> None:
        seconds, fraction = progress
        worker.log_event(sweep_name, [number, seconds, fraction])

    solver = _idle_or_new_process()
    reply = None
    began = time.monotonic()
    try:
        reply = solver.run_task(task, limit, wanted, publish)
    finally:
        if reply is not None and solver.healthy():
            _keep_idle(solver)
        else:
            solver.close()
    if reply is None:
        # The process was killed above. The task has failed if that was for its time limit. If it
        # was cancelled, or this worker is closing, the error lets a sweep that still wants it
        # submit it again.
        seconds = time.monotonic() - began
        overdue = limit is not None and seconds >= limit
        if not (overdue and wanted()):
            raise ProcessDied("its worker gave it up")
        reply = {"cause": "time limit", "seconds": seconds}
    reply["worker"] = worker.address
    return reply


def _idle_or_new_process() -> SolverProcess:
    """The living process that became idle last, or else a new one."""
    for solver in reversed(list(_idle)):
        if _claim_idle(solver):
            if solver.process.poll() is None:
                return solver
            solver.close()
    return SolverProcess()


def _keep_idle(solver: SolverProcess) -> None:
    """Put the process in the pool, until a task claims it or its timer ends it."""
    timer = threading.Timer(_IDLE_SECONDS, retire_idle, [solver])
    timer.daemon = True
    _idle[solver] = timer
    timer.start()


def _claim_idle(solver: SolverProcess) -> bool:
    """Take the process out of the pool. Returns False if another thread has taken it first.

    `dict.pop` is atomic, so this needs no lock.
    """
    timer = _idle.pop(solver, None)
    if timer is None:
        return False
    timer.cancel()
    return True


def retire_idle(*solvers: SolverProcess) -> None:
    """End these processes, or by default all, if they have no task."""
    for solver in solvers or list(_idle):
        if _claim_idle(solver):
            solver.close()
