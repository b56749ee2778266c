"""From the positions of cells to profiles of ρ and C.

`read_positions` reads the cells' coordinates from files. `measure` puts each cell on the nearest
site of a triangular lattice, and averages along a profile. ρ is the mean number of cells on a site,
and C the covariance of that number between neighbouring sites.
"""

from analysis.measurement.measuring import measure
from analysis.measurement.positions import read_positions

__all__ = ["measure", "read_positions"]
