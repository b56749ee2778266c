"""Reading the flags whose values are *assignments*: q=0.3, go=0.7,grow=0.1 or "a -> b: 0.1".

The right side of an assignment may be a formula, which has commas and signs of equality of its own,
as in min(x, 5) <= 3. Nothing here checks a name or a value. The model does that.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import accumulate

from hydro.errors import InputError
from hydro.validation import quoted
from hydro_cli.command import warn_of_repeats

#: A name, perhaps with a dot, and one sign of equality. Two would be a formula's comparison.
_ASSIGNMENT = re.compile(r"\s*([^\W\d][\w.]*)\s*=(?!=)(.*)", re.DOTALL)
#: The sign of equality after an event. One that leads to a > is part of its arrow.
_EQUALS_AFTER_EVENT = re.compile(r"=(?!=*>)")
_CHANGE_OF_DEPTH = {"(": 1, ")": -1}


def split_at_commas(text: str) -> list[str]:
    """The parts between the commas that stand outside round brackets."""
    depths = list(accumulate(_CHANGE_OF_DEPTH.get(character, 0) for character in text))
    if depths and depths[-1] != 0:  # unpaired, as in a file's name they may be
        return text.split(",")
    commas = [place for place, sign in enumerate(text) if sign == "," and depths[place] == 0]
    starts = [0, *(comma + 1 for comma in commas)]
    return [text[start:stop] for start, stop in zip(starts, [*commas, len(text)], strict=True)]


def assignments(text: str) -> list[tuple[str, str]]:
    """The names and values in text such as go=0.7,grow=0.1. It is empty if the text has no name.

    A table as a problem file writes it, { go = "0.7" }, is read alike.
    """
    text = text.strip()
    if text.startswith("{") and text.endswith("}"):
        text = text[1:-1]
    found: list[tuple[str, str]] = []
    for part in split_at_commas(text.rstrip(", ")):
        if match := _ASSIGNMENT.fullmatch(part):
            found.append((match[1], match[2]))
        elif found:  # a decimal comma stays in its value, which is then refused as a whole
            name, value = found.pop()
            found.append((name, f"{value},{part}"))
        else:
            return []
    return [(name, _without_quotes(value)) for name, value in found]


def parameter_values(texts: Sequence[str]) -> dict[str, str]:
    """The value of each parameter in all the --set flags."""
    given = []
    for text in texts:
        pairs = assignments(text)
        if not pairs:
            raise InputError(f"--set {quoted(text)} is refused: write NAME=VALUE, as in q=0.3.")
        given += pairs
    return _last_values("--set", given)


def split_event(text: str) -> tuple[str, str]:
    """An event, and what follows its colon or else its sign of equality, which may be nothing.

    No formula holds a colon, and no event holds either sign.
    """
    event, colon, rest = text.partition(":")
    equals = _EQUALS_AFTER_EVENT.search(event)
    if equals or not colon:
        end = equals.start() if equals else len(text)
        event = text[:end]
        rest = text[end + 1 :]
    return _without_quotes(event), rest.strip()


def event_rates(texts: Sequence[str]) -> dict[str, str]:
    """The rate of each event in all the --event flags."""
    from hydro.model.language.rows import plain_event  # other commands start without the parser

    given = []
    for text in texts:
        event, rate = split_event(text)
        if not (event and rate):
            raise InputError(
                f"--event {quoted(text)} is refused: write the event, a colon and its rate, all "
                'in quotes, as in --event "cell empty -> empty cell: 1".'
            )
        given.append((plain_event(event), _without_quotes(rate)))
    return _last_values("--event", given)


def density_values(flag: str, texts: Sequence[str]) -> tuple[str | None, dict[str, str]]:
    """What a repeated --source, --sink or --start says: of the whole, and then of some species.

    A flag without a species replaces all earlier ones. The whole is None if there is no such flag.
    """
    from hydro.storage.problem_file import is_path

    up_to_whole: Sequence[str] = []
    by_species: list[tuple[str, str]] = []
    for number, text in enumerate(texts, start=1):
        is_result = flag == "--start" and is_path(text)  # which may be called p=0.9.nc
        if not is_result and (pairs := assignments(text)):
            by_species += pairs
        else:
            up_to_whole = texts[:number]
            by_species = []
    warn_of_repeats(flag, up_to_whole)
    whole = up_to_whole[-1] if up_to_whole else None
    return whole, _last_values(flag, by_species)


def _last_values(flag: str, given: Sequence[tuple[str, str]]) -> dict[str, str]:
    """The last value of each name, with a warning if it differs from an earlier one."""
    values_by_name: dict[str, list[str]] = {}
    for name, value in given:
        values_by_name.setdefault(name, []).append(value)
    for name, values in values_by_name.items():
        warn_of_repeats(f"{flag} {name}", values)
    return {name: values[-1] for name, values in values_by_name.items()}


def _without_quotes(text: str) -> str:
    """The text without outer spaces, and without the quotes that a problem file would need."""
    text = text.strip()
    is_quoted = len(text) >= 2 and text[0] == text[-1] and text[0] in "\"'"
    return text[1:-1] if is_quoted else text
