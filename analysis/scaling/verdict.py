"""From the measured exponents of an invasion to its class. Nothing here knows the rule.

Cells spread from a source into empty space, and C is the correlation of neighbouring sites. The
heights of its two *features*, a positive peak and a negative tail, fall as t^(−ξ/2). The classes
are:

    adhesion    ξ = 0                               C has a local equilibrium
    contact     ξ = 1 in the peak, 2 in the tail    cells travel in pairs
    exclusion   ξ = 2                               C only follows the density's gradients

At finite times a rule may be in a crossover, whose ξ passes through the value of another class. So
each class has further tests. Most use the *pairing*, ΣC/Σρ ahead of the peak, which measures the
share of the leading cells that are in pairs. A class that is in doubt is not given.

`Evidence` holds the measurements over a *window* of times. Its `xi` has each feature's ξ after a
correction to scaling, ln t or t/(t + k), is divided out of the height, and `raw_xi` has it before.
`final` gives a quantity at the window's end, and a feature `matters` unless it is much smaller than
the other. The *foot* of the front is its leading edge, where ρ is low.

An `Exponent` has a `value` over the whole window, from the time `first` to `last`, and a `late`
value at its end. Their difference is the `drift`, and each `noise` is a standard error. `spans`
asks whether two times are a factor `thresholds.GOOD_SPAN` apart.

Each `as_…` function returns its verdict if the evidence supports it, and otherwise None.
"""

from __future__ import annotations

import numpy as np

from analysis.scaling import thresholds
from analysis.scaling.corrections import SATURATION
from analysis.scaling.evidence import ADHESION, CONTACT, EXCLUSION, UNDETERMINED, Evidence, Verdict
from analysis.scaling.exponents import Exponent
from analysis.scaling.window import spans

ADD_LATER_TIMES = "Add times up to ten times later, with the sink moved out of reach."
#: A drift rules a class out only if it is beyond its limit by this many standard errors. Most
#: other tests here allow for two.
_DRIFT_SIGMAS = 2.5
#: The factor in replicas that is suggested for a feature that is not seen, and so has no error.
_REPLICAS_FOR_UNSEEN = 10


def decide(evidence: Evidence) -> Verdict:
    """The class and the reason for it, or for having none.

    Adhesion comes first, since it alone does not need a front that moves as √t.
    """
    for test in (as_adhesion, as_not_diffusive, as_contact, as_exclusion):
        verdict = test(evidence)
        if verdict:
            return verdict
    return Verdict(UNDETERMINED, _why_undetermined(evidence))


# Tests of a single exponent.


def _is_near(xi: Exponent, target: float, tolerance: float = thresholds.XI_TOLERANCE) -> bool:
    """Whether ξ is measured well enough, and is at the `target` when the window ends."""
    if xi.noise > thresholds.MAX_XI_NOISE:
        return False
    if abs(xi.drift) > thresholds.MAX_DRIFT + _DRIFT_SIGMAS * xi.drift_noise:
        return False
    if abs(xi.drift) <= 2 * xi.drift_noise:  # no drift is seen, so the mean slope is the better
        estimate = xi.value
        noise = xi.noise
    else:
        estimate = xi.late
        noise = xi.late_noise
    return abs(estimate - target) <= tolerance + min(2 * noise, thresholds.MAX_NOISE_ALLOWANCE)


def _is_near_two(evidence: Evidence, name: str) -> bool:
    tolerance = thresholds.NOISY_XI_TOLERANCE if evidence.noisy else thresholds.XI_TOLERANCE
    return _is_near(evidence.xi[name], 2, tolerance)


def _drifts(xi: Exponent) -> bool:
    return abs(xi.drift) > thresholds.NEGLIGIBLE_DRIFT + 2 * xi.drift_noise


# Adhesion.


def as_adhesion(evidence: Evidence) -> Verdict | None:
    """Adhesion, if a large feature travels with the cells and keeps its height."""
    for name, xi in evidence.xi.items():
        if not evidence.matters(name, thresholds.MAJOR_FRACTION):
            continue
        if not (_travels_with_cells(evidence, name) and _could_be_level(evidence, name)):
            continue
        if _saturates(evidence, name):
            return adhesion_verdict(evidence, name, f"levels off as {SATURATION}")
        well_measured = xi.noise <= thresholds.MAX_XI_NOISE
        if well_measured and (_is_near(xi, 0) or _is_near(evidence.raw_xi[name], 0)):
            return adhesion_verdict(evidence, name, f"keeps its height (ξ = {xi})")
    return None


def adhesion_verdict(evidence: Evidence, name: str, behaviour: str) -> Verdict:
    """The verdict for a feature with this `behaviour`, such as "keeps its height"."""
    reason = f"The {name} {behaviour}, so C has a local equilibrium."
    if name == "tail" and not evidence.matters("peak", thresholds.MAJOR_FRACTION):
        reason += " It is negative: neighbours repel, which is adhesion of the other sign."
    return Verdict(ADHESION, reason)


def _travels_with_cells(evidence: Evidence, name: str) -> bool:
    """Whether the feature moves away from the source, and lies where there are cells."""
    if name == "peak" and evidence.final("peak_rho") < thresholds.EMPTY_DENSITY:
        return False
    position = evidence.exponent(f"{name}_x")
    if position is None:
        return False
    allowance = 2 * position.noise if evidence.noisy else 0
    return position.value + allowance >= thresholds.MIN_POSITION_EXPONENT


def _could_be_level(evidence: Evidence, name: str) -> bool:
    """Whether the uncorrected height changes so little that a correction could explain it."""
    raw = evidence.raw_xi[name]
    if raw.value + raw.noise >= thresholds.MAX_UNCORRECTED_XI:
        return False
    if not evidence.noisy:
        if abs(raw.value) >= thresholds.MAX_EXACT_XI:
            return False
        if abs(raw.drift) >= thresholds.MAX_UNCORRECTED_XI:
            return False
    if name == "peak" and evidence.peak_at_foot:
        # The peaks of the other classes lie at the foot, and may look level for a while.
        if evidence.noisy and evidence.final("pairing") >= thresholds.MAX_ADHESION_PAIRING:
            return False
        very_level = abs(raw.value) + raw.error < thresholds.MAX_XI_AT_FOOT
        return very_level and spans(raw.first, raw.last)
    return True


def _saturates(evidence: Evidence, name: str) -> bool:
    """Whether t/(t + k) alone fits the height over a long window, and ends nearly level.

    That settles the class long before ξ and k can be fitted together, for they trade off.
    """
    fit = evidence.correction
    if fit is None or fit.form != SATURATION or fit.feature != name:
        return False
    raw = evidence.raw_xi[name]
    # χ² has the mean dof and the standard deviation √(2 dof).
    fits_well = fit.chi2 < fit.dof + 3 * np.sqrt(2 * fit.dof)
    well_measured = raw.noise < thresholds.MAX_XI_NOISE / 2
    largest_k = fit.parameter + fit.parameter_err
    ends_level = largest_k < raw.last / thresholds.SATURATION_RATIO
    return bool(fits_well and well_measured and ends_level and spans(raw.first, raw.last))


# The front.


def as_not_diffusive(evidence: Evidence) -> Verdict | None:
    """No class, if the front does not end up moving as √t."""
    front = evidence.front
    if front is None or abs(front.late - 0.5) <= thresholds.FRONT_TOLERANCE + 2 * front.late_noise:
        return None
    if evidence.radial:
        remedy = (
            "Around a source, profiles are self-similar only while the front is nearer than the "
            "source's radius. Use a larger source, earlier times or a cylinder."
        )
    else:
        remedy = (
            "Check that t counts from the start and x from the source (--origin). Around a round "
            "source the front slows once it is a radius away; otherwise, add later times."
        )
    reason = f"The front moves as t^{front.late:.2f} at the end, not as √t. {remedy}"
    return Verdict(UNDETERMINED, reason)


# Contact.


def as_contact(evidence: Evidence) -> Verdict | None:
    """Contact, if the tail has ξ = 2, and the peak has ξ = 1 and is in no crossover.

    A slow crossover to ξ = 2 passes through ξ = 1 too. It is ruled out if the pairs are seen to
    last, or if ξ stays at 1 for long.
    """
    if "peak" not in evidence.xi or "tail" not in evidence.xi:
        return None
    if not (evidence.matters("peak") and _is_near_two(evidence, "tail")):
        return None
    exponents = _capitalised(_exponents_in_words(evidence))
    peak = evidence.xi["peak"]
    roughly_one = thresholds.CONTACT_XI.holds(peak.late) and peak.noise < thresholds.MAX_XI_NOISE
    if roughly_one and _pairs_last(evidence) and _peak_dominates(evidence):
        reason = (
            f"{exponents}. The cells ahead of the front stay in pairs. Pairs that last much longer "
            f"than t = {peak.last:g} and then part would look the same."
        )
        return Verdict(CONTACT, reason)
    if _stays_at_contact_exponents(evidence):
        return Verdict(CONTACT, f"{exponents}. Neither drifts.")
    return None


def _pairs_last(evidence: Evidence) -> bool:
    """Whether many of the cells ahead of the peak are in pairs, and that share hardly falls."""
    pairing = evidence.exponent("pairing")
    if pairing is None:
        return False
    if evidence.final("peak_rho") < thresholds.FAR_FOOT_DENSITY:
        least_exponent = thresholds.FAR_FOOT_PAIRS_EXPONENT
    else:
        least_exponent = thresholds.LASTING_PAIRS_EXPONENT
    hardly_falls = pairing.late - pairing.late_noise > least_exponent
    return hardly_falls and evidence.final("pairing") > thresholds.MIN_CONTACT_PAIRING


def _stays_at_contact_exponents(evidence: Evidence) -> bool:
    """Whether the uncorrected ξ are 1 and 2, and the peak's is known not to drift for long."""
    peak = evidence.raw_xi["peak"]
    tail = evidence.raw_xi["tail"]
    drift_is_known = peak.drift_noise < evidence.threshold(thresholds.MAX_DRIFT_NOISE)
    steady = drift_is_known and not _drifts(peak) and spans(peak.first, peak.last)
    tail_at_two = abs(tail.value - 2) < thresholds.TAIL_TOLERANCE + tail.noise
    return steady and _is_near(peak, 1) and tail_at_two


def _peak_dominates(evidence: Evidence) -> bool:
    """Whether the peak ends several times as high as the tail is deep."""
    exact_and_radial = evidence.radial and not evidence.noisy
    if exact_and_radial and evidence.final("pairing") > thresholds.RADIAL_PAIRING:
        return True
    if evidence.noisy:
        # The last depths may be lost in noise. So the depth at each time is extrapolated, by the
        # tail's own power law, to the middle of the doubling over which `final` averages the peak.
        t = evidence.features["t"]
        late_time = t.max() / np.sqrt(2)
        decay = (t / late_time) ** (evidence.raw_xi["tail"].value / 2)
        depth = float((evidence.features["tail"] * decay).median())
    else:
        depth = evidence.final("tail")
    if depth == 0:
        return False
    return evidence.final("peak") > evidence.threshold(thresholds.PEAK_TO_TAIL) * depth


# Exclusion.


def as_exclusion(evidence: Evidence) -> Verdict | None:
    """Exclusion, if every feature that counts has ξ = 2, with no sign of another class."""
    for name in ("peak", "tail"):
        if evidence.matters(name) and name not in evidence.xi:
            return None
    # Without noise, even a negligible feature may have a ξ, but it is not judged.
    judged = [name for name in evidence.xi if evidence.noisy or evidence.matters(name)]
    if not judged or not all(_tends_to_two(evidence, name) for name in judged):
        return None
    if _change_at_front(evidence):
        return None
    if "peak" in judged and _noise_could_hide_contact(evidence):
        return None

    exponents = _capitalised(_exponents_in_words(evidence))
    reason = f"{exponents}, so C only follows the density's gradients."
    if "peak" in judged and not _is_near(evidence.xi["peak"], 2, thresholds.NOISY_XI_TOLERANCE):
        reason += " The peak's ξ is still rising, but the pairs that slow it have broken up."
    if evidence.noisy:
        reason += (
            f" Adhesion too weak to rise above the noise by t = {evidence.last_time:g} would look "
            "the same."
        )
    return Verdict(EXCLUSION, reason)


def _tends_to_two(evidence: Evidence, name: str) -> bool:
    """Whether this feature's ξ is at 2 and staying, or is a peak's on the last of its way there."""
    xi = evidence.xi[name]
    estimate = xi.value if evidence.noisy else xi.late
    distance_along_drift = (estimate - 2) * np.sign(xi.drift)  # positive if it drifts away from 2
    drifts = abs(xi.drift) > thresholds.DEPARTURE_DRIFT + _DRIFT_SIGMAS * xi.drift_noise
    if drifts and distance_along_drift > thresholds.DEPARTURE_FROM_TWO:
        return False
    needed_until = min(thresholds.MIN_VISIBLE_SPAN * xi.first, evidence.last_time)
    if evidence.noisy and xi.last < needed_until:  # it was lost in the noise too soon
        return False
    return _is_near_two(evidence, name) or (name == "peak" and _pairs_have_parted(evidence))


def _noise_could_hide_contact(evidence: Evidence) -> bool:
    """Noise hides the narrow top of contact's peak, and what is left of it falls almost as 1/t."""
    if not (evidence.noisy and evidence.peak_at_foot):
        return False
    looks_like_contact = "tail" not in evidence.raw_xi or _peak_dominates(evidence)
    return looks_like_contact and not _pairs_have_parted(evidence)


def _pairs_have_parted(evidence: Evidence) -> bool:
    """Whether a peak at the foot of the front is past its crossover from ξ = 1 to ξ = 2."""
    pairing = evidence.exponent("pairing")
    if pairing is None or "tail" not in evidence.xi or not evidence.peak_at_foot:
        return False
    few_pairs = evidence.final("pairing") < thresholds.MAX_PARTED_PAIRING
    ever_fewer = pairing.value + 2 * pairing.noise < thresholds.PARTING_PAIRS_EXPONENT
    peak = evidence.xi["peak"]
    xi_is_high = max(peak.value, peak.late) > evidence.threshold(thresholds.PARTED_XI)
    well_measured = peak.noise < thresholds.MAX_XI_NOISE
    not_falling = peak.drift > -2 * peak.drift_noise
    return few_pairs and ever_fewer and xi_is_high and well_measured and not_falling


def _change_at_front(evidence: Evidence) -> float:
    """The late change of t·C at the front, over the largest t·|C|; zero if it is small or slowing.

    Under exclusion t·C settles. A weak local equilibrium adds a term ∝ t to it at the front, long
    before it moves the peak or the tail. Only data without noise can show this.
    """
    rows = evidence.features.dropna(subset="front_C")
    if evidence.noisy or len(rows) < 3 or not evidence.largest_height:
        return 0.0
    in_last_span = rows["t"] * thresholds.GOOD_SPAN >= thresholds.SPAN_ROUNDING * rows["t"].max()
    rows = rows.tail(max(3, in_last_span.sum()))
    first_middle_last = rows.iloc[[0, len(rows) // 2, -1]]
    t = first_middle_last["t"].to_numpy()
    C = first_middle_last["front_C"].to_numpy()

    changes = np.diff(t * C) / (t[-1] * evidence.largest_height)
    late_change = float(changes[1])
    limit = thresholds.RADIAL_FRONT_CHANGE if evidence.radial else thresholds.FRONT_CHANGE
    early_slope, late_slope = changes / np.diff(np.log(t))
    slowing = early_slope != 0 and 0 < late_slope / early_slope < 1
    return late_change if abs(late_change) > limit and not slowing else 0.0


# No class.


def _why_undetermined(evidence: Evidence) -> str:
    """The likeliest reason why no class fits, and what would settle it."""
    missing = _missing_evidence(evidence)
    if missing:
        return missing

    drifting = [name for name, xi in evidence.xi.items() if _drifts(xi)]
    if drifting:
        name = max(drifting, key=lambda name: abs(evidence.xi[name].drift) * evidence.final(name))
        xi = evidence.xi[name]
        return (
            f"A crossover: the {name}'s ξ moves from {xi.value - xi.drift:.2f} to {xi.late:.2f} "
            f"between t = {xi.first:g} and {xi.last:g}. {ADD_LATER_TIMES}"
        )

    exponents = _exponents_in_words(evidence)
    change = _change_at_front(evidence)
    near_two = all(abs(xi.value - 2) < 2 * thresholds.XI_TOLERANCE for xi in evidence.xi.values())
    if change and near_two:
        return (
            f"A crossover: {exponents}, but t·C at the front has begun to "
            f"{'rise' if change > 0 else 'fall'}, as it does with weak adhesion. {ADD_LATER_TIMES}"
        )

    reason = f"{_capitalised(exponents)}, which settles no class: it may be a crossover."
    reason += f" {ADD_LATER_TIMES}"
    if evidence.noisy:
        reason += " More replicas would show whether ξ drifts."
    return reason


def _missing_evidence(evidence: Evidence) -> str | None:
    """Says so if a feature that the classes need has no ξ, or one that is too noisy."""
    needed = [name for name in ("peak", "tail") if evidence.matters(name) or name in evidence.xi]
    if evidence.noisy and evidence.peak_at_foot and "tail" not in needed:
        needed.append("tail")
    if not evidence.noisy and not needed:
        return (
            "C is zero or missing, and the classes are told apart by C. Give the correlations, "
            "or solve with the pair closure."
        )
    for name in needed:
        xi = evidence.xi.get(name)
        if xi is None:
            if evidence.noisy and not evidence.matters(name):
                return _too_noisy(f"the {name} is not seen above it", _REPLICAS_FOR_UNSEEN)
            return f"A crossover: the {name} appears only at the last times. {ADD_LATER_TIMES}"
        if evidence.noisy and xi.noise > thresholds.MAX_XI_NOISE:
            # Noise falls as 1/√replicas, and the aim is half of the most that is allowed.
            factor = max(2, round((2 * xi.noise / thresholds.MAX_XI_NOISE) ** 2))
            return _too_noisy(f"the {name} has ξ = {xi}", factor)
    return None


def _too_noisy(finding: str, factor: int) -> str:
    return (
        f"Too much noise: {finding}. About {factor} times as many replicas or cells, or more "
        "times, would be needed."
    )


def _exponents_in_words(evidence: Evidence) -> str:
    return " and ".join(f"the {name} has ξ = {xi}" for name, xi in evidence.xi.items())


def _capitalised(text: str) -> str:
    """Unlike `str.capitalize`, it leaves the other letters as they are."""
    return text[:1].upper() + text[1:]
