"""The rows below a header: which are data, and why the others are left out."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from analysis.tables.header import SUBHEADERS, Header
from analysis.tables.names import IMAGE_FILE, key, label
from hydro.errors import InputError
from hydro.io.numbers import is_number
from hydro.io.sheets import Formula, Row

SUMMARIES = {"total", "totals", "grandtotal", "sum", "mean", "average", "avg", "median"}
SUMMARIES |= {"sd", "std", "stdev", "sem", "min", "max"}
#: The reasons for which rows are left out.
COMMENT, REPEAT, SUMMARY = "comments", "repeats of the header", "summaries"
SUBHEADER, EMPTY = "further names and units", "empty in the columns read"

#: An unused column with more distinct cells than this is a measurement, and is not kept.
_MOST_GROUPS = 20_000
_CHUNK = 5000
#: A comment or a code fence, but not a spreadsheet's error such as #N/A or #DIV/0!.
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]{2,}[!?]?\s*$)|%|```)")


@dataclass
class Body:
    """The `lines` of the data, the `cells` of each role, and the lines `left_out` by reason.

    `others` holds the unused columns that have few distinct cells, by their place: each as its
    labels, and the label's number in each row. `subheaders` are the rows just below the header.
    """

    lines: list[int] = field(default_factory=list)
    cells: dict[str, list[str]] = field(default_factory=dict)
    others: dict[int, tuple[list[str], np.ndarray]] = field(default_factory=dict)
    subheaders: list[list[str]] = field(default_factory=list)
    left_out: dict[str, list[int]] = field(default_factory=dict)


def read_body(header: Header) -> Body:
    body = Body(cells={role: [] for role in header.index})
    unused = [k for k in range(len(header.cells)) if k not in header.index.values()]
    labels: dict[int, dict[str, int]] = {k: {} for k in unused}
    codes: dict[int, list[np.ndarray]] = {k: [] for k in unused}
    rows = _without_summary(_data_rows(header, body), body)
    while chunk := list(islice(rows, _CHUNK)):
        body.lines += [line for line, _ in chunk]
        for role, k in header.index.items():
            body.cells[role] += [cells[k] for _, cells in chunk]
        for k, known in list(labels.items()):
            texts = [cells[k] for _, cells in chunk]
            if IMAGE_FILE.match(texts[0]):  # its labels are few, though its cells may not be
                texts = list(map(label, texts))
            found = [known.setdefault(text, len(known)) for text in texts]
            codes[k].append(np.array(found, dtype=np.int16))
            if len(known) > _MOST_GROUPS:
                del labels[k], codes[k]
    for k, known in labels.items() if body.lines else ():
        names, number = np.unique(np.array([*map(label, known)], object), return_inverse=True)
        body.others[k] = names.tolist(), number.astype(np.int16)[np.concatenate(codes[k])]
    return body


def _data_rows(header: Header, body: Body) -> Iterator[Row]:
    width = len(header.cells)
    separator = header.page.sheet.separator
    required = [k for role, k in header.index.items() if header.columns[role].required]
    first = required[0]
    started = False
    names = [name for name in header.cells if name] if header.named else None
    for line, cells in header.page.sheet.rows():
        if line <= header.line or not any(map(str.strip, cells)):
            continue
        count = len(cells)
        cells += [""] * (width - count)
        spills = separator is not None and count > width and any(map(str.strip, cells[width:]))
        misfit = spills or (separator == " " and count < width)
        reason = None
        if _COMMENT.match(cells[0]) and (misfit or not _is_labelled_data(cells, header)):
            reason = COMMENT
        elif names and names[-1] in map(str.strip, cells) and _filled(cells) == names:
            reason = REPEAT
        elif misfit and not spills and started and _is_summary(cells):
            reason = SUMMARY
        elif spills or (misfit and any(map(is_number, cells))):
            raise _miscounted(header, line, count)
        elif not started and len(body.subheaders) < SUBHEADERS and not any(map(_is_value, cells)):
            body.subheaders.append(cells)
            reason = SUBHEADER
        elif not cells[first].strip() and not any(cells[k].strip() for k in required):
            reason = EMPTY
        if reason:
            body.left_out.setdefault(reason, []).append(line)
        else:
            started = True
            yield line, cells


def _is_value(cell: str) -> bool:
    return is_number(cell) or isinstance(cell, Formula)


def _is_summary(cells: list[str]) -> bool:
    return any(cell.lstrip()[:1].isalpha() and key(cell) in SUMMARIES for cell in cells[:2])


def _filled(cells: list[str]) -> list[str]:
    return list(filter(None, map(str.strip, cells)))


def _is_labelled_data(cells: list[str], header: Header) -> bool:
    """Whether a row that begins like a comment is data, with a label such as #2."""
    numeric = [k for role, k in header.index.items() if header.columns[role].numeric]
    return 0 not in numeric and any(is_number(cells[k]) for k in numeric)


def _miscounted(header: Header, line: int, count: int) -> InputError:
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
    """Leave out a few closing rows such as Total. Many are the data of a sample of that name."""
    held: list[Row] = []
    passed = False
    for row in rows:
        held.append(row)
        if not _is_summary(row[1]):
            yield from held
            held = []
            passed = True
    if passed and 0 < len(held) < len(SUMMARIES):
        body.left_out[SUMMARY] = sorted(body.left_out.get(SUMMARY, []) + [line for line, _ in held])
    else:
        yield from held
