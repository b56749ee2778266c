"""The kind of site at each pixel of a picture: 0 free, 1 source, 2 sink or 3 wall.

The picture is a mask: a user's map of the lattice, with one pixel for each site and one page for
each layer. It either stores the four numbers, and is a label image, or it is a drawing in white,
red, blue and black. `mask_labels.py` recognises the first. Any other picture is rendered here as a
viewer would show it, and `mask_colours.py` says what its colours stand for.

A `Page` holds the stored numbers as `samples` [row, column, channel], each of so many `bits`. Its
`values` are those without the channel of opacity (alpha). If it has a `palette`, they are indices
into that list of colours. Such a picture can be read in two ways, since its indices may be labels
and its colours a drawing. `_shown_kinds` chooses between them.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
from PIL import Image

from hydro.errors import InputError, warn
from hydro.io.files import read_bytes
from hydro.io.mask_colours import UNCLEAR, drawn_kinds
from hydro.io.mask_labels import LABELS, channels_as_layers, palette_labels, stored_labels
from hydro.io.pictures import Page, single_page
from hydro.lattice.grid import FREE

#: A TIFF begins with its byte order: II for little-endian, MM for big-endian.
_TIFF_SIGNATURES = (b"II", b"MM")
#: A palette with more distinct colours than this is a *lookup table*: a colour scale that was
#: attached to show the stored numbers. A paint program's palette has just its drawing's colours.
_SHORT_PALETTE = 16
#: Values that all lie below this share of their range are too dark for a drawing. They are more
#: likely labels, some of which are wrong.
_DARKEST_DRAWING = 1 / 16
_LEGEND = (
    "Use white (free), red (source), blue (sink) and black (wall), or the grey values 0, 1, 2 "
    "and 3 in that order."
)


def picture_kinds(path: Path) -> np.ndarray:
    """The kinds as an array [layer, row, column]. Only a TIFF may have several layers."""
    pages = _pages(path)
    if len({page.samples.shape[:2] for page in pages}) > 1:
        raise InputError(f"The pages of {path} differ in size. Make them all alike.")
    # Labels are looked for first, because as colours they would all be nearly black, and so walls.
    # They may be a stack whose three or four layers were saved as the colour channels of one page,
    # or else grey values. Each of the two readings gives None for a picture that it does not suit.
    kinds = channels_as_layers(pages, path)
    if kinds is None:
        kinds = stored_labels(pages, path)
    if kinds is None:
        kinds = _shown_kinds(pages, path)
    if any(page.turned for page in pages):
        warn(
            f"{path} is turned or mirrored as its orientation tag says, and as picture viewers "
            "show it. A program that ignores the tag shows it otherwise."
        )
    return kinds


def _pages(path: Path) -> list[Page]:
    """The file's pages. A TIFF is opened with tifffile, and any other picture with Pillow."""
    data = read_bytes(path)
    try:
        if data.startswith(_TIFF_SIGNATURES):
            from hydro.io.tiff import tiff_pages

            return tiff_pages(data, path)
        return [single_page(data, path)]
    except (InputError, ImportError):
        raise
    except Image.DecompressionBombError:
        raise InputError(f"{path} has far too many pixels for a mask. Scale it down.") from None
    except Exception:  # Pillow and tifffile pass on whatever their decoders raise
        raise InputError(
            f"{path} is not a PNG, TIFF or BMP picture, or is damaged. Save it as a PNG."
        ) from None


def _shown_kinds(pages: list[Page], path: Path) -> np.ndarray:
    """The kinds that the colours stand for, unless these only serve to show labels.

    A palette's indices 0 to 3 are taken for labels if it is a lookup table, and if its colours
    either stand for no kind or give two indices the same kind. Otherwise the colours count, and a
    pixel that is `UNCLEAR`, of no kind, is refused.
    """
    colours = np.stack([_rendered(page, path) for page in pages])
    # A colour near one of the four, such as ivory, may be accepted in its place. Each such guess
    # comes with a phrase for the warning, such as "(255, 255, 220) as free".
    kinds, guessed_shades = drawn_kinds(colours)
    has_unclear = (kinds == UNCLEAR).any()
    indices = palette_labels(pages)  # None unless each page has a palette, and uses only 0 to 3
    if indices is not None and all(map(_has_lookup_table, pages)):
        colours_merge_labels = len(np.unique(kinds)) < len(np.unique(indices))
        if has_unclear or colours_merge_labels:
            return indices
        if (kinds != indices).any():
            warn(
                f"{path} is read by the colours of its palette, but it also stores the numbers 0 "
                "to 3, which would give another mask. If they are labels, save it in grey."
            )
    if has_unclear:
        page, row, column = np.unravel_index((kinds == UNCLEAR).argmax(), kinds.shape)
        where = f" of page {page}" if len(pages) > 1 else ""
        hint = "" if indices is None else " If its palette only shows labels, save it without one."
        raise InputError(
            f"{path} has the colour {tuple(colours[page, row, column].tolist())} at row {row}, "
            f"column {column}{where}, which is no kind of site. {_LEGEND}{hint}"
        )
    if guessed_shades:
        guesses = " and ".join(guessed_shades)
        warn(f"{path} is read with the colour {guesses}. Check that. {_LEGEND}")
    elif (kinds == FREE).all() and (colours != colours[0, 0, 0]).any():
        warn(f"The colours of {path} are all nearly white, so every site is free. {_LEGEND}")
    return kinds


def _has_lookup_table(page: Page) -> bool:
    return page.palette is not None and len(np.unique(page.palette, axis=0)) > _SHORT_PALETTE


def _rendered(page: Page, path: Path) -> np.ndarray:
    """Red, green and blue from 0 to 255 as they are shown on white, as [row, column, channel]."""
    if page.palette is None:
        brightest = _full_brightness(page)
        _refuse_values_of_no_drawing(page, brightest, path)
    else:
        page = page.through_palette()  # the colours, in place of their indices
        brightest = 255
    colours = page.values.astype(np.float32) * np.float32(255 / brightest)
    if page.white_is_zero:
        colours = 255 - colours
    if page.has_alpha:
        opacity = page.opacity()[..., None]
        if not page.premultiplied:  # the file has not scaled the colours by the opacity itself
            colours = colours * opacity
        colours = colours + 255 * (1 - opacity)
    colours = np.rint(colours.clip(0, 255)).astype(np.uint8)
    return np.broadcast_to(colours, (*colours.shape[:2], 3))  # grey is three equal channels


def _full_brightness(page: Page) -> int:
    """The stored value that stands for a channel at its brightest."""
    if page.is_float_colour():  # red, green and blue as floats from 0 to 1
        return 1
    # A drawing of 8 bits may have been saved from an array of a wider type. It is known by its
    # largest value, and by having no fully transparent pixel.
    if page.values.max() == 255 and page.opacity().all():
        return 255
    # Otherwise it is the largest number that the bits hold. Wider types are taken for 16 bits.
    return 2 ** min(page.bits, 16) - 1


def _refuse_values_of_no_drawing(page: Page, brightest: int, path: Path) -> None:
    """Refuse a picture, known to be no label image, whose numbers are no drawing either.

    That is so if a value lies outside the range from 0 to `brightest`. It is also so if the picture
    is nearly black throughout, though not pure black, and no pixel is fully transparent.
    """
    values = page.values
    # Grey values of over 16 bits have no agreed scale, so only black and white can be told.
    if page.bits > 16 and values.shape[-1] == 1:
        wrong = ~np.isin(values, (0, brightest))
    else:
        in_range = (values >= 0) & (values <= brightest)
        wrong = ~in_range
        if page.opacity().all() and values.max() < _DARKEST_DRAWING * brightest:
            wrong |= values > 0
    if not wrong.any():
        return
    # If labels were meant, the value to point out is one that is no label.
    no_labels = wrong & ~np.isin(values, LABELS)
    if no_labels.any():
        wrong = no_labels
    row, column, channel = np.unravel_index(wrong.argmax(), values.shape)
    raise InputError(
        f"{path} has the value {values[row, column, channel]:g} at row {row}, column {column}, "
        f"which is no kind of site. {_LEGEND}"
    )
