"""Data, fit and residuals, and the measured C beside the model's."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from analysis.figures.labels import value_labels
from analysis.figures.style import literal, new_figure
from analysis.measurement.figure import draw_points, shown_times, time_text
from analysis.tables.scales import position_name

if TYPE_CHECKING:
    from analysis.fitting import Fit


_MOST_EXPERIMENTS = 6


def fit_figure(fit: Fit) -> Figure:
    """Points are data and lines the model, at up to six of the times.

    Each of the first six experiments has a column.
    """
    table = fit.table
    parts = (
        list(table.groupby("experiment", sort=False)) if "experiment" in table else [("", table)]
    )
    shown = parts[:_MOST_EXPERIMENTS]
    heights = [2, 1, 1.4] if "C" in table else [2, 1]
    figure = new_figure(3.6 + 3.4 * len(shown), 0.6 + 1.5 * sum(heights))
    grid = figure.subplots(
        len(heights), len(shown), sharex="col", sharey="row", height_ratios=heights, squeeze=False
    )
    titles = value_labels(name for name, _ in shown)
    for (name, rows), column in zip(shown, grid.T, strict=True):
        _draw(column, rows, fit.settings["t_unit"])
        column[0].set_title(literal(titles[name]), fontsize=10)
        column[-1].set_xlabel(position_name(table))
    labels = ["ρ (fraction of a full lattice)", "ρ: data − model", "C (not fitted)"]
    for axes, label in zip(grid[:, 0], labels, strict=False):
        axes.set_ylabel(label)
    legends = [axes.get_legend_handles_labels() for axes in grid[0]]
    if all(texts == legends[0][1] for _, texts in legends):
        figure.legend(*legends[0], loc="outside right center", frameon=False)
    else:
        for axes in grid[0]:
            axes.legend(fontsize=7)
    estimates = [
        "{} = {:.3f} (95%: {:.3f} to {:.3f})".format(name, fit.values[name], *fit.intervals[name])
        for name in fit.rule.parameters
        if name not in fit.fixed
    ]
    note = f"; {len(shown)} of {len(parts)} experiments" if len(shown) < len(parts) else ""
    figure.suptitle(", ".join([fit.rule.name, *estimates]) + f"; lines: model{note}", fontsize=11)
    return figure


def _draw(column: np.ndarray, table: pd.DataFrame, unit: str | None) -> None:
    density, residual, *correlation = column
    for t, colour in shown_times(table["t"]):
        rows = table[table["t"] == t]
        label = time_text(t, unit, table["t"].unique())
        label += "" if rows["residual"].notna().any() else " (start)"
        draw_points(density, rows, "rho", colour, label)
        density.plot(rows["x"], rows["rho_model"], color=colour, linewidth=1.2)
        residual.plot(rows["x"], rows["residual"], ".-", color=colour, ms=3, linewidth=0.5)
        for axes in correlation:
            draw_points(axes, rows, "C", colour)
            axes.plot(rows["x"], rows["C_model"], color=colour, linewidth=1.2, zorder=3)
    for axes in (residual, *correlation):
        axes.axhline(0, color="0.5", linewidth=0.8)
