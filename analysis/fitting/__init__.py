"""From density profiles to a rule's parameters, with the PDE solver."""

from analysis.fitting.estimate import fit
from analysis.fitting.outcome import Fit, rank

__all__ = ["Fit", "fit", "rank"]
