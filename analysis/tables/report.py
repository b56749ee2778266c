"""The account of what was read, which every command prints on standard error."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from analysis.tables.names import plural
from analysis.tables.reader import Table
from analysis.tables.units import UNIT_FLAGS
from hydro.io.separators import SEPARATORS

_LISTED = 8
#: The units that `hydro measure` can convert, and the flag that does it.
_CONVERTERS = {"x": "--pixel-size converts pixels", "t": "--frame-interval converts frames"}


def account(table: Table) -> dict[str, Any]:
    """One entry of `attrs["read"]`, in plain values."""
    header = table.header
    separator = SEPARATORS.get(header.page.sheet.separator or "")
    return {
        "source": table.source,
        "separator": separator,
        "header_line": header.line if header.named and header.line else None,
        "columns": [
            {"role": role.split()[0], "name": name, "number": header.index[role] + 1}
            for role, name in table.names.items()
        ],
        "unused_columns": [
            name for k, name in enumerate(header.cells) if name and k not in header.index.values()
        ],
        "x_unit": table.units.get("x"),
        "t_unit": table.units.get("t"),
        "rows_used": len(np.unique(table.lines)) if separator or header.line else len(table.lines),
        "rows_left_out": [
            {"reason": reason, "count": len(lines), "first_line": min(lines)}
            for reason, lines in table.left_out.items()
        ],
        "notes": list(table.notes),
    }


def reading_report(table: pd.DataFrame) -> str:
    """What `read_profiles` or `read_positions` took from which file, as lines of text.

    It is empty for a table that came from no user's table.
    """
    lines = []
    earlier = dict[str, str]()
    for entry in table.attrs.get("read", []):
        form = [entry["separator"]] if entry["separator"] else []
        form += [f"header on line {entry['header_line']}"] if entry["header_line"] else []
        lines.append(f"Read {entry['source']}" + (f" ({'; '.join(form)})" if form else ""))
        parts = {
            "Columns": _columns(entry),
            "Not used": _some(entry["unused_columns"]),
            "Units": "; ".join(_unit(entry, axis, "y" in table) for axis in "xt"),
        }
        facts = [(title, text) for title, text in parts.items() if text != earlier.get(title, "")]
        facts += [("Rows", _rows(entry)), *(("Note", note) for note in entry["notes"])]
        lines += [f"  {title:<10}{text or 'none'}" for title, text in facts]
        earlier = parts
    return "\n".join(lines)


def _columns(entry: dict[str, Any]) -> str:
    roles: dict[str, list[str]] = {}
    for column in entry["columns"]:
        unnamed = column["name"] == f"column {column['number']}"
        text = column["name"] if unnamed else f"{column['name'][:40]!r} ({column['number']})"
        roles.setdefault(column["role"], []).append(text)
    return "; ".join(f"{role} = {', '.join(texts)}" for role, texts in roles.items())


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(repr(name[:40]) for name in names[:_LISTED]) + more


def _unit(entry: dict[str, Any], axis: str, convertible: bool) -> str:
    unit = entry[f"{axis}_unit"]
    hints = [] if unit else [f"{UNIT_FLAGS[axis]} names it"]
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
