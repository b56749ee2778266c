"""ρ and C in each bin, with their standard errors, from the number of cells n on each site.

`measure` has laid a triangular lattice over the field of view, and put each cell on its nearest
site (`sites`). The sites that are measured are called seen. A replicate is one repeat of the
experiment, and an image holds its cells at one time. A bond joins two neighbouring sites.

ρ is the mean of n, and C the covariance of n between neighbours. A covariance needs a baseline
to subtract: the mean of the site's layer over the "replicates" or in its own "image", or, for
"sites", the mean of that one site over the replicates. Each follows any gradient of density along
the profile. The automaton, which is the stochastic simulation, takes the first for its own C on a
cylinder and the last in two dimensions.

A layer is a column of sites or an annulus, and a bin holds one or more layers. Each bin is also cut
across into strips, whose scatter gives an error where replicates are few.

There are four fields: ρ, and the C of the three directions of bonds. Each is a mean of terms. A
term of ρ is n on one site. A term of C is a product over one bond, and each bond is counted at both
of its ends, since they may lie in different bins.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from analysis.measurement.sites import Sites
from hydro.errors import InputError

#: With this many replicates their scatter gives the errors. With fewer, the strips' is used too.
_ENOUGH_REPLICATES = 12
#: The strips stand in for replicates, so a bin needs no more of them than that.
_MOST_STRIPS = _ENOUGH_REPLICATES
#: The fewest sites of a bin, and of one layer in a strip.
_FEWEST_SITES = 3
#: The directions of bonds. Of a site's six neighbours, those numbered d and d + 3 are opposite.
_DIRECTIONS = 3


@dataclass(frozen=True)
class BinMeans:
    """The profile at one time. `mean` and its standard `error` are [field, bin].

    `between_replicates` is the variance of a layer's density between the replicates beyond chance,
    averaged over all sites. It adds to C, and equally to the covariance of distant sites.
    """

    mean: np.ndarray
    error: np.ndarray
    between_replicates: float


class Estimator:
    """The averages over bins of `layers_per_bin` layers each, as sparse matrices made once.

    Arrays over sites hold the seen ones only. For each bin, `x` is the mean position of its sites
    in lattice steps, and `sites_per_bin` their number.
    """

    def __init__(self, sites: Sites, layers_per_bin: int) -> None:
        seen = np.flatnonzero(sites.seen)
        # From a site of the grid to its number among the seen ones, or −1. A neighbour outside the
        # grid has the index −1, and so reads the extra entry at the end, here and just below.
        self._number = np.full(sites.seen.size + 1, -1)
        self._number[seen] = np.arange(seen.size)
        neighbours = sites.grid.neighbours(seen)
        # A constant site lies beyond the profile's end, in a simulation's reservoir or wall. Its n
        # never varies, so a bond to it is a term too, whose product is 0.
        known = np.append(sites.seen | sites.constant, False)[neighbours]
        bonds_at_site = [known[:, [d, d + _DIRECTIONS]].sum(axis=1) for d in range(_DIRECTIONS)]

        #: For each direction, the two ends (i, j) of every bond between seen sites.
        self._bonds = []
        for d in range(_DIRECTIONS):
            other_end = self._number[neighbours[:, d]]
            self._bonds.append((np.flatnonzero(other_end >= 0), other_end[other_end >= 0]))

        _, self._layer, self._layer_size = np.unique(
            sites.layer[seen], return_inverse=True, return_counts=True
        )
        bins = _usable_bins(self._layer // layers_per_bin, bonds_at_site)
        if not (bins >= 0).any():
            raise InputError(
                "The field of view holds too few lattice sites for a profile. Check that --step is "
                "the size of a cell in the positions' unit, and that --field covers the cells."
            )
        strips = _strips(bins, self._layer, sites.across[seen])
        shape = (bins.max() + 1, _MOST_STRIPS)
        flat_strip = np.where(bins >= 0, bins * _MOST_STRIPS + strips, -1)

        sum_sites = _summing_matrix([flat_strip], shape)
        sum_bonds = [_summing_matrix([flat_strip[i], flat_strip[j]], shape) for i, j in self._bonds]
        #: For each field, the matrix that adds its terms up in each (bin, strip).
        self._summing = [sum_sites, *sum_bonds]
        terms_at_site = [np.ones(seen.size), *bonds_at_site]
        #: The number of terms, as [field, bin, strip] and as [field, bin].
        self._strip_terms = np.array([(sum_sites @ n).reshape(shape) for n in terms_at_site])
        self._bin_terms = self._strip_terms.sum(axis=2)

        sum_strips = sparse.kron(
            sparse.eye_array(shape[0]), np.ones((1, _MOST_STRIPS)), format="csr"
        )
        #: For each field, the matrix that gives the variance of each bin's sum from the variances
        #: of its terms, if those are independent.
        self._summing_variances = [(sum_strips @ matrix).power(2) for matrix in self._summing]
        self.sites_per_bin = self._bin_terms[0]
        self.x = sum_strips @ (sum_sites @ sites.along[seen]) / self.sites_per_bin

    def estimate(self, images: Sequence[np.ndarray], baseline: str) -> BinMeans:
        """The profile at one time. Each of the `images` is a replicate's list of its cells' sites.

        Those are indices into the grid, with −1 for a cell that is out of view.
        """
        replicates = len(images)
        site_count = self._layer.size
        images = [self._number[image[image >= 0]] for image in images]
        # The means of n over all replicates: on each site, and in each site's layer.
        site_mean = np.bincount(np.concatenate(images), minlength=site_count) / replicates
        layer_mean = self._layer_mean(site_mean)

        strip_sums = np.zeros(self._strip_terms.shape)  # their mean over the replicates
        replicate_means = np.empty((replicates, *self._bin_terms.shape))
        site_variance = np.zeros(site_count)  # of n within the site's layer, over all replicates
        between_replicates = 0.0
        for replicate, image in enumerate(images):
            n = np.bincount(image, minlength=site_count)
            # The mean of each site's layer in this image, and the variance of that mean.
            own_mean = self._layer_mean(n)
            freedom = np.maximum(self._layer_size - 1, 1)[self._layer]
            mean_variance = self._layer_mean((n - own_mean) ** 2) / freedom
            site_variance += mean_variance * self._layer_size[self._layer] / replicates

            if baseline == "image":
                products = self._products_within_image(n - own_mean, mean_variance)
            else:
                own_excess = own_mean - layer_mean
                if baseline == "sites":
                    products = self._products_across_images(
                        n - site_mean, n - site_mean, replicates
                    )
                else:
                    products = self._products_across_images(n - layer_mean, own_excess, replicates)
                # The sample variance of the layer's mean, less the part that chance explains.
                between_replicates += np.mean(
                    own_excess**2 / (replicates - 1) - mean_variance / replicates
                )

            sums = _apply_each(self._summing, [n, *products]).reshape(strip_sums.shape)
            strip_sums += sums / replicates
            replicate_means[replicate] = sums.sum(axis=2) / self._bin_terms

        mean = strip_sums.sum(axis=2) / self._bin_terms
        error = self._errors(replicate_means, strip_sums, site_variance, baseline)
        return BinMeans(mean, error, between_replicates)

    def _layer_mean(self, values: np.ndarray) -> np.ndarray:
        """For each site, the mean of the values in its layer."""
        return (np.bincount(self._layer, values) / self._layer_size)[self._layer]

    def _products_within_image(
        self, deviation: np.ndarray, mean_variance: np.ndarray
    ) -> list[np.ndarray]:
        """The terms of C in each direction, from n less its layer's mean in the same image.

        Two sites of one layer both enter that mean, which lowers their product by the mean's own
        variance. That is added back.
        """
        return [
            deviation[i] * deviation[j] + mean_variance[i] * (self._layer[i] == self._layer[j])
            for i, j in self._bonds
        ]

    def _products_across_images(
        self, deviation: np.ndarray, baseline_deviation: np.ndarray, replicates: int
    ) -> list[np.ndarray]:
        """The terms of C in each direction, from n less a baseline that is a mean over replicates.

        `baseline_deviation` is this replicate's contribution to the baseline, less the baseline.
        The second term restores what that contribution takes out: it is Bessel's correction.
        """
        return [
            deviation[i] * deviation[j]
            + baseline_deviation[i] * baseline_deviation[j] / (replicates - 1)
            for i, j in self._bonds
        ]

    def _errors(
        self,
        replicate_means: np.ndarray,
        strip_sums: np.ndarray,
        site_variance: np.ndarray,
        baseline: str,
    ) -> np.ndarray:
        """The standard errors [field, bin]: the largest of the three estimates that apply.

        Each can miss a part of the error. The scatter of a few replicates or strips is often too
        small by chance, and is nil where cells are too sparse to meet. The error that independent
        sites would give is a floor for both cases.
        """
        replicates = len(replicate_means)
        variance = self._variance_of_independent_sites(site_variance, replicates, baseline)
        if replicates >= _ENOUGH_REPLICATES:
            variance[0] = 0.0  # ρ then needs no floor
        else:
            variance = np.maximum(variance, self._variance_from_strips(replicate_means, strip_sums))
        if replicates > 1:
            variance = np.maximum(variance, _variance_from_replicates(replicate_means, baseline))
        return np.sqrt(variance)

    def _variance_of_independent_sites(
        self, site_variance: np.ndarray, replicates: int, baseline: str
    ) -> np.ndarray:
        """The variance of the means [field, bin], if the sites' n varied independently."""
        freedom = replicates - 1 if baseline == "sites" else replicates
        of_rho = site_variance / replicates
        of_C = [site_variance[i] * site_variance[j] / freedom for i, j in self._bonds]
        return _apply_each(self._summing_variances, [of_rho, *of_C]) / self._bin_terms**2

    def _variance_from_strips(
        self, replicate_means: np.ndarray, strip_sums: np.ndarray
    ) -> np.ndarray:
        """The variance of the means [field, bin], from the scatter of each bin's strips."""
        strips = (self._strip_terms > 0).sum(axis=2)
        expected = self._strip_terms * replicate_means.mean(axis=0)[..., None]
        squares = ((strip_sums - expected) ** 2).sum(axis=2)
        return squares / self._bin_terms**2 * strips / np.maximum(strips - 1, 1)


def _variance_from_replicates(replicate_means: np.ndarray, baseline: str) -> np.ndarray:
    """The variance of the means [field, bin], from their scatter in [replicate, field, bin]."""
    replicates = len(replicate_means)
    variance = replicate_means.var(axis=0, ddof=1) / replicates
    if baseline == "sites" and replicates > 2:
        # The jackknife's factor for C, as the replicates share their baseline.
        variance[1:] *= ((replicates - 1) / (replicates - 2)) ** 2
    return variance


def _apply_each(matrices: list[sparse.csr_array], vectors: list[np.ndarray]) -> np.ndarray:
    return np.array([matrix @ vector for matrix, vector in zip(matrices, vectors, strict=True)])


def _usable_bins(bins: np.ndarray, bonds_at_site: list[np.ndarray]) -> np.ndarray:
    """Each site's bin, renumbered so that only the usable ones count. The others get −1.

    A bin is usable if it has enough sites, and a bond in each direction.
    """
    usable = np.bincount(bins) >= _FEWEST_SITES
    for bonds in bonds_at_site:
        usable &= np.bincount(bins, bonds) > 0
    new_number = np.where(usable, np.cumsum(usable) - 1, -1)
    return new_number[bins]


def _strips(bins: np.ndarray, layer: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Each site's strip, when each bin is cut across into strips with equally many sites."""
    group = bins + 1  # the sites of no bin form group 0
    sites = np.bincount(group)
    _, site_of_each_layer = np.unique(layer, return_index=True)
    layers = np.bincount(group[site_of_each_layer], minlength=sites.size)
    sites_per_layer = sites // np.maximum(layers, 1)
    strips = np.clip(sites_per_layer // _FEWEST_SITES, 1, _MOST_STRIPS)

    # Sort the sites by their group and then across it, and find each one's rank in its group.
    rank = np.empty(group.size, dtype=int)
    rank[np.lexsort((across, group))] = np.arange(group.size)
    first_rank = np.cumsum(sites) - sites
    return (rank - first_rank[group]) * strips[group] // sites[group]


def _summing_matrix(targets: list[np.ndarray], shape: tuple[int, int]) -> sparse.csr_array:
    """The matrix that adds term k to the entry `target[k]`, for each of the `targets`.

    The entries are those of a flattened array [bin, strip] of this `shape`, and −1 is none.
    """
    terms = len(targets[0])
    rows = np.concatenate(targets)
    columns = np.tile(np.arange(terms), len(targets))
    kept = rows >= 0
    entries = (np.ones(kept.sum()), (rows[kept], columns[kept]))
    return sparse.csr_array(entries, shape=(shape[0] * shape[1], terms))
