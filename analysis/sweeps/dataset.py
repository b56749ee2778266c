"""A stored sweep as one xarray dataset over the swept keys.

A *key* is a setting's dotted name, such as "rule.p", and a *point* is one combination of the swept
values. Keys that have lists of values form a full grid. The user may also list combinations of
other keys, the *explicit points*, each of which is run at every node of that grid.

The sweep's folder (`analysis.sweeps.folder`) holds two files for a solved point: its result, with
the density ρ and the bond correlations C, and a small *record* of its status, its scaling exponents
and the class of interaction that they show. The records are read at once, into the same columns as
summary.csv has. A key's dimension is named as its column is, by its *heading*: the key itself or,
for a parameter of a rule of events, that parameter's name. The results are read only on demand.
"""

from __future__ import annotations

import json
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from analysis.sweeps.fields import lazy_fields
from analysis.sweeps.folder import Folder
from analysis.sweeps.keys import parameter_name, short_key
from analysis.sweeps.summary import (
    COLUMNS,
    EXTRA_NUMBERS,
    NUMBERS,
    density_headings,
    key_headings,
    outcome,
)
from hydro.io.files import PathLike


class Summary(NamedTuple):
    """What the points' records tell of a sweep, without opening any result."""

    #: The summary's columns, over the swept dimensions.
    data: xr.Dataset
    #: One result file for each distinct set of times and positions.
    sample_files: list[str]


def open_sweep(path: PathLike) -> xr.Dataset:
    """Open a sweep's folder, finished or not.

    Parameters
    ----------
    path : path
        A folder that `sweep` or `hydro sweep` wrote.

    Returns
    -------
    xarray.Dataset
        With a dimension for each swept key, and `point` for explicit points. The summary's columns
        are in memory. `rho` and `C` are dask arrays, which read a point's file when it is needed.
        They span the times (attempts) and positions (lattice steps) of all points, and are NaN
        where a point has no value. With several species, so are `rho_species` and `C_species`.

    Raises
    ------
    hydro.InputError
        If the folder holds no sweep, is unreadable or damaged, or is of a later format.
    """
    folder = Folder(path)
    data, sample_files = read_summary(folder)
    files = data["file"]
    variables, coords = lazy_fields(folder.path, files.values, files.dims, sample_files)
    return _with_second_names(data.assign_coords(coords).assign(variables), folder)


def _with_second_names(data: xr.Dataset, folder: Folder) -> xr.Dataset:
    """Add `p` as a coordinate beside `rule.p`, so that `sel(p=0.5)` works.

    A parameter under its own name gets its key instead.
    """
    parameters = {parameter_name(key) for key in folder.keys}
    for key, heading in zip(folder.keys, key_headings(folder), strict=True):
        second = short_key(key)
        if second in data.variables or second in data.dims or second in parameters:
            continue
        data = data.assign_coords({second: (data[heading].dims, data[heading].values)})
        try:
            data.sel({second: data[second].values[0]})
        except KeyError:  # an older xarray needs an index, though that hinders `stack`
            data = data.set_xindex(second)
    return data


def read_summary(folder: Folder) -> Summary:
    """Read every point's record. A point that has none gets the status "pending"."""
    numbers = (*NUMBERS, *density_headings(folder), *EXTRA_NUMBERS)
    columns: dict[str, list[Any]] = {name: [] for name in (*COLUMNS, *numbers)}
    file_by_layout = {}  # a record's "layout" is a hash of its result's coordinates
    for point in folder.points:
        record = folder.record(point) or {"status": "pending"}
        row = record | outcome(folder, point, record)
        for name, column in columns.items():
            column.append(row.get(name))
        if row["file"]:
            file_by_layout[record["layout"]] = row["file"]
    sizes, coords = _swept_dimensions(folder)
    variables = {}
    for name, column in columns.items():
        if name in numbers:
            values = np.array(column, dtype=float)  # None becomes NaN
        else:
            values = np.array([text or "" for text in column], dtype=object)
        variables[name] = (tuple(sizes), values.reshape(tuple(sizes.values())))
    attrs = {
        "format_version": folder.format_version,
        "keys": json.dumps(key_headings(folder)),
        "folder": str(folder.path),
    }
    return Summary(xr.Dataset(variables, coords, attrs), list(file_by_layout.values()))


def _swept_dimensions(folder: Folder) -> tuple[dict[str, int], xr.Coordinates]:
    """The size of each swept dimension, from the slowest to the fastest, and their coordinates.

    Each key with a list of values is a dimension. The explicit points, if there are any, share the
    dimension "point", whose index has a level for each key that they set.
    """
    headings = dict(zip(folder.keys, key_headings(folder), strict=True))
    axes = {headings[key]: values for key, values in folder.axes.items()}
    sizes = {heading: len(values) for heading, values in axes.items()}
    coords = xr.Coordinates({heading: _coordinate(values) for heading, values in axes.items()})
    point_keys = [key for key in folder.keys if key not in folder.axes]
    if not point_keys:
        return sizes, coords
    # Each explicit point is repeated at every node of the grid, so take its first node alone.
    grid_nodes = prod(sizes.values())
    points = folder.points[::grid_nodes]
    levels = [
        _coordinate([point.labels[folder.keys.index(key)] for point in points])
        for key in point_keys
    ]
    index = pd.MultiIndex.from_arrays(levels, names=[headings[key] for key in point_keys])
    point_coords = xr.Coordinates.from_pandas_multiindex(index, "point")
    return {"point": len(points)} | sizes, point_coords.assign(coords)


def _coordinate(values: list[Any]) -> np.ndarray:
    """A key's values as an array of numbers or, if any is text, of texts.

    None stands for a setting that a point lacks. It becomes NaN among numbers and "" among texts.
    """
    if any(isinstance(value, str) for value in values):
        return np.array(["" if value is None else str(value) for value in values], dtype=object)
    if None in values:
        return np.array(values, dtype=float)
    return np.array(values)
