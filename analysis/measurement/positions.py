"""Cell positions from plain tables, from trackers' exports and from the automaton."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import hydro
from analysis.tables import is_result
from analysis.tables.names import Column, key
from analysis.tables.reader import Table, read_table
from hydro.errors import HydroWarning, InputError
from hydro.io.files import PathLike
from hydro.lattice.grid import FREE
from hydro.model.result import result_geometry
from hydro.validation import Finite, Positive, checked

MAX_POINTS = 20_000_000

#: Plain tables and ImageJ, TrackMate, CellProfiler (twice), ImageJ's centre of mass, and others.
_COORDINATE = (
    "{}",
    "POSITION_{}",
    "Location_Center_{}",
    "AreaShape_Center_{}",
    "{}M",
    "centroid_{}",
)
_TIMES = ("t", "time", "POSITION_T", "Metadata_Time", "Metadata_Timepoint")
_FRAMES = ("frame", "Metadata_Frame", "slice", "Slice n°", "ImageNumber")
_REPLICATES = ("replicate", "replica", "rep", "well", "Metadata_Well")


def read_positions(
    files: PathLike | Sequence[PathLike],
    *,
    times: Sequence[float] | None = None,
    pixel_size: float | None = None,
    frame_interval: float | None = None,
    t: str | None = None,
    x: str | None = None,
    y: str | None = None,
    replicate: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """The table t, replicate, x, y of the cells in one or more files.

    `times` gives one time for each file that has none of its own. Files that share a time are
    replicates. `pixel_size` (µm a pixel) and `frame_interval` (hours a frame) convert the units,
    which `attrs` holds as `x_unit` and `t_unit`: None where nothing states them.
    """
    paths = [files] if isinstance(files, str | os.PathLike) else list(files)
    _check_files(paths, times)
    columns = {
        "x": Column(tuple(name.format("x") for name in _COORDINATE), x, "--x"),
        "y": Column(tuple(name.format("y") for name in _COORDINATE), y, "--y"),
        "t": Column(_TIMES + _FRAMES, t, "--t", required=False),
        "replicate": Column(_REPLICATES, replicate, "--replicate", required=False, numeric=False),
    }
    parts: list[pd.DataFrame] = []
    for number, path in enumerate(paths):
        if is_result(path):
            part = automaton_positions(hydro.open_result(path))
        else:
            bare = {2: ("x", "y")}
            options = {"sheet": sheet, "decimal": decimal}
            part = _frame(
                read_table(path, columns, subject="cell positions", unnamed=bare, **options)
            )
        _set_time(part, path, None if times is None else times[number], len(paths))
        _scale(part, path, pixel_size, frame_interval)
        if parts and part.attrs != parts[0].attrs:
            raise InputError(
                f"{path} ({_units(part)}) and {paths[0]} ({_units(parts[0])}) differ in their "
                "units or geometry. Give files on one scale."
            )
        parts.append(part)
        if sum(map(len, parts)) > MAX_POINTS:
            raise InputError(f"The files are past the limit of {MAX_POINTS:,} cells. Give fewer.")
    return _join(parts)


def automaton_positions(result: xr.Dataset) -> pd.DataFrame:
    """The kept configurations, with the arguments of `measure` that their geometry settles."""
    import ca_reference

    table = ca_reference.positions(result).rename(columns={"replica": "replicate"})
    geometry = result_geometry(result)
    lattice = geometry.grid()
    column, row = np.nonzero(lattice.kind == FREE)
    x, y = lattice.x[column], lattice.y[column, row]
    layout: dict[str, Any] = {"field": (x.min(), x.max(), y.min(), y.max())}
    layout["by_site"] = "row" in result["rho"].dims
    if isinstance(geometry, hydro.Radial):
        layout |= {"centre": (0.0, 0.0), "radii": (geometry.r_src, geometry.r_snk)}
    elif lattice.periodic:
        layout["period"] = lattice.kind.shape[1] * lattice.pitch[1]
    table.attrs.update(x_unit="lattice step", t_unit="attempt", layout=layout)
    return table


def _check_files(paths: list[PathLike], times: Sequence[float] | None) -> None:
    if not paths:
        raise InputError("No file of positions is given. Give one or more.")
    if times is not None and len(times) != len(paths):
        raise InputError(
            f"--times has {len(times)} values for {len(paths)} files. Give one time for each "
            "file, in their order; repeat a time for replicates."
        )
    seen = set()
    for path in paths:
        if os.path.realpath(path) in seen:
            raise InputError(f"{path} is given twice. A copy is no replicate: give it once.")
        seen.add(os.path.realpath(path))


def _frame(table: Table) -> pd.DataFrame:
    part = pd.DataFrame(table.columns)
    x_unit, t_unit = table.units["x"] or table.units["y"], table.units.get("t")
    if table.units["y"] not in (None, x_unit):
        raise InputError(
            f"{table.source}: x is in {x_unit} and y in {table.units['y']}. Give both in one unit."
        )
    if key(table.names["x"]) in ("locationcenterx", "areashapecenterx"):
        x_unit = "pixel"
    if "t" in part and key(table.names["t"]) in map(key, _FRAMES):
        t_unit = "frame"
        if key(table.names["t"]) == "imagenumber" and part["t"].nunique() > 1:
            _warn(
                f"{table.source}: each ImageNumber is taken as a frame in time. If the images are "
                "replicates, give --replicate ImageNumber."
            )
    if "replicate" not in part:
        part["replicate"] = ""
    elif (unnamed := part["replicate"] == "").any():
        raise InputError(
            f"{table.place(unnamed.argmax())}: the cell under {table.names['replicate']!r} is "
            "empty. Name the replicate in every row."
        )
    if (repeats := part.duplicated()).any():
        _warn(
            f"{table.place(repeats.argmax())} is a duplicate of an earlier position "
            f"({repeats.sum()} in all). Each is counted as a cell; remove those that are not."
        )
    part.attrs.update(x_unit=x_unit, t_unit=t_unit)
    return part


def _set_time(part: pd.DataFrame, path: PathLike, time: float | None, files: int) -> None:
    if time is not None:
        if "t" in part and part["t"].nunique() > 1:
            raise InputError(f"{path} holds several times of its own. Leave out --times.")
        part["t"], part.attrs["t_unit"] = checked("times", time, Finite), None
    elif "t" not in part:
        if files > 1:
            raise InputError(
                f"{path} has no column of times. Give one time for each file with --times, such "
                "as --times 0,12,24; repeat a time for replicates."
            )
        part["t"] = 0.0


def _scale(
    part: pd.DataFrame, path: PathLike, pixel_size: float | None, frame_interval: float | None
) -> None:
    for flag, factor, axis, names, raw, unit in [
        ("--pixel-size", pixel_size, "x_unit", ["x", "y"], "pixel", "µm"),
        ("--frame-interval", frame_interval, "t_unit", ["t"], "frame", "h"),
    ]:
        if factor is None:
            continue
        if part.attrs[axis] not in (None, raw):
            raise InputError(
                f"{path} states that {names[0]} is in {part.attrs[axis]}, and {flag} converts "
                f"{raw}s. Leave it out, or name a column of {raw}s with --{names[0]}."
            )
        part[names] *= checked(flag, factor, Positive)
        part.attrs[axis] = unit


def _units(part: pd.DataFrame) -> str:
    return ", ".join(f"{c} in {part.attrs[f'{c}_unit'] or 'no stated unit'}" for c in "xt")


def _join(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """The second file to hold a given time and label is the second replicate of that label."""
    table = pd.concat([part.assign(file=k) for k, part in enumerate(parts)], ignore_index=True)
    table["replicate"] = pd.factorize(table["replicate"])[0]
    table["file"] = table.groupby(["t", "replicate"])["file"].rank("dense")
    table["replicate"] = table.groupby(["file", "replicate"]).ngroup()
    table = table[["t", "replicate", "x", "y"]]
    table.attrs = parts[0].attrs
    return table


def _warn(message: str) -> None:
    warnings.warn(message, HydroWarning, stacklevel=4)
