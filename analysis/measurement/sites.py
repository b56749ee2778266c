"""Laying a triangular lattice over the field of view, and putting each cell on its nearest site.

Lengths here are in lattice steps, and x runs along the profile.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil, floor, sqrt

import numpy as np

from hydro.errors import InputError
from hydro.lattice.catalogue import TRIANGULAR
from hydro.lattice.grid import FREE, Grid

MAX_SITES = 2_000_000
#: Cells this near to sites, in steps, are taken to be on the lattice. It allows for rounded files.
TOLERANCE = 0.01

#: The corners of the hexagon that is nearer to a site than to any other.
_HEXAGON = np.exp(1j * np.pi / 3 * np.arange(6)) / sqrt(3)


@dataclass(frozen=True)
class View:
    """The field of view: a rectangle (x0, x1, y0, y1) of the image, whose points are `turn`·z.

    With `radii`, the profile is about z = 0 and covers inner < r ≤ outer. A `period` joins the
    two sides of the field.
    """

    box: tuple[float, float, float, float]
    turn: complex = 1
    radii: tuple[float, float] | None = None
    period: float | None = None

    @property
    def corners(self) -> np.ndarray:
        x0, x1, y0, y1 = self.box
        return np.array([complex(x, y) for x in (x0, x1) for y in (y0, y1)]) / self.turn

    def holds(self, z: np.ndarray, slack: float) -> np.ndarray:
        if self.period is not None:
            z = z.real + 1j * self.corners.imag.mean()
        x0, x1, y0, y1 = self.box
        x = (z * self.turn).real
        y = (z * self.turn).imag
        return (x >= x0 - slack) & (x <= x1 + slack) & (y >= y0 - slack) & (y <= y1 + slack)


@dataclass(frozen=True)
class Sites:
    """Flat arrays over `grid`. Sites that are `seen` are measured; `solid` ones never fluctuate.

    A `layer` is a column, or an annulus one step thick. `along` is the distance along the profile
    and `across` the place within the layer.
    """

    grid: Grid
    seen: np.ndarray
    solid: np.ndarray
    layer: np.ndarray
    along: np.ndarray
    across: np.ndarray

    def nearest(self, z: np.ndarray) -> np.ndarray:
        """Each point's nearest site, or −1 if that is not seen."""
        columns, rows = self.grid.kind.shape
        column, row, _ = _nearest(z - complex(*self.grid.origin), self.grid.axis)
        row = row % rows if self.grid.periodic else row
        inside = (column >= 0) & (column < columns) & (row >= 0) & (row < rows)
        site = np.where(inside, column * rows + row, 0).astype(np.int64)
        return np.where(inside & self.seen[site], site, -1)


def _nearest(z: np.ndarray, axis: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Column, row and distance of the nearest site, which lies in one of the two next columns."""
    dx, dy = TRIANGULAR.frame(axis).pitch
    column = np.floor(z.real / dx) + np.array([[0], [1]])
    row = np.round(z.imag / dy - column % 2 / 2)
    distance = np.abs(z - (column * dx + 1j * dy * (row + column % 2 / 2)))
    best = distance.argmin(axis=0), np.arange(len(z))
    return column[best], row[best], distance[best]


def lattice_axis(z: np.ndarray) -> str | None:
    """The orientation of the unit lattice on which all these points lie, if there is one."""
    for axis, _ in TRIANGULAR.axes:
        if all(_nearest(part - z[0], axis)[2].max() < TOLERANCE for part in (z[:100], z)):
            return axis if np.abs(z - z[0]).max() > 0.5 else None
    return None


def lay_sites(view: View, z: np.ndarray, own_axis: str | None) -> Sites:
    """Cells that are on a lattice of `own_axis` keep it, and all its sites in view are seen.

    Otherwise a site is seen if its whole hexagon is in view, since a cut one would catch too few.
    """
    corners = view.corners
    if own_axis:
        anchor = complex(z[0])
    elif view.radii:
        anchor = 0j
    else:
        anchor = complex(corners.real.min() + 1 / sqrt(3), corners.imag.min() + 0.5)
    grid = _grid(view, anchor, own_axis or "perpendicular")
    place = (grid.x[:, None] + 1j * grid.y).ravel()
    if own_axis:
        seen = view.holds(place, TOLERANCE)
    else:
        seen = np.logical_and.reduce([view.holds(place + corner, 1e-9) for corner in _HEXAGON])
    if view.radii:
        along = np.abs(place)
        across = np.angle(place)
        slack = 1e-4 if own_axis else 1e-9
        within = (along > view.radii[0] + slack) & (along <= view.radii[1] + slack)
        layer = np.ceil(along - slack).astype(int)
    else:
        along = place.real
        across = place.imag
        within = (along > corners.real.min() - TOLERANCE) & (along < corners.real.max() + TOLERANCE)
        layer = np.arange(place.size) // grid.kind.shape[1]
    return Sites(grid, seen & within, ~within & bool(own_axis), layer, along, across)


def _grid(view: View, anchor: complex, axis: str) -> Grid:
    """A grid with a site at `anchor` that covers the view, with a margin."""
    dx, dy = TRIANGULAR.frame(axis).pitch
    x = (view.corners - anchor).real / dx
    y = (view.corners - anchor).imag / dy
    height = np.ptp(y) if view.period is None else view.period / dy
    if not (np.ptp(x) + 7) * (height + 5) <= MAX_SITES:
        raise InputError(
            f"The field is {np.ptp(x) * dx:.3g} by {height * dy:.3g} lattice steps, past the limit "
            f"of {MAX_SITES:,} sites. Check that --step is the size of a cell in the positions' "
            "unit and that no position is far astray, or choose a part with --field."
        )
    left = 2 * floor(x.min() / 2) - 2
    bottom = floor(y.min()) - 1
    rows = ceil(y.max()) + 2 - bottom
    if view.period is not None:
        rows = round(height)
        if rows < 3 or abs(rows - height) > TOLERANCE:
            raise InputError(
                f"--period is {height:g} rows of the lattice. It must be a whole number, 3 or more."
            )
    kind = np.full((ceil(x.max()) + 3 - left, rows), FREE, dtype=np.int8)
    origin = (anchor.real + left * dx, anchor.imag + bottom * dy)
    return Grid(kind, origin=origin, axis=axis, periodic=view.period is not None)
