"""A rule to and from the `[rule]` section of a problem file.

The section has a `name`, the parameters of the rule of that name, and optionally the lattice and
the rates of division and death. The name "table" takes the jump rates themselves instead of
parameters, as `rates` or in a `file`.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from hydro.errors import InputError
from hydro.lattice.catalogue import TRIANGULAR, lattice_setting
from hydro.model.named_rules import named_rule, table
from hydro.model.rule import FORMULAS, PARAMETERS, Rule
from hydro.validation import choice, refuse_unknown

EVENTS = "events"
#: What every rule but one of events takes.
_DEFAULTS: dict[str, Any] = {"proliferation": 0.0, "lattice": TRIANGULAR.name, "death": 0.0}


def rule_keys(name: str) -> list[str]:
    """The keys that a `[rule]` section of this name may hold."""
    if name == EVENTS:
        return ["name", "events", "parameters", "species", "lattice"]
    return ["name", *PARAMETERS.get(name, ["rates", "file"]), *_DEFAULTS]


def rule_name(settings: Mapping[str, Any]) -> str:
    """The name in a `[rule]` section, whose keys are checked against it."""
    names = [*PARAMETERS, "table", EVENTS]
    if "events" in settings:
        settings = {"name": EVENTS, **settings}
    if "name" not in settings:
        refuse_unknown(settings, dict.fromkeys(k for n in names for k in rule_keys(n)), "[rule]")
        raise InputError(f"No rule is named. Set [rule] name, or --rule, to: {', '.join(names)}.")
    name = choice("rule", settings["name"], names)
    refuse_unknown(settings, rule_keys(name), f"the {name} rule")
    return name


def rule_from_settings(settings: Mapping[str, Any]) -> Rule:
    """Build a rule from the `[rule]` section of a problem file."""
    name = rule_name(settings)
    if name == EVENTS:
        from hydro.model.language.event_rule import EventRule

        return EventRule(
            settings.get("events", {}),
            settings.get("parameters"),
            settings.get("species", ["cell"]),
            settings.get("lattice", TRIANGULAR),
        )
    shared = {key: settings.get(key, default) for key, default in _DEFAULTS.items()}
    if name == "table":
        if ("rates" in settings) == ("file" in settings):
            raise InputError("The table rule needs either rates or file. Give one of the two.")
        return table(settings.get("rates", settings.get("file")), **shared)
    for key in PARAMETERS[name]:
        if key not in settings:
            raise InputError(f"The {name} rule needs {key}. Set it under [rule] or with --{key}.")
    return named_rule(name, settings, **shared)


def rule_settings(rule: Rule) -> dict[str, Any]:
    """The inverse of `rule_from_settings`.

    The default lattice and a death rate of zero are left out. A parameter sweep finds its stored
    results by a hash of these settings, so one more key would make it compute them again.
    """
    settings: dict[str, Any]
    if hasattr(rule, "parameter_settings"):
        return {
            "name": EVENTS,
            "events": {event: str(rate) for event, rate in rule.events.items()},
            "parameters": rule.parameter_settings,
            "species": list(rule.species),
            **lattice_setting(rule.lattice),
        }
    if rule.name in FORMULAS:
        settings = {"name": rule.name, **rule.parameters}
    else:
        settings = {"name": "table", "rates": rule.rates.tolist()}
    settings["proliferation"] = rule.proliferation
    settings |= lattice_setting(rule.lattice)
    if rule.death:
        settings["death"] = rule.death
    return settings
