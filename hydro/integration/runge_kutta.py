"""The classical fourth-order Runge-Kutta method, as a solver in scipy's manner.

It is the method of the paper that this project implements, by Ascolani, Badoual and Deroulers
(arXiv:1210.2492). Its steps land on the output times, so it needs no interpolation between them.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Sequence
from math import ceil

import numpy as np
from scipy.integrate import OdeSolver

#: A number of steps that exceeds a whole number by less than this does so only by rounding.
_ROUNDING = 1e-6


class RK4(OdeSolver):
    """Equal steps of at most `step` that land on each of the `times`. It controls no error."""

    t: float
    y: np.ndarray

    def __init__(
        self,
        rhs: Callable[[float, np.ndarray], np.ndarray],
        t: float,
        y: np.ndarray,
        times: Sequence[float],
        step: float,
    ) -> None:
        super().__init__(rhs, t, y, times[-1], vectorized=False)
        self._times = times
        self._step = step

    def _step_impl(self) -> tuple[bool, None]:
        t = self.t
        y = self.y
        next_output = self._times[bisect_right(self._times, t)]
        steps_left = max(1, ceil((next_output - t) / self._step - _ROUNDING))
        h = (next_output - t) / steps_left
        k1 = self.fun(t, y)
        k2 = self.fun(t + h / 2, y + h / 2 * k1)
        k3 = self.fun(t + h / 2, y + h / 2 * k2)
        k4 = self.fun(t + h, y + h * k3)
        self.t = next_output if steps_left == 1 else t + h
        self.y = y + h / 6 * (k1 + 2 * (k2 + k3) + k4)
        return True, None
