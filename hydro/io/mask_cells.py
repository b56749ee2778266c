"""The rows of a mask, as the characters . S K #, from the cells of a table.

A mask is a user's map of the lattice. It marks each site as free (.), a source (S), a sink (K) or a
wall (#). The table is a workbook's sheet, or a text that `mask_text.py` has split. A cell here is
one entry of it, as text, and a `Row` is a line's number with its cells.

A line of the table either has one cell, in which the symbols stand side by side, or it has a cell
for each site. A site may also be given by its number, 0 to 3.
"""

from __future__ import annotations

from collections.abc import Iterable

from hydro.errors import InputError, warn
from hydro.io import numbers
from hydro.io.sheets import Formula, Row, first_formula, trimmed, uncomputed
from hydro.lattice.grid import check_mask_size

#: One layer of a mask, as a string for each row, top row first. Only a mask in three dimensions
#: has several layers.
Rows = tuple[str, ...]

#: The symbols of a free site, a source, a sink and a wall, in the order of their numbers.
SYMBOLS = ".SK#"
LEGEND = "Use . or 0 for a free site, S or 1 for a source, K or 2 for a sink, # or 3 for a wall."

#: The other characters that stand for a symbol.
_SPELLINGS = str.maketrans({"0": ".", "1": "S", "2": "K", "3": "#", "s": "S", "k": "K"})
#: Words have at least so many different characters that are no symbols. A row that is drawn with
#: a wrong symbol has one or two.
_FEWEST_LETTERS = 3
#: A message quotes at most so many characters of a cell.
_QUOTED = 20


class NoMask(InputError):
    """The cells are no mask, though the same text may be one if it is split otherwise."""


def rows_from_cells(lines: Iterable[Row], name: str, titled: bool) -> Rows:
    """The mask in these numbered lines of cells. Messages call it `name`.

    With `titled`, as for a file, lines of words may stand above it.
    """
    rows: list[str] = []
    top_line: Row = (0, [])
    first_column = []
    digits_as_one_site = None  # such as 01, which may have been meant as two sites
    for number, cells in lines:
        cells = trimmed(cells)
        if not cells or (titled and not rows and is_title(cells)):
            continue
        row = _row_of_sites(cells, f"{name}, line {number}")
        if not rows:
            top_line = (number, cells)
        elif len(row) != len(rows[0]):
            raise NoMask(
                f"{name}, line {number}: {len(row)} sites, where the first row has "
                f"{len(rows[0])}. Make all rows equally long."
            )
        if len(cells) > 1 and len(cells[0]) > 1 and cells[0].isdecimal():
            digits_as_one_site = cells[0]
        first_column.append(cells[0])
        rows.append(row)
        check_mask_size(len(rows) * len(row))
    if not rows:
        raise NoMask(f"{name} holds no row of sites. {LEGEND}")
    if digits_as_one_site:
        warn(
            f"{name}: {digits_as_one_site[:_QUOTED]} is read as one site. If it is several, "
            "remove the separators."
        )
    if titled and len(rows) > 1:
        _warn_of_numbering(name, top_line, first_column)
    return tuple(rows)


def _row_of_sites(cells: list[str], place: str) -> str:
    """The symbols of one line's cells. `place` names the line in messages.

    A workbook's formula that was saved without its value is refused.
    """
    if formula := first_formula(cells):
        raise uncomputed(f"{place}: a cell", formula)
    sites = as_symbols(cells[0]) if len(cells) == 1 else list(map(cell_symbol, cells))
    unknown = set(sites) - set(SYMBOLS)
    if unknown:
        first = min(unknown, key=sites.index)
        what = repr(first[:_QUOTED]) if first else "an empty cell"
        raise NoMask(f"{place}: {what} is no site. {LEGEND}")
    return "".join(sites)


def _warn_of_numbering(name: str, top_line: Row, first_column: list[str]) -> None:
    """Warn of 0, 1, 2, 3 along the top or the side.

    The numbers that pandas gives to up to four columns or rows are valid sites too.
    """
    number, cells = top_line
    if counts_from(0, cells):
        warn(
            f"{name}, line {number}: {', '.join(cells)} is read as the top row of sites. If it "
            "numbers the columns, remove it; in pandas, save with header=False and index=False."
        )
    if len(first_column) > 2 and counts_from(0, first_column):
        warn(
            f"{name}: {', '.join(first_column)} is read as the first column of sites. If it "
            "numbers the rows, remove it; in pandas, save with header=False and index=False."
        )


def counts_from(start: int, cells: list[str]) -> bool:
    """Whether the cells are the whole numbers from `start` on."""
    return cells == [str(start + k) for k in range(len(cells))]


def has_sites(lines: Iterable[Row]) -> bool:
    """Whether a sheet may be meant as a mask: it holds more than notes."""
    return any(any(cells) and not is_title(trimmed(cells)) for _, cells in lines)


def as_symbols(text: str) -> str:
    """The text with 0, 1, 2, 3, s and k replaced by the symbols that they stand for."""
    return text.translate(_SPELLINGS)


def cell_symbol(cell: str) -> str:
    """The cell's symbol, or else the cell. A number may be written 1, 1.0, 1,0 or 1.000e+00."""
    if len(cell) == 1:
        return cell.translate(_SPELLINGS)
    value = numbers.value(numbers.tidy(cell).replace(",", "."), ".")
    if value is not None and value in range(len(SYMBOLS)):
        return SYMBOLS[int(value)]
    return cell


def is_words(text: str) -> bool:
    """Whether the text is words, and not a row of sites with a wrong symbol in it.

    Over a third of its characters must be no symbols, and `_FEWEST_LETTERS` of those must differ.
    """
    letters = [character for character in as_symbols(text) if character not in SYMBOLS]
    return len(set(letters)) >= _FEWEST_LETTERS and len(letters) > len(text) / 3


def is_title(cells: list[str]) -> bool:
    """Whether a line is words, and not a row in which most cells are sites."""
    sites = sum(cell_symbol(cell) in set(SYMBOLS) or isinstance(cell, Formula) for cell in cells)
    if len(cells) > 2 and sites > len(cells) / 2:
        return False
    return is_words("".join(cell for cell in cells if not numbers.is_number(cell)))
