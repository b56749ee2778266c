"""The main program of a solver process: tasks on standard input, replies on standard output."""

from __future__ import annotations

import os
import pickle
import queue
import sys
import threading
from contextlib import suppress
from typing import IO, Any


def _listen(stream: IO[bytes], requests: queue.SimpleQueue[Any]) -> None:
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
        except OSError:
            os._exit(0)

    send("started", os.getpid())
    while True:
        packed, limit = requests.get()
        try:
            from analysis.sweeps.tasks import execute

            send("reply", execute(pickle.loads(packed), limit, send))
        except Exception as error:  # `execute` answers for the problem, so this is the installation
            send("reply", {"unable": f"{type(error).__name__}: {error}"})


if __name__ == "__main__":
    main()
