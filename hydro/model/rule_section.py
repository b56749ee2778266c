"""A rule to and from the `[rule]` section of a problem file.

The section has a `name`, the parameters of the rule of that name, and optionally the lattice and
the rates of division and death. The name "table" takes the jump rates themselves instead of
parameters, as `rates` or in a `file`. The name "events", which may be left out, takes a table of
`events` with their rates, a table of `parameters` and a list of `species`.
"""

from __future__ import annotations

from collections.abc import Container, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from hydro.errors import InputError, warn
from hydro.lattice.catalogue import TRIANGULAR, lattice_setting
from hydro.lattice.grid import ONE_SPECIES
from hydro.model.named_rules import named_rule, table
from hydro.model.rule import FORMULAS, PARAMETERS, VITAL, Rule, why_not_beside_events
from hydro.validation import choice, refuse_unknown

if TYPE_CHECKING:
    from hydro.model.language.event_rule import EventRule

EVENTS = "events"
#: What every rule but one of events takes.
_DEFAULTS: dict[str, Any] = {"proliferation": 0.0, "lattice": TRIANGULAR.name, "death": 0.0}
#: What only a rule of events takes.
_OF_EVENTS = ("events", "parameters", "species")


def rule_keys(name: str) -> list[str]:
    """The keys that a `[rule]` section of this name may hold."""
    if name == EVENTS:
        return ["name", *_OF_EVENTS, "lattice"]
    return ["name", *PARAMETERS.get(name, ["rates", "file"]), *_DEFAULTS]


def stated_name(settings: Mapping[str, Any]) -> str | None:
    """The name that a `[rule]` section gives or implies, unchecked."""
    if "name" in settings:
        return str(settings["name"]).strip().lower()
    return EVENTS if "events" in settings else None


def rule_name(settings: Mapping[str, Any]) -> str:
    """The name in a `[rule]` section, whose keys are checked against it."""
    names = [*PARAMETERS, "table", EVENTS]
    if stated_name(settings) is None:
        refuse_unknown(settings, dict.fromkeys(k for n in names for k in rule_keys(n)), "[rule]")
        raise InputError(
            f"No rule is named. Set [rule] name, or --rule, to: {', '.join(names[:-1])}. Or list "
            "events under [rule.events]."
        )
    name = choice("rule", settings.get("name", EVENTS), names)
    for key in settings:
        if name == EVENTS and key not in rule_keys(name):
            advice = "" if key in VITAL else " A parameter belongs under [rule.parameters]."
            raise InputError(why_not_beside_events(str(key)) + advice)
        if name != EVENTS and key in _OF_EVENTS:
            raise InputError(
                f"The {name} rule takes no key {key!r}, which is for a rule of events. Give it "
                f"only {', '.join(rule_keys(name)[1:])}, or write all its events without a name."
            )
    refuse_unknown(settings, rule_keys(name), f"the {name} rule")
    return name


def rule_from_settings(settings: Mapping[str, Any]) -> Rule:
    """Build a rule from the `[rule]` section of a problem file."""
    name = rule_name(settings)
    if name == EVENTS:
        return _event_rule(settings)
    shared = {key: settings.get(key, default) for key, default in _DEFAULTS.items()}
    if name == "table":
        if ("rates" in settings) == ("file" in settings):
            raise InputError("The table rule needs either rates or file. Give one of the two.")
        return table(settings.get("rates", settings.get("file")), **shared)
    for key in PARAMETERS[name]:
        if key not in settings:
            raise InputError(f"The {name} rule needs {key}. Set it under [rule] or with --{key}.")
    return named_rule(name, settings, **shared)


def _event_rule(settings: Mapping[str, Any]) -> EventRule:
    from hydro.model.language.event_rule import EventRule  # named rules start without the parser

    # TOML puts a key into the table above it, however many empty lines lie between.
    for name in ("events", "parameters"):
        inner = settings.get(name)
        for key in ("name", "species", "lattice"):
            if isinstance(inner, Mapping) and isinstance(inner.get(key), str | list):
                raise InputError(f"{key} stands under [rule.{name}]. Move it up, under [rule].")
    return EventRule(
        settings.get("events", {}),
        settings.get("parameters"),
        settings.get("species", ONE_SPECIES),
        settings.get("lattice", TRIANGULAR),
    )


def warn_of_doubts(settings: Mapping[str, Any], read_elsewhere: Container[str]) -> None:
    """Warn of what `hydro.events` would, except of parameters that are read elsewhere."""
    if stated_name(settings) != EVENTS:
        return
    from hydro.model.language.doubts import doubts

    with suppress(InputError):  # a flag may yet mend it, and if none does it is refused later
        rule = _event_rule(settings)
        for doubt in doubts(
            rule.written, rule.parameters, rule.species, rule.lattice, read_elsewhere
        ):
            warn(doubt, stacklevel=3)  # the caller of `hydro.load`


def rule_settings(rule: Rule) -> dict[str, Any]:
    """The inverse of `rule_from_settings`.

    The default lattice and a death rate of zero are left out. A parameter sweep finds its stored
    results by a hash of these settings, so one more key would make it compute them again.
    """
    if hasattr(rule, "parameter_settings"):  # an EventRule
        return {
            "name": EVENTS,
            "events": {event: str(rate) for event, rate in rule.events.items()},
            "parameters": rule.parameter_settings,
            "species": list(rule.species),
            **lattice_setting(rule.lattice),
        }
    settings: dict[str, Any]
    if rule.name in FORMULAS:
        settings = {"name": rule.name, **rule.parameters}
    else:
        settings = {"name": "table", "rates": rule.rates.tolist()}
    settings["proliferation"] = rule.proliferation
    settings |= lattice_setting(rule.lattice)
    if rule.death:
        settings["death"] = rule.death
    return settings
