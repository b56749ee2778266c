"""The class of noiseless data that hold distant correlations, as the cluster closure's do.

There C = C_eq(ρ) + (g ln t + h)/t, or without the logarithm in three dimensions. No power law fits
that at any time in reach. So a class is told by whether t·C grows faster than ln t.
"""

from __future__ import annotations

import json

import numpy as np
import pandas as pd
import xarray as xr

import analysis.scaling.thresholds as th
from analysis.scaling.corrections import LOGARITHM, correct
from analysis.scaling.exponents import Exponent, local_slopes
from analysis.scaling.invasion import Data
from analysis.scaling.verdict import (
    EXCLUSION,
    LONGER,
    UNDETERMINED,
    Evidence,
    Verdict,
    adhesion_verdict,
    contact,
    decide,
    not_diffusive,
)
from analysis.scaling.window import spans

_PLACES = {"peak": "at the peak", "tail": "in the tail", "front_C": "at the front"}


def keeps_distant_pairs(data: Data) -> bool:
    """Whether it is a result of the cluster closure, with more than the pairs in contact."""
    return isinstance(data, xr.Dataset) and json.loads(data.attrs.get("clusters", "[1]"))[0] > 1


def with_closure_errors(features: pd.DataFrame) -> pd.DataFrame:
    """A correction is fitted by χ², so the heights get the error of cutting the pairs short."""
    errors = {f"{name}_err": th.CLOSURE_ERROR * features[name] for name in ("peak", "tail")}
    return features.assign(**errors)


def shows_logarithm(features: pd.DataFrame, raw: dict[str, Exponent]) -> bool:
    """Whether the tail is ln(t/τ)/t beyond doubt. A table does not say what closure made it."""
    fit = correct(with_closure_errors(features), raw, logarithm=True)[1]
    if not fit or fit.form != LOGARITHM:
        return False
    tail = raw["tail"]
    return spans(tail.first, tail.last) and fit.chi2 < fit.dof and abs(tail.drift) < th.PASSING


def decide_distant(e: Evidence) -> Verdict:
    """The class and the reason for it, or for having none."""
    if not e.raw:
        return decide(e)
    if found := _adhesion(e) or not_diffusive(e) or contact(e):
        return found
    for name in [*filter(e.matters, ("peak", "tail")), "front_C"]:
        if not _within_logarithm(e, name):
            return UNDETERMINED, (
                f"A crossover: t·C {_PLACES[name]} changes faster than ln t at the end, as it does "
                f"with weak adhesion, or while pairs are still breaking up. {LONGER}"
            )
    return EXCLUSION, (
        "t·C settles, or grows no faster than ln t, so C only follows the density's gradients. "
        f"Adhesion too weak to show by t = {e.features['t'].max():g} would look the same."
    )


def _adhesion(e: Evidence) -> Verdict | None:
    """The larger feature travels with the bulk of the cells, and its height is levelling off."""
    name = max(("peak", "tail"), key=e.final)
    raw = e.raw.get(name)
    path = e.trend(f"{name}_x")
    if not (raw and path and path.late >= th.TRAVELS and spans(raw.first, raw.last, th.MIN_SPAN)):
        return None
    if name == "peak" and e.final("peak_rho") < th.FOOT:
        return None
    slopes = local_slopes(e.features["t"], e.features[name])[1]
    if not th.LEVELLING[0] < (xi := -2 * slopes[-1]) < th.LEVELLING[1]:
        return None
    return adhesion_verdict(e, name, f"levels off (ξ = {xi:.2f} at the end)".replace("-", "−"))


def _within_logarithm(e: Evidence, name: str) -> bool:
    """Whether the last slope of t·C against ln t lies between zero and the one before it."""
    rows = e.features.dropna(subset=name)
    t = rows["t"].to_numpy()
    height = rows[name].to_numpy()
    if len(t) < 3 or not spans(t[0], t[-1], th.MIN_SPAN) or t[-1] < e.features["t"].max():
        return False
    middle = 1 + np.abs(np.log(2 * t[1:-1] / t[-1])).argmin()
    three = [np.abs(np.log(2 * t[:middle] / t[middle])).argmin(), middle, -1]
    size = t[-1] * max(e.final("peak"), e.final("tail"))
    early, late = np.diff((t * height)[three]) / np.diff(np.log(t[three])) / size
    if name != "front_C":  # a height that keeps falling may be giving way to adhesion
        early = max(early, 0.0)
    return bool(min(early, 0) - th.BEND < late < max(early, 0) + th.BEND)
