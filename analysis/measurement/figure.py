"""Measured profiles of ρ and C, with their error bars.

The table is that of `measure`, with a row for each time t and position x. ρ is the mean number of
cells on a site of a triangular lattice. C is the covariance of that number between neighbouring
sites, which is measured in each of the lattice's three directions. The column `C_discs`, if there
is one, is the C that hard discs would have at the same density. The figure of a fit uses the
helpers here too.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.figures.labels import time_labels
from analysis.figures.style import curve, literal, new_figure, note, time_colours
from analysis.tables import mean_correlation
from analysis.tables.names import plural
from analysis.tables.scales import position_name, table_scales

#: The points of more times than this would hide one another.
MOST_TIMES = 6


def measurement_figure(table: pd.DataFrame) -> Figure:
    """ρ and the mean of C over the three directions, at up to six of the times."""
    scales = table_scales(table)
    figure = new_figure(7, 5.6)
    density, correlation = figure.subplots(2, sharex=True)
    table = table.assign(**mean_correlation(table))  # the columns C and C_err
    for t, colour in shown_times(table["t"]):
        rows = table[table["t"] == t]
        label = time_text(t, scales["t_unit"], among=table["t"].unique())
        draw_points(density, rows, "rho", colour, label)
        draw_points(correlation, rows, "C", colour)
        if "C_discs" in rows:
            discs = rows["C_discs"]
            curve(correlation, rows["x"], discs, error=0, colour=colour, ls="--", marker="_")
    if "C_discs" in table:  # an empty line, for one entry in the legend
        correlation.plot([], [], "--", color="0.3", label="C of hard discs")
    if table["C"].isna().all():
        note(correlation, "not measured")
    density.set_ylabel("ρ (fraction of a full lattice)")
    correlation.axhline(0, color="0.5", linewidth=0.8)
    correlation.set(xlabel=literal(position_name(table)), ylabel="C (mean of the directions)")
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def shown_times(times: pd.Series) -> list[tuple[float, np.ndarray]]:
    """Evenly chosen times, each with its colour."""
    distinct = np.unique(times)
    chosen = np.unique(np.linspace(0, len(distinct) - 1, MOST_TIMES).round().astype(int))
    return list(zip(distinct[chosen], time_colours(len(chosen)), strict=True))


def draw_points(
    axes: Axes, rows: pd.DataFrame, name: str, colour: np.ndarray, label: str | None = None
) -> None:
    """The column `name` against x, with error bars if the rows have its errors."""
    errors = rows.get(f"{name}_err")
    axes.errorbar(
        rows["x"], rows[name], errors, fmt="o", ms=2.5, elinewidth=0.6, color=colour, label=label
    )


def time_text(t: float, unit: str | None, among: Iterable[float] = ()) -> str:
    """A time and its unit, with enough digits to tell it from those that it stands `among`."""
    if not np.isfinite(t):
        return "steady state"
    number = time_labels([t, *among])[float(t)]
    if unit == "frame":
        return f"frame {number}"
    return literal(f"t = {number} {plural(unit)}".strip())
