"""A sweep's exponents against one setting, and its classes over two."""

from __future__ import annotations

import json
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from analysis.figures.labels import value_labels
from analysis.figures.style import COLOURS, literal, new_figure, note
from analysis.sweeps.axes import cell_edges, is_numeric, set_scale
from analysis.sweeps.design import full_key
from analysis.sweeps.summary import NUMBERS
from hydro.errors import InputError

MAX_PANELS = 12

#: Each exponent's label, and the values that the classes predict for it.
_EXPONENTS = {
    "xi_peak": ("ξ of the peak", (0, 1, 2)),
    "xi_tail": ("ξ of the tail", (2,)),
    "front_exponent": ("front exponent", (0.5,)),
    "velocity_exponent": ("velocity exponent", (-0.5,)),
}
_FILLS = {
    "exclusion": COLOURS[0],
    "contact": COLOURS[2],
    "adhesion": COLOURS[4],
    "undetermined": "#F3E3EC",
    "failed": "#A0A0A0",
    "pending": "white",
}
_NAMES = {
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
_MARKERS, _HATCH = "osD^vP*", "////"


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
    table, keys = _table(sweep)
    x = _chosen(x, keys) if x else max(keys, key=lambda key: table[key].nunique())
    curves = _groups(table, [key for key in keys if key != x], len(COLOURS), "curves")
    figure = new_figure(8, 5.5)
    panels = figure.subplots(2, 2, sharex=True).ravel()
    values, places = set_scale(panels[0], "x", table[x], cells=False)
    for axes, (name, (title, predicted)) in zip(panels, _EXPONENTS.items(), strict=True):
        for level in predicted:
            axes.axhline(level, color="0.7", linewidth=0.8, linestyle=":")
        for (legend, rows), colour, marker in zip(curves, COLOURS, _MARKERS, strict=False):
            rows = rows.assign(place=places[values.get_indexer(rows[x])]).sort_values("place")
            style = {"color": colour, "marker": marker, "markersize": 4, "linewidth": 1}
            line = "-" if is_numeric(table[x]) else "none"
            errors = rows[f"{name}_err"].fillna(0)
            axes.errorbar(rows["place"], rows[name], errors, ls=line, label=legend, **style)
        failed = places[values.get_indexer(table[x][table["status"] == "failed"])]
        if len(failed):  # on the axis itself, where no cross can be taken for ξ = 0
            mark = {"color": "0.4", "label": "failed", "transform": axes.get_xaxis_transform()}
            axes.plot(failed, np.zeros(len(failed)), "x", clip_on=False, **mark)
        if table[name].isna().all():
            note(axes, "not measured")
        low, high = axes.get_ylim()  # never so narrow that rounding looks like a trend
        axes.set(
            ylabel=title, ylim=(min(low, predicted[0] - 0.05), max(high, predicted[-1] + 0.05))
        )
    for axes in panels[2:]:
        axes.set_xlabel(_NAMES.get(x, x))
    handles, labels = panels[0].get_legend_handles_labels()
    if labels:
        figure.legend(handles, labels, loc="outside upper center", ncols=3, frameon=False)
    return figure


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
    table, keys = _table(sweep)
    if len(keys) < 2:
        raise InputError(f"A class map needs two settings that vary, and here only {keys[0]} does.")
    named = [key and _chosen(key, keys) for key in (x, y)]
    rest = sorted((key for key in keys if key not in named), key=lambda k: -table[k].nunique())
    spare = iter(sorted(rest[: named.count(None)], key=keys.index))
    x, y = (key or next(spare) for key in named)
    if x == y:
        raise InputError(f"A class map needs two different settings, not {x} twice.")
    table["fill"] = table["class"].where(table["status"] == "ok", table["status"])
    groups = _groups(table, [key for key in keys if key not in (x, y)], MAX_PANELS, "panels")
    columns = min(3, len(groups))
    lines = ceil(len(groups) / columns)
    figure = new_figure(3.4 + 3.6 * columns, 1 + 3.4 * lines)
    for number, (title, rows) in enumerate(groups, start=1):
        axes = figure.add_subplot(lines, columns, number)
        across = cell_edges(axes, "x", table[x], rows[x])
        up = cell_edges(axes, "y", table[y], rows[y])
        corners = np.stack([across[:, [0, 1, 1, 0]], up[:, [0, 0, 1, 1]]], axis=-1)
        fills = [_FILLS.get(fill, _FILLS["undetermined"]) for fill in rows["fill"]]
        width = min(0.5, 200 / len(rows))
        axes.add_collection(PolyCollection(list(corners), fc=fills, ec="white", lw=width))
        negative = list(corners[rows["min_diffusivity"].to_numpy() < 0])
        axes.add_collection(PolyCollection(negative, fc="none", ec="black", lw=0, hatch=_HATCH))
        axes.set(xlabel=_NAMES.get(x, x), ylabel=_NAMES.get(y, y), title=title)
    shown = set(table["fill"])
    handles = [
        Patch(fc=fill, ec="0.5", label=name) for name, fill in _FILLS.items() if name in shown
    ]
    if (table["min_diffusivity"] < 0).any():
        handles.append(Patch(fc="none", ec="black", hatch=_HATCH, label="negative diffusivity"))
    figure.legend(handles=handles, loc="outside right upper", frameon=False)
    return figure


def _table(sweep: xr.Dataset) -> tuple[pd.DataFrame, list[str]]:
    """A row for each point, and the swept keys that take more than one value."""
    if not isinstance(sweep, xr.Dataset) or "keys" not in sweep.attrs:
        raise InputError("This is not a sweep. Give what `sweep` or `open_sweep` returns.")
    swept = [key for key in json.loads(sweep.attrs["keys"]) if key in sweep.coords]
    like = sweep["status"].variable
    table = pd.DataFrame(
        {
            name: sweep[name].variable.to_base_variable().set_dims(like.sizes).values.ravel()
            for name in [*swept, "status", "class", "min_diffusivity", *NUMBERS]
        }
    ).infer_objects()
    for key in swept:
        if table[key].isna().any():  # a setting that only some of the explicit points have
            labels = value_labels(table[key].dropna())
            table[key] = ["not set" if pd.isna(value) else labels[value] for value in table[key]]
    keys = [key for key in swept if table[key].nunique() > 1]
    if not keys:
        raise InputError("There is nothing to draw against: no setting takes two values.")
    return table, keys


def _chosen(name: str, keys: list[str]) -> str:
    if (key := full_key(name)) not in keys:
        raise InputError(f"{key} does not vary in this sweep. Choose from: {', '.join(keys)}.")
    return key


def _groups(
    table: pd.DataFrame, keys: list[str], most: int, what: str
) -> list[tuple[str, pd.DataFrame]]:
    if not keys:
        return [("", table)]
    groups = table.groupby(keys, sort=False)
    if len(groups) > most:
        raise InputError(
            f"The values of {' and '.join(keys)} would make {len(groups)} {what}, and {most} fit. "
            "Select some with sweep.sel."
        )
    labels = {key: value_labels(table[key]) for key in keys}

    def title(values: tuple[Any, ...]) -> str:
        settings = (
            f"{_NAMES.get(key, key).partition(' (')[0]} = {labels[key][value]}"
            for key, value in zip(keys, values, strict=True)
        )
        return literal(", ".join(settings))

    return [(title(values), rows) for values, rows in groups]
