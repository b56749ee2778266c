"""What a sweep varies: lists, ranges and explicit points, from a file or from arguments.

A *key* is a setting's dotted name, such as "rule.p". An *axis* is a key with a list of values, and
the axes together form a full grid. An *explicit point* gives one value each to some other keys, and
is run at every node of that grid. Each resulting combination is a *point* of the sweep.

The part of a key before the dot is its section in a problem file: rule, geometry or run. Only the
keys and the form of their values are checked here. Whether a combination makes a valid problem is
found out by `analysis.sweeps.plan`.
"""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice, product
from math import isfinite, prod
from pathlib import Path
from typing import Any

from hydro.errors import InputError
from hydro.io.ranges import range_values
from hydro.model.geometry import geometry_keys
from hydro.model.problem import RUN_KEYS, SECTIONS
from hydro.model.rule import PARAMETERS
from hydro.model.rule_section import rule_keys
from hydro.validation import suggestion, unquoted

#: The limits of a sweep's size. Every point is checked before any is computed, and each key is a
#: dimension of the sweep's dataset.
MAX_POINTS = 100_000
MAX_KEYS = 16
#: A list whose text is longer than this is labelled with its beginning and a hash of the whole.
_LONGEST_LABEL = 120
_LABEL_BEGINNING = 40
_LABEL_HASH_DIGITS = 8
#: The settings whose ranges are rounded to whole numbers.
_WHOLE_NUMBERS = ("length", "circumference", "replicas", "seed", "configurations")
#: Under these keys a text of digits is not turned into a number. It may be a file's name, or a
#: line of a mask, which draws a geometry with one character for each site.
_MAY_BE_TEXT = ("rule.file", "rule.rates", "geometry.file", "geometry.layout", "run.start")


def _sweepable_keys() -> list[str]:
    """The keys of every rule, of every geometry and of the run, each once."""
    keys = []
    for rule in [*PARAMETERS, "table"]:  # the named rules, and that given by a table of rates
        keys += [f"rule.{key}" for key in rule_keys(rule)]
    for geometry in ("cylinder", "radial", "mask"):
        keys += [f"geometry.{key}" for key in geometry_keys(geometry)]
    keys += [f"run.{key}" for key in RUN_KEYS]
    return list(dict.fromkeys(keys))


_KEYS = _sweepable_keys()
#: A key's short name is that of its flag on the command line: the part after the dot, unless two
#: sections share that.
_KEY_BY_SHORT_NAME = {
    **{key.partition(".")[2]: key for key in _KEYS if not key.endswith((".name", ".file"))},
    "rule": "rule.name",
    "geometry": "geometry.name",
    "mask": "geometry.file",
}


@dataclass(frozen=True)
class Design:
    """Each of the explicit `points`, if there are any, at each node of the grid of `axes`."""

    axes: dict[str, list[Any]] = field(default_factory=dict)
    points: list[dict[str, Any]] = field(default_factory=list)
    #: Where the files that a key's values name are looked for, if not in the working folder.
    origins: dict[str, Path] = field(default_factory=dict)
    #: The seconds that a point may solve for, as the problem file gives them. Not yet checked.
    time_limit: Any = None

    @property
    def point_keys(self) -> list[str]:
        """The keys that any explicit point sets, in the order of their first appearance."""
        return list(dict.fromkeys(key for point in self.points for key in point))

    @property
    def keys(self) -> list[str]:
        """All swept keys: those of the explicit points, and then those of the axes."""
        return [*self.point_keys, *self.axes]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """Yield the swept settings of each point of the sweep. The last axis varies fastest."""
        for point in self.points or [{}]:
            for node in product(*self.axes.values()):
                yield point | dict(zip(self.axes, node, strict=True))

    def varied(self, vary: Mapping[str, Any] | None, points: Any = None) -> Design:
        """This design with a user's lists or ranges, `vary`, and explicit `points` laid over it.

        New points replace all of the old ones. A key that is given anew loses its old values,
        whether they were in an axis or in the points.
        """
        if not isinstance(vary, Mapping | None):
            raise InputError(f"{vary!r} does not say what to vary. Write {{'rule.p': [0.5, 1]}}.")
        new = Design(
            axes={key: _read_axis(key, values) for key, values in _by_full_key(vary or {}).items()},
            points=[] if points is None else _read_points(points),
        )
        return replace(
            self,
            axes=_without(self.axes, new.point_keys) | new.axes,
            points=new.points or self._points_without(new.keys),
            origins=_without(self.origins, new.keys),
        )

    def _points_without(self, keys: list[str]) -> list[dict[str, Any]]:
        """The explicit points without these keys, or no points if that leaves them all empty."""
        points = [_without(point, keys) for point in self.points]
        return _distinct(points) if any(points) else []

    def checked(self) -> Design:
        """The design in its simplest form. Refuses one that is empty, contradictory or too big."""
        if not self.keys:
            raise InputError(
                'Nothing is swept. Add a [sweep] section such as "rule.p" = [0.5, 0.7, 0.9], '
                "or give --vary rule.p=0.5,0.7,0.9."
            )
        if twice := set(self.point_keys) & set(self.axes):
            raise InputError(f"{min(twice)} has a list and is set by the points. Remove one.")
        if len(self.keys) > MAX_KEYS:
            raise InputError(f"{len(self.keys)} swept settings are past the limit of {MAX_KEYS}.")
        grid_nodes = prod(len(values) for values in self.axes.values())
        size = max(1, len(self.points)) * grid_nodes
        if size > MAX_POINTS:
            raise InputError(
                f"The sweep has {size:,} points, past the limit of {MAX_POINTS:,}. "
                "Use fewer values, or split it between folders."
            )
        if len(self.point_keys) == 1 and all(self.points):
            # Points that all set the same single key are an axis.
            key = self.point_keys[0]
            axis = {key: [point[key] for point in self.points]}
            return replace(self, axes=axis | self.axes, points=[])
        return self


def read_design(section: Mapping[str, Any], origin: Path) -> Design:
    """The `[sweep]` section of a problem file that lies in the folder `origin`."""
    axes = dict(section)
    points = axes.pop("points", None)
    time_limit = axes.pop("time_limit", None)
    design = Design(time_limit=time_limit).varied(axes, points)
    return replace(design, origins=dict.fromkeys(design.keys, origin))


def full_key(name: Any) -> str:
    """A setting's dotted name, from that or from the name of its flag."""
    key = str(name).strip().lower().replace("-", "_")
    key = _KEY_BY_SHORT_NAME.get(key, key)
    if key not in _KEYS:
        raise InputError(
            f"Cannot sweep {name!r}: there is no such setting. {suggestion(key, _KEYS)}"
        )
    return key


def short_key(key: str) -> str:
    """The name of a setting's flag, such as p for rule.p."""
    for short, full in _KEY_BY_SHORT_NAME.items():
        if full == key:
            return short
    return key


def label(value: Any) -> Any:
    """A value as it stands in a table: itself or, for a list, a text of limited length."""
    if not isinstance(value, list):
        return value
    text = json.dumps(value)
    if len(text) <= _LONGEST_LABEL:
        return text
    digest = hashlib.sha256(text.encode()).hexdigest()
    return f"{text[:_LABEL_BEGINNING]}... ({digest[:_LABEL_HASH_DIGITS]})"


def rounded(value: Any) -> Any:
    """The value with every float in it rounded to 14 digits, and made an int if it is whole.

    At 14 digits, 0.85 and the 0.8500000000000001 of `linspace` are one value.
    """
    if isinstance(value, float):
        number = float(f"{value:.14g}")
        return int(number) if number.is_integer() else number
    if isinstance(value, Mapping):
        return {key: rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [rounded(item) for item in value]
    return value


def _without(entries: Mapping[str, Any], keys: list[str]) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if key not in keys}


def _by_full_key(given: Mapping[str, Any]) -> dict[str, Any]:
    """The same entries under dotted keys, whether their names were dotted, short or nested."""
    found: dict[str, Any] = {}
    for name, value in given.items():
        if str(name).lower() in SECTIONS and isinstance(value, Mapping):
            # TOML reads `rule.p = ...` without quotes as a table `rule`.
            entries = {f"{name}.{inner}": item for inner, item in value.items()}
        else:
            entries = {name: value}
        for entry, item in entries.items():
            key = full_key(entry)
            if key in found:
                raise InputError(f"The sweep gives {key} twice. Remove one.")
            found[key] = item
    return found


def _as_list(name: str, values: Any, example: str) -> list[Any]:
    """The items of a user's list, array or other iterable. A refusal shows the `example`."""
    scalar_array = getattr(values, "ndim", 1) == 0
    iterable = isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping)
    if scalar_array or not iterable:
        raise InputError(f"{name} = {values!r} is no list. Write it as {example}.")
    items = list(islice(values, MAX_POINTS + 1))  # it may be vast, or have no end
    if not items:
        raise InputError(f"The sweep's list of {name} is empty. Write it as {example}.")
    if len(items) > MAX_POINTS:
        raise InputError(f"The list of {name} is past the limit of {MAX_POINTS:,} points.")
    return items


def _read_axis(key: str, values: Any) -> list[Any]:
    """The distinct values of a list, or of a range that is written as a dict."""
    if isinstance(values, Mapping):
        return _distinct(range_values(key, values, whole=short_key(key) in _WHOLE_NUMBERS))
    example = "[0.5, 0.7, 0.9], or as the range { from = 0.5, to = 1, count = 11 }"
    return _distinct([_json_value(key, value) for value in _as_list(key, values, example)])


def _read_points(points: Any) -> list[dict[str, Any]]:
    """The distinct explicit points, each as a dict with dotted keys."""
    example = '[{ "rule.p" = 0.5, "run.engine" = "ode" }, ...]'
    listed = _as_list("points", points, example)
    if not all(isinstance(point, Mapping) for point in listed):
        raise InputError(f"Each point must name its settings. Write the points as {example}.")
    read = []
    for point in listed:
        read.append({key: _json_value(key, value) for key, value in _by_full_key(point).items()})
    return _distinct(read)


def _json_value(key: str, value: Any) -> Any:
    """One swept value in a form that JSON holds: a finite number, a bool, a text or a list."""
    if hasattr(value, "tolist"):  # an array or a scalar of numpy's
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [_json_value(key, item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, str) and key not in _MAY_BE_TEXT:
        converted = unquoted(value)  # "0.9" becomes 0.9
        if isinstance(converted, float) and not isfinite(converted):  # but "inf" stays text
            return value
        return converted
    if isinstance(value, int | str) or (isinstance(value, float) and isfinite(value)):
        return value
    raise InputError(
        f"Cannot sweep {key} over {value!r}. Give finite numbers, text, true, false or lists."
    )


def _distinct(values: list[Any]) -> list[Any]:
    """The values in their order, without any that equals an earlier one once both are `rounded`."""
    first_by_text: dict[str, Any] = {}
    for value in values:
        first_by_text.setdefault(json.dumps(rounded(value), sort_keys=True), value)
    return list(first_by_text.values())
