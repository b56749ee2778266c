"""Maps of several species: a row of panels for all cells together, and one for each species.

A result is the Dataset that a solver returns. It holds the density ρ_a of each species a, and the
correlation C^l_ab of a at a site with b at its neighbour along the direction l. In three
dimensions, the middle layer is drawn.

A row has the density at each time, and then two correlations at the last time: with its own kind,
C_aa, and with any other species, Σ_b≠a (C_ab + C_ba)/2. Both are means over the directions. So over
the species, they add up to the C of all cells.
"""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from analysis.figures import style
from analysis.figures.maps import correlation_scale, draw_map, map_aspect
from analysis.figures.species import species_labels
from hydro.lattice.fields import by_species
from hydro.model.result import result_grid, result_species_fields

#: In inches: a panel's width, the height that its label needs, and the most that the rows of panels
#: may measure together.
_PANEL_WIDTH = 2.3
_LEAST_PANEL_HEIGHT = 1.2
_PANELS_HEIGHT = 13
#: The room for a row's title, and for the colour bars and the labels.
_TITLE_HEIGHT = 0.3
_MARGINS_HEIGHT = 2.2
_MARGINS_WIDTH = 0.9
#: The gap beside a colour bar, as a share of the height of its panels: one row, or all the others.
_BAR_PADS = {"top": 0.08, "bottom": 0.02}


def species_map_figure(result: xr.Dataset, times: np.ndarray, title: str) -> Figure:
    """The result at these `times`, on colour scales that fit all of its times."""
    grid = result_grid(result)
    count = len(grid.species)
    fields = style.middle_slice(result_species_fields(result), grid)
    rho, C = by_species(fields, count, axis=1)  # [t, a, ...] and [t, a, b, direction, ...]
    like, unlike = _like_and_unlike(C.mean(axis=3))
    total_C = (like + unlike).sum(axis=1)

    densest = rho.max() or 1.0
    total_scale = ScalarMappable(Normalize(0, 1), style.SEQUENTIAL)
    density_scale = ScalarMappable(Normalize(0, densest), style.SEQUENTIAL)
    total_C_scale = correlation_scale(total_C)
    C_scale = correlation_scale(np.stack([like, unlike]))

    rows = 1 + count
    columns = len(times) + 2
    aspect = np.clip(map_aspect(grid), 0.4, 1.6)
    height = np.clip(_PANEL_WIDTH * aspect, _LEAST_PANEL_HEIGHT, _PANELS_HEIGHT / rows)
    figure = style.new_figure(
        _MARGINS_WIDTH + _PANEL_WIDTH * columns, _MARGINS_HEIGHT + (height + _TITLE_HEIGHT) * rows
    )
    panels = figure.subplots(rows, columns, sharex=True, sharey=True)

    all_times = result["t"].values
    indices = np.searchsorted(all_times, times)
    last = indices[-1]
    for column, time in enumerate(indices):
        draw_map(panels[0, column], rho[time].sum(axis=0), total_scale, grid)
        for a in range(count):
            draw_map(panels[1 + a, column], rho[time, a], density_scale, grid)
        when = style.time_label(all_times[time], all_times)
        for axes in panels[:2, column]:
            axes.set_title(rf"$\rho$, {when}", fontsize=10)
    draw_map(panels[0, -2], total_C[last], total_C_scale, grid)
    panels[0, -1].set_axis_off()
    for a in range(count):
        draw_map(panels[1 + a, -2], like[last, a], C_scale, grid)
        draw_map(panels[1 + a, -1], unlike[last, a], C_scale, grid)
    panels[0, -2].set_title(f"$C$, {when}", fontsize=10)
    panels[1, -2].set_title(f"$C$ with its own kind,\n{when}", fontsize=10)
    panels[1, -1].set_title(f"$C$ with other species,\n{when}", fontsize=10)

    names = ["all cells", *species_labels(grid.species).values()]
    for axes, name in zip(panels[:, 0], names, strict=True):
        axes.set_ylabel(f"{name}\ny (lattice steps)")
    for axes in panels[-1]:
        axes.set_xlabel("x (lattice steps)")
    bars = [
        (total_scale, panels[0, :-2], "top", r"density $\rho$ of all cells"),
        (total_C_scale, panels[0, -2:], "top", "$C$ of all cells, mean over directions"),
        (density_scale, panels[1:, :-2], "bottom", r"density $\rho$ of a species"),
        (C_scale, panels[1:, -2:], "bottom", "$C$ of a species, mean over directions"),
    ]
    for scale, beside, location, label in bars:
        slenderness = 14 * beside.shape[-1]  # so that all bars are equally thick
        bar = figure.colorbar(
            scale,
            ax=beside,
            location=location,
            label=label,
            aspect=slenderness,
            pad=_BAR_PADS[location],
        )
        bar.ax.ticklabel_format(axis="x", scilimits=(-2, 2), useMathText=True)  # or they overlap
    figure.suptitle(title + style.slice_caption(grid))
    return figure


def _like_and_unlike(C: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """C_aa and Σ_b≠a (C_ab + C_ba)/2, each as [t, a, ...], from C [t, a, b, ...]."""
    like = np.einsum("taa...->ta...", C)
    with_any_species = (C.sum(axis=1) + C.sum(axis=2)) / 2
    return like, with_any_species - like
