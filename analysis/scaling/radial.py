"""The class around a round source, where profiles are not self-similar.

The *class* of the cells' interaction is told from how the correlation C of neighbouring sites
decays in an invasion. Its positive *peak* and negative *tail* fall as t^(−ξ/2), with ξ = 0 for
adhesion and ξ = 2 if C only follows the density's gradients. The tests for that are made for a
*cylinder*, where the source is flat and the front moves as √t.

Once the front is a radius away from the source, it moves more slowly than √t, and the density
stays steep beside the source. A C that only follows the gradient then falls more slowly than 1/t.
So the measurements are first turned into what they would be on a cylinder, and then judged as a
cylinder's. Above all, C is divided by t·(∇ρ)², which on the cylinder is constant.

`Evidence` holds the measurements. Its `features` are a table with a row for each time: heights,
positions (`_x`), the density's slope there (`_slope`), and C at the front. `raw_xi` and `xi` are
the exponents before and after a correction to scaling is divided out. An exponent's `late` is its
value at the last time.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from analysis.scaling import thresholds
from analysis.scaling.corrections import correct
from analysis.scaling.evidence import ADHESION, Evidence, Verdict
from analysis.scaling.exponents import column, height_exponent

_NOTE = (
    "A round source slows the front and keeps the density steep beside it, so the exponents are "
    "not the cylinder's."
)


def decide_radial(
    evidence: Evidence, decide_on_cylinder: Callable[[Evidence], Verdict], try_logarithm: bool
) -> Verdict:
    """The class and the reason for it. `try_logarithm` allows the correction to scaling ln t."""
    front = evidence.front
    if front is None or not thresholds.SLOWED_FRONT_EXPONENT.holds(front.late):
        return decide_on_cylinder(evidence)

    # The slowed front is no fault here, so it is left out of the evidence.
    features = _with_stretched_positions(evidence.features, front.late)
    evidence = replace(evidence, features=features, front=None)
    verdict = decide_on_cylinder(evidence)
    if verdict.kind == ADHESION or "tail" not in evidence.raw_xi:
        # A local equilibrium does not depend on the gradient, and no tail leaves nothing to divide.
        return Verdict(verdict.kind, f"{verdict.reason} {_NOTE}")

    features = _divided_by_gradient(features)
    raw_xi = dict(evidence.raw_xi)
    raw_xi["tail"] = height_exponent(*column(features, "tail")) or raw_xi["tail"]
    note = f"{_NOTE} The tail's ξ in this reason is that of C/(t·(∇ρ)²)."

    # The leading cells thin out over a widening circle, which raises the peak's ξ a little above 2.
    # So small an excess is taken off.
    if "peak" in raw_xi and not evidence.noisy:
        peak = raw_xi["peak"]
        excess = peak.late - 2
        if 0 < excess < thresholds.RADIAL_DILUTION:
            raw_xi["peak"] = replace(peak, value=peak.value - excess)
            note += f" The peak's leaves out {excess:.2f}, which the widening circle adds."

    xi = raw_xi
    if evidence.noisy or evidence.correction:
        xi = correct(features, raw_xi, try_logarithm).xi
    verdict = decide_on_cylinder(replace(evidence, features=features, raw_xi=raw_xi, xi=xi))
    return Verdict(verdict.kind, f"{verdict.reason} {note}")


def _with_stretched_positions(features: pd.DataFrame, front_exponent: float) -> pd.DataFrame:
    """Raise positions to the power that makes a feature move as √t if it keeps the front's pace."""
    stretched = features.copy()
    power = 0.5 / front_exponent
    for name in ("peak_x", "tail_x"):
        x = features[name].clip(lower=0)
        stretched[name] = x**power
        # The power multiplies a relative error.
        relative_error = (features[f"{name}_err"] / x).where(x > 0, 0.0)
        stretched[f"{name}_err"] = power * relative_error * stretched[name]
    return stretched


def _divided_by_gradient(features: pd.DataFrame) -> pd.DataFrame:
    """Divide C in the tail and at the front by t·(∇ρ)² there, relative to its last value."""

    def steepness(slope: pd.Series) -> pd.Series:
        values = features["t"] * slope**2
        values = values.where(values > 0).interpolate(limit_direction="both")  # fills any gaps
        return values / values.iloc[-1]

    in_tail = steepness(features["tail_slope"])
    return features.assign(
        tail=features["tail"] / in_tail,
        tail_err=features["tail_err"] / in_tail,
        front_C=features["front_C"] / steepness(features["front_slope"]),
    )
