"""Data, fit and residuals, and the measured C beside the model's."""

from __future__ import annotations

from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from analysis.figures.style import new_figure
from analysis.measurement.figure import draw_points, position_label, shown_times, time_text

if TYPE_CHECKING:
    from analysis.fitting import Fit


def fit_figure(fit: Fit) -> Figure:
    """Points are data and lines the model, at up to six of the times."""
    table = fit.table
    heights = [2, 1, 1.4][: 3 if "C" in table else 2]
    figure = new_figure(7, 0.6 + 1.5 * sum(heights))
    density, residual, *correlation = figure.subplots(
        len(heights), sharex=True, height_ratios=heights
    )
    for t, colour in shown_times(table["t"]):
        rows = table[table["t"] == t]
        fitted = rows["residual"].notna().any()
        label = time_text(t, fit.settings["t_unit"]) + ("" if fitted else " (start)")
        draw_points(density, rows, "rho", colour, label)
        density.plot(rows["x"], rows["rho_model"], color=colour, linewidth=1.2)
        residual.plot(rows["x"], rows["residual"], ".-", color=colour, ms=3, linewidth=0.5)
        for axes in correlation:
            draw_points(axes, rows, "C", colour)
            axes.plot(rows["x"], rows["C_model"], color=colour, linewidth=1.2, zorder=3)
    estimates = [
        f"{name} = {fit.values[name]:.3f} ± {fit.errors[name]:.2g}"
        for name in fit.rule.parameters
        if name not in fit.fixed
    ]
    density.set_title(", ".join([fit.rule.name, *estimates]) + " (lines: model)", fontsize=11)
    density.set_ylabel("ρ (fraction of a full lattice)")
    residual.set_ylabel("ρ: data − model")
    for axes in correlation:
        axes.set_ylabel("C (not fitted)")
    for axes in (residual, *correlation):
        axes.axhline(0, color="0.5", linewidth=0.8)
    figure.axes[-1].set_xlabel(position_label(table))
    figure.legend(loc="outside right upper", frameon=False)
    return figure
