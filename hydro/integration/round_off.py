"""Ending BDF's Newton iteration once its updates are nothing but round-off.

Each step of scipy's BDF solves a nonlinear equation by adding updates to an iterate y. Once the
solution has stopped changing, the updates do not shrink from one iteration to the next. scipy takes
that for divergence, and may shorten its step for ever. It does accept an update of zero. So an
update that is negligible, and no smaller than the one before, is replaced by zero.
"""

from __future__ import annotations

import numpy as np

from hydro.integration.linear.sparse import Solve
from hydro.integration.scipy_adapter import NEWTON_TOLERANCE
from hydro.integration.system import Rates
from hydro.integration.threads import root_mean_square

#: An update is negligible below this share of the tolerance, atol + rtol·|y|. It is a thousandth of
#: the error that Newton's iteration may leave in any case.
_NEGLIGIBLE_SHARE = 1e-3 * NEWTON_TOLERANCE
#: However tight the tolerance, it is also negligible below a few units in the last place of ρ = 1.
_NEGLIGIBLE_CHANGE = 1e-15


class RoundOffFilter:
    """Stands between BDF and the system. Each iteration calls `rates`, and then `solve`.

    Judging the updates takes time. So they pass unseen until the filter is made `active`, which
    is needed only once an iteration has failed.
    """

    def __init__(self, system: Rates, rtol: float, atol: float | np.ndarray) -> None:
        self.active = False
        self._rhs = system.rhs
        self._rtol = rtol
        self._atol = atol
        self._y = np.zeros(0)
        #: The size of the last update to `_y`, in units of the tolerance.
        self._last_size = np.inf

    def rates(self, t: float, y: np.ndarray) -> np.ndarray:
        """f(y), at the iterate `y`."""
        # scipy updates its iterate in place, so another array means that it has begun afresh.
        if self.active and y is not self._y:
            self._y = y
            self._last_size = np.inf
        return self._rhs(t, y)

    def solve(self, solver: Solve, residual: np.ndarray) -> np.ndarray:
        """The update that the `solver` finds, or zero if that is round-off."""
        update = solver(residual)
        if not self.active:
            return update
        size = root_mean_square(update / (self._atol + self._rtol * np.abs(self._y)))
        stagnates = size >= self._last_size
        self._last_size = size
        if stagnates and (size < _NEGLIGIBLE_SHARE or np.abs(update).max() < _NEGLIGIBLE_CHANGE):
            return np.zeros_like(update)
        return update
