"""From density profiles to a rule's parameters, with the PDE solver.

A rule gives the rates at which cells on a lattice jump, divide and die. `fit` finds the rates with
which the rule's PDE best matches measured densities, and returns them as a `Fit`. `rank` compares
the fits of several rules to the same data. The module `estimate` outlines the steps.
"""

from analysis.fitting.estimate import fit
from analysis.fitting.outcome import Fit
from analysis.fitting.ranking import rank

__all__ = ["Fit", "fit", "rank"]
