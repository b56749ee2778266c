"""The term κ Σ_lm W_lm ∇_l² C^m, which the scheme adds to ∂tρ.

ρ is the density, and C^m the correlation across a bond. l and m run over the directions of the
lattice's bonds, and ∇_l is the derivative along one. Where lone cells hardly move, the shortest
waves of the finite-difference grid would grow at small ρ without this term. It is of fourth order
in the gradients, so it is beyond the second order that the PDEs keep.

T[m][n] is the rate of a jump in which a cell keeps contact with m neighbouring cells and loses
contact with n. Rates are per *attempt* to jump, the unit of time.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from hydro.lattice.lattice import Lattice
from hydro.model.contact_rule import as_contact_rule, why_not_contact_rule
from hydro.model.model import Model

#: The damping fades out as a lone cell's rate T[0][0] rises to T[1][0] over this.
_SLOWNESS_OF_LONE_CELLS = 50
#: κ/T[1][0] for each contact that a jump can keep. It is the least that serves for the gap rule at
#: p = 1, under which a lone cell never moves.
_STRENGTH_PER_KEPT_CONTACT = 1 / 8


def damping(model: Model) -> float:
    """κ, per attempt.

    It is tuned for *contact rules*, whose jumps have a table T[m][n]. Any other gets none, and
    `hydro.pde.stability` warns if its short waves grow.
    """
    if why_not_contact_rule(model):
        return 0.0
    T = as_contact_rule(model).T
    most_kept = len(T) - 1
    if most_kept == 0:
        return 0.0
    excess = max(0.0, T[1, 0] - _SLOWNESS_OF_LONE_CELLS * T[0, 0])
    return excess * most_kept * _STRENGTH_PER_KEPT_CONTACT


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
    is_axis = lattice.squared_length(lattice.bonds) == 1
    if not is_axis.all():
        # The diagonals' second differences, less twice the axes', are ∂x²∂y².
        mixed_derivative = np.where(is_axis, -2, 1)
        mean_over_axes = is_axis / is_axis.sum()
        # This makes the second part κ ∂x²∂y²(C⁰ + C¹)/8.
        weights += np.outer(mixed_derivative, mean_over_axes) / 4
    return weights.tolist()
