"""The cylinder: columns of sites between two ends, and the grids that sample it.

A *column* is the sites at one x. An end is a wall or a *reservoir*, a source or sink whose density
is held fixed, unless the two ends are joined. All other sites are *free*. A grid's *nodes* are
`spacing` lattice steps apart, which is its *grid step*, and a *reduced* grid has one node for each
column. e0 is the first of the lattice's directions between neighbours.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import KW_ONLY, dataclass
from math import ceil, floor, prod
from typing import Annotated, Literal, cast

import numpy as np
from pydantic import Field

from hydro.errors import InputError
from hydro.lattice.catalogue import TRIANGULAR
from hydro.lattice.grid import (
    FREE,
    KIND_NAMES,
    ONE_SPECIES,
    Grid,
    check_size,
)
from hydro.lattice.lattice import Lattice
from hydro.model.geometry.limits import FEWEST_STEPS, LARGEST, MARGIN
from hydro.model.geometry.reservoirs import DEFAULT_DENSITY, Density, WithReservoirs
from hydro.validation import check_fields

End = Literal["source", "sink", "wall", "periodic"]


class _DefaultEnd(str):
    """An end that the user did not state. It equals its text, and gives way to a periodic end."""


@dataclass(frozen=True)
class Cylinder(WithReservoirs):
    """Columns 0 to `length`, each a ring of sites. The two end columns are not free.

    On the cubic lattice it is a slab, periodic in y and z. On the chain it is a segment, with one
    site in each column.

    Parameters
    ----------
    length : int
        The number of the last column, 2 or more.
    circumference : int
        Sites around each ring. It plays no part on the chain.
    axis : {"perpendicular", "parallel"}
        The direction of the cylinder's axis relative to e0. Only the triangular lattice has both.
    left, right : {"source", "sink", "wall", "periodic"}
        What columns 0 and `length` are. "periodic", at either end, joins the two: column `length`
        is then column 0, and the columns 0 to `length` − 1 are all free.
    full_2d : bool
        Keep every dimension. Otherwise the solution is reduced to one, unless the start varies
        around the cylinder.
    source, sink : float or dict
        The reservoirs' densities, 1 and 0 by default. With several species, a dict by their names.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    length: Annotated[int, Field(le=LARGEST)]
    _: KW_ONLY
    circumference: Annotated[int, Field(ge=1, le=LARGEST)] = 32
    axis: Literal["perpendicular", "parallel"] = "perpendicular"
    left: End = cast("End", _DefaultEnd("source"))  # noqa: RUF009 (it is immutable)
    right: End = cast("End", _DefaultEnd("sink"))  # noqa: RUF009
    full_2d: bool = False
    source: Density = 1.0
    sink: Density = 0.0

    def __post_init__(self) -> None:
        # An unstated end stays marked, so that `dataclasses.replace` can make the other periodic.
        ends = "left", "right"
        unstated = [end for end in ends if isinstance(getattr(self, end), _DefaultEnd)]
        check_fields(self, skip=[*DEFAULT_DENSITY, *unstated])
        self._convert_densities()
        if "periodic" in (self.left, self.right):
            for end in unstated:
                object.__setattr__(self, end, "periodic")
            if self.left != self.right:
                raise InputError(
                    f'left = "{self.left}" and right = "{self.right}" do not fit together: a '
                    'periodic end is joined to the other end. Make both "periodic", or neither.'
                )
        if self.length < 2:
            raise InputError(
                f"length = {self.length} leaves no room between the cylinder's ends, which are "
                "columns 0 and length. Give a length of 2 or more."
            )

    def _present(self) -> Collection[str]:
        return self.left, self.right

    @property
    def periodic_ends(self) -> bool:
        """Whether column `length` is column 0."""
        return self.left == "periodic"

    def _check_lattice(self, lattice: Lattice) -> None:
        frame = lattice.frame(self.axis)  # refuses an axis that the lattice lacks
        if not self.periodic_ends:
            return
        # A site's neighbours lie up to `reach` columns to either side.
        reach = int((np.array(lattice.contacts) @ frame.offsets)[:, 0].max())
        shortest = 2 * reach + 1 + frame.stagger
        if self.length < shortest:
            raise InputError(
                f"With periodic ends and length = {self.length}, the neighbours of a site "
                f"coincide, or do not fit together. Use a length of at least {shortest}."
            )
        if frame.stagger and self.length % 2:
            raise InputError(
                f"Periodic ends need an even length on the {lattice} lattice, since its odd "
                f"columns sit half a row higher and column {self.length} would not fit on "
                f"column 0. Use {self.length - 1} or {self.length + 1}."
            )

    def span(self) -> tuple[float, float]:
        """The ends, in lattice columns. A wall acts half a column inside its own sites.

        Periodic ends meet half way between the last column and the first.
        """
        if self.periodic_ends:
            return -0.5, self.length - 0.5
        low = 0.5 if self.left == "wall" else 0.0
        high = self.length - (0.5 if self.right == "wall" else 0.0)
        return low, high

    def grid(
        self,
        spacing: float = 1.0,
        reduced: bool = False,
        lattice: Lattice = TRIANGULAR,
        species: Sequence[str] = ONE_SPECIES,
    ) -> Grid:
        """Nodes `spacing` steps apart. A `reduced` grid has one for each column."""
        self._check_lattice(lattice)
        reduced = reduced or lattice.dimension == 1
        first_column, columns = self._columns(spacing)
        rows = 1 if reduced else max(1, round(self.circumference / spacing))
        axes_across = len(lattice.frame(self.axis).pitch) - 1
        shape = columns, *[rows] * axes_across
        check_size(prod(shape))
        kind = np.full(shape, FREE, dtype=np.int8)
        if not self.periodic_ends:
            kind[0] = KIND_NAMES.index(self.left)
            kind[-1] = KIND_NAMES.index(self.right)
        origin = (first_column * lattice.frame(self.axis).pitch[0],)
        return Grid(
            kind,
            spacing,
            origin,
            self.axis,
            periodic=True,
            reduced=reduced,
            extends=True,
            lattice=lattice,
            reservoirs=self._reservoirs_of(species),
            species=tuple(species),
            periodic_ends=self.periodic_ends,
        )

    def _columns(self, spacing: float) -> tuple[float, int]:
        """The lattice column on which a grid's first node lies, and its number of columns."""
        if self.periodic_ends:
            if spacing != 1:
                raise InputError(
                    f"spacing = {spacing:g} is refused: periodic ends have no coarse grid. Use 1."
                )
            return 0.0, self.length
        low, high = self.span()
        # The first node lies on the left reservoir, or half a grid step beyond where a wall acts.
        # The right end need not fall on a node.
        first_column = low - spacing / 2 if self.left == "wall" else low
        steps = (high - first_column) / spacing
        if self.right == "wall":
            free_columns = floor(steps + 1e-9)
        else:
            free_columns = ceil(steps - 2 * MARGIN) - 1
        if spacing > 1 and (high - low) / spacing < FEWEST_STEPS:
            raise InputError(
                f"spacing = {spacing:g} is too coarse for a cylinder of length {self.length}. "
                f"Use at most {max(1, (high - low) / FEWEST_STEPS):g}."
            )
        return first_column, free_columns + 2
