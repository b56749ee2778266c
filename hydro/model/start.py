"""The state at the first instant, and its values on any grid."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hydro.errors import InputError
from hydro.lattice.grid import FREE, SOURCE, Grid
from hydro.lattice.resampling import centre_bonds, resample, split_bonds
from hydro.model.geometry import Cylinder, Geometry, Mask, geometry_from_settings, geometry_settings
from hydro.model.start_function import check_densities, evaluate, takes_y
from hydro.validation import Fraction, NonNegative, checked, refuse_unknown

#: How far an earlier result may stray outside [0, 1]; the solvers allow themselves as much.
SLACK = 1e-3


@dataclass(frozen=True, eq=False)
class Start:
    """A uniform `density`, a `function` of position, or `fields` [4, column, row] on a grid.

    The fields are ρ, C⁰, C¹, C² on `geometry.grid(spacing)`. With `bonds`, C^l belongs to the
    bond from the site along e_l; otherwise it is centred on the site. The clock starts at `t`.
    """

    density: float = 0.0
    function: Callable[..., Any] | None = None
    fields: np.ndarray | None = field(default=None, repr=False)
    geometry: Geometry | None = None
    spacing: float = 1.0
    bonds: bool = True
    t: float = 0.0

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Start)
            and self.function is other.function
            and start_settings(self) == start_settings(other)
        )

    def __hash__(self) -> int:
        return hash((self.density, self.function, self.geometry, self.t))

    @property
    def uniform(self) -> bool:
        return self.function is None and self.fields is None

    @property
    def varies_with_y(self) -> bool:
        """Whether it may: a function of (x, y) is taken at its word."""
        if self.function is not None:
            return takes_y(self.function)
        return self.fields is not None and bool(np.ptp(self.fields, axis=2).max() > 1e-12)

    def sample(self, grid: Grid, bonds: bool) -> np.ndarray:
        """ρ, C⁰, C¹, C² as [4, column, row], with the reservoirs' and walls' fixed values."""
        values = np.zeros((4, *grid.kind.shape))
        free = grid.kind == FREE
        if self.fields is not None and self.geometry is not None:
            own = self.geometry.grid(self.spacing, reduced=self.fields.shape[2] == 1)
            if bonds == self.bonds and own.spacing == grid.spacing and _aligned(own, grid):
                values[:] = self.fields
            else:
                centred = centre_bonds(self.fields, own) if self.bonds else self.fields
                values = resample(centred, own, grid)
                values = split_bonds(values, grid) if bonds else values
        elif self.function is not None:
            values[0][free] = evaluate(self.function, grid, free)
        else:
            values[0] = self.density
        values[:, ~free] = 0.0
        values[0][grid.kind == SOURCE] = 1.0
        return values


def _aligned(one: Grid, other: Grid) -> bool:
    return (one.origin, one.axis) == (other.origin, other.axis) and (
        np.array_equal(one.kind, other.kind)
        or (one.reduced and np.array_equal(one.kind[:, 0], other.kind[:, 0]))
    )


def as_start(value: Any, geometry: Geometry) -> Start:
    """Accept whatever a user may give as `start`."""
    if isinstance(value, Start):
        return value
    if value is None or (isinstance(value, str) and value.lower() == "empty"):
        return Start()
    if isinstance(value, str | os.PathLike):
        from hydro.storage.result_file import open_result

        value = open_result(value)
    if hasattr(value, "data_vars"):
        return _from_result(value, geometry)
    if isinstance(value, Mapping):
        return _from_settings(value)
    if callable(value):
        return Start(function=value)
    if np.isscalar(value):
        return Start(density=checked("start", value, Fraction))
    return _from_array(value, geometry)


def _from_array(value: Any, geometry: Geometry) -> Start:
    try:
        rho = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError("The start is not an array of numbers. Give one density a site.") from None
    given, cylinder = rho.shape, isinstance(geometry, Cylinder)
    shape = geometry.grid(reduced=cylinder and rho.ndim == 1).kind.shape
    wanted = f"{shape}"
    if isinstance(geometry, Cylinder):
        wanted = f"({shape[0]},) or ({shape[0]}, {geometry.circumference})"
        rho = rho[:, None] if rho.ndim == 1 else rho
        if rho.ndim == 2 and len(rho) == shape[0] - 2:  # the free columns alone
            rho = np.pad(rho, ((1, 1), (0, 0)), mode="edge")
    elif isinstance(geometry, Mask):
        wanted = f"{shape[::-1]}, like the mask"
        if getattr(value, "dims", None) != ("x", "row") and rho.ndim == 2:
            rho = rho[::-1].T
    if rho.shape != shape:
        raise InputError(
            f"The start has the shape {given}. Give one density for each lattice site: {wanted}."
        )
    check_densities(rho, SLACK if hasattr(value, "dims") else 0.0)
    return Start(fields=np.concatenate([rho[None], np.zeros((3, *shape))]), geometry=geometry)


def _from_result(result: Any, geometry: Geometry) -> Start:
    from hydro.model.result import result_fields, result_geometry

    earlier = result_geometry(result)
    if type(earlier) is not type(geometry) or (
        getattr(earlier, "axis", None) != getattr(geometry, "axis", None)
    ):
        raise InputError(
            f"The start is a result on {earlier}, which does not fit {geometry}. "
            "Use the same kind of geometry, or give the density as a function."
        )
    fields, t = result_fields(result)[-1], float(np.atleast_1d(result["t"])[-1])
    check_densities(fields[0], SLACK)
    return Start(
        fields=np.nan_to_num(fields),  # one replica of the automaton gives no estimate of C
        geometry=earlier,
        spacing=float(result.attrs["spacing"]),
        bonds=result.attrs["engine"] != "pde",
        t=t if np.isfinite(t) else 0.0,
    )


def _from_settings(settings: Mapping[str, Any]) -> Start:
    keys = ["fields", "geometry", "spacing", "bonds", "t"]
    refuse_unknown(settings, keys, "the start")
    try:
        fields = np.array(settings["fields"], dtype=float)
        geometry = geometry_from_settings(settings["geometry"])
        spacing, bonds, t = (settings[key] for key in keys[2:])
        fits = fields.shape == (4, *geometry.grid(spacing, fields.shape[2] == 1).kind.shape)
    except (KeyError, IndexError, TypeError, ValueError):
        fits = False
    if not fits or not np.isfinite(fields).all():
        raise InputError("The stored start is damaged. Give a density, an array or a result file.")
    check_densities(fields[0], SLACK)
    return Start(0.0, None, fields, geometry, spacing, bool(bonds), checked("t", t, NonNegative))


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
    }
