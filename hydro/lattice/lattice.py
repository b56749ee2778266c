"""A lattice as a few lines of data, and all that follows from them.

Lengths are in steps, the distance of one jump, and times in attempts: a lone cell whose rate T is 1
jumps once in that time, on average. A site's *contacts* are the neighbours that a cell on it
touches. They may be more than it can jump to, as on the square lattice with contacts at the
corners. A rule's T[m][n] is the rate of a jump in which the cell keeps contact with m cells and
loses it with n. The lattices themselves are listed in `hydro.lattice.catalogue`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from operator import add, sub
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hydro.errors import InputError

#: A site, or a step between two, in whole multiples of the basis vectors.
Site = tuple[int, ...]
#: Lengths that differ by less, in steps, are equal.
_ROUND_OFF = 1e-9


def plus(site: Site, step: Site) -> Site:
    return tuple(map(add, site, step))


def minus(site: Site, step: Site) -> Site:
    return tuple(map(sub, site, step))


class Frame(NamedTuple):
    """How an array [column, row, layer] holds a lattice, for one direction of the x axis.

    `pitch` is the distance between columns, rows and layers. With `stagger` 1, odd columns sit
    half a row higher. `site @ offsets` is a lattice vector in columns, half rows and layers, which
    are whole numbers even then. A column is the sites at one x. Rows count along y, layers along z.
    A lattice of one dimension is held as a single row, so every array has columns and rows.
    """

    pitch: tuple[float, ...]
    stagger: int
    offsets: np.ndarray


@dataclass(frozen=True, repr=False)
class Lattice:
    """`basis` holds Cartesian vectors, in steps of a jump.

    Each of the `bonds` e_l joins two sites in contact and has a correlation C^l. Its first
    non-zero coordinate is positive. Cells jump along the shortest bonds, in both senses. `axes`
    names the ways to lay the lattice in a geometry, as the order of the Cartesian coordinates.
    """

    name: str
    basis: tuple[tuple[float, ...], ...]
    bonds: tuple[Site, ...]
    axes: tuple[tuple[str, tuple[int, ...]], ...]

    def __repr__(self) -> str:
        return self.name

    @property
    def dimension(self) -> int:
        return len(self.basis)

    @property
    def origin(self) -> Site:
        return (0,) * self.dimension

    def position(self, sites: ArrayLike) -> np.ndarray:
        """Cartesian coordinates [..., dimension]."""
        return np.asarray(sites) @ np.array(self.basis)

    def squared_length(self, steps: ArrayLike) -> np.ndarray:
        """A whole number, so that equal lengths compare as equal."""
        return np.rint((self.position(steps) ** 2).sum(axis=-1)).astype(int)

    @cached_property
    def contacts(self) -> tuple[Site, ...]:
        """The steps to a site's neighbours: the bonds, then their opposites in the same order."""
        return self.bonds + tuple(minus(self.origin, bond) for bond in self.bonds)

    @cached_property
    def jump_directions(self) -> list[int]:
        """Which of the `contacts` a cell can jump to."""
        return np.flatnonzero(self.squared_length(self.contacts) == 1).tolist()

    @cached_property
    def jumps(self) -> tuple[Site, ...]:
        return tuple(self.contacts[d] for d in self.jump_directions)

    @property
    def basis_bonds(self) -> tuple[int, int]:
        """The directions l of the bonds that are a flat lattice's two basis vectors."""
        return self.bonds.index((1, 0)), self.bonds.index((0, 1))

    def kept_and_lost(self, jump: Site) -> tuple[list[Site], list[Site]]:
        """The neighbours with which this jump from the origin keeps contact, and loses it."""
        others = [site for site in self.contacts if site != jump]
        kept = [site for site in others if minus(site, jump) in self.contacts]
        return kept, [site for site in others if site not in kept]

    @cached_property
    def table_shape(self) -> tuple[int, int]:
        """The shape of a rule's T[m][n]."""
        kept, lost = self.kept_and_lost(self.jumps[0])
        return len(kept) + 1, len(lost) + 1

    @cached_property
    def field_names(self) -> tuple[str, ...]:
        """The names of ρ, and then of the correlation C^l across each bond."""
        return ("rho", *(f"C{d}" for d in range(len(self.bonds))))

    @property
    def diffusivity(self) -> float:
        """D of a lone cell whose T is 1, in steps² per attempt."""
        return 1 / (2 * self.dimension)

    @property
    def site_volume(self) -> float:
        """The area of a site or, in three dimensions, its volume."""
        return abs(float(np.linalg.det(self.basis)))

    @cached_property
    def point_group(self) -> np.ndarray:
        """[operation, :, :]: the rotations and reflections, as `site @ operation`.

        The identity comes first.
        """
        # Try every way to take the basis vectors to contacts. A symmetry keeps lengths and angles,
        # and so the matrix of their dot products.
        candidates = np.array(list(product(self.contacts, repeat=self.dimension)))
        turned = self.position(candidates)
        change = turned @ turned.swapaxes(1, 2) - np.inner(self.basis, self.basis)
        group = candidates[np.abs(change).max(axis=(1, 2)) < _ROUND_OFF]
        moves = (group != np.eye(self.dimension)).any(axis=(1, 2))
        return group[np.argsort(moves, kind="stable")]

    def operation_taking(self, jump: Site, image: Site) -> np.ndarray:
        """The first operation of the point group that turns one jump into the other."""
        return next(turn for turn in self.point_group if tuple(jump @ turn) == image)

    def turned_bonds(self, operation: np.ndarray) -> list[int]:
        """The direction l that each bond has after the operation, in either sense."""
        images = (np.array(self.bonds) @ operation).tolist()
        return [self.contacts.index(tuple(image)) % len(self.bonds) for image in images]

    @cached_property
    def bond_classes(self) -> tuple[tuple[int, ...], ...]:
        """The directions that symmetry makes equal. Their C agree in a uniform population."""
        images = np.array([self.turned_bonds(operation) for operation in self.point_group])
        orbits = {tuple(np.unique(of_one_bond).tolist()) for of_one_bond in images.T}
        return tuple(sorted(orbits))

    @cache  # noqa: B019 (the few lattices live as long as the program)
    def frame(self, axis: str) -> Frame:
        """How an array holds the lattice, if its x runs along the `axis` of this name."""
        axes = dict(self.axes)
        if axis not in axes:
            raise InputError(
                f"The {self.name} lattice has no {axis} axis. Use {' or '.join(axes)}, or leave "
                "axis out."
            )
        if self.dimension == 1:  # a step leads to the next column, in the same row
            return Frame(pitch=(1.0, 1.0), stagger=0, offsets=np.array([[1, 0]]))
        basis = np.array(self.basis, dtype=float)[:, axes[axis]]
        # The steps to the nearest sites, as distances [step, coordinate].
        near = np.abs(np.array(list(product((-1, 0, 1), repeat=self.dimension))) @ basis)
        # Columns are the lattice's nearest planes, so any step along x counts. Rows and layers are
        # periods, so a step counts only if it runs along y, or along z, alone.
        counts = near > _ROUND_OFF
        counts[:, 1:] &= counts.sum(axis=1, keepdims=True) == 1
        pitch = near.min(axis=0, where=counts, initial=np.inf)
        units_per_pitch = [1, 2, 1][: self.dimension]  # columns, half rows and layers
        offsets = np.rint(basis / pitch * units_per_pitch).astype(int)
        stagger = int((offsets[:, 1] % 2).any())
        return Frame(tuple(pitch.tolist()), stagger, offsets)
