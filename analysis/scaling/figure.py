"""The figure of `hydro scaling`: the raw profiles, their collapse onto x/√t, and the local slopes.

It draws a `Scaling`, which is what `classify` found in an invasion of cells from a source. The
density ρ tends to a function f(η) of η = x/√t. The correlation C of neighbouring sites tends to
h(η)·t^(−ξ/2) or, with the correction to scaling ln t, to g(η)·ln t / t. C's positive maximum is the
*peak* and its negative minimum the *tail*. Each has its own ξ, which is 0, 1 or 2 according to the
class of interaction. A `Prediction` holds f, h and g as the equations give them.

The top row has the panels "rho" (against x), "f" (against η) and "positions" (the local exponents
of the front's and the peak's positions). The bottom row has "C" (against x), "peak" or "tail" or
both (the rescaled C against η) and "heights" (the local ξ).
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from analysis.figures import style
from analysis.scaling.classification import Scaling
from analysis.scaling.collapsing import collapse_xi, correction_factor
from analysis.scaling.corrections import LOGARITHM
from analysis.scaling.evidence import CONTACT
from analysis.scaling.exponents import column, local_slopes
from analysis.scaling.invasion import Snapshot
from analysis.scaling.prediction import Prediction
from analysis.tables.names import plural
from hydro.errors import InputError
from hydro.validation import quoted

#: At most so many of the times used are drawn, and so many of those left out. More would crowd.
_MOST_USED = 5
_MOST_LEFT_OUT = 3
#: The profiles are drawn a tenth beyond where ρ falls to this fraction of the source's.
_EDGE_DENSITY = 0.003
#: In the class contact, h diverges at the front, so it is drawn only above this density.
_CONTACT_DENSITY = 0.1
#: If the last time is over this many times the first, only powers of ten get a tick.
_WIDE_SPAN = 40

_LEFT_OUT_GREY = "0.8"
_LIMIT_STYLE: dict[str, Any] = {"color": "k", "ls": "--", "lw": 1.0, "zorder": 5}
_ETA = r"$x/\sqrt{t}$"
#: The label of t^(ξ/2)·C for the ξ of each class.
_RESCALED_C: dict[float, str] = {0: "C", 1: r"C\,\sqrt{t}", 2: r"C\,t"}


class _SlopeCurve(NamedTuple):
    """A `column` of the features, whose local slope times `factor` is drawn in a `panel`."""

    panel: str
    column: str
    factor: int
    label: str
    colour: str
    marker: str


_SLOPE_CURVES = (
    _SlopeCurve("positions", "front", 1, "front", style.COLOURS[2], "s"),
    _SlopeCurve("positions", "peak_x", 1, "peak", style.COLOURS[1], "o"),
    _SlopeCurve("heights", "peak", -2, "peak", style.COLOURS[1], "o"),
    _SlopeCurve("heights", "tail", -2, "tail", style.COLOURS[0], "v"),
)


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

    used, left_out = _snapshots_to_draw(scaling)
    reach = _reach(used, scaling.invasion.source_density)
    panel_xi = _xi_of_collapse_panels(scaling)
    figure = style.new_figure(11, 6.6)
    panels = figure.subplot_mosaic(_layout(list(panel_xi)))

    _draw_profiles(panels, scaling, used, left_out, reach)
    for name, xi in panel_xi.items():
        _draw_collapse_of_C(panels[name], scaling, used, name, xi, alone=len(panel_xi) == 1)
        panels[name].set(xlim=(0, reach), xlabel=_ETA)
    keys = _time_keys(used)
    if left_out:
        keys.append(Line2D([], [], color=_LEFT_OUT_GREY, label="left out"))
    if prediction and _limits_apply(scaling, prediction):
        _draw_limits(panels, scaling, prediction, panel_xi, reach)
        keys.append(Line2D([], [], label="predicted limit", **_LIMIT_STYLE))
    panels["f"].legend(handles=keys, frameon=False, fontsize="small")
    _draw_slopes(panels, scaling)
    figure.suptitle(f"Class: {scaling.kind}")
    return figure


def _snapshots_to_draw(scaling: Scaling) -> tuple[list[Snapshot], list[Snapshot]]:
    """A few of the times used, and a few of those left out. If none was used, all count as used."""
    snapshots = scaling.invasion.snapshots
    if not scaling.times:
        return style.spread(snapshots, _MOST_USED), []
    used = [snapshot for snapshot in snapshots if snapshot.t in scaling.times]
    left_out = [snapshot for snapshot in snapshots if snapshot.t not in scaling.times]
    return style.spread(used, _MOST_USED), style.spread(left_out, _MOST_LEFT_OUT)


def _reach(snapshots: list[Snapshot], source_density: float) -> float:
    """The x/√t up to which to draw."""
    edges = []
    for snapshot in snapshots:
        with_cells = (snapshot.rho > _EDGE_DENSITY * source_density).sum()
        edge = snapshot.x[min(with_cells, len(snapshot.x) - 1)]
        edges.append(edge / snapshot.t**0.5)
    return 1.1 * max(edges)


def _xi_of_collapse_panels(scaling: Scaling) -> dict[str, float]:
    """The ξ of each panel in which C is collapsed, by the name of its feature.

    The peak and the tail get a panel each only if their ξ differ. Without either, C is not scaled.
    """
    present = [name for name in ("peak", "tail") if getattr(scaling, f"xi_{name}")]
    if not present:
        return {"peak": 0.0}
    xi = {name: collapse_xi(scaling, name) for name in present}
    if len(present) == 2 and xi["peak"] == xi["tail"]:
        del xi["tail"]
    return xi


def _layout(collapse_panels: list[str]) -> Any:
    """The panels' names. Each row is given twice, so that two collapses of C can share a place."""
    return [
        ["rho", "f", "positions"],
        ["rho", "f", "positions"],
        ["C", collapse_panels[0], "heights"],
        ["C", collapse_panels[-1], "heights"],
    ]


def _with_unit(label: str, unit: str | None) -> str:
    return f"{label} ({style.literal(plural(unit))})" if unit else label


def _time_keys(used: list[Snapshot]) -> list[Line2D]:
    times = [snapshot.t for snapshot in used]
    return [
        Line2D([], [], color=colour, label=style.time_label(t, times))
        for t, colour in zip(times, style.time_colours(len(times)), strict=True)
    ]


def _draw_profiles(
    panels: dict[str, Axes],
    scaling: Scaling,
    used: list[Snapshot],
    left_out: list[Snapshot],
    reach: float,
) -> None:
    """ρ and C against x, and ρ against x/√t."""
    for one in left_out:
        style.curve(panels["rho"], one.x, one.rho, one.rho_err, _LEFT_OUT_GREY)
    for one, colour in zip(used, style.time_colours(len(used)), strict=True):
        style.curve(panels["rho"], one.x, one.rho, one.rho_err, colour)
        style.curve(panels["C"], one.x, one.C, one.C_err, colour)
        style.curve(panels["f"], one.x / one.t**0.5, one.rho, one.rho_err, colour)
    invasion = scaling.invasion
    xlabel = _with_unit("distance from the source", invasion.x_unit)
    xlim = (0, reach * used[-1].t ** 0.5)
    symbol = style.symbol("C" if invasion.field == "mean" else invasion.field)
    panels["rho"].set(title="Profiles", xlim=xlim, xlabel=xlabel, ylabel=r"$\rho$")
    panels["C"].set(xlim=xlim, xlabel=xlabel, ylabel=symbol)
    panels["C"].axhline(0, color="0.4", lw=0.6)
    panels["f"].set(title="Collapse", xlim=(0, reach), xlabel=_ETA, ylabel=r"$\rho$")


def _draw_collapse_of_C(
    axes: Axes, scaling: Scaling, used: list[Snapshot], name: str, xi: float, alone: bool
) -> None:
    """t^(ξ/2)·C against x/√t, for the named feature. `alone` says that no other has a panel."""
    depths = []
    for one, colour in zip(used, style.time_colours(len(used)), strict=True):
        scale = one.t ** (xi / 2) / correction_factor(scaling, name, one.t)
        style.curve(axes, one.x / one.t**0.5, one.C * scale, one.C_err * scale, colour)
        depths.append(-(one.C * scale).min())

    label = _RESCALED_C.get(xi, rf"C\,t^{{{xi / 2:.2f}}}")
    correction = scaling.correction
    if correction and correction.form == LOGARITHM:
        label += r"\,/\ln t"
    elif correction and correction.feature == name:
        label += r"\,(t + k)/t"
    axes.set_ylabel(f"${label}$" if alone else f"${label}$, {name}")
    axes.axhline(0, color="0.4", lw=0.6)
    depth = float(np.median(depths))
    if name == "tail" and not alone and depth > 0:  # the peak would dwarf it, so cut the peak off
        axes.set_ylim(-1.4 * depth, 0.7 * depth)


def _limits_apply(scaling: Scaling, prediction: Prediction) -> bool:
    """The predicted limits hold for one flat source, with x and t in the lattice's own units."""
    invasion = scaling.invasion
    on_cylinder = not invasion.radial and not invasion.misfit
    lattice_units = invasion.x_unit in (None, "lattice step") and invasion.t_unit in (
        None,
        "attempt",
    )
    return prediction.profiles is not None and on_cylinder and lattice_units


def _draw_limits(
    panels: dict[str, Axes],
    scaling: Scaling,
    prediction: Prediction,
    panel_xi: dict[str, float],
    reach: float,
) -> None:
    """Add f, and the limit of C to each panel that has its ξ: h or, with ln t divided out, g."""
    eta = np.linspace(0, reach, 600)
    panels["f"].plot(eta, prediction.f(eta), **_LIMIT_STYLE)
    if scaling.correction and scaling.correction.form == LOGARITHM:
        if prediction.profiles is None or "g" not in prediction.profiles:
            return
        limit = prediction.g(eta)
    else:
        field = scaling.invasion.field
        limit = prediction.h(eta, "mean" if field == "C" else field)
    if prediction.kind == CONTACT:
        limit[prediction.f(eta) < _CONTACT_DENSITY] = np.nan
    for name, xi in panel_xi.items():
        if xi == prediction.xi:
            if np.isnan(limit[0]):  # it diverges at the source, so the data set the scale
                panels[name].set_ylim(panels[name].get_ylim())
            panels[name].plot(eta, limit, **_LIMIT_STYLE)


def _draw_slopes(panels: dict[str, Axes], scaling: Scaling) -> None:
    """The local exponents against time: those of the positions, and the ξ of the heights."""
    for curve in _SLOPE_CURVES:
        slopes = local_slopes(*column(scaling.features, curve.column))
        if len(slopes.t):
            panels[curve.panel].errorbar(
                slopes.t,
                curve.factor * slopes.slope,
                abs(curve.factor) * slopes.error,
                label=curve.label,
                color=curve.colour,
                marker=curve.marker,
                ms=3.5,
                lw=0.8,
            )

    positions = panels["positions"]
    _finish_slope_panel(positions, scaling, expected=[0.5])
    low, high = positions.get_ylim()  # widened, so that tiny deviations from 1/2 look tiny
    positions.set_ylim(min(low, 0.45), max(high, 0.55))
    positions.set(title="Local slopes", ylabel="d ln x / d ln t")

    heights = panels["heights"]
    _finish_slope_panel(heights, scaling, expected=[0, 1, 2])
    low, high = heights.get_ylim()  # narrowed, so that wild slopes do not hide the classes' values
    heights.set_ylim(max(low, -2), min(high, 4))
    heights.set_ylabel("ξ = −2 d ln(height) / d ln t")
    if scaling.correction:
        heights.set_title(f"before the {scaling.correction.form} correction", fontsize="small")


def _finish_slope_panel(axes: Axes, scaling: Scaling, expected: list[float]) -> None:
    """Mark the `expected` exponents and the window of times, and make the time axis and legend."""
    for value in expected:
        axes.axhline(value, color="0.4", lw=0.6, ls=":")
    if len(scaling.times) > 1:
        window = scaling.times[0], scaling.times[-1]
        axes.axvspan(*window, facecolor="0.93", edgecolor="0.6", lw=0.6, label="times used")
    first = scaling.invasion.snapshots[0].t
    last = scaling.invasion.snapshots[-1].t
    xlabel = _with_unit("t", scaling.invasion.t_unit)
    axes.set(xscale="log", xlabel=xlabel, xlim=(first / 1.2, last * 1.2))
    ticks_in_decade = [1] if last > _WIDE_SPAN * first else [1, 2, 5]
    axes.xaxis.set_major_locator(LogLocator(subs=ticks_in_decade))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    labelled, _ = axes.get_legend_handles_labels()
    if labelled:
        axes.legend(frameon=False, fontsize="small")
    else:
        axes.text(0.5, 0.7, "too few times for a slope", ha="center", transform=axes.transAxes)
