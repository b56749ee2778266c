"""The covariance of the estimate, from residuals that are far from independent.

The residuals are averaged over blocks of rows. Their covariance Σ is taken as a sum of known
shapes, whose sizes are estimated by restricted maximum likelihood. The least-squares estimate
then has the covariance (JᵀWJ)⁻¹ JᵀW Σ WJ (JᵀWJ)⁻¹.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from analysis.fitting.fluctuations import fluctuations
from analysis.fitting.observations import bin_sizes
from analysis.fitting.search import Optimum

#: The most blocks in time and in all.
_PERIODS, _BLOCKS = 8, 200
#: What the solver's grid and tolerances leave in ρ, as a fraction of its largest value.
_ACCURACY = 1e-4
_ITERATIONS = 40


@dataclass(frozen=True)
class Noise:
    """`covariance` is that of θ, and `freedom` counts the blocks less the parameters.

    `dispersion` is the largest ratio of that covariance to (JᵀWJ)⁻¹ in any direction: for
    independent errors, their variance.
    `misfit` is the size of the smooth error of the model in ρ, and `scatter` that of the rest.
    """

    covariance: np.ndarray
    dispersion: float
    freedom: int
    misfit: float
    scatter: float


def estimate_noise(best: Optimum) -> Noise:
    rows, weights = best.model.data.later, best.model.data.weights
    blocks, weight = _blocks(best)
    J, residuals = blocks @ best.jacobian, blocks @ (rows["rho"].to_numpy() - best.rho)
    chance, smooth = _shapes(best, blocks)
    shapes = np.array([shape / max(np.diag(shape).mean(), 1e-300) for shape in chance + smooth])
    floor = (_ACCURACY * best.rho.max()) ** 2
    sizes = _sizes(shapes, J, residuals, floor / 100)
    sigma = np.tensordot(sizes, shapes, 1) + floor * (shapes[-1] + np.eye(len(J)))
    scores = J * weight[:, None]
    information = J.T @ scores + 1e-14 * weight.sum() * best.rho.max() ** 2 * np.eye(J.shape[1])
    spread = scores.T @ sigma @ scores + sigma.diagonal().mean() * (information - J.T @ scores)
    inverse = np.linalg.inv(information)
    covariance = inverse @ spread @ inverse
    dispersion = eigh(spread, information, eigvals_only=True)[-1]
    if "rho_err" in rows:  # however small the residuals, the stated errors stand
        stated = best.jacobian * (weights * rows["rho_err"].to_numpy())[:, None]
        least = inverse @ stated.T @ stated @ inverse
        if (least.diagonal() > covariance.diagonal()).any():
            covariance = covariance + _excess(least, covariance)
        dispersion = max(dispersion, eigh(stated.T @ stated, information, eigvals_only=True)[-1])
    parts = np.sqrt([sizes[len(chance) :].sum(), sizes[: len(chance)].sum()])
    return Noise(covariance, float(dispersion), len(J) - J.shape[1], *parts.tolist())


def _excess(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """`one` − `other` in the directions in which it is positive."""
    ratios, axes = eigh(one, other + 1e-12 * np.diag(other.diagonal()))
    return (other @ axes * np.maximum(ratios - 1, 0)) @ (other @ axes).T


def _blocks(best: Optimum) -> tuple[sparse.csr_array, np.ndarray]:
    """The matrix of weighted block means, and each block's weight. Rows ahead of the front have
    neither cells nor noise, and are left out."""
    rows, weights = best.model.data.later, best.model.data.weights
    kept = np.flatnonzero(best.rho >= 2e-3 * best.rho.max())
    kept = kept if len(kept) > 8 else np.arange(len(rows))
    order = np.unique(rows["age"].to_numpy()[kept], return_inverse=True)[1]
    periods = min(_PERIODS, order.max() + 1)
    period = order * periods // (order.max() + 1)
    rank = rows["x"].iloc[kept].groupby(period).rank(method="min", pct=True).to_numpy()
    across = _BLOCKS // periods
    block = np.unique(period * (across + 1) + np.ceil(rank * across), return_inverse=True)[1]
    weight = np.bincount(block, weights[kept])
    entries = (weights[kept] / weight[block], (block, kept))
    return sparse.csr_array(entries, shape=(len(weight), len(rows))), weight


def _shapes(best: Optimum, blocks: sparse.csr_array) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The covariances of the blocks from each kind of chance, and from smooth model errors."""
    data, domain = best.model.data, best.model.domain
    rows, count = data.rows, len(data.first)
    motion, response = fluctuations(best, blocks)

    def independent(variance: np.ndarray) -> np.ndarray:
        own = np.diag(blocks.power(2) @ variance[count:])
        return own + (response * variance[:count]) @ response.T

    rho = np.clip(np.concatenate([data.first["rho"], best.rho]), 0, 0.99)
    sites = bin_sizes(rows, domain.radial)
    chance = [motion, independent(rho * (1 - rho) / sites), independent(np.ones(len(rows)))]
    if "rho_err" in rows:
        chance.append(independent(rows["rho_err"].to_numpy() ** 2))
    if domain.start is not None:  # the cells beside a wall lack neighbours, as the PDE's do not
        wall = np.minimum(data.later["low"] - domain.low, domain.high - data.later["high"])
        layer = blocks @ np.exp(-np.maximum(wall.to_numpy(), 0))
        left = blocks @ data.later["x"].to_numpy() < (domain.low + domain.high) / 2
        chance.append(np.outer(layer, layer) * (left[:, None] == left))
    age, x = (blocks @ data.later[name].to_numpy() for name in ("age", "x"))
    level = blocks @ best.rho
    lasting = np.exp(-np.abs(age[:, None] - age) / age.max())
    lasting *= np.sqrt(np.outer(level * np.abs(1 - level), level * np.abs(1 - level)))
    return chance, [lasting * _near(x, np.ptp(x) / 8), lasting * _near(level, level.max() / 4)]


def _near(values: np.ndarray, length: float) -> np.ndarray:
    """Matérn's correlation of order 3/2."""
    distance = np.sqrt(3) * np.abs(values[:, None] - values) / max(length, 1e-300)
    return (1 + distance) * np.exp(-distance)


def _sizes(shapes: np.ndarray, J: np.ndarray, residuals: np.ndarray, floor: float) -> np.ndarray:
    """Each size is scaled by the ratio of the squares that it explains to those that it should,
    which is stationary at the restricted likelihood's maximum."""
    sizes = np.full(len(shapes), np.mean(residuals**2) / len(shapes))
    for _ in range(_ITERATIONS):
        nugget = (floor + 1e-6 * sizes.sum()) * np.eye(len(J))
        P = np.linalg.inv(np.tensordot(sizes, shapes, 1) + nugget)
        P -= P @ J @ np.linalg.pinv(J.T @ P @ J, hermitian=True) @ (P @ J).T
        white = P @ residuals
        expected = np.maximum(np.tensordot(shapes, P, 2), 1e-300)
        sizes = sizes * np.clip(shapes @ white @ white / expected, 0.1, 10)
    return sizes
