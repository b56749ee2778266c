"""A finite piece of a lattice, or of the lattice magnified, stored as columns of sites.

Every solver works on a `Grid`, which a geometry makes. A *column* is the sites at one x. At
`spacing` 1 the grid's sites are the lattice's own. The PDEs may use the same pattern magnified by a
larger spacing.

Each site has a *kind*. A free site is one whose occupation is solved for, sources and sinks are
reservoirs of fixed density, and a wall can hold no cell. A site's *contacts* are its neighbours. On
the triangular lattice, odd columns are *staggered*: they sit half a row higher than even ones. So
an *offset* between two sites is counted in columns, half rows and layers, which makes it whole
numbers.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hydro.errors import InputError
from hydro.lattice.catalogue import TRIANGULAR
from hydro.lattice.lattice import Frame, Lattice

FREE, SOURCE, SINK, WALL = range(4)
KIND_NAMES = ("free", "source", "sink", "wall")
MAX_SITES = 8_000_000
#: The species of a rule that names none.
ONE_SPECIES = ("cell",)
#: Densities whose sum is this close to 1 fill a site: 0.1 + 0.2 + 0.7 is not 1 in floating point.
DENSITY_ROUND_OFF = 1e-12


class Reservoirs(NamedTuple):
    """The density of each species in the sources and in the sinks.

    A reservoir's site is drawn afresh from these whenever it is read, so it is correlated with
    nothing, and no event changes it. The two kinds differ in their values alone.
    """

    source: tuple[float, ...]
    sink: tuple[float, ...]

    @property
    def densities(self) -> np.ndarray:
        """[kind, species]. A wall reads as empty. So does a free site here, whose ρ is unknown."""
        table = np.zeros((len(KIND_NAMES), len(self.source)))
        table[SOURCE] = self.source
        table[SINK] = self.sink
        return table

    @property
    def total_density(self) -> np.ndarray:
        """[kind]: the `densities` of all species together."""
        total = self.densities.sum(axis=1)
        return np.where(total > 1 - DENSITY_ROUND_OFF, 1.0, total)

    @property
    def probabilities(self) -> np.ndarray:
        """[kind, state]: that a site which is not free reads as empty, or as each species."""
        return np.column_stack([1 - self.total_density, self.densities])

    @property
    def holds_cells(self) -> np.ndarray:
        """[kind]: whether it is a reservoir that cells can come from."""
        return self.total_density > 0


#: The paper's reservoirs: a source is full of the one species, and a sink is empty.
FULL_AND_EMPTY = Reservoirs(source=(1.0,), sink=(0.0,))


class TooLarge(InputError):
    """Past a limit on size."""


def check_size(
    sites: float,
    limit: int = MAX_SITES,
    what: str = "The grid",
    remedy: str = "Make the geometry smaller. The PDEs can also be solved at a larger spacing.",
) -> None:
    """Refuse more `sites` than the `limit`.

    The default `remedy` must hold for every solver, since a geometry does not know which is used.
    """
    if sites > limit:
        raise TooLarge(
            f"{what} would have {sites:,.0f} sites, past the limit of {limit:,}. {remedy}"
        )


def check_mask_size(sites: float, what: str = "The mask") -> None:
    """A mask is read site by site, whatever the spacing."""
    check_size(sites, what=what, remedy="Use a smaller mask.")


@dataclass(frozen=True, eq=False)
class Grid:
    """Sites indexed [column, row] or [column, row, layer], as the lattice's `Frame` lays them.

    `kind` holds FREE, SOURCE, SINK or WALL. `origin` is the position of the first site.
    `periodic` joins the last row to the first, and likewise the layers. `periodic_ends` joins the
    last column to the first. A `reduced` grid has one site a column, which stands for a cylinder's
    column or a shell. Beyond the array lies wall, unless `extends`: then the outermost sites
    continue for ever. The `reservoirs` have one density for each of the `species`.

    The chain's grid is one row. It is always `reduced` and `periodic`, and no step leaves the row.
    """

    kind: np.ndarray
    spacing: float = 1.0
    origin: tuple[float, ...] = ()
    axis: str = "perpendicular"
    periodic: bool = False
    reduced: bool = False
    extends: bool = False
    lattice: Lattice = TRIANGULAR
    reservoirs: Reservoirs = FULL_AND_EMPTY
    species: tuple[str, ...] = ONE_SPECIES
    periodic_ends: bool = False

    def __post_init__(self) -> None:
        unstated = (0.0,) * (self.kind.ndim - len(self.origin))
        object.__setattr__(self, "origin", (*self.origin, *unstated))

    @property
    def fixed_densities(self) -> np.ndarray:
        """[species, *grid]: what each reservoir holds, and 0 at the other sites."""
        return self.reservoirs.densities.T[:, self.kind]

    @property
    def periods(self) -> dict[int, int]:
        """The number of sites along each axis of the array that closes on itself.

        The chain's one row is not among them, since no step runs along it.
        """
        is_joined = self.periodic_ends, self.periodic, self.periodic
        axes = range(self.lattice.dimension)
        return {axis: self.kind.shape[axis] for axis in axes if is_joined[axis]}

    @property
    def circumference(self) -> int | None:
        """The fewest sites around a periodic grid, along y or z; None if it has no such axis."""
        return min((size for axis, size in self.periods.items() if axis > 0), default=None)

    @property
    def frame(self) -> Frame:
        return self.lattice.frame(self.axis)

    @property
    def pitch(self) -> tuple[float, ...]:
        """The distance between columns, between rows and between layers, in lattice steps."""
        return tuple(distance * self.spacing for distance in self.frame.pitch)

    @property
    def coordinates(self) -> list[np.ndarray]:
        """x, y and perhaps z in lattice steps, each of which broadcasts against `kind`."""
        column, row, *layer = np.ix_(*map(np.arange, self.kind.shape))
        odd_column_lift = 0.0 if self.reduced else self.frame.stagger / 2
        in_pitches = column, row + column % 2 * odd_column_lift, *layer
        axes = zip(self.origin, self.pitch, in_pitches, strict=True)
        return [origin + pitch * count for origin, pitch, count in axes]

    @property
    def x(self) -> np.ndarray:
        """Position of each column, in lattice steps."""
        return self.origin[0] + self.pitch[0] * np.arange(self.kind.shape[0])

    @property
    def y(self) -> np.ndarray:
        """Position of each site along its column, in lattice steps."""
        return np.broadcast_to(self.coordinates[1], self.kind.shape)

    @property
    def radius(self) -> np.ndarray:
        """Each site's distance from x = y = z = 0."""
        return np.sqrt(sum(coordinate**2 for coordinate in self.coordinates))

    def positions(self, chosen: np.ndarray) -> list[np.ndarray]:
        """x, y and perhaps z of the sites at which `chosen` is true."""
        return [np.broadcast_to(along, chosen.shape)[chosen] for along in self.coordinates]

    def offset(self, step: ArrayLike) -> np.ndarray:
        """Lattice vectors in columns, half rows and layers."""
        return np.asarray(step) @ self.frame.offsets

    @property
    def steps(self) -> np.ndarray:
        """The `offset` of each of the lattice's contacts."""
        return self.offset(self.lattice.contacts)

    def shifted(self, sites: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """Flat indices of the sites at this `offset` from these, which broadcast together.

        −1 stands for a site outside the array, among those given too.
        """
        shape = self.kind.shape
        # numpy 2.4 unravels an array of shape (N, 1) wrongly from its 8,193rd entry on, so it is
        # given a flat one: https://github.com/numpy/numpy/issues/31980
        indices = np.unravel_index(np.ravel(sites) % self.kind.size, shape)
        column, *across = (index.reshape(np.shape(sites)) for index in indices)
        # An odd column of a staggered grid begins half a row higher.
        half_rows = column % 2 * self.frame.stagger + offset[..., 1]
        moves = [half_rows // 2, *(offset[..., k] for k in range(2, len(shape)))]
        flat = column + offset[..., 0]
        if self.periodic_ends:
            flat = flat % shape[0]
        inside = (flat >= 0) & (flat < shape[0]) & (sites >= 0)
        for index, move, size in zip(across, moves, shape[1:], strict=True):
            index = (index + move) % size if self.periodic else index + move
            flat = flat * size + index
            inside = inside & (index >= 0) & (index < size)
        return np.where(inside, flat, -1)

    def neighbours(self, sites: np.ndarray | None = None) -> np.ndarray:
        """Flat indices [site, contact] around these sites, or all; −1 outside the array.

        They are stored contact by contact, which makes a reduction over the contacts quick.
        """
        if sites is None:
            sites = np.arange(self.kind.size)
        shape = self.kind.shape
        steps = self.steps[:, None]
        column, *across = np.unravel_index(sites, shape)

        # Away from the array's edges, a step adds one number to the flat index in every even
        # column, and another in every odd one. That is far quicker than `shifted`.
        moves = steps.repeat(2, axis=1)  # [contact, parity of the column, axis]
        moves[..., 1] = (moves[..., 1] + [0, self.frame.stagger]) // 2
        strides = [prod(shape[k + 1 :]) for k in range(len(shape))]
        around = (moves @ strides).take(column & 1, axis=1)  # & is quicker than %
        around += sites

        at_edge = (column < 2) | (column >= shape[0] - 2)  # a step may pass over a column
        for index, size in zip(across, shape[1:], strict=True):
            at_edge |= (index == 0) | (index == size - 1)
        around[:, at_edge] = self.shifted(sites[at_edge], steps)
        return around.T

    def padded(self, margin: int) -> tuple[Grid, tuple[slice, ...]]:
        """This grid with a `margin` of what lies beyond it, and its place in the new one.

        The margin must be even, so that odd columns stay odd. A periodic axis gets none.
        """
        along = 0 if self.periodic_ends else margin
        across = 0 if self.periodic else margin
        sides = [along] + [across] * (self.kind.ndim - 1)
        widths = [(side, side) for side in sides]
        if self.extends:
            kind = np.pad(self.kind, widths, mode="edge")
        else:
            kind = np.pad(self.kind, widths, constant_values=WALL)
        origin = tuple((np.array(self.origin) - np.multiply(sides, self.pitch)).tolist())
        inner = tuple(slice(s, size - s) for s, size in zip(sides, kind.shape, strict=True))
        return replace(self, kind=kind, origin=origin), inner

    def place(self, site: int) -> str:
        """Where a site is, for a message."""
        at = [np.broadcast_to(along, self.kind.shape).flat[site] for along in self.coordinates]
        names = "x" if self.reduced else "xyz"
        return ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, at, strict=False))
