"""A result or a profile table, as the snapshots of an invasion from a source at x = 0.

In an *invasion*, cells spread into empty space from a source that is held at a fixed density. This
is the first step of `classify`, which measures its scaling. A *result* is the Dataset that a solver
returns. A *profile table* has a row for each time `t` and position `x`, with the density `rho` and
the correlations `C0`, `C1`, ... of neighbouring sites along each bond direction. A column whose
name ends in `_err` holds standard errors.

A result states where its source is and which way the cells move, and has error bars if it has
noise. A user's table may state none of this, and may be in any units. What it lacks is inferred
here from the profiles, so that the other modules need not tell the two apart.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

import hydro
from analysis.scaling.smoothing import (
    NEGLIGIBLE_NOISE,
    errors_from_scatter,
    looks_noisy,
    rounding_unit,
)
from analysis.scaling.thresholds import Range
from analysis.tables import CORRELATIONS, checked_profiles, mean_correlation
from analysis.tables.profile_file import unusual_boundaries
from analysis.tables.scales import table_scales
from analysis.tables.species import table_species
from hydro.errors import InputError
from hydro.lattice.catalogue import LATTICES
from hydro.lattice.grid import SOURCE
from hydro.model.result import result_geometry, result_lattice, result_species
from hydro.validation import Finite, checked, choice

Data: TypeAlias = xr.Dataset | pd.DataFrame

#: A profile with fewer points has no fourth difference and cannot be smoothed, so it is ignored.
MIN_POINTS = 5
#: A table whose density beside the source is in this range is taken to be in cells per site, with
#: a full source.
_FULL_SOURCE = Range(0.7, 1.1)
#: Cells come from the right if that end is above this fraction of the highest density, and the
#: left end is below a third as much.
_SOURCE_END_FRACTION = 0.3
#: The origin is guessed from the last profile, and one that is up to this factor earlier.
_EARLIER = 5
#: A guessed origin is believed only within this many grid steps of the table's first point.
_ORIGIN_STEPS = 5


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The profiles at one time. `x` rises from the source. Exact data have errors of zero."""

    t: float
    x: np.ndarray
    rho: np.ndarray
    C: np.ndarray
    rho_err: np.ndarray
    C_err: np.ndarray


@dataclass(frozen=True, eq=False)
class Invasion:
    """The profiles of an invasion, and how they were read.

    Attributes
    ----------
    snapshots : tuple of Snapshot
        In order of time, for each finite time after 0.
    field : str
        The direction of C that they hold, or "mean".
    origin : float
        The source's position on the data's own x axis.
    source_density : float
        ρ of the source, in the data's unit.
    noise : {"none", "error bars", "scatter", "rounding"}
        Where the errors of C come from.
    radial : bool
        Whether the source is round.
    misfit : str or None
        A message, if the data are not of one species that invades from one full source, in two or
        three dimensions.
    x_unit, t_unit, lattice : str or None
        As the data state them.
    """

    snapshots: tuple[Snapshot, ...]
    field: str
    origin: float
    source_density: float
    noise: str
    radial: bool
    misfit: str | None
    x_unit: str | None
    t_unit: str | None
    lattice: str | None

    @property
    def noisy(self) -> bool:
        return self.noise != "none"


class _Source(NamedTuple):
    """A result's source. `misfit` is a message if it has no single one."""

    position: float
    on_right: bool = False
    misfit: str | None = None


def as_invasion(data: Data, field: str = "mean", origin: float | None = None) -> Invasion:
    """`field` is C0, C1, ... or their mean. `origin` is the source's position on the x axis."""
    field = choice("field", field, ["mean", *CORRELATIONS])
    if origin is not None:
        origin = checked("origin", origin, Finite)
    if isinstance(data, xr.Dataset):
        return _from_result(data, field, origin)
    if isinstance(data, pd.DataFrame):
        return _from_table(data, field, origin)
    raise InputError(
        f"A {type(data).__name__} is neither a result nor a profile table. Open a file with "
        "analysis.read_profiles or hydro.open_result first."
    )


def _from_result(result: xr.Dataset, field: str, origin: float | None) -> Invasion:
    source = _source(result)
    lattice = result_lattice(result).name
    snapshots = _snapshots(hydro.profiles(result), field)
    if source.on_right:
        snapshots = [_mirrored(snapshot) for snapshot in snapshots]
    noise = "none"
    if _has_error_bars(snapshots):
        noise = "error bars"
        snapshots = _with_density_errors(snapshots)
    if origin is None:
        origin = source.position
    return Invasion(
        snapshots=_from_source(snapshots, -origin if source.on_right else origin),
        field=field,
        origin=origin,
        # An empty source has no density by which to measure others.
        source_density=float(result_geometry(result).reservoirs.total_density[SOURCE]) or 1.0,
        noise=noise,
        radial=isinstance(result_geometry(result), hydro.Radial),
        misfit=_misfit(result_species(result), lattice, unusual_boundaries(result))
        or source.misfit,
        x_unit="lattice step",
        t_unit="attempt",
        lattice=lattice,
    )


def _from_table(table: pd.DataFrame, field: str, origin: float | None) -> Invasion:
    scales = table_scales(table)
    snapshots = _snapshots(table, field)
    from_right = bool(snapshots) and _comes_from_right(snapshots[0].rho)
    if from_right:
        snapshots = [_mirrored(snapshot) for snapshot in snapshots]
    # Mirrored snapshots are against −x, whereas `origin` is on the table's own axis.
    direction = -1 if from_right else 1

    noise = "error bars"
    if not _has_error_bars(snapshots):
        noise, snapshots = _with_estimated_noise(snapshots, table, field)
    if noise != "none":
        snapshots = _with_density_errors(snapshots)

    if origin is None:
        origin = direction * _guess_origin(snapshots) + 0.0  # adding zero turns −0.0 into 0.0
    radial = scales["geometry"] == "radial"
    if not scales["geometry"] and origin > 0 and not from_right:
        radial = True  # a table of radii, most likely; a flat source loses nothing by this
    return Invasion(
        snapshots=_from_source(snapshots, direction * origin),
        field=field,
        origin=origin,
        source_density=_guess_source_density(snapshots),
        noise=noise,
        radial=radial,
        misfit=_misfit(
            table_species(table.columns), scales["lattice"], table.attrs.get("boundaries")
        ),
        x_unit=scales["x_unit"],
        t_unit=scales["t_unit"],
        lattice=scales["lattice"],
    )


def _misfit(species: tuple[str, ...], lattice: str | None, boundaries: str | None) -> str | None:
    """Why the classes do not apply to such data, if they do not. `boundaries` are unusual ones."""
    if len(species) > 1:
        return (
            f"The data have several species ({', '.join(species)}), and the classes are defined "
            "for one. For the class of a species' own jumps, run it alone."
        )
    if lattice is not None and LATTICES[lattice].dimension == 1:
        return (
            f"The classes are defined in two and three dimensions. On the {lattice}, C falls as "
            "1/√t even under plain exclusion, which would pass for contact. Use another lattice."
        )
    if boundaries:
        return (
            f"The run has {boundaries}, and the classes are defined for a full source that invades "
            "empty space. Run it again between a source at the density 1 and a sink at 0."
        )
    return None


def _source(result: xr.Dataset) -> _Source:
    """Where the result's geometry has its source.

    A cylinder is a strip that is periodic across, and whose source is one of its two ends. The
    radial geometry has a round source of radius `r_src`. A mask is any other arrangement of sites.
    """
    geometry = result_geometry(result)
    if isinstance(geometry, hydro.Radial):
        return _Source(geometry.r_src)
    if not isinstance(geometry, hydro.Cylinder):
        misfit = (
            "A mask has no single distance from the source, so x/√t has no meaning in it. Use a "
            "cylinder or the radial geometry. If the mask is a plain channel, give its .csv table."
        )
        return _Source(0.0, misfit=misfit)
    sources = [geometry.left, geometry.right].count("source")
    if sources != 1:
        count = "two sources" if sources else "no source"
        misfit = f"The cylinder has {count}. The classes need a source at one end only."
        return _Source(0.0, misfit=misfit)
    if geometry.left == "source":
        return _Source(0.0)
    # The length counts columns of sites, and x is in lattice steps.
    column_width = result_lattice(result).frame(geometry.axis).pitch[0]
    return _Source(geometry.length * column_width, on_right=True)


def _snapshots(table: pd.DataFrame, field: str) -> list[Snapshot]:
    """Split the table by time, leaving out gaps. A missing C or error counts as zero."""
    table = checked_profiles(table, gaps=True)  # which is sorted by t, and then by x
    if field in table:
        correlation = {"C": table[field], "C_err": table.get(f"{field}_err", 0.0)}
    elif field == "mean":
        correlation = mean_correlation(table)
    else:
        raise InputError(f"The table has no column {field!r}. It has {', '.join(table.columns)}.")

    def for_each_row(values: ArrayLike) -> np.ndarray:
        return np.broadcast_to(np.asarray(values, dtype=float), len(table))

    t = for_each_row(table["t"])
    x = for_each_row(table["x"])
    rho = for_each_row(table["rho"])
    C = for_each_row(correlation.get("C", 0.0))
    rho_err = np.nan_to_num(for_each_row(table.get("rho_err", 0.0)))
    C_err = np.nan_to_num(for_each_row(correlation.get("C_err", 0.0)))

    usable = np.flatnonzero(np.isfinite([t, x, rho, C]).all(axis=0) & (t > 0))
    new_time = np.flatnonzero(np.diff(t[usable])) + 1
    return [
        Snapshot(float(t[rows[0]]), x[rows], rho[rows], C[rows], rho_err[rows], C_err[rows])
        for rows in np.split(usable, new_time)
        if len(rows) >= MIN_POINTS
    ]


def _select(snapshot: Snapshot, points: slice | np.ndarray, x: np.ndarray) -> Snapshot:
    """These points of the snapshot, with `x` as the new positions of all of its points."""
    return Snapshot(
        t=snapshot.t,
        x=x[points],
        rho=snapshot.rho[points],
        C=snapshot.C[points],
        rho_err=snapshot.rho_err[points],
        C_err=snapshot.C_err[points],
    )


def _mirrored(snapshot: Snapshot) -> Snapshot:
    """The snapshot against −x, in rising order."""
    return _select(snapshot, slice(None, None, -1), -snapshot.x)


def _from_source(snapshots: list[Snapshot], origin: float) -> tuple[Snapshot, ...]:
    """The part of each snapshot beyond the source, with x measured from there."""
    beyond = [_select(snapshot, snapshot.x > origin, snapshot.x - origin) for snapshot in snapshots]
    return tuple(snapshot for snapshot in beyond if len(snapshot.x) >= MIN_POINTS)


def _has_error_bars(snapshots: list[Snapshot]) -> bool:
    return any(snapshot.C_err.any() for snapshot in snapshots)


def _with_estimated_noise(
    snapshots: list[Snapshot], table: pd.DataFrame, field: str
) -> tuple[str, list[Snapshot]]:
    """The kind of noise in a table without error bars, and its snapshots with errors of C.

    The kind is "scatter" if the last C jumps about from point to point, "rounding" if it is smooth
    but written with too few digits, and otherwise "none". No error is below half a `unit` of the
    last decimal place.
    """
    if not snapshots:
        return "none", snapshots
    names = [name for name in CORRELATIONS if name in table] if field == "mean" else [field]
    written = table[names].to_numpy(dtype=float)
    unit = rounding_unit(written[np.isfinite(written)])
    last_C = snapshots[-1].C
    if looks_noisy(last_C):
        return "scatter", [
            replace(snapshot, C_err=errors_from_scatter(snapshot.C).clip(min=unit / 2))
            for snapshot in snapshots
        ]
    if unit > NEGLIGIBLE_NOISE * np.abs(last_C).max():
        return "rounding", [
            replace(snapshot, C_err=np.full_like(snapshot.C, unit / 2)) for snapshot in snapshots
        ]
    return "none", snapshots


def _with_density_errors(snapshots: list[Snapshot]) -> list[Snapshot]:
    """If C is noisy, so is ρ. It gets errors from its scatter unless it has some."""
    if any(snapshot.rho_err.any() for snapshot in snapshots):
        return snapshots
    return [replace(snapshot, rho_err=errors_from_scatter(snapshot.rho)) for snapshot in snapshots]


def _comes_from_right(rho: np.ndarray) -> bool:
    left_end = rho[:2].mean()
    right_end = rho[-2:].mean()
    return bool(right_end > _SOURCE_END_FRACTION * rho.max() > 3 * left_end)


def _guess_source_density(snapshots: list[Snapshot]) -> float:
    """The highest density of the first three points at any time, or 1 if that is about 1."""
    highest = max((float(snapshot.rho[:3].max()) for snapshot in snapshots), default=1.0)
    if highest <= 0 or _FULL_SOURCE.holds(highest):
        return 1.0
    return highest


def _guess_origin(snapshots: list[Snapshot]) -> float:
    """Zero, unless the table begins far from zero and its profiles meet just before it begins.

    That is what a table of radii looks like: all times have the source's density at its edge. So
    an early and a late profile are extended backwards as straight lines, to where they cross.
    """
    if len(snapshots) < 2:
        return 0.0
    late = snapshots[-1]
    recent = [snapshot for snapshot in snapshots[:-1] if snapshot.t >= late.t / _EARLIER]
    early = recent[0] if recent else snapshots[-2]
    first_x = early.x[0]
    step = early.x[1] - early.x[0]
    if -step <= first_x <= 2 * step:  # the table begins at zero, within its grid
        return 0.0

    # Beside a round source ρ is linear in ln r. Far from x = 0 that is the same as linear in x.
    logarithmic = min(first_x, late.x[0]) > 0
    points = 4 if late.rho_err.any() else 2

    def line(snapshot: Snapshot) -> np.ndarray:
        """The slope and the intercept of ρ against the distance from the table's first point."""
        x = snapshot.x[:points]
        distance = first_x * np.log(x / first_x) if logarithmic else x - first_x
        return np.polyfit(distance, snapshot.rho[:points], 1)

    early_slope, early_intercept = line(early)
    late_slope, late_intercept = line(late)
    if early_slope >= late_slope:  # from a source, the early profile falls more steeply
        return 0.0
    crossing = (late_intercept - early_intercept) / (early_slope - late_slope)
    if logarithmic and crossing < 0:
        crossing = first_x * np.expm1(crossing / first_x)  # from the distance in ln r to that in x
    if abs(crossing) < min(_ORIGIN_STEPS * step, abs(first_x) / 2):
        return float(first_x + min(crossing, 0.0))  # the source cannot lie within the table
    return 0.0
