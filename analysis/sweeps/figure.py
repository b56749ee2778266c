"""The figures of a sweep: its exponents against one setting, and its classes over two.

A *point* of a sweep is one combination of the swept settings, and a *key* is a setting's dotted
name, such as "rule.p", or a parameter's own name. At each point cells invade empty space, and
`analysis.scaling.classification` has measured four exponents. The positive *peak* and the negative
*tail* of the bond correlation C have heights that fall as t^(−ξ/2), each with its ξ. The density's
front moves as t to the front exponent, and the peak's velocity goes as t to the velocity exponent.
The point's *class* is the kind of interaction that ξ of the peak shows: 0 for adhesion, 1 for
contact (cells that travel in pairs), and 2 for exclusion alone.

The unit of time is one *attempt* to jump. In the class map, a *cell* is the rectangle of one point.
"""

from __future__ import annotations

from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from analysis.figures.style import COLOURS, legend, new_figure, note
from analysis.sweeps.axes import (
    cell_edges,
    draw_cells,
    extra_label_inches,
    hatch_cells,
    is_numeric,
    mark_failures,
    place_points,
)
from analysis.sweeps.point_table import (
    MAX_PANELS,
    Group,
    axis_label,
    curve_key,
    groups,
    map_keys,
    point_table,
)
from analysis.sweeps.summary import NUMBERS

#: The most panels side by side in a class map.
_PANELS_ACROSS = 3
#: An exponent's axis reaches at least this far beyond its predicted values, so that it is never so
#: narrow that rounding looks like a trend.
_EXPONENT_MARGIN = 0.05


class _Exponent(NamedTuple):
    #: Its column in the summary.
    name: str
    label: str
    #: The values that the classes predict for it, in rising order.
    predicted: tuple[float, ...]


_EXPONENTS = (
    _Exponent("xi_peak", "ξ of the peak", (0, 1, 2)),
    _Exponent("xi_tail", "ξ of the tail", (2,)),
    _Exponent("front_exponent", "front exponent", (0.5,)),
    _Exponent("velocity_exponent", "velocity exponent", (-0.5,)),
)
#: The colour of a point's cell: by its class, or by its status if it has no result.
_FILLS = {
    "exclusion": COLOURS[0],
    "contact": COLOURS[2],
    "adhesion": COLOURS[4],
    "undetermined": "#F3E3EC",
    "failed": "#A0A0A0",
    "pending": "white",
}
#: The columns that the figures add to the table of points. No key has a space, as these do.
_PLACE = "on axis"
_FILL = "cell fill"
#: A marker for each of the COLOURS of the curves.
_MARKERS = "osD^vP*"
#: The pattern over a cell whose rule has a negative diffusivity.
_HATCH = "////"


def exponents_figure(sweep: xr.Dataset, x: str | None = None) -> Figure:
    """Draw the four exponents against one setting, with a curve for each value of the others.

    Parameters
    ----------
    sweep : xarray.Dataset
        From `sweep` or `open_sweep`. Select with `sweep.sel` to draw less.
    x : str, optional
        The setting's key or the parameter's name; by default the one with the most values.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    hydro.InputError
        If `x` does not vary, or there would be more than 7 curves.
    """
    table, keys = point_table(sweep, NUMBERS)
    x = curve_key(table, keys, x)
    figure = new_figure(8, 5.5)
    panels = figure.subplots(2, 2, sharex=True).ravel()
    table[_PLACE] = place_points(panels[0], "x", table[x])
    curves = groups(table, [key for key in keys if key != x], len(COLOURS), "curves")
    line_style = "-" if is_numeric(table[x]) else "none"
    for axes, exponent in zip(panels, _EXPONENTS, strict=True):
        for level in exponent.predicted:
            axes.axhline(level, color="0.7", linewidth=0.8, linestyle=":")
        _draw_curves(axes, curves, exponent.name, line_style)
        mark_failures(axes, table[_PLACE][table["status"] == "failed"].to_numpy())
        if table[exponent.name].isna().all():
            note(axes, "not measured")
        low, high = axes.get_ylim()
        low = min(low, exponent.predicted[0] - _EXPONENT_MARGIN)
        high = max(high, exponent.predicted[-1] + _EXPONENT_MARGIN)
        axes.set(ylabel=exponent.label, ylim=(low, high))
    for axes in panels[2:]:  # the lower row
        axes.set_xlabel(axis_label(x))
    failures = [line for line in panels[0].lines if line.get_label() == "failed"]
    titled = panels[0].containers if len(keys) > 1 else []
    if failures or titled:
        legend(figure, [*failures, *titled], loc="outside upper center", ncols=3)
    return figure


def _draw_curves(axes: Axes, curves: list[Group], name: str, line_style: str) -> None:
    """Draw the column `name` of each curve against its column `_PLACE`, with error bars."""
    for curve, colour, marker in zip(curves, COLOURS, _MARKERS, strict=False):
        rows = curve.rows.sort_values(_PLACE)
        axes.errorbar(
            rows[_PLACE],
            rows[name],
            rows[f"{name}_err"].fillna(0),
            label=curve.title,
            color=colour,
            marker=marker,
            markersize=4,
            linestyle=line_style,
            linewidth=1,
        )


def class_map_figure(sweep: xr.Dataset, x: str | None = None, y: str | None = None) -> Figure:
    """Draw each point's class over two settings, with a panel for each value of the others.

    A point is hatched if its rule's diffusivity is negative at some density.

    Parameters
    ----------
    sweep : xarray.Dataset
        From `sweep` or `open_sweep`. Select with `sweep.sel` to draw less.
    x, y : str, optional
        The settings' keys or the parameters' names; by default the two with the most values.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    hydro.InputError
        If fewer than two settings vary, or there would be more than 12 panels.
    """
    table, keys = point_table(sweep, ["class", "min_diffusivity"])
    x, y = map_keys(table, keys, x, y)
    table[_FILL] = table["class"].where(table["status"] == "ok", table["status"])
    panels = groups(table, [key for key in keys if key not in (x, y)], MAX_PANELS, "panels")
    across = min(_PANELS_ACROSS, len(panels))
    down = ceil(len(panels) / across)
    # In inches: a fixed amount for the legend and the labels, and so much for each panel.
    figure = new_figure(3.4 + (3.6 + extra_label_inches(table[y])) * across, 1 + 3.4 * down)
    for number, panel in enumerate(panels, start=1):
        axes = figure.add_subplot(down, across, number)
        x_edges = cell_edges(axes, "x", table[x], panel.rows[x])
        y_edges = cell_edges(axes, "y", table[y], panel.rows[y])
        fills = [_FILLS.get(fill, _FILLS["undetermined"]) for fill in panel.rows[_FILL]]
        draw_cells(axes, x_edges, y_edges, fills)
        negative = np.flatnonzero(panel.rows["min_diffusivity"] < 0)
        hatch_cells(axes, x_edges[negative], y_edges[negative], _HATCH)
        axes.set(xlabel=axis_label(x), ylabel=axis_label(y), title=panel.title)
    figure.legend(handles=_map_legend(table), loc="outside right upper", frameon=False)
    return figure


def _map_legend(table: pd.DataFrame) -> list[Patch]:
    """A patch for each fill that the class map shows, and for its hatching if it has any."""
    shown = set(table[_FILL])
    patches = [
        Patch(fc=fill, ec="0.5", label=name) for name, fill in _FILLS.items() if name in shown
    ]
    if (table["min_diffusivity"] < 0).any():
        patches.append(Patch(fc="none", ec="black", hatch=_HATCH, label="negative diffusivity"))
    return patches
