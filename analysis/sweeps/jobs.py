"""One point of a sweep on its way through the cluster: its tasks, and the sum of their replies.

A *point* is one combination of the swept settings, and its *name* is a hash of its problem. Most
points are a single task for a dask worker. The exception is the stochastic automaton, the one
engine that is `noisy`, which averages over independent runs called *replicas*. A large ensemble of
these is split into *parts*, each of which simulates a range of the replicas and returns their sums,
a *tally*. The tallies are merged here, and one last task turns their total into the result.

A task's *reply* is a dict with the result, a tally, or the cause of a failure
(`analysis.sweeps.messages`). The job's *record* is the dict that is stored beside the result, and
says how the point ended.
"""

from __future__ import annotations

import hashlib
import pickle
from collections import deque
from dataclasses import replace
from itertools import pairwise
from math import ceil
from typing import Any

import hydro
from analysis.sweeps.folder import SEED_BITS, Record
from analysis.sweeps.messages import Reply, TaskProgress
from analysis.sweeps.tasks import Task
from hydro.errors import InputError, withheld_warnings
from hydro.model.engines import ENGINES
from hydro.model.problem import Problem

#: The least work, as replicas × sites × time, in one part of an ensemble: a second or a few.
PART_WORK = 2.5e8
#: A part's tally has the size of the output, sites × output times. The part does at least this
#: much work for each entry, so that sending the tally costs little beside it.
_WORK_PER_OUTPUT = 2000.0
#: The fewest replicas in a part: one of the blocks in which the automaton sums them.
_FEWEST_REPLICAS = 64
#: The same for a steady state. Each part repeats a pilot run, which finds how long the system takes
#: to settle, and must have enough replicas to be worth that.
_FEWEST_STEADY_REPLICAS = 256
#: The sliced automaton runs many replicas at once, as a *word*, for the work of so many alone.
_REPLICAS_PER_WORD_OF_WORK = 4
#: The fewest words in a part of a steady state, beside which its pilot run is small.
_FEWEST_STEADY_WORDS = 64
#: The most parts: this many for each thread, but on a small cluster up to `_PARTS_ON_ANY_CLUSTER`.
#: More parts share the work out more evenly, and each adds a tally to send.
_PARTS_PER_THREAD = 4
_PARTS_ON_ANY_CLUSTER = 64
#: Seconds of work after which a task's pace is trusted.
_SECONDS_TO_TRUST_PACE = 10.0


class Job:
    """The computation of the point called `name`.

    `seed` is the sweep's own, `threads` is the size of the cluster, and `time_limit` is the seconds
    that the point may solve for. The dispatcher takes the tasks from `waiting` and gives their
    replies to `receive`, until the job has a `record`. `with_densities` says whether that is to
    hold the point's mean densities.
    """

    def __init__(
        self,
        name: str,
        problem: Problem,
        seed: int,
        threads: int,
        time_limit: float | None,
        with_densities: bool = False,
    ) -> None:
        if ENGINES[problem.engine].noisy and problem.seed is None:
            with withheld_warnings():  # the plan has given those of the problem's settings
                problem = replace(problem, seed=_point_seed(seed, name))
        self.name = name
        self._whole = Task(problem, with_densities=with_densities)
        self._time_limit = time_limit
        self._parts = part_count(problem, threads)
        #: The tasks that have yet to be submitted.
        self.waiting = deque(_first_tasks(self._whole, self._parts))
        #: How the point ended, once it has.
        self.record: Record | None = None
        #: The result as a NetCDF file, if the point succeeded.
        self.result: bytes | None = None
        #: The total of the tallies that have come in, and their number.
        self._tally: Any = None
        self._parts_merged = 0
        #: The time spent on solving, and the addresses of the workers, over the replies so far.
        self._seconds = 0.0
        self._workers: set[str] = set()

    def fraction_done(self, running: list[TaskProgress]) -> float:
        """The fraction of the job that is done, given the progress of its running tasks."""
        tasks = self._parts + 1 if self._parts > 1 else 1  # the parts, and the task that ends them
        return (self._parts_merged + sum(task.fraction for task in running)) / tasks

    def seconds_needed(self, running: list[TaskProgress], threads: int) -> float:
        """The whole job's duration at the pace of its fastest task, or 0 while that is unknown.

        The parts are taken to run in rounds of `threads` at a time.
        """
        task_durations = [
            task.seconds / task.fraction
            for task in running
            if task.fraction > 0 and task.seconds > _SECONDS_TO_TRUST_PACE
        ]
        rounds = ceil(self._parts / max(1, threads))
        return min(task_durations, default=0.0) * rounds

    def seconds_allowed(self, task: Task) -> float | None:
        """The time limit of one of the job's tasks, or None if it has none.

        The parts share the point's limit, as if they ran one after another: a task is allowed what
        the replies so far have left of it, and `receive` checks the total. The task that turns
        their tally into the result has no limit.
        """
        if self._time_limit is None or task.tally is not None:
            return None
        return self._time_limit - self._seconds

    def receive(self, reply: Reply) -> None:
        """Take in a task's reply. It ends the job, unless it is the tally of a part."""
        self._seconds += reply.get("seconds", 0.0)
        if "worker" in reply:
            self._workers.add(reply["worker"])
        limit = self._time_limit
        cause = reply.get("cause")
        if "result" in reply:
            self.result = reply["result"]
            self._end(reply, {"status": "ok", **reply["record"]})
        elif cause is not None and cause != "time limit":
            self._end(reply, {"status": "failed", "cause": cause, "message": reply["message"]})
        elif cause == "time limit" or (limit is not None and self._seconds > limit):
            message = f"It passed the time limit of {limit:g} s. Raise --time-limit to run it."
            failure = {"cause": "time limit", "time_limit": limit, "message": message}
            self._end(reply, {"status": "failed", **failure})
        else:
            self._merge(pickle.loads(reply["tally"]))

    def _merge(self, tally: Any) -> None:
        """Add a part's tally to the total. After the last, queue the task that makes the result."""
        from ca_reference.tally import merge

        self._tally = merge([self._tally, tally]) if self._parts_merged else tally
        self._parts_merged += 1
        if self._parts_merged == self._parts:
            self.waiting.append(replace(self._whole, tally=self._tally))

    def _end(self, reply: Reply, outcome: Record) -> None:
        self.waiting.clear()
        self.record = outcome | {
            "min_diffusivity": reply.get("min_diffusivity"),
            "seconds": self._seconds,
            "parts": self._parts,
            "workers": len(self._workers),
            "hydrolimit": hydro.__version__,
        }


def _point_seed(sweep_seed: int, name: str) -> int:
    """A seed that differs from point to point, and is the same whenever the sweep is resumed.

    It is the leading `SEED_BITS` bits of a hash of the sweep's seed and the point's name.
    """
    digest = hashlib.sha256(f"{sweep_seed} {name}".encode()).digest()
    surplus_bits = 8 * len(digest) - SEED_BITS
    return int.from_bytes(digest, "big") >> surplus_bits


def _first_tasks(whole: Task, parts: int) -> list[Task]:
    """One task for the whole problem, or one for each of `parts` nearly equal sets of replicas."""
    if parts == 1:
        return [whole]
    edges = [k * whole.problem.replicas // parts for k in range(parts + 1)]
    return [replace(whole, replicas=range(start, stop)) for start, stop in pairwise(edges)]


def part_count(problem: Problem, threads: int) -> int:
    """How many parts the point is split into, on a cluster that runs `threads` tasks at once.

    The point's result does not depend on this number.
    """
    if not ENGINES[problem.engine].noisy:
        return 1
    try:
        # An array with an entry for each site of the whole lattice, of which only the shape counts.
        site_kinds = problem.grid(reduced=False).kind
    except InputError:  # the single task will meet the same refusal, and report it
        return 1
    sites = site_kinds.size
    if problem.steady:
        # The time to settle is not known beforehand. Diffusion over L sites takes of order L².
        duration: float = 4 * max(site_kinds.shape) ** 2
        fewest_replicas = _FEWEST_STEADY_REPLICAS
    else:
        duration = problem.times[-1] - problem.start.t
        fewest_replicas = _FEWEST_REPLICAS
    runs = problem.replicas
    most_by_replicas = problem.replicas // fewest_replicas
    if problem.scheme == "sliced":
        from ca_reference.sliced.words import share_out

        # A part runs whole blocks of words. Words that are too large for a usual block only make
        # more blocks, so their size is left out.
        words = share_out(problem, field_counts=1, pair_counts=0)
        runs = _REPLICAS_PER_WORD_OF_WORK * words.lanes.count
        most_by_replicas = words.blocks.count
        if problem.steady:
            most_by_replicas = words.lanes.count // _FEWEST_STEADY_WORDS
    total_work = runs * sites * duration
    least_work = max(PART_WORK, _WORK_PER_OUTPUT * sites * len(problem.output_times))
    most_by_work = int(total_work / least_work)
    most_by_cluster = max(_PARTS_ON_ANY_CLUSTER, _PARTS_PER_THREAD * threads)
    return max(1, min(most_by_work, most_by_replicas, most_by_cluster))
