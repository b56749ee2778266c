"""The figure of a fit: data, model and residuals, and the measured C beside the model's.

It is drawn from `Fit.table`, which has a row for each time t and position x. Its columns are the
measured density `rho`, the PDE's `rho_model`, and their difference `residual`. A profile from which
the model starts is not fitted, and has no residuals. `C` and `C_model` are the correlation of
neighbouring sites, which is compared but not fitted. If several tables were fitted together, the
column `experiment` tells them apart.
"""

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

#: Each experiment has a column, and more would make the figure too wide to read.
_MOST_EXPERIMENTS = 6
#: The label and the relative height of each row of panels. The last is only for data that have C.
_LABELS = ("ρ (fraction of a full lattice)", "ρ: data − model", "C (not fitted)")
_HEIGHTS = (2, 1, 1.4)


def fit_figure(fit: Fit) -> Figure:
    """Points are data and lines the model, at up to six of the times.

    Each of the first six experiments has a column.
    """
    table = fit.table
    if "experiment" in table:
        experiments = list(table.groupby("experiment", sort=False))
    else:
        experiments = [("", table)]
    shown = experiments[:_MOST_EXPERIMENTS]

    heights = _HEIGHTS if "C" in table else _HEIGHTS[:-1]
    figure = new_figure(width=3.6 + 3.4 * len(shown), height=0.6 + 1.5 * sum(heights))
    panels = figure.subplots(
        len(heights), len(shown), sharex="col", sharey="row", height_ratios=heights, squeeze=False
    )
    titles = value_labels(name for name, _ in shown)
    for (name, rows), column in zip(shown, panels.T, strict=True):
        _draw_experiment(column, rows, fit.settings["t_unit"])
        column[0].set_title(literal(titles[name]), fontsize=10)
        column[-1].set_xlabel(position_name(table))
    for axes, label in zip(panels[:, 0], _LABELS, strict=False):
        axes.set_ylabel(label)
    _add_legends(figure, panels[0])

    title = f"{_rule_text(fit)}; lines: model"
    if len(shown) < len(experiments):
        title += f"; {len(shown)} of {len(experiments)} experiments"
    figure.suptitle(title, fontsize=11)
    return figure


def _draw_experiment(column: np.ndarray, table: pd.DataFrame, time_unit: str | None) -> None:
    """Fill a `column` of panels: the density, the residuals and, if there is a third, C."""
    density = column[0]
    residual = column[1]
    for t, colour in shown_times(table["t"]):
        rows = table[table["t"] == t]
        label = time_text(t, time_unit, among=table["t"].unique())
        if rows["residual"].isna().all():
            label += " (start)"
        draw_points(density, rows, "rho", colour, label)
        density.plot(rows["x"], rows["rho_model"], color=colour, linewidth=1.2)
        residual.plot(rows["x"], rows["residual"], ".-", color=colour, ms=3, linewidth=0.5)
        if "C" in table:
            correlation = column[2]
            draw_points(correlation, rows, "C", colour)
            correlation.plot(rows["x"], rows["C_model"], color=colour, linewidth=1.2, zorder=3)
    for axes in column[1:]:
        axes.axhline(0, color="0.5", linewidth=0.8)


def _add_legends(figure: Figure, density_panels: np.ndarray) -> None:
    """One legend if all experiments show the same times, and otherwise one for each."""
    handles, labels = density_panels[0].get_legend_handles_labels()
    if all(axes.get_legend_handles_labels()[1] == labels for axes in density_panels):
        figure.legend(handles, labels, loc="outside right center", frameon=False)
    else:
        for axes in density_panels:
            axes.legend(fontsize=7)


def _rule_text(fit: Fit) -> str:
    """The rule's name, and its fitted parameters with their intervals."""
    parts = [fit.rule.name]
    for name in fit.rule.parameters:
        if name not in fit.fixed:
            low, high = fit.intervals[name]
            parts.append(f"{name} = {fit.values[name]:.3f} (95%: {low:.3f} to {high:.3f})")
    return ", ".join(parts)
