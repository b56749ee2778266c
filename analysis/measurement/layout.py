"""From the description of an assay to positions in lattice steps, and their field of view."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from math import inf, radians
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from analysis.measurement.sites import TOLERANCE, View, lattice_axis
from analysis.tables.names import plural
from hydro.errors import HydroWarning, InputError
from hydro.validation import Finite, NonNegative, Positive, checked, quoted


def nearest_distances(cells: pd.DataFrame) -> np.ndarray:
    """Each cell's distance to its nearest, in the fullest image."""
    image = cells.groupby(["t", "replicate"]).ngroup().to_numpy()
    points = np.unique(cells[["x", "y"]].to_numpy()[image == np.bincount(image).argmax()], axis=0)
    return KDTree(points).query(points, k=2)[0][:, 1]


def across_name(view: View) -> str:
    """The direction at right angles to the profile."""
    degrees = round(float(np.angle(view.turn, deg=True)) + 90, 6) % 180
    return (
        "the circles" if view.radii else {0.0: "x", 90.0: "y"}.get(degrees, f"{degrees:g} degrees")
    )


def guess_step(cells: pd.DataFrame, unit: str | None) -> float:
    """The step of the lattice that the cells are on, or else their median distance apart."""
    z = cells["x"].to_numpy() + 1j * cells["y"].to_numpy()
    distances = nearest_distances(cells)
    if len(distances) < 3:
        raise InputError("There are too few cells to tell their size. Give it with --step.")
    touching = distances[distances < (1 + 2 * TOLERANCE) * distances.min()].mean()
    for step in (1.0, float(f"{touching:.3g}"), float(touching)):
        if lattice_axis(z / step) or lattice_axis(z / step / 1j):
            return step
    step = float(f"{np.median(distances):.3g}")
    warnings.warn(
        f"No lattice step is given, so it is taken as {step:g} {plural(unit) or 'units'}, the "
        "median distance between nearest cells in the fullest image. rho and C depend on it: "
        "give --step, the distance between cells in a full layer, or --capacity.",
        HydroWarning,
        stacklevel=3,
    )
    return step


def place(
    cells: pd.DataFrame,
    step: float,
    *,
    along: str | float | None,
    origin: float | None,
    centre: Sequence[float] | str | None,
    radii: Sequence[float] | None,
    field: Sequence[float] | None,
    period: float | None,
    offsets: np.ndarray | float = 0.0,
) -> tuple[np.ndarray, View]:
    """The cells as complex numbers whose real part runs along the profile, or about its centre.

    Each cell is moved back along the axis by its `offsets`, and the view is what all then share.
    """
    z = cells["x"].to_numpy() + 1j * cells["y"].to_numpy()
    turn = 1 + 0j
    if centre is None:
        if radii is not None:
            raise InputError("--radii belongs to a profile about a centre. Give --centre too.")
        turn = _turn("x" if along is None else along)
        shift = np.full(len(z), turn * (checked("origin", origin or 0.0, Finite) + offsets))
        if field is None and np.any(offsets):
            field = (z.real.min(), z.real.max(), z.imag.min(), z.imag.max())
    else:
        if any(value is not None for value in (along, origin, period)):
            raise InputError(
                "--along, --origin and --period belong to a profile along an axis, and --centre "
                "to one about a centre. Give one kind."
            )
        shift = _centres(cells, z, centre)
    z = (z - shift) / step
    box = (z.real.min(), z.real.max(), z.imag.min(), z.imag.max())
    if field is not None:
        x0, x1, y0, y1 = _numbers("field", field, "x0,x1,y0,y1", Finite)
        if x0 >= x1 or y0 >= y1:
            raise InputError(
                f"--field {x0:g},{x1:g},{y0:g},{y1:g} is empty. Give x0,x1,y0,y1, rising."
            )
        x = shift.real
        y = shift.imag  # what is in view about every replicate's centre
        box = tuple(np.array([x0 - x.min(), x1 - x.max(), y0 - y.min(), y1 - y.max()]) / step)
    ring = None
    if radii is not None:
        inner, outer = _numbers("radii", radii, "inner,outer", NonNegative)
        if inner >= outer:
            raise InputError(f"--radii {inner:g},{outer:g} is empty. Give the inner radius first.")
        ring = (inner / step, outer / step)
    elif centre is not None:
        ring = (np.abs(z).min() - TOLERANCE, inf)
    if period is not None:
        period = checked("period", period, Positive) / step
    return z / turn, View(box, turn, ring, period)


def _numbers(name: str, values: Any, form: str, kind: Any) -> list[float]:
    try:
        shape = np.shape(values)
    except (TypeError, ValueError):  # a Dataset, or lists of unequal lengths
        shape = ()
    if shape != (form.count(",") + 1,):
        raise InputError(f"{name} = {quoted(values)} is refused: give it as {form}.")
    return [checked(name, value, kind) for value in values]


def _turn(along: str | float) -> complex:
    named = {"x": 1 + 0j, "y": 1j, "-x": -1 + 0j, "-y": -1j}
    if str(along).strip().lower() in named:
        return named[str(along).strip().lower()]
    try:
        return complex(np.exp(1j * radians(checked("along", along, Finite))))
    except InputError:
        raise InputError(
            f"along = {along!r} is refused: give x, y, -x, -y or an angle in degrees."
        ) from None


def _centres(cells: pd.DataFrame, z: np.ndarray, centre: Sequence[float] | str) -> np.ndarray:
    """Each cell's centre. "auto" is the mean position in its replicate's earliest image."""
    if not (isinstance(centre, str) and centre.lower() == "auto"):
        return np.full(len(z), complex(*_numbers("centre", centre, "x,y or auto", Finite)))
    earliest = cells[cells["t"] == cells.groupby("replicate")["t"].transform("min")]
    means = earliest.groupby("replicate")[["x", "y"]].mean().loc[cells["replicate"]]
    return means["x"].to_numpy() + 1j * means["y"].to_numpy()
