"""A finite piece of the lattice, or of the lattice magnified, stored as columns of sites."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import sqrt

import numpy as np

from hydro.errors import InputError

FREE, SOURCE, SINK, WALL = range(4)
KIND_NAMES = ("free", "source", "sink", "wall")
MAX_SITES = 8_000_000

#: e0, e1, e2 as (columns, half rows), for each direction of the x axis relative to e0.
_STEPS = {"perpendicular": ((0, 2), (1, 1), (-1, 1)), "parallel": ((2, 0), (1, 1), (1, -1))}
#: The distance between columns and between rows, in steps.
PITCH = {"perpendicular": (sqrt(3) / 2, 1.0), "parallel": (0.5, sqrt(3))}


def check_size(sites: float, limit: int = MAX_SITES, what: str = "The grid") -> None:
    if sites > limit:
        raise InputError(
            f"{what} would have {sites:,.0f} sites, past the limit of {limit:,}. "
            "Make the geometry smaller, or use the pde engine with a larger spacing."
        )


@dataclass(frozen=True, eq=False)
class Grid:
    """Sites indexed [column, row]. Odd columns sit half a row higher than even ones.

    `kind` holds FREE, SOURCE, SINK or WALL. `origin` is the position of site [0, 0].
    `periodic` joins the last row to the first. A `reduced` grid has one row, which stands for
    every row of a cylinder. Beyond the array lies wall, unless `extends`: then the outermost
    sites continue for ever.
    """

    kind: np.ndarray
    spacing: float = 1.0
    origin: tuple[float, float] = (0.0, 0.0)
    axis: str = "perpendicular"
    periodic: bool = False
    reduced: bool = False
    extends: bool = False

    @property
    def pitch(self) -> tuple[float, float]:
        dx, dy = PITCH[self.axis]
        return dx * self.spacing, dy * self.spacing

    @property
    def x(self) -> np.ndarray:
        """Position of each column, in lattice steps."""
        return self.origin[0] + self.pitch[0] * np.arange(self.kind.shape[0])

    @property
    def y(self) -> np.ndarray:
        """Position of each site along its column, in lattice steps."""
        columns, rows = self.kind.shape
        half_rows = 2 * np.arange(rows) + np.arange(columns)[:, None] % 2
        return self.origin[1] + self.pitch[1] / 2 * half_rows

    @property
    def steps(self) -> np.ndarray:
        """+e0, +e1, +e2, −e0, −e1, −e2 as (columns, half rows)."""
        forward = np.array(_STEPS[self.axis])
        return np.concatenate([forward, -forward])

    def shifted(self, sites: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Flat indices of the sites at `step` = (columns, half rows) from these; −1 if outside."""
        columns, rows = self.kind.shape
        column, row = np.divmod(sites, rows)
        row = row + (column % 2 + step[..., 1]) // 2
        column = column + step[..., 0]
        if self.periodic:
            row %= rows
        inside = (column >= 0) & (column < columns) & (row >= 0) & (row < rows)
        return np.where(inside, column * rows + row, -1)

    def neighbours(self, sites: np.ndarray | None = None) -> np.ndarray:
        """Flat indices [site, 6] in the order of `steps`; −1 outside the array.

        They are stored step by step, which makes a reduction over the six quick.
        """
        if sites is None:
            sites = np.arange(self.kind.size)
        (columns, rows), steps = self.kind.shape, self.steps[:, None]
        column, row = np.divmod(sites, rows)
        by_parity = steps[..., 0] * rows + (np.arange(2) + steps[..., 1]) // 2
        around = by_parity.take(column & 1, axis=1)
        around += sites
        rim = (row == 0) | (row == rows - 1) | (column < 2) | (column >= columns - 2)
        around[:, rim] = self.shifted(sites[rim], steps)
        return around.T

    def padded(self, margin: int) -> tuple[Grid, tuple[slice, slice]]:
        """This grid with an even `margin` of what lies beyond it, and its place in the new one."""
        side = 0 if self.periodic else margin
        width = ((margin, margin), (side, side))
        if self.extends:
            kind = np.pad(self.kind, width, mode="edge")
        else:
            kind = np.pad(self.kind, width, constant_values=WALL)
        origin = (self.origin[0] - margin * self.pitch[0], self.origin[1] - side * self.pitch[1])
        inner = (slice(margin, -margin), slice(side, kind.shape[1] - side))
        return replace(self, kind=kind, origin=origin), inner

    def place(self, site: int) -> str:
        """Where a site is, for a message."""
        column, row = divmod(int(site), self.kind.shape[1])
        x = f"x = {self.x[column]:.6g}"
        return x if self.reduced else f"{x}, y = {self.y[column, row]:.6g}"
