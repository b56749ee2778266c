"""The colours and labels of the species of cell, which are the same in every figure.

A rule may have several species, each with a name that the user chose.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle

from analysis.figures import style

#: Okabe and Ito's eight colours, which survive colour blindness, by the names that a species may
#: have. One that is called "red" would be misread if it were drawn in blue.
_PALETTE = {
    style.COLOURS[0]: ("blue",),
    style.COLOURS[1]: ("red",),
    style.COLOURS[2]: ("green",),
    style.COLOURS[3]: ("purple", "magenta", "pink", "violet"),
    style.COLOURS[4]: ("orange",),
    style.COLOURS[5]: ("cyan",),
    style.COLOURS[6]: ("black",),
    "#E6D72A": ("yellow",),  # a little darker than theirs, so that a line shows on white
}
#: The most characters of a name that a label shows.
_LONGEST_NAME = 16


def species_colours(species: Sequence[str]) -> dict[str, str]:
    """A colour for each: the one that it is named after, or else the first that is left."""
    colours: dict[str, str] = {}
    for colour, names in _PALETTE.items():
        named = [a for a in species if a.casefold() in names]
        if named:
            colours[named[0]] = colour
    left = cycle([colour for colour in _PALETTE if colour not in colours.values()] or _PALETTE)
    return {a: colours.get(a) or next(left) for a in species}


def species_labels(species: Sequence[str]) -> dict[str, str]:
    """Each name as a figure's text. Long ones lose their middle, if they still differ then."""
    labels = {a: _shortened(a) for a in species}
    if len(set(labels.values())) < len(labels):
        labels = {a: a for a in species}
    return {a: style.literal(label) for a, label in labels.items()}


def _shortened(name: str) -> str:
    if len(name) <= _LONGEST_NAME:
        return name
    half = _LONGEST_NAME // 2
    return f"{name[:half]}…{name[1 - half :]}"
