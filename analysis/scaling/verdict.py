"""From measured exponents to a class. Nothing here knows the rule."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

import analysis.scaling.thresholds as th
from analysis.scaling.corrections import SATURATION, Correction
from analysis.scaling.exponents import Exponent, power_law
from analysis.scaling.window import spans

EXCLUSION, CONTACT, ADHESION, UNDETERMINED = "exclusion", "contact", "adhesion", "undetermined"
Verdict = tuple[str, str]

LONGER = "Add times up to ten times later, with the sink moved out of reach."


@dataclass(frozen=True, eq=False)
class Evidence:
    """The `features` in the window, and ξ of the "peak" and "tail" before and after correction."""

    features: pd.DataFrame
    front: Exponent | None
    raw: dict[str, Exponent]
    xi: dict[str, Exponent]
    noisy: bool
    radial: bool
    correction: Correction | None

    def final(self, name: str) -> float:
        """A column at the end of the window; zero where it is absent. Noise is averaged down."""
        t = self.features["t"].to_numpy()
        values = self.features[name].to_numpy()
        last = values[t >= t[-1] / (2.01 if self.noisy else 1)]
        return float(np.nanmean(last)) if 2 * np.isfinite(last).sum() >= len(last) else 0.0

    def matters(self, name: str, fraction: float = th.MINOR) -> bool:
        return self.final(name) > fraction * max(self.final("peak"), self.final("tail"))

    def trend(self, name: str) -> Exponent | None:
        return power_law(self.features["t"], self.features[name], self.features[f"{name}_err"])

    def limit(self, limits: th.ByNoise) -> float:
        return limits.noisy if self.noisy else limits.exact

    def stated(self) -> str:
        return " and ".join(f"the {name} has ξ = {xi}" for name, xi in self.xi.items())


def decide(e: Evidence) -> Verdict:
    """The class and the reason for it, or for having none."""
    found = _adhesion(e) or not_diffusive(e) or contact(e) or _exclusion(e)
    return found or (UNDETERMINED, _doubt(e))


def _near(xi: Exponent, value: float, tolerance: float = th.XI_TOLERANCE) -> bool:
    """Whether ξ is measured well enough, and is at this value when the window ends."""
    if xi.noise > th.XI_NOISE or abs(xi.drift) > th.PASSING + 2.5 * xi.drift_noise:
        return False
    if abs(xi.drift) <= 2 * xi.drift_noise:  # then the mean slope is the better estimate
        return abs(xi.value - value) <= tolerance + min(2 * xi.noise, th.MAX_SLACK)
    return abs(xi.late - value) <= tolerance + min(2 * xi.late_noise, th.MAX_SLACK)


def _near_two(e: Evidence, name: str) -> bool:
    return _near(e.xi[name], 2, th.NOISY_TWO if e.noisy else th.XI_TOLERANCE)


def _adhesion(e: Evidence) -> Verdict | None:
    for name, xi in e.xi.items():
        saturates = _saturates(e, name)
        path = e.trend(f"{name}_x")
        raw = e.raw[name]
        if not e.matters(name, th.MAJOR) or (xi.noise > th.XI_NOISE and not saturates):
            continue
        if path is None or path.value + (2 * path.noise if e.noisy else 0) < th.TRAVELS:
            continue
        if name == "peak" and e.final("peak_rho") < th.NO_CELLS:
            continue
        level = (saturates or _near(xi, 0) or _near(raw, 0)) and raw.value + raw.noise < th.LEVEL
        level &= e.noisy or (abs(raw.value) < th.EXACT_LEVEL and abs(raw.drift) < th.LEVEL)
        if name == "peak" and e.final("peak_rho") < th.FOOT:
            level &= abs(raw.value) + raw.error < th.LASTING and spans(raw.first, raw.last)
            level &= not e.noisy or e.final("pairing") < th.FEW_PAIRS
        if level:
            course = f"levels off as {SATURATION}" if saturates else f"keeps its height (ξ = {xi})"
            return adhesion_verdict(e, name, course)
    return None


def adhesion_verdict(e: Evidence, name: str, course: str) -> Verdict:
    reason = f"The {name} {course}, so C has a local equilibrium."
    if name == "tail" and not e.matters("peak", th.MAJOR):
        reason += " It is negative: neighbours repel, which is adhesion of the other sign."
    return ADHESION, reason


def _saturates(e: Evidence, name: str) -> bool:
    """Whether t/(t + k) alone fits a long window, and ends nearly level.

    That settles the class long before ξ and k can be fitted together, for they trade off.
    """
    fit = e.correction
    raw = e.raw[name]
    if not fit or (fit.form, fit.feature) != (SATURATION, name):
        return False
    good = fit.chi2 < fit.dof + 3 * np.sqrt(2 * fit.dof) and raw.noise < th.XI_NOISE / 2
    level = fit.parameter + fit.parameter_err < raw.last / th.SATURATED
    return bool(good and level and spans(raw.first, raw.last))


def contact(e: Evidence) -> Verdict | None:
    """A slow crossover to ξ = 2 passes through ξ = 1, but its pairs are seen to break up."""
    peak = e.xi.get("peak")
    pairing = e.trend("pairing")
    if not (peak and "tail" in e.xi and e.matters("peak") and _near_two(e, "tail")):
        return None
    reason = f"{_capital(e.stated())}."
    least = th.PAIRS_LAST_THERE if e.final("peak_rho") < th.FAR_FOOT else th.PAIRS_LAST
    lasting = pairing and pairing.late - pairing.late_noise > least
    near_one = th.CONTACT_XI[0] < peak.late < th.CONTACT_XI[1] and peak.noise < th.XI_NOISE
    if lasting and near_one and e.final("pairing") > th.PAIRED and _peak_leads(e):
        return CONTACT, (
            f"{reason} The cells ahead of the front stay in pairs. Pairs that last much longer "
            f"than t = {peak.last:g} and then part would look the same."
        )
    peak = e.raw["peak"]
    tail = e.raw["tail"]
    steady = not _drifts(peak) and peak.drift_noise < e.limit(th.DRIFT_KNOWN)
    on_target = _near(peak, 1) and abs(tail.value - 2) < th.TAIL_TOLERANCE + tail.noise
    if steady and on_target and spans(peak.first, peak.last):
        return CONTACT, f"{reason} Neither drifts."
    return None


def _drifts(xi: Exponent) -> bool:
    return abs(xi.drift) > th.STEADY + 2 * xi.drift_noise


def _peak_leads(e: Evidence) -> bool:
    """Whether the peak ends several times as high as the tail is deep."""
    if e.radial and not e.noisy and e.final("pairing") > th.RADIAL_PAIRED:
        return True
    t = e.features["t"]
    depth = e.final("tail")
    if e.noisy:  # the last depths may be lost in noise, so all are carried on to that time
        decay = (t / (t.max() / np.sqrt(2))) ** (e.raw["tail"].value / 2)
        depth = float((e.features["tail"] * decay).median())
    return e.final("peak") > e.limit(th.LEAD) * (depth or np.inf)


def _exclusion(e: Evidence) -> Verdict | None:
    if any(e.matters(name) and name not in e.xi for name in ("peak", "tail")):
        return None
    present = {name: xi for name, xi in e.xi.items() if e.noisy or e.matters(name)}
    last = e.features["t"].max()
    for name, xi in present.items():
        leaving = ((xi.value if e.noisy else xi.late) - 2) * np.sign(xi.drift) > th.LEAVING
        leaving &= abs(xi.drift) > th.LEAVING_DRIFT + 2.5 * xi.drift_noise
        lost = e.noisy and xi.last < min(th.SEEN_SPAN * xi.first, last)
        if leaving or lost or not (_near_two(e, name) or (name == "peak" and _pairs_gone(e))):
            return None
    if not present or _change_at_front(e):
        return None
    # Noise hides the narrow top of contact's peak, and what is left of it falls almost as 1/t.
    at_foot = e.noisy and "peak" in present and e.final("peak_rho") < th.FOOT
    if at_foot and ("tail" not in e.raw or _peak_leads(e)) and not _pairs_gone(e):
        return None
    reason = f"{_capital(e.stated())}, so C only follows the density's gradients."
    if "peak" in present and not _near(e.xi["peak"], 2, th.NOISY_TWO):
        reason += " The peak's ξ is still rising, but the pairs that slow it have broken up."
    if e.noisy:
        reason += f" Adhesion too weak to rise above the noise by t = {last:g} would look the same."
    return EXCLUSION, reason


def _change_at_front(e: Evidence) -> float:
    """The late change of t·C at the front, over the largest t·|C|; zero if it is small or dying.

    A weak local equilibrium adds a term ∝ t there long before it moves the peak or the tail.
    """
    rows = e.features.dropna(subset="front_C")
    size = max(e.final("peak"), e.final("tail"))
    rows = rows.tail(max(3, (rows["t"] * th.GOOD_SPAN >= th.ROUNDED * rows["t"].max()).sum()))
    if e.noisy or len(rows) < 3 or not size:
        return 0.0
    t, C = rows[["t", "front_C"]].to_numpy()[[0, len(rows) // 2, -1]].T
    change = np.diff(t * C) / (t[-1] * size)
    early, late = change / np.diff(np.log(t))
    large = abs(change[1]) > (th.RADIAL_FRONT_CHANGE if e.radial else th.FRONT_CHANGE)
    return float(change[1]) if large and not 0 < late / (early or late) < 1 else 0.0


def _pairs_gone(e: Evidence) -> bool:
    """Whether a peak at the foot of the front is past its crossover."""
    peak = e.xi["peak"]
    pairing = e.trend("pairing")
    if not (pairing and "tail" in e.xi and e.final("peak_rho") < th.FOOT):
        return False
    parted = e.final("pairing") < th.UNPAIRED and pairing.value + 2 * pairing.noise < th.PAIRS_PART
    high = max(peak.value, peak.late) > e.limit(th.UNPAIRED_XI) and peak.noise < th.XI_NOISE
    return parted and high and peak.drift > -2 * peak.drift_noise


def not_diffusive(e: Evidence) -> Verdict | None:
    if not (e.front and abs(e.front.late - 0.5) > th.FRONT_TOLERANCE + 2 * e.front.late_noise):
        return None
    found = f"The front moves as t^{e.front.late:.2f} at the end, not as √t."
    if e.radial:
        return UNDETERMINED, (
            f"{found} Around a source, profiles are self-similar only while the front is nearer "
            "than the source's radius. Use a larger source, earlier times or a cylinder."
        )
    return UNDETERMINED, (
        f"{found} Check that t counts from the start and x from the source (--origin). Around a "
        "round source the front slows once it is a radius away; otherwise, add later times."
    )


def _doubt(e: Evidence) -> str:
    needed = [n for n in ("peak", "tail") if e.matters(n) or n in e.xi]
    if e.noisy and "tail" not in needed and e.final("peak_rho") < th.FOOT:
        needed.append("tail")
    if not e.noisy and not needed:
        return (
            "C is zero or missing, and the classes are told apart by C. Give the correlations, "
            "or solve with the pair closure."
        )
    for name in needed:
        xi = e.xi.get(name)
        if xi is None and (not e.noisy or e.matters(name)):
            return f"A crossover: the {name} appears only at the last times. {LONGER}"
        if e.noisy and (xi is None or xi.noise > th.XI_NOISE):
            factor = 10 if xi is None else max(2, round((2 * xi.noise / th.XI_NOISE) ** 2))
            state = "is not seen above it" if xi is None else f"has ξ = {xi}"
            return (
                f"Too much noise: the {name} {state}. About {factor} times as many replicas or "
                "cells, or more times, would be needed."
            )
    if moving := [(n, xi) for n, xi in e.xi.items() if _drifts(xi)]:
        name, xi = max(moving, key=lambda item: abs(item[1].drift) * e.final(item[0]))
        return (
            f"A crossover: the {name}'s ξ moves from {xi.value - xi.drift:.2f} to {xi.late:.2f} "
            f"between t = {xi.first:g} and {xi.last:g}. {LONGER}"
        )
    near_two = all(abs(xi.value - 2) < 2 * th.XI_TOLERANCE for xi in e.xi.values())
    if (change := _change_at_front(e)) and near_two:
        return (
            f"A crossover: {e.stated()}, but t·C at the front has begun to "
            f"{'rise' if change > 0 else 'fall'}, as it does with weak adhesion. {LONGER}"
        )
    more = " More replicas would show whether ξ drifts." if e.noisy else ""
    return f"{_capital(e.stated())}, which settles no class: it may be a crossover. {LONGER}{more}"


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]
