"""Numbers as people write them: either decimal mark, grouped thousands, typographic signs."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence

MARKS = {"point": ".", "comma": ","}

_OTHER = {".": ",", ",": "."}
_SIGNS = str.maketrans({"−": "-", "–": "-", "∞": "inf"})
_SPACED = re.compile(r"[+-]?\d{1,3}([ '’]\d{3})+([.,]\d*)?")
#: One mark before three digits: 1,600 and 1.600 are each either 1.6 or 1600.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
#: Fortran writes a double's exponent with D: 1.0D+02.
_FORTRAN = re.compile(r"^([+-]?\d*\.\d*)[dD]([+-]?\d+)$")
_SHORT = re.compile(r"[+-]?\d{1,3}")
#: For each decimal mark, a number whose thousands are grouped by the other mark.
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d*)?")
    for mark, other in _OTHER.items()
}


def tidy(cell: str) -> str:
    if not cell.isascii():  # superscripts stay: 10² must not become 102
        cell = "".join(
            c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in cell
        ).translate(_SIGNS)
    cell = _FORTRAN.sub(r"\1e\2", cell.strip())
    return re.sub("[ '’]", "", cell) if _SPACED.fullmatch(cell) else cell


def value(cell: str, mark: str) -> float | None:
    """A tidy cell's value under this decimal mark, or None if it is no number under it."""
    if _OTHER[mark] in cell:
        if not _GROUPED[mark].fullmatch(cell):
            return None
        cell = cell.replace(_OTHER[mark], "")
    try:
        return None if "_" in cell else float(cell.replace(",", "."))
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    return any(value(tidy(cell), mark) is not None for mark in _OTHER)


def is_ambiguous(cell: str) -> bool:
    return _AMBIGUOUS.fullmatch(cell) is not None


def looks_grouped(cells: Sequence[str]) -> bool:
    """Whether a column runs like 925, 975, 1.025: whole hundreds, and no mark but such as these."""
    plausible = all(_SHORT.fullmatch(cell) or is_ambiguous(cell) for cell in map(tidy, cells))
    return plausible and any(len(tidy(cell).lstrip("+-")) == 3 for cell in cells)


def marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these tidy cells prove: those under which alone a cell is a number."""
    shown = set()
    for cell in cells:
        possible = [mark for mark in _OTHER if value(cell, mark) is not None]
        if len(possible) == 1:
            shown.add(possible[0])
    return shown
