"""Cell positions from plain tables, from trackers' exports and from the automaton."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import hydro
from analysis.measurement import exports
from analysis.tables import is_result
from analysis.tables.arguments import refuse_arrays
from analysis.tables.header import Columns, Header, Page, named_header, unnamed_header
from analysis.tables.names import listed
from analysis.tables.pooling import check_pooling, row_labels
from analysis.tables.reader import Table, check_length, read_table
from analysis.tables.report import account
from analysis.tables.sources import (
    Given,
    check_times,
    find_tables,
    open_pages,
    set_times,
    side_by_side,
)
from analysis.tables.trackmate import trackmate_sheet
from analysis.tables.units import named_unit
from hydro.errors import InputError
from hydro.io.files import PathLike, require_path
from hydro.io.numbers import value
from hydro.io.sheets import sheets
from hydro.lattice.catalogue import TRIANGULAR
from hydro.lattice.grid import FREE
from hydro.model.result import result_geometry, result_lattice
from hydro.validation import Finite, checked

MAX_POINTS = 20_000_000


def read_positions(
    files: PathLike | Sequence[PathLike],
    *,
    times: Sequence[float] | None = None,
    pixel_size: float | None = None,
    frame_interval: float | None = None,
    t: Given = None,
    x: Given = None,
    y: Given = None,
    replicate: Given = None,
    sheet: Given = None,
    decimal: str | None = None,
    pool: Given = None,
    length_unit: str | None = None,
    time_unit: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read the positions of cells from tables, trackers' exports or the automaton's results.

    Parameters
    ----------
    files : path or list of paths
        Files, sheets and tables that share a time are replicates.
    times : list of float, optional
        One time for each file, sheet or table that has none of its own. For a single table with
        `t` given, one time for each label in that column.
    pixel_size : float, optional
        Micrometres a pixel. It converts positions that are in pixels or in no stated unit.
    frame_interval : float, optional
        Hours a frame. It converts a column of frames.
    t, x, y : str or list of str, optional
        The columns' names, or their numbers from 1. Lists give tables that stand side by side.
    replicate : str or list of str, optional
        The columns that tell replicates apart, if not "replicate" or "well".
    sheet : str or list of str, optional
        The sheets of a workbook.
    decimal : {"point", "comma"}, optional
        The decimal mark, where the numbers leave it open.
    pool : str or list of str, optional
        Columns that seem to separate images, but whose rows do form one picture.
    length_unit, time_unit : str, optional
        The units, such as "um" and "h", where the file states none. Nothing is converted.
    encoding : str, optional
        A code page that cannot be guessed, such as "cp1251".

    Returns
    -------
    pandas.DataFrame
        The columns t, replicate, x and y. `attrs` holds `x_unit` and `t_unit`, each None unless
        known, and `read`, the account of the columns and rows that were taken.

    Raises
    ------
    InputError
        If a file is ambiguous, faulty or too large, or if several images would be pooled.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "cells.csv")
    ...     _ = path.write_text("frame,x,y\\n4,10,20\\n")
    ...     cells = read_positions(path, pixel_size=0.5, frame_interval=0.25)
    >>> cells[["t", "x", "y"]].values.tolist(), cells.attrs["t_unit"]
    ([[1.0, 5.0, 10.0]], 'h')
    """
    refuse_arrays(
        sheet=sheet, decimal=decimal, pixel_size=pixel_size, frame_interval=frame_interval
    )
    times = None if times is None else checked("times", times, list[Any])
    checked("length_unit", length_unit, str | None)
    checked("time_unit", time_unit, str | None)
    several = isinstance(files, Iterable) and not isinstance(files, str)
    paths = _distinct(list(files) if several else [files])  # type: ignore[arg-type, list-item]
    if results := [path for path in paths if is_result(path)]:
        if len(results) < len(paths) or pixel_size or frame_interval:
            raise InputError(
                f"{results[0]} is in lattice steps and attempts. Measure it without tables, "
                "--pixel-size or --frame-interval."
            )
        named_unit("x", "lattice step", length_unit, str(results[0]))
        named_unit("t", "attempt", time_unit, str(results[0]))
        return _from_results(paths, times)
    columns = exports.position_columns(replicate, frame_interval is not None)
    blocks = side_by_side(columns, {"x": x, "y": y, "t": t})
    labelled = len(paths) == len(blocks) == 1 and t is not None and times is not None
    labelled = labelled and len(listed(sheet)) < 2
    locate = partial(_locate, blocks=[exports.with_time_labels(blocks[0])] if labelled else blocks)
    sheets_each = 0 if times is None or labelled else len(times) // (len(paths) * len(blocks))
    headers: list[Header] = []
    for path in paths:
        pages = open_pages(path, sheets(path, encoding, xml=trackmate_sheet), sheet)
        headers += find_tables(pages, locate, bool(sheet), sheets_each)
        check_length(headers[-1])
        _check_count(sum(header.page.sheet.length - header.line for header in headers))
    if not labelled:
        check_times(times, len(headers))
    tables = [read_table(header, decimal) for header in headers]
    for table in tables:
        exports.apply_conventions(table)
    if labelled and times is not None:
        for table in tables:
            _time_labels(table, times)
    else:
        set_times(tables, [None] * len(tables) if times is None else list(times), len(tables) == 1)
    for table in tables:
        exports.scale(table, "x", pixel_size, length_unit)
        exports.scale(table, "t", frame_interval, time_unit)
        check_pooling(table, listed(pool))
    cells = _join([_frame(table) for table in tables], [table.source for table in tables])
    cells.attrs["read"] = [account(table) for table in tables]
    return cells


def automaton_positions(result: xr.Dataset) -> pd.DataFrame:
    """The kept configurations, with the arguments of `measure` that their geometry settles."""
    import ca_reference

    if (own := result_lattice(result)) != TRIANGULAR:
        raise InputError(
            f"This result is on the {own} lattice, and positions are measured on the triangular "
            "one. Its own profiles need no measuring: give the result itself to hydro fit or plot."
        )
    table = ca_reference.positions(result).rename(columns={"replica": "replicate"})
    geometry = result_geometry(result)
    lattice = geometry.grid(lattice=TRIANGULAR)
    column, row = np.nonzero(lattice.kind == FREE)
    x = lattice.x[column]
    y = lattice.y[column, row]
    layout: dict[str, Any] = {"field": (x.min(), x.max(), y.min(), y.max())}
    layout["by_site"] = "row" in result["rho"].dims
    if isinstance(geometry, hydro.Radial):
        layout |= {"centre": (0.0, 0.0), "radii": (geometry.r_src, geometry.r_snk)}
    elif lattice.periodic:
        layout["period"] = lattice.kind.shape[1] * lattice.pitch[1]
    table.attrs.update(x_unit="lattice step", t_unit="attempt", layout=layout)
    return table


def _distinct(paths: list[PathLike]) -> list[PathLike]:
    if not paths:
        raise InputError("No file of positions is given. Give one or more.")
    seen = set()
    for path in paths:
        if os.path.realpath(require_path(path)) in seen:
            raise InputError(f"{path} is given twice. A copy is no replicate: give it once.")
        seen.add(os.path.realpath(path))
    return paths


def _check_count(cells: int) -> None:
    if cells > MAX_POINTS:
        raise InputError(f"The files are past the limit of {MAX_POINTS:,} cells. Give fewer.")


def _from_results(paths: list[PathLike], times: Sequence[float] | None) -> pd.DataFrame:
    check_times(times, len(paths))
    parts = []
    for k, path in enumerate(paths):
        parts.append(automaton_positions(hydro.open_result(path)))
        _check_count(sum(map(len, parts)))
        if times is not None:
            if parts[k]["t"].nunique() > 1:
                raise InputError(f"{path} holds several times of its own. Leave out --times.")
            parts[k]["t"] = checked("times", times[k], Finite)
            parts[k].attrs["t_unit"] = None
    return _join(parts, list(map(str, paths)))


def _locate(page: Page, blocks: list[Columns]) -> list[Header]:
    return [
        named_header(page, columns)
        or unnamed_header(page, columns, {2: ("x", "y")}, "cell positions")
        for columns in blocks
    ]


def _time_labels(table: Table, times: Sequence[float]) -> None:
    """Numbers take the times in rising order, and other labels in the order of the file."""
    labels = pd.unique(table.columns["t"]).tolist()
    if all(value(label, ".") is not None for label in labels):
        labels.sort(key=lambda label: value(label, ".") or 0)
    if len(labels) != len(times):
        raise InputError(
            f"{table.source} holds several times of its own: {table.names['t']!r} has "
            f"{len(labels):,} labels, and --times {len(times)} values. Give one for each label."
        )
    time = {label: checked("times", t, Finite) for label, t in zip(labels, times, strict=True)}
    table.columns["t"] = np.array([time[k] for k in table.columns["t"]])
    table.units["t"] = None
    table.notes.append(f"Times: {', '.join(f'{k[:30]!r} = {t:g}' for k, t in time.items())}.")


def _frame(table: Table) -> pd.DataFrame:
    labels = row_labels(table).astype(str)
    part = pd.DataFrame({name: table.columns[name] for name in "txy"}).assign(replicate="")
    for role in labels:
        part["replicate"] += labels[role] + "\n"
    if (repeats := part.duplicated()).any():
        table.warn(
            f"line {table.lines[repeats.argmax()]} is a duplicate of an earlier position "
            f"({repeats.sum()} in all). Each is counted as a cell; remove those that are not."
        )
    part.attrs.update(x_unit=table.units["x"], t_unit=table.units["t"])
    return part


def _units(part: pd.DataFrame) -> str:
    return ", ".join(f"{c} in {part.attrs[f'{c}_unit'] or 'no stated unit'}" for c in "xt")


def _join(parts: list[pd.DataFrame], sources: list[str]) -> pd.DataFrame:
    """The second table to hold a given time and label is the second replicate of that label."""
    for part, source in zip(parts, sources, strict=True):
        if part.attrs != parts[0].attrs:
            raise InputError(
                f"{source} ({_units(part)}) and {sources[0]} ({_units(parts[0])}) differ in their "
                "units or geometry. Give files on one scale."
            )
    _check_count(sum(map(len, parts)))
    table = pd.concat([part.assign(file=k) for k, part in enumerate(parts)], ignore_index=True)
    table["replicate"] = pd.factorize(table["replicate"])[0]
    table["file"] = table.groupby(["t", "replicate"])["file"].rank("dense")
    table["replicate"] = table.groupby(["file", "replicate"]).ngroup()
    table = table[["t", "replicate", "x", "y"]]
    table.attrs = parts[0].attrs
    return table
