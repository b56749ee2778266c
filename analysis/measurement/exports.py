"""What trackers call their columns, and what else their exports say of units and spots."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from analysis.tables.header import Columns
from analysis.tables.names import UNITS, Column, key, known_unit, plural, split_unit
from analysis.tables.profile_columns import replicate_roles
from analysis.tables.reader import Table
from analysis.tables.sources import Given
from analysis.tables.units import named_unit
from hydro.errors import InputError
from hydro.validation import Positive, checked

_COORDINATE = (
    "{}",  # plain tables and ImageJ
    "POSITION_{}",  # TrackMate and Imaris
    "Location_Center_{}",  # CellProfiler
    "AreaShape_Center_{}",
    "{}M",  # ImageJ's centre of mass
    "Centroid {}",  # QuPath
    *("Cell {} Position", "{} position", "{} centroid", "{} pos", "pos {}"),
    *("center {}", "centre {}", "{} coordinate"),
)
#: napari and scikit-image number the axes of an array, of which x is the last and y the one before.
_NUMBERED = tuple(f"{stem}-{axis}" for stem in ("axis", "centroid") for axis in range(5, -1, -1))
_TIMES = ("t", "time", "POSITION_T", "Metadata_Time", "Metadata_Timepoint")
_FRAMES = ("frame", "Metadata_Frame", "Time Index", "slice", "Slice n°", "ImageNumber")
#: For each axis: the flag that converts, the unit that it converts from, and the one it gives.
_CONVERSIONS = {"x": ("--pixel-size", "pixel", "µm"), "t": ("--frame-interval", "frame", "h")}


def position_columns(replicate: Given, prefer_frames: bool) -> Columns:
    """The columns to look for. A frame interval is for frames, which then go before times."""
    x, y = (tuple(name.format(axis) for name in _COORDINATE) + _NUMBERED for axis in "xy")
    times = _FRAMES[:3] + _TIMES + _FRAMES[3:] if prefer_frames else _TIMES + _FRAMES
    return {
        "x": Column(x, flag="--x"),
        "y": Column(y, flag="--y"),
        "t": Column(times, flag="--t", required=False),
        **replicate_roles(replicate),
        "unit": Column(("unit",), required=False, numeric=False),
        "visibility": Column(("VISIBILITY",), required=False, numeric=False),
    }


def with_time_labels(columns: Columns) -> Columns:
    return {**columns, "t": replace(columns["t"], numeric=False)}


def apply_conventions(table: Table) -> None:
    """Leave out the spots that TrackMate hides, and find the units that an export implies."""
    if "visibility" in table.columns:
        table.leave_out(np.isin(table.columns.pop("visibility"), ["0", "0.0"]), "not visible")
    stated = {table.units["x"], table.units["y"]}
    stated |= {known_unit(text) for text in set(table.columns.pop("unit", []))} & set(UNITS["x"])
    units = sorted(filter(None, stated))
    if len(units) > 1:
        raise InputError(f"{table.source} has positions in {' and '.join(units)}. Use one unit.")
    table.units["x"] = next(iter(units), None)
    if key(table.names["x"]).endswith(("locationcenterx", "areashapecenterx")):
        table.units["x"] = "pixel"
    if "t" not in table.names:
        return
    name = key(split_unit(table.names["t"])[0])
    imaris = name == "time" and {"unit", "collection"} <= set(map(key, table.header.cells))
    if imaris or {name, key(table.names["t"])} & set(map(key, _FRAMES)):
        table.units["t"] = table.units["t"] or "frame"
    guessed = name == "imagenumber" and table.header.columns["t"].given is None
    if guessed and np.ptp(table.columns["t"]):
        table.warn(
            "each ImageNumber is taken as a frame in time. If the images are replicates, give "
            "--replicate ImageNumber."
        )


def scale(table: Table, axis: str, factor: float | None, unit: str | None) -> None:
    """Convert pixels or frames by `factor`, or else name the axis's `unit`."""
    flag, raw, converted = _CONVERSIONS[axis]
    stated = table.units.get(axis)
    if factor is None:
        table.units[axis] = named_unit(axis, stated, unit, table.source)
        return
    factor = checked(flag, factor, Positive)
    if named_unit(axis, None, unit, table.source) not in (None, raw, converted):
        raise InputError(
            f"{flag} converts {raw}s to {converted}, so {axis} cannot be in {unit}. Leave out one "
            "of the two flags."
        )
    if stated not in (None, raw):
        raise InputError(
            f"{table.source} states that {axis} is in {plural(stated)}, and {flag} converts "
            f"{raw}s. Leave it out, or name a column of {raw}s with --{axis}."
        )
    if axis == "t" and stated is None and "t" in table.names and known_unit(unit or "") != raw:
        _check_frames(table)
    for role in "xy" if axis == "x" else "t":
        table.columns[role] = table.columns[role] * factor
    table.units[axis] = converted
    table.notes.append(f"{axis} is converted from {raw}s, at {factor:g} {converted} each.")


def _check_frames(table: Table) -> None:
    """A column of times that states no unit may hold frames, or seconds that must not be scaled."""
    values = np.unique(table.columns["t"])
    name = table.names["t"]
    if (values % 1).any():
        raise InputError(
            f"{table.source}: {name!r} holds fractions, so it counts no frames, which is what "
            "--frame-interval converts. Name its unit with --time-unit instead."
        )
    if len(values) > 1 and (gap := np.diff(values).min()) > 1:
        raise InputError(
            f"{table.source}: {name!r} goes in steps of {gap:g} or more, so it may hold times and "
            "not frames. Name its unit with --time-unit instead of --frame-interval. If it does "
            "count frames, add --time-unit frame."
        )
