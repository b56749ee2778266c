"""The PDEs' limit for long waves: C at local equilibrium, and the diffusivity that follows.

ρ is the density, and C is the correlation across a bond. C relaxes within a few attempts to jump,
whereas ρ changes over the time in which cells cross the wave. So for a long wave each C stays at
the value C_eq(ρ) at which the jumps hold it in a uniform population. Put into the current, that
leaves one equation, ∂tρ = ∇·(D(ρ) ∇ρ).

Only the events that conserve cells count here. Bonds that symmetry makes equal share one C, so
there is one C_j for each class j of bonds: one on most lattices, and two on square-moore.

The PDEs come from `continuum`, as polynomials in which (VALUE, u, 0) is the field u without a
derivative: ρ for u = 0, and the C of bond l for u = 1 + l. Their current along the bond e_l is −Σ_u
K_l[u] ∇_l u. They are derived for a *mechanism*, a rule's events without their rates. So each
coefficient is a vector of integers, with one for each *entry* of the vector of a model's rates.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial as Series
from numpy.typing import ArrayLike

from hydro.derivation.continuum import VALUE, continuum_equations
from hydro.derivation.polynomial import Polynomial, evaluate_coefficients
from hydro.model.channels import Mechanism
from hydro.model.model import Model

_RHO = (VALUE, 0, 0)


class LongWaves(NamedTuple):
    """Functions of ρ, of any type that can be added and multiplied.

    Without gradients, ∂tC_i = source_i + Σ_j decay_ij C_j. The current is

        −(mean_field + Σ_j per_C_j C_j) ∇ρ − Σ_j per_gradient_j ∇C_j.
    """

    source: list[Any]
    decay: list[list[Any]]
    mean_field: Any
    per_C: list[Any]
    per_gradient: list[Any]

    def equilibrium(self) -> tuple[list[Any], Any]:
        """The C_j at which ∂tC = 0, by Cramer's rule: each numerator, and their denominator."""
        numerators = []
        for j in range(len(self.source)):
            rows = zip(self.decay, self.source, strict=True)
            with_source = [[*row[:j], -source, *row[j + 1 :]] for row, source in rows]
            numerators.append(_determinant(with_source))
        return numerators, _determinant(self.decay)


def _determinant(matrix: list[list[Any]]) -> Any:
    """By expansion along the first row, which needs no division."""
    if len(matrix) == 1:
        return matrix[0][0]
    return sum(
        (-1) ** j * entry * _determinant([row[:j] + row[j + 1 :] for row in matrix[1:]])
        for j, entry in enumerate(matrix[0])
    )


def long_waves(
    mechanism: Mechanism, closure: str, convert: Callable[[np.ndarray], Any]
) -> LongWaves:
    """`convert` makes a function of ρ from exact coefficients [power of ρ, entry]."""
    exact = _exact_long_waves(mechanism, closure)
    # An isotropic Σ_l K_l ∇_l² is the Laplacian times Σ_l K_l |e_l|² over the dimension.
    dimension = mechanism.lattice.dimension
    return LongWaves(
        source=[convert(part) for part in exact.source],
        decay=[[convert(part) for part in row] for row in exact.decay],
        mean_field=convert(exact.mean_field) / dimension,
        per_C=[convert(part) / dimension for part in exact.per_C],
        per_gradient=[convert(part) / dimension for part in exact.per_gradient],
    )


@cache
def _exact_long_waves(mechanism: Mechanism, closure: str) -> LongWaves:
    """With coefficients [power of ρ, entry], and the current's summed as Σ_l K_l |e_l|²."""
    lattice = mechanism.lattice
    derived = continuum_equations(mechanism, closure)
    classes = lattice.bond_classes
    conserving = mechanism.entries_of(lambda event: not event.cells_gained)
    degree = max((m.count(_RHO) for rate in derived.expanded for m in rate), default=0)

    def factor_of(polynomial: Polynomial, bonds: tuple[int, ...] = ()) -> np.ndarray:
        """The terms without derivatives that hold the C of one of these bonds, or else no C."""
        wanted = [[(VALUE, 1 + d, 0)] for d in bonds] or [[]]
        series = np.zeros((degree + 1, mechanism.entry_count), dtype=np.int64)
        for monomial, c in polynomial.items():
            if [variable for variable in monomial if variable != _RHO] in wanted:
                series[monomial.count(_RHO)] += c * conserving
        return series

    def in_current(gradients: list[int], bonds: tuple[int, ...] = ()) -> Any:
        """`factor_of` in the coefficients of the gradients of these fields."""
        total = factor_of({})
        for weight, along in zip(lattice.squared_length(lattice.bonds), derived.flux, strict=True):
            for field, K in enumerate(along):
                if field in gradients:
                    total += weight * factor_of(K, bonds)
        return total

    # One equation stands for each class of bonds. Mean field has none, and its C is zero.
    has_C = len(derived.local) > 1
    rates = [derived.local[1 + bonds[0]] if has_C else {} for bonds in classes]
    return LongWaves(
        source=[factor_of(rate) for rate in rates],
        decay=[[factor_of(rate, bonds) for bonds in classes] for rate in rates],
        mean_field=in_current([0]),
        per_C=[in_current([0], bonds) for bonds in classes],
        per_gradient=[in_current([1 + d for d in bonds]) for bonds in classes],
    )


class Equilibrium(NamedTuple):
    """A uniform population at some densities.

    `C` is [class of bonds, *densities], and `D` is the diffusivity of long waves. A small change
    of C relaxes by the matrix `decay` [*densities, class, class].
    """

    C: np.ndarray
    D: np.ndarray
    decay: np.ndarray


def equilibrium(model: Model, rho: ArrayLike, closure: str) -> Equilibrium:
    """In mean field or with the pair closure. Where no C_eq exists, C and D are not finite."""
    rho = np.asarray(rho, dtype=float)
    waves = long_waves(model.mechanism, closure, lambda c: Series(evaluate_coefficients(c, model)))
    C = np.zeros((len(waves.source), *rho.shape))
    D = waves.mean_field(rho)
    numerators, denominator = waves.equilibrium()
    for j, numerator in enumerate(numerators):
        if not numerator.coef.any():
            continue
        above, below = _without_common_power(numerator, denominator)
        with np.errstate(divide="ignore", invalid="ignore"):
            C[j] = above(rho) / below(rho)
            dC_drho = (above.deriv()(rho) - C[j] * below.deriv()(rho)) / below(rho)
            D = D + waves.per_C[j](rho) * C[j] + waves.per_gradient[j](rho) * dC_drho
    decay = np.array([[entry(rho) for entry in row] for row in waves.decay])
    C += 0.0  # turns −0 into 0
    return Equilibrium(C, D, np.moveaxis(decay, (0, 1), (-2, -1)))


def _without_common_power(above: Series, below: Series) -> tuple[Series, Series]:
    """Cancel the factors of ρ that a quotient's two sides share, so that it has a value at 0."""
    while above.coef[0] == 0 and below.coef[0] == 0 and below.coef.any():
        above = Series(above.coef[1:])
        below = Series(below.coef[1:])
    return above, below
