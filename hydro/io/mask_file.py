"""Reading a mask from text, a picture or an array, into rows of the characters . S K #."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hydro.errors import InputError
from hydro.io.files import read_bytes
from hydro.io.mask_text import LEGEND, SYMBOLS, Rows, has_sites, rows_from_cells, rows_from_lines
from hydro.io.sheets import sheets, visible_first, warn_of_hidden
from hydro.io.text import read_text
from hydro.lattice.grid import KIND_NAMES, check_mask_size

#: The first bytes of PNG, TIFF, BMP, JPEG and GIF, since a file's name can mislead.
_PICTURE = re.compile(rb"\x89PNG|II[*+]\0|MM\0[*+]|BM.{4}\0{4}|\xff\xd8\xff|GIF8[79]a", re.DOTALL)


def mask_layers(layout: Any) -> tuple[Rows, ...]:
    """A flat mask gives one layer; a TIFF of pages or an array [layer, row, column] gives more."""
    if isinstance(layout, str) and "\n" in layout:
        return (rows_from_lines(layout.splitlines(), "The mask"),)
    if isinstance(layout, str | os.PathLike):
        return _from_file(Path(layout))
    if _is_text(layout):
        return (rows_from_lines(layout, "The mask"),)
    nested = isinstance(layout, list | tuple) and all(map(_is_text, layout))
    if nested and any(len(row) > 1 for layer in layout for row in layer):  # not single symbols
        return _from_text_layers(layout)
    return _from_array(layout)


def rows_to_kinds(rows: Rows) -> np.ndarray:
    codes = np.zeros(128, dtype=np.int8)
    codes[list(SYMBOLS.encode())] = range(len(SYMBOLS))
    return codes[np.frombuffer("".join(rows).encode(), np.uint8)].reshape(len(rows), -1)


def count_sites(layout: Rows | tuple[Rows, ...]) -> dict[str, int]:
    """How many free, source, sink and wall sites there are, in rows or in layers of rows."""
    sites = "".join(map("".join, layout))
    return {kind: sites.count(symbol) for kind, symbol in zip(KIND_NAMES, SYMBOLS, strict=True)}


def _is_text(layout: Any) -> bool:
    return isinstance(layout, list | tuple) and all(isinstance(row, str) for row in layout)


def _from_file(path: Path) -> tuple[Rows, ...]:
    head = read_bytes(path)[:16]
    if _PICTURE.match(head):
        from hydro.io.mask_picture import picture_kinds

        return _from_array(picture_kinds(path))
    if not head.startswith(b"PK\x03\x04"):
        return (rows_from_lines(read_text(path).split("\n"), str(path), titled=True),)
    filled = [sheet for sheet in sheets(path) if has_sites(sheet.rows())]
    filled = [filled[k] for k in visible_first(filled, path)]
    if not filled:
        raise InputError(f"{path} holds no row of sites. {LEGEND}")
    if len(filled) > 1:
        raise InputError(f"{path} has {len(filled)} sheets that may be a mask. Keep one of them.")
    rows = rows_from_cells(filled[0].rows(), str(path), titled=True)
    warn_of_hidden(filled[0], path)
    return (rows,)


def _from_text_layers(layout: Sequence[Iterable[str]]) -> tuple[Rows, ...]:
    layers: list[Rows] = []
    for number, lines in enumerate(layout):
        rows = rows_from_lines(lines, f"Layer {number} of the mask" if layout[1:] else "The mask")
        layers.append(rows)
        check_mask_size(len(layers) * len(rows) * len(rows[0]))
        if (len(rows), len(rows[0])) != (len(layers[0]), len(layers[0][0])):
            raise InputError(f"Layers 0 and {number} of the mask differ in size. Make them alike.")
    return tuple(layers)


def _from_array(layout: Any) -> tuple[Rows, ...]:
    try:
        array = np.asarray(layout)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim not in (2, 3) or not array.size:
        raise InputError("A mask must be a file, rows of text, or an array of 2 or 3 dimensions.")
    check_mask_size(array.size)
    layers = array.reshape(-1, *array.shape[-2:])
    if array.dtype.kind == "U":
        return _from_text_layers([map("\t".join, rows) for rows in layers.tolist()])
    if array.dtype.kind == "b":
        raise InputError(f"A mask of True and False does not say what is where. {LEGEND}")
    if (wrong := ~np.isin(array, range(len(SYMBOLS)))).any():
        place = np.unravel_index(wrong.argmax(), array.shape)
        raise InputError(f"The mask has {array[place]} at {list(map(int, place))}. {LEGEND}")
    symbols = np.frombuffer(SYMBOLS.encode(), np.uint8)[layers.astype(np.int8)]
    return tuple(tuple(row.tobytes().decode() for row in layer) for layer in symbols)
