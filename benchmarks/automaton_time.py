"""The time that the automaton needs for a given standard error.

Its quickest scheme, "sliced", runs up to 256 replicas as one *word*. They are correlated, so an
error does not fall as 1/√replicas while the words fill up. But words are independent, and cost the
same each. So a sample of full words is timed, and that time is scaled by its variance over the
variance that is wanted. A fraction of a word counts as such, in the automaton's favour.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import ca_reference
import hydro
from benchmarks.harness import Measurement, fastest, isolated
from ca_reference.sliced.words import in_full_words

#: Standard errors are themselves noisy, so the largest of many would overstate the time needed.
#: Their squares are first averaged over so many neighbouring places.
_SMOOTHED_PLACES = 5


def _time_sample(problem: hydro.Problem) -> Iterator[Measurement]:
    ca_reference.solve(replace(problem, times=[1], replicas=in_full_words(1)))  # loads the kernel
    seconds, result = fastest(partial(ca_reference.solve, problem), repeats=1)
    yield Measurement("", seconds, answer=hydro.profiles(result))


def time_for_error(problem: hydro.Problem, field: str, goal: float, sample: int) -> Measurement:
    """The time, on all cores, after which the largest standard error of a `field` is `goal`.

    The problem has one output time. At least `sample` replicas are run, and the answer is their
    table of profiles.
    """
    replicas = in_full_words(sample)
    (timed,) = isolated(_time_sample, replace(problem, scheme="sliced", replicas=replicas, seed=1))
    variances = timed.answer[f"{field}_err"] ** 2
    scale = variances.rolling(_SMOOTHED_PLACES).mean().max() / goal**2
    setting = (
        f"our sliced automaton, all cores, {replicas:,} replicas timed "
        f"and scaled to {scale * replicas:,.0f}"
    )
    return replace(timed, setting=setting, seconds=scale * timed.seconds)
