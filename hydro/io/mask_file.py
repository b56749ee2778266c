"""Reading a mask from text, a picture or an array, into rows of the characters . S K #.

A mask is a user's map of the lattice, from which `hydro.Mask` makes the domain to solve on. It
gives each site one of four kinds: free (. or 0), a source of cells (S or 1), a sink (K or 2) or a
wall (# or 3). One layer is kept as `Rows`, a tuple with a string for each row, top row first. A
mask in three dimensions has several layers.

This file tells which form it was given, and converts arrays itself. `mask_text`, `mask_cells` and
`mask_picture` read texts, workbooks and pictures.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hydro.errors import InputError
from hydro.io.files import read_bytes
from hydro.io.formats import IMAGE_SIGNATURE, ZIP_SIGNATURE
from hydro.io.mask_cells import LEGEND, SYMBOLS, Rows, has_sites, rows_from_cells
from hydro.io.mask_text import rows_from_lines
from hydro.io.sheets import sheets, visible_first, warn_of_hidden_cells
from hydro.io.text import read_text
from hydro.lattice.grid import KIND_NAMES, check_mask_size

#: A BMP file begins with its name, its size and four reserved bytes.
_BMP_SIGNATURE = rb"BM.{4}\0{4}"
#: A picture is known by its first bytes, since a file's name can mislead.
_PICTURE = re.compile(IMAGE_SIGNATURE + b"|" + _BMP_SIGNATURE, re.DOTALL)


def mask_layers(layout: Any) -> tuple[Rows, ...]:
    """The layers of a mask, each as its rows of symbols. A flat mask has one layer.

    `layout` is a text of several lines, a file's name, a list of rows, a list of layers of rows,
    or an array [row, column] or [layer, row, column]. Of files, only a TIFF has several layers.
    """
    if isinstance(layout, str) and "\n" in layout:
        return (rows_from_lines(layout.splitlines(), "The mask"),)
    if isinstance(layout, str | os.PathLike):
        return _from_file(Path(layout))
    if _is_list_of_text(layout):
        return (rows_from_lines(layout, "The mask"),)
    if _is_layers_of_text(layout):
        return _from_text_layers(layout)
    return _from_array(layout)


def rows_to_kinds(rows: Rows) -> np.ndarray:
    """One layer as an array [row, column] of 0 (free), 1 (source), 2 (sink) and 3 (wall)."""
    kind_by_character = np.zeros(128, dtype=np.int8)  # indexed by ASCII code
    for kind, symbol in enumerate(SYMBOLS):
        kind_by_character[ord(symbol)] = kind
    characters = np.frombuffer("".join(rows).encode(), np.uint8)
    return kind_by_character[characters].reshape(len(rows), -1)


def count_sites(layout: Rows | tuple[Rows, ...]) -> dict[str, int]:
    """How many free, source, sink and wall sites there are, in rows or in layers of rows."""
    sites = "".join("".join(row_or_layer) for row_or_layer in layout)
    return {kind: sites.count(symbol) for kind, symbol in zip(KIND_NAMES, SYMBOLS, strict=True)}


def _is_list_of_text(layout: Any) -> bool:
    return isinstance(layout, list | tuple) and all(isinstance(row, str) for row in layout)


def _is_layers_of_text(layout: Any) -> bool:
    """Whether this is a list of layers of rows. Lists of single symbols are one layer's rows."""
    if not (isinstance(layout, list | tuple) and all(map(_is_list_of_text, layout))):
        return False
    return any(len(row) > 1 for layer in layout for row in layer)


def _from_file(path: Path) -> tuple[Rows, ...]:
    data = read_bytes(path)
    if _PICTURE.match(data):
        from hydro.io.mask_picture import picture_kinds

        return _from_array(picture_kinds(path))
    if data.startswith(ZIP_SIGNATURE):
        return (_from_workbook(path),)
    return (rows_from_lines(read_text(path).split("\n"), str(path), titled=True),)


def _from_workbook(path: Path) -> Rows:
    """The mask on the one sheet that holds more than notes. Visible sheets go before hidden."""
    candidates = [sheet for sheet in sheets(path) if has_sites(sheet.rows())]
    taken = visible_first(candidates, path)
    if not taken:
        raise InputError(f"{path} holds no row of sites. {LEGEND}")
    if len(taken) > 1:
        raise InputError(f"{path} has {len(taken)} sheets that may be a mask. Keep one of them.")
    [sheet] = taken
    rows = rows_from_cells(sheet.rows(), str(path), titled=True)
    warn_of_hidden_cells(sheet, path)
    return rows


def _from_text_layers(layout: Sequence[Iterable[str]]) -> tuple[Rows, ...]:
    layers: list[Rows] = []
    for number, lines in enumerate(layout):
        name = f"Layer {number} of the mask" if len(layout) > 1 else "The mask"
        rows = rows_from_lines(lines, name)
        layers.append(rows)
        height = len(rows)
        width = len(rows[0])
        check_mask_size(len(layers) * height * width)
        if height != len(layers[0]) or width != len(layers[0][0]):
            raise InputError(f"Layers 0 and {number} of the mask differ in size. Make them alike.")
    return tuple(layers)


def _from_array(layout: Any) -> tuple[Rows, ...]:
    """The layers of an array of the kinds' numbers, or of a text for each site."""
    try:
        array = np.asarray(layout)
    except (TypeError, ValueError):
        array = np.empty(0)  # which is refused next
    if array.ndim not in (2, 3) or not array.size:
        raise InputError("A mask must be a file, rows of text, or an array of 2 or 3 dimensions.")
    check_mask_size(array.size)
    layers = array.reshape(-1, *array.shape[-2:])
    if np.issubdtype(array.dtype, np.str_):
        # Each row becomes a line of a table, with tabs between its sites.
        return _from_text_layers([map("\t".join, rows) for rows in layers.tolist()])
    if array.dtype == bool:
        raise InputError(f"A mask of True and False does not say what is where. {LEGEND}")
    wrong = ~np.isin(array, range(len(SYMBOLS)))
    if wrong.any():
        place = np.unravel_index(wrong.argmax(), array.shape)
        raise InputError(f"The mask has {array[place]} at {list(map(int, place))}. {LEGEND}")
    return tuple(map(_kinds_to_rows, layers.astype(np.int8)))


def _kinds_to_rows(kinds: np.ndarray) -> Rows:
    characters = np.frombuffer(SYMBOLS.encode(), np.uint8)[kinds]
    return tuple(row.tobytes().decode() for row in characters)
