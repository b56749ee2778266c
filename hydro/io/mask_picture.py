"""The kind of site at each pixel of a picture: 0 free, 1 source, 2 sink or 3 wall."""

from __future__ import annotations

import io
from itertools import combinations
from pathlib import Path

import numpy as np
from PIL import Image, ImageSequence

from hydro.errors import InputError
from hydro.io.files import read_bytes
from hydro.lattice.grid import check_size

_KINDS = 4
_UNCLEAR = -1
#: Smoothing blends two colours within this many pixels of their edge. A blend lies within
#: `_BLEND_TOLERANCE` of the straight line between them, in channels from 0 to 255.
_EDGE, _BLEND_TOLERANCE = 2, 40
_LEGEND = (
    "Use white (free), red (source), blue (sink) and black (wall), or the grey values 0, 1, 2 "
    "and 3 in that order."
)


def picture_kinds(path: Path) -> np.ndarray:
    """The kinds as an array [page, row, column]. Only a TIFF may have several pages."""
    pages = _pages(path)
    if pages.max() < _KINDS and (pages == pages[..., :1]).all():
        return pages[..., 0]
    kinds = _plain_kinds(pages)
    if (kinds == _UNCLEAR).any():
        _settle_edges(kinds, pages)
    if (kinds == _UNCLEAR).any():
        page, row, column = np.unravel_index(kinds.argmin(), kinds.shape)
        where = f" of page {page}" if len(pages) > 1 else ""
        raise InputError(
            f"{path} has the colour {tuple(pages[page, row, column].tolist())} at row {row}, "
            f"column {column}{where}, which is no kind of site. {_LEGEND}"
        )
    return kinds


def _pages(path: Path) -> np.ndarray:
    """Red, green and blue from 0 to 255, as [page, row, column, channel]."""
    data = read_bytes(path)
    try:
        picture = Image.open(io.BytesIO(data), formats=["PNG", "TIFF", "BMP"])
        count, size = getattr(picture, "n_frames", 1), picture.size
        check_size(count * picture.width * picture.height, what="The mask")
        if count > 1 and picture.format != "TIFF":
            raise InputError(f"{path} is an animation. Save one picture, or a TIFF of layers.")
        if any(page.size != size for page in ImageSequence.Iterator(picture)):
            raise InputError(f"The pages of {path} differ in size. Make them all alike.")
        return np.stack([_colours(page, path) for page in ImageSequence.Iterator(picture)])
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(f"{path} has far too many pixels for a mask. Scale it down.") from None
    except Exception:  # Pillow passes on whatever its decoders raise
        raise InputError(
            f"{path} is not a PNG, TIFF or BMP picture, or is damaged. Save it as a PNG."
        ) from None


def _colours(page: Image.Image, path: Path) -> np.ndarray:
    if not page.mode.startswith(("I", "F")):
        white = Image.new("RGBA", page.size, "white")
        return np.asarray(Image.alpha_composite(white, page.convert("RGBA")))[..., :3]
    grey = np.asarray(page)  # of 16 or 32 bits, which `convert` would clip
    allowed = [0, 2**16 - 1] if grey.max() == 2**16 - 1 else range(_KINDS)
    if len(strangers := grey[~np.isin(grey, allowed)]):
        raise InputError(f"{path} has the grey value {strangers[0]:g}. {_LEGEND}")
    return np.repeat(np.minimum(grey, 255).astype(np.uint8)[..., None], 3, axis=-1)


def _plain_kinds(pages: np.ndarray) -> np.ndarray:
    """The kind of each pixel that anyone would call white, red, blue or black."""
    flat = Image.fromarray(pages.reshape(-1, *pages.shape[2:]))
    hue, saturation, value = np.moveaxis(np.asarray(flat.convert("HSV")).reshape(pages.shape), 3, 0)
    strong = (saturation >= 135) & (value >= 110)
    # In a picture without colour, a dark grey may be what is left of red (76) or blue (29).
    black = value <= (60 if strong.any() else 15)
    red = strong & ((hue <= 13) | (hue >= 242))  # hue runs to 255: 18° either side of red
    blue = strong & (hue >= 140) & (hue <= 182)  # 198° to 257°
    white = pages.min(axis=-1) >= 235
    return np.select([white, red, blue, black], np.arange(_KINDS, dtype=np.int8), _UNCLEAR)


def _settle_edges(kinds: np.ndarray, pages: np.ndarray) -> None:
    """A blend of two colours that both lie close by counts as the one that it has more of."""
    from scipy.ndimage import maximum_filter

    unclear = kinds == _UNCLEAR
    blends = pages[unclear].astype(np.float32)
    present = [kind for kind in range(_KINDS) if (kinds == kind).any()]
    colour = {kind: np.median(pages[kinds == kind], axis=0) for kind in present}
    window = (1, 2 * _EDGE + 1, 2 * _EDGE + 1)
    near = {kind: maximum_filter(kinds == kind, window)[unclear] for kind in present}
    # Where three kinds meet, a blend of them lies on no line.
    least = np.where(sum(near.values()) > 2, np.inf, np.full(len(blends), _BLEND_TOLERANCE))
    found = np.full(len(blends), _UNCLEAR)
    for one, other in combinations(present, 2):
        line, offset = colour[other] - colour[one], blends - colour[one]
        share = np.clip(offset @ line / (line @ line), 0, 1)
        miss = np.abs(offset - share[:, None] * line).max(axis=1)
        better = near[one] & near[other] & (miss < least)
        least[better], found[better] = miss[better], np.where(share[better] < 0.5, one, other)
    kinds[unclear] = found
