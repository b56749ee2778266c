"""Profiles of several species: a row of panels for all cells together, and one for each species.

They are drawn from a profile table, which has a row for each time t and position x. Its columns
such as rho_red are the species' densities. One such as C0_red_green is the correlation C^l_ab of
species a at a site with species b at its neighbour, along the direction l = 0. `rho` and C0, C1,
... are those of all cells. A column whose name ends in `_err` holds standard errors.

K species have K² correlations in each direction, which the columns of panels share out:

    column   all cells              species a                        colour
    first    ρ                      ρ_a                              the time
    second   C                      C_aa: does it cluster?           the time
    third    each species' ρ_b      C_ab: does it mix with b?        the species b, at the last time
"""

from __future__ import annotations

from itertools import cycle
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from analysis.figures import style
from analysis.figures.profiles import (
    DASHES,
    MARKERS,
    Time,
    draw_curve,
    drawn_times,
    leave_out_empty_space,
    legible_times,
    scale_to_all_times,
)
from analysis.figures.species import species_colours, species_labels
from analysis.tables.species import FieldKey, field_keys, table_species

#: The most other species in one panel. More curves would hide one another.
_MOST_PARTNERS = 3
#: In inches: the figure's width, a row's height, and the room for the titles and legends.
_WIDTH = 12
_ROW_HEIGHT = 1.75
_MARGINS_HEIGHT = 1.4
#: The most keys in a row of the legend.
_KEYS_IN_ROW = 7


class _Direction(NamedTuple):
    """The directions that are `equal` and so share a curve, and that curve's `look`."""

    equal: list[int]
    look: dict[str, Any]


def species_profile_figure(
    table: pd.DataFrame, times: np.ndarray, x_label: str, title: str
) -> Figure:
    """The table at these `times`, on scales that fit all of its times."""
    species = table_species(table.columns)
    colours = species_colours(species)
    labels = species_labels(species)
    directions = _distinct_directions(table, species)
    drawn = drawn_times(table, times)
    legible = legible_times(table, drawn, [FieldKey(0).name])
    last_by_species = {a: drawn[-1]._replace(colour=colours[a]) for a in species}

    rows = 1 + len(species)
    figure = style.new_figure(_WIDTH, _MARGINS_HEIGHT + _ROW_HEIGHT * rows)
    panels = figure.subplots(rows, 3, sharex=True)

    density, correlation, composition = panels[0]
    _draw_density(density, table, (), drawn)
    _draw_correlation(correlation, table, (), legible, directions)
    for a in species:
        _draw_density(composition, table, (a,), [last_by_species[a]])
    density.set_ylabel(r"$\rho$, all cells")
    correlation.set_ylabel("$C$, all cells")
    composition.set_ylabel(r"$\rho$, each species")

    for a, (density, like, unlike) in zip(species, panels[1:], strict=True):
        _draw_density(density, table, (a,), drawn)
        _draw_correlation(like, table, (a, a), legible, directions)
        for b in _partners(table, a, species):
            _draw_correlation(unlike, table, (a, b), [last_by_species[b]], directions)
        density.set_ylabel(rf"$\rho$, {labels[a]}")
        like.set_ylabel(f"$C$, {labels[a]}\nwith its own kind")
        all_are_drawn = len(species) - 1 <= _MOST_PARTNERS
        others = "with other species" if all_are_drawn else f"with others, top {_MOST_PARTNERS}"
        unlike.set_ylabel(f"$C$, {labels[a]}\n{others}")

    for axes in (*panels[:, 1], *panels[1:, 2]):
        axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
        axes.ticklabel_format(axis="y", scilimits=(-2, 2), useMathText=True)
    for axes in panels[-1]:
        axes.set_xlabel(x_label)
    if len(legible) < len(drawn):
        panels[0, 1].set_title(", ".join(time.label for time in legible), loc="right", fontsize=9)
    leave_out_empty_space(panels[0, 0], table)
    figure.align_ylabels()
    figure.suptitle(title)

    species_keys = [Line2D([], [], color=colours[a], lw=3, label=labels[a]) for a in species]
    style.legend(figure, species_keys, loc="outside right upper", title=drawn[-1].label)
    _add_legend(figure, drawn, directions, marked=table["x"].nunique() == 1)
    return figure


def _distinct_directions(table: pd.DataFrame, species: tuple[str, ...]) -> list[_Direction]:
    """The table's directions of C. Symmetry often makes two of them equal for every pair."""
    columns: dict[int, list[str]] = {}
    for name, key in field_keys(species).items():
        if key.direction is not None and name in table:
            columns.setdefault(key.direction, []).append(name)

    def are_equal(one: int, other: int) -> bool:
        first = table[columns[one]].to_numpy()
        second = table[columns[other]].to_numpy()
        return first.shape == second.shape and np.allclose(first, second, atol=1e-12)

    groups: list[list[int]] = []
    for direction in columns:
        for group in groups:
            if are_equal(group[0], direction):
                group.append(direction)
                break
        else:
            groups.append([direction])
    return [
        _Direction(group, {"ls": dashes, "marker": marker})
        for group, dashes, marker in zip(groups, cycle(DASHES), cycle(MARKERS))
    ]


def _partners(table: pd.DataFrame, a: str, species: tuple[str, ...]) -> list[str]:
    """The other species with which `a` has the largest |C|, at any time and in any direction."""
    largest = dict.fromkeys(species, 0.0)
    for name, key in field_keys(species).items():
        if not key.is_density and key.species[:1] == (a,) and name in table:
            b = key.species[1]
            largest[b] = max(largest[b], table[name].abs().max())
    del largest[a]
    return sorted(largest, key=lambda b: -largest[b])[:_MOST_PARTNERS]


def _draw_density(
    axes: Axes, table: pd.DataFrame, species: tuple[str, ...], times: list[Time]
) -> None:
    name = FieldKey(None, species).name
    for time in times:
        draw_curve(axes, time, name)
    scale_to_all_times(axes, table, [name])


def _draw_correlation(
    axes: Axes,
    table: pd.DataFrame,
    pair: tuple[str, ...],
    times: list[Time],
    directions: list[_Direction],
) -> None:
    for direction in directions:
        name = FieldKey(direction.equal[0], pair).name
        if name not in table:  # the user has dropped it
            continue
        for time in times:
            draw_curve(axes, time, name, **direction.look)
        scale_to_all_times(axes, table, [name])


def _add_legend(
    figure: Figure, times: list[Time], directions: list[_Direction], marked: bool
) -> None:
    """The times' colours and the directions' dashes, with their markers if `marked`."""
    keys = [Line2D([], [], color=time.colour, lw=3, label=time.label) for time in times]
    for equal, look in directions:
        label = " = ".join(style.symbol(FieldKey(direction).name) for direction in equal)
        marker = look["marker"] if marked else ""
        keys.append(Line2D([], [], color="0.3", ls=look["ls"], marker=marker, ms=4, label=label))
    rows = ceil(len(keys) / _KEYS_IN_ROW)
    style.legend(figure, keys, loc="outside lower center", ncols=ceil(len(keys) / rows))
