"""The kind of site at each pixel of a picture: 0 free, 1 source, 2 sink or 3 wall.

A picture either stores these numbers, and is a label image, or it is a drawing in four colours.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

from hydro.errors import InputError, warn
from hydro.io.files import read_bytes
from hydro.io.mask_colours import UNCLEAR, drawn_kinds
from hydro.io.pictures import Page, single_page
from hydro.lattice.grid import FREE, KIND_NAMES, SINK, SOURCE, WALL, check_mask_size

_LABELS = (FREE, SOURCE, SINK, WALL)
#: A palette with more colours than this, of which at most the first four are used, is a lookup
#: table that shows labels. A paint program's palette has just the colours of its drawing.
_SHORT_PALETTE = 16
#: Values that all lie in this part of their range are too faint for a drawing.
_FAINT = 1 / 16
_LEGEND = (
    "Use white (free), red (source), blue (sink) and black (wall), or the grey values 0, 1, 2 "
    "and 3 in that order."
)


def picture_kinds(path: Path) -> np.ndarray:
    """The kinds as an array [layer, row, column]. Only a TIFF may have several layers."""
    pages = _pages(path)
    if len({page.samples.shape[:2] for page in pages}) > 1:
        raise InputError(f"The pages of {path} differ in size. Make them all alike.")
    kinds = _channels_as_layers(pages, path)
    if kinds is None:
        kinds = _stored_labels(pages, path)
    if kinds is None:
        kinds = _shown_kinds(pages, path)
    if any(page.turned for page in pages):
        warn(
            f"{path} is turned or mirrored as its orientation tag says, and as picture viewers "
            "show it. A program that ignores the tag shows it otherwise."
        )
    return kinds


def _pages(path: Path) -> list[Page]:
    data = read_bytes(path)
    try:
        if data.startswith((b"II", b"MM")):
            from hydro.io.tiff import tiff_pages

            return tiff_pages(data, path)
        return [single_page(data, path)]
    except (InputError, ImportError):
        raise
    except Image.DecompressionBombError:
        raise InputError(f"{path} has far too many pixels for a mask. Scale it down.") from None
    except Exception:  # both libraries pass on whatever their decoders raise
        raise InputError(
            f"{path} is not a PNG, TIFF or BMP picture, or is damaged. Save it as a PNG."
        ) from None


def _are_labels(values: np.ndarray) -> bool:
    return bool(np.isin(values, _LABELS).all())


def _is_grey(values: np.ndarray) -> bool:
    return bool((values == values[..., :1]).all())


def _values(page: Page) -> np.ndarray:
    """The grey value or index, or else red, green and blue, as [row, column, channel]."""
    return page.samples[..., : 3 if page.samples.shape[-1] >= 3 else 1]


def _is_float_colour(page: Page) -> bool:
    """Whether these are colours that run from 0 to 1."""
    values = _values(page)
    return values.dtype.kind == "f" and values.shape[-1] == 3 and bool(values.max() <= 1)


def _opacity(page: Page) -> np.ndarray:
    """From 0 to 1, as [row, column]."""
    if not page.has_alpha:
        return np.ones(page.samples.shape[:2], np.float32)
    alpha = page.samples[..., -1].astype(np.float32)
    return alpha / (2**page.bits - 1 if page.bits <= 16 else max(1, alpha.max()))


def _channels_as_layers(pages: list[Page], path: Path) -> np.ndarray | None:
    """tifffile, and so scikit-image, saves an array of three or four layers as RGB or RGBA."""
    page = pages[0]
    count = page.samples.shape[-1]
    if count == 1 or page.bits < 8 or page.palette is not None:
        return None
    if not all(_are_labels(page.samples) for page in pages):
        return None
    is_stack = page.planar and len(pages) == 1
    if not (is_stack and page.from_array):
        is_flat = count == 3 and all(_is_grey(page.samples) for page in pages)
        is_blank = not any(page.samples.any() for page in pages)
        if is_flat or is_blank or _is_float_colour(page):
            return None
    remedy = 'Save a page for each layer, as tifffile does with photometric="minisblack".'
    if not is_stack:
        raise InputError(
            f"{path} has the numbers 0 to 3 in {count} colour channels, which may be layers or "
            f"columns. {remedy}"
        )
    check_mask_size(page.samples.size)
    warn(f"The {count} colour channels of {path} are read as {count} layers. {remedy}")
    return np.moveaxis(page.samples, -1, 0)


def _stored_labels(pages: list[Page], path: Path) -> np.ndarray | None:
    """The grey values, if they are labels. It does not matter whether 0 is shown as white."""
    layers = []
    for page in pages:
        if page.palette is not None:
            page = _through_palette(page)
        if page.bits <= 2 or _is_float_colour(page):  # here 1 or 3 is white
            return None
        layers.append(_page_labels(page))
    if any(labels is None for labels in layers):
        return None
    labels = np.array(layers)
    opacity = np.array([_opacity(page) for page in pages])
    if opacity.all():
        return labels
    # What follows tells labels on a transparent ground from a drawing in black on one.
    visible = np.unique(labels[opacity > 0]).tolist()
    if not any(visible) or len(np.unique(opacity)) > 2:
        return None
    if visible in ([SOURCE], [SINK]):
        is_drawing = pages[0].samples.shape[-1] > 2 or pages[0].palette is not None
        warn(
            f"All that is visible in {path} has the value {visible[0]}, which may be a label or "
            f"nearly black. It is read as {KIND_NAMES[WALL if is_drawing else visible[0]]}. "
            "A picture without transparency leaves no doubt."
        )
        if is_drawing:
            return None
    if hidden := set(np.unique(labels[opacity == 0]).tolist()) - {FREE}:
        raise InputError(
            f"{path} has the label {min(hidden)} at transparent pixels, which would be free "
            "sites. Save it without transparency."
        )
    return labels


def _page_labels(page: Page) -> np.ndarray | None:
    values = _values(page)
    readings = [values]
    if page.bits == 16 and values.dtype.kind == "u":  # labels of 8 bits that were stretched to 16
        readings += [values // factor for factor in (256, 257) if not (values % factor).any()]
    if page.bits == 8 and page.white_is_zero:  # labels that were inverted, to be shown as 0 to 3
        readings.append(255 - values.astype(np.int16))
    transparent = _opacity(page) == 0
    for reading in readings:
        is_label = np.isin(reading[..., 0], _LABELS) & (reading == reading[..., :1]).all(axis=-1)
        if (is_label | transparent).all():
            return np.where(is_label, reading[..., 0], FREE).astype(np.int8)
    return None


def _through_palette(page: Page) -> Page:
    """The page with its palette's colours in place of their indices."""
    assert page.palette is not None
    indices = page.samples[..., 0]
    missing = max(0, int(indices.max()) + 1 - len(page.palette))
    colours = np.pad(page.palette, ((0, missing), (0, 0))).astype(np.uint8)[indices]
    opacity = np.rint(255 * _opacity(page)).astype(np.uint8)
    return replace(
        page, samples=np.dstack([colours, opacity]), bits=8, has_alpha=True, palette=None
    )


def _shown_kinds(pages: list[Page], path: Path) -> np.ndarray:
    """The kinds that the colours stand for, unless these only show labels."""
    colours = np.stack([_colours(page, path) for page in pages])
    kinds, shades = drawn_kinds(colours)
    indices = _palette_labels(pages)
    if indices is not None and all(map(_has_lookup_table, pages)):
        if (kinds == UNCLEAR).any() or len(np.unique(kinds)) < len(np.unique(indices)):
            return indices
        if (kinds != indices).any():
            warn(
                f"{path} is read by the colours of its palette, but it also stores the numbers 0 "
                "to 3, which would give another mask. If they are labels, save it in grey."
            )
    if (kinds == UNCLEAR).any():
        page, row, column = np.unravel_index(kinds.argmin(), kinds.shape)
        where = f" of page {page}" if len(pages) > 1 else ""
        hint = "" if indices is None else " If its palette only shows labels, save it without one."
        raise InputError(
            f"{path} has the colour {tuple(colours[page, row, column].tolist())} at row {row}, "
            f"column {column}{where}, which is no kind of site. {_LEGEND}{hint}"
        )
    if shades:
        warn(f"{path} is read with the colour {' and '.join(shades)}. Check that. {_LEGEND}")
    elif (kinds == FREE).all() and (colours != colours[0, 0, 0]).any():
        warn(f"The colours of {path} are all nearly white, so every site is free. {_LEGEND}")
    return kinds


def _palette_labels(pages: list[Page]) -> np.ndarray | None:
    """The indices into the pages' palettes, if they could be labels."""
    if any(page.palette is None for page in pages):
        return None
    indices = np.stack([page.samples[..., 0] for page in pages])
    return indices if _are_labels(indices) else None


def _has_lookup_table(page: Page) -> bool:
    return page.palette is not None and len(np.unique(page.palette, axis=0)) > _SHORT_PALETTE


def _colours(page: Page, path: Path) -> np.ndarray:
    """Red, green and blue from 0 to 255 as they are shown on white, as [row, column, channel]."""
    if page.palette is None:
        white = _white(page, path)
    else:
        page = _through_palette(page)
        white = 255
    colours = _values(page).astype(np.float32) * np.float32(255 / white)
    if page.white_is_zero:
        colours = 255 - colours
    if page.has_alpha:
        opacity = _opacity(page)[..., None]
        colours = colours * (1 if page.premultiplied else opacity) + 255 * (1 - opacity)
    colours = np.rint(colours.clip(0, 255)).astype(np.uint8)
    return np.broadcast_to(colours, (*colours.shape[:2], 3))


def _white(page: Page, path: Path) -> int:
    """The value of full brightness. Numbers that are neither labels nor a drawing are refused."""
    values = _values(page)
    largest = values.max()
    is_opaque = _opacity(page).all()
    if _is_float_colour(page):
        white = 1
    elif largest == 255 and is_opaque:  # also a drawing of 8 bits in an array of a wider type
        white = 255
    else:
        white = 2 ** min(page.bits, 16) - 1
    if page.bits > 16 and values.shape[-1] == 1:  # no viewer shows such numbers as fixed greys
        wrong = ~np.isin(values, (0, white))
    else:
        wrong = ~((values >= 0) & (values <= white))
        if is_opaque and largest < _FAINT * white:
            wrong |= values > 0
    if wrong.any():
        strangers = wrong & ~np.isin(values, _LABELS)
        place = np.unravel_index((strangers if strangers.any() else wrong).argmax(), values.shape)
        raise InputError(
            f"{path} has the value {values[place]:g} at row {place[0]}, column {place[1]}, which "
            f"is no kind of site. {_LEGEND}"
        )
    return white
