"""What the paper says of self-similarity: the exponents of the front and of the wave."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import hypot, nan

import numpy as np
import pandas as pd

from analysis.paper.problems import CLUSTERS, INVASIONS
from analysis.paper.readings import features, rule_name
from analysis.paper.runs import Run, Runs, Uncertain, estimate
from analysis.paper.verdicts import Accepted, Claim, exponent
from analysis.scaling.exponents import power_law, velocity_exponent

MOTION = "Exponents of the front and of the peak's velocity"
HEIGHT = "Exponents of the height of C∥"
LOGARITHM = "The logarithm, under the cluster closure"
#: The automaton is fitted on the figures' own runs, as in the paper, from this time on.
_FIRST = 56
#: Smoothing lowers a peak of few columns more than a wide one. Against a spline through 70,000
#: replicas of gap p = 1, the sharpest case, that raises the exponent by about this much.
_SMOOTHING = 0.03

_HALF, _MINUS_HALF = exponent("1/2", 0.5), exponent("−1/2", -0.5)
_MINUS_ONE, _ZERO = exponent("−1", -1), exponent("0", 0)
#: The paper's exponent for each feature, and what it divides the automaton's heights by.
_HEIGHTS = {
    "gap_p1": {"peak": _MINUS_HALF, "tail": _MINUS_ONE},
    "gap_p0.9": {"peak": _MINUS_ONE, "tail": _MINUS_ONE},
    "adhesion_q0.2": {"peak": _ZERO},
    "exclusion": {"tail": _MINUS_ONE},
    "linear_gap": {"tail": _MINUS_ONE},
    "linear_contact": {"peak": _MINUS_HALF, "tail": _MINUS_ONE},
    "linear_adhesion": {"peak": _ZERO},
}
_LN_T = ("ln t", np.log)
_SATURATION = ("[t/(t + 6)]", lambda t: t / (t + 6))


def _tracked(run: Run) -> Run:
    """The run with its features in place of its profiles."""
    tracks = [features(table[table["t"] >= _FIRST]) for table in (run.table, *run.variants)]
    return replace(run, table=tracks[0], variants=tracks[1:])


def _fitted(run: Run, fit: Callable, name: str, factor: Callable = np.ones_like) -> Uncertain:
    """An exponent of a feature over `factor(t)`, uncertain by noise and by drift in the window.

    The replicas are the same at every time, so the noise is the jackknife's, unless the fit's own
    is larger.
    """
    t = run.table["t"]

    def part(attribute: str) -> Uncertain:
        def statistic(track: pd.DataFrame) -> float:
            found = fit(t, track[name] / factor(t), run.table[f"{name}_err"] / factor(t))
            return getattr(found, attribute) if found and track[name].notna().all() else nan

        return estimate(statistic, run)

    value = part("value")
    drift = part("drift")
    beyond_noise = np.sqrt(np.maximum(drift.value**2 - drift.error**2, 0.0))
    noise = np.maximum(value.error, part("noise").value)
    smoothing = _SMOOTHING if name.startswith("peak") and "profile_err" in run.result else 0.0
    return Uncertain(value.value, hypot(noise, beyond_noise, smoothing))


def _saturation_time(track: pd.DataFrame) -> float:
    """k of a peak that is H·t/(t + k), for which 1/peak is linear in 1/t."""
    if track["peak"].isna().any():
        return nan
    slope, intercept = np.polyfit(1 / track["t"], 1 / track["peak"], 1)
    return slope / intercept


def _claims(name: str, engine: str, run: Run, runs: Runs) -> Iterator[Claim]:
    def claim(topic: str, quantity: str, accepted: Accepted, found: Uncertain) -> Claim:
        return Claim(topic, rule_name(run), quantity, engine, accepted, *found)

    if name in INVASIONS:
        yield claim(MOTION, "Position of ρ = 1/2", _HALF, _fitted(run, power_law, "front"))
        velocity = _fitted(run, velocity_exponent, "peak_x")
        yield claim(MOTION, "Velocity of the peak", _MINUS_HALF, velocity)
    label, factor = _SATURATION if "adhesion" in name else _LN_T
    for feature, accepted in _HEIGHTS[name].items():
        if engine == "ca":
            found = _fitted(run, power_law, feature, factor)
            yield claim(HEIGHT, f"{feature.title()} / {label}", accepted, found)
        else:
            yield claim(HEIGHT, feature.title(), accepted, _fitted(run, power_law, feature))
    if engine == "ca" and "gap" in name:  # the ratio is free of the transient that both share
        lattice = _tracked(runs[f"{name}-ode"]).table["peak"]
        found = _fitted(run, power_law, "peak", lambda t: lattice * factor(t))
        yield claim(HEIGHT, f"Peak / (the lattice's peak × {label})", _ZERO, found)
    if engine == "ca" and "adhesion" in name:
        k = estimate(_saturation_time, run)
        yield claim(HEIGHT, "k of a peak ∝ t/(t + k)", Accepted("6, chosen", 3, 12), k)


def _closure_claims(name: str, runs: Runs) -> Iterator[Claim]:
    """The automaton's claims about ln t again, later and without noise."""
    smaller = runs[f"{name}-log-smaller-cluster"].table
    run = _tracked(replace(runs[f"{name}-log-cluster"], variants=[smaller]))
    lattice = _tracked(runs[f"{name}-log-ode"]).table["peak"]
    checks: list[tuple[str, Accepted, str, Callable]] = [
        ("Peak / ln t", _HEIGHTS[name]["peak"], "peak", np.log),
        ("Tail / ln t", _HEIGHTS[name]["tail"], "tail", np.log),
        ("Peak / (the lattice's peak × ln t)", _ZERO, "peak", lambda t: lattice * np.log(t)),
    ]
    for quantity, accepted, feature, factor in checks:
        found = _fitted(run, power_law, feature, factor)
        yield Claim(LOGARITHM, rule_name(run), quantity, "cluster", accepted, *found)


def scaling_claims(runs: Runs) -> list[Claim]:
    claims = [
        claim
        for name in _HEIGHTS
        for engine, kind in [("ode", "-late"), ("pde", "-late"), ("ca", "")]
        if (run := runs.get(f"{name}{kind}-{engine}"))
        for claim in _claims(name, engine, _tracked(run), runs)
    ]
    claims.sort(key=lambda claim: [MOTION, HEIGHT].index(claim.topic))
    return claims + [claim for name in CLUSTERS for claim in _closure_claims(name, runs)]
