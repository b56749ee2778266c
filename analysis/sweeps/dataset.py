"""A stored sweep as one xarray dataset over the swept keys."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from analysis.sweeps.design import short_key
from analysis.sweeps.fields import lazy_fields
from analysis.sweeps.folder import FORMAT_VERSION, Folder
from analysis.sweeps.summary import COLUMNS, NUMBERS, outcome
from hydro.io.files import PathLike

#: What a record holds beyond the summary's columns.
_EXTRAS = ("min_diffusivity", "seconds", "parts")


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
        where a point has no value.

    Raises
    ------
    hydro.InputError
        If the folder holds no sweep, is unreadable or damaged, or is of a later format.
    """
    folder = Folder(path)
    data, layouts = read_summary(folder)
    files = data["file"]
    variables, coords = lazy_fields(folder.path, files.values, files.dims, layouts)
    return _with_short_keys(data.assign_coords(coords).assign(variables), folder.keys)


def _with_short_keys(data: xr.Dataset, keys: list[str]) -> xr.Dataset:
    """Add `p` as a coordinate beside `rule.p`, so that `sel(p=0.5)` works."""
    for key in keys:
        if (short := short_key(key)) not in data.variables:
            data = data.assign_coords({short: (data[key].dims, data[key].values)})
            try:
                data.sel({short: data[short].values[0]})
            except KeyError:  # an older xarray needs an index, though that hinders `stack`
                data = data.set_xindex(short)
    return data


def read_summary(folder: Folder) -> tuple[xr.Dataset, list[str]]:
    """The dataset without the fields, and one result file for each layout of t and x."""
    columns: dict[str, list[Any]] = {name: [] for name in (*COLUMNS, *_EXTRAS)}
    layouts = {}
    for point in folder.points:
        record = folder.record(point) or {"status": "pending"}
        row = record | outcome(point, record)
        for name, column in columns.items():
            column.append(row.get(name))
        if row["file"]:
            layouts[record["layout"]] = row["file"]
    sizes, coords = _dimensions(folder)
    variables = {}
    for name, column in columns.items():
        if name in (*NUMBERS, *_EXTRAS):
            values = np.array(column, dtype=float)
        else:
            values = np.array([text or "" for text in column], dtype=object)
        variables[name] = (tuple(sizes), values.reshape(tuple(sizes.values())))
    attrs = {
        "format_version": FORMAT_VERSION,
        "keys": json.dumps(folder.keys),
        "folder": str(folder.path),
    }
    return xr.Dataset(variables, coords, attrs), list(layouts.values())


def _dimensions(folder: Folder) -> tuple[dict[str, int], xr.Coordinates]:
    sizes = {key: len(values) for key, values in folder.axes.items()}
    coords = xr.Coordinates({key: _coordinate(values) for key, values in folder.axes.items()})
    explicit = [key for key in folder.keys if key not in folder.axes]
    if not explicit:
        return sizes, coords
    points = folder.points[:: int(np.prod(list(sizes.values())))]
    levels = [_coordinate([point.labels[k] for point in points]) for k in range(len(explicit))]
    index = pd.MultiIndex.from_arrays(levels, names=explicit)
    indexed = xr.Coordinates.from_pandas_multiindex(index, "point")
    return {"point": len(points)} | sizes, indexed.assign(coords)


def _coordinate(values: list[Any]) -> np.ndarray:
    """Numbers if all are, with NaN for a setting that a point lacks, and otherwise text."""
    if any(isinstance(value, str) for value in values):
        return np.array(["" if value is None else str(value) for value in values], dtype=object)
    return np.array(values, dtype=float if None in values else None)
