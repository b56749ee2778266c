"""A sweep's `summary.csv`: a row for each finished point, with its values and its analysis.

A *point* is one combination of the swept settings, whose dotted names are the folder's `keys`. Its
*record* is the dict in which the sweep's folder stores how it ended: the `status`, "ok" or
"failed", and a `message` with its warnings or the cause of its failure. Under "scaling" it holds
what `analysis.scaling.classification` found: four exponents, the `class` of interaction between
cells that they show, and the `reason` for that verdict. From format version 2 on, it also holds
the point's mean "densities" (`analysis.sweeps.densities`).
"""

from __future__ import annotations

import csv
from collections.abc import Iterator
from math import isnan
from typing import Any

from analysis.sweeps.densities import density_columns, error_columns
from analysis.sweeps.folder import POINTS, SUMMARY, Folder, Record
from analysis.sweeps.keys import parameter_name, short_key
from analysis.sweeps.plan import Point
from hydro.io.files import atomic
from hydro.model.ordering import DIMS

#: The heights of the bond correlation's positive peak and negative tail fall as t^(−ξ/2). The other
#: two are the powers of t in the position of the density's front and in the peak's velocity.
EXPONENTS = ("xi_peak", "xi_tail", "front_exponent", "velocity_exponent")
#: The columns of numbers: each exponent, followed by its error.
NUMBERS = tuple(name + suffix for name in EXPONENTS for suffix in ("", "_err"))
#: The columns that follow those of the swept keys.
COLUMNS = ("status", "message", "class", *NUMBERS, "reason", "file")
#: The numbers that a point's record holds beyond the summary's columns: its rule's least
#: diffusivity at any density, the time spent on solving, and how many tasks shared that work.
EXTRA_NUMBERS = ("min_diffusivity", "seconds", "parts")
#: The names of the fields in a sweep's dataset, and of its dimensions that are not swept keys.
_OF_DATASET = (
    *(
        f"{field}{kind}"
        for field in ("rho", "C")
        for kind in ("", "_err", "_species", "_species_err")
    ),
    *DIMS,
    "point",
)
#: A spreadsheet takes a text that begins with one of these for a formula.
_FORMULA_SIGNS = ("=", "+", "-", "@")


def density_headings(folder: Folder) -> list[str]:
    """The columns of mean densities and of their errors, which follow the COLUMNS."""
    if not folder.has_densities:
        return []
    return [*density_columns(folder.species), *error_columns(folder.species)]


def key_headings(folder: Folder) -> list[str]:
    """The heading of each swept key: the key or, for a parameter, its own name if that is free."""
    taken = {*COLUMNS, *EXTRA_NUMBERS, *_OF_DATASET, *density_headings(folder)}
    taken.update(map(short_key, folder.keys))
    names = [parameter_name(key) for key in folder.keys]
    pairs = zip(names, folder.keys, strict=True)
    return [name if name and name not in taken else key for name, key in pairs]


def outcome(folder: Folder, point: Point, record: Record) -> dict[str, Any]:
    """The point's value in each column after the keys', or None where it has none."""
    file = f"{POINTS}/{point.name}.nc" if record["status"] == "ok" else None
    known = record.get("scaling", {}) | record.get("densities", {}) | record | {"file": file}
    return {column: known.get(column) for column in (*COLUMNS, *density_headings(folder))}


def summary_rows(folder: Folder) -> Iterator[dict[str, Any]]:
    """Yield the row of each finished point, by its headings and in the grid's order."""
    headings = key_headings(folder)
    for point in folder.points:
        record = folder.record(point)
        if record is not None:
            swept_values = dict(zip(headings, point.labels, strict=True))
            yield swept_values | outcome(folder, point, record)


def write_summary(folder: Folder) -> None:
    with (
        atomic(folder.path / SUMMARY) as draft,
        open(draft, "w", newline="", encoding="utf-8", errors="backslashreplace") as stream,
    ):
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow([*key_headings(folder), *COLUMNS, *density_headings(folder)])
        for row in summary_rows(folder):
            writer.writerow([_cell(value) for value in row.values()])


def _cell(value: Any) -> Any:
    """A value as it is written: NaN as an empty cell, and text on one line.

    A spreadsheet must not run a user's text, or a message that quotes one, as a formula. So such a
    text gets a leading apostrophe.
    """
    if isinstance(value, str):
        text = " ".join(value.splitlines())
        return f"'{text}" if text.lstrip().startswith(_FORMULA_SIGNS) else text
    if isinstance(value, float) and isnan(value):
        return None
    return value
