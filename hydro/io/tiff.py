"""The pages of a TIFF file, with the numbers that they store.

tifffile reads the tags, and samples of any type that are uncompressed or deflated. Its other
codecs are in a very large package, so Pillow decodes those.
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
#: Red, green, blue and opacity. Further channels count towards the limit on sites.
_USUAL_CHANNELS = 4


def tiff_pages(data: bytes, path: PathLike) -> list[Page]:
    """The pages in the bytes of a TIFF file, without thumbnails."""
    with TiffFile(io.BytesIO(data)) as tiff:
        chosen: list[Any] = []
        sites = 0.0
        for stored in tiff.pages:
            page = stored.aspage()
            if chosen and page.is_reduced:
                continue
            chosen.append(page)
            pixels = page.imagedepth * page.imagelength * page.imagewidth
            sites += pixels * max(1, page.samplesperpixel / _USUAL_CHANNELS)
            check_mask_size(sites)
            check_mask_size(prod(page.chunks) / _USUAL_CHANNELS, "A tile of the mask")
        _check_whole(tiff, chosen, data, path)
        _check_axes(tiff, chosen, path)
        return [layer for page in chosen for layer in _layers(page, data, path)]


def _check_whole(tiff: Any, pages: list[Any], data: bytes, path: PathLike) -> None:
    """tifffile reads what it can of a file that is cut short, which would lose layers."""
    start = tiff.pages.next_page_offset
    next_page = data[start : start + tiff.tiff.offsetsize]
    if any(next_page) or not next_page:
        raise InputError(f"{path} is damaged: its last pages are missing. Save it again.")
    promised = (tiff.imagej_metadata or {}).get("images", 1) if len(pages) == 1 else 1
    if promised > 1 or '"truncated": true' in pages[0].description:
        raise InputError(f"{path} keeps its layers in one page. Save it with a page for each.")


def _check_axes(tiff: Any, pages: list[Any], path: PathLike) -> None:
    """Pages that run over both channels and depth, or time too, are no stack of layers."""
    description = pages[0].description
    if tiff.is_imagej:
        lengths = re.findall(r"^(?:channels|slices|frames)=(\d+)", description, re.MULTILINE)
    elif tiff.is_ome:
        lengths = re.findall(r'\bSize[CZT]="(\d+)"', description)[:3]
    else:
        shape = re.match(r'\{"shape": \[([\d, ]+)\]', description)
        lengths = shape[1].split(",") if shape else []
        lengths = lengths[: -len(pages[0].shape)]
    counts = [int(length) for length in lengths if int(length) > 1]
    if len(counts) > 1 and prod(counts) == len(pages):
        raise InputError(
            f"{path} has {' × '.join(map(str, counts))} pages, such as channels, layers and "
            "times. Save one stack, with a page for each layer."
        )


def _layers(page: Any, data: bytes, path: PathLike) -> Iterator[Page]:
    """One layer, unless the page is a volume."""
    orientation = page.tags.valueof(ORIENTATION)
    if page.photometric not in _CHANNELS:  # such as CMYK, or the YCbCr of JPEG compression
        colours = np.asarray(_opened(page, data, path).convert("RGBA"))
        yield Page(colours, 8, has_alpha=True, turned=is_turned(orientation))
        return
    bits = page.bitspersample
    premultiplied = page.extrasamples[:1] == (EXTRASAMPLE.ASSOCALPHA,)
    if _needs_no_codec(page):
        layers = [upright(samples, orientation) for samples in _unpacked(page, data)]
    else:
        samples, bits = _decoded(page, data, path)
        layers = [samples]
        premultiplied = False
    palette = None
    if page.photometric == PHOTOMETRIC.PALETTE:
        # The format asks for 16 bits, but some programs store 8.
        palette = page.colormap.T // (256 if page.colormap.max() > 255 else 1)
    is_opacity = page.extrasamples[:1] != (EXTRASAMPLE.UNSPECIFIED,)
    for samples in layers:
        extra_channels = samples.shape[-1] - _CHANNELS[page.photometric]
        yield Page(
            samples,
            bits,
            has_alpha=extra_channels == 1 and is_opacity,
            palette=palette,
            white_is_zero=page.photometric == PHOTOMETRIC.MINISWHITE,
            premultiplied=premultiplied,
            planar=page.planarconfig == PLANARCONFIG.SEPARATE,
            from_array=page.is_shaped,
            turned=is_turned(orientation),
        )


def _needs_no_codec(page: Any) -> bool:
    return (
        page.compression in (COMPRESSION.NONE, *_DEFLATED)
        and page.predictor in (PREDICTOR.NONE, PREDICTOR.HORIZONTAL)
        and page.bitspersample in (1, 8, 16, 32, 64)
    )


def _unpacked(page: Any, data: bytes) -> np.ndarray:
    """The samples as [layer, row, column, channel]."""
    if page.compression in _DEFLATED and page.fillorder == 1:
        # tifffile would unpack a damaged strip whole, however large it turns out.
        expected = prod(page.chunks) * page.dtype.itemsize
        for start, count in zip(page.dataoffsets, page.databytecounts, strict=True):
            unpacked = zlib.decompressobj().decompress(data[start : start + count], expected + 1)
            if len(unpacked) > expected:
                raise ValueError("A strip holds more than its pixels.")
    # The first axis has the channels of a planar page, and the last those of any other.
    samples = np.moveaxis(page.asarray(squeeze=False, maxworkers=1), 0, -1)
    samples = samples.reshape(*samples.shape[:3], -1)
    return samples.astype(np.uint8) if samples.dtype == bool else samples


def _decoded(page: Any, data: bytes, path: PathLike) -> tuple[np.ndarray, int]:
    """The upright samples as Pillow gives them, and their bits."""
    picture = _opened(page, data, path)
    bits = page.bitspersample
    samples = stored_samples(picture, bits)
    if bits == 16 and samples.dtype == np.uint8:  # Pillow keeps the high bytes of 16-bit colours
        bits = 8
        if not samples[..., :3].any() and (samples[..., 3:] == samples[0, 0, 3:]).all():
            raise _undecodable(page, path)
    if page.photometric == PHOTOMETRIC.MINISWHITE and bits <= 8:  # and it inverts only these
        samples = 2**bits - 1 - samples
    return samples, bits


def _opened(page: Any, data: bytes, path: PathLike) -> Image.Image:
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
    """The pages that Pillow decodes to other numbers than they store, without an error."""
    loses_layers = page.imagedepth > 1 or len(picture.getbands()) == 1 < page.shaped[0]
    swaps_bytes = picture.mode in ("I", "F") and page.parent.byteorder == ">"
    skips_predictor = page.compression == COMPRESSION.PACKBITS and page.predictor != PREDICTOR.NONE
    return loses_layers or swaps_bytes or skips_predictor


def _undecodable(page: Any, path: PathLike) -> InputError:
    compression = getattr(page.compression, "name", page.compression)
    return InputError(
        f"{path} is damaged, or its pixels of {page.samplesperpixel} × {page.bitspersample} bits "
        f"are not read with the compression {compression}. Save it as grey values or RGB, "
        "uncompressed or with Deflate (ZIP)."
    )
