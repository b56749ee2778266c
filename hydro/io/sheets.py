"""A file as rows of text cells: a workbook's sheets, or a text split at its one separator."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice

from hydro.errors import InputError, warn
from hydro.io.failures import cannot_read
from hydro.io.files import PathLike
from hydro.io.formats import foreign_format, text_format
from hydro.io.numbers import is_number
from hydro.io.text import read_text
from hydro.io.workbook import Formula, Number, Row, Worksheet, uncomputed, worksheets

__all__ = [
    "MAX_BYTES",
    "SEPARATORS",
    "Formula",
    "Number",
    "Row",
    "Sheet",
    "sheets",
    "uncomputed",
    "visible_first",
    "warn_of_hidden",
    "warn_of_hidden_sheets",
]

MAX_BYTES = 512 * 2**20
MAX_LINE = 2**20
#: In the order of preference, where they split a text equally well.
SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}

#: The separator is told from so many lines, and from about so many characters of their last ones.
_SAMPLE_LINES, _SAMPLE_SIZE = 300, 2**16
#: A quoted cell, or a word with the unit in brackets that may follow it.
_WORD = re.compile(r'"([^"]*)"|([^ \t]+(?: [(\[][^)\]]*[)\]])?)')
#: Fortran leaves no space before a negative number that fills its field: 1.0E+00-2.0E-01.
_TOUCHING = re.compile(r"(?<=\d[EeDd][+-]\d\d)(?=-\d*\.\d)")


@dataclass(frozen=True)
class Sheet:
    """The rows of a worksheet, which has a `name`, or of a text, which has a `separator`.

    `length` is the number of lines, where it is known before they are parsed. `first_lines` are a
    text's, as they were written.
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
        """What a spreadsheet program would not show of these lines and columns as they are read."""
        if self.worksheet is None:
            return []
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
        if zeros := {line for line, k in markup.doubtful if k in places}.intersection(lines):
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
    try:
        with open(path, "rb") as stream:
            start = stream.read(100) if stream.seekable() else b""
    except OSError as error:
        raise cannot_read(path, error) from None
    if refusal := foreign_format(path, start):
        raise refusal
    if start.startswith(b"PK\x03\x04"):
        return [Sheet(page.rows, page.name, worksheet=page) for page in worksheets(path, limit)]
    text = read_text(path, limit, encoding)
    if kind := text_format(text):
        if xml and kind.startswith("XML"):
            return [xml(text, path)]
        raise InputError(f"{path} is {kind}, which is not read. Export its table as CSV.")
    first = tuple(islice(_lines(text, path), _SAMPLE_LINES))
    separator = _separator(first, path)
    length = text.count("\n", 0, len(text.rstrip())) + 1
    return [Sheet(partial(_split, text, separator, path), None, separator, length, first)]


def visible_first(found: Sequence[Sheet], path: PathLike) -> list[int]:
    """Which of the sheets that could be meant are read: the visible ones, if there are any."""
    taken = [k for k, sheet in enumerate(found) if not sheet.hidden] or list(range(len(found)))
    warn_of_hidden_sheets(found, [found[k] for k in taken], path)
    return taken


def warn_of_hidden_sheets(found: Sequence[Sheet], taken: Sequence[Sheet], path: PathLike) -> None:
    """Say what became of each hidden sheet that could have been meant."""
    for sheet in found:
        if sheet.hidden and sheet in taken:
            warn(f"{path}: the sheet {sheet.name!r} is read although it is hidden. Check it.")
        elif sheet.hidden:
            warn(f"{path}: the hidden sheet {sheet.name!r} is left out. Unhide it to have it read.")


def warn_of_hidden(sheet: Sheet, path: PathLike) -> None:
    """Give the `warnings` for a sheet that is read whole."""
    lines = set()
    places = set()
    for line, cells in sheet.rows() if sheet.worksheet else ():
        if filled := [k for k, cell in enumerate(cells) if cell]:
            lines.add(line)
            places.update(filled)
    for warning in sheet.warnings(lines, places):
        warn(f"{path}: {warning}")


def _separator(lines: tuple[str, ...], path: PathLike) -> str:
    """The one that gives most rows of data. Spaces also split names, so they must give far more."""
    plain = [line for line in lines if not line.lstrip().startswith(("#", "%"))]
    for chosen in (plain, lines):
        count = max(3, _SAMPLE_SIZE // max(map(len, chosen), default=1))
        sample = "".join(chosen[-count:])
        merits = {s: _merit(sample, s, path) for s in SEPARATORS if s in sample or s == " "}
        best = max(merits, key=merits.__getitem__)
        if merits[best][1]:
            break
    return best


def _merit(sample: str, separator: str, path: PathLike) -> tuple[float, float]:
    """The rows with two numbers or more and none left unsplit, and the numbers in all rows."""
    rows = numbers = 0
    with suppress(InputError):  # quotation marks need not pair up under a wrong separator
        for _, cells in _split(sample, separator, path):
            if separator == ",":  # 100,5 200,5 is two numbers, and not three with 5 200
                cells = [cell.strip().replace(" ", ";") for cell in cells]
            found = [is_number(cell) for cell in cells]
            others = (cell for cell, number in zip(cells, found, strict=True) if not number)
            rows += sum(found) > 1 and not any(map(_several_numbers, others))
            numbers += sum(found)
    weight = 0.5 if separator == " " else 1
    return weight * rows, weight * numbers


def _several_numbers(cell: str) -> bool:
    return all(map(is_number, re.split(r"[\t;,| ]+", cell.strip())))


def _lines(text: str, path: PathLike) -> Iterator[str]:
    for number, match in enumerate(re.finditer(r".*\n|.+", text), start=1):
        if match.end() - match.start() > MAX_LINE:
            raise InputError(
                f"{path}, line {number} is past the limit of {MAX_LINE:,} characters. Give a "
                "table with one row on each line."
            )
        yield match.group()


def _split(text: str, separator: str, path: PathLike) -> Iterator[Row]:
    lines = _lines(text, path)
    return _spaced(lines) if separator == " " else _separated(lines, separator, path)


def _separated(lines: Iterator[str], separator: str, path: PathLike) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and _swallows_rows(cells, separator):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{path}, line {line}: a quotation mark is not closed, or a cell is far too long. "
            "Mend that line."
        ) from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell that spans lines holds what looks like further rows."""
    later = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line.count(separator) >= max(1, len(cells) - 1) for line in later)


def _spaced(lines: Iterator[str]) -> Iterator[Row]:
    for number, line in enumerate(lines, start=1):
        line = _TOUCHING.sub(" ", re.sub(r"^([#%]+)\s+", r"\1", line.strip()))
        yield number, [quoted or bare for quoted, bare in _WORD.findall(line)]
