"""`summary.csv`: a row for each finished point."""

from __future__ import annotations

import csv
from collections.abc import Iterator
from math import isnan
from typing import Any

from analysis.sweeps.folder import POINTS, SUMMARY, Folder, Record
from analysis.sweeps.plan import Point
from hydro.io.files import atomic

EXPONENTS = ("xi_peak", "xi_tail", "front_exponent", "velocity_exponent")
NUMBERS = tuple(f"{name}{twin}" for name in EXPONENTS for twin in ("", "_err"))
COLUMNS = ("status", "message", "class", *NUMBERS, "reason", "file")


def outcome(point: Point, record: Record) -> dict[str, Any]:
    """The point's value in each of the COLUMNS, or None."""
    file = f"{POINTS}/{point.name}.nc" if record["status"] == "ok" else None
    known = record.get("scaling", {}) | record | {"file": file}
    return {column: known.get(column) for column in COLUMNS}


def summary_rows(folder: Folder) -> Iterator[dict[str, Any]]:
    for point in folder.points:
        if record := folder.record(point):
            yield dict(zip(folder.keys, point.labels, strict=True)) | outcome(point, record)


def write_summary(folder: Folder) -> None:
    with (
        atomic(folder.path / SUMMARY) as draft,
        open(draft, "w", newline="", encoding="utf-8", errors="backslashreplace") as stream,
    ):
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow([*folder.keys, *COLUMNS])
        writer.writerows(map(_cell, row.values()) for row in summary_rows(folder))


def _cell(value: Any) -> Any:
    """A spreadsheet must not run a file's name, or a message that quotes one, as a formula."""
    if isinstance(value, str):
        text = " ".join(value.splitlines())
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return None if isinstance(value, float) and isnan(value) else value
