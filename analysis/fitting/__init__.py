"""From density profiles to a rule's parameters, with the PDE solver."""

from analysis.fitting.estimate import fit
from analysis.fitting.outcome import Fit
from analysis.fitting.ranking import rank

__all__ = ["Fit", "fit", "rank"]
