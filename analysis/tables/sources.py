"""The tables in a file: on which sheets they are, side by side or not, and at which times.

A user's workbook may hold a table on each of several sheets, such as one for each time, and a sheet
may hold several tables next to each other. A `Page` is one sheet, or a whole text, with its first
rows as its `head`. A `Header` says where one table is on a page, and a `Table` is one that has been
read. Columns go by role, such as "t" or "x", and `Columns` says for each role what to look for.

The caller supplies the search of one page, as `locate`. That raises `NoTable` if the page lacks the
columns that are wanted, and any other InputError if it has them but with a fault.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from analysis.tables.header import Columns, Header, Page, count_numbers, open_page
from analysis.tables.header_faults import NoTable
from analysis.tables.names import key, listed
from analysis.tables.table import Table
from analysis.tables.units import Quantity, common_unit, quantity
from hydro.errors import InputError
from hydro.io.files import PathLike
from hydro.io.numbers import is_ambiguous, is_number
from hydro.io.sheets import Sheet, warn_of_hidden_sheets
from hydro.validation import Finite, checked

#: What a user gives to choose columns or sheets: a name or a number, several of them, or nothing.
Given = str | int | Sequence[str | int] | None


class _Found(NamedTuple):
    """A page, and the headers of the tables that stand side by side on it."""

    page: Page
    headers: list[Header]

    @property
    def has_names(self) -> bool:
        """Whether the page has a header of its own, and is not just bare numbers."""
        return self.headers[0].named


def open_pages(path: PathLike, sheets: list[Sheet], chosen: Given) -> list[Page]:
    """The sheets that are chosen, in the order given, or else all that hold anything."""
    names = [sheet.name for sheet in sheets if sheet.name is not None]
    if names and listed(chosen):
        numbers = [_sheet_number(path, names, name) for name in listed(chosen)]
        if len(set(numbers)) < len(numbers):
            raise InputError("--sheet names one sheet twice. A copy is no replicate: give it once.")
        sheets = [sheets[number] for number in numbers]
    pages = [open_page(sheet, _source(path, sheet)) for sheet in sheets]
    empty = [page for page in pages if not page.head]
    if empty and (listed(chosen) or len(empty) == len(pages)):
        # A page also looks empty if a fault broke off its first row. Reading that row raises it.
        next(empty[0].sheet.rows(), None)
        raise InputError(f"{empty[0].source} is empty. Give a table.")
    return [page for page in pages if page.head]


def _source(path: PathLike, sheet: Sheet) -> str:
    """What messages call the sheet."""
    return f"{path}, sheet {sheet.name!r}" if sheet.name else str(path)


def _sheet_number(path: PathLike, names: list[str], name: str) -> int:
    """The sheet of exactly this name, or else one that differs only in case and punctuation."""
    if name in names:
        return names.index(name)
    keys = list(map(key, names))
    if key(name) in keys:
        return keys.index(key(name))
    raise InputError(f"{path} has no sheet {name!r}. Choose from: {', '.join(names)}.")


def find_tables(
    pages: list[Page], locate: Callable[[Page], list[Header]], chosen: bool, times: int
) -> list[Header]:
    """The headers that `locate` finds on all the pages if those were `chosen`, or else on one.

    `times` is the number of times that the user has given, which may be 0. Several sheets are taken
    unchosen if there are that many, or if their names are times. Hidden sheets are taken unchosen
    only if the visible ones do not serve.
    """
    if chosen:
        return [header for page in pages for header in locate(page)]
    found = _search(pages, locate)
    taken = _meant([each for each in found if not each.page.sheet.hidden], times)
    with_hidden = _meant(found, times)
    if _hidden_are_needed(taken, with_hidden, times):
        taken = with_hidden
    # The workbook's name, from what `_source` made of it. A text leads to neither message below.
    path, _, _ = pages[0].source.rpartition(", sheet ")
    if len(taken) not in (1, times) and not _are_named_by_times(taken):
        names = ", ".join(repr(each.page.sheet.name) for each in taken)
        raise InputError(
            f"{path} has such a table on the sheets {names}. Choose one or more with --sheet, or "
            "give each its time with --times."
        )
    warn_of_hidden_sheets(
        [each.page.sheet for each in found], [each.page.sheet for each in taken], path
    )
    return [header for each in taken for header in each.headers]


def _search(pages: list[Page], locate: Callable[[Page], list[Header]]) -> list[_Found]:
    """The pages that hold such a table. If none does, the likeliest one's refusal is raised."""
    found = []
    refusals = []
    for page in pages:
        try:
            found.append(_Found(page, locate(page)))
        except InputError as refusal:
            # Any refusal but NoTable is of a table with a fault, which counts unless it is hidden.
            if not (isinstance(refusal, NoTable) or page.sheet.hidden):
                raise
            refusals.append(refusal)
    if not found:
        likeliest = max(pages, key=_likeness_to_data)
        raise refusals[pages.index(likeliest)]
    return found


def _likeness_to_data(page: Page) -> tuple[bool, int]:
    """A rank: visible pages with numbers come first, and then those with more numbers."""
    numbers = sum(count_numbers(cells) for _, cells in page.head)
    return numbers > 0 and not page.sheet.hidden, numbers


def _meant(found: list[_Found], times: int) -> list[_Found]:
    """All the sheets if each has a time, and otherwise those with a header, if any has one.

    A sheet has a time if the user gave as many `times` as there are sheets, or if its name is one.
    """
    if len(found) == times or _are_named_by_times(found):
        return found
    with_names = [each for each in found if each.has_names]
    return with_names or found


def _hidden_are_needed(visible: list[_Found], with_hidden: list[_Found], times: int) -> bool:
    """Whether the choice of sheets that includes hidden ones serves better than the `visible`.

    It does if no visible sheet has a table, or if it alone has one sheet for each of the `times`.
    It also does if it has a header, where the visible sheets have bare numbers and no times.
    """
    if not visible:
        return True
    if len(visible) == times:
        return False
    if len(with_hidden) == times:
        return True
    visible_are_bare = not any(each.has_names for each in visible)
    return visible_are_bare and not _are_named_by_times(visible) and with_hidden[0].has_names


def _are_named_by_times(found: list[_Found]) -> bool:
    return all(sheet_time(each.page) for each in found)


def side_by_side(columns: Columns, given: Mapping[str, Given]) -> list[Columns]:
    """The columns of each table, where --x is given once for each of several on one sheet.

    `given` holds the user's names for some roles, "x" among them. Each role needs one name for each
    table. But all tables may share one column of times, or have none, and a single table may keep
    its usual names.
    """
    names_by_role = {role: listed(names) for role, names in given.items()}
    positions = names_by_role["x"]
    count = max(1, len(positions))
    tables = [dict(columns) for _ in range(count)]
    for role, names in names_by_role.items():
        if not names and (role == "t" or count == 1):
            continue
        if role == "t" and len(names) == 1:
            names = names * count
        if len(names) != count:
            raise InputError(
                f"{columns[role].flag} is given {len(names)} times and --x {len(positions)}. For "
                "tables that stand side by side, give both once for each table."
            )
        for table, name in zip(tables, names, strict=True):
            table[role] = replace(columns[role], given=name)
    if len(set(positions)) < len(positions):
        raise InputError("--x names one column twice. A copy is no replicate: give it once.")
    return list(tables)


def sheet_time(page: Page) -> Quantity | None:
    """The time in a sheet's name, such as "12 h" or "t=12", if it holds a plain one.

    Its `number` is still text. One such as 1,600, whose decimal mark is in doubt, is not taken.
    """
    time = quantity(page.sheet.name or "")
    if time is None or time.axis != "t":
        return None
    if not is_number(time.number) or is_ambiguous(time.number):
        return None
    return time


def check_times(times: Sequence[float] | None, count: int) -> None:
    """Refuse `times` that are not one for each of `count` tables."""
    if times is not None and len(times) != count:
        raise InputError(
            f"--times has {len(times)} values for {count} files or tables. Give one time for each "
            "file, sheet or table, in their order; repeat a time for replicates."
        )


def set_times(tables: list[Table], times: Sequence[float | None], alone: bool) -> None:
    """Give each table its time from `times`, or else from its sheet's name if it has no column.

    A table that is `alone`, the only one that is read, may do without, and is at t = 0.
    """
    from_sheets, sheets_unit = _times_in_sheet_names(tables, times)
    for number, (table, time) in enumerate(zip(tables, times, strict=True)):
        if time is not None:
            if len(np.unique(table.columns.get("t", []))) > 1:
                raise InputError(
                    f"{table.source} holds several times of its own. Leave out --times."
                )
            time = checked("times", time, Finite)
            _set_time(table, time, None, f"t = {time:g}, from --times.")
        elif number in from_sheets:
            time = from_sheets[number]
            _set_time(table, time, sheets_unit, f"t = {time:g}, from the sheet's name.")
        elif "t" not in table.columns:
            if not alone:
                raise InputError(
                    f"{table.source} has no column of times. Give one time for each file or sheet "
                    "with --times, such as --times 0,12,24; repeat a time for replicates."
                )
            _set_time(table, 0.0, None, "No column holds times, so t = 0.")


def _times_in_sheet_names(
    tables: list[Table], times: Sequence[float | None]
) -> tuple[dict[int, float], str | None]:
    """The times of the tables that have only their sheet's, by number, and their common unit."""
    labels = {}
    for number, (table, time) in enumerate(zip(tables, times, strict=True)):
        label = sheet_time(table.header.page)
        if label and time is None and "t" not in table.columns:
            labels[number] = label
    unit, factors = common_unit([label.unit for label in labels.values()], "The list of sheets")
    values = {
        number: float(label.number.replace(",", ".")) * factor
        for (number, label), factor in zip(labels.items(), factors, strict=True)
    }
    return values, unit


def _set_time(table: Table, time: float, unit: str | None, note: str) -> None:
    table.columns["t"] = np.full(len(table.lines), time)
    table.units["t"] = unit
    table.names.pop("t", None)
    table.notes.append(note)
