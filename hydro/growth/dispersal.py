"""How long sister cells stay together, and how much of that a closure follows.

Two sisters are born side by side, and then drift apart by diffusion. After a time u, their
separation is spread over S(u) sites, so one is a given neighbour of the other with the probability
1/S(u). A closure that keeps the pairs within some reach forgets the sisters once they are further
apart, although they may meet again. Times are in attempts and lengths in lattice steps.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid

from hydro.derivation.transport import closure_coefficients
from hydro.model.rule import Rule

#: The densities over which D is averaged. A colony that grows freely spends as long at each.
_SPARSE = np.geomspace(0.002, 0.4, 12)
#: A division moves a lineage as far as so many jumps do. Fitted to the automaton.
_JUMPS_PER_DIVISION = 3.0
#: A pair is lost this many steps beyond a closure's reach. Fitted to the automaton.
_BEYOND_REACH = 1.4
#: The slowest rate at which diffusion empties a disc of radius R is this times D/R².
_DISC_EIGENVALUE = 5.8
#: The points of an integral over u, as shares of the longest time.
_SHARES = np.geomspace(1e-6, 1, 60)


class Dispersal:
    """How one cell's descendants spread, under a `rule` with division.

    `reach` is the largest distance between two sites whose correlation the closure keeps: 0 in
    mean field, and 1 for the pair closure.
    """

    def __init__(self, rule: Rule, reach: int) -> None:
        self._lattice = rule.lattice
        self._division = rule.proliferation
        self._reach = reach
        self._site_volume = rule.lattice.site_volume
        C, D = np.nan_to_num(closure_coefficients(rule, _SPARSE, "pair"), posinf=0, neginf=0)
        # Cells that stick together are in contact so many times as often, and part more slowly.
        binding = np.maximum(1 + C / _SPARSE**2, 1)
        by_jumps = np.maximum(D, 0) / binding
        by_division = _JUMPS_PER_DIVISION * rule.proliferation * rule.lattice.diffusivity
        #: The harmonic mean, since the slowest stage holds the sisters together.
        self.D = float(1 / np.mean(1 / (by_jumps + by_division)))

    def range(self, u: ArrayLike) -> np.ndarray:
        """The side of the square, or cube, that holds S(u) sites. At birth, S is the neighbours."""
        lattice = self._lattice
        at_birth = (len(lattice.jumps) * self._site_volume) ** (2 / lattice.dimension)
        return np.sqrt(at_birth + 8 * np.pi * self.D * np.asarray(u))

    def sites(self, u: ArrayLike) -> np.ndarray:
        """S(u), far from any wall."""
        return self.range(u) ** self._lattice.dimension / self._site_volume

    def kept(self, u: ArrayLike) -> np.ndarray:
        """The share of the sisters that meet at the age u and have never been out of reach."""
        if not self._reach:
            return np.zeros(np.shape(u))
        radius = self._reach + _BEYOND_REACH
        # The separation diffuses with 2D. A ball empties about 3/2 as fast as a disc, so the
        # dimension serves as the factor for both.
        escape_rate = _DISC_EIGENVALUE * self._lattice.dimension * self.D / radius**2
        escapes = np.clip(escape_rate * np.asarray(u), 1e-9, 100)
        # This starts at 1, and ends as 2x·e^(−x) does: about the share in the slowest mode.
        return escapes / np.sinh(escapes)

    def crowding(self, horizon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """h = 2λ ∫ du/S(u) up to each `horizon`, and the part of it that the closure keeps.

        h is the excess probability that a relative holds a given neighbour of a cell.
        """
        u = _SHARES * horizon.max()
        meetings = 2 * self._division / self.sites(u)
        whole, kept = cumulative_trapezoid([meetings, meetings * self.kept(u)], u, initial=0)
        return np.interp(horizon, u, whole), np.interp(horizon, u, kept)
