"""Naming a file whose format is not read, and what to export instead."""

from __future__ import annotations

import re
from pathlib import Path

from hydro.errors import InputError
from hydro.io.files import PathLike

_SAVE = "Save it as .xlsx or CSV."
#: A pattern for the first bytes, the suffixes, what such a file is, and the remedy.
_FORMATS = [
    (rb"\xd0\xcf\x11\xe0", "", "an old or encrypted Excel file", _SAVE),
    (rb"PK.{28}mimetypeapplication/vnd.oasis", ".ods", "an OpenDocument file", _SAVE),
    (None, ".xlsb", "a binary Excel workbook", _SAVE),
    (None, ".numbers", "an Apple Numbers file", _SAVE),
    (rb"%PDF-", ".docx", "a document", "Copy its table to a spreadsheet, and save that as CSV."),
    (None, ".pzfx .pzf .prism", "a GraphPad Prism file", "Export its data table as CSV."),
    (None, ".opj .opju", "an Origin project", "Export its worksheet as CSV."),
    (None, ".ims", "an Imaris file", "Export the statistic Position as CSV."),
    (None, ".qpdata .qpproj", "a QuPath file", "Export its detections' measurements as TSV."),
    (rb"Iout\0", ".roi", "an ImageJ selection", "Measure it, and save the Results as CSV."),
    (rb"MATLAB \d\.\d MAT", "", "a MATLAB file", "Write its table as CSV with writetable."),
    (None, ".rds .rdata .rda", "an R data file", "Write its table as CSV with write.csv."),
    (rb"\x93NUMPY", ".npz", "a NumPy file", "Write it as CSV with numpy.savetxt."),
    (rb"\x80[\x02-\x05]", ".pkl", "a Python pickle", "Write its table as CSV with to_csv."),
    (rb"PAR1\x15|ARROW1\0", "", "a Parquet or Feather file", "Write it as CSV with to_csv."),
    (rb"SQLite format 3", "", "an SQLite database", "Export the table as CSV."),
    (rb"\x89HDF", "", "an HDF5 file", "Export the table as CSV."),
    (rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a", ".zip", "an archive", "Unpack it first."),
    (
        rb"\x89PNG|II[*+]\0|MM\0[*+]|\xff\xd8\xff|GIF8[79]a",
        ".czi .nd2 .lif",
        "an image",
        "Measure it, as with ImageJ or CellProfiler, to get a table. Save it as CSV.",
    ),
]
#: Formats of text by their first characters, and by their last where a table's title could begin
#: in the same way.
_TEXT_FORMATS: list[tuple[str, str | tuple[str, ...], str]] = [
    (r"<(\?xml|!doctype|html|table)", "", "XML or HTML"),
    (r"<(!--|\w+[^>\n]*>\s*<)", ">", "XML or HTML"),
    (r'\{\s*"|\[\s*[\[{]', ("}", "]"), "JSON"),
    (r"\{\\rtf", "", "rich text"),
]
#: Text begins with a byte-order mark, or has no control characters. Markup is no plain text.
_PLAIN_TEXT = re.compile(rb"(\xff\xfe|\xfe\xff).*|(?!<)[^\0-\x08\x0e-\x1f]+", re.DOTALL)


def foreign_format(path: PathLike, start: bytes) -> InputError | None:
    """The refusal for a file that begins with these bytes, if its format is known and not read."""
    marked = [
        pattern for pattern, *_ in _FORMATS if pattern and re.match(pattern, start, re.DOTALL)
    ]
    if not marked and _PLAIN_TEXT.fullmatch(start):  # a table is read under any name
        return None
    for pattern, suffixes, kind, remedy in _FORMATS:
        if pattern in marked or Path(path).suffix.lower() in suffixes.split():
            return InputError(f"{path} is {kind}, which is not read. {remedy}")
    return None


def text_format(text: str) -> str | None:
    """The name of this text's format, if it is one that holds no lines of cells."""
    start = text[:1000].lstrip().lower()
    end = text[-1000:].rstrip()
    for pattern, ending, kind in _TEXT_FORMATS:
        if re.match(pattern, start) and end.endswith(ending):
            return kind
    return None
