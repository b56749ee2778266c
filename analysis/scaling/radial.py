"""The class around a round source, where profiles are not self-similar.

Once the front is a radius away, the density stays steep beside the source, and a C that only
follows the gradient falls more slowly than 1/t. So C is judged against t·(∇ρ)², which is constant
on the cylinder.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import analysis.scaling.thresholds as th
from analysis.scaling.corrections import correct
from analysis.scaling.exponents import height_exponent
from analysis.scaling.verdict import ADHESION, Evidence, Verdict

_NOTE = (
    "A round source slows the front and keeps the density steep beside it, so the exponents are "
    "not the cylinder's."
)


def decide_radial(e: Evidence, logarithm: bool, decide: Callable[[Evidence], Verdict]) -> Verdict:
    """`logarithm` says whether the correction ln t may be tried. `decide` is for a cylinder."""
    kind, reason = decide(e)
    if e.front is None or not th.RADIAL_FRONT[0] < e.front.late < th.RADIAL_FRONT[1]:
        return kind, reason
    flat = e.features.copy()
    raw = dict(e.raw)
    for name in ("peak_x", "tail_x"):  # a feature travels if it keeps pace with the slowed front
        flat[name] = flat[name].clip(lower=0) ** (0.5 / e.front.late)
    kind, reason = decide(replace(e, features=flat, front=None))
    if kind == ADHESION or "tail" not in raw:
        return kind, f"{reason} {_NOTE}"
    for place, names in (("tail", ["tail", "tail_err"]), ("front", ["front_C"])):
        steepness = flat["t"] * flat[f"{place}_slope"] ** 2
        steepness = steepness.where(steepness > 0).interpolate(limit_direction="both")
        flat[names] = flat[names].div(steepness / steepness.iloc[-1], axis="index")
    raw["tail"] = height_exponent(flat["t"], flat["tail"], flat["tail_err"]) or raw["tail"]
    note = f"{_NOTE} The tail's ξ in this reason is that of C/(t·(∇ρ)²)."
    if not e.noisy and (peak := raw.get("peak")) and 0 < peak.late - 2 < th.RADIAL_DILUTION:
        note += f" The peak's leaves out {peak.late - 2:.2f}, which the widening circle adds."
        raw["peak"] = replace(peak, value=peak.value - (peak.late - 2))
    xi = correct(flat, raw, logarithm)[0] if e.noisy or e.correction else raw
    kind, reason = decide(replace(e, features=flat, front=None, raw=raw, xi=xi))
    return kind, f"{reason} {note}"
