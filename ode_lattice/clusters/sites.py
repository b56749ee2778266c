"""A grid's sites by their lattice coordinates."""

from __future__ import annotations

import numpy as np

from hydro.integration.nodes import Nodes
from hydro.lattice.fields import density_field
from hydro.lattice.grid import FREE, WALL, Grid
from hydro.lattice.symmetry import NO_SYMMETRY


class Sites:
    """Looks up lattice points near the free sites, by their addresses `point @ strides`.

    Free sites are numbered in the grid's order. On a reduced grid a column is one site, and on a
    periodic one a site has many points. `symmetries` are the problem's `shared_symmetries`.
    """

    def __init__(self, grid: Grid, start: np.ndarray, symmetries: tuple[int, ...]) -> None:
        self.grid = grid
        self.free = np.flatnonzero(grid.kind == FREE)
        self.nodes = nodes = Nodes(grid, start, density_field(grid.lattice))
        centred = symmetries != NO_SYMMETRY and not grid.reduced
        margins = (np.array(nodes.padded.kind.shape) - grid.kind.shape) // 2
        self._origin = margins + (np.array(grid.kind.shape) // 2 if centred else 0)
        #: The lattice coordinates [site, dimension] of the free sites.
        self.points = self._points(nodes.padded.kind == FREE)
        self.cover(2)
        #: The geometry's largest width, in lattice steps.
        self.extent = max(float(np.ptp(along)) for along in grid.coordinates)
        self.symmetries = symmetries
        self.operations = grid.lattice.point_group[list(symmetries)]
        depth = np.minimum(nodes.depth[np.argsort(nodes.own)], len(self.free))
        #: Each free site's distance from the first cells, which the moving window goes by.
        self.depth = np.min([depth[self.number(self.points @ g)] for g in self.operations], axis=0)

    def _points(self, chosen: np.ndarray) -> np.ndarray:
        _, stagger, offsets = self.grid.frame
        offset = np.argwhere(chosen) - self._origin
        offset[:, 1] = 2 * offset[:, 1] + offset[:, 0] % 2 * stagger
        return np.rint(offset @ np.linalg.inv(offsets)).astype(np.int64)

    def cover(self, reach: int) -> None:
        """Make ready for points within so many steps of a free site. This changes `strides`."""
        padded = self.nodes.padded
        contacts = np.array(self.grid.lattice.contacts)
        if self.grid.reduced:
            self.strides = self.grid.frame.offsets[:, 0]
            columns = self.points @ self.strides
            margin = reach * (contacts @ self.strides).max()
            self._first = columns.min() - margin
            offsets = np.zeros((columns.max() + margin + 1 - self._first, contacts.shape[1]), int)
            offsets[:, 0] = self._first + np.arange(len(offsets))
        else:
            margin = reach * contacts.max()
            low = self.points.min(axis=0) - margin
            high = self.points.max(axis=0) + margin
            box = high - low + 1
            self.strides = np.append(np.cumprod(box[:0:-1])[::-1], 1)
            self._first = low @ self.strides
            offsets = padded.offset(np.indices(box).reshape(len(box), -1).T + low)
        origin = np.ravel_multi_index(tuple(self._origin), padded.kind.shape)
        site = padded.shifted(np.array([origin]), offsets)
        kind = np.append(padded.kind, WALL)
        self._kind = kind[site].astype(np.int8)
        self._number = np.where(kind == FREE, np.cumsum(kind == FREE) - 1, -1)[site].astype(
            np.int32
        )

    def kind(self, points: np.ndarray) -> np.ndarray:
        return self._kind[points @ self.strides - self._first]

    def number(self, points: np.ndarray) -> np.ndarray:
        """Which free site each point is, or −1."""
        return self.number_at(points @ self.strides)

    def number_at(self, addresses: np.ndarray) -> np.ndarray:
        return self._number[addresses - self._first]

    def bonds(self, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first points of the bonds along `step` that have a free end, and their shares.

        Of the bonds that the symmetries make alike, one is given. Its share is their number, or
        zero if the other end is a wall.
        """
        behind = self.points - step
        points = np.vstack([self.points, behind[self.kind(behind) != FREE]])
        shares = 1.0 * ((self.kind(points) != WALL) & (self.kind(points + step) != WALL))
        if self.grid.reduced:  # its symmetries move no site, and are in the tables
            return points, shares
        middles = 2 * points + step
        order = (2 * np.abs(middles).sum(axis=1).max() + 1) ** np.arange(len(step))[::-1]
        images = np.array([middles @ (operation @ order) for operation in self.operations])
        chosen = images[0] == images.max(axis=0)
        shares *= len(images) / (images == images[0]).sum(axis=0)
        return points[chosen], shares[chosen]
