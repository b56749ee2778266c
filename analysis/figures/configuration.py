"""Single configurations of the automaton, drawn on their hexagons or squares."""

from __future__ import annotations

from collections.abc import Iterable
from math import ceil

import numpy as np
import xarray as xr
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.ndimage import binary_dilation

from analysis.figures.style import COLOURS, middle_slice, new_figure, spread, time_label
from ca_reference.configurations import kept_configurations
from hydro.errors import InputError
from hydro.lattice.grid import FREE, SINK

MAX_TILES = 1_000_000
_MOST_PANELS = 6
#: In the order of the kinds of site, then a free site that holds a cell.
_FACES = {"empty": "#FFFFFF", "source": "#222222", "sink": COLOURS[4], "wall": "#A0A0A0"}
_FACES["cell"] = COLOURS[0]


def configuration_figure(result: xr.Dataset) -> Figure:
    """Draw the automaton's cells on their sites; in three dimensions, those of the middle layer.

    Parameters
    ----------
    result : xarray.Dataset
        With kept configurations. The first replica is drawn at up to six times or, at a single
        time, up to six replicas. Choose others first, as in `result.sel(replica=2, t=[100, 400])`.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    hydro.InputError
        If the result keeps no configuration, or has over 1,000,000 sites to draw.
    """
    return draw_configurations(result, ())


def draw_configurations(result: xr.Dataset, among: Iterable[float]) -> Figure:
    """The titles tell the result's times from each of those that they stand `among`."""
    kept, grid = kept_configurations(result)
    kind, where = middle_slice(grid.kind, grid)
    # Of a sink, only the rim is drawn.
    drawn = (kind != SINK) | binary_dilation(kind == FREE, np.ones((3, 3)))
    if drawn.sum() > MAX_TILES:
        raise InputError(
            f"The lattice has {drawn.sum():,} sites to draw, past the limit of {MAX_TILES:,} for a "
            "figure. Plot the table from ca_reference.positions instead."
        )
    most = min(_MOST_PANELS, MAX_TILES // int(drawn.sum()))
    panels = spread(kept[:, 0], most) if len(kept) > 1 else list(kept[0, :most])
    x, y = (np.broadcast_to(along, grid.kind.shape) for along in grid.coordinates[:2])
    centres = np.column_stack([middle_slice(along, grid)[0][drawn] for along in (x, y)])
    # A site's tile has one side across each jump in the plane.
    jumps = (grid.offset(grid.lattice.jumps)[:, :2] * grid.pitch[:2]) @ [1, 0.5j]
    angles = np.sort(np.angle(jumps[jumps != 0]))
    outline = np.exp(1j * (angles + np.pi / len(angles))) / (2 * np.cos(np.pi / len(angles)))
    corners = centres[:, None] + np.column_stack([outline.real, outline.imag])
    low = centres.min(axis=0) - 0.7
    high = centres.max(axis=0) + 0.7
    aspect = float(np.clip((high - low)[1] / (high - low)[0], 0.05, 2.5))
    rows = ceil(len(panels) / min(len(panels), 3 if aspect > 0.6 else 2 if aspect > 0.3 else 1))
    across = ceil(len(panels) / rows)
    width = min(10 / across, 6 / aspect)
    figure = new_figure(max(6, across * (width + 0.7)), rows * (width * aspect + 0.85) + 0.4)
    line = min(0.4, 5 * width / max((high - low)[0], (high - low)[1] / aspect))
    for number, panel in enumerate(panels, start=1):
        cells = (kind == FREE) & (middle_slice(panel.values, grid)[0] == 1)
        faces = np.where(cells, len(_FACES) - 1, kind)[drawn]
        tiles = PolyCollection(
            corners,  # type: ignore[arg-type]
            facecolors=to_rgba_array(list(_FACES.values()))[faces],
            edgecolors="0.7",
            linewidths=line if line > 0.08 else 0,
            rasterized=len(corners) > 20_000,
        )
        axes = figure.add_subplot(rows, across, number)
        axes.add_collection(tiles, autolim=False)
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        axes.set(xlabel="x (lattice steps)", ylabel="y (lattice steps)")
        when = time_label(float(panel["t"]), [*among, *kept["t"].values])
        axes.set_title(f"{when}, replica {int(panel['replica'])}{where}")
    present = [name for k, name in enumerate(_FACES) if name == "cell" or (kind == k).any()]
    keys = [Patch(facecolor=_FACES[name], edgecolor="0.7", label=name) for name in present]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    return figure
