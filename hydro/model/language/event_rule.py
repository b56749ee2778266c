"""A rule that the user writes as events, each with a formula for its rate.

An *event* is a row of one to four neighbouring sites, before and after: "cell empty -> empty cell"
is a jump. Rates are per attempt, the unit of time. The rule keeps its text, for messages and files.
The solvers read only its `model`, in which each formula has become a table.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from hydro.errors import InputError, warn
from hydro.lattice.catalogue import as_lattice, lattice_setting
from hydro.lattice.lattice import Lattice
from hydro.model.contact_rule import ContactRule, as_contact_rule, why_not_contact_rule
from hydro.model.display import Facts
from hydro.model.language.doubts import doubts, impossible_events
from hydro.model.language.lowering import WrittenEvent, lower, read_event
from hydro.model.language.parameters import (
    Parameter,
    check_parameter_count,
    checked_parameters,
    with_new_values,
)
from hydro.model.language.rate_text import RateText, rate_text
from hydro.model.language.words import checked_species
from hydro.model.model import Model
from hydro.model.rule import Rule, why_not_beside_events
from hydro.validation import Finite, checked, quoted, refuse_unknown

#: Eight species that each jump, divide, die, swap with and turn into every other need 108.
MAX_EVENTS = 200
#: The most characters in all formulas together. So many are read and evaluated in a second or two.
MAX_TOTAL_LENGTH = 40_000
#: A title lists the parameters if there are no more than this.
_PARAMETERS_IN_TITLE = 6


def events(
    events: Mapping[str, str | float],
    *,
    parameters: Mapping[str, Any] | None = None,
    species: Sequence[str] = ("cell",),
    lattice: str = "triangular",
) -> Rule:
    """Any local rule, as events with their rates.

    An event is a row of one to four neighbouring sites, before and after. A row of two or more is
    tried in each of the z directions of a jump, at its rate over z.

    Parameters
    ----------
    events : dict
        Each event's rate per attempt, as a number or a formula. A formula may read the parameters,
        the counts `neighbours`, `kept`, `lost` and `gained`, those of one species as `lost[red]`,
        and the direction `ex`, `ey`, `ez`.
    parameters : dict, optional
        Each name's number, or {"value": 0.1, "min": 0, "max": 1} with bounds for a fit. Formulas
        that come from `Rule.events` keep that rule's values, unless others are given here.
    species : sequence of str
        The kinds of cell.
    lattice : {"triangular", "square", "square-moore", "cubic", "chain"}

    Returns
    -------
    Rule

    Raises
    ------
    InputError
        If a word is unknown, a rate can be negative, infinite or undefined, or a limit is passed.

    Examples
    --------
    >>> events({"cell empty -> empty cell": "(1 - q)^lost"}, parameters={"q": 0.2})
    Rule: events (q = 0.2)
      cell empty -> empty cell  (1 - q)^lost
    """
    rule = EventRule(events, parameters, species, lattice)
    for doubt in doubts(rule.written, rule.parameters, rule.species, rule.lattice):
        warn(doubt, stacklevel=2)
    return rule


@dataclass(frozen=True)
class _Definition:
    """All that was given for a rule but its lattice, once it is checked.

    As in any dictionary, the order of the events and of the parameters plays no part in equality.
    """

    events: dict[str, str]
    parameters: dict[str, Parameter]
    species: tuple[str, ...]

    def __hash__(self) -> int:
        return hash((frozenset(self.events.items()), frozenset(self.parameters.items())))


@dataclass(frozen=True, init=False, repr=False)
class EventRule(Rule):
    """A rule from `events`.

    `dataclasses.replace` changes its `events`, `species` or `lattice`, or some `parameters`.
    """

    if not TYPE_CHECKING:
        # These are fields of other rules. As class variables, `dataclasses` passes them over.
        name: ClassVar = "events"
        _parameters: ClassVar
        _rates: ClassVar
        proliferation: ClassVar = property(lambda self: self._as_table("proliferation").division)
        death: ClassVar = property(lambda self: self._as_table("death").death)

    _definition: _Definition = field(kw_only=True)

    def __init__(
        self,
        events: Any = None,
        parameters: Any = None,
        species: Any = None,
        lattice: Any = None,
        _definition: _Definition | None = None,
        **others: Any,
    ) -> None:
        """`dataclasses.replace` passes the original's `_definition`, beside its changes."""
        for key in others:
            raise InputError(why_not_beside_events(key))
        given = checked_parameters({} if parameters is None else parameters)
        if _definition is not None:
            if events is None:
                refuse_unknown(given, _definition.parameters, "the rule's parameters")
                events = _definition.events
            species = _definition.species if species is None else species
            given = with_new_values(_definition.parameters, given)
        texts = _rate_texts(events)
        given = with_new_values(_remembered_parameters(events, given), given)
        check_parameter_count(given)
        object.__setattr__(self, "_definition", _Definition(texts, given, checked_species(species)))
        object.__setattr__(self, "lattice", as_lattice(lattice))
        self._check_rates()

    def _check_rates(self) -> None:
        """Refuse a rule that no geometry can take. A Problem checks it in its own axes."""
        errors = []
        for axis, _ in self.lattice.axes:
            try:
                self.model_along(axis)
                return
            except InputError as error:
                errors.append(error)
        raise errors[0]

    @property
    def written(self) -> tuple[WrittenEvent, ...]:
        texts = tuple(self._definition.events.items())
        return _written(texts, tuple(self.parameters), self.species, self.lattice)

    @property
    def species(self) -> tuple[str, ...]:
        return self._definition.species

    @property
    def events(self) -> dict[str, str]:
        settings = self.parameter_settings
        texts = {}
        for text, _, rate, _ in self.written:
            read = {name: settings[name] for name in rate.names if name in settings}
            texts[text] = rate_text(rate.text, read)
        return texts

    @property
    def parameters(self) -> dict[str, float]:
        return {name: parameter.value for name, parameter in self._definition.parameters.items()}

    @property
    def parameter_settings(self) -> dict[str, Any]:
        """The parameters as a problem file gives them, with their bounds."""
        return {name: parameter.setting for name, parameter in self._definition.parameters.items()}

    @property
    def rates(self) -> np.ndarray:
        return self._as_table("table of rates").T.copy()

    def _as_table(self, wanted: str) -> ContactRule:
        if reason := why_not_contact_rule(self.model):
            raise InputError(f"The rule {self} has no single {wanted}: {reason}. Read its events.")
        return as_contact_rule(self.model)

    @property
    def model(self) -> Model:
        default_axis, _ = self.lattice.axes[0]
        return self.model_along(default_axis)

    def model_along(self, axis: str) -> Model:
        return _model(self, axis)

    def warnings_along(self, axis: str) -> list[str]:
        found = impossible_events(self.written, self.parameters, self.species, self.lattice, axis)
        return list(found)

    def __str__(self) -> str:
        listed = [f"{name} = {value:g}" for name, value in self.parameters.items()]
        if len(listed) > _PARAMETERS_IN_TITLE:
            listed = [f"{len(listed)} parameters"]
        listed += [f"{name} lattice" for name in lattice_setting(self.lattice).values()]
        title = "events" if len(self.species) == 1 else f"events of {', '.join(self.species)}"
        return f"{title} ({', '.join(listed)})" if listed else title

    def _facts(self) -> Facts:
        rows = [
            (" ".join(text.split()), " ".join(rate.split())) for text, rate in self.events.items()
        ]
        if len(self.parameters) > _PARAMETERS_IN_TITLE:
            rows += [(name, f"{value:g}") for name, value in self.parameters.items()]
        return f"Rule: {self}", rows


@lru_cache(maxsize=16)  # a sweep or a fit changes only the parameters' values
def _written(
    texts: tuple[tuple[str, str], ...],
    parameters: tuple[str, ...],
    species: tuple[str, ...],
    lattice: Lattice,
) -> tuple[WrittenEvent, ...]:
    return tuple(read_event(text, rate, parameters, species, lattice) for text, rate in texts)


@lru_cache(maxsize=32)  # a model keeps the properties that it has worked out
def _model(rule: EventRule, axis: str) -> Model:
    return lower(rule.written, rule.parameters, rule.species, rule.lattice, axis)


def _rate_texts(events: Any) -> dict[str, str]:
    """Each event with its rate as plain text."""
    if not isinstance(events, Mapping) or not events:
        raise InputError(
            f"events = {quoted(events)} is refused. Give each event with its rate: "
            '{"cell empty -> empty cell": 1}, or such a line under [rule.events].'
        )
    if len(events) > MAX_EVENTS:
        raise InputError(f"{len(events):,} events are past the limit of {MAX_EVENTS}.")
    texts = {text: _rate_text(text, rate) for text, rate in events.items()}
    if (length := sum(map(len, texts.values()))) > MAX_TOTAL_LENGTH:
        raise InputError(
            f"The rates' formulas have {length:,} characters together, past the limit of "
            f"{MAX_TOTAL_LENGTH:,}."
        )
    return texts


def _rate_text(event: str, rate: Any) -> str:
    if isinstance(rate, str):
        return str(rate)
    if isinstance(rate, bool) or not isinstance(rate, Real):
        raise InputError(
            f"The rate of {quoted(event)} is {quoted(rate)}. Give a number, or a formula as text "
            'such as "(1 - q)^lost".'
        )
    number = checked(f"The rate of {quoted(event)}", rate, Finite)
    return repr(number).removesuffix(".0")


def _remembered_parameters(
    events: Mapping[str, Any], given: Mapping[str, Parameter]
) -> dict[str, Parameter]:
    """Those of the rates that come from other rules' events. `given` settles a conflict."""
    remembered: dict[str, Parameter] = {}
    for rate in events.values():
        if isinstance(rate, RateText):
            for name, parameter in checked_parameters(rate.parameters).items():
                if remembered.setdefault(name, parameter) != parameter and name not in given:
                    raise InputError(
                        f"The events come from rules that differ in {name}. Give it in parameters."
                    )
    return remembered
