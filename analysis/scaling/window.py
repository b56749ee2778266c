"""Which times can show scaling: after the transient, and before the sink is felt."""

from __future__ import annotations

import numpy as np
import pandas as pd

from analysis.scaling.exponents import MIN_TIMES, height_exponent, power_law
from analysis.scaling.invasion import Invasion, Snapshot

EARLY, SINK, SURPLUS = "early transient", "sink felt", "thinned"
MAX_TIMES = 64
#: The ratio of the last time to the first: the least that gives a class, and enough to trim to.
MIN_SPAN, GOOD_SPAN = 4.0, 16.0
#: The front is resolved once this many points hold 2% of the source's density.
_POINTS = 6
#: The far end is felt once the density a tenth of the way from it is this fraction of the
#: source's. Under plain exclusion the sink's mirror image then changes ρ at the front by 1e-6.
_FELT = 0.01


def screen(invasion: Invasion) -> dict[float, str]:
    """The times that are of no use whatever their features, each with the cause."""
    causes = {}
    for s in invasion.snapshots:
        if _far_end_felt(s, invasion.source_density):
            causes[s.t] = SINK
        elif (s.rho > 0.02 * invasion.source_density).sum() < _POINTS:
            causes[s.t] = EARLY
    t = np.array([s.t for s in invasion.snapshots if s.t not in causes])
    if len(t) > MAX_TIMES:
        kept = np.searchsorted(t, np.geomspace(t[0], t[-1], MAX_TIMES)).clip(max=len(t) - 1)
        causes |= dict.fromkeys(np.delete(t, kept).tolist(), SURPLUS)
    return causes


def _far_end_felt(s: Snapshot, density: float) -> bool:
    x = s.x[-1] - max(0.1 * s.x[-1], s.x[-1] - s.x[-2])
    near = np.argsort(np.abs(s.x - x))[: 3 if s.rho_err.any() else 1]
    return bool(s.rho[near].mean() - 2 * s.rho_err[near].mean() > _FELT * density)


def settled(features: pd.DataFrame) -> pd.DataFrame:
    """Drop the first times for as long as an exponent drifts and a good window is left."""
    t, start = features["t"].to_numpy(), 0
    columns = {name: features[name].to_numpy() for name in features}
    while (
        len(t) - start > MIN_TIMES + 1
        and t[-1] >= 0.99 * GOOD_SPAN * t[start + 1]
        and _drifts({name: values[start:] for name, values in columns.items()})
    ):
        start += 1
    return features[start:]


def _drifts(columns: dict[str, np.ndarray]) -> bool:
    fits = (("peak", height_exponent, 0.05), ("tail", height_exponent, 0.05))
    for name, fit, tolerance in (*fits, ("front", power_law, 0.005)):
        found = fit(columns["t"], columns[name], columns[f"{name}_err"])
        if found and abs(found.drift) > max(tolerance, 2 * found.drift_noise):
            return True
    return False
