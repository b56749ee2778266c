"""What a worksheet's XML says besides its values: what is hidden, and what was never computed.

openpyxl gives neither while it reads a sheet's values row by row.

A workbook stores each formula with the value that it had when it was last computed. A program that
writes workbooks but computes nothing stores no value, or else it stores 0 and asks for all formulas
to be computed on opening. Such a workbook is called stale here. Its zeros must not pass for data.

`workbook.py` uses the `Markup` to flag such formulas among a sheet's cells, and `sheets.py` to warn
of hidden cells that are read. A line is a row's number, from 1, and a place is a column's, from 0.
"""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree.ElementTree import Element, iterparse

#: The most rows and columns that the format allows in a sheet.
LAST_ROW = 2**20
_LAST_COLUMN = 2**14
#: The namespace of a sheet's elements, among them <row>, <col>, <f> (formula) and <v> (value).
_MAIN = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
_TRUE = ("1", "true")
#: A sheet without a match need not be parsed.
_FORMULA_OR_HIDDEN = re.compile(
    rb"""
      < (\w+:)? f [\s/>]          # <f> or <x:f t="array">
    | hidden= ["'] (1|true)
    """,
    re.VERBOSE,
)
#: 0, -0 or 0.00.
_ZERO = re.compile(r"-?0*\.?0*")


class _Cell(NamedTuple):
    line: int
    place: int
    element: Element


@dataclass
class _Formula:
    """A formula and the cells that it fills, which are several for an array or a data table."""

    text: str
    lines: range
    places: range
    #: Whether a value is stored in the first cell, and whether that is anything but 0.
    first_has_value: bool
    first_is_nonzero: bool
    #: Whether any other cell has a value that is not 0.
    later_nonzero: bool = False


@dataclass
class Markup:
    """What is hidden on one sheet, and which of its formulas have no value to trust."""

    hidden_lines: set[int] = field(default_factory=set)
    hidden_places: set[int] = field(default_factory=set)
    #: The formulas that were never computed, under their first line.
    formulas: dict[int, list[_Formula]] = field(default_factory=dict)
    #: The line and place of each formula whose 0 is read, though it may not have been computed.
    doubtful_zeros: set[tuple[int, int]] = field(default_factory=set)

    def uncomputed(self) -> Iterator[dict[int, str]]:
        """For each line in turn, the texts of the uncomputed formulas by their places."""
        current: list[_Formula] = []
        for line in range(1, LAST_ROW + 1):
            current = [formula for formula in current if line in formula.lines]
            current += self.formulas.get(line, [])
            yield {place: formula.text for formula in current for place in formula.places}


def read_markup(xml: bytes, stale: bool) -> Markup:
    """The markup in one sheet's XML. `stale` says whether its workbook is stale.

    A formula without a stored value was never computed. One with a value is trusted, unless the
    workbook is stale. It then takes a value other than 0 to show that the writer did compute: in
    a later cell of a formula that fills several, or else in any formula of the same column.
    """
    markup = Markup()
    if not _FORMULA_OR_HIDDEN.search(xml):
        return markup
    formulas = _formulas(_cells(xml, markup))
    computed_columns = {
        formula.places[0]
        for formula in formulas
        if formula.first_is_nonzero or formula.later_nonzero
    }
    for formula in formulas:
        line = formula.lines[0]
        place = formula.places[0]
        if not formula.first_has_value:
            is_computed = False
        elif not stale:
            is_computed = True
        elif len(formula.lines) * len(formula.places) > 1:
            # XlsxWriter takes a value for the first cell alone, and fills the others with 0.
            is_computed = formula.later_nonzero
        else:
            # A 0 may be a true one if the writer has stored other values in the same column.
            is_computed = place in computed_columns
            if is_computed and not formula.first_is_nonzero:
                markup.doubtful_zeros.add((line, place))
        if not is_computed:
            markup.formulas.setdefault(line, []).append(formula)
    return markup


def _cells(xml: bytes, markup: Markup) -> Iterator[_Cell]:
    """Each cell of the sheet. Hidden lines and columns are noted in `markup` on the way.

    A row or a cell gives its address in the attribute r. Without one, it follows the one before.
    """
    from openpyxl.utils.cell import coordinate_to_tuple

    line = 0
    for _, element in iterparse(io.BytesIO(xml)):
        is_hidden = element.get("hidden") in _TRUE
        if element.tag == f"{_MAIN}col" and is_hidden:
            first = max(1, int(element.attrib["min"]))
            last = min(int(element.attrib["max"]), _LAST_COLUMN)
            markup.hidden_places.update(range(first - 1, last))
        elif element.tag == f"{_MAIN}row":
            line = int(float(element.get("r", line + 1)))
            if is_hidden:
                markup.hidden_lines.add(line)
            column = 0
            for cell in element:
                if address := cell.get("r"):
                    _, column = coordinate_to_tuple(address)
                else:
                    column += 1
                yield _Cell(line, column - 1, cell)
            element.clear()  # so that a large sheet is never in memory whole


def _formulas(cells: Iterator[_Cell]) -> list[_Formula]:
    """The formulas in these cells, which come row by row. Each stands in its first cell."""
    formulas = []
    shared_texts: dict[str | None, str] = {}
    # A cell that an array or a data table fills holds only a value. Its formula is the last one
    # that was seen to reach into its column.
    latest_in_column: dict[int, _Formula] = {}
    for cell in cells:
        covering = latest_in_column.get(cell.place)
        if covering and cell.line in covering.lines:
            covering.later_nonzero |= _is_nonzero(cell.element)
            continue
        element = cell.element.find(f"{_MAIN}f")
        if element is None:
            continue
        lines, places = _filled_range(element, cell)
        formula = _Formula(
            _formula_text(element, shared_texts),
            lines,
            places,
            first_has_value=_has_value(cell.element),
            first_is_nonzero=_is_nonzero(cell.element),
        )
        formulas.append(formula)
        latest_in_column.update(dict.fromkeys(places, formula))
    return formulas


def _formula_text(formula: Element, shared_texts: dict[str | None, str]) -> str:
    """The formula as a user sees it.

    Of the cells that share a formula, only the first spells it out. `shared_texts` keeps that text
    for the others, under the number that they have in common.
    """
    kind = formula.get("t")
    if kind == "dataTable":
        return "=TABLE()"
    text = f"={formula.text or ''}"
    if kind == "shared":
        return shared_texts.setdefault(formula.get("si"), text)
    return text


def _filled_range(formula: Element, cell: _Cell) -> tuple[range, range]:
    """The lines and the places of the cells that the formula in this `cell` fills."""
    from openpyxl.utils.cell import range_boundaries

    last_line = cell.line
    last_column = cell.place + 1
    if formula.get("t") in ("array", "dataTable") and formula.get("ref"):
        _, _, last_column, last_line = range_boundaries(formula.get("ref"))
        # A range of whole columns, such as A:B, has no last line, and one of rows no last column.
        last_line = last_line or LAST_ROW
        last_column = last_column or _LAST_COLUMN
    return range(cell.line, last_line + 1), range(cell.place, last_column)


def _holds_text(cell: Element) -> bool:
    """Whether the cell's stored value is a text, which may be empty."""
    kind = cell.get("t")
    return kind == "inlineStr" or (kind == "str" and cell.find(f"{_MAIN}v") is not None)


def _has_value(cell: Element) -> bool:
    return _holds_text(cell) or bool(cell.findtext(f"{_MAIN}v"))


def _is_nonzero(cell: Element) -> bool:
    """Whether the cell has a stored value, and that is not the number 0."""
    if _holds_text(cell):
        return True
    value = cell.findtext(f"{_MAIN}v")
    return value is not None and value != "" and not _ZERO.fullmatch(value)
