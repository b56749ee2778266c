"""Feeding jobs to a cluster, a few at a time, so that memory does not grow with the sweep."""

from __future__ import annotations

import queue
import secrets
import time
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import count
from typing import Any

import cloudpickle
from distributed import Client, Future, KilledWorker

from analysis.sweeps import worker
from analysis.sweeps.jobs import Job
from analysis.sweeps.tasks import Task
from analysis.sweeps.worker import ProcessDied, installation, perform
from hydro.errors import InputError, SolverError

#: How often a task is started before it is taken for the cause of its process's death.
ATTEMPTS = 4
_SECONDS_BETWEEN_REPORTS, _SECONDS_BETWEEN_COUNTS, _SECONDS_FOR_A_REPLY = 0.25, 2.0, 5.0
_RESUME = "The finished points are stored, and the same command resumes."


class Dispatcher:
    """`supply` gives the next job, or None, when told how many threads the cluster has."""

    def __init__(self, client: Client, supply: Callable[[int], Job | None]) -> None:
        self.threads = 0
        self.jobs: list[Job] = []
        self._client = client
        self._supply = supply
        self._running: dict[Future, tuple[Job, Task, int]] = {}
        self._ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._group = f"hydro-sweep-{secrets.token_hex(8)}"
        self._numbers = count()
        self._count_due = 0.0
        self._checked: set[str] = set()
        #: By a running task's number: the seconds that it has spent, and the fraction done.
        self._progress: dict[int, tuple[float, float]] = {}

    def run(self) -> Generator[Job | None, None, None]:
        """Yield each job as it ends, and None a few times a second in between."""
        try:
            self._client.subscribe_topic(self._group, self._hear)
            while self._top_up():
                try:
                    future = self._ended.get(timeout=_SECONDS_BETWEEN_REPORTS)
                except queue.Empty:
                    yield None
                    continue
                yield self._collect(future) if future in self._running else None
        except (OSError, CancelledError) as error:
            raise SolverError(f"The scheduler was lost ({error}). {_RESUME}") from None
        finally:
            self._release(list(self._running))
            with suppress(Exception):  # the scheduler may have gone
                self._client.unsubscribe_topic(self._group)

    def progress(self, job: Job) -> list[tuple[float, float]]:
        """The seconds spent and the fraction done, for each of the job's tasks that has said."""
        numbers = (_number(future) for future, (owner, *_) in self._running.items() if owner is job)
        return [self._progress[number] for number in numbers if number in self._progress]

    def _hear(self, event: tuple[float, Any]) -> None:
        number, seconds, fraction = event[1]
        self._progress[number] = (seconds, fraction)

    def _top_up(self) -> bool:
        if self._client.status != "running":
            raise OSError(f"the client is {self._client.status}")
        if time.monotonic() > self._count_due:
            workers = self._client.nthreads()
            self.threads = sum(workers.values())
            if workers.keys() - self._checked:
                self._check_installations()
                self._checked = set(workers)
            self._count_due = time.monotonic() + (_SECONDS_BETWEEN_COUNTS if self.threads else 0)
        if not self._checked:  # a task could crash the first worker before it is checked
            return True
        while len(self._running) < 2 * self.threads + 2:
            job = next((job for job in self.jobs if job.waiting), None)
            if job is None:
                if (job := self._supply(self.threads)) is None:
                    break
                self.jobs.append(job)
            self._submit(job, job.waiting.popleft(), 1)
        return bool(self._running)

    def _check_installations(self) -> None:
        """Ask outside any task, since a task kills a worker that cannot import its code."""
        answers = self._client.run(worker.installation, on_error="return")
        for address, found in answers.items():
            if not isinstance(found, str | OSError):  # OSError: the worker has just left
                versions: Any = self._client.get_versions()
                about = versions["workers"].get(address)
                python = (
                    f" on Python {about['host']['python'].partition('.final')[0]}" if about else ""
                )
                raise _unable(f"the worker at {address}{python} says: {found}")
            if isinstance(found, str) and found != installation():
                raise _unable(f"the worker at {address} has {found}")

    def _submit(self, job: Job, task: Task, attempt: int) -> None:
        try:
            packed = cloudpickle.dumps(task)
        except Exception as error:
            raise InputError(
                f"The start cannot be sent to a worker ({error}). Give it as an array."
            ) from None
        number = next(self._numbers)
        future = self._client.submit(
            perform,
            installation(),
            packed,
            job.seconds_left(task),
            key=(self._group, number),
            priority=int(attempt > 1 or task.tally is not None),
        )
        self._running[future] = (job, task, attempt)
        future.add_done_callback(self._ended.put)

    def _collect(self, future: Future) -> Job | None:
        job, _, attempt = self._running[future]
        try:
            reply = future.result(timeout=_SECONDS_FOR_A_REPLY)
        except (ProcessDied, KilledWorker) as error:
            how = error if isinstance(error, ProcessDied) else "its worker was killed"
            message = f"It was tried several times, and {how}. It may need more memory."
            reply = {"cause": "died", "message": message}
            if isinstance(error, ProcessDied) and attempt < ATTEMPTS:  # dask retries its own
                self._retry(future, attempt + 1)
                return None
        except Exception as error:
            if future.status == "error":
                reply = {"unable": f"{type(error).__name__}: {error}"}
            elif isinstance(error, TimeoutError):  # its worker died while holding the reply
                self._retry(future, attempt)
                return None
            else:
                raise
        self._release([future])
        if "unable" in reply:
            raise _unable(reply["unable"])
        job.receive(reply)
        if job.record is None:
            return None
        self._release([other for other, (owner, *_) in self._running.items() if owner is job])
        self.jobs.remove(job)
        return job

    def _retry(self, future: Future, attempt: int) -> None:
        job, task, _ = self._running[future]
        self._release([future])
        self._submit(job, task, attempt)

    def _release(self, futures: list[Future]) -> None:
        """Dask cancels a task that nobody holds, and its worker then kills its process."""
        for future in futures:
            del self._running[future]
            self._progress.pop(_number(future), None)
            with suppress(OSError):
                future.release()


def _unable(cause: str) -> SolverError:
    return SolverError(
        f"The cluster cannot run the sweep ({cause}). Its scheduler and workers need "
        f"{installation()}, and any module that the start uses. {_RESUME}"
    )


def _number(future: Any) -> int:
    return future.key[1]
