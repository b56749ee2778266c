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
from ca_reference.sliced.random_bits import new_streams, species_thresholds
from ca_reference.sliced.window import make_window
from hydro.model.model import Model

_LIMB_BITS = 64
#: The largest probability that a replica accepts an attempt. Replicas that often accept the same
#: ones grow alike, and those that seldom do need more attempts. For invasions of a cylinder, the
#: error of ρ for a given work is least between 0.5 and 0.75.
_ACCEPTANCE = 0.6
#: A replica that has a word to itself wastes no attempts. The probability must stay below 1.
_ACCEPTANCE_ALONE = 0.99
#: In a small run, replicas are the most alike, and the attempts cost less than setting the word up.
#: So the probability is at most the run's possible events divided by this number. It need not fall
#: below the second, which leaves little correlation to remove.
_FEW_EVENTS = 100_000
_LEAST_ACCEPTANCE = 0.01
#: With more rates than this in all channels, an attempt costs more in proportion.
_USUAL_RATES = 300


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
        possible_events = model.fastest_rate * len(domain.free) * times[-1]
        attempt = make_attempt(model, _largest_acceptance(model, possible_events, lanes))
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
            start=species_thresholds(domain.density),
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


def _largest_acceptance(model: Model, possible_events: float, lanes: int) -> float:
    """`possible_events` is how many a replica would have at the fastest rate on every free site."""
    if lanes == 1:
        return _ACCEPTANCE_ALONE
    rates = sum(len(channel.possible_entries) for channel in model.channels)
    work = possible_events * max(1, rates / _USUAL_RATES)
    return float(np.clip(work / _FEW_EVENTS, _LEAST_ACCEPTANCE, _ACCEPTANCE))
