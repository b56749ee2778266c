"""The numbers that a PNG or BMP picture stores for each pixel, and how they are to be shown."""

from __future__ import annotations

import io
import struct
from dataclasses import dataclass

import numpy as np
from PIL import Image

from hydro.errors import InputError
from hydro.io.files import PathLike
from hydro.lattice.grid import check_mask_size

#: The number of the tag, in TIFF and in EXIF, that says which way up a picture is shown.
ORIENTATION = 274
#: For each orientation: whether rows and columns are exchanged, and which axes are then reversed.
_TURNS = {
    2: (False, (1,)),
    3: (False, (0, 1)),
    4: (False, (0,)),
    5: (True, ()),
    6: (True, (1,)),
    7: (True, (0, 1)),
    8: (True, (0,)),
}
#: Where a PNG's header has the bits of a sample, and the code of its channels.
_PNG_BITS = 24
_PNG_COLOUR_TYPE = 25
_PNG_GREY_AND_ALPHA = 4


@dataclass(frozen=True)
class Page:
    """One picture's `samples`, as [row, column, channel], turned the way that it is shown.

    The channels are a grey value or an index into the `palette`, or else red, green and blue.
    With `has_alpha` the opacity follows, by which `premultiplied` colours are already scaled.
    A palette has rows of red, green and blue from 0 to 255. `planar` channels are stored one
    after the other, and not pixel by pixel. `from_array` marks a file that tifffile wrote.
    """

    samples: np.ndarray
    bits: int
    has_alpha: bool = False
    palette: np.ndarray | None = None
    white_is_zero: bool = False
    premultiplied: bool = False
    planar: bool = False
    from_array: bool = False
    turned: bool = False


def upright(samples: np.ndarray, orientation: int | None) -> np.ndarray:
    """The samples as a viewer shows them."""
    exchanged, reversed_axes = _TURNS.get(orientation or 1, (False, ()))
    return np.flip(samples.swapaxes(0, 1) if exchanged else samples, reversed_axes)


def is_turned(orientation: int | None) -> bool:
    return orientation in _TURNS


def single_page(data: bytes, path: PathLike) -> Page:
    """The picture in the bytes of a PNG or BMP file."""
    picture = Image.open(io.BytesIO(data), formats=["PNG", "BMP"])
    check_mask_size(picture.width * picture.height)
    if getattr(picture, "n_frames", 1) > 1:
        raise InputError(f"{path} is an animation. Save one picture, or a TIFF of layers.")
    picture.load()
    bits = data[_PNG_BITS] if picture.format == "PNG" else 8
    palette = None
    if picture.mode == "P":
        palette = np.reshape(picture.getpalette("RGB") or [], (-1, 3))
        opacity = np.asarray(picture.convert("RGBA"))[..., 3]
        samples = np.dstack([np.asarray(picture), opacity])
        bits = 8
    elif bits == 16 and len(picture.getbands()) > 1:
        samples = _deep_png(picture, data)
    else:
        bits = 1 if picture.mode == "1" else bits
        samples = stored_samples(picture, bits)
    if palette is None and "transparency" in picture.info:  # one colour stands for transparent
        key = np.minimum(picture.info["transparency"], 2**bits - 1)
        opaque = (samples != key).any(axis=-1)
        samples = np.dstack([samples, (opaque * (2**bits - 1)).astype(samples.dtype)])
    orientation = _orientation(picture)
    return Page(
        upright(samples, orientation),
        bits,
        has_alpha=samples.shape[-1] in (2, 4),
        palette=palette,
        turned=is_turned(orientation),
    )


def stored_samples(picture: Image.Image, bits: int) -> np.ndarray:
    """Pillow stretches grey values of fewer than 8 bits to the range 0 to 255. This undoes that."""
    if picture.mode in ("1", "L") and bits < 8:
        return np.atleast_3d(np.asarray(picture.convert("L"))) // (255 // (2**bits - 1))
    return np.atleast_3d(np.asarray(picture))


def _orientation(picture: Image.Image) -> int | None:
    try:
        return int(picture.getexif()[ORIENTATION])
    except Exception:  # viewers also show a picture as it is stored if its EXIF is damaged
        return None


def _deep_png(picture: Image.Image, data: bytes) -> np.ndarray:
    """Several channels of 16 bits, of which `Image.open` keeps only the high bytes."""
    stream = _png_pixel_stream(data)
    interlaced = picture.info.get("interlace", 0)

    def decoded(layout: str) -> np.ndarray:
        part = Image.frombytes(picture.mode, picture.size, stream, "zip", layout, interlaced)
        return np.asarray(part)

    if data[_PNG_COLOUR_TYPE] == _PNG_GREY_AND_ALPHA:  # four bytes a pixel, as in 8-bit RGBA
        return decoded("RGBA").view(">u2").astype(np.uint16)
    # A PNG is big-endian, so decoding it as little-endian keeps the low bytes instead.
    return np.asarray(picture).astype(np.uint16) * 256 + decoded(f"{picture.mode};16L")


def _png_pixel_stream(data: bytes) -> bytes:
    """The contents of the IDAT chunks. A chunk is a length, a name, contents and a checksum."""
    parts = []
    start = len(b"\x89PNG\r\n\x1a\n")
    while start + 8 <= len(data):
        length, name = struct.unpack_from(">I4s", data, start)
        if name == b"IDAT":
            parts.append(data[start + 8 : start + 8 + length])
        start += 8 + length + 4
    return b"".join(parts)
