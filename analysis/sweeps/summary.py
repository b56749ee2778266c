"""A sweep's `summary.csv`: a row for each finished point, with its values and its analysis.

A *point* is one combination of the swept settings, whose dotted names are the folder's `keys`. Its
*record* is the dict in which the sweep's folder stores how it ended: the `status`, "ok" or
"failed", and a `message` with its warnings or the cause of its failure. Under "scaling" it holds
what `analysis.scaling.classification` found: four exponents, the `class` of interaction between
cells that they show, and the `reason` for that verdict.
"""

from __future__ import annotations

import csv
from collections.abc import Iterator
from math import isnan
from typing import Any

from analysis.sweeps.folder import POINTS, SUMMARY, Folder, Record
from analysis.sweeps.plan import Point
from hydro.io.files import atomic

#: The heights of the bond correlation's positive peak and negative tail fall as t^(−ξ/2). The other
#: two are the powers of t in the position of the density's front and in the peak's velocity.
EXPONENTS = ("xi_peak", "xi_tail", "front_exponent", "velocity_exponent")
#: The columns of numbers: each exponent, followed by its error.
NUMBERS = tuple(name + suffix for name in EXPONENTS for suffix in ("", "_err"))
#: The columns that follow those of the swept keys.
COLUMNS = ("status", "message", "class", *NUMBERS, "reason", "file")
#: A spreadsheet takes a text that begins with one of these for a formula.
_FORMULA_SIGNS = ("=", "+", "-", "@")


def outcome(point: Point, record: Record) -> dict[str, Any]:
    """The point's value in each of the COLUMNS, or None where it has none."""
    file = f"{POINTS}/{point.name}.nc" if record["status"] == "ok" else None
    known = record.get("scaling", {}) | record | {"file": file}
    return {column: known.get(column) for column in COLUMNS}


def summary_rows(folder: Folder) -> Iterator[dict[str, Any]]:
    """Yield the swept values and the COLUMNS of each finished point, in the grid's order."""
    for point in folder.points:
        record = folder.record(point)
        if record is not None:
            swept_values = dict(zip(folder.keys, point.labels, strict=True))
            yield swept_values | outcome(point, record)


def write_summary(folder: Folder) -> None:
    with (
        atomic(folder.path / SUMMARY) as draft,
        open(draft, "w", newline="", encoding="utf-8", errors="backslashreplace") as stream,
    ):
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow([*folder.keys, *COLUMNS])
        for row in summary_rows(folder):
            writer.writerow([_cell(value) for value in row.values()])


def _cell(value: Any) -> Any:
    """A value as it is written: NaN as an empty cell, and text on one line.

    A spreadsheet must not run a file's name, or a message that quotes one, as a formula. So such a
    text gets a leading apostrophe.
    """
    if isinstance(value, str):
        text = " ".join(value.splitlines())
        return f"'{text}" if text.lstrip().startswith(_FORMULA_SIGNS) else text
    if isinstance(value, float) and isnan(value):
        return None
    return value
