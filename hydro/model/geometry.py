"""Where the sources, sinks and walls are, and the grids that sample them.

Sources and sinks are *reservoirs*, whose density is held fixed: by default a source is full and a
sink is empty. No cell can enter a wall. All other sites are *free*. A *column* is the sites at
one x.

Each geometry makes a `Grid` of *nodes*, which holds the kind of each. At `spacing` 1 the nodes are
the lattice's sites. A *coarse* grid, for the PDEs, is the lattice magnified by a larger spacing,
and its *grid step* is that many lattice steps. A *reduced* grid has a single line of nodes along x,
for a solution that depends on x, or on the radius, alone. e0 is the first of the lattice's
directions between neighbours.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from math import ceil, floor, prod
from typing import Annotated, Any, Literal, cast

import numpy as np
from pydantic import Field

from hydro.errors import InputError
from hydro.io.mask_file import mask_layers, rows_to_kinds
from hydro.lattice.catalogue import TRIANGULAR
from hydro.lattice.grid import (
    FREE,
    KIND_NAMES,
    ONE_SPECIES,
    SINK,
    SOURCE,
    WALL,
    Grid,
    check_size,
)
from hydro.lattice.lattice import Lattice
from hydro.model.reservoir_densities import DEFAULT_DENSITY, Density, WithReservoirs
from hydro.validation import NonNegative, check_fields, checked, choice, refuse_unknown

End = Literal["source", "sink", "wall", "periodic"]

#: On a coarse grid, a node nearer than this many grid steps to a round reservoir is counted as part
#: of it, and at a cylinder's right end one nearer than twice as many. The PDEs still place the
#: boundary where it really is, and so never have a free node very close to it.
_MARGIN = 0.25
#: The fewest grid steps that a coarse grid may have between two boundaries.
_FEWEST_STEPS = 4
#: The largest length or radius, in steps.
_LARGEST = 10**9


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

    length: Annotated[int, Field(le=_LARGEST)]
    _: KW_ONLY
    circumference: Annotated[int, Field(ge=1, le=_LARGEST)] = 32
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
            free_columns = ceil(steps - 2 * _MARGIN) - 1
        if spacing > 1 and (high - low) / spacing < _FEWEST_STEPS:
            raise InputError(
                f"spacing = {spacing:g} is too coarse for a cylinder of length {self.length}. "
                f"Use at most {max(1, (high - low) / _FEWEST_STEPS):g}."
            )
        return first_column, free_columns + 2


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
    r_snk: Annotated[NonNegative, Field(le=_LARGEST)]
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
        coarsest = max(1.0, min(self.r_src, (self.r_snk - self.r_src) / _FEWEST_STEPS))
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
        margin = _MARGIN * spacing if spacing > 1 else 0.0
        kind[r <= self.r_src + margin] = SOURCE
        kind[r > self.r_snk - margin] = SINK
        return replace(unit, spacing=spacing, origin=tuple(at * spacing for at in origin))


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


Geometry = Cylinder | Radial | Mask
_GEOMETRIES: dict[str, Any] = {"cylinder": Cylinder, "radial": Radial, "mask": Mask}


def check_geometry(geometry: Geometry, lattice: Lattice, species: Sequence[str]) -> None:
    """Refuse a geometry that does not fit a rule's lattice or species. No grid is made."""
    geometry._check_lattice(lattice)
    geometry._check_densities(species)


def geometry_keys(name: str) -> list[str]:
    """The keys that a `[geometry]` section of this name may hold."""
    fields = [field.name for field in dataclasses.fields(_GEOMETRIES[name])]
    return ["name", "file", *fields] if name == "mask" else ["name", *fields]


def geometry_name(settings: Mapping[str, Any]) -> str:
    """The name in a `[geometry]` section or, without one, the name that its keys imply."""
    if "name" in settings:
        return choice("geometry", settings["name"], _GEOMETRIES)
    return max(_GEOMETRIES, key=lambda name: len(set(settings) & set(geometry_keys(name))))


def geometry_from_settings(settings: Mapping[str, Any]) -> Geometry:
    """Build a geometry from the `[geometry]` section of a problem file."""
    name = geometry_name(settings)
    refuse_unknown(settings, geometry_keys(name), f"the {name} geometry")
    values = {key: value for key, value in settings.items() if key != "name"}
    if "file" in values:
        if "layout" in values:
            raise InputError("The mask has both a file and a layout. Give one of the two.")
        values["layout"] = values.pop("file")
    for field in dataclasses.fields(_GEOMETRIES[name]):
        if field.default is dataclasses.MISSING and field.name not in values:
            key = "file" if name == "mask" else field.name
            flag = "mask" if name == "mask" else field.name.replace("_", "-")
            raise InputError(
                f"The {name} geometry needs {key}. Set it under [geometry] or with --{flag}."
            )
    return _GEOMETRIES[name](**values)


def geometry_settings(geometry: Geometry) -> dict[str, Any]:
    """The inverse of `geometry_from_settings`. A mask is written out, so it needs no file."""
    # The densities, and a Radial's flags, are left out at their defaults. A parameter sweep finds
    # its stored results by a hash of these settings, and one more key would change that.
    names = [field.name for field in dataclasses.fields(geometry)]
    values = {name: getattr(geometry, name) for name in names if name not in DEFAULT_DENSITY}
    for name, density in geometry._stated_densities().items():
        values[name] = dict(density) if isinstance(density, Mapping) else density
    if isinstance(geometry, Radial):
        values = {key: value for key, value in values.items() if value is not False}
    if isinstance(geometry, Cylinder):  # as plain text, whether they were stated or not
        values.update(left=str(geometry.left), right=str(geometry.right))
    if isinstance(geometry, Mask):
        values["layout"] = [
            part if isinstance(part, str) else list(part) for part in geometry.layout
        ]
    return {"name": type(geometry).__name__.lower(), **values}
