"""Finding the line that holds a table's header, and the column for each role."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import islice

from analysis.tables.names import Column, known_unit
from hydro.errors import InputError
from hydro.io.numbers import is_number
from hydro.io.sheets import Formula, Number, Row, Sheet, uncomputed

#: The header must be among the first so many lines.
SEARCHED_LINES = 200
#: TrackMate puts three rows of names and units below its header.
SUBHEADERS = 3
_LISTED = 12

Columns = Mapping[str, Column]


class NoTable(InputError):
    """This sheet does not hold the columns that are wanted. Another may."""


@dataclass(frozen=True)
class Page:
    """A sheet with its `head`, the first rows that are not blank. Messages call it `source`."""

    sheet: Sheet
    source: str
    head: list[Row]

    def above(self, line: int) -> list[str]:
        """The row above this line, where a label holds for the empty cells to its right too."""
        labels = list(dict(self.head).get(line - 1, []))
        for k in range(1, max(len(cells) for _, cells in self.head) if labels else 0):
            labels[k : k + 1] = [(labels[k] if k < len(labels) else "") or labels[k - 1]]
        return labels


@dataclass(frozen=True)
class Header:
    """`index` gives the place of each of the `columns` found. The data begin after `line`."""

    page: Page
    line: int
    cells: list[str]
    columns: Columns
    index: dict[str, int]
    named: bool = True

    def name(self, place: int) -> str:
        return (str(self.cells[place]) if self.named else "") or f"column {place + 1}"


def open_page(sheet: Sheet, source: str) -> Page:
    head = []
    # A fault among a text's rows is reported when the rows are read.
    with suppress(InputError) if sheet.name is None else nullcontext():
        for line, cells in islice(sheet.rows(), SEARCHED_LINES):
            cells = [cell if isinstance(cell, Number | Formula) else cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                head.append((line, cells))
    return Page(sheet, source, head)


def named_header(page: Page, columns: Columns) -> Header | None:
    """The first row that names every needed column, other than those given by number."""
    needed = [column for column in columns.values() if column.needed]
    named = [column for column in needed if column.number is None]
    for k, (line, cells) in enumerate(page.head if named else []):
        if count_numbers(cells) == len(cells) or not all(c.matches(cells) for c in named):
            continue
        # A title such as "rho against x and t" has the names too, but no cells below them.
        last = max((c.matches(cells)[0] for c in named if c.numeric), default=0)
        below = page.head[k + 1 :]
        if not below or any(len(other) > last for _, other in below):
            return _header(page, line, cells, columns)
    return None


def unnamed_header(
    page: Page, columns: Columns, orders: Mapping[int, tuple[str, ...]], subject: str
) -> Header:
    """Take columns by their numbers, or bare ones in their usual order, or say what is lacking.

    `orders` gives the usual roles for some numbers of columns.
    """
    head = page.head
    needed = [column for column in columns.values() if column.needed]
    most = max(count_numbers(cells) for _, cells in head)
    first = next(k for k, row in enumerate(head) if count_numbers(row[1]) > most / 2 or not most)
    line, data = head[first]
    filled = [k for k, cell in enumerate(data) if cell]
    numbered = all(column.number is not None for column in needed)
    least = len(needed) if numbered else len(filled) - 1
    above = [row for row in head[:first] if sum(map(bool, row[1])) >= max(2, least)]
    if short := [n for n, cells in head[:first] if count_numbers(cells) == sum(map(bool, cells))]:
        above = [row for row in above if row[0] > short[-1]]
        if not above:
            raise NoTable(
                f"{page.source}, line {short[0]}: this row has fewer numbers than those below it. "
                "Complete it, or remove it."
            )
    if above or not most:
        near = above[-1 - SUBHEADERS :] if numbered else above
        best = max(near or head, key=lambda row: _merit(row[1], columns))
        if numbered and above and not _holds_data(best[1], needed):
            return _header(page, *best, columns)
        if not (numbered and above):
            raise _missing(f"{page.source}, line {best[0]}", best[1], columns, subject)
        line = best[0]
    blank = [""] * max(len(cells) for _, cells in head[first : first + 1])
    if numbered:
        return Header(page, line - 1, blank, columns, _index(page, line, blank, columns), False)
    if len(filled) in orders and not any(column.given for column in needed):
        index = dict(zip(orders[len(filled)], filled, strict=True))
        return Header(page, line - 1, blank, columns, index, named=False)
    example = " ".join(f"{c.flag} {k}" for k, c in enumerate(needed, start=1) if c.flag)
    raise NoTable(
        f"{page.source}, line {line}: {len(filled)} columns of data begin with no header above "
        f"them. Add a header that names {', '.join(column.title for column in needed)}, or give "
        f"the columns by number, as in {example}."
    )


def count_numbers(cells: list[str]) -> int:
    return sum(map(is_number, cells))


def _holds_data(cells: list[str], needed: list[Column]) -> bool:
    """Whether the row has a number in one of the chosen columns: it is data with a fault."""
    places = {column.number for column in needed if column.numeric}
    return any(is_number(cell) for k, cell in enumerate(cells) if k in places)


def _merit(cells: list[str], columns: Columns) -> tuple[int, int]:
    """How much a row looks like the header: its usual names, then its distinct ones."""
    usual = sum(bool(Column(c.names).matches(cells) or c.matches(cells)) for c in columns.values())
    return usual, len({cell for cell in cells if cell and not known_unit(cell)})


def _header(page: Page, line: int, cells: list[str], columns: Columns) -> Header:
    if _has_row_names(page, line, cells, columns):
        cells = ["", *cells]
    return Header(page, line, cells, columns, _index(page, line, cells, columns))


def _has_row_names(page: Page, line: int, names: list[str], columns: Columns) -> bool:
    """R begins each row with its name, in quotation marks or not, and gives that no heading."""
    rows = [(number, cells) for number, cells in page.head if number > line]
    if not page.sheet.first_lines or {len(cells) for _, cells in rows} != {len(names) + 1}:
        return False
    header, *written = [t.strip() for t in page.sheet.first_lines[line - 1 :] if t.strip()] or [""]
    if written and all(t.startswith('"') and t.count('"') < 2 * len(names) for t in written):
        return header.startswith('"')
    numeric = any(column.numeric and column.matches(names[:1]) for column in columns.values())
    return numeric and not any(is_number(cells[0]) for _, cells in rows)


def _index(page: Page, line: int, cells: list[str], columns: Columns) -> dict[str, int]:
    place = f"{page.source}, line {line}"
    index = dict[str, int]()
    for role, column in sorted(columns.items(), key=lambda item: item[1].given is None):
        found = column.matches(cells, () if column.given else index.values())
        if not found and column.number is not None:
            if not 0 <= column.number < len(cells):
                raise NoTable(
                    f"{place}: there is no column {column.given}. Give {column.flag} a number "
                    f"from 1 to {len(cells)}."
                )
            found = [column.number]
        found = found or (column.matches(cells) if column.needed else [])
        if len(found) > 1:
            if column.may_repeat and not column.needed:
                continue
            raise ambiguous_columns(place, found, cells, page.above(line), column)
        if found and found[0] in index.values():
            other = next(columns[name] for name, k in index.items() if k == found[0])
            raise InputError(
                f"{place}: column {found[0] + 1}, {cells[found[0]]!r}, cannot be both "
                f"{other.names[0]} and {column.names[0]}. Name another with {column.flag}."
            )
        if found:
            index[role] = found[0]
    return {role: index[role] for role in columns if role in index}


def ambiguous_columns(
    place: str, found: list[int], cells: list[str], above: list[str], column: Column
) -> InputError:
    groups = [f", under {label[:40]!r}" for label in above] if len(set(above)) > 1 else []
    choices = " and ".join(
        f"{cells[k]!r} (column {k + 1}{''.join(groups[k : k + 1])})" for k in found[:_LISTED]
    )
    remedy = f"Choose by number, as in {column.flag} {found[0] + 1}, or rename one."
    return InputError(
        f"{place}: {choices} could each be {column.names[0]}. "
        + (remedy if column.flag else "Rename one.")
    )


def _missing(place: str, cells: list[str], columns: Columns, subject: str) -> NoTable:
    if formula := next((cell for cell in cells if isinstance(cell, Formula)), None):
        return NoTable(str(uncomputed(f"{place}: a cell", formula)))
    named = [column for column in columns.values() if column.needed and column.number is None]
    lacking = [column for column in named if not column.matches(cells)]
    if not lacking:
        last = max(column.matches(cells)[0] for column in named)
        return NoTable(f"{place}: the column {cells[last]!r} is empty in every row. Fill it in.")
    names = [cell[:40] for cell in cells if cell]
    shown = ", ".join(map(repr, names[:_LISTED]))
    shown += f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    sentences = [
        f"{place}: the header has no column {' or '.join(repr(c.title) for c in lacking)}, so no "
        f"{subject} can be read. It has {shown}."
    ]
    for column in lacking:
        series = [name for name in names if _is_numbered(name, column)]
        if column.flag == "--density" and len(series) > 1:
            flags = " ".join(f"--density {name}" for name in series[:_LISTED])
            sentences.append(f"If {', '.join(series[:_LISTED])} are replicates, give {flags}.")
        elif close := get_close_matches(column.title, names, n=1, cutoff=0.7):
            sentences.append(f"Did you mean {close[0]!r}?")
    flags = " and ".join(dict.fromkeys(column.flag for column in lacking if column.flag))
    sentences.append(f"Give other names, or column numbers, with {flags}.")
    if any(column.flag == "--t" and not column.given for column in lacking):
        sentences.append("A table of one time gets it from --times.")
    if re.search("[\x80-\xff]{4}", "".join(names)):
        sentences.append("If the names are garbled, give the file's --encoding, such as cp1251.")
    return NoTable(" ".join(sentences))


def _is_numbered(name: str, column: Column) -> bool:
    """Whether the name is the beginning of a usual one and a number, as Dens2 is."""
    match = re.fullmatch(r"(\D{3,}?)[\W_]*\d+", name.lower())
    return bool(match and any(usual.lower().startswith(match[1]) for usual in column.names))
