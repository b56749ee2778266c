"""The tables in a file: on which sheets they are, side by side or not, and at which times."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from analysis.tables.header import Columns, Header, NoTable, Page, count_numbers, open_page
from analysis.tables.names import key, listed
from analysis.tables.reader import Table
from analysis.tables.units import Quantity, common_unit, quantity
from hydro.errors import InputError
from hydro.io.files import PathLike
from hydro.io.numbers import is_ambiguous, is_number
from hydro.io.sheets import Sheet, warn_of_hidden_sheets
from hydro.validation import Finite, checked

Given = str | int | Sequence[str | int] | None


def open_pages(path: PathLike, sheets: list[Sheet], chosen: Given) -> list[Page]:
    """The sheets that are chosen, in the order given, or else all that hold anything."""
    names = [sheet.name for sheet in sheets if sheet.name is not None]
    if names and listed(chosen):
        places = [_sheet_number(path, names, name) for name in listed(chosen)]
        if len(set(places)) < len(places):
            raise InputError("--sheet names one sheet twice. A copy is no replicate: give it once.")
        sheets = [sheets[k] for k in places]
    pages = [open_page(s, f"{path}, sheet {s.name!r}" if s.name else str(path)) for s in sheets]
    empty = [page for page in pages if not page.head]
    if empty and (listed(chosen) or len(empty) == len(pages)):
        for _ in empty[0].sheet.rows():  # raises the fault, if one broke off the first row
            break
        raise InputError(f"{empty[0].source} is empty. Give a table.")
    return [page for page in pages if page.head]


def _sheet_number(path: PathLike, names: list[str], name: str) -> int:
    for spelling in (str, key):
        if spelling(name) in (spelled := list(map(spelling, names))):
            return spelled.index(spelling(name))
    raise InputError(f"{path} has no sheet {name!r}. Choose from: {', '.join(names)}.")


def find_tables(
    pages: list[Page], locate: Callable[[Page], list[Header]], chosen: bool, times: int
) -> list[Header]:
    """The headers that `locate` finds on all the pages if those were `chosen`, or else on one.

    Several sheets are taken unchosen if their names are times, or there are so many `times`.
    Hidden sheets are taken unchosen only if the visible ones do not serve.
    """
    if chosen:
        return [header for page in pages for header in locate(page)]
    found = []
    faults = []
    for page in pages:
        try:
            found.append(locate(page))
        except InputError as fault:
            if not (isinstance(fault, NoTable) or page.sheet.hidden):
                raise
            numbers = sum(count_numbers(cells) for _, cells in page.head)
            faults.append((bool(numbers) and not page.sheet.hidden, numbers, fault))
    if not found:
        raise max(faults, key=lambda entry: entry[:2])[2]
    path = pages[0].source.rpartition(", sheet ")[0]
    visible = [headers for headers in found if not headers[0].page.sheet.hidden]
    taken = _meant(visible, times)
    with_hidden = _meant(found, times)
    is_bare = not (any(headers[0].named for headers in taken) or _are_timed(taken))
    only_hidden_have_names = is_bare and with_hidden[0][0].named
    hidden_serve_better = only_hidden_have_names or len(with_hidden) == times
    if not taken or (hidden_serve_better and len(taken) != times):
        taken = with_hidden
    if len(taken) not in (1, times) and not _are_timed(taken):
        names = ", ".join(repr(headers[0].page.sheet.name) for headers in taken)
        raise InputError(
            f"{path} has such a table on the sheets {names}. Choose one or more with --sheet, or "
            "give each its time with --times."
        )
    sheets_found = [headers[0].page.sheet for headers in found]
    warn_of_hidden_sheets(sheets_found, [headers[0].page.sheet for headers in taken], path)
    return [header for headers in taken for header in headers]


def _meant(found: list[list[Header]], times: int) -> list[list[Header]]:
    """All the sheets if each has a time, and otherwise those whose columns have the right names."""
    if len(found) == times or _are_timed(found):
        return found
    return [headers for headers in found if headers[0].named] or found


def _are_timed(found: list[list[Header]]) -> bool:
    return all(sheet_time(headers[0].page) for headers in found)


def side_by_side(columns: Columns, given: Mapping[str, Given]) -> list[Columns]:
    """The columns of each table, where --x is given once for each of several on one sheet."""
    lists = {role: listed(values) for role, values in given.items()}
    count = max(1, len(lists["x"]))
    for role, values in lists.items():
        shared = role == "t" and len(values) == 1
        if len(values) != count and not shared and (values or count > 1 and role != "t"):
            raise InputError(
                f"{columns[role].flag} is given {len(values)} times and --x {len(lists['x'])}. For "
                "tables that stand side by side, give both once for each table."
            )
    if len(set(lists["x"])) < len(lists["x"]):
        raise InputError("--x names one column twice. A copy is no replicate: give it once.")
    return [
        dict(columns) | {r: replace(columns[r], given=v[k % len(v)]) for r, v in lists.items() if v}
        for k in range(count)
    ]


def sheet_time(page: Page) -> Quantity | None:
    """The time in a sheet's name, such as "12 h" or "t=12"."""
    found = quantity(page.sheet.name or "")
    usable = found and found.axis == "t" and is_number(found.number)
    return found if usable and found and not is_ambiguous(found.number) else None


def check_times(times: Sequence[float] | None, count: int) -> None:
    if times is not None and len(times) != count:
        raise InputError(
            f"--times has {len(times)} values for {count} files or tables. Give one time for each "
            "file, sheet or table, in their order; repeat a time for replicates."
        )


def set_times(tables: list[Table], times: Sequence[float | None], alone: bool) -> None:
    """Give each table its time from `times`, or else from its sheet's name if it has no column.

    A table that is `alone` may do without, and is at t = 0.
    """
    named = {
        k: found
        for k, (table, time) in enumerate(zip(tables, times, strict=True))
        if time is None and "t" not in table.columns and (found := sheet_time(table.header.page))
    }
    unit, factors = common_unit([q.unit for q in named.values()], "The list of sheets")
    factor = dict(zip(named, factors, strict=True))
    for k, (table, time) in enumerate(zip(tables, times, strict=True)):
        if time is not None:
            if len(np.unique(table.columns.get("t", []))) > 1:
                raise InputError(
                    f"{table.source} holds several times of its own. Leave out --times."
                )
            _set_time(table, checked("times", time, Finite), None, "--times")
        elif k in named:
            time = float(named[k].number.replace(",", ".")) * factor[k]
            _set_time(table, time, unit, "the sheet's name")
        elif "t" not in table.columns:
            if not alone:
                raise InputError(
                    f"{table.source} has no column of times. Give one time for each file or sheet "
                    "with --times, such as --times 0,12,24; repeat a time for replicates."
                )
            _set_time(table, 0.0, None, "")


def _set_time(table: Table, time: float, unit: str | None, origin: str) -> None:
    table.columns["t"] = np.full(len(table.lines), time)
    table.units["t"] = unit
    table.names.pop("t", None)
    table.notes.append(
        f"t = {time:g}, from {origin}." if origin else "No column holds times, so t = 0."
    )
