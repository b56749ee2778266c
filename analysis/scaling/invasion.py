"""A result or a profile table, as the snapshots of an invasion from a source at x = 0."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

import hydro
from analysis.scaling.smoothing import looks_noisy, rounding, scatter
from analysis.tables import CORRELATIONS, checked_profiles, mean_correlation
from analysis.tables.scales import table_scales
from hydro.errors import InputError
from hydro.lattice.lattice import Lattice
from hydro.model.result import result_geometry, result_lattice
from hydro.validation import Finite, checked, choice

Data: TypeAlias = xr.Dataset | pd.DataFrame
MIN_POINTS = 5


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One time. `x` rises from the source. The errors are zero where the data are exact."""

    t: float
    x: np.ndarray
    rho: np.ndarray
    C: np.ndarray
    rho_err: np.ndarray
    C_err: np.ndarray


@dataclass(frozen=True, eq=False)
class Invasion:
    """`noise` is "none", "error bars", "scatter" or "rounding". `misfit` faults the geometry."""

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


def as_invasion(data: Data, field: str = "mean", origin: float | None = None) -> Invasion:
    """`field` is C0, C1, ... or their mean. `origin` is the source's position on the x axis."""
    field = choice("field", field, ["mean", *CORRELATIONS])
    origin = None if origin is None else checked("origin", origin, Finite)
    source = None
    misfit = None
    mirrored = False
    if isinstance(data, xr.Dataset):
        geometry = result_geometry(data)
        lattice = result_lattice(data)
        table = hydro.profiles(data)
        (source, mirrored, misfit) = _source(geometry, lattice)
        radial = isinstance(geometry, hydro.Radial)
        scales = {"geometry": None, "x_unit": "lattice step", "t_unit": "attempt"}
        scales["lattice"] = lattice.name
    elif isinstance(data, pd.DataFrame):
        table = data
        scales = table_scales(data)
        radial = scales["geometry"] == "radial"
    else:
        raise InputError(
            f"A {type(data).__name__} is neither a result nor a profile table. Open a file with "
            "analysis.read_profiles or hydro.open_result first."
        )
    snapshots = _snapshots(table, field)
    if mirrored or (source is None and snapshots and _rises(snapshots[0].rho)):
        mirrored = True
        snapshots = [_mirror(snapshot) for snapshot in snapshots]
    noise = "error bars" if any(s.C_err.any() for s in snapshots) else "none"
    if noise == "none" and source is None and snapshots:
        columns = [n for n in CORRELATIONS if n in table] if field == "mean" else [field]
        unit = rounding(np.nan_to_num(table[columns].to_numpy(dtype=float), posinf=0, neginf=0))
        noise, snapshots = _estimate_noise(snapshots, unit)
    if noise != "none" and not any(s.rho_err.any() for s in snapshots):
        snapshots = [replace(s, rho_err=scatter(s.rho)) for s in snapshots]
    top = max((float(s.rho[:3].max()) for s in snapshots), default=1.0)
    density = 1.0 if source is not None or 0.7 < top < 1.1 or top <= 0 else top
    sign = -1 if mirrored else 1
    if origin is None:
        origin = sign * _guess_origin(snapshots) + 0.0 if source is None else source
    if source is None and origin > 0 and not mirrored and not scales["geometry"]:
        radial = True  # a table of radii, most likely; a flat source loses nothing by this
    snapshots = [_beyond(s, sign * origin) for s in snapshots]
    snapshots = [s for s in snapshots if len(s.x) >= MIN_POINTS]
    stated = scales["x_unit"], scales["t_unit"], scales.get("lattice")
    return Invasion(tuple(snapshots), field, origin, density, noise, radial, misfit, *stated)


def _source(geometry: object, lattice: Lattice) -> tuple[float, bool, str | None]:
    """The source's position, whether cells move towards smaller x, and what does not fit."""
    if isinstance(geometry, hydro.Radial):
        return geometry.r_src, False, None
    if not isinstance(geometry, hydro.Cylinder):
        misfit = (
            "A mask has no single distance from the source, so x/√t has no meaning in it. Use a "
            "cylinder or the radial geometry. If the mask is a plain channel, give its .csv table."
        )
        return 0.0, False, misfit
    if (geometry.left == "source") == (geometry.right == "source"):
        count = "two sources" if geometry.left == "source" else "no source"
        return 0.0, False, f"The cylinder has {count}. The classes need a source at one end only."
    mirrored = geometry.right == "source"
    end = geometry.length * lattice.frame(geometry.axis).pitch[0]
    return end if mirrored else 0.0, mirrored, None


def _snapshots(table: pd.DataFrame, field: str) -> list[Snapshot]:
    table = checked_profiles(table, gaps=True)
    C = mean_correlation(table) if field == "mean" else {}
    if field in table:
        C = {"C": table[field], "C_err": table.get(f"{field}_err", 0.0)}
    elif field != "mean":
        raise InputError(f"The table has no column {field!r}. It has {', '.join(table.columns)}.")
    columns = [table["t"], table["x"], table["rho"], C.get("C", 0.0)]
    columns += [table.get("rho_err", 0.0), C.get("C_err", 0.0)]
    rows = np.array(np.broadcast_arrays(*columns))
    rows[4:] = np.nan_to_num(rows[4:], nan=0.0)
    rows = rows[:, np.isfinite(rows).all(axis=0) & (rows[0] > 0)]
    parts = np.split(rows, np.flatnonzero(np.diff(rows[0])) + 1, axis=1)
    return [Snapshot(float(p[0, 0]), *p[1:]) for p in parts if p.shape[1] >= MIN_POINTS]


def _estimate_noise(snapshots: list[Snapshot], unit: float) -> tuple[str, list[Snapshot]]:
    """Errors of C for a table that has none, and whose numbers are rounded to this `unit`."""
    last = snapshots[-1].C
    if looks_noisy(last):
        return "scatter", [replace(s, C_err=scatter(s.C).clip(min=unit / 2)) for s in snapshots]
    if unit > 2e-3 * np.abs(last).max():
        return "rounding", [replace(s, C_err=np.full_like(s.C, unit / 2)) for s in snapshots]
    return "none", snapshots


def _rises(rho: np.ndarray) -> bool:
    """Whether the cells come from the right."""
    return bool(rho[-2:].mean() > 0.3 * rho.max() > 3 * rho[:2].mean())


def _mirror(s: Snapshot) -> Snapshot:
    return Snapshot(s.t, -s.x[::-1], s.rho[::-1], s.C[::-1], s.rho_err[::-1], s.C_err[::-1])


def _beyond(s: Snapshot, origin: float) -> Snapshot:
    keep = s.x > origin
    return Snapshot(s.t, s.x[keep] - origin, s.rho[keep], s.C[keep], s.rho_err[keep], s.C_err[keep])


def _guess_origin(snapshots: list[Snapshot]) -> float:
    """Zero, unless the table begins far from zero and its profiles meet just before it begins.

    That is what a table of radii looks like: all times have the source's density at its edge.
    """
    if len(snapshots) < 2:
        return 0.0
    late = snapshots[-1]
    early = next(s for s in snapshots if s.t >= late.t / 5 or s is snapshots[-2])
    first = early.x[0]
    step = early.x[1] - early.x[0]
    if -step <= first <= 2 * step:
        return 0.0
    # Beside a round source ρ is linear in ln r. Far from x = 0 that is the same as linear in x.
    curved = min(first, late.x[0]) > 0
    points = 4 if late.rho_err.any() else 2
    (a, b), (c, d) = (
        np.polyfit(first * np.log(x / first) if curved else x - first, rho, 1)
        for x, rho in ((s.x[:points], s.rho[:points]) for s in (early, late))
    )
    meeting = (d - b) / (a - c) if a < c else np.inf
    if curved and meeting < 0:
        meeting = first * np.expm1(meeting / first)
    return float(first + min(meeting, 0.0)) if abs(meeting) < min(5 * step, abs(first) / 2) else 0.0
