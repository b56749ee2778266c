"""The colours, labels and saving that all figures share."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from hydro.io.files import PathLike, atomic, check_writable

SUFFIXES = (".png", ".pdf", ".svg")
#: Okabe and Ito's palette, which survives colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained", dpi=130)


def time_colours(count: int) -> np.ndarray:
    """One colour for each time, from dark (early) to light (late)."""
    return colormaps[SEQUENTIAL](np.linspace(0, 0.85, count))


def time_label(t: float) -> str:
    return f"t = {t:g}" if np.isfinite(t) else "steady state"


def literal(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def save_figure(figure: Figure, path: PathLike) -> None:
    with atomic(check_writable(path, SUFFIXES)) as draft:
        figure.savefig(draft)
