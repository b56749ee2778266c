"""From measured exponents to a class. Nothing here knows the rule."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from analysis.scaling.corrections import SATURATION, Correction
from analysis.scaling.exponents import Exponent, power_law
from analysis.scaling.window import GOOD_SPAN

EXCLUSION, CONTACT, ADHESION, UNDETERMINED = "exclusion", "contact", "adhesion", "undetermined"
Verdict = tuple[str, str]

#: A feature smaller than this fraction of the other has no say.
_MINOR = 0.05
#: The largest standard error of ξ that still tells 0, 1 and 2 apart.
_NOISE = 0.25
_LONGER = "Add times up to ten times later, with the sink moved out of reach."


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
        t, values = self.features["t"].to_numpy(), self.features[name].to_numpy()
        last = values[t >= t[-1] / (2.01 if self.noisy else 1)]
        return float(np.nanmean(last)) if 2 * np.isfinite(last).sum() >= len(last) else 0.0

    def matters(self, name: str, fraction: float = _MINOR) -> bool:
        return self.final(name) > fraction * max(self.final("peak"), self.final("tail"))

    def pairing(self) -> Exponent | None:
        return power_law(*(self.features[name] for name in ("t", "pairing", "pairing_err")))

    def stated(self) -> str:
        return " and ".join(f"the {name} has ξ = {xi}" for name, xi in self.xi.items())


def decide(e: Evidence) -> Verdict:
    """The class and the reason for it, or for having none."""
    if found := _adhesion(e):
        return found
    if e.front and abs(e.front.late - 0.5) > 0.08 + 2 * e.front.late_noise:
        return UNDETERMINED, _not_diffusive(e.front, e.radial)
    return _contact(e) or _exclusion(e) or (UNDETERMINED, _doubt(e))


def _near(xi: Exponent | None, value: float, tolerance: float) -> bool:
    """Whether ξ is measured well enough, and is at this value when the window ends."""
    if xi is None or xi.noise > _NOISE:
        return False
    if abs(xi.drift) > 0.25 + 2.5 * xi.drift_noise:  # it may be only passing through
        return False
    slack = min(2 * xi.late_noise, 0.35)
    if abs(xi.drift) <= 2 * xi.drift_noise:  # then the mean slope is the better estimate
        return abs(xi.value - value) <= tolerance + min(2 * xi.noise, 0.35)
    return abs(xi.late - value) <= tolerance + slack


def _adhesion(e: Evidence) -> Verdict | None:
    for name, xi in e.xi.items():
        saturates = _saturates(e, name)
        if not e.matters(name, 0.2) or (xi.noise > _NOISE and not saturates):
            continue
        # An equilibrium travels with its density. What stays beside the source is a lattice effect.
        path = power_law(*(e.features[n] for n in ("t", f"{name}_x", f"{name}_x_err")))
        if path is None or path.value + 2 * path.noise * e.noisy < 0.3:
            continue
        # Nor is there one without cells: that is an offset in C.
        if name == "peak" and e.final("peak_rho") < 0.02:
            continue
        raw = e.raw[name]
        level = saturates or _near(xi, 0, 0.15) or _near(raw, 0, 0.15)
        level &= raw.value + raw.noise < 0.3
        # A young peak at the foot of the front pauses before it falls. One in the bulk does not.
        at_foot = name == "peak" and e.final("peak_rho") < 0.2
        lasting = abs(raw.value) + raw.error < 0.1 and raw.last >= 0.99 * GOOD_SPAN * raw.first
        level &= e.noisy or (abs(raw.value) < 0.35 and abs(raw.drift) < 0.3)
        if level and (not at_foot or (lasting and (not e.noisy or e.final("pairing") < 0.08))):
            repulsion = " It is negative: neighbours repel, which is adhesion of the other sign."
            course = f"levels off as {SATURATION}" if saturates else f"keeps its height (ξ = {xi})"
            reason = f"The {name} {course}, so C has a local equilibrium."
            return ADHESION, reason + repulsion * (name == "tail" and not e.matters("peak", 0.2))
    return None


def _saturates(e: Evidence, name: str) -> bool:
    """Whether t/(t + k) alone fits a long window, and ends nearly level.

    That settles the class long before ξ and k can be fitted together, for they trade off.
    """
    fit, raw = e.correction, e.raw[name]
    return bool(
        fit
        and (fit.form, fit.feature) == (SATURATION, name)
        and fit.chi2 < fit.dof + 3 * np.sqrt(2 * fit.dof)
        and fit.parameter + fit.parameter_err < raw.last / 8
        and raw.last >= 0.99 * GOOD_SPAN * raw.first
        and raw.noise < _NOISE / 2
    )


def _contact(e: Evidence) -> Verdict | None:
    peak, tail, pairing = e.xi.get("peak"), e.xi.get("tail"), e.pairing()
    if not (peak and tail and e.matters("peak") and _near(tail, 2, 0.25 if e.noisy else 0.15)):
        return None
    reason = f"{_capital(e.stated())}."
    # A slow crossover to ξ = 2 passes through ξ = 1, but its pairs are seen to break up. They have
    # had time to once the peak leads the tail. Later, the front's own foot dilutes them slowly.
    if (
        pairing
        and pairing.late - pairing.late_noise > (-0.18 if e.final("peak_rho") < 0.018 else -0.11)
        and e.final("pairing") > 0.05
        and _leads(e)
        and 0.5 < peak.late < 1.45
        and peak.noise < _NOISE
    ):
        return CONTACT, (
            f"{reason} The cells ahead of the front stay in pairs. Pairs that last much longer "
            f"than t = {peak.last:g} and then part would look the same."
        )
    peak, tail = e.raw["peak"], e.raw["tail"]
    steady = abs(peak.drift) < 0.02 + 2 * peak.drift_noise
    steady &= peak.drift_noise < (0.08 if e.noisy else 0.01)
    long = peak.last >= 0.99 * GOOD_SPAN * peak.first
    if steady and long and _near(peak, 1, 0.15) and abs(tail.value - 2) < 0.1 + tail.noise:
        return CONTACT, f"{reason} Neither drifts."
    return None


def _leads(e: Evidence) -> bool:
    """Whether the peak is several times as high as the tail is deep."""
    return e.final("peak") > (4.5 if e.noisy else 5.5) * (_extrapolated_tail(e) or np.inf)


def _extrapolated_tail(e: Evidence) -> float:
    """The tail's depth when the peak's final height is taken, though it may be lost in noise."""
    if not e.noisy:
        return e.final("tail")
    t, middle = e.features["t"], e.features["t"].max() / np.sqrt(2)
    return float((e.features["tail"] * (t / middle) ** (e.raw["tail"].value / 2)).median())


def _exclusion(e: Evidence) -> Verdict | None:
    if not e.xi or any(e.matters(name) and name not in e.xi for name in ("peak", "tail")):
        return None
    present = [name for name in e.xi if e.noisy or e.matters(name)]
    for name in present:
        xi = e.xi[name]
        # A weak local equilibrium first shows as an exponent that moves away from 2.
        beyond = ((xi.value if e.noisy else xi.late) - 2) * np.sign(xi.drift)
        leaving = beyond > 0.03
        if leaving and abs(xi.drift) > 0.015 + 2.5 * xi.drift_noise:
            return None
        if not (_near(xi, 2, 0.25 if e.noisy else 0.15) or (name == "peak" and _unpaired(e))):
            return None
        if e.noisy and xi.last < 8 * xi.first and xi.last < e.features["t"].max():
            return None
    if not present or _creep(e):
        return None
    # Noise hides the narrow top of contact's peak, and what is left of it falls almost as 1/t.
    at_foot = e.noisy and "peak" in present and e.final("peak_rho") < 0.2
    if at_foot and ("tail" not in e.raw or _leads(e)) and not _unpaired(e):
        return None
    reason = f"{_capital(e.stated())}, so C only follows the density's gradients."
    if "peak" in present and not _near(e.xi["peak"], 2, 0.25):
        reason += " The peak's ξ is still rising, but the pairs that slow it have broken up."
    if e.noisy:
        last = e.features["t"].max()
        reason += f" Adhesion too weak to rise above the noise by t = {last:g} would look the same."
    return EXCLUSION, reason


def _creep(e: Evidence) -> float:
    """The late change of t·C at the front, over the largest t·|C|, if that change is not dying.

    A weak local equilibrium adds a term ∝ t there long before it moves the peak or the tail.
    """
    rows = e.features[e.features["front_C"].notna()]
    rows = rows[
        (rows["t"] * GOOD_SPAN >= 0.99 * rows["t"].max()) | (np.arange(len(rows))[::-1] < 3)
    ]
    size = max(e.final("peak"), e.final("tail"))
    if e.noisy or len(rows) < 3 or not size:
        return 0.0
    t, C = rows[["t", "front_C"]].to_numpy()[[0, len(rows) // 2, -1]].T
    change = np.diff(t * C) / (t[-1] * size)
    early, late = change / np.diff(np.log(t))
    return (
        float(change[1])
        if abs(change[1]) > (0.06 if e.radial else 0.005) and not 0 < late / (early or late) < 1
        else 0.0
    )


def _unpaired(e: Evidence) -> bool:
    """Whether a peak at the foot of the front is past its crossover: its pairs are all but gone."""
    peak, pairing = e.xi["peak"], e.pairing()
    return bool(
        pairing
        and "tail" in e.xi
        and e.final("peak_rho") < 0.2
        and e.final("pairing") < 0.025
        and pairing.value + 2 * pairing.noise < -0.3
        and peak.noise < _NOISE
        and max(peak.value, peak.late) > (1.3 if e.noisy else 1.7)
        and peak.drift > -2 * peak.drift_noise
    )


def _not_diffusive(front: Exponent, radial: bool) -> str:
    found = f"The front moves as t^{front.late:.2f} at the end, not as √t."
    if radial:
        return (
            f"{found} Around a source, profiles are self-similar only while the front is nearer "
            "than the source's radius. Use a larger source, earlier times or a cylinder."
        )
    return (
        f"{found} Check that t counts from the start and x from the source (--origin). Around a "
        "round source the front slows once it is a radius away; otherwise, add later times."
    )


def _doubt(e: Evidence) -> str:
    needed = [n for n in ("peak", "tail") if e.matters(n) or n in e.xi]
    if e.noisy and "tail" not in needed and e.final("peak_rho") < 0.2:
        needed.append("tail")
    if not e.noisy and not needed:
        return (
            "C is zero or missing, and the classes are told apart by C. Give the correlations, "
            "or solve with the pair closure."
        )
    for name in needed:
        xi = e.xi.get(name)
        if xi is None and (not e.noisy or e.matters(name)):
            return f"A crossover: the {name} appears only at the last times. {_LONGER}"
        if e.noisy and (xi is None or xi.noise > _NOISE):
            factor = 10 if xi is None else max(2, round((2 * xi.noise / _NOISE) ** 2))
            state = "is not seen above it" if xi is None else f"has ξ = {xi}"
            return (
                f"Too much noise: the {name} {state}. About {factor} times as many replicas or "
                "cells, or more times, would be needed."
            )
    moving = [(n, xi) for n, xi in e.xi.items() if abs(xi.drift) > 0.02 + 2 * xi.drift_noise]
    if moving:
        name, xi = max(moving, key=lambda item: abs(item[1].drift) * e.final(item[0]))
        return (
            f"A crossover: the {name}'s ξ moves from {xi.value - xi.drift:.2f} to {xi.late:.2f} "
            f"between t = {xi.first:g} and {xi.last:g}. {_LONGER}"
        )
    if (creep := _creep(e)) and all(abs(xi.value - 2) < 0.3 for xi in e.xi.values()):
        return (
            f"A crossover: {e.stated()}, but t·C at the front has begun to "
            f"{'rise' if creep > 0 else 'fall'}, as it does with weak adhesion. {_LONGER}"
        )
    more = " More replicas would show whether ξ drifts." * e.noisy
    return f"{_capital(e.stated())}, which settles no class: it may be a crossover. {_LONGER}{more}"


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]
