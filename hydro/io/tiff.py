"""The pages of a TIFF file, with the numbers that they store.

The file is a mask: a user's map of the lattice, with one pixel for each site and one page for each
layer. It may hold labels, the numbers 0 to 3 for the kinds of site, so the samples must come out
exactly as they are stored. Below, `page` is tifffile's object. Our own `Page`, of `pictures.py`, is
one layer's samples [row, column, channel] with what is needed to show them.

tifffile reads the tags, and samples of any type that are uncompressed or deflated. Its other codecs
are in a very large package, imagecodecs, so Pillow decodes those. `check_mask_size` refuses more
sites than the limit on a mask.
"""

from __future__ import annotations

import io
import re
import zlib
from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np
from PIL import Image
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PLANARCONFIG, PREDICTOR, TiffFile

from hydro.errors import InputError
from hydro.io.files import PathLike
from hydro.io.pictures import ORIENTATION, Page, is_turned, stored_samples, upright
from hydro.lattice.grid import check_mask_size

_DEFLATED = (COMPRESSION.ADOBE_DEFLATE, COMPRESSION.DEFLATE)
#: The colour models that are read as they are stored, and their channels without the opacity.
_CHANNELS = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
}
#: Red, green, blue and opacity. A pixel with more channels counts as more than one site towards the
#: limit on a mask's size, in proportion.
_USUAL_CHANNELS = 4
#: The usual value of the tag FillOrder: the bits of a byte are not stored in reverse.
_USUAL_FILL_ORDER = 1

# How three programs give the lengths of a stack's axes in the first page's description.
#: ImageJ: a line such as slices=5.
_IMAGEJ_LENGTH = re.compile(r"^(?:channels|slices|frames)=(\d+)", re.MULTILINE)
#: OME: SizeC="2", SizeZ="5" and SizeT="1", for each image in the file.
_OME_LENGTH = re.compile(r'\bSize[CZT]="(\d+)"')
#: tifffile: {"shape": [2, 5, 64, 64]}, which ends with the axes of one page.
_TIFFFILE_SHAPE = re.compile(r'\{"shape": \[([\d, ]+)\]')


def tiff_pages(data: bytes, path: PathLike) -> list[Page]:
    """The pages in the bytes of a TIFF file, without thumbnails."""
    with TiffFile(io.BytesIO(data)) as tiff:
        pages = _full_size_pages(tiff)
        _check_whole(tiff, pages, data, path)
        _check_axes(tiff, pages, path)
        return [layer for page in pages for layer in _layers(page, data, path)]


def _full_size_pages(tiff: Any) -> list[Any]:
    """tifffile's pages, without thumbnails. Too large a mask is refused before it is decoded."""
    pages: list[Any] = []
    sites = 0.0
    for stored in tiff.pages:
        page = stored.aspage()
        if pages and page.is_reduced:
            continue
        pages.append(page)
        pixels = page.imagedepth * page.imagelength * page.imagewidth
        sites += pixels * max(1, page.samplesperpixel / _USUAL_CHANNELS)
        check_mask_size(sites)
        # Pixels are stored in strips or tiles of the shape `chunks`, which may exceed the page.
        check_mask_size(prod(page.chunks) / _USUAL_CHANNELS, "A tile of the mask")
    return pages


def _check_whole(tiff: Any, pages: list[Any], data: bytes, path: PathLike) -> None:
    """Refuse a file that has more layers than pages were found, since those would be lost.

    tifffile reads what it can of a file that is cut short. Each page ends with the address of the
    next, which is 0 for the last page of a whole file.
    """
    start = tiff.pages.next_page_offset
    next_address = data[start : start + tiff.tiff.offsetsize]
    if not next_address or any(next_address):
        raise InputError(f"{path} is damaged: its last pages are missing. Save it again.")
    imagej_layers = (tiff.imagej_metadata or {}).get("images", 1)
    imagej_omits_pages = len(pages) == 1 and imagej_layers > 1
    tifffile_omits_pages = '"truncated": true' in pages[0].description
    if imagej_omits_pages or tifffile_omits_pages:
        raise InputError(f"{path} keeps its layers in one page. Save it with a page for each.")


def _check_axes(tiff: Any, pages: list[Any], path: PathLike) -> None:
    """Pages that run over both channels and depth, or time too, are no stack of layers."""
    counts = [int(length) for length in _axis_lengths(tiff, pages[0]) if int(length) > 1]
    if len(counts) > 1 and prod(counts) == len(pages):
        raise InputError(
            f"{path} has {' × '.join(map(str, counts))} pages, such as channels, layers and "
            "times. Save one stack, with a page for each layer."
        )


def _axis_lengths(tiff: Any, first_page: Any) -> list[str]:
    """The lengths of the axes over which the pages run, if the file's writer has noted them."""
    description = first_page.description
    if tiff.is_imagej:
        return _IMAGEJ_LENGTH.findall(description)
    if tiff.is_ome:
        return _OME_LENGTH.findall(description)[:3]  # C, Z and T of the first image
    if shape := _TIFFFILE_SHAPE.match(description):
        return shape[1].split(",")[: -len(first_page.shape)]
    return []


def _layers(page: Any, data: bytes, path: PathLike) -> Iterator[Page]:
    """The layers in one of tifffile's pages: one, unless the page is a volume."""
    orientation = page.tags.valueof(ORIENTATION)
    if page.photometric not in _CHANNELS:  # such as CMYK, or the YCbCr of JPEG compression
        colours = np.asarray(_opened_by_pillow(page, data, path).convert("RGBA"))
        yield Page(colours, 8, has_alpha=True, turned=is_turned(orientation))
        return
    # What the channel after the colours means, if there is one.
    extra_channel = page.extrasamples[0] if page.extrasamples else None
    if _needs_no_codec(page):
        layers = [upright(samples, orientation) for samples in _decoded_by_tifffile(page, data)]
        bits = page.bitspersample
        premultiplied = extra_channel == EXTRASAMPLE.ASSOCALPHA
    else:
        samples, bits = _decoded_by_pillow(page, data, path)
        layers = [samples]
        premultiplied = False
    palette = _palette(page)
    for samples in layers:
        has_one_extra = samples.shape[-1] == _CHANNELS[page.photometric] + 1
        yield Page(
            samples,
            bits,
            has_alpha=has_one_extra and extra_channel != EXTRASAMPLE.UNSPECIFIED,
            palette=palette,
            white_is_zero=page.photometric == PHOTOMETRIC.MINISWHITE,
            premultiplied=premultiplied,
            planar=page.planarconfig == PLANARCONFIG.SEPARATE,
            from_array=page.is_shaped,
            turned=is_turned(orientation),
        )


def _palette(page: Any) -> np.ndarray | None:
    """Rows of red, green and blue from 0 to 255, if the page has a palette."""
    if page.photometric != PHOTOMETRIC.PALETTE:
        return None
    palette = page.colormap.T
    # The format asks for 16 bits, but some programs store 8.
    return palette // 256 if palette.max() > 255 else palette


def _needs_no_codec(page: Any) -> bool:
    return (
        page.compression in (COMPRESSION.NONE, *_DEFLATED)
        and page.predictor in (PREDICTOR.NONE, PREDICTOR.HORIZONTAL)
        and page.bitspersample in (1, 8, 16, 32, 64)
    )


def _decoded_by_tifffile(page: Any, data: bytes) -> np.ndarray:
    """The samples as [layer, row, column, channel]."""
    if page.compression in _DEFLATED and page.fillorder == _USUAL_FILL_ORDER:
        _check_strip_sizes(page, data)
    # tifffile gives [channel, layer, row, column, channel]. The first axis has the channels of a
    # planar page, which stores one after another, and the last those of any other. One of the two
    # has length 1, and they are merged.
    samples = np.moveaxis(page.asarray(squeeze=False, maxworkers=1), 0, -1)
    samples = samples.reshape(*samples.shape[:3], -1)
    return samples.astype(np.uint8) if samples.dtype == bool else samples


def _check_strip_sizes(page: Any, data: bytes) -> None:
    """Refuse a strip that unpacks to more bytes than its pixels take.

    tifffile would unpack such a damaged strip whole, however large it turns out.
    """
    expected = prod(page.chunks) * page.dtype.itemsize
    for start, count in zip(page.dataoffsets, page.databytecounts, strict=True):
        strip = data[start : start + count]
        unpacked = zlib.decompressobj().decompress(strip, max_length=expected + 1)
        if len(unpacked) > expected:
            raise ValueError("A strip holds more than its pixels.")


def _decoded_by_pillow(page: Any, data: bytes, path: PathLike) -> tuple[np.ndarray, int]:
    """The upright samples [row, column, channel] as Pillow gives them, and their bits."""
    picture = _opened_by_pillow(page, data, path)
    bits = page.bitspersample
    samples = stored_samples(picture, bits)
    if bits == 16 and samples.dtype == np.uint8:
        # Pillow keeps only the high bytes of 16-bit colours. If nothing is left, the picture may
        # have been in the low bytes, as labels are. So one that is all black, and of one opacity
        # throughout, is refused.
        bits = 8
        is_black = not samples[..., :3].any()
        alpha = samples[..., 3:]
        if is_black and (alpha == alpha[0, 0]).all():
            raise _undecodable(page, path)
    if page.photometric == PHOTOMETRIC.MINISWHITE and bits <= 8:
        # Where 0 is white, Pillow inverts samples of up to 8 bits. This restores the stored ones.
        samples = 2**bits - 1 - samples
    return samples, bits


def _opened_by_pillow(page: Any, data: bytes, path: PathLike) -> Image.Image:
    try:
        picture = Image.open(io.BytesIO(data), formats=["TIFF"])
        picture.seek(page.index)
        picture.load()
    except Exception:  # Pillow passes on whatever its decoders raise
        raise _undecodable(page, path) from None
    if _is_misread(page, picture):
        raise _undecodable(page, path)
    return picture


def _is_misread(page: Any, picture: Image.Image) -> bool:
    """Whether Pillow decodes this page to other numbers than it stores, without an error."""
    planar_channels = page.shaped[0]
    loses_channels = planar_channels > 1 and len(picture.getbands()) == 1
    loses_layers = page.imagedepth > 1
    swaps_bytes = picture.mode in ("I", "F") and page.parent.byteorder == ">"
    skips_predictor = page.compression == COMPRESSION.PACKBITS and page.predictor != PREDICTOR.NONE
    return loses_channels or loses_layers or swaps_bytes or skips_predictor


def _undecodable(page: Any, path: PathLike) -> InputError:
    compression = getattr(page.compression, "name", page.compression)
    return InputError(
        f"{path} is damaged, or its pixels of {page.samplesperpixel} × {page.bitspersample} bits "
        f"are not read with the compression {compression}. Save it as grey values or RGB, "
        "uncompressed or with Deflate (ZIP)."
    )
