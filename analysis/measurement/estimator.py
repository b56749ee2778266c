"""ρ and C in each bin, with their standard errors, from the number of cells n on each site.

ρ is the mean of n, and C the covariance of n between neighbours. A covariance needs a baseline
to subtract: the mean of the site's layer over the "replicates" or in its own "image", or, for
"sites", the mean of that one site over the replicates. Each follows any gradient of density along
the profile. The automaton takes the first on a cylinder and the last in two dimensions.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from analysis.measurement.sites import Sites
from hydro.errors import InputError

#: With this many replicates their scatter gives the errors. With fewer, each bin is also cut
#: across into at most this many strips.
ENOUGH = 12
#: The fewest sites of a bin, and of one layer in a strip.
_FEWEST_SITES = 3


@dataclass(frozen=True)
class BinMeans:
    """`mean` and `error` are [field, bin]. `shared_drift` is the part of C, averaged over all
    bins, that distant sites of a layer have too, and that comes from unlike replicates."""

    mean: np.ndarray
    error: np.ndarray
    shared_drift: float


class Estimator:
    """The averages over bins of `layers` layers each, as sparse matrices made once."""

    def __init__(self, sites: Sites, layers: int) -> None:
        seen = np.flatnonzero(sites.seen)
        self.number = np.full(sites.seen.size + 1, -1)
        self.number[seen] = np.arange(seen.size)
        around = sites.grid.neighbours(seen)
        known = np.append(sites.seen | sites.solid, False)[around]
        around = self.number[around]
        _, self.layer, self.layer_size = np.unique(
            sites.layer[seen], return_inverse=True, return_counts=True
        )
        self.bin = _bins(self.layer // layers, known)
        if not (self.bin >= 0).any():
            raise InputError(
                "The field of view holds too few lattice sites for a profile. Check that --step is "
                "the size of a cell in the positions' unit, and that --field covers the cells."
            )
        self.strip = _strips(self.bin, self.layer, sites.across[seen])
        #: For each direction, the two ends of every bond.
        self.bonds = [(np.flatnonzero(to >= 0), to[to >= 0]) for to in around.T[:3]]
        cell = np.where(self.bin >= 0, self.bin * ENOUGH + self.strip, -1)
        shape = (self.bin.max() + 1, ENOUGH)
        self.sums = [_summing([cell], shape)]
        self.sums += [_summing([cell[i], cell[j]], shape) for i, j in self.bonds]
        terms = [np.ones(seen.size), *(known[:, [d, d + 3]].sum(axis=1) for d in range(3))]
        self.terms = np.array([(self.sums[0] @ count).reshape(shape) for count in terms])
        self.sites = self.terms[0].sum(axis=1)
        merge = sparse.kron(sparse.eye_array(shape[0]), np.ones((1, ENOUGH)), format="csr")
        self.squared_weights = [(merge @ matrix).power(2) for matrix in self.sums]
        self.x = merge @ (self.sums[0] @ sites.along[seen]) / self.sites

    def estimate(self, images: Sequence[np.ndarray], baseline: str) -> BinMeans:
        """From the site of each cell in each replicate."""
        count = len(images)
        size = self.layer.size
        images = [self.number[image[image >= 0]] for image in images]
        pooled = np.bincount(np.concatenate(images), minlength=size) / count
        total = np.zeros(self.terms.shape)
        variance = np.zeros(size)
        drift = 0.0
        terms = self.terms.sum(axis=2)
        level = self._layer_mean(pooled)
        each = np.empty((count, *terms.shape))
        for replicate, image in enumerate(images):
            n = np.bincount(image, minlength=size)
            own = self._layer_mean(n)
            spread = (
                self._layer_mean((n - own) ** 2) / np.maximum(self.layer_size - 1, 1)[self.layer]
            )
            variance += spread * self.layer_size[self.layer] / count
            if baseline == "image":  # a layer's own mean takes variance/size out of its products
                d = n - own
                products = [
                    d[i] * d[j] + spread[i] * (self.layer[i] == self.layer[j])
                    for i, j in self.bonds
                ]
            else:  # the second term restores what the replicate's share in the baseline takes out
                d, e = (n - pooled,) * 2 if baseline == "sites" else (n - level, own - level)
                products = [d[i] * d[j] + e[i] * e[j] / (count - 1) for i, j in self.bonds]
                drift += np.mean((own - level) ** 2 / (count - 1) - spread / count)
            sums = np.array([m @ v for m, v in zip(self.sums, [n, *products], strict=True)])
            total += sums.reshape(total.shape) / count
            each[replicate] = sums.reshape(total.shape).sum(axis=2) / terms
        mean = total.sum(axis=2) / terms
        return BinMeans(mean, self._errors(each, total, variance, baseline == "sites"), drift)

    def _layer_mean(self, values: np.ndarray) -> np.ndarray:
        return (np.bincount(self.layer, values) / self.layer_size)[self.layer]

    def _errors(
        self, each: np.ndarray, total: np.ndarray, variance: np.ndarray, by_site: bool
    ) -> np.ndarray:
        """The largest of the estimates that apply, since each can miss a part of the error.

        The scatter of a few values is often too small by chance, and is nil where cells are too
        sparse to meet. The error that independent sites would give is a floor for both cases.
        """
        count = len(each)
        terms = self.terms.sum(axis=2)
        noise = [variance / count]
        noise += [variance[i] * variance[j] / (count - by_site) for i, j in self.bonds]
        squared = np.array([w @ v for w, v in zip(self.squared_weights, noise, strict=True)])
        squared /= terms**2
        if count > 1:
            scatter = each.var(axis=0, ddof=1) / count
            if by_site and count > 2:  # the jackknife, as the replicates share their baseline
                scatter[1:] *= ((count - 1) / (count - 2)) ** 2
            squared[0] *= count < ENOUGH
            squared = np.maximum(squared, scatter)
        if count < ENOUGH:
            strips = (self.terms > 0).sum(axis=2)
            excess = total - self.terms * each.mean(axis=0)[..., None]
            scatter = (excess**2).sum(axis=2) / terms**2 * strips / np.maximum(strips - 1, 1)
            squared = np.maximum(squared, scatter)
        return np.sqrt(squared)


def _bins(label: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Number the bins that have enough sites, and a bond in each direction. Others get −1."""
    usable = np.bincount(label) >= _FEWEST_SITES
    for d in range(3):
        usable &= np.bincount(label, known[:, d] | known[:, d + 3]) > 0
    return np.where(usable, np.cumsum(usable) - 1, -1)[label]


def _strips(bins: np.ndarray, layer: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Cut each bin across into strips with equally many sites."""
    label = bins + 1
    size = np.bincount(label)
    layers = np.bincount(label[np.unique(layer, return_index=True)[1]], minlength=size.size)
    strips = np.clip(size // np.maximum(layers, 1) // _FEWEST_SITES, 1, ENOUGH)
    rank = np.empty(label.size, dtype=int)
    rank[np.lexsort((across, label))] = np.arange(label.size)
    return (rank - (np.cumsum(size) - size)[label]) * strips[label] // size[label]


def _summing(targets: list[np.ndarray], shape: tuple[int, int]) -> sparse.csr_array:
    """The matrix that adds each value to its [bin, strip] in each of `targets`."""
    rows = np.concatenate(targets)
    size = len(targets[0])
    columns = np.tile(np.arange(size), len(targets))
    kept = rows >= 0
    entries = (np.ones(kept.sum()), (rows[kept], columns[kept]))
    return sparse.csr_array(entries, shape=(shape[0] * shape[1], size))
