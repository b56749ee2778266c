"""The variance components: the ways in which an experiment's residuals may covary.

The residuals are those of a fit of the PDE's density ρ to one experiment, a table with a row for
each time and position x. A row stands for the bin from `low` to `high`, in lattice steps, and its
`age` is its time since the start. The model starts from the rows `data.first`, and `data.later` are
fitted. A block is a group of fitted rows that are near in time and in x.

Each is a matrix [block, block], known up to a factor that `covariance` estimates. Throughout,
`averaging` is the matrix [block, row] that takes the means of the fitted rows over blocks, and
`fitted` holds the model's density in each of those rows.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from analysis.fitting.fluctuations import fluctuations
from analysis.fitting.forward_model import Experiment
from analysis.fitting.observations import bin_sizes
from analysis.fitting.search import Optimum

#: In the binomial variance ρ(1 − ρ), ρ is at most this, so that a full layer keeps some noise.
_FULLEST = 0.99
#: A smooth error of the model is alike over this fraction of the profile's length...
_ALIKE_IN_X = 1 / 8
#: ...or over this fraction of the largest density.
_ALIKE_IN_DENSITY = 1 / 4


def chance_components(
    best: Optimum, experiment: Experiment, fitted: np.ndarray, averaging: sparse.csr_array
) -> list[np.ndarray]:
    """Those from the cells' random motion, from independent scatter, and from closed ends.

    The scatter of a row may be binomial, the same in all rows, or as the table states it. Each of
    those is a component. `response_to_start` is [block, row of the first profile]: the change in a
    block's mean for a unit change in that row.
    """
    data = experiment.data
    domain = experiment.domain
    motion, response_to_start = fluctuations(best, experiment, averaging)

    def independent(variance: np.ndarray) -> np.ndarray:
        """From a `variance` in each of the data's rows, those of the first profile included.

        The scatter of the first profile reaches every block, since the model starts from it.
        """
        of_first = variance[: len(data.first)]
        of_later = variance[len(data.first) :]
        direct = np.diag(averaging.power(2) @ of_later)
        return direct + (response_to_start * of_first) @ response_to_start.T

    rho = np.clip(np.concatenate([data.first["rho"], fitted]), 0, _FULLEST)
    binomial = rho * (1 - rho) / bin_sizes(data.rows, domain.power)
    components = [motion, independent(binomial), independent(np.ones(len(data.rows)))]
    if "rho_err" in data.rows:
        components.append(independent(data.rows["rho_err"].to_numpy() ** 2))
    if domain.closed:
        components.append(_wall_layers(experiment, averaging))
    return components


def _wall_layers(experiment: Experiment, averaging: sparse.csr_array) -> np.ndarray:
    """An error within about a step of each wall, the same at all times.

    The cells beside a wall lack neighbours, which the PDE does not account for. The errors at the
    two walls are independent.
    """
    rows = experiment.data.later
    domain = experiment.domain
    distance = np.minimum(rows["low"] - domain.low, domain.high - rows["high"]).to_numpy()
    in_layer = averaging @ np.exp(-np.maximum(distance, 0))
    on_left = averaging @ rows["x"].to_numpy() < (domain.low + domain.high) / 2
    same_side = on_left[:, None] == on_left
    return np.where(same_side, np.outer(in_layer, in_layer), 0.0)


def model_error_components(
    experiment: Experiment, fitted: np.ndarray, averaging: sparse.csr_array
) -> list[np.ndarray]:
    """Two smooth errors of the model: one is alike at similar x, the other at similar density.

    Both last for about the length of the assay, and vanish where the lattice is empty or full.
    """
    rows = experiment.data.later
    age = averaging @ rows["age"].to_numpy()
    x = averaging @ rows["x"].to_numpy()
    rho = averaging @ fitted
    variance = rho * np.abs(1 - rho)
    in_time = np.exp(-np.abs(age[:, None] - age) / age.max())
    envelope = in_time * np.sqrt(np.outer(variance, variance))
    return [
        envelope * _matern(x, length=_ALIKE_IN_X * np.ptp(x)),
        envelope * _matern(rho, length=_ALIKE_IN_DENSITY * rho.max()),
    ]


def _matern(values: np.ndarray, length: float) -> np.ndarray:
    """Matérn's correlation of order 3/2 between each two of the values. `length` may be 0."""
    distance = np.sqrt(3) * np.abs(values[:, None] - values) / max(length, 1e-300)
    return (1 + distance) * np.exp(-distance)
