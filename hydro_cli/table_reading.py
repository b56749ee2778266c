"""Reading a user's table as the flags of `table_flags` say, and reporting what was read.

The table holds profiles of density, or the positions of cells. Its flags, such as --x or --sheet,
say which columns and sheets to read, and reach a command as the dict `columns`. A flag that may be
repeated has the list of its values there. A reader returns a DataFrame, and leaves in its
`attrs["read"]` an account of the columns, units and rows that it used, by which the user can see a
misreading.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from hydro.errors import InputError, warn

_Table = TypeVar("_Table")

#: The flags that take a list, but whose last value may also be meant alone.
_OVERRIDABLE = ("t", "x", "y", "density", "replicate", "sheet")


def read_with(reader: Callable[..., _Table], columns: dict[str, Any]) -> _Table:
    """Call a reader with the table flags, `columns`, as its keywords.

    Some flags may be repeated to give a list. But a flag is also repeated when a user's script
    supplies a default and its caller overrides that. So where the table cannot be read with the
    lists, the last values count. If that fails too, the first refusal is the one reported.
    """
    try:
        return reader(**columns)
    except InputError as refusal:
        repeated = [name for name in _OVERRIDABLE if len(columns.get(name, ())) > 1]
        if not repeated:
            raise
        last_only = columns | {name: columns[name][-1:] for name in repeated}
        if _earlier_sheet_is_readable(reader, last_only, columns.get("sheet", [])):
            raise
        try:
            table = reader(**last_only)
        except InputError:
            raise refusal from None
        values_differ = any(len(set(columns[name])) > 1 for name in repeated)
        if values_differ:
            counted = " ".join(f"--{name} {columns[name][-1]}" for name in repeated)
            warn(
                f"Of the flags given more than once, only the last values count: {counted}. "
                f"With all their values, the table cannot be read: {refusal}"
            )
        return table


def _earlier_sheet_is_readable(
    reader: Callable[..., object], columns: dict[str, Any], sheets: list[str]
) -> bool:
    """Whether a sheet before the last holds such a table too. To drop it would be to drop data."""
    earlier_sheets = {sheet for sheet in sheets if sheet != sheets[-1]}
    for sheet in earlier_sheets:
        with suppress(InputError):
            reader(**(columns | {"sheet": [sheet]}))
            return True
    return False


def report_reading(*tables: Any, json: bool) -> dict[str, Any]:
    """Say on standard error what was read from these tables, and return the same for JSON.

    With `json`, nothing is printed. None, or a solver's result, has no account and adds nothing.
    """
    users_tables = [table for table in tables if "read" in getattr(table, "attrs", ())]
    if not users_tables:
        return {}
    if not json:
        from analysis.tables import reading_report

        for table in users_tables:
            print(reading_report(table), end="\n\n", file=sys.stderr, flush=True)
    return {"read": [entry for table in users_tables for entry in table.attrs["read"]]}
