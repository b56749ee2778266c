"""The cells of an .xlsx workbook's sheets."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import repeat
from typing import Any

from hydro.errors import InputError
from hydro.io.files import PathLike, read_bytes

#: A line number, counted from 1, and that line's cells.
Row = tuple[int, list[str]]

#: The most rows that the format allows in a sheet.
_LAST_ROW = 2**20


class Number(str):
    """A cell that is stored as a number. `float` reads it, whatever the file's decimal mark."""


def worksheets(path: PathLike, limit: int) -> dict[str, Callable[[], Iterator[Row]]]:
    """Each sheet's name and rows. A formula gives its value or, if it has none, its own text."""
    import openpyxl

    data = read_bytes(path, limit)
    try:
        has_formulas, stale = _inspect(data, path, limit)
        load = partial(openpyxl.load_workbook, read_only=True)
        book = load(io.BytesIO(data), data_only=True)
        formulas = load(io.BytesIO(data)) if has_formulas else None
        return {
            page.title: partial(_rows, page, formulas and formulas[page.title], stale, path)
            for page in book.worksheets
        }
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML readers raise
        raise _damaged(path) from None


def _inspect(data: bytes, path: PathLike, limit: int) -> tuple[bool, bool]:
    """Whether the workbook has formulas, and whether the program that wrote it computed none."""
    has_formulas = stale = False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limit:
            raise InputError(
                f"{path} unpacks to more than the limit of {limit // 2**20} MiB. Save the columns "
                "that are needed as CSV."
            )
        for name in archive.namelist():
            part = archive.read(name) if name.endswith((".xml", ".rels")) else b""
            if b"<!ENTITY" in part:
                raise _damaged(path)
            has_formulas |= re.search(rb"</(\w+:)?f>", part) is not None
            stale |= b'fullCalcOnLoad="1"' in part
    return has_formulas, stale


def _rows(page: Any, formulas: Any, stale: bool, path: PathLike) -> Iterator[Row]:
    for sheet in filter(None, (page, formulas)):
        sheet.reset_dimensions()  # some programs store a wrong size, which cuts the table short
    written = formulas.iter_rows(values_only=True) if formulas else repeat(())
    try:
        for line, (cells, sources) in enumerate(zip(page.iter_rows(), written, strict=False), 1):
            if line > _LAST_ROW:
                raise _damaged(path)
            texts = [_text(cell.value) for cell in cells]
            for k, (cell, source) in enumerate(zip(cells, sources, strict=False)):
                # A program that computes nothing stores no value, or else 0.
                lacking = cell.data_type == "n" and (cell.value is None or stale and not cell.value)
                if lacking and isinstance(source, str):
                    texts[k] = source
            yield line, texts
    except Exception:
        raise _damaged(path) from None


def _text(value: Any) -> str:
    if type(value) in (int, float):
        return Number(value)
    return "" if value is None else str(value)


def _damaged(path: PathLike) -> InputError:
    return InputError(f"{path} is not an .xlsx workbook, or is damaged. Save it as .xlsx or CSV.")
