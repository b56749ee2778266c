"""The figures of a sweep: its exponents against one setting, and its classes over two.

A *point* of a sweep is one combination of the swept settings, and a *key* is a setting's dotted
name, such as "rule.p". At each point cells invade empty space, and
`analysis.scaling.classification` has measured four exponents. The positive *peak* and the negative
*tail* of the bond correlation C have heights that fall as t^(−ξ/2), each with its ξ. The density's
front moves as t to the front exponent, and the peak's velocity goes as t to the velocity exponent.
The point's *class* is the kind of interaction that ξ of the peak shows: 0 for adhesion, 1 for
contact (cells that travel in pairs), and 2 for exclusion alone.

The unit of time is one *attempt* to jump. In the class map, a *cell* is the rectangle of one point.
"""

from __future__ import annotations

import json
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from analysis.figures.labels import value_labels
from analysis.figures.style import COLOURS, literal, new_figure, note
from analysis.sweeps.axes import cell_edges, is_numeric, place_points
from analysis.sweeps.design import full_key
from analysis.sweeps.summary import NUMBERS
from hydro.errors import InputError

#: The most panels in a class map, and the most side by side.
MAX_PANELS = 12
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


class _Group(NamedTuple):
    """The points that make one curve or one panel, with the text that says which they are."""

    title: str
    rows: pd.DataFrame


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
#: A setting's name on an axis, with its unit in brackets. Any other is shown by its key.
_AXIS_LABELS = {
    "rule.p": "p",
    "rule.q": "q",
    "rule.alpha": "α",
    "rule.beta": "β",
    "rule.gamma": "γ",
    "rule.proliferation": "proliferation (per attempt)",
    "rule.death": "death (per attempt)",
    "rule.lattice": "lattice",
    "geometry.length": "length (columns)",
    "geometry.circumference": "circumference (sites)",
    "geometry.r_src": "source radius (lattice steps)",
    "geometry.r_snk": "sink radius (lattice steps)",
    "run.spacing": "spacing (lattice steps)",
    "run.times": "t (attempts)",
}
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
        The setting's key; by default the one with the most values.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    hydro.InputError
        If `x` does not vary, or there would be more than 7 curves.
    """
    table, keys = _point_table(sweep)
    x = _varying_key(x, keys) if x else _by_number_of_values(table, keys)[0]
    figure = new_figure(8, 5.5)
    panels = figure.subplots(2, 2, sharex=True).ravel()
    table["place"] = place_points(panels[0], "x", table[x])
    curves = _groups(table, [key for key in keys if key != x], len(COLOURS), "curves")
    line_style = "-" if is_numeric(table[x]) else "none"
    for axes, exponent in zip(panels, _EXPONENTS, strict=True):
        for level in exponent.predicted:
            axes.axhline(level, color="0.7", linewidth=0.8, linestyle=":")
        _draw_curves(axes, curves, exponent.name, line_style)
        _mark_failures(axes, table)
        if table[exponent.name].isna().all():
            note(axes, "not measured")
        low, high = axes.get_ylim()
        low = min(low, exponent.predicted[0] - _EXPONENT_MARGIN)
        high = max(high, exponent.predicted[-1] + _EXPONENT_MARGIN)
        axes.set(ylabel=exponent.label, ylim=(low, high))
    for axes in panels[2:]:  # the lower row
        axes.set_xlabel(_axis_label(x))
    handles, labels = panels[0].get_legend_handles_labels()
    if labels:
        figure.legend(handles, labels, loc="outside upper center", ncols=3, frameon=False)
    return figure


def _draw_curves(axes: Axes, curves: list[_Group], name: str, line_style: str) -> None:
    """Draw the column `name` of each curve against its column "place", with error bars."""
    for curve, colour, marker in zip(curves, COLOURS, _MARKERS, strict=False):
        rows = curve.rows.sort_values("place")
        axes.errorbar(
            rows["place"],
            rows[name],
            rows[f"{name}_err"].fillna(0),
            label=curve.title,
            color=colour,
            marker=marker,
            markersize=4,
            linestyle=line_style,
            linewidth=1,
        )


def _mark_failures(axes: Axes, table: pd.DataFrame) -> None:
    """Put a cross for each failed point on the axis itself, where it cannot be taken for ξ = 0."""
    places = table["place"][table["status"] == "failed"].to_numpy()
    if len(places) == 0:
        return
    axes.plot(
        places,
        np.zeros(len(places)),
        "x",
        color="0.4",
        label="failed",
        transform=axes.get_xaxis_transform(),  # in which the height 0 is the panel's lower edge
        clip_on=False,
    )


def class_map_figure(sweep: xr.Dataset, x: str | None = None, y: str | None = None) -> Figure:
    """Draw each point's class over two settings, with a panel for each value of the others.

    A point is hatched if its rule's diffusivity is negative at some density.

    Parameters
    ----------
    sweep : xarray.Dataset
        From `sweep` or `open_sweep`. Select with `sweep.sel` to draw less.
    x, y : str, optional
        The settings' keys; by default the two with the most values.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    hydro.InputError
        If fewer than two settings vary, or there would be more than 12 panels.
    """
    table, keys = _point_table(sweep)
    x, y = _map_keys(table, keys, x, y)
    table["fill"] = table["class"].where(table["status"] == "ok", table["status"])
    panels = _groups(table, [key for key in keys if key not in (x, y)], MAX_PANELS, "panels")
    across = min(_PANELS_ACROSS, len(panels))
    down = ceil(len(panels) / across)
    # In inches: a fixed amount for the legend and the labels, and so much for each panel.
    figure = new_figure(3.4 + 3.6 * across, 1 + 3.4 * down)
    for number, panel in enumerate(panels, start=1):
        axes = figure.add_subplot(down, across, number)
        x_edges = cell_edges(axes, "x", table[x], panel.rows[x])
        y_edges = cell_edges(axes, "y", table[y], panel.rows[y])
        _draw_cells(axes, panel.rows, x_edges, y_edges)
        axes.set(xlabel=_axis_label(x), ylabel=_axis_label(y), title=panel.title)
    figure.legend(handles=_map_legend(table), loc="outside right upper", frameon=False)
    return figure


def _map_keys(
    table: pd.DataFrame, keys: list[str], x: str | None, y: str | None
) -> tuple[str, str]:
    """The keys along a class map's two axes: those given, or else those with the most values."""
    if len(keys) < 2:
        raise InputError(f"A class map needs two settings that vary, and here only {keys[0]} does.")
    if x:
        x = _varying_key(x, keys)
    if y:
        y = _varying_key(y, keys)
    others = _by_number_of_values(table, [key for key in keys if key not in (x, y)])
    if not x and not y:
        x, y = sorted(others[:2], key=keys.index)  # in the order in which they were swept
    x = x or others[0]
    y = y or others[0]
    if x == y:
        raise InputError(f"A class map needs two different settings, not {x} twice.")
    return x, y


def _draw_cells(axes: Axes, rows: pd.DataFrame, x_edges: np.ndarray, y_edges: np.ndarray) -> None:
    """Draw a rectangle for each row. The edges have the axes [row, lower or upper edge]."""
    rectangles = [
        np.array([(left, bottom), (right, bottom), (right, top), (left, top)])
        for (left, right), (bottom, top) in zip(x_edges, y_edges, strict=True)
    ]
    fills = [_FILLS.get(fill, _FILLS["undetermined"]) for fill in rows["fill"]]
    # The white borders, in typographic points, are thinner among many cells so as not to hide them.
    border = min(0.5, 200 / len(rows))
    axes.add_collection(PolyCollection(rectangles, fc=fills, ec="white", lw=border))
    negative = [rectangles[k] for k in np.flatnonzero(rows["min_diffusivity"] < 0)]
    axes.add_collection(PolyCollection(negative, fc="none", ec="black", lw=0, hatch=_HATCH))


def _map_legend(table: pd.DataFrame) -> list[Patch]:
    """A patch for each fill that the class map shows, and for its hatching if it has any."""
    shown = set(table["fill"])
    patches = [
        Patch(fc=fill, ec="0.5", label=name) for name, fill in _FILLS.items() if name in shown
    ]
    if (table["min_diffusivity"] < 0).any():
        patches.append(Patch(fc="none", ec="black", hatch=_HATCH, label="negative diffusivity"))
    return patches


def _point_table(sweep: xr.Dataset) -> tuple[pd.DataFrame, list[str]]:
    """A table with a row for each point, and the swept keys that take more than one value."""
    if not isinstance(sweep, xr.Dataset) or "keys" not in sweep.attrs:
        raise InputError("This is not a sweep. Give what `sweep` or `open_sweep` returns.")
    swept = [key for key in json.loads(sweep.attrs["keys"]) if key in sweep.coords]
    swept_sizes = sweep["status"].variable.sizes
    columns = {}
    for name in [*swept, "status", "class", "min_diffusivity", *NUMBERS]:
        # A key's coordinate lies along one dimension, and is repeated along the others.
        at_every_point = sweep[name].variable.to_base_variable().set_dims(swept_sizes)
        columns[name] = at_every_point.values.ravel()
    table = pd.DataFrame(columns).infer_objects()
    for key in swept:
        if table[key].isna().any():  # a setting that only some of the explicit points have
            labels = value_labels(table[key].dropna())
            table[key] = ["not set" if pd.isna(value) else labels[value] for value in table[key]]
    keys = [key for key in swept if table[key].nunique() > 1]
    if not keys:
        raise InputError("There is nothing to draw against: no setting takes two values.")
    return table, keys


def _by_number_of_values(table: pd.DataFrame, keys: list[str]) -> list[str]:
    """The keys, from that with the most distinct values to that with the fewest."""
    return sorted(keys, key=lambda key: -table[key].nunique())


def _varying_key(name: str, keys: list[str]) -> str:
    """The dotted key of the setting that the user named, which must be among the varying `keys`."""
    key = full_key(name)
    if key not in keys:
        raise InputError(f"{key} does not vary in this sweep. Choose from: {', '.join(keys)}.")
    return key


def _axis_label(key: str) -> str:
    return _AXIS_LABELS.get(key, key)


def _groups(table: pd.DataFrame, keys: list[str], most: int, what: str) -> list[_Group]:
    """The rows, grouped by their values of `keys`.

    More than `most` groups are refused. The message calls them `what`: curves or panels.
    """
    if not keys:
        return [_Group("", table)]
    grouped = table.groupby(keys, sort=False)
    if len(grouped) > most:
        raise InputError(
            f"The values of {' and '.join(keys)} would make {len(grouped)} {what}, and {most} fit. "
            "Select some with sweep.sel."
        )
    labels = {key: value_labels(table[key]) for key in keys}
    groups = []
    for values, rows in grouped:
        settings = []
        for key, value in zip(keys, values, strict=True):
            without_unit = _axis_label(key).partition(" (")[0]
            settings.append(f"{without_unit} = {labels[key][value]}")
        groups.append(_Group(literal(", ".join(settings)), rows))
    return groups
