"""Adding a block of independent words to an ensemble's sums, from which means and errors follow.

The replicas that run as the bits of one *word*, its *lanes*, are correlated with each other. Each
word leaves counts (`ca_reference.sliced.counting`). Let a and b be its cells at the two ends of a
bond, and P its bonds that have both. Each of its n lanes gives w samples of these, such as the rows
of a cylinder. Over words with R replicas in all, the unbiased connected correlation is

    C = ΣP / (R w) − (Σa Σb − Σab) / ((R² − Σn²) w²),

since only different words are independent, and so estimate the product of the mean densities.

Errors come from the jackknife over the B words of a block. A word's *pseudo-value* is B times the
block's estimate, less B − 1 times the estimate without that word. Pseudo-values add up linearly
over a *bin*, which is a column of sites or an annulus. Their *scatter* is the variance of the
block's sum over replicas. It is rounded to a whole multiple of a small `unit`, so that the sums of
blocks do not depend on their order. `ca_reference.moments` does the same for independent replicas.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from ca_reference.domain import Domain
from ca_reference.moments import Sums
from ca_reference.pairs import Pairs, PairSums, sum_of_products
from ca_reference.terms import field_terms, free_bonds


class Block:
    """Consecutive words, from the number `first_word` on, with so many `lanes` each."""

    def __init__(self, first_word: int, lanes: np.ndarray, samples: int, unit: float) -> None:
        self.first_word = first_word
        self.lanes = lanes
        #: w, the samples of a site of the result in one lane.
        self._samples = samples
        self._unit = unit

    def per_word(self, values: np.ndarray) -> np.ndarray:
        """`lanes`, shaped to broadcast against values [word, ...]."""
        return self.lanes.reshape(-1, *[1] * (values.ndim - 1))

    def means(self, counts: np.ndarray) -> np.ndarray:
        """Each word's counts [word, ...] as a share of its samples."""
        return counts / (self.per_word(counts) * self._samples)

    def fixed(self, values: np.ndarray) -> np.ndarray:
        return np.rint(values / self._unit).astype(np.int64)

    def scatter(self, values: np.ndarray) -> np.ndarray:
        """The variance of Σ lanes × values over the words, in fixed point."""
        lanes = self.per_word(values)
        replicas = self.lanes.sum()
        deviations = lanes * (values - (lanes * values).sum(axis=0) / replicas)
        # With equal words this is B / (B − 1), which makes up for the block's own mean. So the
        # tally's count of lost degrees of freedom stays zero. A single word has no scatter.
        correction = replicas**2 / max(replicas**2 - (self.lanes**2).sum(), 1)
        return self.fixed(correction * (deviations**2).sum(axis=0))


def covariance_pseudo_values(
    both: np.ndarray, rho: np.ndarray, product: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """The pseudo-values [word, ...] of a covariance, from each word's means of P and of the cells.

    `product` takes densities [word, ...] like `rho`, and multiplies those at each pair's two ends.
    """
    words = len(rho)
    total = rho.sum(axis=0, keepdims=True)
    own = product(rho)
    # The sums of a·b over all pairs of different words, and over those without each word.
    of_all = product(total) - own.sum(axis=0)
    without = product(total - rho) - (own.sum(axis=0) - own)
    # With fewer than three words these mean nothing, and the result's errors are set to NaN.
    return both - of_all / max(words - 1, 1) + without / max(words - 2, 1)


def _product_of_ends(ends: np.ndarray) -> np.ndarray:
    return ends[:, 0] * ends[:, 1]


class FieldSummer:
    """Adds the counts of ρ and C. `bins` gives each site of the result its bin, or −1."""

    def __init__(self, domain: Domain, bins: np.ndarray) -> None:
        self._terms = field_terms(domain.grid)
        self._bonds = free_bonds(domain.grid)
        sites = np.flatnonzero(bins >= 0)
        weights = 1 / np.bincount(bins[sites])[bins[sites]]
        #: [site, bin]: takes the mean of a density over each bin.
        self._averaging = csr_array((weights, (sites, bins[sites])), (len(bins), bins.max() + 1))
        #: The same for the bonds in each direction. Half of a bond counts at either end.
        self._bond_averaging = [
            (self._averaging[one] + self._averaging[other]) / 2 for one, other in self._bonds
        ]

    def add(self, sums: Sums, block: Block, counts: np.ndarray) -> None:
        """`counts` is [word, t, field, site]."""
        words, times, fields, _ = counts.shape
        sums.counts[:, :fields] += counts.sum(axis=0)
        sums.size[0] += block.lanes.sum()
        for field in self._terms.densities:
            pseudo = block.means(counts[:, :, field])
            sums.scatter[:, field] += block.scatter(pseudo)
            self._add_profile(sums, block, field, pseudo, self._averaging)
        for number, field in enumerate(self._terms.correlations):
            bond = self._terms.bond[field]
            one, other = self._bonds[bond]
            own_density, partner_density = self._terms.ends(field)
            # [word, end, t, bond]
            ends = np.stack(
                [counts[:, :, own_density, one], counts[:, :, partner_density, other]], axis=1
            )
            sums.counts[:, fields + number, one] += _product_of_ends(ends).sum(axis=0)
            both = block.means(counts[:, :, field, one])
            pseudo = covariance_pseudo_values(both, block.means(ends), _product_of_ends)
            sums.scatter[:, field, one] += block.scatter(pseudo)
            self._add_profile(sums, block, field, pseudo, self._bond_averaging[bond])

    def _add_profile(
        self, sums: Sums, block: Block, field: int, pseudo: np.ndarray, averaging: csr_array
    ) -> None:
        """Average the pseudo-values [word, t, place] over the bins, and add those."""
        words, times, places = pseudo.shape
        binned = (pseudo.reshape(words * times, places) @ averaging).reshape(words, times, -1)
        sums.profile_scatter[:, field] += block.scatter(binned)
        if groups := sums.groups.shape[1]:
            of_word = (block.first_word + np.arange(words)) % groups
            by_group = sums.groups[:, :, field].swapaxes(0, 1)
            np.add.at(by_group, of_word, block.fixed(block.per_word(binned) * binned))


def add_distant_pairs(
    sums: PairSums, block: Block, pairs: Pairs, cells: np.ndarray, both: np.ndarray
) -> None:
    """Add the `cells` [word, t, free site of the result] and the pairs [word, t, distance, bin]."""
    product = partial(sum_of_products, pairs)
    sums.cells[:] += cells.sum(axis=0)
    sums.both[:] += both.sum(axis=0)
    sums.products[:] += product(cells).sum(axis=0)
    pseudo = covariance_pseudo_values(block.means(both), block.means(cells), product)
    sums.scatter[:] += block.scatter(pseudo / np.maximum(pairs.sizes, 1))
    sums.size[0] += block.lanes.sum()
