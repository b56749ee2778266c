"""Numbers as people write them: either decimal mark, grouped thousands, typographic signs.

A cell is read in two steps. `tidy` removes the differences of spelling that cannot change its
value. `value` then reads it under one decimal mark, "." or ",", and takes the other mark to group
thousands. Which mark a table uses is for its reader to decide, with the other functions here.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence

#: The decimal marks by their names.
MARKS = {"point": ".", "comma": ","}

#: For each decimal mark, the mark that then groups thousands.
_GROUPING_MARK = {".": ",", ",": "."}
#: The minus sign, the en dash and the sign for infinity.
_SIGNS = str.maketrans({"−": "-", "–": "-", "∞": "inf"})
#: Thousands that are grouped by spaces or apostrophes: 12 500,5 or 12'500.
_SPACED = re.compile(r"[+-]?\d{1,3}([ '’]\d{3})+([.,]\d*)?")
#: One mark before three digits: 1,600 and 1.600 are each either 1.6 or 1600.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
#: Fortran writes a double's exponent with D: 1.0D+02.
_FORTRAN = re.compile(r"^(?P<mantissa>[+-]?\d*\.\d*)[dD](?P<exponent>[+-]?\d+)$")
#: A whole number that is too short to be grouped: 925.
_SHORT = re.compile(r"[+-]?\d{1,3}")
#: For each decimal mark, a number whose thousands are grouped by the other mark.
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),  # 12,500.5
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),  # 12.500,5
}


def tidy(cell: str) -> str:
    """The cell with plain digits and signs, e before an exponent, and no spaces between groups."""
    if not cell.isascii():
        cell = "".join(map(_plain_character, cell)).translate(_SIGNS)
    cell = _FORTRAN.sub(r"\g<mantissa>e\g<exponent>", cell.strip())
    if _SPACED.fullmatch(cell):
        return re.sub("[ '’]", "", cell)
    return cell


def _plain_character(character: str) -> str:
    """The usual form of a full-width digit, a no-break space and the like."""
    if unicodedata.category(character) == "No":  # superscripts stay: 10² must not become 102
        return character
    return unicodedata.normalize("NFKC", character)


def value(cell: str, mark: str) -> float | None:
    """A tidy cell's value under this decimal mark, or None if it is no number under it."""
    grouping_mark = _GROUPING_MARK[mark]
    if grouping_mark in cell:
        if not _GROUPED[mark].fullmatch(cell):
            return None
        cell = cell.replace(grouping_mark, "")
    if "_" in cell:  # Python would read the label 1_2 as 12
        return None
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    """Whether the cell, which need not be tidy, is a number under either decimal mark."""
    cell = tidy(cell)
    return value(cell, ".") is not None or value(cell, ",") is not None


def is_ambiguous(cell: str) -> bool:
    """Whether the tidy cell has one value under a decimal point, and another under a comma."""
    return _AMBIGUOUS.fullmatch(cell) is not None


def looks_grouped(cells: Sequence[str]) -> bool:
    """Whether a column runs like 925, 975, 1.025, so that its marks may well group thousands.

    Every cell is then either a short whole number or ambiguous, and some are in the hundreds.
    """
    if not all(_SHORT.fullmatch(cell) or is_ambiguous(cell) for cell in map(tidy, cells)):
        return False
    return any(len(tidy(cell).lstrip("+-")) == 3 for cell in cells)


def marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these tidy cells prove: those under which alone a cell is a number."""
    shown = set()
    for cell in cells:
        possible = [mark for mark in MARKS.values() if value(cell, mark) is not None]
        if len(possible) == 1:
            shown.add(possible[0])
    return shown
