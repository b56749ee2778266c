"""The pair correlation against distance, from the closure's distant pairs."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from hydro.model.pair_correlation import separations
from hydro.model.problem import Problem
from hydro.model.profiles import profile_bins
from ode_lattice.clusters.sites import Sites
from ode_lattice.clusters.unknowns import Unknowns


class PairAverage:
    """Averages the unknowns over the pairs at each distance, in each bin of the profile."""

    def __init__(self, problem: Problem, sites: Sites, unknowns: Unknowns) -> None:
        bins, x = profile_bins(problem.geometry, sites.grid)
        bins = bins.ravel()[sites.free]
        shape = (len(x), unknowns.size + 1)
        self._unknowns = unknowns
        self._counts = []
        for steps in separations(problem.lattice, problem.pair_distance or 0).values():
            counts = sparse.csr_matrix(shape)
            for step in steps:
                paired = sites.number(sites.points + step) >= 0
                where = bins[paired], unknowns.of_pairs(tuple(step))[paired]
                counts += sparse.csr_matrix((np.ones(paired.sum()), where), shape=shape)
            self._counts.append(counts)

    def __call__(self, y: np.ndarray) -> np.ndarray:
        """[distance, bin], with NaN where there is no pair."""
        y = self._unknowns.padded(y)
        with np.errstate(invalid="ignore"):
            return np.array([counts @ y / counts.sum(axis=1).A1 for counts in self._counts])
