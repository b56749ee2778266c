"""Reading a mask from text, a picture or an array, into rows of the characters . S K #."""

from __future__ import annotations

import io
import os
import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from hydro.errors import InputError
from hydro.io.files import read_bytes, read_text
from hydro.lattice.grid import check_size

_SYMBOLS = ".SK#"
_SPELLINGS = str.maketrans("0123sk", _SYMBOLS + "SK")
_LEGEND = "Use . or 0 for a free site, S or 1 for a source, K or 2 for a sink, # or 3 for a wall."
_COLOURS = np.array([(255, 255, 255), (255, 0, 0), (0, 0, 255), (0, 0, 0)], dtype=np.int16)
#: How far a channel may stray from the pure colour: paint programs' own red and blue pass.
_COLOUR_TOLERANCE = 100


def mask_rows(layout: Any) -> tuple[str, ...]:
    if isinstance(layout, str) and "\n" in layout:
        return _from_lines(layout.splitlines(), "The mask")
    if isinstance(layout, str | os.PathLike):
        if Path(layout).suffix.lower() == ".png":
            return _from_array(_from_picture(Path(layout)))
        return _from_lines(read_text(layout).split("\n"), str(layout), titled=True)
    if isinstance(layout, list | tuple) and all(isinstance(row, str) for row in layout):
        return _from_lines(layout, "The mask")
    return _from_array(layout)


def rows_to_kinds(rows: tuple[str, ...]) -> np.ndarray:
    codes = np.zeros(128, dtype=np.int8)
    codes[list(_SYMBOLS.encode())] = range(len(_SYMBOLS))
    return codes[np.frombuffer("".join(rows).encode(), np.uint8)].reshape(len(rows), -1)


def _from_lines(lines: Iterable[str], name: str, titled: bool = False) -> tuple[str, ...]:
    rows: list[str] = []
    for number, line in enumerate(lines, start=1):
        cells = re.split(r"[\s,;|\"']+", line.strip())
        if len(cells) > 1:  # numbers as numpy and spreadsheets write them: 1.0, 1.000e+00
            cells = [re.sub(r"^(\d)\.0+(e\+00)?$", r"\1", cell) for cell in cells]
        row = "".join(cells).translate(_SPELLINGS)
        strangers = [symbol for symbol in row if symbol not in _SYMBOLS]
        if not row or (titled and not rows and _is_title(strangers, row)):
            continue
        if strangers:
            raise InputError(f"{name}, line {number}: {strangers[0]!r} is no site. {_LEGEND}")
        if rows and len(row) != len(rows[0]):
            raise InputError(
                f"{name}, line {number}: {len(row)} sites, where the first row has "
                f"{len(rows[0])}. Make all rows equally long."
            )
        rows.append(row)
        check_size(len(rows) * len(row), what="The mask")
    if not rows:
        raise InputError(f"{name} holds no row of sites. {_LEGEND}")
    return tuple(rows)


def _is_title(strangers: list[str], row: str) -> bool:
    """Words have several different letters; a row drawn with a wrong symbol has one or two."""
    return len(set(strangers)) >= 3 and len(strangers) > len(row) / 3


def _from_array(layout: Any) -> tuple[str, ...]:
    try:
        array = np.asarray(layout)
    except ValueError:
        array = np.empty(0)
    if array.ndim != 2 or not array.size:
        raise InputError("A mask must be a file, rows of text or a two-dimensional array.")
    check_size(array.size, what="The mask")
    if array.dtype.kind == "U":
        return _from_lines(map("".join, array.tolist()), "The mask")
    if array.dtype.kind == "b":
        raise InputError(f"A mask of True and False does not say what is where. {_LEGEND}")
    wrong = np.argwhere(~np.isin(array, range(len(_SYMBOLS))))
    if len(wrong):
        row, column = wrong[0]
        raise InputError(f"The mask has {array[row, column]} at [{row}, {column}]. {_LEGEND}")
    symbols = np.frombuffer(_SYMBOLS.encode(), np.uint8)[array.astype(int)]
    return tuple(row.tobytes().decode() for row in symbols)


def _from_picture(path: Path) -> np.ndarray:
    from PIL import Image

    data = read_bytes(path)
    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            picture = Image.open(io.BytesIO(data), formats=["PNG"])
        check_size(picture.width * picture.height, what="The mask")
        if picture.mode.startswith("I"):  # 16-bit grey, which `convert` would clip
            pixels = np.asarray(picture)[..., None] // 257
        else:
            white = Image.new("RGBA", picture.size, "white")
            pixels = np.asarray(Image.alpha_composite(white, picture.convert("RGBA")))[..., :3]
    except (OSError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(f"{path} cannot be read as a PNG ({error}). Save it again.") from None
    distance = np.array([np.abs(pixels.astype(np.int16) - c).max(axis=-1) for c in _COLOURS])
    unclear = np.argwhere(distance.min(axis=0) > _COLOUR_TOLERANCE)
    if len(unclear):
        row, column = unclear[0]
        raise InputError(
            f"{path} has the colour {tuple(pixels[row, column].tolist())} at row {row}, column "
            f"{column}. Use white (free), red (source), blue (sink) and black (wall), "
            "without smoothing."
        )
    return distance.argmin(axis=0)
