"""What a sweep varies: lists, ranges and explicit points, from a file or from arguments."""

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
from hydro.model.rule import PARAMETERS, rule_keys
from hydro.validation import suggestion, unquoted

MAX_POINTS, MAX_KEYS = 100_000, 16
_LONGEST_LABEL = 120
#: The settings whose ranges are rounded to whole numbers.
_WHOLE = ("length", "circumference", "replicas", "seed", "configurations")
#: Under these keys, digits may be a file's name or the row of a mask.
_MAY_BE_TEXT = ("rule.file", "rule.rates", "geometry.file", "geometry.layout", "run.start")

_KEYS = dict.fromkeys(
    [f"rule.{key}" for name in [*PARAMETERS, "table"] for key in rule_keys(name)]
    + [f"geometry.{k}" for name in ("cylinder", "radial", "mask") for k in geometry_keys(name)]
    + [f"run.{key}" for key in RUN_KEYS]
)
_SHORT = {key.partition(".")[2]: key for key in _KEYS if not key.endswith((".name", ".file"))}
_SHORT |= {"rule": "rule.name", "geometry": "geometry.name", "mask": "geometry.file"}


@dataclass(frozen=True)
class Design:
    """Each of the explicit `points`, if there are any, at each node of the grid of `axes`."""

    axes: dict[str, list[Any]] = field(default_factory=dict)
    points: list[dict[str, Any]] = field(default_factory=list)
    #: Where the files that a key's values name are looked for, if not in the working folder.
    origins: dict[str, Path] = field(default_factory=dict)
    time_limit: Any = None

    @property
    def point_keys(self) -> list[str]:
        return list(dict.fromkeys(key for point in self.points for key in point))

    @property
    def keys(self) -> list[str]:
        return [*self.point_keys, *self.axes]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        for point, *values in product(self.points or [{}], *self.axes.values()):
            yield point | dict(zip(self.axes, values, strict=True))

    def varied(self, vary: Mapping[str, Any] | None, points: Any = None) -> Design:
        """With these axes laid over its own, and these points in place of its own."""
        if not isinstance(vary, Mapping | None):
            raise InputError(f"{vary!r} does not say what to vary. Write {{'rule.p': [0.5, 1]}}.")
        axes = {key: _axis(key, values) for key, values in _by_key(vary or {}).items()}
        given = Design(axes, [] if points is None else _points(points))
        kept = {key: values for key, values in self.axes.items() if key not in given.point_keys}
        own = [{k: v for k, v in point.items() if k not in axes} for point in self.points]
        origins = {key: folder for key, folder in self.origins.items() if key not in given.keys}
        points = given.points or (_distinct(own) if any(own) else [])
        return replace(self, axes=kept | axes, points=points, origins=origins)

    def checked(self) -> Design:
        """Refuse a design that is empty, contradictory or too large."""
        if not self.keys:
            raise InputError(
                'Nothing is swept. Add a [sweep] section such as "rule.p" = [0.5, 0.7, 0.9], '
                "or give --vary rule.p=0.5,0.7,0.9."
            )
        if twice := set(self.point_keys) & set(self.axes):
            raise InputError(f"{min(twice)} has a list and is set by the points. Remove one.")
        if len(self.keys) > MAX_KEYS:
            raise InputError(f"{len(self.keys)} swept settings are past the limit of {MAX_KEYS}.")
        size = max(1, len(self.points)) * prod(map(len, self.axes.values()))
        if size > MAX_POINTS:
            raise InputError(
                f"The sweep has {size:,} points, past the limit of {MAX_POINTS:,}. "
                "Use fewer values, or split it between folders."
            )
        if len(self.point_keys) == 1 and all(self.points):  # that is a list by another name
            key = self.point_keys[0]
            return replace(self, axes={key: [p[key] for p in self.points]} | self.axes, points=[])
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
    key = _SHORT.get(key, key)
    if key not in _KEYS:
        raise InputError(
            f"Cannot sweep {name!r}: there is no such setting. {suggestion(key, _KEYS)}"
        )
    return key


def short_key(key: str) -> str:
    """The name of a setting's flag, such as p for rule.p."""
    return next((short for short, full in _SHORT.items() if full == key), key)


def label(value: Any) -> Any:
    """A value as it stands in a table: itself, or a list's text."""
    if not isinstance(value, list):
        return value
    text = json.dumps(value)
    if len(text) <= _LONGEST_LABEL:
        return text
    return f"{text[:40]}... ({hashlib.sha256(text.encode()).hexdigest()[:8]})"


def rounded(value: Any) -> Any:
    """To 14 digits, at which 0.85 and the 0.8500000000000001 of `linspace` are one value."""
    if isinstance(value, float):
        number = float(f"{value:.14g}")
        return int(number) if number.is_integer() else number
    if isinstance(value, Mapping):
        return {key: rounded(item) for key, item in value.items()}
    return [rounded(item) for item in value] if isinstance(value, list | tuple) else value


def _by_key(given: Mapping[str, Any]) -> dict[str, Any]:
    """Under dotted names. TOML reads `rule.p = ...` without quotes as a table `rule`."""
    found: dict[str, Any] = {}
    for name, value in given.items():
        nested = str(name).lower() in SECTIONS and isinstance(value, Mapping)
        entries = {f"{name}.{k}": v for k, v in value.items()} if nested else {name: value}
        for entry, item in entries.items():
            if (key := full_key(entry)) in found:
                raise InputError(f"The sweep gives {key} twice. Remove one.")
            found[key] = item
    return found


def _listed(name: str, values: Any, example: str) -> list[Any]:
    if getattr(values, "ndim", 1) == 0 or (
        not isinstance(values, Iterable) or isinstance(values, str | bytes | Mapping)
    ):
        raise InputError(f"{name} = {values!r} is no list. Write it as {example}.")
    items = list(islice(values, MAX_POINTS + 1))
    if not items:
        raise InputError(f"The sweep's list of {name} is empty. Write it as {example}.")
    if len(items) > MAX_POINTS:
        raise InputError(f"The list of {name} is past the limit of {MAX_POINTS:,} points.")
    return items


def _axis(key: str, values: Any) -> list[Any]:
    if isinstance(values, Mapping):
        return _distinct(range_values(key, values, whole=short_key(key) in _WHOLE))
    example = "[0.5, 0.7, 0.9], or as the range { from = 0.5, to = 1, count = 11 }"
    return _distinct([_plain(key, value) for value in _listed(key, values, example)])


def _points(points: Any) -> list[dict[str, Any]]:
    example = '[{ "rule.p" = 0.5, "run.engine" = "ode" }, ...]'
    listed = _listed("points", points, example)
    if not all(isinstance(point, Mapping) for point in listed):
        raise InputError(f"Each point must name its settings. Write the points as {example}.")
    return _distinct([{k: _plain(k, v) for k, v in _by_key(point).items()} for point in listed])


def _plain(key: str, value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple | range):
        return [_plain(key, item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, str) and key not in _MAY_BE_TEXT:
        number = unquoted(value)
        return value if isinstance(number, float) and not isfinite(number) else number
    if isinstance(value, int | str) or (isinstance(value, float) and isfinite(value)):
        return value
    raise InputError(
        f"Cannot sweep {key} over {value!r}. Give finite numbers, text, true, false or lists."
    )


def _distinct(values: list[Any]) -> list[Any]:
    found: dict[str, Any] = {}
    for value in values:
        found.setdefault(json.dumps(rounded(value), sort_keys=True), value)
    return list(found.values())
