"""Laying the changes that flags and sweeps make over a problem's settings.

The *settings* are the sections [rule], [geometry] and [run] of a problem file, as dictionaries. A
change has a *dotted key*, such as "rule.p". A third part names an entry of a table within the
section, and keeps its letter case: "rule.parameters.J", "rule.events.a b -> b a",
"geometry.source.red" or "run.start.red".
"""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from hydro.errors import InputError
from hydro.model.geometry import geometry_keys, geometry_name
from hydro.model.problem import SECTIONS
from hydro.model.rule import PARAMETERS, VITAL, why_not_beside_events
from hydro.model.rule_section import EVENTS, rule_keys, stated_name
from hydro.model.start import Start, start_settings
from hydro.validation import refuse_unknown, suggestion, unquoted

#: The value of each key in each section, such as settings["rule"]["p"].
Settings = dict[str, dict[str, Any]]

#: The keys that cannot stand beside a key in its section. Setting it clears them.
_ALTERNATIVES = {
    "times": ("steady",),
    "steady": ("times",),
    "rates": ("file",),
    "layout": ("file",),
    "file": ("rates", "layout"),
}
#: The settings that may have an entry for each species.
BY_SPECIES = ("geometry.source", "geometry.sink", "run.start")
#: A word of a formula. Neither the e of 1e-3 nor the species in lost[red] is one.
_WORD = re.compile(r"(?<![\w.\[])[^\W\d]\w*")


def override(settings: Mapping[str, Mapping[str, Any]], changes: Mapping[str, Any]) -> Settings:
    """A copy of `settings` with `changes`, which have dotted keys.

    A new rule or geometry name drops the old one's keys that it has no use for. A changed key
    drops the keys that cannot stand beside it: `steady = true` drops `times`. It drops nothing if
    its new value is false, and never a key that is itself among the `changes`.

    "rule.q" and "rule.parameters.q" both set the parameter q, of a named rule or of events.
    """
    merged = {name: dict(section) for name, section in settings.items()}
    for name in SECTIONS:
        merged.setdefault(name, {})
    for name in ("rule", "geometry"):
        new_name = changes.get(f"{name}.name")
        if new_name is not None:
            kept = _keys_used(name, new_name)
            merged[name] = {key: value for key, value in merged[name].items() if key in kept}

    # Whole settings come first, then their entries, and last the parameters, which must be read.
    of_rule = {}
    for dotted in sorted(changes, key=lambda dotted: dotted.count(".") > 1):
        name, _, key = dotted.partition(".")
        refuse_unknown([name], SECTIONS, repr(dotted))
        if name == "rule" and key not in rule_keys(EVENTS) and not key.startswith("events."):
            of_rule[key] = changes[dotted]
        elif "." in key:
            _set_entry(merged, dotted, changes[dotted])
        else:
            _set(merged, name, key, changes[dotted], changes)
    _set_rule_keys(merged, of_rule, changes)
    return merged


def start_words(settings: Mapping[str, Mapping[str, Any]]) -> set[str]:
    """The words of the start's formulas, among which may be parameters."""
    start = _start_as_data(settings.get("run", {}).get("start"))
    parts = start.values() if isinstance(start, Mapping) else [start]
    return words_of(part for part in parts if isinstance(part, str) and not os.path.isfile(part))


def formula_words(settings: Mapping[str, Mapping[str, Any]]) -> set[str]:
    """The words of the events' rates and of the start's formulas."""
    return words_of(_table(settings.get("rule", {}), "events").values()) | start_words(settings)


def words_of(formulas: Iterable[Any]) -> set[str]:
    return {word for text in formulas if isinstance(text, str) for word in _WORD.findall(text)}


def _start_as_data(start: Any) -> Any:
    """A sweep from Python holds its problem's start as the object that it is."""
    return start_settings(start) if isinstance(start, Start) and start.fields is None else start


def _keys_used(section: str, name: Any) -> Collection[str]:
    """The keys that the rule or the geometry of this name takes."""
    if section == "rule":
        return rule_keys(str(name).strip().lower())
    return geometry_keys(geometry_name({"name": name}))


def _set(merged: Settings, name: str, key: str, value: Any, changes: Collection[str]) -> None:
    for alternative in _ALTERNATIVES.get(key, ()):
        if value is not False and f"{name}.{alternative}" not in changes:
            merged[name].pop(alternative, None)
    merged[name][key] = value


def _table(section: Mapping[str, Any], key: str) -> dict[str, Any]:
    """A copy of the table under this key, which is empty if there is none."""
    table = section.get(key)
    return dict(table) if isinstance(table, Mapping) else {}


def _set_entry(merged: Settings, dotted: str, value: Any) -> None:
    """Set an event's rate, or one species' density."""
    name, key, entry = dotted.split(".", 2)
    if f"{name}.{key}" in BY_SPECIES:
        table = _by_species(merged, name, key)
    elif (name, key) == ("rule", "events"):
        table = _events_for(_table(merged[name], key), entry, value)
    else:
        tables = ["rule.parameters", "rule.events", *BY_SPECIES]
        raise InputError(
            f"{dotted!r} is refused: {name}.{key} has no entries. "
            + suggestion(f"{name}.{key}", tables)
        )
    merged[name][key] = table | {entry: value}


def _events_for(events: Mapping[str, Any], new: str, rate: Any) -> dict[str, Any]:
    """The events, ready for the `new` one's rate. It must not count twice by another spelling."""
    from hydro.model.language.rows import sides  # named rules start without the parser
    from hydro.model.language.words import DIRECTIONS

    respelt = {new if sides(str(old)) == sides(new) else old: events[old] for old in events}
    mirrored = [words[::-1] for words in sides(new)]
    for old, old_rate in respelt.items():
        is_directed = not words_of([rate, old_rate]).isdisjoint(DIRECTIONS)
        if new not in respelt and sides(str(old)) == mirrored and not is_directed:
            raise InputError(
                f"{new!r} is the mirror image of the rule's {old!r}, which is tried in every "
                "direction, so their rates would add. Set the rate of that one."
            )
    return respelt


def _by_species(merged: Settings, name: str, key: str) -> dict[str, Any]:
    """A source, sink or start as a table by species, if that loses no other species' part."""
    old = _start_as_data(merged[name].get(key))
    if isinstance(old, Mapping) and "fields" not in old:  # a stored start has "fields"
        return dict(old)
    species = merged["rule"].get("species")
    is_single = not isinstance(species, list | tuple) or len(species) == 1
    is_empty = old is None or (isinstance(old, str | float | int) and unquoted(old) in (0, "empty"))
    if not (is_single or is_empty):
        raise InputError(
            f"The {key} is not given by species, so the part of one cannot be changed. Give the "
            f"whole {key} as a table, such as {{ red = 0.2, green = 0.1 }}."
        )
    return {}


def _set_rule_keys(merged: Settings, values: Mapping[str, Any], changes: Collection[str]) -> None:
    """Set the keys of [rule] whose meaning depends on the kind of rule."""
    kind = stated_name(merged["rule"])
    parameters = [key.removeprefix("parameters.") for key in values]
    for key, value in values.items():
        parameter = key.removeprefix("parameters.")
        if parameter != key and parameter in values and parameter not in rule_keys(EVENTS):
            raise InputError(f"The parameter {parameter} is set twice. Remove one.")
        if kind == EVENTS:
            _set_parameter(merged, parameter, value, parameters)
        elif parameter != key and kind in (*PARAMETERS, "table"):
            known = [*PARAMETERS.get(kind, ()), *VITAL]
            if parameter.lower() not in known:
                raise _no_such_parameter(parameter, known, f"The {kind} rule")
            merged["rule"][parameter.lower()] = value
        else:
            _set(merged, "rule", parameter, value, changes)


def _set_parameter(merged: Settings, key: str, value: Any, being_set: Collection[str]) -> None:
    """Set a parameter of a rule of events or, with a key such as "q.max", one of its bounds."""
    name, _, part = key.partition(".")
    parameters = _table(merged["rule"], "parameters")
    if name not in parameters:
        read = formula_words(merged)
        if name not in read and name in VITAL:
            raise InputError(why_not_beside_events(name))
        if name not in read:
            # Others that are being set count too, if a formula reads them.
            known = [*parameters, *sorted(read.intersection(being_set) - set(parameters))]
            raise _no_such_parameter(name, known, "The rule")
    old = parameters.get(name)
    if isinstance(value, Mapping) or not (part or isinstance(old, Mapping)):
        parameters[name] = value
    else:
        table = old if isinstance(old, Mapping) else {"value": old}
        table = {str(word).lower(): number for word, number in table.items()}
        parameters[name] = table | {part.lower() or "value": value}
    merged["rule"]["parameters"] = parameters


def _no_such_parameter(name: str, known: Collection[str], rule: str) -> InputError:
    choices = suggestion(name, map(str, known)) if known else "It has none."
    return InputError(f"{rule} has no parameter {name!r}. {choices}")
