"""The radial geometry: a round source inside a round sink, and the grids that sample it.

Sources and sinks are *reservoirs*, whose density is held fixed. The sites between them are *free*.
A grid's *nodes* are `spacing` lattice steps apart, which is its *grid step*. A *column* is the
nodes at one x, and a *reduced* grid has only those of one radius.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from math import ceil, floor, prod
from typing import Annotated

import numpy as np
from pydantic import Field

from hydro.errors import InputError
from hydro.lattice.catalogue import TRIANGULAR
from hydro.lattice.grid import (
    FREE,
    ONE_SPECIES,
    SINK,
    SOURCE,
    Grid,
    check_size,
)
from hydro.lattice.lattice import Lattice
from hydro.model.geometry.limits import FEWEST_STEPS, LARGEST, MARGIN
from hydro.model.geometry.reservoirs import DEFAULT_DENSITY, Density, WithReservoirs
from hydro.validation import NonNegative, check_fields


@dataclass(frozen=True)
class Radial(WithReservoirs):
    """A spheroid on a dish: a disc or, on the cubic lattice, a sphere.

    Parameters
    ----------
    r_src, r_snk : float
        Sites with r ≤ `r_src` are source and those with r > `r_snk` are sink, in lattice steps.
    full_2d : bool
        pde: solve on the whole grid at all times. Otherwise equations in r alone are solved,
        wherever they are accurate.
    profiles_only : bool
        pde: the result holds the means over the angles along one radius, and no whole field.
    source, sink : float or dict
        The reservoirs' densities, 1 and 0 by default. With several species, a dict by their names.

    Raises
    ------
    InputError
        If `r_snk` is less than `r_src` + 1.
    """

    r_src: NonNegative
    r_snk: Annotated[NonNegative, Field(le=LARGEST)]
    _: KW_ONLY
    full_2d: bool = False
    profiles_only: bool = False
    source: Density = 1.0
    sink: Density = 0.0

    def __post_init__(self) -> None:
        check_fields(self, skip=DEFAULT_DENSITY)
        self._convert_densities()
        if self.r_snk < self.r_src + 1:
            fault = "overlap" if self.r_snk <= self.r_src else "leave no room between them"
            raise InputError(
                f"The source (r_src = {self.r_src:g}) and the sink (r_snk = {self.r_snk:g}) "
                f"{fault}. Make r_snk at least r_src + 1."
            )

    def _present(self) -> Collection[str]:
        return "source", "sink"

    def _check_lattice(self, lattice: Lattice) -> None:
        if lattice.dimension == 1:
            raise InputError(
                f"The {lattice} lattice has no radial geometry. Use a cylinder, which is a segment "
                "there: hydro.Cylinder(length), or --length."
            )

    def grid(
        self,
        spacing: float = 1.0,
        reduced: bool = False,
        lattice: Lattice = TRIANGULAR,
        species: Sequence[str] = ONE_SPECIES,
    ) -> Grid:
        """A `reduced` grid is one radius, along x."""
        self._check_lattice(lattice)
        coarsest = max(1.0, min(self.r_src, (self.r_snk - self.r_src) / FEWEST_STEPS))
        if spacing > coarsest:
            raise InputError(
                f"spacing = {spacing:g} is too coarse for a source of radius {self.r_src:g} "
                f"inside a sink at {self.r_snk:g}. Use at most {coarsest:g}."
            )
        grid = self._one_radius(spacing, lattice) if reduced else self._whole(spacing, lattice)
        return replace(grid, reservoirs=self._reservoirs_of(species), species=tuple(species))

    def _one_radius(self, spacing: float, lattice: Lattice) -> Grid:
        dx = lattice.frame("perpendicular").pitch[0]
        columns = floor(self.r_snk / spacing / dx) + 2
        check_size(columns)
        r = dx * spacing * np.arange(columns)
        kind = np.select([r <= self.r_src, r > self.r_snk], [SOURCE, SINK], FREE)
        kind = kind.astype(np.int8).reshape(columns, *[1] * (lattice.dimension - 1))
        return Grid(kind, spacing, periodic=True, reduced=True, extends=True, lattice=lattice)

    def _whole(self, spacing: float, lattice: Lattice) -> Grid:
        """A box with a site at its centre, and sink all round its edge."""
        pitch = lattice.frame("perpendicular").pitch
        in_grid_steps = self.r_snk / spacing
        # The nodes on either side of the centre. Odd columns may sit half a row higher, so the
        # number of columns is even, which puts the centre in an even one.
        half = [2 * ceil((in_grid_steps / pitch[0] + 1) / 2)]
        half += [ceil(in_grid_steps / distance) + 1 for distance in pitch[1:]]
        shape = [2 * count + 1 for count in half]
        check_size(prod(shape))
        kind = np.full(shape, FREE, dtype=np.int8)
        origin = tuple(-count * distance for count, distance in zip(half, pitch, strict=True))
        unit = Grid(kind, origin=origin, extends=True, lattice=lattice)
        # At spacing 1, r² is a whole number. Rounding it makes the symmetry exact.
        r = spacing * np.sqrt(np.rint(unit.radius**2))
        margin = MARGIN * spacing if spacing > 1 else 0.0
        kind[r <= self.r_src + margin] = SOURCE
        kind[r > self.r_snk - margin] = SINK
        return replace(unit, spacing=spacing, origin=tuple(at * spacing for at in origin))
