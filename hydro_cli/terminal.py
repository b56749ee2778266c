"""Fitting what commands print to the terminal's width and encoding.

Within `legible_output`, a command prints as usual, and each line is broken at the terminal's width
and has its symbols spelled out if need be. Data for other programs bypasses that, by `print_data`.
"""

from __future__ import annotations

import locale
import os
import re
import sys
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO

from hydro_cli.spelling import spelled_out

#: Prose is hard to read on longer lines than this, ...
_WIDEST = 100
#: ... and on shorter ones than this.
_NARROWEST = 20
#: What parts two columns of a table. A single space only parts two words.
COLUMN_GAP = "  "
#: The text of one column in a line: words with single spaces between them.
_CELL = re.compile(r"\S+(?: \S+)*")


def terminal_width(stream: TextIO) -> int | None:
    """COLUMNS if it is set and not 0, or else the terminal's width. A pipe or a file has none."""
    given = os.environ.get("COLUMNS", "")
    width = int(given) if given.isdecimal() else 0
    if width == 0:
        with suppress(OSError, ValueError):
            width = os.get_terminal_size(stream.fileno()).columns
    if width == 0:
        return None
    return max(width, _NARROWEST)


def prose_width() -> int:
    """The width for paragraphs, which are broken on a wide terminal and in a pipe too."""
    width = terminal_width(sys.stdout)
    return _WIDEST if width is None else min(width, _WIDEST)


def fitted(line: str, width: int | None, encoding: str | None) -> str:
    """One line, spelled out for the `encoding` and broken into lines of at most `width`."""
    text = _spelled_out_in_columns(line, encoding)
    if width is None or len(text) <= width:
        return text
    # Further lines begin under the last column that starts in the first third of the width.
    first_third = text[: width // 3 + 1]
    column_starts = [gap.end() for gap in re.finditer(" {2,}", first_third)]
    indent = max(column_starts, default=2)
    return textwrap.fill(
        text, width, subsequent_indent=" " * indent, break_long_words=False, break_on_hyphens=False
    )


def _spelled_out_in_columns(line: str, encoding: str | None) -> str:
    """Spell a line out cell by cell. Each starts where it did, if the one before leaves room."""
    text = ""
    for cell in _CELL.finditer(line):
        if text:
            text += COLUMN_GAP
        text = text.ljust(cell.start()) + spelled_out(cell[0], encoding)
    return text


class _FittingStream:
    """Stands in for a stream, and passes each line on to it `fitted`, once the line is complete."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream
        self._unfinished_line = ""

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)

    def write(self, text: str) -> int:
        lines = (self._unfinished_line + text).split("\n")
        self._unfinished_line = lines.pop()
        for line in lines:
            if line.isprintable():  # a progress bar has escape codes, and fits itself
                line = fitted(line, terminal_width(self.stream), self.stream.encoding)
            self.stream.write(f"{line}\n")
        return len(text)

    def flush(self) -> None:
        self.stream.write(self._unfinished_line)
        self._unfinished_line = ""
        self.stream.flush()


@contextmanager
def legible_output() -> Iterator[None]:
    """Fit all that is printed meanwhile, except by `print_data`."""
    out: Any = _FittingStream(sys.stdout)
    err: Any = _FittingStream(sys.stderr)
    with redirect_stdout(out), redirect_stderr(err):
        yield


def print_data(text: str) -> None:
    """Print for another program to read: no line is broken, and a pipe or file gets UTF-8."""
    sys.stdout.flush()
    stream = getattr(sys.stdout, "stream", sys.stdout)  # the one behind a `_FittingStream`
    text = text.removesuffix("\n") + "\n"
    if stream.isatty():
        stream.write(spelled_out(text, stream.encoding))
    elif hasattr(stream, "buffer"):
        stream.buffer.write(text.encode("utf-8", "surrogateescape"))
    else:
        stream.write(text)
    stream.flush()


def column_widths(rows: Sequence[Sequence[str]]) -> list[int]:
    """The length of the longest cell in each column of a table."""
    return [max(len(row[column]) for row in rows) for column in range(len(rows[0]))]


def print_table(rows: Sequence[Sequence[str]], keys: int) -> None:
    """Print a table with its cells aligned to the right.

    Columns that do not fit go on in a further table. That repeats the first `keys` columns, which
    say what each row is.
    """
    rows = [[spelled_out(cell, sys.stdout.encoding) for cell in row] for row in rows]
    widths = column_widths(rows)
    tables = []
    for columns in _split_columns(widths, keys, terminal_width(sys.stdout)):
        lines = []
        for row in rows:
            cells = [row[column].rjust(widths[column]) for column in columns]
            lines.append(COLUMN_GAP.join(cells).rstrip())
        tables.append("\n".join(lines))
    print("\n\n".join(tables))


def _split_columns(widths: list[int], keys: int, room: int | None) -> list[list[int]]:
    """The columns of each table: the first `keys`, one more, and as many others as have `room`."""
    key_columns = list(range(keys))
    tables = [[*key_columns, keys]]
    for column in range(keys + 1, len(widths)):
        used = sum(widths[earlier] + len(COLUMN_GAP) for earlier in tables[-1])
        if room is None or used + widths[column] <= room:
            tables[-1].append(column)
        else:
            tables.append([*key_columns, column])
    return tables


def choose_encoding(stream: Any) -> None:
    """Give the stream the encoding that its terminal can show, unless the user has chosen one.

    Left alone, Python writes UTF-8 even under LC_ALL=C, and to the old Windows console, which
    lacks ∇. Windows Terminal, which sets WT_SESSION, has it.
    """
    encoding = None  # which keeps the stream's own
    if "PYTHONUTF8" not in os.environ and "PYTHONIOENCODING" not in os.environ:
        if sys.platform != "win32":
            encoding = locale.getencoding()
        elif stream.isatty() and "WT_SESSION" not in os.environ:
            encoding = "ascii"
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(encoding=encoding, errors="backslashreplace")
