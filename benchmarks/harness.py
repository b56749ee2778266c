"""Measures time and peak memory, if need be in a process of its own.

A benchmark is usually a generator that yields a `Measurement` for each setting that it tries.
`isolated` runs it in a new process, so that the peak memory is that benchmark's alone, and so that
a solver which takes too long can be stopped without losing the measurements before it.
"""

from __future__ import annotations

import multiprocessing
import resource
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

BYTES_PER_MB = 1e6
_BYTES_PER_KIB = 1024


def peak_memory() -> float:
    """The most resident memory that this process has had so far, in MB."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts from the parent's
        after_label = status.read_text().split("VmHWM:")[1]
        return int(after_label.split()[0]) * _BYTES_PER_KIB / BYTES_PER_MB
    return maxrss_in_mb(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


def maxrss_in_mb(maxrss: float) -> float:
    """Convert `ru_maxrss`, which macOS gives in bytes and other systems in KiB."""
    if sys.platform == "darwin":
        return maxrss / BYTES_PER_MB
    return maxrss * _BYTES_PER_KIB / BYTES_PER_MB


@dataclass
class Measurement:
    """What one solver did with one setting."""

    #: The setting in words, for the table.
    setting: str
    seconds: float
    #: The distance from a more accurate solution, where the benchmark has one.
    error: float = 0.0
    #: Whatever the benchmark needs in order to check the solution.
    answer: Any = None
    #: In MB. By default, the peak of the process up to this measurement.
    memory: float = field(default_factory=peak_memory)


def fastest(work: Callable[[], T], repeats: int, enough: float = 10.0) -> tuple[float, T]:
    """The least time in seconds that a call of `work` took, and what the last call returned.

    It is called `repeats` times, or until the calls have taken `enough` seconds in all.
    """
    times: list[float] = []
    while True:
        began = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - began)
        if len(times) == repeats or sum(times) > enough:
            return min(times), answer


def _send_all(pipe: Connection, generator: Callable[..., Iterator[Any]], *arguments: Any) -> None:
    """The new process's side of `isolated`."""
    warnings.simplefilter("ignore")
    for item in generator(*arguments):
        pipe.send(item)


def isolated(generator: Callable[..., Iterator[T]], *arguments: Any) -> list[T]:
    """All that a generator yields in a new process, until it ends or `stop_after` ends it."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_send_all, args=(sender, generator, *arguments), daemon=True)
    process.start()
    sender.close()  # so that the pipe ends when the new process does
    received = []
    try:
        while True:
            received.append(receiver.recv())
    except EOFError:
        process.join()
    stopped_by_timer = process.exitcode == -signal.SIGALRM
    if process.exitcode != 0 and not stopped_by_timer:
        raise RuntimeError(f"{generator.__name__} ended with status {process.exitcode}.")
    return received


def stop_after(seconds: float) -> None:
    """End this process after so long, even inside a factorisation."""
    signal.setitimer(signal.ITIMER_REAL, seconds)


def cancel_stop() -> None:
    """Take back `stop_after`."""
    signal.setitimer(signal.ITIMER_REAL, 0)
