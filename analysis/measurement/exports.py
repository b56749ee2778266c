"""What trackers call their columns, and what else their exports say of units and spots.

A tracker is a program, such as TrackMate or CellProfiler, that finds cells (spots) in microscope
images and exports their positions as a table. `read_positions` looks for the columns that are named
here, and then calls on this module to settle the units.

A `Table` is such an export while it is being read. It knows its columns by their roles: here "x",
"y", "t", and those that label the replicates. By role, `columns` holds the values, `names` the
file's own headings, and `units` the units where they are known. Names in a file are compared by
their `key`, which ignores letter case and punctuation.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from analysis.tables.header import Columns
from analysis.tables.names import UNITS, Column, key, known_unit, plural, split_unit
from analysis.tables.profile_columns import replicate_roles
from analysis.tables.reader import Table
from analysis.tables.sources import Given
from analysis.tables.units import named_unit
from hydro.errors import InputError
from hydro.validation import Positive, checked

#: The names of a coordinate's column, in the order of preference. {} stands for x or y.
_COORDINATE = (
    "{}",  # plain tables and ImageJ
    "POSITION_{}",  # TrackMate and Imaris
    "Location_Center_{}",  # CellProfiler
    "AreaShape_Center_{}",
    "{}M",  # ImageJ's centre of mass
    "Centroid {}",  # QuPath
    "Cell {} Position",
    "{} position",
    "{} centroid",
    "{} pos",
    "pos {}",
    "center {}",
    "centre {}",
    "{} coordinate",
)
#: napari and scikit-image number the axes of an array, of which x is the last and y the one before.
_NUMBERED = tuple(f"{stem}-{axis}" for stem in ("axis", "centroid") for axis in range(5, -1, -1))
_TIMES = ("t", "time", "POSITION_T", "Metadata_Time", "Metadata_Timepoint")
_FRAMES = ("frame", "Metadata_Frame", "Time Index")
#: These number the images of a stack, which may be frames in time but need not be.
_IMAGES = ("slice", "Slice n°", "ImageNumber")
#: The keys of CellProfiler's columns of x, which are always in pixels.
_CELLPROFILER_X = ("locationcenterx", "areashapecenterx")


class _Conversion(NamedTuple):
    """The `flag` gives the size of one `raw` unit in the `converted` unit, for these columns."""

    flag: str
    raw: str
    converted: str
    roles: tuple[str, ...]


_CONVERSIONS = {
    "x": _Conversion("--pixel-size", "pixel", "µm", roles=("x", "y")),
    "t": _Conversion("--frame-interval", "frame", "h", roles=("t",)),
}


def position_columns(replicate: Given, prefer_frames: bool) -> Columns:
    """The columns to look for, by role. `replicate` is the user's choice of those columns.

    An export may have both frames and times. The times are taken, unless the caller has a frame
    interval to apply and says `prefer_frames`.
    """
    x_names = tuple(name.format("x") for name in _COORDINATE)
    y_names = tuple(name.format("y") for name in _COORDINATE)
    t_names = _FRAMES + _TIMES if prefer_frames else _TIMES + _FRAMES
    return {
        "x": Column(x_names + _NUMBERED, flag="--x"),
        "y": Column(y_names + _NUMBERED, flag="--y"),
        "t": Column(t_names + _IMAGES, flag="--t", required=False),
        **replicate_roles(replicate),
        "unit": Column(("unit",), required=False, numeric=False),  # Imaris
        "visibility": Column(("VISIBILITY",), required=False, numeric=False),  # TrackMate
    }


def with_time_labels(columns: Columns) -> Columns:
    """The same columns, but with that of the times read as text."""
    return {**columns, "t": replace(columns["t"], numeric=False)}


def apply_conventions(table: Table) -> None:
    """Leave out the spots that TrackMate hides, and find the units that an export implies."""
    if "visibility" in table.columns:
        hidden = np.isin(table.columns.pop("visibility"), ["0", "0.0"])
        table.leave_out(hidden, "not visible")
    _find_length_unit(table)
    if "t" in table.names:
        _recognise_frames(table)


def _find_length_unit(table: Table) -> None:
    """The headers of x and y may state it, or a column "unit". All of them must agree."""
    in_headers = {table.units["x"], table.units["y"]}
    in_column = {known_unit(text) for text in set(table.columns.pop("unit", []))}
    stated = in_headers | (in_column & set(UNITS["x"]))
    units = sorted(unit for unit in stated if unit)
    if len(units) > 1:
        raise InputError(f"{table.source} has positions in {' and '.join(units)}. Use one unit.")
    table.units["x"] = units[0] if units else None
    if key(table.names["x"]).endswith(_CELLPROFILER_X):
        table.units["x"] = "pixel"


def _recognise_frames(table: Table) -> None:
    """Give the times the unit "frame" if they state none, and their column is known for frames."""
    whole_name = key(table.names["t"])
    name = key(split_unit(table.names["t"])[0])  # without a unit in brackets
    frame_names = {key(known) for known in _FRAMES + _IMAGES}
    header_names = {key(cell) for cell in table.header.cells}
    # The column "Time" of Imaris counts frames. Two other columns give its exports away.
    from_imaris = name == "time" and {"unit", "collection"} <= header_names
    if from_imaris or name in frame_names or whole_name in frame_names:
        table.units["t"] = table.units["t"] or "frame"

    chosen_by_user = table.header.columns["t"].given is not None
    if name == "imagenumber" and not chosen_by_user and np.ptp(table.columns["t"]):
        table.warn(
            "each ImageNumber is taken as a frame in time. If the images are replicates, give "
            "--replicate ImageNumber."
        )


def set_unit(table: Table, axis: str, factor: float | None, unit: str | None) -> None:
    """Settle the unit of the lengths (`axis` "x") or of the times ("t").

    A `factor` converts pixels to µm or frames to hours. Without one the numbers stay as they are,
    and `unit` is the user's name for their unit.
    """
    stated = table.units.get(axis)
    if factor is None:
        table.units[axis] = named_unit(axis, stated, unit, table.source)
        return

    flag, raw, converted, roles = _CONVERSIONS[axis]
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
    known_to_be_raw = stated == raw or known_unit(unit or "") == raw
    if axis == "t" and "t" in table.names and not known_to_be_raw:
        _check_frames(table)
    for role in roles:
        table.columns[role] = table.columns[role] * factor
    table.units[axis] = converted
    table.notes.append(f"{axis} is converted from {raw}s, at {factor:g} {converted} each.")


def _check_frames(table: Table) -> None:
    """Refuse to convert a column of times that states no unit, unless it looks like frame numbers.

    It might hold seconds, say, which must not be multiplied by the interval between frames.
    """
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
