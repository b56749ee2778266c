"""Where the sources, sinks and walls are, and the grids that sample them."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from math import ceil, floor
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from hydro.errors import InputError
from hydro.io.mask_file import mask_rows, rows_to_kinds
from hydro.lattice.grid import FREE, KIND_NAMES, PITCH, SINK, SOURCE, Grid, check_size
from hydro.validation import NonNegative, check_fields, checked, choice, refuse_unknown

End = Literal["source", "sink", "wall"]

#: On a coarse grid, a node nearer than this many grid steps to a reservoir is counted as part of
#: it. Its neighbours still see the boundary where it really is, and no edge is cut very short.
_MARGIN = 0.25
#: The fewest grid steps that a coarse grid may have between two boundaries.
_FEWEST_STEPS = 4
_LARGEST = 10**9


@dataclass(frozen=True)
class Cylinder:
    """Columns 0 to `length`, each a ring of `circumference` sites. The end columns are not free.

    `axis` is the direction of the cylinder's axis relative to e0. The solution is reduced to
    one dimension unless `full_2d` is set or the start varies around the cylinder.
    """

    length: Annotated[int, Field(le=_LARGEST)]
    _: KW_ONLY
    circumference: Annotated[int, Field(ge=1, le=_LARGEST)] = 32
    axis: Literal["perpendicular", "parallel"] = "perpendicular"
    left: End = "source"
    right: End = "sink"
    full_2d: bool = False

    def __post_init__(self) -> None:
        check_fields(self)
        if self.length < 2:
            raise InputError(
                f"length = {self.length} leaves no room between the cylinder's ends, which are "
                "columns 0 and length. Give a length of 2 or more."
            )

    def span(self) -> tuple[float, float]:
        """The ends, in lattice columns. A wall acts half a column inside its own sites."""
        return 0.5 * (self.left == "wall"), self.length - 0.5 * (self.right == "wall")

    def grid(self, spacing: float = 1.0, reduced: bool = False) -> Grid:
        low, high = self.span()
        first = low - spacing / 2 * (self.left == "wall")
        steps = (high - first) / spacing
        last = floor(steps + 1e-9) if self.right == "wall" else ceil(steps - 2 * _MARGIN) - 1
        if spacing > 1 and (high - low) / spacing < _FEWEST_STEPS:
            raise InputError(
                f"spacing = {spacing:g} is too coarse for a cylinder of length {self.length}. "
                f"Use at most {max(1, (high - low) / _FEWEST_STEPS):g}."
            )
        rows = 1 if reduced else max(1, round(self.circumference / spacing))
        check_size((last + 2) * rows)
        kind = np.full((last + 2, rows), FREE, dtype=np.int8)
        kind[0], kind[-1] = KIND_NAMES.index(self.left), KIND_NAMES.index(self.right)
        origin = (first * PITCH[self.axis][0], 0.0)
        return Grid(kind, spacing, origin, self.axis, periodic=True, reduced=reduced, extends=True)


@dataclass(frozen=True)
class Radial:
    """A spheroid on a dish: r ≤ `r_src` is source and r > `r_snk` is sink, in lattice steps."""

    r_src: NonNegative
    r_snk: Annotated[NonNegative, Field(le=_LARGEST)]

    def __post_init__(self) -> None:
        check_fields(self)
        if self.r_snk < self.r_src + 1:
            fault = "overlap" if self.r_snk <= self.r_src else "leave no room between them"
            raise InputError(
                f"The source (r_src = {self.r_src:g}) and the sink (r_snk = {self.r_snk:g}) "
                f"{fault}. Make r_snk at least r_src + 1."
            )

    def grid(self, spacing: float = 1.0, reduced: bool = False) -> Grid:
        coarsest = max(1.0, min(self.r_src, (self.r_snk - self.r_src) / _FEWEST_STEPS))
        if spacing > coarsest:
            raise InputError(
                f"spacing = {spacing:g} is too coarse for a source of radius {self.r_src:g} "
                f"inside a sink at {self.r_snk:g}. Use at most {coarsest:g}."
            )
        dx = PITCH["perpendicular"][0]
        columns = 2 * ceil((self.r_snk / spacing / dx + 1) / 2)
        rows = ceil(self.r_snk / spacing) + 1
        check_size((2 * columns + 1) * (2 * rows + 1))
        a = np.arange(-columns, columns + 1)[:, None]
        v = 2 * np.arange(-rows, rows + 1) + a % 2
        r = spacing * np.sqrt((3 * a**2 + v**2) // 4)  # whole numbers, so the symmetry is exact
        margin = _MARGIN * spacing if spacing > 1 else 0.0
        kind = np.full(r.shape, FREE, dtype=np.int8)
        kind[r <= self.r_src + margin] = SOURCE
        kind[r > self.r_snk - margin] = SINK
        return Grid(kind, spacing, (-columns * dx * spacing, -rows * spacing), extends=True)


@dataclass(frozen=True, repr=False)
class Mask:
    """Any layout, one entry a site, with the top row first. Beyond its edges lies wall.

    `layout` is a text or PNG file, rows of the characters `.` (free), `S` (source), `K` (sink)
    and `#` (wall), or an array of 0, 1, 2 and 3 in that order. `periodic` joins top and bottom.
    """

    layout: Any
    _: KW_ONLY
    periodic: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "layout", mask_rows(self.layout))
        object.__setattr__(self, "periodic", checked("periodic", self.periodic, bool))
        if not any("." in row for row in self.layout):
            raise InputError("The mask leaves no room: it has no free site. Mark some as free.")

    def __repr__(self) -> str:
        return f"Mask({len(self.layout)} rows of {len(self.layout[0])} sites)"

    def grid(self, spacing: float = 1.0, reduced: bool = False) -> Grid:
        lattice = Grid(rows_to_kinds(self.layout)[::-1].T.copy(), periodic=self.periodic)
        if spacing == 1:
            return lattice
        if spacing % 1 or (self.periodic and len(self.layout) % spacing):
            raise InputError(
                f"spacing = {spacing:g} does not fit the mask. Use a whole number"
                + (f" that divides its {len(self.layout)} rows." if self.periodic else ".")
            )
        sites = coarse_sites(lattice, int(spacing))
        kind = np.append(lattice.kind, np.int8(KIND_NAMES.index("wall")))[sites]
        return Grid(kind, spacing, periodic=self.periodic)


def coarse_sites(lattice: Grid, spacing: int) -> np.ndarray:
    """The lattice site under each node of a mask's coarse grid; −1 outside the mask."""
    columns, rows = (ceil(size / spacing) for size in lattice.kind.shape)
    column, row = np.indices((columns, rows))
    steps = spacing * np.stack([column, 2 * row + column % 2], axis=-1)
    return lattice.shifted(np.zeros_like(column), steps)


Geometry = Cylinder | Radial | Mask
_GEOMETRIES: dict[str, Any] = {"cylinder": Cylinder, "radial": Radial, "mask": Mask}


def geometry_keys(name: str) -> list[str]:
    """The keys that a `[geometry]` section of this name may hold."""
    fields = [field.name for field in dataclasses.fields(_GEOMETRIES[name])]
    return ["name", *["file"] * (name == "mask"), *fields]


def geometry_name(settings: Mapping[str, Any]) -> str:
    """The name in a `[geometry]` section or, without one, the name that its keys imply."""
    if "name" in settings:
        return choice("geometry", settings["name"], _GEOMETRIES)
    return next((n for n in _GEOMETRIES if set(settings) & set(geometry_keys(n))), "cylinder")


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
            key, flag = ("file", "mask") if name == "mask" else (field.name, field.name)
            raise InputError(
                f"The {name} geometry needs {key}. "
                f"Set it under [geometry] or with --{flag.replace('_', '-')}."
            )
    return _GEOMETRIES[name](**values)


def geometry_settings(geometry: Geometry) -> dict[str, Any]:
    """The inverse of `geometry_from_settings`. A mask is written out, so it needs no file."""
    values = dataclasses.asdict(geometry)
    if isinstance(geometry, Mask):
        values["layout"] = list(geometry.layout)
    return {"name": type(geometry).__name__.lower(), **values}
