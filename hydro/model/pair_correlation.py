"""The pair correlation against distance, as every engine that has it defines and stores it.

At a distance r and in one bin of the profile, it is the mean of ⟨η_i η_j⟩ − ρ_i ρ_j over the pairs
of a free site i in the bin and a free site j, in any bin, exactly r away.

η is a site's occupation, 0 or 1, and ρ its mean. A free site is neither a reservoir nor a wall. A
*bin* is the free sites at one x or, around a round source, in one annulus (`hydro.model.profiles`).
The engines, or solvers, that have it are the automaton, the exact solver, and the lattice equations
with the cluster closure.
"""

from __future__ import annotations

from math import floor

import numpy as np
import xarray as xr

from hydro.lattice.grid import Grid
from hydro.lattice.lattice import Lattice
from hydro.model.problem import Problem
from hydro.model.profiles import profile_bins


def separations(lattice: Lattice, largest: float) -> dict[float, np.ndarray]:
    """Each distance between sites up to `largest`, with its lattice vectors [vector, dimension].

    A vector and its opposite are both listed.
    """
    # A box of lattice vectors that holds every one of that length or less.
    coordinates_per_step = np.linalg.norm(np.linalg.inv(lattice.basis), axis=0).max()
    reach = floor(largest * coordinates_per_step + 1e-9)
    box = np.indices((2 * reach + 1,) * lattice.dimension).reshape(lattice.dimension, -1).T - reach
    squares = lattice.squared_length(box)
    wanted = np.unique(squares[(squares > 0) & (squares <= largest**2 + 1e-9)])
    return {float(np.sqrt(square)): box[squares == square] for square in wanted}


def with_pair_correlation(
    result: xr.Dataset, problem: Problem, grid: Grid, values: np.ndarray, suffix: str = ""
) -> xr.Dataset:
    """Add `values` [t, distance, bin] as `pair_correlation` and the suffix. NaN means no pair."""
    distances = list(separations(grid.lattice, problem.pair_distance or 0))
    steps = {"units": "lattice steps"}
    result = result.assign({f"pair_correlation{suffix}": (("t", "distance", "bin"), values)})
    return result.assign_coords(
        distance=("distance", distances, steps),
        bin_x=("bin", profile_bins(problem.geometry, grid)[1], steps),
    )
