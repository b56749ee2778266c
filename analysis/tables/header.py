"""Finding the sheet, the separator and the line that hold a table's header."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import islice

from analysis.tables.names import Column, key
from hydro.errors import InputError
from hydro.io.files import PathLike
from hydro.io.numbers import is_number
from hydro.io.sheets import Row, Sheet, sheets

#: The header must be among the first so many lines.
SEARCHED_LINES = 200
_LISTED = 12


@dataclass(frozen=True)
class Header:
    """`index` gives the place of each column found. The data begin after `line`."""

    sheet: Sheet
    source: str
    line: int
    cells: list[str]
    index: dict[str, int]
    named: bool = True


def find_header(
    path: PathLike,
    columns: Mapping[str, Column],
    sheet: str | None,
    unnamed: Mapping[int, tuple[str, ...]],
    subject: str,
) -> Header:
    """The first row that names every required column, under whichever separator gives one."""
    readings = [(page, _head(page)) for page in _chosen(sheets(path), sheet, path)]
    found = []
    for page, head in readings:
        row = next((row for row in head if _is_header(row, head, columns)), None)
        if row is not None:
            found.append((page, row))
    if not found:
        return _without_header(path, readings, columns, unnamed, subject)
    if len(found) > 1 and found[0][0].name is not None:
        names = ", ".join(repr(page.name) for page, _ in found)
        raise InputError(f"{path} has such a table on the sheets {names}. Choose one with --sheet.")
    page, (line, cells) = found[0]
    source = _source(path, page)
    return Header(page, source, line, cells, _index(cells, columns, f"{source}, line {line}"))


def _source(path: PathLike, sheet: Sheet) -> str:
    return str(path) if sheet.name is None else f"{path}, sheet {sheet.name!r}"


def _chosen(pages: list[Sheet], name: str | None, path: PathLike) -> list[Sheet]:
    names = [page.name for page in pages if page.name is not None]
    if name is None or not names:
        return pages
    chosen = [page for page in pages if page.name == name]
    chosen = chosen or [page for page in pages if key(page.name or "") == key(name)]
    if not chosen:
        raise InputError(f"{path} has no sheet {name!r}. Choose from: {', '.join(names)}.")
    return chosen


def _head(sheet: Sheet) -> list[Row]:
    """The first rows that are not blank. A wrong separator may break off early."""
    rows = []
    with suppress(InputError) if sheet.name is None else nullcontext():
        for line, cells in islice(sheet.rows(), SEARCHED_LINES):
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append((line, cells))
    return rows


def _is_header(row: Row, head: list[Row], columns: Mapping[str, Column]) -> bool:
    """A title such as "rho against x and t" has the names too, but no numbers below them."""
    line, cells = row
    if all(is_number(cell) for cell in cells):
        return False
    places = []
    for column in columns.values():
        if column.needed:
            if not (found := column.matches(cells)):
                return False
            places += found[:1] if column.numeric else []
    below = [other for number, other in head if number > line]
    return not below or any(len(other) > max(places, default=0) for other in below)


def _index(cells: list[str], columns: Mapping[str, Column], place: str) -> dict[str, int]:
    index: dict[str, int] = {}
    for role, column in sorted(columns.items(), key=lambda item: item[1].given is None):
        found = column.matches(cells)
        if len(found) > 1:
            listed = " and ".join(f"{cells[k]!r} (column {k + 1})" for k in found[:_LISTED])
            choose = f", or choose with {column.flag}" if column.flag else ""
            raise InputError(f"{place}: {listed} could each be {role}. Rename one{choose}.")
        if found and found[0] not in index.values():
            index[role] = found[0]
        elif found and column.needed:
            other = next(name for name, k in index.items() if k == found[0])
            raise InputError(
                f"{place}: the column {cells[found[0]]!r} cannot be both {other} and {role}. "
                f"Name another for {role}" + (f" with {column.flag}." if column.flag else ".")
            )
    return index


def _numbers(cells: list[str]) -> int:
    return sum(map(is_number, cells))


def _without_header(
    path: PathLike,
    readings: list[tuple[Sheet, list[Row]]],
    columns: Mapping[str, Column],
    unnamed: Mapping[int, tuple[str, ...]],
    subject: str,
) -> Header:
    """Read bare numbers in their usual order, or say what the table's own header lacks."""

    def merit(reading: tuple[Sheet, list[Row]]) -> tuple[int, int]:
        rows = [cells for _, cells in reading[1]]
        clean = sum(len(cells) > 1 and _numbers(cells) == sum(map(bool, cells)) for cells in rows)
        return clean, sum(map(_numbers, rows))

    if not any(head for _, head in readings):
        raise InputError(f"{path} is empty. Give a table of {subject}.")
    page, head = max((reading for reading in readings if reading[1]), key=merit)
    source = _source(path, page)
    most = max(_numbers(cells) for _, cells in head)
    first = next(k for k, (_, cells) in enumerate(head) if _numbers(cells) > most / 2 or not most)
    line, data = head[first]
    filled = [k for k, cell in enumerate(data) if cell]
    above = [row for row in head[:first] if sum(map(bool, row[1])) >= max(2, len(filled) - 1)]
    if above or not most:
        best = max(
            above or head, key=lambda row: sum(bool(c.matches(row[1])) for c in columns.values())
        )
        raise _missing(f"{source}, line {best[0]}", best[1], columns, subject)
    if short := [n for n, cells in head[:first] if _numbers(cells) == sum(map(bool, cells))]:
        raise InputError(
            f"{source}, line {short[0]}: this row has fewer numbers than those below it. "
            "Complete it, or remove it."
        )
    needed = [column for column in columns.values() if column.needed]
    if any(column.given and column.given.isdecimal() for column in needed):
        return Header(page, source, line - 1, data, _numbered(columns, len(data), source), False)
    if len(filled) in unnamed and not any(column.given for column in needed):
        index = dict(zip(unnamed[len(filled)], filled, strict=True))
        return Header(page, source, line - 1, data, index, named=False)
    example = " ".join(f"{c.flag} {k}" for k, c in enumerate(needed, start=1) if c.flag)
    raise InputError(
        f"{source}, line {line}: {len(filled)} columns of data begin with no header above them. "
        f"Add a header that names {', '.join(column.title for column in needed)}, or give the "
        f"columns by number, as in {example}."
    )


def _numbered(columns: Mapping[str, Column], width: int, source: str) -> dict[str, int]:
    index: dict[str, int] = {}
    for role, column in columns.items():
        if column.needed:
            number = int(column.given) if column.given and column.given.isdecimal() else 0
            if not 1 <= number <= width or number - 1 in index.values():
                raise InputError(
                    f"{source} has no header, so {role} needs a column number of its own, from "
                    f"1 to {width}. Give it with {column.flag}."
                )
            index[role] = number - 1
    return index


def _missing(
    place: str, cells: list[str], columns: Mapping[str, Column], subject: str
) -> InputError:
    lacking = [c for c in columns.values() if c.needed and not c.matches(cells)]
    if not lacking:
        last = max(c.matches(cells)[0] for c in columns.values() if c.needed)
        return InputError(f"{place}: the column {cells[last]!r} is empty in every row. Fill it in.")
    names = [cell[:40] for cell in cells if cell]
    listed = ", ".join(map(repr, names[:_LISTED]))
    listed += f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    close = [name for c in lacking for name in get_close_matches(c.title, names, n=1, cutoff=0.7)]
    flags = " and ".join(column.flag for column in lacking if column.flag)
    return InputError(
        f"{place}: the header has no column {' or '.join(repr(c.title) for c in lacking)}, so no "
        f"{subject} can be read. It has {listed}. "
        + (f"Did you mean {close[0]!r}? " if close else "")
        + (f"If the table has them under other names, give {flags}." if flags else "Add it.")
    )
