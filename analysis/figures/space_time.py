"""Configurations of the chain, as a picture of space against time.

The chain is the lattice of one dimension. A replica is one random run of the automaton, our
stochastic simulation, and a configuration says which of its sites hold a cell at one time. Each
configuration is one line of the picture. The lines are equally high, however far apart their times
are. At a single time, they are the replicas instead.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from analysis.figures import style
from analysis.figures.labels import time_labels
from analysis.figures.site_colours import add_site_legend, legend_height, site_colours
from hydro.lattice.grid import Grid

#: The most replicas that get a panel, and the most lines that get a label.
_MOST_PANELS = 3
_MOST_TICKS = 7
#: Up to so many lines are set apart by white ones, so that none seems to last until the next.
_MOST_SEPARATED = 30
#: In inches: the figure's width, a line's height, the least and the most of a panel's, and the room
#: for the labels above and below.
_WIDTH = 10
_LINE_HEIGHT = 0.22
_PANEL_HEIGHTS = (0.6, 4.5)
_LABELS_HEIGHT = 0.85


def space_time_figure(
    kept: xr.DataArray, grid: Grid, all_times: Sequence[float], most_lines: int
) -> Figure:
    """The configurations `kept` [t, replica, *grid], of which up to `most_lines` are drawn.

    Times are labelled with enough digits to tell `all_times` apart.
    """
    times = kept["t"].values
    replicas = kept["replica"].values
    states = kept.values.reshape(len(times), len(replicas), -1)
    if len(times) == 1:
        panels = {style.time_label(times[0], all_times): states[0, :most_lines]}
        line_labels = [str(replica) for replica in replicas[:most_lines]]
        y_label = "replica"
    else:
        shown = style.spread(range(len(times)), most_lines)
        panel_count = min(_MOST_PANELS, len(replicas), most_lines // len(shown))
        panels = {f"replica {replicas[k]}": states[shown, k] for k in range(panel_count)}
        labels = time_labels(all_times)
        line_labels = [labels[t] for t in times[shown]]
        y_label = "t (attempts)"

    panel_height = float(np.clip(_LINE_HEIGHT * len(line_labels), *_PANEL_HEIGHTS))
    figure = style.new_figure(_WIDTH, panel_height + _LABELS_HEIGHT + legend_height(grid))
    row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (title, lines) in zip(row, panels.items(), strict=True):
        _draw_lines(axes, lines, grid)
        axes.set(title=title, xlabel="x (lattice steps)")
    _label_lines(row[0], line_labels)
    row[0].set_ylabel(y_label)
    add_site_legend(figure, grid.kind, grid)
    return figure


def _label_lines(axes: Axes, labels: list[str]) -> None:
    """Label lines at a round stride, which gives round times if those are evenly spaced."""
    locator = MaxNLocator(_MOST_TICKS, steps=[1, 2, 5, 10], integer=True)
    ticks = locator.tick_values(0, max(1, len(labels) - 1))
    lines = [round(tick) for tick in ticks if 0 <= tick < len(labels)]
    axes.set_yticks(lines, [labels[line] for line in lines])


def _draw_lines(axes: Axes, states: np.ndarray, grid: Grid) -> None:
    """The `states` [line, site], with the first line at the top."""
    extent = (grid.x[0] - 0.5, grid.x[-1] + 0.5, len(states) - 0.5, -0.5)
    axes.imshow(site_colours(states, grid.kind.ravel(), grid), extent=extent, aspect="auto")
    if len(states) <= _MOST_SEPARATED:
        axes.hlines(np.arange(1, len(states)) - 0.5, *extent[:2], color="w", lw=1.5)
