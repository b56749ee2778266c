"""Finding the header of a wide table of densities, which has a column for each time or position.

    Position, 0 h, 12 h, 24 h       the header: a corner, and then labels
    25,       0.9, 0.7,  0.6
    75,       0,   0.2,  0.3

One axis, "t" or "x", runs *across* the header. The other runs *down* the column under the corner.
Which is which is told, unless the user says it, from the corner's name, from the labels' units, or
else from the numbers. `long_form.py` then gives each density a row of its own.

The alternative is a long table, with a row for each time and position. A `Page` is one sheet, or a
whole text, with its first rows as its `head`. `Columns` says what to look for under each role, such
as "t" or "x", and a header's `index` gives the place, from 0, of each role's column. A label is
parsed into a `Quantity`: its number as text, and its unit and axis if it states them. Columns with
the same label are replicates, or repeats of the experiment.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from analysis.tables.header import Columns, Header, Page, count_numbers
from analysis.tables.names import Column, roles_of
from analysis.tables.units import Quantity, is_replicate_label, quantity
from hydro.errors import InputError
from hydro.io.numbers import is_number
from hydro.io.sheets import first_formula, uncomputed

#: The values of --wide, with the axis that then runs across the columns.
LAYOUTS = {"times": "t", "positions": "x"}
ASK_FOR_LAYOUT = "Give --wide times if each column is a time, or --wide positions."

_OTHER_AXIS = {"t": "x", "x": "t"}
#: The size of the densities is judged from so many rows.
_SAMPLED_ROWS = 20
#: A row of bare numbers is a header only if it ends over so many times above every density.
_ABOVE_DENSITIES = 2
#: The layout is guessed only if there are at least so many positions for each time.
_POSITIONS_PER_TIME = 2


@dataclass(frozen=True)
class WideHeader(Header):
    """The header of a wide table. Each column of densities has a role such as "rho 3".

    `labels` gives each of those roles its time or position, which is along the axis `across`.
    That axis is `guessed` if only the numbers suggest it.
    """

    across: str = "t"
    labels: dict[str, Quantity] = field(default_factory=dict)
    guessed: bool = False


class _Candidate:
    """One row of a page, looked at as the header of a wide table. Places count from 0."""

    def __init__(self, page: Page, line: int, cells: list[str], columns: Columns) -> None:
        self.page = page
        self.line = line
        self.cells = cells
        self.below = page.below(line)
        #: The row's place in the file, for messages.
        self.where = f"{page.source}, line {line}"
        #: The place of each axis that a cell names, as Time or Position do.
        self.named_axes = {}
        for axis in ("t", "x"):
            if places := columns[axis].places(cells):
                self.named_axes[axis] = places[0]
        #: The place of the corner: the cell that names an axis, or else the first.
        self.corner = next(iter(self.named_axes.values()), 0)
        #: The other cells that are times or positions, by place.
        self.labels = {}
        for place, cell in enumerate(cells):
            if place != self.corner and (label := quantity(cell)):
                self.labels[place] = label

    @property
    def width_below(self) -> int:
        return max(map(len, self.below))

    def has_labels_over_data(self) -> bool:
        """Whether at least two labels have cells below them."""
        width = self.width_below
        return sum(place < width for place in self.labels) >= 2

    def axes_stated_across(self) -> set[str]:
        """The axes that the row's words put across it. Two are a contradiction."""
        by_labels = {label.axis for label in self.labels.values() if label.axis}
        by_corner = {_OTHER_AXIS[axis] for axis in self.named_axes}
        return by_labels | by_corner

    def has_labels_of_one_kind(self) -> bool:
        """Whether the labels are all times, all positions, or all bare numbers."""
        return len({label.axis for label in self.labels.values()}) == 1


def wide_header(page: Page, columns: Columns, across: str | None) -> WideHeader | None:
    """The header whose cells are times or positions, if the page has one above its data.

    `across` is the axis along it, if the user has given that. The rows are tried from the top. One
    with at least two labels is the header if the user, its own words or the run of its numbers say
    so. The search ends at a row that contradicts itself or seems to be data.
    """
    most_numbers = max(count_numbers(cells) for _, cells in page.head)
    long_header_above = False
    for line, cells in page.head[:-1]:
        row = _Candidate(page, line, cells, columns)
        if not row.has_labels_over_data():
            # A full row of names with t or x among them is rather the header of a long table.
            if row.named_axes and len(cells) >= most_numbers and not count_numbers(cells):
                long_header_above = True
            continue
        stated = row.axes_stated_across()
        if len(stated) > 1:
            return None
        corner_is_number = is_number(cells[row.corner])
        corner_names_axis = bool(row.named_axes) and not corner_is_number
        if not corner_names_axis and (long_header_above or not row.has_labels_of_one_kind()):
            return None  # it is a row of data
        words_mark_it = bool(stated) and not corner_is_number
        if across or words_mark_it or _looks_like_axes(row):
            return _header(row, columns, across)
        if corner_is_number:
            return None  # the data have begun
    return None


def _header(row: _Candidate, columns: Columns, given_across: str | None) -> WideHeader | None:
    """The row as a header. None if it lacks a column that the user has named."""
    if formula := first_formula(row.cells):
        raise uncomputed(f"{row.where}: a cell of the header", formula)
    stated = row.axes_stated_across()
    if given_across and stated - {given_across}:
        raise InputError(f"{row.where}: the header contradicts --wide. Leave the flag out.")
    known_across = given_across or next(iter(stated), None)
    across = known_across or _guess_across(row)

    index = {_OTHER_AXIS[across]: row.corner}
    for role in roles_of("replicate", columns):
        places = [place for place in columns[role].places(row.cells) if place != row.corner]
        if places:
            index[role] = places[0]
    if any(column.given and role not in index for role, column in columns.items()):
        return None

    cells = row.cells + [""] * (row.width_below - len(row.cells))
    labels = _with_merged_cells(row, cells)
    labels = {place: label for place, label in labels.items() if place not in index.values()}
    _check_replicates(row, labels, cells)
    columns = dict(columns)
    label_by_role = {}
    for place, label in labels.items():
        role = f"rho {place}"
        columns[role] = Column(("rho",), gaps=True)
        index[role] = place
        label_by_role[role] = label
    return WideHeader(
        row.page,
        row.line,
        cells,
        columns,
        index,
        across=across,
        labels=label_by_role,
        guessed=known_across is None,
    )


def _rough_values(cells: list[str]) -> np.ndarray:
    """Values good enough to judge a layout by. NaN stands for text."""
    labels = [quantity(cell) for cell in cells]
    texts = [label.number.replace(",", ".") if label else "" for label in labels]
    return pd.to_numeric(pd.Series(texts), errors="coerce").to_numpy(float)


def _top_and_side(row: _Candidate) -> tuple[np.ndarray, np.ndarray]:
    """The values to the right of the row's first cell, and those below it."""
    top = _rough_values(row.cells[1:])
    side = _rough_values([cells[0] for cells in row.below])
    return top, side


def _looks_like_axes(row: _Candidate) -> bool:
    """Whether the row and the first column of an unnamed table rise as axes do.

    A row with a number in its corner could as well be data. That number must then be 0, and the
    row must end well above the densities below it.
    """
    if row.corner != 0:
        return False
    top, side = _top_and_side(row)
    top_rises = (np.diff(top) >= 0).all() and top[-1] > top[0]  # replicates repeat a label
    side_rises = (side[1:] > side[:-1]).all()  # no difference is taken, since t may be inf
    if not (top_rises and side_rises):
        return False
    if not is_number(row.cells[0]):
        return True
    [corner] = _rough_values(row.cells[:1])
    densities = [cell for cells in row.below[:_SAMPLED_ROWS] for cell in cells[1:]]
    largest = np.nanmax(_rough_values([*densities, "0"]))  # the 0 serves if none is a number
    return bool(corner == 0 and top[-1] > _ABOVE_DENSITIES * largest)


def _guess_across(row: _Candidate) -> str:
    """The axis across a header in which only the numbers can tell."""
    top, side = _top_and_side(row)
    if _are_plausible(times=top, positions=side):
        return "t"
    if _are_plausible(times=side, positions=top):
        return "x"
    raise InputError(
        f"{row.where}: nothing says whether this row holds times or positions. {ASK_FOR_LAYOUT}"
    )


def _are_plausible(times: np.ndarray, positions: np.ndarray) -> bool:
    """Whether the times are few and begin at 0, and the positions are many and do not.

    Positions are expected to be the centres of bins, the first of which lies half a bin from 0.
    """
    only_times_begin_at_zero = times[0] == 0 and positions[0] != 0
    times_are_few = _POSITIONS_PER_TIME * len(set(times)) <= len(set(positions))
    return only_times_begin_at_zero and times_are_few


def _with_merged_cells(row: _Candidate, cells: list[str]) -> dict[int, Quantity]:
    """The row's labels, where each also holds for columns to its right with data and no name.

    That is how merged cells are saved. `cells` are the row's, filled up to the table's width.
    """
    labels = dict(row.labels)
    for place, cell in enumerate(cells):
        if cell or place - 1 not in labels:
            continue
        if any(place < len(below) and below[place] for below in row.below):
            labels[place] = labels[place - 1]
    return dict(sorted(labels.items()))


def _check_replicates(row: _Candidate, labels: dict[int, Quantity], cells: list[str]) -> None:
    """Refuse columns that share a label, unless they are replicates.

    If the row above or below gives them different names, these must be such as rep1, and not Mean,
    SD or Treated. If neither does, each column must bear the label itself.
    """
    value_at = {place: (label.number, label.unit) for place, label in labels.items()}
    counts = Counter(value_at.values())
    shared = [place for place, value in value_at.items() if counts[value] > 1]
    if further_names := _further_names(row, shared):
        are_replicates = all(map(is_replicate_label, further_names))
    else:
        are_replicates = all(cells[place] for place in shared)
    if not are_replicates:
        first = shared[0]
        numbers = [str(place + 1) for place in shared if value_at[place] == value_at[first]]
        raise InputError(
            f"{row.where}: columns {', '.join(numbers)} share the label {cells[first]!r}, and "
            "nothing marks them as replicates. If they are, head each with that label, and remove "
            "other names above and below. Otherwise keep one column for each label."
        )


def _further_names(row: _Candidate, places: list[int]) -> list[str]:
    """The names at these places just above the header and just below it, where they differ."""
    neighbours = [row.page.above(row.line)]
    if not count_numbers(row.below[0]):
        neighbours.append(row.below[0])
    further = []
    for cells in neighbours:
        names = [cells[place] for place in places if place < len(cells)]
        if len(set(names)) > 1:
            further += names
    return further
