"""The names by which a user says what to sweep, and the one key that each of them stands for.

A *key* is a setting's dotted name in a problem file: its section, which is rule, geometry or run,
and then its name there, as in "rule.p". A third part names an *entry* of a table, and keeps its
letter case: a parameter of a rule of events ("rule.parameters.J"), an event's rate
("rule.events.a b -> b a"), or one species' density ("geometry.source.red", "run.start.red").

A *short name* leaves the section out, as a flag does: p, length or source.red. That of a parameter
is the parameter's own name, and that of an event is the event.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from hydro.errors import InputError
from hydro.model.geometry import geometry_keys
from hydro.model.language.rows import plain_event, sides
from hydro.model.language.words import RESERVED
from hydro.model.problem import RUN_KEYS
from hydro.model.rule import PARAMETERS
from hydro.model.rule_section import EVENTS, rule_keys, stated_name
from hydro.storage.overrides import BY_SPECIES, formula_words
from hydro.validation import suggestion

PARAMETERS_KEY = "rule.parameters"
EVENTS_KEY = "rule.events"
#: All the settings that may have entries.
TABLES = (PARAMETERS_KEY, EVENTS_KEY, *BY_SPECIES)


def _keys_of_rules(*names: str) -> list[str]:
    return [f"rule.{key}" for name in names for key in rule_keys(name)]


def _sweepable_keys() -> list[str]:
    """The keys of every rule, of every geometry and of the run, each once."""
    keys = _keys_of_rules(*PARAMETERS, "table", EVENTS)
    for geometry in ("cylinder", "radial", "mask"):
        keys += [f"geometry.{key}" for key in geometry_keys(geometry)]
    keys += [f"run.{key}" for key in RUN_KEYS]
    return list(dict.fromkeys(keys))


_KEYS = _sweepable_keys()
#: The keys that a rule of events lacks, such as "rule.p" and "rule.death".
_OF_NAMED_RULES = set(_keys_of_rules(*PARAMETERS, "table")) - set(_keys_of_rules(EVENTS))
#: A key's short name is that of its flag on the command line: the part after the dot, unless two
#: sections share that.
_KEY_BY_SHORT_NAME = {
    **{key.partition(".")[2]: key for key in _KEYS if not key.endswith((".name", ".file"))},
    "rule": "rule.name",
    "geometry": "geometry.name",
    "mask": "geometry.file",
}
_SHORT_NAME_BY_KEY = {key: short for short, key in _KEY_BY_SHORT_NAME.items()}


@dataclass(frozen=True)
class Names:
    """What one problem adds to the names that every sweep knows."""

    #: Those of its rule of events, even if they have no value yet. None for any other rule.
    parameters: tuple[str, ...] | None = None
    #: The entries that it has under each key of BY_SPECIES.
    entries: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @classmethod
    def of(cls, settings: Mapping[str, Mapping[str, Any]]) -> Names:
        """From the sections of a problem file, which are not yet checked."""

        def entries_of(key: str) -> tuple[str, ...]:
            section, name = key.split(".")
            table = settings.get(section, {}).get(name)
            table = getattr(table, "named_parts", table)  # a Problem's start is an object
            return tuple(str(entry) for entry in table) if isinstance(table, dict) else ()

        entries = {key: entries_of(key) for key in BY_SPECIES}
        if stated_name(settings.get("rule", {})) != EVENTS:
            return cls(None, entries)
        read = sorted(formula_words(settings) - RESERVED.keys())
        return cls(tuple(dict.fromkeys([*entries_of(PARAMETERS_KEY), *read])), entries)

    def key(self, name: Any) -> str:
        """The key for a user's `name`, which is a key or a short name."""
        text = str(name).strip()
        if text in (self.parameters or ()):
            _refuse_if_a_setting_too(text)
            return f"{PARAMETERS_KEY}.{text}"
        if key := _setting_key(text):
            return self._own_parameter(text) or key
        table, _, entry = text.rpartition(".")
        table_key = _setting_key(table)
        if len(sides(entry)) == 2 and (not table or table_key == EVENTS_KEY):
            return f"{EVENTS_KEY}.{plain_event(entry)}"
        of_named_rule = f"rule.{entry.lower()}"
        is_named = self.parameters is None and of_named_rule in _OF_NAMED_RULES
        if table_key == PARAMETERS_KEY and is_named:
            return of_named_rule
        if table_key in TABLES and entry:
            return f"{table_key}.{entry}"
        if key := self._own_parameter(text):
            return key
        raise self._unknown(name, text)

    def _own_parameter(self, text: str) -> str | None:
        """The key of the parameter that is written as rule.NAME, as a named rule's is."""
        section, _, name = text.partition(".")
        is_parameter = name in (self.parameters or ()) and name not in rule_keys(EVENTS)
        return f"{PARAMETERS_KEY}.{name}" if section.lower() == "rule" and is_parameter else None

    def _unknown(self, name: Any, text: str) -> InputError:
        if self.parameters is None:
            choices = suggestion(text.lower(), _KEYS)
            return InputError(f"Cannot sweep {name!r}: there is no such setting. {choices}")
        settings = [key for key in _KEYS if key not in _OF_NAMED_RULES]
        choices = suggestion(text, [*self.parameters, *settings])
        return InputError(
            f"Cannot sweep {name!r}: there is no such setting or parameter. {choices}"
        )


def _setting_key(text: str) -> str | None:
    """The key of the setting with this key or short name, in any letter case."""
    spelling = text.lower().replace("-", "_")
    key = _KEY_BY_SHORT_NAME.get(spelling, spelling)
    return key if key in _KEYS else None


def _refuse_if_a_setting_too(parameter: str) -> None:
    """A named rule's p or death is no second meaning, since a rule of events has none."""
    setting = _KEY_BY_SHORT_NAME.get(parameter)
    if setting is not None and setting not in _OF_NAMED_RULES:
        raise InputError(
            f"{parameter!r} is both a parameter of the rule and a setting. Say which one to sweep: "
            f"{PARAMETERS_KEY}.{parameter} or {setting}."
        )


def split_key(key: str) -> tuple[str, str]:
    """The key of the whole setting, and the name of its entry, which is "" if it names none."""
    parts = key.split(".", 2)
    return ".".join(parts[:2]), "".join(parts[2:])


def parameter_name(key: str) -> str | None:
    """The name of the parameter of a rule of events, if the key is that of one."""
    table, entry = split_key(key)
    return entry if table == PARAMETERS_KEY and entry else None


def short_key(key: str) -> str:
    """The short name, such as p for rule.p. A parameter's may be a setting's, so its key stays."""
    table, entry = split_key(key)
    if not entry:
        return _SHORT_NAME_BY_KEY.get(key, key)
    if table in BY_SPECIES:
        return f"{_SHORT_NAME_BY_KEY[table]}.{entry}"
    return entry if table == EVENTS_KEY else key
