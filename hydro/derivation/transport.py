"""The transport coefficients of a rule: C in equilibrium and the diffusivity D, at each density.

C is the correlation between the occupations of two neighbouring sites, and D is the diffusivity of
long waves of the density ρ. An *attempt*, in which a cell tries once to jump, is the unit of time.

`long_waves` gives them for the closures that have PDEs, which are mean field and the pair closure.
`moment_transport` gives them for the cluster closure, which also keeps distant pairs and larger
clusters, up to some `diameters`. This module offers them to users and to the solvers, and says
where a closure makes a uniform population unstable.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hydro.derivation.cluster_choice import UNIFORM_FAMILY, advice, verdict
from hydro.derivation.long_waves import Equilibrium, equilibrium
from hydro.derivation.moment_transport import uniform_states
from hydro.derivation.scope import check_model_in_scope
from hydro.errors import InputError, warn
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
#: A range of densities is searched for an instability at so many points, since it may be narrow.
_SEARCHED = 2001
#: A D or a rate of growth is round-off below this share of the fastest jump's rate.
_ROUND_OFF = 1e-11


class Transport(NamedTuple):
    """At each density: C of two sites one step apart, and D in steps² per attempt."""

    C: np.ndarray
    D: np.ndarray


def closure_coefficients(rule: Rule, rho: ArrayLike, closure: str) -> Transport:
    """Under a closure that has PDEs. Nothing is checked."""
    state = equilibrium(rule.model, rho, closure)
    return Transport(state.C[0], state.D)


def closure_diffusivity(rule: Rule, rho: ArrayLike, closure: str) -> np.ndarray:
    """`diffusivity` under a closure that has PDEs, without the checks and the warning."""
    return closure_coefficients(rule, rho, closure).D


@lru_cache(maxsize=8)
def diffusivity_table(rule: Rule, closure: str) -> np.ndarray:
    """D at the DENSITIES, and 0 where it has no value."""
    return np.nan_to_num(closure_diffusivity(rule, DENSITIES, closure))


def instability(rule: Rule, closure: str, low: float = 0.0, high: float = 1.0) -> str | None:
    """Says where uniform densities between `low` and `high` are unstable, if anywhere."""
    rho = np.linspace(low, high, _SEARCHED)
    return _instability_of(equilibrium(rule.model, rho, closure), rule, closure, rho)


def _instability_of(state: Equilibrium, rule: Rule, closure: str, rho: np.ndarray) -> str | None:
    """Long waves grow where D is negative, and C runs away where `decay` has a positive rate.

    `decay` [density, class, class] is the Jacobian of ∂tC, with one C for each class of equal
    bonds. A density that is NaN is not judged.
    """
    known = np.isfinite(rho)
    rho = rho[known]
    D = state.D[known]
    decay = state.decay[known]
    growth = decay.ravel() if decay.shape[1] == 1 else np.linalg.eigvals(decay).real.max(axis=1)
    noise = _ROUND_OFF * rule.model.fastest_jump

    def where(wrong: np.ndarray) -> str:
        first = f"{rho[wrong].min():.3g}"
        last = f"{rho[wrong].max():.3g}"
        return f"at ρ = {first}" if first == last else f"for ρ from {first} to {last}"

    negative = -noise > D
    if negative.any():
        worst = np.nanargmin(D)
        return (
            f"The {closure} closure gives the rule {rule} a negative diffusivity {where(negative)} "
            f"(D = {D[worst]:.3g} at ρ = {rho[worst]:.3g})"
        )
    growing = growth > noise
    if growing.any():
        return (
            f"Under the {closure} closure, the correlations of the rule {rule} have no stable "
            f"equilibrium {where(growing)}"
        )
    return None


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
        If a density is out of range, or the closure or the clusters are unknown. Also on the chain,
        and for events that no named rule has. Where a closure is unstable or known to be
        inaccurate, a HydroWarning says so.

    Examples
    --------
    >>> import hydro
    >>> print(hydro.equilibrium_correlation(hydro.adhesion(0.2), 0.5, "cluster").round(4))
    0.0157
    """
    return _coefficients(rule, rho, closure, clusters).C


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
        If a density is out of range, or the closure or the clusters are unknown. Also on the chain,
        and for events that no named rule has. Where a closure is unstable or known to be
        inaccurate, a HydroWarning says so.

    Examples
    --------
    >>> import hydro
    >>> hydro.diffusivity(hydro.exclusion(), [0.0, 0.5])
    array([0.25, 0.25])
    """
    return _coefficients(rule, rho, closure, clusters).D


def _coefficients(rule: Rule, rho: ArrayLike, closure: str, clusters: Any) -> Transport:
    """Check what a user gave to one of the two functions above, and warn on that user's line."""
    rule = require_rule(rule)
    check_model_in_scope(rule.model)
    rho = _as_densities(rho)
    closure = choice("closure", closure, CLOSURES)
    if CLOSURES[closure].has_pdes:
        coefficients, fault = _with_pdes(rule, rho, closure)
    else:
        coefficients, fault = _with_clusters(rule, rho, clusters)
    if fault:
        warn(fault, stacklevel=3)
    return coefficients


def _with_pdes(rule: Rule, rho: np.ndarray, closure: str) -> tuple[Transport, str | None]:
    """The coefficients in mean field or with the pair closure, and a warning if it fails."""
    state = equilibrium(rule.model, rho, closure)
    coefficients = Transport(state.C[0], state.D)
    # Just outside [0, 1], a D that vanishes at the edge is negative, which is no instability.
    within = rho.clip(0, 1)
    if not np.array_equal(within, rho, equal_nan=True):
        state = equilibrium(rule.model, within, closure)
    fault = _instability_of(state, rule, closure, within)
    if fault:
        fault = f'{fault}. {NOT_THE_CELLS} Check against engine = "ca".'
    return coefficients, fault


def _with_clusters(rule: Rule, rho: np.ndarray, clusters: Any) -> tuple[Transport, str | None]:
    """The coefficients with the cluster closure, and a warning if it fails."""
    if np.isnan(rho).any():
        raise InputError("The cluster closure takes densities from 0 to 1, and no NaN.")
    rho = rho.clip(0, 1)
    given = as_diameters(clusters)
    diameters = UNIFORM_FAMILY if isinstance(given, str) else given
    # Strong correlations need products of cumulants, which stand in for the moments of four sites
    # that are not kept. The choice holds for all densities, so the coefficients are smooth in ρ.
    cumulants = given == "auto" and verdict(rule, diameters, 0, 1).needs_cumulants
    fault = verdict(rule, diameters, rho.min(initial=1), rho.max(initial=0)).fault
    uniform = uniform_states(rule, diameters, cumulants)
    states = [uniform.at(density) for density in rho.ravel()]
    values = np.array([(state.correlation, state.diffusivity) for state in states])
    coefficients = Transport(*values.T.reshape(2, *rho.shape))
    return coefficients, f"{fault} {advice(cumulants)}" if fault else None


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
