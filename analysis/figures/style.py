"""The colours, labels and saving that all figures share."""

from __future__ import annotations

from collections.abc import Iterable
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.figures.labels import time_labels
from hydro.io.files import PathLike, atomic, check_writable
from hydro.lattice.grid import Grid
from hydro.model.result import result_settings
from hydro.model.rule import rule_from_settings

SUFFIXES = (".png", ".pdf", ".svg")
#: Okabe and Ito's palette, which survives colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"
#: What the engines, and the lattice equations' other closure, are called in figures and reports.
ENGINE_LABELS = {
    "pde": "PDE",
    "ode": "lattice ODE",
    "ca": "automaton",
    "exact": "master equation",
    "cluster": "cluster closure",
}


class NotebookFigure(Figure):
    """Shows in a notebook even where pyplot, which would see to that, was never used."""

    def _repr_png_(self) -> bytes:
        self.savefig(picture := BytesIO(), format="png", dpi=90)
        return picture.getvalue()


def new_figure(width: float, height: float) -> Figure:
    return NotebookFigure(figsize=(width, height), layout="constrained", dpi=130)


def time_colours(count: int) -> np.ndarray:
    """One colour for each time, from dark (early) to light (late)."""
    return colormaps[SEQUENTIAL](np.linspace(0, 0.85, count))


def spread(items: Any, most: int) -> list:
    """Up to `most` of the items, evenly spread and ending with the last."""
    return [items[round(k)] for k in np.linspace(len(items) - 1, 0, min(len(items), most))[::-1]]


def curve(axes: Axes, x: Any, y: Any, error: Any, colour: Any, **look: Any) -> None:
    """A line, in a band of one standard error if there is any. A lone point has a marker."""
    axes.plot(x, y, color=colour, lw=1.2, **lone_markers(y, look.pop("marker", "o")), **look)
    if np.any(error):
        band = {"color": colour, "alpha": 0.22}
        low = np.asarray(y - error)
        high = np.asarray(y + error)
        axes.fill_between(x, low, high, lw=0, **band)
        if (lone := _lone(y)).any():  # its band has no width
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


def result_title(result: xr.Dataset) -> str:
    """The rule and the engine."""
    engine = "cluster" if "clusters" in result.attrs else result.attrs["engine"]
    title = f"{rule_from_settings(result_settings(result)['rule'])}, {ENGINE_LABELS[engine]}"
    return title + (" (partial result)" if result.attrs["status"] == "partial" else "")


def time_label(t: float, among: Iterable[float] = ()) -> str:
    """With enough digits to tell it from each of the times that it stands `among`."""
    if not np.isfinite(t):
        return "steady state"
    return f"t = {time_labels([t, *among])[float(t)]}"


def symbol(field: str) -> str:
    """The symbol of rho, C or a Cl."""
    return {"rho": r"$\rho$", "C": "$C$"}.get(field, f"$C^{field[1:]}$")


def middle_slice(values: np.ndarray, grid: Grid) -> tuple[np.ndarray, str]:
    """Values [..., column, row], in three dimensions of the middle layer, and words for a title."""
    if grid.kind.ndim == 2:
        return values, ""
    k = grid.kind.shape[2] // 2
    return values[..., k], f", slice at z = {round(grid.coordinates[2].flat[k], 6) + 0:g}"


def literal(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def save_figure(figure: Figure, path: PathLike) -> None:
    write_figure(figure, check_writable(path, SUFFIXES))


def write_figure(figure: Figure, path: Path) -> None:
    """By way of memory, since matplotlib hides a full disk behind an AttributeError in a PDF."""
    content = BytesIO()
    figure.savefig(content, format=path.suffix[1:].lower())
    with atomic(path) as draft:
        draft.write_bytes(content.getbuffer())
