"""From the positions of cells to profiles of ρ and C."""

from analysis.measurement.measuring import measure
from analysis.measurement.positions import read_positions

__all__ = ["measure", "read_positions"]
