"""TrackMate's XML as a sheet: its export of tracks, or its full saved file.

TrackMate is a tracker for ImageJ, which calls a cell in one frame a spot. Its two forms are:

    <Tracks spaceUnits="µm" frameInterval="5" timeUnits="min">
      <particle> <detection t="0" x="1.5" y="2.5" /> ...

    <TrackMate> <Model spatialunits="µm" timeunits="min"> ...
      <SpotsInFrame> <Spot POSITION_X="1.5" POSITION_Y="2.5" POSITION_T="0" FRAME="0" /> ...

A `Sheet` is the form in which any table is read: rows of cells of text, each with its line in the
file. Making one of the XML lets the reader of cell positions treat it like TrackMate's CSV.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

from analysis.tables import reader
from hydro.errors import InputError
from hydro.io.files import PathLike
from hydro.io.numbers import value
from hydro.io.sheets import Number, Row, Sheet

#: TrackMate nests its elements six deep, so a file that is nested deeper than this is not its own.
_DEEPEST = 32
#: A spot comes with a link or two to spots in other frames, so this many tags for each is ample.
_TAGS_A_SPOT = 5
#: Room for the tags that belong to no spot, such as the settings.
_OTHER_TAGS = 1000
#: The columns of the sheet. The export of tracks lacks the last.
_COLUMNS = ("POSITION_X", "POSITION_Y", "POSITION_T", "FRAME", "VISIBILITY")


def trackmate_sheet(text: str, path: PathLike) -> Sheet:
    """One row for each spot, under the names and units of TrackMate's table of spots.

    A document type is refused, so no entity can be declared, and nothing is expanded or fetched.
    """
    _check_size(text, path)
    parser = _SpotParser(path)
    parser.parse(text)
    if not parser.spots:
        raise InputError(f"{path} holds no spots. Save it again after TrackMate has found some.")
    _, first_spot = parser.spots[0]
    header = _column_names(parser.settings)[: len(first_spot)]
    table = [(0, header), *parser.spots]  # the header is on no line of the file

    def rows() -> Iterator[Row]:
        for line, cells in table:
            yield line, list(map(_typed, cells))

    return Sheet(rows)


def _check_size(text: str, path: PathLike) -> None:
    """Refuse too many spots, or too many tags of any kind, before the text is parsed."""
    limit = reader.MAX_ROWS
    spots = text.count("<Spot ") + text.count("<detection ")
    tags = text.count("<")
    if spots > limit or tags > _TAGS_A_SPOT * limit + _OTHER_TAGS:
        raise InputError(f"{path} is past the limit of {limit:,} spots. Export fewer frames.")


class _SpotParser:
    """Collects the `spots`, each as its line and cells, and the `settings` that give the units."""

    def __init__(self, path: PathLike) -> None:
        self.spots: list[Row] = []
        self.settings: dict[str, str] = {}
        self._path = path
        self._open_tags: list[str] = []
        self._expat = expat.ParserCreate()
        self._expat.StartElementHandler = self._start
        self._expat.EndElementHandler = self._end
        self._expat.StartDoctypeDeclHandler = self._refuse_doctype

    def parse(self, text: str) -> None:
        try:
            self._expat.Parse(text.lstrip(), True)
        except expat.ExpatError as error:
            raise InputError(f"{self._path} is damaged XML ({error}). Save it again.") from None

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        depth = len(self._open_tags)
        is_foreign_root = depth == 0 and tag not in ("Tracks", "TrackMate")
        if is_foreign_root or depth == _DEEPEST:
            raise _foreign(self._path)
        if tag in ("Tracks", "Model"):
            self.settings.update({name.lower(): text for name, text in attributes.items()})
        elif tag == "Spot" and self._open_tags[-1] == "SpotsInFrame":
            attributes.setdefault("VISIBILITY", "1")
            self._add_spot([attributes.get(name, "") for name in _COLUMNS])
        elif tag == "detection":
            x = attributes.get("x", "")
            y = attributes.get("y", "")
            frame = attributes.get("t", "")
            self._add_spot([x, y, _time(frame, self.settings), frame])
        self._open_tags.append(tag)

    def _end(self, tag: str) -> None:
        self._open_tags.pop()

    def _add_spot(self, cells: list[str]) -> None:
        self.spots.append((self._expat.CurrentLineNumber, cells))

    def _refuse_doctype(self, *declaration: Any) -> None:
        raise _foreign(self._path)


def _column_names(settings: dict[str, str]) -> list[str]:
    """`_COLUMNS`, each with its unit in brackets if the file gives one."""
    length = settings.get("spatialunits") or settings.get("spaceunits")
    units = {"POSITION_X": length, "POSITION_Y": length, "POSITION_T": settings.get("timeunits")}
    return [f"{name} ({units[name]})" if units.get(name) else name for name in _COLUMNS]


def _time(frame: str, settings: dict[str, str]) -> str:
    """A frame's time, or an empty cell. The export of tracks gives only frames and an interval."""
    number = value(frame, ".")
    interval = value(settings.get("frameinterval", ""), ".")
    if number is None or not interval:
        return ""
    return repr(number * interval)


def _typed(cell: str) -> str:
    """A plain number as a `Number`, the subclass of str that marks a cell as surely numeric.

    The reader then takes 1.025 as it stands, and does not ask whether its point groups thousands.
    """
    is_plain_number = "," not in cell and value(cell, ".") is not None
    return Number(cell) if is_plain_number else cell


def _foreign(path: PathLike) -> InputError:
    return InputError(
        f"{path} is XML or HTML, but not as TrackMate writes it, with no DOCTYPE and with the root "
        "TrackMate or Tracks. Export its table as CSV."
    )
