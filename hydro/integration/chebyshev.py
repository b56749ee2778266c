"""The second-order Runge-Kutta-Chebyshev method of Sommeijer, Shampine and Verwer (1998).

It is explicit, but its stages follow the recurrence of the Chebyshev polynomials. That makes s
stages stable for steps up to 0.65 s² over the Jacobian's spectral radius, the fastest rate of
decay. So it suits problems that are mildly stiff and too large to factor cheaply. Accuracy sets the
length of each step, and stability then sets its number of stages.
"""

from __future__ import annotations

from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.integrate import DenseOutput, OdeSolver
from scipy.interpolate import CubicHermiteSpline

from hydro.cache.kernels import reordering_kernel
from hydro.integration.system import Rates
from hydro.integration.threads import root_mean_square

#: The method's damping ε, which keeps the stability polynomial strictly below 1 in size.
_DAMPING = 2 / 13
#: A step h is stable with s stages if s² − 1 is at least this times h times the spectral radius.
_STABILITY = 1.54
#: More stages would allow longer steps, but round-off grows with their number.
_MOST_STAGES = 200

#: The next step is this share of the one that would just meet the tolerance.
_SAFETY = 0.8
#: From one step to the next, the length changes by at most this factor either way.
_LARGEST_FACTOR = 10.0
#: An error below this share of the tolerance counts as that share, so as not to divide by zero.
_LEAST_ERROR = 1e-9
#: A step is too short if it spans no more than so many floating-point numbers. Near time zero,
#: those are counted at `_EARLIEST`.
_LEAST_SPACINGS = 10
_EARLIEST = 1e-20

#: The spectral radius is estimated again after so many steps.
_ESTIMATE_EVERY = 25
#: The estimate is multiplied by this, since the power method may fall short of the true radius.
_MARGIN = 1.2
#: The power method ends when its estimate changes by less than this share, or after so many rounds.
_POWER_TOLERANCE = 0.01
_POWER_ITERATIONS = 50
#: The size of the change of state from which a product with the Jacobian is found.
_PERTURBATION = 1e-7


class _Chebyshev(NamedTuple):
    """A Chebyshev polynomial and its first two derivatives, at one point."""

    value: float
    slope: float
    curvature: float


def _chebyshev_polynomials(degree: int, x: float) -> list[_Chebyshev]:
    """T_j(x) for j from 0 to `degree`, by T_j = 2x T_(j−1) − T_(j−2) and its derivatives."""
    T = [_Chebyshev(1.0, 0.0, 0.0), _Chebyshev(x, 1.0, 0.0)]
    for _ in range(degree - 1):
        older, old = T[-2:]
        value = 2 * x * old.value - older.value
        slope = 2 * x * old.slope + 2 * old.value - older.slope
        curvature = 2 * x * old.curvature + 4 * old.slope - older.curvature
        T.append(_Chebyshev(value, slope, curvature))
    return T


@reordering_kernel
def _scaled_error(
    h: float,
    y: np.ndarray,
    rate: np.ndarray,
    new_y: np.ndarray,
    new_rate: np.ndarray,
    rtol: float,
    atol: np.ndarray,
) -> float:
    """The root mean square of a step's estimated error over its tolerance; infinite for NaN.

    The estimate is [12 (y − new y) + 6h (rate + new rate)] / 15.
    """
    total = 0.0
    for i in range(y.size):
        error = 0.8 * (y[i] - new_y[i]) + 0.4 * h * (rate[i] + new_rate[i])
        tolerance = atol[i] + rtol * max(abs(y[i]), abs(new_y[i]))
        total += (error / tolerance) ** 2
    return sqrt(total / y.size) if total < np.inf else np.inf


class RKC(OdeSolver):
    """Integrates a `system` from `y` at time `t` to the time `end`."""

    t: float
    y: np.ndarray

    def __init__(
        self,
        system: Rates,
        t: float,
        y: np.ndarray,
        end: float,
        rtol: float,
        atol: float | np.ndarray,
    ) -> None:
        super().__init__(system.rhs, t, np.ascontiguousarray(y), end, vectorized=False)
        self._system = system
        self._rtol = rtol
        self._atol = np.full(y.size, atol)
        self._rate = self.fun(t, self.y)
        #: The power method's guess at the fastest mode. Each estimate goes on from the last.
        self._eigenvector = np.random.default_rng(0).standard_normal(y.size)
        self._steps_since_estimate = 0
        self._spectral_radius = self._estimate_spectral_radius()
        #: The length that the next step will try.
        self._h = sqrt(rtol) / self._spectral_radius

    def resize(self, y: np.ndarray) -> None:
        """Go on from a longer y. The step and the spectral radius carry over."""
        added = y.size - self.y.size
        noise = self._eigenvector.std() * np.random.default_rng(0).standard_normal(added)
        self._eigenvector = np.append(self._eigenvector, noise)
        self._atol = np.pad(self._atol, (0, added), mode="edge")
        self.n = y.size
        self.y = y
        self._rate = self.fun(self.t, y)

    def _estimate_spectral_radius(self) -> float:
        """By the power method, with differences of the rates for products with the Jacobian."""
        self._steps_since_estimate = 0
        estimate = 0.0
        for _ in range(_POWER_ITERATIONS):
            perturbation = _PERTURBATION / np.abs(self._eigenvector).max() * self._eigenvector
            response = self.fun(self.t, self.y + perturbation) - self._rate
            previous = estimate
            estimate = root_mean_square(response) / root_mean_square(perturbation)
            if not 0 < estimate < np.inf:  # nothing responds, or a rate is no number
                return 1.0
            self._eigenvector = response
            if abs(estimate - previous) < _POWER_TOLERANCE * estimate:
                break
        return _MARGIN * estimate

    def _state_after(self, h: float) -> np.ndarray:
        """The state after a step h, in as few stages as are stable.

        From Y_0 = y, and with F_j = f(Y_j), the stages are

            Y_1 = Y_0 + b_1 w_1 h F_0,
            Y_j = μ Y_(j−1) + ν Y_(j−2) + (1 − μ − ν) Y_0 + γ̃ h F_0 + μ̃ h F_(j−1).

        The names are those of Sommeijer, Shampine and Verwer. The last stage is the new state.
        """
        stages = max(2, 1 + int(sqrt(1 + _STABILITY * h * self._spectral_radius)))
        w0 = 1 + _DAMPING / stages**2
        T = _chebyshev_polynomials(stages, w0)
        w1 = T[stages].slope / T[stages].curvature
        b = [polynomial.curvature / polynomial.slope**2 for polynomial in T[2:]]
        b = [b[0], b[0], *b]  # b_0 = b_1 = b_2

        older = self.y
        old = self.y + h * b[1] * w1 * self._rate
        new = np.empty(self.n)
        for j in range(2, stages + 1):
            mu = 2 * w0 * b[j] / b[j - 1]
            nu = -b[j] / b[j - 2]
            h_mu_tilde = 2 * h * w1 * b[j] / b[j - 1]
            h_gamma_tilde = -h_mu_tilde * (1 - b[j - 1] * T[j - 1].value)
            t = self.t + h * w1 * T[j - 1].curvature / T[j - 1].slope
            weights = (mu, nu, 1 - mu - nu, h_gamma_tilde, h_mu_tilde)
            # This sets `new` to Y_j. The first four weights multiply the four vectors, and the last
            # multiplies f(`old`).
            self._system.stage(t, weights, (old, older, self.y, self._rate), new)
            # The next stage overwrites the oldest, unless that is the state itself.
            spare = np.empty(self.n) if older is self.y else older
            older, old, new = old, new, spare
        return old

    def _step_impl(self) -> tuple[bool, str | None]:
        if self._steps_since_estimate >= _ESTIMATE_EVERY:
            self._spectral_radius = self._estimate_spectral_radius()
        time_left = self.t_bound - self.t
        too_short = _LEAST_SPACINGS * np.spacing(max(self.t, _EARLIEST))
        while True:
            longest_stable = (_MOST_STAGES**2 - 1) / _STABILITY / self._spectral_radius
            h = float(min(self._h, longest_stable, time_left))
            if h < time_left and h <= too_short:
                return False, self.TOO_SMALL_STEP
            y = self._state_after(h)
            rate = self.fun(self.t + h, y)
            error = _scaled_error(h, self.y, self._rate, y, rate, self._rtol, self._atol)
            # The error of one step of a second-order method grows as h³.
            factor = _SAFETY / max(error, _LEAST_ERROR) ** (1 / 3)
            self._h = h * min(_LARGEST_FACTOR, max(1 / _LARGEST_FACTOR, factor))
            if error <= 1:
                break
            if self._steps_since_estimate:  # the step may have been unstable
                self._spectral_radius = self._estimate_spectral_radius()
        self._steps_since_estimate += 1
        self._old_y = self.y
        self._old_rate = self._rate
        self.t = self.t_bound if h == time_left else self.t + h
        self.y = y
        self._rate = rate
        return True, None

    def _dense_output_impl(self) -> DenseOutput:
        """The cubic that has the states and the rates of both ends of the last step."""
        times = [self.t_old, self.t]
        return CubicHermiteSpline(times, [self._old_y, self.y], [self._old_rate, self._rate])
