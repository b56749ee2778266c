"""From the user's description of an assay to positions in lattice steps, and their field of view.

A profile runs either along an axis or outwards from a centre. Positions become complex numbers z,
shifted and turned so that the profile's coordinate is Re z in the first case and |z| in the second.

This is the first step of `measure`. `cells` is a table with a row for each cell and the columns x,
y, t and replicate, which numbers the repeats of the experiment. An image is the set of cells of one
replicate at one time. The `step` is the distance between the sites of the lattice that will be laid
over the field of view, in the unit of x and y.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import inf, radians
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from analysis.measurement.sites import TOLERANCE, View
from hydro.errors import InputError
from hydro.validation import Finite, NonNegative, Positive, checked, quoted

_NAMED_DIRECTIONS = {"x": 1 + 0j, "y": 1j, "-x": -1 + 0j, "-y": -1j}


class Layout(NamedTuple):
    """The arguments of `measure` that place the profile, still unchecked and in the user's unit.

    A profile runs `along` an axis, given by name or in degrees, and is 0 at `origin` on it. Or it
    runs from a `centre`, between two `radii`. `field` is the imaged rectangle (x0, x1, y0, y1), and
    `period` the circumference if the cells come from a simulation on a cylinder.
    """

    along: str | float | None = None
    origin: float | None = None
    centre: Sequence[float] | str | None = None
    radii: Sequence[float] | None = None
    field: Sequence[float] | None = None
    period: float | None = None


def complex_positions(cells: pd.DataFrame) -> np.ndarray:
    """x + iy of each row."""
    return cells["x"].to_numpy() + 1j * cells["y"].to_numpy()


def in_earliest_image(cells: pd.DataFrame) -> np.ndarray:
    """Whether each cell belongs to the first image of its replicate."""
    first_time = cells.groupby("replicate")["t"].transform("min")
    return (cells["t"] == first_time).to_numpy()


def across_name(view: View) -> str:
    """The direction at right angles to the profile, in words for a message."""
    if view.radii:
        return "the circles"
    degrees = round(float(np.angle(view.direction, deg=True)) + 90, 6) % 180
    return {0.0: "x", 90.0: "y"}.get(degrees, f"{degrees:g} degrees")


def place_cells(
    cells: pd.DataFrame, step: float, layout: Layout, offsets: np.ndarray | float = 0.0
) -> tuple[np.ndarray, View]:
    """The point z of each cell, and the field of view, both in lattice steps.

    The view's rectangle is shifted like the cells but not turned, so it keeps the image's axes.

    To align replicates, each cell is moved back along the axis by its entry of `offsets`, which are
    in the user's unit like `step`. The view is then the part that all replicates share.
    """
    z = complex_positions(cells)
    field = layout.field
    # `zero` holds, for each cell, the point of the image at which its profile's coordinate is 0.
    if layout.centre is None:
        if layout.radii is not None:
            raise InputError("--radii belongs to a profile about a centre. Give --centre too.")
        direction = _direction("x" if layout.along is None else layout.along)
        origin = checked("origin", layout.origin or 0.0, Finite)
        zero = np.full(len(z), direction * (origin + offsets))
        if field is None and np.any(offsets):  # the field is the cells' extent before they move
            field = _extent(z)
    else:
        if any(value is not None for value in (layout.along, layout.origin, layout.period)):
            raise InputError(
                "--along, --origin and --period belong to a profile along an axis, and --centre "
                "to one about a centre. Give one kind."
            )
        direction = 1 + 0j
        zero = _centres(cells, layout.centre)
    z = (z - zero) / step

    box = _extent(z) if field is None else _shared_box(field, zero, step)
    radii = None
    if layout.radii is not None:
        radii = _radii_in_steps(layout.radii, step)
    elif layout.centre is not None:  # from the innermost cell outwards
        radii = (np.abs(z).min() - TOLERANCE, inf)
    period = None
    if layout.period is not None:
        period = checked("period", layout.period, Positive) / step
    return z / direction, View(box, direction, radii, period)


def _extent(z: np.ndarray) -> tuple[float, float, float, float]:
    return z.real.min(), z.real.max(), z.imag.min(), z.imag.max()


def _shared_box(
    field: Sequence[float], zero: np.ndarray, step: float
) -> tuple[float, float, float, float]:
    """The rectangle, in steps, that is within the `field` as seen from every one of the `zero`."""
    x0, x1, y0, y1 = _numbers("field", field, "x0,x1,y0,y1", Finite)
    if x0 >= x1 or y0 >= y1:
        raise InputError(f"--field {x0:g},{x1:g},{y0:g},{y1:g} is empty. Give x0,x1,y0,y1, rising.")
    left, right, bottom, top = _extent(zero)
    return (x0 - left) / step, (x1 - right) / step, (y0 - bottom) / step, (y1 - top) / step


def _radii_in_steps(radii: Sequence[float], step: float) -> tuple[float, float]:
    inner, outer = _numbers("radii", radii, "inner,outer", NonNegative)
    if inner >= outer:
        raise InputError(f"--radii {inner:g},{outer:g} is empty. Give the inner radius first.")
    return inner / step, outer / step


def _numbers(name: str, values: Any, form: str, kind: Any) -> list[float]:
    """The argument `name` as numbers of this `kind`, as many as a `form` such as "x,y" lists."""
    try:
        shape = np.shape(values)
    except (TypeError, ValueError):  # a Dataset, or lists of unequal lengths
        shape = ()
    if shape != (len(form.split(",")),):
        raise InputError(f"{name} = {quoted(values)} is refused: give it as {form}.")
    return [checked(name, value, kind) for value in values]


def _direction(along: str | float) -> complex:
    """The complex number of modulus 1 for an axis's name, or for an angle in degrees."""
    name = str(along).strip().lower()
    if name in _NAMED_DIRECTIONS:
        return _NAMED_DIRECTIONS[name]
    try:
        degrees = checked("along", along, Finite)
    except InputError:
        raise InputError(
            f"along = {along!r} is refused: give x, y, -x, -y or an angle in degrees."
        ) from None
    return complex(np.exp(1j * radians(degrees)))


def _centres(cells: pd.DataFrame, centre: Sequence[float] | str) -> np.ndarray:
    """The centre for each cell. "auto" is the mean position in its replicate's earliest image."""
    if isinstance(centre, str) and centre.lower() == "auto":
        means = cells[in_earliest_image(cells)].groupby("replicate")[["x", "y"]].mean()
        return complex_positions(means.loc[cells["replicate"]])
    x, y = _numbers("centre", centre, "x,y or auto", Finite)
    return np.full(len(cells), complex(x, y))
