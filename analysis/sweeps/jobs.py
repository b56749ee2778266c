"""One point on its way through the cluster: its tasks, and what their replies add up to."""

from __future__ import annotations

import hashlib
import pickle
from collections import deque
from dataclasses import replace
from itertools import pairwise
from math import ceil
from typing import Any

import hydro
from analysis.sweeps.folder import Record
from analysis.sweeps.tasks import Task
from hydro.errors import InputError
from hydro.model.engines import ENGINES
from hydro.model.problem import Problem

#: Replicas × sites × time in one part of an ensemble: a second or a few.
PART_WORK = 2.5e8
#: The fewest replicas in a part: a block of the automaton or, for a steady state, enough to be
#: worth the pilot run that each part repeats.
_FEWEST, _FEWEST_STEADY = 64, 256
#: Seconds of work after which a task's pace is trusted.
_SETTLING = 10.0


class Job:
    """`waiting` holds the tasks to submit. The job is over once it has a `record`."""

    def __init__(
        self, name: str, problem: Problem, seed: int, threads: int, time_limit: float | None
    ) -> None:
        if ENGINES[problem.engine].noisy and problem.seed is None:
            digest = hashlib.sha256(f"{seed} {name}".encode()).digest()
            problem = replace(problem, seed=int.from_bytes(digest[:8], "big") >> 11)
        self.name = name
        self._problem = problem
        self._time_limit = time_limit
        self._parts = part_count(problem, threads)
        edges = (k * problem.replicas // self._parts for k in range(self._parts + 1))
        parts = [Task(problem, range(*ends)) for ends in pairwise(edges)]
        self.waiting = deque(parts if self._parts > 1 else [Task(problem)])
        self.record: Record | None = None
        self.result: bytes | None = None
        self._tally: Any = None
        self._merged = 0
        self._seconds = 0.0
        self._workers: set[str] = set()

    def fraction(self, running: list[tuple[float, float]]) -> float:
        """The part of the work that is done, given each running task's seconds and fraction."""
        tasks = self._parts + 1 if self._parts > 1 else 1  # the parts, and adding them up
        return (self._merged + sum(fraction for _, fraction in running)) / tasks

    def seconds_needed(self, running: list[tuple[float, float]], threads: int) -> float:
        """For the whole point, at the pace of its running tasks; 0 while that is not known."""
        paces = [seconds / part for seconds, part in running if part and seconds > _SETTLING]
        return min(paces, default=0.0) * ceil(self._parts / max(1, threads))

    def seconds_left(self, task: Task) -> float | None:
        """The seconds left. The parts share one limit, as if they ran one after another."""
        if self._time_limit is None or task.tally is not None:
            return None
        return self._time_limit - self._seconds

    def receive(self, reply: dict[str, Any]) -> None:
        self._seconds += reply.get("seconds", 0.0)
        self._workers |= {reply["worker"]} if "worker" in reply else set()
        limit = self._time_limit
        if "result" in reply:
            self.result = reply["result"]
            self._end(reply, {"status": "ok", **reply["record"]})
        elif reply.get("cause", "time limit") != "time limit":
            self._end(reply, {"status": "failed", **{k: reply[k] for k in ("cause", "message")}})
        elif "cause" in reply or (limit is not None and self._seconds > limit):
            message = f"It passed the time limit of {limit:g} s. Raise --time-limit to run it."
            failure = {"cause": "time limit", "time_limit": limit, "message": message}
            self._end(reply, {"status": "failed", **failure})
        else:
            self._add(pickle.loads(reply["tally"]))

    def _add(self, tally: Any) -> None:
        from ca_reference.tally import merge

        self._tally = merge([self._tally, tally]) if self._merged else tally
        self._merged += 1
        if self._merged == self._parts:
            self.waiting.append(Task(self._problem, tally=self._tally))

    def _end(self, reply: dict[str, Any], record: Record) -> None:
        self.waiting.clear()
        self.record = record | {
            "min_diffusivity": reply.get("min_diffusivity"),
            "seconds": self._seconds,
            "parts": self._parts,
            "workers": len(self._workers),
            "hydrolimit": hydro.__version__,
        }


def part_count(problem: Problem, threads: int) -> int:
    """How many tasks share the point. The numbers do not depend on it."""
    if not ENGINES[problem.engine].noisy:
        return 1
    try:
        kind = problem.grid(reduced=False).kind
    except InputError:  # the automaton will say so
        return 1
    duration = 4 * max(kind.shape) ** 2 if problem.steady else problem.times[-1] - problem.start.t
    # A part's sums have the size of the output. Sending them must cost little beside the work.
    work = max(PART_WORK, 2000.0 * kind.size * len(problem.output_times))
    worthwhile = int(problem.replicas * kind.size * duration / work)
    possible = problem.replicas // (_FEWEST_STEADY if problem.steady else _FEWEST)
    return max(1, min(worthwhile, possible, max(64, 4 * threads)))
