"""The covariance of the estimate, from residuals that are far from independent.

The residuals are averaged over blocks of rows. Their covariance Σ is taken as a sum of known
shapes, whose sizes are estimated by restricted maximum likelihood. The least-squares estimate
then has the covariance (JᵀWJ)⁻¹ JᵀW Σ WJ (JᵀWJ)⁻¹.

Each experiment has its own sizes. Chance is independent between experiments, but the model's
error is likely to recur in all of them, so it is not allowed to average out.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import eigh

from analysis.fitting.fluctuations import fluctuations
from analysis.fitting.model import Experiment
from analysis.fitting.observations import bin_sizes
from analysis.fitting.search import Optimum

#: The most blocks in time and in all.
_PERIODS, _BLOCKS = 8, 200
#: What the solver's grid and tolerances leave in ρ, as a fraction of its largest value.
_ACCURACY = 1e-4
_ITERATIONS = 40
#: The last so many of an experiment's shapes are errors of the model.
_SMOOTH = 2


@dataclass(frozen=True)
class Noise:
    """`covariance` is that of θ, and `freedom` counts the blocks less the parameters.

    For each experiment, `misfit` is the size of the smooth error of the model in ρ, and `scatter`
    that of the rest.
    """

    covariance: np.ndarray
    freedom: int
    misfit: list[float]
    scatter: list[float]


class _Blocks(NamedTuple):
    """An experiment's block means, and the possible `shapes` of their covariance."""

    J: np.ndarray
    residuals: np.ndarray
    weight: np.ndarray
    shapes: np.ndarray


def estimate_noise(best: Optimum) -> Noise:
    model = best.model
    parts = []
    by_row = map(model.split, (best.rho, best.jacobian, model.weights))
    for experiment, rho, J, weights in zip(model.experiments, *by_row, strict=True):
        rows = experiment.data.later
        blocks, weight = _blocks(rows, rho, weights)
        shapes = [
            s / max(np.diag(s).mean(), 1e-300) for s in _shapes(best, experiment, rho, blocks)
        ]
        residuals = blocks @ (rows["rho"].to_numpy() - rho)
        parts.append(_Blocks(blocks @ J, residuals, weight, np.array(shapes)))
    floor = (_ACCURACY * best.rho.max()) ** 2
    sizes = _sizes(parts, floor / 100)
    inverse = np.linalg.inv(sum(p.J.T * p.weight @ p.J for p in parts) + ridge(best))
    covariance = _sandwich(parts, sizes, floor, inverse, ridge(best))
    # However small the residuals, the stated errors stand.
    errors = pd.concat(one.data.later for one in model.experiments).get("rho_err")
    if errors is not None:
        stated = best.jacobian * (model.weights * errors.fillna(0).to_numpy())[:, None]
        least = inverse @ stated.T @ stated @ inverse
        if (least.diagonal() > covariance.diagonal()).any():
            covariance = covariance + _excess(least, covariance)
    return Noise(
        covariance,
        sum(len(part.J) for part in parts) - len(best.theta),
        [sqrt(size[-_SMOOTH:].sum()) for size in sizes],
        [sqrt(size[:-_SMOOTH].sum()) for size in sizes],
    )


def ridge(best: Optimum) -> np.ndarray:
    """Added to JᵀWJ, it gives a parameter without any effect a huge error, not an infinite one."""
    return 1e-14 * best.model.weights.sum() * best.rho.max() ** 2 * np.eye(len(best.theta))


def _sandwich(
    parts: list[_Blocks],
    sizes: list[np.ndarray],
    floor: float,
    inverse: np.ndarray,
    ridge: np.ndarray,
) -> np.ndarray:
    """The chance parts add as variances, and the model's errors as standard deviations."""
    half = _root(inverse)
    chance, smooth = np.zeros((2, *inverse.shape))
    for part, size in zip(parts, sizes, strict=True):
        scores = part.J * part.weight[:, None] @ half
        sigma = np.tensordot(size[:-_SMOOTH], part.shapes[:-_SMOOTH], 1) + floor * np.eye(
            len(scores)
        )
        error = np.tensordot(size[-_SMOOTH:], part.shapes[-_SMOOTH:], 1) + floor * part.shapes[-1]
        chance += (
            scores.T @ sigma @ scores + (sigma + error).diagonal().mean() * half @ ridge @ half
        )
        smooth += _root(scores.T @ error @ scores)
    return half @ (chance + smooth @ smooth) @ half


def _root(matrix: np.ndarray) -> np.ndarray:
    values, axes = eigh(matrix)
    return axes * np.sqrt(np.maximum(values, 0)) @ axes.T


def _excess(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """`one` − `other` in the directions in which it is positive."""
    ratios, axes = eigh(one, other + 1e-12 * np.diag(other.diagonal()))
    return (other @ axes * np.maximum(ratios - 1, 0)) @ (other @ axes).T


def _blocks(
    rows: pd.DataFrame, rho: np.ndarray, weights: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """The matrix of weighted block means, and each block's weight. Rows ahead of the front have
    neither cells nor noise, and are left out."""
    kept = np.flatnonzero(rho >= 2e-3 * rho.max())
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


def _shapes(
    best: Optimum, experiment: Experiment, fitted: np.ndarray, blocks: sparse.csr_array
) -> list[np.ndarray]:
    """The covariances of the blocks from each kind of chance, and from smooth model errors."""
    data = experiment.data
    domain = experiment.domain
    rows = data.rows
    count = len(data.first)
    motion, response = fluctuations(best, experiment, blocks)

    def independent(variance: np.ndarray) -> np.ndarray:
        own = np.diag(blocks.power(2) @ variance[count:])
        return own + (response * variance[:count]) @ response.T

    rho = np.clip(np.concatenate([data.first["rho"], fitted]), 0, 0.99)
    sites = bin_sizes(rows, domain.power)
    chance = [motion, independent(rho * (1 - rho) / sites), independent(np.ones(len(rows)))]
    if "rho_err" in rows:
        chance.append(independent(rows["rho_err"].to_numpy() ** 2))
    if domain.start is not None:  # the cells beside a wall lack neighbours, as the PDE's do not
        wall = np.minimum(data.later["low"] - domain.low, domain.high - data.later["high"])
        layer = blocks @ np.exp(-np.maximum(wall.to_numpy(), 0))
        left = blocks @ data.later["x"].to_numpy() < (domain.low + domain.high) / 2
        chance.append(np.outer(layer, layer) * (left[:, None] == left))
    age, x = (blocks @ data.later[name].to_numpy() for name in ("age", "x"))
    level = blocks @ fitted
    lasting = np.exp(-np.abs(age[:, None] - age) / age.max())
    lasting *= np.sqrt(np.outer(level * np.abs(1 - level), level * np.abs(1 - level)))
    return [*chance, lasting * _near(x, np.ptp(x) / 8), lasting * _near(level, level.max() / 4)]


def _near(values: np.ndarray, length: float) -> np.ndarray:
    """Matérn's correlation of order 3/2."""
    distance = np.sqrt(3) * np.abs(values[:, None] - values) / max(length, 1e-300)
    return (1 + distance) * np.exp(-distance)


def _sizes(parts: list[_Blocks], floor: float) -> list[np.ndarray]:
    """Each size is scaled by the ratio of the squares that it explains to those that it should,
    which is stationary at the restricted likelihood's maximum.

    θ is shared, so that a disagreement between experiments stays in their residuals.
    """
    sizes = [np.full(len(p.shapes), np.mean(p.residuals**2) / len(p.shapes)) for p in parts]
    for _ in range(_ITERATIONS):
        precisions = [
            np.linalg.inv(
                np.tensordot(s, p.shapes, 1) + (floor + 1e-6 * s.sum()) * np.eye(len(p.J))
            )
            for p, s in zip(parts, sizes, strict=True)
        ]
        pairs = list(zip(parts, precisions, strict=True))
        inverse = np.linalg.pinv(sum(p.J.T @ P @ p.J for p, P in pairs), hermitian=True)
        shift = inverse @ sum(p.J.T @ (P @ p.residuals) for p, P in pairs)
        for (part, P), size in zip(pairs, sizes, strict=True):
            white = P @ (part.residuals - part.J @ shift)
            scores = P @ part.J
            expected = np.tensordot(part.shapes, P - scores @ inverse @ scores.T, 2)
            size *= np.clip(part.shapes @ white @ white / np.maximum(expected, 1e-300), 0.1, 10)
    return sizes
