"""The paper's figures of results, with the PDE and the cluster closure added."""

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
from analysis.paper.readings import at_time, before_sink, mean_C, replicas
from analysis.paper.runs import Runs

_STYLES: dict[str, dict[str, Any]] = {
    "ca": {"ls": "none", "marker": "o", "ms": 2.6},
    "ode": {"ls": "-", "lw": 1.1},
    "pde": {"ls": "--", "lw": 1.1},
    "cluster": {"ls": "-", "lw": 3.2, "alpha": 0.4},
}
_ENGINES = ("ca", "ode", "pde")  # those that have the steady states
_X, _SIMILAR = "x (lattice steps)", r"$x/\sqrt{t}$"


class _Inset(NamedTuple):
    """A collapse: C∥ times `factor(t)`, for these engines. A `tail` is drawn enlarged."""

    engines: tuple[str, ...]
    label: str
    factor: Callable[[float], float]
    tail: bool = False


_EQUATIONS, _AUTOMATON = ("ode", "pde"), ("ca", "cluster")
_INSETS = {
    "gap_p1": [
        _Inset(_EQUATIONS, r"$\sqrt{t}\,C_\parallel$", np.sqrt),
        _Inset(_AUTOMATON, r"$\sqrt{t}\,C_\parallel/\ln t$", lambda t: np.sqrt(t) / np.log(t)),
        _Inset(_EQUATIONS, r"$t\,C_\parallel$", lambda t: t, tail=True),
        _Inset(_AUTOMATON, r"$t\,C_\parallel/\ln t$", lambda t: t / np.log(t), tail=True),
    ],
    "gap_p0.9": [
        _Inset(_EQUATIONS, r"$t\,C_\parallel$", lambda t: t),
        _Inset(_AUTOMATON, r"$t\,C_\parallel/\ln t$", lambda t: t / np.log(t)),
    ],
    "adhesion_q0.2": [
        _Inset(_EQUATIONS, r"$C_\parallel$", lambda t: 1),
        _Inset(_AUTOMATON, r"$C_\parallel\,(t + 6)/t$", lambda t: (t + 6) / t),
    ],
}


def _draw(
    axes: Axes, rows: pd.DataFrame, field: str, engine: str, colour: Any, **changes: Any
) -> None:
    style = _STYLES[engine] | changes
    axes.errorbar(rows["x"], rows[field], rows.get(f"{field}_err"), color=colour, **style)


def _engine_keys(engines: Iterable[str] = _STYLES) -> list[Line2D]:
    return [Line2D([], [], color="k", label=ENGINE_LABELS[e], **_STYLES[e]) for e in engines]


def _finish(figure: Figure, title: str, keys: list[Line2D]) -> Figure:
    figure.suptitle(title)
    figure.legend(handles=keys, loc="outside lower center", ncols=5, frameon=False)
    return figure


def closure_figure(runs: Runs) -> Figure:
    figure = new_figure(9, 4)
    profile, difference = figure.subplots(1, 2, sharex=True)
    truth = runs["adhesion_q0.4-ca"].table
    curves: list[tuple[str, str, str, dict[str, Any]]] = [
        ("ca", "automaton", "k", {}),
        ("ode", "pair closure", COLOURS[0], {}),
        ("mean-field-ode", "mean field", COLOURS[1], {"ls": ":", "lw": 1.6}),
        ("pde", "PDE, pair closure", COLOURS[2], {}),
        ("cluster", "cluster closure", COLOURS[3], {}),
    ]
    keys = []
    for name, label, colour, changes in curves:
        rows = runs[f"adhesion_q0.4-{name}"].table
        engine = name.split("-")[-1]
        _draw(profile, rows, "rho", engine, colour, **changes)
        less = rows.assign(rho=rows["rho"] - truth["rho"])
        _draw(difference, less, "rho", engine, colour, **changes)
        keys.append(Line2D([], [], color=colour, label=label, **_STYLES[engine] | changes))
    profile.set(xlabel=_X, ylabel=r"density $\rho$", xlim=(0, 16))
    difference.set(xlabel=_X, ylabel=r"$\rho$ less the automaton's")
    difference.set_yscale("symlog", linthresh=0.02, linscale=2)
    ticks = [-0.1, -0.02, -0.01, 0, 0.01, 0.02]
    difference.set_yticks(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
    return _finish(figure, "adhesion (q = 0.4), t = 80", keys)


def invasion_figure(runs: Runs, name: str) -> Figure:
    """ρ and C∥ at five times. The paper's insets stand to the right of each."""
    rule, length, _, _ = INVASIONS[name]
    insets = _INSETS[name]
    figure = new_figure(11, 7.4)
    top = ["rho", "similar", "similar"]
    layout: Any = [top, top, ["C", 0, 1], ["C", len(insets) - 2, len(insets) - 1]]
    axes: dict[Any, Axes] = figure.subplot_mosaic(layout, width_ratios=[2.3, 1, 1])
    times = np.unique(runs[f"{name}-ca"].table["t"])[::-2][4::-1]
    colours = dict(zip(times, time_colours(len(times)), strict=True))
    for engine in _STYLES:
        for t, colour in colours.items():
            rows = at_time(runs[f"{name}-{engine}"].table, t)
            _draw(axes["rho"], rows, "rho", engine, colour)
            _draw(axes["C"], rows, "C0", engine, colour)
            rows = rows.assign(x=rows["x"] / np.sqrt(t))
            _draw(axes["similar"], rows, "rho", engine, colour)
            for k, inset in enumerate(insets):
                if engine in inset.engines:
                    scaled = rows[["x"]].join(rows.filter(like="C0") * inset.factor(t))
                    _draw(axes[k], scaled, "C0", engine, colour)
    last = at_time(runs[f"{name}-ca"].table, times[-1])
    reach = 1.25 * last["x"][last["rho"] > 2e-3].max() / np.sqrt(times[-1])
    axes["rho"].set(xlabel=_X, ylabel=r"density $\rho$")
    axes["C"].set(xlabel=_X, ylabel=r"correlation $C_\parallel$")
    axes["similar"].set(xlabel=_SIMILAR, ylabel=r"$\rho$", xlim=(0, reach))
    for k, inset in enumerate(insets):
        axes[k].set(xlabel=_SIMILAR, ylabel=inset.label, xlim=(0, reach))
        if inset.tail:
            low = min(np.min(line.get_ydata()) for line in axes[k].lines)
            axes[k].set(xlim=(0, 0.6 * reach), ylim=(1.15 * low, -0.4 * low))
    for panel in ("C", *range(len(insets))):
        axes[panel].axhline(0, color="0.8", lw=0.8, zorder=0)
    if f"{name}-steady-{length}-ca" in runs:
        colours[np.inf] = COLOURS[1]
        _steady_state(axes["rho"], axes["C"], runs, f"{name}-steady-{length}")
    keys = [Line2D([], [], color=c, lw=4, label=time_label(t)) for t, c in colours.items()]
    return _finish(figure, f"{rule}, L = {length}", _engine_keys() + keys)


def _steady_state(density: Axes, correlation: Axes, runs: Runs, name: str) -> None:
    """C keeps the scale of the invasion, so a value beyond it is written out."""
    low, _ = correlation.set_ylim(correlation.get_ylim())
    for engine in _ENGINES:
        rows = runs[f"{name}-{engine}"].table
        _draw(density, rows, "rho", engine, COLOURS[1])
        _draw(correlation, rows, "C0", engine, COLOURS[1], zorder=1, elinewidth=0.6)
    x, C = runs[f"{name}-ca"].table[["x", "C0"]].iloc[-1]
    if low > C:
        text = rf"automaton: $C_\parallel(L-1) = {C:.3f}\ \downarrow$"
        correlation.annotate(text, (x - 0.7, 0.97 * low), ha="right", color=COLOURS[1])


def discontinuity_figure(runs: Runs) -> Figure:
    figure = new_figure(7, 4.8)
    axes = figure.subplots()
    keys = _engine_keys(_ENGINES)
    for back, colour, (label, power) in [
        (1, COLOURS[0], ("$L^{-1/3}$", -1 / 3)),
        (2, COLOURS[1], ("$L^{-1/2}$", -1 / 2)),
    ]:
        rows = {}
        for engine, lengths in LENGTHS.items():
            tables = [runs[f"gap_p1-steady-{length}-{engine}"].table for length in lengths]
            rows[engine] = pd.DataFrame({"x": lengths})
            for field in tables[0].filter(like="rho"):
                read = partial(before_sink, back=back, field=field)
                rows[engine][field] = list(map(read, tables, lengths))
            _draw(axes, rows[engine], "rho", engine, colour, ms=4)
        x = rows["ode"]["x"].to_numpy()[-4:]
        rho = rows["ode"]["rho"].iloc[-1]
        guide = (1.15 if back == 1 else 0.8) * rho * (x / x[-1]) ** power
        axes.plot(x, guide, ":", color="0.3", lw=1)
        axes.annotate(label, (1.05 * x[-1], guide[-1]), va="center")
        keys.append(Line2D([], [], color=colour, lw=4, label=rf"$\rho(L-{back})$"))
    axes.set(xscale="log", yscale="log", xlabel="L (columns)", ylabel=r"density $\rho$")
    axes.set_xlim(right=2.2 * x[-1])
    return _finish(figure, "gap (p = 1), steady state beside the sink", keys)


def radial_figure(runs: Runs) -> Figure:
    """C is averaged over a site's six bonds, as in the paper."""
    figure = new_figure(9.5, 4.2)
    density, correlation = figure.subplots(1, 2, sharex=True)
    curves = [
        ("radial-ca", "ode", "k"),
        ("radial-few-ca", "ca", COLOURS[1]),
        ("radial-ode", "ode", COLOURS[0]),
        ("radial-pde", "pde", COLOURS[2]),
    ]
    keys = []
    for name, style, colour in curves:
        rows = mean_C(runs[name], 450)
        label = ENGINE_LABELS[name.split("-")[-1]]
        if name.endswith("ca"):
            label += f", {replicas(runs[name]):,} replicas"
        rows = rows if style == "ca" else rows[["x", "rho", "C"]]
        _draw(density, rows, "rho", style, colour)
        _draw(correlation, rows, "C", style, colour)
        keys.append(Line2D([], [], color=colour, label=label, **_STYLES[style]))
    density.set(xlabel="r (lattice steps)", ylabel=r"density $\rho$")
    correlation.set(xlabel="r (lattice steps)", ylabel="correlation $C$")
    correlation.axhline(0, color="0.8", lw=0.8, zorder=0)
    return _finish(figure, "gap (p = 1), source radius 3, sink radius 27, t = 450", keys)


#: Each figure, by the name of its file.
FIGURES: dict[str, Callable[[Runs], Figure]] = {
    "closure_q0.4": closure_figure,
    **{name: partial(invasion_figure, name=name) for name in INVASIONS},
    "discontinuity": discontinuity_figure,
    "radial": radial_figure,
}
