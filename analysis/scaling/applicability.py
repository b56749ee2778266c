"""Recognising data to which √t scaling does not apply: growth, drift, or no invasion at all.

`classify` measures the scaling of an *invasion*: a fixed source of cells at x = 0 fills empty
space, so that the front and the number of cells both grow as √t. It first asks here whether the
data are of that kind. They are either a solver's *result*, which states the cells' rule, or a
user's table of profiles, which does not.

An `Invasion` holds the density profile at each time, as its `snapshots`. The `features` are a table
with a row for each time, in which `front` is the front's position and `mass` is ∫ρ dx.

Each test returns a message for the user, or None if it finds nothing wrong.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from analysis.scaling import thresholds
from analysis.scaling.exponents import power_law
from analysis.scaling.invasion import Data, Invasion, as_invasion
from analysis.scaling.window import choose_window
from hydro.model.contact_rule import why_not_contact_rule
from hydro.model.model import Model
from hydro.model.result import result_rule

_GROWING = "√t scaling does not apply to a growing population"
_FIT = "Estimate the interaction and the rate of division with `hydro fit --proliferation`."
#: Two places far from the source, as fractions of a profile's length. An invasion of empty space
#: falls from the one to the other, or is zero at both.
_FAR_PLACES = np.array([0.4, 0.7])


def why_inapplicable(data: Data, invasion: Invasion, features: pd.DataFrame) -> str | None:
    """The first reason why the data have no class. `features` are those of the times used."""
    # A misfit is a message that the species, the lattice or the boundaries are not an invasion's.
    if invasion.misfit:
        return invasion.misfit
    if isinstance(data, xr.Dataset):
        obstacle = _obstacle_in_rule(data)
    else:
        obstacle = _growth_in_profiles(invasion, features)
    return obstacle or _not_an_invasion(invasion)


def grows(table: pd.DataFrame) -> bool:
    """Whether a table's density shows a growing population."""
    invasion = as_invasion(table)
    return _growth_in_profiles(invasion, choose_window(invasion).features) is not None


def not_conserved(model: Model) -> str:
    """The start of a sentence that says why cells that divide or die have no √t scaling."""
    if why_not_contact_rule(model):  # then no single rate of division or death describes it
        return "√t scaling does not apply to these events, since some add or remove cells"
    if model.birth_rate > model.death_rate:
        return f"{_GROWING}: these cells divide at rate {model.birth_rate:g}"
    return f"√t scaling does not apply where cells die: these do so at rate {model.death_rate:g}"


def _obstacle_in_rule(result: xr.Dataset) -> str | None:
    """A result states its rule, which is only asked whether it conserves cells and is isotropic."""
    model = result_rule(result).model
    if not model.conserves_cells:
        return (
            f"{not_conserved(model)}, so the front ends up at rest or at a constant speed. For "
            "the class of the jumps, run again without proliferation and death."
        )
    if not model.is_isotropic:
        return (
            "The rule's rates depend on the direction, and the classes are defined for cells that "
            "prefer none: with a drift, the front does not move as √t. For the class of the jumps, "
            "run again with rates that do not read ex, ey or ez."
        )
    return None


def _growth_in_profiles(invasion: Invasion, features: pd.DataFrame) -> str | None:
    """A table states no rule, so growth must be seen in its density."""
    return _growth_of_invasion(features) or _growth_of_filled_field(invasion)


def _growth_of_invasion(features: pd.DataFrame) -> str | None:
    """Diffusion from a source adds cells as √t at most, so a higher power of t is growth."""
    # The number of cells has no error bar. The front's relative error is a generous stand-in.
    relative_error = (features["front_err"] / features["front"]).fillna(0.0)
    exponent = power_law(features["t"], features["mass"], features["mass"] * relative_error)
    if exponent is None:
        return None
    # `late` is the slope of ln(mass) against ln t at the last time, and `drift` is how much that
    # slope has risen since the middle of the times. Each `_noise` is a standard error.
    too_fast = exponent.late - 3 * exponent.late_noise > thresholds.GROWING_MASS_EXPONENT
    # A wrong zero of x or t also makes the exponent too large, but then it falls towards 1/2.
    rising = exponent.drift > thresholds.NEGLIGIBLE_DRIFT / 2 + 2 * exponent.drift_noise
    ballistic = exponent.late > thresholds.BALLISTIC_MASS_EXPONENT
    if too_fast and (rising or ballistic):
        return (
            f"{_GROWING}, and this one seems to grow: the number of cells rises as "
            f"t^{exponent.late:.2f} at the end, where diffusion gives t^0.5. {_FIT} If the cells "
            "do not divide, check that t counts from the start of the invasion."
        )
    return None


def _growth_of_filled_field(invasion: Invasion) -> str | None:
    """Where there is no single front, growth raises both the number and the highest density.

    A source also fills the field, but it is at its full density from the start.
    """
    if len(invasion.snapshots) < 2 or not _not_an_invasion(invasion):
        return None
    first = invasion.snapshots[0]
    last = invasion.snapshots[-1]
    cells_before = np.trapezoid(first.rho, first.x)
    cells_after = np.trapezoid(last.rho, last.x)
    more_cells = cells_before > 0 and cells_after > thresholds.GROWTH_IN_NUMBER * cells_before
    upper_quartile = np.quantile(last.rho, 0.75)
    denser = upper_quartile > thresholds.GROWTH_IN_DENSITY * first.rho.max()
    if more_cells and denser:
        return (
            f"{_GROWING}, and this one seems to grow: the number of cells rises by "
            f"{cells_after / cells_before - 1:.0%}, and the highest density with it. {_FIT}"
        )
    return None


def _not_an_invasion(invasion: Invasion) -> str | None:
    """The first profile must fall from a source into empty space."""
    if not invasion.snapshots:
        return None
    first = invasion.snapshots[0]
    highest = first.rho.max()
    if highest <= 0:
        return None

    nearer, further = np.interp(first.x[-1] * _FAR_PLACES, first.x, first.rho) / highest
    filled = further > max(thresholds.FLAT_FRACTION * nearer, thresholds.BACKGROUND_FRACTION)

    # How far each point is above the lowest one before it, beyond three standard errors of each.
    lowest_so_far = np.minimum.accumulate(first.rho + 3 * first.rho_err)
    rise = first.rho - lowest_so_far - 3 * first.rho_err
    rises_again = rise.max() > thresholds.SECOND_FRONT_RISE * highest
    ends_full = first.rho[-1] > thresholds.FULL_END_FRACTION * highest

    if filled or rises_again or ends_full:
        return (
            f"At t = {first.t:g} the density does not fall from a source into empty space, and "
            "the classes are defined for such an invasion. Give one front, with x measured from "
            "its source, or use `hydro fit`, which takes any start."
        )
    return None
