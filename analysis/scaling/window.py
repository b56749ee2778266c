"""Which times can show scaling: after the transient, and before the sink is felt."""

from __future__ import annotations

import numpy as np
import pandas as pd

import analysis.scaling.thresholds as th
from analysis.scaling.exponents import MIN_TIMES, power_law
from analysis.scaling.invasion import Invasion, Snapshot

EARLY, SINK, SURPLUS = "early transient", "sink felt", "thinned"
MAX_TIMES = 64


def spans(first: float, last: float, factor: float = th.GOOD_SPAN) -> bool:
    return last >= th.ROUNDED * factor * first


def screen(invasion: Invasion) -> dict[float, str]:
    """The times that are of no use whatever their features, each with the cause."""
    causes = {}
    for s in invasion.snapshots:
        if _far_end_felt(s, invasion.source_density):
            causes[s.t] = SINK
        elif (s.rho > th.INVADED * invasion.source_density).sum() < th.MIN_INVADED:
            causes[s.t] = EARLY
    t = np.array([s.t for s in invasion.snapshots if s.t not in causes])
    if len(t) > MAX_TIMES:
        kept = np.searchsorted(t, np.geomspace(t[0], t[-1], MAX_TIMES)).clip(max=len(t) - 1)
        causes |= dict.fromkeys(np.delete(t, kept).tolist(), SURPLUS)
    return causes


def _far_end_felt(s: Snapshot, density: float) -> bool:
    x = s.x[-1] - max(0.1 * s.x[-1], s.x[-1] - s.x[-2])
    near = np.argsort(np.abs(s.x - x))[: 3 if s.rho_err.any() else 1]
    return bool(s.rho[near].mean() - 2 * s.rho_err[near].mean() > th.FELT * density)


def settled(features: pd.DataFrame) -> pd.DataFrame:
    """Drop the first times for as long as an exponent drifts and a good window is left."""
    while len(features) > MIN_TIMES + 1 and spans(*features["t"].iloc[[1, -1]]):
        if not any(_drifts(features, name) for name in ("peak", "tail", "front")):
            break
        features = features[1:]
    return features


def _drifts(features: pd.DataFrame, name: str) -> bool:
    found = power_law(features["t"], features[name], features[f"{name}_err"])
    tolerance = th.FRONT_SETTLED if name == "front" else th.XI_SETTLED / 2  # a slope is −ξ/2
    return bool(found and abs(found.drift) > max(tolerance, 2 * found.drift_noise))
