"""What runs on a dask worker: each of its threads hands its task to a process of its own.

A thread cannot be stopped, and shares its libraries' thread pools with the others. A process can
be held to one thread, killed at its time limit or when its sweep has gone, and can crash alone.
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
from typing import IO, Any

import psutil
from distributed import get_worker

import hydro

THREAD_VARIABLES = (
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
#: Seconds that a solver has to notice its time limit, and that a process is kept without work.
_GRACE, _IDLE = 3.0, 30.0
#: A process is replaced once it holds this many times the memory it had after its first task.
_GROWTH = 2.0
#: The value of `subprocess.CREATE_NEW_PROCESS_GROUP`, a name that only Windows has.
_NEW_PROCESS_GROUP = 0x200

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
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "analysis.sweeps.solver_main"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            **own_process_group(sys.platform),
        )
        #: In a virtual environment on Windows, `process` only launches the one that does the work.
        self._solver_pid = self.process.pid
        self._first_memory = 0
        self._replies: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        threading.Thread(target=self._listen, args=[self.process.stdout], daemon=True).start()

    def _listen(self, stream: IO[bytes]) -> None:
        with stream, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._replies.put(pickle.load(stream))
        self._replies.put(("died", None))

    def ask(
        self,
        task: bytes,
        limit: float | None,
        wanted: Callable[[], bool],
        publish: Callable[[Any], None],
    ) -> Any:
        """The task's reply, or None if it overran its limit or is no longer wanted."""
        assert self.process.stdin
        with suppress(OSError):  # the listener reports a process that has died
            pickle.dump((task, limit), self.process.stdin)
            self.process.stdin.flush()
        deadline = float("inf")
        while wanted():
            try:
                kind, content = self._replies.get(timeout=0.1)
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
                deadline = time.monotonic() + limit + _GRACE
            else:
                deadline = float("inf")
        return None

    def healthy(self) -> bool:
        """Whether it is alive and has not swollen, through a leak or one large problem."""
        try:
            memory = psutil.Process(self._solver_pid).memory_info().rss
        except psutil.Error:
            return False
        self._first_memory = self._first_memory or memory
        return self.process.poll() is None and memory <= _GROWTH * self._first_memory

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        with suppress(OSError):
            assert self.process.stdin
            self.process.stdin.close()


def installation() -> str:
    """What both ends must share. A function packed by one Python can crash another."""
    return f"hydrolimit {hydro.__version__} on Python {sys.version_info[0]}.{sys.version_info[1]}"


def perform(expected: str, task: bytes, limit: float | None) -> dict[str, Any]:
    """The function that dask runs. The task stays packed, so the worker imports no solver.

    Its key is (sweep, number). Its progress is published under the sweep's name.
    """
    if expected != installation():
        return {"unable": f"a worker has {installation()}"}
    worker = get_worker()
    key: Any = worker.get_current_task()

    def wanted() -> bool:
        state = getattr(worker.state.tasks.get(key), "state", "cancelled")
        return state != "cancelled" and worker.status.name not in ("closing", "closed")

    def publish(progress: Any) -> None:
        worker.log_event(key[0], [key[1], *progress])

    solver = _take_idle()
    reply = None
    began = time.monotonic()
    try:
        reply = solver.ask(task, limit, wanted, publish)
    finally:
        if reply is not None and solver.healthy():
            _keep_idle(solver)
        else:
            solver.close()
    if reply is None:
        seconds = time.monotonic() - began
        if limit is None or seconds < limit or not wanted():
            raise ProcessDied("its worker gave it up")
        reply = {"cause": "time limit", "seconds": seconds}
    return reply | {"worker": worker.address}


def _take_idle() -> SolverProcess:
    for solver in reversed(list(_idle)):
        if _leave_idle(solver):
            if solver.process.poll() is None:
                return solver
            solver.close()
    return SolverProcess()


def _keep_idle(solver: SolverProcess) -> None:
    timer = _idle[solver] = threading.Timer(_IDLE, retire_idle, [solver])
    timer.daemon = True
    timer.start()


def _leave_idle(solver: SolverProcess) -> bool:
    """Whether the caller now has the process. `dict.pop` is atomic, so only one thread can."""
    if timer := _idle.pop(solver, None):
        timer.cancel()
    return timer is not None


def retire_idle(*solvers: SolverProcess) -> None:
    """End these processes, or by default all, if they have no task."""
    for solver in filter(_leave_idle, solvers or list(_idle)):
        solver.close()
