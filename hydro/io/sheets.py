"""A file as rows of text cells: a workbook's sheets, or a text split at its one separator.

The readers of users' tables begin here, so that they need not care which of the two they were
given. A `Row` is a line's number, from 1, with its cells as strings. A workbook's cell may be one
of two subclasses of str: a `Number` was stored as a number, and a `Formula` was saved without its
value. `uncomputed` makes the error that refuses the latter.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

from hydro.errors import InputError, warn
from hydro.io.failures import cannot_read
from hydro.io.files import PathLike
from hydro.io.formats import ZIP_SIGNATURE, foreign_format, text_format
from hydro.io.separators import find_separator, split_lines, split_rows
from hydro.io.text import read_text
from hydro.io.workbook import Formula, Number, Row, Worksheet, uncomputed, worksheets

__all__ = [
    "MAX_BYTES",
    "Formula",
    "Number",
    "Row",
    "Sheet",
    "first_formula",
    "sheets",
    "trimmed",
    "uncomputed",
    "visible_first",
    "warn_of_hidden_cells",
    "warn_of_hidden_sheets",
]

#: The largest file, or unpacked workbook, that is read.
MAX_BYTES = 512 * 2**20

#: The format is told from so many bytes, which is more than any signature takes.
_SIGNATURE_BYTES = 100
#: The separator is told from so many lines. They reach into the data even below a long title, since
#: `analysis.tables` looks for a header only in the first 200.
_SAMPLE_LINES = 300


@dataclass(frozen=True)
class Sheet:
    """The rows of a workbook's sheet, or of a text.

    Attributes
    ----------
    rows
        Each call goes through the rows from the top, and gives their line numbers and cells.
    name, worksheet
        Only a workbook's sheet has them.
    separator, first_lines
        Only a text has them. The lines are as they were written.
    length
        The number of lines, where it is known before they are parsed, and otherwise 0.
    """

    rows: Callable[[], Iterator[Row]]
    name: str | None = None
    separator: str | None = None
    length: int = 0
    first_lines: tuple[str, ...] = ()
    worksheet: Worksheet | None = None

    @property
    def hidden(self) -> bool:
        return self.worksheet is not None and self.worksheet.hidden

    def warnings(self, lines: Collection[int], places: Collection[int]) -> list[str]:
        """Where reading these cells differs from what a spreadsheet program would show.

        The cells are those on these `lines`, from 1, in the columns at these `places`, from 0.
        """
        if self.worksheet is None:
            return []
        # The markup lists what is hidden, and the formulas whose stored 0 may be a placeholder.
        markup = self.worksheet.markup
        warnings = []
        if rows := markup.hidden_lines.intersection(lines):
            warnings.append(
                f"rows that are hidden or filtered out are read too ({len(rows):,}, from line "
                f"{min(rows)}). Delete them to leave them out."
            )
        if columns := markup.hidden_places.intersection(places):
            warnings.append(
                f"hidden columns are read too ({len(columns):,}, from column {min(columns) + 1}). "
                "Delete them to leave them out."
            )
        lines_with_zeros = {line for line, place in markup.doubtful_zeros if place in places}
        if zeros := lines_with_zeros.intersection(lines):
            warnings.append(
                f"the formula on line {min(zeros)} is read as the 0 that is stored for it, which "
                "may not have been computed. Saving the file in a spreadsheet program computes it."
            )
        return warnings


def sheets(
    path: PathLike,
    encoding: str | None = None,
    limit: int | None = None,
    xml: Callable[[str, PathLike], Sheet] | None = None,
) -> list[Sheet]:
    """A workbook's sheets, or the one of a text. The content tells which, since names mislead.

    `limit` is in bytes. `xml` makes the sheet of an XML text, which is otherwise refused.
    """
    limit = limit or MAX_BYTES
    start = _first_bytes(path)
    if refusal := foreign_format(path, start):
        raise refusal
    if start.startswith(ZIP_SIGNATURE):
        return [Sheet(each.rows, each.name, worksheet=each) for each in worksheets(path, limit)]
    text = read_text(path, limit, encoding)
    if kind := text_format(text):
        if xml and kind.startswith("XML"):
            return [xml(text, path)]
        raise InputError(f"{path} is {kind}, which is not read. Export its table as CSV.")
    return [_text_sheet(text, path)]


def _first_bytes(path: PathLike) -> bytes:
    """The start of a file. A pipe gives nothing, since what is read from it would be lost."""
    try:
        with open(path, "rb") as stream:
            return stream.read(_SIGNATURE_BYTES) if stream.seekable() else b""
    except OSError as error:
        raise cannot_read(path, error) from None


def _text_sheet(text: str, path: PathLike) -> Sheet:
    first_lines = tuple(islice(split_lines(text, path), _SAMPLE_LINES))
    separator = find_separator(first_lines, path)
    return Sheet(
        rows=partial(split_rows, text, separator, path),
        separator=separator,
        length=text.rstrip().count("\n") + 1,
        first_lines=first_lines,
    )


def trimmed(cells: list[str]) -> list[str]:
    """A row without the empty cells at either end."""
    filled = [place for place, cell in enumerate(cells) if cell]
    if not filled:
        return []
    return cells[filled[0] : filled[-1] + 1]


def first_formula(cells: Iterable[str]) -> Formula | None:
    """The first of the cells that holds a formula without its value, if any does."""
    return next((cell for cell in cells if isinstance(cell, Formula)), None)


def visible_first(found: Sequence[Sheet], path: PathLike) -> list[Sheet]:
    """Of the sheets that could be meant, the visible ones, or all if none is visible.

    A warning says of each hidden one whether it is read or left out.
    """
    visible = [sheet for sheet in found if not sheet.hidden]
    taken = visible or list(found)
    warn_of_hidden_sheets(found, taken, path)
    return taken


def warn_of_hidden_sheets(found: Sequence[Sheet], taken: Sequence[Sheet], path: PathLike) -> None:
    """Say what became of each hidden sheet that could have been meant."""
    for sheet in found:
        if sheet.hidden and sheet in taken:
            warn(f"{path}: the sheet {sheet.name!r} is read although it is hidden. Check it.")
        elif sheet.hidden:
            warn(f"{path}: the hidden sheet {sheet.name!r} is left out. Unhide it to have it read.")


def warn_of_hidden_cells(sheet: Sheet, path: PathLike) -> None:
    """Issue the `Sheet.warnings` of a sheet that is read whole."""
    if sheet.worksheet is None:
        return
    lines = set()
    places = set()
    for line, cells in sheet.rows():
        if filled := [place for place, cell in enumerate(cells) if cell]:
            lines.add(line)
            places.update(filled)
    for warning in sheet.warnings(lines, places):
        warn(f"{path}: {warning}")
