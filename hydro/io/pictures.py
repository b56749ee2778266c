"""The numbers that a picture stores for each pixel, and how they are to be shown.

The pictures are masks: users' maps of the lattice, in which each pixel says whether a site is free,
a source, a sink or a wall. A mask may be a label image, which stores these kinds as the numbers 0
to 3, whatever colours it shows. So a `Page` keeps the numbers as the file has them, which takes
some care: Pillow rescales them for display. PNG and BMP files are read here, and TIFF files in
`tiff.py`. `mask_picture.py` interprets the pages.
"""

from __future__ import annotations

import io
import struct
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from hydro.errors import InputError
from hydro.io.files import PathLike
from hydro.lattice.grid import check_mask_size

#: The number of the tag, in TIFF and in EXIF, that says which way up a picture is shown.
ORIENTATION = 274

#: The offsets of two bytes in a PNG file: the bits of a sample, and the code of its channels.
_PNG_BITS = 24
_PNG_COLOUR_TYPE = 25
#: The code of a grey value with an opacity.
_PNG_GREY_AND_ALPHA = 4
_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
#: A chunk of a PNG is its length and name, then its contents, and then a checksum.
_CHUNK_HEAD = struct.Struct(">I4s")
_CHECKSUM_BYTES = 4


class _Turn(NamedTuple):
    """How to show a picture: perhaps exchange its rows and columns, and then reverse some axes."""

    transposed: bool
    reversed_axes: tuple[int, ...]


#: What each value of the orientation tag asks for. The value 1 leaves the picture as it is stored.
_TURNS = {
    2: _Turn(transposed=False, reversed_axes=(1,)),
    3: _Turn(transposed=False, reversed_axes=(0, 1)),
    4: _Turn(transposed=False, reversed_axes=(0,)),
    5: _Turn(transposed=True, reversed_axes=()),
    6: _Turn(transposed=True, reversed_axes=(1,)),
    7: _Turn(transposed=True, reversed_axes=(0, 1)),
    8: _Turn(transposed=True, reversed_axes=(0,)),
}


@dataclass(frozen=True)
class Page:
    """One picture, or one layer of a stack.

    Attributes
    ----------
    samples
        The stored numbers as [row, column, channel], turned the way that the picture is shown.
        The channels are a grey value or an index into the `palette`, or else red, green and blue.
    bits
        The bits of one sample.
    has_alpha
        A last channel holds the opacity.
    palette
        Rows of red, green and blue, from 0 to 255.
    white_is_zero
        The grey value 0 is shown as white, and not as black.
    premultiplied
        The colours are already scaled by the opacity.
    planar
        The channels are stored one after the other, and not pixel by pixel.
    from_array
        tifffile wrote the file, from an array.
    turned
        The orientation tag turned or mirrored the picture.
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

    @property
    def channels(self) -> int:
        return self.samples.shape[-1]

    @property
    def values(self) -> np.ndarray:
        """The grey value or index, or else red, green and blue, as [row, column, channel]."""
        return self.samples[..., :3] if self.channels >= 3 else self.samples[..., :1]

    def is_float_colour(self) -> bool:
        """Whether these are colours that run from 0 to 1."""
        values = self.values
        return values.dtype.kind == "f" and values.shape[-1] == 3 and bool(values.max() <= 1)

    def opacity(self) -> np.ndarray:
        """From 0 (transparent) to 1, as [row, column]."""
        if not self.has_alpha:
            return np.ones(self.samples.shape[:2], np.float32)
        alpha = self.samples[..., -1].astype(np.float32)
        if self.bits <= 16:
            return alpha / (2**self.bits - 1)
        return alpha / max(1, alpha.max())  # wider types have no agreed range

    def through_palette(self) -> Page:
        """The page with its palette's colours in place of their indices."""
        assert self.palette is not None
        indices = self.samples[..., 0]
        missing = max(0, int(indices.max()) + 1 - len(self.palette))
        palette = np.pad(self.palette, ((0, missing), (0, 0)))  # black, past the palette's end
        colours = palette.astype(np.uint8)[indices]
        alpha = np.rint(255 * self.opacity()).astype(np.uint8)
        samples = np.dstack([colours, alpha])
        return replace(self, samples=samples, bits=8, has_alpha=True, palette=None)


def upright(samples: np.ndarray, orientation: int | None) -> np.ndarray:
    """The samples [row, column, channel] as a viewer shows them, under this orientation tag."""
    if orientation is None or orientation not in _TURNS:
        return samples
    turn = _TURNS[orientation]
    if turn.transposed:
        samples = samples.swapaxes(0, 1)
    return np.flip(samples, turn.reversed_axes)


def is_turned(orientation: int | None) -> bool:
    return orientation in _TURNS


def single_page(data: bytes, path: PathLike) -> Page:
    """The picture in the bytes of a PNG or BMP file."""
    picture = Image.open(io.BytesIO(data), formats=["PNG", "BMP"])
    check_mask_size(picture.width * picture.height)
    if getattr(picture, "n_frames", 1) > 1:
        raise InputError(f"{path} is an animation. Save one picture, or a TIFF of layers.")
    picture.load()
    bits = _bits_per_sample(picture, data)
    palette = None
    if picture.mode == "P":  # Pillow's name for indices into a palette
        palette = np.reshape(picture.getpalette("RGB") or [], (-1, 3))
        alpha = np.asarray(picture.convert("RGBA"))[..., 3]
        samples = np.dstack([np.asarray(picture), alpha])
    elif bits == 16 and len(picture.getbands()) > 1:
        samples = _png_samples_of_16_bits(picture, data)
    else:
        samples = stored_samples(picture, bits)
    if palette is None and "transparency" in picture.info:
        samples = _with_alpha(samples, bits, transparent_colour=picture.info["transparency"])
    orientation = _orientation(picture)
    return Page(
        upright(samples, orientation),
        bits,
        has_alpha=samples.shape[-1] in (2, 4),  # one more than grey, or than red, green and blue
        palette=palette,
        turned=is_turned(orientation),
    )


def _bits_per_sample(picture: Image.Image, data: bytes) -> int:
    """The bits of a stored number. A page with a palette counts as 8, the bits of its opacities."""
    if picture.mode == "1":
        return 1
    if picture.format == "PNG" and picture.mode != "P":
        return data[_PNG_BITS]
    return 8


def _with_alpha(samples: np.ndarray, bits: int, transparent_colour: Any) -> np.ndarray:
    """Add a channel of opacity to a picture in which one colour stands for transparent."""
    largest = 2**bits - 1
    is_opaque = (samples != np.minimum(transparent_colour, largest)).any(axis=-1)
    alpha = np.where(is_opaque, largest, 0).astype(samples.dtype)
    return np.dstack([samples, alpha])


def stored_samples(picture: Image.Image, bits: int) -> np.ndarray:
    """The picture's numbers as [row, column, channel].

    Pillow stretches grey values of fewer than 8 bits to the range 0 to 255. This undoes that.
    """
    if picture.mode in ("1", "L") and bits < 8:
        stretch = 255 // (2**bits - 1)
        return np.atleast_3d(np.asarray(picture.convert("L"))) // stretch
    return np.atleast_3d(np.asarray(picture))


def _orientation(picture: Image.Image) -> int | None:
    try:
        return int(picture.getexif()[ORIENTATION])
    except Exception:  # viewers also show a picture as it is stored if its EXIF is damaged
        return None


def _png_samples_of_16_bits(picture: Image.Image, data: bytes) -> np.ndarray:
    """The samples of a PNG with several channels of 16 bits.

    `Image.open` keeps only their high bytes, so the pixels are decoded again in another layout.
    """
    stream = _png_pixel_stream(data)
    interlaced = picture.info.get("interlace", 0)

    def decoded(layout: str) -> np.ndarray:
        part = Image.frombytes(picture.mode, picture.size, stream, "zip", layout, interlaced)
        return np.asarray(part)

    if data[_PNG_COLOUR_TYPE] == _PNG_GREY_AND_ALPHA:
        # A pixel has four bytes, as in 8-bit RGBA. They are decoded as that, and joined in pairs.
        return decoded("RGBA").view(">u2").astype(np.uint16)
    high_bytes = np.asarray(picture).astype(np.uint16)
    # A PNG is big-endian, so decoding it as little-endian keeps the low bytes instead.
    low_bytes = decoded(f"{picture.mode};16L")
    return 256 * high_bytes + low_bytes


def _png_pixel_stream(data: bytes) -> bytes:
    """The compressed pixels of a PNG, which are the contents of its IDAT chunks."""
    parts = []
    position = len(_PNG_SIGNATURE)
    while position + _CHUNK_HEAD.size <= len(data):
        length, name = _CHUNK_HEAD.unpack_from(data, position)
        position += _CHUNK_HEAD.size
        if name == b"IDAT":
            parts.append(data[position : position + length])
        position += length + _CHECKSUM_BYTES
    return b"".join(parts)
