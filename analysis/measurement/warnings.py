"""Signs that a measured profile does not mean what it seems to.

`measure` puts each cell on the nearest site of a lattice, and averages along a profile. It gives
the density ρ, and the covariance C of the numbers of cells on neighbouring sites. A replicate is
one repeat of the experiment, and an image is the set of its cells at one time. A scratch is the
strip that an assay clears of cells. The sites that are measured are called seen, and each has a
coordinate `along` the profile and one `across` it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtri

from analysis.measurement.estimator import BinMeans
from analysis.measurement.sites import Sites

#: The model allows one cell on a site. If more than this fraction share one, there is a warning.
_MOST_SHARED = 0.25
#: There is a warning if a replicate has over so many times fewer cells than another at its time.
_MOST_SIZE_RATIO = 15
#: The density is compared among so many bands along the profile, and as many across it.
_BANDS = 12
#: It varies across the profile if a uniform density would vary so much with at most this chance.
_CHANCE = 1e-6


def varies_across(sites: Sites, images: Sequence[np.ndarray], replicates: pd.Series) -> bool:
    """Whether the density varies more across the profile than along it, and beyond chance.

    Each of the `images` lists the sites of its cells, with −1 for a cell out of view. They are in
    the order of time, and `replicates` holds their number at each time. The measure is Pearson's χ²
    of the counts in bands, summed over the replicates, at the time when it is largest.
    """
    band_along = _bands(sites.along[sites.seen])
    band_across = _bands(sites.across[sites.seen])
    tile = np.zeros(sites.seen.size, dtype=int)
    tile[sites.seen] = band_along * _BANDS + band_across

    def count_in_tiles(chosen_sites: np.ndarray) -> np.ndarray:
        """As [band along, band across]."""
        return np.bincount(tile[chosen_sites], minlength=_BANDS**2).reshape(_BANDS, _BANDS)

    area = count_in_tiles(sites.seen)
    area_along = area.sum(axis=1)
    chi2_along = []
    chi2_across = []
    for image in images:
        counts = count_in_tiles(image[image >= 0])
        # Along the profile, the counts are compared with a uniform density.
        counts_along = counts.sum(axis=1)
        chi2_along.append(pearson(counts_along, area_along * counts_along.sum() / area.sum()))
        # Across it, they are compared with what the profile itself explains.
        profile = counts_along / area_along.clip(min=1)
        chi2_across.append(pearson(counts.sum(axis=0), profile @ area))

    first_images = (replicates.cumsum() - replicates).to_numpy()
    along = np.add.reduceat(chi2_along, first_images)  # the sum at each time
    across = np.add.reduceat(chi2_across, first_images)
    time = np.maximum(along, across).argmax()
    by_chance = chdtri((_BANDS - 1) * replicates.iloc[time], _CHANCE)
    return bool(across[time] > max(along[time], by_chance))


def _bands(coordinate: np.ndarray) -> np.ndarray:
    """The band of each site, when each band holds equally many."""
    cuts = np.quantile(coordinate, np.arange(1, _BANDS) / _BANDS)
    return np.searchsorted(cuts, coordinate)


def pearson(counts: np.ndarray, expected: np.ndarray) -> float:
    """Pearson's χ², in which a count that is expected below 1 has the variance 1."""
    return float(np.sum((counts - expected) ** 2 / expected.clip(min=1)))


def measurement_warnings(
    cells: pd.DataFrame, summary: dict[str, Any], estimates: list[BinMeans]
) -> list[str]:
    """The messages for a measurement of these `cells`, with one of the `estimates` for each time.

    In its `summary`, "used" counts the cells in view and "shared" those that share a site.
    "varies_along" names the direction across the profile if `varies_across` holds. "offsets" lists
    how far each replicate's scratch is displaced, if that is beyond chance or they were "aligned".
    """
    image_sizes = cells.groupby(["t", "replicate"]).size()
    messages = [
        _wrong_axis(summary["varies_along"]),
        _offset_scratches(summary),
        _tiny_replicate(image_sizes),
        _shared_sites(summary),
        _missing_images(image_sizes),
        _unlike_replicates(estimates),
    ]
    return [message for message in messages if message is not None]


def _wrong_axis(across: str | None) -> str | None:
    if across is None:
        return None
    if across == "the circles":
        remedy = "Check --centre."
    else:
        axis = across.removesuffix(" degrees")
        remedy = f"If the scratch runs the other way, give --along {axis}."
    return (
        f"The density varies more along {across} than along the profile, which therefore says "
        f"little of the cells' motion. {remedy}"
    )


def _offset_scratches(summary: dict[str, Any]) -> str | None:
    if summary["aligned"] or not summary["offsets"]:
        return None
    return (
        f"The replicates' scratches lie up to {np.ptp(summary['offsets']):.3g} apart. That "
        "blurs their mean profile, which passes for motion. --align shifts them onto one place."
    )


def _tiny_replicate(image_sizes: pd.Series) -> str | None:
    """`image_sizes` holds the number of cells, by time and replicate."""
    fullest = image_sizes.groupby("t").transform("max")
    tiny = image_sizes[image_sizes * _MOST_SIZE_RATIO < fullest]
    if tiny.empty:
        return None
    t, replicate = tiny.index[0]
    return (
        f"At t = {t:g} one replicate has {tiny.iloc[0]:,} cells and another "
        f"{fullest[t, replicate]:,}. Each counts alike in the mean. Check the column of "
        "replicates for a mistyped label."
    )


def _shared_sites(summary: dict[str, Any]) -> str | None:
    if summary["shared"] <= _MOST_SHARED * summary["used"]:
        return None
    return (
        f"{summary['shared'] / summary['used']:.0%} of the cells share a site, which the "
        "model forbids. If the lattice step is larger than a cell, give a smaller --step."
    )


def _missing_images(image_sizes: pd.Series) -> str | None:
    replicates = image_sizes.groupby("t").size()
    if replicates.min() == replicates.max():
        return None
    return (
        f"At t = {replicates.idxmin():g} only {replicates.min()} of {replicates.max()} "
        "replicates have a cell. The others count as not imaged then, and not as empty."
    )


def _unlike_replicates(estimates: list[BinMeans]) -> str | None:
    """A message if the replicates differ in density so much that it shows in C.

    The variance of the density between them adds to C. That matters if it is over half of the mean
    C, and over 3 of its errors. `mean` and `error` are [ρ and then C in each direction, bin].
    """
    added = np.mean([estimate.between_replicates for estimate in estimates])
    mean_C = np.mean([estimate.mean[1:] for estimate in estimates])
    errors = np.array([estimate.error[1:] for estimate in estimates])
    error_of_mean = np.sqrt(np.mean(errors**2) / errors.size)
    if added > max(3 * error_of_mean, abs(mean_C) / 2):
        return (
            f"The replicates differ in their profiles, which adds about {added:.2g} to C at any "
            "distance. If they were seeded or aligned unequally, use --baseline image."
        )
    return None
