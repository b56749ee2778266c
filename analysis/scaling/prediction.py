"""`predict`: a rule's class and limiting profiles, from its equations and without any data.

A *rule* gives the rate of a cell's jump from the contacts with other cells that the jump keeps and
loses. Let such cells invade a *cylinder*, a strip that is periodic across, from a full source at
one end. With η = x/√t, the density tends to f(η), and the correlation C of neighbouring sites to
h(η)·t^(−ξ/2). Correlations between more distant sites add g(η)·ln t / t to C.

The *class* follows from the equation of C. It is adhesion if C is made even at a uniform density.
Otherwise only gradients make it, and the class is exclusion if an isolated pair of cells can part,
and contact if it cannot. `limits` computes f, h and g at each of the densities `RHO`. This module
decides which of them apply, and words it.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd

import hydro
from analysis.engines import why_no_equations
from analysis.scaling.applicability import not_conserved
from analysis.scaling.evidence import ADHESION, CONTACT, EXCLUSION, UNDETERMINED
from analysis.scaling.limits import (
    RHO,
    CorrelationEquation,
    correlation_equation,
    gradient_response,
    local_equilibrium,
    log_coefficient,
    similarity_solution,
)
from hydro.derivation.transport import instability
from hydro.errors import InputError, warn
from hydro.model.rule import Rule
from hydro.validation import choice

#: A rate below this fraction of the fastest jump is the round-off of terms that cancel.
_ROUND_OFF = 1e-13
#: The first site beside the source has this η at t = 10⁶. Nearer, only a singularity changes h.
_NEAREST_ETA = 1e-3
#: The limits of C are singular at the source if they are this many times as large nearer than that
#: as in the bulk of the profile...
_SINGULAR_RATIO = 10
#: ...which runs from this η to where the density has fallen to this value.
_BULK_ETA = 10 * _NEAREST_ETA
_BULK_DENSITY = 0.2

_SINGULAR = (
    "Crowded cells hardly move, so the density's slope diverges at the source, and the limits of "
    "C with it. They hold only many sites from the source, and are NaN below "
    f"η = {_NEAREST_ETA:g}."
)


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
        every_h = [name for name in table.columns if name.startswith("h")]
        columns_of_field = {name.replace("h", "C"): [name] for name in every_h}
        columns_of_field["mean"] = every_h
        field = choice("field", field, columns_of_field)
        values = table[columns_of_field[field]].mean(axis="columns")
        return np.interp(eta, table["eta"], values, right=0.0)

    def g(self, eta: Any) -> np.ndarray:
        """The slope of t·C against ln t at each η, the same in every direction of a wide cylinder.

        The automaton and the cluster closure have it; the pair closure does not. Raises
        `hydro.InputError` for adhesion and in three dimensions.
        """
        table = self._table()
        if "g" not in table:
            raise InputError(self.logarithm)
        return np.interp(eta, table["eta"], table["g"], right=0.0)

    def __repr__(self) -> str:
        return f"Predicted class: {self.kind}\n{self.reason} {self.logarithm}".rstrip()

    def _repr_html_(self) -> str:
        text = escape(f"{self.reason} {self.logarithm}".rstrip())
        return f"<p>Predicted class: <b>{self.kind}</b><br>{text}</p>"

    def to_dict(self) -> dict[str, Any]:
        """`class`, `reason` and `xi`, as data that JSON holds."""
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
        On any lattice but the chain.
    axis : {"perpendicular", "parallel"}
        The cylinder's axis. Only the triangular lattice has both.

    Returns
    -------
    Prediction
        "undetermined", with the reason, if the rule has no PDEs, or cells divide or die, cannot
        move, or have a negative diffusivity. Where crowded cells cannot move, g and h diverge at
        the source: they are then NaN below η = 0.001, with a warning.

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

    model = rule.model
    if no_equations := why_no_equations(model):
        return undetermined(f"A prediction comes from the PDEs. {no_equations}")
    if not model.conserves_cells:
        return undetermined(f"{not_conserved(model)}.")
    unstable = instability(rule, "pair")
    if unstable:
        return undetermined(f"{unstable}, so the closure predicts no self-similar limit.")
    D = hydro.diffusivity(rule, RHO)
    equation = correlation_equation(model)
    lone_parting, crowded_parting = _parting_rates(equation, model.fastest_jump)
    if not np.isfinite(D).all() or D.max() <= 0 or not (lone_parting or crowded_parting):
        return undetermined("Neither lone cells nor pairs can move, so nothing leaves the source.")
    profile = similarity_solution(D)

    if equation.source.any():
        kind = ADHESION
        xi = 0
        h = local_equilibrium(equation)
        reason = _describe_equilibrium(h[0])
    else:
        xi = 2
        # The frame lays the lattice out in columns across the axis, `pitch[0]` apart. So a bond's
        # component along the axis is that pitch times the columns that it crosses.
        columns_crossed = (lattice.bonds @ frame.offsets)[:, 0]  # by each bond
        with np.errstate(divide="ignore", invalid="ignore"):  # D may be zero at either end
            h = gradient_response(equation, profile, columns_crossed * frame.pitch[0])
        reason = "C has no source without gradients, and "
        if lone_parting:
            kind = EXCLUSION
            reason += f"pairs part at rate {lone_parting:.3g}."
        else:
            kind = CONTACT
            reason += "pairs never part, so they carry C ahead of the front."

    table = pd.DataFrame({"eta": profile.eta, "f": RHO})
    for direction, values in enumerate(h):
        table[f"h{direction}"] = values
    if lattice.dimension != 2:
        logarithm = "In three dimensions C has no term in ln t / t."
    elif kind == ADHESION:
        logarithm = (
            "The coefficient of ln t / t is known only for rates that ignore the contacts lost."
        )
    else:
        with np.errstate(divide="ignore", invalid="ignore"):
            g = log_coefficient(profile, lattice.site_volume)
        table["g"] = g
        logarithm = _describe_logarithm(g, kind)

    table = _in_rising_eta(table)
    if kind != ADHESION and _is_singular_at_source(table):
        table.loc[table["eta"] < _NEAREST_ETA, _limits_of_C(table)] = np.nan
        warn(f"With the rule {rule}: {_SINGULAR}", stacklevel=2)
        reason += f" {_SINGULAR}"
    return Prediction(kind, reason, xi, table, lattice.name, logarithm)


def _parting_rates(equation: CorrelationEquation, fastest_jump: float) -> tuple[float, float]:
    """The rates at which pairs part: by themselves, and for each unit of the density around them.

    They are the terms in ρ⁰ and ρ¹ of the decay of ΣC^l, averaged over the pair's direction. A pair
    that only turns does not change that sum.
    """
    # `decay` is [power of ρ, l, k]: the coefficient of C^k in ∂tC^l.
    decay_of_sum = equation.decay[:2].sum(axis=1)  # [power of ρ, direction]
    rates = -decay_of_sum.mean(axis=1)
    rates[np.abs(rates) < _ROUND_OFF * fastest_jump] = 0
    return rates[0], rates[1]


def _describe_equilibrium(C: np.ndarray) -> str:
    """The reason for adhesion, given the local equilibrium at each density."""
    largest = np.abs(C).argmax()
    reason = (
        "The rates depend on the contacts lost, so C has a local equilibrium: "
        f"{C[largest]:.3g} at ρ = {RHO[largest]:.2f}."
    )
    if C[largest] < 0:
        reason += " It is negative: neighbours repel."
    return reason


def _describe_logarithm(g: np.ndarray, kind: str) -> str:
    at_half = g[np.searchsorted(RHO, 0.5)]
    text = f"Distant correlations add g·ln t / t to C, with g = {at_half:.3g} at ρ = 1/2."
    if kind == CONTACT:
        text += " It describes the tail alone, not the peak."
    return text


def _in_rising_eta(table: pd.DataFrame) -> pd.DataFrame:
    """The finite rows of a table in rising density, put in strictly rising η for interpolation."""
    finite = table[np.isfinite(table).all(axis="columns")]
    return finite[::-1].drop_duplicates("eta").reset_index(drop=True)


def _limits_of_C(table: pd.DataFrame) -> pd.Index:
    """The names of the columns h0, h1, ... and perhaps g."""
    return table.columns.drop(["eta", "f"])


def _is_singular_at_source(table: pd.DataFrame) -> bool:
    """Whether the limits of C diverge as η → 0."""
    eta = table["eta"]
    size = table[_limits_of_C(table)].abs().max(axis="columns")
    end_of_bulk = eta[table["f"] > _BULK_DENSITY].max()
    in_bulk = size[eta.between(_BULK_ETA, end_of_bulk)].max()
    at_source = size[eta < _NEAREST_ETA].max()
    return bool(at_source > _SINGULAR_RATIO * in_bulk)
