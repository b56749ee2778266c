"""Splitting a text into rows of cells, and finding the one separator that does so.

The separator is found by trial. A sample of the lines is split at each candidate, and the one that
gives most rows of numbers wins. Counting characters would not do, since a comma may be a decimal
mark and a space may be part of a name.

A `Row` is a line's number, from 1, with its cells as text. `path` only names the file in messages.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from hydro.errors import InputError
from hydro.io.files import PathLike
from hydro.io.numbers import is_number
from hydro.io.workbook import Row

#: The most characters in a line.
MAX_LINE = 2**20
#: The separators with their names, in the order of preference where they split a text equally well.
SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}

#: The sample is the last of the lines given, where the data are: as many as have about so many
#: characters, which bounds the time that the trials take.
_SAMPLE_SIZE = 2**16
#: However long the lines are, the sample has so many.
_FEWEST_LINES = 3
#: Spaces also split names, so what they give counts only this much.
_WEIGHT_OF_SPACES = 0.5

#: A line with its end, or a last line without one.
_LINE = re.compile(r".*\n|.+")
#: A cell between spaces, such as "cell density", 0.5 or x (µm).
_SPACED_CELL = re.compile(
    r"""
      " (?P<quoted> [^"]* ) "
    | (?P<bare>
        [^ \t]+                             # a word
        (?: [ ] [(\[] [^)\]]* [)\]] )?      # and any unit in brackets after it
      )
    """,
    re.VERBOSE,
)
#: Fortran leaves no space before a negative number that fills its field: 1.0E+00-2.0E-01.
_BETWEEN_TOUCHING_NUMBERS = re.compile(
    r"""
    (?<= \d [EeDd] [+-] \d\d )    # after an exponent
    (?= - \d* \. \d )             # and before a negative number
    """,
    re.VERBOSE,
)
#: The sign of a comment with the space after it. In "# t x rho", the sign is no column.
_COMMENT_SIGN = re.compile(r"^([#%]+)\s+")


class _Score(NamedTuple):
    """How well a separator splits a sample. Scores compare by `rows`, and then by `numbers`."""

    #: The rows that have two numbers or more, and none left unsplit.
    rows: float
    #: The numbers in all rows.
    numbers: float


def find_separator(lines: Sequence[str], path: PathLike) -> str:
    """The separator of a text that begins with these lines.

    Comments are left out of the trials, unless no other line holds a number.
    """
    uncommented = [line for line in lines if not line.lstrip().startswith(("#", "%"))]
    separator, score = _best_separator(uncommented, path)
    if not score.numbers:
        separator, _ = _best_separator(lines, path)
    return separator


def _best_separator(lines: Sequence[str], path: PathLike) -> tuple[str, _Score]:
    longest = max(map(len, lines), default=1)
    count = max(_FEWEST_LINES, _SAMPLE_SIZE // longest)
    sample = "".join(lines[-count:])
    # Spaces are always tried, so that a text of one column has a separator too.
    candidates = [separator for separator in SEPARATORS if separator in sample or separator == " "]
    scores = {separator: _score(sample, separator, path) for separator in candidates}
    best = max(candidates, key=lambda separator: scores[separator])
    return best, scores[best]


def _score(sample: str, separator: str, path: PathLike) -> _Score:
    rows = 0
    numbers = 0
    with suppress(InputError):  # quotation marks need not pair up under a wrong separator
        for _, cells in split_rows(sample, separator, path):
            if separator == ",":
                # 100,5 200,5 is two numbers. Its middle cell, 5 200, must not pass for 5200.
                cells = [cell.strip().replace(" ", ";") for cell in cells]
            others = [cell for cell in cells if not is_number(cell)]
            found = len(cells) - len(others)
            numbers += found
            if found > 1 and not any(map(_is_unsplit_numbers, others)):
                rows += 1
    weight = _WEIGHT_OF_SPACES if separator == " " else 1
    return _Score(weight * rows, weight * numbers)


def _is_unsplit_numbers(cell: str) -> bool:
    """Whether the cell is numbers with other separators between them, such as 1;2."""
    return all(map(is_number, re.split(r"[\t;,| ]+", cell.strip())))


def split_lines(text: str, path: PathLike) -> Iterator[str]:
    """The lines with their ends, one at a time, so that a large text is not copied whole."""
    for number, match in enumerate(_LINE.finditer(text), start=1):
        if match.end() - match.start() > MAX_LINE:
            raise InputError(
                f"{path}, line {number} is past the limit of {MAX_LINE:,} characters. Give a "
                "table with one row on each line."
            )
        yield match.group()


def split_rows(text: str, separator: str, path: PathLike) -> Iterator[Row]:
    """Each row's line number and cells. The separator " " stands for any run of spaces or tabs."""
    lines = split_lines(text, path)
    return _spaced_rows(lines) if separator == " " else _csv_rows(lines, separator, path)


def _csv_rows(lines: Iterator[str], separator: str, path: PathLike) -> Iterator[Row]:
    """A quoted cell may span lines. Its row has the number of the line on which it begins."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            spans_lines = reader.line_num > line
            if spans_lines and _holds_further_rows(cells, separator):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{path}, line {line}: a quotation mark is not closed, or a cell is far too long. "
            "Mend that line."
        ) from None


def _holds_further_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell has a later line with as many separators as a whole row.

    That is the sign of a quotation mark that was left open, and has swallowed the rows after it.
    """
    separators_in_row = max(1, len(cells) - 1)
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line.count(separator) >= separators_in_row for line in later_lines)


def _spaced_rows(lines: Iterator[str]) -> Iterator[Row]:
    for number, line in enumerate(lines, start=1):
        line = _COMMENT_SIGN.sub(r"\1", line.strip())
        line = _BETWEEN_TOUCHING_NUMBERS.sub(" ", line)
        yield number, [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
