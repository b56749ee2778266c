"""Laying a triangular lattice over the field of view, and putting each cell on its nearest site.

`measure` counts the cells on these sites, and averages the counts into a profile along an axis or
about a centre. Cells from a microscope lie anywhere, and a site collects those in the hexagon about
it. Cells from the automaton, our stochastic simulation, lie on a lattice already, and keep it.

Lengths here are in lattice steps. A point is a complex number z = x + iy, whose x runs along the
profile. The lattice stands in columns across x, and every odd column is raised by half a row.
Its orientation, or `axis`, says whether x is "perpendicular" or "parallel" to a bond between sites,
and its `pitch` is the distance between columns and that between rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil, floor, sqrt
from typing import NamedTuple

import numpy as np

from hydro.errors import InputError
from hydro.lattice.catalogue import TRIANGULAR
from hydro.lattice.grid import FREE, Grid

#: The most sites in a field of view.
MAX_SITES = 2_000_000
#: Cells this near to sites, in steps, are taken to be on the lattice. It allows for rounded files.
TOLERANCE = 0.01
#: The slack in comparing two lengths that only round-off may part.
_ROUND_OFF = 1e-9
#: The slack in comparing radii on the cells' own lattice, which is placed by one cell's position.
_RADIUS_SLACK = 1e-4
#: So many points are tried first on a lattice. They settle it quickly for cells that are on none.
_FIRST_POINTS = 100
#: A grid has at most so many more columns and rows than the view spans.
_SPARE_COLUMNS = 7
_SPARE_ROWS = 5
#: The corners of the hexagon that is nearer to a site than to any other.
_HEXAGON = np.exp(1j * np.pi / 3 * np.arange(6)) / sqrt(3)


@dataclass(frozen=True)
class View:
    """The field of view, which is the rectangle `box` = (x0, x1, y0, y1) in the image's own axes.

    `direction` is the profile's axis in the image, as a complex number of modulus 1. So the point
    z lies at z·`direction` in the image. With `radii` = (inner, outer), the profile is about z = 0
    and covers inner < r ≤ outer. A `period` joins the two sides of the field into a cylinder.
    """

    box: tuple[float, float, float, float]
    direction: complex = 1
    radii: tuple[float, float] | None = None
    period: float | None = None

    @property
    def corners(self) -> np.ndarray:
        """The rectangle's four corners, as points z."""
        x0, x1, y0, y1 = self.box
        return np.array([complex(x, y) for x in (x0, x1) for y in (y0, y1)]) / self.direction

    def holds(self, z: np.ndarray, slack: float) -> np.ndarray:
        """Whether each point is in the rectangle, or outside it by at most `slack`."""
        if self.period is not None:  # a cylinder has no sides, so only x matters
            z = z.real + 1j * self.corners.imag.mean()
        x0, x1, y0, y1 = self.box
        in_image = z * self.direction
        x = in_image.real
        y = in_image.imag
        return (x >= x0 - slack) & (x <= x1 + slack) & (y >= y0 - slack) & (y <= y1 + slack)


@dataclass(frozen=True)
class Sites:
    """The lattice over a view. Each array has an entry for every site of `grid`, column by column.

    Attributes
    ----------
    seen
        Whether the site is measured.
    constant
        Whether its occupation is known never to change. These are the sites beyond the profile's
        ends if the cells come on their own lattice, where the automaton has a reservoir or a wall.
    layer
        The number of its column or, about a centre, of its annulus one step thick.
    along, across
        Its distance along the profile, and its place within the layer: y, or the angle.
    """

    grid: Grid
    seen: np.ndarray
    constant: np.ndarray
    layer: np.ndarray
    along: np.ndarray
    across: np.ndarray

    def nearest(self, z: np.ndarray) -> np.ndarray:
        """The index of each point's nearest site, or −1 if that is not seen."""
        columns, rows = self.grid.kind.shape
        column, row, _ = _nearest_sites(z - complex(*self.grid.origin), self.grid.axis)
        if self.grid.periodic:
            row = row % rows
        inside = (column >= 0) & (column < columns) & (row >= 0) & (row < rows)
        site = np.where(inside, column * rows + row, 0).astype(np.int64)
        return np.where(inside & self.seen[site], site, -1)


class _NearestSites(NamedTuple):
    column: np.ndarray
    row: np.ndarray
    distance: np.ndarray


def _nearest_sites(z: np.ndarray, axis: str) -> _NearestSites:
    """Each point's nearest site on an endless lattice of orientation `axis`, with a site at 0."""
    dx, dy = TRIANGULAR.frame(axis).pitch
    # There are two candidates, in the columns to the left and to the right: [candidate, point].
    column = np.floor(z.real / dx) + np.array([[0], [1]])
    raised = column % 2 / 2
    row = np.round(z.imag / dy - raised)
    distance = np.abs(z - (column * dx + 1j * dy * (row + raised)))
    nearer = (distance.argmin(axis=0), np.arange(len(z)))
    return _NearestSites(column[nearer], row[nearer], distance[nearer])


def lattice_axis(z: np.ndarray) -> str | None:
    """The orientation of the unit lattice on which all these points lie, if there is one."""

    def on_sites(points: np.ndarray, axis: str) -> bool:
        return _nearest_sites(points - z[0], axis).distance.max() < TOLERANCE

    for axis, _ in TRIANGULAR.axes:
        if on_sites(z[:_FIRST_POINTS], axis) and on_sites(z, axis):
            several_sites = np.abs(z - z[0]).max() > 0.5  # a single site shows no lattice
            return axis if several_sites else None
    return None


def lay_sites(view: View, z: np.ndarray, own_axis: str | None) -> Sites:
    """The lattice for the cells at `z`. `own_axis` is their `lattice_axis`.

    Cells that are on a lattice keep it, and all its sites in view are seen. Otherwise a site is
    seen if its whole hexagon is in view, since a cut one would catch too few cells.
    """
    corners = view.corners
    if own_axis:
        anchor = complex(z[0])
    elif view.radii:
        anchor = 0j
    else:  # the first hexagon just fits into the lower left corner
        anchor = complex(corners.real.min() + 1 / sqrt(3), corners.imag.min() + 0.5)
    grid = _covering_grid(view, anchor, own_axis or "perpendicular")
    position = (grid.x[:, None] + 1j * grid.y).ravel()

    if own_axis:
        in_view = view.holds(position, TOLERANCE)
    else:
        corners_in_view = [view.holds(position + corner, _ROUND_OFF) for corner in _HEXAGON]
        in_view = np.logical_and.reduce(corners_in_view)

    if view.radii:
        inner, outer = view.radii
        along = np.abs(position)
        across = np.angle(position)
        slack = _RADIUS_SLACK if own_axis else _ROUND_OFF
        in_profile = (along > inner + slack) & (along <= outer + slack)
        layer = np.ceil(along - slack).astype(int)
    else:
        along = position.real
        across = position.imag
        first = corners.real.min() - TOLERANCE
        last = corners.real.max() + TOLERANCE
        in_profile = (along > first) & (along < last)
        layer = np.arange(position.size) // grid.kind.shape[1]

    constant = ~in_profile if own_axis else np.zeros_like(in_profile)
    return Sites(grid, in_view & in_profile, constant, layer, along, across)


def _covering_grid(view: View, anchor: complex, axis: str) -> Grid:
    """A grid with a site at `anchor` that covers the view, with a margin for the neighbours."""
    dx, dy = TRIANGULAR.frame(axis).pitch
    # The view's corners, in columns and rows from the anchor.
    x = (view.corners - anchor).real / dx
    y = (view.corners - anchor).imag / dy
    height = np.ptp(y) if view.period is None else view.period / dy
    if not (np.ptp(x) + _SPARE_COLUMNS) * (height + _SPARE_ROWS) <= MAX_SITES:
        raise InputError(
            f"The field is {np.ptp(x) * dx:.3g} by {height * dy:.3g} lattice steps, past the limit "
            f"of {MAX_SITES:,} sites. Check that --step is the size of a cell in the positions' "
            "unit and that no position is far astray, or choose a part with --field."
        )

    first_column = 2 * floor(x.min() / 2) - 2  # even, so that the anchor's column is not raised
    last_column = ceil(x.max()) + 2
    first_row = floor(y.min()) - 1
    if view.period is None:
        last_row = ceil(y.max()) + 1
        rows = last_row - first_row + 1
    else:
        rows = round(height)
        if rows < 3 or abs(rows - height) > TOLERANCE:
            raise InputError(
                f"--period is {height:g} rows of the lattice. It must be a whole number, 3 or more."
            )
    kind = np.full((last_column - first_column + 1, rows), FREE, dtype=np.int8)
    origin = (anchor.real + first_column * dx, anchor.imag + first_row * dy)
    return Grid(kind, origin=origin, axis=axis, periodic=view.period is not None)
