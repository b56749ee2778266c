"""TrackMate's XML as a sheet: its export of tracks, or its full saved file."""

from __future__ import annotations

from typing import Any
from xml.parsers import expat

from analysis.tables import reader
from hydro.errors import InputError
from hydro.io.files import PathLike
from hydro.io.numbers import value
from hydro.io.sheets import Number, Row, Sheet

#: TrackMate nests its elements six deep, and a spot comes with a link or two.
_DEEPEST, _TAGS_A_SPOT = 32, 5
_SPOT = ("POSITION_X", "POSITION_Y", "POSITION_T", "FRAME", "VISIBILITY")


def trackmate_sheet(text: str, path: PathLike) -> Sheet:
    """One row for each spot, under the names and units of TrackMate's table of spots.

    A document type is refused, so no entity can be declared, and nothing is expanded or fetched.
    """
    spots = text.count("<Spot ") + text.count("<detection ")
    limit = reader.MAX_ROWS
    if spots > limit or text.count("<") > _TAGS_A_SPOT * limit + 1000:
        raise InputError(f"{path} is past the limit of {limit:,} spots. Export fewer frames.")
    parser = expat.ParserCreate()
    rows: list[Row] = []
    parents: list[str] = []
    facts: dict[str, str] = {}

    def start(tag: str, attributes: dict[str, str]) -> None:
        if (not parents and tag not in ("Tracks", "TrackMate")) or len(parents) == _DEEPEST:
            raise _foreign(path)
        if tag in ("Tracks", "Model"):
            facts.update({name.lower(): text for name, text in attributes.items()})
        elif tag == "Spot" and parents[-1] == "SpotsInFrame":
            attributes.setdefault("VISIBILITY", "1")
            rows.append((parser.CurrentLineNumber, [attributes.get(name, "") for name in _SPOT]))
        elif tag == "detection":
            x, y, frame = (attributes.get(name, "") for name in "xyt")
            rows.append((parser.CurrentLineNumber, [x, y, _time(frame, facts), frame]))
        parents.append(tag)

    def refuse_doctype(*_: Any) -> None:
        raise _foreign(path)

    parser.StartElementHandler = start
    parser.StartDoctypeDeclHandler = refuse_doctype
    parser.EndElementHandler = lambda _: parents.pop()
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"{path} is damaged XML ({error}). Save it again.") from None
    if not rows:
        raise InputError(f"{path} holds no spots. Save it again after TrackMate has found some.")
    length = facts.get("spatialunits") or facts.get("spaceunits")
    units = dict(zip(_SPOT, [length, length, facts.get("timeunits")], strict=False))
    header = [f"{name} ({units[name]})" if units.get(name) else name for name in _SPOT]
    table = [(0, header[: len(rows[0][1])]), *rows]
    return Sheet(lambda: ((line, list(map(_typed, cells))) for line, cells in table))


def _time(frame: str, facts: dict[str, str]) -> str:
    """The export of tracks gives frames, and the interval between them once."""
    number = value(frame, ".")
    interval = value(facts.get("frameinterval", ""), ".")
    return repr(number * interval) if number is not None and interval else ""


def _typed(cell: str) -> str:
    return cell if "," in cell or value(cell, ".") is None else Number(cell)


def _foreign(path: PathLike) -> InputError:
    return InputError(
        f"{path} is XML or HTML, but not as TrackMate writes it, with no DOCTYPE and with the root "
        "TrackMate or Tracks. Export its table as CSV."
    )
