"""A swept setting along an axis of a figure: its scale, its ticks and its cells."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from analysis.figures.labels import value_labels
from analysis.figures.style import literal


def is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def set_scale(axes: Axes, side: str, column: pd.Series, cells: bool) -> tuple[pd.Index, np.ndarray]:
    """Set up one axis. Returns the distinct values, and their places or their cells' edges."""
    values = pd.Index(column.unique())
    logarithmic = False
    if is_numeric(column):
        values = values.sort_values()
        places = values.to_numpy(dtype=float)
        if len(places) > 2 and places[0] > 0 and places[-1] >= 8 * places[0]:
            steps = np.diff(places)
            ratios = np.diff(np.log(places))
            logarithmic = ratios.max() / ratios.min() < steps.max() / steps.min()
    else:
        places = np.arange(len(values), dtype=float)
    if logarithmic:
        axes.set(**{f"{side}scale": "log"})
    if cells or not is_numeric(column):
        _mark_values(axes, side, values, places, np.log(places) if logarithmic else places)
    if not cells:
        return values, places
    line = np.log(places) if logarithmic else places
    padded = np.pad(line, 1, mode="reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    return values, np.exp(edges) if logarithmic else edges


def _mark_values(
    axes: Axes, side: str, values: pd.Index, places: np.ndarray, along: np.ndarray
) -> None:
    """Put ticks at the swept values, as many as have room. `along` is their place on the page."""
    labels = value_labels(values, digits=4)
    names = [literal(labels[value]) for value in values]
    # A panel is about 50 characters wide and 16 lines high.
    room = np.ptp(along) * ((max(map(len, names)) + 2) / 50 if side == "x" else 1 / 16)
    kept = [0]
    for index in range(1, len(values)):
        if along[index] - along[kept[-1]] >= room:
            kept.append(index)
    axis = getattr(axes, f"{side}axis")
    axis.set_ticks(places[kept], [names[index] for index in kept])
    axis.set_ticks([], minor=True)


def cell_edges(axes: Axes, side: str, column: pd.Series, shown: pd.Series) -> np.ndarray:
    """The two edges of each shown value's cell, halfway to the values on either side."""
    values, edges = set_scale(axes, side, column, cells=True)
    axes.set(**{f"{side}lim": (edges[0], edges[-1])})
    return edges[values.get_indexer(shown)[:, None] + [0, 1]]
