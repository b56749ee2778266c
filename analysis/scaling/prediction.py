"""What the derived equations say of a rule, without solving them in time: class, f, g and h."""

from __future__ import annotations

from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.polynomial import polyval

import hydro
from analysis.scaling.applicability import not_conserved
from analysis.scaling.limits import (
    RHO,
    balance,
    correlation_terms,
    drive,
    log_coefficient,
    similarity,
)
from analysis.scaling.verdict import ADHESION, CONTACT, EXCLUSION, UNDETERMINED
from hydro.derivation.transport import instability
from hydro.errors import InputError, warn
from hydro.model.rule import Rule
from hydro.validation import choice

#: The first site beside the source has this η at t = 10⁶. Nearer, only a singularity changes h.
_NEAREST = 1e-3
#: The limits of C are singular at the source if they are this many times as large nearer to it.
_SINGULAR = 10
_CROWDED = (
    "Crowded cells hardly move, so the density's slope diverges at the source, and the limits of "
    f"C with it. They hold only many sites from the source, and are NaN below η = {_NEAREST:g}."
)
_NO_LOGARITHM = {
    ADHESION: "The coefficient of ln t / t is known only for rates that ignore the contacts lost.",
    "space": "In three dimensions C has no term in ln t / t.",
}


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
        The column g, where there is one, is the coefficient of ln t / t.
    lattice : str
        The name of the rule's lattice.
    logarithm : str
        What distant correlations add to C, or why g does not apply.
    """

    kind: str
    reason: str
    xi: int | None = None
    profiles: pd.DataFrame | None = field(default=None, repr=False)
    lattice: str = "triangular"
    logarithm: str = ""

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

    def g(self, eta: Any) -> np.ndarray:
        """The slope of t·C against ln t at each η, the same in every direction of a wide cylinder.

        The automaton and the cluster closure have it; the pair closure does not. Raises
        `hydro.InputError` for adhesion and in three dimensions.
        """
        if "g" not in (table := self._table()):
            raise InputError(self.logarithm)
        return np.interp(eta, table["eta"], table["g"], right=0.0)

    def __repr__(self) -> str:
        return f"Predicted class: {self.kind}\n{self.reason} {self.logarithm}".rstrip()

    def _repr_html_(self) -> str:
        text = escape(f"{self.reason} {self.logarithm}".rstrip())
        return f"<p>Predicted class: <b>{self.kind}</b><br>{text}</p>"

    def to_dict(self) -> dict[str, Any]:
        return {"class": self.kind, "reason": self.reason, "xi": self.xi}

    def _table(self) -> pd.DataFrame:
        if self.profiles is None:
            raise InputError(f"There are no limiting profiles. {self.reason}")
        return self.profiles


def predict(rule: Rule, axis: str = "perpendicular") -> Prediction:
    """Find a rule's class and limiting profiles from its equations, under the pair closure.

    Without gradients ∂tC = source(ρ) + decay(ρ)·C. A source gives C a local equilibrium, so ξ = 0.
    Without one, gradients drive C and ξ = 2, except where nothing makes C decay. Distant
    correlations then add g(η)·ln t / t to C in two dimensions.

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
        diffusivity. Where crowded cells cannot move, g and h diverge at the source: they are then
        NaN below η = 0.001, with a warning.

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
    >>> round(float(analysis.predict(hydro.exclusion()).g(0)), 4)  # −√3/(2π²)
    -0.0877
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
        return undetermined(f"{unstable}, so the closure predicts no self-similar limit.")
    D = hydro.diffusivity(rule, RHO)
    (source, decay, drives) = correlation_terms(rule)
    # The rates at which pairs part: by themselves, and for each unit of the density around them.
    parting = -decay[:2].sum(axis=1).mean(axis=1)
    parting[np.abs(parting) < 1e-13 * rule.rates.max()] = 0
    if not np.isfinite(D).all() or D.max() <= 0 or not parting.any():
        return undetermined("Neither lone cells nor pairs can move, so nothing leaves the source.")
    eta, flux = similarity(D.clip(min=0))
    if source.any():
        kind = ADHESION
        xi = 0
        h = balance(decay, polyval(RHO, source))
        k = np.abs(h[0]).argmax()
        reason = (
            f"The rates depend on the contacts lost, so C has a local equilibrium: {h[0, k]:.3g} "
            f"at ρ = {RHO[k]:.2f}.{' It is negative: neighbours repel.' if h[0, k] < 0 else ''}"
        )
    else:
        kind = EXCLUSION if parting[0] else CONTACT
        xi = 2
        along_x = (lattice.bonds @ frame.offsets)[:, 0] * frame.pitch[0]
        with np.errstate(divide="ignore", invalid="ignore"):
            h = balance(decay, drive(drives, along_x, eta, flux, D))
        reason = "C has no source without gradients, and " + (
            f"pairs part at rate {parting[0]:.3g}."
            if kind == EXCLUSION
            else "pairs never part, so they carry C ahead of the front."
        )
    table = pd.DataFrame({"eta": eta, "f": RHO} | {f"h{d}": one for d, one in enumerate(h)})
    logarithm = _NO_LOGARITHM.get(kind if lattice.dimension == 2 else "space", "")
    if not logarithm:
        with np.errstate(divide="ignore", invalid="ignore"):
            table["g"] = log_coefficient(eta, flux, D, lattice.site_volume)
        logarithm = _describe_logarithm(table, kind)
    table = table[np.isfinite(table).all(axis="columns")][::-1].drop_duplicates("eta")
    if xi and _blank_singularity(table):
        warn(f"With the rule {rule}: {_CROWDED}", stacklevel=2)
        reason += f" {_CROWDED}"
    return Prediction(kind, reason, xi, table.reset_index(drop=True), lattice.name, logarithm)


def _describe_logarithm(table: pd.DataFrame, kind: str) -> str:
    g = table["g"].iloc[np.searchsorted(RHO, 0.5)]
    text = f"Distant correlations add g·ln t / t to C, with g = {g:.3g} at ρ = 1/2."
    return text + (" It describes the tail alone, not the peak." if kind == CONTACT else "")


def _blank_singularity(table: pd.DataFrame) -> bool:
    """Make the limits of C NaN beside the source, if they diverge there."""
    columns = table.columns[2:]
    near = table["eta"] < _NEAREST
    size = table[columns].abs().max(axis="columns")
    further = size[table["eta"].between(10 * _NEAREST, table["eta"][table["f"] > 0.2].max())]
    if singular := bool(size[near].max() > _SINGULAR * further.max()):
        table.loc[near, columns] = np.nan
    return singular
