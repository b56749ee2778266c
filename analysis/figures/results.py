"""A result as profiles, as maps, or as an animation of either."""

from __future__ import annotations

from collections.abc import Callable
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike
from PIL import Image

from analysis.figures import style
from analysis.figures.labels import value_labels
from analysis.figures.pairs import pair_figure
from analysis.tables.scales import position_name
from hydro.errors import InputError
from hydro.io.files import PathLike, atomic, check_writable
from hydro.lattice.grid import WALL
from hydro.model.geometry import Radial
from hydro.model.profiles import profiles
from hydro.model.result import result_fields, result_geometry, result_grid, standard_result
from hydro.validation import checked, choice

MAX_FRAMES = 500
_CURVES, _MAP_ROWS, _FRAME_MILLISECONDS = 8, 3, 200
#: The error bands of C at more times than this would hide one another.
_NOISY_CURVES = 3
_DASHES: tuple[Any, ...] = ("-", "--", ":", "-.")
#: In place of those dashes, for a profile of one point.
_MARKERS = "os^D"


def check_plot(path: PathLike, times: int) -> Path:
    path = check_writable(path, (*style.SUFFIXES, ".gif"))
    if path.suffix.lower() == ".gif" and times > MAX_FRAMES:
        raise InputError(f"A GIF has at most {MAX_FRAMES} frames, not {times}. Use fewer times.")
    return path


def plot_result(
    result: xr.Dataset | pd.DataFrame,
    path: PathLike | None = None,
    *,
    kind: str = "auto",
    time: float | None = None,
    over: xr.Dataset | None = None,
    at: ArrayLike | None = None,
) -> Figure:
    """Draw a result or a profile table.

    Parameters
    ----------
    result : xarray.Dataset or pandas.DataFrame
    path : path, optional
        Saves the figure as .png, .pdf or .svg, or an animation over time as .gif.
    kind : {"auto", "profiles", "maps", "configuration", "pairs"}
        "auto" gives the pair correlation against distance if the result holds it, and otherwise
        maps unless the result has one dimension. In three dimensions, maps and configurations show
        the middle layer.
    time : float, optional
        Draws only this output time, in the data's unit.
    over : xarray.Dataset, optional
        A second result, whose pair correlation is laid over the first's.
    at : sequence of float, optional
        Where along the profile the pair correlation is drawn, in lattice steps. By default, at
        three densities.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    hydro.InputError
        If the data lack that time or cannot give that kind, or the file cannot be written.
    """
    if not isinstance(result, pd.DataFrame):
        result = standard_result(result)
    elif missing := {"t", "x", "rho"}.difference(result.columns):
        raise InputError(f"The table has no column {min(missing)}. Give t, x and rho.")
    kind = choice("kind", kind, ("auto", "profiles", "maps", "configuration", "pairs"))
    for_pairs = over is not None or at is not None
    if kind == "auto" and (for_pairs or "pair_correlation" in result):
        kind = "pairs"
    if for_pairs and kind != "pairs":
        raise InputError(f"--over and --at are for the pair correlation, not for {kind}.")
    times = np.unique(result["t"])
    if time is not None:
        times = np.array([_output_time(times, checked("time", time, float))])
    if path is not None:
        path = check_plot(path, len(times))
    if isinstance(over, xr.Dataset):
        over = standard_result(over)
    draw, most = _painter(result, kind, over, at)
    figure = draw(np.array(style.spread(times, most)))
    if isinstance(path, Path) and path.suffix.lower() == ".gif":
        frames = (_frame(draw(np.array([t]))) for t in times)
        with atomic(path) as draft:
            next(frames).save(
                draft, save_all=True, append_images=frames, duration=_FRAME_MILLISECONDS, loop=0
            )
    elif path is not None:
        style.save_figure(figure, path)
    return figure


def _output_time(times: np.ndarray, time: float) -> float:
    """The nearest of the `times`, if it agrees with `time` to the six digits of a message."""
    near = times[np.isclose(times, time, rtol=1e-5)]
    if len(near) > 1:
        return near[np.abs(near - time).argmin()]
    if len(near):
        return near[0]
    labels = value_labels(map(float, times))
    listed = ", ".join(labels[t] for t in style.spread(times, 12))
    raise InputError(f"There is no output at t = {time:g}. The times include {listed}.")


def _frame(figure: Figure) -> Image.Image:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3]).quantize()


def _painter(
    result: Any, kind: str, over: Any, at: Any
) -> tuple[Callable[[np.ndarray], Figure], int]:
    """A function that draws some of the times, on scales that fit all; and how many it takes."""
    if isinstance(result, pd.DataFrame):
        if kind not in ("auto", "profiles"):
            raise InputError(f"A profile table cannot give {kind}. Plot the .nc result instead.")
        label = style.literal(position_name(result))
        return lambda times: _profiles(result, times, label, ""), _CURVES
    if kind == "pairs":
        results = [result] if over is None else [result, over]
        return lambda times: pair_figure(results, times, at), _MAP_ROWS
    if kind == "configuration":
        from analysis.figures.configuration import draw_configurations  # loads the automaton

        return lambda times: draw_configurations(result.sel(t=times), result["t"].values), _MAP_ROWS
    if kind == "maps" and "row" not in result.dims:
        raise InputError("This result has one dimension. For maps, solve with full_2d = true.")
    title = style.result_title(result)
    if kind != "profiles" and "row" in result.dims:
        return lambda times: _maps(result, times, title), _MAP_ROWS
    table = profiles(result)
    label = f"{'r' if isinstance(result_geometry(result), Radial) else 'x'} (lattice steps)"
    return lambda times: _profiles(table, times, label, title), _CURVES


def _profiles(table: pd.DataFrame, times: np.ndarray, label: str, title: str) -> Figure:
    equal: dict[str, list[str]] = {}  # the C that are drawn, each with those that it stands for
    for name in table.filter(regex=r"^C\d?$").dropna(axis="columns", how="all"):
        twins = (n for n in equal if np.allclose(table[n], table[name], atol=1e-12))
        equal.setdefault(next(twins, name), []).append(name)
    names = list(equal)
    dashes = dict(zip(names, cycle(_DASHES))) | {"rho": "-"}
    markers = dict(zip(names, cycle(_MARKERS))) | {"rho": "o"}
    figure = style.new_figure(9 if names else 5, 3.6)
    axes = figure.subplots(1, 2 if names else 1, sharex=True, squeeze=False)[0]
    every = np.unique(table["t"])
    colours = dict(zip(every, style.time_colours(len(every)), strict=True))
    when = {t: style.time_label(t, every) for t in times}
    noisy = any(np.any(table.get(f"{name}_err", 0)) for name in names)
    with_C = style.spread(times, _NOISY_CURVES) if noisy else list(times)
    for t in times:
        rows = table[table["t"] == t]
        for name in ("rho", *names) if t in with_C else ("rho",):
            ax = axes[0] if name == "rho" else axes[1]
            look = {"ls": dashes[name], "marker": markers[name], "label": when[t]}
            style.curve(ax, rows["x"], rows[name], rows.get(f"{name}_err", 0), colours[t], **look)
    for ax, columns in zip(axes, (["rho"], names), strict=False):
        span = [(table["x"].min(), np.nanmin(table[columns])), (0, np.nanmax(table[columns]))]
        ax.update_datalim(span, updatex=False)
        ax.set_xlabel(label)
    axes[0].set_ylabel(r"density $\rho$")
    axes[0].legend(frameon=False, loc="best" if len(times) > 1 else "upper right")  # still in a GIF
    if names:
        axes[1].set_ylabel("bond correlation $C$")
        if len(with_C) < len(times):
            axes[1].set_title(", ".join(when[t] for t in with_C), loc="right", fontsize=9)
        axes[1].axhline(0, color="0.8", linewidth=0.8, zorder=0)
        axes[1].ticklabel_format(axis="y", scilimits=(-2, 2), useMathText=True)
        labels = [" = ".join(map(style.symbol, twins)) for twins in equal.values()]
        marked = any(line.get_marker() != "None" for line in axes[1].lines)
        lines = [
            Line2D(
                [], [], color="0.3", ls=dashes[name], marker=markers[name] if marked else "", ms=4
            )
            for name in names
        ]
        axes[1].legend(lines, labels, frameon=False, loc="best")
    invaded = table["x"][table["rho"].abs() > 1e-5 * table["rho"].abs().max()]
    if len(invaded) > 1:  # leave out the empty space far ahead of the front
        axes[0].set_xlim(min(0, table["x"].min()), min(1.1 * invaded.max(), table["x"].max()))
    figure.suptitle(title)
    return figure


def _maps(result: xr.Dataset, times: np.ndarray, title: str) -> Figure:
    grid = result_grid(result)
    fields, where = style.middle_slice(result_fields(result.sel(t=times)), grid)
    (dx, dy) = grid.pitch[:2]
    (x0, y0) = grid.origin[:2]
    (columns, rows) = grid.kind.shape[:2]
    names = grid.lattice.field_names
    stagger = grid.frame.stagger
    top = y0 + (rows - 0.5 + stagger / 2) * dy
    extent = (x0 - dx / 2, x0 + (columns - 0.5) * dx, y0 - dy / 2, top)
    shape = (extent[3] - extent[2]) / (extent[1] - extent[0])
    figure = style.new_figure(2.75 * len(names), 1.3 + 2.4 * np.clip(shape, 0.4, 1.6) * len(times))
    axes = figure.subplots(len(times), len(names), sharex=True, sharey=True, squeeze=False)
    largest = float(np.nan_to_num(np.abs(result["C"]).max())) or 1e-3
    scales = [ScalarMappable(Normalize(0, 1), style.SEQUENTIAL)]
    scales += [ScalarMappable(Normalize(-largest, largest), style.DIVERGING)] * len(names[1:])
    common = {"origin": "lower", "extent": extent, "aspect": 1 if 0.2 < shape < 3 else "auto"}
    walls = _picture(np.where(style.middle_slice(grid.kind, grid)[0] == WALL, 1, np.nan), stagger)
    for row, t, state in zip(axes, times, fields, strict=True):
        when = style.time_label(t, result["t"].values)
        for name, ax, values, scale in zip(names, row, state, scales, strict=True):
            ax.imshow(_picture(values, stagger), cmap=scale.cmap, norm=scale.norm, **common)
            ax.imshow(walls, cmap=ListedColormap(["0.45"]), interpolation="nearest", **common)
            ax.set_title(f"{style.symbol(name)}, {when}", fontsize=10)
        row[0].set_ylabel("y (lattice steps)")
    for ax in axes[-1]:
        ax.set_xlabel("x (lattice steps)")
    figure.colorbar(scales[0], ax=axes[:, 0], location="bottom", label=r"density $\rho$", aspect=12)
    bar = figure.colorbar(
        scales[1], ax=axes[:, 1:], location="bottom", label="correlation $C$", aspect=40
    )
    bar.ax.ticklabel_format(axis="x", scilimits=(-2, 2), useMathText=True)  # or they overlap
    figure.suptitle(title + where)
    return figure


def _picture(values: np.ndarray, stagger: int) -> np.ndarray:
    """Two pixels a site, so that with a `stagger` of 1 the odd columns can sit one pixel higher."""
    picture = np.full((values.shape[0], 2 * values.shape[1] + stagger), np.nan)
    picture[::2, : 2 * values.shape[1]] = values[::2].repeat(2, axis=1)
    picture[1::2, stagger:] = values[1::2].repeat(2, axis=1)
    return picture.T
