"""The second-order Runge-Kutta-Chebyshev method of Sommeijer, Shampine and Verwer (1998).

It is explicit, but s stages are stable for steps up to 0.65 s² over the fastest rate of decay.
So it suits problems that are mildly stiff and too large to factor cheaply.
"""

from __future__ import annotations

from math import sqrt
from typing import Any, Protocol

import numpy as np
from scipy.integrate import DenseOutput, OdeSolver
from scipy.interpolate import CubicHermiteSpline

from hydro.cache.kernels import reordering_kernel
from hydro.integration.threads import root_mean_square

_MOST_STAGES = 200
#: Steps between estimates of the fastest rate, and the margin on that estimate.
_ESTIMATE_EVERY, _MARGIN = 25, 1.2


class Staged(Protocol):
    """A system whose `stage` adds its rates to a sum of vectors in one pass, as `System`'s does."""

    def rhs(self, t: float, y: np.ndarray) -> np.ndarray: ...

    def stage(self, t: float, weights: Any, vectors: Any, out: np.ndarray) -> None: ...


@reordering_kernel
def _error(h: float, ends: tuple[np.ndarray, ...], rtol: float, atol: np.ndarray) -> float:
    """The root mean square of a step's estimated error over its tolerance."""
    y, rate, new, new_rate = ends
    total = 0.0
    for i in range(y.size):
        defect = 0.8 * (y[i] - new[i]) + 0.4 * h * (rate[i] + new_rate[i])
        total += (defect / (atol[i] + rtol * max(abs(y[i]), abs(new[i])))) ** 2
    return sqrt(total / y.size) if total < np.inf else np.inf


class RKC(OdeSolver):
    t: float
    y: np.ndarray

    def __init__(
        self,
        system: Staged,
        t: float,
        y: np.ndarray,
        end: float,
        rtol: float,
        atol: float | np.ndarray,
    ) -> None:
        super().__init__(system.rhs, t, np.ascontiguousarray(y), end, vectorized=False)
        self._rtol, self._atol, self._rate = rtol, np.full(y.size, atol), self.fun(t, self.y)
        self._wave = np.random.default_rng(0).standard_normal(y.size)
        self._age = 0
        self._system, self._fastest = system, self._fastest_rate()
        self._h = sqrt(rtol) / self._fastest

    def resize(self, y: np.ndarray) -> None:
        """Go on from a longer y. The step and the fastest rate carry over."""
        fresh = np.random.default_rng(0).standard_normal(y.size - self.y.size)
        self._wave = np.append(self._wave, self._wave.std() * fresh)
        self._atol = np.pad(self._atol, (0, fresh.size), mode="edge")
        self.n, self.y, self._rate = y.size, y, self.fun(self.t, y)

    def _fastest_rate(self) -> float:
        """The Jacobian's spectral radius, by the power method on differences of the rates."""
        estimate = 0.0
        self._age = 0
        for _ in range(50):
            size = np.abs(self._wave).max()
            nudge = 1e-7 / size * self._wave
            wave = self.fun(self.t, self.y + nudge) - self._rate
            previous = estimate
            estimate = root_mean_square(wave) / root_mean_square(nudge)
            if not 0 < estimate < np.inf:
                return 1.0
            self._wave = wave
            if abs(estimate - previous) < 0.01 * estimate:
                break
        return _MARGIN * estimate

    def _stages(self, h: float, count: int) -> np.ndarray:
        """The state after a step h, from the recurrence of the damped Chebyshev polynomials."""
        w0 = 1 + 2 / (13 * count**2)
        T = [(1.0, 0.0, 0.0), (w0, 1.0, 0.0)]  # T_j at w0, and two derivatives
        for _ in range(count - 1):
            (a, da, dda), (z, dz, ddz) = T[-2:]
            T.append((2 * w0 * z - a, 2 * w0 * dz + 2 * z - da, 2 * w0 * ddz + 4 * dz - dda))
        w1 = T[-1][1] / T[-1][2]
        b = [T[max(j, 2)][2] / T[max(j, 2)][1] ** 2 for j in range(count + 1)]
        older = self.y
        old = self.y + h * b[1] * w1 * self._rate
        spare = np.empty(self.n)
        for j in range(2, count + 1):
            mu = 2 * w0 * b[j] / b[j - 1]
            nu = -b[j] / b[j - 2]
            push = 2 * h * w1 * b[j] / b[j - 1]
            weights = mu, nu, 1 - mu - nu, -push * (1 - b[j - 1] * T[j - 1][0]), push
            t = self.t + h * w1 * T[j - 1][2] / T[j - 1][1]
            self._system.stage(t, weights, (old, older, self.y, self._rate), spare)
            older, old, spare = old, spare, np.empty(self.n) if older is self.y else older
        return old

    def _step_impl(self) -> tuple[bool, str | None]:
        if self._age >= _ESTIMATE_EVERY:
            self._fastest = self._fastest_rate()
        while True:
            left = self.t_bound - self.t
            h = min(self._h, (_MOST_STAGES**2 - 1) / 1.54 / self._fastest, left)
            if h < left and h <= 10 * np.spacing(max(self.t, 1e-20)):
                return False, self.TOO_SMALL_STEP
            y = self._stages(float(h), max(2, 1 + int(sqrt(1 + 1.54 * h * self._fastest))))
            rate = self.fun(self.t + h, y)
            error = _error(float(h), (self.y, self._rate, y, rate), self._rtol, self._atol)
            self._h = h * min(10.0, max(0.1, 0.8 / max(error, 1e-9) ** (1 / 3)))
            if error <= 1:
                break
            if self._age:
                self._fastest = self._fastest_rate()
        self._before = (self.y, self._rate)
        self._rate = rate
        self._age = self._age + 1
        self.t = self.t_bound if h == left else self.t + h
        self.y = y
        return True, None

    def _dense_output_impl(self) -> DenseOutput:
        y, rate = self._before
        return CubicHermiteSpline([self.t_old, self.t], [y, self.y], [rate, self._rate])
