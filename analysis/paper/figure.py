"""The paper's figures of results, with the PDE and the cluster closure added.

The paper is that of Ascolani, Badoual and Deroulers (arXiv:1210.2492), on cells that invade a
triangular lattice from a source. Most figures are of a *cylinder*, a strip of length L columns that
is periodic across, with the source at one end and a sink at the other. They show the density ρ and
C∥ (the column C0), the correlation of neighbouring sites along the front.

Each function takes all the runs by name, and draws one figure. A run's `table` has a row for each
time and position. Its name begins with the rule, such as "gap_p1", and ends in how it was solved:
"ca" is the stochastic automaton, "ode" the equations on the lattice, and "pde" their continuum
limit. Unless the name says "mean-field", those equations use the pair closure, which keeps the
correlations of neighbours only. "cluster" is the lattice equations with distant pairs and larger
groups kept too.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from analysis.figures.style import COLOURS, ENGINE_LABELS, new_figure, time_colours, time_label
from analysis.paper.problems import INVASIONS, LENGTHS
from analysis.paper.readings import at_time, before_sink, mean_C_at, replicas
from analysis.paper.runs import Runs

#: How each engine is drawn: dots for the automaton, and a broad pale line for the cluster closure.
_STYLES: dict[str, dict[str, Any]] = {
    "ca": {"ls": "none", "marker": "o", "ms": 2.6},
    "ode": {"ls": "-", "lw": 1.1},
    "pde": {"ls": "--", "lw": 1.1},
    "cluster": {"ls": "-", "lw": 3.2, "alpha": 0.4},
}
#: The engines that have runs of the steady states.
_STEADY_ENGINES = ("ca", "ode", "pde")
_STEADY_COLOUR = COLOURS[1]
#: An invasion is drawn at every second time, and at no more than this many.
_MOST_TIMES = 5
#: Its collapses are drawn a quarter beyond where the automaton's ρ falls to this.
_EDGE_DENSITY = 2e-3

_X_LABEL = "x (lattice steps)"
_ETA_LABEL = r"$x/\sqrt{t}$"


class _Curve(NamedTuple):
    """A `run`, drawn in a `colour` and a `style` of line or marker."""

    run: str
    label: str
    colour: str
    style: dict[str, Any]


class _Inset(NamedTuple):
    """A collapse: C∥ times `factor(t)` against x/√t, for these engines.

    With `tail`, the panel is enlarged about the negative part of C∥.
    """

    engines: tuple[str, ...]
    label: str
    factor: Callable[[float], float]
    tail: bool = False


#: The pair closure has no distant correlations. The automaton and the cluster closure have them,
#: and so their C is divided by a correction to scaling.
_PAIR_CLOSURE = ("ode", "pde")
_DISTANT = ("ca", "cluster")
#: The paper's insets for each invasion.
_INSETS = {
    "gap_p1": [
        _Inset(_PAIR_CLOSURE, r"$\sqrt{t}\,C_\parallel$", np.sqrt),
        _Inset(_DISTANT, r"$\sqrt{t}\,C_\parallel/\ln t$", lambda t: np.sqrt(t) / np.log(t)),
        _Inset(_PAIR_CLOSURE, r"$t\,C_\parallel$", lambda t: t, tail=True),
        _Inset(_DISTANT, r"$t\,C_\parallel/\ln t$", lambda t: t / np.log(t), tail=True),
    ],
    "gap_p0.9": [
        _Inset(_PAIR_CLOSURE, r"$t\,C_\parallel$", lambda t: t),
        _Inset(_DISTANT, r"$t\,C_\parallel/\ln t$", lambda t: t / np.log(t)),
    ],
    "adhesion_q0.2": [
        _Inset(_PAIR_CLOSURE, r"$C_\parallel$", lambda t: 1),
        _Inset(_DISTANT, r"$C_\parallel\,(t + 6)/t$", lambda t: (t + 6) / t),
    ],
}


def _draw(axes: Axes, rows: pd.DataFrame, field: str, colour: Any, style: dict[str, Any]) -> None:
    """A column against x, with error bars if the rows have them."""
    axes.errorbar(rows["x"], rows[field], rows.get(f"{field}_err"), color=colour, **style)


def _engine_keys(engines: Iterable[str]) -> list[Line2D]:
    return [
        Line2D([], [], color="k", label=ENGINE_LABELS[engine], **_STYLES[engine])
        for engine in engines
    ]


def _curve_keys(curves: Iterable[_Curve]) -> list[Line2D]:
    return [Line2D([], [], color=one.colour, label=one.label, **one.style) for one in curves]


def _colour_key(colour: Any, label: str) -> Line2D:
    return Line2D([], [], color=colour, lw=4, label=label)


def _zero_line(axes: Axes) -> None:
    axes.axhline(0, color="0.8", lw=0.8, zorder=0)


def _finish(figure: Figure, title: str, keys: list[Line2D]) -> Figure:
    """Add the title, and the legend below."""
    figure.suptitle(title)
    figure.legend(handles=keys, loc="outside lower center", ncols=5, frameon=False)
    return figure


def closure_figure(runs: Runs) -> Figure:
    """ρ at strong adhesion under each closure, and its difference from the automaton's."""
    figure = new_figure(9, 4)
    profile, difference = figure.subplots(1, 2, sharex=True)
    curves = [
        _Curve("adhesion_q0.4-ca", "automaton", "k", _STYLES["ca"]),
        _Curve("adhesion_q0.4-ode", "pair closure", COLOURS[0], _STYLES["ode"]),
        _Curve("adhesion_q0.4-mean-field-ode", "mean field", COLOURS[1], {"ls": ":", "lw": 1.6}),
        _Curve("adhesion_q0.4-pde", "PDE, pair closure", COLOURS[2], _STYLES["pde"]),
        _Curve("adhesion_q0.4-cluster", "cluster closure", COLOURS[3], _STYLES["cluster"]),
    ]
    automaton = runs["adhesion_q0.4-ca"].table
    for curve in curves:
        rows = runs[curve.run].table
        _draw(profile, rows, "rho", curve.colour, curve.style)
        less_automaton = rows.assign(rho=rows["rho"] - automaton["rho"])
        _draw(difference, less_automaton, "rho", curve.colour, curve.style)
    profile.set(xlabel=_X_LABEL, ylabel=r"density $\rho$", xlim=(0, 16))
    difference.set(xlabel=_X_LABEL, ylabel=r"$\rho$ less the automaton's")
    # Linear within ±0.02 and logarithmic beyond, so that small and large errors both show.
    difference.set_yscale("symlog", linthresh=0.02, linscale=2)
    ticks = [-0.1, -0.02, -0.01, 0, 0.01, 0.02]
    difference.set_yticks(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
    return _finish(figure, "adhesion (q = 0.4), t = 80", _curve_keys(curves))


def invasion_figure(runs: Runs, name: str) -> Figure:
    """ρ and C∥ at five times. The paper's insets, their collapses, stand to the right of each."""
    setting = INVASIONS[name]
    insets = _INSETS[name]
    figure = new_figure(11, 7.4)
    # Insets are named by their number. Four stand in two rows, and two fill both rows.
    layout: Any = [
        ["rho", "collapse", "collapse"],
        ["rho", "collapse", "collapse"],
        ["C", 0, 1],
        ["C", len(insets) - 2, len(insets) - 1],
    ]
    panels: dict[Any, Axes] = figure.subplot_mosaic(layout, width_ratios=[2.3, 1, 1])
    automaton = runs[f"{name}-ca"].table
    latest_first = np.unique(automaton["t"])[::-2]
    times = sorted(latest_first[:_MOST_TIMES])
    colours = dict(zip(times, time_colours(len(times)), strict=True))

    for engine, style in _STYLES.items():
        for t, colour in colours.items():
            rows = at_time(runs[f"{name}-{engine}"].table, t)
            _draw(panels["rho"], rows, "rho", colour, style)
            _draw(panels["C"], rows, "C0", colour, style)
            against_eta = rows.assign(x=rows["x"] / np.sqrt(t))
            _draw(panels["collapse"], against_eta, "rho", colour, style)
            for k, inset in enumerate(insets):
                if engine in inset.engines:
                    rescaled = rows.filter(like="C0") * inset.factor(t)  # with its error, if any
                    _draw(panels[k], rescaled.assign(x=against_eta["x"]), "C0", colour, style)

    last = at_time(automaton, times[-1])
    reach = 1.25 * last["x"][last["rho"] > _EDGE_DENSITY].max() / np.sqrt(times[-1])
    panels["rho"].set(xlabel=_X_LABEL, ylabel=r"density $\rho$")
    panels["C"].set(xlabel=_X_LABEL, ylabel=r"correlation $C_\parallel$")
    _zero_line(panels["C"])
    panels["collapse"].set(xlabel=_ETA_LABEL, ylabel=r"$\rho$", xlim=(0, reach))
    for k, inset in enumerate(insets):
        _finish_inset(panels[k], inset, reach)

    keys = _engine_keys(_STYLES)
    keys += [_colour_key(colour, time_label(t)) for t, colour in colours.items()]
    steady = f"{name}-steady-{setting.length}"
    if f"{steady}-ca" in runs:
        _draw_steady_state(panels["rho"], panels["C"], runs, steady)
        keys.append(_colour_key(_STEADY_COLOUR, time_label(np.inf)))
    return _finish(figure, f"{setting.rule}, L = {setting.length}", keys)


def _finish_inset(axes: Axes, inset: _Inset, reach: float) -> None:
    axes.set(xlabel=_ETA_LABEL, ylabel=inset.label, xlim=(0, reach))
    if inset.tail:  # it lies near the source, and the peak is cut off
        lowest = min(np.min(line.get_ydata()) for line in axes.lines)
        axes.set(xlim=(0, 0.6 * reach), ylim=(1.15 * lowest, -0.4 * lowest))
    _zero_line(axes)


def _draw_steady_state(density: Axes, correlation: Axes, runs: Runs, name: str) -> None:
    """Add the steady state. C keeps the invasion's scale, so a value beyond it is written out."""
    bottom, top = correlation.get_ylim()
    correlation.set_ylim(bottom, top)  # which fixes them
    for engine in _STEADY_ENGINES:
        rows = runs[f"{name}-{engine}"].table
        _draw(density, rows, "rho", _STEADY_COLOUR, _STYLES[engine])
        behind = _STYLES[engine] | {"zorder": 1, "elinewidth": 0.6}
        _draw(correlation, rows, "C0", _STEADY_COLOUR, behind)
    beside_sink = runs[f"{name}-ca"].table.iloc[-1]
    if beside_sink["C0"] < bottom:
        text = rf"automaton: $C_\parallel(L-1) = {beside_sink['C0']:.3f}\ \downarrow$"
        place = (beside_sink["x"] - 0.7, 0.97 * bottom)
        correlation.annotate(text, place, ha="right", color=_STEADY_COLOUR)


class _SinkColumn(NamedTuple):
    """The column L − `back`, and the paper's power law for it, drawn `offset` times the data."""

    back: int
    colour: str
    power: float
    label: str
    offset: float


_SINK_COLUMNS = (
    _SinkColumn(back=1, colour=COLOURS[0], power=-1 / 3, label="$L^{-1/3}$", offset=1.15),
    _SinkColumn(back=2, colour=COLOURS[1], power=-1 / 2, label="$L^{-1/2}$", offset=0.8),
)


def discontinuity_figure(runs: Runs) -> Figure:
    """The steady ρ of gap p = 1 in the last two columns before the sink, against the length."""
    figure = new_figure(7, 4.8)
    axes = figure.subplots()
    keys = _engine_keys(_STEADY_ENGINES)
    longest = np.array(LENGTHS["ode"][-4:])  # over which the claim's exponent is measured
    for column in _SINK_COLUMNS:
        tables = {engine: _against_length(runs, engine, column.back) for engine in LENGTHS}
        for engine, rows in tables.items():
            _draw(axes, rows, "rho", column.colour, _STYLES[engine] | {"ms": 4})
        last_density = tables["ode"]["rho"].iloc[-1]
        guide = column.offset * last_density * (longest / longest[-1]) ** column.power
        axes.plot(longest, guide, ":", color="0.3", lw=1)
        axes.annotate(column.label, (1.05 * longest[-1], guide[-1]), va="center")
        keys.append(_colour_key(column.colour, rf"$\rho(L-{column.back})$"))
    axes.set(xscale="log", yscale="log", xlabel="L (columns)", ylabel=r"density $\rho$")
    axes.set_xlim(right=2.2 * longest[-1])  # with room for the labels
    return _finish(figure, "gap (p = 1), steady state beside the sink", keys)


def _against_length(runs: Runs, engine: str, back: int) -> pd.DataFrame:
    """A row for each length: L as `x`, and ρ(L − back) as `rho`, with its error if it has one."""
    rows = []
    for length in LENGTHS[engine]:
        table = runs[f"gap_p1-steady-{length}-{engine}"].table
        row = {"x": length, "rho": before_sink(table, length, back)}
        if "rho_err" in table:
            row["rho_err"] = before_sink(table, length, back, "rho_err")
        rows.append(row)
    return pd.DataFrame(rows)


def radial_figure(runs: Runs) -> Figure:
    """ρ and C around a round source. C is averaged over a site's six bonds, as in the paper."""
    figure = new_figure(9.5, 4.2)
    density, correlation = figure.subplots(1, 2, sharex=True)

    def ensemble_label(name: str) -> str:
        return f"{ENGINE_LABELS['ca']}, {replicas(runs[name]):,} replicas"

    # The large ensemble is so smooth that it is drawn as a line. Only the small one has error bars.
    few = _Curve("radial-few-ca", ensemble_label("radial-few-ca"), COLOURS[1], _STYLES["ca"])
    curves = [
        _Curve("radial-ca", ensemble_label("radial-ca"), "k", _STYLES["ode"]),
        few,
        _Curve("radial-ode", ENGINE_LABELS["ode"], COLOURS[0], _STYLES["ode"]),
        _Curve("radial-pde", ENGINE_LABELS["pde"], COLOURS[2], _STYLES["pde"]),
    ]
    for curve in curves:
        rows = mean_C_at(runs[curve.run], 450)
        if curve is not few:
            rows = rows[["x", "rho", "C"]]
        _draw(density, rows, "rho", curve.colour, curve.style)
        _draw(correlation, rows, "C", curve.colour, curve.style)
    density.set(xlabel="r (lattice steps)", ylabel=r"density $\rho$")
    correlation.set(xlabel="r (lattice steps)", ylabel="correlation $C$")
    _zero_line(correlation)
    title = "gap (p = 1), source radius 3, sink radius 27, t = 450"
    return _finish(figure, title, _curve_keys(curves))


#: Each figure, by the name of its file.
FIGURES: dict[str, Callable[[Runs], Figure]] = {
    "closure_q0.4": closure_figure,
    **{name: partial(invasion_figure, name=name) for name in INVASIONS},
    "discontinuity": discontinuity_figure,
    "radial": radial_figure,
}
