"""The table with which `hydro sweep` ends: each point's values, and its class or why it failed.

A *point* is one combination of the swept settings, and `keys` are their dotted names, such as
"rule.p", or parameters' own names. A point's row holds its value under each key, its "status", "ok"
or "failed", and a "message" with its warnings or the cause of its failure. Its "class" is the kind
of interaction between cells that the scaling of its result shows. Some sweeps also have columns of
mean *densities* at the last time.
"""

from __future__ import annotations

import shutil
import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import Any

from hydro_cli.terminal import COLUMN_GAP, column_widths

#: A long table shows so many points from its beginning, and as many from its end.
_ROWS_AT_EACH_END = 12
#: A point's message is cut to fit the terminal, but never to fewer characters than this.
_SHORTEST_MESSAGE = 20

#: A row of the sweep's summary, by its columns.
Row = dict[str, Any]


def points_table(rows: list[Row], keys: list[str], densities: Sequence[str] = ()) -> str:
    """The table, with a column for each swept key. A long one has totals but no middle."""
    hidden = len(rows) - 2 * _ROWS_AT_EACH_END
    if hidden <= 0:
        return "\n".join(_lines(rows, rows, keys, densities))
    lines = _lines(rows[:_ROWS_AT_EACH_END] + rows[-_ROWS_AT_EACH_END:], rows, keys, densities)
    lines.insert(1 + _ROWS_AT_EACH_END, f"... {hidden:,} more ...")  # line 0 is the heading
    counts = Counter(_outcome(row) for row in rows)
    totals = ", ".join(f"{count:,} {outcome}" for outcome, count in counts.most_common())
    lines.append(f"In all: {totals}.")
    return "\n".join(lines)


def _lines(
    shown: list[Row], all_rows: list[Row], keys: list[str], densities: Sequence[str]
) -> list[str]:
    """The heading, and a line for each of the `shown` rows."""
    from analysis.figures.labels import value_labels
    from analysis.sweeps.keys import short_key

    # A key's floats get enough digits to tell all of them apart, the hidden ones too.
    float_labels = {
        key: value_labels(row[key] for row in all_rows if isinstance(row[key], float))
        for key in keys
    }
    table = [[*map(short_key, keys), *densities, "class"]]
    for row in shown:
        values = [_value_text(row[key], float_labels[key]) for key in keys]
        means = ["-" if row[name] is None else f"{row[name]:.4g}" for name in densities]
        table.append([*values, *means, _outcome(row)])
    widths = column_widths(table)
    aligned = [
        COLUMN_GAP.join(cell.ljust(width) for cell, width in zip(cells, widths, strict=True))
        for cells in table
    ]
    heading = aligned[0]
    # The messages have the rest of each line, short of the terminal's last column.
    room = shutil.get_terminal_size().columns - len(heading) - len(COLUMN_GAP) - 1
    room = max(room, _SHORTEST_MESSAGE)
    lines = [heading.rstrip()]
    for line, row in zip(aligned[1:], shown, strict=True):
        message = textwrap.shorten(row["message"] or "", room, placeholder=" ...")
        lines.append(f"{line}{COLUMN_GAP}{message}".rstrip())
    return lines


def _value_text(value: Any, float_labels: dict[Any, str]) -> str:
    if value is None:  # a setting that this point lacks
        return "-"
    return float_labels[value] if isinstance(value, float) else str(value)


def _outcome(row: Row) -> str:
    return row["class"] if row["status"] == "ok" else "failed"
