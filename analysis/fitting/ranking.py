"""Which of several rules the data rule out, by the same test that gives the intervals.

Each `Fit` is that of one rule for the cells' jumps, such as adhesion, to the same density profiles.
It carries S, the weighted sum of its squared residuals, and the fit with the lower S is called
closer. A parameter's 95% interval ends where S has risen from its minimum by an allowance, which
the fit keeps in `_rises`. The dispersion ĉ is the effective variance of the residuals, and `qaic`
is Akaike's criterion with S/ĉ in place of χ². It orders the fits, but rules none of them out.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from analysis.fitting.outcome import Fit
from hydro.errors import InputError

#: The values at which the gap rule (p), adhesion (q) and the linear rule (beta, gamma) are plain
#: exclusion, in which a cell's rate of jumping does not depend on its contacts.
_EXCLUSION = {"p": 0.5, "q": 0.0, "beta": 0.0, "gamma": 0.0}
#: A rule whose jump rates differ by no more than this fraction is plain exclusion.
_NO_CONTRAST = 1e-6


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
    _check_same_data(fits)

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


def _check_same_data(fits: list[Fit]) -> None:
    fitted_rows = [
        fit.table.dropna(subset="residual").filter(["t", "x", "rho", "rho_err"]) for fit in fits
    ]
    first = fitted_rows[0]
    for rows in fitted_rows[1:]:
        if rows.shape != first.shape or not np.allclose(first, rows, rtol=1e-12, atol=0):
            raise InputError(
                "These fits are to different data. Rank fits to the same tables, with the same "
                "start and capacity."
            )


def _rejects(closer: Fit, other: Fit) -> bool:
    """Whether `closer` rules `other` out. It never does unless its sum of squares S is lower.

    A fit's `_rises` name its fitted parameters, and say how far S rises to their intervals' ends.
    """
    rise = other._squares - closer._squares
    if rise <= 0:
        return False

    # Look at the parameters that only the closer fit is free to choose.
    extra = [name for name in closer._rises if name not in other._rises]
    held = _held_values(closer, other)
    for name in extra:
        low, high = closer.intervals[name]
        if name in held and not low <= held[name] <= high:
            return True

    # If holding one parameter is all that parts the two, its interval has decided.
    nested = all(name in closer._rises for name in other._rises)
    if nested and len(extra) == 1 and extra[0] in held:
        return False
    return rise > max(closer._rises.values(), default=np.inf)


def _held_values(closer: Fit, other: Fit) -> dict[str, float]:
    """The values that `other` implies for parameters, if it can be a special case of `closer`.

    It cannot if the two differ in their lattice or in the closure that gives their PDE. A fit that
    reports no rate of death has none.
    """
    if any(closer.settings.get(key) != other.settings.get(key) for key in ("lattice", "closure")):
        return {}
    values = {"death": 0.0} | other.values
    if other.rule.model.jump_contrast <= _NO_CONTRAST:
        values |= _EXCLUSION
    return values
