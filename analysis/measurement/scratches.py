"""Where each replicate's scratch lies along the profile, and whether those places differ.

In a scratch assay a strip is cleared of cells, and their profile across it is followed as it
closes. A replicate is one repeat of the assay, and an image is the set of its cells at one time.
`measure` averages over the replicates. It uses the offsets found here to align them, or to warn.

Scratches at different places blur the mean profile, which passes for motion. The cells of each
replicate's earliest image are counted in fine bins along the profile. The scratch is the stretch of
bins that lacks most cells, compared with half the density beside it. Its place is its middle or,
if it reaches an end of the field and so is a single front, its one edge.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtri

from analysis.measurement.layout import in_earliest_image
from analysis.measurement.sites import View
from analysis.measurement.warnings import pearson

#: The number of fine bins across the field, which sets how exactly an edge is placed.
_BINS = 2000
#: The number of coarse bins, in which the density beside the scratch is estimated.
_COARSE_BINS = 20
#: An edge within so many fine bins of an end of the field, half a coarse bin, is that end itself.
_MARGIN = _BINS // _COARSE_BINS // 2
#: The fewest cells that a scratch must lack, compared with half the usual density. Among random
#: points, some stretch from a given place lacks d with the chance exp(−k d), where k = 1.59 solves
#: k/2 = 1 − exp(−k). That is 5e-9 here.
_LEAST_DEFICIT = 12
#: Offsets count as real if scratches that coincide would differ so much with at most this chance.
_CHANCE = 1e-4


class Offsets(NamedTuple):
    """How far each replicate's scratch lies from their mean, and whether that is beyond chance."""

    shift: pd.Series
    significant: bool


class _Scratch(NamedTuple):
    """It covers the fine bins from `start` up to `end`. `counts` are the cells in every bin."""

    start: int
    end: int
    counts: np.ndarray

    @property
    def edges_in_view(self) -> tuple[bool, bool]:
        """Whether its left edge, and whether its right edge, lies inside the field."""
        return self.start > _MARGIN, self.end < _BINS - _MARGIN

    @property
    def place(self) -> float:
        """The mean of the edges that are in view, in fine bins."""
        return np.average([self.start, self.end], weights=self.edges_in_view)


def scratch_offsets(cells: pd.DataFrame, z: np.ndarray, view: View) -> Offsets | None:
    """The offsets in lattice steps, for the `cells` at the points `z` of a profile along an axis.

    The profile runs along Re z, and `view` is the field of view. The result is None for a radial
    profile, and unless there are several replicates that all show a scratch, or all show a front
    that faces the same way.
    """
    if view.radii or cells["replicate"].nunique() < 2:
        return None
    along = z.real
    bin_edges = np.linspace(view.corners.real.min(), view.corners.real.max(), _BINS + 1)
    earliest = in_earliest_image(cells)
    replicates = cells["replicate"].to_numpy()
    scratches = {}
    for replicate, x in pd.Series(along[earliest]).groupby(replicates[earliest]):
        scratch = _find_scratch(np.histogram(x, bin_edges)[0])
        if scratch is None:
            return None
        scratches[replicate] = scratch

    kinds = {scratch.edges_in_view for scratch in scratches.values()}
    if len(kinds) > 1 or kinds == {(False, False)}:
        return None

    place = pd.Series({replicate: scratch.place for replicate, scratch in scratches.items()})
    shift = place - place.mean()
    spread = np.ptp(shift)
    bin_width = bin_edges[1] - bin_edges[0]
    over_one_step = spread * bin_width > 1
    significant = over_one_step and _edges_differ(list(scratches.values()), spread)
    return Offsets(shift * bin_width, significant)


def _find_scratch(counts: np.ndarray) -> _Scratch | None:
    """The stretch of fine bins that lacks most cells, if it lacks more than chance explains."""
    # The density beside the scratch is that which the average cell finds around itself, in its own
    # coarse bin. Empty bins do not lower it.
    coarse = counts.reshape(_COARSE_BINS, -1).sum(axis=1)
    companions = np.sum(coarse * (coarse - 1)) / max(coarse.sum(), 1)
    usual_count = companions * _COARSE_BINS / _BINS

    # The bins from i up to j lack deficit[j] − deficit[i] cells. Find the i ≤ j that maximise it.
    deficit = np.append(0, np.cumsum(usual_count / 2 - counts))
    end = int(np.argmax(deficit - np.minimum.accumulate(deficit)))
    start = int(deficit[: end + 1].argmin())
    if deficit[end] - deficit[start] < _LEAST_DEFICIT:
        return None
    return _Scratch(start, end, counts)


def _edges_differ(scratches: list[_Scratch], spread: float) -> bool:
    """Whether the replicates' cells are shared unequally between two stretches, by Pearson's χ².

    The stretches are those in which an offset would show. `spread` is the range of the scratches'
    places, in fine bins.
    """
    start = np.mean([scratch.start for scratch in scratches])
    end = np.mean([scratch.end for scratch in scratches])
    left_in_view, right_in_view = scratches[0].edges_in_view
    if left_in_view and right_in_view:
        # An offset adds cells at one edge and takes them from the other.
        cuts = [start - spread, (start + end) / 2, end + spread]
    elif left_in_view:
        # It changes the number of cells at the one edge, compared with that behind it.
        cuts = [0, start - spread, start + spread]
    else:
        cuts = [end - spread, end + spread, _BINS]
    low, middle, high = np.clip(np.rint(cuts), 0, _BINS).astype(int)

    counts = np.array(
        [[one.counts[low:middle].sum(), one.counts[middle:high].sum()] for one in scratches]
    )
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / max(counts.sum(), 1)
    return bool(pearson(counts, expected) > chdtri(len(counts) - 1, _CHANCE))
