"""Which of several rules the data rule out, by the same test that gives the intervals."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from analysis.fitting.outcome import Fit
from hydro.errors import InputError

#: The values at which a named rule is plain exclusion.
_NEUTRAL = {"p": 0.5, "q": 0.0, "beta": 0.0, "gamma": 0.0}


def rank(fits: Iterable[Fit]) -> pd.DataFrame:
    """Order fits to the same data, and say which of them the data rule out.

    A fit is ruled out if a closer one rejects it at the 95% level. For a special case of the
    closer fit, as exclusion is of the gap rule at p = 0.5, that means lying outside its interval.
    For any other, its sum of squares S must be higher by more than any of those intervals allows.

    Parameters
    ----------
    fits : iterable of Fit
        Fits to the same tables, from the same start.

    Returns
    -------
    pandas.DataFrame
        A row for each fit, the best first; the index is its place in `fits`. The columns are
        `rule`, the number k of fitted `parameters`, `rms_residual`, `qaic` = S/ĉ + 2k with the
        dispersion ĉ of the closest fit, its excess `delta` over the least, and `plausible`.

    Raises
    ------
    InputError
        If there is no fit, or the fits are to different data.
    """
    fits = list(fits) if isinstance(fits, Iterable) else [fits]
    if not all(isinstance(fit, Fit) for fit in fits):
        raise InputError("rank takes a list of fits. Make each with analysis.fit.")
    if not fits:
        raise InputError("There is no fit to rank. Give one or more.")
    first, *others = (
        fit.table.dropna(subset="residual").filter(["t", "x", "rho", "rho_err"]) for fit in fits
    )
    if not all(first.shape == one.shape and np.allclose(first, one, 1e-12, 0) for one in others):
        raise InputError(
            "These fits are to different data. Rank fits to the same tables, with the same start "
            "and capacity."
        )
    closest = min(fits, key=lambda fit: fit._squares)
    table = pd.DataFrame(
        {
            "rule": [fit.rule.name for fit in fits],
            "parameters": [len(fit.values) - len(fit.fixed) for fit in fits],
            "rms_residual": [fit.rms_residual for fit in fits],
        }
    )
    squares = np.array([fit._squares for fit in fits])
    table["qaic"] = squares / closest._dispersion + 2 * table["parameters"]
    table["delta"] = table["qaic"] - table["qaic"].min()
    table["plausible"] = [not any(_rejects(one, fit) for one in fits) for fit in fits]
    return table.sort_values(["plausible", "delta"], ascending=[False, True], kind="stable")


def _rejects(closer: Fit, other: Fit) -> bool:
    rise = other._squares - closer._squares
    if rise <= 0:
        return False
    extra = [name for name in closer._rises if name not in other._rises]
    held = {"death": 0.0} | other.values
    if np.ptp(other.rule.rates) <= 1e-6 * other.rule.rates.max():
        held |= _NEUTRAL
    if any(closer.settings.get(key) != other.settings.get(key) for key in ("lattice", "closure")):
        held = {}  # no special case of the closer fit
    inside = [
        closer.intervals[name][0] <= held[name] <= closer.intervals[name][1]
        for name in extra
        if name in held
    ]
    if not all(inside):
        return True
    if len(inside) == len(extra) == 1 and other._rises.keys() <= closer._rises.keys():
        return False
    return rise > max(closer._rises.values(), default=np.inf)
