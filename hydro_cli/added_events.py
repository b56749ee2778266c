"""Laying --event over a named rule, such as gap, which is first written out as its own events.

So `--event "cell -> empty: 0.01 * neighbours"` adds that death to the cells of any problem, and
their jumps stay as they were. The *settings* are the sections of a problem file as dicts, and the
*changes* are what the flags set, under dotted keys such as "rule.p".
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from hydro.lattice.grid import ONE_SPECIES
from hydro.model.rule import PARAMETERS
from hydro.model.rule_section import EVENTS, rule_from_settings, rule_keys, stated_name
from hydro.storage.overrides import Settings, override


def with_added_events(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """The settings with the changes, among which are events."""
    section = {"name": changes["rule.name"]} if "rule.name" in changes else settings.get("rule", {})
    name = stated_name(section)
    if name is None or name == EVENTS:
        return override(settings, changes)
    (cell,) = ONE_SPECIES
    if cell not in changes.get("rule.species", ONE_SPECIES):
        # None of the file's cells is left, so the flags give a whole new rule. If they name the old
        # one, that is refused.
        return override(settings, {"rule.name": EVENTS, **changes})

    named_keys = [f"rule.{key}" for key in rule_keys(name)]
    of_named_rule = {key: value for key, value in changes.items() if key in named_keys}
    others = {key: value for key, value in changes.items() if key not in named_keys}
    named = override(settings, of_named_rule)
    return override(named | {"rule": _as_events(name, named["rule"])}, others)


def _as_events(name: str, section: Mapping[str, Any]) -> dict[str, Any]:
    """The [rule] section of the same process, as events."""
    # A parameter may be yet to come, from --set or --vary. The events' text does not depend on it.
    missing = [key for key in PARAMETERS.get(name, ()) if key not in section]
    rule = rule_from_settings(dict.fromkeys(missing, 0) | dict(section))
    return {
        "name": EVENTS,
        "events": {event: str(rate) for event, rate in rule.events.items()},
        "parameters": {key: value for key, value in rule.parameters.items() if key not in missing},
        "lattice": rule.lattice.name,
    }
