"""How the chance motion, division and death of cells make residuals covary, across space and time.

This is one part of the noise from which `covariance` finds the errors of a fit. An experiment is a
table with a row for each time and bin in x, and an image is its profile at one time. The fitted
rows are those after the first profile, from which the model starts. They are averaged over blocks
of neighbouring rows by the matrix `averaging` [block, row], and it is the blocks' covariance that
is wanted. Lengths are in lattice steps, and the rule's rates are per attempt to jump.

About the fitted profile, a small excess δ of density obeys the linear Langevin equation

    ∂t δ = Δ(D(ρ) δ) + [g (1 − 2ρ) − d] δ + ∇·(√(2Dχ) ξ) + √(gχ + dρ) ξ′,    χ = ρ(1 − ρ),

up to a factor for the number of sites and replicates. g and d are the rates of division and death,
D is the collective diffusivity, and ξ and ξ′ are white noises. Long waves outlive the interval
between images, so the same replicates err in the same way at successive times.

The equation is put on a coarse grid of finite volumes, and the assay is cut into short intervals
in which ρ is held constant. Over each, the covariance of δ is carried forward exactly.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import eigh_tridiagonal
from scipy.special import exprel

import hydro
from analysis.fitting.domain import Domain
from analysis.fitting.forward_model import Experiment
from analysis.fitting.search import Optimum
from hydro.derivation.transport import closure_diffusivity

#: The most edges of finite volumes among the data. Each interval's work grows as their cube.
_EDGES = 120
#: The number of edges from the last of those to the end of the domain, counting both.
_OUTER_EDGES = 5
#: Edges that are closer than this fraction of the data's extent are merged.
_THINNEST = 1e-4
#: The number of intervals of time, which the times of the images cut further.
_INTERVALS = 24
#: D(ρ) is interpolated between these densities.
_DENSITIES = np.linspace(0.001, 0.999, 101)
#: D is kept above this fraction of its largest value, since `_advance` divides by its root.
_LEAST_D = 1e-3
#: In one interval a mode grows by at most this power of e. Where there are no cells, the linear
#: equation would otherwise amplify without limit.
_MOST_GROWTH = 3.0


class Fluctuations(NamedTuple):
    """What the Langevin equation says of the means over blocks of rows.

    `covariance` is [block, block]. `response_to_start` is [block, row of the first profile], the
    change in a block's mean for a unit change in the profile from which the model starts.
    """

    covariance: np.ndarray
    response_to_start: np.ndarray


class _Volumes(NamedTuple):
    """A grid of finite volumes. `conductance` is each edge's area over the distance it bridges."""

    edges: np.ndarray
    centres: np.ndarray
    volume: np.ndarray
    conductance: np.ndarray


def fluctuations(
    best: Optimum, experiment: Experiment, averaging: sparse.csr_array
) -> Fluctuations:
    """The fluctuations of this experiment's block means, about the `best` fit's profiles."""
    model = best.model
    data = experiment.data
    rows = data.later
    rows_in_blocks = rows.iloc[np.unique(averaging.indices)]
    grid = _finite_volumes(pd.concat([data.first, rows_in_blocks]), experiment.domain)

    # The intervals are equal in √t, as a diffusive profile changes fastest at first. These times
    # count from the start, in the table's unit, which holds `attempt_rate` attempts.
    root_times = np.arange(_INTERVALS) / _INTERVALS
    times = np.union1d(data.ages, data.ages[-1] * root_times**2)
    midway = model.solve(experiment.domain, best.theta, (times[1:] + times[:-1]) / 2)
    rule, attempt_rate = model.unknowns.rule_and_rate(best.theta)
    D_table = np.nan_to_num(closure_diffusivity(rule, _DENSITIES, model.closure))
    D_table = np.maximum(D_table, _LEAST_D * D_table.max())

    # A block may span several images, so its mean is summed up as they come. These are the
    # covariances of δ with itself, of δ with the blocks' sums so far, and of those sums.
    volumes = len(grid.centres)
    blocks = averaging.shape[0]
    delta_delta = np.zeros((volumes, volumes))
    delta_block = np.zeros((volumes, blocks))
    block_block = np.zeros((blocks, blocks))
    # These are the responses of δ, and of the sums, to each row of the first profile.
    delta_response = _overlap(data.first, grid.edges).T / np.diff(grid.edges)[:, None]
    block_response = np.zeros((blocks, len(data.first)))

    by_row = averaging.tocsc()
    ages = rows["age"].to_numpy()
    for end, duration, profile in zip(times[1:], np.diff(times), midway.rho, strict=True):
        rho = np.clip(np.interp(grid.centres, midway.x, profile), 0, 1)
        D = np.interp(rho, _DENSITIES, D_table)
        propagator, added_noise = _advance(rho, D, rule, grid, attempt_rate * duration)
        delta_delta = propagator @ delta_delta @ propagator.T + added_noise
        delta_block = propagator @ delta_block
        delta_response = propagator @ delta_response

        imaged = slice(np.searchsorted(ages, end), np.searchsorted(ages, end, side="right"))
        if imaged.stop > imaged.start:
            # Each of these rows is a mean of δ over its bin, so the sums gain `observation @ δ`.
            overlap = _overlap(rows.iloc[imaged], grid.edges)
            bin_means = overlap / np.maximum(overlap.sum(axis=1, keepdims=True), 1e-300)
            observation = by_row[:, imaged] @ bin_means
            with_earlier = observation @ delta_block
            with_itself = observation @ delta_delta @ observation.T
            block_block += with_itself + with_earlier + with_earlier.T
            delta_block += delta_delta @ observation.T
            block_response += observation @ delta_response
    return Fluctuations(block_block, block_response)


def _advance(
    rho: np.ndarray, D: np.ndarray, rule: hydro.Rule, grid: _Volumes, duration: float
) -> tuple[np.ndarray, np.ndarray]:
    """The propagator of δ over `duration` attempts, and the covariance that the noise adds.

    `rho` and `D` are given in each finite volume. The equation for √(D·volume) δ has a symmetric
    tridiagonal matrix. In its eigenvectors, the modes, each amplitude grows as exp(λt) by itself.
    """
    volume = grid.volume
    conductance = grid.conductance
    g = rule.model.birth_rate
    d = rule.model.death_rate
    chi = rho * (1 - rho)

    s = np.sqrt(D / volume)  # so √(D·volume) is s·volume
    diagonal = g * (1 - 2 * rho) - d - s**2 * (conductance[1:] + conductance[:-1])
    off_diagonal = s[1:] * s[:-1] * conductance[1:-1]
    eigenvalues, modes = eigh_tridiagonal(diagonal, off_diagonal)
    exponents = np.minimum(eigenvalues * duration, _MOST_GROWTH)
    to_modes = modes.T * s * volume
    from_modes = modes / (s * volume)[:, None]

    # The covariance that the noise adds to the amplitudes in unit time. A cell that jumps across an
    # edge leaves one volume and enters the next, and the variance of that current is 2Dχ.
    per_cell = np.pad(to_modes / volume, ((0, 0), (1, 1)))
    per_jump = np.diff(per_cell, axis=1)  # [mode, edge]
    mobility = np.pad(D * chi, 1, mode="edge")
    from_jumps = (per_jump * conductance * (mobility[1:] + mobility[:-1])) @ per_jump.T
    from_births_and_deaths = (to_modes * (g * chi + d * rho) / volume) @ to_modes.T
    # Between two modes it builds up as ∫ exp((λ + λ′) t) dt.
    build_up = duration * exprel(exponents[:, None] + exponents)
    noise = (from_jumps + from_births_and_deaths) * build_up

    propagator = (from_modes * np.exp(exponents)) @ to_modes
    return propagator, from_modes @ noise @ from_modes.T


def _finite_volumes(rows: pd.DataFrame, domain: Domain) -> _Volumes:
    """A grid over the whole domain, which is finest where most rows are.

    Its edges are quantiles of the edges `low` and `high` of the rows' bins, and a few more beyond.
    An edge's area is x to the `domain.power`: 0 for a planar front, 1 for rings, 2 for shells.
    """
    own = np.quantile(rows[["low", "high"]], np.linspace(0, 1, _EDGES), method="nearest")
    outer = np.linspace(own[-1], domain.high, _OUTER_EDGES)
    edges = np.unique(np.clip([domain.low, *own, *outer], domain.low, domain.high))
    distinct = np.diff(edges, prepend=-np.inf) > _THINNEST * (own[-1] - own[0])
    edges = edges[distinct]

    centres = (edges[1:] + edges[:-1]) / 2
    area = np.maximum(edges, 0.0) ** domain.power
    volume = np.diff(edges) * (area[1:] + area[:-1]) / 2
    # An inner edge bridges two centres. An outer one bridges a centre and the source or the sink.
    conductance = area / np.diff(np.concatenate([edges[:1], centres, edges[-1:]]))
    if domain.closed:  # there are walls in their place, which no cell crosses
        conductance[[0, -1]] = 0.0
    return _Volumes(edges, centres, volume, conductance)


def _overlap(rows: pd.DataFrame, edges: np.ndarray) -> np.ndarray:
    """The length that each row's bin shares with each finite volume, as [row, volume]."""
    low = rows[["low"]].to_numpy()
    high = rows[["high"]].to_numpy()
    return np.maximum(np.minimum(high, edges[1:]) - np.maximum(low, edges[:-1]), 0.0)
