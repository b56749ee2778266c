"""The forward model of a fit: the PDE's densities at the data's rows, as a function of θ.

θ is the vector that the fit adjusts. `Unknowns` (in `parameters`) turns it into a rule, which holds
the cells' rates per attempt to jump, and the number of attempts in the data's unit of time. The
closure, "pair" or "mean-field", is the approximation by which the rule's PDE is derived.

The data have a row for each time and position. An age is a time since the experiment's start, and
the rows of positive age, `data.later`, are the ones that are fitted.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.fitting.domain import Domain, Solution
from analysis.fitting.observations import Observations
from analysis.fitting.parameters import Unknowns
from hydro.errors import InputError, SolverError

#: The step of the finite differences in θ. It must change ρ by far more than the solver's own
#: error, and yet be so small that ρ is linear over it.
DIFFERENCE_STEP = 1e-3


@dataclass(frozen=True)
class Experiment:
    """One table, and the geometry and start that stand for it. Alone, it needs no `name`."""

    data: Observations
    domain: Domain
    name: str = ""

    def about(self, message: str) -> str:
        """The message, saying which experiment it is about if there are several."""
        return f"{self.name}: {message}" if self.name else message


@dataclass(frozen=True)
class ForwardModel:
    """Experiments that share their unknowns, and the closure with which they are solved.

    An array "over the rows" holds the fitted rows of each experiment in turn. `after_solve` is
    called whenever the PDE has been solved, to report progress.
    """

    experiments: tuple[Experiment, ...]
    unknowns: Unknowns
    closure: str
    after_solve: Callable[[], None]

    @cached_property
    def observed(self) -> np.ndarray:
        """The measured densities, over the rows."""
        return np.concatenate([one.data.later["rho"] for one in self.experiments])

    @cached_property
    def weights(self) -> np.ndarray:
        """The weights in the sum of squares, over the rows.

        Each experiment's own weights are relative to its `usual_error`, the upper quartile of the
        errors that its table states. A noisier experiment counts for less, as the inverse square of
        that error, provided that all of them state their errors.
        """
        errors = np.array([one.data.usual_error for one in self.experiments])
        shares = (errors.min() / errors) ** 2 if errors.all() else np.ones(len(errors))
        return np.concatenate(
            [share * one.data.weights for share, one in zip(shares, self.experiments, strict=True)]
        )

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """Each experiment's part of an array over the rows."""
        ends = np.cumsum([len(one.data.later) for one in self.experiments])
        return np.split(values, ends[:-1])

    def solve(self, domain: Domain, theta: np.ndarray, ages: np.ndarray) -> Solution:
        """The PDE's profiles in one domain, at these times since its start."""
        rule, attempt_rate = self.unknowns.rule_and_rate(theta)
        solution = domain.solve(rule, attempt_rate, ages, self.closure)
        self.after_solve()
        return solution

    def densities(self, theta: np.ndarray) -> np.ndarray:
        """The PDE's densities, over the rows."""
        parts = []
        for experiment in self.experiments:
            solution = self.solve(experiment.domain, theta, experiment.data.ages)
            parts.append(solution.at(experiment.data.later))
        return np.concatenate(parts)

    def densities_or_nan(self, theta: np.ndarray) -> np.ndarray:
        """All are NaN if θ has a negative rate or diffusivity, or if the solver fails."""
        try:
            return self.densities(theta)
        except (InputError, SolverError):
            return np.full(len(self.observed), np.nan)

    def can_solve(self, theta: np.ndarray) -> bool:
        return bool(np.isfinite(self.densities_or_nan(theta)).all())

    def jacobian(self, theta: np.ndarray, rho: np.ndarray) -> np.ndarray:
        """∂ρ/∂θ as [row, entry of θ], where `rho` holds the densities at θ itself.

        It takes forward differences, or backward ones at the edge of what can be solved. An entry
        that can move neither way gets zeros.
        """
        low, high = self.unknowns.bounds
        derivatives = np.zeros((len(theta), len(rho)))
        for k in range(len(theta)):
            # The step is relative for large entries. The first is exempt, since it is a logarithm
            # already unless the diffusivity is held fixed.
            size = DIFFERENCE_STEP if k == 0 else DIFFERENCE_STEP * max(1, abs(theta[k]))
            for step in (size, -size):
                moved = theta.copy()
                moved[k] += step
                if not low[k] <= moved[k] <= high[k]:
                    continue
                moved_rho = self.densities_or_nan(moved)
                if np.isfinite(moved_rho).all():
                    derivatives[k] = (moved_rho - rho) / step
                    break
        return derivatives.T
