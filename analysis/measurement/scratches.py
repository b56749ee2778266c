"""Where each replicate's scratch lies along the profile. Lengths are in lattice steps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtri

from analysis.measurement.warnings import pearson

_BINS, _COARSE = 2000, 20
#: In cells. Among random points, the chance of a deficit d falls as exp(−1.26 d), which is 3e-7.
_SIGNIFICANT = 12
#: Offsets count as real if scratches that coincide would differ so much with at most this chance.
_CHANCE = 1e-4


class Offsets(NamedTuple):
    """How far each replicate's scratch lies from their mean, and whether that is beyond chance."""

    shift: pd.Series
    significant: bool


def scratch_offsets(cells: pd.DataFrame, along: np.ndarray, ends: np.ndarray) -> Offsets | None:
    """From each replicate's earliest image; None unless all show a scratch, or all a like edge.

    `along` holds the cells' positions, and `ends` those of the field's corners.

    A scratch is the stretch that lacks most cells, compared with half the density beside it. Its
    place is its middle or, where it reaches the end of the field, its one edge.
    """
    earliest = (cells["t"] == cells.groupby("replicate")["t"].transform("min")).to_numpy()
    edges = np.linspace(ends.min(), ends.max(), _BINS + 1)
    found = {}
    for replicate, x in pd.Series(along[earliest]).groupby(cells["replicate"].to_numpy()[earliest]):
        counts = np.histogram(x, edges)[0]
        coarse = counts.reshape(_COARSE, -1).sum(axis=1)
        level = np.sum(coarse * (coarse - 1)) / max(coarse.sum(), 1) * _COARSE / _BINS
        deficit = np.append(0, np.cumsum(level / 2 - counts))
        end = int(np.argmax(deficit - np.minimum.accumulate(deficit)))
        start = int(deficit[: end + 1].argmin())
        if deficit[end] - deficit[start] < _SIGNIFICANT:
            return None
        found[replicate] = start, end, counts
    margin = _BINS // _COARSE // 2
    kinds = {(start > margin, end < _BINS - margin) for start, end, _ in found.values()}
    if len(kinds) > 1 or not any(inner := kinds.pop()):
        return None
    place = pd.Series({k: np.average(both, weights=inner) for k, (*both, _) in found.items()})
    shift = place - place.mean()
    width = edges[1] - edges[0]
    start, end = np.mean([both for *both, _ in found.values()], axis=0)
    reach = np.ptp(shift)
    middle = (start + end) / 2
    if all(inner):  # an offset adds cells at one edge and takes them from the other
        cuts = [start - reach, middle, end + reach]
    else:  # or changes their number at the one edge, compared with that behind it
        cuts = [0, start - reach, start + reach] if inner[0] else [end - reach, end + reach, _BINS]
    places = np.clip(np.rint(cuts), 0, _BINS).astype(int)
    near = np.array(
        [np.diff(np.append(0, counts.cumsum())[places]) for *_, counts in found.values()]
    )
    return Offsets(shift * width, reach * width > 1 and _unlike(near))


def _unlike(counts: np.ndarray) -> bool:
    """Whether the rows of a table of counts differ in their proportions, by Pearson's χ²."""
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / max(counts.sum(), 1)
    return bool(pearson(counts, expected) > chdtri(len(counts) - 1, _CHANCE))
