"""A file as rows of text cells: once for each sheet of a workbook, or each possible separator."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from hydro.errors import InputError
from hydro.io.files import PathLike, read_bytes, read_text

MAX_BYTES = 512 * 2**20

#: A line number, counted from 1, and that line's cells.
Row = tuple[int, list[str]]

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
#: A quoted cell, or a word with the unit in brackets that may follow it.
_WORD = re.compile(r'"([^"]*)"|([^ \t]+(?: [(\[][^)\]]*[)\]])?)')


@dataclass(frozen=True)
class Sheet:
    """One way to read a file. `name` is a worksheet's; `separator` is a text file's."""

    rows: Callable[[], Iterator[Row]]
    name: str | None = None
    separator: str | None = None


def sheets(path: PathLike) -> list[Sheet]:
    """The kind of file is told from its content, since names mislead."""
    try:
        with open(path, "rb") as stream:
            mark = stream.read(4) if stream.seekable() else b""
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if mark == _OLD_EXCEL:
        raise InputError(f"{path} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    if mark == _ZIP:
        return _worksheets(path)
    text = read_text(path, MAX_BYTES)
    split = [Sheet(partial(_separated, text, s, path), separator=s) for s in "\t;,|" if s in text]
    return [*split, Sheet(partial(_spaced, text), separator=" ")]


def _lines(text: str) -> Iterator[str]:
    return (match.group() for match in re.finditer(r".*\n|.+", text))


def _separated(text: str, separator: str, path: PathLike) -> Iterator[Row]:
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)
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


def _spaced(text: str) -> Iterator[Row]:
    for number, line in enumerate(_lines(text), start=1):
        line = re.sub(r"^([#%]+)\s+", r"\1", line.strip())
        yield number, [quoted or bare for quoted, bare in _WORD.findall(line)]


def _worksheets(path: PathLike) -> list[Sheet]:
    import openpyxl

    data = io.BytesIO(read_bytes(path, MAX_BYTES))
    try:
        with zipfile.ZipFile(data) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked <= MAX_BYTES:
            with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
                book = openpyxl.load_workbook(data, read_only=True, data_only=True)
            return [Sheet(partial(_cells, page, path), page.title) for page in book.worksheets]
    except Exception:  # openpyxl passes on whatever its zip and XML readers raise
        raise _damaged(path) from None
    raise InputError(
        f"{path} unpacks to more than the limit of {MAX_BYTES // 2**20} MiB. Save the columns "
        "that are needed as CSV."
    )


def _cells(page: Any, path: PathLike) -> Iterator[Row]:
    page.reset_dimensions()  # some programs store a wrong size, which would cut the table short
    try:
        for number, values in enumerate(page.iter_rows(values_only=True), start=1):
            yield number, ["" if value is None else str(value) for value in values]
    except Exception:
        raise _damaged(path) from None


def _damaged(path: PathLike) -> InputError:
    return InputError(f"{path} is not an .xlsx workbook, or is damaged. Save it as .xlsx or CSV.")
