"""The format version of a result: the earliest whose readers can rebuild its problem.

A result stores its problem's *settings*, which are the sections of a problem file. A release
refuses a file of a later version than its own, with a request to upgrade. So a result has version 1
for as long as the releases that read only that version would understand all its settings.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

_ENDS = ("source", "sink", "wall")
#: The keys that each section has in version 1.
_FIRST_KEYS = {
    "rule": "name lattice p q alpha beta gamma rates proliferation death",
    "geometry": "name length circumference axis left right full_2d r_src r_snk profiles_only "
    "layout periodic",
    "run": "times steady start engine spacing closure method rtol atol step replicas seed scheme "
    "configurations clusters cumulants pair_distance",
}
#: The values that it has for those of them which have gained others.
_FIRST_VALUES = {
    ("rule", "name"): ("exclusion", "gap", "adhesion", "linear", "table"),
    ("rule", "lattice"): ("triangular", "square", "square-moore", "cubic"),
    ("geometry", "left"): _ENDS,
    ("geometry", "right"): _ENDS,
    ("run", "scheme"): ("order", "independent", "clock"),
}


def format_version(settings: Mapping[str, Mapping[str, Any]]) -> int:
    """1 or 2. A start is stored as numbers, so its form plays no part."""
    for name, section in settings.items():
        for key, value in section.items():
            if key not in _FIRST_KEYS[name].split():
                return 2
            if (name, key) in _FIRST_VALUES and value not in _FIRST_VALUES[name, key]:
                return 2
    return 1
