"""Finding the line that holds a table's header, and the column for each role.

A role, such as "t" or "rho", is what a reader wants a column for. Titles and notes may stand above
the header, so it is searched for: `named_header` takes the first row that names all the columns
that are needed. Failing that, `unnamed_header` finds where the numbers begin, and either takes the
columns by their positions or says what is lacking.

`Columns` maps each role to a `Column`, which describes what to look for. That has usual `names`,
and perhaps a name or a `number` that the user has `given` with its command-line `flag`. It is
`needed` if it is required or given, and `matches` lists the places in a row whose names fit it.
`NoTable` is the refusal of one sheet, after which another may still be tried.

Lines count from 1, and the places of columns from 0. A `Row` is a line's number with its cells.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice

from analysis.tables.header_faults import NoTable, ambiguous_columns, missing_columns
from analysis.tables.names import Column, Columns, known_unit
from hydro.errors import InputError
from hydro.io.numbers import is_number
from hydro.io.sheets import Formula, Number, Row, Sheet

#: The header must be among the first so many lines.
SEARCHED_LINES = 200
#: The most rows of further names and units below a header. The cell tracker TrackMate writes three.
SUBHEADERS = 3


@dataclass(frozen=True)
class Page:
    """A sheet with its `head`, the first rows that are not blank. Messages call it `source`."""

    sheet: Sheet
    source: str
    head: list[Row]

    def cells_on(self, line: int) -> list[str]:
        """The cells of one line of the head. A blank line has none."""
        return dict(self.head).get(line, [])

    def above(self, line: int) -> list[str]:
        """The row above this line, where a label holds for the empty cells to its right too.

        That is how a spreadsheet saves a label in merged cells.
        """
        cells = self.cells_on(line - 1)
        if not cells:
            return []
        width = max(len(row) for _, row in self.head)
        labels = cells + [""] * (width - len(cells))
        for place in range(1, width):
            if not labels[place]:
                labels[place] = labels[place - 1]
        return labels

    def below(self, line: int) -> list[list[str]]:
        """The cells of the head's rows after this line."""
        return [cells for number, cells in self.head if number > line]


@dataclass(frozen=True)
class Header:
    """Where a table is on its `page`. The data begin after `line`.

    `columns` are those that were looked for, by role, and `index` gives the place of each that was
    found. A table that is not `named` has no header of its own, and its `cells` are empty.
    """

    page: Page
    line: int
    cells: list[str]
    columns: Columns
    index: dict[str, int]
    named: bool = True

    def name(self, place: int) -> str:
        """A column's name for messages, which is its number if it has no other."""
        if self.named and self.cells[place]:
            return str(self.cells[place])
        return f"column {place + 1}"


def open_page(sheet: Sheet, source: str) -> Page:
    """Read the sheet's head, with its cells stripped and without empty cells at a row's end."""
    head = []
    try:
        for line, cells in islice(sheet.rows(), SEARCHED_LINES):
            # Stripping a workbook's `Number` or `Formula` would make a plain str of it.
            cells = [cell if isinstance(cell, Number | Formula) else cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                head.append((line, cells))
    except InputError:
        # A fault among a text's rows is reported when the rows are read.
        is_text = sheet.name is None
        if not is_text:
            raise
    return Page(sheet, source, head)


def count_numbers(cells: list[str]) -> int:
    return sum(map(is_number, cells))


def _count_filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def named_header(page: Page, columns: Columns) -> Header | None:
    """The first row that names every needed column, other than those given by number."""
    by_name = [column for column in columns.values() if column.needed and column.number is None]
    if not by_name:
        return None
    for line, cells in page.head:
        is_all_numbers = count_numbers(cells) == len(cells)
        if is_all_numbers or not all(column.matches(cells) for column in by_name):
            continue
        # A title such as "rho against x and t" has the names too, but no cells below them.
        # So some row below must reach the last of the numeric columns.
        last = max((column.matches(cells)[0] for column in by_name if column.numeric), default=0)
        below = page.below(line)
        if not below or any(len(row) > last for row in below):
            return _header(page, line, cells, columns)
    return None


def unnamed_header(
    page: Page, columns: Columns, orders: Mapping[int, tuple[str, ...]], subject: str
) -> Header:
    """Take columns by their numbers, or bare ones in their usual order, or say what is lacking.

    `orders` gives the usual roles for some numbers of columns. `subject` says in messages what the
    table should hold.
    """
    needed = [column for column in columns.values() if column.needed]
    data = _first_row_of_data(page)
    all_by_number = all(column.number is not None for column in needed)
    if data is None and all_by_number:
        raise NoTable(
            f"{page.source} has no number in its first {SEARCHED_LINES} lines, so no {subject} can "
            "be read. Check that it is the table you meant."
        )
    if data is None:
        raise _no_header(page, page.head, columns, subject)
    if all_by_number:
        return _header_by_numbers(page, columns, data)

    line, cells = data
    filled = [place for place, cell in enumerate(cells) if cell]
    # A header may lack one name, as R gives none to the names of its rows.
    if candidates := _possible_headers(page, line, fewest_names=len(filled) - 1):
        raise _no_header(page, candidates, columns, subject)
    if len(filled) in orders and not any(column.given for column in needed):
        index = dict(zip(orders[len(filled)], filled, strict=True))
        return Header(page, line - 1, [""] * len(cells), columns, index, named=False)
    example = " ".join(
        f"{column.flag} {number}" for number, column in enumerate(needed, start=1) if column.flag
    )
    raise NoTable(
        f"{page.source}, line {line}: {len(filled)} columns of data begin with no header above "
        f"them. Add a header that names {', '.join(column.title for column in needed)}, or give "
        f"the columns by number, as in {example}."
    )


def _first_row_of_data(page: Page) -> Row | None:
    """The first row with over half as many numbers as the row that has most. None if none has."""
    most = max(count_numbers(cells) for _, cells in page.head)
    for line, cells in page.head:
        if count_numbers(cells) > most / 2:
            return line, cells
    return None


def _possible_headers(page: Page, data_line: int, fewest_names: int) -> list[Row]:
    """The rows above the data with enough cells to be their header. One cell is a title.

    A row of nothing but numbers is refused as incomplete data, unless such a header follows it.
    """
    above = [(line, cells) for line, cells in page.head if line < data_line]
    fewest_names = max(2, fewest_names)
    candidates = [(line, cells) for line, cells in above if _count_filled(cells) >= fewest_names]
    numeric_lines = [line for line, cells in above if count_numbers(cells) == _count_filled(cells)]
    if not numeric_lines:
        return candidates
    candidates = [(line, cells) for line, cells in candidates if line > numeric_lines[-1]]
    if not candidates:
        raise NoTable(
            f"{page.source}, line {numeric_lines[0]}: this row has fewer numbers than those below "
            "it. Complete it, or remove it."
        )
    return candidates


def _header_by_numbers(page: Page, columns: Columns, first_data: Row) -> Header:
    """The header of a table whose needed columns are all given by number. It may have no names."""
    needed = [column for column in columns.values() if column.needed]
    data_line, data_cells = first_data
    if candidates := _possible_headers(page, data_line, fewest_names=len(needed)):
        # Only subheaders may stand between the header and the data.
        nearest = candidates[-(1 + SUBHEADERS) :]
        line, cells = _likeliest_header(nearest, columns)
        if not _holds_data(cells, needed):
            return _header(page, line, cells, columns)
        data_line = line
    blank = [""] * len(data_cells)
    index = _index(page, data_line, blank, columns)
    return Header(page, data_line - 1, blank, columns, index, named=False)


def _holds_data(cells: list[str], needed: list[Column]) -> bool:
    """Whether the row has a number in one of the chosen columns: it is data with a fault."""
    places = {column.number for column in needed if column.numeric}
    return any(is_number(cell) for place, cell in enumerate(cells) if place in places)


def _no_header(page: Page, candidates: list[Row], columns: Columns, subject: str) -> NoTable:
    """The refusal that says what the likeliest of these rows lacks."""
    line, cells = _likeliest_header(candidates, columns)
    return missing_columns(f"{page.source}, line {line}", cells, columns, subject)


def _likeliest_header(candidates: list[Row], columns: Columns) -> Row:
    """The row that names most of the columns and, among equals, has most distinct names."""

    def score(row: Row) -> tuple[int, int]:
        _, cells = row
        columns_named = sum(
            bool(column.matches(cells) or Column(column.names).matches(cells))  # given, or usual
            for column in columns.values()
        )
        distinct_names = {cell for cell in cells if cell and not known_unit(cell)}
        return columns_named, len(distinct_names)

    return max(candidates, key=score)


def _header(page: Page, line: int, cells: list[str], columns: Columns) -> Header:
    if _has_row_names(page, line, cells, columns):
        cells = ["", *cells]
    return Header(page, line, cells, columns, _index(page, line, cells, columns))


def _has_row_names(page: Page, line: int, names: list[str], columns: Columns) -> bool:
    """Whether each row begins with its name, which has no heading, as R writes a text.

    Every row then has one cell more than the header. So has a row with a decimal comma between
    commas, which is why further signs are needed.
    """
    rows = page.below(line)
    if not page.sheet.first_lines or {len(cells) for cells in rows} != {len(names) + 1}:
        return False
    written = [text.strip() for text in page.sheet.first_lines[line - 1 :] if text.strip()]
    if len(written) > 1 and all(_quotes_first_cell(text, len(names)) for text in written[1:]):
        return written[0].startswith('"')  # R quotes the header's names along with the rows'
    # Without quotation marks: the first name is that of numbers, but the first cells are none.
    first_should_be_number = any(
        column.numeric and column.matches(names[:1]) for column in columns.values()
    )
    return first_should_be_number and not any(is_number(cells[0]) for cells in rows)


def _quotes_first_cell(text: str, names: int) -> bool:
    """Whether a line's first cell is quoted, but fewer of its cells than there are `names`.

    R quotes a row's name and not its numbers. A program that quotes every cell proves nothing.
    """
    quoted_cells = text.count('"') / 2
    return text.startswith('"') and quoted_cells < names


def _index(page: Page, line: int, cells: list[str], columns: Columns) -> dict[str, int]:
    """The place of each role's column in the header `cells`. No two roles may share one."""
    where = f"{page.source}, line {line}"
    # The columns that the user has named are placed first, and the others avoid them.
    given = [role for role, column in columns.items() if column.given is not None]
    usual = [role for role in columns if role not in given]
    index: dict[str, int] = {}
    for role in given + usual:
        column = columns[role]
        found = _possible_places(column, cells, set(index.values()), where)
        if len(found) > 1:
            if column.may_repeat and not column.needed:
                continue
            raise ambiguous_columns(where, found, cells, page.above(line), column)
        if not found:
            continue
        [place] = found
        for other_role, other_place in index.items():
            if other_place == place:
                raise InputError(
                    f"{where}: column {place + 1}, {cells[place]!r}, cannot be both "
                    f"{columns[other_role].names[0]} and {column.names[0]}. Name another with "
                    f"{column.flag}."
                )
        index[role] = place
    return {role: index[role] for role in columns if role in index}


def _possible_places(column: Column, cells: list[str], taken: set[int], where: str) -> list[int]:
    """Where the column may be: by its name, or else by its number.

    A place that is `taken` is returned only if the user named it, or a needed column has no other.
    """
    if found := column.matches(cells, () if column.given else taken):
        return found
    if column.number is not None:
        if not 0 <= column.number < len(cells):
            raise NoTable(
                f"{where}: there is no column {column.given}. Give {column.flag} a number "
                f"from 1 to {len(cells)}."
            )
        return [column.number]
    return column.matches(cells) if column.needed else []
