"""A sweep as its figures see it: a table with a row for each point, and labels for its settings.

A *point* is one combination of the swept settings. Here a *key* is the name of a swept dimension of
the sweep's dataset: a setting's dotted name, such as "rule.p", or a parameter's own name.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd
import xarray as xr

from analysis.figures.labels import value_labels
from analysis.figures.style import literal
from analysis.sweeps.keys import EVENTS_KEY, Names, parameter_name, split_key
from hydro.errors import InputError

#: The most panels in a map.
MAX_PANELS = 12

#: A setting's name on an axis, with its unit in brackets. Any other is shown by its key.
_AXIS_LABELS = {
    "rule.p": "p",
    "rule.q": "q",
    "rule.alpha": "α",
    "rule.beta": "β",
    "rule.gamma": "γ",
    "rule.proliferation": "proliferation (per attempt)",
    "rule.death": "death (per attempt)",
    "rule.lattice": "lattice",
    "geometry.length": "length (columns)",
    "geometry.circumference": "circumference (sites)",
    "geometry.r_src": "source radius (lattice steps)",
    "geometry.r_snk": "sink radius (lattice steps)",
    "geometry.source": "source density",
    "geometry.sink": "sink density",
    "run.spacing": "spacing (lattice steps)",
    "run.times": "t (attempts)",
    "run.start": "start",
    "run.scheme": "scheme",
}


class Group(NamedTuple):
    """The points that make one curve or one panel, with the text that says which they are."""

    title: str
    rows: pd.DataFrame


def point_table(sweep: xr.Dataset, columns: Sequence[str]) -> tuple[pd.DataFrame, list[str]]:
    """A row for each point with its keys, status and `columns`, and the keys that vary."""
    if not isinstance(sweep, xr.Dataset) or "keys" not in sweep.attrs:
        raise InputError("This is not a sweep. Give what `sweep` or `open_sweep` returns.")
    swept = [key for key in json.loads(sweep.attrs["keys"]) if key in sweep.coords]
    swept_sizes = sweep["status"].variable.sizes
    values = {}
    for name in [*swept, "status", *columns]:
        # A key's coordinate lies along one dimension, and is repeated along the others.
        at_every_point = sweep[name].variable.to_base_variable().set_dims(swept_sizes)
        values[name] = at_every_point.values.ravel()
    table = pd.DataFrame(values).infer_objects()
    for key in swept:
        if table[key].isna().any():  # a setting that only some of the explicit points have
            labels = value_labels(table[key].dropna())
            table[key] = ["not set" if pd.isna(value) else labels[value] for value in table[key]]
    keys = [key for key in swept if table[key].nunique() > 1]
    if not keys:
        raise InputError("There is nothing to draw against: no setting takes two values.")
    return table, keys


def curve_key(table: pd.DataFrame, keys: list[str], x: str | None = None) -> str:
    """The key along the axis of curves: the one given, or else that with the most values."""
    return _varying_key(x, keys) if x else _by_number_of_values(table, keys)[0]


def map_keys(
    table: pd.DataFrame, keys: list[str], x: str | None = None, y: str | None = None
) -> tuple[str, str]:
    """The keys along a map's two axes: those given, or else those with the most values."""
    if len(keys) < 2:
        raise InputError(f"A class map needs two settings that vary, and here only {keys[0]} does.")
    if x:
        x = _varying_key(x, keys)
    if y:
        y = _varying_key(y, keys)
    others = _by_number_of_values(table, [key for key in keys if key not in (x, y)])
    if not x and not y:
        x, y = sorted(others[:2], key=keys.index)  # in the order in which they were swept
    x = x or others[0]
    y = y or others[0]
    if x == y:
        raise InputError(f"A class map needs two different settings, not {x} twice.")
    return x, y


def _by_number_of_values(table: pd.DataFrame, keys: list[str]) -> list[str]:
    """The keys, from that with the most distinct values to that with the fewest."""
    return sorted(keys, key=lambda key: -table[key].nunique())


def _varying_key(name: str, keys: list[str]) -> str:
    """The key of the setting that the user named, which must be among the varying `keys`."""
    if name in keys:
        return name
    parameters = [
        parameter_name(key) or key for key in keys if parameter_name(key) or "." not in key
    ]
    key = Names(tuple(parameters) or None).key(name)
    for spelling in (key, parameter_name(key)):
        if spelling in keys:
            return spelling
    raise InputError(f"{key} does not vary in this sweep. Choose from: {', '.join(keys)}.")


def axis_label(key: str) -> str:
    """The key's name on an axis. Users' names in it hold nothing that is read as mathematics."""
    whole, entry = split_key(key)
    if not entry:
        return _AXIS_LABELS.get(key, key)
    if parameter_name(key):
        return f"parameter {entry}"  # its own name alone is that of something else in this sweep
    if whole == EVENTS_KEY:
        return f"rate of {entry} (per attempt)"
    return f"{_AXIS_LABELS[whole]} of {entry}"


def groups(table: pd.DataFrame, keys: list[str], most: int, what: str) -> list[Group]:
    """The rows, grouped by their values of `keys`.

    More than `most` groups are refused. The message calls them `what`: curves or panels.
    """
    if not keys:
        return [Group("", table)]
    grouped = table.groupby(keys, sort=False)
    if len(grouped) > most:
        raise InputError(
            f"The values of {' and '.join(keys)} would make {len(grouped)} {what}, and {most} fit. "
            "Select some with sweep.sel."
        )
    labels = {key: value_labels(table[key]) for key in keys}
    found = []
    for values, rows in grouped:
        settings = []
        for key, value in zip(keys, values, strict=True):
            without_unit = axis_label(key).partition(" (")[0]
            settings.append(f"{without_unit} = {labels[key][value]}")
        found.append(Group(literal(", ".join(settings)), rows))
    return found
