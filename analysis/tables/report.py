"""The account of what was read, which every command prints on standard error.

`account` records one table's columns, units and rows as a plain dictionary, which is an entry of a
DataFrame's `attrs["read"]` and of the JSON output. `reading_report` words those entries.

Much about a user's table is guessed, and the account lets the user check it. A `Table` is one that
has been read. It has the file's `names` for its columns by role, which is what each was taken for,
such as "t" or "rho 2". The latter is one of several columns of densities, whose `base_role` is
"rho". The `index` of the table's header gives the columns' numbers from 0, and the header is
`named` unless the file has no line of names. `lines` gives each row's line in the file.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from analysis.tables.names import base_role, excerpt, excerpts, plural
from analysis.tables.species import species_columns
from analysis.tables.table import Table
from analysis.tables.units import UNIT_FLAGS
from hydro.io.separators import SEPARATORS

#: The report lists at most so many unused columns.
_LISTED = 8
#: The units that `hydro measure` can convert, and the flag that does it.
_CONVERTERS = {"x": "--pixel-size converts pixels", "t": "--frame-interval converts frames"}


def account(table: Table) -> dict[str, Any]:
    """One entry of `attrs["read"]`, in plain values."""
    header = table.header
    separator = SEPARATORS.get(header.page.sheet.separator or "")
    # Lines are counted, since a line with several densities has become several rows. The exception
    # is TrackMate's XML, known by having neither a separator nor a header's line. It may have all
    # of its rows on one line, so they are counted themselves.
    may_share_lines = separator is None and header.line == 0
    rows_used = len(table.lines) if may_share_lines else len(np.unique(table.lines))
    return {
        "source": table.source,
        "separator": separator,
        "header_line": header.line if header.named and header.line else None,
        "columns": [
            {"role": base_role(role), "name": name, "number": header.index[role] + 1}
            for role, name in table.names.items()
        ],
        "unused_columns": [
            name for k, name in enumerate(header.cells) if name and k not in header.index.values()
        ],
        "x_unit": table.units.get("x"),
        "t_unit": table.units.get("t"),
        "rows_used": rows_used,
        "rows_left_out": [
            {"reason": reason, "count": len(lines), "first_line": min(lines)}
            for reason, lines in table.left_out.items()
        ],
        "notes": list(table.notes),
    }


def reading_report(table: pd.DataFrame) -> str:
    """What `read_profiles` or `read_positions` took from which file, as lines of text.

    It is empty for a table that came from no user's table. Of several files, each lists only the
    columns and units in which it differs from the one before.
    """
    lines = []
    # Only a table of the positions of cells has a y, and only its units can be converted.
    convertible = "y" in table
    earlier: dict[str, str] = {}
    for entry in table.attrs.get("read", []):
        lines.append(_heading(entry))
        layout = {
            "Columns": _columns(entry),
            "Not used": excerpts(entry["unused_columns"], _LISTED),
            "Units": "; ".join(_unit(entry, axis, convertible) for axis in ("x", "t")),
        }
        for title, text in layout.items():
            if text != earlier.get(title, ""):
                lines.append(_item(title, text))
        lines.append(_item("Rows", _rows(entry)))
        lines += [_item("Note", note) for note in entry["notes"]]
        earlier = layout
    return "\n".join(lines)


def _heading(entry: dict[str, Any]) -> str:
    """Such as "Read assay.csv (commas; header on line 1)"."""
    form = []
    if entry["separator"]:
        form.append(entry["separator"])
    if entry["header_line"]:
        form.append(f"header on line {entry['header_line']}")
    heading = f"Read {entry['source']}"
    return f"{heading} ({'; '.join(form)})" if form else heading


def _item(title: str, text: str) -> str:
    return f"  {title:<10}{text or 'none'}"


def _columns(entry: dict[str, Any]) -> str:
    """Such as "t = 'Time' (2); rho = 'Dens1' (3), 'Dens2' (4)"."""
    roles: dict[str, list[str]] = {}
    # Those of single species may be hundreds, and a note names the species instead.
    of_species = set(species_columns(column["role"] for column in entry["columns"]))
    for column in entry["columns"]:
        if column["role"].removesuffix("_err") in of_species:
            continue
        name = column["name"]
        number = column["number"]
        is_unnamed = name == f"column {number}"
        text = name if is_unnamed else f"{excerpt(name)} ({number})"
        roles.setdefault(column["role"], []).append(text)
    return "; ".join(f"{role} = {', '.join(texts)}" for role, texts in roles.items())


def _unit(entry: dict[str, Any], axis: str, convertible: bool) -> str:
    """Such as "x in µm", with the flags that would name a missing unit or convert a raw one."""
    unit = entry[f"{axis}_unit"]
    hints = []
    if not unit:
        hints.append(f"{UNIT_FLAGS[axis]} names it")
    if convertible and unit in (None, "pixel", "frame"):
        hints.append(_CONVERTERS[axis])
    text = f"{axis} in {plural(unit) or 'no stated unit'}"
    return f"{text} ({', '.join(hints)})" if hints else text


def _rows(entry: dict[str, Any]) -> str:
    left_out = [
        f"{part['count']:,} ({part['reason']}, from line {part['first_line']})"
        for part in entry["rows_left_out"]
    ]
    return f"{entry['rows_used']:,} used; left out: {', '.join(left_out) or 'none'}"
