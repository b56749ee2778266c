"""The state at the first instant, and its values on any grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hydro.lattice.catalogue import TRIANGULAR, lattice_setting
from hydro.lattice.fields import reported_fields
from hydro.lattice.grid import FREE, Grid
from hydro.lattice.lattice import Lattice
from hydro.lattice.resampling import centre_bonds, resample, split_bonds
from hydro.model.geometry import Cylinder, Geometry, Radial, geometry_settings
from hydro.model.start_function import evaluate, takes_y

#: How far an earlier result may stray outside [0, 1]; the solvers allow themselves as much.
SLACK = 1e-3
#: Of a position, in steps.
_ROUND_OFF = 1e-9


@dataclass(frozen=True, eq=False)
class Start:
    """A uniform `density`, a `function` of position, or `fields` [field, *grid].

    The fields are ρ and each C^l, on the `geometry`'s grid of this `spacing` and `lattice`. With
    `bonds`, C^l belongs to the bond from the site along e_l; otherwise it is centred on the site.
    The clock starts at `t`. With `noisy_C`, the fields' C is too noisy to use, and is sampled as
    zero. It stays among them because a sweep knows its points by a hash of the fields.
    `averaged_from` is the user's start, where this one stands for it on a coarse grid.
    """

    density: float = 0.0
    function: Callable[..., Any] | None = None
    fields: np.ndarray | None = field(default=None, repr=False)
    geometry: Geometry | None = None
    spacing: float = 1.0
    bonds: bool = True
    t: float = 0.0
    lattice: Lattice = TRIANGULAR
    noisy_C: bool = False
    averaged_from: Start | None = field(default=None, repr=False)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Start)
            and self.function is other.function
            and start_settings(self) == start_settings(other)
        )

    def __hash__(self) -> int:
        return hash((self.density, self.function, self.geometry, self.t))

    def __str__(self) -> str:
        if self.function is not None:
            return f"the function {getattr(self.function, '__name__', 'given')}"
        if self.fields is not None:
            return f"given at each site, at t = {self.t:g}"
        return f"uniform, ρ = {self.density:g}" if self.density else "empty"

    @property
    def uniform(self) -> bool:
        return self.function is None and self.fields is None

    @property
    def varies_with_y(self) -> bool:
        """Whether it may: a function of (x, y) is taken at its word."""
        if self.function is not None:
            return takes_y(self.function)
        if self.fields is None:
            return False
        return bool(np.ptp(self.fields, axis=tuple(range(2, self.fields.ndim))).max() > 1e-12)

    @property
    def grid(self) -> Grid | None:
        """The grid of the `fields`."""
        if self.fields is None or self.geometry is None:
            return None
        return self.geometry.grid(self.spacing, self.fields[0, 0].size == 1, self.lattice)

    def sample(self, grid: Grid, bonds: bool) -> np.ndarray:
        """ρ and each C^l as [field, *grid], with the reservoirs' and walls' fixed values."""
        fields = reported_fields(grid.lattice)
        values = np.zeros((len(fields), *grid.kind.shape))
        free = grid.kind == FREE
        if self.fields is not None and (own := self.grid):
            if bonds == self.bonds and own.spacing == grid.spacing and _aligned(own, grid):
                values[:] = self.fields
            elif own.reduced and isinstance(self.geometry, Radial):  # profiles along the radius
                values[:] = [np.interp(grid.radius, own.x, field.ravel()) for field in self.fields]
                values = split_bonds(values, grid) if bonds else values
            else:
                centred = centre_bonds(self.fields, own) if self.bonds else self.fields
                values = resample(centred, own, grid)
                values *= _share_inside(self.geometry, grid)
                values = split_bonds(values, grid) if bonds else values
            if self.noisy_C:
                values[fields.moments] = 0.0
        elif self.function is not None:
            values[0][free] = evaluate(self.function, grid, free)
        else:
            values[0] = self.density
        values[:, ~free] = 0.0
        values[fields.densities] += grid.fixed_densities
        return values


def _share_inside(geometry: Geometry | None, grid: Grid) -> np.ndarray | float:
    """How much of each node of a larger grid lies on this side of the geometry's wall or sink.

    From a coarse grid, interpolation would spread cells over up to a grid step beyond it.
    """
    if isinstance(geometry, Radial):
        return grid.radius <= geometry.r_snk + _ROUND_OFF
    if not isinstance(geometry, Cylinder) or geometry.right == "source":
        return 1.0
    end = geometry.span()[1] * grid.lattice.frame(geometry.axis).pitch[0]
    steps_inside = (end - grid.coordinates[0]) / grid.pitch[0]
    if not ((grid.kind == FREE) & (steps_inside < -_ROUND_OFF)).any():
        return 1.0  # the grid ends there too, and its last node stands for what is left
    return np.clip(steps_inside + 0.5, 0.0, 1.0)


def _aligned(one: Grid, other: Grid) -> bool:
    kind = other.kind[:, *[slice(1)] * (other.kind.ndim - 1)] if one.reduced else other.kind
    return (one.origin, one.axis) == (other.origin, other.axis) and np.array_equal(one.kind, kind)


def start_settings(start: Start) -> Any:
    """The start as plain data that `as_start` reads. A function has no such form: None."""
    if start.fields is None or start.geometry is None:
        return start.density if start.function is None else None
    return {
        "fields": start.fields.tolist(),
        "geometry": geometry_settings(start.geometry),
        "spacing": start.spacing,
        "bonds": start.bonds,
        "t": start.t,
        **lattice_setting(start.lattice),
        **({"noisy_C": True} if start.noisy_C else {}),
    }
