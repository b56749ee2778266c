"""The format version of a sweep's folder: 1 if the releases that know no other could have made it.

A release refuses a folder of a later version than its own, with a request to upgrade. A *key* is a
setting's dotted name, such as "rule.p", and a third part names an entry of a table
(`analysis.sweeps.keys`). A *point* is one combination of the swept values.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from analysis.sweeps.keys import TABLES, split_key
from analysis.sweeps.naming import LATER_DEFAULTS
from hydro.model.format_version import format_version
from hydro.model.problem import SECTIONS
from hydro.model.start import Start

#: The latest version, which is the highest that can be read.
LATEST_VERSION = 2
#: The whole settings that cannot be swept in version 1. Nor can any entry.
_LATER_KEYS = {*TABLES, "rule.species"} - {"run.start"}


def version_of_keys(keys: Iterable[str]) -> int:
    """The earliest version in which these keys can be swept."""
    return 2 if any(key in _LATER_KEYS or split_key(key)[1] for key in keys) else 1


def version_of_point(settings: Mapping[str, Any], start: Start) -> int:
    """The earliest version that can hold a point with these `dotted_settings` and this start."""
    if start.formula is not None:  # a result holds only its values, but a point's name its text
        return 2
    sections: dict[str, dict[str, Any]] = {name: {} for name in SECTIONS}
    for key, value in settings.items():
        if key not in LATER_DEFAULTS or value != LATER_DEFAULTS[key]:
            section, _, name = key.partition(".")
            sections[section][name] = value
    return format_version(sections)
