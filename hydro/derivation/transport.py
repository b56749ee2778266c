"""Long waves: the correlation at local equilibrium, and the diffusivity that follows."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial as Series
from numpy.typing import ArrayLike

from hydro.derivation.cluster_choice import UNIFORM_FAMILY, advice, verdict
from hydro.derivation.continuum import VALUE, equations
from hydro.derivation.moment_transport import uniform_states
from hydro.derivation.polynomial import DIVISION, Polynomial, evaluate_coefficients, rate_count
from hydro.errors import InputError, warn
from hydro.lattice.lattice import Lattice
from hydro.model.closures import CLOSURES, as_diameters
from hydro.model.rule import Rule, require_rule
from hydro.model.start import SLACK
from hydro.validation import choice

#: The densities of a `diffusivity_table`.
DENSITIES = np.linspace(0, 1, 101)
#: What follows an `instability` in a message.
NOT_THE_CELLS = (
    "That need not be so for the cells: under adhesion, the closures fail well before cells "
    "separate into two phases."
)


class LongWaves(NamedTuple):
    """Polynomials in ρ that describe the jumps when each class j of equal bonds has one C_j.

    Without gradients, ∂tC_i = source_i + Σ_j decay_ij C_j. The current is

        −(mean_field + Σ_j per_C_j C_j) ∇ρ − Σ_j per_gradient_j ∇C_j.
    """

    source: list[Any]
    decay: list[list[Any]]
    mean_field: Any
    per_C: list[Any]
    per_gradient: list[Any]

    def equilibrium(self) -> tuple[list[Any], Any]:
        """Each C_j's numerator, and their common denominator, by Cramer's rule."""
        rows = list(zip(self.decay, self.source, strict=True))
        numerators = [
            _determinant([[*row[:j], -source, *row[j + 1 :]] for row, source in rows])
            for j in range(len(rows))
        ]
        return numerators, _determinant(self.decay)


def _determinant(matrix: list[list[Any]]) -> Any:
    if len(matrix) == 1:
        return matrix[0][0]
    return sum(
        (-1) ** j * entry * _determinant([row[:j] + row[j + 1 :] for row in matrix[1:]])
        for j, entry in enumerate(matrix[0])
    )


def long_waves(lattice: Lattice, closure: str, convert: Callable[[np.ndarray], Any]) -> LongWaves:
    """`convert` makes a polynomial in ρ of exact coefficients [power of ρ, rate]."""
    local, flux = _exact(lattice, closure)
    # An isotropic Σ_l K_l ∇_l² is the Laplacian times Σ_l K_l |e_l|² over the dimension.
    mean_field, *per_C = (convert(part) / lattice.dimension for part in flux[0])
    return LongWaves(
        [convert(equation[0]) for equation in local],
        [list(map(convert, equation[1:])) for equation in local],
        mean_field,
        per_C,
        [convert(K[0]) / lattice.dimension for K in flux[1:]],
    )


@cache
def _exact(lattice: Lattice, closure: str) -> tuple[np.ndarray, np.ndarray]:
    """The C equations and the flux, as [equation or gradient, factor, power of ρ, rate].

    A factor is 1 or a C_j, and a gradient that of ρ or a C_j.
    """
    derived = equations(closure, lattice)
    classes = lattice.bond_classes
    place = {0: 0} | {1 + d: 1 + j for j, members in enumerate(classes) for d in members}
    shape = 1 + len(classes), len(lattice.contacts) + 4, rate_count(lattice)
    local, flux = np.zeros((2, 1 + len(classes), *shape), dtype=np.int64)

    def add(polynomial: Polynomial, weight: int, total: np.ndarray) -> None:
        for monomial, c in polynomial.items():
            if all(kind == VALUE for kind, _, _ in monomial):
                factor = place[max((u for _, u, _ in monomial), default=0)]
                total[factor, monomial.count((VALUE, 0, 0)), :DIVISION] += weight * c[:DIVISION]

    for j, members in enumerate(classes if derived.local[1:] else ()):
        add(derived.local[1 + members[0]], 1, local[j])
    for weight, along in zip(lattice.squared_length(lattice.bonds), derived.flux, strict=True):
        for u, K in enumerate(along):
            add(K, weight, flux[place[u]])
    return local[:-1], flux


def _at_equilibrium(rule: Rule, rho: ArrayLike, closure: str) -> tuple[np.ndarray, ...]:
    """C [class, ...], D, and the matrix `decay` [..., class, class]."""
    closure = choice("closure", closure, CLOSURES)
    rho = np.asarray(rho, dtype=float)
    waves = long_waves(rule.lattice, closure, lambda c: Series(evaluate_coefficients(c, rule)))
    C = np.zeros((len(waves.source), *rho.shape))
    D = waves.mean_field(rho)
    numerators, common = waves.equilibrium()
    for j, above in enumerate(numerators):
        if above.coef.any():
            below = common
            while above.coef[0] == 0 and below.coef[0] == 0 and below.coef.any():  # both hold ρ
                above = Series(above.coef[1:])
                below = Series(below.coef[1:])
            with np.errstate(divide="ignore", invalid="ignore"):
                C[j] = above(rho) / below(rho)
                slope = (above.deriv()(rho) - C[j] * below.deriv()(rho)) / below(rho)
                D = D + waves.per_C[j](rho) * C[j] + waves.per_gradient[j](rho) * slope
    decay = np.array([[entry(rho) for entry in row] for row in waves.decay])
    return C + 0.0, D, np.moveaxis(decay, (0, 1), (-2, -1))


def closure_coefficients(rule: Rule, rho: ArrayLike, closure: str) -> tuple[np.ndarray, np.ndarray]:
    """C of two sites one step apart, and D, under a closure that has PDEs. Nothing is checked."""
    C, D, _ = _at_equilibrium(rule, rho, closure)
    return C[0] if len(C) else np.zeros(np.shape(rho)), D


def closure_diffusivity(rule: Rule, rho: ArrayLike, closure: str) -> np.ndarray:
    """`diffusivity` under a closure that has PDEs, without the checks and the warning."""
    return closure_coefficients(rule, rho, closure)[1]


@lru_cache(maxsize=8)
def diffusivity_table(rule: Rule, closure: str) -> np.ndarray:
    """D at the DENSITIES, and 0 where it has no value."""
    return np.nan_to_num(closure_diffusivity(rule, DENSITIES, closure))


def _as_densities(value: ArrayLike) -> np.ndarray:
    """A result's ρ may stray a little outside [0, 1], and be NaN where a user has masked it."""
    try:
        if value is None or np.iscomplexobj(value):
            raise TypeError
        rho = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError("rho is not a number or an array of numbers. Give densities.") from None
    outside = (rho < -SLACK) | (rho > 1 + SLACK)
    if outside.any():
        raise InputError(
            f"rho = {rho[outside].flat[0]:g} is refused. Give densities as fractions of a full "
            "lattice, from 0 to 1."
        )
    return rho


def _coefficients(rule: Rule, rho: ArrayLike, closure: str, clusters: Any) -> tuple[Any, Any]:
    """C of two sites one step apart, and D."""
    rule = require_rule(rule)
    rho = _as_densities(rho)
    closure = choice("closure", closure, CLOSURES)
    if CLOSURES[closure].has_pdes:
        if fault := _instability_at(rule, closure, np.unique(rho[np.isfinite(rho)].clip(0, 1))):
            warn(f'{fault}. {NOT_THE_CELLS} Check against engine = "ca".', stacklevel=3)
        return closure_coefficients(rule, rho, closure)
    if np.isnan(rho).any():
        raise InputError("The cluster closure takes densities from 0 to 1, and no NaN.")
    rho = rho.clip(0, 1)
    given = as_diameters(clusters)
    diameters = UNIFORM_FAMILY if isinstance(given, str) else given
    # The choice holds for all densities, so that the coefficients are smooth in ρ.
    cumulants = given == "auto" and verdict(rule, diameters, 0, 1).needs_cumulants
    if fault := verdict(rule, diameters, rho.min(initial=1), rho.max(initial=0)).fault:
        warn(f"{fault} {advice(cumulants)}", stacklevel=3)
    states = map(uniform_states(rule, diameters, cumulants).at, rho.ravel())
    values = np.array([(state.correlation, state.diffusivity) for state in states])
    C, D = values.T.reshape(2, *rho.shape)
    return C, D


def equilibrium_correlation(
    rule: Rule, rho: ArrayLike, closure: str = "pair", clusters: Any = "auto"
) -> np.ndarray:
    """The C at which a uniform population settles under the jumps.

    Parameters
    ----------
    rule : Rule
    rho : float or array
        Densities, from 0 to 1.
    closure : {"pair", "mean-field", "cluster"}
    clusters : sequence of int or "auto"
        The cluster closure's diameters, as in `Problem`. Here "auto" is [8, 3, 2], with products
        of cumulants if adhesion is strong.

    Returns
    -------
    numpy.ndarray
        C of two sites one step apart, at each density.

    Raises
    ------
    InputError
        If a density is out of range, or the closure or the clusters are unknown. Where a closure
        is unstable or known to be inaccurate, a HydroWarning says so.

    Examples
    --------
    >>> import hydro
    >>> print(hydro.equilibrium_correlation(hydro.adhesion(0.2), 0.5, "cluster").round(4))
    0.0157
    """
    return _coefficients(rule, rho, closure, clusters)[0]


def diffusivity(
    rule: Rule, rho: ArrayLike, closure: str = "pair", clusters: Any = "auto"
) -> np.ndarray:
    """The diffusivity of long waves, with C at local equilibrium.

    Parameters
    ----------
    rule : Rule
    rho : float or array
        Densities, from 0 to 1.
    closure : {"pair", "mean-field", "cluster"}
    clusters : sequence of int or "auto"
        The cluster closure's diameters, as in `Problem`. Here "auto" is [8, 3, 2], with products
        of cumulants if adhesion is strong.

    Returns
    -------
    numpy.ndarray
        D(ρ) in lattice steps² per attempt.

    Raises
    ------
    InputError
        If a density is out of range, or the closure or the clusters are unknown. Where a closure
        is unstable or known to be inaccurate, a HydroWarning says so.

    Examples
    --------
    >>> import hydro
    >>> hydro.diffusivity(hydro.exclusion(), [0.0, 0.5])
    array([0.25, 0.25])
    """
    return _coefficients(rule, rho, closure, clusters)[1]


def instability(rule: Rule, closure: str, low: float = 0.0, high: float = 1.0) -> str | None:
    """Says where uniform densities between `low` and `high` are unstable, if anywhere."""
    return _instability_at(rule, closure, np.linspace(low, high, 2001))


def _instability_at(rule: Rule, closure: str, rho: np.ndarray) -> str | None:
    """`rho` holds rising densities."""
    _, D, decay = _at_equilibrium(rule, rho, closure)
    growth = np.linalg.eigvals(decay).real.max(axis=1) if decay.shape[1] > 1 else decay.ravel()
    noise = 1e-11 * rule.rates.max()

    def where(wrong: np.ndarray) -> str:
        first, last = (f"{value:.3g}" for value in rho[wrong][[0, -1]])
        return f"at ρ = {first}" if first == last else f"for ρ from {first} to {last}"

    if (negative := -noise > D).any():
        worst = np.nanargmin(D)
        return (
            f"The {closure} closure gives the rule {rule} a negative diffusivity {where(negative)} "
            f"(D = {D[worst]:.3g} at ρ = {rho[worst]:.3g})"
        )
    if (growing := growth > noise).any():
        return (
            f"Under the {closure} closure, the correlations of the rule {rule} have no stable "
            f"equilibrium {where(growing)}"
        )
    return None
