"""`read_positions`: files that list cells become one table with the columns t, replicate, x, y.

A replicate is one repeat of the experiment, such as a well. A file is a plain table, the export of
a program that tracks cells, or a saved run of the automaton, our stochastic simulation. It may hold
several tables, on its sheets or side by side. They are read in four steps:

1. Find the header of each table, and in it the columns of x, y, time and replicate.
2. Give each table its times: from its own column, from the user's `times`, or from its sheet's
   name.
3. Convert pixels and frames, if the user gave their sizes.
4. Join the tables. Those that share a time are replicates.

The parsing itself is that of `analysis.tables`. There a `Page` is one sheet of a file, and a
`Header` says where on it a table begins and which column has which role, such as "x" or "t". A
`Table` holds the values that were read, by role. `exports` knows each tracker's names and units.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from analysis.measurement import exports
from analysis.measurement.joining import check_cell_count, join_positions
from analysis.measurement.simulated import read_automaton_positions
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
from hydro.validation import Finite, checked

#: What the columns of a table with no header mean, by their number: two are x and y.
_BARE_COLUMNS = {2: ("x", "y")}
#: The most characters of a label that a note quotes.
_QUOTED_CHARACTERS = 30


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
        The columns t, replicate, x and y, and `species` for a result that has several. `attrs`
        holds `x_unit` and `t_unit`, each None unless known, and `read`, the account of the columns
        and rows that were taken.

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
    if times is not None:
        times = checked("times", times, list[Any])
    checked("length_unit", length_unit, str | None)
    checked("time_unit", time_unit, str | None)
    paths = _distinct_paths(files)

    results = [path for path in paths if is_result(path)]
    if results:
        if len(results) < len(paths) or pixel_size or frame_interval:
            raise InputError(
                f"{results[0]} is in lattice steps and attempts. Measure it without tables, "
                "--pixel-size or --frame-interval."
            )
        # These refuse a unit that contradicts the automaton's.
        named_unit("x", "lattice step", length_unit, str(results[0]))
        named_unit("t", "attempt", time_unit, str(results[0]))
        return read_automaton_positions(paths, times)

    # There is one set of columns for each of the tables that stand side by side; usually one.
    usual_columns = exports.position_columns(replicate, prefer_frames=frame_interval is not None)
    column_sets = side_by_side(usual_columns, {"x": x, "y": y, "t": t})
    one_table = len(paths) == 1 and len(column_sets) == 1 and len(listed(sheet)) <= 1
    if one_table and t is not None and times is not None:
        # The column `t` holds labels, such as the names of images, and each has one of `times`.
        column_sets = [exports.with_time_labels(column_sets[0])]
        headers = _find_headers(paths, column_sets, sheet, encoding, times=None)
        tables = _read_tables(headers, decimal)
        for table in tables:
            _replace_labels_by_times(table, times)
    else:
        # Each table has its own times, or one of `times`.
        headers = _find_headers(paths, column_sets, sheet, encoding, times)
        check_times(times, len(headers))
        tables = _read_tables(headers, decimal)
        time_of_each = [None] * len(tables) if times is None else list(times)
        set_times(tables, time_of_each, len(tables) == 1)

    for table in tables:
        exports.set_unit(table, "x", pixel_size, length_unit)
        exports.set_unit(table, "t", frame_interval, time_unit)
        # A column that was not read may separate several images, which must not merge unnoticed.
        check_pooling(table, listed(pool))

    parts = [_positions_in(table) for table in tables]
    cells = join_positions(parts, [table.source for table in tables])
    cells.attrs["read"] = [account(table) for table in tables]
    return cells


def _distinct_paths(files: Any) -> list[PathLike]:
    """One path or several, as a list. A file that is given twice, by any name, is refused."""
    several = isinstance(files, Iterable) and not isinstance(files, str)
    paths = list(files) if several else [files]
    if not paths:
        raise InputError("No file of positions is given. Give one or more.")
    seen = set()
    for path in paths:
        real_path = os.path.realpath(require_path(path))
        if real_path in seen:
            raise InputError(f"{path} is given twice. A copy is no replicate: give it once.")
        seen.add(real_path)
    return paths


def _find_headers(
    paths: list[PathLike],
    column_sets: list[Columns],
    sheet: Given,
    encoding: str | None,
    times: Sequence[float] | None,
) -> list[Header]:
    """The header of each table to read. Too many rows are refused here, before they are parsed.

    There is one of the `times` for each table, so their number tells how many sheets of a workbook
    are meant.
    """
    sheets_per_file = 0  # not known
    if times is not None:
        sheets_per_file = len(times) // (len(paths) * len(column_sets))
    locate = partial(_headers_on_page, column_sets=column_sets)
    headers: list[Header] = []
    for path in paths:
        pages = open_pages(path, sheets(path, encoding, xml=trackmate_sheet), sheet)
        headers += find_tables(pages, locate, bool(sheet), sheets_per_file)
        check_length(headers[-1])
        rows_so_far = sum(header.page.sheet.length - header.line for header in headers)
        check_cell_count(rows_so_far)
    return headers


def _headers_on_page(page: Page, column_sets: list[Columns]) -> list[Header]:
    """Find each set of columns on one sheet: by their names, or else by their places."""
    headers = []
    for columns in column_sets:
        header = named_header(page, columns)
        if header is None:
            header = unnamed_header(page, columns, _BARE_COLUMNS, "cell positions")
        headers.append(header)
    return headers


def _read_tables(headers: list[Header], decimal: str | None) -> list[Table]:
    tables = [read_table(header, decimal) for header in headers]
    for table in tables:
        exports.apply_conventions(table)
    return tables


def _replace_labels_by_times(table: Table, times: Sequence[float]) -> None:
    """Give each distinct label in the table's column t one of the `times`.

    Labels that are all numbers take them in rising order, and others in the order of the file.
    """
    labels = pd.unique(table.columns["t"]).tolist()
    numbers: dict[str, Any] = {label: value(label, ".") for label in labels}
    if None not in numbers.values():
        labels.sort(key=lambda label: numbers[label])
    if len(labels) != len(times):
        raise InputError(
            f"{table.source} holds several times of its own: {table.names['t']!r} has "
            f"{len(labels):,} labels, and --times {len(times)} values. Give one for each label."
        )
    time_of = {label: checked("times", t, Finite) for label, t in zip(labels, times, strict=True)}
    table.columns["t"] = np.array([time_of[label] for label in table.columns["t"]])
    table.units["t"] = None
    assigned = [f"{label[:_QUOTED_CHARACTERS]!r} = {t:g}" for label, t in time_of.items()]
    table.notes.append(f"Times: {', '.join(assigned)}.")


def _positions_in(table: Table) -> pd.DataFrame:
    """The columns t, x, y and replicate of one table, with its units in `attrs`.

    Several columns may name the replicate, such as a well and a site in it. Their texts are joined
    into one label.
    """
    labels = row_labels(table).astype(str)
    part = pd.DataFrame({name: table.columns[name] for name in ("t", "x", "y")})
    part["replicate"] = ""
    for column in labels:
        part["replicate"] += labels[column] + "\n"

    repeated = part.duplicated()
    if repeated.any():
        table.warn(
            f"line {table.lines[repeated.argmax()]} is a duplicate of an earlier position "
            f"({repeated.sum()} in all). Each is counted as a cell; remove those that are not."
        )
    part.attrs.update(x_unit=table.units["x"], t_unit=table.units["t"])
    return part
