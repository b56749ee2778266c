"""What the derived equations say of a rule, without solving them in time: class, f and h."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial as Series
from scipy.integrate import cumulative_trapezoid

import hydro
from analysis.scaling.verdict import ADHESION, CONTACT, EXCLUSION, UNDETERMINED
from hydro.derivation.continuum import CROSS, FIRST, SECOND, VALUE, equations
from hydro.derivation.polynomial import evaluate_coefficients, for_rule
from hydro.derivation.transport import instability, isotropic
from hydro.errors import InputError, SolverError
from hydro.model.rule import Rule
from hydro.validation import choice

#: e_l · (the cylinder's axis), for l = 0, 1, 2.
_COSINES = {"perpendicular": (0.0, 3**0.5 / 2, -(3**0.5) / 2), "parallel": (1.0, 0.5, 0.5)}
#: Densities from 1e-9 to 1 − 1e-7, evenly spaced in ln(ρ/(1 − ρ)).
_LOGIT = np.linspace(-21, 16, 3701)
_RHO = 1 / (1 + np.exp(-_LOGIT))
_ITERATIONS = 200


@dataclass(frozen=True, eq=False)
class Prediction:
    """A rule's class and its limit on the cylinder: ρ = f(η), C^l = h^l(η)·t^(−ξ/2), η = x/√t.

    `profiles` has the columns eta, f, h0, h1 and h2, and `xi` is the ξ of h. Both are None where
    the class is undetermined. For `contact`, h is the tail alone: it diverges at the front, where
    the peak is, and the peak has no limit of this form.
    """

    kind: str
    reason: str
    xi: int | None = None
    profiles: pd.DataFrame | None = field(default=None, repr=False)

    def f(self, eta: Any) -> np.ndarray:
        table = self._table()
        return np.interp(eta, table["eta"], table["f"], right=0.0)

    def h(self, eta: Any, field: str = "mean") -> np.ndarray:
        """`field` is C0, C1, C2 or their mean."""
        table, field = self._table(), choice("field", field.lower(), ["mean", "c0", "c1", "c2"])
        names = ["h0", "h1", "h2"] if field == "mean" else [f"h{field[1]}"]
        return np.interp(eta, table["eta"], table[names].mean(axis="columns"), right=0.0)

    def to_dict(self) -> dict[str, Any]:
        return {"class": self.kind, "reason": self.reason, "xi": self.xi}

    def _table(self) -> pd.DataFrame:
        if self.profiles is None:
            raise InputError(f"There are no limiting profiles. {self.reason}")
        return self.profiles


def predict(rule: Rule, axis: str = "perpendicular") -> Prediction:
    """The class of a rule under the pair closure, and its profiles on a cylinder with this axis.

    Without gradients ∂tC = source(ρ) + decay(ρ)·C. A source gives C a local equilibrium, so ξ = 0.
    Without one, gradients drive C and ξ = 2, except where nothing makes C decay.
    """
    if not isinstance(rule, Rule):
        raise InputError(f"{rule!r} is no rule. Give one such as hydro.gap(0.9).")
    axis = choice("axis", axis, _COSINES)
    if rule.proliferation:
        return Prediction(UNDETERMINED, "√t scaling does not apply to a growing population.")
    if unstable := instability(rule, "pair"):
        return Prediction(UNDETERMINED, f"{unstable}, so it has no self-similar limit.")
    local = isotropic("pair", lambda exact: Series(evaluate_coefficients(exact, rule)))
    D = hydro.diffusivity(rule, _RHO)
    if not np.isfinite(D).all() or D.max() <= 0 or not local.decay.coef[:2].any():
        reason = "Neither lone cells nor pairs can move, so nothing leaves the source."
        return Prediction(UNDETERMINED, reason)
    eta, flux = _similarity(D.clip(min=0))
    if local.source.coef.any():
        C = hydro.equilibrium_correlation(rule, _RHO)
        k = np.abs(C).argmax()
        kind, xi, h = ADHESION, 0, np.tile(C, (3, 1))
        reason = (
            f"The rates depend on the contacts lost, so C has a local equilibrium: {C[k]:.3g} at "
            f"ρ = {_RHO[k]:.2f}.{' It is negative: neighbours repel.' if C[k] < 0 else ''}"
        )
    else:
        kind, xi = EXCLUSION if local.decay.coef[0] else CONTACT, 2
        h = _driven_correlations(rule, _COSINES[axis], eta, flux, D)
        reason = "C has no source without gradients, and " + (
            f"pairs part at rate {-local.decay.coef[0]:.3g}."
            if kind == EXCLUSION
            else "pairs never part, so they carry C ahead of the front."
        )
    table = pd.DataFrame({"eta": eta, "f": _RHO} | {f"h{d}": h[d] for d in range(3)})
    table = table[np.isfinite(table).all(axis="columns")][::-1].drop_duplicates("eta")
    return Prediction(kind, reason, xi, table.reset_index(drop=True))


def _similarity(D: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """η and the flux F = −D f′ at each density, from (D f′)′ = −η f′/2, f(0) = 1, f(∞) = 0.

    With ρ as the variable, η = ∫_ρ^1 D/F dρ and F = ½ ∫_0^ρ η dρ. This form has no infinite
    domain, and holds the sharp front of a rule with D(0) = 0.
    """
    measure = _RHO * (1 - _RHO)  # dρ per unit of the logit
    flux = np.sqrt(D.max()) * _RHO * (2 - _RHO) / 2
    for _ in range(_ITERATIONS):
        eta = -cumulative_trapezoid((D / flux * measure)[::-1], _LOGIT[::-1], initial=0)[::-1]
        eta += D[-1] / flux[-1] * (1 - _RHO[-1])
        new = (cumulative_trapezoid(eta * measure, _LOGIT, initial=0) + eta[0] * _RHO[0]) / 2
        if np.abs(new / flux - 1).max() < 1e-10:
            return eta, new
        flux = np.sqrt(flux * new)  # the plain iteration would swap too large and too small
    raise SolverError("The limiting profile did not converge. Solve the PDE to a late time.")


def _driven_correlations(
    rule: Rule, cosines: tuple[float, ...], eta: np.ndarray, flux: np.ndarray, D: np.ndarray
) -> np.ndarray:
    """h^l at order 1/t, where the decay of C balances the terms in f″ and f′²."""
    with np.errstate(divide="ignore", invalid="ignore"):
        slope = -flux / D
        rise = np.gradient(D, _LOGIT, edge_order=2) / (_RHO * (1 - _RHO))
        derivative = {FIRST: slope, SECOND: -(eta * slope / 2 + rise * slope**2) / D}
        decay, drive = np.zeros((len(_RHO), 3, 3)), np.zeros((len(_RHO), 3))
        for d, polynomial in enumerate(equations("pair").expanded[1:]):
            for monomial, c in for_rule(polynomial, rule).items():
                others = [v for v in monomial if v != (VALUE, 0, 0)]
                term = c * _RHO ** (len(monomial) - len(others))
                if len(others) == 1 and others[0][0] == VALUE:
                    decay[:, d, others[0][1] - 1] += term
                elif others and all(kind != CROSS and u == 0 for kind, u, _ in others):
                    for kind, _, along in others:
                        term = term * derivative[kind] * cosines[along] ** (1 + (kind == SECOND))
                    drive[:, d] += term
        return -(np.linalg.pinv(decay) @ drive[..., None])[..., 0].T
