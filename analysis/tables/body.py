"""The rows below a header: which are data, and why the others are left out.

This is the step in reading a user's table after its `Header` has been found. A role, such as "t" or
"rho", is what a column is wanted for, and a place is a column's number from 0. The header's `index`
gives the place of each role that was found, and its `columns` say whether the role is `required`
and `numeric`. The sheet has a `separator` if it is a text, and None if it is a workbook's.

The cells stay text here, and are gathered by role. A column without a role is kept only if it has
few distinct cells. It may then divide the rows into separate samples, which `pooling.py` checks.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np

from analysis.tables.header import SUBHEADERS, Header
from analysis.tables.names import IMAGE_FILE, key, label
from hydro.errors import InputError
from hydro.io.numbers import is_number
from hydro.io.sheets import Formula, Row

#: The words that head a row of statistics, in lower case and without punctuation (their `key`).
SUMMARIES = {"total", "totals", "grandtotal", "sum", "mean", "average", "avg", "median"}
SUMMARIES |= {"sd", "std", "stdev", "sem", "min", "max"}

# The reasons for which rows are left out, as the user is told them.
COMMENT = "comments"
REPEAT = "repeats of the header"
SUMMARY = "summaries"
SUBHEADER = "further names and units"
EMPTY = "empty in the columns read"

#: An unused column with more distinct cells than this is a measurement, and is not kept.
_MOST_GROUPS = 20_000
#: Rows are gathered so many at a time. A column is dropped after the chunk that takes it past
#: `_MOST_GROUPS`, so a label's code stays below the sum of the two, and fits 16 bits.
_CHUNK = 5000
#: The start of a line that is no data.
_COMMENT = re.compile(
    r"""
    \s*
    (   \# (?! [A-Z/0]{2,} [!?]? \s* $ )    # but not a spreadsheet's error: #N/A, #DIV/0!
      | %
      | ```                                 # the fence around a block of code
    )
    """,
    re.VERBOSE,
)


class UnusedColumn(NamedTuple):
    """A column without a role, as its distinct `labels`. Row k holds `labels[codes[k]]`."""

    labels: list[str]
    codes: np.ndarray

    def take(self, rows: np.ndarray) -> UnusedColumn:
        return UnusedColumn(self.labels, self.codes[rows])


@dataclass
class Body:
    """What stands below a header."""

    #: The line of each row of data.
    lines: list[int] = field(default_factory=list)
    #: For each role, its cell in each row of data.
    cells: dict[str, list[str]] = field(default_factory=dict)
    #: The columns without a role that have few distinct cells, by their place from 0.
    unused: dict[int, UnusedColumn] = field(default_factory=dict)
    #: The rows of further names and units between the header and the data.
    subheaders: list[list[str]] = field(default_factory=list)
    #: For each reason, the lines that are left out for it.
    left_out: dict[str, list[int]] = field(default_factory=dict)


class _LabelCoder:
    """Numbers the distinct cells of an unused column, as they come in chunks."""

    def __init__(self) -> None:
        self.code_of: dict[str, int] = {}
        self._chunks: list[np.ndarray] = []

    def add(self, cells: list[str]) -> None:
        # ImageJ names every object of an image differently, as in a.tif:0001-0002. `label` cuts
        # that to a.tif, which must be done before the distinct cells are counted.
        if IMAGE_FILE.match(cells[0]):
            cells = list(map(label, cells))
        code_of = self.code_of
        codes = [code_of.setdefault(cell, len(code_of)) for cell in cells]
        self._chunks.append(np.array(codes, dtype=np.int16))

    def column(self) -> UnusedColumn:
        """All that was added, with one code for cells that differ only in case or spacing."""
        spellings = np.array([label(cell) for cell in self.code_of], object)
        labels, merged_code = np.unique(spellings, return_inverse=True)
        codes = merged_code.astype(np.int16)[np.concatenate(self._chunks)]
        return UnusedColumn(labels.tolist(), codes)


def read_body(header: Header) -> Body:
    """Go through the rows below the header once."""
    body = Body(cells={role: [] for role in header.index})
    used = set(header.index.values())
    coders = {place: _LabelCoder() for place in range(len(header.cells)) if place not in used}
    rows = _without_summary(_data_rows(header, body), body)
    while chunk := list(islice(rows, _CHUNK)):
        body.lines += [line for line, _ in chunk]
        for role, place in header.index.items():
            body.cells[role] += [cells[place] for _, cells in chunk]
        for place, coder in list(coders.items()):
            coder.add([cells[place] for _, cells in chunk])
            if len(coder.code_of) > _MOST_GROUPS:
                del coders[place]
    if body.lines:
        body.unused = {place: coder.column() for place, coder in coders.items()}
    return body


def _data_rows(header: Header, body: Body) -> Iterator[Row]:
    """The rows of data, each with a cell for every column. The others are noted in `body`.

    Rows without a value that stand between the header and the data are subheaders, such as a row
    of units. There are at most `SUBHEADERS` of them. A row of a text whose cells do not line up
    with the header is refused.
    """
    width = len(header.cells)
    separator = header.page.sheet.separator
    required = [place for role, place in header.index.items() if header.columns[role].required]
    first_required = required[0]
    names = [name for name in header.cells if name] if header.named else []  # a file may have none
    has_data = False
    # The loop runs for millions of rows, so a cheap test goes before each costly one.
    for line, cells in header.page.sheet.rows():
        if line <= header.line or not any(map(str.strip, cells)):
            continue
        count = len(cells)
        cells += [""] * (width - count)
        # A workbook may have notes beside its table. In a text, they mean a wrong split.
        too_long = separator is not None and count > width and any(map(str.strip, cells[width:]))
        # Between spaces, nothing shows which of the cells is missing.
        too_short = separator == " " and count < width
        if _COMMENT.match(cells[0]) and (
            too_long or too_short or not _is_labelled_data(cells, header)
        ):
            reason = COMMENT
        elif names and names[-1] in map(str.strip, cells) and _filled(cells) == names:
            reason = REPEAT
        elif too_short and has_data and _is_summary(cells):
            reason = SUMMARY
        elif too_long or (too_short and any(map(is_number, cells))):
            raise _miscounted(header, line, count)
        elif not has_data and len(body.subheaders) < SUBHEADERS and not any(map(_is_value, cells)):
            body.subheaders.append(cells)
            reason = SUBHEADER
        elif not cells[first_required].strip() and not any(cells[k].strip() for k in required):
            reason = EMPTY
        else:
            has_data = True
            yield line, cells
            continue
        body.left_out.setdefault(reason, []).append(line)


def _is_value(cell: str) -> bool:
    """Whether it is a number, or a workbook's formula that was saved without its value."""
    return is_number(cell) or isinstance(cell, Formula)


def _is_summary(cells: list[str]) -> bool:
    """Whether one of the row's first two cells is a word such as Total."""
    return any(cell.lstrip()[:1].isalpha() and key(cell) in SUMMARIES for cell in cells[:2])


def _filled(cells: list[str]) -> list[str]:
    return [cell.strip() for cell in cells if cell.strip()]


def _is_labelled_data(cells: list[str], header: Header) -> bool:
    """Whether a row that begins like a comment is data, with a label such as #2."""
    numeric = [place for role, place in header.index.items() if header.columns[role].numeric]
    first_is_label = 0 not in numeric
    return first_is_label and any(is_number(cells[place]) for place in numeric)


def _miscounted(header: Header, line: int, count: int) -> InputError:
    """The refusal of a row with `count` cells, which is not the header's number."""
    remedy = "Give each column one name and each row one cell for it."
    if header.page.sheet.separator == ",":
        remedy = "If its commas are decimal marks, save the table with semicolons or tabs."
    if count == len(header.cells) + 1:
        remedy += " If the first cell is R's name for the row, write with row.names = FALSE."
    return InputError(
        f"{header.page.source}, line {line}: this row has {count} cells where "
        f"{len(header.cells)} are expected. {remedy}"
    )


def _without_summary(rows: Iterator[Row], body: Body) -> Iterator[Row]:
    """Leave out a few closing rows such as Total, and note them in `body`.

    Such a row is held back until it is clear whether other data follow. A summary has a row for
    each statistic, so a closing run with as many rows as `SUMMARIES` has words is rather the data
    of a sample with a name such as Max. It is kept, and so is a table with no other rows.
    """
    held: list[Row] = []
    has_other_rows = False
    for line, cells in rows:
        held.append((line, cells))
        if not _is_summary(cells):
            yield from held
            held = []
            has_other_rows = True
    if has_other_rows and 0 < len(held) < len(SUMMARIES):
        earlier = body.left_out.get(SUMMARY, [])
        body.left_out[SUMMARY] = sorted(earlier + [line for line, _ in held])
    else:
        yield from held
