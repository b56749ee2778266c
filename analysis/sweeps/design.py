"""What a sweep varies: lists, ranges and explicit points, from a file or from arguments.

A *key* is a setting's dotted name, such as "rule.p". An *axis* is a key with a list of values, and
the axes together form a full grid. An *explicit point* gives one value each to some other keys, and
is run at every node of that grid. Each resulting combination is a *point* of the sweep.

The part of a key before the first dot is its section in a problem file: rule, geometry or run. A
third part names an *entry* of a table, as in "geometry.source.red" (`analysis.sweeps.keys`). Only
the keys and the form of their values are checked here. Whether a combination makes a valid problem
is found out by `analysis.sweeps.plan`.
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

from analysis.sweeps.keys import (
    BY_SPECIES,
    EVENTS_KEY,
    PARAMETERS_KEY,
    TABLES,
    Names,
    short_key,
    split_key,
)
from hydro.errors import InputError
from hydro.io.ranges import range_values
from hydro.model.problem import SECTIONS
from hydro.storage.overrides import words_of
from hydro.validation import unquoted

#: The limits of a sweep's size. Every point is checked before any is computed, and each key is a
#: dimension of the sweep's dataset.
MAX_POINTS = 100_000
MAX_KEYS = 16
#: A list or a table whose text is longer than this is labelled with its beginning and a hash of the
#: whole.
_LONGEST_LABEL = 120
_LABEL_BEGINNING = 40
_LABEL_HASH_DIGITS = 8
#: The settings whose ranges are rounded to whole numbers.
_WHOLE_NUMBERS = ("length", "circumference", "replicas", "seed", "configurations")
#: Under these keys a text of digits is not turned into a number. It may be a file's name, or a
#: line of a mask, which draws a geometry with one character for each site.
_MAY_BE_TEXT = ("rule.file", "rule.rates", "geometry.file", "geometry.layout", "run.start")


@dataclass(frozen=True)
class Design:
    """Each of the explicit `points`, if there are any, at each node of the grid of `axes`."""

    axes: dict[str, list[Any]] = field(default_factory=dict)
    points: list[dict[str, Any]] = field(default_factory=list)
    #: Where the files that a key's values name are looked for, if not in the working folder.
    origins: dict[str, Path] = field(default_factory=dict)
    #: The seconds that a point may solve for, as the problem file gives them. Not yet checked.
    time_limit: Any = None
    #: What the names mean that a user gives for this problem.
    names: Names = field(default_factory=Names)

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

    def formula_words(self) -> set[str]:
        """The words of the rates and starts that are among the swept values."""
        swept = [(key, value) for key, values in self.axes.items() for value in values]
        swept += [pair for point in self.points for pair in point.items()]
        words = set()
        for key, value in swept:
            if split_key(key)[0] in (EVENTS_KEY, "run.start"):
                words |= words_of(value.values() if isinstance(value, dict) else [value])
        return words

    def varied(self, vary: Mapping[str, Any] | None, points: Any = None) -> Design:
        """This design with a user's lists or ranges, `vary`, and explicit `points` laid over it.

        New points replace all of the old ones. A key that is given anew loses its old values,
        whether they were in an axis or in the points.
        """
        if not isinstance(vary, Mapping | None):
            raise InputError(f"{vary!r} does not say what to vary. Write {{'rule.p': [0.5, 1]}}.")
        given = _by_full_key(vary or {}, self.names, is_axis=True)
        new = Design(
            axes={key: _read_axis(key, values) for key, values in given.items()},
            points=[] if points is None else _read_points(points, self.names),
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


def read_design(settings: Mapping[str, Mapping[str, Any]], origin: Path) -> Design:
    """The `[sweep]` among the sections of a problem file that lies in the folder `origin`."""
    names = Names.of(settings)
    axes = dict(settings.get("sweep", {}))
    points = _pop_option(axes, "points", names)
    time_limit = _pop_option(axes, "time_limit", names)
    design = Design(time_limit=time_limit, names=names).varied(axes, points)
    return replace(design, origins=dict.fromkeys(design.keys, origin))


def _pop_option(section: dict[str, Any], option: str, names: Names) -> Any:
    """Take out of `[sweep]` a key that is not swept, in any letter case. It may be absent: None."""
    spellings = [name for name in section if name.lower() == option]
    if len(spellings) > 1:
        raise InputError(f"The sweep gives {option} twice, in different letter case. Remove one.")
    if not spellings:
        return None
    if spellings[0] in (names.parameters or ()):
        raise InputError(
            f"{spellings[0]!r} is both a parameter of the rule and an option of [sweep]. Rename "
            f'the parameter, or sweep it as "{PARAMETERS_KEY}.{spellings[0]}".'
        )
    return section.pop(spellings[0])


def label(value: Any) -> Any:
    """A value as it stands in a table: itself or, for a list or dict, a text of limited length."""
    if isinstance(value, list):
        text = json.dumps(value)
    elif isinstance(value, Mapping):
        text = ", ".join(f"{name} = {item}" for name, item in value.items()) or "{}"
    else:
        return value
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


def _by_full_key(given: Mapping[Any, Any], names: Names, is_axis: bool) -> dict[str, Any]:
    """The same values under their keys, whether their names were dotted, short or nested.

    They are those of axes, or else those of one explicit point.
    """
    found: dict[str, Any] = {}
    for name, value in given.items():
        for key, item in _keyed(str(name), value, names, is_axis):
            if key in found:
                raise InputError(f"The sweep gives {key} twice. Remove one.")
            found[key] = item
    return found


def _keyed(
    name: str, value: Any, names: Names, is_axis: bool, nested: bool = False
) -> Iterator[tuple[str, Any]]:
    """The keys under one name, with their values. `nested` says that it stood within a section.

    TOML reads `rule.p = ...` without quotes as a table `rule`, and `source.red = ...` likewise.
    """
    if name.lower() in SECTIONS and isinstance(value, Mapping):
        for inner, item in value.items():
            yield from _keyed(f"{name}.{inner}", item, names, is_axis, nested=True)
        return
    key = names.key(name)
    has_entries = key in TABLES and isinstance(value, Mapping)
    if has_entries and is_axis:  # a range is a table too, but of single values
        has_entries = key not in BY_SPECIES or not all(map(_is_single, value.values()))
    elif has_entries:  # a point may give the whole table
        has_entries = nested or key == PARAMETERS_KEY
        if not has_entries and "." not in name:
            _refuse_partial_table(name, key, value, names)
    if not has_entries:
        yield key, value
        return
    for entry, item in value.items():
        yield names.key(f"{key}.{entry}"), item


def _is_single(value: Any) -> bool:
    return isinstance(value, str) or not isinstance(value, Iterable)


def _refuse_partial_table(name: str, key: str, table: Mapping[Any, Any], names: Names) -> None:
    """In TOML, source = { red = 0.5 } and source.red = 0.5 are alike, and mean different things."""
    left_out = [species for species in names.entries.get(key, ()) if species not in table]
    if left_out:
        raise InputError(
            f"A point's {name} leaves out {left_out[0]}, which the problem's {name} holds. To keep "
            f'it, set the others one by one, in quotes, as "{name}.NAME". To drop it, give it 0.'
        )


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


def _read_points(points: Any, names: Names) -> list[dict[str, Any]]:
    """The distinct explicit points, each as a dict with dotted keys."""
    example = '[{ "rule.p" = 0.5, "run.engine" = "ode" }, ...]'
    listed = _as_list("points", points, example)
    if not all(isinstance(point, Mapping) for point in listed):
        raise InputError(f"Each point must name its settings. Write the points as {example}.")
    read = []
    for point in listed:
        given = _by_full_key(point, names, is_axis=False)
        read.append({key: _json_value(key, value) for key, value in given.items()})
    return _distinct(read)


def _json_value(key: str, value: Any) -> Any:
    """One swept value in a form that JSON holds: a finite number, bool, text, list or dict."""
    if hasattr(value, "tolist"):  # an array or a scalar of numpy's
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [_json_value(key, item) for item in value]
    if isinstance(value, dict) and key in TABLES:
        return {str(entry): _json_value(key, item) for entry, item in value.items()}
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
