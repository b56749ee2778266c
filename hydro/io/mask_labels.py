"""Label images: pictures that store each site's kind as the number 0, 1, 2 or 3.

A user may give the map of the lattice as a picture with one pixel for each site. The four labels
stand for a free site, a source of cells, a sink and a wall. The other way to give it is a drawing
in white, red, blue and black, which must not be mistaken for labels.

A viewer shows a label image as nearly black, so it is read by its stored numbers and not by its
colours. Programs store the numbers in many ways: as grey values, in three equal channels, through a
palette, stretched to 16 bits, inverted, or on a transparent ground.

A file is a list of pages, one for each layer of the lattice. A page's `samples` are its stored
numbers as [row, column, channel], and its `values` are those without the channel of opacity. Its
`bits` are those of one sample, and its `opacity()` runs from 0 (transparent) to 1.

`mask_picture` tries three readings, each of which returns None for a picture that it does not suit:

1. `channels_as_layers`, for layers that were saved as the colour channels of one page;
2. `stored_labels`, for labels that are grey values;
3. `palette_labels`, for labels that are indices into a palette. The caller weighs these against
   the colours that the picture shows.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

from hydro.errors import InputError, warn
from hydro.io.pictures import Page
from hydro.lattice.grid import FREE, KIND_NAMES, SINK, SOURCE, WALL, check_mask_size

LABELS = (FREE, SOURCE, SINK, WALL)
#: A sample of 8 bits is stretched to 16 by shifting it, or by repeating its byte.
_STRETCHES = (256, 257)


def channels_as_layers(pages: list[Page], path: Path) -> np.ndarray | None:
    """The labels [layer, row, column] of a stack whose layers were saved as colour channels.

    tifffile, and so scikit-image, saves an array of three or four layers as RGB or RGBA.
    Returns None for any other picture.
    """
    first = pages[0]
    has_plain_channels = first.channels > 1 and first.bits >= 8 and first.palette is None
    if not has_plain_channels:
        return None
    if not all(_are_labels(page.samples) for page in pages):
        return None
    # An array [layer, row, column] is saved as one `planar` page: one whole channel after another.
    # Channels that are stored pixel by pixel were the array's last axis, which may as well be its
    # columns.
    is_stack = first.planar and len(pages) == 1
    # No doubt is left if the file also says that tifffile wrote it from an array.
    is_surely_stack = is_stack and first.from_array
    if not is_surely_stack and _is_ordinary_picture(pages):
        return None
    remedy = 'Save a page for each layer, as tifffile does with photometric="minisblack".'
    if not is_stack:
        raise InputError(
            f"{path} has the numbers 0 to 3 in {first.channels} colour channels, which may be "
            f"layers or columns. {remedy}"
        )
    check_mask_size(first.samples.size)
    warn(
        f"The {first.channels} colour channels of {path} are read as {first.channels} layers. "
        f"{remedy}"
    )
    return np.moveaxis(first.samples, -1, 0)


def _is_ordinary_picture(pages: list[Page]) -> bool:
    """Whether channels with no number above 3 have a simpler explanation than that of layers.

    They may be grey (red = green = blue), all zero, or colours given as floats from 0 to 1.
    """
    is_grey = pages[0].channels == 3 and all(_is_grey(page.samples).all() for page in pages)
    is_blank = not any(page.samples.any() for page in pages)
    return is_grey or is_blank or pages[0].is_float_colour()


def stored_labels(pages: list[Page], path: Path) -> np.ndarray | None:
    """The grey values as [layer, row, column] if they are labels, and otherwise None.

    It does not matter whether 0 is shown as white. A transparent pixel is a free site, so one that
    stores another label is refused.
    """
    layers = [_page_labels(page) for page in pages]
    if any(layer is None for layer in layers):
        return None
    labels = np.array(layers)
    opacity = np.array([page.opacity() for page in pages])
    if opacity.all():
        return labels
    if _is_black_drawing(labels, opacity, pages[0], path):
        return None
    hidden = set(np.unique(labels[opacity == 0]).tolist()) - {FREE}
    if hidden:
        raise InputError(
            f"{path} has the label {min(hidden)} at transparent pixels, which would be free "
            "sites. Save it without transparency."
        )
    return labels


def _is_black_drawing(labels: np.ndarray, opacity: np.ndarray, first: Page, path: Path) -> bool:
    """Whether numbers up to 3 on a transparent ground are walls drawn in black, and not labels.

    `labels` and `opacity` are [layer, row, column], and `first` is the first page.
    """
    visible = np.unique(labels[opacity > 0]).tolist()
    is_pure_black = not any(visible)
    # A drawing program smooths the edges of a stroke with pixels that are partly transparent.
    # Without them there are at most two opacities: none and full.
    is_smoothed = len(np.unique(opacity)) > 2
    if is_pure_black or is_smoothed:
        return True
    # Several values are taken for labels. The value 3 alone means walls in either reading.
    if visible not in ([SOURCE], [SINK]):
        return False
    # A 1 or a 2 alone leaves it open. A picture that could hold colours is taken for a drawing.
    [value] = visible
    is_drawing = first.channels > 2 or first.palette is not None
    kind = WALL if is_drawing else value
    warn(
        f"All that is visible in {path} has the value {value}, which may be a label or "
        f"nearly black. It is read as {KIND_NAMES[kind]}. "
        "A picture without transparency leaves no doubt."
    )
    return is_drawing


def _page_labels(page: Page) -> np.ndarray | None:
    """The labels [row, column], or None if a visible pixel holds something else."""
    if page.palette is not None:
        page = page.through_palette()
    # Small numbers are not always nearly black. White is 1 in a picture of one bit or of colours
    # given as floats, and 3 in one of two bits. Such a picture is read by what it shows.
    if page.bits <= 2 or page.is_float_colour():
        return None
    is_transparent = page.opacity() == 0
    for values in _possible_originals(page):
        grey = values[..., 0]
        is_label = np.isin(grey, LABELS) & _is_grey(values)
        if (is_label | is_transparent).all():
            return np.where(is_label, grey, FREE).astype(np.int8)
    return None


def _possible_originals(page: Page) -> list[np.ndarray]:
    """The page's values, and what they may have been before a program converted them."""
    values = page.values
    originals = [values]
    if page.bits == 16 and values.dtype.kind == "u":  # labels of 8 bits that were stretched to 16
        originals += [values // factor for factor in _STRETCHES if not (values % factor).any()]
    # Where 0 is shown as white, a program may have stored 255 − label to keep the picture's look.
    if page.bits == 8 and page.white_is_zero:
        originals.append(255 - values.astype(np.int16))
    return originals


def palette_labels(pages: list[Page]) -> np.ndarray | None:
    """The indices into the pages' palettes as [layer, row, column], if they could be labels."""
    if any(page.palette is None for page in pages):
        return None
    indices = np.stack([page.samples[..., 0] for page in pages])
    return indices if _are_labels(indices) else None


def _are_labels(values: np.ndarray) -> bool:
    return bool(np.isin(values, LABELS).all())


def _is_grey(values: np.ndarray) -> np.ndarray:
    """For each pixel of [row, column, channel], whether all of its channels are equal."""
    return (values == values[..., :1]).all(axis=-1)
