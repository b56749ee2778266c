"""Profiles of the density and of the bond correlations, with a curve for each time.

They are drawn from a profile table, which has a row for each time t and position x. Its column
`rho` is the density. C0, C1 and so on are the correlations of neighbouring sites, one for each
direction of the bond between them, and a table may have a single `C` instead, or none. A column
whose name ends in `_err` holds standard errors.
"""

from __future__ import annotations

from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from analysis.figures import style

#: The error bands of C at more times than this would hide one another.
_MOST_NOISY_CURVES = 3
#: They tell the directions of C apart, since colour stands for time.
DASHES: tuple[Any, ...] = ("-", "--", ":", "-.")
#: In place of those dashes, for a profile of one point.
MARKERS = "os^D"
#: The axis ends a little beyond the last density that exceeds this fraction of the largest.
_EMPTY = 1e-5


class Time(NamedTuple):
    """One of the times that are drawn, with the table's rows at it."""

    rows: pd.DataFrame
    colour: Any
    label: str


def profile_figure(table: pd.DataFrame, times: np.ndarray, x_label: str, title: str) -> Figure:
    """A profile table's ρ at these `times`, and its C in a second panel if it has any.

    The scales and colours are those of all the table's times, so that the frames of an animation
    agree.
    """
    drawn = drawn_times(table, times)
    correlations = _distinct_correlations(table)
    figure = style.new_figure(9 if correlations else 5, 3.6)
    panels = figure.subplots(1, 2 if correlations else 1, sharex=True, squeeze=False)[0]

    density = panels[0]
    for time in drawn:
        draw_curve(density, time, "rho", ls="-", marker="o")
    scale_to_all_times(density, table, ["rho"])
    density.set_ylabel(r"density $\rho$")
    # A single time may be a frame of an animation, in which the legend must stay still.
    density.legend(frameon=False, loc="best" if len(times) > 1 else "upper right")
    if correlations:
        _draw_correlations(panels[1], table, drawn, correlations)

    for axes in panels:
        axes.set_xlabel(x_label)
    leave_out_empty_space(density, table)
    figure.suptitle(title)
    return figure


def drawn_times(table: pd.DataFrame, times: np.ndarray) -> list[Time]:
    """These of the table's times, with colours and labels that tell them from all its others."""
    all_times = np.unique(table["t"])
    colours = dict(zip(all_times, style.time_colours(len(all_times)), strict=True))
    return [Time(table[table["t"] == t], colours[t], style.time_label(t, all_times)) for t in times]


def legible_times(table: pd.DataFrame, times: list[Time], correlations: list[str]) -> list[Time]:
    """The times at which to draw these columns of C: fewer, if they have error bands."""
    noisy = any(np.any(table.get(f"{name}_err", 0)) for name in correlations)
    return style.spread(times, _MOST_NOISY_CURVES) if noisy else times


def leave_out_empty_space(axes: Axes, table: pd.DataFrame) -> None:
    """End the axis of positions a little ahead of the furthest front."""
    magnitude = table["rho"].abs()
    invaded = table["x"][magnitude > _EMPTY * magnitude.max()]
    if len(invaded) > 1:
        axes.set_xlim(min(0, table["x"].min()), min(1.1 * invaded.max(), table["x"].max()))


def _distinct_correlations(table: pd.DataFrame) -> dict[str, list[str]]:
    """The columns of C that need a curve, each with all the columns that equal it.

    Symmetry often makes two directions equal.
    """
    columns = table.filter(regex=r"^C\d?$").dropna(axis="columns", how="all")
    groups: dict[str, list[str]] = {}
    for name in columns:
        for first, members in groups.items():
            if np.allclose(table[first], table[name], atol=1e-12):
                members.append(name)
                break
        else:
            groups[name] = [name]
    return groups


def _draw_correlations(
    axes: Axes, table: pd.DataFrame, times: list[Time], correlations: dict[str, list[str]]
) -> None:
    names = list(correlations)
    dashes = dict(zip(names, cycle(DASHES)))
    markers = dict(zip(names, cycle(MARKERS)))
    shown = legible_times(table, times, names)
    for time in shown:
        for name in names:
            draw_curve(axes, time, name, ls=dashes[name], marker=markers[name])
    scale_to_all_times(axes, table, names)

    axes.set_ylabel("bond correlation $C$")
    if len(shown) < len(times):
        axes.set_title(", ".join(time.label for time in shown), loc="right", fontsize=9)
    axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    axes.ticklabel_format(axis="y", scilimits=(-2, 2), useMathText=True)

    has_markers = any(line.get_marker() != "None" for line in axes.lines)
    keys = []
    for name, equal in correlations.items():
        marker = markers[name] if has_markers else ""
        label = " = ".join(style.symbol(one) for one in equal)
        keys.append(Line2D([], [], color="0.3", ls=dashes[name], marker=marker, ms=4, label=label))
    axes.legend(handles=keys, frameon=False, loc="best")


def draw_curve(axes: Axes, time: Time, name: str, **look: Any) -> None:
    """The column `name` at one time, in its band of errors if it has any."""
    rows = time.rows
    errors = rows.get(f"{name}_err", 0)
    style.curve(axes, rows["x"], rows[name], errors, time.colour, label=time.label, **look)


def scale_to_all_times(axes: Axes, table: pd.DataFrame, columns: list[str]) -> None:
    """Make the vertical axis hold these columns also at the times that are not drawn."""
    extremes = [(0, np.nanmin(table[columns])), (0, np.nanmax(table[columns]))]
    axes.update_datalim(extremes, updatex=False)
