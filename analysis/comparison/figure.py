"""The engines laid over one another, with their differences beneath."""

from __future__ import annotations

from itertools import cycle
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from analysis.comparison.alignment import align
from analysis.comparison.differences import Comparison
from analysis.figures.style import (
    COLOURS,
    literal,
    lone_markers,
    new_figure,
    spread,
    symbol,
    time_colours,
    time_label,
)
from hydro.errors import InputError
from hydro.lattice.grid import Grid
from hydro.model.geometry import Radial
from hydro.model.profiles import profiles
from hydro.model.result import result_geometry, result_grid, result_settings
from hydro.model.rule import rule_from_settings
from hydro.validation import quoted

_DASHES: tuple[Any, ...] = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))
_MOST_TIMES, _MOST_MARKERS = 4, 70
_NOISE = "0.85"


def comparison_figure(comparison: Comparison) -> Figure:
    """Draw profiles above and their differences from the reference below, at up to four times.

    Parameters
    ----------
    comparison : Comparison
        Of the directions of C that symmetry makes equal, one is drawn.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(comparison, Comparison):
        raise InputError(f"{quoted(comparison)} is no Comparison. Make one with analysis.compare.")
    reference = comparison.results[comparison.reference]
    times = np.atleast_1d(reference["t"].values)
    shown = spread(range(len(times)), _MOST_TIMES)
    colours = dict(zip(shown, time_colours(len(shown)), strict=True))
    fields = _distinct_fields(result_grid(reference))
    columns = len(fields)
    figure = new_figure(3.5 * columns, 5.6)
    top, bottom = figure.subplots(2, columns, sharex=True, height_ratios=[3, 2])
    reach = _reach(comparison)
    dashes = cycle(_DASHES)
    keys = []
    for (name, result), own in zip(comparison.results.items(), cycle(COLOURS)):
        table = profiles(result)
        noisy = "profile_err" in result
        style = {"ls": "none", "marker": "o", "ms": 2.5} if noisy else {"ls": next(dashes)}
        if len(shown) == 1:  # colour is free to tell the runs apart
            colours = {0: own}
        keys.append(Line2D([], [], color="k" if shown[-1] else own, label=literal(name), **style))
        for k, colour in colours.items():
            rows = table[(table["t"] == times[k]) & (table["x"] <= reach)]
            rows = rows[:: -(-len(rows) // _MOST_MARKERS)] if noisy else rows
            for axes, field in zip(top, fields.values(), strict=True):
                error = rows[f"{field}_err"] if noisy else None
                look = lone_markers(rows[field], "x") | style
                axes.errorbar(rows["x"], rows[field], error, color=colour, lw=1.1, **look)
        if name != comparison.reference:
            _differences(dict(zip(fields, bottom, strict=True)), comparison, name, colours, style)
    if any("profile_err" in result for result in comparison.results.values()):
        keys.append(Patch(color=_NOISE, label="± 2 standard errors"))  # type: ignore[arg-type]
    title = str(rule_from_settings(result_settings(reference)["rule"]))
    if len(shown) == 1:
        title += f", {time_label(times[0])}"
    else:
        keys += [
            Line2D([], [], color=colours[k], lw=4, label=time_label(times[k], times)) for k in shown
        ]
    position = "r" if isinstance(result_geometry(reference), Radial) else "x"
    for upper, lower, label in zip(top, bottom, map(symbol, fields.values()), strict=True):
        upper.set_ylabel(label)
        lower.set(xlabel=f"{position} (lattice steps)", xlim=(0, 1.02 * reach))
        lower.set_ylabel(f"{label} − {label} of {literal(comparison.reference)}")
        lower.axhline(0, color="0.4", lw=0.6)
    figure.suptitle(title)
    across = ceil(len(keys) / ceil(len(keys) / (2 * columns)))  # in rows of equal length
    figure.legend(handles=keys, loc="outside lower center", ncols=across, frameon=False)
    return figure


def _distinct_fields(grid: Grid) -> dict[int, str]:
    """By number. In one dimension, equal bonds that cross as many columns have the same C."""
    bonds = grid.lattice.bonds
    names = grid.lattice.field_names
    kinds = [(abs(grid.offset(bond)[0]), grid.lattice.squared_length(bond)) for bond in bonds]
    kept = [d for d, kind in enumerate(kinds) if not grid.reduced or kinds.index(kind) == d]
    return {0: "rho"} | {1 + d: names[1 + d] for d in kept}


def _reach(comparison: Comparison) -> float:
    """How far to draw: a little past the last cells of any run."""
    tables = [profiles(result) for result in comparison.results.values()]
    end = max(table["x"].max() for table in tables)
    last = np.nanmax([0.0, *(table["x"][table["rho"] > 1e-3].max() for table in tables)])
    first = max(table["x"].min() for table in tables)
    return float(max(1.0, min(end, 1.2 * max(last, first) + 2) if last else end))


def _differences(
    row: dict[int, Axes], comparison: Comparison, name: str, colours: dict, style: dict[str, Any]
) -> None:
    results = comparison.results
    margin = 0.0 if comparison.sites else comparison.margin
    aligned = align(results[name], results[comparison.reference], margin, sites=False)
    for f, axes in row.items():
        for k, colour in colours.items():
            if aligned.error is not None:
                band = 2 * aligned.error[k, f]
                axes.fill_between(aligned.place["x"], -band, band, color=_NOISE, lw=0, zorder=0)
                if len(colours) > 1:  # the bands overlap, so each time's has a rim of its colour
                    rims = np.column_stack([-band, band])
                    axes.plot(aligned.place["x"], rims, color=colour, lw=0.4, zorder=1)
            look = lone_markers(aligned.difference[k, f], "x") | style
            axes.plot(aligned.place["x"], aligned.difference[k, f], color=colour, lw=1.1, **look)
