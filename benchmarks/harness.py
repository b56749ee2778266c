"""Timing, peak memory, and the rows that every case reports."""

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

Row = dict[str, Any]
T = TypeVar("T")


@dataclass
class Entry:
    """What one contestant did with one setting. `memory` is its process's peak so far, in MB."""

    setting: str
    seconds: float
    error: float = 0.0
    answer: Any = None
    memory: float = field(default_factory=lambda: peak_memory())


def peak_memory() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts from the parent's
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def fastest(work: Callable[[], T], repeats: int, enough: float = 10.0) -> tuple[float, T]:
    """The least time of so many calls, or of those that fit in `enough` seconds, and the answer."""
    times: list[float] = []
    while True:
        began = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - began)
        if len(times) == repeats or sum(times) > enough:
            return min(times), answer


def _send_all(pipe: Connection, entries: Callable[..., Iterator[Any]], *arguments: Any) -> None:
    warnings.simplefilter("ignore")
    for entry in entries(*arguments):
        pipe.send(entry)


def isolated(entries: Callable[..., Iterator[T]], *arguments: Any) -> list[T]:
    """All that a generator yields in a new process, until it ends or `stop_after` ends it."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_send_all, args=(theirs, entries, *arguments), daemon=True)
    process.start()
    theirs.close()
    received = []
    try:
        while True:
            received.append(ours.recv())
    except EOFError:
        process.join()
    if process.exitcode not in (0, -signal.SIGALRM):
        raise RuntimeError(f"{entries.__name__} ended with status {process.exitcode}.")
    return received


def stop_after(seconds: float) -> None:
    """End this process after so long, even inside a factorisation."""
    signal.setitimer(signal.ITIMER_REAL, seconds)


def race(case: str, ours: Entry, theirs: Entry, target: float | None, correct: bool) -> Row:
    """`ratio` is how many times as fast we are, and `target` the least that it should be."""
    return {
        "case": f"{case}; {ours.setting}" if ours.setting else case,
        "against": theirs.setting,
        "ours": ours.seconds,
        "theirs": theirs.seconds,
        "unit": "s",
        "ratio": theirs.seconds / ours.seconds,
        "target": target,
        "correct": bool(correct),
        "memory": (ours.memory, theirs.memory),
    }


def share(
    case: str, against: str, pair: tuple[float, float], unit: str, most: float | None, correct: bool
) -> Row:
    """`ratio` is the first of the pair over the second, and `most` the most that it should be."""
    numbers = {"ours": pair[0], "theirs": pair[1], "ratio": pair[0] / pair[1], "most": most}
    return {"case": case, "against": against, "unit": unit, "correct": bool(correct)} | numbers
