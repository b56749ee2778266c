"""The pair correlation against distance, of one result or of two laid over one another.

The pair correlation is the covariance of the occupations of two sites. A result, the Dataset that a
solver returns, may hold it as `pair_correlation` [t, distance, bin]. The first site lies in the
bin, which is a column or an annulus of sites at the position `bin_x` along the density profile. The
second is at that distance from it, in any direction. A place is a position along the profile whose
bin gets a curve. Results of the automaton, the stochastic simulation, have standard errors too.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from analysis.figures import style
from analysis.figures.labels import value_labels
from hydro.errors import InputError
from hydro.model.profiles import profiles
from hydro.model.result import result_lattice, result_species
from hydro.validation import Finite, checked

#: By default, the places are where the density lies at these fractions of its range.
_LEVELS = (0.8, 0.5, 0.1)
#: A profile whose range is below this is flat, and only its middle is taken.
_FLAT = 1e-6
#: The most places that a user may ask for. Each needs a colour of its own.
_MOST_PLACES = 6
#: The profile's axis ends a little beyond the last density above this fraction of the largest.
_EMPTY = 1e-4
#: So many characters of the results' titles fit on one line of the legend.
_LEGEND_CHARACTERS = 115
#: How the first result and the one laid over it are drawn: as dots if they have errors, as the
#: automaton's do, and otherwise as lines.
_DOTS: tuple[dict[str, Any], ...] = (
    {"ls": "none", "ms": 3, "lw": 0.8, "marker": "o"},
    {"ls": "none", "ms": 3, "lw": 0.8, "marker": "o", "mfc": "w"},
)
_LINES: tuple[dict[str, Any], ...] = ({"lw": 1.1, "ls": "-"}, {"lw": 1.1, "ls": "--"})


def pair_figure(results: Sequence[xr.Dataset], times: np.ndarray, at: Any = None) -> Figure:
    """A row for each time: the density, and the pair correlation at the places marked on it.

    `results` holds one result or two. `at` is the user's choice of places along the profile.
    """
    _check(results, times)
    first = results[0]
    given_places = None if at is None else _given_places(first, at)
    symbol = style.position_symbol(first)
    looks = [
        _DOTS[k] if "pair_correlation_err" in result else _LINES[k]
        for k, result in enumerate(results)
    ]
    figure = style.new_figure(9.5, 1.3 + 2.5 * len(times))
    panels = figure.subplots(len(times), 2, sharex="col", squeeze=False, width_ratios=[1, 1.5])

    several_species = any(len(result_species(result)) > 1 for result in results)
    of_whom = ", all cells" if several_species else ""
    furthest = 0.0  # the greatest x that must be in view
    for (density, pairs), t in zip(panels, times, strict=True):
        states = [result.sel(t=t, method="nearest") for result in results]
        tables = [profiles(state) for state in states]
        x = tables[0]["x"].to_numpy()
        rho = tables[0]["rho"].to_numpy()
        places = given_places or _default_places(x, rho)
        for table, look in zip(tables, looks, strict=True):
            _draw(density, table["x"], table["rho"], table.get("rho_err"), "0.2", look)
        _mark_places(density, places, symbol, title=style.time_label(t, first["t"].values))
        density.set_ylabel(rf"density $\rho${of_whom}")
        _draw_pair_correlations(pairs, states, looks, places)
        pairs.set_ylabel(f"pair correlation{of_whom}")
        occupied = x[rho >= _EMPTY * rho.max()]
        furthest = max(furthest, *occupied, *places)

    left = min(0, x[0] - 0.5)  # the frame would hide a point at x = 0
    right = min(1.2 * furthest, x[-1]) + 1
    panels[-1, 0].set(xlabel=f"{symbol} (lattice steps)", xlim=(left, right))
    panels[-1, 1].set_xlabel("distance between the two sites (lattice steps)")
    keys = [
        Line2D([], [], color="0.2", label=style.result_title(result), **look)
        for result, look in zip(results, looks, strict=True)
    ]
    side_by_side = sum(len(str(key.get_label())) for key in keys) <= _LEGEND_CHARACTERS
    style.legend(figure, keys, loc="outside upper center", ncols=2 if side_by_side else 1)
    return figure


def _mark_places(axes: Axes, places: list[float], symbol: str, title: str) -> None:
    """A vertical line at each place, in the colour of its pair correlation, and their legend."""
    labels = value_labels(places, digits=3)
    keys = [
        axes.axvline(place, color=colour, lw=1.5, zorder=0, label=f"{symbol} = {labels[place]}")
        for place, colour in zip(places, style.COLOURS, strict=False)
    ]
    axes.legend(handles=keys, frameon=False, title=title)


def _draw_pair_correlations(
    axes: Axes, states: list[xr.Dataset], looks: list[dict[str, Any]], places: list[float]
) -> None:
    """A curve for each place and for each of the `states`, which are the results at one time."""
    for state, look in zip(states, looks, strict=True):
        for place, colour in zip(places, style.COLOURS, strict=False):
            nearest = state.isel(bin=np.abs(state["bin_x"].values - place).argmin())
            errors = nearest.get("pair_correlation_err")
            _draw(axes, nearest["distance"], nearest["pair_correlation"], errors, colour, look)
    if not any(np.size(line.get_xydata()) for line in axes.lines):
        style.note(axes, "no pair of free sites at these distances")
        axes.update_datalim([(distance, 0) for distance in states[0]["distance"].values])
    axes.axhline(0, color="0.8", lw=0.8, zorder=0)
    axes.ticklabel_format(axis="y", scilimits=(-2, 2), useMathText=True)


def _draw(axes: Axes, x: Any, y: Any, errors: Any, colour: str, look: dict[str, Any]) -> None:
    """One curve. It skips each y that is missing, which would break the line.

    Those are the distances that no pair of sites has, as in a narrow geometry.
    """
    known = np.isfinite(np.asarray(y))
    x = np.asarray(x)[known]
    y = np.asarray(y)[known]
    errors = None if errors is None else np.asarray(errors)[known]
    if "marker" not in look:
        look = look | style.lone_markers(y, "x")
    axes.errorbar(x, y, errors, color=colour, **look)


def _default_places(x: np.ndarray, rho: np.ndarray) -> list[float]:
    """The x at which the profile comes nearest to each of the _LEVELS."""
    if np.ptp(rho) > _FLAT:
        above_least = rho - rho.min()
        nearest = [np.abs(above_least - level * np.ptp(rho)).argmin() for level in _LEVELS]
        return x[np.unique(nearest)].tolist()
    return [float(x[len(x) // 2])]


def _given_places(result: xr.Dataset, at: Any) -> list[float]:
    """The user's places, each moved to the nearest of the result's bins."""
    x = result["bin_x"].values
    places = [checked("at", place, Finite) for place in np.ravel(np.asarray(at, dtype=object))]
    on_profile = all(x[0] - 1 <= place <= x[-1] + 1 for place in places)
    if not on_profile or not 0 < len(places) <= _MOST_PLACES:
        raise InputError(
            f"at = {places} is refused. Give 1 to {_MOST_PLACES} positions from {x[0]:.3g} to "
            f"{x[-1]:.3g}, in lattice steps."
        )
    return [float(x[np.abs(x - place).argmin()]) for place in places]


def _check(results: Sequence[xr.Dataset], times: np.ndarray) -> None:
    """Each result must hold the pair correlation at these times, and both at the same places."""
    for result, which in zip(results, ("This result", "The result laid over it"), strict=False):
        if not isinstance(result, xr.Dataset) or "pair_correlation" not in result:
            raise InputError(
                f"{which} holds no pair correlation. Run the automaton or the cluster closure "
                "with --pair-distance, and save the result as .nc."
            )
        if missing := [t for t in times if not np.isclose(result["t"], t, rtol=1e-5).any()]:
            raise InputError(
                f"{which} has no output at t = {missing[0]:g}. Choose a time that both have, "
                "with --time."
            )
    first = results[0]
    last = results[-1]
    x = first["bin_x"].values
    other = last["bin_x"].values
    same = result_lattice(first) == result_lattice(last) and x.shape == other.shape
    if not (same and np.allclose(x, other)):
        raise InputError(
            "The two results differ in their lattice or geometry, so their places do not match. "
            "Run both on the same one, or draw each by itself."
        )
