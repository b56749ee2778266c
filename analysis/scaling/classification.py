"""`classify`: the exponents of an invasion, and the class of interaction that they show.

Cells that invade empty space from a source form a front, which moves as √t. The correlation C of
neighbouring sites has a positive *peak*, a negative *tail*, or both, whose heights fall as
t^(−ξ/2). The exponent ξ tells the kind of interaction: 0 for adhesion, 1 in the peak if cells
travel in pairs (contact), and 2 for exclusion.

The data are a solver's result or a table of profiles. Time is counted in *attempts*: each cell
tries one jump in a unit of time. The source is flat on a *cylinder*, a strip that is periodic
across, and round in the *radial* geometry. `classify` takes these steps, each of which has a module
of its own:

1. Read the data as profiles against the distance from the source (`invasion`).
2. Find the front, the peak and the tail at each time (`features`), and choose the times that can
   show scaling (`window`).
3. Stop if the cells divide, die or drift, or do not invade at all (`applicability`).
4. Fit power laws (`exponents`), dividing out any correction to scaling (`corrections`).
5. Decide the class (`verdict`; in special cases `distant` and `radial`).
6. Withhold it if there are too few times or points (`resolution`).
"""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, replace
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from analysis.scaling.applicability import why_inapplicable
from analysis.scaling.corrections import LOGARITHM, SATURATION, Correction, correct
from analysis.scaling.distant import (
    decide_distant,
    keeps_distant_pairs,
    shows_logarithm,
    with_closure_errors,
)
from analysis.scaling.evidence import ADHESION, UNDETERMINED, Evidence
from analysis.scaling.exponents import (
    MIN_TIMES,
    Exponent,
    column,
    height_exponent,
    power_law,
    velocity_exponent,
)
from analysis.scaling.invasion import Data, Invasion, as_invasion
from analysis.scaling.radial import decide_radial
from analysis.scaling.resolution import too_few_times, unresolved_peak
from analysis.scaling.verdict import decide
from analysis.scaling.window import Window, choose_window
from hydro.errors import InputError
from hydro.lattice.catalogue import LATTICES
from hydro.validation import NonNegative, checked

#: Each exponent's attribute, and its name in a report.
EXPONENTS = {
    "xi_peak": "ξ of the peak",
    "xi_tail": "ξ of the tail",
    "front_exponent": "front exponent",
    "velocity_exponent": "velocity exponent",
}


@dataclass(frozen=True, eq=False, repr=False)
class Scaling:
    """What `classify` found. An exponent is None where its feature is absent.

    Attributes
    ----------
    kind : {"exclusion", "contact", "adhesion", "undetermined"}
        The class.
    reason : str
        The evidence for it, or what would settle it.
    invasion : Invasion
        The profiles as they were read, with their origin and their kind of noise.
    features : pandas.DataFrame
        Positions and heights at each time, early ones included, in the data's units.
    times : tuple of float
        The times used.
    left_out : dict
        The other times, by cause.
    xi_peak, xi_tail : Exponent or None
        ξ of the heights t^(−ξ/2) of C's positive maximum and of its negative minimum.
    front_exponent : Exponent or None
        a of x ∝ t^a, where ρ is half the source's.
    velocity_exponent : Exponent or None
        ν of the peak's velocity, dx/dt ∝ t^ν.
    correction : Correction or None
        The correction to scaling that was divided out of the heights, if they are noisy or hold
        distant correlations.
    raw : dict
        ξ of the "peak" and the "tail" before that correction.
    """

    kind: str
    reason: str
    invasion: Invasion = field(repr=False)
    features: pd.DataFrame = field(repr=False)
    times: tuple[float, ...] = ()
    left_out: dict[str, tuple[float, ...]] = field(default_factory=dict)
    xi_peak: Exponent | None = None
    xi_tail: Exponent | None = None
    front_exponent: Exponent | None = None
    velocity_exponent: Exponent | None = None
    correction: Correction | None = None
    raw: dict[str, Exponent] = field(default_factory=dict, repr=False)

    def __repr__(self) -> str:
        lines = [f"Class: {self.kind}", self.reason]
        for name, label in EXPONENTS.items():
            exponent = getattr(self, name)
            if exponent:
                lines.append(f"{label}: {exponent}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        title, *rows = escape(repr(self)).splitlines()
        return f"<p><b>{title}</b><br>{'<br>'.join(rows)}</p>"

    def to_dict(self) -> dict[str, Any]:
        """`class`, each exponent and its `_err`, and `reason`: one flat row."""
        row: dict[str, Any] = {"class": self.kind}
        for name in EXPONENTS:
            exponent = getattr(self, name)
            row[name] = exponent.value if exponent else None
            row[f"{name}_err"] = exponent.error if exponent else None
        row["reason"] = self.reason
        return row

    def details(self) -> dict[str, Any]:
        """How the numbers of `to_dict` came about, as data that JSON holds."""
        fits = {name: getattr(self, name) for name in EXPONENTS}
        if self.correction:
            for name, xi in self.raw.items():
                fits[f"xi_{name}_uncorrected"] = xi
        return {
            "times_used": list(self.times),
            "times_left_out": {cause: list(times) for cause, times in self.left_out.items()},
            "field": self.invasion.field,
            "origin": self.invasion.origin,
            "noise": self.invasion.noise,
            "correction": asdict(self.correction) if self.correction else None,
            "fits": {name: asdict(fit) for name, fit in fits.items() if fit},
        }


def classify(
    data: Data,
    *,
    field: str = "mean",
    origin: float | None = None,
    t_min: float | None = None,
    t_max: float | None = None,
) -> Scaling:
    """Measure the scaling of an invasion, and name the class of its interaction.

    Parameters
    ----------
    data : xarray.Dataset or pandas.DataFrame
        A result of any engine and lattice, or a profile table in any units.
    field : str
        One direction of C, such as "C0", or the "mean" of all.
    origin : float, optional
        The source's position, in the data's unit of x, if a table does not have it at x = 0.
    t_min, t_max : float, optional
        The window, in the data's unit of t. `t_min` replaces the search for the transient's end.

    Returns
    -------
    Scaling
        Data that cannot settle the class give "undetermined", with the reason.

    Raises
    ------
    hydro.InputError
        If the table is faulty or lacks the field, or the window is empty.

    Examples
    --------
    >>> import analysis, hydro
    >>> problem = hydro.Problem(hydro.gap(0.9), hydro.Cylinder(200), [400, 800, 1600, 3200, 6400])
    >>> analysis.classify(hydro.solve(problem)).kind
    'exclusion'
    """
    if t_min is not None:
        t_min = checked("t_min", t_min, NonNegative)
    if t_max is not None:
        t_max = checked("t_max", t_max, NonNegative)
        earliest = t_min or 0.0
        if earliest >= t_max:
            raise InputError(
                f"t_min = {earliest:g} is not below t_max = {t_max:g}. Widen the window."
            )
    invasion = as_invasion(data, field, origin)
    window = choose_window(invasion, t_min, t_max)

    obstacle = why_inapplicable(data, invasion, window.features)
    if obstacle:
        return Scaling(UNDETERMINED, obstacle, invasion, window.all_features)

    if len(window.times) >= MIN_TIMES:
        scaling = _measure_and_decide(data, invasion, window)
    else:
        scaling = Scaling(
            UNDETERMINED, "", invasion, window.all_features, window.times, window.left_out
        )

    # Data that are too sparse for a class keep whatever exponents they gave.
    shortfall = too_few_times(invasion, window)
    if shortfall is None and isinstance(data, pd.DataFrame) and scaling.xi_peak:
        shortfall = unresolved_peak(invasion, window, scaling.kind)
    if shortfall:
        return replace(scaling, kind=UNDETERMINED, reason=shortfall)
    return scaling


def _measure_and_decide(data: Data, invasion: Invasion, window: Window) -> Scaling:
    """Fit the exponents over the window, and decide the class from them."""
    features = window.features
    front = power_law(*column(features, "front"))
    raw_xi = _height_exponents(features, invasion.noisy)

    # Correlations between *distant* sites, beyond neighbours, multiply the power laws by ln t or
    # t/(t + k). Noisy data, from the stochastic automaton or an experiment, may have such a
    # correction to scaling. So does the cluster closure, whose equations keep distant pairs. Its
    # data have no noise, so they are given nominal errors for the fit, and tests of their own.
    try_logarithm = _can_have_logarithm(invasion)
    if isinstance(data, xr.Dataset):
        distant = keeps_distant_pairs(data)
    else:
        distant = try_logarithm and not invasion.noisy and shows_logarithm(features, raw_xi)
    if distant:
        features = with_closure_errors(features)
    xi = raw_xi
    correction = None
    if invasion.noisy or distant:
        xi, correction = correct(features, raw_xi, try_logarithm)

    evidence = Evidence(features, front, raw_xi, xi, invasion.noisy, invasion.radial, correction)
    decide_on_cylinder = decide_distant if distant else decide
    if invasion.radial:
        kind, reason = decide_radial(evidence, decide_on_cylinder, try_logarithm)
    else:
        kind, reason = decide_on_cylinder(evidence)
    if kind == UNDETERMINED and invasion.noise == "rounding":
        reason += " The noise here is the rounding of C: write it with more digits."

    # Without noise even the wrong form of correction lowers χ². So a correction is reported only
    # if it has the form that belongs to the class.
    form_of_class = SATURATION if kind == ADHESION else LOGARITHM
    if distant and correction and correction.form != form_of_class:
        xi = raw_xi
        correction = None

    velocity = velocity_exponent(*column(features, "peak_x")) if "peak" in xi else None
    return Scaling(
        kind=kind,
        reason=reason,
        invasion=invasion,
        features=window.all_features,
        times=window.times,
        left_out=window.left_out,
        xi_peak=xi.get("peak"),
        xi_tail=xi.get("tail"),
        front_exponent=front,
        velocity_exponent=velocity,
        correction=correction,
        raw=raw_xi,
    )


def _height_exponents(features: pd.DataFrame, noisy: bool) -> dict[str, Exponent]:
    """The uncorrected ξ of the "peak" and of the "tail", for each of them that is really there."""
    exponents = {}
    for name in ("peak", "tail"):
        xi = height_exponent(*column(features, name))
        if xi and _persists(features[name], noisy):
            exponents[name] = xi
    return exponents


def _persists(heights: pd.Series, noisy: bool) -> bool:
    """Whether a feature neither dies out nor is only mimicked by noise now and then.

    `heights` is NaN at the times when it was not seen. Without noise it must be seen at the last
    time. With noise it may sink below the noise, but until then it must be seen half of the time.
    """
    seen = heights.notna().to_numpy()
    if not noisy:
        return bool(seen[-1])
    last_seen = np.flatnonzero(seen)[-1]
    return bool(seen[: last_seen + 1].mean() >= 0.5)


def _can_have_logarithm(invasion: Invasion) -> bool:
    """Whether C may be divided by ln t. That belongs to two dimensions, and needs t in attempts.

    A table that does not state its lattice or its unit of time is taken to meet both conditions.
    """
    planar = invasion.lattice not in LATTICES or LATTICES[invasion.lattice].dimension == 2
    return planar and invasion.t_unit in (None, "attempt")
