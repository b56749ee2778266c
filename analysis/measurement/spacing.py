"""How far apart the cells are, and the lattice step that this suggests if none is given.

`measure` puts the cells on a triangular lattice, whose step should be the distance between cells in
a full layer. `cells` is a table with a row for each cell and the columns x, y, t and replicate. An
image is the set of cells of one replicate at one time. Simulated cells may lie on such a lattice
already. `lattice_axis` tests for one of step 1, to within TOLERANCE.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from analysis.measurement.layout import complex_positions
from analysis.measurement.sites import TOLERANCE, lattice_axis
from analysis.tables.names import plural
from hydro.errors import InputError, warn


def nearest_distances(cells: pd.DataFrame) -> np.ndarray:
    """Each cell's distance to its nearest neighbour, in the image that has most cells."""
    image = cells.groupby(["t", "replicate"]).ngroup().to_numpy()
    in_fullest = image == np.bincount(image).argmax()
    points = np.unique(cells[["x", "y"]].to_numpy()[in_fullest], axis=0)
    distances, _ = KDTree(points).query(points, k=2)
    return distances[:, 1]  # the nearest point of all is the cell itself


def guess_step(cells: pd.DataFrame, unit: str | None) -> float:
    """The step of the lattice that the cells are on, or else their median distance apart.

    That distance is the one between nearest neighbours. It is only a guess, and comes with a
    warning, in which `unit` names the lengths' unit.
    """
    distances = nearest_distances(cells)
    if len(distances) < 3:
        raise InputError("There are too few cells to tell their size. Give it with --step.")

    # On a lattice, the closest cells are one step apart. Round values of the step are tried first.
    closest = distances[distances < (1 + 2 * TOLERANCE) * distances.min()].mean()
    z = complex_positions(cells)
    for step in (1.0, float(f"{closest:.3g}"), float(closest)):
        if lattice_axis(z / step) or lattice_axis(z / step / 1j):  # or turned by a right angle
            return step

    step = float(f"{np.median(distances):.3g}")
    warn(
        f"No lattice step is given, so it is taken as {step:g} {plural(unit) or 'units'}, the "
        "median distance between nearest cells in the fullest image. rho and C depend on it: "
        "give --step, the distance between cells in a full layer, or --capacity.",
        stacklevel=3,
    )
    return step
