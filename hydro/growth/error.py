"""An estimate of the error in ρ that division and death cause in a closure.

With division λ and death μ, a uniform density obeys ∂tρ = λρ(1 − ρ − h) − μρ, where the *crowding*
h = C/ρ is the excess of cells beside a cell. A closure follows only a part of h, so its population
runs ahead of the true one. With y = ρ/(1 − μ/λ), the odds y/(1 − y) are too large by the factor
e^lead. That *lead* has three parts.

- Close relatives crowd each other. That costs λh times the time that a lineage has spent growing.
- The colonies of n founders differ in size by chance, with the relative variance V = 2λ/((λ − μ)n).
  Large ones fill up while small ones still grow, which costs V·y.
- A smooth front is pulled by a tail that holds less than one cell. A front with N cells in its
  width has no such tail, and is slower by a share of order 1/ln²N (Brunet and Derrida, 1997).

With death, h also lowers the density at which the population settles. The forms are those of
first-order perturbation theory. The factors were fitted to the automaton, on the seeds 1 and 2 of
`benchmarks.division`.
"""

from __future__ import annotations

from functools import cached_property
from math import expm1, sqrt
from typing import NamedTuple

import numpy as np

from hydro.growth.dispersal import Dispersal
from hydro.growth.founders import Census, ancestry
from hydro.integration.nodes import Nodes
from hydro.lattice.grid import SOURCE
from hydro.model.problem import Problem

#: The factors of the lead by crowding, of that by few founders, and of the settled density's error.
_CROWDING = 0.9
_FOUNDERS = 0.9
_BALANCE = 0.9
#: Crowding takes a few generations to build up, as 1 − e^(−λt) to this power.
_ONSET = 6
#: A front is led by ever fewer families. Its crowding grows as this power of its e-foldings.
_FRONT_POWER = 0.33
#: The missing tail shows after a front's first `_CUTOFF_DELAY`·ln N e-foldings, and then costs
#: `_CUTOFF`/ln²N for each. Both were fitted to fronts of 64 to 30,000 cells in a width.
_CUTOFF = 1.9
_CUTOFF_DELAY = 2.5
#: The range of sisters after one e-folding, √(8πD/rate), in widths √(D/rate) of a front.
_WIDTHS_IN_RANGE = 5.0
#: A closure also errs in the lead that it does follow, by these factors times its square.
_PAIR_SQUARE = 1.2
_CLUSTER_SQUARE = 0.5
_FOUNDERS_SQUARE = 0.8
#: A node has surely filled after this multiple of its time of arrival, and so many e-foldings more.
_LATE = 1.5
_SETTLING = 3.0
#: A density nearer than this to the settled one cannot be told from it.
_FULL = 1 - 1e-6
#: The time of arrival at a node that no cell can reach.
_NEVER = 1e300


class Errors(NamedTuple):
    """The size of the error in ρ at each node, by its cause."""

    crowding: np.ndarray
    founders: np.ndarray
    front: np.ndarray
    balance: np.ndarray


class _Split(NamedTuple):
    """A quantity at each node, and the part of it that the closure follows."""

    whole: np.ndarray
    kept: np.ndarray

    def missed(self, square: float) -> np.ndarray:
        """The part that is dropped or, if it is larger, the second-order error `square`·kept².

        The two have opposite signs. Past 1, the expansion has failed, and the square is cut off.
        """
        return np.maximum(self.whole - self.kept, square * self.kept * np.minimum(self.kept, 1))


class GrowthError:
    """For a rule with division, and a closure that keeps the pairs within `reach`.

    `start` and `rho` are densities with one value for each of the `nodes`.
    """

    def __init__(self, problem: Problem, nodes: Nodes, start: np.ndarray, reach: int) -> None:
        self._division = problem.rule.proliferation
        self._death = problem.rule.death
        self._rate = self._division - self._death
        #: The density at which division and death balance, in mean field.
        self._capacity = self._rate / self._division
        self._square = _CLUSTER_SQUARE if reach > 1 else _PAIR_SQUARE
        self._reduced = nodes.grid.reduced
        self._dispersal = Dispersal(problem.rule, reach)
        self._census = Census(problem.geometry, nodes)
        self._start = start
        self._at_source = nodes.targets(SOURCE) > 0
        if self._rate > 0:
            fullness = np.where(self._at_source, 1.0, start) / self._capacity
            fisher_speed = 2 * sqrt(self._dispersal.D * self._rate)
            self._ancestry = ancestry(nodes, fullness, self._rate, fisher_speed)

    def at(self, rho: np.ndarray, age: float) -> Errors:
        """`age` is the time since the start, and finite even for a steady state."""
        if self._rate <= 0:
            nothing = np.zeros(len(rho))
            return Errors(nothing, nothing, nothing, self._imbalance(rho, age, -self._rate))
        y = np.minimum(rho / self._capacity, _FULL)
        h = self._crowding(np.full(len(rho), min(age, 1 / self._rate)))
        leads = [
            self._lead_by_crowding(h, age),
            self._lead_by_founders(y, age),
            self._lead_by_cutoff(age),
        ]
        lead = np.sum(leads, axis=0)

        # The lead no longer shows once the cells have caught up. Crowding delays that.
        arrival = self._ancestry.arrival
        filled = _LATE * arrival * (1 + np.minimum(h.whole, 2)) + _SETTLING / self._rate
        growing = np.exp(-self._rate * np.maximum(age - filled, 0))
        odds_factor = np.exp(-lead * growing)
        ahead = self._capacity * (y - y * odds_factor / (1 - y + y * odds_factor))
        crowding, founders, front = (ahead * part / (lead + 1e-300) for part in leads)
        founders = np.maximum(founders, rho * y * self._extinction)

        # Near extinction, a closure settles far below the capacity, and recovers more slowly.
        settled_rate = min(self._rate, self._division * rho.max())
        recovery = growing * self._rate + (1 - growing) * settled_rate
        # A node has settled if it is near the capacity, or has had the time to get there.
        settled = np.maximum(y, 1 - growing)
        balance = settled * self._imbalance(rho, age, recovery)
        return Errors(crowding, founders, front, balance)

    def _onset(self, age: float) -> float:
        return (-expm1(-self._division * age)) ** _ONSET

    def _foldings_on_front(self, age: float) -> np.ndarray:
        """The e-foldings that each node's lineage has spent on the way there."""
        arrival = np.minimum(self._ancestry.arrival, _NEVER)
        return self._rate * np.minimum(age, arrival - arrival[self._ancestry.origin])

    def _lead_by_crowding(self, h: _Split, age: float) -> np.ndarray:
        time_growing = np.minimum(age, self._ancestry.arrival + 1 / self._rate)
        on_front = (1 + self._foldings_on_front(age)) ** _FRONT_POWER
        generations = _CROWDING * self._onset(age) * on_front * self._division * time_growing
        return _Split(h.whole * generations, h.kept * generations).missed(self._square)

    def _lead_by_founders(self, y: np.ndarray, age: float) -> np.ndarray:
        """V·y, with V of the founders that each node descends from. A source never lacks them."""
        dispersal = self._dispersal
        side = float(dispersal.range(age))
        founders = np.maximum(self._census.in_range(self._start, side), 1e-100)
        # Sites are filled independently, so the number of founders has the variance n(1 − ρ).
        of_one_colony = (2 / self._capacity - self._start) * expm1(-self._rate * age) ** 2
        V = np.where(self._at_source, 0.0, _FOUNDERS * of_one_colony / founders)
        lead = V[self._ancestry.origin] * y
        seen = dispersal.kept(age)
        if self._reduced:
            seen = seen * self._census.room(side) / dispersal.sites(age)
        return _Split(lead, lead * seen).missed(_FOUNDERS_SQUARE)

    def _lead_by_cutoff(self, age: float) -> np.ndarray:
        """No closure follows any of this."""
        felt = np.maximum(self._foldings_on_front(age) - _CUTOFF_DELAY * self._log_N, 0)
        return _CUTOFF / self._log_N**2 * felt

    @cached_property
    def _log_N(self) -> np.ndarray:
        """N is the number of cells in one width of a front."""
        side = float(self._dispersal.range(1 / self._rate))
        cells = self._capacity * self._census.room(side)
        return np.log(cells / _WIDTHS_IN_RANGE).clip(min=2)  # the law is for large N

    def _imbalance(self, rho: np.ndarray, age: float, recovery: np.ndarray | float) -> np.ndarray:
        """δρ = ρ·λhτ·min(1 − ρ, μ/λ), where a change in ρ fades in the time τ.

        It fades at the rate `recovery`, or faster where the logistic law says so.
        """
        if not self._death:
            return np.zeros(len(rho))
        logistic_recovery = 2 * self._division * rho - self._rate
        memory = 1 / np.maximum(np.maximum(recovery, logistic_recovery), 1 / age)
        h = self._crowding(memory).missed(self._square)
        vacancies = np.minimum(1 - rho, self._death / self._division)
        loss = _BALANCE * self._onset(age) * self._division * memory * vacancies * h
        return -rho * np.expm1(-loss)

    def _crowding(self, memory: np.ndarray) -> _Split:
        """h of the open lattice, and what walls or a small circumference add to it."""
        dispersal = self._dispersal
        whole, kept = dispersal.crowding(memory)
        longest = memory.max()
        room = self._census.room(float(dispersal.range(longest)))
        excess = np.maximum(1 / room - 1 / dispersal.sites(longest), 0)
        # Walls hold relatives together only until one of them is lost to a reservoir.
        confined_for = np.minimum(memory, self._census.distance_to_escape**2 / dispersal.D)
        confinement = 2 * self._division * confined_for * excess
        # To the closures, a reduced cylinder is infinitely wide.
        seen = 0.0 if self._reduced else dispersal.kept(memory)
        return _Split(whole + confinement, kept + confinement * seen)

    @cached_property
    def _extinction(self) -> np.ndarray:
        """The probability that a region gets no founder whose line survives."""
        survives = np.minimum(self._start * self._capacity, _FULL)
        return np.exp(-self._census.in_region(-np.log1p(-survives)))
