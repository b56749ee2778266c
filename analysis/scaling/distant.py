"""The class of noiseless data that hold distant correlations, as the cluster closure's do.

C is the correlation of neighbouring sites in an invasion of cells. The cluster closure is the set
of equations that also keeps the correlations of sites further apart. Its C is
C_eq(ρ) + (g ln t + h)/t, where g and h are functions of x/√t, or the same without the logarithm in
three dimensions. C_eq is the local equilibrium, which only adhesion has. No power law fits that sum
at any time in reach, and no noise hides the misfit.

So the tests of `verdict` for adhesion and exclusion, which rest on the exponent ξ of heights
t^(−ξ/2), are replaced here. The class is adhesion if C levels off, and exclusion if t·C grows no
faster than ln t. The test for contact, in which cells travel in pairs, stays the same.

The `features` are a table with a row for each time. `peak` and `tail` are the heights of C's
positive maximum and negative minimum, `peak_x` and `tail_x` their positions, and `front_C` is C
where ρ is half the source's. `Evidence` holds that table and the exponents fitted to it, of which
`raw_xi` are those with no correction to scaling divided out.
"""

from __future__ import annotations

import json

import numpy as np
import pandas as pd
import xarray as xr

from analysis.scaling import thresholds
from analysis.scaling.corrections import LOGARITHM, correct
from analysis.scaling.evidence import EXCLUSION, UNDETERMINED, Evidence, Verdict
from analysis.scaling.exponents import Exponent, local_slopes
from analysis.scaling.verdict import (
    ADD_LATER_TIMES,
    adhesion_verdict,
    as_contact,
    as_not_diffusive,
    decide,
)
from analysis.scaling.window import spans

#: The columns of the features that hold a value of C, and where each is, in words.
_PLACES = {"peak": "at the peak", "tail": "in the tail", "front_C": "at the front"}


def keeps_distant_pairs(result: xr.Dataset) -> bool:
    """Whether it is a result of the cluster closure, with more than the pairs in contact."""
    if "clusters" not in result.attrs:
        return False
    # The list holds the largest diameter, in lattice steps, of the clusters of 2, 3, ... sites.
    longest_pair = json.loads(result.attrs["clusters"])[0]
    return longest_pair > 1


def with_closure_errors(features: pd.DataFrame) -> pd.DataFrame:
    """The features with the closure's own error on their heights, since a fit by χ² needs one."""
    return features.assign(
        peak_err=thresholds.CLOSURE_ERROR * features["peak"],
        tail_err=thresholds.CLOSURE_ERROR * features["tail"],
    )


def shows_logarithm(features: pd.DataFrame, raw_xi: dict[str, Exponent]) -> bool:
    """Whether the tail is ln(t/τ)/t beyond doubt. A table does not say what closure made it."""
    fit = correct(with_closure_errors(features), raw_xi, try_logarithm=True).correction
    if fit is None or fit.form != LOGARITHM:
        return False
    tail = raw_xi["tail"]
    fits_well = fit.chi2 < fit.dof
    return fits_well and spans(tail.first, tail.last) and abs(tail.drift) < thresholds.MAX_DRIFT


def decide_distant(evidence: Evidence) -> Verdict:
    """The class and the reason for it, or for having none."""
    if not evidence.raw_xi:
        return decide(evidence)  # which says what is missing
    for test in (_as_adhesion, as_not_diffusive, as_contact):
        verdict = test(evidence)
        if verdict:
            return verdict

    # A feature matters unless it is much smaller than the other.
    heights = [name for name in ("peak", "tail") if evidence.matters(name)]
    for name in [*heights, "front_C"]:
        if not _no_faster_than_logarithm(evidence, name):
            reason = (
                f"A crossover: t·C {_PLACES[name]} changes faster than ln t at the end, as it does "
                f"with weak adhesion, or while pairs are still breaking up. {ADD_LATER_TIMES}"
            )
            return Verdict(UNDETERMINED, reason)
    reason = (
        "t·C settles, or grows no faster than ln t, so C only follows the density's gradients. "
        f"Adhesion too weak to show by t = {evidence.last_time:g} would look the same."
    )
    return Verdict(EXCLUSION, reason)


def _as_adhesion(evidence: Evidence) -> Verdict | None:
    """Adhesion, if the larger feature travels with the bulk of the cells, and is levelling off."""
    name = max(("peak", "tail"), key=evidence.final)
    raw = evidence.raw_xi.get(name)
    if raw is None or not spans(raw.first, raw.last, thresholds.MIN_SPAN):
        return None
    position = evidence.exponent(f"{name}_x")
    if position is None or position.late < thresholds.MIN_POSITION_EXPONENT:
        return None
    # The foot is the front's leading edge, where ρ is low. The other classes have their peaks
    # there.
    if name == "peak" and evidence.peak_at_foot:
        return None
    slopes = local_slopes(evidence.features["t"], evidence.features[name]).slope
    last_xi = -2 * slopes[-1]
    if not thresholds.LEVELLING_XI.holds(last_xi):
        return None
    behaviour = f"levels off (ξ = {last_xi:.2f} at the end)".replace("-", "−")
    return adhesion_verdict(evidence, name, behaviour)


def _no_faster_than_logarithm(evidence: Evidence, name: str) -> bool:
    """Whether t times this column changes no faster than ln t at the end of the window.

    Its slope against ln t over the last doubling of time must lie between zero and its slope over
    the doubling before.
    """
    rows = evidence.features.dropna(subset=name)
    t = rows["t"].to_numpy()
    C = rows[name].to_numpy()
    if len(t) < 3 or not spans(t[0], t[-1], thresholds.MIN_SPAN) or t[-1] < evidence.last_time:
        return False
    # The two doublings are bounded by the times nearest to a quarter and a half of the last one.
    middle = 1 + _nearest_to_half(t[1:-1], t[-1])
    first = _nearest_to_half(t[:middle], t[middle])
    ends = [first, middle, -1]
    largest = t[-1] * evidence.largest_height
    early_slope, late_slope = np.diff((t * C)[ends]) / np.diff(np.log(t[ends])) / largest

    highest = max(early_slope, 0)
    # t·C at the front may go on falling. A height that does so may be giving way to adhesion.
    lowest = min(early_slope, 0) if name == "front_C" else 0
    tolerance = thresholds.SLOPE_TOLERANCE
    return bool(lowest - tolerance < late_slope < highest + tolerance)


def _nearest_to_half(times: np.ndarray, later: float) -> int:
    """The index of the time that is nearest to half of `later`, on a logarithmic scale."""
    return int(np.abs(np.log(2 * times / later)).argmin())
