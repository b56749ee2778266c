"""Single configurations of the automaton, drawn on their hexagons or squares, or against time.

The automaton is the stochastic simulation of cells on a lattice, and a replica is one of its
independent runs. A configuration says which sites of a replica hold a cell at one time, and of
which species. Each site is drawn as a tile. `grid.kind` gives its kind, as [column, row]: free for
cells to move on, a source or a sink that is held at a fixed density, or a wall. On the chain, which
has one dimension, a configuration is one line of the picture (`space_time`).
"""

from __future__ import annotations

from collections.abc import Iterable
from math import ceil
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from scipy.ndimage import binary_dilation

from analysis.figures.site_colours import add_site_legend, legend_height, site_colours
from analysis.figures.space_time import space_time_figure
from analysis.figures.style import (
    middle_slice,
    new_figure,
    slice_caption,
    spread,
    time_label,
)
from ca_reference.configurations import kept_configurations
from hydro.errors import InputError
from hydro.lattice.grid import FREE, SINK, Grid

#: The most sites that are drawn, over all panels.
MAX_TILES = 1_000_000
#: The most times or replicas in one figure.
_MOST_PANELS = 6
#: More tiles than this are drawn as a bitmap also in a PDF or SVG, to keep the file small.
_MOST_VECTOR_TILES = 20_000
#: The room around the outermost sites' centres, in lattice steps, which holds their tiles.
_MARGIN = 0.7
#: In inches, the most that a row of panels may measure without its labels.
_ROW_WIDTH = 10
_ROW_HEIGHT = 6
#: In inches, the room for the labels beside a panel, and for those above and below it.
_LABELS_WIDTH = 0.7
_LABELS_HEIGHT = 0.85
#: In inches, the width of the narrowest figure.
_LEAST_WIDTH = 6


class _Arrangement(NamedTuple):
    """The rows and columns of panels, and the sizes that follow.

    `width` and `height` are the figure's without its legend, in inches. `line_width` is that of the
    tiles' outlines, in points.
    """

    rows: int
    columns: int
    width: float
    height: float
    line_width: float


def configuration_figure(result: xr.Dataset) -> Figure:
    """Draw the automaton's cells on their sites; in three dimensions, those of the middle layer.

    Parameters
    ----------
    result : xarray.Dataset
        With kept configurations. The first replica is drawn at up to six times or, at a single
        time, up to six replicas. Choose others first, as in `result.sel(replica=2, t=[100, 400])`.
        Each species has a colour. A chain is drawn against time, for up to three replicas.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    hydro.InputError
        If the result keeps no configuration, or has over 1,000,000 sites to draw.
    """
    return draw_configurations(result, other_times=())


def draw_configurations(result: xr.Dataset, other_times: Iterable[float]) -> Figure:
    """`configuration_figure`, with enough digits to tell its times from the `other_times` too."""
    kept, grid = kept_configurations(result)  # [time, replica, column, row]
    all_times = [*other_times, *kept["t"].values]
    if grid.lattice.dimension == 1:
        _check_tile_count(grid.kind.size)
        return space_time_figure(kept, grid, all_times, most_lines=MAX_TILES // grid.kind.size)

    kind = middle_slice(grid.kind, grid)
    # Of a sink, only the rim is drawn.
    beside_free = binary_dilation(kind == FREE, np.ones((3, 3)))
    drawn = (kind != SINK) | beside_free
    tile_count = int(drawn.sum())
    _check_tile_count(tile_count)
    most_panels = min(_MOST_PANELS, MAX_TILES // tile_count)
    if len(kept) > 1:  # the first replica, at times spread evenly over those kept
        configurations = spread(kept[:, 0], most_panels)
    else:  # several replicas at the one time
        configurations = list(kept[0, :most_panels])

    centres = _site_centres(grid)[drawn]
    corners = centres[:, None] + _tile_corners(grid)
    left, bottom = centres.min(axis=0) - _MARGIN
    right, top = centres.max(axis=0) + _MARGIN
    arrangement = _arrange(len(configurations), right - left, top - bottom)
    figure = new_figure(arrangement.width, arrangement.height + legend_height(grid))
    for number, configuration in enumerate(configurations, start=1):
        states = middle_slice(configuration.values, grid)
        tiles = PolyCollection(
            corners,  # type: ignore[arg-type]
            facecolors=site_colours(states[drawn], kind[drawn], grid),
            edgecolors="0.7",
            linewidths=arrangement.line_width,
            rasterized=tile_count > _MOST_VECTOR_TILES,
        )
        axes = figure.add_subplot(arrangement.rows, arrangement.columns, number)
        axes.add_collection(tiles, autolim=False)
        axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
        axes.set(xlabel="x (lattice steps)", ylabel="y (lattice steps)")
        when = time_label(float(configuration["t"]), all_times)
        axes.set_title(f"{when}, replica {int(configuration['replica'])}{slice_caption(grid)}")

    add_site_legend(figure, kind, grid)
    return figure


def _check_tile_count(count: int) -> None:
    if count > MAX_TILES:
        raise InputError(
            f"The lattice has {count:,} sites to draw, past the limit of {MAX_TILES:,} for a "
            "figure. Plot the table from ca_reference.positions instead."
        )


def _site_centres(grid: Grid) -> np.ndarray:
    """The sites of the plane that is drawn, as [column, row, x or y]."""
    x = np.broadcast_to(grid.coordinates[0], grid.kind.shape)
    y = np.broadcast_to(grid.coordinates[1], grid.kind.shape)
    return np.stack([middle_slice(x, grid), middle_slice(y, grid)], axis=-1)


def _tile_corners(grid: Grid) -> np.ndarray:
    """A site's tile about its centre, as [corner, x or y].

    It is the regular polygon with one side across each jump in the plane, half a step away.
    """
    # The offsets count columns and half rows, since every other column of hexagons is shifted by
    # half a row. `pitch` is the distance between columns, and between rows. A jump becomes x + iy.
    offsets = grid.offset(grid.lattice.jumps)
    jumps = offsets[:, 0] * grid.pitch[0] + 0.5j * offsets[:, 1] * grid.pitch[1]
    side_angles = np.sort(np.angle(jumps[jumps != 0]))
    half_side = np.pi / len(side_angles)  # as an angle at the centre
    corners = np.exp(1j * (side_angles + half_side)) / (2 * np.cos(half_side))
    return np.column_stack([corners.real, corners.imag])


def _arrange(panels: int, x_extent: float, y_extent: float) -> _Arrangement:
    """For so many panels, each of which shows these extents in lattice steps."""
    aspect = float(np.clip(y_extent / x_extent, 0.05, 2.5))
    # The flatter the panels, the fewer stand side by side.
    if aspect > 0.6:
        most_columns = 3
    elif aspect > 0.3:
        most_columns = 2
    else:
        most_columns = 1
    rows = ceil(panels / most_columns)
    columns = ceil(panels / rows)

    panel_width = min(_ROW_WIDTH / columns, _ROW_HEIGHT / aspect)
    width = max(_LEAST_WIDTH, columns * (panel_width + _LABELS_WIDTH))
    height = rows * (panel_width * aspect + _LABELS_HEIGHT)

    # The outlines get thinner with the tiles, and tiny tiles have none.
    inches_per_step = panel_width / max(x_extent, y_extent / aspect)
    line_width = min(0.4, 5 * inches_per_step)
    return _Arrangement(rows, columns, width, height, line_width if line_width > 0.08 else 0)
