"""What a class is decided from (`Evidence`), and the decision itself (`Verdict`).

Cells invade empty space from a source, and the correlation C of neighbouring sites decays as
t^(−ξ/2). The *class* is the kind of interaction that ξ shows: adhesion for 0, contact (cells travel
in pairs) for 1 in the peak, and exclusion for 2. `classification` gathers the evidence, and the
tests in `verdict`, `distant` and `radial` read it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.scaling import thresholds
from analysis.scaling.corrections import Correction
from analysis.scaling.exponents import Exponent, column, power_law

# The classes, which the user sees under these names.
EXCLUSION = "exclusion"
CONTACT = "contact"
ADHESION = "adhesion"
UNDETERMINED = "undetermined"

#: In noisy data, a final value is the mean over the last doubling of time. Times are rounded, so
#: the factor is a little over 2.
_LAST_DOUBLING = 2.01


class Verdict(NamedTuple):
    """One of the classes, and the sentences that tell the user why."""

    kind: str
    reason: str


@dataclass(frozen=True, eq=False)
class Evidence:
    """The measurements of an invasion within its window of times.

    The "peak" and the "tail" are the positive maximum and the negative minimum of C.

    Attributes
    ----------
    features : pandas.DataFrame
        A row for each time `t`. `peak` and `tail` are the two heights, both positive, and
        `peak_rho` is ρ at the peak over the source's. NaN marks a feature that was not seen.
        `features.track` lists the other columns.
    front : Exponent or None
        The exponent of the front's position. None if it is unknown, or is not to be judged.
    raw_xi, xi : dict
        ξ of the heights t^(−ξ/2) of the "peak" and the "tail", before and after the correction
        to scaling. A feature that is absent is in neither.
    noisy, radial : bool
        Whether the data have noise, and whether the source is round.
    correction : Correction or None
        The correction to scaling, a factor ln t or t/(t + k), that was divided out of the heights.
    """

    features: pd.DataFrame
    front: Exponent | None
    raw_xi: dict[str, Exponent]
    xi: dict[str, Exponent]
    noisy: bool
    radial: bool
    correction: Correction | None

    @property
    def last_time(self) -> float:
        return self.features["t"].max()

    @property
    def peak_at_foot(self) -> bool:
        """Whether the peak ends at the foot of the front, where ρ is low, or there is no peak."""
        return self.final("peak_rho") < thresholds.FOOT_DENSITY

    @property
    def largest_height(self) -> float:
        """The largest |C| at the end of the window."""
        return max(self.final("peak"), self.final("tail"))

    def final(self, name: str) -> float:
        """A column's value at the end of the window, or zero if it is mostly absent there."""
        t = self.features["t"].to_numpy()
        since = t[-1] / _LAST_DOUBLING if self.noisy else t[-1]
        values = self.features[name].to_numpy()[t >= since]
        if np.isfinite(values).sum() < len(values) / 2:
            return 0.0
        return float(np.nanmean(values))

    def matters(self, name: str, fraction: float = thresholds.MINOR_FRACTION) -> bool:
        """Whether the "peak" or the "tail" ends above this fraction of the larger of the two."""
        return self.final(name) > fraction * self.largest_height

    def exponent(self, name: str) -> Exponent | None:
        """The exponent a of a column ∝ t^a."""
        return power_law(*column(self.features, name))

    def threshold(self, choices: thresholds.ByNoise) -> float:
        """The one of the two that applies to these data."""
        return choices.noisy if self.noisy else choices.exact
