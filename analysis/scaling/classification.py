"""`classify`: the exponents of an invasion, and the class of interaction that they show."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, replace
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from analysis.scaling.applicability import seen_growth, shape_misfit, stated_growth
from analysis.scaling.corrections import SATURATION, Correction, correct
from analysis.scaling.distant import (
    decide_distant,
    keeps_distant_pairs,
    shows_logarithm,
    with_closure_errors,
)
from analysis.scaling.exponents import (
    MIN_TIMES,
    Exponent,
    height_exponent,
    power_law,
    velocity_exponent,
)
from analysis.scaling.features import track_snapshots
from analysis.scaling.invasion import MIN_POINTS, Data, Invasion, as_invasion
from analysis.scaling.radial import decide_radial
from analysis.scaling.thresholds import COARSE, GOOD_SPAN, MAJOR, MIN_SPAN
from analysis.scaling.verdict import ADHESION, EXCLUSION, UNDETERMINED, Evidence, decide
from analysis.scaling.window import EARLY, SINK, screen, settled, spans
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
OUTSIDE = "outside the chosen window"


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
        found = [(label, getattr(self, name)) for name, label in EXPONENTS.items()]
        rows = [f"{label}: {exponent}" for label, exponent in found if exponent]
        return "\n".join([f"Class: {self.kind}", self.reason, *rows])

    def _repr_html_(self) -> str:
        title, *rows = escape(repr(self)).splitlines()
        return f"<p><b>{title}</b><br>{'<br>'.join(rows)}</p>"

    def to_dict(self) -> dict[str, Any]:
        """`class`, each exponent and its `_err`, and `reason`: one flat row."""
        row: dict[str, Any] = {"class": self.kind}
        for name in EXPONENTS:
            found = getattr(self, name)
            row |= {name: found and found.value, f"{name}_err": found and found.error}
        return row | {"reason": self.reason}

    def details(self) -> dict[str, Any]:
        """How the numbers of `to_dict` came about, as data that JSON holds."""
        fits = {name: getattr(self, name) for name in EXPONENTS}
        fits |= {f"xi_{name}_uncorrected": xi for name, xi in self.raw.items() if self.correction}
        return {
            "times_used": list(self.times),
            "times_left_out": {cause: list(times) for cause, times in self.left_out.items()},
            "field": self.invasion.field,
            "origin": self.invasion.origin,
            "noise": self.invasion.noise,
            "correction": self.correction and asdict(self.correction),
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
    low = 0.0 if t_min is None else checked("t_min", t_min, NonNegative)
    high = float("inf") if t_max is None else checked("t_max", t_max, NonNegative)
    if low >= high:
        raise InputError(f"t_min = {low:g} is not below t_max = {high:g}. Widen the window.")
    invasion = as_invasion(data, field, origin)
    inside = tuple(s for s in invasion.snapshots if low <= s.t <= high)
    causes = {s.t: OUTSIDE for s in invasion.snapshots if not low <= s.t <= high}
    causes |= screen(replace(invasion, snapshots=inside))
    features = track_snapshots(invasion, (s for s in inside if s.t not in causes))
    window = settled(features) if t_min is None else features
    obstacle = invasion.misfit or stated_growth(data)
    if obstacle is None and isinstance(data, pd.DataFrame):
        obstacle = seen_growth(invasion, window)
    if obstacle := obstacle or shape_misfit(invasion):
        return Scaling(UNDETERMINED, obstacle, invasion, features)
    causes |= dict.fromkeys(features["t"][: len(features) - len(window)], EARLY)
    left_out = {c: tuple(sorted(t for t in causes if causes[t] == c)) for c in causes.values()}
    times = tuple(window["t"])
    found = Scaling(UNDETERMINED, "", invasion, features, times, dict(sorted(left_out.items())))
    if len(times) >= MIN_TIMES:
        found = _measure(found, window, data)
    if len(times) < MIN_TIMES or not spans(times[0], times[-1], MIN_SPAN):
        return replace(found, kind=UNDETERMINED, reason=_too_short(found))
    if isinstance(data, pd.DataFrame) and (reason := _too_coarse(found)):
        return replace(found, kind=UNDETERMINED, reason=reason)
    return found


def _too_coarse(found: Scaling) -> str | None:
    """Between too few points, the narrow peak of contact passes for a crossover or exclusion."""
    used = [s for s in found.invasion.snapshots if s.t in found.times]
    width = np.median([(s.C.max() / 2 < s.C).sum() for s in used])
    doubtful = {UNDETERMINED: width <= COARSE, EXCLUSION: width < COARSE}.get(found.kind)
    leads = used[-1].C.max() > -MAJOR * used[-1].C.min()
    if not (doubtful and leads and found.xi_peak and found.invasion.noise == "none"):
        return None
    return (
        f"The table is too coarse: the peak of C is only {width:g} of its points wide, so its "
        "height is not known. Give points at least twice as close, or later times."
    )


def _measure(found: Scaling, window: pd.DataFrame, data: Data) -> Scaling:
    def series(name: str) -> tuple[pd.Series, pd.Series, pd.Series]:
        return window["t"], window[name], window[f"{name}_err"]

    invasion = found.invasion
    noisy = invasion.noise != "none"
    fits = {name: height_exponent(*series(name)) for name in ("peak", "tail")}
    raw = {name: xi for name, xi in fits.items() if xi and _lasts(window, name, noisy)}
    # ln t needs t in attempts, and belongs to two dimensions.
    flat = invasion.lattice not in LATTICES or LATTICES[invasion.lattice].dimension == 2
    logarithm = flat and invasion.t_unit in (None, "attempt")
    table = isinstance(data, pd.DataFrame) and logarithm and not noisy
    distant = keeps_distant_pairs(data) or (table and shows_logarithm(window, raw))
    judge, heights = (decide_distant, with_closure_errors(window)) if distant else (decide, window)
    xi, correction = correct(heights, raw, logarithm) if noisy or distant else (raw, None)
    front = power_law(*series("front"))
    evidence = Evidence(heights, front, raw, xi, noisy, invasion.radial, correction)
    kind, reason = decide_radial(evidence, logarithm, judge) if invasion.radial else judge(evidence)
    if distant and correction and (correction.form == SATURATION) != (kind == ADHESION):
        xi = raw
        correction = None  # without noise, the wrong form too lowers χ²
    if kind == UNDETERMINED and invasion.noise == "rounding":
        reason += " The noise here is the rounding of C: write it with more digits."
    return replace(
        found,
        kind=kind,
        reason=reason,
        xi_peak=xi.get("peak"),
        xi_tail=xi.get("tail"),
        front_exponent=front,
        velocity_exponent=velocity_exponent(*series("peak_x")) if "peak" in xi else None,
        correction=correction,
        raw=raw,
    )


def _lasts(window: pd.DataFrame, name: str, noisy: bool) -> bool:
    """A feature that dies out, or that noise mimics now and then, has no exponent."""
    seen = window[name].notna().to_numpy()
    return bool(seen[: np.flatnonzero(seen)[-1] + 1].mean() >= 0.5 if noisy else seen[-1])


def _too_short(found: Scaling) -> str:
    wanted = f"five or more times that span a factor {GOOD_SPAN:g}, such as 400, 800, … 6400"
    if not found.invasion.snapshots:
        return (
            f"Too little data: no profile of {MIN_POINTS} points or more at a finite time after 0. "
            f"A steady state has no scaling in time. Give {wanted}."
        )
    times = found.times
    outside = found.left_out.get(OUTSIDE, ())
    given = [s.t for s in found.invasion.snapshots if s.t not in outside]
    enough = len(given) > MIN_TIMES and spans(given[0], given[-1], MIN_SPAN)
    if enough and EARLY in found.left_out and SINK not in found.left_out:
        return (
            f"The table is too coarse: up to t = {found.left_out[EARLY][-1]:g} the front is too "
            f"few of its points wide, which leaves {len(times)} of {len(given)} times. Use a finer "
            "grid or narrower bins, or add later times."
        )
    left = f"{len(times)} usable time{'' if len(times) == 1 else 's'}"
    if len(times) > 1:
        left += f" spanning a factor {times[-1] / times[0]:.2g}"
    reason = (
        f"Too short a window: {left}, where at least {MIN_TIMES} must span a factor {MIN_SPAN:g}."
    )
    if SINK in found.left_out:
        reason += (
            f" From t = {found.left_out[SINK][0]:g} the cells reach the far end: move the sink "
            "away, or widen the field of view."
        )
    if EARLY in found.left_out:
        reason += (
            f" Up to t = {found.left_out[EARLY][-1]:g} the front is too few points wide: use "
            "later times or a finer grid."
        )
    return f"{reason} Give {wanted}."
