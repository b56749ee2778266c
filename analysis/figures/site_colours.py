"""The colours of the sites in a picture of one configuration, and their legend.

A configuration gives each *free* site a *state*: 0 if it is empty, and otherwise the number of its
cell's species, from 1. The other *kinds* of site are walls and the *reservoirs*, the sources and
sinks. A reservoir has no state of its own, only a density of each species, so it is drawn in one
colour and the legend gives the densities.
"""

from __future__ import annotations

import textwrap
from math import ceil

import numpy as np
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from analysis.figures import style
from analysis.figures.species import species_colours, species_labels
from hydro.lattice.grid import FREE, FULL_AND_EMPTY, KIND_NAMES, SINK, SOURCE, Grid

#: The colours of the kinds of site, in the order FREE, SOURCE, SINK and WALL...
_KIND_COLOURS = ("#FFFFFF", "#222222", style.COLOURS[4], "#A0A0A0")
#: ...and those that leave all of the palette to several species.
_KIND_GREYS = ("#FFFFFF", "#555555", "#DDDDDD", "#A0A0A0")
#: The most keys in one row of the legend, if they have short labels, and if any lists densities.
_SHORT_KEYS = 5
_LONG_KEYS = 3
#: Labels are broken into lines of so many characters, and one of over half as many is long.
_LINE_CHARACTERS = 28
#: In inches, the room for a legend of one line, and for each further line.
_LEGEND_HEIGHT = 0.4
_LINE_HEIGHT = 0.2


def site_colours(states: np.ndarray, kind: np.ndarray, grid: Grid) -> np.ndarray:
    """[..., RGBA] of the sites with these states and kinds, which broadcast together."""
    holds_cell = (kind == FREE) & (states > 0)
    numbers = np.where(holds_cell, len(KIND_NAMES) + states - 1, kind)
    return to_rgba_array(_palette(grid))[numbers]


def add_site_legend(figure: Figure, kind: np.ndarray, grid: Grid) -> None:
    """Name each species, and each kind of site that is among those drawn."""
    keys = _keys(kind, grid)
    style.legend(figure, keys, loc="outside lower center", ncols=_columns(keys))


def legend_height(grid: Grid) -> float:
    """The inches that `add_site_legend` needs."""
    keys = _keys(grid.kind, grid)
    rows = ceil(len(keys) / _columns(keys))
    line_breaks = sum(str(key.get_label()).count("\n") for key in keys)
    return _LEGEND_HEIGHT + _LINE_HEIGHT * (rows - 1 + line_breaks)


def _palette(grid: Grid) -> list[str]:
    """The colours of the kinds of site, and then those of the species."""
    if len(grid.species) == 1:
        return [*_KIND_COLOURS, style.COLOURS[0]]
    return [*_KIND_GREYS, *species_colours(grid.species).values()]


def _keys(kind: np.ndarray, grid: Grid) -> list[Patch]:
    labels = ["empty", _reservoir_label(SOURCE, grid), _reservoir_label(SINK, grid), "wall"]
    labels += species_labels(grid.species).values()
    return [
        Patch(facecolor=colour, edgecolor="0.7", label=label)
        for number, (colour, label) in enumerate(zip(_palette(grid), labels, strict=True))
        if number >= len(KIND_NAMES) or (kind == number).any()
    ]


def _columns(keys: list[Patch]) -> int:
    """The legend's columns, such that its rows are about equally long."""
    is_long = any(len(str(key.get_label())) > _LINE_CHARACTERS / 2 for key in keys)
    rows = ceil(len(keys) / (_LONG_KEYS if is_long else _SHORT_KEYS))
    return ceil(len(keys) / rows)


def _reservoir_label(kind: int, grid: Grid) -> str:
    """Its name, with its densities unless it is a full source of one species or an empty sink."""
    name = KIND_NAMES[kind]
    densities = grid.reservoirs.densities[kind]
    if len(grid.species) == 1:
        is_usual = densities[0] == FULL_AND_EMPTY.densities[kind, 0]
        return name if is_usual else f"{name} (ρ = {densities[0]:.3g})"
    labels = species_labels(grid.species).values()
    # A line is not broken at the no-break space between a species and its density.
    held = [f"{a}:\u00a0{rho:.3g}" for a, rho in zip(labels, densities, strict=True) if rho]
    if not held:
        return name if kind == SINK else f"{name} (empty)"
    return textwrap.fill(f"{name} ({', '.join(held)})", _LINE_CHARACTERS, break_long_words=False)
