"""An estimate of the error in ρ that division and death cause in a closure.

A *closure* gives equations for the density ρ by keeping the correlations only of sites within some
`reach`: 0 in mean field, and 1 for the pair closure, which keeps the C of neighbours. The truth is
the *automaton*, which simulates the cells. The error is estimated at each *node*, a grid point that
carries unknowns. A *founder* is a cell of the start, and a *reservoir* is a source or a sink.

With division λ and death μ, a uniform density obeys ∂tρ = λρ(1 − ρ − h) − μρ, where the *crowding*
h = C/ρ is the excess of cells beside a cell. A closure follows only a part of h, so its population
runs ahead of the true one. With y = ρ/(1 − μ/λ), the odds y/(1 − y) are too large by the factor
e^lead. That *lead* has three parts.

- Close relatives crowd each other. That costs λh times the time that a lineage has spent growing.
- The colonies of n founders differ in size by chance, with the relative variance V = 2λ/((λ − μ)n).
  Large ones fill up while small ones still grow, which costs V·y.
- A smooth front is pulled by a tail that holds less than one cell. A front with N cells in its
  width has no such tail, and is slower by a share of order 1/ln²N (Brunet and Derrida, 1997).

1 − μ/λ is the *capacity*, the density at which division and death balance in mean field. An
*e-folding* is the time 1/(λ − μ), in which a sparse population grows by the factor e.

With death, h also lowers the density at which the population settles. The forms are those of
first-order perturbation theory. The factors were fitted to the automaton, on the seeds 1 and 2 of
`benchmarks.division`.

`Dispersal` says how two sister cells drift apart with the diffusivity D. At an age u they are
spread over `sites(u)` sites, a box with the side `side(u)`, and the closure still follows the share
`kept(u)` of their meetings. A `Followed` holds the `whole` of a quantity, and the part of it that
is `kept`. `Census` sums over the free sites in such a box around each node, whose number is its
`room`, or over the node's connected *region*. `ancestry` gives the time of `arrival` at which each
node fills, and the node of `origin` whose descendants fill it. A *reduced* cylinder has one node
for each ring of sites.
"""

from __future__ import annotations

from functools import cached_property
from math import expm1, sqrt
from typing import NamedTuple

import numpy as np

from hydro.closure_error.dispersal import Dispersal, Followed
from hydro.closure_error.founders import Census, ancestry
from hydro.integration.nodes import Nodes
from hydro.model.problem import Problem

#: The fitted factor of the lead by crowding.
_CROWDING = 0.9
#: That of the lead by few founders.
_FOUNDERS = 0.9
#: That of the error in the settled density.
_BALANCE = 0.9
#: Crowding takes a few generations to build up, as 1 − e^(−λt) to this power.
_ONSET_POWER = 6
#: A front is led by ever fewer families. Its crowding grows as this power of its e-foldings.
_FRONT_POWER = 0.33

# The next two were fitted to fronts of 64 to 30,000 cells in a width.
#: The missing tail shows once a front has travelled for this many e-foldings times ln N.
_CUTOFF_DELAY = 2.5
#: It then costs this much over ln²N for each e-folding.
_CUTOFF = 1.9
#: The law of the missing tail is for large N, so ln N is taken to be at least this.
_LEAST_LOG_N = 2
#: The range of sisters after one e-folding, √(8πD/rate), in widths √(D/rate) of a front.
_WIDTHS_IN_RANGE = 5.0

# A closure also errs in the lead that it does follow, by a factor times its square.
#: The factor for crowding, under the pair closure.
_PAIR_SQUARE = 1.2
#: The factor for crowding, under a closure that reaches further.
_CLUSTER_SQUARE = 0.5
#: The factor for few founders.
_FOUNDERS_SQUARE = 0.8

#: The cells have surely filled a node after this multiple of its time of arrival,
_LATE = 1.5
#: stretched by the factor 1 + h, in which h counts up to this value,
_MOST_CROWDING = 2
#: and then so many e-foldings more.
_SETTLING = 3.0

#: A share of the capacity that is nearer to 1 than this one cannot be told from it.
_FULL = 1 - 1e-6
#: The time of arrival at a node that no cell can reach. It is finite, so that it can be subtracted.
_NEVER = 1e300
#: Added to a divisor that may be zero.
_TINY = 1e-300
#: The least number of founders that V is divided by. It keeps V finite.
_FEWEST_FOUNDERS = 1e-100


class Errors(NamedTuple):
    """The size of the error in ρ at each node, by its cause.

    The first three come from the three parts of the lead, though `founders` also covers the chance
    that all of them die out. `balance` is the error in the density at which a population settles.
    """

    crowding: np.ndarray
    founders: np.ndarray
    front: np.ndarray
    balance: np.ndarray


def _missed(quantity: Followed, square_factor: float) -> np.ndarray:
    """The part that a closure drops or, if it is larger, its second-order error in the rest.

    The two have opposite signs. Past 1, the expansion has failed, and the square is cut off.
    """
    dropped = quantity.whole - quantity.kept
    second_order = square_factor * quantity.kept * np.minimum(quantity.kept, 1)
    return np.maximum(dropped, second_order)


def _adjacent_reservoir_density(nodes: Nodes) -> np.ndarray:
    """The density of the fullest reservoir one jump from each node, or 0."""
    by_kind = nodes.grid.reservoirs.total_density
    return by_kind[nodes.beside[:, nodes.grid.lattice.jump_directions]].max(axis=1)


class GrowthError:
    """The estimate for a rule with division, and a closure that keeps the pairs within `reach`.

    `start` and `rho` are densities, with one value for each of the `nodes`. An `age` is the time
    since the start, and is finite even for a steady state.
    """

    def __init__(self, problem: Problem, nodes: Nodes, start: np.ndarray, reach: int) -> None:
        self._division = problem.model.birth_rate  # λ
        self._death = problem.model.death_rate  # μ
        self._net_rate = self._division - self._death
        self._capacity = self._net_rate / self._division
        self._square_factor = _CLUSTER_SQUARE if reach > 1 else _PAIR_SQUARE
        self._reduced = nodes.grid.reduced
        self._dispersal = Dispersal(problem.model, reach)
        self._census = Census(problem.geometry, nodes)
        self._start = start
        reservoir_density = _adjacent_reservoir_density(nodes)
        self._is_fed = reservoir_density > 0
        if self._net_rate > 0:
            fullness = np.maximum(start, reservoir_density) / self._capacity
            fisher_speed = 2 * sqrt(self._dispersal.D * self._net_rate)
            self._ancestry = ancestry(nodes, fullness, self._net_rate, fisher_speed)

    def at(self, rho: np.ndarray, age: float) -> Errors:
        """The errors of a solution that has the density `rho` at this `age`."""
        if self._net_rate <= 0:  # a population that does not grow gains no lead
            zero = np.zeros(len(rho))
            balance = self._imbalance(rho, age, recovery=-self._net_rate)
            return Errors(crowding=zero, founders=zero, front=zero, balance=balance)

        y = np.minimum(rho / self._capacity, _FULL)
        h = self._crowding(memory=np.full(len(rho), min(age, 1 / self._net_rate)))
        by_crowding = self._lead_by_crowding(h, age)
        by_founders = self._lead_by_founders(y, age)
        by_cutoff = self._lead_by_cutoff(age)
        lead = by_crowding + by_founders + by_cutoff

        # Take the lead out of the odds, and share the difference in ρ among its three parts.
        growing = self._still_growing(h, age)
        odds_factor = np.exp(-lead * growing)
        y_of_cells = y * odds_factor / (1 - y + y * odds_factor)
        ahead = self._capacity * (y - y_of_cells)

        def share_of(part: np.ndarray) -> np.ndarray:
            return ahead * part / (lead + _TINY)

        return Errors(
            crowding=share_of(by_crowding),
            founders=np.maximum(share_of(by_founders), rho * y * self._extinction),
            front=share_of(by_cutoff),
            balance=self._settled_error(rho, y, growing, age),
        )

    # The three parts of the lead

    def _lead_by_crowding(self, h: Followed, age: float) -> np.ndarray:
        """λh times the time that each node's lineage has spent growing."""
        time_growing = np.minimum(age, self._ancestry.arrival + 1 / self._net_rate)
        on_front = (1 + self._e_foldings_on_front(age)) ** _FRONT_POWER
        generations = _CROWDING * self._onset(age) * on_front * self._division * time_growing
        lead = Followed(h.whole * generations, h.kept * generations)
        return _missed(lead, self._square_factor)

    def _lead_by_founders(self, y: np.ndarray, age: float) -> np.ndarray:
        """V·y, with V of the founders that each node descends from. A source never lacks them."""
        dispersal = self._dispersal
        side = float(dispersal.side(age))
        founders = np.maximum(self._census.in_range(self._start, side), _FEWEST_FOUNDERS)
        # In the end, one founder's colony has the relative variance (λ + μ)/(λ − μ), which is
        # 2/capacity − 1. Sites are filled independently, so the number of founders has the variance
        # n(1 − ρ), which adds 1 − ρ. The second factor lets V build up over the first e-foldings.
        V_of_one = (2 / self._capacity - self._start) * expm1(-self._net_rate * age) ** 2
        V = np.where(self._is_fed, 0.0, _FOUNDERS * V_of_one / founders)
        lead = V[self._ancestry.origin] * y
        share_kept = dispersal.kept(age)
        # To the closures, a reduced cylinder is infinitely wide. They spread a colony over the
        # sites of the open lattice, and so find a smaller V than that of the true room.
        if self._reduced:
            share_kept = share_kept * self._census.room(side) / dispersal.sites(age)
        return _missed(Followed(lead, lead * share_kept), _FOUNDERS_SQUARE)

    def _lead_by_cutoff(self, age: float) -> np.ndarray:
        """The lead by a front's missing tail. No closure follows any of it."""
        past_delay = self._e_foldings_on_front(age) - _CUTOFF_DELAY * self._log_N
        return _CUTOFF / self._log_N**2 * np.maximum(past_delay, 0)

    def _still_growing(self, h: Followed, age: float) -> np.ndarray:
        """The share of the lead that still shows: 1 until the cells fill a node, then ever less."""
        delay_by_crowding = 1 + np.minimum(h.whole, _MOST_CROWDING)
        filled = _LATE * self._ancestry.arrival * delay_by_crowding + _SETTLING / self._net_rate
        return np.exp(-self._net_rate * np.maximum(age - filled, 0))

    def _e_foldings_on_front(self, age: float) -> np.ndarray:
        """The e-foldings that each node's lineage has spent on the way there."""
        arrival = np.minimum(self._ancestry.arrival, _NEVER)
        time_on_way = arrival - arrival[self._ancestry.origin]
        return self._net_rate * np.minimum(age, time_on_way)

    @cached_property
    def _log_N(self) -> np.ndarray:
        """ln N at each node, where N is the number of cells in one width of a front."""
        side = float(self._dispersal.side(1 / self._net_rate))
        cells = self._capacity * self._census.room(side)
        return np.log(cells / _WIDTHS_IN_RANGE).clip(min=_LEAST_LOG_N)

    @cached_property
    def _extinction(self) -> np.ndarray:
        """The probability that each node's region gets no founder whose line survives.

        One cell's line survives with the probability 1 − μ/λ, which is the capacity.
        """
        survives = np.minimum(self._start * self._capacity, _FULL)
        # ∏(1 − survives) over the region's sites, as a sum of logarithms.
        return np.exp(-self._census.in_region(-np.log1p(-survives)))

    # The error in the density at which a population settles

    def _settled_error(
        self, rho: np.ndarray, y: np.ndarray, growing: np.ndarray, age: float
    ) -> np.ndarray:
        """The `_imbalance` of a growing population, as far as each node has settled."""
        # Near extinction, a closure settles far below the capacity, and recovers more slowly.
        settled_rate = min(self._net_rate, self._division * rho.max())
        recovery = growing * self._net_rate + (1 - growing) * settled_rate
        # A node has settled if it is near the capacity, or has had the time to get there.
        settled = np.maximum(y, 1 - growing)
        return settled * self._imbalance(rho, age, recovery)

    def _imbalance(self, rho: np.ndarray, age: float, recovery: np.ndarray | float) -> np.ndarray:
        """δρ = ρ·λhτ·min(1 − ρ, μ/λ), where a change in ρ fades in the time τ, its `memory`.

        It fades at the rate `recovery`, or faster where the logistic law says so.
        """
        if not self._death:
            return np.zeros(len(rho))
        logistic_recovery = 2 * self._division * rho - self._net_rate
        memory = 1 / np.maximum(np.maximum(recovery, logistic_recovery), 1 / age)
        h = _missed(self._crowding(memory), self._square_factor)
        vacancies = np.minimum(1 - rho, self._death / self._division)
        loss = _BALANCE * self._onset(age) * self._division * memory * vacancies * h
        return -rho * np.expm1(-loss)  # ρ·loss while that is small, and never more than ρ

    # The crowding h

    def _onset(self, age: float) -> float:
        """The share of the crowding that has built up since an uncorrelated start."""
        return (-expm1(-self._division * age)) ** _ONSET_POWER

    def _crowding(self, memory: np.ndarray) -> Followed:
        """h from the divisions within each node's `memory`, a time.

        It is that of the open lattice, and what walls or a small circumference add to it.
        """
        dispersal = self._dispersal
        in_open = dispersal.crowding(memory)
        longest = memory.max()
        room = self._census.room(float(dispersal.side(longest)))
        # A sister is on a given site with the probability 1/room, instead of 1/sites in the open.
        extra_meetings = np.maximum(1 / room - 1 / dispersal.sites(longest), 0)
        # Walls hold relatives together only until one of them is lost to a reservoir.
        confined_for = np.minimum(memory, self._census.distance_to_escape**2 / dispersal.D)
        by_walls = 2 * self._division * confined_for * extra_meetings
        # To the closures, a reduced cylinder is infinitely wide, so they miss all that it adds.
        share_kept = 0.0 if self._reduced else dispersal.kept(memory)
        return Followed(in_open.whole + by_walls, in_open.kept + by_walls * share_kept)
