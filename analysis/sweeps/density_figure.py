"""The figures of a sweep's densities: their means over the swept settings, and their profiles.

A *point* of a sweep is one combination of the swept settings, and a *key* names one of those. Both
figures show each point at its last time. With several species they show all cells together, and
then each species. A *mean density* is taken over the free sites (`analysis.sweeps.densities`), and
a *profile* is the density averaged at each x or radius. In a map, each point is a *cell*.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from math import ceil
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

import hydro
from analysis.figures.species import species_colours, species_labels
from analysis.figures.style import (
    COLOURS,
    SEQUENTIAL,
    curve,
    legend,
    new_figure,
    position_symbol,
    spread,
    time_colours,
    time_label,
)
from analysis.sweeps.axes import (
    CHARACTERS_PER_INCH,
    cell_edges,
    draw_cells,
    extra_label_inches,
    is_numeric,
    mark_failures,
    place_points,
)
from analysis.sweeps.densities import density_columns, error_columns
from analysis.sweeps.point_table import MAX_PANELS, axis_label, groups, map_keys, point_table
from hydro.errors import InputError

_PANELS_ACROSS = 3
#: The colour of the curve of all cells together, which no species has.
_ALL_CELLS = "0.4"
#: The colour of a cell without a mean density.
_NO_VALUE = "#A0A0A0"
#: The width of the line and the gaps in an entry of a legend.
_LEGEND_KEY_CHARACTERS = 8
#: A marker for all cells together, and for each of the most species that a rule may have.
_MARKERS = "osD^vP*Xh"


def densities_figure(sweep: xr.Dataset, species: Sequence[str]) -> Figure:
    """The mean densities: as curves against the one setting that varies, or as maps over two."""
    names = dict(zip(density_columns(species), _panel_names(species), strict=True))
    errors = [column for column in error_columns(species) if column in sweep]
    table, keys = point_table(sweep, [*names, *errors])
    if table[list(names)].isna().all(axis=None):
        raise InputError("No point has a mean density.")
    if len(keys) == 1:
        return _curves(table, keys[0], names, species)
    return _maps(table, keys, names)


def _panel_names(species: Sequence[str]) -> list[str]:
    return ["all cells", *species_labels(species).values()] if species else [""]


def _curves(table: pd.DataFrame, key: str, names: dict[str, str], species: Sequence[str]) -> Figure:
    """A curve for each column in `names`, under its name there, with any standard errors."""
    figure = new_figure(6.5, 4)
    axes = figure.subplots()
    places = place_points(axes, "x", table[key])
    order = np.argsort(places)
    colours = [_ALL_CELLS, *species_colours(species).values()]
    for number, (column, name) in enumerate(names.items()):
        axes.plot(
            places[order],
            table[column].to_numpy()[order],
            label=name or "mean density",
            color=colours[number],
            marker=_MARKERS[number % len(_MARKERS)],
            markersize=4,
            linestyle="-" if is_numeric(table[key]) else "none",
            linewidth=1,
        )
        if f"{column}_err" in table:
            error = table[f"{column}_err"]
            axes.vlines(places, table[column] - error, table[column] + error, [colours[number]])
    mark_failures(axes, places[table["status"] == "failed"])
    axes.set(xlabel=axis_label(key), ylabel="mean ρ at the last time")
    axes.set_ylim(bottom=0)
    if len(axes.lines) > 1:
        legend(figure, axes.lines, loc="outside right upper")
    return figure


def _maps(table: pd.DataFrame, keys: list[str], names: dict[str, str]) -> Figure:
    """A map of each column in `names`, for each value of the keys that are on neither axis."""
    x, y = map_keys(table, keys)
    others = [key for key in keys if key not in (x, y)]
    slices = groups(table, others, max(1, MAX_PANELS // len(names)), "sets of maps")
    count = len(slices) * len(names)
    across = len(names) if len(slices) > 1 and len(names) > 1 else _panels_across(count)
    down = ceil(count / across)
    # In inches: a margin, and so much for each panel with its labels and its colour bar.
    figure = new_figure(0.4 + (3.9 + extra_label_inches(table[y])) * across, 0.5 + 3.1 * down)
    colour_map = colormaps[SEQUENTIAL].with_extremes(bad=_NO_VALUE)
    for number, ((title, rows), column) in enumerate(product(slices, names), start=1):
        axes = figure.add_subplot(down, across, number)
        # The scale starts at zero, so that noise in a constant density shows no trend.
        scale = ScalarMappable(Normalize(0, table[column].max() or 1), colour_map)
        x_edges = cell_edges(axes, "x", table[x], rows[x])
        y_edges = cell_edges(axes, "y", table[y], rows[y])
        draw_cells(axes, x_edges, y_edges, scale.to_rgba(rows[column].to_numpy()))
        axes.set(xlabel=axis_label(x), ylabel=axis_label(y))
        axes.set_title(", ".join(filter(None, [names[column], title])))
        figure.colorbar(scale, ax=axes, label="mean ρ at the last time")
    if table[list(names)].isna().any(axis=None):
        no_value = Patch(fc=_NO_VALUE, label="failed, or no value")
        legend(figure, [no_value], loc="outside lower center")
    return figure


def _panels_across(count: int) -> int:
    return 2 if count == 4 else min(count, _PANELS_ACROSS)


def profiles_figure(sweep: xr.Dataset, species: Sequence[str]) -> Figure:
    """The last profiles of a few points, which are spread evenly over those that were solved."""
    table, keys = point_table(sweep, ["file"])
    solved = table[table["status"] == "ok"]
    if solved.empty:
        raise InputError("No point has a result.")
    is_ordered = len(keys) == 1 and is_numeric(table[keys[0]])
    if is_ordered:
        solved = solved.sort_values(keys[0])
    shown = solved.loc[spread(solved.index, len(COLOURS))]
    points = groups(shown, keys, len(COLOURS), "curves")
    colours = time_colours(len(points)) if is_ordered else COLOURS

    names = dict(
        zip(["rho", *(f"rho_{name}" for name in species)], _panel_names(species), strict=True)
    )
    across = _panels_across(len(names))
    down = ceil(len(names) / across)
    width = 2.5 + 3.6 * across
    widest_entry = max(len(point.title) for point in points) + _LEGEND_KEY_CHARACTERS
    legend_columns = max(1, int(CHARACTERS_PER_INCH * width / widest_entry))
    legend_rows = ceil(len(points) / legend_columns)
    figure = new_figure(width, 1 + 2.8 * down + 0.25 * legend_rows)
    panels = {
        column: figure.add_subplot(down, across, k) for k, column in enumerate(names, start=1)
    }
    times = set()
    symbols = set()
    lines = []
    for (title, rows), colour in zip(points, colours, strict=False):
        result = hydro.open_result(Path(sweep.attrs["folder"], rows["file"].iloc[0])).isel(t=[-1])
        _draw_profile(panels, hydro.profiles(result), colour)
        times.add(float(result["t"][0]))
        symbols.add(position_symbol(result))
        lines.append(Line2D([], [], color=colour, label=title))
    for column, axes in panels.items():
        axes.set(xlabel=f"{' or '.join(sorted(symbols))} (lattice steps)", ylabel="ρ")
        axes.set_title(names[column])
        axes.set_ylim(bottom=0)
    heading = time_label(times.pop()) if len(times) == 1 else "each point's last time"
    if len(points) < len(solved):
        heading += f", {len(points)} of {len(solved):,} points"
    figure.suptitle(heading)
    legend(figure, lines, loc="outside lower center", ncols=legend_columns)
    return figure


def _draw_profile(panels: dict[str, Axes], profile: pd.DataFrame, colour: object) -> None:
    """Draw each of the profile's densities in its panel, with any standard error as a band."""
    for column, axes in panels.items():
        if column in profile:  # the points may differ in their species
            curve(axes, profile["x"], profile[column], profile.get(f"{column}_err", 0), colour)
