"""The cells of an .xlsx workbook's sheets.

A workbook is a zip archive of XML files, which are called its parts. openpyxl reads the values.
Every cell is handed on as text, so that one reader serves workbooks and CSV files alike. The
subclasses `Number` and `Formula` keep what a workbook knows beyond that text.

A workbook stores each formula with its last computed value, and that value is what is read. A
program that writes formulas without computing them stores no value, or a 0 in its place.
`sheet_markup.py` finds such formulas, and the hidden rows and columns, in a sheet's XML: this is
the sheet's `Markup`.
"""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from hydro.errors import InputError
from hydro.io.files import PathLike, read_bytes
from hydro.io.sheet_markup import LAST_ROW, Markup, read_markup

#: A line number, counted from 1, and that line's cells.
Row = tuple[int, list[str]]

#: Strict Open XML has the same elements as the usual form, under namespaces of other names.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_USUAL = rb"http://schemas.openxmlformats.org/\1/2006/"
#: With this attribute, a workbook's writer asks for all formulas to be computed on opening.
_COMPUTE_ON_OPENING = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")


class Number(str):
    """A cell that is stored as a number. `float` reads it, whatever the file's decimal mark."""


class Formula(str):
    """A cell that holds a formula, which is its text, but not the formula's value."""


def uncomputed(cell: str, formula: str) -> InputError:
    """The refusal of a `Formula` in the place that `cell` describes."""
    return InputError(
        f"{cell} holds the formula {formula[:40]!r} but not its value. Open the file in a "
        "spreadsheet program and save it there, which computes the formulas."
    )


@dataclass(frozen=True)
class Worksheet:
    """openpyxl's `page`, and the `part` of the archive that holds it.

    The workbook is `stale` if its writer asks for all formulas to be computed when it is opened.
    The values that are stored for them may then be mere placeholders.
    """

    page: Any
    archive: zipfile.ZipFile
    part: str
    stale: bool
    path: PathLike

    @property
    def name(self) -> str:
        return self.page.title

    @property
    def hidden(self) -> bool:
        return self.page.sheet_state in ("hidden", "veryHidden")

    @cached_property
    def markup(self) -> Markup:
        return read_markup(self.archive.read(self.part), self.stale)

    def rows(self) -> Iterator[Row]:
        """Each line's number and cells. A formula gives its value, or else a `Formula`."""
        try:
            self.page.reset_dimensions()  # some programs store a size that cuts the table short
            uncomputed_by_line = self.markup.uncomputed()
            for line, values in enumerate(self.page.iter_rows(values_only=True), start=1):
                if line > LAST_ROW:
                    raise ValueError("The sheet is longer than the format allows.")
                texts = list(map(_text, values))
                # The formulas of this line that have no value, by their columns from 0.
                for place, formula in next(uncomputed_by_line).items():
                    missing = place + 1 - len(texts)
                    texts += [""] * missing
                    texts[place] = Formula(formula)
                yield line, texts
        except Exception:  # openpyxl passes on whatever its zip and XML readers raise
            raise InputError(
                f"{self.path} is damaged: its sheet {self.name!r} cannot be read. Open it in a "
                "spreadsheet program, and save it as .xlsx or CSV."
            ) from None


def worksheets(path: PathLike, limit: int) -> list[Worksheet]:
    """The sheets of cells, in their order. Sheets that are charts are passed over.

    Neither the file nor its unpacked parts may have more than `limit` bytes.
    """
    from openpyxl.reader.excel import ExcelReader

    class CellReader(ExcelReader):
        def read_chartsheet(self, sheet: Any, rel: Any) -> None:
            """A chart holds no cells, and openpyxl fails on many."""

    data = read_bytes(path, limit)
    try:
        data, stale = _inspected(data, path, limit)
        reader = CellReader(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        reader.read()
        parts = {
            sheet.name: link.target
            for sheet, link in reader.parser.find_sheets()
            if "chartsheet" not in link.Type
        }
        found = [
            Worksheet(reader.wb[name], reader.archive, part, stale, path)
            for name, part in parts.items()
        ]
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML readers raise
        raise _damaged(path) from None
    if not found:
        raise InputError(f"{path} has no sheet of cells. Give the workbook that holds the table.")
    return found


def _inspected(data: bytes, path: PathLike, limit: int) -> tuple[bytes, bool]:
    """The workbook in a form that openpyxl reads, and whether it is stale.

    One that would fill the memory as it is unpacked or parsed is refused.
    """
    stale = False
    strict = False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limit:
            raise InputError(
                f"{path} unpacks to more than the limit of {limit // 2**20} MiB. Save the columns "
                "that are needed as CSV."
            )
        for name in filter(_is_xml, archive.namelist()):
            part = archive.read(name)
            if b"<!ENTITY" in part:  # entities can expand without bound
                raise _damaged(path)
            if _COMPUTE_ON_OPENING.search(part):
                stale = True
            if name.endswith(".rels") and _STRICT.search(part):
                strict = True
        if strict:
            data = _from_strict(archive)
    return data, stale


def _is_xml(name: str) -> bool:
    return name.endswith((".xml", ".rels"))


def _from_strict(archive: zipfile.ZipFile) -> bytes:
    """A copy of a workbook in Strict Open XML, with the usual namespaces."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as copy:
        for name in filter(_is_xml, archive.namelist()):
            copy.writestr(name, _STRICT.sub(_USUAL, archive.read(name)))
    return stream.getvalue()


def _text(value: Any) -> str:
    if type(value) in (int, float):  # not isinstance, to which True is an int
        return Number(value)
    return "" if value is None else str(value)


def _damaged(path: PathLike) -> InputError:
    return InputError(f"{path} is not an .xlsx workbook, or is damaged. Save it as .xlsx or CSV.")
