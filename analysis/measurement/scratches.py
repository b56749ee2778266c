"""Where each replicate's scratch lies along the profile. Lengths are in lattice steps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

_BINS, _COARSE = 2000, 20
#: In cells. Among random points, the chance of a deficit d falls as exp(−1.26 d), which is 3e-7.
_SIGNIFICANT = 12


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
        found[replicate] = start, end, deficit
    margin = _BINS // _COARSE // 2
    kinds = {(start > margin, end < _BINS - margin) for start, end, _ in found.values()}
    if len(kinds) > 1 or not any(inner := kinds.pop()):
        return None
    place = pd.Series({k: np.average(both, weights=inner) for k, (*both, _) in found.items()})
    shift, losses = place - place.mean(), []
    for replicate, (start, end, deficit) in found.items():
        moved = np.clip([start, end] - round(shift[replicate]) * np.array(inner), 0, _BINS)
        losses.append(deficit[end] - deficit[start] - np.diff(deficit[moved])[0])
    shift *= edges[1] - edges[0]
    return Offsets(shift, max(losses) > _SIGNIFICANT and np.ptp(shift) > 1)
