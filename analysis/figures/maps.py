"""Maps of ρ and of each C over the plane; in three dimensions, over the middle layer.

A result is the Dataset that a solver returns. Its fields are the density ρ and, for each direction
of the bonds between neighbouring sites, their correlation C. `result_fields` gives them as [time,
field, column, row], with a last axis for the layer in three dimensions. The grid's `pitch` is the
distance between its columns and that between its rows. Its `stagger` is 1 if odd columns sit half a
row higher, as on the triangular lattice, and otherwise 0.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from analysis.figures import style
from hydro.lattice.fields import reported_fields
from hydro.lattice.grid import WALL, Grid
from hydro.model.result import result_fields, result_grid

#: The limit of C's colour scale if C is 0 everywhere, as in mean field.
_FALLBACK_C = 1e-3
_WALL_COLOUR = "0.45"


def map_figure(result: xr.Dataset, times: np.ndarray, title: str) -> Figure:
    """A row for each of the `times`, and a column for each field.

    The colour scales are those of all the result's times, so that the frames of an animation agree.
    """
    grid = result_grid(result)
    fields = reported_fields(grid.lattice)
    values = style.middle_slice(result_fields(result.sel(t=times)), grid)
    row_height = 2.4 * np.clip(map_aspect(grid), 0.4, 1.6)
    figure = style.new_figure(2.75 * len(fields), 1.3 + row_height * len(times))
    panels = figure.subplots(len(times), len(fields), sharex=True, sharey=True, squeeze=False)

    density_scale = ScalarMappable(Normalize(0, 1), style.SEQUENTIAL)
    C_scale = correlation_scale(result["C"].values)

    for row, t, state in zip(panels, times, values, strict=True):
        when = style.time_label(t, result["t"].values)
        for axes, field, plane in zip(row, fields, state, strict=True):
            draw_map(axes, plane, density_scale if field.is_density else C_scale, grid)
            axes.set_title(f"{style.symbol(field.name)}, {when}", fontsize=10)
        row[0].set_ylabel("y (lattice steps)")
    for axes in panels[-1]:
        axes.set_xlabel("x (lattice steps)")

    density_panels = panels[:, fields.densities]
    C_panels = panels[:, fields.moments]  # the fields that are not densities
    figure.colorbar(
        density_scale, ax=density_panels, location="bottom", label=r"density $\rho$", aspect=12
    )
    bar = figure.colorbar(
        C_scale, ax=C_panels, location="bottom", label="correlation $C$", aspect=40
    )
    bar.ax.ticklabel_format(axis="x", scilimits=(-2, 2), useMathText=True)  # or they overlap
    figure.suptitle(title + style.slice_caption(grid))
    return figure


def correlation_scale(C: np.ndarray) -> ScalarMappable:
    """Diverging colours, centred on zero, that hold all these values."""
    largest = float(np.nan_to_num(np.abs(C)).max()) or _FALLBACK_C
    return ScalarMappable(Normalize(-largest, largest), style.DIVERGING)


def map_aspect(grid: Grid) -> float:
    """A map's height over its width."""
    left, right, bottom, top = _extent(grid)
    return (top - bottom) / (right - left)


def draw_map(axes: Axes, plane: np.ndarray, scale: ScalarMappable, grid: Grid) -> None:
    """The values [column, row] in the colours of the `scale`, with the walls in grey."""
    placing: dict[str, Any] = {
        "origin": "lower",
        "extent": _extent(grid),
        "aspect": 1 if 0.2 < map_aspect(grid) < 3 else "auto",  # a long, thin map is stretched
    }
    stagger = grid.frame.stagger
    colouring: dict[str, Any] = {"cmap": scale.cmap, "norm": scale.norm}
    axes.imshow(_picture(plane, stagger), **colouring, **placing)
    is_wall = style.middle_slice(grid.kind, grid) == WALL
    walls = _picture(np.where(is_wall, 1, np.nan), stagger)
    axes.imshow(walls, cmap=ListedColormap([_WALL_COLOUR]), interpolation="nearest", **placing)


def _extent(grid: Grid) -> tuple[float, float, float, float]:
    """The left, right, bottom and top of the map: half a site beyond the outermost sites."""
    dx, dy = grid.pitch[:2]
    x0, y0 = grid.origin[:2]
    columns, rows = grid.kind.shape[:2]
    right = x0 + (columns - 0.5) * dx
    top = y0 + (rows - 0.5 + grid.frame.stagger / 2) * dy
    return x0 - dx / 2, right, y0 - dy / 2, top


def _picture(values: np.ndarray, stagger: int) -> np.ndarray:
    """An image [y, x] of the values [column, row].

    A site is two pixels high, so that with a `stagger` of 1 the odd columns can sit one higher.
    """
    columns, rows = values.shape
    picture = np.full((columns, 2 * rows + stagger), np.nan)
    picture[::2, : 2 * rows] = values[::2].repeat(2, axis=1)
    picture[1::2, stagger:] = values[1::2].repeat(2, axis=1)
    return picture.T
