"""A swept setting along an axis of a figure: its scale, its ticks and its cells.

A sweep solves a problem at many combinations of its settings' values, its *points*.
The sweep's figures draw them as curves against one setting, or as a map over two, in which
each point is a coloured rectangle, a *cell*. Throughout, `side` is "x" or "y", and `column` holds
the setting's value at each point of the sweep, so a value may occur in it many times.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from analysis.figures.labels import value_labels
from analysis.figures.style import literal

#: Values that span less than this factor are easy to tell apart on a linear axis.
_LEAST_LOGARITHMIC_SPAN = 8
#: The rough size of a panel, in characters across and in lines of text up.
_PANEL_CHARACTERS = 50
_PANEL_LINES = 16
#: Of a label's text, roughly.
CHARACTERS_PER_INCH = 12
#: The characters of a number such as -0.25.
_SHORT_LABEL = 5
#: The characters left blank between two labels that stand side by side.
_LABEL_GAP = 2


class _Scale(NamedTuple):
    """Where the distinct values of a setting lie on its axis."""

    values: pd.Index
    #: The axis's coordinate of each value: a number's own, and 0, 1, 2, ... for texts.
    places: np.ndarray
    logarithmic: bool

    @property
    def on_page(self) -> np.ndarray:
        """The places in a coordinate that is proportional to distance on the page."""
        return np.log(self.places) if self.logarithmic else self.places


def is_numeric(column: pd.Series) -> bool:
    """Whether the values are integers or floats. True and false count as text."""
    return column.dtype.kind in "iuf"


def place_points(axes: Axes, side: str, column: pd.Series) -> np.ndarray:
    """Set up an axis for curves, and return the coordinate of each value in `column`."""
    scale = _set_scale(axes, side, column)
    if not is_numeric(column):
        _set_ticks(axes, side, scale)
    # The axis spans every value, even one at which no curve has a point.
    corners = np.column_stack([scale.places, scale.places])
    axes.update_datalim(corners, updatex=side == "x", updatey=side == "y")
    return scale.places[scale.values.get_indexer(column)]


def extra_label_inches(column: pd.Series) -> float:
    """The width that these values need beside a y axis, beyond that of a short number."""
    longest = max(map(len, value_labels(column.unique(), digits=4).values()))
    return max(0, longest - _SHORT_LABEL) / CHARACTERS_PER_INCH


def cell_edges(axes: Axes, side: str, column: pd.Series, shown: pd.Series) -> np.ndarray:
    """Set up an axis for a map of cells, and return the edges of the cells of the `shown` values.

    The result has the axes [value, lower or upper edge]. On the page, an edge lies halfway between
    two neighbouring values, and the first and last values lie in the middle of their cells. `shown`
    is the part of `column` that this panel draws. The axis spans the whole of `column`, so that all
    panels have the same one.
    """
    scale = _set_scale(axes, side, column)
    _set_ticks(axes, side, scale)
    # One more value at either end, as far out as the neighbour is in.
    extended = np.pad(scale.on_page, 1, mode="reflect", reflect_type="odd")
    edges = (extended[1:] + extended[:-1]) / 2
    if scale.logarithmic:
        edges = np.exp(edges)
    axes.set(**{f"{side}lim": (edges[0], edges[-1])})
    cells = scale.values.get_indexer(shown)
    return np.column_stack([edges[cells], edges[cells + 1]])


def mark_failures(axes: Axes, places: np.ndarray) -> None:
    """Put a cross at each of these places on the x axis itself, where it is not taken for a 0."""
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


def draw_cells(axes: Axes, x_edges: np.ndarray, y_edges: np.ndarray, fills: Any) -> None:
    """Draw a cell in each of the colours `fills`, between edges as `cell_edges` gives them."""
    # The white borders, in typographic points, are thinner among many cells so as not to hide them.
    border = min(0.5, 200 / len(fills))
    rectangles = _rectangles(x_edges, y_edges)
    axes.add_collection(PolyCollection(rectangles, fc=fills, ec="white", lw=border))


def hatch_cells(axes: Axes, x_edges: np.ndarray, y_edges: np.ndarray, hatch: str) -> None:
    """Lay a pattern over the cells between these edges."""
    rectangles = _rectangles(x_edges, y_edges)
    axes.add_collection(PolyCollection(rectangles, fc="none", ec="black", lw=0, hatch=hatch))


def _rectangles(x_edges: np.ndarray, y_edges: np.ndarray) -> list[np.ndarray]:
    return [
        np.array([(left, bottom), (right, bottom), (right, top), (left, top)])
        for (left, right), (bottom, top) in zip(x_edges, y_edges, strict=True)
    ]


def _set_scale(axes: Axes, side: str, column: pd.Series) -> _Scale:
    """Place the distinct values, and make the axis logarithmic if that suits them."""
    values = pd.Index(column.unique())
    if not is_numeric(column):
        return _Scale(values, np.arange(len(values), dtype=float), logarithmic=False)
    values = values.sort_values()
    places = values.to_numpy(dtype=float)
    logarithmic = _suits_logarithm(places)
    if logarithmic:
        axes.set(**{f"{side}scale": "log"})
    return _Scale(values, places, logarithmic)


def _suits_logarithm(numbers: np.ndarray) -> bool:
    """Whether these rising numbers span a wide range, and their logarithms are more evenly spaced.

    Evenness is judged by the ratio of the largest step to the smallest.
    """
    if len(numbers) <= 2 or numbers[0] <= 0 or numbers[-1] < _LEAST_LOGARITHMIC_SPAN * numbers[0]:
        return False
    steps = np.diff(numbers)
    log_steps = np.diff(np.log(numbers))
    return log_steps.max() / log_steps.min() < steps.max() / steps.min()


def _set_ticks(axes: Axes, side: str, scale: _Scale) -> None:
    """Put ticks at the swept values, skipping any whose label would touch the one before."""
    labels = value_labels(scale.values, digits=4)
    texts = [literal(labels[value]) for value in scale.values]
    if side == "x":
        share_of_axis = (max(map(len, texts)) + _LABEL_GAP) / _PANEL_CHARACTERS
    else:
        share_of_axis = 1 / _PANEL_LINES
    on_page = scale.on_page
    label_size = np.ptp(on_page) * share_of_axis
    kept = [0]
    for index in range(1, len(texts)):
        if on_page[index] - on_page[kept[-1]] >= label_size:
            kept.append(index)
    axis = axes.xaxis if side == "x" else axes.yaxis
    axis.set_ticks(scale.places[kept], [texts[index] for index in kept])
    axis.set_ticks([], minor=True)
