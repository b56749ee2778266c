"""Signs that a measured profile does not mean what it seems to."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtri

from analysis.measurement.estimator import BinMeans
from analysis.measurement.sites import Sites

#: Past this fraction of cells that share a site, the lattice is too coarse for exclusion.
_CROWDED = 0.25
#: A replicate with so many times fewer cells than another is no chance.
_STRAY = 15
#: The density is compared among so many bands each way, and must vary beyond this chance.
_BANDS, _CHANCE = 12, 1e-6


def varies_across(sites: Sites, images: Sequence[np.ndarray], replicates: pd.Series) -> bool:
    """Whether the density varies more across the profile than along it, and beyond chance.

    `images` hold the site of each cell, for each time and replicate. The measure is Pearson's χ²
    of the counts in bands, summed over the replicates, at the time when it is largest.
    """
    band = np.zeros(sites.seen.size, dtype=int)
    for coordinate in (sites.along[sites.seen], sites.across[sites.seen]):
        cuts = np.quantile(coordinate, np.arange(1, _BANDS) / _BANDS)
        band[sites.seen] = band[sites.seen] * _BANDS + np.searchsorted(cuts, coordinate)

    def counted(places: np.ndarray) -> np.ndarray:
        return np.bincount(band[places], minlength=_BANDS**2).reshape(_BANDS, _BANDS)

    area = counted(sites.seen)
    chi2 = []
    layer_area = area.sum(axis=1)
    for image in images:
        counts = counted(image[image >= 0])
        along = counts.sum(axis=1)
        uniform = layer_area * along.sum() / area.sum()
        layered = along / layer_area.clip(min=1) @ area
        chi2.append([pearson(along, uniform), pearson(counts.sum(axis=0), layered)])
    by_time = np.add.reduceat(chi2, (replicates.cumsum() - replicates).to_numpy())
    time = by_time.max(axis=1).argmax()
    chance = chdtri((_BANDS - 1) * replicates.iloc[time], _CHANCE)
    return bool(by_time[time, 1] > max(by_time[time, 0], chance))


def pearson(counts: np.ndarray, expected: np.ndarray) -> float:
    """χ², in which a count that is expected below 1 has the variance 1."""
    return float(np.sum((counts - expected) ** 2 / expected.clip(min=1)))


def measurement_warnings(
    cells: pd.DataFrame, summary: dict[str, Any], estimates: list[BinMeans]
) -> list[str]:
    found = []
    if across := summary["varies_along"]:
        remedy = f"If the scratch runs the other way, give --along {across.split()[0]}."
        found.append(
            f"The density varies more along {across} than along the profile, which therefore says "
            "little of the cells' motion. "
            + ("Check --centre." if across == "the circles" else remedy)
        )
    if summary["offsets"] and not summary["aligned"]:
        found.append(
            f"The replicates' scratches lie up to {np.ptp(summary['offsets']):.3g} apart. That "
            "blurs their mean profile, which passes for motion. --align shifts them onto one place."
        )
    sizes = cells.groupby(["t", "replicate"]).size()
    fullest = sizes.groupby("t").transform("max")
    replicates = sizes.groupby("t").size()
    if not (stray := sizes[sizes * _STRAY < fullest]).empty:
        found.append(
            f"At t = {stray.index[0][0]:g} one replicate has {stray.iloc[0]:,} cells and another "
            f"{fullest[stray.index[0]]:,}. Each counts alike in the mean. Check the column of "
            "replicates for a mistyped label."
        )
    if summary["shared"] > _CROWDED * summary["used"]:
        found.append(
            f"{summary['shared'] / summary['used']:.0%} of the cells share a site, which the "
            "model forbids. If the lattice step is larger than a cell, give a smaller --step."
        )
    if replicates.min() < replicates.max():
        found.append(
            f"At t = {replicates.idxmin():g} only {replicates.min()} of {replicates.max()} "
            "replicates have a cell. The others count as not imaged then, and not as empty."
        )
    drift = np.mean([e.shared_drift for e in estimates])
    errors = np.array([e.error[1:] for e in estimates])
    mean = np.mean([e.mean[1:] for e in estimates])
    if drift > max(3 * np.sqrt(np.mean(errors**2) / errors.size), abs(mean) / 2):
        found.append(
            f"The replicates differ in their profiles, which adds about {drift:.2g} to C at any "
            "distance. If they were seeded or aligned unequally, use --baseline image."
        )
    return found
