"""What a worksheet's XML says besides its values: what is hidden, and what was never computed.

openpyxl gives neither while it reads a sheet's values row by row.
"""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, iterparse

#: The most rows and columns that the format allows in a sheet.
LAST_ROW = 2**20
_LAST_COLUMN = 2**14
_MAIN = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
_TRUE = ("1", "true")


@dataclass
class _Formula:
    """A formula and the cells that it fills, which are several for an array or a data table.

    The first of them `has_value` or not. `nonzero` counts those whose value is other than 0.
    """

    text: str
    lines: range
    places: range
    has_value: bool
    nonzero: int = 0
    first_is_zero: bool = False


@dataclass
class Markup:
    """Lines count from 1, and the places of columns from 0.

    `formulas` are those without a value, under their first line. `doubtful` has the line and
    place of each formula whose 0 is taken for its value, though it may not have been computed.
    """

    hidden_lines: set[int] = field(default_factory=set)
    hidden_places: set[int] = field(default_factory=set)
    formulas: dict[int, list[_Formula]] = field(default_factory=dict)
    doubtful: set[tuple[int, int]] = field(default_factory=set)

    def uncomputed(self) -> Iterator[dict[int, str]]:
        """For each line in turn, the formulas without a value by their places."""
        current: list[_Formula] = []
        for line in range(1, LAST_ROW + 2):
            current = [formula for formula in current if line in formula.lines]
            current += self.formulas.get(line, [])
            yield {place: formula.text for formula in current for place in formula.places}


def read_markup(xml: bytes, stale: bool) -> Markup:
    """A program that computes nothing stores no value for a formula or else, if `stale`, a 0."""
    markup = Markup()
    if not re.search(rb"<(\w+:)?f[\s/>]|hidden=[\"'](1|true)", xml):
        return markup
    formulas = list(_formulas(_cells(xml, markup)))
    computed_columns = {formula.places[0] for formula in formulas if formula.nonzero}
    for formula in formulas:
        line = formula.lines[0]
        place = formula.places[0]
        if not formula.has_value:
            is_computed = False
        elif not stale:
            is_computed = True
        elif len(formula.lines) * len(formula.places) > 1:
            # XlsxWriter takes a value for the first cell alone, and fills the others with 0.
            is_computed = formula.nonzero > (not formula.first_is_zero)
        else:
            is_computed = place in computed_columns
            if is_computed and formula.first_is_zero:
                markup.doubtful.add((line, place))
        if not is_computed:
            markup.formulas.setdefault(line, []).append(formula)
    return markup


def _cells(xml: bytes, markup: Markup) -> Iterator[tuple[int, int, Element]]:
    """Each cell with its line and place. Hidden lines and columns go to `markup` on the way."""
    from openpyxl.utils.cell import coordinate_to_tuple

    line = 0
    for _, element in iterparse(io.BytesIO(xml)):
        is_hidden = element.get("hidden") in _TRUE
        if element.tag == f"{_MAIN}col" and is_hidden:
            first = max(1, int(element.attrib["min"]))
            last = min(int(element.attrib["max"]), _LAST_COLUMN)
            markup.hidden_places.update(range(first - 1, last))
        elif element.tag == f"{_MAIN}row":
            line = int(float(element.get("r", line + 1)))  # without a number it is the next
            if is_hidden:
                markup.hidden_lines.add(line)
            column = 0
            for cell in element:
                column = coordinate_to_tuple(cell.attrib["r"])[1] if cell.get("r") else column + 1
                yield line, column - 1, cell
            element.clear()


def _formulas(cells: Iterator[tuple[int, int, Element]]) -> Iterator[_Formula]:
    """Each is yielded at its first cell, and its count of values grows with the later ones."""
    from openpyxl.utils.cell import range_boundaries

    shared: dict[str | None, str] = {}
    latest: dict[int, _Formula] = {}
    for line, place, cell in cells:
        value = cell.findtext(f"{_MAIN}v")
        is_text = cell.get("t") == "str" and value is not None or cell.get("t") == "inlineStr"
        is_zero = not is_text and value is not None and re.fullmatch(r"-?0*\.?0*", value)
        element = cell.find(f"{_MAIN}f")
        covering = latest.get(place)
        if covering and line in covering.lines:
            covering.nonzero += bool(is_text or value and not is_zero)
        elif element is not None:
            kind = element.get("t")
            text = "=TABLE()" if kind == "dataTable" else f"={element.text or ''}"
            if kind == "shared":  # only the first cell spells the formula out
                text = shared.setdefault(element.get("si"), text)
            last_column = place + 1
            last_line = line
            if kind in ("array", "dataTable") and element.get("ref"):
                _, _, last_column, last_line = range_boundaries(element.get("ref"))
            has_value = is_text or bool(value)
            formula = _Formula(
                text,
                range(line, (last_line or LAST_ROW) + 1),
                range(place, last_column or _LAST_COLUMN),
                has_value,
                nonzero=int(has_value and not is_zero),
                first_is_zero=bool(is_zero),
            )
            latest.update(dict.fromkeys(formula.places, formula))
            yield formula
