"""The pair correlation against distance, of one result or of two laid over one another."""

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
from hydro.model.geometry import Radial
from hydro.model.profiles import profiles
from hydro.model.result import result_geometry, result_lattice
from hydro.validation import Finite, checked

#: By default, the places where the density has these fractions of its range.
_LEVELS = (0.8, 0.5, 0.1)
_MOST_PLACES = 6
_DOTS: dict[str, Any] = {"ls": "none", "ms": 3, "lw": 0.8}
_LINE: dict[str, Any] = {"lw": 1.1}


def pair_figure(results: Sequence[xr.Dataset], times: np.ndarray, at: Any = None) -> Figure:
    """A row for each time: the density, and the pair correlation at the places marked on it."""
    _check(results, times)
    places = None if at is None else _given_places(results[0], at)
    symbol = "r" if isinstance(result_geometry(results[0]), Radial) else "x"
    figure = style.new_figure(9.5, 1.3 + 2.5 * len(times))
    axes = figure.subplots(len(times), 2, sharex="col", squeeze=False, width_ratios=[1, 1.5])
    looks = [_look(result, k) for k, result in enumerate(results)]
    reach = 0.0
    for (density, pairs), t in zip(axes, times, strict=True):
        rows = [result.sel(t=t, method="nearest") for result in results]
        tables = [profiles(row) for row in rows]
        x = tables[0]["x"].to_numpy()
        rho = tables[0]["rho"].to_numpy()
        marked = list(zip(places or _places(x, rho), style.COLOURS, strict=False))
        for row, table, look in zip(rows, tables, looks, strict=True):
            _draw(density, table["x"], table["rho"], table.get("rho_err"), "0.2", look)
            for place, colour in marked:
                one = row.isel(bin=np.abs(row["bin_x"].values - place).argmin())
                errors = one.get("pair_correlation_err")
                _draw(pairs, one["distance"], one["pair_correlation"], errors, colour, look)
        if not any(len(line.get_xydata()) for line in pairs.lines):
            style.note(pairs, "no pair of free sites at these distances")
            pairs.update_datalim([(distance, 0) for distance in rows[0]["distance"].values])
        where = value_labels((place for place, _ in marked), digits=3)
        keys = [
            density.axvline(
                place, color=colour, lw=1.5, zorder=0, label=f"{symbol} = {where[place]}"
            )
            for place, colour in marked
        ]
        density.legend(
            handles=keys, frameon=False, title=style.time_label(t, results[0]["t"].values)
        )
        density.set_ylabel(r"density $\rho$")
        pairs.set_ylabel("pair correlation")
        pairs.axhline(0, color="0.8", lw=0.8, zorder=0)
        pairs.ticklabel_format(axis="y", scilimits=(-2, 2), useMathText=True)
        reach = max(reach, *x[rho >= 1e-4 * rho.max()], *(place for place, _ in marked))
    left = min(0, x[0] - 0.5)  # a mask's first column is at 0, where the frame would hide it
    density.set(xlabel=f"{symbol} (lattice steps)", xlim=(left, min(1.2 * reach, x[-1]) + 1))
    pairs.set_xlabel("distance between the two sites (lattice steps)")
    keys = [
        Line2D([], [], color="0.2", label=style.result_title(result), **look)
        for result, look in zip(results, looks, strict=True)
    ]
    figure.legend(handles=keys, loc="outside upper center", ncols=2, frameon=False)
    return figure


def _look(result: xr.Dataset, number: int) -> dict[str, Any]:
    """Dots with error bars for the automaton, and lines for the others."""
    if "pair_correlation_err" in result:
        return _DOTS | {"marker": "o", "mfc": (None, "w")[number]}
    return _LINE | {"ls": ("-", "--")[number]}


def _draw(axes: Axes, x: Any, y: Any, errors: Any, colour: str, look: dict[str, Any]) -> None:
    """Without the distances that have no pair, as in a narrow mask: each would break the line."""
    known = np.isfinite(np.asarray(y))
    x = np.asarray(x)[known]
    y = np.asarray(y)[known]
    errors = None if errors is None else np.asarray(errors)[known]
    if "marker" not in look:
        look = look | style.lone_markers(y, "x")
    axes.errorbar(x, y, errors, color=colour, **look)


def _places(x: np.ndarray, rho: np.ndarray) -> list[float]:
    nearest = np.abs(rho[:, None] - rho.min() - np.multiply(_LEVELS, np.ptp(rho))).argmin(axis=0)
    return x[np.unique(nearest) if np.ptp(rho) > 1e-6 else [len(x) // 2]].tolist()


def _given_places(result: xr.Dataset, at: Any) -> list[float]:
    x = result["bin_x"].values
    places = [checked("at", place, Finite) for place in np.ravel(np.asarray(at, dtype=object))]
    if not 0 < len(places) <= _MOST_PLACES or not all(x[0] - 1 <= p <= x[-1] + 1 for p in places):
        raise InputError(
            f"at = {places} is refused. Give 1 to {_MOST_PLACES} positions from {x[0]:.3g} to "
            f"{x[-1]:.3g}, in lattice steps."
        )
    return [float(x[np.abs(x - place).argmin()]) for place in places]


def _check(results: Sequence[xr.Dataset], times: np.ndarray) -> None:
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
