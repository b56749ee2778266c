"""Feeding jobs to a dask cluster, a few at a time, so that memory does not grow with the sweep.

A sweep solves a problem at many combinations of its settings' values, its *points*. A job
(`analysis.sweeps.jobs`) is the computation of one point. It is one task, except that a large
ensemble of the stochastic automaton is simulated by several, whose sums, the *tally*, a last task
turns into the result. A dask worker runs each task in a subprocess (`analysis.sweeps.worker`), and
returns a *reply*: a dict with the result, the sums, or the cause of a failure.

The dispatcher keeps enough tasks submitted to occupy the cluster, hands each reply to its job, and
submits a task again if its process died. Dask knows a task by the key (the sweep's name, a serial
number).
"""

from __future__ import annotations

import itertools
import queue
import secrets
import time
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, NamedTuple

import cloudpickle
from distributed import Client, Future, KilledWorker

from analysis.sweeps import worker
from analysis.sweeps.jobs import Job
from analysis.sweeps.messages import Reply, TaskProgress
from analysis.sweeps.tasks import Task
from analysis.sweeps.worker import ProcessDied, installation, perform
from hydro.errors import InputError, SolverError

#: How often a task is started before it is taken for the cause of its process's death.
ATTEMPTS = 4
#: The longest that `run` waits without yielding, so that a display of progress stays current.
_SECONDS_BETWEEN_REPORTS = 0.25
#: How often the scheduler is asked for its workers, which may join or leave at any time.
_SECONDS_BETWEEN_COUNTS = 2.0
#: The reply of a finished task is taken for lost if fetching it takes longer than this.
_SECONDS_FOR_A_REPLY = 5.0
_RESUME = "The finished points are stored, and the same command resumes."


class _Submission(NamedTuple):
    """A task that the cluster has been given."""

    job: Job
    task: Task
    #: Counts from 1.
    attempt: int
    #: The serial number in its key.
    number: int


class Dispatcher:
    """Runs jobs on the cluster of `client`.

    `next_job` is told how many threads the cluster has. It returns a job, or None if none is left.
    """

    def __init__(self, client: Client, next_job: Callable[[int], Job | None]) -> None:
        #: How many tasks the cluster could run at once, at the last count.
        self.threads = 0
        self._client = client
        self._next_job = next_job
        self._sweep_name = f"hydro-sweep-{secrets.token_hex(8)}"
        self._serial_numbers = itertools.count()
        #: The jobs that have begun and not ended.
        self._jobs: list[Job] = []
        self._submitted: dict[Future, _Submission] = {}
        #: Dask puts each future here when it ends, from a thread of its own.
        self._ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        #: The latest progress of each running task, by its serial number.
        self._progress: dict[int, TaskProgress] = {}
        #: The addresses of the workers that are known to have our versions.
        self._checked_workers: set[str] = set()
        self._count_due = 0.0

    def run(self) -> Generator[Job | None, None, None]:
        """Yield each job as it ends, and None a few times a second in between."""
        try:
            self._client.subscribe_topic(self._sweep_name, self._note_progress)
            while True:
                self._count_workers()
                if self._checked_workers:  # a task could crash a worker that is not yet checked
                    self._submit_waiting_tasks()
                    if not self._submitted:
                        return
                yield self._wait_for_a_job()
        except (OSError, CancelledError) as error:
            raise SolverError(f"The scheduler was lost ({error}). {_RESUME}") from None
        finally:
            self._release(list(self._submitted))
            with suppress(Exception):  # the scheduler may have gone
                self._client.unsubscribe_topic(self._sweep_name)

    def progress(self) -> dict[Job, list[TaskProgress]]:
        """Each unfinished job, with the progress of those of its tasks that have reported any."""
        reported: dict[Job, list[TaskProgress]] = {job: [] for job in self._jobs}
        for submission in self._submitted.values():
            if submission.number in self._progress:
                reported[submission.job].append(self._progress[submission.number])
        return reported

    def _note_progress(self, event: tuple[float, Any]) -> None:
        """Take in what `worker.perform` has published, to which dask adds a time stamp."""
        _time_stamp, message = event
        number, seconds, fraction = message
        self._progress[number] = TaskProgress(seconds, fraction)

    def _count_workers(self) -> None:
        """Bring `threads` up to date if that is due, and check any worker that has joined."""
        if self._client.status != "running":
            raise OSError(f"the client is {self._client.status}")
        if time.monotonic() <= self._count_due:
            return
        threads_by_address = self._client.nthreads()
        self.threads = sum(threads_by_address.values())
        if threads_by_address.keys() - self._checked_workers:
            self._check_installations()
            self._checked_workers = set(threads_by_address)
        if self.threads:  # or else ask again at once, so as not to keep the first worker waiting
            self._count_due = time.monotonic() + _SECONDS_BETWEEN_COUNTS

    def _check_installations(self) -> None:
        """Stop the sweep unless every worker has our versions of hydrolimit and Python.

        They are asked outside any task, since a task kills a worker that cannot import its code.
        """
        answers = self._client.run(worker.installation, on_error="return")
        for address, answer in answers.items():
            if isinstance(answer, OSError):  # the worker has just left
                continue
            if not isinstance(answer, str):  # it is the error that the question raised there
                raise _unable(f"{self._describe_worker(address)} says: {answer}")
            if answer != installation():
                raise _unable(f"the worker at {address} has {answer}")

    def _describe_worker(self, address: str) -> str:
        """A worker's address and, if dask knows it, its version of Python."""
        versions: Any = self._client.get_versions()
        about = versions["workers"].get(address)
        if not about:
            return f"the worker at {address}"
        python = about["host"]["python"].partition(".final")[0]  # from such as 3.12.1.final.0
        return f"the worker at {address} on Python {python}"

    def _submit_waiting_tasks(self) -> None:
        """Submit tasks until each thread has one to run and one to follow, with two to spare."""
        while len(self._submitted) < 2 * self.threads + 2:
            job = self._job_with_a_waiting_task()
            if job is None:
                return
            self._submit(job, job.waiting.popleft(), attempt=1)

    def _job_with_a_waiting_task(self) -> Job | None:
        """A job that has begun, if one has a task to submit, or else a new job if one is left."""
        for job in self._jobs:
            if job.waiting:
                return job
        new_job = self._next_job(self.threads)
        if new_job is not None:
            self._jobs.append(new_job)
        return new_job

    def _submit(self, job: Job, task: Task, attempt: int) -> None:
        try:
            packed = cloudpickle.dumps(task)
        except Exception as error:  # the start, or initial state, may be any function of the user's
            raise InputError(
                f"The start cannot be sent to a worker ({error}). Give it as an array."
            ) from None
        number = next(self._serial_numbers)
        # A retry, or the last task of a split ensemble, goes ahead of the tasks that are queued.
        urgent = attempt > 1 or task.tally is not None
        future = self._client.submit(
            perform,
            installation(),
            packed,
            job.seconds_allowed(task),
            key=(self._sweep_name, number),
            priority=1 if urgent else 0,
        )
        self._submitted[future] = _Submission(job, task, attempt, number)
        future.add_done_callback(self._ended.put)

    def _wait_for_a_job(self) -> Job | None:
        """Wait a moment for a task to end. Returns its job if that has thereby ended too."""
        try:
            future = self._ended.get(timeout=_SECONDS_BETWEEN_REPORTS)
        except queue.Empty:
            return None
        if future not in self._submitted:  # it has been released meanwhile
            return None
        job = self._submitted[future].job
        reply = self._fetch_or_retry(future)
        if reply is None:
            return None
        self._release([future])
        if "unable" in reply:  # the fault is the worker's and not the point's, so the sweep stops
            raise _unable(reply["unable"])
        job.receive(reply)
        if job.record is None:  # a job gets its record when it ends
            return None
        # A job ends at its first failure, so other tasks of its ensemble may be left to cancel.
        self._release([other for other, entry in self._submitted.items() if entry.job is job])
        self._jobs.remove(job)
        return job

    def _fetch_or_retry(self, future: Future) -> Reply | None:
        """The reply of a task that has ended, or None if the task had to be submitted again."""
        attempt = self._submitted[future].attempt
        try:
            return future.result(timeout=_SECONDS_FOR_A_REPLY)
        except KilledWorker:  # dask has already tried it on other workers
            return _died("its worker was killed")
        except ProcessDied as error:
            if attempt >= ATTEMPTS:
                return _died(str(error))
            self._retry(future, attempt + 1)
        except Exception as error:
            if future.status == "error":  # `perform` itself raised it
                return {"unable": f"{type(error).__name__}: {error}"}
            if not isinstance(error, TimeoutError):
                raise
            self._retry(future, attempt)  # its worker died while holding the reply
        return None

    def _retry(self, future: Future, attempt: int) -> None:
        submission = self._submitted[future]
        self._release([future])
        self._submit(submission.job, submission.task, attempt)

    def _release(self, futures: list[Future]) -> None:
        """Let go of tasks. Dask cancels any that runs, and its worker then kills its process."""
        for future in futures:
            submission = self._submitted.pop(future)
            self._progress.pop(submission.number, None)
            with suppress(OSError):
                future.release()


def _died(how: str) -> Reply:
    """The reply that stands in for that of a task whose process died at every attempt."""
    message = f"It was tried several times, and {how}. It may need more memory."
    return {"cause": "died", "message": message}


def _unable(cause: str) -> SolverError:
    """The error that stops a sweep whose cluster lacks the right software."""
    return SolverError(
        f"The cluster cannot run the sweep ({cause}). Its scheduler and workers need "
        f"{installation()}, and any module that the start uses. {_RESUME}"
    )
