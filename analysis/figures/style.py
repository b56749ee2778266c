"""The colours, labels and saving that all figures share.

The figures show the density ρ of cells on a lattice, and the correlation C of neighbouring sites,
which has a value C0, C1, ... for each direction. A result is the Dataset in which an engine, that
is one of the solvers, returns them. Its `attrs` record the engine and the problem, whose rule gives
the cells' rates. A `Grid` holds the sites as [column, row], or as [column, row, layer] in three
dimensions.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from analysis.figures.labels import time_labels
from analysis.outputs import FIGURE_METADATA
from hydro.io.files import PathLike, atomic, check_writable
from hydro.lattice.catalogue import lattice_setting
from hydro.lattice.grid import Grid
from hydro.model.geometry import Radial
from hydro.model.result import result_geometry, result_rule
from hydro.model.rule import Rule

#: The formats in which a figure can be saved.
SUFFIXES = (".png", ".pdf", ".svg")
#: Okabe and Ito's palette, which survives colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
#: The colour map for times and densities.
SEQUENTIAL = "viridis"
#: The colour map for C, centred on zero.
DIVERGING = "RdBu_r"
#: What the engines are called in figures and reports. "cluster" is no engine of its own: it is the
#: lattice ODE with the cluster closure, whose results have "clusters" among their `attrs`.
ENGINE_LABELS = {
    "pde": "PDE",
    "ode": "lattice ODE",
    "ca": "automaton",
    "exact": "master equation",
    "cluster": "cluster closure",
}
#: Pixels an inch, in a file and in a notebook.
_DPI = 130
_NOTEBOOK_DPI = 90
#: Times use the colour map up to here, since its light end is hard to see on white.
_LIGHTEST = 0.85
#: The most characters that a title spends on the parameters of a user's rule.
_PARAMETER_CHARACTERS = 32


class NotebookFigure(Figure):
    """Shows in a notebook even where pyplot, which would see to that, was never used."""

    def _repr_png_(self) -> bytes:
        picture = BytesIO()
        self.savefig(picture, format="png", dpi=_NOTEBOOK_DPI)
        return picture.getvalue()


def new_figure(width: float, height: float) -> Figure:
    """An empty figure of this size in inches."""
    return NotebookFigure(figsize=(width, height), layout="constrained", dpi=_DPI)


def time_colours(count: int) -> np.ndarray:
    """One colour for each time, from dark (early) to light (late)."""
    return colormaps[SEQUENTIAL](np.linspace(0, _LIGHTEST, count))


def spread(items: Any, most: int) -> list:
    """Up to `most` of the items, evenly spread and ending with the last."""
    places_from_last = np.linspace(len(items) - 1, 0, min(len(items), most))
    return [items[round(place)] for place in reversed(places_from_last)]


def curve(axes: Axes, x: Any, y: Any, error: Any, colour: Any, **look: Any) -> None:
    """A line, in a band of one standard error if there is any. A lone point has a marker."""
    markers = lone_markers(y, look.pop("marker", "o"))
    axes.plot(x, y, color=colour, lw=1.2, **markers, **look)
    if np.any(error):
        band = {"color": colour, "alpha": 0.22}
        low = np.asarray(y - error)
        high = np.asarray(y + error)
        axes.fill_between(x, low, high, lw=0, **band)
        lone = _lone(y)
        if lone.any():  # a lone point's band has no width, so it gets a thick bar
            axes.vlines(np.asarray(x)[lone], low[lone], high[lone], lw=6, **band)


def lone_markers(y: Any, marker: str = "o") -> dict[str, Any]:
    """Arguments of `plot` or `errorbar` that mark the values which a line alone would not show."""
    lone = _lone(y)
    return {"marker": marker, "ms": 4, "markevery": lone.tolist()} if lone.any() else {}


def _lone(y: Any) -> np.ndarray:
    """Whether each value is a number with none on either side."""
    known = np.pad(np.isfinite(np.asarray(y, dtype=float)), 1)
    return known[1:-1] & ~known[:-2] & ~known[2:]


def note(axes: Axes, text: str) -> None:
    """Say why a panel has nothing to show."""
    axes.text(0.5, 0.6, text, ha="center", color="0.4", transform=axes.transAxes)


def legend(parent: Axes | Figure, keys: Sequence[Artist], **options: Any) -> Legend:
    """A legend of these keys, under their own labels.

    The labels are set afterwards, since matplotlib leaves out any that begins with an underscore.
    """
    drawn = parent.legend(keys, ["key"] * len(keys), frameon=False, **options)
    for text, key in zip(drawn.get_texts(), keys, strict=True):
        text.set_text(key.get_label())
    return drawn


def rule_title(rule: Rule) -> str:
    """A named rule in full, and a user's own by its size and its first parameters."""
    if rule.name != "events":
        return literal(str(rule))
    title = "1 event" if len(rule.events) == 1 else f"{len(rule.events)} events"
    if len(rule.species) > 1:
        title += f" of {len(rule.species)} species"
    details: list[str] = []
    for name, value in rule.parameters.items():
        parameter = f"{name} = {value:g}"
        if len(", ".join([*details, parameter])) > _PARAMETER_CHARACTERS:
            details.append("…")
            break
        details.append(parameter)
    details += [f"{name} lattice" for name in lattice_setting(rule.lattice).values()]
    return literal(f"{title} ({', '.join(details)})" if details else title)


def result_title(result: xr.Dataset) -> str:
    """The rule and the engine."""
    engine = "cluster" if "clusters" in result.attrs else result.attrs["engine"]
    title = f"{rule_title(result_rule(result))}, {ENGINE_LABELS[engine]}"
    if result.attrs["status"] == "partial":
        title += " (partial result)"
    return title


def position_symbol(result: xr.Dataset) -> str:
    """The coordinate along the result's profiles: r or x."""
    return "r" if isinstance(result_geometry(result), Radial) else "x"


def time_label(t: float, among: Iterable[float] = ()) -> str:
    """Such as "t = 12", with enough digits to tell it from each time that it stands `among`."""
    if not np.isfinite(t):
        return "steady state"
    return f"t = {time_labels([t, *among])[float(t)]}"


def symbol(field: str) -> str:
    """The mathematical symbol for a field's name: "rho", "C", or "C0", "C1" and so on."""
    return {"rho": r"$\rho$", "C": "$C$"}.get(field, f"$C^{field[1:]}$")


def middle_slice(values: np.ndarray, grid: Grid) -> np.ndarray:
    """Values over the grid, as [..., column, row]; in three dimensions, the middle layer's."""
    if grid.kind.ndim == 2:
        return values
    return values[..., grid.kind.shape[2] // 2]


def slice_caption(grid: Grid) -> str:
    """Words to add to a title that say where `middle_slice` cuts; none in two dimensions."""
    if grid.kind.ndim == 2:
        return ""
    z = grid.coordinates[2].flat[grid.kind.shape[2] // 2]
    return f", slice at z = {round(z, 6):zg}"  # the format's z writes −0 as 0


def literal(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def save_figure(figure: Figure, path: PathLike) -> None:
    """`write_figure`, after checking that the path can be written and has one of the SUFFIXES."""
    write_figure(figure, check_writable(path, SUFFIXES))


def write_figure(figure: Figure, path: Path) -> None:
    """Write it atomically, in the format of the suffix. A PNG is marked as ours.

    The mark, in its metadata, tells it from a user's picture of a geometry, which must be kept.

    The figure is rendered in memory first. If matplotlib writes a PDF to a full disk itself, it
    hides the cause behind an AttributeError.
    """
    file_format = path.suffix[1:].lower()
    metadata = FIGURE_METADATA if file_format == "png" else None
    content = BytesIO()
    figure.savefig(content, format=file_format, metadata=metadata)
    with atomic(path) as draft:
        draft.write_bytes(content.getbuffer())
