"""The kind of site that each colour of a drawing stands for."""

from __future__ import annotations

from itertools import combinations

import numpy as np
from PIL import Image

from hydro.lattice.grid import FREE, KIND_NAMES, SINK, SOURCE, WALL

UNCLEAR = -1

_KINDS = (FREE, SOURCE, SINK, WALL)
#: White, red, blue and black. Here and below, a channel runs from 0 to 255, and the distance of
#: two colours is the largest difference in a channel.
_PURE = np.array([(255, 255, 255), (255, 0, 0), (0, 0, 255), (0, 0, 0)])
#: A colour within this distance of a pure one is a shade of it, as ivory is of white.
_SHADE = 100
#: Colours within this distance look the same, and those within twice that look alike.
_SAME = 20
_ALIKE = 2 * _SAME
#: Smoothing blends two colours within this many pixels of their edge.
_EDGE = 2


def drawn_kinds(colours: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The kinds of the colours [page, row, column, channel], and how each shade was taken.

    A pixel whose colour stands for no kind, or could stand for two, is `UNCLEAR`.
    """
    kinds = _plain_kinds(colours)
    if not (kinds == UNCLEAR).any():
        return kinds, []
    shades = np.full(kinds.shape, UNCLEAR, np.int8)
    for kind in _KINDS:
        shades[(kinds == UNCLEAR) & (_distance(colours, _PURE[kind]) <= _SHADE)] = kind
    taken = _take_only_shades(kinds, shades, colours)
    if (kinds == UNCLEAR).any():
        _settle_edges(kinds, colours)
    return kinds, taken + _take_second_shades(kinds, shades, colours)


def _distance(colours: np.ndarray, colour: np.ndarray) -> np.ndarray:
    return np.abs(colours.astype(np.int16) - colour.astype(np.int16)).max(axis=-1)


def _commonest(colours: np.ndarray) -> np.ndarray:
    codes = colours @ np.array([2**16, 2**8, 1])
    _, first, counts = np.unique(codes, return_index=True, return_counts=True)
    return colours[first[counts.argmax()]]


def _described(colour: np.ndarray, kind: int) -> str:
    return f"{tuple(colour.tolist())} as {KIND_NAMES[kind]}"


def _plain_kinds(colours: np.ndarray) -> np.ndarray:
    """The kind of each pixel that anyone would call white, red, blue or black."""
    flat = Image.fromarray(colours.reshape(-1, *colours.shape[2:]))
    hsv = np.asarray(flat.convert("HSV")).reshape(colours.shape)
    hue, saturation, value = np.moveaxis(hsv, 3, 0)
    strong = (saturation >= 135) & (value >= 110)
    # In a picture without colour, a dark grey may be what is left of red (76) or blue (29).
    black = value <= (60 if strong.any() else 15)
    red = strong & ((hue <= 13) | (hue >= 242))  # hue runs to 255: 18° either side of red
    blue = strong & (hue >= 140) & (hue <= 182)  # 198° to 257°
    white = colours.min(axis=-1) >= 255 - _SAME
    return np.select([white, red, blue, black], np.array(_KINDS, np.int8), UNCLEAR)


def _take_only_shades(kinds: np.ndarray, shades: np.ndarray, colours: np.ndarray) -> list[str]:
    """Where a kind has no plain colour, its commonest shade stands for it."""
    taken = []
    for kind in _KINDS:
        if (shades == kind).any() and not (kinds == kind).any():
            colour = _commonest(colours[shades == kind])
            kinds[(shades == kind) & (_distance(colours, colour) <= _SAME)] = kind
            taken.append(_described(colour, kind))
    return taken


def _take_second_shades(kinds: np.ndarray, shades: np.ndarray, colours: np.ndarray) -> list[str]:
    """A shade beside a kind's own colour counts too, unless it may have been meant as another.

    Grey on white may be a wall. Beside black, a dark colour may be a reservoir, and so may a dark
    grey in a picture that has lost its colours.
    """
    has = {kind: bool((kinds == kind).any()) for kind in _KINDS}
    taken = []
    for kind in _KINDS:
        left = (kinds == UNCLEAR) & (shades == kind)
        if not left.any():
            continue
        others = colours[left]
        distance = _distance(others, _commonest(colours[kinds == kind]))
        is_grey = np.ptp(others, axis=-1) <= _SAME
        if kind == FREE:
            is_safe = (distance <= _ALIKE) & (has[WALL] | ~is_grey)
        elif kind == WALL:
            is_safe = np.where(is_grey, has[SOURCE] or has[SINK], has[SOURCE] and has[SINK])
        else:
            is_safe = np.full(len(others), True)
        is_safe |= distance <= _SAME
        kinds[left] = np.where(is_safe, kind, UNCLEAR)
        if is_safe.any():
            taken.append(_described(_commonest(others[is_safe]), kind))
    return taken


def _settle_edges(kinds: np.ndarray, colours: np.ndarray) -> None:
    """A blend of two colours that both lie close by counts as the one that it has more of."""
    from scipy.ndimage import maximum_filter

    unclear = kinds == UNCLEAR
    blends = colours[unclear].astype(np.float32)
    present = [kind for kind in _KINDS if (kinds == kind).any()]
    colour = {kind: np.median(colours[kinds == kind], axis=0) for kind in present}
    window = (1, 2 * _EDGE + 1, 2 * _EDGE + 1)
    near = {kind: maximum_filter(kinds == kind, window)[unclear] for kind in present}
    # A blend lies close to the straight line between its colours, except where three kinds meet.
    least = np.where(sum(near.values()) > 2, np.inf, np.full(len(blends), _ALIKE))
    found = np.full(len(blends), UNCLEAR)
    for one, other in combinations(present, 2):
        line = colour[other] - colour[one]
        offset = blends - colour[one]
        share = np.clip(offset @ line / (line @ line), 0, 1)
        miss = np.abs(offset - share[:, None] * line).max(axis=1)
        better = near[one] & near[other] & (miss < least)
        least[better] = miss[better]
        found[better] = np.where(share[better] < 0.5, one, other)
    kinds[unclear] = found
