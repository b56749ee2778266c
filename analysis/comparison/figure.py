"""The engines laid over one another, with their differences beneath.

An *engine* is a way to solve a problem: by PDEs, by equations on the lattice, or by the stochastic
automaton, which alone has noise. A `Comparison` holds their results by name, and names one of these
runs as the reference. The figure has a column for each *field*: the density ρ, and the correlation
C of neighbouring sites along each bond direction. A *profile* is a field against x, averaged over
the other coordinates.

With several species, those fields are of all cells together. Below them, each species has its
density and the two of its correlations that differ most: one with its own kind, one with another.
"""

from __future__ import annotations

from itertools import cycle
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from analysis.comparison.alignment import align
from analysis.comparison.differences import Comparison
from analysis.comparison.fields import fields_to_show, most_different, shared_fields, shared_species
from analysis.figures.species import species_labels
from analysis.figures.style import (
    COLOURS,
    legend,
    literal,
    lone_markers,
    new_figure,
    rule_title,
    spread,
    symbol,
    time_colours,
    time_label,
)
from analysis.tables.species import FieldKey
from hydro.errors import InputError
from hydro.lattice.grid import Grid
from hydro.model.geometry import Radial
from hydro.model.profiles import profiles
from hydro.model.result import result_geometry, result_grid, result_rule
from hydro.validation import quoted

#: The runs without noise get these line styles in turn. The automaton gets dots.
_DASHES: tuple[Any, ...] = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))
_DOTS: dict[str, Any] = {"ls": "none", "marker": "o", "ms": 2.5}
#: More times, or more dots along one profile, would crowd a panel.
_MOST_TIMES = 4
_MOST_DOTS = 70
#: The profiles are drawn a little past the last point whose density is above this.
_EDGE_DENSITY = 1e-3
_NOISE_GREY = "0.85"
#: More species would make the figure too tall, so those that differ least are left out.
_MOST_SPECIES = 3
#: In inches: a column's width, the height of the totals' panels with the title and the legend, and
#: that of a species' panels.
_COLUMN_WIDTH = 3.5
_TOTALS_HEIGHT = 5.6
_SPECIES_HEIGHT = 3.6


class _Column(NamedTuple):
    """The two panels of one field. `name` is its name in a table, and `label` in the figure."""

    name: str
    label: str
    profiles: Axes
    differences: Axes


class _Look(NamedTuple):
    """How a run is drawn: its line or marker `style`, and its colour at each time, by index."""

    style: dict[str, Any]
    colours: dict[int, Any]


def comparison_figure(comparison: Comparison) -> Figure:
    """Draw profiles above and their differences from the reference below, at up to four times.

    Parameters
    ----------
    comparison : Comparison
        Of the directions of C that symmetry makes equal, one is drawn. Of several species, up to
        three are drawn: those that differ most.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(comparison, Comparison):
        raise InputError(f"{quoted(comparison)} is no Comparison. Make one with analysis.compare.")
    reference = comparison.results[comparison.reference]
    times = np.atleast_1d(reference["t"].values)
    shown = spread(range(len(times)), _MOST_TIMES)
    colour_of_time = dict(zip(shown, time_colours(len(shown)), strict=True))
    rows = _rows_of_fields(comparison)
    figure, columns = _lay_out(rows)
    reach = _reach(comparison)

    keys: list[Line2D | Patch] = []
    dashes = cycle(_DASHES)
    for (name, result), run_colour in zip(comparison.results.items(), cycle(COLOURS)):
        style = _DOTS if _is_noisy(result) else {"ls": next(dashes)}
        if len(times) == 1:  # colour is free to tell the runs apart
            look = _Look(style, {0: run_colour})
            key_colour = run_colour
        else:
            look = _Look(style, colour_of_time)
            key_colour = "k"
        keys.append(Line2D([], [], color=key_colour, label=literal(str(name)), **look.style))
        _draw_profiles(columns, result, times, reach, look)
        if name != comparison.reference:
            _draw_differences(columns, comparison, name, look)
    if any(_is_noisy(result) for result in comparison.results.values()):
        keys.append(Patch(color=_NOISE_GREY, label="± 2 standard errors"))

    title = rule_title(result_rule(reference))
    if len(times) == 1:
        title += f", {time_label(times[0])}"
    else:
        for time, colour in colour_of_time.items():
            keys.append(Line2D([], [], color=colour, lw=4, label=time_label(times[time], times)))
    _label_axes(columns, comparison, reach)
    figure.suptitle(title)
    # Two keys fit under each column, and the legend's rows are made equally long.
    legend_rows = ceil(len(keys) / (2 * max(map(len, rows.values()))))
    keys_in_row = ceil(len(keys) / legend_rows)
    legend(figure, keys, loc="outside lower center", ncols=keys_in_row)
    return figure


def _is_noisy(result: xr.Dataset) -> bool:
    return "profile_err" in result


def _rows_of_fields(comparison: Comparison) -> dict[str, dict[str, str]]:
    """For each row of the figure, by its title, the label of each field that it shows, by name."""
    rules = [result_rule(result) for result in comparison.results.values()]
    isotropic = all(rule.model.is_isotropic for rule in rules)
    totals = _distinct_fields(result_grid(comparison.results[comparison.reference]), isotropic)
    rows = {"All cells": {name: symbol(name) for name in totals}}

    fields = shared_fields(comparison.results, comparison.reference)
    species = shared_species(fields)
    labels = species_labels(species)
    table = comparison.table
    of_species = [name for name, key in fields.items() if key.species]
    ranking = most_different(table, of_species, count=len(of_species))
    drawn = list(dict.fromkeys(fields[name].species[0] for name in ranking))[:_MOST_SPECIES]
    for a in sorted(drawn, key=species.index):
        title = f"Species {labels[a]}"
        if len(drawn) < len(species):
            title += f" (among the {len(drawn)} of {len(species)} that differ most)"
        rows[title] = {
            name: _label(fields[name], labels) for name in fields_to_show(table, fields, a)
        }
    return rows


def _label(key: FieldKey, species_label: dict[str, str]) -> str:
    """The field's symbol, and for a correlation the species of the neighbour."""
    label = symbol(FieldKey(key.direction).name)
    return label if key.is_density else f"{label}\nwith {species_label[key.species[1]]}"


def _lay_out(rows: dict[str, dict[str, str]]) -> tuple[Figure, list[_Column]]:
    """The empty figure for the `_rows_of_fields`, and the panels of all its fields."""
    width = _COLUMN_WIDTH * max(map(len, rows.values()))
    figure = new_figure(width, _TOTALS_HEIGHT + _SPECIES_HEIGHT * (len(rows) - 1))
    parts: Any = [figure]
    if len(rows) > 1:
        parts = figure.subfigures(len(rows))
        for part, title in zip(parts, rows, strict=True):
            part.suptitle(title, x=0.01, ha="left", fontsize=11, fontweight="bold")
    columns = []
    for part, labels in zip(parts, rows.values(), strict=True):
        panels = part.subplots(2, len(labels), sharex=True, height_ratios=[3, 2])
        for (name, label), (top, bottom) in zip(labels.items(), panels.T, strict=True):
            columns.append(_Column(name, label, top, bottom))
    return figure, columns


def _distinct_fields(grid: Grid, isotropic: bool) -> list[str]:
    """The names of the fields of all cells together that are to be drawn.

    A grid is `reduced` to one row if the solution depends on one coordinate alone. If the rules are
    `isotropic` too, equally long bonds that cross as many columns of sites have the same C, and
    only the first of them is drawn.
    """
    distinct = [FieldKey().name]
    kinds_drawn = set()
    for direction, bond in enumerate(grid.lattice.bonds):
        columns_crossed = abs(grid.offset(bond)[0])
        kind = (columns_crossed, grid.lattice.squared_length(bond))
        if isotropic and grid.reduced and kind in kinds_drawn:
            continue
        kinds_drawn.add(kind)
        distinct.append(FieldKey(direction).name)
    return distinct


def _reach(comparison: Comparison) -> float:
    """The x up to which to draw: a little past the last cells of any run, or all if it has none."""
    tables = [profiles(result) for result in comparison.results.values()]
    reach = max(table["x"].max() for table in tables)
    edges = [table["x"][table["rho"] > _EDGE_DENSITY].max() for table in tables]  # NaN if empty
    last_cells = np.nanmax([0.0, *edges])
    if last_cells:
        first_point = max(table["x"].min() for table in tables)  # every run shows at least one
        reach = min(reach, 1.2 * max(last_cells, first_point) + 2)
    return float(max(1.0, reach))


def _draw_profiles(
    columns: list[_Column], result: xr.Dataset, times: np.ndarray, reach: float, look: _Look
) -> None:
    table = profiles(result)
    noisy = _is_noisy(result)
    for time, colour in look.colours.items():
        rows = table[(table["t"] == times[time]) & (table["x"] <= reach)]
        if noisy:
            rows = rows[:: ceil(len(rows) / _MOST_DOTS)]
        for column in columns:
            values = rows[column.name]
            errors = rows[f"{column.name}_err"] if noisy else None
            style = lone_markers(values, "x") | look.style
            column.profiles.errorbar(rows["x"], values, errors, color=colour, lw=1.1, **style)


def _draw_differences(
    columns: list[_Column], comparison: Comparison, name: str, look: _Look
) -> None:
    """The named run less the reference, in a band of two standard errors if there is noise."""
    # The margin is the distance from a source or a sink within which nothing is compared. Profiles
    # are drawn even if single sites were compared, whose margin might leave no point of a profile.
    margin = 0.0 if comparison.sites else comparison.margin
    results = comparison.results
    names = [column.name for column in columns]
    aligned = align(results[name], results[comparison.reference], names, margin, sites=False)
    x = aligned.place["x"]
    for field, column in enumerate(columns):
        axes = column.differences
        for time, colour in look.colours.items():
            if aligned.error is not None:
                band = 2 * aligned.error[time, field]
                axes.fill_between(x, -band, band, color=_NOISE_GREY, lw=0, zorder=0)
                if len(look.colours) > 1:  # the bands overlap, so each has a rim of its colour
                    axes.plot(x, np.column_stack([-band, band]), color=colour, lw=0.4, zorder=1)
            difference = aligned.difference[time, field]
            style = lone_markers(difference, "x") | look.style
            axes.plot(x, difference, color=colour, lw=1.1, **style)


def _label_axes(columns: list[_Column], comparison: Comparison, reach: float) -> None:
    geometry = result_geometry(comparison.results[comparison.reference])
    position = "r" if isinstance(geometry, Radial) else "x"
    for column in columns:
        column.profiles.set_ylabel(column.label)
        column.differences.set(xlabel=f"{position} (lattice steps)", xlim=(0, 1.02 * reach))
        field, _, _ = column.label.partition("\n")  # its symbol alone
        column.differences.set_ylabel(f"{field} − {field} of {literal(str(comparison.reference))}")
        column.differences.axhline(0, color="0.4", lw=0.6)
