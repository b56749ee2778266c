"""How long sister cells stay together, and how much of that a closure follows.

A *closure* gives equations for the density by dropping the correlations beyond some range. Division
makes such correlations, and `hydro.closure_error.growth_estimate` uses this module to estimate the
error. Some factors were fitted to the *automaton*, which simulates the cells themselves.

Two sisters are born side by side, and then drift apart by diffusion. After a time u, their
separation is spread over S(u) sites, so one is a given neighbour of the other with the probability
1/S(u). A closure that keeps the pairs within some reach forgets the sisters once they are further
apart, although they may meet again. Times are in attempts to jump, lengths are in lattice steps,
and D is a diffusivity.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid

from hydro.derivation.long_waves import equilibrium
from hydro.model.model import Model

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
#: x/sinh x is evaluated for x in this range. Below it is 1, and above 0, to round-off.
_ESCAPES_RANGE = (1e-9, 100)


class Followed(NamedTuple):
    """A quantity at each grid point: the `whole` of it, and the part `kept` by the closure."""

    whole: np.ndarray
    kept: np.ndarray


class Dispersal:
    """How one cell's descendants spread, under a `model` with division.

    `reach` is the largest distance between two sites whose correlation the closure keeps: 0 in
    mean field, and 1 for the pair closure.
    """

    def __init__(self, model: Model, reach: int) -> None:
        self._lattice = model.lattice
        self._division = model.birth_rate
        self._reach = reach
        self._site_volume = model.lattice.site_volume
        #: The diffusivity of a line of descent.
        self.D = _lineage_diffusivity(model)

    def side(self, u: ArrayLike) -> np.ndarray:
        """The side of the square, or cube, that holds S(u) sites.

        At birth, S is the number of sites that a cell can jump to. The separation then diffuses
        with 2D, so the peak of its Gaussian is 1/√(8πDu) along each axis.
        """
        volume_at_birth = len(self._lattice.jumps) * self._site_volume
        squared_at_birth = volume_at_birth ** (2 / self._lattice.dimension)
        return np.sqrt(squared_at_birth + 8 * np.pi * self.D * np.asarray(u))

    def sites(self, u: ArrayLike) -> np.ndarray:
        """S(u), far from any wall."""
        return self.side(u) ** self._lattice.dimension / self._site_volume

    def kept(self, u: ArrayLike) -> np.ndarray:
        """The share of the sisters that meet at the age u and have never been out of reach."""
        if self._reach == 0:
            return np.zeros(np.shape(u))
        radius = self._reach + _BEYOND_REACH
        # The separation diffuses with 2D. A ball empties about 3/2 as fast as a disc, so the
        # dimension serves as the factor for both.
        escape_rate = _DISC_EIGENVALUE * self._lattice.dimension * self.D / radius**2
        x = np.clip(escape_rate * np.asarray(u), *_ESCAPES_RANGE)
        # This starts at 1, and ends as 2x·e^(−x) does: about the share in the slowest mode.
        return x / np.sinh(x)

    def crowding(self, horizon: np.ndarray) -> Followed:
        """h = 2λ ∫ du/S(u), up to the age that the `horizon` gives at each grid point.

        h is the excess probability that a relative holds a given neighbour of a cell, and λ is the
        rate of division.
        """
        u = _SHARES * horizon.max()
        meetings = 2 * self._division / self.sites(u)
        whole, kept = cumulative_trapezoid([meetings, meetings * self.kept(u)], u, initial=0)
        return Followed(np.interp(horizon, u, whole), np.interp(horizon, u, kept))


def _lineage_diffusivity(model: Model) -> float:
    """D of a line of descent, which moves by jumps and by divisions, in a growing colony."""
    # The correlation C of neighbours, and D, in a uniform population under the pair closure.
    uniform = equilibrium(model, _SPARSE, "pair")
    C, D = np.nan_to_num([uniform.C[0], uniform.D], posinf=0, neginf=0)
    # Cells that stick together are in contact so many times as often, and part more slowly.
    binding = np.maximum(1 + C / _SPARSE**2, 1)
    by_jumps = np.maximum(D, 0) / binding
    # `lattice.diffusivity` is the D of a lone cell that jumps at the rate 1.
    by_division = _JUMPS_PER_DIVISION * model.birth_rate * model.lattice.diffusivity
    # The harmonic mean over the densities, since the slowest stage holds the sisters together.
    return float(1 / np.mean(1 / (by_jumps + by_division)))
