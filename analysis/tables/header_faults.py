"""What to tell a user whose header lacks a column, or has several that could be the one.

`header.py` searches a user's table for the line that names its columns, and these are its refusals.
A `Column` describes one that is looked for. It has usual `names`, and perhaps a name or a `number`
that the user has `given` with its command-line `flag`. It is `needed` if it is required or given,
its `title` is what messages call it, and `matches` lists the places, from 0, of the cells that fit
it.
"""

from __future__ import annotations

import re
from difflib import get_close_matches

from analysis.tables.names import Column, Columns, excerpt, excerpts, shortened
from hydro.errors import InputError
from hydro.io.sheets import first_formula, uncomputed

#: A message lists at most so many columns.
_LISTED = 12
#: How alike, from 0 to 1, a name must be to the one wanted to be suggested for it.
_SIMILAR = 0.7
#: Letters of another script, such as Cyrillic, give runs of accented ones if read as cp1252.
_GARBLED = re.compile("[\x80-\xff]{4}")
#: Three letters or more, and a number: dens2 or density_3.
_NUMBERED_NAME = re.compile(r"(?P<stem>\D{3,}?)[\W_]*\d+")


class NoTable(InputError):
    """This sheet does not hold the columns that are wanted. Another may."""


def ambiguous_columns(
    where: str, found: list[int], cells: list[str], above: list[str], column: Column
) -> InputError:
    """The refusal of a header whose `cells` at the places `found` could each be the `column`.

    `where` names the header's line. The row `above` it may help the user to tell them apart.
    """
    above_differs = len(set(above)) > 1
    choices = []
    for place in found[:_LISTED]:
        under = f", under {excerpt(above[place])}" if above_differs and place < len(above) else ""
        choices.append(f"{cells[place]!r} (column {place + 1}{under})")
    remedy = "Rename one."
    if column.flag:
        remedy = f"Choose by number, as in {column.flag} {found[0] + 1}, or rename one."
    return InputError(f"{where}: {' and '.join(choices)} could each be {column.names[0]}. {remedy}")


def missing_columns(where: str, cells: list[str], columns: Columns, subject: str) -> NoTable:
    """The refusal of a table whose likeliest header, with these `cells`, does not serve.

    `where` names that line, and `subject` what the table should hold, such as "profiles".
    """
    if formula := first_formula(cells):
        return NoTable(str(uncomputed(f"{where}: a cell", formula)))
    by_name = [column for column in columns.values() if column.needed and column.number is None]
    lacking = [column for column in by_name if not column.matches(cells)]
    if not lacking:  # so the header was passed over because no row reaches its last column
        last = max(column.matches(cells)[0] for column in by_name)
        return NoTable(f"{where}: the column {cells[last]!r} is empty in every row. Fill it in.")
    names = [shortened(cell) for cell in cells if cell]
    titles = " or ".join(repr(column.title) for column in lacking)
    fault = (
        f"{where}: the header has no column {titles}, so no {subject} can be read. "
        f"It has {excerpts(names, _LISTED)}."
    )
    return NoTable(" ".join([fault, *_advice(lacking, names)]))


def _advice(lacking: list[Column], names: list[str]) -> list[str]:
    """Sentences on how to get the `lacking` columns from a header with these `names`."""
    sentences = []
    for column in lacking:
        # Columns such as Dens1 and Dens2 are likely the densities of repeated experiments.
        series = [name for name in names if _is_numbered(name, column)][:_LISTED]
        if column.flag == "--density" and len(series) > 1:
            flags = " ".join(f"--density {name}" for name in series)
            sentences.append(f"If {', '.join(series)} are replicates, give {flags}.")
        elif close := get_close_matches(column.title, names, n=1, cutoff=_SIMILAR):
            sentences.append(f"Did you mean {close[0]!r}?")
    distinct_flags = dict.fromkeys(column.flag for column in lacking if column.flag)
    sentences.append(f"Give other names, or column numbers, with {' and '.join(distinct_flags)}.")
    if any(column.flag == "--t" and not column.given for column in lacking):
        sentences.append("A table of one time gets it from --times.")
    if _GARBLED.search("".join(names)):
        sentences.append("If the names are garbled, give the file's --encoding, such as cp1251.")
    return sentences


def _is_numbered(name: str, column: Column) -> bool:
    """Whether the name is the beginning of a usual one and a number, as Dens2 is."""
    match = _NUMBERED_NAME.fullmatch(name.lower())
    if match is None:
        return False
    return any(usual.lower().startswith(match["stem"]) for usual in column.names)
