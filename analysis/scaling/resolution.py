"""Recognising data with too few times, or too few points in space, to settle a class.

The *class* of the cells' interaction is told from the exponents with which the correlation C decays
in an invasion, so this is the last step of `classify`. An `Invasion` holds the profiles at every
time, as its `snapshots`. The `Window` holds the times that were used, and lists the others in
`left_out` by cause: OUTSIDE the user's range, too EARLY, or so late that cells reach the SINK at
the far end.

Each test returns a message that tells the user what to add, or None if there is enough.
"""

from __future__ import annotations

import numpy as np

from analysis.scaling import thresholds
from analysis.scaling.evidence import EXCLUSION, UNDETERMINED
from analysis.scaling.exponents import MIN_TIMES
from analysis.scaling.invasion import MIN_POINTS, Invasion
from analysis.scaling.window import EARLY, OUTSIDE, SINK, Window, spans

_WANTED = (
    f"five or more times that span a factor {thresholds.GOOD_SPAN:g}, such as 400, 800, … 6400"
)


def too_few_times(invasion: Invasion, window: Window) -> str | None:
    """An exponent and its drift need MIN_TIMES times, which must span a factor MIN_SPAN."""
    times = window.times
    if len(times) >= MIN_TIMES and spans(times[0], times[-1], thresholds.MIN_SPAN):
        return None
    if not invasion.snapshots:
        return (
            f"Too little data: no profile of {MIN_POINTS} points or more at a finite time after 0. "
            f"A steady state has no scaling in time. Give {_WANTED}."
        )

    # If enough times were given, and only the early ones were lost, then the grid is at fault.
    left_out = window.left_out
    outside = left_out.get(OUTSIDE, ())
    given = [snapshot.t for snapshot in invasion.snapshots if snapshot.t not in outside]
    enough_given = len(given) > MIN_TIMES and spans(given[0], given[-1], thresholds.MIN_SPAN)
    if enough_given and EARLY in left_out and SINK not in left_out:
        return (
            f"The table is too coarse: up to t = {left_out[EARLY][-1]:g} the front is too "
            f"few of its points wide, which leaves {len(times)} of {len(given)} times. Use a finer "
            "grid or narrower bins, or add later times."
        )

    usable = "1 usable time" if len(times) == 1 else f"{len(times)} usable times"
    if len(times) > 1:
        usable += f" spanning a factor {times[-1] / times[0]:.2g}"
    reason = (
        f"Too short a window: {usable}, where at least {MIN_TIMES} must span a factor "
        f"{thresholds.MIN_SPAN:g}."
    )
    if SINK in left_out:
        reason += (
            f" From t = {left_out[SINK][0]:g} the cells reach the far end: move the sink "
            "away, or widen the field of view."
        )
    if EARLY in left_out:
        reason += (
            f" Up to t = {left_out[EARLY][-1]:g} the front is too few points wide: use "
            "later times or a finer grid."
        )
    return f"{reason} Give {_WANTED}."


def unresolved_peak(invasion: Invasion, window: Window, kind: str) -> str | None:
    """Whether the class `kind` may be due to a table that steps over the top of its peak.

    In the class contact, where cells travel in pairs, C's positive peak is narrow. Between too few
    points its height is measured too low, and it passes for a crossover between classes, or for
    exclusion, whose peak falls faster. Only tables without noise are tested.
    """
    if invasion.noisy:
        return None
    times = window.times
    used = [snapshot for snapshot in invasion.snapshots if snapshot.t in times]
    last = used[-1]
    tail_depth = -last.C.min()
    if last.C.max() <= thresholds.MAJOR_FRACTION * tail_depth:  # so low a peak decides nothing
        return None

    points_above_half = [np.greater(snapshot.C, snapshot.C.max() / 2).sum() for snapshot in used]
    width = np.median(points_above_half)
    explains_no_class = kind == UNDETERMINED and width <= thresholds.COARSE_PEAK_POINTS
    puts_exclusion_in_doubt = kind == EXCLUSION and width < thresholds.COARSE_PEAK_POINTS
    if explains_no_class or puts_exclusion_in_doubt:
        return (
            f"The table is too coarse: the peak of C is only {width:g} of its points wide, so its "
            "height is not known. Give points at least twice as close, or later times."
        )
    return None
