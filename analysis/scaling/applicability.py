"""Data to which √t scaling does not apply: cells that divide or die, or no invasion at all."""

from __future__ import annotations

import json

import numpy as np
import pandas as pd
import xarray as xr

import analysis.scaling.thresholds as th
from analysis.scaling.exponents import power_law
from analysis.scaling.features import track_snapshots
from analysis.scaling.invasion import Data, Invasion, as_invasion
from analysis.scaling.window import screen, settled

_GROWING = "√t scaling does not apply to a growing population"
_FIT = "Estimate the interaction and the rate of division with `hydro fit --proliferation`."


def not_conserved(proliferation: float, death: float) -> str:
    if proliferation > death:
        return f"{_GROWING}: these cells divide at rate {proliferation:g}"
    return f"√t scaling does not apply where cells die: these do so at rate {death:g}"


def stated_growth(data: Data) -> str | None:
    """Of a result's rates, only those of division and death are read."""
    rule = json.loads(data.attrs["problem"])["rule"] if isinstance(data, xr.Dataset) else {}
    birth = rule.get("proliferation", 0)
    death = rule.get("death", 0)
    if not birth and not death:
        return None
    return (
        f"{not_conserved(birth, death)}, so the front ends up at rest or at a constant speed. For "
        "the class of the jumps, run again without proliferation and death."
    )


def grows(table: pd.DataFrame) -> bool:
    """Whether a table's density shows a growing population."""
    invasion = as_invasion(table)
    unfit = screen(invasion)
    features = track_snapshots(invasion, (s for s in invasion.snapshots if s.t not in unfit))
    return seen_growth(invasion, settled(features)) is not None


def seen_growth(invasion: Invasion, features: pd.DataFrame) -> str | None:
    """Diffusion from a source adds cells as √t at most, and cannot raise the highest density."""
    noise = (features["front_err"] / features["front"]).fillna(0.0)  # a generous stand-in
    mass = power_law(features["t"], features["mass"], features["mass"] * noise)
    # A wrong zero of x or t also makes the exponent too large, but then it falls towards 1/2.
    rising = mass and mass.drift > th.STEADY / 2 + 2 * mass.drift_noise
    fast = mass and mass.late - 3 * mass.late_noise > th.GROWING_MASS
    if mass and fast and (rising or mass.late > th.BALLISTIC_MASS):
        return (
            f"{_GROWING}, and this one seems to grow: the number of cells rises as "
            f"t^{mass.late:.2f} at the end, where diffusion gives t^0.5. {_FIT} If the cells do "
            "not divide, check that t counts from the start of the invasion."
        )
    if len(invasion.snapshots) > 1 and shape_misfit(invasion):
        first = invasion.snapshots[0]
        last = invasion.snapshots[-1]
        before, after = (np.trapezoid(s.rho, s.x) for s in (first, last))
        tops = [np.quantile(s.rho, 0.75) for s in (first, last)]
        # A source also fills the field, but it is at its full density from the start.
        if after > th.MORE_CELLS * before > 0 and tops[1] > th.HIGHER_TOP * max(
            tops[0], first.rho.max()
        ):
            return (
                f"{_GROWING}, and this one seems to grow: the number of cells rises by "
                f"{after / before - 1:.0%}, and the highest density with it. {_FIT}"
            )
    return None


def shape_misfit(invasion: Invasion) -> str | None:
    """Says so unless the first profile falls from a source into empty space."""
    if not invasion.snapshots or (s := invasion.snapshots[0]).rho.max() <= 0:
        return None
    rise = s.rho - np.minimum.accumulate(s.rho + 3 * s.rho_err) - 3 * s.rho_err
    middle, beyond = np.interp(s.x[-1] * np.array([0.4, 0.7]), s.x, s.rho) / s.rho.max()
    background = beyond > max(th.FLAT * middle, th.BACKGROUND)
    if background or rise.max() > th.RISE * s.rho.max() or s.rho[-1] > th.FULL_END * s.rho.max():
        return (
            f"At t = {s.t:g} the density does not fall from a source into empty space, and the "
            "classes are defined for such an invasion. Give one front, with x measured from "
            "its source, or use `hydro fit`, which takes any start."
        )
    return None
