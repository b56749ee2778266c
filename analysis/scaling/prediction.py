"""What the derived equations say of a rule, without solving them in time: class, f and h."""

from __future__ import annotations

from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.polynomial import polyval
from scipy.integrate import cumulative_trapezoid

import hydro
from analysis.scaling.applicability import not_conserved
from analysis.scaling.verdict import ADHESION, CONTACT, EXCLUSION, UNDETERMINED
from hydro.derivation.continuum import CROSS, FIRST, SECOND, VALUE, equations
from hydro.derivation.polynomial import for_rule
from hydro.derivation.transport import instability
from hydro.errors import InputError, SolverError
from hydro.model.rule import Rule
from hydro.validation import choice

#: Densities from 1e-9 to 1 − 1e-7, evenly spaced in ln(ρ/(1 − ρ)).
_LOGIT = np.linspace(-21, 16, 3701)
_RHO = 1 / (1 + np.exp(-_LOGIT))
_ITERATIONS = 200


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """A rule's class and its limit on the cylinder: ρ = f(η), C^l = h^l(η)·t^(−ξ/2), η = x/√t.

    Attributes
    ----------
    kind, reason : str
        The class, as in `Scaling`, and why.
    xi : int or None
        The ξ of h. None where the class is undetermined.
    profiles : pandas.DataFrame or None
        The columns eta (lattice steps/√attempts), f, and h0, h1, ... for each direction. For
        `contact`, h is the tail alone: it diverges at the front, and the peak has no such limit.
    lattice : str
        The name of the rule's lattice.
    """

    kind: str
    reason: str
    xi: int | None = None
    profiles: pd.DataFrame | None = field(default=None, repr=False)
    lattice: str = "triangular"

    def f(self, eta: Any) -> np.ndarray:
        """The limit of ρ at each η = x/√t, with x in lattice steps and t in attempts."""
        table = self._table()
        return np.interp(eta, table["eta"], table["f"], right=0.0)

    def h(self, eta: Any, field: str = "mean") -> np.ndarray:
        """The limit of t^(ξ/2)·C at each η. `field` is C0, C1, ... or their mean."""
        table = self._table()
        columns = {f"C{name[1:]}": [name] for name in table.filter(like="h")}
        columns["mean"] = list(table.filter(like="h"))
        values = table[columns[choice("field", field, columns)]].mean(axis="columns")
        return np.interp(eta, table["eta"], values, right=0.0)

    def __repr__(self) -> str:
        return f"Predicted class: {self.kind}\n{self.reason}"

    def _repr_html_(self) -> str:
        return f"<p>Predicted class: <b>{self.kind}</b><br>{escape(self.reason)}</p>"

    def to_dict(self) -> dict[str, Any]:
        return {"class": self.kind, "reason": self.reason, "xi": self.xi}

    def _table(self) -> pd.DataFrame:
        if self.profiles is None:
            raise InputError(f"There are no limiting profiles. {self.reason}")
        return self.profiles


def predict(rule: Rule, axis: str = "perpendicular") -> Prediction:
    """Find a rule's class and limiting profiles from its equations, under the pair closure.

    Without gradients ∂tC = source(ρ) + decay(ρ)·C. A source gives C a local equilibrium, so ξ = 0.
    Without one, gradients drive C and ξ = 2, except where nothing makes C decay.

    Parameters
    ----------
    rule : hydro.Rule
        On any lattice.
    axis : {"perpendicular", "parallel"}
        The cylinder's axis. Only the triangular lattice has both.

    Returns
    -------
    Prediction
        "undetermined", with the reason, if cells divide or die, cannot move, or have a negative
        diffusivity.

    Raises
    ------
    hydro.InputError
        If `rule` is no rule, or its lattice lacks the axis.
    hydro.SolverError
        If the limiting profile does not converge.

    Examples
    --------
    >>> import analysis, hydro
    >>> analysis.predict(hydro.gap(1)).kind
    'contact'
    """
    if not isinstance(rule, Rule):
        raise InputError(f"{rule!r} is no rule. Give one such as hydro.gap(0.9).")
    lattice = rule.lattice
    frame = lattice.frame(choice("axis", axis, ("perpendicular", "parallel")))

    def undetermined(reason: str) -> Prediction:
        return Prediction(UNDETERMINED, reason, lattice=lattice.name)

    if rule.proliferation or rule.death:
        return undetermined(f"{not_conserved(rule.proliferation, rule.death)}.")
    if unstable := instability(rule, "pair"):
        return undetermined(f"{unstable}, so it has no self-similar limit.")
    D, (source, decay, drives) = hydro.diffusivity(rule, _RHO), _correlation_terms(rule)
    # The rates at which pairs part: by themselves, and for each unit of the density around them.
    parting = -decay[:2].sum(axis=1).mean(axis=1)
    parting[np.abs(parting) < 1e-13 * rule.rates.max()] = 0
    if not np.isfinite(D).all() or D.max() <= 0 or not parting.any():
        return undetermined("Neither lone cells nor pairs can move, so nothing leaves the source.")
    eta, flux = _similarity(D.clip(min=0))
    if source.any():
        kind, xi, h = ADHESION, 0, _balance(decay, polyval(_RHO, source))
        k = np.abs(h[0]).argmax()
        reason = (
            f"The rates depend on the contacts lost, so C has a local equilibrium: {h[0, k]:.3g} "
            f"at ρ = {_RHO[k]:.2f}.{' It is negative: neighbours repel.' if h[0, k] < 0 else ''}"
        )
    else:
        kind, xi = EXCLUSION if parting[0] else CONTACT, 2
        along_x = (lattice.bonds @ frame.offsets)[:, 0] * frame.pitch[0]
        with np.errstate(divide="ignore", invalid="ignore"):
            h = _balance(decay, _drive(drives, along_x, eta, flux, D))
        reason = "C has no source without gradients, and " + (
            f"pairs part at rate {parting[0]:.3g}."
            if kind == EXCLUSION
            else "pairs never part, so they carry C ahead of the front."
        )
    table = pd.DataFrame({"eta": eta, "f": _RHO} | {f"h{d}": one for d, one in enumerate(h)})
    table = table[np.isfinite(table).all(axis="columns")][::-1].drop_duplicates("eta")
    return Prediction(kind, reason, xi, table.reset_index(drop=True), lattice.name)


def _correlation_terms(rule: Rule) -> tuple[np.ndarray, np.ndarray, list]:
    """∂tC^l = source[l] + Σ_k decay[l, k] C^k + the drives, leaving out derivatives of C.

    The first axis of `source` and `decay` is the power of ρ. A drive is (l, its value over the
    densities, the derivatives of ρ that multiply it).
    """
    count = len(rule.lattice.bonds)
    source, decay = np.zeros((4 * count + 4, count)), np.zeros((4 * count + 4, count, count))
    drives = []
    for d, polynomial in enumerate(equations("pair", rule.lattice).expanded[1:]):
        for monomial, c in for_rule(polynomial, rule).items():
            others = [variable for variable in monomial if variable != (VALUE, 0, 0)]
            power = len(monomial) - len(others)
            if not others:
                source[power, d] += c
            elif len(others) == 1 and others[0][0] == VALUE:
                decay[power, d, others[0][1] - 1] += c
            elif all(kind != CROSS and u == 0 for kind, u, _ in others):
                drives.append((d, c * _RHO**power, others))
    return source, decay, drives


def _balance(decay: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """The C [direction, density] whose decay makes up for this `gain`."""
    return -(np.linalg.pinv(polyval(_RHO, decay).transpose(2, 0, 1)) @ gain.T[..., None])[..., 0].T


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


def _drive(
    drives: list, along_x: np.ndarray, eta: np.ndarray, flux: np.ndarray, D: np.ndarray
) -> np.ndarray:
    """t times the terms in f″ and f′², as [direction, density]. `along_x` is each bond's x."""
    slope = -flux / D
    rise = np.gradient(D, _LOGIT, edge_order=2) / (_RHO * (1 - _RHO))
    derivative = {FIRST: (slope, 1), SECOND: (-(eta * slope / 2 + rise * slope**2) / D, 2)}
    total = np.zeros((len(along_x), len(_RHO)))
    for d, term, others in drives:
        for kind, _, bond in others:
            value, order = derivative[kind]
            term = term * value * along_x[bond] ** order
        total[d] += term
    return total
