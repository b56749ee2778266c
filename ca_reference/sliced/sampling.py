"""From a rule to its compiled process, and from a word's number to its counts.

A *replica* is one random run of the automaton, and a *word* holds one bit for each of up to 256 of
them, its *lanes*. They make their *attempts* at the same places, and each acts or not by a random
number of its own. A word's random numbers depend only on the seed and on the word's number.
"""

from __future__ import annotations

import numpy as np

from ca_reference.domain import Domain
from ca_reference.sliced import machine_code
from ca_reference.sliced.circuit import wire_up
from ca_reference.sliced.counting import Counting, Counts, empty_counts
from ca_reference.sliced.kernel import Process, run_word
from ca_reference.sliced.memory import lay_out
from ca_reference.sliced.options import make_attempt
from ca_reference.sliced.places import find_places
from ca_reference.sliced.random_bits import new_streams
from ca_reference.sliced.window import make_window
from hydro.model.model import Model

_LIMB_BITS = 64
#: The highest probability with which a replica acts in an attempt. Replicas that often act together
#: grow alike, and those that seldom do need more attempts. For invasions of a cylinder, the error
#: of ρ for a given work is least between 0.5 and 0.75.
_LIKELIEST = 0.6
#: A replica that has a word to itself wastes no attempts. The probability must stay below 1.
_LIKELIEST_ALONE = 0.99
#: In a run with fewer events than this, replicas are the most alike, and the attempts cost less
#: than setting the word up. So it makes as many attempts as a run of this size would, down to a
#: probability that leaves little correlation to remove.
_FEW_EVENTS = 100_000
_LEAST_LIKELIEST = 0.01


class Sampler:
    """Runs words of up to so many `lanes`, and counts their cells at each of the `times`."""

    def __init__(
        self,
        model: Model,
        domain: Domain,
        counting: Counting,
        times: np.ndarray,
        lanes: int,
        seed: int,
    ) -> None:
        self._domain = domain
        self._counting = counting
        self._times = times
        self._seed = seed

        limbs = 1
        while limbs * _LIMB_BITS < lanes:
            limbs *= 2
        events = model.fastest_rate * len(domain.free) * times[-1]
        attempt = make_attempt(model, _likeliest(events, lanes))
        places = find_places(attempt, domain)
        wiring = wire_up(attempt, places, len(domain.grid.species))
        window, order = make_window(model, domain, places, wiring.sites)
        #: The process holds only the address of this code, which is freed with the object.
        self._code = machine_code.compile_circuit(wiring.circuit, limbs, machine_code.processor())
        self._process = Process(
            code=np.uint64(self._code.address),
            rate=attempt.rate,
            memory=lay_out(places, wiring, limbs, order),
            window=window,
            floors=np.unique([option.floor for option in attempt.options]).astype(np.int64),
            density=np.ascontiguousarray(domain.density),
        )

    def run(self, number: int, lanes: int, shared: np.ndarray, keep: bool) -> tuple[Counts, int]:
        """The counts of the word with this number, and how many attempts it has made.

        With `keep`, the counts include its first replica. `shared` is as in `ca_reference.runner`.
        """
        seeds = np.random.SeedSequence(self._seed, spawn_key=(number,))
        generator = np.random.Generator(np.random.SFC64(seeds))
        streams = new_streams(generator)
        is_used = np.arange(self._process.memory.limbs * _LIMB_BITS) < lanes
        in_use = np.packbits(is_used, bitorder="little").view("<u8")
        counts = empty_counts(self._counting, self._domain, len(self._times), keep)
        attempts = run_word(
            self._process, self._counting, generator, streams, in_use, self._times, counts, shared
        )
        return counts, attempts


def _likeliest(events: float, lanes: int) -> float:
    """The highest probability of acting, if a replica can have about so many events in all."""
    if lanes == 1:
        return _LIKELIEST_ALONE
    return float(np.clip(events / _FEW_EVENTS, _LEAST_LIKELIEST, _LIKELIEST))
