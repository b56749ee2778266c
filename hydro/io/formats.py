"""Naming a file whose format is not read, and what to export instead.

A user who is asked for a table may give a file of any program. Only text and .xlsx workbooks are
read, so `sheets.py` first asks here whether the file is of another known format, which can then be
refused by name. `foreign_format` judges a binary file by its first bytes and its suffix.
`text_format` judges a text, once it is decoded, for markup such as JSON in place of a table.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

from hydro.errors import InputError
from hydro.io.files import PathLike


class _Format(NamedTuple):
    """A format that is not read: what to call such a file, and what to do instead.

    It is known by its `signature`, a pattern for its first bytes, or by one of its `suffixes`.
    """

    kind: str
    remedy: str
    signature: bytes | None = None
    suffixes: tuple[str, ...] = ()

    def begins(self, start: bytes) -> bool:
        """Whether a file that begins with these bytes has the signature."""
        return self.signature is not None and bool(re.match(self.signature, start, re.DOTALL))


class _TextFormat(NamedTuple):
    """A format of text that is no plain table, known by a pattern for its `beginning`.

    Where a table's title could begin in the same way, it must also have one of the `endings`.
    """

    kind: str
    beginning: str
    endings: tuple[str, ...] = ("",)


_SAVE = "Save it as .xlsx or CSV."
_ARCHIVE_SIGNATURES = (
    rb"\x1f\x8b",  # gzip
    rb"BZh\d1AY",  # bzip2
    rb"\xfd7zXZ",  # xz
    rb"7z\xbc\xaf",  # 7-Zip
    rb"Rar!\x1a",  # RAR
)
_IMAGE_SIGNATURES = (
    rb"\x89PNG",
    rb"II[*+]\0",  # little-endian TIFF
    rb"MM\0[*+]",  # big-endian TIFF
    rb"\xff\xd8\xff",  # JPEG
    rb"GIF8[79]a",
)
#: The first bytes of any picture that is known here but BMP.
IMAGE_SIGNATURE = b"|".join(_IMAGE_SIGNATURES)
#: The first bytes of a zip archive, which an .xlsx workbook is.
ZIP_SIGNATURE = b"PK\x03\x04"

_FORMATS = [
    _Format("an old or encrypted Excel file", _SAVE, rb"\xd0\xcf\x11\xe0"),
    _Format("an OpenDocument file", _SAVE, rb"PK.{28}mimetypeapplication/vnd.oasis", (".ods",)),
    _Format("a binary Excel workbook", _SAVE, suffixes=(".xlsb",)),
    _Format("an Apple Numbers file", _SAVE, suffixes=(".numbers",)),
    _Format(
        "a document",
        "Copy its table to a spreadsheet, and save that as CSV.",
        rb"%PDF-",
        (".docx",),
    ),
    _Format(
        "a GraphPad Prism file",
        "Export its data table as CSV.",
        suffixes=(".pzfx", ".pzf", ".prism"),
    ),
    _Format("an Origin project", "Export its worksheet as CSV.", suffixes=(".opj", ".opju")),
    _Format("an Imaris file", "Export the statistic Position as CSV.", suffixes=(".ims",)),
    _Format(
        "a QuPath file",
        "Export its detections' measurements as TSV.",
        suffixes=(".qpdata", ".qpproj"),
    ),
    _Format(
        "an ImageJ selection", "Measure it, and save the Results as CSV.", rb"Iout\0", (".roi",)
    ),
    _Format("a MATLAB file", "Write its table as CSV with writetable.", rb"MATLAB \d\.\d MAT"),
    _Format(
        "an R data file",
        "Write its table as CSV with write.csv.",
        suffixes=(".rds", ".rdata", ".rda"),
    ),
    _Format("a NumPy file", "Write it as CSV with numpy.savetxt.", rb"\x93NUMPY", (".npz",)),
    _Format(
        "a Python pickle", "Write its table as CSV with to_csv.", rb"\x80[\x02-\x05]", (".pkl",)
    ),
    _Format("a Parquet or Feather file", "Write it as CSV with to_csv.", rb"PAR1\x15|ARROW1\0"),
    _Format("an SQLite database", "Export the table as CSV.", rb"SQLite format 3"),
    _Format("an HDF5 file", "Export the table as CSV.", rb"\x89HDF"),
    _Format("an archive", "Unpack it first.", b"|".join(_ARCHIVE_SIGNATURES), (".zip",)),
    _Format(
        "an image",
        "Measure it, as with ImageJ or CellProfiler, to get a table. Save it as CSV.",
        IMAGE_SIGNATURE,
        (".czi", ".nd2", ".lif"),
    ),
]
_TEXT_FORMATS = [
    _TextFormat("XML or HTML", r"<(\?xml|!doctype|html|table)"),
    # A comment, or any tag with another after it: <!-- or <Tracks> <
    _TextFormat("XML or HTML", r"<(!--|\w+[^>\n]*>\s*<)", endings=(">",)),
    # An object's first key, or a list of lists or objects: {" or [[ or [{
    _TextFormat("JSON", r'\{\s*"|\[\s*[\[{]', endings=("}", "]")),
    _TextFormat("rich text", r"\{\\rtf"),
]
_PLAIN_TEXT = re.compile(
    rb"""
      (\xff\xfe | \xfe\xff) .*        # anything after the byte-order mark of UTF-16,
    | (?!<) [^\0-\x08\x0e-\x1f]+      # or no markup, and no control characters but white space
    """,
    re.DOTALL | re.VERBOSE,
)
#: So many characters at each end of a text are looked at.
_SAMPLE = 1000


def foreign_format(path: PathLike, start: bytes) -> InputError | None:
    """The refusal for a file that begins with these bytes, if its format is known and not read."""
    has_signature = any(known.begins(start) for known in _FORMATS)
    if not has_signature and _PLAIN_TEXT.fullmatch(start):  # a table is read under any name
        return None
    suffix = Path(path).suffix.lower()
    for known in _FORMATS:
        if known.begins(start) or suffix in known.suffixes:
            return InputError(f"{path} is {known.kind}, which is not read. {known.remedy}")
    return None


def text_format(text: str) -> str | None:
    """The name of this text's format, if it is a known one that is no plain table."""
    start = text[:_SAMPLE].lstrip().lower()
    end = text[-_SAMPLE:].rstrip()
    for known in _TEXT_FORMATS:
        if re.match(known.beginning, start) and end.endswith(known.endings):
            return known.kind
    return None
