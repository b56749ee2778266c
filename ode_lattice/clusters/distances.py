"""The pair correlation against distance, from the closure's distant pairs.

The cluster closure has an unknown for the covariance of the occupations of each pair of *free*
sites (no walls or reservoirs) within some distance. Pairs that symmetry makes equal share one. This
module averages them over the *bins* of the result's profile, which are columns or annuli.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from hydro.model.pair_correlation import separations
from hydro.model.problem import Problem
from hydro.model.profiles import profile_bins
from ode_lattice.clusters.sites import Sites
from ode_lattice.clusters.unknowns import Unknowns


class PairAverage:
    """Averages the moments of the pairs of free sites at each distance, in each bin of the profile.

    A pair belongs to the bins of both its sites.
    """

    def __init__(self, problem: Problem, sites: Sites, unknowns: Unknowns) -> None:
        self._unknowns = unknowns
        bins, x = profile_bins(problem.geometry, sites.grid)
        bin_of_site = bins.ravel()[sites.free]
        shape = (len(x), unknowns.size + 1)  # the last column stands for no unknown
        #: For each distance, a matrix [bin, unknown]: how many of the bin's pairs each stands for.
        self._counts = []
        for steps in separations(problem.lattice, problem.pair_distance or 0).values():
            counts = sparse.csr_matrix(shape)
            for step in steps:
                has_partner = sites.number(sites.points + step) >= 0  # −1 if it is not free
                rows = bin_of_site[has_partner]
                columns = unknowns.of_pairs(tuple(step))[has_partner]
                counts += sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), shape=shape)
            self._counts.append(counts)

    def __call__(self, y: np.ndarray) -> np.ndarray:
        """The averages [distance, bin], with NaN where there is no pair.

        `y` may lack the last unknowns, which lie ahead of the cells and are zero.
        """
        y = self._unknowns.padded(y)
        averages = []
        for counts in self._counts:
            pairs_in_bin = np.ravel(counts.sum(axis=1))
            with np.errstate(invalid="ignore"):
                averages.append(counts @ y / pairs_in_bin)
        return np.array(averages)
