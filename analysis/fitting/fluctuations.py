"""How the chance motion, division and death of cells make residuals covary, across space and time.

About the fitted profile, a small excess δ of density obeys the linear Langevin equation

    ∂t δ = Δ(D(ρ) δ) + [g (1 − 2ρ) − d] δ + ∇·(√(2Dχ) ξ) + √(gχ + dρ) ξ′,    χ = ρ(1 − ρ),

up to a factor for the number of sites and replicates. g and d are the rates of division and death,
and ξ and ξ′ white noises. Long waves outlive the interval between
images, so the same replicates err in the same way at successive times. The covariance is carried
forward exactly over short intervals, on a coarse grid of finite volumes.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import eigh_tridiagonal
from scipy.special import exprel

import hydro
from analysis.fitting.model import Experiment
from analysis.fitting.search import Optimum
from hydro.derivation.transport import closure_diffusivity

_CELLS, _SUBSTEPS = 120, 24


def fluctuations(
    best: Optimum, experiment: Experiment, blocks: sparse.csr_array
) -> tuple[np.ndarray, np.ndarray]:
    """The covariance of the block means `blocks @ rows`, and their response to each row of the
    first profile, from which the model starts."""
    model = best.model
    data = experiment.data
    domain = experiment.domain
    rows = data.later
    first = data.first
    used = rows.iloc[np.unique(blocks.indices)]
    edges = _edges(pd.concat([first, used]), domain.low, domain.high)
    centres = (edges[1:] + edges[:-1]) / 2
    area = np.maximum(edges, 0.0) ** domain.power
    volume = np.diff(edges) * (area[1:] + area[:-1]) / 2
    conductance = area / np.diff(np.concatenate([edges[:1], centres, edges[-1:]]))
    if domain.start is not None:  # closed ends
        conductance[[0, -1]] = 0.0
    ends = np.union1d(data.ages, data.ages[-1] * (np.arange(_SUBSTEPS) / _SUBSTEPS) ** 2)
    solution = model.solve(domain, best.theta, (ends[1:] + ends[:-1]) / 2)
    rule, rate = model.unknowns.model(best.theta)
    levels = np.linspace(0.001, 0.999, 101)
    diffusivities = np.nan_to_num(closure_diffusivity(rule, levels, model.closure))
    diffusivities = np.maximum(diffusivities, 1e-3 * diffusivities.max())

    state = np.zeros((len(centres),) * 2)  # of δ with itself
    cross = np.zeros((len(centres), blocks.shape[0]))  # of δ with the block sums so far
    total = np.zeros((blocks.shape[0],) * 2)
    carried = _overlap(first, edges).T / np.diff(edges)[:, None]
    response = np.zeros((blocks.shape[0], len(first)))
    by_row = blocks.tocsc()
    ages = rows["age"].to_numpy()
    for end, duration, profile in zip(ends[1:], np.diff(ends), solution.rho, strict=True):
        rho = np.clip(np.interp(centres, solution.x, profile), 0, 1)
        D = np.interp(rho, levels, diffusivities)
        move, noise = _advance(rho, D, rule, volume, conductance, rate * duration)
        state = move @ state @ move.T + noise
        cross = move @ cross
        carried = move @ carried
        now = slice(np.searchsorted(ages, end), np.searchsorted(ages, end, side="right"))
        if now.stop > now.start:
            shares = _overlap(rows.iloc[now], edges)
            look = by_row[:, now] @ (shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300))
            earlier = look @ cross
            total += look @ state @ look.T + earlier + earlier.T
            cross += state @ look.T
            response += look @ carried
    return total, response


def _advance(
    rho: np.ndarray,
    D: np.ndarray,
    rule: hydro.Rule,
    volume: np.ndarray,
    conductance: np.ndarray,
    duration: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The propagator of δ over `duration`, and the covariance that the noise adds meanwhile."""
    chi = rho * (1 - rho)
    s = np.sqrt(D / volume)  # √(D·volume) δ has a symmetric equation
    growth = rule.proliferation
    death = rule.death
    diagonal = growth * (1 - 2 * rho) - death - s**2 * (conductance[1:] + conductance[:-1])
    rates, modes = eigh_tridiagonal(diagonal, s[1:] * s[:-1] * conductance[1:-1])
    rates = np.minimum(rates * duration, 3.0)  # an empty region amplifies nothing without limit
    into = modes.T * s * volume
    back = modes / (s * volume)[:, None]
    mobility = np.pad(D * chi, 1, mode="edge")
    currents = np.diff(np.pad(into / volume, ((0, 0), (1, 1))), axis=1)
    noise = (currents * conductance * (mobility[1:] + mobility[:-1])) @ currents.T
    noise += (into * (growth * chi + death * rho) / volume) @ into.T
    noise *= duration * exprel(rates[:, None] + rates)
    return (back * np.exp(rates)) @ into, back @ noise @ back.T


def _edges(rows: pd.DataFrame, low: float, high: float) -> np.ndarray:
    """Edges of the rows' own bins, so that the grid is finest where most rows are."""
    own = np.quantile(rows[["low", "high"]], np.linspace(0, 1, _CELLS), method="nearest")
    edges = np.unique(np.clip([low, *own, *np.linspace(own[-1], high, 5)], low, high))
    return edges[np.diff(edges, prepend=-np.inf) > 1e-4 * (own[-1] - own[0])]


def _overlap(rows: pd.DataFrame, edges: np.ndarray) -> np.ndarray:
    """The length that each row shares with each cell."""
    low = rows[["low"]].to_numpy()
    high = rows[["high"]].to_numpy()
    return np.maximum(np.minimum(high, edges[1:]) - np.maximum(low, edges[:-1]), 0.0)
