"""Reading a mask from text, a picture or an array, into rows of the characters . S K #."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from hydro.errors import InputError
from hydro.io import numbers
from hydro.io.files import read_bytes, read_text
from hydro.io.sheets import Row, sheets
from hydro.lattice.grid import KIND_NAMES, check_size

#: One layer of a mask, top row first.
Rows = tuple[str, ...]

_SYMBOLS = ".SK#"
_SPELLINGS = str.maketrans("0123sk", _SYMBOLS + "SK")
_LEGEND = "Use . or 0 for a free site, S or 1 for a source, K or 2 for a sink, # or 3 for a wall."
#: The first bytes of PNG, TIFF, BMP, JPEG and GIF, since a file's name can mislead.
_PICTURE = re.compile(rb"\x89PNG|II[*+]\0|MM\0[*+]|BM.{4}\0{4}|\xff\xd8\xff|GIF8[79]a", re.DOTALL)


def mask_layers(layout: Any) -> tuple[Rows, ...]:
    """A flat mask gives one layer; a TIFF of pages or an array [layer, row, column] gives more."""
    if isinstance(layout, str) and "\n" in layout:
        return (_from_lines(layout.splitlines(), "The mask"),)
    if isinstance(layout, str | os.PathLike):
        return _from_file(Path(layout))
    if _is_text(layout):
        return (_from_lines(layout, "The mask"),)
    nested = isinstance(layout, list | tuple) and all(map(_is_text, layout))
    if nested and any(len(row) > 1 for layer in layout for row in layer):  # not single symbols
        return _from_text_layers(layout)
    return _from_array(layout)


def rows_to_kinds(rows: Rows) -> np.ndarray:
    codes = np.zeros(128, dtype=np.int8)
    codes[list(_SYMBOLS.encode())] = range(len(_SYMBOLS))
    return codes[np.frombuffer("".join(rows).encode(), np.uint8)].reshape(len(rows), -1)


def count_sites(layout: Rows | tuple[Rows, ...]) -> dict[str, int]:
    """How many free, source, sink and wall sites there are, in rows or in layers of rows."""
    sites = "".join(map("".join, layout))
    return {kind: sites.count(symbol) for kind, symbol in zip(KIND_NAMES, _SYMBOLS, strict=True)}


def _is_text(layout: Any) -> bool:
    return isinstance(layout, list | tuple) and all(isinstance(row, str) for row in layout)


def _from_file(path: Path) -> tuple[Rows, ...]:
    head = read_bytes(path)[:16]
    if _PICTURE.match(head):
        from hydro.io.mask_picture import picture_kinds

        return _from_array(picture_kinds(path))
    if not head.startswith(b"PK\x03\x04"):
        return (_from_lines(read_text(path).split("\n"), str(path), titled=True),)
    filled = [sheet for sheet in sheets(path) if any(any(cells) for _, cells in sheet.rows())]
    if len(filled) != 1:
        raise InputError(f"{path} has {len(filled)} sheets with content. Keep the mask's alone.")
    return (_from_cells(filled[0].rows(), str(path), titled=True),)


def _from_text_layers(layout: Iterable[Iterable[str]]) -> tuple[Rows, ...]:
    layers: list[Rows] = []
    for number, lines in enumerate(layout):
        layers.append(rows := _from_lines(lines, f"Layer {number} of the mask"))
        check_size(len(layers) * len(rows) * len(rows[0]), what="The mask")
        if (len(rows), len(rows[0])) != (len(layers[0]), len(layers[0][0])):
            raise InputError(f"Layers 0 and {number} of the mask differ in size. Make them alike.")
    return tuple(layers)


def _from_lines(lines: Iterable[str], name: str, titled: bool = False) -> Rows:
    return _from_cells(enumerate(map(_split, lines), start=1), name, titled)


def _split(line: str) -> list[str]:
    """A mask may be drawn with no separator, and its # and . are no comment and no number."""
    separator = next((mark for mark in "\t;|," if mark in line.strip()), None)
    return [cell.strip().strip("\"'") for cell in line.split(separator)]


def _from_cells(lines: Iterable[Row], name: str, titled: bool) -> Rows:
    rows: list[str] = []
    for number, cells in lines:
        filled = [place for place, cell in enumerate(cells) if cell]
        if not filled or (titled and not rows and _is_title(cells)):
            continue
        cells = cells[filled[0] : filled[-1] + 1]
        sites = list(map(_site, cells)) if len(cells) > 1 else cells[0].translate(_SPELLINGS)
        if strangers := set(sites) - set(_SYMBOLS):
            stranger = min(strangers, key=sites.index)
            what = repr(stranger[:20]) if stranger else "an empty cell"
            raise InputError(f"{name}, line {number}: {what} is no site. {_LEGEND}")
        if rows and len(sites) != len(rows[0]):
            raise InputError(
                f"{name}, line {number}: {len(sites)} sites, where the first row has "
                f"{len(rows[0])}. Make all rows equally long."
            )
        rows.append("".join(sites))
        check_size(len(rows) * len(sites), what="The mask")
    if not rows:
        raise InputError(f"{name} holds no row of sites. {_LEGEND}")
    return tuple(rows)


def _site(cell: str) -> str:
    """The cell's symbol, or else the cell. A number may be written 1, 1.0, 1,0 or 1.000e+00."""
    if len(cell) == 1:
        return cell.translate(_SPELLINGS)
    value = numbers.value(numbers.tidy(cell).replace(",", "."), ".")
    return _SYMBOLS[int(value)] if value is not None and value in range(len(_SYMBOLS)) else cell


def _is_title(cells: list[str]) -> bool:
    """Words have several different letters; a row drawn with a wrong symbol has one or two."""
    if len(cells) > 2 and 2 * sum(_site(cell) in set(_SYMBOLS) for cell in cells) > len(cells):
        return False
    text = "".join(cell for cell in cells if not numbers.is_number(cell)).translate(_SPELLINGS)
    strangers = [symbol for symbol in text if symbol not in _SYMBOLS]
    return len(set(strangers)) >= 3 and len(strangers) > len(text) / 3


def _from_array(layout: Any) -> tuple[Rows, ...]:
    try:
        array = np.asarray(layout)
    except ValueError:
        array = np.empty(0)
    if array.ndim not in (2, 3) or not array.size:
        raise InputError("A mask must be a file, rows of text, or an array of 2 or 3 dimensions.")
    check_size(array.size, what="The mask")
    layers = array.reshape(-1, *array.shape[-2:])
    if array.dtype.kind == "U":
        return tuple(_from_cells(enumerate(rows, 1), "The mask", False) for rows in layers.tolist())
    if array.dtype.kind == "b":
        raise InputError(f"A mask of True and False does not say what is where. {_LEGEND}")
    if (wrong := ~np.isin(array, range(len(_SYMBOLS)))).any():
        place = np.unravel_index(wrong.argmax(), array.shape)
        raise InputError(f"The mask has {array[place]} at {list(map(int, place))}. {_LEGEND}")
    symbols = np.frombuffer(_SYMBOLS.encode(), np.uint8)[layers.astype(np.int8)]
    return tuple(tuple(row.tobytes().decode() for row in layer) for layer in symbols)
