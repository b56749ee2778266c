"""The raw profiles, their collapse onto x/√t, and the local slopes."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from analysis.figures import style
from analysis.scaling.classification import Scaling
from analysis.scaling.collapsing import collapse_xi, correction_factor
from analysis.scaling.corrections import LOGARITHM
from analysis.scaling.exponents import local_slopes
from analysis.scaling.invasion import Snapshot
from analysis.scaling.prediction import Prediction
from analysis.scaling.verdict import CONTACT
from analysis.tables.names import plural
from hydro.errors import InputError
from hydro.validation import quoted

_MOST_TIMES, _UNUSED = 5, "0.8"
_LIMIT = {"color": "k", "ls": "--", "lw": 1.0, "zorder": 5}
_ETA = r"$x/\sqrt{t}$"


def scaling_figure(scaling: Scaling, prediction: Prediction | None = None) -> Figure:
    """Draw the profiles, their collapse and the local slopes, with ρ above and C below.

    Parameters
    ----------
    scaling : Scaling
        From `classify`.
    prediction : Prediction, optional
        Adds its limits f, and h or g, if the data are of a cylinder and in lattice units.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    hydro.InputError
        If no profile has a finite time, or the prediction is for another lattice.
    """
    if not isinstance(scaling, Scaling):
        raise InputError(f"{quoted(scaling)} is no Scaling. Make one with analysis.classify.")
    if not isinstance(prediction, Prediction | None):
        raise InputError(f"{quoted(prediction)} is no Prediction. Make one with analysis.predict.")
    snapshots = scaling.invasion.snapshots
    if not snapshots:
        raise InputError("There is no profile at a finite time to draw. Use `hydro plot`.")
    if prediction and scaling.invasion.lattice not in (None, prediction.lattice):
        raise InputError(
            f"The data are on the {scaling.invasion.lattice} lattice, and the prediction is for "
            f"the {prediction.lattice} one. Give the rule the data's lattice."
        )
    used = style.spread([s for s in snapshots if s.t in scaling.times] or snapshots, _MOST_TIMES)
    unused = style.spread([s for s in snapshots if scaling.times and s.t not in scaling.times], 3)
    xis = {n: collapse_xi(scaling, n) for n in ("peak", "tail") if getattr(scaling, f"xi_{n}")}
    if len(set(xis.values())) < 2:
        xis = dict([*xis.items(), ("peak", 0.0)][:1])
    figure = style.new_figure(11, 6.6)
    rows: Any = [["rho", "f", "positions"]] * 2 + [["C", name, "xi"] for name in [*xis, *xis][:2]]
    panels = figure.subplot_mosaic(rows)
    colours = style.time_colours(len(used))
    density = scaling.invasion.source_density
    reach = max(s.x[min((s.rho > 0.003 * density).sum(), len(s.x) - 1)] / s.t**0.5 for s in used)
    reach *= 1.1
    for s, colour in [*((s, _UNUSED) for s in unused), *zip(used, colours, strict=True)]:
        style.curve(panels["rho"], s.x, s.rho, s.rho_err, colour)
        if colour is not _UNUSED:
            style.curve(panels["C"], s.x, s.C, s.C_err, colour)
            style.curve(panels["f"], s.x / s.t**0.5, s.rho, s.rho_err, colour)
    for name, xi in xis.items():
        _collapsed(panels[name], scaling, used, name, xi, alone=len(xis) == 1)
        panels[name].set(xlim=(0, reach), xlabel=_ETA)
    unit = f" ({style.literal(plural(u))})" if (u := scaling.invasion.x_unit) else ""
    symbol = style.symbol(scaling.invasion.field.replace("mean", "C"))
    for name, label in (("rho", r"$\rho$"), ("C", symbol)):
        limits = 0, reach * used[-1].t ** 0.5
        panels[name].set(xlim=limits, xlabel=f"distance from the source{unit}", ylabel=label)
    panels["C"].axhline(0, color="0.4", lw=0.6)
    panels["rho"].set_title("Profiles")
    panels["f"].set(title="Collapse", xlim=(0, reach), xlabel=_ETA, ylabel=r"$\rho$")
    shown_times = [s.t for s in used]
    keys = [
        Line2D([], [], color=c, label=style.time_label(s.t, shown_times))
        for s, c in zip(used, colours, strict=True)
    ]
    keys += [Line2D([], [], color=_UNUSED, label="left out")] if unused else []
    if prediction and _limits(panels, scaling, prediction, xis, reach):
        keys.append(Line2D([], [], label="predicted limit", **_LIMIT))  # type: ignore[arg-type]
    panels["f"].legend(handles=keys, frameon=False, fontsize="small")
    _slopes(panels["positions"], panels["xi"], scaling)
    figure.suptitle(f"Class: {scaling.kind}")
    return figure


def _collapsed(
    axes: Axes, scaling: Scaling, used: list[Snapshot], name: str, xi: float, alone: bool
) -> None:
    depths = []
    for s, colour in zip(used, style.time_colours(len(used)), strict=True):
        scale = s.t ** (xi / 2) / correction_factor(scaling, name, s.t)
        style.curve(axes, s.x / s.t**0.5, s.C * scale, s.C_err * scale, colour)
        depths.append(-(s.C * scale).min())
    label = {0: "C", 1: r"C\,\sqrt{t}", 2: r"C\,t"}.get(xi, rf"C\,t^{{{xi / 2:.2f}}}")  # type: ignore[call-overload]
    if (fit := scaling.correction) and fit.form == LOGARITHM:
        label += r"\,/\ln t"
    elif fit and fit.feature == name:
        label += r"\,(t + k)/t"
    axes.set_ylabel(f"${label}$" if alone else f"${label}$, {name}")
    axes.axhline(0, color="0.4", lw=0.6)
    if name == "tail" and not alone and (depth := float(np.median(depths))) > 0:
        axes.set_ylim(-1.4 * depth, 0.7 * depth)


def _limits(
    panels: dict, scaling: Scaling, prediction: Prediction, xis: dict[str, float], reach: float
) -> bool:
    """The limits hold on the cylinder, in lattice units. With ln t divided out, that of C is g."""
    invasion = scaling.invasion
    fit = scaling.correction
    units = invasion.x_unit in (None, "lattice step") and invasion.t_unit in (None, "attempt")
    if prediction.profiles is None or invasion.radial or invasion.misfit or not units:
        return False
    eta = np.linspace(0, reach, 600)
    panels["f"].plot(eta, prediction.f(eta), **_LIMIT)
    divided = fit is not None and fit.form == LOGARITHM
    if divided and "g" not in prediction.profiles:
        return True
    field = "mean" if invasion.field == "C" else invasion.field
    h = prediction.g(eta) if divided else prediction.h(eta, field)
    if prediction.kind == CONTACT:
        h[prediction.f(eta) < 0.1] = np.nan
    for name, xi in xis.items():
        if xi == prediction.xi:
            if np.isnan(h[0]):  # it diverges at the source, so the data set the scale
                panels[name].set_ylim(panels[name].get_ylim())
            panels[name].plot(eta, h, **_LIMIT)
    return True


def _slopes(positions: Axes, heights: Axes, scaling: Scaling) -> None:
    features = scaling.features
    curves = [
        (positions, "front", "front", 1, 2),
        (positions, "peak_x", "peak", 1, 1),
        (heights, "peak", "peak", -2, 1),
        (heights, "tail", "tail", -2, 0),
    ]
    for axes, column, label, factor, k in curves:
        t, slope, error = local_slopes(features["t"], features[column], features[f"{column}_err"])
        if len(t):
            look: Any = {"color": style.COLOURS[k], "marker": "vos"[k], "ms": 3.5, "lw": 0.8}
            axes.errorbar(t, factor * slope, abs(factor) * error, label=label, **look)
    unit = f" ({style.literal(plural(u))})" if (u := scaling.invasion.t_unit) else ""
    times = [s.t for s in scaling.invasion.snapshots]
    ticks = [1] if times[-1] > 40 * times[0] else [1, 2, 5]
    for axes, levels in ((positions, [0.5]), (heights, [0, 1, 2])):
        for level in levels:
            axes.axhline(level, color="0.4", lw=0.6, ls=":")
        if len(scaling.times) > 1:
            window = scaling.times[0], scaling.times[-1]
            axes.axvspan(*window, facecolor="0.93", edgecolor="0.6", lw=0.6, label="times used")
        axes.set(xscale="log", xlabel=f"t{unit}", xlim=(times[0] / 1.2, times[-1] * 1.2))
        axes.xaxis.set_major_locator(LogLocator(subs=ticks))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
        if axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False, fontsize="small")
        else:
            axes.text(0.5, 0.7, "too few times for a slope", ha="center", transform=axes.transAxes)
    low, high = positions.get_ylim()
    positions.set(title="Local slopes", ylabel="d ln x / d ln t")
    positions.set_ylim(min(low, 0.45), max(high, 0.55))
    low, high = heights.get_ylim()
    heights.set(ylabel="ξ = −2 d ln(height) / d ln t", ylim=(max(low, -2), min(high, 4)))
    if scaling.correction:
        heights.set_title(f"before the {scaling.correction.form} correction", fontsize="small")
