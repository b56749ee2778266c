"""The mask: a geometry that is drawn site by site, and the grids that sample it.

Each site is a wall, a *reservoir* (a source or sink, whose density is held fixed) or *free*. A
*coarse* grid has a *node* on every `spacing`-th site. A *column* is the sites at one x, and a
*reduced* grid has one site in each.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from math import ceil
from typing import Any

import numpy as np

from hydro.errors import InputError
from hydro.io.mask_file import mask_layers, rows_to_kinds
from hydro.lattice.catalogue import TRIANGULAR
from hydro.lattice.grid import (
    ONE_SPECIES,
    WALL,
    Grid,
)
from hydro.lattice.lattice import Lattice
from hydro.model.geometry.reservoirs import Density, WithReservoirs
from hydro.validation import checked


@dataclass(frozen=True, repr=False)
class Mask(WithReservoirs):
    """Any layout, one entry a site, with the top row first. Beyond its edges lies wall.

    Parameters
    ----------
    layout : path, list of str or array
        A text file or a picture; rows of the characters `.` (free), `S` (source), `K` (sink) and
        `#` (wall); or an array of 0, 1, 2 and 3, in that order. For the cubic lattice, a TIFF
        stack or an array [layer, row, column]. For the chain, one row.
    periodic : bool
        Join the top to the bottom, and the last layer to the first.
    source, sink : float or dict
        The reservoirs' densities, 1 and 0 by default. With several species, a dict by their names.

    Raises
    ------
    InputError
        If the layout cannot be read, or has no free site.
    """

    layout: Any
    _: KW_ONLY
    periodic: bool = False
    source: Density = 1.0
    sink: Density = 0.0

    def __post_init__(self) -> None:
        layers = mask_layers(self.layout)
        object.__setattr__(self, "layout", layers if len(layers) > 1 else layers[0])
        object.__setattr__(self, "periodic", checked("periodic", self.periodic, bool))
        self._convert_densities()
        if not any("." in row for rows in layers for row in rows):
            raise InputError("The mask leaves no room: it has no free site. Mark some as free.")

    def __repr__(self) -> str:
        shape = self._kinds().shape
        names = ("layers", "rows", "sites")[-len(shape) :]
        counts = [f"{count} {name}" for count, name in zip(shape, names, strict=True)]
        stated = [f"{name}={value!r}" for name, value in self._stated_densities().items()]
        return f"Mask({', '.join([' of '.join(counts), *stated])})"

    def _present(self) -> Collection[str]:
        layers = [self.layout] if isinstance(self.layout[0], str) else self.layout
        rows = [row for layer in layers for row in layer]
        letters = {"source": "S", "sink": "K"}
        return [name for name, letter in letters.items() if any(letter in row for row in rows)]

    def _check_lattice(self, lattice: Lattice) -> None:
        dimensions = 2 if isinstance(self.layout[0], str) else 3
        if lattice.dimension > 1:
            if dimensions != lattice.dimension:
                raise InputError(
                    f"The mask has {dimensions} dimensions, and the {lattice} lattice has "
                    f"{lattice.dimension}. A flat lattice takes one picture, and the cubic lattice "
                    "a stack of them: a TIFF file or an array [layer, row, column]."
                )
        elif len(self.layout) > 1:
            parts = "rows" if dimensions == 2 else "layers"
            raise InputError(
                f"The mask has {len(self.layout)} {parts}, and the {lattice} lattice is a single "
                'row of sites. Give one row, such as ["S....K"], or use another lattice.'
            )
        elif self.periodic:
            raise InputError(
                f"periodic joins a mask's top to its bottom, which the {lattice} lattice does not "
                'have. Leave it out or, for a ring, use a cylinder with left = "periodic".'
            )

    def _kinds(self) -> np.ndarray:
        """[row, column] or [layer, row, column]."""
        if isinstance(self.layout[0], str):
            return rows_to_kinds(self.layout)
        return np.array([rows_to_kinds(rows) for rows in self.layout])

    def grid(
        self,
        spacing: float = 1.0,
        reduced: bool = False,
        lattice: Lattice = TRIANGULAR,
        species: Sequence[str] = ONE_SPECIES,
    ) -> Grid:
        """Every `spacing`-th site of the mask. It is `reduced` on the chain, and never else."""
        self._check_lattice(lattice)
        is_chain = lattice.dimension == 1
        kind = np.flip(self._kinds(), axis=-2).T.copy()  # [column, row], with the top row last
        fine = Grid(
            kind,
            periodic=self.periodic or is_chain,
            reduced=is_chain,
            lattice=lattice,
            reservoirs=self._reservoirs_of(species),
            species=tuple(species),
        )
        if spacing == 1:
            return fine
        if spacing % 1 or (self.periodic and any(size % spacing for size in kind.shape[1:])):
            periods = " and ".join(map(str, kind.shape[1:]))
            raise InputError(
                f"spacing = {spacing:g} does not fit the mask. Use a whole number"
                + (f" that divides its period, {periods}." if self.periodic else ".")
            )
        # The index −1, of a node outside the mask, finds the wall that is appended.
        coarse = np.append(kind, np.int8(WALL))[coarse_sites(fine, int(spacing))]
        return replace(fine, kind=coarse, spacing=spacing)


def coarse_sites(fine: Grid, spacing: int) -> np.ndarray:
    """The lattice site under each node of a mask's coarse grid; −1 outside the mask."""
    column, row, *layer = np.indices([ceil(size / spacing) for size in fine.kind.shape])
    # From the first node, in columns, half rows and layers. Odd columns may sit half a row higher.
    offsets = np.stack([column, 2 * row + column % 2 * fine.frame.stagger, *layer], axis=-1)
    return fine.shifted(np.zeros_like(column), spacing * offsets)
