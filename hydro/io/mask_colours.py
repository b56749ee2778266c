"""The kind of site that each colour of a drawing stands for.

A user may draw the lattice as a picture with one pixel for each site, and in three dimensions with
one page for each layer. A site's kind is a number from 0 to 3: white is free, red a source of
cells, blue a sink and black a wall. Real drawings have other shades of these, and smoothed edges,
so the pixels are classified in four passes. Each pass looks only at those that are still unclear,
and `mask_picture.py` deals with any that are left.

1. A colour that anyone would call white, red, blue or black is that.
2. If a kind has no such colour, its commonest shade stands for it, as on an ivory ground.
3. On an edge, a blend of two colours counts as the one that it has more of.
4. Any other shade counts as its kind, unless it may have been meant as another.

A channel runs from 0 to 255. The distance of two colours is the largest difference in a channel.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np
from PIL import Image

from hydro.lattice.grid import FREE, KIND_NAMES, SINK, SOURCE, WALL

#: In the place of a kind: the colour stands for none, or could stand for two.
UNCLEAR = -1

_KINDS = (FREE, SOURCE, SINK, WALL)
#: The pure colour of each kind: white, red, blue and black.
_PURE = np.array([(255, 255, 255), (255, 0, 0), (0, 0, 255), (0, 0, 0)])
#: A colour within this distance of a pure one is a shade of it, as ivory is of white.
_SHADE = 100
#: Colours within this distance look the same.
_SAME = 20
#: Colours within this distance look alike.
_ALIKE = 2 * _SAME
#: Smoothing blends two colours within this many pixels of their edge.
_EDGE = 2

# The first pass works in hue, saturation and value (HSV), each of which Pillow scales to 0 to 255.
#: Red and blue need at least this saturation and this value. Paler or darker colours are shades.
_LEAST_SATURATION = 135
_LEAST_VALUE = 110
#: Red lies within 18° of hue 0, on either side.
_RED_HUES_UP_TO = 13
_RED_HUES_FROM = 242
#: Blue lies from 198° to 257°.
_BLUE_HUES_FROM = 140
_BLUE_HUES_UP_TO = 182
#: The largest value of black, in a picture that also has colour.
_BLACK_BESIDE_COLOUR = 60
#: The same for a picture without colour. It is lower, because converting a drawing to grey turns
#: red into the value 76 and blue into 29, and neither must pass for a wall.
_BLACK_WITHOUT_COLOUR = 15


def drawn_kinds(colours: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The kinds [page, row, column] of the colours [page, row, column, channel].

    A pixel whose colour stands for no kind, or could stand for two, is `UNCLEAR`. Also returns a
    phrase for each shade that was accepted, such as "(255, 255, 220) as free".
    """
    kinds = _plain_kinds(colours)
    unclear = kinds == UNCLEAR
    if not unclear.any():
        return kinds, []
    # For each unclear pixel, the kind of whose pure colour it is a shade, if there is one.
    shade_of = np.full(kinds.shape, UNCLEAR, np.int8)
    for kind in _KINDS:
        shade_of[unclear & (_distance(colours, _PURE[kind]) <= _SHADE)] = kind
    accepted = _accept_shades_of_missing_kinds(kinds, shade_of, colours)
    if (kinds == UNCLEAR).any():
        _classify_blends(kinds, colours)
    accepted += _accept_further_shades(kinds, shade_of, colours)
    return kinds, accepted


def _distance(colours: np.ndarray, colour: np.ndarray) -> np.ndarray:
    return np.abs(colours.astype(np.int16) - colour.astype(np.int16)).max(axis=-1)


def _commonest(colours: np.ndarray) -> np.ndarray:
    """The commonest of the colours [pixel, channel]."""
    # One number for each colour, since numbers sort far faster than rows.
    codes = colours @ np.array([256**2, 256, 1])
    _, first, counts = np.unique(codes, return_index=True, return_counts=True)
    return colours[first[counts.argmax()]]


def _described(colour: np.ndarray, kind: int) -> str:
    return f"{tuple(colour.tolist())} as {KIND_NAMES[kind]}"


def _plain_kinds(colours: np.ndarray) -> np.ndarray:
    """The kind of each pixel that anyone would call white, red, blue or black."""
    pages_end_to_end = Image.fromarray(colours.reshape(-1, *colours.shape[2:]))
    hsv = np.asarray(pages_end_to_end.convert("HSV")).reshape(colours.shape)
    hue, saturation, value = np.moveaxis(hsv, 3, 0)
    coloured = (saturation >= _LEAST_SATURATION) & (value >= _LEAST_VALUE)
    white = colours.min(axis=-1) >= 255 - _SAME
    red = coloured & ((hue <= _RED_HUES_UP_TO) | (hue >= _RED_HUES_FROM))
    blue = coloured & (hue >= _BLUE_HUES_FROM) & (hue <= _BLUE_HUES_UP_TO)
    black = value <= (_BLACK_BESIDE_COLOUR if coloured.any() else _BLACK_WITHOUT_COLOUR)
    return np.select([white, red, blue, black], np.array(_KINDS, np.int8), UNCLEAR)


def _accept_shades_of_missing_kinds(
    kinds: np.ndarray, shade_of: np.ndarray, colours: np.ndarray
) -> list[str]:
    """Where a kind has no plain colour, its commonest shade stands for it.

    Fills in `kinds`, and returns a phrase for each shade that is accepted.
    """
    accepted = []
    for kind in _KINDS:
        is_shade = shade_of == kind
        if is_shade.any() and not (kinds == kind).any():
            colour = _commonest(colours[is_shade])
            kinds[is_shade & (_distance(colours, colour) <= _SAME)] = kind
            accepted.append(_described(colour, kind))
    return accepted


def _classify_blends(kinds: np.ndarray, colours: np.ndarray) -> None:
    """Fill in `kinds` where a pixel is a blend of two colours that both lie close by.

    In the space of red, green and blue, a blend lies on the straight line between its colours.
    So each unclear pixel is projected on the line of each pair of kinds in its neighbourhood. The
    nearest line wins, and the pixel takes the kind at the nearer end of it.
    """
    from scipy.ndimage import maximum_filter

    unclear = kinds == UNCLEAR
    blends = colours[unclear].astype(np.float32)
    present = [kind for kind in _KINDS if (kinds == kind).any()]
    colour = {kind: np.median(colours[kinds == kind], axis=0) for kind in present}
    # For each kind, which of the unclear pixels have it within `_EDGE` pixels on their own page.
    window = (1, 2 * _EDGE + 1, 2 * _EDGE + 1)
    is_near = {kind: maximum_filter(kinds == kind, window)[unclear] for kind in present}
    # A blend must lie within `_ALIKE` of its line. Where three kinds meet, it may be a mixture of
    # all three, which lies on no line, so any distance will do.
    kinds_near = sum(is_near.values())
    least_distance = np.where(kinds_near > 2, np.inf, np.full(len(blends), _ALIKE))
    found = np.full(len(blends), UNCLEAR)
    for one, other in combinations(present, 2):
        line = colour[other] - colour[one]
        offset = blends - colour[one]
        share_of_other = np.clip(offset @ line / (line @ line), 0, 1)
        distance = np.abs(offset - share_of_other[:, None] * line).max(axis=1)
        better = is_near[one] & is_near[other] & (distance < least_distance)
        least_distance[better] = distance[better]
        found[better] = np.where(share_of_other[better] < 0.5, one, other)
    kinds[unclear] = found


def _accept_further_shades(
    kinds: np.ndarray, shade_of: np.ndarray, colours: np.ndarray
) -> list[str]:
    """A shade beside a kind's own colour counts too, unless it may have been meant as another.

    Fills in `kinds`, and returns a phrase for the commonest shade of each kind that is accepted.
    """
    present = {kind for kind in _KINDS if (kinds == kind).any()}
    accepted = []
    for kind in _KINDS:
        pixels = (kinds == UNCLEAR) & (shade_of == kind)
        if not pixels.any():
            continue
        shades = colours[pixels]
        own_colour = _commonest(colours[kinds == kind])
        is_safe = _means_nothing_else(shades, kind, own_colour, present)
        kinds[pixels] = np.where(is_safe, kind, UNCLEAR)
        if is_safe.any():
            accepted.append(_described(_commonest(shades[is_safe]), kind))
    return accepted


def _means_nothing_else(
    shades: np.ndarray, kind: int, own_colour: np.ndarray, present: set[int]
) -> np.ndarray:
    """Which of a kind's `shades` [pixel, channel] can hardly have been meant as another kind.

    `own_colour` is the kind's usual colour in this drawing. A shade is in doubt mainly if the kind
    that it might stand for is not `present` in a colour of its own.
    """
    distance = _distance(shades, own_colour)
    is_grey = np.ptp(shades, axis=-1) <= _SAME
    if kind == FREE:
        # Grey on white may be a wall.
        may_be_wall = is_grey & (WALL not in present)
        is_safe = (distance <= _ALIKE) & ~may_be_wall
    elif kind == WALL:
        # Beside black, a dark colour may be meant as a reservoir (a source or a sink), unless both
        # are drawn already. So may a dark grey, if neither is: the picture may have lost its
        # colours.
        has_colour = SOURCE in present or SINK in present
        has_both_reservoirs = SOURCE in present and SINK in present
        is_safe = np.where(is_grey, has_colour, has_both_reservoirs)
    else:
        is_safe = np.full(len(shades), True)
    return is_safe | (distance <= _SAME)
