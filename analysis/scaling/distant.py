"""Naming the cells' interaction from noiseless data that hold distant correlations.

Cells invade empty space from a source, and C is the correlation of neighbouring sites. The way in
which C decays shows the *class* of the interaction: adhesion, contact (cells travel in pairs) or
plain exclusion. `verdict.py` tells them apart by the exponent ξ of a decay as t^(−ξ/2).

That fails for the *cluster closure*, the equations that also keep the correlations of sites further
apart. Its C is

    C_eq(ρ) + (g ln t + h)/t,

where g and h are functions of x/√t. In three dimensions there is no logarithm. C_eq is the local
equilibrium, which only adhesion has. No power law fits that sum at any time in reach, and no noise
hides the misfit. So two of the tests are replaced here: the class is adhesion if C levels off, and
exclusion if t·C grows no faster than ln t. The test for contact stays the same.

The tests read an `Evidence`, which holds these measurements:

features : table with a row for each time `t` of the *window*, the range of times that is fitted
    `peak` and `tail` are the heights of C's positive maximum and negative minimum, both counted as
    positive. `peak_x` and `tail_x` are their positions. `front_C` is C where ρ is half the
    source's. `Evidence.final` gives a column's value at the end of the window.
raw_xi : dict
    ξ of the "peak" and of the "tail", if they were seen. It is raw in that it comes from a bare
    power law, with no factor such as ln t divided out of the heights.

Each fitted power is an `Exponent`. Its `first` and `last` are the times between which it was
fitted. `late` is its local value at the last time, and `drift` is how far that is from the fit's.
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
    """Whether the tail's height is proportional to ln(t/τ)/t beyond doubt, with a fitted time τ.

    A plain table does not say which closure made it, so distant correlations are known by this.
    """
    # `correct` looks for a factor on the heights that fits better than a bare power law.
    fit = correct(with_closure_errors(features), raw_xi, try_logarithm=True).correction
    if fit is None or fit.form != LOGARITHM:
        return False
    tail = raw_xi["tail"]
    fits_well = fit.chi2 < fit.dof
    # A crossover from one class to another must not pass for a logarithm.
    seen_for_long = spans(tail.first, tail.last, factor=thresholds.GOOD_SPAN)
    xi_is_steady = abs(tail.drift) < thresholds.MAX_DRIFT
    return fits_well and seen_for_long and xi_is_steady


def decide_distant(evidence: Evidence) -> Verdict:
    """The class and the reason for it, or for having none."""
    if not evidence.raw_xi:
        return decide(evidence)  # which says what is missing
    # Each test gives a verdict, or None to pass the data on. `as_not_diffusive` gives no class
    # if the front does not move as √t.
    for test in (_as_adhesion, as_not_diffusive, as_contact):
        verdict = test(evidence)
        if verdict:
            return verdict

    # Only exclusion is left. A height matters to it unless it is much smaller than the other.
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
    """Adhesion, if the larger height travels with the bulk of the cells, and levels off."""
    name = max(("peak", "tail"), key=evidence.final)
    raw = evidence.raw_xi.get(name)
    if raw is None or not spans(raw.first, raw.last, factor=thresholds.MIN_SPAN):
        return None
    # Its position goes as a power of t. With too low a power it stays at the source.
    position = evidence.exponent(f"{name}_x")
    if position is None or position.late < thresholds.MIN_POSITION_EXPONENT:
        return None
    # The foot is the front's leading edge, where ρ is low. The other classes have their peaks
    # there.
    if name == "peak" and evidence.peak_at_foot:
        return None
    slopes = local_slopes(evidence.features["t"], evidence.features[name]).slope
    last_xi = -2 * slopes[-1]  # the slope of ln(height) against ln t is −ξ/2
    if not thresholds.LEVELLING_XI.holds(last_xi):
        return None
    behaviour = f"levels off (ξ = {last_xi:.2f} at the end)".replace("-", "−")
    return adhesion_verdict(evidence, name, behaviour)


def _no_faster_than_logarithm(evidence: Evidence, name: str) -> bool:
    """Whether t times this column changes no faster than ln t at the end of the window.

    Its slope against ln t over the last doubling of time must lie between zero and its slope over
    the doubling before. The slopes are in units of the largest t·|C| at the last time.
    """
    rows = evidence.features.dropna(subset=name)
    t = rows["t"].to_numpy()
    C = rows[name].to_numpy()
    # Two slopes need three times. These must lie far enough apart, and reach the window's end.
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
