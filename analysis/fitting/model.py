"""The densities of one or more experiments as a function of the unknowns θ."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.fitting.domain import Domain, Solution
from analysis.fitting.observations import Observations
from analysis.fitting.parameters import Unknowns
from hydro.errors import InputError, SolverError

#: The step of the finite differences in θ: far above the solver's noise, far below curvature.
STEP = 1e-3


@dataclass(frozen=True)
class Experiment:
    """One table, and the geometry and start that stand for it. Alone, it needs no `name`."""

    data: Observations
    domain: Domain
    name: str = ""

    def about(self, text: str) -> str:
        return f"{self.name}: {text}" if self.name else text


@dataclass(frozen=True)
class Model:
    """A vector of densities holds each experiment's fitted rows in turn.

    `tick` is called after each solve.
    """

    experiments: tuple[Experiment, ...]
    unknowns: Unknowns
    closure: str
    tick: Callable[[], None]

    @cached_property
    def observed(self) -> np.ndarray:
        return np.concatenate([one.data.later["rho"] for one in self.experiments])

    @cached_property
    def weights(self) -> np.ndarray:
        """A noisier experiment counts for less, provided that all of them state their errors."""
        usual = np.array([one.data.usual_error for one in self.experiments])
        shares = (usual.min() / usual) ** 2 if usual.all() else np.ones(len(usual))
        pairs = zip(shares, self.experiments, strict=True)
        return np.concatenate([share * one.data.weights for share, one in pairs])

    def split(self, rows: np.ndarray) -> list[np.ndarray]:
        """Each experiment's part of an array over the fitted rows."""
        return np.split(rows, np.cumsum([len(one.data.later) for one in self.experiments])[:-1])

    def solve(self, domain: Domain, theta: np.ndarray, ages: np.ndarray) -> Solution:
        solution = domain.solve(*self.unknowns.model(theta), ages, self.closure)
        self.tick()
        return solution

    def densities(self, theta: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [self.solve(e.domain, theta, e.data.ages).at(e.data.later) for e in self.experiments]
        )

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        """The densities; NaN where θ has a negative rate or diffusivity, or the solver fails."""
        try:
            return self.densities(theta)
        except (InputError, SolverError):
            return np.full(len(self.observed), np.nan)

    def jacobian(self, theta: np.ndarray, rho: np.ndarray) -> np.ndarray:
        """Forward differences, or backward ones at the edge of what can be solved."""
        columns = np.zeros((len(theta), len(rho)))
        for k, (low, high) in enumerate(self.unknowns.bounds.T):
            for step in np.array([STEP, -STEP]) * (1 if k == 0 else max(1, abs(theta[k]))):
                moved = theta + step * np.eye(len(theta))[k]
                if low <= moved[k] <= high and np.isfinite(other := self(moved)).all():
                    columns[k] = (other - rho) / step
                    break
        return columns.T
