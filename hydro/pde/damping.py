"""The term κ Σ_lm W_lm ∇_l² C^m, of fourth order, that the scheme adds to ∂tρ.

Where lone cells hardly move, the shortest waves of the grid would otherwise grow at small ρ.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from hydro.lattice.lattice import Lattice
from hydro.model.rule import Rule


def damping(rule: Rule) -> float:
    """κ, per attempt. It fades out as T[0][0] reaches T[1][0]/50.

    T[1][0]/8 for each contact that a jump can keep is the least that serves at gap p = 1.
    """
    alone = rule.rates[0, 0]
    accompanied = rule.rates[1:2, 0].max(initial=0.0)
    return max(0.0, accompanied - 50 * alone) * (len(rule.rates) - 1) / 8


@cache
def damping_weights(lattice: Lattice) -> list[list[float]]:
    """W[l][m]. It has two parts, and each is of fourth order.

    One is ∇_l² (C^l − mean C), with the mean over the bonds that symmetry makes equal: their C
    differ by second derivatives. The other needs diagonal bonds, and damps the checkerboard. It is
    ∂x²∂y² of the axes' mean C, as the difference between the diagonals' Laplacian and the axes'.
    """
    weights = np.eye(len(lattice.bonds))
    for alike in lattice.bond_classes:
        weights[np.ix_(alike, alike)] -= 1 / len(alike)
    axes = lattice.squared_length(lattice.bonds) == 1
    if not axes.all():
        weights += np.outer(np.where(axes, -2, 1), axes / axes.sum()) / 4
    return weights.tolist()
