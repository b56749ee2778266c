"""`plot_result`: choosing the kind of figure for a result, and saving it, or an animation of it.

A result is the Dataset that a solver returns, with the density ρ and the correlations C of
neighbouring sites at each output time. A profile table holds the same against one coordinate x.
There are four kinds of figure, each with its own module: "profiles" are curves against x, "maps"
are images of the plane, "configuration" shows the single cells of a stochastic simulation (the
automaton), and "pairs" shows the correlation of two sites against their distance. With several
species of cell, the profiles and the maps have a row for each.
"""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from PIL import Image

from analysis.figures import style
from analysis.figures.labels import value_labels
from analysis.figures.maps import map_figure
from analysis.figures.pairs import pair_figure
from analysis.figures.profiles import profile_figure
from analysis.figures.species_maps import species_map_figure
from analysis.figures.species_profiles import species_profile_figure
from analysis.tables.scales import position_name
from analysis.tables.species import table_species
from hydro.errors import InputError
from hydro.io.files import PathLike, atomic, check_writable
from hydro.model.profiles import profiles
from hydro.model.result import result_lattice, result_species, standard_result
from hydro.validation import checked, choice

#: The most frames of an animation, and how long each is shown.
MAX_FRAMES = 500
_FRAME_MILLISECONDS = 200
#: The most times in one figure, if each has a curve, and if each has panels of its own.
_MOST_CURVES = 8
_MOST_ROWS = 3
#: The most times that a message lists.
_MOST_LISTED = 12


class _Plotter(NamedTuple):
    """`draw` makes a figure of some of the times, on scales that fit all of them."""

    draw: Callable[[np.ndarray], Figure]
    most_times: int


def check_plot(path: PathLike, times: int) -> Path:
    """Refuse a path that cannot take a figure, or an animation of so many `times`."""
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
        With several species, profiles and maps have a row for all cells and one for each species.
    path : path, optional
        Saves the figure as .png, .pdf or .svg, or an animation over time as .gif.
    kind : {"auto", "profiles", "maps", "configuration", "pairs"}
        "auto" gives the pair correlation against distance if the result holds it, and otherwise
        maps unless the result has one dimension. In three dimensions, maps and configurations show
        the middle layer. The chain's configurations are drawn against time.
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

    plotter = _plotter(result, kind, over, at)
    figure = plotter.draw(np.array(style.spread(times, plotter.most_times)))
    if isinstance(path, Path) and path.suffix.lower() == ".gif":
        _write_animation(plotter, times, path)
    elif path is not None:
        style.save_figure(figure, path)
    return figure


def _output_time(times: np.ndarray, time: float) -> float:
    """The nearest of the `times`, if it agrees with `time` to the six digits of a message."""
    near = times[np.isclose(times, time, rtol=1e-5)]
    if len(near) == 1:  # perhaps the steady state, from which there is no distance
        return near[0]
    if len(near) > 1:
        return near[np.abs(near - time).argmin()]
    labels = value_labels(float(t) for t in times)
    listed = ", ".join(labels[t] for t in style.spread(times, _MOST_LISTED))
    raise InputError(f"There is no output at t = {time:g}. The times include {listed}.")


def _plotter(result: Any, kind: str, over: Any, at: Any) -> _Plotter:
    """The way to draw a result or a table. The arguments are those of `plot_result`."""
    if isinstance(result, pd.DataFrame):
        if kind not in ("auto", "profiles"):
            raise InputError(f"A profile table cannot give {kind}. Plot the .nc result instead.")
        return _profile_plotter(result, style.literal(position_name(result)), title="")

    if kind == "pairs":
        results = [result] if over is None else [result, over]
        return _Plotter(lambda times: pair_figure(results, times, at), _MOST_ROWS)

    is_chain = result_lattice(result).dimension == 1
    if kind == "configuration":
        from analysis.figures.configuration import draw_configurations  # loads the automaton

        all_times = result["t"].values
        most_times = len(all_times) if is_chain else _MOST_ROWS  # a chain's are drawn against time
        return _Plotter(
            lambda times: draw_configurations(result.sel(t=times), all_times), most_times
        )

    has_maps = "row" in result.dims  # a result with one dimension has no rows of sites
    if kind == "maps" and is_chain:
        raise InputError("The chain has one dimension, and so no maps. Draw its profiles.")
    if kind == "maps" and not has_maps:
        raise InputError("This result has one dimension. For maps, solve with full_2d = true.")
    title = style.result_title(result)
    if has_maps and kind != "profiles":
        draw = species_map_figure if len(result_species(result)) > 1 else map_figure
        return _Plotter(lambda times: draw(result, times, title), _MOST_ROWS)

    x_label = f"{style.position_symbol(result)} (lattice steps)"
    return _profile_plotter(profiles(result), x_label, title)


def _profile_plotter(table: pd.DataFrame, x_label: str, title: str) -> _Plotter:
    draw = species_profile_figure if table_species(table.columns) else profile_figure
    return _Plotter(lambda times: draw(table, times, x_label, title), _MOST_CURVES)


def _write_animation(plotter: _Plotter, times: np.ndarray, path: Path) -> None:
    """A GIF with a frame for each time, which repeats for ever."""
    frames = (_frame(plotter.draw(np.array([t]))) for t in times)
    with atomic(path) as draft:
        first = next(frames)
        first.save(draft, save_all=True, append_images=frames, duration=_FRAME_MILLISECONDS, loop=0)


def _frame(figure: Figure) -> Image.Image:
    """The figure as a picture with a GIF's palette of colours."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    rgb = np.asarray(canvas.buffer_rgba())[..., :3]
    return Image.fromarray(rgb).quantize()
