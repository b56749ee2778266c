"""A grid's sites by their lattice coordinates.

A grid is an array [column, row], but clusters and symmetries are given in multiples of the
lattice's basis vectors. A *point* is such a tuple of whole numbers. This module tells which site of
the grid each point is, through a flat table in which the point has the *address* `point @ strides`.

The cluster closure uses it to lay its clusters on the grid. A site is *free* if it is neither a
wall nor a reservoir (a SOURCE or a SINK). The *padded* grid has a margin of what lies beyond the
edges. On a *reduced* grid, one site stands for a whole column of a cylinder. In a staggered grid,
odd columns sit half a row higher, so `Grid.offset` gives a lattice vector in columns, half rows and
layers.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hydro.integration.nodes import Nodes
from hydro.lattice.families import JUMP_REACH
from hydro.lattice.fields import density_field
from hydro.lattice.grid import FREE, WALL, Grid
from hydro.lattice.symmetry import NO_SYMMETRY


class BondsAlong(NamedTuple):
    """Bonds of one direction: each one's first point, and how many bonds it stands for."""

    points: np.ndarray
    shares: np.ndarray


class Sites:
    """Looks up the lattice points near the free sites, which are numbered in the grid's order.

    On a reduced grid a column is one site, and on a periodic one a site has many points.

    Attributes
    ----------
    free : [site]
        Each free site's flat index in the grid.
    points : [site, dimension]
        Its lattice coordinates.
    depth : [site]
        Its distance from the first cells. The solver leaves out the deep sites until cells come.
    extent : float
        The geometry's largest width, in lattice steps.
    symmetries, operations
        The symmetries that the geometry, the rule and the start share, as numbers in the point
        group and as matrices. The identity is first.
    nodes : Nodes
        The free sites in the order of their depth, each with ρ as its one unknown.
    """

    def __init__(self, grid: Grid, start: np.ndarray, symmetries: tuple[int, ...]) -> None:
        self.grid = grid
        self.free = np.flatnonzero(grid.kind == FREE)
        self.extent = max(float(np.ptp(along)) for along in grid.coordinates)
        self.symmetries = symmetries
        self.operations = grid.lattice.point_group[list(symmetries)]
        self.nodes = Nodes(grid, start, density_field(grid.lattice))

        #: The index in the padded grid of the point 0. Rotations must turn about the grid's centre.
        self._origin = (np.array(self.nodes.padded.kind.shape) - grid.kind.shape) // 2
        if symmetries != NO_SYMMETRY and not grid.reduced:
            self._origin += np.array(grid.kind.shape) // 2
        self.points = self._free_points()
        self.cover(JUMP_REACH)  # as far as a jump's rate reads

        # No path is longer than the number of sites, so that stands for a site that none reaches.
        # Sites that symmetry makes alike then all get the least of their depths.
        depth = np.minimum(self.in_order(self.nodes.depth), len(self.free))
        images = [self.number(self.points @ operation) for operation in self.operations]
        self.depth = depth[np.array(images)].min(axis=0)

    def in_order(self, by_node: np.ndarray) -> np.ndarray:
        """An array over the `nodes`, rearranged into one over the free sites."""
        return by_node[np.argsort(self.nodes.own)]

    def _free_points(self) -> np.ndarray:
        """The inverse of `Grid.offset`, which counts in columns, half rows and layers."""
        frame = self.grid.frame
        offset = np.argwhere(self.nodes.padded.kind == FREE) - self._origin
        in_odd_column = offset[:, 0] % 2
        offset[:, 1] = 2 * offset[:, 1] + frame.stagger * in_odd_column
        return np.rint(offset @ np.linalg.inv(frame.offsets)).astype(np.int64)

    def cover(self, reach: int) -> None:
        """Make the table for the points within so many steps of a free site.

        This changes `strides`, and so every address.
        """
        offsets = self._address_columns(reach) if self.grid.reduced else self._address_box(reach)
        padded = self.nodes.padded
        origin = np.ravel_multi_index(tuple(self._origin), padded.kind.shape)
        site = padded.shifted(np.array([origin]), offsets)

        kind = np.append(padded.kind, WALL)  # a point outside the padded grid has the site −1
        is_free = kind == FREE
        number = np.where(is_free, np.cumsum(is_free) - 1, -1)
        self._kind = kind[site].astype(np.int8)
        self._number = number[site].astype(np.int32)

    def _address_columns(self, reach: int) -> np.ndarray:
        """Let a point's address be its column. Returns the `Grid.offset` of each address."""
        lattice = self.grid.lattice
        self.strides = self.grid.frame.offsets[:, 0]
        columns = self.points @ self.strides
        margin = reach * (np.array(lattice.contacts) @ self.strides).max()
        covered = np.arange(columns.min() - margin, columns.max() + margin + 1)
        self._first_address = covered[0]
        offsets = np.zeros((len(covered), lattice.dimension), int)
        offsets[:, 0] = covered
        return offsets

    def _address_box(self, reach: int) -> np.ndarray:
        """Let addresses run through a box of points. Returns the `Grid.offset` of each address."""
        margin = reach * np.max(self.grid.lattice.contacts)
        low = self.points.min(axis=0) - margin
        high = self.points.max(axis=0) + margin
        shape = high - low + 1
        self.strides = np.array([shape[axis + 1 :].prod() for axis in range(len(shape))])
        self._first_address = low @ self.strides
        box = low + np.indices(shape).reshape(len(shape), -1).T
        return self.nodes.padded.offset(box)

    def kind(self, points: np.ndarray) -> np.ndarray:
        """FREE, SOURCE, SINK or WALL for each point."""
        return self._kind[points @ self.strides - self._first_address]

    def number(self, points: np.ndarray) -> np.ndarray:
        """Which free site each point is, or −1."""
        return self.number_at(points @ self.strides)

    def number_at(self, addresses: np.ndarray) -> np.ndarray:
        """Like `number`, for the points' addresses."""
        return self._number[addresses - self._first_address]

    def bonds(self, step: np.ndarray) -> BondsAlong:
        """The bonds along `step` that have a free end.

        Of the bonds that the symmetries make alike, one is given. Its share is their number, or
        zero if the other end is a wall.
        """
        behind = self.points - step
        points = np.vstack([self.points, behind[self.kind(behind) != FREE]])
        is_open = (self.kind(points) != WALL) & (self.kind(points + step) != WALL)
        shares = is_open.astype(float)
        if self.grid.reduced:  # its symmetries move no site, so they spare no bond
            return BondsAlong(points, shares)

        # A bond is known by its middle, doubled to make it whole, and that is coded as one number.
        middles = 2 * points + step
        base = 2 * np.abs(middles).sum(axis=1).max() + 1
        digits = base ** np.arange(len(step))[::-1]
        images = np.array([middles @ (operation @ digits) for operation in self.operations])
        own = images[0]
        operations_that_keep_it = (images == own).sum(axis=0)
        shares *= len(self.operations) / operations_that_keep_it
        is_last_image = own == images.max(axis=0)
        return BondsAlong(points[is_last_image], shares[is_last_image])
