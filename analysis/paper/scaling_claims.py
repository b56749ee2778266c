"""What the paper says of self-similarity: the exponents of the front and of the wave in C.

The paper is that of Ascolani, Badoual and Deroulers (arXiv:1210.2492), on cells that invade a
lattice from a source. The wave has a positive *peak* and a negative *tail* in C∥, the correlation
of neighbouring sites along the front. Each exponent is that of a power law in t. The paper divides
the automaton's heights by a correction to scaling first: by ln t or, with adhesion, by t/(t + 6).

A run's name begins with its rule, such as "gap_p1", and ends in how it was solved: "ca" is the
stochastic automaton, "ode" the equations on the lattice, and "pde" their continuum limit. "cluster"
is the lattice equations under the cluster closure, which keeps correlations beyond neighbours, and
so has the ln t without the noise. A run has a `table`, and `variants` of it over which `estimate`
finds the uncertainty of any statistic. A `Claim` sets our value and uncertainty beside the
`Accepted` range.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import hypot, nan
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from analysis.paper.problems import CLUSTERS, INVASIONS
from analysis.paper.readings import features, rule_name
from analysis.paper.runs import Run, Runs, Uncertain, estimate
from analysis.paper.verdicts import Accepted, Claim, exponent
from analysis.scaling.exponents import Exponent, power_law, velocity_exponent

# The topics.
MOTION = "Exponents of the front and of the peak's velocity"
HEIGHT = "Exponents of the height of C∥"
LOGARITHM = "The logarithm, under the cluster closure"

#: The automaton is fitted on the figures' own runs, as in the paper, from this time on.
_FIRST_TIME = 56
#: Smoothing lowers a peak of few columns more than a wide one. Against a spline through 70,000
#: replicas of gap p = 1, the sharpest case, that raises the exponent by about this much.
_SMOOTHING_ERROR = 0.03

_HALF = exponent("1/2", 0.5)
_ZERO = exponent("0", 0)
_MINUS_HALF = exponent("−1/2", -0.5)
_MINUS_ONE = exponent("−1", -1)
#: The paper's exponent for the height of each feature, by the name of the rule's runs.
_HEIGHTS = {
    "gap_p1": {"peak": _MINUS_HALF, "tail": _MINUS_ONE},
    "gap_p0.9": {"peak": _MINUS_ONE, "tail": _MINUS_ONE},
    "adhesion_q0.2": {"peak": _ZERO},
    "exclusion": {"tail": _MINUS_ONE},
    "linear_gap": {"tail": _MINUS_ONE},
    "linear_contact": {"peak": _MINUS_HALF, "tail": _MINUS_ONE},
    "linear_adhesion": {"peak": _ZERO},
}
#: The paper chooses k = 6 in t/(t + k). Anything within a factor 2 counts as that.
_SATURATION_TIME = Accepted("6, chosen", 3, 12)


class _Correction(NamedTuple):
    """What the paper divides the automaton's heights by, in words and as a function of t."""

    label: str
    factor: Callable[[pd.Series], Any]


_LN_T = _Correction("ln t", np.log)
_SATURATION = _Correction("[t/(t + 6)]", lambda t: t / (t + 6))


def scaling_claims(runs: Runs) -> list[Claim]:
    """All the claims about exponents, topic by topic."""
    motion: list[Claim] = []
    heights: list[Claim] = []
    for name in _HEIGHTS:
        # The equations are fitted at late times. The rules without a figure have one run only.
        run_of_engine = {"ode": f"{name}-late-ode", "pde": f"{name}-late-pde", "ca": f"{name}-ca"}
        for engine, run_name in run_of_engine.items():
            if run_name not in runs:
                continue
            run = _tracked(runs[run_name])
            if name in INVASIONS:
                motion += _motion_claims(run, engine)
            if engine == "ca":
                heights += _automaton_height_claims(name, run, runs)
            else:
                heights += _equation_height_claims(name, run, engine)
    logarithm = [claim for name in CLUSTERS for claim in _closure_claims(name, runs)]
    return motion + heights + logarithm


def _motion_claims(run: Run, engine: str) -> Iterator[Claim]:
    rule = rule_name(run)
    front = _exponent(run, "front")
    yield Claim(MOTION, rule, "Position of ρ = 1/2", engine, _HALF, *front)
    velocity = _exponent(run, "peak_x", fit=velocity_exponent)
    yield Claim(MOTION, rule, "Velocity of the peak", engine, _MINUS_HALF, *velocity)


def _equation_height_claims(name: str, run: Run, engine: str) -> Iterator[Claim]:
    for feature, accepted in _HEIGHTS[name].items():
        found = _exponent(run, feature)
        yield Claim(HEIGHT, rule_name(run), feature.title(), engine, accepted, *found)


def _automaton_height_claims(name: str, run: Run, runs: Runs) -> Iterator[Claim]:
    """The heights over their correction to scaling, and a test of that correction itself."""
    rule = rule_name(run)
    adhesive = name.startswith("adhesion")
    correction = _SATURATION if adhesive else _LN_T
    factor = correction.factor(run.table["t"])
    for feature, accepted in _HEIGHTS[name].items():
        found = _exponent(run, feature, divided_by=factor)
        yield Claim(HEIGHT, rule, f"{feature.title()} / {correction.label}", "ca", accepted, *found)
    if adhesive:
        k = estimate(_saturation_time, run)
        yield Claim(HEIGHT, rule, "k of a peak ∝ t/(t + k)", "ca", _SATURATION_TIME, *k)
    else:  # the ratio to the lattice equations' peak is free of the transient that both share
        lattice_peak = _tracked(runs[f"{name}-ode"]).table["peak"]
        found = _exponent(run, "peak", divided_by=lattice_peak * factor)
        yield Claim(HEIGHT, rule, "Peak / (the lattice's peak × ln t)", "ca", _ZERO, *found)


def _closure_claims(name: str, runs: Runs) -> Iterator[Claim]:
    """The automaton's claims about ln t again, later and without noise."""
    # The uncertainty is the difference from a run that keeps fewer clusters.
    smaller_family = runs[f"{name}-log-smaller-cluster"].table
    run = _tracked(replace(runs[f"{name}-log-cluster"], variants=[smaller_family]))
    rule = rule_name(run)
    log_t = np.log(run.table["t"])
    for feature, accepted in _HEIGHTS[name].items():
        found = _exponent(run, feature, divided_by=log_t)
        yield Claim(LOGARITHM, rule, f"{feature.title()} / ln t", "cluster", accepted, *found)
    lattice_peak = _tracked(runs[f"{name}-log-ode"]).table["peak"]
    found = _exponent(run, "peak", divided_by=lattice_peak * log_t)
    yield Claim(LOGARITHM, rule, "Peak / (the lattice's peak × ln t)", "cluster", _ZERO, *found)


def _tracked(run: Run) -> Run:
    """The run with tables of its features, one row for each time, in place of its profiles."""

    def track(table: pd.DataFrame) -> pd.DataFrame:
        return features(table[table["t"] >= _FIRST_TIME])

    return replace(run, table=track(run.table), variants=[track(one) for one in run.variants])


def _exponent(
    run: Run, column: str, divided_by: Any = 1.0, fit: Callable[..., Exponent | None] = power_law
) -> Uncertain:
    """The exponent that `fit` gives for a column of a tracked run. NaN if the column has a gap.

    Its uncertainty holds the noise and the drift within the window. The replicas are the same at
    every time, so the noise is the jackknife's, unless the fit's own is larger.
    """
    t = run.table["t"]
    errors = run.table[f"{column}_err"] / divided_by

    def estimated(attribute: str) -> Uncertain:
        """This attribute of the fitted `Exponent`, with its change over the run's variants."""

        def statistic(table: pd.DataFrame) -> float:
            found = fit(t, table[column] / divided_by, errors)
            if found is None or table[column].isna().any():
                return nan
            return getattr(found, attribute)

        return estimate(statistic, run)

    slope = estimated("value")
    drift = estimated("drift")
    noise = np.maximum(slope.error, estimated("noise").value)
    drift_beyond_noise = np.sqrt(np.maximum(drift.value**2 - drift.error**2, 0.0))
    # Only the automaton's result has errors, and only profiles with errors are smoothed.
    is_smoothed_peak = column in ("peak", "peak_x") and "profile_err" in run.result
    smoothing = _SMOOTHING_ERROR if is_smoothed_peak else 0.0
    return Uncertain(slope.value, hypot(noise, drift_beyond_noise, smoothing))


def _saturation_time(table: pd.DataFrame) -> float:
    """k of a peak that is H·t/(t + k), for which 1/peak is linear in 1/t."""
    if table["peak"].isna().any():
        return nan
    slope, intercept = np.polyfit(1 / table["t"], 1 / table["peak"], 1)
    return slope / intercept
