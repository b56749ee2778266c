"""The window of times that can show scaling: after the transient, and before the sink is felt.

Cells invade empty space from a source, and an `Invasion` holds their profiles at each time, as its
`snapshots`. Early on, the front is only a few points wide, or the exponents still *drift*: the
slope of a log-log plot changes from the middle of the times to the last. Late on, the cells reach
the *sink*, the far end that absorbs them. The power laws are fitted between the two.

The *features* are what is fitted: the front's position, and the heights of the positive peak and
the negative tail of the correlation C, which fall as t^(−ξ/2).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from analysis.scaling import thresholds
from analysis.scaling.exponents import MIN_TIMES, column, power_law
from analysis.scaling.features import track_snapshots
from analysis.scaling.invasion import Invasion, Snapshot

# The causes for which a time is left out. They are keys of the JSON output.
OUTSIDE = "outside the chosen window"
EARLY = "early transient"
SINK = "sink felt"
THINNED = "thinned"

#: Of more times, this many are kept, evenly in ln t. Each adds to the work, and little to a slope.
MAX_TIMES = 64
#: The density near the far end is read this fraction of the length before it.
_FAR_END_FRACTION = 0.1


@dataclass(frozen=True, eq=False)
class Window:
    """The times from which exponents are measured, and what became of the others.

    `features` has a row for each time used, with the columns of `features.track`. `all_features`
    also has the earlier rows that were dropped because an exponent still drifted. `left_out` lists
    every time that is not used, under its cause.
    """

    features: pd.DataFrame
    all_features: pd.DataFrame
    left_out: dict[str, tuple[float, ...]]

    @property
    def times(self) -> tuple[float, ...]:
        return tuple(self.features["t"])


def choose_window(
    invasion: Invasion, t_min: float | None = None, t_max: float | None = None
) -> Window:
    """Find the features at each usable time. A `t_min` replaces the search for the transient."""
    earliest = 0.0 if t_min is None else t_min
    latest = np.inf if t_max is None else t_max
    causes = {}
    for snapshot in invasion.snapshots:
        if not earliest <= snapshot.t <= latest:
            causes[snapshot.t] = OUTSIDE
        elif _reaches_far_end(snapshot, invasion.source_density):
            causes[snapshot.t] = SINK
        elif _invaded_points(snapshot, invasion.source_density) < thresholds.MIN_INVADED_POINTS:
            causes[snapshot.t] = EARLY
    usable_times = [snapshot.t for snapshot in invasion.snapshots if snapshot.t not in causes]
    for t in _surplus_times(np.array(usable_times)):
        causes[t] = THINNED

    kept = [snapshot for snapshot in invasion.snapshots if snapshot.t not in causes]
    all_features = track_snapshots(invasion, kept)
    transient = _transient_length(all_features) if t_min is None else 0
    for t in all_features["t"].iloc[:transient]:
        causes[t] = EARLY

    left_out = {}
    for cause in sorted(set(causes.values())):
        left_out[cause] = tuple(sorted(t for t in causes if causes[t] == cause))
    return Window(all_features.iloc[transient:], all_features, left_out)


def spans(first: float, last: float, factor: float = thresholds.GOOD_SPAN) -> bool:
    """Whether the time `last` is at least `factor` times `first`, allowing for rounded times."""
    return last >= thresholds.SPAN_ROUNDING * factor * first


def _invaded_points(snapshot: Snapshot, source_density: float) -> int:
    return int((snapshot.rho > thresholds.INVADED_DENSITY * source_density).sum())


def _reaches_far_end(snapshot: Snapshot, source_density: float) -> bool:
    """Whether the density near the far end is too high, by more than two standard errors."""
    x = snapshot.x
    distance = max(_FAR_END_FRACTION * x[-1], x[-1] - x[-2])
    count = 3 if snapshot.rho_err.any() else 1  # noise is averaged over a few points
    nearest = np.argsort(np.abs(x - (x[-1] - distance)))[:count]
    least_density = snapshot.rho[nearest].mean() - 2 * snapshot.rho_err[nearest].mean()
    return bool(least_density > thresholds.FAR_END_DENSITY * source_density)


def _surplus_times(times: np.ndarray) -> list[float]:
    """The times to drop so that at most MAX_TIMES remain, evenly in ln t."""
    if len(times) <= MAX_TIMES:
        return []
    targets = np.geomspace(times[0], times[-1], MAX_TIMES)
    kept = np.searchsorted(times, targets).clip(max=len(times) - 1)
    return np.delete(times, kept).tolist()


def _transient_length(features: pd.DataFrame) -> int:
    """How many of the first times to drop.

    The earliest time is dropped for as long as an exponent drifts, provided that more than
    MIN_TIMES times would remain, and would span a factor GOOD_SPAN.
    """
    dropped = 0
    while len(features) - dropped > MIN_TIMES + 1:
        rest = features.iloc[dropped:]
        if not spans(rest["t"].iloc[1], rest["t"].iloc[-1]):
            break
        if not any(_drifts(rest, name) for name in ("peak", "tail", "front")):
            break
        dropped += 1
    return dropped


def _drifts(features: pd.DataFrame, name: str) -> bool:
    """Whether the exponent of this column drifts, by more than two standard errors."""
    exponent = power_law(*column(features, name))
    if exponent is None:
        return False
    if name == "front":
        tolerance = thresholds.SETTLED_FRONT_DRIFT
    else:
        tolerance = thresholds.SETTLED_XI_DRIFT / 2  # the exponent of a height is −ξ/2
    return abs(exponent.drift) > max(tolerance, 2 * exponent.drift_noise)
