"""From the positions of cells to profiles of ρ and C."""

from analysis.measurement.positions import read_positions
from analysis.measurement.profiles import measure

__all__ = ["measure", "read_positions"]
