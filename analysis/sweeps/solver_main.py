"""The main program of a solver process, which runs a sweep's tasks one after another.

A sweep solves a problem at many values of its settings, and a task is one such solve or a share of
it. A dask worker runs its tasks in this subprocess, which it can kill if one takes too long.
`worker.SolverProcess` starts it, and the two exchange pickles through pipes. Each request on
standard input is a pair: a pickled `tasks.Task`, and its time limit in seconds or None. Each
message on standard output is a pair too, of a kind and its content:

    "started"   the id of this process, once
    "solving"   None; the time limit counts from here
    "progress"  the seconds spent and the fraction done, now and then
    "solved"    None; what follows does not count towards the time limit
    "reply"     a dict with the task's outcome, a `messages.Reply`; its key "unable" means that this
                process cannot run tasks at all, and stops the sweep
"""

from __future__ import annotations

import os
import pickle
import queue
import sys
import threading
from contextlib import suppress
from typing import IO, Any


def _listen(stream: IO[bytes], requests: queue.SimpleQueue[Any]) -> None:
    """Queue the requests, and exit the process when their pipe closes.

    This runs in a thread of its own, so that it notices that even in the middle of a task.
    """
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            requests.put(pickle.load(stream))
    os._exit(0)  # the worker has gone, and nobody waits for the task in hand


def _take_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """The pipes of the tasks and of the replies, which cease to be standard input and output.

    Windows lets one call at a time use a pipe, and numpy's and scipy's libraries inspect standard
    input as they load. They would wait for ever behind the thread that waits for the next task.
    Importing them first would not do, since a task may load any library at any time.
    """
    incoming = os.fdopen(os.dup(0), "rb")
    outgoing = os.fdopen(os.dup(1), "wb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)  # whatever a library or a user's function prints must not enter the replies
    return incoming, outgoing


def main() -> None:
    incoming, outgoing = _take_pipes()
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=[incoming, requests], daemon=True).start()

    def send(kind: str, content: Any = None) -> None:
        try:
            sys.stdout.flush()
            pickle.dump((kind, content), outgoing)
            outgoing.flush()
        except OSError:  # the worker has gone
            os._exit(0)

    send("started", os.getpid())
    while True:
        packed_task, limit = requests.get()
        try:
            from analysis.sweeps.tasks import execute

            send("reply", execute(pickle.loads(packed_task), limit, send))
        except Exception as error:
            # `execute` catches the problem's own errors, so the fault is in the installation.
            send("reply", {"unable": f"{type(error).__name__}: {error}"})


if __name__ == "__main__":
    main()
