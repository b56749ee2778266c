"""The covariance of the estimate, from residuals that are far from independent.

A fit has found the vector θ of parameters at which the PDE's density ρ is closest to the data, by
weighted least squares; `Optimum` holds it. The data are one or more experiments, each a table with
a row for every time and position x. A block is a group of rows that are near in both.

The residuals are averaged over those blocks. The covariance N of those means is taken as a sum of
known matrices, the variance components of `noise_components`, each times an unknown size. The sizes
are estimated by restricted maximum likelihood. With J = ∂ρ/∂θ and the diagonal matrix W of weights,
the least-squares estimate then has the "sandwich" covariance

    V = (JᵀWJ)⁻¹ JᵀW N WJ (JᵀWJ)⁻¹.

Each experiment has its own sizes. Some components are chance: the cells' random motion, the scatter
of single rows, and a layer beside each wall. The others are smooth errors of the model. Chance is
independent between experiments, but the model's error is likely to recur in all of them, so it is
not allowed to average out.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import eigh

from analysis.fitting.forward_model import Experiment
from analysis.fitting.noise_components import chance_components, model_error_components
from analysis.fitting.search import Optimum

#: The most blocks of an experiment. The work of estimating the sizes grows as their cube.
_MOST_BLOCKS = 200
#: The most periods into which its times are grouped. Each is cut along x into blocks.
_MOST_PERIODS = 8
#: Rows below this fraction of the largest density are ahead of the front, and in no block...
_AHEAD_OF_FRONT = 2e-3
#: ...unless no more than so many rows would be left.
_FEWEST_ROWS = 8
#: What the solver's grid and tolerances leave in ρ, as a fraction of its largest value.
_SOLVER_ACCURACY = 1e-4
#: The rounds of the iteration for the sizes, and the factor by which one round may change a size.
_ITERATIONS = 40
_LARGEST_CHANGE = 10
#: This fraction of the total variance is added to N's diagonal, so that N can be inverted.
_JITTER = 1e-6
#: It stands in for a divisor of 0.
_TINY = 1e-300


@dataclass(frozen=True)
class Noise:
    """`covariance` is that of θ, and `freedom` counts the blocks less the parameters.

    For each experiment, `misfit` is the root mean square over the blocks of the model's smooth
    error in ρ, and `scatter` is that of the chance part.
    """

    covariance: np.ndarray
    freedom: int
    misfit: list[float]
    scatter: list[float]


class _Blocks(NamedTuple):
    """One experiment, averaged over its blocks.

    `J` is [block, entry of θ]. `components` is [component, block, block], and each has a mean of 1
    on its diagonal. The first `chance_count` of them are chance, and the rest errors of the model.
    """

    J: np.ndarray
    residuals: np.ndarray
    weights: np.ndarray
    components: np.ndarray
    chance_count: int

    @property
    def chance(self) -> slice:
        return slice(None, self.chance_count)

    @property
    def model_error(self) -> slice:
        return slice(self.chance_count, None)

    def covariance(self, sizes: np.ndarray, chosen: slice = slice(None)) -> np.ndarray:
        """N, or the part of it from the `chosen` components."""
        return np.tensordot(sizes[chosen], self.components[chosen], 1)


def estimate_noise(best: Optimum) -> Noise:
    """The covariance of θ that the residuals at this optimum imply."""
    model = best.model
    parts = [
        _average_over_blocks(best, experiment, rho, J, weights)
        for experiment, rho, J, weights in zip(
            model.experiments,
            model.split(best.rho),
            model.split(best.jacobian),
            model.split(model.weights),
            strict=True,
        )
    ]
    solver_variance = (_SOLVER_ACCURACY * best.rho.max()) ** 2
    sizes = _component_sizes(parts, least_variance=solver_variance / 100)
    information = sum(part.J.T * part.weights @ part.J for part in parts) + ridge(best)
    inverse = np.linalg.inv(information)
    covariance = _sandwich(parts, sizes, solver_variance, inverse, ridge(best))
    covariance = _at_least_stated_errors(covariance, best, inverse)

    misfit = []
    scatter = []
    for part, size in zip(parts, sizes, strict=True):
        misfit.append(sqrt(size[part.model_error].sum()))
        scatter.append(sqrt(size[part.chance].sum()))
    freedom = sum(len(part.residuals) for part in parts) - len(best.theta)
    return Noise(covariance, freedom, misfit, scatter)


def ridge(best: Optimum) -> np.ndarray:
    """Added to JᵀWJ, it gives a parameter without any effect a huge error, not an infinite one."""
    return 1e-14 * best.model.weights.sum() * best.rho.max() ** 2 * np.eye(len(best.theta))


def _average_over_blocks(
    best: Optimum, experiment: Experiment, rho: np.ndarray, J: np.ndarray, weights: np.ndarray
) -> _Blocks:
    """`rho`, `J` and `weights` are this experiment's parts of the fit's."""
    rows = experiment.data.later  # those after the start, which are the fitted ones
    averaging, block_weights = _block_averaging(rows, rho, weights)
    chance = chance_components(best, experiment, rho, averaging)
    model_error = model_error_components(experiment, rho, averaging)
    components = [one / max(np.diag(one).mean(), _TINY) for one in chance + model_error]
    residuals = averaging @ (rows["rho"].to_numpy() - rho)
    return _Blocks(averaging @ J, residuals, block_weights, np.array(components), len(chance))


def _block_averaging(
    rows: pd.DataFrame, rho: np.ndarray, weights: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """The matrix [block, row] that takes weighted means, and each block's total weight.

    The times are grouped into periods, and each period is cut along x into blocks of about equally
    many rows. Rows ahead of the front have neither cells nor noise, and are left out. A row's `age`
    is its time since the experiment's start.
    """
    kept = np.flatnonzero(rho >= _AHEAD_OF_FRONT * rho.max())
    if len(kept) <= _FEWEST_ROWS:
        kept = np.arange(len(rows))

    ages, age_number = np.unique(rows["age"].to_numpy()[kept], return_inverse=True)
    periods = min(_MOST_PERIODS, len(ages))
    period = age_number * periods // len(ages)

    per_period = _MOST_BLOCKS // periods
    quantile = rows["x"].iloc[kept].groupby(period).rank(method="min", pct=True).to_numpy()
    place = np.ceil(quantile * per_period)  # from 1 to `per_period`
    _, block = np.unique(period * (per_period + 1) + place, return_inverse=True)

    block_weights = np.bincount(block, weights[kept])
    shares = weights[kept] / block_weights[block]
    shape = (len(block_weights), len(rows))
    return sparse.csr_array((shares, (block, kept)), shape=shape), block_weights


def _component_sizes(parts: list[_Blocks], least_variance: float) -> list[np.ndarray]:
    """For each experiment, the sizes of its components by restricted maximum likelihood.

    Let r be the residuals after a generalised least-squares fit of θ with the current N. At the
    maximum, each component K has rᵀ N⁻¹ K N⁻¹ r equal to its expectation,

        trace(K [N⁻¹ − N⁻¹J (JᵀN⁻¹J)⁻¹ JᵀN⁻¹]).

    So each round scales each size by the ratio of the two. θ is shared, so that a disagreement
    between experiments stays in their residuals. `least_variance` is added to N's diagonal, so that
    N can be inverted even if the fit is perfect.
    """
    sizes = []
    for part in parts:  # at first the components share the mean square equally
        count = len(part.components)
        sizes.append(np.full(count, np.mean(part.residuals**2) / count))

    for _ in range(_ITERATIONS):
        precisions = []  # N⁻¹ of each experiment
        information: np.ndarray | float = 0.0  # JᵀN⁻¹J
        score: np.ndarray | float = 0.0  # JᵀN⁻¹r
        for part, size in zip(parts, sizes, strict=True):
            jitter = (least_variance + _JITTER * size.sum()) * np.eye(len(part.residuals))
            precision = np.linalg.inv(part.covariance(size) + jitter)
            precisions.append(precision)
            information = information + part.J.T @ precision @ part.J
            score = score + part.J.T @ (precision @ part.residuals)
        inverse = np.linalg.pinv(information, hermitian=True)
        theta_shift = inverse @ score

        for part, precision, size in zip(parts, precisions, sizes, strict=True):
            weighted_r = precision @ (part.residuals - part.J @ theta_shift)
            weighted_J = precision @ part.J
            observed = part.components @ weighted_r @ weighted_r
            projection = precision - weighted_J @ inverse @ weighted_J.T
            expected = np.tensordot(part.components, projection, 2)
            ratio = observed / np.maximum(expected, _TINY)
            size *= np.clip(ratio, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)
    return sizes


def _sandwich(
    parts: list[_Blocks],
    sizes: list[np.ndarray],
    solver_variance: float,
    inverse: np.ndarray,
    ridge: np.ndarray,
) -> np.ndarray:
    """The covariance V of θ, where `inverse` is (JᵀWJ + `ridge`)⁻¹.

    The experiments' chance parts add as variances, and their model errors as standard deviations,
    which here are square roots of matrices. Both sums are taken in the coordinates in which JᵀWJ
    is the identity. The solver's own error counts once as chance and once as an error of the model.
    As the latter it has the form of the last component, which is alike at similar densities.
    """
    whitening = _square_root(inverse)
    chance_variance = np.zeros(inverse.shape)
    model_deviation = np.zeros(inverse.shape)
    for part, size in zip(parts, sizes, strict=True):
        identity = np.eye(len(part.residuals))
        chance = part.covariance(size, part.chance) + solver_variance * identity
        smooth = part.covariance(size, part.model_error) + solver_variance * part.components[-1]
        influence = part.J * part.weights[:, None] @ whitening  # [block, entry of θ]
        # The ridge acts as further data, which are as noisy as the mean block.
        from_ridge = (chance + smooth).diagonal().mean() * whitening @ ridge @ whitening
        chance_variance += influence.T @ chance @ influence + from_ridge
        model_deviation += _square_root(influence.T @ smooth @ influence)
    return whitening @ (chance_variance + model_deviation @ model_deviation) @ whitening


def _square_root(matrix: np.ndarray) -> np.ndarray:
    """Of a symmetric matrix. Eigenvalues that round-off has made negative count as 0."""
    values, vectors = eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def _at_least_stated_errors(
    covariance: np.ndarray, best: Optimum, inverse: np.ndarray
) -> np.ndarray:
    """Raise θ's covariance to what the tables' own errors imply, however small the residuals.

    Those are in the column `rho_err`, and count as independent. `inverse` is (JᵀWJ + ridge)⁻¹.
    """
    model = best.model
    errors = pd.concat(one.data.later for one in model.experiments).get("rho_err")
    if errors is None:
        return covariance
    influence = best.jacobian * (model.weights * errors.fillna(0).to_numpy())[:, None]
    stated = inverse @ influence.T @ influence @ inverse
    if not (stated.diagonal() > covariance.diagonal()).any():
        return covariance

    # Add `stated` − `covariance` in the directions in which it is positive. Those are the
    # generalised eigenvectors whose ratio of the two variances exceeds 1.
    positive_definite = covariance + 1e-12 * np.diag(covariance.diagonal())
    ratios, vectors = eigh(stated, positive_definite)
    directions = covariance @ vectors
    return covariance + (directions * np.maximum(ratios - 1, 0)) @ directions.T
